//! The server's list of the pushes to the default branch that an administrator let in.

use bstr::ByteSlice;
use gix::ObjectId;

use super::{Commit, Repo};
use crate::support::limits;

/// `hooks/update` writes it. Each line has the default branch's tip before such a push, and its tip after it.
const FILE_NAME: &str = "sigpolicy-admitted";

pub struct Push {
    pub before: Commit,
    pub after: Commit,
}

impl Repo {
    /// The latest such pushes that `tip` has and the `forks` lack. What cannot be read admits nothing.
    pub fn admitted_pushes(&self, tip: Commit, forks: &[Commit]) -> Vec<Push> {
        let list = std::fs::read(self.with(|repo| repo.common_dir().join(FILE_NAME))).unwrap_or_default();
        let mut pushes: Vec<Push> = list.lines().rev().take(limits::ADMITTED_PUSHES).filter_map(parse).collect();
        pushes.retain(|push| {
            self.is_known_ancestor(push.after, tip)
                && !forks.iter().any(|fork| self.is_known_ancestor(push.after, *fork))
        });
        pushes
    }
}

fn parse(line: &[u8]) -> Option<Push> {
    let (before, after) = line.split_once_str(" ")?;
    Some(Push { before: Commit(ObjectId::from_hex(before).ok()?), after: Commit(ObjectId::from_hex(after).ok()?) })
}
