//! Which artifacts a change touches.

use std::collections::HashSet;
use std::sync::Arc;

use bstr::{BStr, BString};
use jiff::Timestamp;
use rayon::prelude::*;

use super::{Checker, Selection, coverage};
use crate::artifact::{Policy, Rule};
use crate::support::paths;
use crate::tree::{Snapshot, Tree};
use crate::trust::Trust;

/// What a tree's changes count from.
#[derive(Clone, Copy)]
pub enum Baseline<'a> {
    /// The commits that it is about to follow. In a commit, or outside a repository, nothing is new.
    Head,
    Trees(&'a [Arc<Tree>]),
}

impl Baseline<'_> {
    /// `None` where nothing in `tree` is new.
    pub fn trees(self, tree: &Tree) -> Option<Vec<Arc<Tree>>> {
        match self {
            Baseline::Trees(trees) => Some(trees.to_vec()),
            Baseline::Head => matches!(tree.snapshot, Snapshot::Worktree | Snapshot::Index).then(|| tree.head_trees()),
        }
    }

    /// Whether each of `artifacts` is as one of the earlier trees has it, with its signature.
    pub fn keeps(self, tree: &Tree, rule: &Rule, artifacts: &[&BString]) -> Vec<bool> {
        let Some(earlier) = self.trees(tree) else { return vec![true; artifacts.len()] };
        let changes: Vec<Changes> = earlier.iter().map(|earlier| Changes { tree, since: vec![earlier] }).collect();
        artifacts
            .par_iter()
            .map(|path| changes.iter().any(|changes| !changes.has_artifact(rule, path.as_ref())))
            .collect()
    }
}

/// The files in which `tree` differs from every one of `since`.
pub struct Changes<'a> {
    pub tree: &'a Tree,
    pub since: Vec<&'a Tree>,
}

impl Changes<'_> {
    pub fn has(&self, path: &BStr) -> bool {
        self.since.iter().all(|earlier| self.tree.differs_at(earlier, path))
    }

    /// Whether the artifact, its signature or its digest file changed.
    pub fn has_artifact(&self, rule: &Rule, path: &BStr) -> bool {
        let is_open = rule.has_open_template();
        let trees = self.since.iter().copied().filter(|_| is_open).chain([self.tree]);
        self.has(path)
            || trees.flat_map(|tree| rule.companions(tree, path)).any(|companion| self.has(companion.as_ref()))
    }

    /// Whether a file changed that the artifact lists, as `listing` has it, or what decides whether one is in LFS.
    pub fn has_file_listed_by(&self, listing: &Tree, rule: &Rule, path: &BStr) -> bool {
        let listed = coverage::listed_by(listing, rule, path).files;
        let folders = paths::folders_of(listed.iter().filter(|file| listing.has_file(file.as_ref())));
        listed.iter().any(|file| self.has(file.as_ref()))
            || folders.into_iter().any(|folder| self.has(paths::join(folder, ".gitattributes").as_ref()))
    }
}

/// Those of `wanted` for which something that they depend on differs from each of `earlier`.
pub fn touched<'p>(
    checker: Checker,
    earlier: &[Arc<Tree>],
    rule: &Rule,
    all: &[BString],
    mut wanted: Vec<&'p BString>,
) -> Vec<&'p BString> {
    let is_open = rule.has_open_template();
    for earlier in earlier {
        let changes = Changes { tree: checker.tree, since: vec![earlier] };
        let same_folders = same_folders(checker.tree, earlier, &wanted);
        let is_settled = |path: &BString| same_folders.contains(paths::split(path.as_ref()).0);
        let is_as_before = |path: &BString| {
            !is_open && is_settled(path) && rule.companions(checker.tree, path.as_ref()).all(|file| is_settled(&file))
        };
        let is_touched = |path: &BString| {
            (!is_as_before(path) && changes.has_artifact(rule, path.as_ref()))
                || changes.has_file_listed_by(checker.tree, rule, path.as_ref())
        };
        let touches_all = rule.dependency().is_some_and(|(path, rule)| changes.has_artifact(&rule, path))
            || (rule.format.profile.relates_artifacts
                && (Selection::of(earlier, checker.policy, rule, &[]).artifacts != all
                    || all.par_iter().any(is_touched)));
        if !touches_all {
            wanted = wanted.into_par_iter().filter(|path| is_touched(path)).collect();
        }
    }
    wanted
}

/// Those folders of `files` in which no file has changed.
fn same_folders<'p>(tree: &Tree, earlier: &Tree, files: &[&'p BString]) -> HashSet<&'p BStr> {
    let mut folders: Vec<&BStr> = files.iter().map(|&file| paths::split(file.as_ref()).0).collect();
    folders.dedup();
    let distinct: HashSet<&BStr> = folders.into_iter().collect();
    distinct.into_par_iter().filter(|folder| tree.has_same_files_in(earlier, folder)).collect()
}

/// Whether the earlier tree has this very policy, and gives it the same keys.
pub fn has_same_trust(policy: &Policy, tree: &Tree, earlier: &Tree, now: Timestamp) -> bool {
    let keys_in = |tree: &Tree| Trust::load(policy, tree, now).map(|trust| trust.keys).ok();
    let path = policy.path.as_ref();
    !earlier.lacks(path) && !tree.differs_at(earlier, path) && keys_in(tree) == keys_in(earlier)
}
