//! The files that a rule's lists name, and those that they should.

use std::collections::HashSet;

use bstr::{BStr, BString};
use rayon::prelude::*;

use super::Selection;
use crate::artifact::{Artifact, Rule, claims};
use crate::finding::{Code, Fault, Finding};
use crate::support::message::message;
use crate::support::text::quoted;
use crate::tree::Tree;

/// The files whose digests the artifact lists; none if it cannot be read.
pub fn listed_by(tree: &Tree, rule: &Rule, artifact: &BStr) -> Vec<BString> {
    if !rule.lists_files() {
        return Vec::new();
    }
    Artifact::open(tree, artifact, rule, claims::listed_files).unwrap_or_default()
}

/// A finding for each file under the rule's `covers` that none of its `artifacts` lists, and for what could hide one.
pub fn unlisted(tree: &Tree, rule: &Rule, artifacts: &[BString]) -> Vec<Finding> {
    if !rule.has_covers() {
        return Vec::new();
    }
    let Selection { artifacts: files, obstacles: mut findings, .. } =
        Selection::matching(tree, rule, &rule.format.profile.claims.covers);
    let accounts_for = |path: &BString| {
        listed_by(tree, rule, path.as_ref())
            .into_iter()
            .chain(rule.companions(tree, path.as_ref()))
            .chain([path.clone()])
    };
    let known: HashSet<BString> = artifacts.par_iter().flat_map_iter(accounts_for).collect();
    for path in files.iter().filter(|path| !known.contains(*path)) {
        let message =
            message!("no artifact of rule {} lists this file, which its `covers` matches", quoted(&rule.name));
        let help = "remove the file, or add it to the list and sign that again";
        findings.push(Fault::new(Code::UnlistedFile, message, help).on(path.as_ref()));
    }
    findings
}
