//! The everyday cause: the file was changed after it was signed.

use std::collections::HashMap;
use std::sync::Arc;

use bstr::{BStr, BString};

use super::trial::Trial;
use crate::artifact::mistake::{self, Mistake};
use crate::artifact::{Artifact, Signed};
use crate::finding::source::Span;
use crate::json::{Node, Numbers, diff, number};
use crate::support::{limits, text};
use crate::tree::{Commit, Repo, Tree, Version};

#[derive(Default)]
pub struct History {
    repo: Option<Arc<Repo>>,
    versions: HashMap<BString, Vec<Version>>,
}

/// How a file differs from the version that was signed.
pub struct Edited {
    pub commit: Commit,
    pub changes: diff::Changes,
    pub first: Option<Span>,
    /// How the signed bytes differed from that version too.
    pub line_ends: Option<Mistake>,
    pub version: Vec<u8>,
}

impl History {
    pub fn of(tree: &Tree, files: &[BString]) -> History {
        let (Some(repo), Some(tip)) = (tree.repo(), tree.tip()) else { return History::default() };
        let files: Vec<&BStr> = files.iter().map(AsRef::as_ref).collect();
        History {
            versions: repo.versions(tip, &files, limits::HISTORY_COMMITS, limits::HISTORY_VERSIONS),
            repo: Some(repo.clone()),
        }
    }

    /// The newest commit whose version of the file `holds`.
    pub fn find_version(&self, path: &BStr, limit: u64, holds: &mut impl FnMut(&[u8]) -> bool) -> Option<Commit> {
        let (repo, versions) = (self.repo.as_ref()?, self.versions.get(path)?);
        let found =
            versions.iter().find(|version| repo.read_version(**version, limit).is_ok_and(|bytes| holds(&bytes)));
        found.map(|version| version.commit)
    }

    pub fn contents(&self, path: &BStr, limit: u64) -> Vec<(Commit, Vec<u8>)> {
        let read = |version: &Version| Some((version.commit, self.repo.as_ref()?.read_version(*version, limit).ok()?));
        self.versions.get(path).into_iter().flatten().filter_map(read).collect()
    }

    /// Why some of the history could not be searched.
    pub fn gap(tree: &Tree) -> Option<&'static str> {
        match tree.repo() {
            None => Some("there is no repository, so no history was searched"),
            Some(_) if tree.tip().is_none() => Some("no commit can be read, so no history was searched"),
            Some(repo) => repo.is_shallow().then_some("the clone is shallow, so older history was not searched"),
        }
    }

    pub fn find_signed_version(&self, artifact: &Artifact, trial: &mut Trial) -> Option<Edited> {
        let (repo, path, rule) = (self.repo.as_ref()?, artifact.path(), artifact.rule);
        self.versions.get(path)?.iter().find_map(|version| {
            let bytes =
                (!trial.is_spent()).then(|| repo.read_version(*version, Artifact::size_limit(path, rule)))?.ok()?;
            super::open(path, &bytes, rule, |old| {
                let line_ends = [Mistake::WithCrlf, Mistake::WithLf, Mistake::WithFinalCrlf]
                    .into_iter()
                    .filter(|_| rule.format.profile.signs_raw_bytes);
                let mut verifies = |ends: &Option<Mistake>| {
                    mistake::bytes(old, ends.as_slice()).is_some_and(|bytes| trial.verifies(&bytes))
                };
                let line_ends = std::iter::once(None).chain(line_ends.map(Some)).find(|ends| verifies(ends))?;
                Some(Edited { line_ends, ..compare(old, artifact, version.commit) })
            })?
        })
    }
}

/// The signed part of the document, and whether the spelling of its numbers is signed too.
fn signed_value<'a>(artifact: &'a Artifact<'a>) -> Option<(Node<'a>, bool)> {
    match artifact.rule.format.signed(artifact, &[]).ok()? {
        Signed::Json(value, canon) => Some((value.into_owned(), canon.style().numbers == Numbers::AsWritten)),
        Signed::Bytes(_) => Some((artifact.document.clone()?, true)),
    }
}

fn compare(old: &Artifact, new: &Artifact, commit: Commit) -> Edited {
    let changes = signed_value(old).zip(signed_value(new)).map(|((old, _), (value, as_written))| {
        let same_number: diff::SameNumber = if as_written { |a, b| a == b } else { number::equal };
        diff::changes(&old, &value, new.rule.format.hints().signed_root(new), same_number)
    });
    let changes = changes.unwrap_or_default();
    let is_text = new.source.complete && !new.source.text.is_empty() && !new.source.text.contains('\0');
    let in_text = || is_text.then(|| Span::point(text::first_difference(&new.source.text, &old.source.text)));
    Edited {
        commit,
        first: changes.first.or_else(in_text),
        changes,
        line_ends: None,
        version: old.source.bytes.to_vec(),
    }
}
