//! The signatures of a signature file or of a clearsigned message.

use std::sync::Arc;

use bstr::ByteSlice;
use jiff::Timestamp;
use pgp::crypto::hash::HashAlgorithm;
use pgp::crypto::public_key::PublicKeyAlgorithm;
use pgp::packet::SignatureType;
use pgp::types::Tag;

use super::certificate::SigningPart;
use super::key_packet::Fingerprint;
use super::packets::{self, Packet};
use super::signature_packet::SignaturePacket;
use super::{armour, cleartext};
use crate::crypto::signature::{Container, Selector, Signature};
use crate::crypto::{Scheme, malformed, unsupported};
use crate::finding::{Code, Fault};
use crate::support::limits;
use crate::support::message::message;

#[derive(Debug, PartialEq, Eq)]
pub struct DataSignature {
    packet: SignaturePacket,
    /// Completes "gpgv does not read a signature ...".
    irregularity: Option<&'static str>,
}

/// How a signature reads its content.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Mode {
    Binary,
    /// With CRLF at the end of each line.
    Text,
}

/// For a request: an OpenPGP signature in that mode. It holds a packet that no key made.
pub fn wanted(mode: Mode) -> Result<Container, Fault> {
    let kind = if mode == Mode::Text { SignatureType::Text } else { SignatureType::Binary };
    let head = [4, kind.into(), PublicKeyAlgorithm::RSA.into(), HashAlgorithm::Sha256.into()];
    // No subpackets, two bytes of the hash, and the number 1.
    let packet =
        SignaturePacket::read(&[head.as_slice(), &[0, 0, 0, 0, 0, 0, 0, 1, 1]].concat()).ok_or_else(damaged)?;
    Ok(Container::OpenPgp(Arc::new(DataSignature { packet, irregularity: None })))
}

/// Whether these are whole packets, of which the first is a signature. Random bytes almost never are.
pub fn is_binary_signature(bytes: &[u8]) -> bool {
    let first = packets::first(bytes).filter(|first| first.tag == Tag::Signature && bytes.len() > 64);
    first.is_some_and(|first| SignaturePacket::read(&first.body).is_some())
}

/// Whether these are whole packets that begin as `gpg --sign` writes them. Many random bytes are too.
pub fn may_be_a_message(bytes: &[u8]) -> bool {
    packets::first(bytes).is_some_and(|first| {
        matches!(
            (first.tag, first.body.first()),
            (Tag::OnePassSignature, Some(3 | 6)) | (Tag::CompressedData, Some(0..=3))
        )
    })
}

pub fn message_fault() -> Fault {
    unsupported("a PGP message, whose data or compressed packets are not opened")
}

/// Each signature of an armoured text, or what is wrong with it. `irregularity` is in how the text was saved.
pub fn read_armoured(text: &[u8], irregularity: Option<&'static str>) -> Result<Vec<Result<Signature, Fault>>, Fault> {
    // Whoever gives this file to gpg is told about the text inside it, and not about the file beside it.
    if text.contains_str(cleartext::FIRST_LINE) {
        let help = "remove it and sign again, or give this file a rule with `format = \"clearsigned\"`";
        let message = "this is a clearsigned message, and no detached signature";
        return Err(Fault::new(Code::MalformedSignature, message, help));
    }
    let dearmoured = armour::read(text)
        .map_err(|damage| malformed(message!("it looks like a PGP signature, but is damaged: {}", damage)))?;
    read_binary(&dearmoured.packets, irregularity.or(dearmoured.irregularity))
}

/// As `read_armoured`, for packets.
pub fn read_binary(bytes: &[u8], irregularity: Option<&'static str>) -> Result<Vec<Result<Signature, Fault>>, Fault> {
    let mut packets = packets::split(bytes).ok_or_else(damaged)?;
    packets.retain(|packet| !packet.is_marker());
    match packets.iter().find(|packet| packet.tag != Tag::Signature).map(|packet| packet.tag) {
        Some(Tag::PublicKey | Tag::SecretKey) => return Err(malformed("it is a PGP key")),
        Some(Tag::Marker) => return Err(damaged()),
        Some(_) => return Err(message_fault()),
        None if packets.is_empty() => return Err(damaged()),
        None if packets.len() > limits::SIGNATURES => {
            let message = message!("there are more signatures than the limit of {}", limits::SIGNATURES);
            return Err(Fault::new(Code::TooLarge, message, "remove those that nobody needs"));
        }
        None => {}
    }
    let unframed = packets.iter().any(|packet| !packet.has_length).then_some("whose packet does not state its length");
    Ok(packets.into_iter().map(|packet| read_packet(packet, irregularity.or(unframed))).collect())
}

fn damaged() -> Fault {
    malformed("it looks like a PGP signature, but is damaged")
}

