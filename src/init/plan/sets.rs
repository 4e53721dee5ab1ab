//! The key sets to be written.

use std::collections::{BTreeMap, HashSet};

use super::Plan;
use super::patterns::literal;
use crate::crypto::public_keys::ListedKey;
use crate::crypto::{KeyId, Tool, Usage};
use crate::init::group::KeyEvidence;
use crate::init::names;
use crate::init::survey::Survey;
use crate::init::survey::keys::{KeySource, Origin};
use crate::policy::{DraftTable, DraftValue};
use crate::support::encoding::Spelling;
use crate::support::message::{Message, message};

/// From this many on, a folder's key files are one set.
const FOLDER_OF_KEYS: usize = 3;

pub struct Set<'s> {
    pub name: String,
    pub fields: DraftTable,
    pub sources: Vec<&'s KeySource>,
    /// Whether only artifacts carry its key.
    pub is_unconfirmed: bool,
    /// Whether an active rule names it.
    pub is_needed: bool,
}

pub struct Sets<'s> {
    pub all: Vec<Set<'s>>,
    /// For each plan, the names of its sets.
    pub of_plans: Vec<Vec<String>>,
}

impl<'s> Sets<'s> {
    pub fn of(survey: &'s Survey, plans: &[Plan]) -> Sets<'s> {
        let mut sets = Sets { all: Vec::new(), of_plans: Vec::new() };
        let required: HashSet<&str> =
            plans.iter().flat_map(|plan| plan.group.sources.values().flatten().copied()).collect();
        for plan in plans {
            let is_unconfirmed = plan.group.key_evidence == KeyEvidence::Unconfirmed;
            let mut own: Vec<String> = Vec::new();
            for (sources, name) in bundles(survey, plan) {
                let fields =
                    if is_unconfirmed { copied(sources[0], &plan.group.proven) } else { fields(survey, &sources) };
                let is_same = |set: &Set| {
                    set.fields == fields
                        && set.is_unconfirmed == is_unconfirmed
                        && name.is_none_or(|name| set.name == name)
                };
                let position = sets.all.iter().position(is_same).unwrap_or_else(|| {
                    let is_taken = |name: &str| sets.all.iter().any(|set| set.name == name);
                    let wanted = if is_unconfirmed { "signer" } else { name_for(&sources) };
                    let free = || names::label(wanted, |name| is_taken(name) || required.contains(name));
                    let name = name.filter(|name| !is_taken(name) && !name.is_empty()).map_or_else(free, str::to_owned);
                    sets.all.push(Set { name, fields: fields.clone(), sources, is_unconfirmed, is_needed: false });
                    sets.all.len() - 1
                });
                let set = &mut sets.all[position];
                set.is_needed |= !plan.is_inactive;
                own.extend((!own.contains(&set.name)).then(|| set.name.clone()));
            }
            sets.of_plans.push(own);
        }
        sets
    }
}

/// The plan's sources, put together where they are to be one set, with the name that it must have.
fn bundles<'s, 'p>(survey: &'s Survey, plan: &Plan<'p>) -> Vec<(Vec<&'s KeySource>, Option<&'p str>)> {
    // More signers than this, each with a key of their own making, are nobody's to confirm one by one.
    const MOST_UNCONFIRMED: usize = 20;
    let (mut bundles, mut by_folder) = (Vec::new(), BTreeMap::<&str, Vec<&KeySource>>::new());
    for (index, name) in &plan.group.sources {
        let source = &survey.sources[*index];
        match source.origin == Origin::File && name.is_none() && source.rotations.is_empty() && !source.is_carried {
            true => by_folder.entry(names::folder_of(&source.path)).or_default().push(source),
            false => bundles.push((vec![source], *name)),
        }
    }
    for sources in by_folder.into_values() {
        match sources.len() >= FOLDER_OF_KEYS {
            true => bundles.push((sources, None)),
            false => bundles.extend(sources.into_iter().map(|source| (vec![source], None))),
        }
    }
    if plan.group.key_evidence == KeyEvidence::Unconfirmed {
        bundles.truncate(MOST_UNCONFIRMED);
    }
    bundles
}

fn name_for<'s>(sources: &[&'s KeySource]) -> &'s str {
    match (&sources[0].origin, sources.len()) {
        (Origin::Role { name, .. }, _) => name,
        (_, 1) => &sources[0].path,
        _ => names::folder_of(&sources[0].path),
    }
}

