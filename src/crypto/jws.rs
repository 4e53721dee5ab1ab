//! A compact JWS. Its header selects among trusted keys, and never supplies one.

use super::signature::{Container, Selector, Signature};
use super::{Algorithm, Padding, Scheme, malformed, unsupported, verify};
use crate::finding::{Code, Fault};
use crate::json;
use crate::support::digest::HashKind;
use crate::support::encoding::Spelling;
use crate::support::message::message;
use crate::support::text::quoted;

pub const SPELLING: Spelling = Spelling::Base64UrlUnpadded;

/// The algorithm and scheme that a JOSE `alg` names.
pub fn algorithm_named(alg: &str) -> Option<(Algorithm, Scheme)> {
    let hash = HashKind::ALL.into_iter().find(|hash| alg.get(2..) == Some(&hash.bits().to_string()));
    let (algorithm, padding) = match alg {
        "EdDSA" | "Ed25519" => return Some((Algorithm::Ed25519, Scheme::OPEN)),
        "ES256K" => return Some((Algorithm::Secp256k1, Scheme { hash: Some(HashKind::Sha256), ..Scheme::OPEN })),
        "ES256" => (Algorithm::P256, None),
        "ES384" => (Algorithm::P384, None),
        _ if alg.starts_with("RS") => (Algorithm::Rsa, Some(Padding::Pkcs1)),
        _ if alg.starts_with("PS") => (Algorithm::Rsa, Some(Padding::Pss)),
        _ => return None,
    };
    Some((algorithm, Scheme { hash: Some(hash?), padding, ..Scheme::OPEN }))
}

/// As `algorithm_named`, for the `alg` of an encoded header.
pub fn algorithm_in(header: &str) -> Option<(Algorithm, Scheme)> {
    let text = String::from_utf8(SPELLING.decode(header)?).ok()?;
    algorithm_named(json::parse(&text).ok()?.get_str("alg")?)
}

/// An encoded header with the `alg` that fits a key and a scheme. A curve has only one.
pub fn header_for(algorithm: Algorithm, scheme: Scheme) -> String {
    let bits = scheme.hash.unwrap_or(HashKind::Sha256).bits();
    let alg = match (algorithm, scheme.padding) {
        (Algorithm::Rsa, Some(Padding::Pss)) => format!("PS{bits}"),
        (Algorithm::Rsa, _) => format!("RS{bits}"),
        (Algorithm::P256, _) => "ES256".to_owned(),
        (Algorithm::P384, _) => "ES384".to_owned(),
        (Algorithm::Secp256k1, _) => "ES256K".to_owned(),
        _ => "EdDSA".to_owned(),
    };
    SPELLING.encode(format!(r#"{{"alg":"{alg}"}}"#))
}

/// RFC 7519, section 5.1, and RFC 8725, section 3.11.
fn names_a_token(typ: &str) -> bool {
    let typ = typ.to_ascii_lowercase();
    typ.rsplit(['/', '+']).next() == Some("jwt")
}

pub fn segments(text: &str) -> Option<[&str; 3]> {
    text.splitn(4, '.').collect::<Vec<_>>().try_into().ok()
}

/// Where a JWS has its payload.
#[derive(Clone, Copy, PartialEq)]
pub enum Payload {
    /// The signature is tried on the whole signing input.
    Attached,
    /// The signature is tried on the payload alone.
    Detached,
}

pub fn read_signature(header: &str, encoded: &str, payload: Payload) -> Result<Signature, Fault> {
    let is_detached = payload == Payload::Detached;
    let text = SPELLING.decode(header).and_then(|bytes| String::from_utf8(bytes).ok()).unwrap_or_default();
    let fields =
        json::parse(&text).map_err(|_| malformed("it looks like a JWS, but its header is not base64url of JSON"))?;
    if fields.get("crit").is_some() || fields.get("b64").is_some() {
        return Err(unsupported("a JWS with `crit` or `b64` in its header"));
    }
    let alg = fields.get_str("alg").ok_or_else(|| malformed("it looks like a JWS, but its header has no `alg`"))?;
    let (algorithm, scheme) = algorithm_named(alg).ok_or_else(|| match alg {
        _ if alg.eq_ignore_ascii_case("none") || alg.starts_with("HS") => {
            malformed(message!("it is a JWS with the `alg` {}, which no public key verifies", quoted(alg)))
        }
        _ => unsupported(message!("a JWS with the `alg` {}", quoted(alg))),
    })?;
    if is_detached && fields.get_str("typ").is_some_and(names_a_token) {
        let message = "this JWS has the `typ` of a JWT, so it is a token, and no signature of a file";
        return Err(Fault::new(Code::MalformedSignature, message, "sign again, with no `typ` in the header"));
    }
    let bytes = SPELLING.decode(encoded).filter(|bytes| !bytes.is_empty());
    let bytes = bytes.ok_or_else(|| malformed("it looks like a JWS, but its signature is not base64url"))?;
    let is_ecdsa = matches!(algorithm, Algorithm::P256 | Algorithm::P384 | Algorithm::Secp256k1);
    if is_ecdsa && ![64, 96].contains(&bytes.len()) && verify::is_der_ecdsa(&bytes) {
        let message = "this JWS has its ECDSA signature in DER, where `r` and `s` belong side by side";
        return Err(Fault::new(Code::MalformedSignature, message, "sign again"));
    }
    Ok(Signature {
        bytes,
        signer: fields.get_str("kid").map_or(Selector::Any, |kid| Selector::Hint(kid.to_owned())),
        container: Container::Jws { header: header.to_owned(), is_detached },
        algorithm: Some(algorithm),
        scheme,
    })
}
