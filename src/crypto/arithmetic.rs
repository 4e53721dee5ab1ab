//! The verifiers. ring has assembly, and does all that it can; RustCrypto does the rest.

use p256::ecdsa::signature::hazmat::PrehashVerifier;
use ring::signature::{self as ring_signature, RsaPublicKeyComponents, UnparsedPublicKey};
use rsa::Pss;
use rsa::sha2::{Sha256, Sha384, Sha512};
use rsa::traits::PublicKeyParts;

use super::key::{Material, RsaKey};
use super::{Padding, PublicKey, Scheme};
use crate::support::digest::HashKind;

/// The salts that a PSS signature may have.
#[derive(Clone, Copy, PartialEq)]
pub enum Salt {
    AsLongAsTheHash,
    /// OpenSSL's default.
    OrTheLongest,
}

/// Ed25519 is strict: no small-order R and no oversized S. ECDSA is tried both as DER and as `r` and `s`.
pub fn holds(material: &Material, message: &[u8], signature: &[u8], scheme: Scheme, salt: Salt) -> bool {
    match material {
        Material::Ed25519(key) if scheme.is_ed25519ph => {
            let hasher = <sha2::Sha512 as sha2::Digest>::new_with_prefix(message);
            signature.try_into().is_ok_and(|signature| key.verify_prehashed_strict(hasher, None, &signature).is_ok())
        }
        Material::Ed25519(key) => {
            signature.try_into().is_ok_and(|signature| key.verify_strict(message, &signature).is_ok())
        }
        Material::P256(key) => holds_under_p256(key, scheme.hash.unwrap_or(HashKind::Sha256), message, signature),
        Material::P384(key) => holds_under_p384(key, scheme.hash.unwrap_or(HashKind::Sha384), message, signature),
        Material::Secp256k1(key) => holds_under_secp256k1(key, message, signature),
        Material::Rsa(key) => {
            let (hash, padding) = (scheme.hash.unwrap_or(HashKind::Sha256), scheme.padding.unwrap_or(Padding::Pkcs1));
            holds_under_rsa(key, hash, padding, message, signature)
                || (padding == Padding::Pss
                    && salt == Salt::OrTheLongest
                    && holds_with_longest_salt(key, hash, message, signature))
        }
        Material::Elsewhere => false,
    }
}

fn holds_under_p256(key: &p256::ecdsa::VerifyingKey, hash: HashKind, message: &[u8], signature: &[u8]) -> bool {
    use p256::ecdsa::Signature;
    let mut readings = [Signature::from_der(signature), Signature::from_slice(signature)].into_iter().flatten();
    let algorithm = match hash {
        HashKind::Sha256 => &ring_signature::ECDSA_P256_SHA256_ASN1,
        HashKind::Sha384 => &ring_signature::ECDSA_P256_SHA384_ASN1,
        HashKind::Sha512 => return readings.any(|reading| key.verify_prehash(&hash.of(message), &reading).is_ok()),
    };
    let verifier = UnparsedPublicKey::new(algorithm, key.to_encoded_point(false));
    readings.any(|reading| verifier.verify(message, reading.to_der().as_bytes()).is_ok())
}

fn holds_under_p384(key: &p384::ecdsa::VerifyingKey, hash: HashKind, message: &[u8], signature: &[u8]) -> bool {
    use p384::ecdsa::Signature;
    let mut readings = [Signature::from_der(signature), Signature::from_slice(signature)].into_iter().flatten();
    let algorithm = match hash {
        HashKind::Sha256 => &ring_signature::ECDSA_P384_SHA256_ASN1,
        HashKind::Sha384 => &ring_signature::ECDSA_P384_SHA384_ASN1,
        HashKind::Sha512 => return readings.any(|reading| key.verify_prehash(&hash.of(message), &reading).is_ok()),
    };
    let verifier = UnparsedPublicKey::new(algorithm, key.to_encoded_point(false));
    readings.any(|reading| verifier.verify(message, reading.to_der().as_bytes()).is_ok())
}

/// The crate takes only the lower of a signature's two equivalent forms, and JOSE allows either.
fn holds_under_secp256k1(key: &k256::ecdsa::VerifyingKey, message: &[u8], signature: &[u8]) -> bool {
    let Ok(signature) = k256::ecdsa::Signature::from_slice(signature) else { return false };
    key.verify_prehash(&HashKind::Sha256.of(message), &signature.normalize_s().unwrap_or(signature)).is_ok()
}

fn holds_under_rsa(key: &RsaKey, hash: HashKind, padding: Padding, message: &[u8], signature: &[u8]) -> bool {
    let parameters = match (padding, hash) {
        (Padding::Pkcs1, HashKind::Sha256) => &ring_signature::RSA_PKCS1_2048_8192_SHA256,
        (Padding::Pkcs1, HashKind::Sha384) => &ring_signature::RSA_PKCS1_2048_8192_SHA384,
        (Padding::Pkcs1, HashKind::Sha512) => &ring_signature::RSA_PKCS1_2048_8192_SHA512,
        (Padding::Pss, HashKind::Sha256) => &ring_signature::RSA_PSS_2048_8192_SHA256,
        (Padding::Pss, HashKind::Sha384) => &ring_signature::RSA_PSS_2048_8192_SHA384,
        (Padding::Pss, HashKind::Sha512) => &ring_signature::RSA_PSS_2048_8192_SHA512,
    };
    RsaPublicKeyComponents { n: &key.modulus, e: &key.exponent }.verify(parameters, message, signature).is_ok()
}

fn holds_with_longest_salt(key: &RsaKey, hash: HashKind, message: &[u8], signature: &[u8]) -> bool {
    let salt = (key.parsed.n().bits() - 1).div_ceil(8) - hash.length() - 2;
    let padding = match hash {
        HashKind::Sha256 => Pss::new_with_salt::<Sha256>(salt),
        HashKind::Sha384 => Pss::new_with_salt::<Sha384>(salt),
        HashKind::Sha512 => Pss::new_with_salt::<Sha512>(salt),
    };
    // The crate would take the signature plus the modulus too, which OpenSSL refuses.
    let is_reduced = signature.len() == key.modulus.len() && signature < key.modulus.as_slice();
    is_reduced && key.parsed.verify(padding, &hash.of(message), signature).is_ok()
}

/// An ECDSA signature as `r` and `s` side by side. Any other stays as it is.
pub fn as_fixed_width(key: &PublicKey, signature: Vec<u8>) -> Vec<u8> {
    match key.material {
        Material::P256(_) => p256::ecdsa::Signature::from_der(&signature).map_or(signature, |read| read.to_vec()),
        Material::P384(_) => p384::ecdsa::Signature::from_der(&signature).map_or(signature, |read| read.to_vec()),
        Material::Secp256k1(_) => k256::ecdsa::Signature::from_der(&signature).map_or(signature, |read| read.to_vec()),
        _ => signature,
    }
}

/// An ECDSA signature in DER. Any other stays as it is.
pub fn as_der(key: &PublicKey, signature: Vec<u8>) -> Vec<u8> {
    let der = match key.material {
        Material::P256(_) => p256::ecdsa::Signature::from_slice(&signature).map(|read| read.to_der().to_bytes()),
        Material::P384(_) => p384::ecdsa::Signature::from_slice(&signature).map(|read| read.to_der().to_bytes()),
        _ => return signature,
    };
    der.map_or(signature, Vec::from)
}
