//! Changes of trust: what each rule accepts now that it did not accept in the base.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::{Base, weakened};
use crate::check::Checker;
use crate::finding::{Code, Fault, Finding};
use crate::formats::FormatName;
use crate::policy::{KeySet, KeySource, Policy, Rule};
use crate::source::{Site, Span};
use crate::text::quoted;
use crate::trust::{Key, KeyBytes, Trust, Validity};

/// Whether two rules accept the same keys in the same way.
pub fn are_alike(old_trust: &Trust, old: &Rule, new_trust: &Trust, new: &Rule) -> bool {
    let traits = |key: &Arc<Key>| {
        (key.public, key.id.clone(), key.has_kid, key.validity, key.terms.namespaces.clone(), key.tool, key.family)
    };
    old_trust.revoked == new_trust.revoked && old_trust.keys_of(old).map(traits).eq(new_trust.keys_of(new).map(traits))
}

pub fn changes(base: &Base, new: Checker) -> Vec<Finding> {
    let mut findings = lifted_revocations(base, new);
    for old in base.policy.rules.iter().filter(|rule| rule.checks_signatures()) {
        if let Some(rule) = new.policy.rule(&old.name).filter(|rule| rule.checks_signatures()) {
            findings.extend(loosenings(base, old, new, rule).into_iter().map(|finding| finding.under(&rule.name)));
        }
    }
    findings.extend(lost_envelopes(base, new));
    findings.extend(rotations(base, new));
    findings
}

fn by_public<'k>(keys: impl Iterator<Item = &'k Arc<Key>>) -> HashMap<KeyBytes, Vec<&'k Key>> {
    let mut map: HashMap<KeyBytes, Vec<&Key>> = HashMap::new();
    keys.for_each(|key| map.entry(*key.public.bytes()).or_default().push(key));
    map
}

fn loosenings(base: &Base, old: &Rule, new: Checker, rule: &Rule) -> Vec<Finding> {
    let trusted = by_public(base.extended.keys_of(old));
    let mut families: HashMap<KeyBytes, KeyBytes> = HashMap::new();
    let (mut findings, name) = (Vec::new(), quoted(&rule.name));
    // A key that the base revoked is either still revoked, or reported as a lifted revocation.
    for key in new
        .trust
        .keys_of(rule)
        .filter(|key| key.validity != Validity::Revoked && !base.extended.revoked.contains(key.public.bytes()))
    {
        let Some(set) = new.policy.key_set(&key.set) else { continue };
        let (message, span) = match trusted.get(key.public.bytes()) {
            None => {
                let listed_at =
                    rule.keys.iter().position(|other| *other == set.name).filter(|_| !old.keys.contains(&set.name));
                let span = listed_at.map_or(set.source_span(), |index| rule.places.of_element("keys", index));
                let finding = weakened(format!("rule {name} now trusts {key}"), new.policy.site(span));
                findings.push(Finding { note: Some(format!("the key is {}", key.public.hex())), ..finding });
                continue;
            }
            Some(before) if !before.iter().any(|before| is_within(key, before)) => {
                widening(&base.policy, set, key, before[0])
            }
            Some(before)
                if rule.settings.threshold > 1
                    && *families.entry(before[0].family).or_insert(key.family) != key.family =>
            {
                (
                    format!("rule {name} now counts {key} apart from the key that it succeeds or is succeeded by"),
                    set.source_span(),
                )
            }
            // Whoever edits a workflow can set a variable, so its present value proves nothing.
            Some(_)
                if matches!(set.source, KeySource::Environment(_))
                    && base.policy.key_sets_of(old).all(|before| before.source != set.source) =>
            {
                (
                    format!(
                        "key set {} now takes its keys from an environment variable that the base did not trust",
                        quoted(&set.name)
                    ),
                    set.source_span(),
                )
            }
            Some(_) => continue,
        };
        findings.push(weakened(message, new.policy.site(span)));
    }
    findings
}

fn is_within(key: &Key, before: &Key) -> bool {
    let is_plain = |patterns: &str| !patterns.contains(['*', '?', '!']);
    let namespaces_hold = match (&key.terms.namespaces, &before.terms.namespaces) {
        (_, None) => true,
        (None, Some(_)) => false,
        (Some(now), Some(then)) => {
            now == then || (is_plain(now) && now.split(',').all(|namespace| before.signs_in(Some(namespace))))
        }
    };
    namespaces_hold && key.terms.window.intersect(before.terms.window) == key.terms.window
}

