//! Public keys in every spelling that people save, recognised by content.

use std::cell::OnceCell;
use std::collections::HashMap;

use bstr::ByteSlice;
use ed25519_dalek::VerifyingKey;
use ed25519_dalek::pkcs8::DecodePublicKey;

use super::{Algorithm, Dialect, PublicKey, Tool, Usage, allowed_signers, key_der, key_json, openpgp};
use crate::json;
use crate::json::pointer::Pointer;
use crate::support::encoding;
use crate::support::message::{Message, message};
use crate::support::text::{self, quoted};
use crate::support::time::Window;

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

pub(super) const PRIVATE: &str = "holds a private key, where a public key belongs";
const OTHER_ALGORITHM: &str = "holds a key of another algorithm, not Ed25519";
const NO_KEY: &str = "holds no key that may verify";
const UNKNOWN: &str = "holds no public key in a known spelling";

pub fn is_private(problem: &Problem) -> bool {
    *problem == PRIVATE.into()
}

impl ListedKey {
    pub fn of(public: PublicKey) -> ListedKey {
        ListedKey { public, kid: None, revoked: false, window: Window::ALWAYS, namespaces: None, tool: Tool::Any }
    }
}

/// The keys of a JSON file that a set takes.
pub enum KeyPart {
    At(Pointer),
    Role(String),
}

/// The keys of every supported algorithm.
pub fn parse(bytes: &[u8]) -> Result<Vec<ListedKey>> {
    Reader::new(true).read(bytes)
}

/// The OpenPGP keys of several files, as if they were one.
pub fn parse_certificates(files: &[&[u8]]) -> Result<Vec<ListedKey>> {
    openpgp::keys_of_all(files, &Reader::new(true))
}

pub fn parse_part(bytes: &[u8], part: Option<&KeyPart>) -> Result<Vec<ListedKey>> {
    let Some(part) = part else { return parse(bytes) };
    let (reader, text) = (Reader::new(true), text::decode_all(bytes).ok_or("is not JSON text")?);
    let root = json::parse(&text).map_err(|fault| message!("cannot be read: {}", fault.message))?;
    let mut keys = Vec::new();
    match part {
        KeyPart::Role(role) => keys = key_json::of_role(&root, role, &reader)?,
        KeyPart::At(pointer) => {
            let found = pointer.select(&root, usize::MAX);
            if found.is_empty() {
                return Err(message!("has nothing at `{}`", pointer));
            }
            for node in found.iter().map(|found| found.node) {
                keys.extend(
                    node.as_str().map_or_else(|| key_json::read(node, &reader), |text| reader.of_text(text.trim()))?,
                );
            }
        }
    }
    reader.finish(keys)
}

/// As version 1 of the policy reads a set: Ed25519 alone, and no further key from a source that it always read.
pub fn parse_narrowly(bytes: &[u8], part: Option<&KeyPart>) -> Result<Vec<ListedKey>> {
    let released = part.is_none().then(|| Reader::new(false).read(bytes));
    let mut keys = match (released, || parse_part(bytes, part)) {
        (Some(Ok(keys)), _) => return Ok(keys),
        (Some(Err(problem)), widely) if problem == NO_KEY.into() => {
            widely().map_err(|widely| match widely == problem {
                true => "holds no Ed25519 key that may verify".into(),
                false if is_private(&widely) => widely,
                false => message!("holds no Ed25519 key: it {}", widely),
            })?
        }
        (_, widely) => widely()?,
    };
    let first = keys[0].public.id().algorithm;
    keys.retain(|key| key.public.id().algorithm == Algorithm::Ed25519);
    match keys.is_empty() {
        true => Err(message!("holds an {} key, which a policy trusts only with `version = 2`", first.name())),
        false => Ok(keys),
    }
}

pub struct Reader {
    /// False for the spellings that version 1 of the policy was released with.
    pub(super) is_wide: bool,
    /// What the first key was that could not be used.
    passed_over: OnceCell<Message>,
}

impl Reader {
    fn new(is_wide: bool) -> Reader {
        Reader { is_wide, passed_over: OnceCell::new() }
    }

    pub(super) fn pass_over(&self, what: impl Into<Message>) {
        self.passed_over.get_or_init(|| what.into());
    }

    pub(super) fn usable(&self, key: std::result::Result<ListedKey, Message>) -> Option<ListedKey> {
        key.map_err(|what| self.pass_over(what)).ok()
    }

