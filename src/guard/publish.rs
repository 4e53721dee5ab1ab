//! May this be published as it is? A tag or a release branch ships unmerged, so no merge is worked out.

use std::cell::OnceCell;
use std::collections::HashSet;
use std::sync::Arc;

use bstr::BString;

use super::base::Base;
use super::{Change, Guard, first_adoption, keys, verdicts};
use crate::check::{Additions, Changes};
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
    let findings = [base.compare_policies(change).ok()?, base.compare_files(change.checker, false)].concat();
    Some(findings.iter().filter(|finding| finding.is_error()).map(subject).collect())
}

/// A commit of the default branch, whose state a ref may take in.
struct Accepted {
    /// Where the tree is looser than it.
    objections: HashSet<Subject>,
    /// What the default branch has loosened since it parted from the commit that the tree is compared with.
    loosened: HashSet<Subject>,
}

impl Guard<'_> {
    pub(super) fn may_publish(&self, publication: Publication, own: Option<Change>) -> Result<Option<Additions>> {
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
        let mut outcome = Additions::default();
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
                Ok(Some(base)) => self.compare_taking_in(&base, publication, own, &mut outcome)?,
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
    fn compare_taking_in(&self, base: &Base, of: Publication, own: Change, outcome: &mut Additions) -> Result<()> {
        let accepted = OnceCell::new();
        let is_taken_in = |finding: &Finding, needs_precedent: bool| {
            let subject = subject(finding);
            finding.is_error()
                && accepted.get_or_init(|| self.accepted(base, of.default_branch, own)).iter().any(|accepted| {
                    !accepted.objections.contains(&subject)
                        && (!needs_precedent || accepted.loosened.contains(&subject))
                })
        };
        // A ref keeps its own revocations and its approved policy, unless the default branch made the same change.
        let is_own =
            |finding: &Finding| of.is_approved || matches!(finding.topic.as_deref(), Some(Topic::Revocation(_)));
        let (taken_in, left): (Vec<Finding>, Vec<Finding>) =
            base.compare_policies(own)?.into_iter().partition(|finding| is_taken_in(finding, is_own(finding)));
        let is_replaced = self.allow_policy_change || !taken_in.is_empty();
        outcome.findings.extend(left);
        let of_files = base.compare_files(own.checker, is_replaced).into_iter();
        outcome.findings.extend(of_files.filter(|finding| !is_taken_in(finding, true)));
        base.conclude(own, is_replaced, outcome)
    }

    /// The default branch's tip, and the commits of it that the tree has merged since `base`.
    fn accepted(&self, base: &Base, default_branch: Commit, own: Change) -> Vec<Accepted> {
        let load = |commit: Commit| self.load(commit).ok().flatten();
        let parted_at: Vec<Base> =
            self.repo.merge_bases(default_branch, &[base.commit]).into_iter().flatten().filter_map(load).collect();
        let mut commits = self.merge_bases(default_branch);
        // A commit that the base had already would be a step back.
        commits.retain(|commit| *commit != default_branch && !self.repo.is_known_ancestor(*commit, base.commit));
        let state_of = |source: Base| {
            let as_change = Change { checker: source.checker(), judged: None };
            let loosened = parted_at.iter().filter_map(|shared| objections(shared, as_change)).flatten().collect();
            Some(Accepted { objections: objections(&source, own)?, loosened })
        };
        commits.into_iter().chain([default_branch]).filter_map(load).filter_map(state_of).collect()
    }
}
