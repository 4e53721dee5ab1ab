//! A signature packet (RFC 9580, section 5.2).
//!
//! rPGP gives up on a packet for any subpacket that it dislikes, and hashes the others as it would write them. Either
//! would lose a revocation that gpg honours, so the fields are read here, and the signed bytes are kept as they came.

use jiff::Timestamp;
use pgp::crypto::hash::HashAlgorithm;
use pgp::crypto::public_key::PublicKeyAlgorithm;
use pgp::packet::SignatureType;
use pgp::types::{Mpi, SignatureBytes};

use super::key_packet::{Fingerprint, KeyPacket, ShortId};

const CREATED: u8 = 2;
const LIFETIME: u8 = 3;
const KEY_LIFETIME: u8 = 9;
const REVOKER: u8 = 12;
const ISSUER_ID: u8 = 16;
const KEY_FLAGS: u8 = 27;
const EMBEDDED_SIGNATURE: u8 = 32;
const ISSUER_FINGERPRINT: u8 = 33;
/// The subpackets that gpg lets a signer mark as critical. Notations are not among them.
const UNDERSTOOD: [u8; 20] = [2, 3, 4, 5, 6, 7, 9, 11, 12, 16, 21, 22, 24, 25, 26, 27, 29, 30, 32, 33];
const CRITICAL: u8 = 0x80;
const MAY_SIGN: u8 = 0x02;

#[derive(Debug, PartialEq, Eq)]
pub struct SignaturePacket {
    pub version: u8,
    pub kind: SignatureType,
    pub algorithm: PublicKeyAlgorithm,
    pub hash: HashAlgorithm,
    pub stated: Subpackets,
    /// What is hashed before and after the subject.
    salt: Vec<u8>,
    trailer: Vec<u8>,
    digest_prefix: [u8; 2],
    value: SignatureBytes,
}

/// What a signature's subpackets state. Only the issuer and embedded signatures may come from the unsigned area.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Subpackets {
    pub created: Option<u32>,
    lifetime: Option<u32>,
    key_lifetime: Option<u32>,
    pub may_sign: Option<bool>,
    pub issuer_id: Option<ShortId>,
    pub issuer_fingerprint: Option<Fingerprint>,
    pub revokers: Vec<Fingerprint>,
    pub embedded: Vec<Vec<u8>>,
    pub has_unknown_critical: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Area {
    Signed,
    Unsigned,
}

/// A big-endian number of `width` bytes.
fn take_number(bytes: &mut &[u8], width: usize) -> Option<usize> {
    Some(bytes.split_off(..width)?.iter().fold(0, |number, byte| number << 8 | usize::from(*byte)))
}

/// Bytes behind their length.
fn take_counted<'b>(bytes: &mut &'b [u8], width: usize) -> Option<&'b [u8]> {
    let length = take_number(bytes, width)?;
    bytes.split_off(..length)
}

impl Subpackets {
    /// Of two subpackets of one type, the first counts, as in gpg.
    fn add(&mut self, mut bytes: &[u8], area: Area) -> Option<()> {
        while !bytes.is_empty() {
            let length = match take_number(&mut bytes, 1)? {
                short @ ..192 => short,
                255 => take_number(&mut bytes, 4)?,
                first => ((first - 192) << 8) + take_number(&mut bytes, 1)? + 192,
            };
            let (&marked_type, body) = bytes.split_off(..length)?.split_first()?;
            let seconds = body.first_chunk().copied().map(u32::from_be_bytes);
            let fingerprint_from = |start: usize| body.get(start..).map(|bytes| Fingerprint(bytes.to_vec()));
            self.has_unknown_critical |= marked_type >= CRITICAL && !UNDERSTOOD.contains(&(marked_type - CRITICAL));
            match marked_type & !CRITICAL {
                ISSUER_ID => self.issuer_id = self.issuer_id.or(body.first_chunk().copied()),
                ISSUER_FINGERPRINT if self.issuer_fingerprint.is_none() => {
                    self.issuer_fingerprint = fingerprint_from(1)
                }
                EMBEDDED_SIGNATURE => self.embedded.push(body.to_vec()),
                _ if area == Area::Unsigned => {}
                CREATED => self.created = self.created.or(Some(seconds?)),
                LIFETIME => self.lifetime = self.lifetime.or(Some(seconds?)),
                KEY_LIFETIME => self.key_lifetime = self.key_lifetime.or(Some(seconds?)),
                KEY_FLAGS => {
                    self.may_sign = self.may_sign.or(Some(body.first().is_some_and(|flags| flags & MAY_SIGN != 0)))
                }
                REVOKER => self.revokers.extend(fingerprint_from(2)),
                _ => {}
            }
        }
        Some(())
    }
}

/// The type of a signature, even if the rest of its packet is damaged.
pub fn kind_of(body: &[u8]) -> Option<SignatureType> {
    let position = if *body.first()? < 4 { 2 } else { 1 };
    body.get(position).copied().map(SignatureType::from)
}