    pub(super) fn read(&self, bytes: &[u8]) -> Result<Vec<ListedKey>> {
        // minisign, ssh-keygen and gpg take any bytes in a comment.
        let has_free_comments = || {
            bytes.starts_with(b"untrusted comment:")
                || bytes.contains_str("ssh-ed25519 AAAA")
                || (self.is_wide && bytes.contains_str("-----BEGIN PGP"))
        };
        let text = text::decode_all(bytes).or_else(|| has_free_comments().then(|| String::from_utf8_lossy(bytes)));
        self.finish(match text.filter(|text| !text.contains('\0')) {
            Some(text) => self.of_text(text.trim())?,
            None => self.binary(bytes)?,
        })
    }

    fn finish(&self, keys: Vec<ListedKey>) -> Result<Vec<ListedKey>> {
        let mut by_kid = HashMap::new();
        for key in keys.iter().filter(|key| !matches!(key.public.usage, Usage::OpenPgp(_))) {
            if let Some(kid) = &key.kid
                && by_kid.insert(kid, key.public.id()).is_some_and(|other| other != key.public.id())
            {
                return Err(message!("has two keys under the kid {}", quoted(kid)));
            }
        }
        match self.passed_over.get() {
            _ if !keys.is_empty() => Ok(keys),
            Some(what) => Err(message!("holds {}", what)),
            None => Err(NO_KEY.into()),
        }
    }

    pub(super) fn of_text(&self, text: &str) -> Result<Vec<ListedKey>> {
        match text {
            "" => Err("is empty".into()),
            _ if text.starts_with(['{', '[']) => {
                key_json::read(&json::parse(text).map_err(|fault| message!("cannot be read: {}", fault.message))?, self)
            }
            _ if text.starts_with("untrusted comment:") => self.of_minisign(text),
            _ if text.contains("PRIVATE KEY-----") => Err(PRIVATE.into()),
            _ if content_lines(text).any(allowed_signers::has_key) => {
                content_lines(text).filter_map(|line| allowed_signers::parse(line, self).transpose()).collect()
            }
            _ if text.contains("PRIVATE KEY") => Err(PRIVATE.into()),
            _ if self.is_wide && openpgp::is_armoured(text) => {
                openpgp::keys(text.replace("\\n", "\n").as_bytes(), self)
            }
            _ if text.contains("-----BEGIN") => self.of_pem(text),
            _ => self.of_lines(text),
        }
    }

    fn of_minisign(&self, text: &str) -> Result<Vec<ListedKey>> {
        let comment = text.lines().next().unwrap_or_default();
        let is_signify = comment.contains("signify") || comment.starts_with("untrusted comment: public key ");
        Ok(in_dialect(self.of_lines(text)?, if is_signify { Dialect::Signify } else { Dialect::Minisign }))
    }

    /// Keys after their hex or base64 is undone.
    fn binary(&self, bytes: &[u8]) -> Result<Vec<ListedKey>> {
        Ok(vec![match bytes {
            _ if bytes.len() == 32 => listed(bytes)?,
            [b'E', b'd', rest @ ..]
                if let Some((key_id, key)) = rest.split_first_chunk::<8>()
                    && key.len() == 32 =>
            {
                ListedKey { tool: Tool::Minisign { key_id: *key_id, dialect: Dialect::Minisign }, ..listed(key)? }
            }
            _ if let Ok(key) = VerifyingKey::from_public_key_der(bytes) => listed(key.as_bytes())?,
            // Go's seed and public key, minisign's secret key, and PKCS#8.
            _ if bytes.len() == 64 => return Err(PRIVATE.into()),
            [b'E', b'd', ..] if bytes.len() == 158 => return Err(PRIVATE.into()),
            [0x30, _, 0x02, 0x01, 0 | 1, ..] => return Err(PRIVATE.into()),
            _ if self.is_wide => return self.binary_of_any_algorithm(bytes),
            [0x30, ..] if bytes.len() > 40 => return Err(OTHER_ALGORITHM.into()),
            _ => return Err(UNKNOWN.into()),
        }])
    }

