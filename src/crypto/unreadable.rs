//! Naming what stands in a signature's place, when it is none that can be read.

use super::openpgp;
use super::signature::is_bare_signature;
use crate::finding::{Code, Fault};
use crate::support::encoding;
use crate::support::message::{Message, message};

/// Whether text only marks where a signature is to go: it is empty, one repeated character, or a few words.
pub fn is_placeholder(text: &str) -> bool {
    const LONGEST: usize = 200;
    let text = text.trim().trim_end_matches('=');
    let has = |word: &str, class: fn(&u8) -> bool| word.as_bytes().iter().filter(|byte| class(byte)).count() >= 3;
    let looks_random = |word: &str| {
        let classes = [u8::is_ascii_digit, u8::is_ascii_lowercase, u8::is_ascii_uppercase];
        word.len() >= 16 && classes.into_iter().filter(|class| has(word, *class)).count() >= 2
    };
    let lower = text.to_lowercase();
    let says_so = ["todo", "placeholder", "replace", "unsigned", "pending"].iter().any(|word| lower.contains(word));
    let is_words = text.len() <= LONGEST
        && !text.contains(char::is_control)
        && !text
            .split(|character: char| !character.is_ascii_alphanumeric() && !"+/".contains(character))
            .any(looks_random)
        && (says_so || !text.contains(|character: char| character.is_ascii_digit() || character == '='));
    is_words || text.chars().all(|character| text.starts_with(character))
}

pub fn malformed(looks_like: impl Into<Message>) -> Fault {
    let help = "restore it if it is damaged; one of another scheme needs that scheme's own tool, and no rule here";
    Fault::new(Code::MalformedSignature, message!("this signature cannot be read: {}", looks_like.into()), help)
}

/// For what is recognised, and may well be sound.
pub fn unsupported(kind: impl Into<Message>) -> Fault {
    let message = message!("this is {}, which sigpolicy does not verify", kind.into());
    Fault::new(Code::MalformedSignature, message, "check it with the tool that made it, and leave it out of the rule")
}

/// The kind of a signature in text that is known and not supported.
pub fn foreign_kind(text: &str) -> Option<&'static str> {
    let has = |word: &str| text.contains(word);
    Some(match () {
        _ if has("dev.sigstore.bundle") || has("\"rekorBundle\"") || has("\"verificationMaterial\"") => {
            "a Sigstore bundle"
        }
        _ if has("\"proofValue\"") || has("DataIntegrityProof") => "a Data Integrity proof",
        _ if text.lines().any(|line| line.starts_with("\u{2014} ")) => "a signed note",
        _ if has("-----BEGIN PKCS7") || has("-----BEGIN CMS") => "a CMS signature",
        _ => return None,
    })
}

pub fn of_text(text: &str) -> Fault {
    match text {
        _ if let Some(kind) = foreign_kind(text) => unsupported(kind),
        _ if text.contains("PRIVATE KEY") => malformed("it looks like a private key, which should now count as leaked"),
        _ if text.contains("-----BEGIN") => malformed("it is a PEM block of another kind"),
        _ => malformed("it is neither whole hex nor whole base64"),
    }
}

/// For bytes that have the length of a plain signature. A key decides, since random bytes can look like anything.
pub fn lookalike(bytes: &[u8]) -> Option<Fault> {
    let is_usual_length = bytes.len() <= 104 || bytes.len().is_multiple_of(128);
    if is_usual_length && foreign_binary_kind(bytes).is_none() { None } else { recognised(bytes) }
}

/// As `foreign_kind`, for bytes that are no text.
pub fn foreign_binary_kind(bytes: &[u8]) -> Option<&'static str> {
    let head = &bytes[..bytes.len().min(1024)];
    match () {
        _ if is_cms(bytes) => Some("a CMS signature"),
        _ if head.starts_with(b"ostree.gpgsigs\0") || head.starts_with(b"ostree.sign.") && head.contains(&0) => {
            Some("a signature of Flatpak or OSTree")
        }
        _ => None,
    }
}

fn is_cms(bytes: &[u8]) -> bool {
    const SIGNED_DATA: &[u8] = b"\x06\x09\x2A\x86\x48\x86\xF7\x0D\x01\x07\x02";
    bytes.starts_with(&[0x30]) && bytes.windows(SIGNED_DATA.len()).take(6).any(|part| part == SIGNED_DATA)
}

pub fn of_binary(bytes: &[u8]) -> Fault {
    recognised(bytes).unwrap_or_else(|| {
        malformed(message!("it has {} bytes, which fits no Ed25519, ECDSA or RSA signature", bytes.len()))
    })
}

fn recognised(bytes: &[u8]) -> Option<Fault> {
    let (length, inner) = (bytes.len(), std::str::from_utf8(bytes).ok());
    Some(match bytes {
        [] => malformed("it is empty"),
        _ if let Some(kind) = foreign_binary_kind(bytes) => unsupported(kind),
        [0x30, 0x81, size, 0x02, ..] if usize::from(*size) + 3 == length => {
            unsupported("a DER ECDSA signature on P-521")
        }
        [0x30, size, 0x02, ..] if usize::from(*size) + 2 == length => {
            unsupported("a DSA signature, or a DER ECDSA one on another curve")
        }
        _ if inner.and_then(encoding::decode_any).is_some_and(|(inner, _)| is_bare_signature(&inner)) => {
            malformed("it is encoded twice, as base64 over base64 or hex")
        }
        _ if length == 128 => unsupported("what looks like an RSA signature of 1024 bits"),
        _ if openpgp::may_be_a_message(bytes) => openpgp::message_fault(),
        [0x98 | 0x99 | 0xC6, ..] if openpgp::is_export(bytes) => malformed("it is a PGP key"),
        [0x88 | 0x89 | 0xC2, ..] if length > 90 => malformed("it looks like a binary PGP signature, but is damaged"),
        [.., b'\n'] if matches!(length, 65 | 66 | 257 | 258 | 385 | 386 | 513 | 514) => {
            malformed(message!("it has {} bytes, as if a line end had been added to a raw signature", length))
        }
        _ => return None,
    })
}
