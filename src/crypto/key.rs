//! A public key, and the proof that it verified something.

use std::sync::Arc;

use ed25519_dalek::VerifyingKey;
use rsa::traits::PublicKeyParts;
use rsa::{BigUint, RsaPublicKey};

use super::openpgp::SigningPart;
use super::signature::{Attempt, Selector, Signature};
use super::{Padding, Scheme, verify};
use crate::support::digest::HashKind;
use crate::support::encoding::{self, Spelling};
use crate::support::limits;
use crate::support::message::{Message, message};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Algorithm {
    Ed25519,
    P256,
    P384,
    P521,
    Secp256k1,
    Rsa,
}

impl Algorithm {
    pub fn name(self) -> &'static str {
        match self {
            Algorithm::Ed25519 => "Ed25519",
            Algorithm::P256 => "ECDSA P-256",
            Algorithm::P384 => "ECDSA P-384",
            Algorithm::P521 => "ECDSA P-521",
            Algorithm::Secp256k1 => "ECDSA secp256k1",
            Algorithm::Rsa => "RSA",
        }
    }
}

/// Equal for one key in all its spellings.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct KeyId {
    pub algorithm: Algorithm,
    /// An Ed25519 key is its own. For the others, the SHA-256 of the modulus, or of the point's x.
    bytes: [u8; 32],
}

impl KeyId {
    /// That of the key which these bytes name, whether or not they are a sound one.
    pub fn of_ed25519(bytes: [u8; 32]) -> KeyId {
        KeyId { algorithm: Algorithm::Ed25519, bytes }
    }

    /// Whoever holds a key also holds its mirror image, which has the same x.
    fn of_point(algorithm: Algorithm, uncompressed: &[u8]) -> KeyId {
        KeyId { algorithm, bytes: encoding::sha256(&uncompressed[1..=uncompressed.len() / 2]) }
    }

    pub fn hex(&self) -> String {
        hex::encode(self.bytes)
    }

    pub fn base64(&self) -> String {
        Spelling::Base64.encode(self.bytes)
    }

