//! Keys in ASN.1: SPKI, PKCS#1 and X.509.

use jiff::Timestamp;
use rsa::pkcs1;
use x509_cert::der::{Decode, Encode};
use x509_cert::spki::SubjectPublicKeyInfoRef;

use super::public_keys::ListedKey;
use super::{Algorithm, Padding, PublicKey, Scheme, Usage};
use crate::support::message::{Message, message};
use crate::support::time::Window;

/// What the key is instead, if it cannot be used.
type Read = std::result::Result<ListedKey, Message>;

/// `None` if the bytes are none of the three.
pub fn read(bytes: &[u8]) -> Option<Read> {
    spki(bytes).or_else(|| bare_rsa(bytes)).or_else(|| certificate(bytes))
}

fn bare_rsa(bytes: &[u8]) -> Option<Read> {
    let key = pkcs1::RsaPublicKey::from_der(bytes).ok()?;
    Some(PublicKey::rsa(key.modulus.as_bytes(), key.public_exponent.as_bytes()).map(ListedKey::of))
}

fn spki(bytes: &[u8]) -> Option<Read> {
    let info = SubjectPublicKeyInfoRef::from_der(bytes).ok()?;
    let key = info.subject_public_key.as_bytes()?;
    let curve = info.algorithm.parameters_oid().map(|curve| curve.to_string()).unwrap_or_default();
    let public = match (info.algorithm.oid.to_string().as_str(), curve.as_str()) {
        ("1.3.101.112", _) => PublicKey::ed25519(key.try_into().ok()?).map_err(Message::from),
        ("1.2.840.113549.1.1.1", _) => return bare_rsa(key),
        ("1.2.840.113549.1.1.10", _) => {
            let usage = Usage::General(Scheme { hash: None, padding: Some(Padding::Pss), ..Scheme::OPEN });
            bare_rsa(key)?.map(|listed| listed.public.used_as(usage))
        }
        ("1.2.840.10045.2.1", "1.2.840.10045.3.1.7") => PublicKey::ecdsa(Algorithm::P256, key),
        ("1.2.840.10045.2.1", "1.3.132.0.34") => PublicKey::ecdsa(Algorithm::P384, key),
        ("1.2.840.10045.2.1", "1.3.132.0.35") => Err("a P-521 key, which is supported only in OpenPGP".into()),
        ("1.2.840.10045.2.1", "1.3.132.0.10") => {
            Err("a secp256k1 key, which is supported only in OpenPGP and as a JWK".into())
        }
        ("1.2.840.10045.2.1", _) => Err("an ECDSA key on a curve that is not supported".into()),
        ("1.2.840.10040.4.1", _) => Err("a DSA key, which is not supported".into()),
        ("1.3.101.113", _) => Err("an Ed448 key, which is not supported".into()),
        (other, _) => Err(message!("a key of the algorithm {}, which is not supported", other)),
    };
    Some(public.map(ListedKey::of))
}

/// Its key and its validity. No chain is followed.
fn certificate(bytes: &[u8]) -> Option<Read> {
    let certificate = x509_cert::Certificate::from_der(bytes).ok()?.tbs_certificate;
    let moment =
        |time: x509_cert::time::Time| Timestamp::from_second(time.to_unix_duration().as_secs().try_into().ok()?).ok();
    let window = Window::new(moment(certificate.validity.not_before), moment(certificate.validity.not_after));
    Some(spki(&certificate.subject_public_key_info.to_der().ok()?)?.map(|key| ListedKey { window, ..key }))
}
