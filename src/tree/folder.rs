//! One folder's entries, from a tree object or from the index. Folders load when first needed.

use std::sync::{Arc, OnceLock};

use bstr::{BStr, ByteSlice};
use gix::ObjectId;
use gix::index::entry::{Flags, Mode};
use gix::objs::tree::EntryKind;

use super::{ReadError, ReadResult, Repo};
use crate::support::message::message;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    File,
    Folder,
    Symlink,
    Submodule,
    Unmerged,
    /// A device, a socket or a pipe.
    Special,
}

impl Kind {
    pub fn in_words(self) -> &'static str {
        match self {
            Kind::File => "a file",
            Kind::Folder => "a folder",
            Kind::Symlink => "a symbolic link",
            Kind::Submodule => "a submodule",
            Kind::Unmerged => "unmerged",
            Kind::Special => "not a regular file",
        }
    }

    pub fn in_a_files_place(self) -> ReadError {
        let help = match self {
            Kind::Unmerged => "resolve the conflict, and stage the file",
            Kind::Submodule => "check it with a policy of its own, and add it to this rule's `exclude`",
            _ => "put a regular file in its place, or add it to the rule's `exclude`",
        };
        ReadError::unreadable(message!("is {}", self.in_words()), help)
    }
}

/// Where an entry's content is. In the working tree, `Disk` is untracked and `Index` is tracked.
#[derive(Clone, Copy)]
pub enum Origin {
    Disk,
    Index,
    Object(ObjectId),
}

/// A folder's entries, by name.
pub type Listing = Arc<Vec<Entry>>;

pub struct Entry {
    pub name: Box<[u8]>,
    pub kind: Kind,
    pub origin: Origin,
    pub ignored: bool,
    pub is_executable: bool,
    /// Whether the tree's overlay changes something in this folder.
    pub is_overlaid: bool,
    pub children: OnceLock<Box<ReadResult<Listing>>>,
}

impl Entry {
    pub fn new(name: &[u8], kind: Kind, origin: Origin) -> Self {
        let (name, children) = (name.into(), OnceLock::new());
        Entry { name, kind, origin, ignored: false, is_executable: false, is_overlaid: false, children }
    }

    pub fn unloaded(&self) -> Entry {
        Entry {
            ignored: self.ignored,
            is_executable: self.is_executable,
            ..Entry::new(&self.name, self.kind, self.origin)
        }
    }
}

pub fn sort(entries: &mut [Entry]) {
    entries.sort_by(|a, b| a.name.cmp(&b.name));
}

pub fn find<'e>(sorted: &'e [Entry], name: &[u8]) -> Option<&'e Entry> {
    sorted.binary_search_by(|entry| entry.name.as_ref().cmp(name)).ok().map(|index| &sorted[index])
}

pub fn of_tree_object(repo: &Repo, id: ObjectId) -> ReadResult<Vec<Entry>> {
    let mut entries = Vec::new();
    repo.each_tree_entry(id, |name, kind, id| {
        let is_executable = kind == EntryKind::BlobExecutable;
        let kind = match kind {
            EntryKind::Tree => Kind::Folder,
            EntryKind::Blob | EntryKind::BlobExecutable => Kind::File,
            EntryKind::Link => Kind::Symlink,
            EntryKind::Commit => Kind::Submodule,
        };
        entries.push(Entry { is_executable, ..Entry::new(name, kind, Origin::Object(id)) });
    })?;
    sort(&mut entries);
    // A crafted tree could show us one file and check out another.
    let repeats = entries.windows(2).any(|pair| pair[0].name == pair[1].name);
    if repeats || entries.iter().any(|entry| matches!(&*entry.name, b"" | b"." | b"..") || entry.name.contains(&b'/')) {
        return Err(ReadError::unreadable("is a git tree with repeated or illegal names", "run `git fsck`"));
    }
    Ok(entries)
}

/// The index's entries directly in `folder`. With a `disk`, those that are checked out keep no object.
pub fn of_index(index: &gix::index::State, folder: &BStr, disk: Option<&super::disk::Disk>) -> Vec<Entry> {
    let for_worktree = disk.is_some();
    let prefix =
        if folder.is_empty() { Vec::new() } else { [folder, b"/".as_bstr()].map(|part| part.as_bytes()).concat() };
    let all = index.entries();
    let mut rest = &all[all.partition_point(|entry| entry.path(index).as_bytes() < prefix.as_slice())..];
    rest = &rest[..rest.partition_point(|entry| entry.path(index).starts_with(&prefix))];
    let mut entries = Vec::with_capacity(rest.len().min(64));
    while let Some(first) = rest.first().filter(|entry| entry.path(index).starts_with(&prefix)) {
        let path = first.path(index);
        let name = &path[prefix.len()..];
        let mut taken = 1;
        if let Some(slash) = name.find_byte(b'/') {
            let subfolder = &path[..=prefix.len() + slash];
            taken = rest.partition_point(|entry| entry.path(index).starts_with(subfolder)).max(1);
            // A sparse index holds a whole folder as one entry that names its tree.
            let is_sparse = first.mode.is_sparse() && path == subfolder;
            entries.push(Entry::new(
                &name[..slash],
                Kind::Folder,
                if is_sparse { Origin::Object(first.id) } else { Origin::Index },
            ));
        } else if for_worktree || !first.flags.contains(Flags::INTENT_TO_ADD) {
            let kind = match first.mode {
                _ if first.stage_raw() != 0 => Kind::Unmerged,
                Mode::SYMLINK => Kind::Symlink,
                Mode::COMMIT => Kind::Submodule,
                _ => Kind::File,
            };
            let checked_out = for_worktree && !first.flags.contains(Flags::SKIP_WORKTREE);
            let origin = if checked_out { Origin::Index } else { Origin::Object(first.id) };
            entries
                .push(Entry { is_executable: first.mode == Mode::FILE_EXECUTABLE, ..Entry::new(name, kind, origin) });
        }
        rest = &rest[taken..];
    }
    sort(&mut entries);
    // A conflict lists a name once for each side.
    entries.dedup_by(|later, earlier| later.name == earlier.name && later.kind == earlier.kind);
    entries
}