fn read_value(algorithm: PublicKeyAlgorithm, mut bytes: &[u8]) -> Option<SignatureBytes> {
    use PublicKeyAlgorithm::{DSA, ECDSA, EdDSALegacy, RSA, RSASign};
    let count = match algorithm {
        RSA | RSASign => 1,
        DSA | ECDSA | EdDSALegacy => 2,
        _ => return Some(SignatureBytes::Native(bytes.to_vec().into())),
    };
    let numbers: Option<Vec<Mpi>> = (0..count).map(|_| Mpi::try_from_reader(&mut bytes).ok()).collect();
    numbers.map(SignatureBytes::Mpis)
}

impl SignaturePacket {
    pub fn read(body: &[u8]) -> Option<SignaturePacket> {
        let mut stated = Subpackets::default();
        let (version, algorithm, hash, trailer, mut rest) = match *body {
            [version @ (2 | 3), 5, _, ref rest @ ..] => {
                let (created, rest) = rest.split_first_chunk()?;
                let (issuer, rest) = rest.split_first_chunk()?;
                let (&[algorithm, hash], rest) = rest.split_first_chunk()?;
                (stated.created, stated.issuer_id) = (Some(u32::from_be_bytes(*created)), Some(*issuer));
                (version, algorithm, hash, body[2..7].to_vec(), rest)
            }
            [version @ 4..=6, _, algorithm, hash, ref rest @ ..] => {
                let (mut rest, width) = (rest, if version == 6 { 4 } else { 2 });
                stated.add(take_counted(&mut rest, width)?, Area::Signed)?;
                let signed = &body[..body.len() - rest.len()];
                stated.add(take_counted(&mut rest, width)?, Area::Unsigned)?;
                let length = u32::try_from(signed.len()).ok()?.to_be_bytes();
                (version, algorithm, hash, [signed, &[version, 0xFF], &length].concat(), rest)
            }
            _ => return None,
        };
        let (algorithm, hash) = (PublicKeyAlgorithm::from(algorithm), HashAlgorithm::from(hash));
        let digest_prefix = rest.split_off(..2)?.try_into().ok()?;
        let salt = match version {
            6 => take_counted(&mut rest, 1).filter(|salt| Some(salt.len()) == hash.salt_len())?.to_vec(),
            _ => Vec::new(),
        };
        let (kind, value) = (kind_of(body)?, read_value(algorithm, rest)?);
        Some(SignaturePacket { version, kind, algorithm, hash, stated, salt, trailer, digest_prefix, value })
    }

    /// Each key id that it gives for its issuer.
    pub fn issuers(&self) -> impl Iterator<Item = ShortId> + use<> {
        let by_fingerprint = self.stated.issuer_fingerprint.as_ref().and_then(Fingerprint::short_id);
        by_fingerprint.into_iter().chain(self.stated.issuer_id.filter(|id| Some(*id) != by_fingerprint))
    }

    /// How many of its own bytes a digest covers.
    pub fn own_length(&self) -> usize {
        self.salt.len() + self.trailer.len()
    }

    /// `None` for a hash that is not known.
    pub fn digest<'s>(&self, subject: impl IntoIterator<Item = &'s [u8]>) -> Option<Box<[u8]>> {
        let mut hasher = self.hash.new_hasher().ok()?;
        hasher.update(&self.salt);
        for part in subject {
            hasher.update(part);
        }
        hasher.update(&self.trailer);
        Some(hasher.finalize())
    }

    /// The packet repeats two bytes of its digest, which rule out a wrong subject cheaply.
    pub fn announces(&self, digest: &[u8]) -> bool {
        digest.starts_with(&self.digest_prefix)
    }

    /// Whether the signature verifies. `defect_under` says what else may rule it out.
    pub fn holds(&self, key: &KeyPacket, digest: &[u8]) -> bool {
        (self.version == 6) == (key.version == 6) && key.verifies(self.hash, digest, &self.value)
    }

    /// Why it gives no trust even if it holds. The words follow "this signature".
    pub fn defect_under(&self, key: &KeyPacket) -> Option<&'static str> {
        match self.stated.created {
            None => Some("has no date"),
            Some(created) if created < key.created => Some("is dated before its key was made"),
            _ if self.stated.has_unknown_critical => Some("has a critical subpacket or notation that is not known"),
            _ if self.hash == HashAlgorithm::Md5 => Some("uses MD5"),
            _ if key.needs_a_longer_hash_than(self.hash) => Some("uses a hash that is too weak for its key's curve"),
            _ => None,
        }
    }

    /// When the signature itself ends.
    pub fn expiry(&self) -> Option<Timestamp> {
        end_of(self.stated.created?, self.stated.lifetime?)
    }

    /// When it says that `key` ends.
    pub fn expiry_of(&self, key: &KeyPacket) -> Option<Timestamp> {
        end_of(key.created, self.stated.key_lifetime?)
    }
}

/// A lifetime of zero means for ever.
fn end_of(start: u32, lifetime: u32) -> Option<Timestamp> {
    Timestamp::from_second(i64::from(start) + i64::from(lifetime)).ok().filter(|_| lifetime > 0)
}
