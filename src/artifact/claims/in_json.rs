//! A list in a JSON document. A mistyped pointer must not pass for an empty list.

use std::collections::HashMap;

use super::list::{Pointers, RawEntry, mistyped};
use crate::finding::Fault;
use crate::finding::source::Span;
use crate::json::pointer::{Match, Pointer, Step};
use crate::json::{Node, Value};
use crate::support::digest::WrittenDigest;
use crate::support::message::message;

type ByWildcards<'n, 'a> = HashMap<Vec<Step<'n>>, &'n Node<'a>>;

fn filled<'n, 'a>(pointer: &Pointer, root: &'n Node<'a>) -> Vec<Match<'n, 'a>> {
    let mut found = pointer.select(root, usize::MAX);
    found.retain(|found| !found.node.is_null());
    found
}

fn by_wildcards<'n, 'a>(found: Vec<Match<'n, 'a>>) -> ByWildcards<'n, 'a> {
    found.into_iter().map(|found| (found.wildcards, found.node)).collect()
}

pub fn read(pointers: &Pointers, root: &Node) -> Result<Vec<RawEntry>, Fault> {
    let digests = filled(&pointers.digest, root);
    if digests.is_empty() && !ends_in_empty_lists(&pointers.digest, root) {
        return Err(mistyped(message!("the signed content has nothing at `{}`, a list's `digest`", pointers.digest)));
    }
    // Without `path`, every member under the last wildcard is an entry, and its name is the path.
    let members = Pointer(pointers.digest.0[..pointers.digest.wildcards().last().map_or(0, |last| last + 1)].to_vec());
    let mut names = by_wildcards(match &pointers.path {
        Some(path) => filled(path, root),
        None => members.select(root, usize::MAX),
    });
    let sizes = pointers.size.as_ref().map(|size| by_wildcards(filled(size, root))).unwrap_or_default();
    let mut entries = Vec::with_capacity(digests.len());
    for Match { wildcards, node, .. } in digests {
        let lacks_path = || mistyped("this digest has no path where the list's `path` points").at(node.span);
        let named = names.remove(&wildcards).ok_or_else(lacks_path)?;
        let name = match (&pointers.path, wildcards.last()) {
            (Some(_), _) => named.as_str().ok_or_else(|| mistyped("a listed path must be a string").at(named.span))?,
            (None, Some(Step::Name(name))) => name,
            (None, _) => return Err(mistyped("these entries have no names, so the list needs a `path`").at(node.span)),
        };
        let digest = node.as_str().and_then(WrittenDigest::parse).ok_or_else(|| unreadable_digest(node.span))?;
        let size = sizes.get(&wildcards).map(|size| read_size(size)).transpose()?;
        entries.push(RawEntry {
            name: name.to_owned(),
            name_span: named.span,
            digest,
            digest_span: node.span,
            size,
            checksums: Vec::new(),
        });
    }
    if let Some(span) = names.values().map(|node| node.span).min() {
        return Err(mistyped(message!("this entry has no digest at `{}`", pointers.digest)).at(span));
    }
    match &pointers.size {
        Some(size) if !entries.is_empty() && entries.iter().all(|entry| entry.size.is_none()) => {
            Err(mistyped(message!("no entry has anything at `{}`, a list's `size`", size)))
        }
        _ => Ok(entries),
    }
}

pub fn unreadable_digest(span: Span) -> Fault {
    mistyped("this is no SHA-256, SHA-384 or SHA-512 digest in hex or base64").at(span)
}

fn read_size(node: &Node) -> Result<(u64, Span), Fault> {
    let size = node.as_u64().or_else(|| node.as_str()?.parse().ok());
    size.map(|size| (size, node.span)).ok_or_else(|| mistyped("a listed size must be a whole number").at(node.span))
}

/// Whether a pointer finds nothing only because the arrays or objects at one of its wildcards are empty.
fn ends_in_empty_lists(pointer: &Pointer, root: &Node) -> bool {
    let is_empty = |found: &Match| match &found.node.value {
        Value::Array(elements) => elements.is_empty(),
        Value::Object(members) => members.is_empty(),
        _ => false,
    };
    pointer.wildcards().any(|position| {
        let lists = Pointer(pointer.0[..position].to_vec()).select(root, usize::MAX);
        !lists.is_empty() && lists.iter().all(is_empty)
    })
}
