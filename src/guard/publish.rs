//! May this be published as it is? A tag or a release branch ships unmerged, so no merge is worked out.

use std::cell::LazyCell;
use std::collections::HashSet;
use std::sync::Arc;

use bstr::BString;

use super::approval::{self, Review, TrustChange};
use super::base::{Base, BasePolicy};
use super::lockout;
use super::{Change, Guard, Question, first_adoption, keys, verdicts};
use crate::check::{Changes, ExtraFindings};
use crate::finding::refusal::Result;
use crate::finding::{Code, Finding};
use crate::tree::{Commit, Repo, Tree};

#[derive(Clone, Copy)]
pub struct Publication {
    /// `None` for a new ref.
    pub old_tip: Option<Commit>,
    pub default_branch: Commit,
    /// Whether the ref's own policy was approved earlier. It is the server's word until `Guard::knowing_the_ref` has looked.
    pub is_approved: bool,
}

impl Publication {
    /// A ref with a policy of its own answers to none of them, and so may draw on none: anyone can make a merge base.
    pub(super) fn merge_bases(self, repo: &Repo, heads: &[Commit]) -> Vec<Commit> {
        if self.is_approved { Vec::new() } else { repo.merge_bases(self.default_branch, heads).unwrap_or_default() }
    }
}

/// The commits that a ref comes from.
struct Origins {
    /// The trees of its old tip and of its merge bases.
    trees: Vec<Arc<Tree>>,
    /// Those of them that have a policy.
    with_policy: Vec<Commit>,
    /// Whether it parted from the default branch before that had a policy, or never shared its history.
    answers_to_default: bool,
}

