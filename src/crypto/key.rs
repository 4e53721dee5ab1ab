//! A public key, and the proof that it verified something.

use ed25519_dalek::VerifyingKey;

use crate::support::encoding::Spelling;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Algorithm {
    Ed25519,
}

/// Equal for one key in all its spellings.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct KeyId {
    algorithm: Algorithm,
    /// An Ed25519 key is its own.
    bytes: [u8; 32],
}

impl KeyId {
    /// That of the key which these bytes name, whether or not they are a sound one.
    pub fn of_ed25519(bytes: [u8; 32]) -> KeyId {
        KeyId { algorithm: Algorithm::Ed25519, bytes }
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

#[derive(Debug, Clone, PartialEq, Eq)]
enum Material {
    Ed25519(VerifyingKey),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PublicKey {
    id: KeyId,
    material: Material,
}

/// Says that a signature holds under a key. Only `PublicKey::verify` makes one.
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
        PublicKey { id: KeyId::of_ed25519(key.to_bytes()), material: Material::Ed25519(key) }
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

    /// The only call to verify. Ed25519 is strict: no small-order R and no oversized S.
    pub fn verify(&self, message: &[u8], signature: &[u8]) -> Option<Verified> {
        let holds = match &self.material {
            Material::Ed25519(key) => key.verify_strict(message, &signature.try_into().ok()?).is_ok(),
        };
        holds.then_some(Verified { key: self.id })
    }
}

/// The tool that a key was written for, which is the tool that must read its signatures.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Tool {
    Any,
    Ssh,
    Minisign { key_id: [u8; 8] },
}
