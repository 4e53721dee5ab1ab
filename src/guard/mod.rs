//! The guard: a change is judged by the policy that it wants to replace, as well as by its own.

mod base;
mod behind;
mod default_branch;
mod envelopes;
mod files;
mod history;
mod keys;
mod moves;
mod order;
mod rules;
mod verdicts;

use std::sync::Arc;

use jiff::Timestamp;

use crate::artifact::Policy;
use crate::check::{Additions, Checker, Judged};
use crate::finding::refusal::{Refusal, Result};
use crate::finding::source::Site;
use crate::finding::{Code, Fault, Finding, Severity};
use crate::support::message::{Message, message};
use crate::tree::{Commit, Repo, Tree};
use base::Base;

const IF_MEANT: &str = "undo it; or, if it is meant, have it reviewed and accepted with `--allow-policy-change`";

fn weakened(message: Message, site: Site) -> Finding {
    Fault::new(Code::PolicyWeakened, message, IF_MEANT).placed(site)
}

pub struct Guard<'a> {
    pub repo: &'a Arc<Repo>,
    /// The tree that is judged.
    pub tree: &'a Tree,
    pub base: Commit,
    /// Whether the base counts as it is, even if it is not an ancestor.
    pub is_exact: bool,
    /// On a server, the branch whose policy every ref answers to.
    pub default_branch: Option<Commit>,
    /// Whether a change may loosen the policy as far as that branch has. Not if our copy of it could be out of date.
    pub may_take_in_default: bool,
    pub allow_policy_change: bool,
    pub now: Timestamp,
    /// The policy that another tree has, if any.
    pub policy_of: &'a dyn Fn(&Tree) -> Result<Option<Policy>>,
}

/// A tree under its own policy.
#[derive(Clone, Copy)]
struct Change<'a> {
    checker: Checker<'a>,
    /// `None` if its artifacts were not judged.
    judged: Option<&'a [Judged<'a>]>,
}

