//! The places in a file that hold public keys, or something that reads as one.

use bstr::ByteSlice;

use super::constants;
use crate::crypto::public_keys::{self, Breadth, KeyPart, ListedKey};
use crate::crypto::{self, PublicKey};
use crate::init::names;
use crate::json::pointer::Pointer;
use crate::json::{Node, Style};
use crate::support::{encoding, text};

const MOST_IN_A_FILE: usize = 1000;
const MOST_BARE_IN_A_FILE: usize = 32;
const DEEPEST_KEY: usize = 8;

/// How a policy names the keys.
#[derive(Clone, PartialEq)]
pub enum Origin {
    File,
    Member(Pointer),
    Role {
        name: String,
        threshold: u64,
    },
    /// A constant in source code, which is copied into the policy.
    Constant {
        text: String,
        line: usize,
    },
}

/// How sure it is, before it has verified anything, that this is a public key and no digest or seed.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Likelihood {
    Sure,
    /// Its name speaks of keys.
    Named,
    Bare,
}

pub struct KeySource {
    pub path: String,
    pub origin: Origin,
    pub keys: Vec<ListedKey>,
    pub likelihood: Likelihood,
    /// Whether the file is an artifact or a signature, where a forger would put a key too.
    pub is_carried: bool,
    /// Whether the name of its file, member or constant says so.
    pub is_for_tests: bool,
    /// The envelopes that lead on from its keys.
    pub rotations: Vec<String>,
    pub successors: Vec<ListedKey>,
}

impl KeySource {
    fn new(path: &str, origin: Origin, keys: Vec<ListedKey>, likelihood: Likelihood) -> KeySource {
        let is_such_a_member =
            matches!(&origin, Origin::Member(pointer) if pointer.0.iter().any(|step| names::is_for_tests(step)));
        KeySource {
            path: path.to_owned(),
            is_for_tests: is_such_a_member
                || keys.iter().all(has_a_test_id)
                || names::is_for_tests(names::name_of(path)),
            origin,
            keys,
            likelihood,
            is_carried: false,
            rotations: Vec::new(),
            successors: Vec::new(),
        }
    }

    pub fn carried_by(path: &str, key: &PublicKey) -> KeySource {
        let origin = Origin::Constant { text: key.id().base64(), line: 1 };
        KeySource {
            is_carried: true,
            ..KeySource::new(path, origin, vec![ListedKey::of(key.clone())], Likelihood::Sure)
        }
    }

    /// Why its path speaks against trusting it for this artifact.
    pub fn suspicion(&self, artifact: &str) -> Option<&'static str> {
        let is_test_data = names::is_fixture(artifact) || names::is_for_tests(names::name_of(artifact));
        match () {
            _ if names::mentions(&self.path, &["revoked", "compromised"]) => {
                Some("is named as one that must not be used")
            }
            _ if is_test_data => None,
            _ if names::is_fixture(&self.path) => Some("lies among test data"),
            _ => self.is_for_tests.then_some("is named as a test key"),
        }
    }

    /// Keyless signing issues a certificate for each signature, which lasts ten minutes.
    pub fn is_short_lived(&self) -> bool {
        let is_short = |key: &ListedKey| key.window.start.duration_until(key.window.end).as_mins() <= 20;
        self.origin == Origin::File && self.keys.iter().all(|key| key.public.as_openpgp().is_none() && is_short(key))
    }

    /// Whether a policy names the file, and does not copy its key.
    pub fn is_read_by_name(&self) -> bool {
        !matches!(self.origin, Origin::Constant { .. })
    }

    /// Where a key is in several places, the policy names the one with the lowest rank.
    pub fn rank(&self) -> impl Ord + use<> {
        let origin = match self.origin {
            Origin::File => 0,
            Origin::Member(_) => 1,
            Origin::Role { .. } => 2,
            Origin::Constant { .. } => 3,
        };
        let is_prose = names::extension_of(&self.path) == ".md";
        (
            self.is_carried,
            names::is_fixture(&self.path) || self.is_for_tests,
            origin,
            is_prose,
            self.likelihood,
            self.keys.len(),
        )
    }
}

