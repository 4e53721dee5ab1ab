//! May this be published as it is? A tag or a release branch ships unmerged, so no merge is worked out.

use std::cell::LazyCell;
use std::collections::HashSet;
use std::sync::Arc;

use bstr::BString;

use super::base::{Base, BasePolicy};
use super::{Change, Guard, first_adoption, keys, verdicts};
use crate::check::{Changes, ExtraFindings};
use crate::finding::refusal::Result;
use crate::finding::{Finding, Topic};
use crate::tree::{Commit, Tree};

#[derive(Clone, Copy)]
pub struct Publication {
    /// `None` for a new ref.
    pub old_tip: Option<Commit>,
    pub default_branch: Commit,
    /// Whether there is a record that the ref's own policy was approved.
    pub is_approved: bool,
}

/// What a finding is about, in whichever comparison it comes up.
type Subject = (Option<String>, Option<Box<Topic>>, BString);

fn subject(finding: &Finding) -> Subject {
    let path = if finding.topic.is_some() { BString::default() } else { finding.site.path.clone() };
    (finding.rule.clone(), finding.topic.clone(), path)
}

/// What would keep `change` from taking the place of `base`; `None` if that cannot be told.
fn objections(base: &Base, change: Change) -> Option<HashSet<Subject>> {
    let findings =
        [base.compare_policies(change).ok()?, base.compare_files(change.checker, BasePolicy::Binding)].concat();
    Some(findings.iter().filter(|finding| finding.is_error()).map(subject).collect())
}

/// The default branch's tip, as far as a ref may take it in. Its earlier commits prove nothing: some were never judged.
#[derive(Default)]
struct Accepted {
    /// What it has loosened since it parted from the commit that the tree is compared with.
    loosened: HashSet<Subject>,
    /// Where the tree is looser still.
    objections: HashSet<Subject>,
}

impl Accepted {
    fn excuses(&self, finding: &Finding) -> bool {
        let is_of_a_rule = |subject: &Subject| matches!(subject.1.as_deref(), Some(Topic::Setting(_)));
        let subject = subject(finding);
        let is_objected_to = match finding.topic.as_deref() {
            Some(Topic::Revocation(_)) => true,
            // One rule may have taken over from another, so rules are taken in together.
            Some(Topic::Setting(_)) => self.objections.iter().any(is_of_a_rule),
            _ => self.objections.contains(&subject),
        };
        self.loosened.contains(&subject) && !is_objected_to
    }
}

impl Guard<'_> {
    pub(super) fn may_publish(&self, publication: Publication, own: Option<Change>) -> Result<Option<ExtraFindings>> {
        let Publication { old_tip, default_branch, is_approved } = publication;
        let merge_bases = self.merge_bases(default_branch);
        let (mut earlier, mut compared): (Vec<Arc<Tree>>, Vec<Commit>) = (Vec::new(), Vec::new());
        let mut answers_to_default = merge_bases.is_empty();
        for commit in old_tip.into_iter().chain(merge_bases.iter().copied()) {
            let tree = Arc::new(Tree::commit(self.repo, commit)?);
            match (self.policy_of)(&tree) {
                Ok(None) => answers_to_default |= merge_bases.contains(&commit),
                _ if own.is_none() => return Ok(None),
                _ if compared.contains(&commit) || (is_approved && Some(commit) != old_tip) => {}
                _ => compared.push(commit),
            }
            earlier.push(tree);
        }
        let mut outcome = ExtraFindings::default();
        let Some(own) = own else {
            let Some(default) = self.load(default_branch)? else { return Ok(None) };
            for tree in &earlier {
                outcome.findings.extend(default.compare_files_of(tree, self.tree));
            }
            verdicts::judge_changes(&default, self.tree, &earlier, None, &mut outcome)?;
            return Ok(Some(outcome));
        };

        compared.extend((answers_to_default && (!is_approved || compared.is_empty())).then_some(default_branch));
        for commit in compared {
            match self.load(commit) {
                Ok(Some(base)) => self.compare_taking_in(&base, default_branch, own, &mut outcome)?,
                Ok(None) => outcome.notes.push(first_adoption(commit)),
                Err(refusal) => outcome.findings.extend(self.excuse_unloadable(commit, refusal, own.checker)?),
            }
        }
        let default = if self.allow_policy_change { None } else { self.load(default_branch)? };
        match default {
            Some(default) if is_approved => {
                let changes = Changes { tree: self.tree, since: earlier.iter().map(AsRef::as_ref).collect() };
                outcome.findings.extend(keys::revoked_signers(&default, own, &changes));
            }
            Some(default) => verdicts::judge_changes(&default, self.tree, &earlier, Some(own), &mut outcome)?,
            None => {}
        }
        Ok(Some(outcome))
    }

    /// The one comparison, less what the default branch has accepted.
    fn compare_taking_in(
        &self,
        base: &Base,
        default_branch: Commit,
        own: Change,
        outcome: &mut ExtraFindings,
    ) -> Result<()> {
        let accepted = LazyCell::new(|| self.accepted(base, default_branch, own).unwrap_or_default());
        let is_taken_in = |finding: &Finding| finding.is_error() && accepted.excuses(finding);
        let (taken_in, left): (Vec<Finding>, Vec<Finding>) =
            base.compare_policies(own)?.into_iter().partition(is_taken_in);
        let base_policy = if taken_in.is_empty() { self.base_policy() } else { BasePolicy::Replaced };
        outcome.findings.extend(left);
        let of_files = base.compare_files(own.checker, base_policy).into_iter();
        outcome.findings.extend(of_files.filter(|finding| !is_taken_in(finding)));
        base.conclude(own, base_policy, outcome)
    }

    /// `None` if that cannot be told.
    fn accepted(&self, base: &Base, default_branch: Commit, own: Change) -> Option<Accepted> {
        let tip = self.load(default_branch).ok()??;
        let tip_as_change = Change { checker: tip.checker(), judged: None };
        let mut loosened = HashSet::new();
        for fork in self.repo.merge_bases(default_branch, &[base.commit])? {
            if let Ok(Some(fork)) = self.load(fork) {
                loosened.extend(objections(&fork, tip_as_change)?);
            }
        }
        Some(Accepted { loosened, objections: objections(&tip, own)? })
    }
}
