//! ASCII armour (RFC 9580, section 6). It is read as people save it, with a record of what gpgv would not read.

use bstr::ByteSlice;

use super::is_export;
use super::packets::first as first_packet;
use crate::support::encoding::Spelling;

const BEGIN: &[u8] = b"-----BEGIN PGP ";
const END: &[u8] = b"-----END PGP ";
const LABELS: [&[u8]; 4] = [b"SIGNATURE-----", b"MESSAGE-----", b"PUBLIC KEY BLOCK-----", b"ARMORED FILE-----"];

/// The content of all the blocks of a text.
#[derive(Default)]
pub struct Dearmoured {
    pub packets: Vec<u8>,
    /// Completes "gpgv does not read a signature ...".
    pub irregularity: Option<&'static str>,
}

pub fn is_armoured(text: &[u8]) -> bool {
    text.lines().any(|line| label_of(line).is_some())
}

/// What follows `BEGIN PGP` on the first line of a block.
fn label_of(line: &[u8]) -> Option<&[u8]> {
    let line = line.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(line).trim_ascii();
    // gpg disarms the revocation that it makes with each key by a colon. Once that is published, anyone can use it.
    line.strip_prefix(b":").unwrap_or(line).strip_prefix(BEGIN)
}

/// The error says what is damaged. Labels are not signed, so they decide nothing.
pub fn read(text: &[u8]) -> Result<Dearmoured, &'static str> {
    let mut dearmoured = Dearmoured::default();
    if text.first().is_some_and(|first| !first.is_ascii()) {
        dearmoured.irregularity = Some("whose file begins with a character beyond ASCII");
    }
    // `cat` joins two blocks on one line if the first has no final newline.
    let text = text.replace("----------BEGIN PGP ", "-----\n-----BEGIN PGP ");
    let (mut lines, mut bare) = (text.lines(), Vec::new());
    while let Some(line) = lines.next() {
        let word = line.trim_ascii();
        if !word.is_empty() && word.iter().all(|byte| byte.is_ascii_alphanumeric() || b"+/=".contains(byte)) {
            bare.extend(word);
            continue;
        }
        dearmoured.add_bare(&std::mem::take(&mut bare));
        match label_of(line) {
            // The text of a clearsigned message is prose, and its signature has a block of its own.
            Some(b"SIGNED MESSAGE-----") => {}
            Some(label) => {
                if !line.starts_with(BEGIN) || !LABELS.contains(&label) {
                    dearmoured.irregularity = Some("whose first line is indented or altered");
                }
                dearmoured.add_block(&mut lines)?;
            }
            // Binary packets, perhaps a revocation, must not pass for prose.
            None if line.iter().any(|byte| *byte < 7) => return Err("binary data stands among its armour"),
            None if word.starts_with(END) => return Err("a block of its armour has no first line of its own"),
            None => {}
        }
    }
    dearmoured.add_bare(&bare);
    Ok(dearmoured)
}

impl Dearmoured {
    /// A key or a revocation in base64 without armour must not pass for prose either.
    fn add_bare(&mut self, base64: &[u8]) {
        self.packets.extend(decode(base64).filter(|packets| is_export(packets)).unwrap_or_default());
    }

    /// Reads up to the block's last line.
    fn add_block<'t>(&mut self, lines: &mut impl Iterator<Item = &'t [u8]>) -> Result<(), &'static str> {
        let (mut base64, mut checksum, mut is_in_headers) = (Vec::new(), None, true);
        loop {
            let written = lines.next().ok_or("its armour is cut short")?;
            match written.trim_ascii() {
                line if line.starts_with(END) => {
                    if !written.starts_with(END) {
                        self.irregularity = Some("whose last line is indented");
                    }
                    break;
                }
                [] => is_in_headers = false,
                line if line.contains(&b':') => {
                    if !is_in_headers || !is_header(line) {
                        self.irregularity = Some("with a header that is malformed or out of place");
                    }
                }
                [b'=', digits @ ..] if digits.len() == 4 && checksum.is_none() => checksum = Some(digits),
                _ if checksum.is_some() => return Err("its armour goes on after the checksum"),
                line => {
                    if is_in_headers {
                        self.irregularity = Some("without a blank line before its base64");
                    }
                    base64.extend(line);
                }
            }
        }
        let packets = decode(&base64).ok_or("its armour is not whole base64")?;
        let due = crc24::hash_raw(&packets).to_be_bytes();
        if checksum.is_some_and(|digits| decode(digits).as_deref() != Some(&due[1..])) {
            return Err("its armour has the wrong checksum");
        }
        // gpgv 2.2 reads base64 up to the first `=`. Version 6 is written without a checksum, and is for other readers.
        let is_version_6 = || first_packet(&packets).is_some_and(|packet| packet.body.first() == Some(&6));
        if checksum.is_none() && !base64.ends_with(b"=") && !is_version_6() {
            self.irregularity = Some("whose base64 ends in neither padding nor a checksum");
        }
        self.packets.extend(packets);
        Ok(())
    }
}

fn is_header(line: &[u8]) -> bool {
    line.split_once_str(":").is_some_and(|(_, value)| value.is_empty() || value.starts_with(b" "))
}

fn decode(base64: &[u8]) -> Option<Vec<u8>> {
    Spelling::Base64.decode(base64.to_str().ok()?)
}
