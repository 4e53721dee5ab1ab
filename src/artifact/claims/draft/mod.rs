//! An artifact whose claims are being brought up to date. Each step edits its bytes, and no step needs a key.

mod json_list;
mod sums;
mod values;

use std::collections::HashSet;
use std::sync::Arc;

use bstr::{BStr, BString};
use jiff::Timestamp;

use super::list::ListShape;
use super::{LineKind, List, Reference, Stated};
use crate::artifact::{Artifact, Rule};
use crate::finding::{Code, Fault, Finding};
use crate::support::message::{Message, message};
use crate::support::{paths, text};
use crate::tree::{Kind, ReadError, Tree};

type Outcome<T = ()> = Result<T, Box<Finding>>;

pub struct Draft<'a> {
    tree: &'a Tree,
    rule: &'a Rule,
    path: &'a BStr,
    pub bytes: Vec<u8>,
    /// What the steps have done.
    pub notes: Vec<Message>,
    is_new: bool,
}

fn beyond_reach(problem: impl Into<Message>) -> Fault {
    Fault::new(Code::InvalidArtifact, problem, "edit the list by hand, or write it again with the tool that made it")
}

fn encoded() -> Fault {
    beyond_reach("its signed content is encoded, and cannot be edited in place")
}

impl<'a> Draft<'a> {
    pub fn open(tree: &'a Tree, rule: &'a Rule, path: &'a BStr) -> Outcome<Draft<'a>> {
        let bytes = tree.read_artifact(path, Artifact::size_limit(path, rule));
        let bytes = bytes.map_err(|error| error.fault(path, Code::Unreadable).on(path))?;
        Ok(Draft { tree, rule, path, bytes, notes: Vec::new(), is_new: false })
    }

    /// A list with no entry yet.
    pub fn create(tree: &'a Tree, rule: &'a Rule, path: &'a BStr, expiry: Option<Timestamp>) -> Outcome<Draft<'a>> {
        let claims = &rule.format.profile.claims;
        let first_values = values::first(claims, expiry).map_err(|fault| fault.on(path))?;
        let is_json = claims.lists.iter().any(|list| matches!(list.shape, ListShape::Json(_)));
        let text = if is_json { json_list::empty(&claims.lists, first_values) } else { sums::empty(first_values) };
        Ok(Draft { tree, rule, path, bytes: text.into_bytes(), notes: Vec::new(), is_new: true })
    }

    /// `edit` gives the artifact's new text, if it changes.
    fn step(&mut self, edit: impl FnOnce(&Artifact, &mut Vec<Message>) -> Result<Option<String>, Fault>) -> Outcome {
        let edited = Artifact::parse(self.path, &self.bytes, self.rule, |artifact| {
            edit(artifact, &mut self.notes).map_err(|fault| Box::new(fault.within(&artifact.as_text())))
        })??;
        if let Some(edited) = edited {
            self.bytes = text::encode_like(&self.bytes, &edited);
        }
        Ok(())
    }

    /// Gives each file an entry in the first list whose `covers` matches it.
    pub fn add(&mut self, files: &[BString]) -> Outcome {
        let (tree, mut left) = (self.tree, files.to_vec());
        left.sort();
        for list in &self.rule.format.profile.claims.lists {
            let own: Vec<BString> = left.extract_if(.., |file| list.placement.covers.matches(file.as_ref())).collect();
            if own.is_empty() {
                continue;
            }
            let is_blank = std::mem::take(&mut self.is_new) || self.bytes.trim_ascii().is_empty();
            self.step(|artifact, _| {
                let entries = if is_blank { Vec::new() } else { editable_entries(list, artifact)? };
                match &list.shape {
                    ListShape::Json(pointers) => json_list::adding(artifact, pointers, list, &entries, &own, tree),
                    ListShape::Text { lines: LineKind::Sums } => sums::adding(artifact, list, &entries, &own, tree),
                    _ => Err(needs_more(own[0].as_ref(), "the fields of a Debian index".into())),
                }
                .map(Some)
            })?;
            self.step(|artifact, _| require_listed(list, artifact, &own).map(|()| None))?;
            self.notes.extend(own.iter().map(|file| message!("added {}", paths::show(file.as_ref()))));
        }
        Ok(())
    }

    /// Takes out the entries of files that are gone, where the list may not name an absent file.
    pub fn drop_gone(&mut self) -> Outcome {
        let (tree, mut before) = (self.tree, Vec::new());
        self.step(|artifact, _| {
            before = all_entries(artifact, tree);
            Ok(None)
        })?;
        for list in &self.rule.format.profile.claims.lists {
            self.step(|artifact, _| {
                let stated = Stated::of_list(list, artifact)?;
                let entries = located(stated.entries, tree);
                let gone: Vec<&Reference> = entries.iter().filter(|entry| is_gone(entry, tree)).collect();
                let Some(first) = gone.first() else { return Ok(None) };
                match &list.shape {
                    _ if stated.is_enclosed => Err(encoded()),
                    ListShape::Json(pointers) => json_list::dropping(artifact, pointers, &gone).map(Some),
                    ListShape::Text { lines: LineKind::Sums } => sums::dropping(artifact, &gone).map(Some),
                    _ => Err(cannot_drop(first)),
                }
            })?;
        }
        self.step(|artifact, notes| account_for_drops(&before, artifact, tree, notes).map(|()| None))
    }

    pub fn update_digests(&mut self) -> Outcome {
        let tree = self.tree;
        self.step(|artifact, notes| {
            let source = artifact.as_text();
            let stated = Stated::read(artifact, &source)?;
            let is_enclosed = stated.is_enclosed;
            match super::with_present_digests(stated, &source, tree, notes)? {
                Some(_) if is_enclosed => Err(encoded()),
                text => Ok(text),
            }
        })
    }

    pub fn renew(&mut self, expiry: Timestamp) -> Outcome {
        self.step(|artifact, notes| values::renewed(artifact, expiry, notes))
    }

    /// Puts the artifact after its versions in `earlier`, if its content differs from theirs.
    pub fn raise_sequence(&mut self, earlier: &[Arc<Tree>], now: Timestamp) -> Outcome {
        earlier.iter().try_for_each(|tree| self.step(|artifact, notes| values::raised(artifact, tree, now, notes)))
    }
}

fn all_entries(artifact: &Artifact, tree: &Tree) -> Vec<Reference> {
    located(Stated::entries(artifact, &artifact.as_text()), tree)
}

/// Without the second readings of names with backslashes, which have no line of their own to drop.
fn located(mut entries: Vec<Reference>, tree: &Tree) -> Vec<Reference> {
    let count = entries.len();
    Stated::locate_in(&mut entries, tree);
    entries.truncate(count);
    entries
}

/// One object in JSON can hold the entries of several lists, so dropping one may have taken others with it.
fn account_for_drops(
    before: &[Reference],
    artifact: &Artifact,
    tree: &Tree,
    notes: &mut Vec<Message>,
) -> Result<(), Fault> {
    let mut seen: HashSet<BString> = all_entries(artifact, tree).into_iter().map(|entry| entry.path).collect();
    for entry in before.iter().filter(|entry| seen.insert(entry.path.clone())) {
        let name = paths::show(entry.path.as_ref());
        if !is_gone(entry, tree) {
            return Err(beyond_reach(message!(
                "a file is gone, and taking out its entry would also take out `{}`",
                name
            )));
        }
        notes.push(message!("dropped {}", name));
    }
    Ok(())
}

fn editable_entries(list: &List, artifact: &Artifact) -> Result<Vec<Reference>, Fault> {
    let mut stated = Stated::of_list(list, artifact)?;
    stated.entries.retain(|entry| entry.is_in_reach);
    if stated.is_enclosed { Err(encoded()) } else { Ok(stated.entries) }
}

/// A name may read back as another, for one if it begins with a blank.
fn require_listed(list: &List, artifact: &Artifact, files: &[BString]) -> Result<(), Fault> {
    let listed: HashSet<BString> = editable_entries(list, artifact)?.into_iter().map(|entry| entry.path).collect();
    files.iter().find(|file| !listed.contains(*file)).map_or(Ok(()), |file| Err(unnameable(file.as_ref())))
}

fn is_gone(entry: &Reference, tree: &Tree) -> bool {
    entry.is_in_reach
        && !entry.may_be_absent
        && matches!(tree.kind(entry.path.as_ref()), Err(ReadError::Missing) | Ok(Kind::Folder))
}

fn unnameable(file: &BStr) -> Fault {
    Fault::new(
        Code::InvalidArtifact,
        message!("this list has no way to name `{}`", paths::show(file)),
        "rename the file",
    )
}

fn needs_more(file: &BStr, what: Message) -> Fault {
    beyond_reach(message!("an entry for `{}` needs {}, which sigpolicy cannot know", paths::show(file), what))
}

fn cannot_drop(entry: &Reference) -> Fault {
    let name = paths::show(entry.path.as_ref());
    beyond_reach(message!("`{}` is gone, and its entry cannot be taken out alone", name)).at(entry.name_span)
}
