//! The guard: a change is judged by the policy that it wants to replace, as well as by its own.
//!
//! It answers one of two questions, in `merge.rs` and `publish.rs`. Both end in the one comparison of `base.rs`.

mod accepted;
mod approval;
mod base;
mod checkout;
mod envelopes;
mod files;
mod guarded;
mod history;
mod key_files;
mod keys;
mod merge;
mod notes;
mod order;
pub mod policies;
mod publish;
mod rules;
mod verdicts;
mod vouching;
mod waiver;
mod whole_files;

use bstr::BString;
use std::sync::Arc;

use jiff::Timestamp;

use crate::artifact::Policy;
use crate::check::Approvers;
use crate::check::{Checker, ExtraFindings, RuleResult};
use crate::finding::refusal::{Refusal, Result};
use crate::finding::source::Site;
use crate::finding::{Code, Fault, Finding};
use crate::support::command::{Action, Command};
use crate::support::message::{Message, message};
use crate::tree::{Commit, Repo, Tree};
use approval::{Review, TrustChange};
use base::BasePolicy;

pub use approval::Proposal;
pub use base::Base;
pub use publish::Publication;

fn weakened(message: Message, site: Site) -> Finding {
    Fault::new(Code::PolicyWeakened, message, "undo it").placed(site)
}

#[derive(Clone, Copy)]
pub enum Question {
    /// May the tree be merged into this commit?
    Merge(Commit),
    /// The same, where a shallow clone cannot tell which of two commits is the base branch's tip.
    MergeIntoEither(Commit, Commit),
    /// May it take this commit's place? That is the same question, with the tree itself as what lands.
    Replace(Commit),
    /// May it be published as it is, on a tag or a branch beside the default one?
    Publish(Publication),
}

pub struct Guard<'a> {
    pub repo: &'a Arc<Repo>,
    /// The tree that is judged.
    pub tree: &'a Tree,
    pub question: Question,
    pub allow_policy_change: bool,
    pub allow_unsigned: bool,
    /// How the reader gets a change accepted. It completes "if it is meant, ...".
    pub way_to_accept: &'static str,
    pub now: Timestamp,
    /// The whole name of the ref that the tree goes to, if that is known.
    pub reference: Option<String>,
    /// Loosenings that lie outside the policy, and that its approvers decide on.
    pub further: Vec<Finding>,
    /// The paths at which `policy_of` looks.
    pub policy_places: Vec<BString>,
    /// The policy that another tree has, if any.
    pub policy_of: &'a dyn Fn(&Tree) -> Result<Option<Policy>>,
}

/// A tree under its own policy.
#[derive(Clone, Copy)]
pub struct Change<'a> {
    pub checker: Checker<'a>,
    /// `None` if its artifacts were not judged.
    pub judged: Option<&'a [RuleResult<'a>]>,
}

