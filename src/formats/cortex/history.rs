//! A ledger only grows.

use crate::artifact::verdict::rewritten;
use crate::finding::Fault;
use crate::finding::source::Source;
use crate::json::{self, Node, diff};

pub fn shrank(old: &Source, new: &Source) -> Option<Fault> {
    let mut new_lines = json::lines(&new.text).peekable();
    for old_line in json::lines(&old.text) {
        if new_lines.next_if(|line| new.text[line.clone()] == old.text[old_line.clone()]).is_some() {
            continue;
        }
        // A torn row is no value, and has to be mendable.
        let Ok(before) = json::parse_part(&old.text, old_line) else { continue };
        let Some(line) = new_lines.next() else {
            let last = json::lines(&new.text).last().map(Into::into);
            return Some(Fault {
                span: last,
                ..rewritten("rows that the base has were cut from the end of the ledger")
            });
        };
        if !json::parse_part(&new.text, line.clone()).is_ok_and(|after| is_same_row(before, after)) {
            return Some(rewritten("this row is not the one that the base has here").at(line.into()));
        }
    }
    None
}

/// Signing a row that had no signature adds to history, and takes nothing from it.
fn is_same_row(mut before: Node, mut after: Node) -> bool {
    if before.present("signature").is_none() {
        before.remove("signature");
        after.remove("signature");
    }
    diff::equal(&before, &after)
}
