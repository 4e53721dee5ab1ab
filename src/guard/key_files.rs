//! The base's key files, which other tools go on reading whatever the policy makes of them.

use std::collections::HashSet;

use bstr::BStr;

use super::base::Base;
use super::{keys, weakened};
use crate::check::Checker;
use crate::crypto::KeyId;
use crate::crypto::public_keys::{self, Inventory, ListedKey};
use crate::finding::Finding;
use crate::finding::source::Site;
use crate::policy::KeySet;
use crate::support::limits;
use crate::support::message::{Message, message};
use crate::support::text::quoted;
use crate::support::time::{self, Window};
use crate::tree::Tree;
use crate::trust::{Trust, Validity};

/// `extended` is the base's trust with the change's envelopes.
pub fn additions(base: &Base, extended: &Trust, new: Checker) -> Vec<Finding> {
    let mut findings = Vec::new();
    for set in base.policy.key_sets.iter().filter(|set| !set.terms.revoked) {
        let mut changed = set.files_in(new.tree);
        changed.retain(|path| new.tree.has_file(path.as_ref()) && new.tree.differs_at(&base.tree, path.as_ref()));
        if changed.is_empty() {
            continue;
        }
        let (trusted, compared) = (trusted_beside(base, extended, set), compared_elsewhere(base, new, set));
        for path in changed {
            let Some(what) = addition(&base.tree, new.tree, path.as_ref(), set, &trusted, &compared) else { continue };
            let message = message!("this key file of the base {}, and other tools may read it", what);
            findings.push(weakened(message, Site::file(path.as_ref())));
        }
    }
    findings
}

/// The usable keys of the set, and of the rules that use it.
fn trusted_beside(base: &Base, extended: &Trust, set: &KeySet) -> HashSet<KeyId> {
    let users = base.policy.rules.iter().filter(|rule| rule.keys.contains(&set.name));
    let sets: HashSet<&String> = users.flat_map(|rule| &rule.keys).chain([&set.name]).collect();
    let keys = extended.keys.iter().filter(|key| key.is_usable() && sets.contains(&key.set));
    keys.map(|key| *key.public.id()).collect()
}

/// The keys of the set for which the comparison of a rule's keys speaks.
fn compared_elsewhere(base: &Base, new: Checker, set: &KeySet) -> HashSet<KeyId> {
    let is_compared = base.paired_with(new.policy).any(|(old, rule)| {
        keys::are_compared(old, rule) && old.keys.contains(&set.name) && rule.keys.contains(&set.name)
    });
    let keys = new.trust.keys.iter().filter(|key| is_compared && key.set == set.name);
    let live = keys.filter(|key| key.validity != Validity::Revoked);
    live.map(|key| *key.public.id()).collect()
}

/// The words follow "this key file".
fn addition(
    old: &Tree,
    new: &Tree,
    path: &BStr,
    set: &KeySet,
    trusted: &HashSet<KeyId>,
    compared: &HashSet<KeyId>,
) -> Option<Message> {
    let Some(now) = inventory(new, path, set) else { return Some("can no longer be read as public keys".into()) };
    let before = inventory(old, path, set).unwrap_or_default();
    if !now.skipped.is_subset(&before.skipped) {
        return Some("has a new entry that sigpolicy passes over".into());
    }
    for key in now.keys.iter().filter(|key| !key.revoked && !compared.contains(key.public.id())) {
        let entries: Vec<&ListedKey> = before.keys.iter().filter(|old| old.public.id() == key.public.id()).collect();
        if entries.is_empty() && !trusted.contains(key.public.id()) {
            return Some("has a key that the base did not trust".into());
        }
        if let Some(old) = entries.first().filter(|_| !entries.iter().any(|old| is_within(key, old))) {
            return Some(widening(key, old));
        }
    }
    None
}

fn inventory(tree: &Tree, path: &BStr, set: &KeySet) -> Option<Inventory> {
    public_keys::inventory(&tree.read(path, limits::SMALL_FILE_BYTES).ok()?, set.part.as_ref()).ok()
}

fn is_within(key: &ListedKey, old: &ListedKey) -> bool {
    !old.revoked && old.window.contains(key.window) && (old.namespaces.is_none() || old.namespaces == key.namespaces)
}

/// How `key` goes beyond its `old` entry. The words follow "this key file".
fn widening(key: &ListedKey, old: &ListedKey) -> Message {
    let name = key.name.owner.as_deref().map_or("one of its keys".into(), |owner| message!("key {}", quoted(owner)));
    match key.window {
        _ if old.revoked => message!("no longer revokes {}", name),
        Window { end, .. } if end > old.window.end && end == Window::ALWAYS.end => {
            message!("no longer gives {} an end", name)
        }
        Window { end, .. } if end > old.window.end => message!("extends {} until {}", name, time::to_seconds(end)),
        Window { start, .. } if start < old.window.start => message!("makes {} valid from an earlier time", name),
        _ => message!("changes the SSH namespaces in which {} may sign", name),
    }
}
