//! From bytes to packets, one at a time, so that one which cannot be read does not take the others with it.

use std::io::Read;

use pgp::packet::PacketParser;
use pgp::types::{PacketLength, Tag};

use crate::support::limits;

pub struct Packet {
    pub tag: Tag,
    pub body: Vec<u8>,
    /// Whether its header states its whole length, as gpg requires of keys and signatures.
    pub has_length: bool,
}

/// `None` unless the bytes are whole packets, and few enough. Nothing is decompressed.
pub fn split(mut bytes: &[u8]) -> Option<Vec<Packet>> {
    let mut packets = Vec::new();
    while !bytes.is_empty() && packets.len() < limits::OPENPGP_PACKETS {
        let mut parser = PacketParser::new(&mut bytes);
        let (mut reader, mut body) = (parser.next_ref()?.ok()?, Vec::new());
        let header = reader.packet_header();
        reader.read_to_end(&mut body).ok()?;
        let has_length = matches!(header.packet_length(), PacketLength::Fixed(_));
        packets.push(Packet { tag: header.tag(), body, has_length });
    }
    bytes.is_empty().then_some(packets)
}

impl Packet {
    /// RFC 9580, section 5.8: it says nothing.
    pub fn is_marker(&self) -> bool {
        self.tag == Tag::Marker && self.body == b"PGP"
    }
}

/// The first packet that says something, if all the bytes are whole packets and begin as a key or a signature can.
pub fn first(bytes: &[u8]) -> Option<Packet> {
    // Every plain signature comes by here, and rPGP's errors are slow to make.
    let tag = match *bytes.first()? {
        header @ 0xC0.. => header & 0x3F,
        header @ 0x80.. => header >> 2 & 0x0F,
        _ => return None,
    };
    let openers =
        [Tag::Signature, Tag::OnePassSignature, Tag::SecretKey, Tag::PublicKey, Tag::CompressedData, Tag::Marker];
    if !openers.contains(&Tag::from(tag)) {
        return None;
    }
    split(bytes)?.into_iter().find(|packet| !packet.is_marker())
}
