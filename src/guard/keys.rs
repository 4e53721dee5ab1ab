//! Changes of trust: what each rule accepts now that it did not accept in the base.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::base::Base;
use super::{Change, weakened};
use crate::artifact::{Policy, Rule};
use crate::check::{Changes, Checker};
use crate::crypto::{KeyId, Usage};
use crate::finding::source::{Site, Span};
use crate::finding::{Code, Fault, Finding, Topic};
use crate::policy::{KeySet, KeySource, Mode, SetTerms};
use crate::support::message::{Message, message};
use crate::support::text::quoted;
use crate::support::time::Window;
use crate::trust::{Terms, Trust, TrustedKey, Validity, VerifiedSigner};

/// Whether two policies hold the same keys in the same way, and these two rules accept the same of them.
pub fn are_alike(old_trust: &Trust, old: &Rule, new_trust: &Trust, new: &Rule) -> bool {
    old_trust.keys == new_trust.keys && old_trust.keys_of(old).eq(new_trust.keys_of(new))
}

fn by_public<'k>(keys: impl Iterator<Item = &'k Arc<TrustedKey>>) -> HashMap<KeyId, Vec<&'k TrustedKey>> {
    let mut map: HashMap<KeyId, Vec<&TrustedKey>> = HashMap::new();
    keys.for_each(|key| map.entry(*key.public.id()).or_default().push(key));
    map
}

/// An `unsigned` rule may gain keys, unless it has lists: whoever holds such a key could then vouch for more files.
pub fn are_compared(old: &Rule, rule: &Rule) -> bool {
    old.lists_files() || (old.checks_signatures() && rule.checks_signatures())
}

/// Rules that would lead `sign` to put a key of the base to a stranger's file.
pub fn lent_to_other_rules(base: &Base, extended: &Trust, new: Checker) -> Vec<Finding> {
    let ids_of = |trust: &Trust, rule: &Rule| -> HashSet<KeyId> {
        trust.keys_of(rule).filter(|key| key.validity != Validity::Revoked).map(|key| *key.public.id()).collect()
    };
    let known: HashSet<KeyId> = extended.keys.iter().map(|key| *key.public.id()).collect();
    let of_base_rules: Vec<HashSet<KeyId>> = base.policy.rules.iter().map(|rule| ids_of(extended, rule)).collect();
    let mut findings = Vec::new();
    for rule in new.policy.rules.iter().filter(|rule| rule.format.profile.takes_signatures) {
        // Renaming has its own finding.
        let is_renamed =
            |old: &&Rule| new.policy.rule(&old.name).is_none() && rule.paths.not_in(&old.paths).next().is_none();
        let renamed = base.policy.rules.iter().find(is_renamed);
        let (old, ids) = (base.policy.rule(&rule.name).or(renamed), ids_of(new.trust, rule));
        let had = old.map(|old| ids_of(extended, old)).unwrap_or_default();
        let is_unchanged = ids.is_subset(&had) && old.is_some_and(|old| old.lists_files() || !rule.lists_files());
        if old.is_some_and(|old| are_compared(old, rule)) || is_unchanged || ids.is_disjoint(&known) {
            continue;
        }
        // `sign` signs a list unasked. So a key that came in unnoticed, in a set or a rule of its own, is new here too.
        let mixes_signers = rule.lists_files()
            && of_base_rules.iter().any(|together| !ids.is_disjoint(together))
            && !of_base_rules.iter().any(|together| ids.is_subset(together));
        let danger = match rule.settings.mode {
            Mode::Unsigned | Mode::Soft => "and requires no signature",
            Mode::Enforced if !ids.is_subset(&known) => "beside a new one",
            Mode::Enforced if mixes_signers => "beside one that no rule of the base trusts with it",
            Mode::Enforced => continue,
        };
        let message = message!(
            "rule {} now names a key of the base {}, so `sign` could be led to sign a stranger's file",
            quoted(&rule.name),
            Message::from(danger)
        );
        findings.push(weakened(message, new.policy.site(rule.places.of("keys"))).under(&rule.name));
    }
    findings
}

/// `extended` is the base's trust with the change's envelopes.
pub fn loosenings(base: &Base, extended: &Trust, change: Change) -> Vec<Finding> {
    let mut findings = Vec::new();
    for (old, rule) in base.paired_with(change.checker.policy) {
        if are_compared(old, rule) {
            let of_rule = of_rule(base, extended, old, change.checker, rule).into_iter();
            findings
                .extend(of_rule.chain(lifted_limits(base, old, change, rule)).map(|finding| finding.under(&rule.name)));
        }
    }
    findings
}

