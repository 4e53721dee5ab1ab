//! A change that is behind its base. A contributor chooses where to branch, so whom to trust comes from the base's tip.

use std::collections::HashSet;
use std::sync::Arc;

use bstr::{BStr, BString, ByteSlice};

use super::base::Base;
use super::{Change, Guard, history, moves, order, verdicts, weakened};
use crate::artifact::Rule;
use crate::check::{Additions, Baseline, Changes, Checker, Judged, Scope, Selection, coverage};
use crate::diagnose::{self, Depth};
use crate::finding::refusal::Result;
use crate::finding::source::Site;
use crate::finding::{Code, Finding};
use crate::support::message::{Message, message};
use crate::support::{limits, paths};
use crate::tree::{self, Commit, Tree};
use crate::trust::Trust;
use crate::trust::rotation::{self, Listing};

/// A tree, the commit that it is behind, and what merging the two gives.
pub struct Merge<'a> {
    own: &'a Tree,
    fork: Arc<Tree>,
    tip: &'a Base,
    merged: Tree,
}

impl Guard<'_> {
    /// `change` is `None` for a tree that has no policy.
    pub(super) fn behind(
        &self,
        fork: Commit,
        tip: &Base,
        change: Option<Change>,
        outcome: &mut Additions,
    ) -> Result<()> {
        let merge = self.merge(fork, tip)?;
        let changes = Changes { tree: self.tree, since: vec![&merge.fork] };
        let policy = (self.policy_of)(&merge.merged);
        let covering = policy.as_ref().ok().and_then(Option::as_ref).filter(|_| self.allow_policy_change);
        outcome.findings.extend(history::rewrites(&merge.fork, &tip.policy, self.tree, covering));
        outcome.findings.extend(moves::carried_edits(self.tree, &merge.fork, tip, &merge.merged));

        let compared = policy.and_then(|policy| {
            let policy = policy.as_ref().unwrap_or(&tip.policy);
            let trust = Trust::load(policy, &merge.merged, self.now)?;
            let checker = Checker::new(&merge.merged, policy, &trust);
            let mut findings = tip.compare(Change { checker, judged: None }, self.now)?;
            findings.extend(order::setbacks(tip.checker(), checker, self.allow_policy_change));
            let judges_envelopes = !self.allow_policy_change || change.is_none();
            findings.extend(
                trust
                    .findings
                    .into_iter()
                    .filter(|finding| judges_envelopes && changes.has(finding.site.path.as_ref())),
            );
            Ok(findings)
        });
        let compared = compared.unwrap_or_else(|refusal| {
            let message = message!("the policy would not load: {}", refusal.message);
            vec![weakened(message, Site::file(tip.policy.path.as_ref()))]
        });
        let own_envelopes = change.iter().flat_map(|change| &change.checker.trust.findings);
        let said: HashSet<(Message, BString)> = outcome.findings.iter().chain(own_envelopes).map(identity).collect();
        for finding in compared.into_iter().filter(|finding| !said.contains(&identity(finding))) {
            // Its line would count in a text that no commit has.
            let note = message!("this is so once merged with {}; merge that in to see it", tip.name());
            outcome.findings.push(Finding {
                site: Site::file(finding.site.path.as_ref()),
                note: Some(note),
                ..finding
            });
        }

        match change {
            Some(_) if self.allow_policy_change => Ok(()),
            Some(change) => merge.judge(&changes, Some(change), self.now, |judged| {
                verdicts::report_errors(tip, judged, change, outcome);
            }),
            None => merge.judge(&changes, None, self.now, |mut judged| {
                diagnose::explain(&mut judged, Depth::Full);
                outcome.adopt(judged);
            }),
        }
    }

    pub(super) fn merge<'m>(&'m self, fork: Commit, tip: &'m Base) -> Result<Merge<'m>> {
        let fork = Arc::new(Tree::commit(self.repo, fork)?);
        let mut merged = self.tree.merged_with(&fork, &tip.tree);
        let key_files: Vec<BString> = tip.policy.key_sets.iter().flat_map(|set| set.files_in(&tip.tree)).collect();
        for path in key_files.iter().chain([&tip.policy.path]).map(|path| -> &BStr { path.as_ref() }) {
            let read = |tree: &Tree| tree.read(path, limits::SMALL_FILE_BYTES).ok();
            if let Some(theirs) =
                read(&tip.tree).filter(|_| fork.differs_at(self.tree, path) && fork.differs_at(&tip.tree, path))
            {
                let is_union = [self.tree, &tip.tree].iter().any(|tree| may_merge_by_union(tree, path));
                // A conflict takes another commit to resolve, and that one is guarded in its turn.
                let text = read(&fork)
                    .zip(read(self.tree))
                    .and_then(|(fork, own)| tree::merge_text(&fork, &own, &theirs, is_union));
                merged.assume(path.to_owned(), text.unwrap_or(theirs));
            }
        }
        Ok(Merge { own: self.tree, fork, tip, merged })
    }
}

fn may_merge_by_union(tree: &Tree, path: &BStr) -> bool {
    let read = |folder: &BStr| tree.read(paths::join(folder, ".gitattributes").as_ref(), limits::SMALL_FILE_BYTES).ok();
    paths::upwards(paths::split(path).0).filter_map(read).any(|attributes| attributes.contains_str("merge=union"))
}

