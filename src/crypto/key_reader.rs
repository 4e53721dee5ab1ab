//! Public keys in every spelling that people save, recognised by content.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};

use bstr::ByteSlice;
use ed25519_dalek::VerifyingKey;
use ed25519_dalek::pkcs8::DecodePublicKey;

use super::openpgp::{self, Examined, Export, armour};
use super::public_keys::{Breadth, Inventory, KeyListing, KeyPart, ListedKey, NO_KEY, PRIVATE, Result};
use super::{Algorithm, Dialect, PublicKey, Tool, Usage, allowed_signers, key_der, key_json};
use crate::json;
use crate::support::encoding;
use crate::support::message::{Message, message};
use crate::support::text::{self, quoted};
use crate::xml;

const OTHER_ALGORITHM: &str = "holds a key of another algorithm, not Ed25519";
const UNKNOWN: &str = "holds no public key in a known spelling";
/// minisign's, with its key id. Any longer one has a structure that no text has.
const LONGEST_BARE_KEY: usize = 42;
const KEYBOX: &str = "is a GnuPG keybox, which is not supported; write its keys out with `gpg --export`";

/// All that one source holds.
#[derive(Default)]
pub struct Reading {
    listing: KeyListing,
    /// Its OpenPGP packets, in whatever spelling they came.
    pub exports: Vec<Export>,
    /// What the first key was that could not be used.
    passed_over: Option<Message>,
    skipped: HashSet<String>,
}

impl Reading {
    pub fn has_keys(&self) -> bool {
        !self.listing.keys.is_empty()
    }

    pub fn into_inventory(mut self) -> Inventory {
        let usable: HashSet<String> = self.listing.keys.iter().filter_map(fingerprint_of).collect();
        let all = self.exports.iter().flat_map(Export::key_names);
        self.skipped.extend(all.filter(|name| !usable.contains(name)));
        Inventory { keys: self.listing.keys, skipped: self.skipped }
    }

    /// A source must hold a key, or the revocation of one.
    pub fn finish(self) -> Result<KeyListing> {
        let mut by_kid = HashMap::new();
        for key in self.listing.keys.iter().filter(|key| !matches!(key.public.usage, Usage::OpenPgp(_))) {
            if let Some(kid) = &key.kid
                && by_kid.insert(kid, key.public.id()).is_some_and(|other| other != key.public.id())
            {
                return Err(message!("has two keys under the kid {}", quoted(kid)));
            }
        }
        let revokes = self.exports.iter().any(|export| export.revocations().next().is_some());
        match &self.passed_over {
            _ if self.has_keys() => Ok(self.listing),
            Some(what) => Err(message!("holds {}", what)),
            None if revokes => Ok(self.listing),
            None => Err(NO_KEY.into()),
        }
    }
}

/// With `pooled`, OpenPGP certificates are taken from there, and not examined by themselves.
pub fn read(bytes: &[u8], part: Option<&KeyPart>, breadth: Breadth, pooled: Option<&Examined>) -> Result<Reading> {
    let reader = Reader { is_wide: breadth == Breadth::Wide, pooled, so_far: RefCell::default() };
    let keys = match part {
        Some(part) => reader.of_part(bytes, part)?,
        None => reader.of_bytes(bytes)?,
    };
    let mut reading = reader.so_far.into_inner();
    reading.listing.keys = keys;
    Ok(reading)
}

pub struct Reader<'p> {
    /// False for the spellings that version 1 of the policy was released with.
    pub is_wide: bool,
    pooled: Option<&'p Examined>,
    so_far: RefCell<Reading>,
}

