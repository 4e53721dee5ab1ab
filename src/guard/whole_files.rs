//! Merging by whole files. Wherever git would do more than take a guarded file from one side, there is no answer.

use std::collections::BTreeMap;

use bstr::{BStr, BString};

use crate::support::message::{Message, message};
use crate::support::paths;
use crate::tree::Difference::{self, Added, Deleted, Modified};

pub struct Side<'s> {
    /// Since the merge base.
    pub changes: &'s BTreeMap<BString, Difference>,
    /// Whether the side has a file in a folder, at any depth.
    pub has_a_file_in: &'s dyn Fn(&BStr) -> bool,
}

impl Side<'_> {
    fn paths(&self, kinds: &[Difference]) -> impl Iterator<Item = &BString> {
        self.changes.iter().filter(|(_, kind)| kinds.contains(kind)).map(|(path, _)| path)
    }
}

/// Each place where git may move a file or carry a change to another, with the reason.
pub fn possible_moves<'p>(
    one: &'p Side,
    other: &'p Side,
    is_guarded: &dyn Fn(&BStr) -> bool,
) -> Vec<(&'p BStr, Message)> {
    let mut moves = Vec::new();
    for folder in paths::folders_of(one.paths(&[Added, Modified])) {
        if matches!(other.changes.get(folder), Some(Added | Modified)) {
            moves.push((folder, "one side has a file here, and the other a folder".into()));
        }
    }
    if let Some(edited) = one.paths(&[Deleted]).find(|path| other.changes.get(*path) == Some(&Modified))
        && let Some(added) = one.paths(&[Added]).find(|path| is_guarded(path.as_ref()))
    {
        let added = paths::show(added.as_ref());
        let why = message!("one side changed this file, and git may carry that to `{}`, which the other added", added);
        moves.push((edited.as_ref(), why));
    }
    let (shrunk, grown) = (paths::folders_of(one.paths(&[Deleted])), paths::folders_of(other.paths(&[Added])));
    if let Some(folder) = shrunk.intersection(&grown).find(|folder| !folder.is_empty() && !(one.has_a_file_in)(folder))
    {
        moves.push((folder, "one side emptied this folder, and git may move a file that the other added to it".into()));
    }
    moves
}
