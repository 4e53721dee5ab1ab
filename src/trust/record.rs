//! The folder of approval statements, as one tree has it.

use bstr::{BStr, BString, ByteSlice};
use std::collections::HashSet;

use crate::finding::{Code, Finding};
use crate::support::paths;
use crate::tree::{Matching, Tree};

pub struct Record {
    folder: BString,
    /// Sorted. All that is there, whatever its name.
    pub files: Vec<BString>,
    /// What could not be listed.
    pub unread: Vec<Finding>,
}

impl Record {
    pub fn of(tree: &Tree, folder: &BStr) -> Record {
        let is_inside = |path: &BStr| paths::is_within(path, folder);
        let Matching { mut files, unread } = match tree.lacks(folder) {
            true => Matching::default(),
            false => tree.matching(&|entered| is_inside(entered) || paths::is_within(folder, entered), &is_inside),
        };
        files.sort();
        let unread = unread.iter().map(|(path, error)| error.fault(path.as_ref(), Code::Unreadable).on(path.as_ref()));
        Record { folder: folder.to_owned(), files, unread: unread.collect() }
    }

    pub fn path_of(&self, number: u64) -> BString {
        paths::join(self.folder.as_ref(), format!("{number:04}.txt"))
    }

    /// The number of the statement that this file is, or is a signature of.
    pub fn number_of(&self, file: &BStr) -> Option<u64> {
        let digits = paths::split(file).1.split_once_str(".")?.0;
        let number = digits.to_str().ok()?.parse::<u32>().ok()?.into();
        let rest = file.strip_prefix(self.path_of(number).as_slice())?;
        (rest.is_empty() || (rest.starts_with(b".sig.") && !rest.contains(&b'/'))).then_some(number)
    }

    /// Ascending.
    pub fn statements(&self) -> Vec<u64> {
        let numbered = self.files.iter().filter_map(|file| Some((file, self.number_of(file.as_ref())?)));
        let mut numbers: Vec<u64> =
            numbered.filter(|(file, number)| **file == self.path_of(*number)).map(|(_, number)| number).collect();
        numbers.sort();
        numbers
    }

    pub fn signatures_of(&self, number: u64) -> Vec<BString> {
        let (statement, mut files) = (self.path_of(number), self.files.clone());
        files.retain(|file| self.number_of(file.as_ref()) == Some(number) && *file != statement);
        files
    }

    /// The lowest number that none of `files` has. The highest might have been planted to leave no room after it.
    pub fn next_number(&self, files: &[BString]) -> u64 {
        let taken: HashSet<u64> = files.iter().filter_map(|file| self.number_of(file.as_ref())).collect();
        (1..).find(|number| !taken.contains(number)).unwrap_or_default()
    }
}