    pub fn as_ed25519(&self) -> Option<&[u8; 32]> {
        (self.algorithm == Algorithm::Ed25519).then_some(&self.bytes)
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Material {
    Ed25519(VerifyingKey),
    P256(p256::ecdsa::VerifyingKey),
    P384(p384::ecdsa::VerifyingKey),
    Secp256k1(k256::ecdsa::VerifyingKey),
    Rsa(Arc<RsaKey>),
    /// On a curve that only OpenPGP may use, where rPGP holds it.
    Elsewhere,
}

/// The key in the form that its verifier needs.
#[derive(Debug, PartialEq)]
pub(super) struct RsaKey {
    pub parsed: RsaPublicKey,
    pub modulus: Vec<u8>,
    pub exponent: Vec<u8>,
}

/// The signatures that a key's spelling lets it make. Keeping them apart stops one being respelled as another.
#[derive(Debug, Clone, PartialEq)]
pub enum Usage {
    /// With what the key's own `alg` or `scheme` says.
    General(Scheme),
    /// SSH signatures of a FIDO token, for this application.
    SecurityKey(String),
    OpenPgp(Arc<SigningPart>),
}

#[derive(Debug, Clone)]
pub struct PublicKey {
    id: KeyId,
    pub(super) material: Material,
    pub usage: Usage,
}

impl PartialEq for PublicKey {
    fn eq(&self, other: &PublicKey) -> bool {
        self.id == other.id && self.material == other.material
    }
}

/// Says that a signature holds under a key. Only `PublicKey::verify_attempt` makes one.
#[derive(Debug, Clone)]
pub struct Verified {
    key: KeyId,
}

impl Verified {
    pub fn key(&self) -> &KeyId {
        &self.key
    }
}

impl PublicKey {
    fn new(id: KeyId, material: Material) -> PublicKey {
        PublicKey { id, material, usage: Usage::General(Scheme::OPEN) }
    }

    /// The error says what the bytes are instead.
    pub fn ed25519(bytes: &[u8; 32]) -> Result<Self, &'static str> {
        match VerifyingKey::from_bytes(bytes) {
            Ok(key) if key.is_weak() => {
                Err("a small-order key, such as a placeholder of zeros, for which anyone can sign")
            }
            Ok(key) => Ok(PublicKey::of_verifying_key(key)),
            Err(_) => Err("32 bytes that are no Ed25519 public key"),
        }
    }

    pub(super) fn of_verifying_key(key: VerifyingKey) -> Self {
        PublicKey::new(KeyId::of_ed25519(key.to_bytes()), Material::Ed25519(key))
    }

    /// From a point as SEC 1 writes it. On P-521 it must be uncompressed, and known to be sound.
    pub(super) fn ecdsa(curve: Algorithm, point: &[u8]) -> Result<Self, Message> {
        let off_curve = |_| message!("a damaged {} key", curve.name());
        let (uncompressed, material) = match curve {
            Algorithm::P256 => {
                let key = p256::ecdsa::VerifyingKey::from_sec1_bytes(point).map_err(off_curve)?;
                (key.to_encoded_point(false).to_bytes(), Material::P256(key))
            }
            Algorithm::P384 => {
                let key = p384::ecdsa::VerifyingKey::from_sec1_bytes(point).map_err(off_curve)?;
                (key.to_encoded_point(false).to_bytes(), Material::P384(key))
            }
            Algorithm::Secp256k1 => {
                let key = k256::ecdsa::VerifyingKey::from_sec1_bytes(point).map_err(off_curve)?;
                (key.to_encoded_point(false).to_bytes(), Material::Secp256k1(key))
            }
            _ => (point.into(), Material::Elsewhere),
        };
        Ok(PublicKey::new(KeyId::of_point(curve, &uncompressed), material))
    }

    /// From big-endian numbers.
    pub(super) fn rsa(modulus: &[u8], exponent: &[u8]) -> Result<Self, Message> {
        let (modulus, sizes) = (BigUint::from_bytes_be(modulus), limits::RSA_BITS);
        if !sizes.contains(&modulus.bits()) {
            return Err(message!(
                "an RSA key of {} bits, where {} to {} are supported",
                modulus.bits(),
                sizes.start(),
                sizes.end()
            ));
        }
        let id = KeyId { algorithm: Algorithm::Rsa, bytes: encoding::sha256(&modulus.to_bytes_be()) };
        let key = RsaPublicKey::new_with_max_size(modulus, BigUint::from_bytes_be(exponent), *sizes.end());
        let parsed = key.map_err(|_| Message::from("an RSA key with an unsound modulus or exponent"))?;
        let key = RsaKey { modulus: parsed.n().to_bytes_be(), exponent: parsed.e().to_bytes_be(), parsed };
        Ok(PublicKey::new(id, Material::Rsa(key.into())))
    }

    pub(super) fn used_as(self, usage: Usage) -> Self {
        PublicKey { usage, ..self }
    }

    /// The key that an artifact names by its bytes, if that is a sound one.
    pub fn named_by(id: &KeyId) -> Option<Self> {
        PublicKey::ed25519(id.as_ed25519()?).ok()
    }

    pub fn id(&self) -> &KeyId {
        &self.id
    }

    pub fn hex(&self) -> String {
        self.id.hex()
    }

    /// Whether it makes Ed25519 signatures with nothing around them.
    pub fn is_plain_ed25519(&self) -> bool {
        self.id.algorithm == Algorithm::Ed25519 && matches!(self.usage, Usage::General(_))
    }

    /// The hash and padding that it must use for this signature, as far as its algorithm has any.
    pub fn scheme_for(&self, signature: &Signature) -> Scheme {
        let Usage::General(own) = self.usage else { return Scheme::OPEN };
        let usual = match self.id.algorithm {
            Algorithm::Ed25519 => return Scheme { is_ed25519ph: signature.scheme.is_ed25519ph, ..Scheme::OPEN },
            Algorithm::P384 => HashKind::Sha384,
            _ => HashKind::Sha256,
        };
        let stated = own.or(signature.scheme);
        let padding = (self.id.algorithm == Algorithm::Rsa).then(|| stated.padding.unwrap_or(Padding::Pkcs1));
        Scheme { hash: stated.hash.or(Some(usual)), padding, ..Scheme::OPEN }
    }

    pub fn as_openpgp(&self) -> Option<&SigningPart> {
        if let Usage::OpenPgp(part) = &self.usage { Some(part) } else { None }
    }

    /// What trying wrong bytes costs, in Ed25519 verifications. OpenPGP rules most out by two bytes of their hash.
    pub fn cost(&self) -> usize {
        match &self.material {
            _ if matches!(self.usage, Usage::OpenPgp(_)) => 1,
            Material::Ed25519(_) | Material::Elsewhere => 1,
            Material::P256(_) => 2,
            Material::Secp256k1(_) => 3,
            Material::P384(_) => 20,
            Material::Rsa(key) => (key.modulus.len() / 128).pow(2),
        }
    }

    /// The length of its plain signatures, if it is an RSA key.
    pub(super) fn rsa_length(&self) -> Option<usize> {
        match (&self.material, &self.usage) {
            (Material::Rsa(key), Usage::General(_)) => Some(key.modulus.len()),
            _ => None,
        }
    }

    /// For the formats that know only Ed25519.
    pub fn verify(&self, message: &[u8], signature: &[u8]) -> Option<Verified> {
        self.verify_attempt(&Signature::plain(signature.to_vec(), Selector::Any).over(message))
    }

    pub(super) fn verify_attempt(&self, attempt: &Attempt) -> Option<Verified> {
        verify::holds(self, attempt).then_some(Verified { key: self.id })
    }
}

/// The tool that a key was written for, which is the tool that must read its signatures.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Tool {
    Any,
    Ssh,
    Minisign { key_id: [u8; 8], dialect: Dialect },
}

/// Tools that spell a key alike.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Dialect {
    Minisign,
    Signify,
    Tauri,
}
