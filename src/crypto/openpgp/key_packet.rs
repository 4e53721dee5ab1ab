//! A primary key or a subkey. rPGP reads its numbers and does the arithmetic.

use p256::elliptic_curve::sec1::ToEncodedPoint;
use pgp::crypto::hash::HashAlgorithm;
use pgp::packet::PacketHeader;
use pgp::types::{
    EcdsaPublicParams, EddsaLegacyPublicParams, KeyDetails, Mpi, PublicParams, SignatureBytes, Tag, VerifyingKey,
};
use rsa::traits::PublicKeyParts;

use crate::crypto::{Algorithm, PublicKey};
use crate::support::message::Message;

/// The eight bytes by which a signature names a key.
pub type ShortId = [u8; 8];

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Fingerprint(pub Vec<u8>);

impl Fingerprint {
    /// RFC 9580, section 5.5.4.
    pub fn short_id(&self) -> Option<ShortId> {
        if self.0.len() == 20 { self.0.last_chunk().copied() } else { self.0.first_chunk().copied() }
    }

    pub fn hex(&self) -> String {
        hex::encode_upper(&self.0)
    }

    /// Whether `issuer` is this fingerprint or its key id, in upper-case hex.
    pub fn answers_to(&self, issuer: &str) -> bool {
        let mut buffer = [0; 32];
        let Some(bytes) = buffer.get_mut(..issuer.len() / 2) else { return false };
        hex::decode_to_slice(issuer, bytes).is_ok()
            && (self.0 == bytes || self.short_id().is_some_and(|id| id == bytes))
    }
}

#[derive(Debug)]
pub struct KeyPacket {
    /// The packet as a signature covers it.
    pub hashed: Vec<u8>,
    pub fingerprint: Fingerprint,
    pub version: u8,
    pub created: u32,
    parsed: Option<pgp::packet::PublicKey>,
}

impl KeyPacket {
    /// `None` for a version that has no fingerprint which is known here.
    pub fn read(body: &[u8]) -> Option<KeyPacket> {
        let (&version, rest) = body.split_first()?;
        let length = u32::try_from(body.len()).ok()?;
        let (hashed, hash) = match version {
            4 => ([&[0x99][..], &u16::try_from(length).ok()?.to_be_bytes(), body].concat(), HashAlgorithm::Sha1),
            5 => ([&[0x9A][..], &length.to_be_bytes(), body].concat(), HashAlgorithm::Sha256),
            6 => ([&[0x9B][..], &length.to_be_bytes(), body].concat(), HashAlgorithm::Sha256),
            _ => return None,
        };
        Some(KeyPacket {
            fingerprint: Fingerprint(hash.digest(&hashed).ok()?),
            hashed,
            version,
            created: u32::from_be_bytes(*rest.first_chunk()?),
            parsed: pgp::packet::PublicKey::try_from_reader(PacketHeader::new_fixed(Tag::PublicKey, length), body).ok(),
        })
    }

    fn parameters(&self) -> Option<&PublicParams> {
        self.parsed.as_ref().map(KeyDetails::public_params)
    }

    /// The error says what the key is instead.
    pub fn material(&self) -> Result<PublicKey, Message> {
        use EcdsaPublicParams::{P256, P384, P521, Secp256k1};
        match self.parameters() {
            Some(PublicParams::RSA(rsa)) => PublicKey::rsa(&rsa.key.n().to_bytes_be(), &rsa.key.e().to_bytes_be()),
            _ if let Some(key) = self.ed25519() => Ok(PublicKey::ed25519(key.as_bytes())?),
            Some(PublicParams::ECDSA(P256 { key })) => {
                PublicKey::ecdsa(Algorithm::P256, key.to_encoded_point(false).as_bytes())
            }
            Some(PublicParams::ECDSA(P384 { key })) => {
                PublicKey::ecdsa(Algorithm::P384, key.to_encoded_point(false).as_bytes())
            }
            Some(PublicParams::ECDSA(P521 { key })) => {
                PublicKey::ecdsa(Algorithm::P521, key.to_encoded_point(false).as_bytes())
            }
            Some(PublicParams::ECDSA(Secp256k1 { key })) => {
                PublicKey::ecdsa(Algorithm::Secp256k1, key.to_encoded_point(false).as_bytes())
            }
            Some(PublicParams::DSA(_)) => Err("an OpenPGP DSA key, which is not supported".into()),
            Some(_) => Err("an OpenPGP key of an algorithm or curve that is not supported".into()),
            None => Err("an OpenPGP key that is damaged, or of a version, curve or size that is not supported".into()),
        }
    }

    fn ed25519(&self) -> Option<ed25519_dalek::VerifyingKey> {
        let bytes = match self.parameters()? {
            PublicParams::Ed25519(parameters) => parameters.key.as_bytes(),
            PublicParams::EdDSALegacy(EddsaLegacyPublicParams::Ed25519 { key }) => key.as_bytes(),
            _ => return None,
        };
        ed25519_dalek::VerifyingKey::from_bytes(bytes).ok()
    }

    /// Whether gpg refuses this hash as shorter than the key's curve (RFC 9580, section 5.2.3.2).
    pub fn needs_a_longer_hash_than(&self, hash: HashAlgorithm) -> bool {
        let shortest = match self.parameters() {
            Some(PublicParams::ECDSA(EcdsaPublicParams::P384 { .. })) => 48,
            Some(PublicParams::ECDSA(EcdsaPublicParams::P521 { .. })) => 64,
            Some(PublicParams::ECDSA(_)) => 32,
            _ => 0,
        };
        hash.digest_size().is_none_or(|length| length < shortest)
    }

    pub fn verifies(&self, hash: HashAlgorithm, digest: &[u8], value: &SignatureBytes) -> bool {
        // rPGP's own Ed25519 is not strict, and declines the short hashes that gpg takes.
        if let Some(key) = self.ed25519() {
            let signature = as_64_bytes(value).and_then(|bytes| ed25519_dalek::Signature::from_slice(&bytes).ok());
            return signature.is_some_and(|signature| key.verify_strict(digest, &signature).is_ok());
        }
        let is_secp256k1 = matches!(self.parameters(), Some(PublicParams::ECDSA(EcdsaPublicParams::Secp256k1 { .. })));
        let lowered = if is_secp256k1 { with_low_s(value) } else { None };
        self.parsed.as_ref().is_some_and(|key| key.verify(hash, digest, lowered.as_ref().unwrap_or(value)).is_ok())
    }
}

fn as_64_bytes(value: &SignatureBytes) -> Option<Vec<u8>> {
    let numbers = match value {
        SignatureBytes::Native(bytes) => return Some(bytes.to_vec()),
        SignatureBytes::Mpis(numbers) => numbers,
    };
    let mut bytes = Vec::new();
    for number in numbers {
        bytes.extend(std::iter::repeat_n(0, 32usize.checked_sub(number.len())?));
        bytes.extend(number.as_ref());
    }
    Some(bytes)
}

/// The secp256k1 verifier takes only the lower of a signature's two equivalent forms, and gpg writes either.
fn with_low_s(value: &SignatureBytes) -> Option<SignatureBytes> {
    let (r, s) = k256::ecdsa::Signature::from_slice(&as_64_bytes(value)?).ok()?.normalize_s()?.split_bytes();
    Some(SignatureBytes::Mpis(vec![Mpi::from_slice(&r), Mpi::from_slice(&s)]))
}
