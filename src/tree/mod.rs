//! The working tree, the index or a commit behind one interface. Only this module knows gix.

mod admitted;
mod attributes;
mod conversion;
mod diff;
mod digests;
mod disk;
mod folder;
mod history;
mod hooks;
mod lfs;
mod links;
mod location;
mod once;
mod overlay;
mod per_thread;
mod repo;
mod tracking;
mod unjudged;
mod walk;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bstr::{BStr, BString, ByteSlice};
use gix::ObjectId;

pub use attributes::Effect;
pub use diff::Difference;
pub use digests::FileDigest;
pub use disk::read_to_limit;
pub use folder::Kind;
pub use history::Version;
pub use location::{is_git_folder_name, is_in_a_git_folder};
pub use repo::{Commit, Repo};
pub use tracking::Tracking;
pub use walk::{Matching, Visitor};

use crate::finding::refusal::Result;
use crate::finding::{Code, Fault};
use crate::support::digest::HashKind;
use crate::support::message::{Message, message};
use crate::support::{limits, paths};
use digests::{Digests, Identity};
use disk::Disk;
use folder::{Entry, Listing, Origin};
pub use once::OnceMap;

#[derive(Debug, Clone)]
pub enum ReadError {
    Missing,
    /// On disk, but git would not commit it.
    Ignored,
    TooLarge {
        limit: u64,
    },
    /// A walk would visit more than the limit.
    TooManyEntries,
    Unreadable {
        cause: Message,
        help: &'static str,
    },
}

impl ReadError {
    fn unreadable(cause: impl Into<Message>, help: &'static str) -> Self {
        ReadError::Unreadable { cause: cause.into(), help }
    }

    pub fn is_absent(&self) -> bool {
        matches!(self, ReadError::Missing | ReadError::Ignored)
    }

    /// The fault for `path`; `absent` is the code for a file that is not there.
    pub fn fault(&self, path: &BStr, absent: Code) -> Fault {
        let name = message!("`{}`", paths::show(path));
        match self {
            ReadError::Missing => {
                Fault::new(absent, message!("{} is not in the tree", name), "restore or add the file")
            }
            ReadError::Ignored => Fault::new(
                absent,
                message!("{} is ignored by git, so no commit would hold it", name),
                message!("add it with `git add -f {}`, or pass `--no-ignore`", paths::shell_word(path)),
            ),
            ReadError::TooLarge { limit } => Fault::new(
                Code::TooLarge,
                message!("{} is larger than the limit of {}", name, limits::size_in_words(*limit)),
                "split the file, or leave it out of the policy",
            ),
            ReadError::TooManyEntries => Fault::new(
                Code::TooLarge,
                message!("the patterns reach more than {} million files and folders", limits::WALK_ENTRIES / 1_000_000),
                "narrow the patterns; a small repository gets this far only with a crafted tree",
            ),
            ReadError::Unreadable { cause, help } => {
                Fault::new(Code::Unreadable, message!("{} {}", name, cause), *help)
            }
        }
    }
}

pub type ReadResult<T> = std::result::Result<T, ReadError>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Snapshot {
    Worktree,
    Index,
    Commit(Commit),
    /// A folder outside any repository.
    Folder,
    /// No tree at all: paths are read as given.
    LooseFiles,
}

pub struct Tree {
    pub snapshot: Snapshot,
    repo: Option<Arc<Repo>>,
    index: Option<Arc<gix::index::File>>,
    disk: Option<Arc<Disk>>,
    ignored_files: IgnoredFiles,
    root: Entry,
    single_file: Option<BString>,
    overlay: Option<overlay::Overlay>,
    /// Files as they would be after a write, so that a change can be judged before it is made.
    pending: BTreeMap<BString, Vec<u8>>,
    /// A subtree that is repeated is held once.
    subtrees: OnceMap<ObjectId, ReadResult<Listing>>,
    digests: OnceMap<(Identity, HashKind), ReadResult<Digests>>,
    attribute_files: OnceMap<BString, Arc<attributes::AttributeFile>>,
}

impl Tree {
    fn new(snapshot: Snapshot, repo: Option<&Arc<Repo>>, origin: Origin) -> Self {
        Tree {
            snapshot,
            repo: repo.cloned(),
            index: None,
            disk: None,
            ignored_files: IgnoredFiles::LeftOut,
            root: Entry::new(b"", Kind::Folder, origin),
            single_file: None,
            overlay: None,
            pending: BTreeMap::new(),
            subtrees: OnceMap::new(),
            digests: OnceMap::new(),
            attribute_files: OnceMap::new(),
        }
    }

