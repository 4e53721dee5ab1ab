//! The certificates and signatures in a run of packets, before anything is verified.

use std::sync::Arc;

use pgp::packet::SignatureType;
use pgp::types::Tag;

use super::key_packet::{KeyPacket, ShortId};
use super::packets::{self, Packet};
use super::signature_packet::{self, SignaturePacket};
use crate::crypto::public_keys::{PRIVATE, Result};
use crate::support::limits;
use crate::support::message::{Message, message};

/// A primary key with the packets that follow it.
#[derive(Clone)]
pub struct Certificate {
    pub primary: Arc<KeyPacket>,
    /// User ids and photos, as a signature covers them.
    pub users: Vec<Arc<[u8]>>,
    pub subkeys: Vec<Arc<KeyPacket>>,
}

/// Signatures are kept apart from the certificates, because they count wherever they stand.
#[derive(Default)]
pub struct Export {
    pub certificates: Vec<Certificate>,
    pub signatures: Vec<SignaturePacket>,
    /// The issuers of revocations that do not follow a key of the kind that they revoke.
    pub loose_revokers: Vec<ShortId>,
    /// The packets of primary keys of a version that is not known.
    pub unread_keys: Vec<Vec<u8>>,
}

pub fn flooded() -> Message {
    message!(
        "holds OpenPGP certificates with more than the limit of {} parts or self-signatures; export them with `--export-options export-minimal`",
        limits::OPENPGP_CHECKS
    )
}

/// The kind of key packet that a signature of this type revokes.
pub fn revoked_by(kind: SignatureType) -> Option<Tag> {
    match kind {
        SignatureType::KeyRevocation => Some(Tag::PublicKey),
        SignatureType::SubkeyRevocation => Some(Tag::PublicSubkey),
        _ => None,
    }
}

/// Whether these are whole packets, of which the first is a key or a revocation.
pub fn is_export(bytes: &[u8]) -> bool {
    bytes.len() > 64
        && packets::first(bytes).is_some_and(|first| match first.tag {
            Tag::PublicKey | Tag::SecretKey => true,
            Tag::Signature => signature_packet::kind_of(&first.body).and_then(revoked_by).is_some(),
            _ => false,
        })
}

impl Export {
    pub fn read(bytes: &[u8]) -> Result<Export> {
        let packets = packets::split(bytes).ok_or_else(|| {
            message!("holds an OpenPGP key that is damaged, or has more than {} packets", limits::OPENPGP_PACKETS)
        })?;
        if packets.iter().filter(|packet| !matches!(packet.tag, Tag::Signature | Tag::Trust)).count()
            > limits::OPENPGP_CHECKS
        {
            return Err(flooded());
        }
        let mut export = Export::default();
        let (mut current, mut follows): (Option<Certificate>, Option<Tag>) = (None, None);
        for Packet { tag, body, .. } in packets {
            match (tag, &mut current) {
                (Tag::SecretKey | Tag::SecretSubkey, _) => return Err(PRIVATE.into()),
                (Tag::CompressedData, _) => return Err("holds a compressed OpenPGP packet, which is not opened".into()),
                (Tag::Signature, _) => {
                    export.add_signature(&body, follows)?;
                    continue;
                }
                (Tag::Trust | Tag::Marker, _) => continue,
                (Tag::PublicKey, _) => {
                    export.certificates.extend(current.take());
                    current = KeyPacket::read(&body).map(Certificate::of);
                    export.unread_keys.extend(current.is_none().then_some(body));
                }
                (Tag::PublicSubkey, Some(certificate)) => {
                    certificate.subkeys.extend(KeyPacket::read(&body).map(Arc::new))
                }
                (Tag::UserId, Some(certificate)) if body.len() <= limits::OPENPGP_USER_ID_BYTES => {
                    certificate.users.push(as_hashed(USER_ID, &body));
                }
                (Tag::UserAttribute, Some(certificate)) => certificate.users.push(as_hashed(0xD1, &body)),
                _ => {}
            }
            follows = Some(tag);
        }
        export.certificates.extend(current);
        Ok(export)
    }

    fn add_signature(&mut self, body: &[u8], follows: Option<Tag>) -> Result<()> {
        let revokes = signature_packet::kind_of(body).and_then(revoked_by);
        let Some(signature) = SignaturePacket::read(body) else {
            return if revokes.is_some() {
                Err("holds an OpenPGP revocation that cannot be read".into())
            } else {
                Ok(())
            };
        };
        if revokes.is_some() && revokes != follows {
            self.loose_revokers.extend(signature.issuers().next());
        }
        self.signatures.push(signature);
        Ok(())
    }

    /// The fingerprint of each key and subkey in hex, or its whole packet if it has none.
    pub fn key_names(&self) -> impl Iterator<Item = String> {
        let keys = self.certificates.iter().flat_map(|found| found.subkeys.iter().chain([&found.primary]));
        keys.map(|key| key.fingerprint.hex()).chain(self.unread_keys.iter().map(hex::encode))
    }

    pub fn revocations(&self) -> impl Iterator<Item = &SignaturePacket> {
        self.signatures.iter().filter(|signature| revoked_by(signature.kind).is_some())
    }
}

impl Certificate {
    fn of(primary: KeyPacket) -> Certificate {
        Certificate { primary: Arc::new(primary), users: Vec::new(), subkeys: Vec::new() }
    }
}

const USER_ID: u8 = 0xB4;

/// `None` for a photo.
pub fn user_id_in(hashed: &[u8]) -> Option<String> {
    let [USER_ID, _, _, _, _, text @ ..] = hashed else { return None };
    Some(String::from_utf8_lossy(text).into_owned())
}

/// RFC 9580, section 5.2.4.
fn as_hashed(prefix: u8, body: &[u8]) -> Arc<[u8]> {
    let length = u32::try_from(body.len()).unwrap_or(u32::MAX);
    [&[prefix][..], &length.to_be_bytes(), body].concat().into()
}
