//! May this be merged? The tree that would land is worked out by whole files, and compared with the base.

use std::cell::LazyCell;
use std::collections::BTreeMap;
use std::sync::Arc;

use bstr::{BStr, BString};

use super::base::Base;
use super::guarded::Guarded;
use super::whole_files::{Side, possible_moves};
use super::{Change, Guard, Question, first_adoption, verdicts};
use crate::artifact::{Policy, Status};
use crate::check::{Baseline, Changes, Checker, ExtraFindings, Scope};
use crate::finding::refusal::{Refusal, Result};
use crate::finding::source::Site;
use crate::finding::{Code, Fault, Finding};
use crate::support::message::{Message, message};
use crate::tree::{Commit, Difference, Tree};
use crate::trust::Trust;

impl Guard<'_> {
    pub(super) fn may_merge(&self, commit: Commit, own: Option<Change>) -> Result<Option<ExtraFindings>> {
        let base = match self.load(commit).transpose() {
            Some(Err(refusal)) if !self.is_waived() => return Err(refusal),
            Some(base) => base,
            None => {
                return Ok(own.map(|own| ExtraFindings {
                    findings: Vec::from_iter(super::lockout(None, own.checker)),
                    notes: vec![first_adoption(commit)],
                    ..ExtraFindings::default()
                }));
            }
        };
        let merge_bases = self.merge_bases(commit);
        // A tree with no commit that can be read is no side of a merge.
        if matches!(self.question, Question::Replace(_)) || merge_bases == [commit] || self.tree.heads().is_empty() {
            return own.map(|own| self.compare(commit, base, own)).transpose();
        }
        let tip = Arc::new(Tree::commit(self.repo, commit)?);
        let merge_first = |obstacles: Vec<(&BStr, Message)>| Ok(Some(self.merge_first(commit, obstacles)));
        let Some([ours, theirs]) = self.changes_of_both(&tip, &merge_bases) else {
            return merge_first(vec![(".".into(), "the two sides cannot be compared: too many files differ".into())]);
        };
        let (contested, incoming): (Vec<&BString>, Vec<_>) = theirs.keys().partition(|path| ours.contains_key(*path));
        let landing = self.tree.with_files_from(&tip, incoming.into_iter().cloned().collect());
        let policy = (self.policy_of)(&landing)?;
        let policies: Vec<&Policy> = base.iter().map(|base| &base.policy).chain(&policy).collect();
        let guarded = LazyCell::new(|| Guarded::of(&[&tip, &landing], &policies));

        let ours = Side { changes: &ours, has_a_file_in: &|folder| self.tree.has_a_file_in(folder) };
        let theirs = Side { changes: &theirs, has_a_file_in: &|folder| tip.has_a_file_in(folder) };
        let is_guarded = |path: &BStr| guarded.contains(path);
        let mut obstacles =
            [possible_moves(&ours, &theirs, &is_guarded), possible_moves(&theirs, &ours, &is_guarded)].concat();
        for path in contested.into_iter().map(AsRef::as_ref) {
            if is_guarded(path) && !self.tree.has_same_file(&tip, path) {
                obstacles.push((
                    path,
                    Message::from(match merge_bases[..] {
                        [_] => "this branch and its base have both changed this guarded file",
                        _ => "this guarded file differs from the base's, and no single merge base shows who changed it",
                    }),
                ));
            }
        }
        match &policy {
            _ if !obstacles.is_empty() => merge_first(obstacles),
            Some(policy) => self.judge_landing(&landing, policy, commit, &tip, base, own).map(Some),
            None if own.is_some() => merge_first(vec![(".".into(), "the merged tree would have no policy".into())]),
            None => Ok(None),
        }
    }

    /// What this tree and `tip` each changed. Without a single merge base, both changed all that they differ in.
    fn changes_of_both(&self, tip: &Tree, merge_bases: &[Commit]) -> Option<[BTreeMap<BString, Difference>; 2]> {
        let [merge_base] = merge_bases else {
            let mut both = [self.tree.differences_from(tip)?, tip.differences_from(self.tree)?];
            let added = both.iter_mut().flat_map(BTreeMap::values_mut).filter(|kind| **kind == Difference::Added);
            added.for_each(|kind| *kind = Difference::Modified);
            return Some(both);
        };
        let fork = Tree::commit(self.repo, *merge_base).ok()?;
        let (mut ours, theirs) = (self.tree.differences_from(&fork)?, tip.differences_from(&fork)?);
        // A file on disk must be read to know that it changed, which matters only if the other side's did.
        ours.retain(|path, kind| {
            *kind != Difference::Modified
                || (theirs.contains_key(path) && !self.tree.has_same_file(&fork, path.as_ref()))
        });
        Some([ours, theirs])
    }

    fn merge_first(&self, base: Commit, obstacles: Vec<(&BStr, Message)>) -> ExtraFindings {
        let help = match self.merge_bases(base).is_empty() && self.repo.is_shallow() {
            true => "this clone is shallow, so deepen it with `git fetch --unshallow origin`, and run again".into(),
            false => message!("bring the base in with `git merge {}`, or rebase onto it, and run again", base.short()),
        };
        let findings =
            obstacles.into_iter().map(|(path, why)| Fault::new(Code::MergeFirst, why, help.clone()).on(path));
        ExtraFindings { findings: findings.collect(), ..ExtraFindings::default() }
    }

    /// The tree that would land must pass its own policy, and is compared with the base.
    fn judge_landing(
        &self,
        landing: &Tree,
        policy: &Policy,
        commit: Commit,
        tip: &Arc<Tree>,
        base: Result<Base>,
        own: Option<Change>,
    ) -> Result<ExtraFindings> {
        let once_merged = |words: Message| message!("once merged with {}: {}", tip.describe(), words);
        let trust = Trust::load(policy, landing, self.now)
            .map_err(|refusal| Refusal { message: once_merged(refusal.message), ..refusal })?;
        let moved = self.moved_archives(policy, landing);
        let checker = Checker {
            baseline: Baseline::Trees(std::slice::from_ref(tip)),
            moved: &moved,
            allow_unsigned: self.allow_unsigned,
            ..Checker::new(landing, policy, &trust)
        };
        let mut judged = checker.run(&Scope::default())?;
        let mut outcome = self.compare(commit, base, Change { checker, judged: Some(&judged) })?;

        // Where the base's own artifacts fail, the cause is mostly a change that is reported already.
        let has_a_cause = outcome.findings.iter().any(Finding::is_error);
        let changes = Changes { tree: landing, since: vec![tip] };
        for of_rule in &mut judged {
            of_rule.verdicts.retain(|verdict| {
                (verdict.status() == Status::Failed && !has_a_cause)
                    || changes.has_artifact(of_rule.context.rule, verdict.path.as_ref())
            });
        }
        let note = once_merged("the tree that would land has this fault".into());
        verdicts::report(judged, &trust.findings, own, note, &mut outcome);
        // A line would count in a text that this tree does not have.
        for site in outcome.findings.iter_mut().map(|finding| &mut finding.site) {
            if !landing.has_same_file(self.tree, site.path.as_ref()) {
                *site = Site::file(site.path.as_ref());
            }
        }
        Ok(outcome)
    }
}
