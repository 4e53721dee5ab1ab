//! The server's list of the pushes to the default branch that an administrator let in.

use bstr::ByteSlice;

use super::{Commit, Repo};
use crate::support::limits;

/// `hooks/update` writes it. Each line has the default branch's tip before such a push.
const FILE_NAME: &str = "sigpolicy-admitted";

impl Repo {
    /// The latest listed commits that `tip` has and the `forks` lack. What cannot be read admits nothing.
    pub fn tips_before_admissions(&self, tip: Commit, forks: &[Commit]) -> Vec<Commit> {
        let list = std::fs::read(self.with(|repo| repo.common_dir().join(FILE_NAME))).unwrap_or_default();
        let listed = list.lines().rev().filter_map(|id| self.recorded_commit(id));
        let mut commits: Vec<Commit> = listed.take(limits::ADMITTED_PUSHES).collect();
        commits.retain(|commit| {
            self.is_known_ancestor(*commit, tip) && !forks.iter().any(|fork| self.is_known_ancestor(*commit, *fork))
        });
        commits
    }
}
