//! A reference: one file names another, and says what digest it must have.

use bstr::BString;
use rayon::prelude::*;

use crate::artifact::{Presence, Referent};
use crate::finding::source::{Source, Span};
use crate::finding::{Code, Fault, Finding, ListedFile};
use crate::support::command::Command;
use crate::support::digest::{ChecksumKind, WrittenDigest};
use crate::support::message::{Message, message};
use crate::support::{limits, paths};
use crate::tree::{FileDigest, ReadError, Tree};

#[derive(Clone)]
pub struct Reference {
    /// In the tree, or as written if it is not in reach.
    pub path: BString,
    /// False for a URL, and for a path that leaves the tree.
    pub is_in_reach: bool,
    pub may_be_absent: bool,
    pub name_span: Span,
    pub digest: WrittenDigest,
    pub digest_span: Span,
    pub size: Option<(u64, Span)>,
    pub checksums: Vec<Checksum>,
}

/// A further digest, which vouches for nothing and which a consumer checks all the same.
#[derive(Clone)]
pub struct Checksum {
    pub kind: ChecksumKind,
    pub bytes: Box<[u8]>,
    pub span: Span,
}

impl Reference {
    /// `None` for a file that is absent and may be.
    pub fn actual(&self, tree: &Tree) -> Result<Option<FileDigest>, Fault> {
        let path = self.path.as_ref();
        match if self.is_in_reach { tree.digest(path, self.digest.kind) } else { Err(ReadError::Missing) } {
            Ok(actual) => Ok(Some(actual)),
            Err(error) if error.is_absent() && self.may_be_absent => Ok(None),
            Err(error) => {
                let mut fault = error.fault(path, Code::MissingFile);
                fault.message = message!("the listed file {}", fault.message);
                if !self.is_in_reach {
                    fault.help = "give the list a `strip` that leads into the tree, or `absent = \"skip\"`".into();
                } else if fault.code == Code::MissingFile {
                    fault.help = message!("{}; or take it out of the list and sign again", fault.help);
                }
                Err(fault.at(self.name_span))
            }
        }
    }

    pub fn kinds(&self) -> Vec<ChecksumKind> {
        self.checksums.iter().map(|checksum| checksum.kind).chain([ChecksumKind::Sha2(self.digest.kind)]).collect()
    }

    pub fn holds_in(&self, tree: &Tree) -> bool {
        self.actual(tree).is_ok_and(|actual| actual.is_some_and(|actual| actual.bytes == self.digest.bytes))
    }

    fn mismatch(&self, actual: &FileDigest, list: &Source) -> Option<Finding> {
        let (what, note, span) = match self.size {
            _ if actual.bytes != self.digest.bytes => {
                let note = message!("its SHA-{} is {}", self.digest.kind.bits(), hex::encode(&actual.bytes));
                ("digest", note, self.digest_span)
            }
            Some((size, span)) if size != actual.size => ("size", message!("it has {} bytes", actual.size), span),
            _ => return None,
        };
        let message =
            message!("`{}` does not have the {} that is listed for it", paths::show(self.path.as_ref()), what);
        let help =
            message!("restore the file, or list its new {} and sign again with {}", what, Command::sign(list.path));
        let finding = Fault::new(Code::DigestMismatch, message, help).note(note).at(span).within(list);
        let due = (actual.bytes != self.digest.bytes).then(|| self.digest.clone());
        Some(Finding { listed: Some(Box::new(ListedFile { path: self.path.clone(), due })), ..finding })
    }

    /// `None` for a file that is absent and may be. Otherwise the finding, if it is not as listed.
    fn compare(&self, list: &Source, tree: &Tree) -> Result<Option<Option<Finding>>, Fault> {
        // One reading serves all the digests. An LFS pointer gives only a SHA-256, so nothing more can be said of it.
        let needs_content = self.is_in_reach && !self.checksums.is_empty();
        if needs_content && let Ok(bytes) = tree.read_artifact(self.path.as_ref(), limits::FILE_BYTES) {
            let actual = FileDigest { bytes: self.digest.kind.of(&bytes), size: bytes.len() as u64 };
            return Ok(Some(self.mismatch(&actual, list).or_else(|| self.wrong_checksum(&bytes, list))));
        }
        Ok(self.actual(tree)?.map(|actual| self.mismatch(&actual, list)))
    }

    fn wrong_checksum(&self, bytes: &[u8], list: &Source) -> Option<Finding> {
        let wrong = self.checksums.iter().find(|checksum| {
            let mut hasher = checksum.kind.hasher();
            hasher.update(bytes);
            hasher.finalize() != checksum.bytes
        })?;
        let message = message!(
            "`{}` does not have the {} that is listed beside a right digest",
            paths::show(self.path.as_ref()),
            wrong.kind.name()
        );
        let finding = Fault::new(Code::DigestMismatch, message, "write the list again").at(wrong.span).within(list);
        Some(Finding { listed: Some(Box::new(ListedFile { path: self.path.clone(), due: None })), ..finding })
    }

    /// Adds what must be replaced in the list's `text` for this entry to hold.
    pub(super) fn refresh(
        &self,
        actual: &FileDigest,
        text: &str,
        replacements: &mut Vec<(Span, String)>,
        notes: &mut Vec<Message>,
    ) {
        let mut replace = |what: &'static str, span: Span, old: String, new: String| {
            if old != new {
                notes.push(message!("{} of {}: {} -> {}", what, paths::show(self.path.as_ref()), old, new));
                replacements.push((span, if text[span.range()].starts_with('"') { format!("\"{new}\"") } else { new }));
            }
        };
        replace("digest", self.digest_span, self.digest.spell(&self.digest.bytes), self.digest.spell(&actual.bytes));
        if let Some((size, span)) = self.size {
            replace("size", span, size.to_string(), actual.size.to_string());
        }
    }
}

/// What became of one file, and the finding for the first of its `references` that does not hold.
fn check_file(references: &[Reference], list: &Source, tree: &Tree) -> (Presence, Option<Box<Finding>>) {
    let is_in_reach = references.iter().any(|reference| reference.is_in_reach);
    let unseen = if is_in_reach { Presence::Absent } else { Presence::OutOfReach };
    let mut presence = unseen;
    for reference in references {
        match reference.compare(list, tree) {
            Ok(None) => {}
            Ok(Some(None)) => presence = Presence::Compared,
            Ok(Some(Some(finding))) => return (Presence::Compared, Some(Box::new(finding))),
            Err(fault) => return (unseen, Some(Box::new(fault.within(list)))),
        }
    }
    (presence, None)
}

/// Each file that is referred to, with at most one finding.
pub fn check_references(
    mut references: Vec<Reference>,
    list: &Source,
    tree: &Tree,
) -> Vec<(Referent, Option<Box<Finding>>)> {
    // By path, so that each folder's attributes are read once and not for each entry.
    references.sort_by(|a, b| a.path.cmp(&b.path));
    let files: Vec<&[Reference]> = references.chunk_by(|a, b| a.path == b.path).collect();
    let outcomes = files.par_iter().with_max_len(1 + files.len() / 256).map(|file| {
        let (presence, finding) = check_file(file, list, tree);
        (Referent { path: file[0].path.clone(), presence }, finding)
    });
    outcomes.collect()
}
