//! What a repository already has: public keys, rotation envelopes and files that look signed.

use std::collections::{BTreeSet, HashSet};

use bstr::{BStr, BString, ByteSlice};
use rayon::prelude::*;

use super::guess::Candidate;
use crate::artifact::recognition::{Link, Sample};
use crate::crypto::envelope::Envelope;
use crate::crypto::public_keys::{self, ListedKey};
use crate::crypto::{KeyId, PublicKey};
use crate::finding::source::Source;
use crate::json::{self, Node};
use crate::support::message::{Message, message};
use crate::support::{encoding, limits, paths, text};
use crate::tree::{Kind, ReadError, Tree, Visitor};

/// Every key is tried on every signature.
const MOST_KEYS_IN_ARTIFACTS: usize = 100;
const KEY_FILE_BYTES: u64 = 256 * 1024;

/// A possible key set. Paths count from the policy's folder.
pub struct KeyOrigin {
    pub name: String,
    pub path: String,
    /// The key, if `path` is an artifact that carries it and not a key file.
    pub carried: Option<PublicKey>,
    /// False for bare hex or base64 under a name that does not say "public": it could be a digest or a seed.
    pub is_surely_a_key: bool,
    pub rotations: Vec<String>,
}

pub struct Survey {
    /// Every regular file, from the policy's folder.
    pub files: BTreeSet<String>,
    pub keys: Vec<KeyOrigin>,
    pub candidates: Vec<Candidate>,
    pub notes: Vec<Message>,
}

struct Files<'a> {
    folder: &'a BStr,
    found: BTreeSet<String>,
    notes: Vec<Message>,
}

impl Visitor for Files<'_> {
    fn enters(&self, folder: &BStr) -> bool {
        paths::is_within(folder, self.folder) || paths::is_within(self.folder, folder)
    }

    fn found(&mut self, path: &BStr, kind: Kind) {
        let relative = path.strip_prefix(paths::join(self.folder, "").as_slice()).filter(|_| kind == Kind::File);
        // A policy cannot spell other names.
        self.found.extend(
            relative
                .and_then(|name| name.to_str().ok())
                .filter(|name| !name.contains('\\') && !name.contains(char::is_control))
                .map(str::to_owned),
        );
    }

    fn failed(&mut self, folder: &BStr, _: &ReadError) {
        self.notes.push(message!("`{}` cannot be read, and was not searched", paths::show(folder)));
    }
}

/// What one file turns out to be.
#[derive(Default)]
struct Reading {
    key_file: Option<(Vec<ListedKey>, bool, usize)>,
    envelope: Option<Envelope>,
    candidate: Option<Candidate>,
}

fn is_json_name(path: &str) -> bool {
    let name = path.rsplit('/').next().unwrap_or(path).to_ascii_lowercase();
    [".json", ".jsonl", ".dsse", ".intoto", ".link", ".att"].iter().any(|extension| name.ends_with(extension))
}

fn read(tree: &Tree, folder: &BStr, files: &BTreeSet<String>, relative: &str) -> Reading {
    let path: BString = paths::join(folder, relative);
    let limit = if is_json_name(relative) { limits::FILE_BYTES } else { KEY_FILE_BYTES };
    let bytes = tree.read(path.as_ref(), limit).unwrap_or_default();
    let source = Source::new(path.as_ref(), &bytes);
    let first_row = || json::parse_part(&source.text, json::lines(&source.text).next()?).ok();
    let document = if relative.ends_with(".jsonl") { first_row() } else { json::parse_source(&source).ok() };
    let has = |name: &str| document.as_ref().is_some_and(|document| document.get(name).is_some());
    let mut reading = Reading {
        envelope: document.as_ref().and_then(|document| Envelope::read(document).ok()),
        ..Reading::default()
    };
    if reading.envelope.is_none() {
        let read_sibling = |sibling: &str| {
            files
                .contains(sibling)
                .then(|| tree.read(paths::join(folder, sibling).as_ref(), limits::SMALL_FILE_BYTES).ok())
                .flatten()
        };
        reading.candidate =
            Candidate::of(&Sample { path: relative, bytes: &bytes, document: document.as_ref(), read: &read_sibling });
    }
    // An artifact that names its own key must not pass for a key file.
    let is_signed = |candidate: &Candidate| candidate.seen.signature_file.is_none() || has("public_key");
    let carries_signature = has("signature") || has("signatures") || reading.candidate.as_ref().is_some_and(is_signed);
    if !carries_signature && bytes.len() as u64 <= KEY_FILE_BYTES && !relative.ends_with(".sha256") {
        let is_bare =
            text::decode_all(&bytes).is_none_or(|text| text.lines().all(|line| encoding::decode_any(line).is_some()));
        let is_sure = !is_bare || relative.to_ascii_lowercase().contains("pub");
        reading.key_file = public_keys::parse(&bytes).ok().map(|keys| (keys, is_sure, bytes.len()));
    }
    if let (Some(_), Some(candidate)) = (&reading.key_file, &mut reading.candidate) {
        candidate.seen.obstacle =
            Some("it holds keys, and a key cannot vouch for itself; give it a rule by hand".into());
    }
    reading
}

