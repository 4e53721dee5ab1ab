//! Public keys in every spelling that people save, recognised by content.

use std::collections::HashMap;

use bstr::ByteSlice;
use ed25519_dalek::VerifyingKey;
use ed25519_dalek::pkcs8::DecodePublicKey;

use super::{PublicKey, Tool, allowed_signers};
use crate::json::{self, Node};
use crate::support::encoding;
use crate::support::message::{Message, message};
use crate::support::text::{self, quoted};
use crate::support::time::{self, Edge, Window};

/// A key with what its own file says about it.
#[derive(Debug, Clone)]
pub struct ListedKey {
    pub public: PublicKey,
    pub kid: Option<String>,
    pub revoked: bool,
    pub window: Window,
    pub namespaces: Option<String>,
    pub tool: Tool,
}

/// What is wrong, completing a sentence about the key's source. It never quotes key material.
pub type Problem = Message;
pub(super) type Result<T> = std::result::Result<T, Problem>;

const PRIVATE: &str = "holds a private key, where a public key belongs";
const OTHER_ALGORITHM: &str = "holds a key of another algorithm, not Ed25519";
const UNKNOWN: &str = "holds no Ed25519 public key in a known spelling";

pub fn is_private(problem: &Problem) -> bool {
    *problem == PRIVATE.into()
}

pub fn parse(bytes: &[u8]) -> Result<Vec<ListedKey>> {
    // minisign and ssh-keygen take any bytes in a comment.
    let has_free_comments = || bytes.starts_with(b"untrusted comment:") || bytes.contains_str("ssh-ed25519 AAAA");
    let text = text::decode_all(bytes).or_else(|| has_free_comments().then(|| String::from_utf8_lossy(bytes)));
    let text = text.filter(|text| !text.contains('\0'));
    let keys = match text.as_deref().map(str::trim) {
        None => vec![binary(bytes)?],
        Some("") => return Err("is empty".into()),
        Some(text) if text.starts_with(['{', '[']) => of_json(text)?,
        Some(text) if text.starts_with("untrusted comment:") => of_lines(text)?,
        Some(text) if text.contains("PRIVATE KEY-----") => return Err(PRIVATE.into()),
        Some(text) if content_lines(text).any(allowed_signers::has_key) => {
            content_lines(text).filter_map(|line| allowed_signers::parse(line).transpose()).collect::<Result<_>>()?
        }
        Some(text) if text.contains("PRIVATE KEY") => return Err(PRIVATE.into()),
        Some(text) if text.contains("-----BEGIN") => of_pem(text)?,
        Some(text) => of_lines(text)?,
    };
    let mut by_kid = HashMap::new();
    for key in &keys {
        if let Some(kid) = &key.kid
            && by_kid.insert(kid, key.public.id()).is_some_and(|other| other != key.public.id())
        {
            return Err(message!("has two keys under the kid {}", quoted(kid)));
        }
    }
    if keys.is_empty() { Err("holds no Ed25519 key that may verify".into()) } else { Ok(keys) }
}

pub(super) fn listed(bytes: &[u8]) -> Result<ListedKey> {
    let bytes = bytes.try_into().map_err(|_| message!("has a key of {} bytes, where Ed25519 has 32", bytes.len()))?;
    let public = PublicKey::ed25519(bytes).map_err(|instead| message!("holds {}", Message::from(instead)))?;
    Ok(ListedKey { public, kid: None, revoked: false, window: Window::ALWAYS, namespaces: None, tool: Tool::Any })
}

/// A key after its hex or base64 is undone.
fn binary(bytes: &[u8]) -> Result<ListedKey> {
    match bytes {
        _ if bytes.len() == 32 => listed(bytes),
        [b'E', b'd', rest @ ..]
            if let Some((key_id, key)) = rest.split_first_chunk::<8>()
                && key.len() == 32 =>
        {
            Ok(ListedKey { tool: Tool::Minisign { key_id: *key_id }, ..listed(key)? })
        }
        _ if let Ok(key) = VerifyingKey::from_public_key_der(bytes) => listed(key.as_bytes()),
        // Go's seed and public key, minisign's secret key, and PKCS#8.
        _ if bytes.len() == 64 => Err(PRIVATE.into()),
        [b'E', b'd', ..] if bytes.len() == 158 => Err(PRIVATE.into()),
        [0x30, _, 0x02, 0x01, 0 | 1, ..] => Err(PRIVATE.into()),
        [0x30, ..] if bytes.len() > 40 => Err(OTHER_ALGORITHM.into()),
        _ => Err(UNKNOWN.into()),
    }
}

fn encoded(text: &str) -> Result<ListedKey> {
    binary(&encoding::decode_any(text).ok_or(UNKNOWN)?.0)
}

