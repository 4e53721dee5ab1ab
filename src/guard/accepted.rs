//! What a ref may take in because the default branch has accepted it.

use std::collections::HashSet;

use bstr::BString;

use super::base::{Base, BasePolicy};
use super::{Change, Guard};
use crate::artifact::Rule;
use crate::crypto::KeyId;
use crate::finding::{Finding, Topic};
use crate::tree::Commit;
use crate::trust::Validity;

/// What a finding is about, in whichever comparison it comes up.
#[derive(PartialEq, Eq, Hash)]
struct Subject {
    rule: Option<String>,
    topic: Option<Topic>,
    /// Empty if there is a topic.
    path: BString,
}

type Subjects = HashSet<Subject>;

impl Subject {
    fn of(finding: &Finding) -> Subject {
        let path = if finding.topic.is_some() { BString::default() } else { finding.site.path.clone() };
        Subject { rule: finding.rule.clone(), topic: finding.topic.as_deref().cloned(), path }
    }
}

fn as_change(base: &Base) -> Change<'_> {
    Change { checker: base.checker(), judged: None }
}

/// What would keep `change` from taking the place of `base`; `None` if that cannot be told.
fn objections(base: &Base, change: Change) -> Option<Subjects> {
    let mut findings = base.compare_policies(change).ok()?;
    findings.extend(base.compare_files(change.checker, BasePolicy::Binding));
    Some(findings.iter().filter(|finding| finding.is_error()).map(Subject::of).collect())
}

/// What shows that the default branch has accepted the way from one of its commits to a later one.
#[derive(Clone, Copy, PartialEq)]
enum Evidence {
    /// An administrator let that very push in.
    Admitted,
    /// Each step passed the gate. Silent steps can add up to a loosening, under a rule that anyone may have added with
    /// the name of a ref's. So this counts only where the same steps would have passed on the ref.
    Passed,
}

/// What the default branch has loosened from `earlier` to `later`, less all that would cost `of_ref` something of its own.
fn given_up(earlier: &Base, later: &Base, evidence: Evidence, of_ref: &Base) -> Option<Subjects> {
    let stricter = objections(of_ref, as_change(earlier))?;
    let of_policy = stricter.iter().filter(|subject| subject.topic.is_some());
    let stricter_rules: HashSet<&String> = of_policy.filter_map(|subject| subject.rule.as_ref()).collect();
    let short_of_a_key = rules_short_of_a_key(of_ref, earlier);
    let mut loosened = objections(earlier, as_change(later))?;
    loosened.retain(|subject| match (&subject.topic, &subject.rule) {
        _ if stricter.contains(subject) => false,
        // Another name, format, mode or pattern can undo any other setting of the rule.
        (Some(Topic::Setting(..)), Some(rule)) => !stricter_rules.contains(rule),
        _ if evidence == Evidence::Admitted => true,
        // The new key may be the successor of one that the ref does not trust.
        (Some(Topic::Key(_)), Some(rule)) => !short_of_a_key.contains(rule),
        (_, Some(rule)) => !stricter_rules.contains(rule),
        (None, None) => stricter_rules.is_empty(),
        (Some(_), None) => true,
    });
    Some(loosened)
}

/// The rules that do not accept every key which their namesake in `other` accepts, or did until it expired.
fn rules_short_of_a_key<'b>(base: &'b Base, other: &'b Base) -> HashSet<&'b String> {
    let mut names = HashSet::new();
    for (rule, namesake) in base.paired_with(&other.policy) {
        let own: HashSet<(&KeyId, bool)> = unrevoked_keys(base, rule).collect();
        let has = |(id, is_usable): (&KeyId, bool)| own.contains(&(id, true)) || own.contains(&(id, is_usable));
        if !unrevoked_keys(other, namesake).all(has) {
            names.insert(&rule.name);
        }
    }
    names
}

/// Each with whether it is usable.
fn unrevoked_keys<'b>(base: &'b Base, rule: &'b Rule) -> impl Iterator<Item = (&'b KeyId, bool)> {
    let unrevoked = base.trust.keys_of(rule).filter(|key| key.validity != Validity::Revoked);
    unrevoked.map(|key| (key.public.id(), key.is_usable()))
}

#[derive(Default)]
pub struct Accepted {
    /// What the default branch has given up since it parted from the commit that the tree is compared with.
    given_up: Subjects,
    /// Where the tree is looser than the default branch's tip.
    objections: Subjects,
}

impl Accepted {
    pub fn excuses(&self, finding: &Finding) -> bool {
        let is_of_a_rule = |subject: &Subject| matches!(subject.topic, Some(Topic::Setting(..)));
        let subject = Subject::of(finding);
        let is_objected_to = match subject.topic {
            Some(Topic::Revocation(_)) => true,
            // One rule may have taken over from another, so rules are taken in together.
            Some(Topic::Setting(..)) => self.objections.iter().any(is_of_a_rule),
            _ => self.objections.contains(&subject),
        };
        self.given_up.contains(&subject) && !is_objected_to
    }
}

impl Guard<'_> {
    /// For the comparison of `own` with `base`. `None` if that cannot be told.
    pub(super) fn accepted(&self, base: &Base, default_branch: Commit, own: Change) -> Option<Accepted> {
        let load = |commit: Commit| self.load(commit).ok().flatten();
        let tip = load(default_branch)?;
        let forks = self.repo.judged_merge_bases(default_branch, base.commit)?;
        let mut accepted = Accepted { given_up: Subjects::new(), objections: objections(&tip, own)? };
        for fork in forks.iter().copied().filter_map(load) {
            accepted.given_up.extend(given_up(&fork, &tip, Evidence::Passed, base)?);
        }
        // A merge base has nothing of its own, so the record could add nothing.
        if forks == [base.commit] {
            return Some(accepted);
        }
        for push in self.repo.admitted_pushes(default_branch, &forks) {
            if let (Some(before), Some(after)) = (load(push.before), load(push.after)) {
                accepted.given_up.extend(given_up(&before, &after, Evidence::Admitted, base).unwrap_or_default());
            }
        }
        Some(accepted)
    }
}
