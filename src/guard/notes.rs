//! What a reviewer should see of a change, even where it loosens nothing.

use std::collections::{BTreeSet, HashSet};

use super::base::Base;
use crate::artifact::Policy;
use crate::check::{Checker, Selection};
use crate::crypto::KeyId;
use crate::support::message::{Message, message};
use crate::support::paths;
use crate::support::text::{counted, listed, quoted};
use crate::trust::{Trust, TrustedKey};

pub fn of_change(base: &Base, new: Checker) -> Vec<Message> {
    let mut notes = Vec::new();
    notes.extend(rules_only_in(new.policy, &base.policy).map(|name| message!("rule {} is new", quoted(name))));
    notes.extend(rules_only_in(&base.policy, new.policy).map(|name| message!("rule {} is gone", quoted(name))));

    let is_newly_revoked = |key: &&TrustedKey| {
        new.trust.revoked.contains(key.public.id()) && !base.trust.revoked.contains(key.public.id())
    };
    let mut of_keys = BTreeSet::new();
    for key in new.trust.keys.iter().map(AsRef::as_ref).filter(is_newly_revoked) {
        of_keys.insert(key.said_to("is now revoked".into()));
    }
    for key in keys_only_in(new.trust, &base.trust).filter(|key| !is_newly_revoked(key)) {
        of_keys.insert(key.said_to(message!("is new in the set {}", quoted(&key.set))));
    }
    for key in keys_only_in(&base.trust, new.trust) {
        of_keys.insert(key.said_to(message!("is gone from the set {}", quoted(&key.set))));
    }
    let is_a_successor = |key: &TrustedKey| key.envelope.is_some();
    let successors: HashSet<&KeyId> =
        base.trust.keys.iter().filter(|key| is_a_successor(key)).map(|key| key.public.id()).collect();
    for key in new
        .trust
        .keys
        .iter()
        .filter(|key| key.is_usable() && !is_a_successor(key) && successors.contains(key.public.id()))
    {
        of_keys.insert(key.said_to("came in by an envelope, and is now listed directly".into()));
    }
    notes.extend(of_keys);

    for rule in base.policy.rules.iter().filter(|rule| rule.checks_signatures()) {
        let mut deleted = Selection::of(&base.tree, &base.policy, rule, &[]).artifacts;
        deleted.retain(|path| new.tree.lacks(path.as_ref()));
        let names: Vec<String> = deleted.iter().map(|path| paths::show(path.as_ref())).collect();
        if !names.is_empty() {
            let (count, names) = (counted(names.len(), "signed artifact"), listed(names.iter().map(String::as_str)));
            notes.push(message!("this change deletes {} of rule {}: {}", count, quoted(&rule.name), names));
        }
    }
    notes
}

fn rules_only_in<'p>(policy: &'p Policy, other: &'p Policy) -> impl Iterator<Item = &'p str> {
    policy.rules.iter().map(|rule| rule.name.as_str()).filter(|name| other.rule(name).is_none())
}

fn keys_only_in<'t>(trust: &'t Trust, other: &'t Trust) -> impl Iterator<Item = &'t TrustedKey> {
    let theirs: HashSet<(&String, &KeyId)> = other.keys.iter().map(|key| (&key.set, key.public.id())).collect();
    trust.keys.iter().map(AsRef::as_ref).filter(move |key: &&TrustedKey| !theirs.contains(&(&key.set, key.public.id())))
}
