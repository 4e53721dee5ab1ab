//! The files that a rule's lists name, and those that they should.

use std::collections::HashSet;

use bstr::{BStr, BString};
use rayon::prelude::*;

use super::Selection;
use crate::artifact::{Artifact, Presence, Rule, Verdict, claims};
use crate::finding::{Code, Fault, Finding};
use crate::support::message::message;
use crate::support::text::quoted;
use crate::tree::Tree;

/// The files whose digests the artifact lists; none if it cannot be read.
pub fn listed_by(tree: &Tree, rule: &Rule, artifact: &BStr) -> claims::Listing {
    if !rule.lists_files() {
        return claims::Listing::default();
    }
    Artifact::open(tree, artifact, rule, |artifact| claims::listed_files(artifact, tree)).unwrap_or_default()
}

/// A finding for each file under the rule's `covers` that none of its `artifacts` lists, and for what could hide one.
/// `verdicts` are sorted, and spare reading those artifacts again.
pub fn unlisted(tree: &Tree, rule: &Rule, artifacts: &[BString], verdicts: &[Verdict]) -> Vec<Finding> {
    if !rule.has_covers() {
        return Vec::new();
    }
    let Selection { artifacts: files, obstacles: mut findings, .. } =
        Selection::matching(tree, rule, &rule.format.profile.claims.covers);
    let known: HashSet<BString> =
        artifacts.par_iter().flat_map_iter(|path| accounted_for(tree, rule, path, verdicts)).collect();
    for path in files.iter().filter(|path| !known.contains(*path)) {
        let message =
            message!("no artifact of rule {} lists this file, which its `covers` matches", quoted(&rule.name));
        let help = "remove the file, or add it to the list and sign that again";
        findings.push(Fault::new(Code::UnlistedFile, message, help).on(path.as_ref()));
    }
    findings
}

/// The artifact, its companions and the files that it lists.
fn accounted_for(tree: &Tree, rule: &Rule, artifact: &BString, verdicts: &[Verdict]) -> Vec<BString> {
    let position = verdicts.binary_search_by(|verdict| verdict.path.cmp(artifact)).ok();
    let mut files = match position.and_then(|position| verdicts[position].referents.as_ref()) {
        Some(referents) => {
            let in_reach = referents.iter().filter(|file| file.presence != Presence::OutOfReach);
            in_reach.map(|file| file.path.clone()).collect()
        }
        None => listed_by(tree, rule, artifact.as_ref()).files,
    };
    files.extend(rule.companions(tree, artifact.as_ref()));
    files.push(artifact.clone());
    files
}
