//! One listed file, held against the tree.

use bstr::BString;
use rayon::prelude::*;

use crate::artifact::{ListCounts, Verdict};
use crate::finding::source::{Source, Span};
use crate::finding::{Code, Fault, Finding, ListedFile};
use crate::support::digest::WrittenDigest;
use crate::support::message::{Message, message};
use crate::support::paths;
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
                    fault.help = message!("{}; or take it out of the manifest and sign again", fault.help);
                }
                Err(fault.at(self.name_span))
            }
        }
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
            message!("`{}` does not have the {} that the manifest lists", paths::show(self.path.as_ref()), what);
        let word = paths::shell_word(list.path);
        let help =
            message!("restore the file, or list its new {} and sign again: `sigpolicy sign {} --key FILE`", what, word);
        let finding = Fault::new(Code::DigestMismatch, message, help).note(note).at(span).within(list);
        let due = (actual.bytes != self.digest.bytes).then(|| self.digest.clone());
        Some(Finding { listed: Some(Box::new(ListedFile { path: self.path.clone(), due })), ..finding })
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

/// Adds at most one finding for each listed file, and counts the files.
pub fn check_references(mut entries: Vec<Reference>, list: &Source, tree: &Tree, verdict: &mut Verdict) {
    // By path, so that each folder's attributes are read once and not for each entry.
    entries.sort_by(|a, b| a.path.cmp(&b.path));
    let check_file = |entries: &[Reference]| {
        let mut is_checked = false;
        for entry in entries {
            match entry.actual(tree) {
                Ok(None) => {}
                Ok(Some(actual)) => match entry.mismatch(&actual, list) {
                    Some(finding) => return (true, Some(Box::new(finding))),
                    None => is_checked = true,
                },
                Err(fault) => return (false, Some(Box::new(fault.within(list)))),
            }
        }
        (is_checked, None)
    };
    let files: Vec<&[Reference]> = entries.chunk_by(|a, b| a.path == b.path).collect();
    let outcomes: Vec<(bool, Option<Box<Finding>>)> =
        files.par_iter().with_max_len(1 + files.len() / 256).map(|entries| check_file(entries)).collect();
    let checked = outcomes.iter().filter(|(is_checked, _)| *is_checked).count();
    verdict.listed = Some(ListCounts { checked, all: files.len() });
    verdict.findings.extend(outcomes.into_iter().filter_map(|(_, finding)| Some(*finding?)));
}