    pub fn worktree(repo: &Arc<Repo>, ignored_files: IgnoredFiles) -> Result<Self> {
        let root = repo.require_root()?.to_owned();
        let index = Arc::new(repo.index_or_empty()?);
        let disk = Some(Arc::new(Disk::tracked_by(repo, &index, root)?));
        Ok(Tree { index: Some(index), disk, ignored_files, ..Tree::new(Snapshot::Worktree, Some(repo), Origin::Index) })
    }

    pub fn index(repo: &Arc<Repo>) -> Result<Self> {
        Ok(Tree { index: Some(Arc::new(repo.index()?)), ..Tree::new(Snapshot::Index, Some(repo), Origin::Index) })
    }

    pub fn commit(repo: &Arc<Repo>, commit: Commit) -> Result<Self> {
        Ok(Tree::new(Snapshot::Commit(commit), Some(repo), Origin::Object(repo.tree_of(commit)?)))
    }

    pub fn folder(root: PathBuf) -> Self {
        Tree { disk: Some(Disk::plain(root).into()), ..Tree::new(Snapshot::Folder, None, Origin::Disk) }
    }

    /// One artifact, with whatever lies around it on disk.
    pub fn loose_files(artifact: BString, bytes: Vec<u8>) -> Self {
        let (disk, pending) = (Some(Disk::plain(PathBuf::new()).into()), BTreeMap::from([(artifact.clone(), bytes)]));
        Tree { disk, pending, single_file: Some(artifact), ..Tree::new(Snapshot::LooseFiles, None, Origin::Disk) }
    }

    /// The artifact of a tree of loose files.
    pub fn single_file(&self) -> Option<&BStr> {
        self.single_file.as_ref().map(AsRef::as_ref)
    }

    pub fn repo(&self) -> Option<&Arc<Repo>> {
        self.repo.as_ref()
    }

    /// The folder on disk that paths count from, if the tree is on disk.
    pub fn disk_root(&self) -> Option<&Path> {
        self.disk.as_deref().map(Disk::root)
    }

    /// Where a file of the tree is, or would be, on disk.
    pub fn on_disk(&self, path: &BStr) -> Option<PathBuf> {
        Some(self.disk.as_ref()?.locate(path))
    }

    /// The commit that this tree is, or is about to follow.
    pub fn tip(&self) -> Option<Commit> {
        match self.snapshot {
            Snapshot::Commit(commit) => Some(commit),
            _ => self.repo.as_ref()?.resolve("HEAD").ok(),
        }
    }

    /// The commits whose history this tree has: its tip, and those that are being merged into it.
    pub fn heads(&self) -> Vec<Commit> {
        let merging = self.repo.as_ref().filter(|_| !matches!(self.snapshot, Snapshot::Commit(_)));
        self.tip().into_iter().chain(merging.map(|repo| repo.merge_heads()).unwrap_or_default()).collect()
    }

    /// The trees of `heads`.
    pub fn head_trees(&self) -> Vec<Arc<Tree>> {
        self.heads().into_iter().filter_map(|head| Tree::commit(self.repo.as_ref()?, head).ok()).map(Arc::new).collect()
    }

    pub fn describe(&self) -> String {
        match self.snapshot {
            Snapshot::Worktree => "working tree".to_owned(),
            Snapshot::Index => "index".to_owned(),
            Snapshot::Commit(commit) => format!("commit {}", commit.short()),
            Snapshot::Folder => "folder".to_owned(),
            Snapshot::LooseFiles => "file".to_owned(),
        }
    }

    /// From now on `path` reads as `bytes`. Nothing is written.
    pub fn assume(&mut self, path: BString, bytes: Vec<u8>) {
        self.pending.insert(path, bytes);
    }

    pub fn forget_assumptions(&mut self) {
        self.pending.clear();
    }

    /// What is at `path`, if the snapshot has it.
    pub fn kind(&self, path: &BStr) -> ReadResult<Kind> {
        if self.pending.contains_key(path) {
            return Ok(Kind::File);
        }
        self.visible(path).map(|entry| entry.kind)
    }

    /// What is really at `path`, whatever is assumed or ignored.
    pub fn kind_on_record(&self, path: &BStr) -> ReadResult<Kind> {
        self.entry(path).map(|entry| entry.kind)
    }

    pub fn lacks(&self, path: &BStr) -> bool {
        self.kind(path).is_err_and(|error| error.is_absent())
    }

    /// The bytes that git stores, or would store, for a regular file.
    pub fn read(&self, path: &BStr, limit: u64) -> ReadResult<Vec<u8>> {
        match self.pending.get(path) {
            Some(bytes) => Ok(bytes.clone()),
            None => self.content(self.visible(path)?, path, limit),
        }
    }

    /// As `read`, for a file that the user named: it counts even if git ignores it.
    pub fn read_even_if_ignored(&self, path: &BStr, limit: u64) -> ReadResult<Vec<u8>> {
        match self.pending.get(path) {
            Some(bytes) => Ok(bytes.clone()),
            None => self.content(self.entry(path)?, path, limit),
        }
    }

