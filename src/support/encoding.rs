//! Hex, base64 and digest tags.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD, URL_SAFE, URL_SAFE_NO_PAD};
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

/// A way to write bytes as text.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Spelling {
    Hex,
    Base64,
    Base64Unpadded,
    Base64Url,
    Base64UrlUnpadded,
}

impl Spelling {
    pub const BASE64_KINDS: [Spelling; 4] =
        [Spelling::Base64, Spelling::Base64Url, Spelling::Base64Unpadded, Spelling::Base64UrlUnpadded];

    pub fn encode(self, bytes: impl AsRef<[u8]>) -> String {
        match self {
            Spelling::Hex => hex::encode(bytes),
            Spelling::Base64 => STANDARD.encode(bytes),
            Spelling::Base64Unpadded => STANDARD_NO_PAD.encode(bytes),
            Spelling::Base64Url => URL_SAFE.encode(bytes),
            Spelling::Base64UrlUnpadded => URL_SAFE_NO_PAD.encode(bytes),
        }
    }

    /// Reads exactly this spelling.
    pub fn decode(self, text: &str) -> Option<Vec<u8>> {
        match self {
            Spelling::Hex => hex::decode(text).ok(),
            Spelling::Base64 => STANDARD.decode(text).ok(),
            Spelling::Base64Unpadded => STANDARD_NO_PAD.decode(text).ok(),
            Spelling::Base64Url => URL_SAFE.decode(text).ok(),
            Spelling::Base64UrlUnpadded => URL_SAFE_NO_PAD.decode(text).ok(),
        }
    }

    pub fn decode_array<const N: usize>(self, text: &str) -> Option<[u8; N]> {
        self.decode(text)?.try_into().ok()
    }
}

/// Reads any spelling, wrapped or not. Hex goes first, since hex digits are valid base64 too.
pub fn decode_any(text: &str) -> Option<(Vec<u8>, Spelling)> {
    let mut joined = Zeroizing::new(String::with_capacity(text.len()));
    joined.extend(text.split_whitespace());
    std::iter::once(Spelling::Hex)
        .chain(Spelling::BASE64_KINDS)
        .find_map(|spelling| Some((spelling.decode(&joined)?, spelling)))
}

/// Reads base64 in either alphabet, padded or not.
pub fn decode_base64(text: &str) -> Option<Vec<u8>> {
    Spelling::BASE64_KINDS.into_iter().find_map(|spelling| spelling.decode(text))
}

pub type Sha256Digest = [u8; 32];

pub fn sha256(bytes: &[u8]) -> Sha256Digest {
    Sha256::digest(bytes).into()
}

/// `sha256:` and 64 hex digits.
pub fn tag(digest: &Sha256Digest) -> String {
    format!("sha256:{}", hex::encode(digest))
}

pub fn parse_tag(text: &str) -> Option<Sha256Digest> {
    Spelling::Hex.decode_array(text.strip_prefix("sha256:")?)
}

/// Appends `field` behind its length as a big-endian u64.
pub fn push_field(out: &mut Vec<u8>, field: impl AsRef<[u8]>) {
    out.extend((field.as_ref().len() as u64).to_be_bytes());
    out.extend(field.as_ref());
}

/// Hex or base64 in lines of `width` characters, with no newline after the last.
pub fn wrapped(encoded: &str, width: usize) -> String {
    let lines: Vec<_> = encoded.as_bytes().chunks(width.max(1)).map(String::from_utf8_lossy).collect();
    lines.join("\n")
}
