//! Comparing two trees, and a tree as it would be once merged into a commit that it is behind.

use std::collections::BTreeMap;
use std::sync::Arc;

use bstr::{BStr, BString};
use gix::diff::blob::{Algorithm, InternedInput};
use gix::merge::blob::Resolution;
use gix::merge::blob::builtin_driver::text;

use super::folder::{self, Entry, Listing, Origin};
use super::{Kind, ReadResult, Tree};
use crate::support::{limits, paths};

/// What a merge brings in: all that differs from `fork` to `tip`.
pub struct Incoming {
    fork: Arc<Tree>,
    tip: Arc<Tree>,
}

fn is_same_object(a: Option<&Entry>, b: Option<&Entry>) -> bool {
    match (a.map(|a| (a.kind, a.origin)), b.map(|b| (b.kind, b.origin))) {
        (Some((kind, Origin::Object(id))), Some((other_kind, Origin::Object(other)))) => {
            (kind, id) == (other_kind, other)
        }
        (a, b) => a.is_none() && b.is_none(),
    }
}

impl Tree {
    /// This tree with what `tip` changed since `fork`. A file that both changed stays as this tree has it.
    pub fn merged_with(&self, fork: &Arc<Tree>, tip: &Arc<Tree>) -> Tree {
        let mut merged = Tree {
            index: self.index.clone(),
            disk: self.disk.clone(),
            include_ignored: self.include_ignored,
            incoming: Some(Incoming { fork: fork.clone(), tip: tip.clone() }),
            ..Tree::new(self.snapshot, self.repo.as_ref(), self.root.origin)
        };
        merged.root.has_incoming = true;
        merged
    }

    /// Whether the two trees differ in what is at `path`. What cannot be read differs.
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

    /// Whether the two trees are known to have the same files directly in `folder`. It spares a look at each.
    pub fn has_same_files_in(&self, other: &Tree, folder: &BStr) -> bool {
        let (Ok(own), Ok(theirs)) = (self.listing(folder), other.listing(folder)) else { return false };
        let is_same = |(own, theirs): (&Entry, &Entry)| {
            let are_folders = own.kind == Kind::Folder && theirs.kind == Kind::Folder;
            own.name == theirs.name && (are_folders || is_same_object(Some(own), Some(theirs)))
        };
        self.pending.is_empty() && !own.is_empty() && own.len() == theirs.len() && own.iter().zip(theirs).all(is_same)
    }

    /// The files that this commit has and `later` changed or lacks; `None` if there are too many to tell.
    pub fn files_changed_in(&self, later: &Tree) -> Option<Vec<BString>> {
        let (mut folders, mut changed) = (vec![BString::default()], Vec::new());
        let mut entries_left = limits::WALK_ENTRIES / 10;
        while let Some(folder) = folders.pop() {
            let (before, after) = (self.listing(folder.as_ref()).ok()?, later.listing(folder.as_ref()).ok()?);
            entries_left = entries_left.checked_sub(before.len())?;
            for entry in before.iter().filter(|entry| !is_same_object(Some(entry), folder::find(after, &entry.name))) {
                let list = if entry.kind == Kind::Folder { &mut folders } else { &mut changed };
                list.push(paths::join(folder.as_ref(), &entry.name));
            }
        }
        Some(changed)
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

    /// A folder's own entries, with the incoming changes.
    pub(super) fn with_incoming(&self, path: &BStr, own: ReadResult<Listing>) -> ReadResult<Listing> {
        let Some(Incoming { fork, tip }) = &self.incoming else { return own };
        let own = own.or_else(|error| if error.is_absent() { Ok(Listing::default()) } else { Err(error) })?;
        let (before, after) = (fork.listing(path)?, tip.listing(path)?);
        let mut merged: BTreeMap<&[u8], Entry> = own.iter().map(|entry| (&*entry.name, entry.unloaded())).collect();
        let gone = before.iter().filter(|entry| folder::find(after, &entry.name).is_none());
        for name in after.iter().chain(gone).map(|entry| &*entry.name) {
            let (old, new) = (folder::find(before, name), folder::find(after, name));
            if is_same_object(old, new) {
                continue;
            }
            let is_folder = |entry: Option<&Entry>| entry.is_some_and(|entry| entry.kind == Kind::Folder);
            let mine = folder::find(&own, name).filter(|entry| self.include_ignored || !entry.ignored);
            let is_untouched = || match (mine, old) {
                (Some(mine), Some(old)) => self.is_same(mine, fork, old, paths::join(path, name).as_ref()),
                (mine, old) => mine.is_none() && old.is_none(),
            };
            if is_folder(mine) && (is_folder(new) || new.is_none()) {
                merged.entry(name).and_modify(|entry| entry.has_incoming = true);
            } else if mine.is_none() && is_folder(old) && is_folder(new) {
                merged.insert(name, Entry { has_incoming: true, ..Entry::new(name, Kind::Folder, Origin::Disk) });
            } else if is_untouched() {
                merged.remove(name);
                merged.extend(new.map(|new| (name, new.unloaded())));
            }
        }
        Ok(Listing::new(merged.into_values().collect()))
    }

    /// The entries of the folder at `path`; none if something else is there.
    pub(super) fn listing(&self, path: &BStr) -> ReadResult<&[Entry]> {
        let folder = self.entry(path).ok().filter(|entry| entry.kind == Kind::Folder);
        folder.map_or(Ok(&[]), |folder| self.children(folder, path))
    }
}

/// What git makes of a text that two sides changed; `None` for a conflict. `merge=union` keeps both sides instead.
pub fn merge_text(fork: &[u8], own: &[u8], tip: &[u8], is_union: bool) -> Option<Vec<u8>> {
    let (mut input, mut merged) = (InternedInput::default(), Vec::new());
    let merge = text::Merge::new(&mut input, tip, fork, own, Algorithm::Histogram);
    let conflicts = if is_union { text::Conflict::ResolveWithUnion } else { text::Conflict::default() };
    (merge.run(&mut merged, Default::default(), conflicts) != Resolution::Conflict).then_some(merged)
}
