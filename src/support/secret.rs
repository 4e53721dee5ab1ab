//! Keeps private keys out of messages, also when they turn up in the wrong place.

use super::encoding;
use super::message::{Message, message};

/// Whether a file's text could hold a private key, so that none of it may be shown.
pub fn may_be_in(text: &str) -> bool {
    is_labelled_in(text) || is_key_shaped(text)
}

/// Whether the text has the marks of a PEM, minisign or JWK private key.
pub fn is_labelled_in(text: &str) -> bool {
    text.contains("PRIVATE KEY") || text.contains("secret key") || (text.contains("\"kty\"") && text.contains("\"d\""))
}

/// Whether `text` as a whole spells a seed, a PKCS#8 key or a Go private key.
pub fn is_key_shaped(text: &str) -> bool {
    text.len() < 256 && encoding::decode_any(text).is_some_and(|(bytes, _)| matches!(bytes.len(), 32 | 48 | 64 | 83))
}

/// Whether a word that should name a file or a variable looks like a key itself.
pub fn is_given_for_a_name(word: &str) -> bool {
    // Many plain names decode as base64 too, but keys almost always mix cases, or are hex.
    let mixed = word.contains(char::is_lowercase) && word.contains(char::is_uppercase);
    let hex = word.bytes().all(|byte| byte.is_ascii_hexdigit());
    word.contains("PRIVATE KEY") || word.contains("\"d\"") || ((mixed || hex) && is_key_shaped(word))
}

/// The name of a file or variable for a message, unless a key was given in its place.
pub fn unless_a_key(name: &str) -> Message {
    if is_given_for_a_name(name) { "(not shown: it looks like a key)".into() } else { message!("`{}`", name) }
}
