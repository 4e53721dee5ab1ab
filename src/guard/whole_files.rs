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

#[cfg(test)]
mod tests {
    use super::*;

    /// The places of the moves, both ways round. A side is its changes, such as `+a/b -c ~d`, and `=e` for a file that
    /// it keeps. Only `dist` is guarded.
    fn moves(one: &str, other: &str) -> Vec<String> {
        let changes = [one, other].map(|side| {
            let kinds = [('+', Added), ('-', Deleted), ('~', Modified)];
            let change =
                |word: &str| kinds.iter().find_map(|(mark, kind)| Some((word.strip_prefix(*mark)?.into(), *kind)));
            side.split(' ').filter_map(change).collect::<BTreeMap<BString, Difference>>()
        });
        let has_a_file_in = [one, other].map(|side| {
            move |folder: &BStr| {
                side.split(' ').any(|word| !word.starts_with('-') && word[1..].starts_with(&format!("{folder}/")))
            }
        });
        let [one, other] = [0, 1].map(|index| Side { changes: &changes[index], has_a_file_in: &has_a_file_in[index] });
        let is_guarded = |path: &BStr| path.starts_with(b"dist/");
        let both = [possible_moves(&one, &other, &is_guarded), possible_moves(&other, &one, &is_guarded)];
        both.concat().into_iter().map(|(path, _)| path.to_string()).collect()
    }

    #[test]
    fn changes_to_different_files_move_nothing() {
        assert_eq!(moves("+dist/a ~README -old", "+dist/b ~docs/guide"), [""; 0]);
    }

    #[test]
    fn a_file_and_a_folder_cannot_share_a_path() {
        assert_eq!(moves("+docs", "+docs/deep/guide"), ["docs"]);
        assert_eq!(moves("-docs", "-docs +docs/guide"), [""; 0]);
    }

    #[test]
    fn an_edit_may_follow_a_rename_only_to_a_guarded_file() {
        assert_eq!(moves("-notes +dist/a", "~notes"), ["notes"]);
        assert_eq!(moves("-notes +docs/a", "~notes"), [""; 0]);
    }

    #[test]
    fn a_new_file_may_follow_a_folder_that_was_emptied() {
        assert_eq!(moves("-drafts/a +dist/a", "+drafts/deep/b"), ["drafts"]);
        assert_eq!(moves("-drafts/a =drafts/c +dist/a", "+drafts/deep/b"), [""; 0]);
    }
}
