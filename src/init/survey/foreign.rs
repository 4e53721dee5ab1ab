//! Signatures of kinds that are recognised, and that no rule can check.

use std::io::Read;

use bstr::ByteSlice;

use crate::crypto;
use crate::init::names;
use crate::json::Node;
use crate::support::compression::Compression;
use crate::support::{encoding, text};

pub struct Foreign {
    /// Completes "this is ...".
    pub kind: &'static str,
    /// Whether no signer of another scheme writes this, so that a search could find nothing.
    pub is_certain: bool,
}

pub fn in_file(path: &str, bytes: &[u8], document: Option<&Node>) -> Option<Foreign> {
    let certain = |kind: &'static str| Some(Foreign { kind, is_certain: true });
    if let Some(root) = document {
        let has = |name: &str| root.get(name).is_some();
        return match () {
            _ if has("verificationMaterial") || has("rekorBundle") => certain("a Sigstore bundle"),
            _ if has("hashes") && has("signature") && has("certificate") => certain("the signature of a Nextcloud app"),
            // A schema or a manual only speaks of them.
            _ if has("proof") => Some(Foreign { kind: crypto::foreign_kind(bytes.to_str().ok()?)?, is_certain: false }),
            _ => None,
        };
    }
    if has_authenticode_block(path, bytes) {
        return certain("a script with an Authenticode signature");
    }
    if !names::is_source(path) && (is_signed_note(bytes) || bytes.starts_with(b"-----BEGIN ")) {
        return certain(crypto::foreign_kind(bytes.to_str().ok()?)?);
    }
    certain(crypto::foreign_binary_kind(bytes)?)
}

/// Whether `in_package` looks into a file of this name.
pub fn may_be_signed_inside(path: &str) -> bool {
    names::has_extension(path, "jar aar apk xpi exe dll") || names::name_of(path) == "APKINDEX.tar.gz"
}

pub fn in_package(bytes: &[u8]) -> Option<Foreign> {
    let kind = match bytes {
        [b'P', b'K', ..] if has_jar_signature(bytes) => "an archive that is signed as a jar",
        [b'P', b'K', ..] if bytes.rfind("APK Sig Block 42").is_some() => "a signed Android package",
        [0x1F, 0x8B, ..] if begins_with_alpine_signature(bytes) => "a signed Alpine package or index",
        [b'M', b'Z', ..] if has_certificate_table(bytes) == Some(true) => "a program with an Authenticode signature",
        _ => return None,
    };
    Some(Foreign { kind, is_certain: true })
}

fn has_authenticode_block(path: &str, bytes: &[u8]) -> bool {
    let is_a_mark = |line: &str| {
        line.trim_start_matches(['#', '<', '!', '-', '\'', '/', ' ']).starts_with("SIG # Begin signature block")
    };
    names::has_extension(path, "ps1 psm1 psd1 ps1xml psc1 cdxml") && text::decode(bytes).text.lines().any(is_a_mark)
}

/// Whether its last line is a dash, a name and a signature.
fn is_signed_note(bytes: &[u8]) -> bool {
    let last_line = bytes.trim_ascii_end().rsplit_str("\n").next().unwrap_or_default();
    let signed = last_line.strip_prefix("\u{2014} ".as_bytes()).and_then(|rest| rest.to_str().ok()?.split_once(' '));
    signed.and_then(|(_, signature)| encoding::decode_base64(signature)).is_some_and(|signature| signature.len() > 64)
}

/// A zip file has its entries' names as they are.
fn has_jar_signature(bytes: &[u8]) -> bool {
    let is_a_signature = |start: usize| {
        let name =
            bytes[start..].iter().take(64).take_while(|byte| byte.is_ascii_alphanumeric() || b"-_/".contains(byte));
        let extension = &bytes[start + name.count()..];
        [".RSA", ".DSA", ".EC", ".rsa"].iter().any(|end| extension.starts_with(end.as_bytes()))
    };
    bytes.find_iter("META-INF/").any(is_a_signature)
}

/// An extended tar header may come before the signature's own.
fn begins_with_alpine_signature(bytes: &[u8]) -> bool {
    const BLOCK: usize = 512;
    let mut head = Vec::new();
    let read = Compression::Gzip.reader(bytes).and_then(|reader| reader.take(3 * BLOCK as u64).read_to_end(&mut head));
    read.is_ok() && head.chunks(BLOCK).any(|block| block.starts_with(b".SIGN."))
}

/// The fifth entry of a PE file's data directory.
fn has_certificate_table(bytes: &[u8]) -> Option<bool> {
    let number_at = |offset: usize| Some(u32::from_le_bytes(*bytes.get(offset..)?.first_chunk()?) as usize);
    let optional_header = number_at(0x3C)?.checked_add(24)?;
    let is_64_bit = number_at(optional_header)? & 0xFFFF == 0x20B;
    let directory = optional_header + if is_64_bit { 112 } else { 96 };
    Some(bytes[optional_header - 24..].starts_with(b"PE\0\0") && number_at(directory + 4 * 8 + 4)? > 0)
}
