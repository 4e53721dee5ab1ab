//! The server's list of the commits that reached the default branch inside a push, and so were never judged.

use std::collections::HashSet;
use std::io::ErrorKind;

use bstr::ByteSlice;
use gix::ObjectId;

use super::{Commit, Repo};

/// `hooks/update` writes it. Each line has a commit, and the default branch's tip before the push that brought it.
const FILE_NAME: &str = "sigpolicy-unjudged";

impl Repo {
    /// An id from one of the server's lists. gix panics on one of another hash than the repository's.
    pub(super) fn recorded_commit(&self, id: &[u8]) -> Option<Commit> {
        let id = ObjectId::from_hex(id).ok()?;
        (id.kind() == self.with(|repo| repo.object_hash())).then_some(Commit(id))
    }

    /// Where `commit` parted from the default branch, going only by commits that were once judged as its `tip`.
    /// Anyone can make another merge base, by a merge that takes nothing. `None` if that cannot be told.
    pub fn judged_merge_bases(&self, tip: Commit, commit: Commit) -> Option<Vec<Commit>> {
        let list = match std::fs::read(self.with(|repo| repo.common_dir().join(FILE_NAME))) {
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
                    tips.push(self.recorded_commit(id)?);
                }
            }
        }
        Some(judged)
    }
}