fn identity(finding: &Finding) -> (Message, BString) {
    (finding.message.clone(), finding.site.path.clone())
}

impl Merge<'_> {
    pub fn fork(&self) -> &Tree {
        &self.fork
    }

    /// Judges the artifacts that `changes` touch by the tip's policy and keys, and hands the outcome to `report`.
    pub fn judge(
        &self,
        changes: &Changes,
        change: Option<Change>,
        now: jiff::Timestamp,
        report: impl FnOnce(Vec<Judged>),
    ) -> Result<()> {
        // An envelope that the branch merely still has, and the tip has dropped, extends nothing.
        let mut envelopes: Vec<Listing> = rotation::read_listed(&self.tip.policy, &self.merged).0;
        envelopes.extend(change.iter().flat_map(|change| change.checker.trust.envelopes.iter().cloned()));
        envelopes.retain(|listing| self.own.differs_at(&self.fork, listing.path.as_ref()));
        let trust = self.tip.extended_by(&envelopes, now)?;
        let baseline = Baseline::Trees(std::slice::from_ref(&self.tip.tree));
        let checker = Checker { baseline, ..Checker::new(&self.merged, &self.tip.policy, &trust) };
        let mut judged = Vec::new();
        for rule in &self.tip.policy.rules {
            self.judge_rule(checker, rule, changes, &mut judged);
        }
        judged.iter_mut().for_each(|judged| judged.findings.retain(|finding| finding.code != Code::NoArtifacts));
        report(judged);
        Ok(())
    }

    fn judge_rule<'c>(&'c self, checker: Checker<'c>, rule: &'c Rule, changes: &Changes, judged: &mut Vec<Judged<'c>>) {
        let selection = verdicts::select(checker, rule);
        let incoming = Changes { tree: &self.tip.tree, since: vec![&self.fork] };
        let (mut as_merged, mut as_they_are): (Vec<BString>, Vec<BString>) = (Vec::new(), Vec::new());
        for path in &selection.artifacts {
            let is_changed = changes.has_artifact(rule, path.as_ref());
            // Where both sides changed an artifact, its merged files would be a mixture that neither signed.
            if is_changed && incoming.has_artifact(rule, path.as_ref()) && !self.own.lacks(path.as_ref()) {
                as_they_are.push(path.clone());
            } else if is_changed || changes.has_file_listed_by(&self.merged, rule, path.as_ref()) {
                as_merged.push(path.clone());
            }
        }
        let obstacles = selection.obstacles.iter().map(|finding| &finding.site.path);
        let is_new_obstacle = |path: &&BString| changes.has(path.as_ref()) || self.merged.kind(path.as_ref()).is_err();
        as_merged.extend(obstacles.filter(is_new_obstacle).cloned());
        as_merged.extend(
            selection
                .orphans
                .iter()
                .map(|(path, _)| path)
                .filter(|path| changes.has_artifact(rule, path.as_ref()))
                .cloned(),
        );
        as_merged.extend(
            rule.dependency().filter(|(path, rule)| changes.has_artifact(rule, path)).map(|(path, _)| path.to_owned()),
        );
        as_merged.extend(self.newly_unlisted(rule, &selection, changes));
        if !as_merged.is_empty() {
            judged.push(checker.judge_selection(rule, selection, &Scope::of(as_merged)));
        }
        if !as_they_are.is_empty() {
            let checker = Checker { tree: self.own, ..checker };
            let unseen = as_they_are
                .iter()
                .flat_map(|path| self.listed_only_by_tip(rule, path.as_ref(), changes))
                .collect::<Vec<_>>();
            let mut own = checker.judge_selection(rule, verdicts::select(checker, rule), &Scope::of(as_they_are));
            own.findings.extend(unseen);
            judged.push(own);
        }
    }

    /// The changed files that the tip's version of a list names, and this tree's does not.
    fn listed_only_by_tip(&self, rule: &Rule, list: &BStr, changes: &Changes) -> Vec<Finding> {
        let own: HashSet<BString> = coverage::listed_by(self.own, rule, list).into_iter().collect();
        let mut files = coverage::listed_by(&self.tip.tree, rule, list);
        files.retain(|file| !own.contains(file) && changes.has(file.as_ref()));
        let message = message!(
            "`{}` lists this file in {}, and both sides changed that list; merge first",
            paths::show(list),
            self.tip.name()
        );
        files.iter().map(|file| weakened(message.clone(), Site::file(file.as_ref()))).collect()
    }

    /// The files that no list would name once merged, other than those that the tip has just so.
    fn newly_unlisted(&self, rule: &Rule, selection: &Selection, changes: &Changes) -> Vec<BString> {
        let paths = |findings: Vec<Finding>| findings.into_iter().map(|finding| finding.site.path);
        let mut unlisted: Vec<BString> = paths(coverage::unlisted(&self.merged, rule, &selection.artifacts)).collect();
        if !unlisted.is_empty() {
            let lists = verdicts::select(self.tip.checker(), rule).artifacts;
            let before: HashSet<BString> = paths(coverage::unlisted(&self.tip.tree, rule, &lists)).collect();
            unlisted.retain(|path| changes.has(path.as_ref()) || !before.contains(path));
        }
        unlisted
    }
}