impl Reader<'_> {
    pub fn pass_over(&self, what: impl Into<Message>) {
        self.so_far.borrow_mut().passed_over.get_or_insert_with(|| what.into());
    }

    pub fn skip(&self, entry: &str) {
        self.so_far.borrow_mut().skipped.insert(entry.to_owned());
    }

    pub fn usable(&self, key: std::result::Result<ListedKey, Message>) -> Option<ListedKey> {
        key.map_err(|what| self.pass_over(what)).ok()
    }

    /// Why a source that gave no key is refused.
    pub fn lack_of_keys(&self) -> Message {
        self.so_far.borrow().passed_over.as_ref().map_or(NO_KEY.into(), |what| message!("holds {}", what))
    }

    fn of_part(&self, bytes: &[u8], part: &KeyPart) -> Result<Vec<ListedKey>> {
        let text = text::decode_all(bytes).ok_or("is not JSON text")?;
        let root = json::parse(&text).map_err(|fault| message!("cannot be read: {}", fault.message))?;
        let pointer = match part {
            KeyPart::Role(role) => return key_json::of_role(&root, role, self),
            KeyPart::At(pointer) => pointer,
        };
        let (found, mut keys) = (pointer.select(&root, usize::MAX), Vec::new());
        if found.is_empty() {
            return Err(message!("has nothing at `{}`", pointer));
        }
        for node in found.iter().map(|found| found.node) {
            keys.extend(match node.as_str() {
                Some(text) => self.of_text(text.trim())?,
                None => key_json::read(node, self)?,
            });
        }
        Ok(keys)
    }

    pub fn of_bytes(&self, bytes: &[u8]) -> Result<Vec<ListedKey>> {
        if let Some(text) = text::decode_unless_random(bytes).filter(|text| !text.contains('\0')) {
            if armour::is_armoured(text.as_bytes()) && bytes.contains(&0) && bytes.contains_str("-----BEGIN") {
                return Err("mixes UTF-16 with text in another encoding; save all of it as UTF-8".into());
            }
            return self.of_text(text.trim());
        }
        // Comments and prose may be in any code page, and the bytes of a bare key can be anything.
        let text = String::from_utf8_lossy(bytes);
        if text.contains('\0') || openpgp::is_export(bytes) {
            return self.binary(bytes);
        }
        match self.of_text(text.trim()) {
            Err(problem) if problem == UNKNOWN.into() || bytes.len() <= LONGEST_BARE_KEY => self.binary(bytes),
            read => read,
        }
    }

    /// Armour goes first, so that the prose around it decides nothing.
    pub fn of_text(&self, text: &str) -> Result<Vec<ListedKey>> {
        let has_armour = content_lines(text).any(|line| line.contains("-----BEGIN") && !allowed_signers::has_key(line));
        let has_ssh_key = content_lines(text).any(allowed_signers::has_key);
        if has_armour {
            self.skip_what_armour_hides(text);
        }
        match text {
            "" => Err("is empty".into()),
            _ if begins_as_json(text) || (text.starts_with(['{', '[']) && !has_armour && !has_ssh_key) => {
                key_json::read(&json::parse(text).map_err(|fault| message!("cannot be read: {}", fault.message))?, self)
            }
            _ if self.is_wide && text.starts_with('<') && text.contains("<plist") => self.of_property_list(text),
            _ if text.starts_with("untrusted comment:") => self.of_minisign(text),
            _ if text.lines().any(opens_a_private_key) => Err(PRIVATE.into()),
            _ if self.is_wide && armour::is_armoured(text.as_bytes()) => {
                // Environment variables and CI settings often carry line breaks as `\n`.
                let dearmoured = match text.contains('\n') {
                    true => armour::read(text.as_bytes()),
                    false => armour::read(text.replace("\\n", "\n").as_bytes()),
                };
                self.of_openpgp(
                    &dearmoured.map_err(|damage| message!("holds an OpenPGP key that is damaged: {}", damage))?.packets,
                )
            }
            _ if has_armour => self.of_pem(text),
            _ if has_ssh_key => self.of_ssh_lines(text),
            _ => self.of_lines(text),
        }
    }

    /// The key that an app gives to Sparkle in its `Info.plist`.
    fn of_property_list(&self, text: &str) -> Result<Vec<ListedKey>> {
        let (mut values, mut follows_its_name) = (Vec::new(), false);
        let read = xml::read(text.as_bytes(), |open| {
            if let [_, _, member] = open {
                values.extend(follows_its_name.then(|| member.text.trim().to_owned()));
                follows_its_name = member.name == "key" && member.text == "SUPublicEDKey";
            }
            Ok(())
        });
        read.map_err(|fault| message!("cannot be read: {}", fault.message))?;
        match values.as_slice() {
            [key] => self.of_lines(key),
            _ => Err("is a property list without exactly one `SUPublicEDKey`".into()),
        }
    }

    /// Only one kind of armour is read. Another tool may read the other kind, or an SSH key among the prose.
    fn skip_what_armour_hides(&self, text: &str) {
        content_lines(text).filter(|line| allowed_signers::has_key(line)).for_each(|line| self.skip(line));
        if armour::is_armoured(text.as_bytes()) {
            let blocks = text.split("-----BEGIN ").skip(1).filter(|block| !block.starts_with("PGP "));
            blocks.for_each(|block| self.skip_block(block));
        }
    }

    fn skip_block(&self, block: &str) {
        self.skip(&block.split("-----END ").next().unwrap_or(block).split_whitespace().collect::<String>());
    }

    fn of_ssh_lines(&self, text: &str) -> Result<Vec<ListedKey>> {
        let mut keys = Vec::new();
        for line in content_lines(text) {
            match allowed_signers::parse(line, self)? {
                Some(key) => keys.push(key),
                None => self.skip(&allowed_signers::without_comment(line)),
            }
        }
        Ok(keys)
    }

    /// Each certificate's primary key and signing subkeys, all under the certificate's fingerprint.
    fn of_openpgp(&self, packets: &[u8]) -> Result<Vec<ListedKey>> {
        let export = Export::read(packets)?;
        let examined = match self.pooled {
            Some(pooled) => pooled,
            None => &openpgp::examine(&[&export])?,
        };
        let (mut keys, mut seen) = (Vec::new(), HashSet::new());
        for certificate in &export.certificates {
            let fingerprint = &certificate.primary.fingerprint;
            let Some(listing) = examined.get(fingerprint).filter(|_| seen.insert(fingerprint)) else { continue };
            if let ([], [primary, ..]) = (listing.keys.as_slice(), listing.unusable.as_slice()) {
                self.pass_over(primary.what.clone());
            }
            keys.extend(listing.keys.iter().cloned());
            self.so_far.borrow_mut().listing.unusable.extend(listing.unusable.iter().cloned());
        }
        if !export.unread_keys.is_empty() {
            self.pass_over("an OpenPGP key of a version that is not supported");
        }
        self.so_far.borrow_mut().exports.push(export);
        Ok(keys)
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
            _ if let Some(key) = key_der::read(bytes) => {
                Ok(Vec::from_iter(self.usable(key.inspect_err(|_| self.skip(&hex::encode(bytes))))))
            }
            _ if bytes.starts_with(b"untrusted comment:") => {
                Ok(in_dialect(self.of_lines(&bytes.to_str_lossy())?, Dialect::Tauri))
            }
            _ if bytes.starts_with(b"-----BEGIN") => self.of_text(&bytes.to_str_lossy()),
            _ if openpgp::is_export(bytes) => self.of_openpgp(bytes),
            _ if bytes.get(8..12) == Some(b"KBXf") => Err(KEYBOX.into()),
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
            let count = keys.len();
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
            if keys.len() == count {
                self.skip_block(block);
            }
        }
        Ok(keys)
    }

    fn of_lines(&self, text: &str) -> Result<Vec<ListedKey>> {
        let lines: Vec<&str> = content_lines(text).collect();
        // One key wrapped over several lines, or else one key a line.
        let problem = match self.encoded(&lines.concat()) {
            Ok(keys) => return Ok(keys),
            Err(problem) if problem == PRIVATE.into() && is_go_private_key(&lines.concat()) => return Err(problem),
            Err(problem) => problem,
        };
        let mut keys = Vec::new();
        for line in lines {
            keys.extend(self.encoded(line).map_err(|own| if own == UNKNOWN.into() { problem.clone() } else { own })?);
        }
        Ok(keys)
    }
}

pub fn listed(bytes: &[u8]) -> Result<ListedKey> {
    let bytes = bytes.try_into().map_err(|_| message!("has a key of {} bytes, where Ed25519 has 32", bytes.len()))?;
    PublicKey::ed25519(bytes).map(ListedKey::of).map_err(|instead| message!("holds {}", Message::from(instead)))
}

fn fingerprint_of(key: &ListedKey) -> Option<String> {
    if let Usage::OpenPgp(part) = &key.public.usage { Some(part.fingerprint().hex()) } else { None }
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

/// Whether the text goes on as an object or an array of keys does, and not as `[Release managers]` does.
/// No line of JSON begins with armour.
fn begins_as_json(text: &str) -> bool {
    text.strip_prefix(['{', '[']).is_some_and(|rest| rest.trim_start().starts_with(['"', '{', '[']))
        && !text.lines().any(|line| line.starts_with("-----BEGIN"))
}

fn opens_a_private_key(line: &str) -> bool {
    line.contains("PRIVATE KEY-----")
        || (line.contains("--") && line.contains("BEGIN ") && line.contains("PRIVATE KEY"))
}
