//! Visiting the files of a tree, in the folders that a caller wants.

use std::collections::BTreeSet;

use bstr::{BStr, BString};
use rayon::prelude::*;

use super::folder::Entry;
use super::{IgnoredFiles, Kind, ReadError, Tree};
use crate::support::{limits, paths};

/// What a walk tells its caller.
pub trait Visitor {
    fn enters(&self, folder: &BStr) -> bool;
    fn found(&mut self, path: &BStr, kind: Kind);
    fn failed(&mut self, folder: &BStr, error: &ReadError);
}

#[derive(Default)]
pub struct Matching {
    pub files: Vec<BString>,
    pub unread: Vec<(BString, ReadError)>,
}

struct Search<'a> {
    enters: &'a dyn Fn(&BStr) -> bool,
    matches: &'a dyn Fn(&BStr) -> bool,
    found: Matching,
}

impl Visitor for Search<'_> {
    fn enters(&self, folder: &BStr) -> bool {
        (self.enters)(folder)
    }

    fn found(&mut self, path: &BStr, _: Kind) {
        self.found.files.extend((self.matches)(path).then(|| path.to_owned()));
    }

    fn failed(&mut self, folder: &BStr, error: &ReadError) {
        self.found.unread.push((folder.to_owned(), error.clone()));
    }
}

impl Tree {
    /// Visits everything in the folders that `visitor` enters, or nothing if that is beyond the limit.
    pub fn walk(&self, visitor: &mut impl Visitor) {
        let mut entries_left = limits::WALK_ENTRIES;
        match self.load_for(&self.root, &mut BString::default(), 0, visitor, &mut entries_left) {
            Some(()) => self.visit(&self.root, &mut BString::default(), 0, visitor),
            None => visitor.failed("".into(), &ReadError::TooManyEntries),
        }
    }

    /// The files that `matches` takes, and each folder that could not be searched.
    pub fn matching(&self, enters: &dyn Fn(&BStr) -> bool, matches: &dyn Fn(&BStr) -> bool) -> Matching {
        let mut search = Search { enters, matches, found: Matching::default() };
        self.walk(&mut search);
        search.found
    }

    /// The first `most` files of one folder whose paths begin with `start`.
    pub fn files_beginning(&self, start: &BStr, most: usize) -> Vec<BString> {
        let (folder, name) = paths::split(start);
        let entries = self.listing(folder).unwrap_or_default();
        let later = entries[entries.partition_point(|entry| *entry.name < **name)..].iter();
        let stored = later
            .take_while(|entry| entry.name.starts_with(name))
            .filter(|entry| self.is_shown(entry) && entry.kind != Kind::Folder)
            .take(most);
        let assumed = self
            .pending
            .range(start.to_owned()..)
            .map(|(path, _)| path.clone())
            .take_while(|path| path.starts_with(start))
            .take(most);
        let all: BTreeSet<BString> = stored.map(|entry| paths::join(folder, &entry.name)).chain(assumed).collect();
        all.into_iter().take(most).collect()
    }

    pub(super) fn is_shown(&self, entry: &Entry) -> bool {
        self.ignored_files == IgnoredFiles::Included || !entry.ignored
    }

    /// Loads and counts first, so that no visitor collects paths from a walk that is then given up.
    fn load_for(
        &self,
        folder: &Entry,
        path: &mut BString,
        depth: usize,
        visitor: &impl Visitor,
        entries_left: &mut usize,
    ) -> Option<()> {
        let entries = self.children(folder, path.as_ref()).ok().filter(|_| depth <= limits::FOLDER_DEPTH);
        let entries = entries.unwrap_or_default();
        *entries_left = entries_left.checked_sub(entries.len())?;
        let mut entered: Vec<&Entry> = Vec::new();
        for entry in entries {
            if entry.kind == Kind::Folder
                && self.is_shown(entry)
                && below(path, entry, |subfolder| visitor.enters(subfolder.as_ref()))
            {
                entered.push(entry);
            }
        }
        // Loading is the slow part of a walk, and needs no order.
        if entered.iter().any(|entry| entry.children.get().is_none()) {
            entered
                .par_iter()
                .for_each(|entry| drop(self.children(entry, paths::join(path.as_ref(), &entry.name).as_ref())));
        }
        for entry in entered {
            below(path, entry, |subfolder| self.load_for(entry, subfolder, depth + 1, visitor, entries_left))?;
        }
        Some(())
    }

    fn visit(&self, folder: &Entry, path: &mut BString, depth: usize, visitor: &mut impl Visitor) {
        if depth > limits::FOLDER_DEPTH {
            return visitor
                .failed(path.as_ref(), &ReadError::unreadable("is nested too deeply", "flatten the folders"));
        }
        let entries = match self.children(folder, path.as_ref()) {
            Ok(entries) => entries,
            Err(error) => return visitor.failed(path.as_ref(), &error),
        };
        for entry in entries.iter().filter(|entry| self.is_shown(entry)) {
            below(path, entry, |path| match entry.kind {
                Kind::Folder if visitor.enters(path.as_ref()) => self.visit(entry, path, depth + 1, visitor),
                Kind::Folder => {}
                kind => visitor.found(path.as_ref(), kind),
            });
        }
    }
}

/// Runs `work` with `path` extended by the entry's name.
fn below<T>(path: &mut BString, entry: &Entry, work: impl FnOnce(&mut BString) -> T) -> T {
    let length = path.len();
    if length > 0 {
        path.push(b'/');
    }
    path.extend_from_slice(&entry.name);
    let result = work(path);
    path.truncate(length);
    result
}