    /// As `read`, for an artifact, whose content must really be here.
    pub fn read_artifact(&self, path: &BStr, limit: u64) -> ReadResult<Vec<u8>> {
        let bytes = self.read(path, limit)?;
        if lfs::pointer(&bytes).is_some() {
            let help = "keep signed files out of Git LFS, or list this one in a signed manifest instead";
            return Err(ReadError::unreadable("is a Git LFS pointer, not the content", help));
        }
        Ok(bytes)
    }

    /// What to write to disk so that git would store `bytes`; `None` if its conversions make that impossible.
    pub fn bytes_for_disk(&self, path: &BStr, bytes: &[u8]) -> Option<Vec<u8>> {
        self.disk.as_ref()?.bytes_for(path, bytes)
    }

    /// Whether the file's content is on disk, and not just in the index of a sparse checkout.
    pub fn is_checked_out(&self, path: &BStr) -> bool {
        !matches!(self.entry(path), Ok(Entry { origin: Origin::Object(_), .. }))
    }

    fn visible(&self, path: &BStr) -> ReadResult<&Entry> {
        match self.entry(path)? {
            entry if entry.ignored && self.ignored_files == IgnoredFiles::LeftOut => Err(ReadError::Ignored),
            entry => Ok(entry),
        }
    }

    fn entry(&self, path: &BStr) -> ReadResult<&Entry> {
        if self.snapshot == Snapshot::LooseFiles {
            static ANY_FILE: std::sync::LazyLock<Entry> =
                std::sync::LazyLock::new(|| Entry::new(b"", Kind::File, Origin::Disk));
            return Ok(&ANY_FILE);
        }
        let (mut entry, mut start) = (&self.root, 0usize);
        for name in path.split_str("/").filter(|_| !path.is_empty()) {
            let folder = &path[..start.saturating_sub(1)];
            if let Kind::Symlink | Kind::Submodule = entry.kind {
                let cause = message!("lies behind `{}`, which is {}", paths::show(folder), entry.kind.in_words());
                return Err(ReadError::unreadable(cause, "keep the file in a regular folder of this repository"));
            }
            let children = if entry.kind == Kind::Folder { self.children(entry, folder)? } else { &[] };
            entry = folder::find(children, name).ok_or(ReadError::Missing)?;
            start += name.len() + 1;
        }
        Ok(entry)
    }

    fn children<'t>(&self, folder: &'t Entry, path: &BStr) -> ReadResult<&'t [Entry]> {
        let loaded = folder.children.get_or_init(|| {
            let own = self.load(folder, path);
            Box::new(match &self.overlay {
                Some(overlay) if folder.is_overlaid => overlay.apply(path, own),
                _ => own,
            })
        });
        loaded.as_ref().as_deref().map(Vec::as_slice).map_err(ReadError::clone)
    }

    fn load(&self, folder: &Entry, path: &BStr) -> ReadResult<Listing> {
        let disk = self.disk.as_ref();
        let stored = match (folder.origin, &self.repo, &self.index) {
            (Origin::Object(id), Some(repo), _) if disk.is_none_or(|disk| !disk.locate(path).exists()) => {
                return self.subtrees.get(id, || Ok(folder::of_tree_object(repo, id)?.into()));
            }
            (Origin::Object(id), Some(repo), _) => folder::of_tree_object(repo, id)?,
            (Origin::Index, _, Some(index)) => folder::of_index(index, path, disk.map(|disk| &**disk)),
            _ => Vec::new(),
        };
        match disk {
            Some(disk) => Ok(disk.list(path, folder, stored)?.into()),
            None => Ok(stored.into()),
        }
    }

    fn content(&self, entry: &Entry, path: &BStr, limit: u64) -> ReadResult<Vec<u8>> {
        match (entry.kind, entry.origin, &self.repo, &self.disk) {
            (Kind::File, Origin::Object(id), Some(repo), _) => repo.blob(id, limit),
            (Kind::File, _, _, Some(disk)) => disk.read(path, limit),
            // A conflict that is resolved on disk can be judged and signed before `git add`.
            (Kind::Unmerged, _, _, Some(disk)) => match disk.read(path, limit)? {
                bytes if bytes.lines().any(|line| line.starts_with(b"<<<<<<< ")) => Err(entry.kind.in_a_files_place()),
                bytes => Ok(bytes),
            },
            (Kind::Folder, ..) => Err(ReadError::Missing),
            (kind, ..) => Err(kind.in_a_files_place()),
        }
    }
}

/// Whether a working tree has the files that git ignores.
#[derive(Clone, Copy, PartialEq)]
pub enum IgnoredFiles {
    LeftOut,
    Included,
}