/// The words for a key that is valid for longer or for more. A change to a whole set is worded once.
fn widening(base: &Policy, set: &KeySet, key: &Key, before: &Key) -> (String, Span) {
    let set_before = base.key_set(&before.set).map_or(before.terms.window, |set| set.terms.window);
    let (field, words, is_of_set) = if key.terms.window.end > before.terms.window.end {
        ("not_after", "stays valid for longer", set_before.end == before.terms.window.end)
    } else if key.terms.window.start < before.terms.window.start {
        ("not_before", "is valid from an earlier time", set_before.start == before.terms.window.start)
    } else {
        ("namespaces", "may sign in more SSH namespaces", false)
    };
    match is_of_set {
        true => (format!("key set {} now {words}", quoted(&set.name)), set.places.of(field)),
        false => (format!("{key} now {words}"), set.source_span()),
    }
}

fn lifted_revocations(base: &Base, new: Checker) -> Vec<Finding> {
    // Ledgers and domains name keys that the policy does not list, so there a revocation must outlive its key.
    let names_own_keys =
        new.policy.rules.iter().any(|rule| {
            rule.checks_signatures() && matches!(rule.settings.format, FormatName::Cortex | FormatName::Per)
        });
    let listed = by_public(new.trust.keys.iter());
    let mut reported = HashSet::new();
    let lifted = base
        .trust
        .keys
        .iter()
        .filter(|key| key.validity == Validity::Revoked && !new.trust.revoked.contains(key.public.bytes()));
    let lifted = lifted.filter(|key| {
        (names_own_keys || listed.contains_key(key.public.bytes())) && reported.insert(*key.public.bytes())
    });
    let finding = |key: &Arc<Key>| {
        let set = listed.get(key.public.bytes()).map_or(&key.set, |now| &now[0].set);
        let site = new
            .policy
            .key_set(set)
            .map_or_else(|| Site::file(new.policy.path.as_ref()), |set| new.policy.site(set.places.of("revoked")));
        weakened(format!("{key} is no longer revoked"), site)
    };
    lifted.map(finding).collect()
}

fn lost_envelopes(base: &Base, new: Checker) -> Vec<Finding> {
    let is_listed =
        |public: &KeyBytes| new.trust.keys.iter().any(|key| key.envelope.is_none() && key.public.bytes() == public);
    let lost = base.trust.envelopes.iter().filter(|old| {
        new.trust.envelopes.iter().all(|now| now.envelope != old.envelope) && !is_listed(&old.envelope.new)
    });
    let finding = |old: &crate::trust::rotation::Listing| {
        let finding = weakened(
            "a rotation envelope of the base was changed, removed or is no longer listed".to_owned(),
            Site::file(old.path.as_ref()),
        );
        Finding {
            help: format!("restore it, or list its successor directly: `{}`", hex::encode(old.envelope.new)),
            ..finding
        }
    };
    lost.map(finding).collect()
}

fn rotations(base: &Base, new: Checker) -> Vec<Finding> {
    let known: HashSet<(&str, &KeyBytes)> =
        base.trust.keys.iter().map(|key| (key.set.as_str(), key.public.bytes())).collect();
    let is_trusted = |key: &Key| new.trust.keys.iter().any(|now| now.public == key.public);
    let successors = base
        .extended
        .keys
        .iter()
        .filter(|key| !known.contains(&(key.set.as_str(), key.public.bytes())) && is_trusted(key));
    // An envelope that the base had is no news, even to a set that did not list it.
    let is_new = |key: &&Arc<Key>| base.trust.envelopes.iter().all(|old| old.envelope.new != *key.public.bytes());
    let warning = |key: &Arc<Key>| {
        let fault = Fault::new(
            Code::KeyRotated,
            format!("trust passes to the new {key}"),
            "confirm with the old key's holder that they meant this",
        );
        Some(fault.warning().on(key.envelope.as_ref()?.as_ref()))
    };
    successors.filter(is_new).filter_map(warning).collect()
}