    fn binary_of_any_algorithm(&self, bytes: &[u8]) -> Result<Vec<ListedKey>> {
        let of_point = |curve: Algorithm| Ok(vec![ListedKey::of(PublicKey::ecdsa(curve, bytes).map_err(|_| UNKNOWN)?)]);
        match bytes {
            [0x30, 0x81, _, 0x02, 0x01, 0 | 1, ..] | [0x30, 0x82, _, _, 0x02, 0x01, 0 | 1, ..] => Err(PRIVATE.into()),
            [b'E', b'd', b'B', b'K', ..] => Err(PRIVATE.into()),
            _ if let Some(key) = key_der::read(bytes) => Ok(Vec::from_iter(self.usable(key))),
            _ if bytes.starts_with(b"untrusted comment:") => {
                Ok(in_dialect(self.of_lines(&bytes.to_str_lossy())?, Dialect::Tauri))
            }
            _ if bytes.starts_with(b"-----BEGIN") => self.of_text(&bytes.to_str_lossy()),
            _ if openpgp::starts_with_a_key(bytes) => openpgp::keys(bytes, self),
            [4, ..] if bytes.len() == 65 => of_point(Algorithm::P256),
            [4, ..] if bytes.len() == 97 => of_point(Algorithm::P384),
            _ => Err(UNKNOWN.into()),
        }
    }

    fn encoded(&self, text: &str) -> Result<Vec<ListedKey>> {
        // Multibase, with the multicodec of an Ed25519 public key.
        if let Some(digits) = text
            .trim_start_matches("did:key:")
            .strip_prefix('z')
            .filter(|digits| self.is_wide && digits.starts_with("6Mk") && digits.len() < 128)
            && let Ok([0xED, 0x01, key @ ..]) =
                bs58::decode(digits.split('#').next().unwrap_or_default()).into_vec().as_deref()
        {
            return Ok(vec![listed(key)?]);
        }
        self.binary(&encoding::decode_any(text).ok_or(UNKNOWN)?.0)
    }

    fn of_pem(&self, text: &str) -> Result<Vec<ListedKey>> {
        let mut keys = Vec::new();
        for block in text.split("-----BEGIN ").skip(1) {
            let (label, rest) = block.split_once("-----").ok_or(UNKNOWN)?;
            let (body, _) = rest.split_once("-----END ").ok_or("has a PEM block that is cut short")?;
            if label == "PUBLIC KEY" || (self.is_wide && ["RSA PUBLIC KEY", "CERTIFICATE"].contains(&label)) {
                // Environment variables and CI settings often carry line breaks as `\n`.
                match self.encoded(&body.replace("\\n", "\n")) {
                    Err(problem) if problem == OTHER_ALGORITHM.into() => {}
                    Err(problem) if problem == UNKNOWN.into() => {
                        return Err(message!("has a damaged `{}` block", label));
                    }
                    read => keys.extend(read?),
                }
            }
        }
        Ok(keys)
    }

    fn of_lines(&self, text: &str) -> Result<Vec<ListedKey>> {
        let lines: Vec<&str> = content_lines(text).collect();
        // One key wrapped over several lines, or else one key a line.
        let problem = match self.encoded(&lines.concat()) {
            Ok(keys) => return Ok(keys),
            Err(problem) if is_private(&problem) && is_go_private_key(&lines.concat()) => return Err(problem),
            Err(problem) => problem,
        };
        let mut keys = Vec::new();
        for line in lines {
            keys.extend(self.encoded(line).map_err(|own| if own == UNKNOWN.into() { problem.clone() } else { own })?);
        }
        Ok(keys)
    }
}

pub(super) fn listed(bytes: &[u8]) -> Result<ListedKey> {
    let bytes = bytes.try_into().map_err(|_| message!("has a key of {} bytes, where Ed25519 has 32", bytes.len()))?;
    PublicKey::ed25519(bytes).map(ListedKey::of).map_err(|instead| message!("holds {}", Message::from(instead)))
}

fn in_dialect(mut keys: Vec<ListedKey>, spoken: Dialect) -> Vec<ListedKey> {
    for key in &mut keys {
        if let Tool::Minisign { dialect, .. } = &mut key.tool {
            *dialect = spoken;
        }
    }
    keys
}

fn content_lines(text: &str) -> impl Iterator<Item = &str> {
    let is_content =
        |line: &&str| !line.is_empty() && !line.starts_with('#') && !line.starts_with("untrusted comment:");
    text.lines().map(str::trim).filter(is_content)
}

/// Wrapped after 64 hex digits, Go's private key looks like two public ones.
fn is_go_private_key(text: &str) -> bool {
    let pair = encoding::decode_any(text).and_then(|(bytes, _)| <[u8; 64]>::try_from(bytes).ok());
    pair.is_some_and(|pair| ed25519_dalek::SigningKey::from_keypair_bytes(&pair).is_ok())
}