/// All but the constants.
pub fn in_file(path: &str, bytes: &[u8], document: Option<&Node>) -> Vec<KeySource> {
    let mut found = Vec::from_iter(as_a_whole(path, bytes, document));
    if let Some(document) = document.filter(|_| found.is_empty() && !path.ends_with(".jsonl")) {
        found = roles(path, bytes, document);
        if found.is_empty() {
            in_members(path, document, &mut Vec::new(), &mut found);
        }
    }
    found
}

fn as_a_whole(path: &str, bytes: &[u8], document: Option<&Node>) -> Option<KeySource> {
    const SHORTEST_KEY: usize = 32;
    let is_key_list = |root: &Node| {
        root.as_array().is_some()
            || ["keys", "trusted_keys"].iter().any(|name| root.get(name).is_some())
            || is_key_object(root)
            || crypto::is_did_document(root)
    };
    let quotes_a_block = || {
        let block = bytes.find("-----BEGIN ").filter(|_| document.is_none());
        block.is_some_and(|start| bytes[..start].last().is_some_and(|before| b"\"'`=".contains(before)))
    };
    let is_source = names::is_source(path) && !(path.ends_with(".plist") && bytes.contains_str("SUPublicEDKey"));
    if bytes.len() < SHORTEST_KEY || is_source || !document.is_none_or(is_key_list) || quotes_a_block() {
        return None;
    }
    let keys = public_keys::parse(bytes).ok()?;
    // Each key of such a list is then a source of its own.
    if document.is_some() && keys.iter().any(has_a_test_id) && !keys.iter().all(has_a_test_id) {
        return None;
    }
    let is_bare = match text::decode_unless_random(bytes).filter(|text| !text.contains('\0')) {
        Some(text) => text.lines().all(|line| line.trim().is_empty() || is_bare(line.trim())),
        None => bytes.len() == SHORTEST_KEY,
    };
    let name = if names::mentions(names::name_of(path), PUBLIC) { names::name_of(path) } else { path };
    Some(KeySource::new(
        path,
        Origin::File,
        keys,
        if is_bare { likelihood_of_bare_bytes(name)? } else { Likelihood::Sure },
    ))
}

fn has_a_test_id(key: &ListedKey) -> bool {
    key.kid.as_deref().is_some_and(names::is_for_tests)
}

const PUBLIC: &[&str] = &["pub", "verif", "trust"];

/// `None` where the name says that bare bytes are something else.
fn likelihood_of_bare_bytes(name: &str) -> Option<Likelihood> {
    match () {
        _ if names::mentions(name, &["priv", "secret", "seed"]) => None,
        _ if names::mentions(name, &["pub"]) && !names::mentions(name, &["publish", "public/"]) => {
            Some(Likelihood::Sure)
        }
        _ if names::mentions(name, PUBLIC) || names::mentions(name, &["key", "ed25519", "sign", "pk"]) => {
            Some(Likelihood::Named)
        }
        _ if names::mentions(name, &["sha2", "sha5", "hash", "digest", "checksum", "integrity"]) => None,
        _ => Some(Likelihood::Bare),
    }
}

/// Whether it spells 32 bytes and nothing else.
fn is_bare(text: &str) -> bool {
    matches!(text.len(), 43 | 44 | 64) && encoding::decode_any(text).is_some_and(|(bytes, _)| bytes.len() == 32)
}

/// The keys that a string spells, which has this name.
fn spelled(text: &str, name: impl FnOnce() -> String) -> Option<(Vec<ListedKey>, Likelihood)> {
    // How DER, points, minisign, Tauri, PEM, did:key and OpenSSH begin, in hex or base64.
    const STARTS: [&str; 16] = [
        "MC",
        "MF",
        "MH",
        "MI",
        "30",
        "04",
        "B",
        "RW",
        "dW50cnVzdGVk",
        "LS0tLS1C",
        "-----BEGIN",
        "untrusted ",
        "z6Mk",
        "did:key:",
        "ssh-",
        "ecdsa-",
    ];
    let text = text.trim();
    let is_bare = is_bare(text);
    if !is_bare && (text.len() < 48 || !STARTS.iter().any(|start| text.starts_with(start))) {
        return None;
    }
    let likelihood = if is_bare { likelihood_of_bare_bytes(&name())? } else { Likelihood::Sure };
    Some((public_keys::parse(text.as_bytes()).ok()?, likelihood))
}

