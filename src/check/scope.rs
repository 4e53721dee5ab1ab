//! The files and folders named on the command line.

use bstr::{BStr, BString};

use super::Selection;
use crate::finding::Code;
use crate::paths;
use crate::policy::Rule;
use crate::refusal::{Refusal, Result};
use crate::tree::{Kind, Tree};

/// With no paths, everything.
#[derive(Default)]
pub struct Scope {
    named: Vec<BString>,
}

impl Scope {
    pub fn of(named: Vec<BString>) -> Scope {
        Scope { named }
    }

    pub fn is_everything(&self) -> bool {
        self.named.is_empty() || self.named.iter().any(|path| path.is_empty())
    }

    pub fn names_exactly(&self, path: &BStr) -> bool {
        self.named.iter().any(|named| named == path)
    }

    /// Whether `path` is in scope, or could hide something that is.
    pub fn touches(&self, path: &BStr) -> bool {
        self.is_everything()
            || self
                .named
                .iter()
                .any(|named| paths::is_within(path, named.as_ref()) || paths::is_within(named.as_ref(), path))
    }

    /// Naming a signature or digest file selects its artifact.
    pub fn selects(&self, rule: &Rule, artifact: &BStr) -> bool {
        self.touches(artifact) || rule.companions(artifact).any(|companion| self.touches(companion.as_ref()))
    }

    /// Refuses a named path under which no rule has anything to judge.
    pub fn require_covered(&self, tree: &Tree, selections: &[(&Rule, Selection)]) -> Result<()> {
        let mut covered: Vec<BString> = Vec::new();
        for (rule, selection) in selections.iter().filter(|_| !self.named.is_empty()) {
            let with_companions = |rule: &Rule, path: &BStr| rule.companions(path).chain([path.to_owned()]);
            covered.extend(selection.artifacts.iter().flat_map(|path| with_companions(rule, path.as_ref())));
            covered.extend(selection.orphans.iter().flat_map(|(path, _)| with_companions(rule, path.as_ref())));
            covered.extend(rule.domain().into_iter().flat_map(|(path, rule)| with_companions(&rule, path)));
            covered.extend(selection.obstacles.iter().map(|finding| finding.site.path.clone()));
        }
        covered.sort();
        let is_covered = |named: &BString| {
            let inside = paths::join(named.as_ref(), "");
            covered.binary_search(named).is_ok()
                || covered
                    .get(covered.partition_point(|path| *path < inside))
                    .is_some_and(|path| path.starts_with(&inside))
        };
        let Some(named) = self.named.iter().find(|named| !named.is_empty() && !is_covered(named)) else {
            return Ok(());
        };
        let (name, help) = (
            paths::show(named.as_ref()),
            "add it to a rule's `paths`, or check a single file with `--as FORMAT --public-key KEY`",
        );
        Err(match tree.kind(named.as_ref()) {
            Ok(Kind::Folder) => Refusal::new(format!("no rule covers any file in `{name}`"), help),
            Ok(_) => Refusal::new(format!("no rule covers `{name}`"), help),
            Err(error) => {
                let fault = error.fault(named.as_ref(), Code::MissingFile);
                Refusal::new(fault.message, format!("{}; paths count from the current folder", fault.help))
            }
        })
    }
}