impl Guard<'_> {
    /// Settles whether the ref has a policy of its own. Where the default branch has approvers, only they can say so.
    pub fn knowing_the_ref(mut self) -> Self {
        let Question::Publish(publication) = self.question else { return self };
        let load = |commit: Commit| self.load(commit).ok().flatten();
        let default = load(publication.default_branch);
        let Some(approvers) = default.as_ref().and_then(Base::approvers) else { return self };
        let tip = publication.old_tip.and_then(load).zip(self.reference.as_deref());
        let is_approved = tip.is_some_and(|(tip, reference)| approval::has_freed(&tip, &approvers, reference));
        self.question = Question::Publish(Publication { is_approved, ..publication });
        self
    }

    fn origins(&self, publication: Publication) -> Result<Origins> {
        let merge_bases = publication.merge_bases(self.repo, &self.tree.heads());
        let answers_to_default = merge_bases.is_empty() && !publication.is_approved;
        let mut origins = Origins { trees: Vec::new(), with_policy: Vec::new(), answers_to_default };
        for commit in publication.old_tip.into_iter().chain(merge_bases.iter().copied()) {
            let tree = Arc::new(Tree::commit(self.repo, commit)?);
            match (self.policy_of)(&tree) {
                Ok(None) => origins.answers_to_default |= merge_bases.contains(&commit),
                _ if origins.with_policy.contains(&commit) => {}
                _ => origins.with_policy.push(commit),
            }
            origins.trees.push(tree);
        }
        Ok(origins)
    }

    pub(super) fn may_publish(&self, publication: Publication, own: Option<Change>) -> Result<Option<ExtraFindings>> {
        let (origins, mut outcome) = (self.origins(publication)?, ExtraFindings::default());
        let Some(own) = own else {
            if !origins.with_policy.is_empty() {
                return Ok(None);
            }
            let Some(default) = self.load(publication.default_branch)? else { return Ok(None) };
            for tree in &origins.trees {
                outcome.findings.extend(default.compare_files_of(tree, self.tree));
            }
            if default.policy.approval.is_some() {
                let accepted = [&origins.trees[..], std::slice::from_ref(&default.tree)].concat();
                outcome.findings.extend(approval::additions_without_policy(
                    self.tree,
                    &default.policy.approvals_folder(),
                    &accepted,
                ));
            }
            verdicts::judge_changes(&default, self.tree, &origins.trees, None, &mut outcome)?;
            return Ok(Some(outcome));
        };
        let default = if self.is_waived() { None } else { self.load(publication.default_branch)? };
        let is_freed = self.compare_with_origins(publication, &origins, default.as_ref(), own, &mut outcome)?;
        let Some(default) = default else { return Ok(Some(outcome)) };
        if !is_freed {
            let first_new = outcome.findings.len();
            verdicts::judge_changes(&default, self.tree, &origins.trees, Some(own), &mut outcome)?;
            if default.policy.approval.is_some() {
                outcome.findings[first_new..].iter_mut().for_each(ask_to_free_the_ref);
            }
        }
        // Its revocations also reach the artifacts that its policy does not judge.
        let changes = Changes { tree: self.tree, since: origins.trees.iter().map(AsRef::as_ref).collect() };
        let mut revoked = keys::revoked_signers(&default, own, &changes);
        let named = outcome.findings.iter().filter(|finding| finding.is_error() && finding.code == Code::RevokedKey);
        let reported: HashSet<&BString> = named.map(|finding| &finding.site.path).collect();
        revoked.retain(|finding| !reported.contains(&finding.site.path));
        outcome.findings.extend(revoked);
        Ok(Some(outcome))
    }

    /// Returns whether the ref is freed from the default branch's policy.
    fn compare_with_origins(
        &self,
        publication: Publication,
        origins: &Origins,
        default: Option<&Base>,
        own: Change,
        outcome: &mut ExtraFindings,
    ) -> Result<bool> {
        let Publication { old_tip, default_branch, is_approved: was_freed } = publication;
        let of_default = default.and_then(Base::approvers);
        let mut compared = origins.with_policy.clone();
        if compared.is_empty() || origins.answers_to_default {
            compared.push(default_branch);
        }
        let mut bases = Vec::new();
        for commit in compared {
            match self.load(commit) {
                Ok(Some(base)) => bases.push(base),
                Ok(None) => outcome.notes.push(first_adoption(commit)),
                Err(refusal) => outcome.findings.extend(self.excuse_unloadable(commit, refusal, own.checker)?),
            }
        }

        // An older commit's approvers may since have been replaced, so the default branch's decide wherever it has any.
        let can_free = of_default.is_some();
        let approvers = of_default.or_else(|| bases.iter().find(|base| Some(base.commit) == old_tip)?.approvers());
        let review_of = |base| {
            Some(self.review(TrustChange { base, tree: self.tree, policy: own.checker.policy }, approvers.as_ref()?))
        };
        let mut reviews: Vec<(&Base, Option<Review>)> = bases.iter().map(|base| (base, review_of(base))).collect();
        let approves = |review: &Option<Review>| review.as_ref().and_then(Review::approved).is_some();
        let frees = |review: &Option<Review>| {
            review.as_ref().and_then(Review::approved).is_some_and(|statement| statement.reference.is_some())
        };
        let is_freed = was_freed || (can_free && reviews.iter().any(|(_, review)| frees(review)));
        reviews.retain(|(base, review)| !is_freed || was_freed || Some(base.commit) == old_tip || approves(review));

        let accepted: Vec<&Tree> =
            origins.trees.iter().chain(default.map(|default| &default.tree)).map(AsRef::as_ref).collect();
        // A freed ref's policy and keys change only with a statement, even where they come to be the default branch's.
        let needing_no_statement: &[&Tree] = if was_freed { &[] } else { &accepted };
        for (base, review) in &reviews {
            let mut found = self.compare_taking_in(base, default_branch, own, approves(review), outcome)?;
            let folder = base.policy.approvals_folder();
            let rival = default.filter(|_| !is_freed && Some(base.commit) == old_tip).map(|default| &*default.tree);
            found.extend(approval::rewrites(&base.tree, &folder, self.tree, rival));
            found.extend(lockout(Some(base), own.checker));
            found.extend_from_slice(&self.further);
            review.iter().for_each(|review| review.settle(&mut found, needing_no_statement, &mut outcome.notes));
            outcome.findings.extend(found);
        }
        let likeliest = reviews.iter().find(|(_, review)| approves(review)).or(reviews.first());
        if let Some((_, Some(review))) = likeliest {
            review.judge_additions(&accepted, outcome);
        }
        Ok(is_freed)
    }

    /// The findings of the one comparison, less what the default branch has accepted.
    fn compare_taking_in(
        &self,
        base: &Base,
        default_branch: Commit,
        own: Change,
        is_approved: bool,
        outcome: &mut ExtraFindings,
    ) -> Result<Vec<Finding>> {
        let accepted = LazyCell::new(|| self.accepted(base, default_branch, own).unwrap_or_default());
        let is_taken_in = |finding: &Finding| finding.is_error() && accepted.excuses(finding);
        let (taken_in, left): (Vec<Finding>, Vec<Finding>) =
            base.compare_policies(own)?.into_iter().partition(is_taken_in);
        let base_policy = if taken_in.is_empty() && !is_approved { self.base_policy() } else { BasePolicy::Replaced };
        let first_new = outcome.findings.len();
        outcome.findings.extend(left);
        let of_files = base.compare_files(own.checker, base_policy).into_iter();
        outcome.findings.extend(of_files.filter(|finding| !is_taken_in(finding)));
        base.conclude(own, base_policy, outcome)?;
        Ok(outcome.findings.split_off(first_new))
    }
}

fn ask_to_free_the_ref(finding: &mut Finding) {
    finding.topic = None;
    finding.help =
        "satisfy the default branch's policy, or have its approvers free this ref with the option `--ref` of `approve`"
            .into();
}
