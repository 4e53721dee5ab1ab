//! The server's list of the commits that reached the default branch inside a push, and so were never judged.

use std::collections::HashSet;
use std::io::ErrorKind;

use bstr::{BStr, ByteSlice};
use gix::ObjectId;

use super::{Commit, Repo};
use crate::support::limits;

/// `hooks/update` writes it. Each line has a commit, and the default branch's tip before the push that brought it.
const FILE_NAME: &str = "sigpolicy-unjudged";

impl Repo {
    fn read_unjudged(&self) -> std::io::Result<Vec<u8>> {
        std::fs::read(self.with(|repo| repo.common_dir().join(FILE_NAME)))
    }

    /// A commit for each version of the file that was judged on the default branch, from its `tip` back to the `forks`.
    /// There is none without the server's list, since a push can hold commits with anything in them.
    pub fn judged_versions(&self, file: &BStr, tip: Commit, forks: &[Commit]) -> Vec<Commit> {
        let Ok(list) = self.read_unjudged() else { return Vec::new() };
        let unjudged: HashSet<ObjectId> = list.lines().filter_map(noted_commit).collect();
        let mut commits = self.first_parents(tip, forks);
        commits.retain(|commit| !unjudged.contains(&commit.0));
        let versions = self.versions_in(commits, &[file], limits::POLICY_VERSIONS);
        versions.into_values().flatten().map(|version| version.commit).collect()
    }
    /// Where `commit` parted from the default branch, going only by commits that were once judged as its `tip`.
    /// Anyone can make another merge base, by a merge that takes nothing. `None` if that cannot be told.
    pub fn judged_merge_bases(&self, tip: Commit, commit: Commit) -> Option<Vec<Commit>> {
        let list = match self.read_unjudged() {
            Ok(list) => list,
            Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
            Err(_) => return None,
        };
        let (mut judged, mut tips, mut seen) = (Vec::new(), vec![tip], HashSet::new());
        while let Some(tip) = tips.pop() {
            for fork in self.merge_bases(tip, &[commit])?.into_iter().filter(|fork| seen.insert(fork.0)) {
                let start = format!("{} ", fork.0);
                let earlier: Vec<&[u8]> = list.lines().filter_map(|line| line.strip_prefix(start.as_bytes())).collect();
                judged.extend(earlier.is_empty().then_some(fork));
                for id in earlier {
                    tips.push(Commit(ObjectId::from_hex(id).ok()?));
                }
            }
        }
        Some(judged)
    }
}

fn noted_commit(line: &[u8]) -> Option<ObjectId> {
    ObjectId::from_hex(line.fields().next()?).ok()
}
