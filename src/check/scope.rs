//! The files and folders named on the command line.

use bstr::{BStr, BString, ByteSlice};

use super::{References, Selection};
use crate::artifact::Rule;
use crate::finding::Code;
use crate::finding::refusal::{Refusal, Result};
use crate::support::message::message;
use crate::support::paths;
use crate::tree::{Kind, Tree};

/// With no paths, everything.
#[derive(Default)]
pub struct Scope {
    /// Sorted.
    named: Vec<BString>,
}

impl Scope {
    pub fn of(mut named: Vec<BString>) -> Scope {
        named.sort();
        Scope { named }
    }

    pub fn named(&self) -> &[BString] {
        &self.named
    }

    pub fn is_everything(&self) -> bool {
        self.named.first().is_none_or(|first| first.is_empty())
    }

    pub fn names_exactly(&self, path: &BStr) -> bool {
        self.named.binary_search_by(|named| named.as_bstr().cmp(path)).is_ok()
    }

    /// Whether `path` is named, or lies in a named folder.
    pub fn holds(&self, path: &BStr) -> bool {
        self.is_everything() || paths::upwards(path).any(|path| self.names_exactly(path))
    }

    /// Whether `path` is in scope, or could hide something that is.
    pub fn touches(&self, path: &BStr) -> bool {
        self.holds(path) || has_any_under(&self.named, path)
    }

    /// Naming a signature or digest file selects its artifact.
    pub fn selects(&self, tree: &Tree, rule: &Rule, artifact: &BStr) -> bool {
        self.touches(artifact) || rule.companions(tree, artifact).any(|companion| self.touches(companion.as_ref()))
    }

    /// Refuses a named path under which no rule has anything to judge.
    pub fn require_covered(
        &self,
        tree: &Tree,
        selections: &[(&Rule, Selection)],
        references: &References,
    ) -> Result<()> {
        let mut covered: Vec<BString> = references.listed_files().cloned().collect();
        for (rule, selection) in selections.iter().filter(|_| !self.named.is_empty()) {
            let with_companions = |rule: &Rule, path: &BStr| rule.companions(tree, path).chain([path.to_owned()]);
            covered.extend(selection.artifacts.iter().flat_map(|path| with_companions(rule, path.as_ref())));
            covered.extend(selection.orphans.iter().flat_map(|(path, _)| with_companions(rule, path.as_ref())));
            covered.extend(rule.dependency().into_iter().flat_map(|(path, rule)| with_companions(&rule, path)));
            covered.extend(selection.obstacles.iter().map(|finding| finding.site.path.clone()));
            covered.extend(Selection::matching(tree, rule, &rule.format.profile.claims.covers).artifacts);
            if !rule.settings.optional {
                // Such a folder has something to report even when it is empty.
                covered.extend(rule.paths.leading_folders().map(|folder| paths::join(folder, "")));
            }
        }
        covered.sort();
        let is_covered =
            |named: &BString| covered.binary_search(named).is_ok() || has_any_under(&covered, named.as_ref());
        let Some(named) = self.named.iter().find(|named| !named.is_empty() && !is_covered(named)) else {
            return Ok(());
        };
        let (name, help) = (
            paths::show(named.as_ref()),
            "add it to a rule's `paths`, or check a single file with `--as FORMAT --public-key KEY`",
        );
        Err(match tree.kind(named.as_ref()) {
            Ok(Kind::Folder) => Refusal::new(message!("no rule covers any file in `{}`", name), help),
            Ok(_) => Refusal::new(message!("no rule covers `{}`", name), help),
            Err(error) => {
                let fault = error.fault(named.as_ref(), Code::MissingFile);
                Refusal::new(fault.message, message!("{}; paths count from the current folder", fault.help))
            }
        })
    }
}

fn has_any_under(sorted: &[BString], folder: &BStr) -> bool {
    let inside = paths::join(folder, "");
    sorted.get(sorted.partition_point(|path| *path < inside)).is_some_and(|path| path.starts_with(&inside))
}