fn of_rule(base: &Base, extended: &Trust, old: &Rule, new: Checker, rule: &Rule) -> Vec<Finding> {
    let reachable = by_public(extended.keys_of(old));
    // An envelope lends no new life to a key that the base lists for this rule, or lists as over.
    let mut listed = by_public(base.trust.keys.iter().filter(|key| key.validity == Validity::Expired));
    listed.extend(by_public(base.trust.keys_of(old)));
    let mut families: HashMap<KeyId, KeyId> = HashMap::new();
    let (mut findings, name) = (Vec::new(), quoted(&rule.name));
    // A key that the base revoked is either still revoked, or reported as a lifted revocation.
    let is_live =
        |key: &&Arc<TrustedKey>| key.validity != Validity::Revoked && !base.trust.revoked.contains(key.public.id());
    for key in new.trust.keys_of(rule).filter(is_live) {
        let Some(set) = new.policy.key_set(&key.set) else { continue };
        // A field that is added to a set belongs in its `terms`, or has to be compared here.
        let KeySet { name: set_name, source, files: _, part: _, rotations: _, terms: _, places: _ } = set;
        let Some(reached) = reachable.get(key.public.id()) else {
            let listed_at =
                rule.keys.iter().position(|other| other == set_name).filter(|_| !old.keys.contains(set_name));
            let span = listed_at.map_or(set.source_span(), |index| rule.places.of_element("keys", index));
            let finding = weakened(message!("rule {} now trusts {}", name, key), new.policy.site(span));
            // A change can name any variable of the job, and half of all 32-byte secrets read as a key.
            let note = matches!(source, KeySource::Environment(_))
                .then(|| "it comes from the environment, so it is not shown".into());
            let note = note
                .or_else(|| key.public.is_plain_ed25519().then(|| message!("in hex, the key is {}", key.public.hex())));
            findings.push(Finding { note, ..finding }.about(Topic::Key(key.public.hex())));
            continue;
        };
        // Under `signer`, each key file is a trust of its own.
        let is_of_its_file = |other: &&TrustedKey| old.settings.signer.is_none() || other.file == key.file;
        if !reached.iter().any(is_of_its_file) {
            findings.extend(key.file.as_ref().map(|file| {
                let message = message!("{} may now sign the files that rule {} gives to this key file", key, name);
                weakened(message, Site::file(file.as_ref())).about(Topic::Key(key.public.hex()))
            }));
            continue;
        }

        let before = listed.get(key.public.id()).filter(|keys| keys.iter().any(is_of_its_file)).unwrap_or(reached);
        let before: Vec<&TrustedKey> = before.iter().copied().filter(is_of_its_file).collect();
        let is_split = *families.entry(reached[0].family).or_insert(key.family) != key.family;
        // Whoever edits a workflow can set a variable, so its present value proves nothing.
        let is_new_variable = matches!(source, KeySource::Environment(_))
            && base.policy.key_sets_of(old).all(|before| before.source != *source);
        let (message, span) = if !before.iter().any(|before| is_within(key, before)) {
            widening(set, key, &before[0].terms)
        } else if is_split && rule.format.profile.signature_policy.threshold > 1 {
            (
                message!("rule {} now counts {} apart from the key that it succeeds or is succeeded by", name, key),
                set.source_span(),
            )
        } else if is_new_variable {
            let words = "now takes its keys from an environment variable that the base did not trust";
            (message!("key set {} {}", quoted(set_name), Message::from(words)), set.source_span())
        } else {
            continue;
        };
        findings.push(weakened(message, new.policy.site(span)).about(Topic::Key(key.public.hex())));
    }
    findings
}

/// Takes out what is known to be tighter. All else must be equal, so a new term is guarded by default.
fn is_within(key: &TrustedKey, before: &TrustedKey) -> bool {
    let (mut now, then) = (key.terms.clone(), &before.terms);
    if then.window.contains(now.window) {
        now.window = then.window;
    }
    if then.of_set.window.contains(now.of_set.window) {
        now.of_set.window = then.of_set.window;
    }
    let is_narrower = |patterns: &str| {
        !patterns.contains(['*', '?', '!']) && patterns.split(',').all(|namespace| before.signs_in(Some(namespace)))
    };
    if then.namespaces.is_none() || now.namespaces.as_deref().is_some_and(is_narrower) {
        now.namespaces = then.namespaces.clone();
    }
    let may_not_sign = matches!(&now.usage, Usage::OpenPgp(part) if !part.may_sign);
    if may_not_sign {
        now.usage = then.usage.clone();
    }
    now.is_for_minisign &= then.is_for_minisign;
    now.needs_own_id &= then.needs_own_id;
    now == *then
}

