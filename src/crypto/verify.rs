//! Whether a signature holds. The key decides the algorithm, and a signature that names one must name the key's.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::arithmetic::Salt;
use super::signature::{Attempt, Container, Signature};
use super::{Algorithm, PublicKey, Usage, arithmetic};
use crate::support::digest::HashKind;
use crate::support::{encoding, limits};

/// How an RSA signature is padded.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Padding {
    Pkcs1,
    Pss,
}

/// What an algorithm needs to know besides the key. `None` leaves it open.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
pub struct Scheme {
    pub hash: Option<HashKind>,
    pub padding: Option<Padding>,
    /// A rule says so among its quirks.
    #[serde(skip)]
    pub is_ed25519ph: bool,
}

impl Scheme {
    pub const OPEN: Scheme = Scheme { hash: None, padding: None, is_ed25519ph: false };

    pub(super) fn or(self, other: Scheme) -> Scheme {
        Scheme {
            hash: self.hash.or(other.hash),
            padding: self.padding.or(other.padding),
            is_ed25519ph: self.is_ed25519ph || other.is_ed25519ph,
        }
    }
}

/// Whether the key can have made a signature of this kind at all.
pub fn fits(key: &PublicKey, signature: &Signature) -> bool {
    let kind_fits = match (&key.usage, &signature.container) {
        (Usage::OpenPgp(_), container) => return matches!(container, Container::OpenPgp(_)),
        (Usage::SecurityKey(_), container) => matches!(container, Container::Ssh { token: Some(_), .. }),
        (Usage::General(_), Container::OpenPgp(_) | Container::Ssh { token: Some(_), .. }) => false,
        (Usage::General(_), _) => true,
    };
    let (length, is_der) = (signature.bytes.len(), signature.container.is_plain() && is_der_ecdsa(&signature.bytes));
    let shape_fits = match key.id().algorithm {
        Algorithm::Ed25519 => length == 64,
        Algorithm::P256 => length == 64 || is_der,
        Algorithm::P384 => length == 96 || is_der,
        Algorithm::Secp256k1 => length == 64 && matches!(signature.container, Container::Jws { .. }),
        _ => 8 * length >= *limits::RSA_BITS.start(),
    };
    kind_fits && shape_fits && signature.algorithm.is_none_or(|algorithm| algorithm == key.id().algorithm)
}

pub fn is_der_ecdsa(bytes: &[u8]) -> bool {
    matches!(bytes, [0x30, size @ 60..=102, 0x02, ..] if usize::from(*size) + 2 == bytes.len())
}

pub(super) fn holds(key: &PublicKey, attempt: &Attempt) -> bool {
    let (signature, bytes) = (attempt.signature, attempt.signature.bytes.as_slice());
    match (&key.usage, &signature.container) {
        _ if !fits(key, signature) => false,
        (Usage::OpenPgp(part), Container::OpenPgp(packet)) => packet.holds(part, &attempt.message),
        (Usage::SecurityKey(application), Container::Ssh { token: Some(token), .. }) => {
            let digests = [application.as_bytes(), &attempt.message].map(encoding::sha256);
            let message = [&digests[0][..], token, &digests[1]].concat();
            arithmetic::holds(&key.material, &message, bytes, signature.scheme, Salt::AsLongAsTheHash)
        }
        (Usage::General(own), container) => {
            let scheme = own.or(signature.scheme);
            let is_as_named = container.is_plain() || scheme == signature.scheme.or(*own);
            // RFC 7518, section 3.5.
            let salt = if container.is_plain() { Salt::OrTheLongest } else { Salt::AsLongAsTheHash };
            is_as_named && arithmetic::holds(&key.material, &attempt.message, bytes, scheme, salt)
        }
        _ => false,
    }
}
