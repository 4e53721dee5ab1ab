//! From armour to packets, one at a time, so that one which cannot be read does not take the others with it.

use std::borrow::Cow;
use std::io::Read;

use bstr::ByteSlice;
use pgp::armor::Dearmor;
use pgp::packet::{Packet, PacketParser};
use pgp::types::Tag;

use crate::support::limits;

const BEGIN: &str = "-----BEGIN PGP ";

pub fn is_armoured(text: &str) -> bool {
    text.lines().any(|line| line.trim_start().starts_with(BEGIN))
}

fn first_tag(bytes: &[u8]) -> Option<u8> {
    match *bytes.first()? {
        first @ 0xC0.. => Some(first & 0x3F),
        first @ 0x80.. => Some(first >> 2 & 0x0F),
        _ => None,
    }
}

/// Whether these are whole packets, of which the first is a public or a secret key.
pub fn starts_with_a_key(bytes: &[u8]) -> bool {
    matches!(first_tag(bytes), Some(5 | 6)) && bytes.len() > 64 && split(bytes).is_some()
}

/// Whether these are whole packets that begin a signature or a signed message. A raw signature may start like one.
pub fn starts_with_a_signature(bytes: &[u8]) -> bool {
    let is_read = |packets: Vec<(Tag, Option<Packet>)>| matches!(packets.first(), Some((_, Some(_))));
    match first_tag(bytes) {
        Some(2 | 4) => bytes.len() > 64 && split(bytes).is_some_and(is_read),
        Some(8) => bytes.len() > 96 && !bytes.len().is_multiple_of(128) && split(bytes).is_some(),
        _ => false,
    }
}

/// The packets of every block with one of these labels, or the bytes themselves if they are binary.
pub fn without_armour<'b>(bytes: &'b [u8], labels: &[&str]) -> Option<Cow<'b, [u8]>> {
    if first_tag(bytes).is_some() && !bytes.contains_str(BEGIN) {
        return Some(bytes.into());
    }
    let (mut binary, mut block) = (Vec::new(), None::<String>);
    // `cat` joins two blocks on one line if the first has no final newline.
    for line in bytes.to_str_lossy().replace("----------BEGIN PGP ", "-----\n-----BEGIN PGP ").lines().map(str::trim) {
        if line.strip_prefix(BEGIN).is_some_and(|label| labels.contains(&label.trim_end_matches('-'))) {
            block = Some(format!("{line}\n\n"));
        } else if line.starts_with("-----END PGP ")
            && let Some(text) = block.take()
        {
            Dearmor::new(format!("{text}{line}\n").as_bytes()).read_to_end(&mut binary).ok()?;
        } else if let Some(text) = block.as_mut().filter(|_| !line.is_empty() && !line.contains(':')) {
            // Headers say nothing that is signed, and editors lose the blank line after them.
            text.extend([line, "\n"]);
        } else if block.is_none() && line.contains(|character| character < '\u{7}') {
            // Binary packets, perhaps a revocation, must not pass for prose.
            return None;
        }
    }
    block.is_none().then_some(binary.into())
}

/// Each packet's tag, with the packet if it is one that is needed and can be read. Nothing is decompressed.
pub fn split(mut bytes: &[u8]) -> Option<Vec<(Tag, Option<Packet>)>> {
    let mut packets = Vec::new();
    while !bytes.is_empty() && packets.len() < limits::OPENPGP_PACKETS {
        let mut parser = PacketParser::new(&mut bytes);
        let (mut reader, mut body) = (parser.next_ref()?.ok()?, Vec::new());
        let header = reader.packet_header();
        reader.read_to_end(&mut body).ok()?;
        let is_needed = matches!(
            header.tag(),
            Tag::Signature | Tag::OnePassSignature | Tag::PublicKey | Tag::PublicSubkey | Tag::UserId
        );
        packets.push((header.tag(), is_needed.then(|| Packet::from_reader(header, body.as_slice()).ok()).flatten()));
    }
    bytes.is_empty().then_some(packets)
}
