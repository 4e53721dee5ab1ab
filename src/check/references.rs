//! Which file lists which, over all the rules of a policy. Nothing is verified here.

use std::collections::{BTreeMap, HashMap, HashSet};

use bstr::{BStr, BString};
use rayon::prelude::*;

use super::{Scope, Selection, coverage};
use crate::artifact::claims::Listing;
use crate::artifact::{Policy, Rule};
use crate::policy::Mode;
use crate::tree::Tree;

/// An artifact, and the files that one rule finds listed in it.
pub struct List {
    pub rule: String,
    pub is_enforced: bool,
    pub files: Vec<BString>,
    /// Whether an index could not be opened, so that any other file may belong here too.
    pub is_partial: bool,
}

#[derive(Default)]
pub struct References {
    /// By the artifact's path.
    pub lists: BTreeMap<BString, Vec<List>>,
}

impl References {
    pub fn of(tree: &Tree, policy: &Policy) -> References {
        let mut references = References::default();
        for rule in policy.rules.iter().filter(|rule| rule.lists_files()) {
            references.add(tree, rule, &Selection::of(tree, policy, rule, &[]).artifacts);
        }
        references
    }

    pub fn add(&mut self, tree: &Tree, rule: &Rule, artifacts: &[BString]) {
        let listed: Vec<Listing> =
            artifacts.par_iter().map(|path| coverage::listed_by(tree, rule, path.as_ref())).collect();
        for (path, Listing { files, is_partial }) in artifacts.iter().zip(listed) {
            let list =
                List { rule: rule.name.clone(), is_enforced: rule.settings.mode == Mode::Enforced, files, is_partial };
            self.lists.entry(path.clone()).or_default().push(list);
        }
    }

    pub fn listed_files(&self) -> impl Iterator<Item = &BString> {
        self.lists.values().flatten().flat_map(|list| &list.files)
    }

    /// What `path` lists under any rule.
    pub fn listed_by(&self, path: &BStr) -> impl Iterator<Item = &BString> {
        self.lists.get(path).into_iter().flatten().flat_map(|list| &list.files)
    }

    /// The artifacts of one rule, each with what it lists under that rule.
    pub fn of_rule<'r>(&'r self, rule: &'r str) -> impl Iterator<Item = (&'r BString, &'r [BString])> {
        self.lists.iter().filter_map(move |(path, lists)| {
            Some((path, lists.iter().find(|list| list.rule == rule)?.files.as_slice()))
        })
    }

    /// Adds `files` to `reached`, with all that they list, directly or through other lists.
    pub fn reach<'r>(&'r self, files: impl IntoIterator<Item = &'r BString>, reached: &mut HashSet<&'r BString>) {
        let mut ahead: Vec<&BString> = files.into_iter().collect();
        while let Some(file) = ahead.pop() {
            if reached.insert(file) {
                ahead.extend(self.listed_by(file.as_ref()));
            }
        }
    }

    /// The lists that lead to a file which `is_wanted`, from those that name it up to the signed one.
    pub fn lists_above(&self, is_wanted: impl Fn(&BString) -> bool) -> HashSet<(&str, &BString)> {
        let mut listers: HashMap<&BString, Vec<(&BString, &List)>> = HashMap::new();
        for (path, lists) in &self.lists {
            for list in lists {
                list.files.iter().for_each(|file| listers.entry(file).or_default().push((path, list)));
            }
        }
        let mut ahead: Vec<&BString> = listers.keys().copied().filter(|file| is_wanted(file)).collect();
        let mut above = HashSet::new();
        while let Some(file) = ahead.pop() {
            for (path, list) in listers.remove(file).unwrap_or_default() {
                if above.insert((list.rule.as_str(), path)) && !list.is_enforced {
                    ahead.push(path);
                }
            }
        }
        above
    }

    /// Naming a listed file selects the lists above it.
    pub(super) fn select_lists(tree: &Tree, scope: &Scope, selections: &mut [(&Rule, Selection)]) -> References {
        let mut references = References::default();
        for (rule, selection) in selections.iter().filter(|(rule, _)| rule.lists_files() && !scope.is_everything()) {
            references.add(tree, rule, &selection.artifacts);
        }
        let mut above = references.lists_above(|file| scope.holds(file.as_ref()));
        for (path, lists) in &references.lists {
            above.extend(lists.iter().filter(|list| list.is_partial).map(|list| (list.rule.as_str(), path)));
        }
        for (rule, selection) in selections {
            let named = selection.artifacts.iter().filter(|path| above.contains(&(rule.name.as_str(), *path)));
            selection.named_lists = named.cloned().collect();
        }
        references
    }
}
