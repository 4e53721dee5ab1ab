//! Changes that leave a file's digest as it is, and make a checkout write something else.

use std::collections::HashSet;

use bstr::{BStr, BString};
use rayon::prelude::*;

use super::guarded::Guarded;
use super::weakened;
use crate::check::References;
use crate::finding::Finding;
use crate::finding::source::Site;
use crate::support::digest::HashKind;
use crate::support::message::{Message, message};
use crate::support::paths;
use crate::tree::{Effect, Tree};

/// A finding for each line of a `.gitattributes` that has a new effect on a guarded file of `new`.
pub fn new_attributes(old: &Tree, new: &Tree, guarded: &Guarded) -> Vec<Finding> {
    let file_in = |folder: &BStr| paths::join(folder, ".gitattributes");
    let mut changed: HashSet<&BStr> = guarded.folders.iter().map(AsRef::as_ref).collect();
    changed.retain(|folder| !new.has_same_file(old, file_in(folder).as_ref()));
    if changed.is_empty() {
        return Vec::new();
    }
    let is_affected = |file: &&BString| {
        new.has_file(file.as_ref())
            && paths::upwards(paths::split(file.as_ref()).0).any(|folder| changed.contains(folder))
    };
    let affected: Vec<&BString> = guarded.files.iter().filter(is_affected).collect();
    let folders = paths::folders_of(affected.iter().copied());
    let mut findings = Vec::new();
    for folder in &folders {
        if let Some(doubt) = new.doubt_about_attributes(folder) {
            let message =
                message!("attributes changed, and this file {}, so their effect is not known", Message::from(doubt));
            findings.push(weakened(message, Site::file(file_in(folder).as_ref())));
        }
    }
    if !findings.is_empty() {
        return findings;
    }
    let is_old_known = folders.iter().all(|folder| old.doubt_about_attributes(folder).is_none());
    let mut reported = HashSet::new();
    for path in affected {
        let before = if is_old_known { old.effects_on(path.as_ref()) } else { Vec::new() };
        for Effect { written, file, line } in new.effects_on(path.as_ref()) {
            if before.iter().all(|effect| effect.written != written) && reported.insert((file.clone(), line)) {
                let message = message!(
                    "the guarded file `{}` now has the attribute `{}`, with which git writes other bytes than were judged",
                    paths::show(path.as_ref()),
                    paths::show(written.as_ref())
                );
                findings.push(weakened(message, Site { line, end: (line, 1), ..Site::file(file.as_ref()) }));
            }
        }
    }
    findings
}

/// A pointer passes for the content that it names, but only an LFS server can give that content back.
pub fn new_pointers(old: &Tree, new: &Tree, listed: &References) -> Vec<Finding> {
    let new_pointer = |path: &BString| {
        let path = path.as_ref();
        let now = new.lfs_pointer(path).filter(|_| old.has_file(path))?;
        let message = match old.lfs_pointer(path) {
            Some(before) if before.bytes == now.bytes && before.size != now.size => {
                "this Git LFS pointer has another size, and the same digest"
            }
            None if old.digest(path, HashKind::Sha256).is_ok_and(|before| before.bytes == now.bytes) => {
                "a Git LFS pointer has taken the place of this listed file's content"
            }
            _ => return None,
        };
        Some(weakened(message.into(), Site::file(path)))
    };
    let mut files: Vec<&BString> = listed.listed_files().collect::<HashSet<_>>().into_iter().collect();
    files.retain(|path| !new.is_known_same_at(old, path.as_ref()));
    files.into_par_iter().filter_map(new_pointer).collect()
}