fn is_key_object(node: &Node) -> bool {
    ["kty", "keyval", "public_key"].iter().any(|name| node.get(name).is_some())
}

fn has_room(found: &[KeySource], likelihood: Likelihood) -> bool {
    found.len() < if likelihood == Likelihood::Bare { MOST_BARE_IN_A_FILE } else { MOST_IN_A_FILE }
}

fn in_members(path: &str, node: &Node, way: &mut Vec<String>, found: &mut Vec<KeySource>) {
    // An object is preferred to its string, since it may say that the key is revoked or when it ends.
    let is_entry = is_key_object(node) && node.members().len() <= 32;
    let as_entry = is_entry.then(|| public_keys::parse(Style::COMPACT.write(node).as_bytes()).ok()).flatten();
    let name = || way.iter().rev().find(|step| step.parse::<usize>().is_err()).cloned().unwrap_or_default();
    let keys = as_entry.map(|keys| (keys, Likelihood::Sure)).or_else(|| spelled(node.as_str()?, name));
    if let Some((keys, likelihood)) = keys {
        if has_room(found, likelihood) && !way.iter().any(|step| step == "*") {
            found.push(KeySource::new(path, Origin::Member(Pointer(way.clone())), keys, likelihood));
        }
        return;
    }
    if way.len() == DEEPEST_KEY || found.len() >= MOST_IN_A_FILE {
        return;
    }
    let may_hold_one =
        |node: &Node| node.as_str().map_or(node.is_object() || node.as_array().is_some(), |text| text.len() > 42);
    let elements = node.as_array().unwrap_or_default().iter().enumerate().filter(|(_, node)| may_hold_one(node));
    let members = node.members().iter().filter(|member| may_hold_one(&member.node));
    let elements = elements.map(|(index, node)| (index.to_string(), node));
    for (step, child) in elements.chain(members.map(|member| (member.name.to_string(), &member.node))) {
        way.push(step);
        in_members(path, child, way, found);
        way.pop();
    }
}

/// Those of TUF's root or delegating metadata.
fn roles(path: &str, bytes: &[u8], document: &Node) -> Vec<KeySource> {
    const MOST_ROLES: usize = 300;
    let holder = document.get("signed").map(|signed| signed.get("delegations").unwrap_or(signed));
    let Some(roles) = holder.and_then(|holder| holder.get("roles")) else { return Vec::new() };
    let delegated = roles.as_array().unwrap_or_default().iter().filter_map(|role| Some((role.get_str("name")?, role)));
    let all = roles.members().iter().map(|member| (&*member.name, &member.node)).chain(delegated);
    let source = |(name, role): (&str, &Node)| {
        let keys = public_keys::parse_part(bytes, Some(&KeyPart::Role(name.to_owned())), Breadth::Wide).ok()?;
        let threshold = role.get("threshold").and_then(Node::as_u64).unwrap_or(1);
        Some(KeySource::new(path, Origin::Role { name: name.to_owned(), threshold }, keys, Likelihood::Sure))
    };
    all.take(MOST_ROLES).filter_map(source).collect()
}

/// Adds the constants whose keys `found` lacks.
pub fn add_constants(path: &str, bytes: &[u8], found: &mut Vec<KeySource>) {
    for constant in constants::find(bytes) {
        let Some((keys, likelihood)) = spelled(&constant.text, || constant.name.clone()) else {
            continue;
        };
        let is_known = found.iter().flat_map(|source| &source.keys).any(|key| key.public.id() == keys[0].public.id());
        if !is_known && has_room(found, likelihood) {
            let line = 1 + memchr::memchr_iter(b'\n', &bytes[..constant.offset]).count();
            let mut source = KeySource::new(path, Origin::Constant { text: constant.text, line }, keys, likelihood);
            source.is_for_tests |= names::is_for_tests(&constant.name);
            found.push(source);
        }
    }
}