fn read_packet(Packet { body, .. }: Packet, irregularity: Option<&'static str>) -> Result<Signature, Fault> {
    use HashAlgorithm::{Sha3_256, Sha3_512, Sha224, Sha256, Sha384, Sha512};
    if !matches!(body.first(), Some(2..=4 | 6)) {
        return Err(unsupported("a PGP signature of an unknown version"));
    }
    let packet = SignaturePacket::read(&body).ok_or_else(damaged)?;
    if !matches!(packet.kind, SignatureType::Binary | SignatureType::Text) {
        return Err(malformed("it is a PGP signature over a key, and not over data"));
    }
    let weak_hash = match packet.hash {
        Sha224 | Sha256 | Sha384 | Sha512 | Sha3_256 | Sha3_512 => None,
        HashAlgorithm::Sha1 => Some("SHA-1"),
        HashAlgorithm::Md5 => Some("MD5"),
        _ => Some("a hash other than SHA-2 and SHA-3"),
    };
    if let Some(hash) = weak_hash {
        let message = message!("this PGP signature uses {}, which is too weak to rely on", hash);
        return Err(Fault::new(Code::MalformedSignature, message, "sign again, with SHA-256 or stronger"));
    }
    if packet.algorithm == PublicKeyAlgorithm::DSA {
        return Err(unsupported("a PGP signature made with DSA"));
    }
    let by_fingerprint = packet.stated.issuer_fingerprint.as_ref().map(Fingerprint::hex);
    let issuer = by_fingerprint.or(packet.stated.issuer_id.map(hex::encode_upper));
    Ok(Signature {
        bytes: body,
        signer: Selector::Issuer(issuer.ok_or_else(|| malformed("it is a PGP signature that names no issuer"))?),
        container: Container::OpenPgp(Arc::new(DataSignature { packet, irregularity })),
        algorithm: None,
        scheme: Scheme::OPEN,
    })
}

/// Text as gpg signs it: each line loses the CRs at its end, and CRLF takes the place of LF.
fn canonical_text(content: &[u8]) -> impl Iterator<Item = &[u8]> {
    content.lines_with_terminator().flat_map(|line| {
        let length = line.rfind_not_byteset(b"\r\n").map_or(0, |last| last + 1);
        [&line[..length], if line.ends_with(b"\n") { b"\r\n" } else { b"" }]
    })
}

impl DataSignature {
    /// The arithmetic alone; see `require_valid_under`.
    pub(in crate::crypto) fn holds(&self, part: &SigningPart, content: &[u8]) -> bool {
        part.may_sign && self.digest_of(content).is_some_and(|digest| self.packet.holds(&part.packet, &digest))
    }

    /// Whether it was most likely made for this content, by whatever key.
    pub fn is_for(&self, content: &[u8]) -> bool {
        self.digest_of(content).is_some()
    }

    /// `None` unless it begins with the two bytes that the signature announces.
    fn digest_of(&self, content: &[u8]) -> Option<Vec<u8>> {
        let digest = match self.mode() {
            Mode::Text => self.packet.digest(canonical_text(content)),
            Mode::Binary => self.packet.digest([content]),
        };
        digest.filter(|digest| self.packet.announces(digest)).map(Vec::from)
    }

    pub fn mode(&self) -> Mode {
        if self.packet.kind == SignatureType::Text { Mode::Text } else { Mode::Binary }
    }

    pub fn require_valid_under(&self, part: &SigningPart) -> Result<(), Fault> {
        let Some(defect) = self.packet.defect_under(&part.packet) else { return Ok(()) };
        let message = message!("this PGP signature {}, so gpg refuses it", defect);
        Err(Fault::new(Code::MalformedSignature, message, "sign again with gpg's usual options, and a correct clock"))
    }

    /// For a rule whose consumer is gpgv, or reads as it does.
    pub fn require_regular(&self) -> Result<(), Fault> {
        let Some(irregularity) = self.irregularity else { return Ok(()) };
        let message = message!("gpgv does not read a signature {}", irregularity);
        Err(Fault::new(Code::MalformedSignature, message, "restore the file as gpg wrote it, or sign again"))
    }

    /// Whether a clearsigned message with these `Hash` headers may have it. Version 6 needs none.
    pub fn is_announced_by(&self, hashes: &[&str]) -> bool {
        hashes.contains(&self.hash_name().as_str()) || (hashes.is_empty() && self.packet.version == 6)
    }

    /// As a `Hash` header writes it.
    pub fn hash_name(&self) -> String {
        self.packet.hash.to_string()
    }

    pub fn created(&self) -> Option<Timestamp> {
        Timestamp::from_second(self.packet.stated.created?.into()).ok()
    }

    pub fn expiry(&self) -> Option<Timestamp> {
        self.packet.expiry()
    }
}
