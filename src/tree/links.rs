//! Where a symbolic link leads. No content is ever read through one.

use bstr::{BStr, BString, ByteSlice};

use super::folder::{Entry, Origin};
use super::{Kind, ReadError, ReadResult, Tree};
use crate::support::{limits, paths};

const TARGET_BYTES: u64 = 4096;

impl Tree {
    pub(super) fn link_target(&self, link: &Entry, path: &BStr) -> ReadResult<Vec<u8>> {
        match (link.origin, &self.repo, &self.disk) {
            (Origin::Object(id), Some(repo), _) => repo.blob(id, TARGET_BYTES),
            (_, _, Some(disk)) => disk.link_target(path, TARGET_BYTES),
            _ => Err(ReadError::Missing),
        }
    }

    /// Whether following `link` ends at a regular file of this tree, without leaving the tree on the way.
    pub fn leads_to_a_file(&self, link: &BStr) -> bool {
        let (folder, name) = paths::split(link);
        let (mut reached, mut kind) = (folder.to_owned(), Kind::Folder);
        // The names still to take, last first.
        let mut ahead: Vec<BString> = vec![name.to_owned()];
        let mut hops = 0;
        while let Some(name) = ahead.pop() {
            let Some(next) = paths::resolve(reached.as_ref(), &name).filter(|_| kind == Kind::Folder) else {
                return false;
            };
            let Ok(entry) = self.visible(next.as_ref()) else { return false };
            if entry.kind != Kind::Symlink {
                (reached, kind) = (next, entry.kind);
                continue;
            }
            hops += 1;
            match self.link_target(entry, next.as_ref()) {
                Ok(target) if hops <= limits::LINK_HOPS && !paths::is_absolute(&target.to_str_lossy()) => {
                    ahead.extend(target.rsplit_str("/").map(BString::from));
                }
                _ => return false,
            }
        }
        kind == Kind::File
    }
}