/// The words for a key that is valid for longer or for more. A change to a whole set is worded once.
fn widening(set: &KeySet, key: &TrustedKey, then: &Terms) -> (Message, Span) {
    const LATER: &str = "stays valid for longer";
    const EARLIER: &str = "is valid from an earlier time";
    let now = &key.terms;
    let (SetTerms { window: set_now, .. }, SetTerms { window: set_then, .. }) = (&now.of_set, &then.of_set);
    let of_set = |field: &str, words: &'static str| {
        (message!("key set {} now {}", quoted(&set.name), Message::from(words)), set.places.of(field))
    };
    let of_key = |words: &'static str| (message!("{} now {}", key, Message::from(words)), set.source_span());
    match () {
        _ if set_now.end > set_then.end => of_set("not_after", LATER),
        _ if set_now.start < set_then.start => of_set("not_before", EARLIER),
        _ if now.window.end > then.window.end => of_key(LATER),
        _ if now.window.start < then.window.start => of_key(EARLIER),
        _ if then.is_for_minisign && !now.is_for_minisign => {
            of_key("lacks minisign's spelling, so its signature of a file would also hold for that file's digest")
        }
        _ if then.needs_own_id && !now.needs_own_id => of_key("counts under any key id, and not only under its own"),
        _ if now.namespaces != then.namespaces => of_key("may sign in more SSH namespaces"),
        _ if now.usage != then.usage => of_key("may make other kinds of signature"),
        _ => of_key("has other terms"),
    }
}

/// A ledger's successor needs no entry in the policy, so taking out the entry that ends it makes it last for ever.
fn lifted_limits(base: &Base, old: &Rule, change: Change, rule: &Rule) -> Vec<Finding> {
    if !old.format.profile.brings_in_keys {
        return Vec::new();
    }
    let new = change.checker;
    let verdicts = change.judged.map(|judged| judged.iter().flat_map(|judged| &judged.verdicts));
    let brought_in: Option<HashSet<&KeyId>> = verdicts.map(|all| all.flat_map(|verdict| &verdict.brought_in).collect());
    let (own_before, own_now) = (by_public(base.trust.keys_of(old)), by_public(new.trust.keys_of(rule)));
    let listed_now = by_public(new.trust.keys.iter());
    let mut findings = Vec::new();
    for key in &base.trust.keys {
        let public = key.public.id();
        let governed =
            own_before.get(public).is_none_or(|own| own.iter().all(|own| key.terms.window.contains(own.terms.window)));
        let is_bounded =
            |now: &&TrustedKey| now.validity == Validity::Revoked || key.terms.window.contains(now.terms.window);
        let is_lifted =
            !own_now.contains_key(public) && !listed_now.get(public).is_some_and(|now| now.iter().any(is_bounded));
        let matters =
            key.terms.window != Window::ALWAYS && brought_in.as_ref().is_none_or(|keys| keys.contains(public));
        if matters && governed && is_lifted {
            let message =
                key.said_to("loses its window, and a ledger can hand over to a key that is not listed".into());
            let finding = weakened(message, place_of_set(new.policy, &key.set, "not_after"));
            findings.push(Finding { help: "keep it listed, or revoke it".into(), ..finding });
        }
    }
    findings
}

fn place_of_set(policy: &Policy, set: &str, field: &str) -> Site {
    policy.key_set(set).map_or_else(|| Site::file(policy.path.as_ref()), |set| policy.site(set.places.of(field)))
}

/// A revocation outlives its key's last mention, since an old envelope can be put back at any time.
pub fn lifted_revocations(base: &Base, new: Checker) -> Vec<Finding> {
    let listed = by_public(new.trust.keys.iter());
    let (mut reported, mut findings) = (HashSet::new(), Vec::new());
    for key in base.trust.keys.iter().filter(|key| key.validity == Validity::Revoked) {
        let public = key.public.id();
        if !new.trust.revoked.contains(public) && reported.insert(public) {
            let site = place_of_set(new.policy, listed.get(public).map_or(&key.set, |now| &now[0].set), "revoked");
            findings.push(
                weakened(key.said_to("is no longer revoked".into()), site).about(Topic::Revocation(public.hex())),
            );
        }
    }
    findings
}

/// The changed artifacts whose signer the default branch has revoked, or knows only as the successor of such a key.
pub fn revoked_signers(default: &Base, change: Change, changes: &Changes) -> Vec<Finding> {
    let is_revoked = |key: &TrustedKey| default.trust.revoked.contains(key.public.id());
    let is_tainted = |signer: &&VerifiedSigner| {
        let follows_a_revoked_key =
            || change.checker.trust.keys.iter().any(|key| key.family == signer.family && is_revoked(key));
        let is_known = || default.trust.keys.iter().any(|key| key.public == signer.public);
        is_revoked(signer) || (signer.envelope.is_some() && follows_a_revoked_key() && !is_known())
    };
    let mut findings = Vec::new();
    for judged in change.judged.unwrap_or_default() {
        for verdict in judged.all_verdicts() {
            let (rule, path) = (judged.context.rule, verdict.path.as_ref());
            if let Some(key) = verdict.signers.iter().find(is_tainted).filter(|_| changes.has_artifact(rule, path)) {
                let message = message!("the default branch has revoked {}, or the key that it succeeds", key);
                let fault = Fault::new(Code::RevokedKey, message, "sign again with another key");
                findings.push(fault.on(path).under(&rule.name));
            }
        }
    }
    findings
}
