//! A signature counts only as what its signer made. Ed25519 signs bytes and no purpose, so the 64 bytes of one kind of
//! signature can be respelled as a plain signature over that kind's preimage.

use crate::crypto::signature::{Container, Signature};
use crate::finding::{Code, Fault};
use crate::formats;
use crate::json;
use crate::support::encoding::Spelling;
use crate::support::message::{Message, message};
use crate::trust::TrustedKey;

/// Those that are no format's. The formats declare their own.
const OTHER_PREIMAGES: [(&[u8], &str); 2] = [(b"\x11\x00\x01", "a key rotation"), (b"SSHSIG", "an SSH signature")];
/// The length of both an Ed25519 signature and a BLAKE2b digest.
const BLOCK: usize = 64;

/// The kind of signature whose preimage these bytes begin like.
pub fn foreign_preimage(content: &[u8]) -> Option<&'static str> {
    let mut preimages = formats::ALL.iter().filter_map(|kind| kind.preimage).chain(OTHER_PREIMAGES);
    let named = preimages.find(|(start, _)| content.starts_with(start)).map(|(_, name)| name);
    named.or(is_jws_signing_input(content).then_some("a JWS"))
}

/// A JOSE header and a payload, with no third segment.
fn is_jws_signing_input(content: &[u8]) -> bool {
    let is_base64url = |byte: &u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_');
    let (header, rest) = content.split_at(content.iter().take_while(|byte| is_base64url(byte)).count());
    let names_an_algorithm = || {
        let decoded = String::from_utf8(Spelling::Base64UrlUnpadded.decode(std::str::from_utf8(header).ok()?)?).ok()?;
        json::parse(&decoded).ok()?.get("alg").map(drop)
    };
    rest.strip_prefix(b".").is_some_and(|payload| payload.iter().all(is_base64url)) && names_an_algorithm().is_some()
}

/// What else that minisign signs these bytes could be.
pub fn minisign_preimage(content: &[u8], container: &Container) -> Option<&'static str> {
    let (first, rest) = content.split_at_checked(BLOCK)?;
    // A signature's S is below 2^253, and minisign's comment is one line.
    let is_signature_and_comment =
        first[BLOCK - 1] <= 0x10 && std::str::from_utf8(first).is_err() && !rest.contains(&b'\n');
    match container {
        _ if !container.signs_content_itself() => None,
        _ if rest.is_empty() => Some("the BLAKE2b digest of another file"),
        // A minisign file brings a second signature, which cannot be respelled.
        Container::Minisign { .. } => None,
        _ => is_signature_and_comment.then_some("another file's signature and trusted comment"),
    }
}

fn refused(message: Message, help: impl Into<Message>) -> Result<(), Fault> {
    Err(Fault::new(Code::BadSignature, message, help))
}

pub fn require_no_preimage(signature: &Signature, content: &[u8]) -> Result<(), Fault> {
    match signature.container.signs_content_itself().then(|| foreign_preimage(content)).flatten() {
        Some(kind) => refused(
            message!("the file begins like the preimage of {}, so its signature may have been made for one", kind),
            "find out where the file came from; if it is sound, list it in a signed manifest",
        ),
        None => Ok(()),
    }
}

/// What rules out a signature that `key` verifies.
pub fn require_meant_by(key: &TrustedKey, signature: &Signature, content: &[u8]) -> Result<(), Fault> {
    match key.terms.is_for_minisign.then(|| minisign_preimage(content, &signature.container)).flatten() {
        Some(other) => refused(
            message!(
                "{} is spelled as a minisign key, and these bytes may be {}, which minisign signs too",
                key,
                Message::from(other)
            ),
            "if the file is sound, list it in a signed manifest, or sign it again with a signature that prehashes",
        ),
        None => Ok(()),
    }
}
