//! Where one side of a merge moved a file, git carries the other side's edits to the new name, unjudged.

use std::collections::{BTreeSet, HashMap};

use bstr::{BString, ByteSlice};

use super::base::Base;
use super::weakened;
use crate::check::{Selection, coverage};
use crate::finding::Finding;
use crate::finding::source::Site;
use crate::support::message::message;
use crate::support::{limits, paths};
use crate::tree::Tree;

/// Beyond this many pairs, any file may be any other's new name.
const MOST_PAIRS: usize = 100_000;

/// A finding for each file of `fork` whose edits could land in a file that the tip's policy guards.
pub fn carried_edits(own: &Tree, fork: &Tree, tip: &Base, merged: &Tree) -> Vec<Finding> {
    let help = message!("merge {} in, so that the result can be judged", tip.name());
    let Some(changed_by_tip) = fork.files_changed_in(&tip.tree) else {
        let message = message!("{} has changed too much to tell what it moved", tip.name());
        return vec![Finding { help, ..weakened(message, Site::file(tip.policy.path.as_ref())) }];
    };
    // Each with the side that took it away, and so may have moved it.
    let mut sources: Vec<(BString, &Tree)> = Vec::new();
    for path in changed_by_tip.into_iter().filter(|path| own.differs_at(fork, path.as_ref())) {
        match (own.lacks(path.as_ref()), tip.tree.lacks(path.as_ref())) {
            (true, false) => sources.push((path, own)),
            (false, true) => sources.push((path, &tip.tree)),
            _ => {}
        }
    }
    if sources.is_empty() {
        return Vec::new();
    }
    let targets: Vec<BString> =
        guarded_files(tip, merged).into_iter().filter(|path| fork.lacks(path.as_ref())).collect();
    let is_too_many = sources.len().saturating_mul(targets.len()) > MOST_PAIRS;
    let mut findings = Vec::new();
    for (source, mover) in sources {
        let old = fork.read(source.as_ref(), limits::DOCUMENT_BYTES).unwrap_or_default();
        let is_its_new_name = |target: &&BString| {
            let new = mover.read(target.as_ref(), limits::DOCUMENT_BYTES);
            new.is_ok_and(|new| is_too_many || are_similar(&old, &new))
        };
        if let Some(target) = targets.iter().find(is_its_new_name) {
            let message = message!(
                "one side edits this file and the other may have moved it to `{}`, where git would carry the edit",
                paths::show(target.as_ref())
            );
            findings.push(Finding { help: help.clone(), ..weakened(message, Site::file(source.as_ref())) });
        }
    }
    findings
}

fn guarded_files(tip: &Base, merged: &Tree) -> BTreeSet<BString> {
    let mut files: BTreeSet<BString> = tip.trust.envelopes.iter().map(|listing| listing.path.clone()).collect();
    files.extend(tip.policy.key_sets.iter().flat_map(|set| set.files_in(merged)));
    for rule in &tip.policy.rules {
        files.extend(tip.policy.files_read_by(rule).into_iter().map(|(path, _)| path));
        for path in Selection::of(merged, &tip.policy, rule, &[]).artifacts {
            files.extend(coverage::listed_by(merged, rule, path.as_ref()));
            files.extend(rule.companions(merged, path.as_ref()).chain([path]));
        }
    }
    files
}

/// Git sees a move where half of the lines and 64-byte pieces are shared. Less is enough here, to be sure of those.
fn are_similar(old: &[u8], new: &[u8]) -> bool {
    let pieces =
        |bytes| ByteSlice::lines(bytes).flat_map(|line| line.chunks(64).chain(line.is_empty().then_some(line)));
    let needed = old.len().max(new.len()) * 2 / 5;
    if old.len().min(new.len()) < needed {
        return false;
    }
    let mut unmatched: HashMap<&[u8], usize> = HashMap::new();
    pieces(old).for_each(|piece| *unmatched.entry(piece).or_default() += 1);
    let mut shared = 0;
    for piece in pieces(new) {
        if let Some(count) = unmatched.get_mut(piece).filter(|count| **count > 0) {
            *count -= 1;
            shared += piece.len() + 1;
        }
    }
    shared >= needed
}
