//! A tree in which some files are as a commit has them.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use bstr::{BStr, BString, ByteSlice};

use super::folder::{self, Entry, Listing, Origin};
use super::{Kind, ReadResult, Tree};
use crate::support::paths;

pub struct Overlay {
    source: Arc<Tree>,
    files: HashSet<BString>,
    /// For each folder, the names in it that are one of the files or lead to one.
    names: HashMap<BString, BTreeSet<BString>>,
}

impl Tree {
    /// This tree with `files` taken from `source`. One that `source` lacks is deleted.
    pub fn with_files_from(&self, source: &Arc<Tree>, files: HashSet<BString>) -> Tree {
        let mut names: HashMap<BString, BTreeSet<BString>> = HashMap::new();
        for file in &files {
            for (folder, name) in paths::upwards(file.as_ref()).filter(|step| !step.is_empty()).map(paths::split) {
                if !names.entry(folder.to_owned()).or_default().insert(name.to_owned()) {
                    break;
                }
            }
        }
        let mut tree = Tree {
            index: self.index.clone(),
            disk: self.disk.clone(),
            ignored_files: self.ignored_files,
            overlay: Some(Overlay { source: source.clone(), files, names }),
            ..Tree::new(self.snapshot, self.repo.as_ref(), self.root.origin)
        };
        tree.root.is_overlaid = true;
        tree
    }
}

impl Overlay {
    pub(super) fn apply(&self, folder: &BStr, own: ReadResult<Listing>) -> ReadResult<Listing> {
        let own = own.or_else(|error| if error.is_absent() { Ok(Listing::default()) } else { Err(error) })?;
        let theirs = self.source.listing(folder)?;
        let mut entries: BTreeMap<&[u8], Entry> = own.iter().map(|entry| (&*entry.name, entry.unloaded())).collect();
        for name in self.names.get(folder).into_iter().flatten().map(|name| name.as_bytes()) {
            let path = paths::join(folder, name);
            if self.files.contains(&path) || entries.get(name).is_some_and(|entry| entry.ignored) {
                let file = folder::find(theirs, name).filter(|entry| entry.kind != Kind::Folder);
                entries.remove(name);
                entries.extend(file.map(|file| (name, file.unloaded())));
            }
            if self.names.contains_key(&path) {
                entries.entry(name).or_insert_with(|| Entry::new(name, Kind::Folder, Origin::Disk)).is_overlaid = true;
            }
        }
        Ok(Listing::new(entries.into_values().collect()))
    }
}
