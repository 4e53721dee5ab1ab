//! The digests of files. Each content is hashed once a run.

use bstr::{BStr, BString};
use gix::ObjectId;

use super::folder::{Entry, Origin};
use super::{Kind, ReadError, ReadResult, Tree, lfs};
use crate::support::digest::HashKind;
use crate::support::limits;

#[derive(Clone, PartialEq)]
pub struct FileDigest {
    pub bytes: Box<[u8]>,
    pub size: u64,
}

/// What two files with the same bytes may be known to share.
#[derive(PartialEq, Eq, Hash)]
pub enum Identity {
    Blob(ObjectId),
    OnDisk(BString),
}

#[derive(Clone)]
pub struct Digests {
    pub own: FileDigest,
    /// The SHA-256 that the bytes name, if they are an LFS pointer.
    pub named: Option<FileDigest>,
}

impl Digests {
    pub fn of(bytes: &[u8], kind: HashKind) -> Digests {
        Digests { own: FileDigest { bytes: kind.of(bytes), size: bytes.len() as u64 }, named: lfs::pointer(bytes) }
    }
}

impl Tree {
    /// A Git LFS pointer stands for the content that it names.
    pub fn digest(&self, path: &BStr, kind: HashKind) -> ReadResult<FileDigest> {
        let digests = match self.pending.get(path) {
            Some(bytes) => Digests::of(bytes, kind),
            None => self.digests_of(self.visible(path)?, path, kind)?,
        };
        match digests.named.filter(|_| self.gives_to_lfs(path)) {
            None => Ok(digests.own),
            Some(named) if kind == HashKind::Sha256 => Ok(named),
            Some(_) => Err(ReadError::unreadable(
                "is a Git LFS pointer, which gives only a SHA-256",
                "list it by its SHA-256, or keep it out of Git LFS",
            )),
        }
    }

    /// Takes over what an earlier look at the same folder has hashed, apart from the files written since.
    pub fn with_digests_of<'p>(self, earlier: Tree, written: impl Iterator<Item = &'p BString>) -> Tree {
        for path in written {
            HashKind::ALL.into_iter().for_each(|kind| earlier.digests.forget(&(Identity::OnDisk(path.clone()), kind)));
        }
        Tree { digests: earlier.digests, ..self }
    }

    fn digests_of(&self, entry: &Entry, path: &BStr, kind: HashKind) -> ReadResult<Digests> {
        let read_whole = || Ok(Digests::of(&self.content(entry, path, limits::FILE_BYTES)?, kind));
        match (entry.kind, entry.origin, &self.disk) {
            (Kind::File, Origin::Object(id), _) => self.digests.get((Identity::Blob(id), kind), read_whole),
            (Kind::File, _, Some(disk)) => {
                self.digests.get((Identity::OnDisk(path.to_owned()), kind), || disk.digests(path, kind))
            }
            _ => read_whole(),
        }
    }
}
