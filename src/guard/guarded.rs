//! The files that a policy reads, or could read.

use std::collections::BTreeSet;

use bstr::{BStr, BString};

use crate::artifact::{Policy, Rule};
use crate::check::{Selection, coverage};
use crate::policy::Patterns;
use crate::support::paths;
use crate::tree::Tree;
use crate::trust::Record;

pub struct Guarded<'p> {
    policies: Vec<&'p Policy>,
    /// Those that are read or looked for, present or not.
    pub files: BTreeSet<BString>,
    /// Those that hold one of the present ones, at any depth.
    pub folders: BTreeSet<BString>,
}

impl<'p> Guarded<'p> {
    pub fn of(trees: &[&Tree], policies: &[&'p Policy]) -> Guarded<'p> {
        let mut files = BTreeSet::new();
        for tree in trees {
            policies.iter().for_each(|policy| add_files(tree, policy, &mut files));
        }
        let present = files.iter().filter(|file| trees.iter().any(|tree| tree.has_file(file.as_ref())));
        let folders = paths::folders_of(present).into_iter().map(BString::from).collect();
        Guarded { policies: policies.to_vec(), files, folders }
    }

    pub fn contains(&self, path: &BStr) -> bool {
        let (folder, name) = paths::split(path);
        let mut patterns = self.policies.iter().flat_map(|policy| patterns_beside_paths(policy));
        let mut rules = self.policies.iter().flat_map(|policy| &policy.rules);
        let could_read = |rule: &Rule| {
            let signed = rule.format.profile.template.as_ref().and_then(|template| template.artifact_of(path));
            rule.selects(path) || signed.is_some_and(|artifact| rule.matches(artifact.as_ref()))
        };
        self.files.contains(path)
            || self.policies.iter().any(|policy| paths::is_within(path, policy.approvals_folder().as_ref()))
            || (name == ".gitattributes" && self.folders.contains(folder))
            || patterns.any(|patterns| patterns.matches(path))
            || rules.any(could_read)
    }
}

fn patterns_beside_paths(policy: &Policy) -> impl Iterator<Item = &Patterns> {
    let of_sets = policy.key_sets.iter().flat_map(|set| [&set.files, &set.rotations]);
    of_sets.chain(policy.rules.iter().map(|rule| &rule.format.profile.claims.covers))
}

fn add_files(tree: &Tree, policy: &Policy, files: &mut BTreeSet<BString>) {
    files.extend(Record::of(tree, policy.approvals_folder().as_ref()).files);
    files.extend(policy.key_sets.iter().filter_map(|set| set.file().cloned()));
    files.extend(patterns_beside_paths(policy).flat_map(|patterns| patterns.find_in(tree).files));
    for rule in &policy.rules {
        files.extend(policy.files_read_by(rule).into_iter().map(|(path, _)| path));
        for path in Selection::of(tree, policy, rule, &[]).artifacts {
            files.extend(coverage::listed_by(tree, rule, path.as_ref()).files);
            files.extend(rule.companions(tree, path.as_ref()).chain([path]));
        }
    }
}