impl Survey {
    pub fn of(tree: &Tree, folder: &BStr) -> Survey {
        let mut walk = Files { folder, found: BTreeSet::new(), notes: Vec::new() };
        tree.walk(&mut walk);
        let Files { found: files, mut notes, .. } = walk;
        let mut readings: Vec<(&String, Reading)> =
            files.par_iter().map(|path| (path, read(tree, folder, &files, path))).collect();
        let envelopes: Vec<(&String, Envelope)> =
            readings.iter().filter_map(|(path, reading)| Some((*path, reading.envelope.clone()?))).collect();
        let mut candidates: Vec<Candidate> =
            readings.iter_mut().filter_map(|(_, reading)| reading.candidate.take()).collect();
        let mut providers: Vec<(String, String)> = Vec::new();
        candidates.retain(|candidate| {
            let Some(Link::Provides(id)) = &candidate.seen.link else { return true };
            providers.push((candidate.path.clone(), id.clone()));
            false
        });
        candidates.iter_mut().for_each(|candidate| candidate.choose_dependency(&providers));
        candidates.retain(|candidate| {
            notes.extend(
                candidate
                    .seen
                    .obstacle
                    .iter()
                    .map(|obstacle| message!("`{}` is left out: {}", candidate.path, obstacle)),
            );
            candidate.seen.obstacle.is_none()
        });

        // Where a key is in several files, the plainest comes first and gets the credit.
        let mut key_files: Vec<_> =
            readings.iter().filter_map(|(path, reading)| Some((*path, reading.key_file.as_ref()?))).collect();
        key_files.sort_by_key(|(path, (_, is_sure, size))| (!is_sure, path.ends_with(".md"), *size));
        let mut known: HashSet<KeyId> = HashSet::new();
        let mut keys: Vec<KeyOrigin> = Vec::new();
        for (path, (listed, is_sure, _)) in key_files {
            let rotations = reachable(listed.iter().map(|key| *key.public.id()).collect(), &envelopes, &mut known);
            keys.push(KeyOrigin {
                name: unique_name(path, &keys),
                path: path.clone(),
                carried: None,
                is_surely_a_key: *is_sure,
                rotations,
            });
        }
        let carried =
            candidates.iter().flat_map(|candidate| candidate.seen.carried_keys.iter().map(move |key| (candidate, key)));
        for (candidate, key) in carried.filter(|(_, key)| known.insert(*key.id())).take(MOST_KEYS_IN_ARTIFACTS) {
            let name = unique_name("signer", &keys);
            keys.push(KeyOrigin {
                name,
                path: candidate.path.clone(),
                carried: Some(key.clone()),
                is_surely_a_key: false,
                rotations: Vec::new(),
            });
        }
        drop(readings);
        Survey { files, keys, candidates, notes }
    }
}

/// The envelopes that lead on from `members`. All the keys met are added to `known`.
fn reachable(
    mut members: HashSet<KeyId>,
    envelopes: &[(&String, Envelope)],
    known: &mut HashSet<KeyId>,
) -> Vec<String> {
    let mut paths = BTreeSet::new();
    while let Some((path, envelope)) =
        envelopes.iter().find(|(path, envelope)| members.contains(&envelope.old) && !paths.contains(*path))
    {
        paths.insert((*path).clone());
        members.insert(envelope.new);
    }
    known.extend(members);
    paths.into_iter().collect()
}

/// A bare TOML key made of a file's or folder's name, that `is_taken` does not hold.
pub fn name_from(path: &str, is_taken: impl Fn(&str) -> bool) -> String {
    let stem = path.rsplit('/').next().unwrap_or(path).trim_start_matches('.').split('.').next().unwrap_or_default();
    let stem: String = stem
        .chars()
        .map(|character| if character.is_ascii_alphanumeric() { character.to_ascii_lowercase() } else { '-' })
        .collect();
    let stem = Some(stem.trim_matches('-')).filter(|stem| !stem.is_empty()).unwrap_or("main");
    std::iter::once(stem.to_owned())
        .chain((2..).map(|count| format!("{stem}-{count}")))
        .find(|name| !is_taken(name))
        .unwrap_or_default()
}

fn unique_name(path: &str, keys: &[KeyOrigin]) -> String {
    name_from(path, |name| keys.iter().any(|key| key.name == name))
}

/// The public keys that a document names in members such as `public_key`.
pub fn keys_in(document: &Node) -> Vec<PublicKey> {
    let mut keys = Vec::new();
    document.walk(&mut |node| {
        for member in node.members() {
            let name = member.name.to_ascii_lowercase();
            if let Some(text) = member.node.as_str().filter(|text| {
                text.len() < 256 && (name.contains("pub") || matches!(name.as_str(), "key" | "key_id" | "x"))
            }) {
                keys.extend(
                    public_keys::parse(text.as_bytes())
                        .unwrap_or_default()
                        .iter()
                        .map(|key| key.public.clone())
                        .filter(PublicKey::is_plain_ed25519),
                );
            }
        }
    });
    keys
}