impl Guard<'_> {
    /// `judged` is the whole tree under its own policy.
    pub fn run(&self, checker: Checker, judged: &[Judged]) -> Result<Additions> {
        let (change, mut outcome) = (Change { checker, judged: Some(judged) }, Additions::default());
        let (named, forks) = self.bases()?;
        let tip = if forks == [named] { None } else { self.load_or_excuse(named, change, &mut outcome)? };
        for fork in forks {
            match (self.load_or_excuse(fork, change, &mut outcome)?, &tip) {
                (Some(base), _) => self.against(&base, change, &mut outcome)?,
                (None, Some(tip)) => outcome.findings.extend(tip.compare(change, self.now)?),
                (None, None) if self.has_policy(named)? || self.has_policy(fork)? => {}
                (None, None) => outcome.notes.push(message!(
                    "the base, commit {}, has no policy: this is first adoption, so there is nothing to guard yet",
                    named.short()
                )),
            }
            if let Some(tip) = &tip {
                self.behind(fork, tip, Some(change), &mut outcome)?;
            }
        }
        if self.default_branch.is_some_and(|default| default != named) && !self.allow_policy_change {
            self.under_default_branch(change, &mut outcome)?;
        }
        Ok(self.with_approval(outcome))
    }

    /// For a tree with no policy. `None` unless it branched off before the base adopted one.
    pub fn run_without_policy(&self) -> Result<Option<Additions>> {
        let (named, forks) = self.bases()?;
        for fork in &forks {
            if self.has_policy(*fork)? {
                return Ok(None);
            }
        }
        let Some(tip) = self.load(named)? else { return Ok(None) };
        let mut outcome = Additions::default();
        outcome.notes.push(message!("this tree has no policy, so what it changed is judged by that of {}", tip.name()));
        for fork in forks {
            self.behind(fork, &tip, None, &mut outcome)?;
        }
        Ok(Some(self.with_approval(outcome)))
    }

    /// The trees whose artifacts are not new, since they have passed the gate.
    pub fn baseline(&self) -> Result<Vec<Arc<Tree>>> {
        let (named, mut commits) = self.bases()?;
        for commit in self.default_branch.into_iter().chain([named]) {
            commits.extend((!commits.contains(&commit)).then_some(commit));
        }
        commits.into_iter().map(|commit| Tree::commit(self.repo, commit).map(Arc::new)).collect()
    }

    /// The commit to guard against, and those from which changes count.
    fn bases(&self) -> Result<(Commit, Vec<Commit>)> {
        let (named, is_exact) = match self.default_branch {
            // Otherwise a ref from before the policy could adopt one of its own.
            Some(default) if !self.has_policy(self.base)? => (default, false),
            _ => (self.base, self.is_exact),
        };
        Ok((named, if is_exact { vec![named] } else { self.repo.fork_points(named, &self.tree.heads()) }))
    }

    fn has_policy(&self, commit: Commit) -> Result<bool> {
        Ok(!matches!((self.policy_of)(&Tree::commit(self.repo, commit)?), Ok(None)))
    }

    fn load(&self, commit: Commit) -> Result<Option<Base>> {
        let tree = Tree::commit(self.repo, commit)?;
        let (name, policy) = (tree.describe(), (self.policy_of)(&tree));
        let load = |policy: Option<Policy>| policy.map(|policy| Base::load(commit, tree, policy, self.now)).transpose();
        policy.and_then(load).map_err(|refusal| Refusal {
            message: message!("in the base, {}: {}", name, refusal.message),
            help: "if this change mends that, have it reviewed and accepted with `--allow-policy-change`".into(),
            ..refusal
        })
    }

    /// With approval, a base that does not load is one more change of policy.
    fn load_or_excuse(&self, commit: Commit, change: Change, outcome: &mut Additions) -> Result<Option<Base>> {
        let refusal = match self.load(commit) {
            Err(refusal) if self.allow_policy_change => refusal,
            loaded => return loaded,
        };
        let message = message!(
            "the policy of the base, commit {}, cannot be loaded, so all of this one counts as changed",
            commit.short()
        );
        let policy = change.checker.policy;
        outcome
            .findings
            .push(Finding { note: Some(refusal.message), ..weakened(message, Site::file(policy.path.as_ref())) });
        if self.is_exact || self.repo.fork_points(commit, &self.tree.heads()) == [commit] {
            outcome.findings.extend(history::rewrites(&Tree::commit(self.repo, commit)?, policy, self.tree, None));
        }
        Ok(None)
    }

    fn against(&self, base: &Base, change: Change, outcome: &mut Additions) -> Result<()> {
        let compared = base.compare(change, self.now)?;
        let taken_in = self.taken_in(base, change, &compared)?;
        let is_replaced = self.allow_policy_change || taken_in.is_some();
        let covering = is_replaced.then_some(change.checker.policy);
        outcome.findings.extend(history::rewrites(&base.tree, &base.policy, self.tree, covering));
        outcome.findings.extend(order::setbacks(base.checker(), change.checker, is_replaced));
        let mut lost = verdicts::lost_signatures(base, change);
        match taken_in {
            Some((source, findings)) => {
                lost.retain(|finding| self.tree.differs_at(&source.tree, finding.site.path.as_ref()));
                outcome.findings.extend(findings);
            }
            None => outcome.findings.extend(compared),
        }
        outcome.findings.extend(lost);
        if !is_replaced {
            verdicts::judge_whole_tree(base, change, self.now, outcome)?;
        }
        Ok(())
    }

    fn with_approval(&self, mut outcome: Additions) -> Additions {
        let is_approved = |finding: &&mut Finding| {
            self.allow_policy_change && matches!(finding.code, Code::PolicyWeakened | Code::RolledBack)
        };
        for finding in outcome.findings.iter_mut().filter(is_approved) {
            finding.severity = Severity::Warning;
            finding.help = "accepted by `--allow-policy-change`; make sure that it is meant".into();
        }
        outcome
    }
}
