//! What a ref may take in because the default branch has accepted it.

use std::collections::HashSet;

use bstr::BString;

use super::base::{Base, BasePolicy};
use super::{Change, Guard};
use crate::artifact::Rule;
use crate::crypto::KeyId;
use crate::finding::{Finding, Topic};
use crate::support::paths;
use crate::tree::Commit;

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

/// What the default branch has loosened from `earlier` to `tip`, wherever the same steps would have passed on the ref.
///
/// That a loosening is there does not show that anyone approved it. Silent steps can add up to one, and anyone can give
/// the default branch a rule with the name of a ref's own. So a rule that is stricter on the ref takes in next to nothing.
fn given_up(earlier: &Base, tip: &Base, of_ref: &Base) -> Option<Subjects> {
    let stricter = objections(of_ref, as_change(earlier))?;
    let (mut covering_more, mut asking_more) = (HashSet::new(), rules_with_a_key_revoked(earlier, of_ref));
    for subject in &stricter {
        match subject.topic {
            Some(Topic::Setting("paths" | "exclude", _)) => covering_more.extend(&subject.rule),
            Some(_) => asking_more.extend(&subject.rule),
            None => {}
        }
    }
    let mut loosened = objections(earlier, as_change(tip))?;
    loosened.retain(|subject| match &subject.rule {
        _ if stricter.contains(subject) => false,
        Some(rule) if asking_more.contains(rule) => false,
        // A key or the removal of a file leaves the ref's further files as safe as the others. A setting may not.
        Some(rule) if covering_more.contains(rule) => {
            !matches!(subject.topic, Some(Topic::Setting(..))) && subject.path != tip.policy.path
        }
        Some(_) => true,
        // One finding stands for all that the attributes do, to the ref's own files too.
        None => paths::split(subject.path.as_ref()).1 != ".gitattributes" || stricter.is_empty(),
    });
    Some(loosened)
}

/// The rules of `base` that trust a key which only `revoker` has revoked.
fn rules_with_a_key_revoked<'b>(base: &'b Base, revoker: &Base) -> HashSet<&'b String> {
    let is_revoked_there = |id: &KeyId| revoker.trust.revoked.contains(id) && !base.trust.revoked.contains(id);
    let has_one = |rule: &&Rule| base.trust.keys_of(rule).any(|key| is_revoked_there(key.public.id()));
    base.policy.rules.iter().filter(has_one).map(|rule| &rule.name).collect()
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
        let mut starts = forks.clone();
        // What a ref has cherry-picked is not its own, although no merge base has it.
        if forks != [base.commit] {
            starts.extend(self.repo.tips_before_admissions(default_branch, &forks));
        }
        let mut accepted = Accepted { given_up: Subjects::new(), objections: objections(&tip, own)? };
        for earlier in starts.into_iter().filter_map(load) {
            accepted.given_up.extend(given_up(&earlier, &tip, base).unwrap_or_default());
        }
        Some(accepted)
    }
}
