//! The signature files of minisign, Tauri and signify. Their comments are bytes, and need not be text.

use bstr::ByteSlice;

use super::signature::{Container, ED25519_LENGTH, Selector, Signature};
use super::{malformed, unsupported};
use crate::finding::Fault;
use crate::support::encoding::Spelling;

pub const FIRST_LINE: &str = "untrusted comment:";
const TRUSTED_COMMENT: &[u8] = b"trusted comment: ";
const ENCODED_SIGNATURE_LENGTH: usize = 88;

pub fn parse(bytes: &[u8]) -> Result<Signature, Fault> {
    let lines: Vec<&[u8]> = bytes.lines().filter(|line| !line.trim_ascii().is_empty()).skip(1).collect();
    let signature = four_lines(&lines).or_else(|| two_lines(&lines));
    signature.ok_or_else(|| match lines.get(..1).and_then(two_lines) {
        Some(_) if !lines.iter().any(|line| line.starts_with(TRUSTED_COMMENT)) => {
            unsupported("a signify signature with its message embedded")
        }
        _ => malformed("it looks like minisign's or signify's, but its lines are not whole"),
    })
}

/// `bytes` were in base64.
pub fn parse_tauri(bytes: &[u8]) -> Result<Signature, Fault> {
    let mut signature = parse(bytes)?;
    let Container::Minisign { is_tauri, .. } = &mut signature.container else {
        return Err(malformed("it is a signify signature wrapped in base64"));
    };
    *is_tauri = true;
    Ok(signature)
}

fn two_lines(lines: &[&[u8]]) -> Option<Signature> {
    let bytes = decode(lines, usize::MAX)?;
    let (key_id, signature) = bytes.strip_prefix(b"Ed")?.split_first_chunk::<8>()?;
    let container = Container::Signify { key_id: *key_id };
    (signature.len() == ED25519_LENGTH)
        .then(|| Signature { container, ..Signature::plain(signature.to_vec(), Selector::Any) })
}

fn four_lines(lines: &[&[u8]]) -> Option<Signature> {
    // The comment is signed as it stands, while the base64 around it may have been wrapped.
    let comment_line = lines.iter().position(|line| line.starts_with(TRUSTED_COMMENT))?;
    let first = decode(&lines[..comment_line], usize::MAX)?;
    let (algorithm, rest) =
        first.split_first_chunk::<2>().filter(|(algorithm, _)| matches!(*algorithm, b"ED" | b"Ed"))?;
    let (key_id, signature) = rest.split_first_chunk::<8>()?;
    let comment = &lines[comment_line][TRUSTED_COMMENT.len()..];
    let container = Container::Minisign {
        prehashed: algorithm == b"ED",
        key_id: *key_id,
        is_tauri: false,
        // minisign ends it at a carriage return, and reads nothing after its signature.
        trusted_comment: comment[..comment.find_byte(b'\r').unwrap_or(comment.len())].to_vec(),
        comment_signature: decode(&lines[comment_line + 1..], ENCODED_SIGNATURE_LENGTH)
            .filter(|bytes| bytes.len() == ED25519_LENGTH)?,
    };
    (signature.len() == ED25519_LENGTH)
        .then(|| Signature { container, ..Signature::plain(signature.to_vec(), Selector::Any) })
}

/// Joins lines until they have `enough` characters.
fn decode(lines: &[&[u8]], enough: usize) -> Option<Vec<u8>> {
    let mut joined = String::new();
    for line in lines {
        if joined.len() < enough {
            joined.push_str(line.trim_ascii().to_str().ok()?);
        }
    }
    Spelling::Base64.decode(&joined)
}

/// The two lines that all three begin with.
pub fn head(first: &[u8]) -> String {
    format!("{FIRST_LINE} signature from sigpolicy\n{}\n", Spelling::Base64.encode(first))
}

pub fn write(first: &[u8], trusted_comment: &[u8], comment_signature: &[u8]) -> Vec<u8> {
    let tail = format!("\n{}\n", Spelling::Base64.encode(comment_signature));
    [head(first).as_bytes(), TRUSTED_COMMENT, trusted_comment, tail.as_bytes()].concat()
}

pub fn id_as_shown(key_id: &[u8; 8]) -> String {
    format!("{:016X}", u64::from_le_bytes(*key_id))
}
