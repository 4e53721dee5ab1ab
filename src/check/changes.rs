//! Which artifacts a change touches.

use bstr::{BStr, BString};

use crate::artifact::{Artifact, Rule};
use crate::tree::Tree;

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
        self.has(path) || rule.companions(path).any(|companion| self.has(companion.as_ref()))
    }

    /// Whether a file changed that the artifact lists, as `listing` has it.
    pub fn has_file_listed_by(&self, listing: &Tree, rule: &Rule, path: &BStr) -> bool {
        let listed = || -> Vec<BString> {
            Artifact::open(listing, path, rule, |artifact| rule.format.listed_files(artifact)).unwrap_or_default()
        };
        rule.format.lists_files() && listed().iter().any(|file| self.has(file.as_ref()))
    }
}