impl Guard<'_> {
    /// `own` is `None` for a tree with no policy. So is the result, if such a tree has no excuse for that.
    pub fn run(&self, own: Option<Change>) -> Result<Option<ExtraFindings>> {
        let mut outcome = match self.question {
            Question::Merge(base) | Question::Replace(base) => self.may_merge(base, own)?,
            Question::MergeIntoEither(one, other) => {
                let both = self.may_merge(one, own)?.zip(self.may_merge(other, own)?);
                both.map(|(one, other)| if one.findings.iter().any(Finding::is_error) { one } else { other })
            }
            Question::Publish(publication) => self.may_publish(publication, own)?,
        };
        if let Some(outcome) = &mut outcome {
            let is_compared = |further: &&Finding| {
                outcome
                    .findings
                    .iter()
                    .any(|finding| finding.message == further.message && finding.site.path == further.site.path)
            };
            let passed_by: Vec<Finding> =
                self.further.iter().filter(|further| !is_compared(further)).cloned().collect();
            outcome.findings.extend(passed_by);
            self.waive_or_advise(outcome);
        }
        Ok(outcome)
    }

    /// The commit that the tree answers to first.
    pub fn base(&self) -> Commit {
        match self.question {
            Question::Merge(base) | Question::MergeIntoEither(base, _) | Question::Replace(base) => base,
            Question::Publish(publication) => publication.old_tip.unwrap_or(publication.default_branch),
        }
    }

    /// The trees whose artifacts are not new, since they have passed the gate.
    pub fn baseline(&self) -> Result<Vec<Arc<Tree>>> {
        let (merge_bases, target) = match self.question {
            Question::Merge(target) => (self.merge_bases(target), Some(target)),
            Question::Publish(publication) => {
                (publication.merge_bases(self.repo, &self.tree.heads()), Some(publication.default_branch))
            }
            Question::MergeIntoEither(..) | Question::Replace(_) => (Vec::new(), None),
        };
        let mut commits = vec![self.base()];
        for commit in merge_bases.into_iter().chain(target) {
            commits.extend((!commits.contains(&commit)).then_some(commit));
        }
        commits.into_iter().map(|commit| Tree::commit(self.repo, commit).map(Arc::new)).collect()
    }

    /// With approval, an archive's files may move. These are the sorted paths that they have moved to.
    pub fn moved_archives(&self, policy: &Policy, tree: &Tree) -> Vec<BString> {
        let has_an_archive = policy.rules.iter().any(|rule| rule.settings.keep_expired);
        let Some(base) = has_an_archive.then(|| self.load(self.base()).ok().flatten()).flatten() else {
            return Vec::new();
        };
        if self.is_waived() {
            return base.moves_in(tree, policy);
        }
        let default = if let Question::Publish(publication) = self.question {
            self.load(publication.default_branch).ok().flatten()
        } else {
            None
        };
        let Some(approvers) = default.as_ref().and_then(Base::approvers).or_else(|| base.approvers()) else {
            return Vec::new();
        };
        let review = self.review(TrustChange { base: &base, tree, policy }, &approvers);
        let mut moves = review.approved().map(|_| base.moves_in(tree, policy)).unwrap_or_default();
        moves.retain(|path| review.lets_move_to(path));
        moves
    }

    fn review<'r>(&self, change: TrustChange<'r>, approvers: &'r Approvers<'r>) -> Review<'r> {
        let mut command = Command::named(Action::Approve).with_value("--base", &change.base.commit.short());
        if let (Question::Publish(Publication { default_branch, .. }), Some(reference)) =
            (self.question, &self.reference)
        {
            command = command.with_value("--ref", reference);
            if default_branch != change.base.commit {
                command = command.with_value("--default-branch", &default_branch.short());
            }
        }
        Review::open(change, approvers, self.reference.as_deref(), command)
    }

    /// None if the tree shares no known history with `commit`.
    fn merge_bases(&self, commit: Commit) -> Vec<Commit> {
        self.repo.merge_bases(commit, &self.tree.heads()).unwrap_or_default()
    }

    /// `None` if the commit has no policy.
    fn load(&self, commit: Commit) -> Result<Option<Base>> {
        let tree = Tree::commit(self.repo, commit)?;
        let (name, policy) = (tree.describe(), (self.policy_of)(&tree));
        let load = |policy: Option<Policy>| policy.map(|policy| Base::load(commit, tree, policy, self.now)).transpose();
        policy.and_then(load).map_err(|refusal| Refusal {
            message: message!("in the base, {}: {}", name, refusal.message),
            help: message!("if this change mends that, {}", self.way_past_the_gate()),
            ..refusal
        })
    }

    fn base_policy(&self) -> BasePolicy {
        if self.is_waived() { BasePolicy::Replaced } else { BasePolicy::Binding }
    }

    /// Compares a change with one base. Both questions end here.
    fn compare(&self, commit: Commit, base: Result<Base>, change: Change) -> Result<ExtraFindings> {
        let mut outcome = ExtraFindings::default();
        match base {
            Ok(base) => {
                let (new, approvers) = (change.checker, base.approvers());
                // Under `[approval]` a policy that differs is approved, or an error in itself.
                let base_policy = if approvers.is_some() { BasePolicy::Replaced } else { self.base_policy() };
                outcome.findings.extend(base.compare_policies(change)?);
                outcome.findings.extend(base.compare_files(new, base_policy));
                outcome.findings.extend(approval::rewrites(
                    &base.tree,
                    &base.policy.approvals_folder(),
                    new.tree,
                    None,
                ));
                outcome.findings.extend(lockout(Some(&base), new));
                outcome.findings.extend_from_slice(&self.further);
                base.conclude(change, base_policy, &mut outcome)?;
                if let Some(approvers) = &approvers {
                    let review =
                        self.review(TrustChange { base: &base, tree: new.tree, policy: new.policy }, approvers);
                    review.settle(&mut outcome.findings, &[], &mut outcome.notes);
                    review.judge_additions(&[], &mut outcome);
                }
            }
            Err(refusal) => outcome.findings = self.excuse_unloadable(commit, refusal, change.checker)?,
        }
        Ok(outcome)
    }

    /// With approval, a base that does not load is one more change of policy. Its histories still count.
    fn excuse_unloadable(&self, commit: Commit, refusal: Refusal, new: Checker) -> Result<Vec<Finding>> {
        if !self.is_waived() {
            return Err(refusal);
        }
        let message = message!(
            "the policy of the base, commit {}, cannot be loaded, so all of this one counts as changed",
            commit.short()
        );
        let mut findings = history::rewrites(&Tree::commit(self.repo, commit)?, new.policy, new.tree, None);
        findings
            .push(Finding { note: Some(refusal.message), ..weakened(message, Site::file(new.policy.path.as_ref())) });
        Ok(findings)
    }
}

/// No change of trust may leave too few approvers for the next.
fn lockout(base: Option<&Base>, new: Checker) -> Option<Finding> {
    let shortage = Approvers::of(new.policy, new.trust)?.shortage()?;
    let is_changed =
        base.is_none_or(|base| !TrustChange { base, tree: new.tree, policy: new.policy }.changed_files().is_empty());
    is_changed.then_some(shortage)
}

fn first_adoption(base: Commit) -> Message {
    message!(
        "the base, commit {}, has no policy in this place: this is its first adoption, so it is not compared",
        base.short()
    )
}
