//! The public keys of one source or several, as a policy lists them.

use std::collections::HashSet;

use rayon::prelude::*;

use super::KeyName;
use super::key_reader::{self, Reading};
use super::openpgp::{self, Export, Fingerprint};
use super::{Algorithm, PublicKey, Tool, Usage};
use crate::json::pointer::Pointer;
use crate::support::message::{Message, message};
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
    pub name: KeyName,
    /// The index of its source, among those that were read together.
    pub source: usize,
}

/// An OpenPGP key that a source holds and that may not sign. A signature names it, so a finding can say why.
#[derive(Debug, Clone)]
pub struct UnusableKey {
    pub fingerprint: Fingerprint,
    /// Completes "this key is ...".
    pub what: Message,
    /// The key, if only the policy's version keeps it out. Its revocation still ends its subkeys.
    pub skipped: Option<ListedKey>,
}

#[derive(Clone, Default)]
pub struct KeyListing {
    pub keys: Vec<ListedKey>,
    pub unusable: Vec<UnusableKey>,
}

/// All that a source holds apart from comments, whether or not a policy could use it.
#[derive(Default)]
pub struct Inventory {
    pub keys: Vec<ListedKey>,
    /// Each entry that gives no key here and may give one to another tool, as it is written.
    pub skipped: HashSet<String>,
}

pub fn inventory(bytes: &[u8], part: Option<&KeyPart>) -> Result<Inventory> {
    key_reader::read(bytes, part, Breadth::Wide, None).map(Reading::into_inventory)
}

/// The keys of a JSON file that a set takes.
pub enum KeyPart {
    At(Pointer),
    Role(String),
}

/// Which keys of a source are trusted.
#[derive(Clone, Copy, PartialEq)]
pub enum Breadth {
    /// As in version 1 of the policy: Ed25519 alone, and no further key from a source that it always read.
    Narrow,
    Wide,
}

/// What is wrong, completing a sentence about the key's source. It never quotes key material.
pub type Problem = Message;
pub(super) type Result<T> = std::result::Result<T, Problem>;

pub(super) const PRIVATE: &str = "holds a private key, where a public key belongs";
pub(super) const NO_KEY: &str = "holds no key that may verify";

pub fn is_private(problem: &Problem) -> bool {
    *problem == PRIVATE.into()
}

impl ListedKey {
    pub fn of(public: PublicKey) -> ListedKey {
        ListedKey {
            public,
            kid: None,
            revoked: false,
            window: Window::ALWAYS,
            namespaces: None,
            tool: Tool::Any,
            name: KeyName::default(),
            source: 0,
        }
    }
}

/// The keys of every supported algorithm. There is at least one.
pub fn parse(bytes: &[u8]) -> Result<Vec<ListedKey>> {
    parse_part(bytes, None, Breadth::Wide)
}

pub fn parse_part(bytes: &[u8], part: Option<&KeyPart>, breadth: Breadth) -> Result<Vec<ListedKey>> {
    parse_together(&[bytes], part, breadth).map(|listing| listing.keys).map_err(|(_, problem)| problem)
}

/// The keys of a set's sources. What any of them says about an OpenPGP certificate holds in all.
/// The error has the index of its source.
pub fn parse_together(
    sources: &[&[u8]],
    part: Option<&KeyPart>,
    breadth: Breadth,
) -> std::result::Result<KeyListing, (usize, Problem)> {
    let read: Vec<Result<Reading>> = sources.par_iter().map(|bytes| read_alone(bytes, part, breadth)).collect();
    let mut readings = Vec::new();
    for (index, reading) in read.into_iter().enumerate() {
        readings.push(reading.map_err(|problem| (index, problem))?);
    }

    let (mut holders, mut exports): (Vec<usize>, Vec<&Export>) = (Vec::new(), Vec::new());
    for (index, reading) in readings.iter().enumerate() {
        holders.extend(reading.exports.iter().map(|_| index));
        exports.extend(&reading.exports);
    }
    if let Some(export) = openpgp::with_stray_revocation(&exports) {
        return Err((holders[export], "holds an OpenPGP revocation without its key; put the two in one set".into()));
    }
    if exports.len() > 1 && openpgp::need_pooling(&exports) {
        let pooled = openpgp::examine(&exports).map_err(|problem| (holders[0], problem))?;
        holders.dedup();
        for index in holders {
            let reading = key_reader::read(sources[index], part, Breadth::Wide, Some(&pooled));
            readings[index] = reading.map_err(|problem| (index, problem))?;
        }
    }

    let mut all = KeyListing::default();
    for (index, reading) in readings.into_iter().enumerate() {
        let listing = match breadth {
            Breadth::Wide => reading.finish(),
            Breadth::Narrow => narrowed(reading),
        };
        let listing = listing.map_err(|problem| (index, problem))?;
        all.keys.extend(listing.keys.into_iter().map(|key| ListedKey { source: index, ..key }));
        all.unusable.extend(listing.unusable);
    }
    if all.keys.is_empty() { Err((0, NO_KEY.into())) } else { Ok(all) }
}

fn read_alone(bytes: &[u8], part: Option<&KeyPart>, breadth: Breadth) -> Result<Reading> {
    if breadth == Breadth::Narrow
        && part.is_none()
        && let Ok(reading) = key_reader::read(bytes, None, Breadth::Narrow, None)
        && reading.has_keys()
    {
        let unread = key_reader::read(bytes, None, Breadth::Wide, None).map(|wide| wide.exports).unwrap_or_default();
        if unread.iter().any(|export| export.revocations().next().is_some()) {
            return Err("holds an OpenPGP revocation beside a key of another kind; give each a file of its own".into());
        }
        return Ok(reading);
    }
    key_reader::read(bytes, part, Breadth::Wide, None)
}

fn narrowed(reading: Reading) -> Result<KeyListing> {
    let is_empty = !reading.has_keys();
    let KeyListing { keys, mut unusable } = reading.finish().map_err(|problem| match problem {
        _ if problem == NO_KEY.into() => "holds no Ed25519 key that may verify".into(),
        _ if is_empty => message!("holds no Ed25519 key: it {}", problem),
        _ => problem,
    })?;
    let (keys, others): (Vec<ListedKey>, Vec<ListedKey>) =
        keys.into_iter().partition(|key| key.public.id().algorithm == Algorithm::Ed25519);
    for key in others {
        let what =
            message!("an {} key, which a policy trusts only with `version = 2`", key.public.id().algorithm.name());
        if keys.is_empty() {
            return Err(message!("holds {}", what));
        }
        if let Usage::OpenPgp(part) = &key.public.usage {
            unusable.push(UnusableKey { fingerprint: part.fingerprint().clone(), what, skipped: Some(key.clone()) });
        }
    }
    Ok(KeyListing { keys, unusable })
}
