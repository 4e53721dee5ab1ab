//! OpenPGP. rPGP parses packets and does the arithmetic; which signatures count is decided here.

mod certificate;
pub mod cleartext;
mod packets;

use std::sync::Arc;

use bstr::ByteSlice;
use jiff::Timestamp;
use pgp::crypto::hash::HashAlgorithm;
use pgp::crypto::public_key::PublicKeyAlgorithm;
use pgp::packet::{Packet, Signature as SignaturePacket, SignatureType, SubpacketData};
use pgp::types::Tag;

pub use certificate::{SigningPart, keys, keys_of_all};
pub use packets::{is_armoured, starts_with_a_key, starts_with_a_signature};

use super::signature::{Container, Seal, Selector};
use super::{Scheme, malformed, unsupported};
use crate::finding::{Code, Fault};
use crate::support::limits;
use crate::support::message::message;

/// Each signature of a signature file, or what is wrong with it.
pub fn seals(bytes: &[u8]) -> Result<Vec<Result<Seal, Fault>>, Fault> {
    let damaged = || malformed("it looks like a PGP signature, but is damaged");
    // Whoever gives this file to gpg is told about the text inside it, and not about the file beside it.
    if bytes.contains_str(cleartext::FIRST_LINE) {
        let help = "sign with `gpg --detach-sign`, or give this file a rule with `format = \"clearsigned\"`";
        return Err(Fault::new(
            Code::MalformedSignature,
            "this is a clearsigned message, and no detached signature",
            help,
        ));
    }
    let binary = packets::without_armour(bytes, &["SIGNATURE", "MESSAGE"]).ok_or_else(damaged)?;
    let mut seals = Vec::new();
    for (tag, packet) in packets::split(&binary).ok_or_else(damaged)? {
        seals.push(match (tag, packet) {
            _ if seals.len() == limits::SIGNATURES => {
                let message = message!("there are more signatures than the limit of {}", limits::SIGNATURES);
                return Err(Fault::new(Code::TooLarge, message, "remove those that nobody needs"));
            }
            (_, Some(Packet::Signature(packet))) => seal(packet),
            (Tag::Signature, _) => Err(damaged()),
            (Tag::Marker, _) => continue,
            _ => return Err(unsupported("a PGP message, whose data or compressed packets are not opened")),
        });
    }
    if seals.is_empty() { Err(damaged()) } else { Ok(seals) }
}

fn seal(packet: SignaturePacket) -> Result<Seal, Fault> {
    use HashAlgorithm::{Sha3_256, Sha3_512, Sha224, Sha256, Sha384, Sha512};
    let config = packet.config().ok_or_else(|| unsupported("a PGP signature of an unknown version"))?;
    if !matches!(config.typ, SignatureType::Binary | SignatureType::Text) {
        return Err(malformed("it is a PGP signature over a key, and not over data"));
    }
    let hash = match config.hash_alg {
        Sha224 | Sha256 | Sha384 | Sha512 | Sha3_256 | Sha3_512 => None,
        HashAlgorithm::Sha1 => Some("SHA-1"),
        HashAlgorithm::Md5 => Some("MD5"),
        _ => Some("a hash other than SHA-2 and SHA-3"),
    };
    if let Some(hash) = hash {
        let message = message!("this PGP signature uses {}, which is too weak to rely on", hash);
        return Err(Fault::new(Code::MalformedSignature, message, "sign again, and give gpg `--digest-algo SHA256`"));
    }
    if config.pub_alg == PublicKeyAlgorithm::DSA {
        return Err(unsupported("a PGP signature made with DSA"));
    }
    if config.hashed_subpackets().any(|part| part.is_critical && matches!(part.data, SubpacketData::Notation(_))) {
        return Err(unsupported("a PGP signature with a critical notation"));
    }
    let by_fingerprint = packet.issuer_fingerprint().first().map(hex::encode_upper);
    let issuer = by_fingerprint.or_else(|| packet.issuer_key_id().first().map(hex::encode_upper));
    Ok(Seal {
        signature: pgp::ser::Serialize::to_bytes(&packet).unwrap_or_default(),
        signer: issuer.map_or(Selector::Any, Selector::Issuer),
        container: Container::OpenPgp(Arc::new(DataSignature(packet))),
        algorithm: None,
        scheme: Scheme::OPEN,
    })
}

#[derive(Debug, PartialEq, Eq)]
pub struct DataSignature(SignaturePacket);

impl DataSignature {
    /// As a `Hash` header writes it.
    pub fn hash_name(&self) -> String {
        self.0.hash_alg().map(|hash| hash.to_string()).unwrap_or_default()
    }

    pub fn created(&self) -> Option<Timestamp> {
        Timestamp::from_second(self.0.created()?.as_secs().into()).ok()
    }

    pub fn expiry(&self) -> Option<Timestamp> {
        end_of(self.0.created()?, self.0.signature_expiration_time())
    }
}

/// A lifetime of zero means for ever.
fn end_of(start: pgp::types::Timestamp, lifetime: Option<pgp::types::Duration>) -> Option<Timestamp> {
    let seconds = lifetime.map(|lifetime| i64::from(lifetime.as_secs())).filter(|seconds| *seconds > 0)?;
    Timestamp::from_second(i64::from(start.as_secs()) + seconds).ok()
}
