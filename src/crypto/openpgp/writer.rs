//! Signatures that another program made, written as gpg would write them.

use bstr::ByteSlice;
use pgp::packet::PacketHeader;
use pgp::ser::Serialize;
use pgp::types::Tag;

use super::cleartext::FIRST_LINE;
use crate::crypto::signature::{Container, Signature};
use crate::support::encoding::{self, Spelling};

const ARMOUR_WIDTH: usize = 64;

pub fn binary(signatures: &[Signature]) -> Vec<u8> {
    let mut packets = Vec::new();
    for signature in signatures {
        let length = u32::try_from(signature.bytes.len()).unwrap_or(u32::MAX);
        packets.extend(PacketHeader::new_fixed(Tag::Signature, length).to_bytes().unwrap_or_default());
        packets.extend(&signature.bytes);
    }
    packets
}

pub fn armoured(signatures: &[Signature]) -> String {
    let packets = binary(signatures);
    let checksum = Spelling::Base64.encode(&crc24::hash_raw(&packets).to_be_bytes()[1..]);
    let lines = encoding::wrapped(&Spelling::Base64.encode(&packets), ARMOUR_WIDTH);
    format!("-----BEGIN PGP SIGNATURE-----\n\n{lines}\n={checksum}\n-----END PGP SIGNATURE-----\n")
}

/// What a clearsigned message signs of `text`: its lines without trailing blanks, joined by CRLF.
pub fn signed_form(text: &[u8]) -> Vec<u8> {
    bstr::join("\r\n", text.lines().map(|line| line.trim_end_with(|last| matches!(last, ' ' | '\t' | '\r'))))
}

pub fn clearsigned(text: &[u8], signatures: &[Signature]) -> Vec<u8> {
    let mut hashes = Vec::new();
    for signature in signatures {
        if let Container::OpenPgp(packet) = &signature.container {
            hashes.push(packet.hash_name());
        }
    }
    hashes.sort();
    hashes.dedup();
    let mut message = format!("{FIRST_LINE}\nHash: {}\n\n", hashes.join(",")).into_bytes();
    message.extend(dash_escaped(text));
    message.extend(armoured(signatures).bytes());
    message
}

/// `text` as it stands between the headers and the signature.
fn dash_escaped(text: &[u8]) -> Vec<u8> {
    let mut escaped = Vec::with_capacity(text.len());
    for line in text.lines_with_terminator() {
        escaped.extend(if line.starts_with(b"-") { &b"- "[..] } else { b"" });
        escaped.extend(line);
    }
    if !escaped.ends_with(b"\n") {
        escaped.push(b'\n');
    }
    escaped
}