fn fields(survey: &Survey, sources: &[&KeySource]) -> DraftTable {
    let [source] = sources else {
        return DraftTable::one("files", DraftValue::Paths(folder_patterns(survey, sources)));
    };
    let file = ("file", source.path.as_str());
    let origin = match &source.origin {
        Origin::File => DraftTable::of_texts(&[file]),
        Origin::Member(pointer) => DraftTable::of_texts(&[file, ("pointer", &pointer.to_string())]),
        Origin::Role { name, .. } => DraftTable::of_texts(&[file, ("role", name)]),
        Origin::Constant { text, .. } => public(text),
    };
    let rotations: Vec<String> = source.rotations.iter().map(|path| literal(path)).collect();
    if rotations.is_empty() { origin } else { origin.with(&DraftTable::one("rotations", DraftValue::Paths(rotations))) }
}

/// A wildcard only where it trusts no further file, since a key that verified nothing may be a retired one.
fn folder_patterns(survey: &Survey, sources: &[&KeySource]) -> Vec<String> {
    let mut paths: Vec<&str> = sources.iter().map(|source| source.path.as_str()).collect();
    paths.sort();
    let (start, extension) = (format!("{}/", names::folder_of(paths[0])), names::extension_of(paths[0]));
    let is_matched = |path: &&String| !path[start.len()..].contains('/') && path.ends_with(extension);
    match survey.paths().beginning(&start).iter().filter(is_matched).eq(paths.iter()) {
        true => vec![format!("{}*{}", literal(&start), globset::escape(extension))],
        false => paths.into_iter().map(literal).collect(),
    }
}

fn public(text: &str) -> DraftTable {
    let is_plain = text.bytes().all(|byte| byte == b'\n' || byte == b' ' || (byte.is_ascii_graphic() && byte != b'\''));
    if text.contains('\n') && is_plain {
        DraftTable::one("public", DraftValue::Block(text.to_owned()))
    } else {
        DraftTable::of_texts(&[("public", text)])
    }
}

/// A copy of the key, so that the artifact is not named as its own key file.
fn copied(source: &KeySource, proven: &HashSet<KeyId>) -> DraftTable {
    let key = source.keys.iter().find(|key| proven.contains(key.public.id())).unwrap_or(&source.keys[0]);
    match &source.origin {
        _ if key.public.is_plain_ed25519() && key.tool == Tool::Any => public(&key.public.id().base64()),
        Origin::Constant { text, .. } => public(text),
        _ => DraftTable::of_texts(&[("public", "...")]),
    }
}

impl Set<'_> {
    /// One line for each key that it trusts.
    pub fn describe(&self, proven: &HashSet<KeyId>) -> Vec<Message> {
        let mut lines = Vec::new();
        for source in &self.sources {
            let place = match &source.origin {
                Origin::Constant { line, .. } => format!("{}:{line}", source.path),
                _ => source.path.clone(),
            };
            let is_proven = source.keys.iter().chain(&source.successors).any(|key| proven.contains(key.public.id()));
            // A certificate's subkeys go by its fingerprint.
            let is_subkey =
                |key: &&ListedKey| matches!(&key.public.usage, Usage::OpenPgp(part) if part.family != *key.public.id());
            for key in source.keys.iter().filter(|key| !is_subkey(key) && !key.revoked) {
                let value = match (&key.public.usage, &key.kid) {
                    // Until a key has verified something, it could be a secret seed that merely reads as a public key.
                    _ if !is_proven => "which verified nothing".to_owned(),
                    (Usage::OpenPgp(_), Some(fingerprint)) => format!("OpenPGP {fingerprint}"),
                    _ if let (Tool::Minisign { key_id, .. }, Some(bytes)) =
                        (key.tool, key.public.id().as_ed25519()) =>
                    {
                        Spelling::Base64.encode([b"Ed".as_slice(), &key_id, &bytes[..]].concat())
                    }
                    _ if key.public.id().as_ed25519().is_some() => key.public.id().base64(),
                    _ => key.public.id().algorithm.name().to_owned(),
                };
                lines.push(message!("key `{}` from {}, {}", self.name, place, value));
            }
        }
        lines
    }
}