fn of_pem(text: &str) -> Result<Vec<ListedKey>> {
    let mut keys = Vec::new();
    for block in text.split("-----BEGIN ").skip(1) {
        let (label, rest) = block.split_once("-----").ok_or(UNKNOWN)?;
        let (body, _) = rest.split_once("-----END ").ok_or("has a PEM block that is cut short")?;
        // Environment variables and CI settings often carry line breaks as `\n`.
        match encoded(&body.replace("\\n", "\n")) {
            _ if label != "PUBLIC KEY" => {}
            Err(problem) if problem == OTHER_ALGORITHM.into() => {}
            key => keys.push(key?),
        }
    }
    Ok(keys)
}

fn content_lines(text: &str) -> impl Iterator<Item = &str> {
    let is_content =
        |line: &&str| !line.is_empty() && !line.starts_with('#') && !line.starts_with("untrusted comment:");
    text.lines().map(str::trim).filter(is_content)
}

fn of_lines(text: &str) -> Result<Vec<ListedKey>> {
    let lines: Vec<&str> = content_lines(text).collect();
    // One key wrapped over several lines, or else one key a line.
    match encoded(&lines.concat()) {
        Ok(key) => Ok(vec![key]),
        Err(problem) if is_private(&problem) && is_go_private_key(&lines.concat()) => Err(problem),
        Err(problem) => lines
            .iter()
            .map(|line| encoded(line))
            .collect::<Result<_>>()
            .map_err(|own| if own == UNKNOWN.into() { problem } else { own }),
    }
}

/// Wrapped after 64 hex digits, Go's private key looks like two public ones.
fn is_go_private_key(text: &str) -> bool {
    let pair = encoding::decode_any(text).and_then(|(bytes, _)| <[u8; 64]>::try_from(bytes).ok());
    pair.is_some_and(|pair| ed25519_dalek::SigningKey::from_keypair_bytes(&pair).is_ok())
}

fn of_json(text: &str) -> Result<Vec<ListedKey>> {
    let root = json::parse(text).map_err(|fault| message!("cannot be read: {}", fault.message))?;
    let list = root.get("keys").or(root.get("trusted_keys")).unwrap_or(&root);
    let entries = list.as_array().unwrap_or(std::slice::from_ref(list));
    entries.iter().filter_map(|entry| of_json_entry(entry).transpose()).collect()
}

/// A JWK or an entry of a Runner trust list; `None` for a key of another type.
fn of_json_entry(entry: &Node) -> Result<Option<ListedKey>> {
    if ["d", "k", "private_key"].iter().any(|name| entry.present(name).is_some()) {
        return Err(PRIVATE.into());
    }
    let text = |name: &str| {
        entry
            .present(name)
            .map(|node| node.as_str().ok_or_else(|| message!("has a `{}` that is not a string", name)))
            .transpose()
    };
    let mut key = match (text("kty")?, text("crv")?) {
        (Some("OKP"), Some("Ed25519")) => {
            listed(&text("x")?.and_then(encoding::decode_base64).ok_or("has a JWK whose `x` is not base64url")?)?
        }
        (Some(_), _) => return Ok(None),
        (None, _) => match parse(
            text("public_key")?
                .filter(|key| !key.trim_start().starts_with(['{', '[']))
                .ok_or("has an entry with neither `kty` nor `public_key`")?
                .as_bytes(),
        )?
        .as_slice()
        {
            [key] => key.clone(),
            _ => return Err("has several keys in one `public_key`".into()),
        },
    };
    key.kid = text("kid")?.filter(|kid| !kid.is_empty()).map(str::to_owned);
    key.revoked = match text("status")?.map(str::to_ascii_lowercase).as_deref() {
        None | Some("active") => false,
        Some("revoked") => true,
        Some(other) => return Err(message!("has the status {}, where `active` or `revoked` belongs", quoted(other))),
    };
    for (name, edge) in
        [("not_before", Edge::Start), ("valid_from", Edge::Start), ("not_after", Edge::End), ("valid_until", Edge::End)]
    {
        let Some(written) = text(name)?.filter(|written| !written.is_empty()) else { continue };
        let moment = Some(
            time::parse(written, edge)
                .ok_or_else(|| message!("has a `{}` that is not a date or an RFC 3339 time", name))?,
        );
        key.window = key.window.intersect(match edge {
            Edge::Start => Window::new(moment, None),
            Edge::End => Window::new(None, moment),
        });
    }
    // Passing over a revoked key would drop its revocation.
    Ok((key.revoked || may_verify(entry)).then_some(key))
}

/// RFC 7517, sections 4.2 and 4.3.
fn may_verify(jwk: &Node) -> bool {
    let lists_verify = |operations: &Node| {
        operations.as_array().unwrap_or_default().iter().any(|operation| operation.as_str() == Some("verify"))
    };
    jwk.present("use").is_none_or(|purpose| purpose.as_str() == Some("sig"))
        && jwk.present("key_ops").is_none_or(lists_verify)
}
