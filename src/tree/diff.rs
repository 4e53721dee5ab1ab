//! Comparing two trees. A file here is anything but a folder.

use std::collections::BTreeMap;

use bstr::{BStr, BString};

use super::folder::{self, Entry, Origin};
use super::{Kind, ReadResult, Tree};
use crate::support::{limits, paths};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Difference {
    Added,
    /// For a file on disk, only that it may be: its content is not read.
    Modified,
    Deleted,
}

fn is_same_object(a: &Entry, b: &Entry) -> bool {
    let has_same_id = matches!((a.origin, b.origin), (Origin::Object(id), Origin::Object(other)) if id == other);
    has_same_id && a.kind == b.kind && a.is_executable == b.is_executable
}

impl Tree {
    /// Whether the two trees differ in what is at `path`, its mode aside. What cannot be read differs.
    pub fn differs_at(&self, other: &Tree, path: &BStr) -> bool {
        if let Some(bytes) = self.pending.get(path) {
            return !other.read(path, limits::FILE_BYTES).is_ok_and(|theirs| theirs == *bytes);
        }
        match (self.visible(path), other.visible(path)) {
            (Ok(own), Ok(theirs)) => !self.is_same(own, other, theirs, path),
            (Err(own), Err(theirs)) => !(own.is_absent() && theirs.is_absent()),
            _ => true,
        }
    }

    /// Whether both trees have the same file at `path`, with the same mode, or neither has a file there.
    pub fn has_same_file(&self, other: &Tree, path: &BStr) -> bool {
        match (self.file_at(path), other.file_at(path)) {
            (Some(own), Some(theirs)) => {
                own.is_executable == theirs.is_executable && self.is_same(own, other, theirs, path)
            }
            (own, theirs) => own.is_none() && theirs.is_none(),
        }
    }

    /// Whether both have the same git object at `path`. Nothing is read.
    pub fn is_known_same_at(&self, other: &Tree, path: &BStr) -> bool {
        self.file_at(path).zip(other.file_at(path)).is_some_and(|(own, theirs)| is_same_object(own, theirs))
    }

    pub fn has_file(&self, path: &BStr) -> bool {
        self.file_at(path).is_some()
    }

    fn file_at(&self, path: &BStr) -> Option<&Entry> {
        self.visible(path).ok().filter(|entry| entry.kind != Kind::Folder)
    }

    /// Whether the two trees are known to have the same files directly in `folder`. It spares a look at each.
    pub fn has_same_files_in(&self, other: &Tree, folder: &BStr) -> bool {
        let (Ok(own), Ok(theirs)) = (self.listing(folder), other.listing(folder)) else { return false };
        let is_same = |(own, theirs): (&Entry, &Entry)| {
            let are_folders = own.kind == Kind::Folder && theirs.kind == Kind::Folder;
            own.name == theirs.name && (are_folders || is_same_object(own, theirs))
        };
        self.pending.is_empty() && !own.is_empty() && own.len() == theirs.len() && own.iter().zip(theirs).all(is_same)
    }

    /// The files that differ from `earlier`; `None` if there are too many, or a folder cannot be read.
    pub fn differences_from(&self, earlier: &Tree) -> Option<BTreeMap<BString, Difference>> {
        let mut differences = BTreeMap::new();
        let mut bytes_left = limits::COMPARED_PATH_BYTES;
        let mut folders = vec![(BString::default(), Some(&earlier.root), Some(&self.root))];
        while let Some((folder, old, new)) = folders.pop() {
            let before = old.map_or(Ok(&[][..]), |old| earlier.children(old, folder.as_ref())).ok()?;
            let after = new.map_or(Ok(&[][..]), |new| self.children(new, folder.as_ref())).ok()?;
            let gone = before.iter().filter(|entry| folder::find(after, &entry.name).is_none());
            for name in after.iter().chain(gone).map(|entry| &entry.name) {
                bytes_left = bytes_left.checked_sub(folder.len() + name.len() + size_of::<Entry>())?;
                let old = folder::find(before, name).filter(|entry| earlier.is_shown(entry));
                let new = folder::find(after, name).filter(|entry| self.is_shown(entry));
                if old.zip(new).is_some_and(|(old, new)| is_same_object(old, new)) {
                    continue;
                }
                let path = paths::join(folder.as_ref(), name);
                let [old_folder, new_folder] = [old, new].map(|entry| entry.filter(|entry| entry.kind == Kind::Folder));
                if old_folder.is_some() || new_folder.is_some() {
                    folders.push((path.clone(), old_folder, new_folder));
                }
                match (old.is_some() && old_folder.is_none(), new.is_some() && new_folder.is_none()) {
                    (true, true) => differences.insert(path, Difference::Modified),
                    (true, false) => differences.insert(path, Difference::Deleted),
                    (false, true) => differences.insert(path, Difference::Added),
                    (false, false) => None,
                };
            }
        }
        Some(differences)
    }

    /// Whether a file is known to lie in `folder`, at any depth.
    pub fn has_a_file_in(&self, folder: &BStr) -> bool {
        let mut folders = vec![folder.to_owned()];
        for _ in 0..limits::FOLDER_DEPTH {
            let Some(folder) = folders.pop() else { break };
            for entry in self.listing(folder.as_ref()).unwrap_or_default().iter().filter(|entry| self.is_shown(entry)) {
                if entry.kind != Kind::Folder {
                    return true;
                }
                folders.push(paths::join(folder.as_ref(), &entry.name));
            }
        }
        false
    }

    fn is_same(&self, own: &Entry, other: &Tree, theirs: &Entry, path: &BStr) -> bool {
        let bytes = |tree: &Tree, entry: &Entry| match entry.kind {
            Kind::Symlink => tree.link_target(entry, path).ok(),
            _ => tree.content(entry, path, limits::FILE_BYTES).ok(),
        };
        match (own.origin, theirs.origin) {
            _ if own.kind != theirs.kind => false,
            (Origin::Object(id), Origin::Object(other_id)) => id == other_id,
            _ if own.kind == Kind::Submodule => true,
            _ => bytes(self, own).is_some_and(|own| Some(own) == bytes(other, theirs)),
        }
    }

    /// The entries of the folder at `path`; none if something else is there.
    pub(super) fn listing(&self, path: &BStr) -> ReadResult<&[Entry]> {
        let folder = self.entry(path).ok().filter(|entry| entry.kind == Kind::Folder);
        folder.map_or(Ok(&[]), |folder| self.children(folder, path))
    }
}
