//! One `[[rule.lists]]` table: where a list is, and how its names become paths.

use std::collections::{HashMap, HashSet};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::placement::{Absent, Placement};
use super::{Checksum, Protected, Reference};
use crate::artifact::Artifact;
use crate::finding::refusal::Result;
use crate::finding::source::Span;
use crate::finding::{Code, Fault};
use crate::json::pointer::Pointer;
use crate::policy::Options;
use crate::support::digest::WrittenDigest;
use crate::support::message::{Message, message};

/// A list of other files' digests, from exactly one of `digest` and `lines`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[expect(dead_code, reason = "`Placement` reads some fields, which are here for the schema")]
pub struct ListTable {
    /// A JSON pointer to the digests, in which `*` stands for every member or element.
    digest: Option<String>,
    /// The kind of text that holds the list.
    lines: Option<LineKind>,
    /// A JSON pointer to the paths, with the same wildcards. Without it, the name that the last `*` matched.
    path: Option<String>,
    /// A JSON pointer to the sizes, with the same wildcards.
    size: Option<String>,
    /// The start of the paths that are in this tree, which is taken off. A segment `*` stands for any.
    strip: Option<String>,
    /// The folder that paths count from. Without it, the artifact's.
    under: Option<String>,
    /// What to do about a listed file that is not in the tree.
    absent: Option<Absent>,
    /// Glob patterns of files that must be listed.
    #[serde(default)]
    covers: Vec<String>,
}

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum LineKind {
    /// As `sha256sum` writes them.
    Sums,
    /// A Debian `Release` or `Packages` file.
    Debian,
}

#[derive(Clone, Serialize)]
pub struct Pointers {
    pub digest: Pointer,
    pub path: Option<Pointer>,
    pub size: Option<Pointer>,
}

#[derive(Clone, Serialize)]
#[serde(untagged)]
pub enum ListShape {
    Json(Pointers),
    Text {
        lines: LineKind,
    },
    /// A list that the format defines, and no policy can change.
    #[serde(skip)]
    Native(fn(&Artifact) -> Vec<Reference>),
}

#[derive(Clone, Serialize)]
pub struct List {
    #[serde(flatten)]
    pub shape: ListShape,
    #[serde(flatten)]
    pub placement: Placement,
}

/// An entry as the list writes it.
#[derive(Clone)]
pub struct RawEntry {
    pub name: String,
    pub name_span: Span,
    pub digest: WrittenDigest,
    pub digest_span: Span,
    pub size: Option<(u64, Span)>,
    pub checksums: Vec<Checksum>,
}

impl List {
    pub fn native(read: fn(&Artifact) -> Vec<Reference>) -> List {
        List { shape: ListShape::Native(read), placement: Placement::default() }
    }

    pub(super) fn read(table: ListTable, options: &Options, protected: &Protected) -> Result<List> {
        let shape = match (&table.digest, table.lines) {
            (Some(_), None) => ListShape::Json(read_pointers(options, protected)?),
            (None, Some(_)) if table.path.is_some() || table.size.is_some() => {
                return options.refuse("lines", "`path` and `size` belong with `digest`, not `lines`", "remove them");
            }
            (None, Some(_)) if !matches!(protected, Protected::Bytes) => {
                let help = "point `digest` at the list, or sign the file's own bytes with the format `detached`";
                return options.refuse("lines", "this rule reads a JSON value, and not the file's lines", help);
            }
            (None, Some(lines)) => ListShape::Text { lines },
            _ => return options.refuse("digest", "a list needs exactly one of `digest` and `lines`", "give it one"),
        };
        Ok(List { shape, placement: Placement::read(options)? })
    }
}

fn read_pointers(options: &Options, protected: &Protected) -> Result<Pointers> {
    let digest = options.pointer("digest")?.unwrap_or_default();
    let pointers = Pointers { path: options.pointer("path")?, size: options.pointer("size")?, digest };
    let Pointers { digest, path, size } = &pointers;
    for (option, pointer) in [("digest", Some(digest)), ("path", path.as_ref()), ("size", size.as_ref())] {
        let Some(pointer) = pointer else { continue };
        protected.require_reach(pointer, options, option)?;
        if pointer.wildcards().count() != digest.wildcards().count() {
            let message = message!("`{}` and `digest` differ in their number of wildcards", option);
            return options.refuse(option, message, "give them the same wildcards, in the same order");
        }
    }
    if path.is_none() && !digest.has_wildcard() {
        let help = "add `path`, or write `*` for the member names that are paths";
        return options.refuse("digest", "nothing says which file this digest belongs to", help);
    }
    Ok(pointers)
}

/// A fault that is as likely to lie in the rule as in the file.
pub fn mistyped(message: impl Into<Message>) -> Fault {
    Fault::new(Code::InvalidArtifact, message, "correct the file, or the setting in the policy")
}

/// Whether each old list is still there, and covers at least what it did. Under `covers` there may be no further list,
/// since it could turn any signed digest into a voucher.
pub(super) fn is_tighter(old: &Value, new: &Value) -> bool {
    let (old, new) = (covers_by_list(old), covers_by_list(new));
    let has_covers = old.values().any(|covers| !covers.is_empty());
    let all_are_kept = old.iter().all(|(list, covers)| new.get(list).is_some_and(|now| now.is_superset(covers)));
    all_are_kept && !(has_covers && new.len() > old.len())
}

/// Each list's `covers`, by the rest of its settings.
fn covers_by_list(lists: &Value) -> HashMap<String, HashSet<&Value>> {
    let mut by_list: HashMap<String, HashSet<&Value>> = HashMap::new();
    for list in lists.as_array().into_iter().flatten() {
        let mut rest = list.clone();
        rest["covers"] = Value::Null;
        by_list.entry(rest.to_string()).or_default().extend(list["covers"].as_array().into_iter().flatten());
    }
    by_list
}
