//! What a ref may take in because the default branch has accepted it.

use std::collections::{HashMap, HashSet};

use bstr::BString;

use super::base::{Base, BasePolicy};
use super::{Change, Guard, rules};
use crate::finding::{Finding, Topic};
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

    fn is_whole_rule(&self) -> bool {
        self.topic.as_ref().is_some_and(rules::is_whole_rule)
    }
}

fn errors(findings: &[Finding]) -> Subjects {
    findings.iter().filter(|finding| finding.is_error()).map(Subject::of).collect()
}

fn as_change(base: &Base) -> Change<'_> {
    Change { checker: base.checker(), judged: None }
}

/// What would keep `change` from taking the place of `base`; `None` if that cannot be told.
fn objections(base: &Base, change: Change) -> Option<Subjects> {
    let mut findings = base.compare_policies(change).ok()?;
    findings.extend(base.compare_files(change.checker, BasePolicy::Binding));
    Some(errors(&findings))
}

/// Those of the objections that are about a setting or a key.
fn objections_to_policy(base: &Base, change: Change) -> Option<Subjects> {
    let mut subjects = errors(&base.compare_policies(change).ok()?);
    subjects.retain(|subject| subject.topic.is_some());
    Some(subjects)
}

/// What the default branch has loosened on its way from `earlier` to `tip`, wherever `of_ref` is no stricter than
/// `earlier` was. So the ref gives up only what the default branch had, and has given up itself.
fn given_up(
    earlier: &Base,
    tip: &Base,
    of_ref: &Base,
    compare: fn(&Base, Change) -> Option<Subjects>,
) -> Option<Subjects> {
    let mut loosened = compare(earlier, as_change(tip))?;
    let stricter = compare(of_ref, as_change(earlier))?;
    let mut stricter_rules: HashMap<&Option<String>, bool> = HashMap::new();
    for subject in stricter.iter().filter(|subject| subject.topic.is_some()) {
        *stricter_rules.entry(&subject.rule).or_default() |= subject.is_whole_rule();
    }
    loosened.retain(|subject| match stricter_rules.get(&subject.rule) {
        // A finding about a whole rule stands for all its settings and keys.
        Some(is_whole_rule) if subject.topic.is_some() && (*is_whole_rule || subject.is_whole_rule()) => false,
        _ => !stricter.contains(subject),
    });
    Some(loosened)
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
        let load = |commit: &Commit| self.load(*commit).ok().flatten();
        let tip = load(&default_branch)?;
        let forks = self.repo.judged_merge_bases(default_branch, base.commit)?;
        let mut accepted = Accepted { given_up: Subjects::new(), objections: objections(&tip, own)? };
        for fork in forks.iter().filter_map(load) {
            accepted.given_up.extend(given_up(&fork, &tip, base, objections)?);
        }
        // What a ref has cherry-picked is not its own, although no merge base has it.
        if forks != [base.commit] {
            let versions = self.repo.judged_versions(tip.policy.path.as_ref(), default_branch, &forks);
            for earlier in versions.iter().filter_map(load) {
                accepted.given_up.extend(given_up(&earlier, &tip, base, objections_to_policy).unwrap_or_default());
            }
        }
        Some(accepted)
    }
}
