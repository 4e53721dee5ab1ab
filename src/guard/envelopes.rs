//! Rotation envelopes: those that went, and the keys that new ones bring in.

use std::collections::HashSet;

use super::base::Base;
use super::weakened;
use crate::check::Checker;
use crate::crypto::KeyId;
use crate::finding::source::Site;
use crate::finding::{Code, Fault, Finding};
use crate::support::message::message;
use crate::trust::rotation::Listing;
use crate::trust::{Trust, TrustedKey};

pub fn lost(base: &Base, new: Checker) -> Vec<Finding> {
    let is_kept = |old: &Listing| {
        let stands_in = |set: &String| {
            let mut users = base.paired_with(new.policy).filter(|(before, _)| before.keys.contains(&old.set));
            *set == old.set || users.all(|(_, rule)| rule.keys.contains(set))
        };
        let lists_successor = |key: &TrustedKey| key.envelope.is_none() && *key.public.id() == old.envelope.new;
        new.trust.revoked.contains(&old.envelope.new)
            || new.trust.envelopes.iter().any(|now| now.envelope == old.envelope && stands_in(&now.set))
            || new.trust.keys.iter().any(|key| lists_successor(key) && stands_in(&key.set))
    };
    let finding = |old: &Listing| {
        let message = "a rotation envelope of the base was changed, removed or is no longer listed for its set";
        Finding {
            help: message!("restore it, or list its successor directly: `{}`", old.envelope.new.hex()),
            ..weakened(message.into(), Site::file(old.path.as_ref()))
        }
    };
    base.trust.envelopes.iter().filter(|old| !is_kept(old)).map(finding).collect()
}

/// A warning for each key that a set or a rule newly reaches through an envelope.
pub fn rotations(base: &Base, extended: &Trust, new: Checker) -> Vec<Finding> {
    let members = |trust: &Trust| -> HashSet<(String, KeyId)> {
        trust.keys.iter().map(|key| (key.set.clone(), *key.public.id())).collect()
    };
    let (members_before, members_now) = (members(&base.trust), members(new.trust));
    let mut successors: Vec<&TrustedKey> = Vec::new();
    for key in &extended.keys {
        let member = (key.set.clone(), *key.public.id());
        if members_now.contains(&member) && !members_before.contains(&member) {
            successors.push(key);
        }
    }
    for (old, rule) in base.paired_with(new.policy) {
        let before: HashSet<&KeyId> = base.trust.keys_of(old).map(|key| key.public.id()).collect();
        let now: HashSet<&KeyId> = new.trust.keys_of(rule).map(|key| key.public.id()).collect();
        let is_new = |key: &&TrustedKey| now.contains(key.public.id()) && !before.contains(key.public.id());
        successors.extend(extended.keys_of(old).map(AsRef::as_ref).filter(is_new));
    }
    let warning = |key: &TrustedKey| {
        let help = "confirm with the old key's holder that they meant this";
        let fault = Fault::new(Code::KeyRotated, message!("trust passes to the new {}", key), help);
        // The envelope may be one of the base's, under a path that this tree no longer has.
        let listed = new.trust.envelopes.iter().find(|listing| listing.envelope.new == *key.public.id());
        let path =
            key.envelope.as_ref().filter(|path| !new.tree.lacks(path.as_ref())).or(listed.map(|listing| &listing.path));
        Some(fault.warning().on(path.or(key.envelope.as_ref())?.as_ref()))
    };
    successors.into_iter().filter_map(warning).collect()
}
