//! Whether a signature holds. The key decides the algorithm, and a signature that names one must name the key's.

use std::sync::LazyLock;

use curve25519_dalek::constants::EIGHT_TORSION;
use ed25519_dalek::VerifyingKey;
use p256::ecdsa::signature::hazmat::PrehashVerifier;
use rsa::sha2::{Sha256, Sha384, Sha512};
use rsa::traits::PublicKeyParts;
use rsa::{Pkcs1v15Sign, Pss, RsaPublicKey};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::key::Material;
use super::signature::{Attempt, Container, Seal};
use super::{Algorithm, PublicKey, Usage};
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

    fn or(self, other: Scheme) -> Scheme {
        Scheme {
            hash: self.hash.or(other.hash),
            padding: self.padding.or(other.padding),
            is_ed25519ph: self.is_ed25519ph || other.is_ed25519ph,
        }
    }
}

/// Whether the key can have made a signature of this kind at all.
pub fn fits(key: &PublicKey, seal: &Seal) -> bool {
    let kind_fits = match (&key.usage, &seal.container) {
        (Usage::OpenPgp(_), container) => return matches!(container, Container::OpenPgp(_)),
        (Usage::SecurityKey(_), container) => matches!(container, Container::Ssh { token: Some(_), .. }),
        (Usage::General(_), Container::OpenPgp(_) | Container::Ssh { token: Some(_), .. }) => false,
        (Usage::General(_), _) => true,
    };
    let (length, is_der) = (seal.signature.len(), seal.container.is_plain() && is_der_ecdsa(&seal.signature));
    let shape_fits = match key.id().algorithm {
        Algorithm::Ed25519 => length == 64,
        Algorithm::P256 => length == 64 || is_der,
        Algorithm::P384 => length == 96 || is_der,
        _ => 8 * length >= *limits::RSA_BITS.start(),
    };
    kind_fits && shape_fits && seal.algorithm.is_none_or(|algorithm| algorithm == key.id().algorithm)
}

pub fn is_der_ecdsa(bytes: &[u8]) -> bool {
    matches!(bytes, [0x30, size @ 60..=102, 0x02, ..] if usize::from(*size) + 2 == bytes.len())
}

pub(super) fn holds(key: &PublicKey, attempt: &Attempt) -> bool {
    let (seal, signature) = (attempt.seal, attempt.seal.signature.as_slice());
    match (&key.usage, &seal.container) {
        _ if !fits(key, seal) => false,
        (Usage::OpenPgp(part), Container::OpenPgp(packet)) => part.verifies(packet, &attempt.message),
        (Usage::SecurityKey(application), Container::Ssh { token: Some(token), .. }) => {
            let digests = [application.as_bytes(), &attempt.message].map(encoding::sha256);
            let message = [&digests[0][..], token, &digests[1]].concat();
            holds_plainly(&key.material, &message, signature, seal.scheme, |kind| kind.of(&message))
        }
        (Usage::General(own), container) => {
            let scheme = own.or(seal.scheme);
            let is_as_named = container.is_plain() || scheme == seal.scheme.or(*own);
            is_as_named
                && holds_plainly(&key.material, &attempt.message, signature, scheme, |kind| attempt.digest(kind))
        }
        _ => false,
    }
}

/// Ed25519 is strict: no small-order R and no oversized S.
fn holds_plainly(
    material: &Material,
    message: &[u8],
    signature: &[u8],
    scheme: Scheme,
    digest: impl Fn(HashKind) -> Box<[u8]>,
) -> bool {
    let hash =
        scheme.hash.unwrap_or(if matches!(material, Material::P384(_)) { HashKind::Sha384 } else { HashKind::Sha256 });
    match material {
        Material::Ed25519(key) if scheme.is_ed25519ph => {
            let hasher = <sha2::Sha512 as sha2::Digest>::new_with_prefix(message);
            signature.try_into().is_ok_and(|signature| key.verify_prehashed_strict(hasher, None, &signature).is_ok())
        }
        Material::Ed25519(key) => signature.try_into().is_ok_and(|signature| holds_strictly(key, message, &signature)),
        Material::P256(key) => {
            let parsed =
                p256::ecdsa::Signature::from_der(signature).or_else(|_| p256::ecdsa::Signature::from_slice(signature));
            parsed.is_ok_and(|parsed| key.verify_prehash(&digest(hash), &parsed).is_ok())
        }
        Material::P384(key) => {
            let parsed =
                p384::ecdsa::Signature::from_der(signature).or_else(|_| p384::ecdsa::Signature::from_slice(signature));
            parsed.is_ok_and(|parsed| key.verify_prehash(&digest(hash), &parsed).is_ok())
        }
        Material::Rsa(key) => holds_under_rsa(key, hash, scheme.padding, &digest(hash), signature),
        Material::Elsewhere => false,
    }
}

/// The verdict of `verify_strict`, without the tenth of its time that goes on decoding R to see whether its order is
/// small. `verify` passes only an R that is encoded canonically, so there are eight such to compare with. A key of
/// small order was refused when it was read.
fn holds_strictly(key: &VerifyingKey, message: &[u8], signature: &ed25519_dalek::Signature) -> bool {
    static SMALL_ORDER: LazyLock<[[u8; 32]; 8]> = LazyLock::new(|| EIGHT_TORSION.map(|point| point.compress().0));
    !SMALL_ORDER.contains(signature.r_bytes()) && ed25519_dalek::Verifier::verify(key, message, signature).is_ok()
}

fn holds_under_rsa(
    key: &RsaPublicKey,
    hash: HashKind,
    padding: Option<Padding>,
    digest: &[u8],
    signature: &[u8],
) -> bool {
    let (pkcs1, pss): (Pkcs1v15Sign, fn(usize) -> Pss) = match hash {
        HashKind::Sha256 => (Pkcs1v15Sign::new::<Sha256>(), Pss::new_with_salt::<Sha256>),
        HashKind::Sha384 => (Pkcs1v15Sign::new::<Sha384>(), Pss::new_with_salt::<Sha384>),
        HashKind::Sha512 => (Pkcs1v15Sign::new::<Sha512>(), Pss::new_with_salt::<Sha512>),
    };
    if padding != Some(Padding::Pss) {
        return key.verify(pkcs1, digest, signature).is_ok();
    }
    let longest_salt = (key.n().bits() - 1).div_ceil(8) - digest.len() - 2;
    [digest.len(), longest_salt].into_iter().any(|salt| key.verify(pss(salt), digest, signature).is_ok())
}
