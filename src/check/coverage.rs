//! The files that a rule's lists name, and those that they should.

use jiff::Timestamp;
use std::collections::{HashMap, HashSet};

use bstr::{BStr, BString};
use rayon::prelude::*;

use super::Selection;
use super::homes;
use crate::artifact::Policy;
use crate::artifact::Rebuilder;
use crate::artifact::claims::Draft;
use crate::artifact::{Artifact, Presence, Rule, Verdict, claims};
use crate::finding::{Code, Fault, Finding};
use crate::support::command::{Action, Command};
use crate::support::message::Message;
use crate::support::message::message;
use crate::support::text::quoted;
use crate::tree::Tree;

/// Advice costs a reading of the list that it names.
const MOST_LISTS_TRIED: usize = 32;

/// The files whose digests the artifact lists; none if it cannot be read.
pub fn listed_by(tree: &Tree, rule: &Rule, artifact: &BStr) -> claims::Listing {
    if !rule.lists_files() {
        return claims::Listing::default();
    }
    Artifact::open(tree, artifact, rule, |artifact| claims::listed_files(artifact, tree)).unwrap_or_default()
}

/// A finding for each file under the rule's `covers` that none of its `artifacts` lists, and for what could hide one.
/// `verdicts` are sorted, and spare reading those artifacts again.
pub fn unlisted(
    tree: &Tree,
    policy: &Policy,
    rule: &Rule,
    artifacts: &[BString],
    verdicts: &[Verdict],
) -> Vec<Finding> {
    if !rule.has_covers() {
        return Vec::new();
    }
    let Selection { artifacts: files, obstacles: mut findings, .. } =
        Selection::matching(tree, rule, &rule.format.profile.claims.covers);
    let known: HashSet<BString> =
        artifacts.par_iter().flat_map_iter(|path| accounted_for(tree, rule, path, verdicts)).collect();
    let mut can_be_added: HashMap<BString, bool> = HashMap::new();
    for path in files.iter().filter(|path| !known.contains(*path) && !policy.keeps_approval_at(path.as_ref())) {
        let message =
            message!("this file is not listed, although `covers` of rule {} requires that", quoted(&rule.name));
        let message = if rule.settings.signer.is_some() {
            message!("{}; under `signer`, only a list of the same signer counts", message)
        } else {
            message
        };
        let is_tried = can_be_added.len() < MOST_LISTS_TRIED;
        let list = is_tried.then(|| homes::list_for(path.as_ref(), rule, artifacts)).flatten();
        let help = match list {
            Some(list)
                if *can_be_added.entry(list.clone()).or_insert_with(|| can_add(tree, rule, list.as_ref(), path)) =>
            {
                message!(
                    "remove the file; or add it to the list with {}, and sign again",
                    refresh_command(tree, rule, list.as_ref())
                )
            }
            _ if let Some(Rebuilder::OwnTools(words)) = rule.format.profile.rebuilt_by => {
                message!("remove the file, or {}", Message::from(words))
            }
            _ => "remove the file, or add it to the list and sign that again".into(),
        };
        findings.push(Fault::new(Code::UnlistedFile, message, help).on(path.as_ref()));
    }
    findings
}

/// A list that is yet to be created needs its expiry.
pub fn refresh_command(tree: &Tree, rule: &Rule, list: &BStr) -> Command {
    match tree.lacks(list) && rule.format.profile.claims.expires.is_some() {
        true => Command::renew(list, Timestamp::now()),
        false => Command::on(Action::Refresh, list),
    }
}

/// Whether `refresh` would list the file.
fn can_add(tree: &Tree, rule: &Rule, list: &BStr, file: &BString) -> bool {
    let draft = if tree.lacks(list) {
        Draft::create(tree, rule, list, Some(Timestamp::now()))
    } else {
        Draft::open(tree, rule, list)
    };
    rule.format.profile.rebuilt_by.is_none()
        && draft.and_then(|mut draft| draft.add(std::slice::from_ref(file))).is_ok()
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
    files.retain(|file| rule.may_vouch(artifact.as_ref(), file.as_ref()));
    files.extend(rule.companions(tree, artifact.as_ref()));
    files.push(artifact.clone());
    files
}
