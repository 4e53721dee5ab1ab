//! A validated policy that remembers where each setting was written.

pub mod approval;
mod draft_table;
mod file;
mod glob;
mod options;
mod patterns;
mod places;
pub mod schema;
mod signer_template;
mod template;
mod validate;
mod validate_rule;

use bstr::{BStr, BString};
use serde::Serialize;
use std::collections::BTreeSet;

pub use approval::Approval;
pub use draft_table::{DraftTable, DraftValue};
pub use options::{Declaration, FormatSpec, Options};
pub use patterns::{Pattern, Patterns};
pub use places::Places;
pub use signer_template::SignerTemplate;
pub use template::Template;

use crate::crypto::public_keys::KeyPart;
use crate::finding::source::{Lines, Site, Span};
use crate::json::layout::Layout;
use crate::support::paths;
use crate::support::time::Window;
use crate::tree::Tree;

pub const FILE_NAME: &str = "sigpolicy.toml";
/// Stands for the path of a policy that is made from the command line.
pub const FROM_FLAGS: &str = "--public-key";

/// `F` is a format with its options. This folder is told how to read one, and knows none.
pub struct GenericPolicy<F> {
    /// From the tree's root, or as given for a policy outside the tree.
    pub path: BString,
    /// Where its paths count from.
    pub folder: BString,
    text: Lines,
    pub version: u8,
    pub key_sets: Vec<KeySet>,
    pub rules: Vec<GenericRule<F>>,
    pub approval: Option<Approval>,
}

pub struct KeySet {
    pub name: String,
    pub source: KeySource,
    /// For `KeySource::Files`.
    pub files: Patterns,
    pub part: Option<KeyPart>,
    pub rotations: Patterns,
    pub terms: SetTerms,
    pub places: Places,
}

/// A set's settings, with defaults filled in. The guard compares every field of this.
#[derive(Debug, Clone, PartialEq)]
pub struct SetTerms {
    pub window: Window,
    pub revoked: bool,
}

impl SetTerms {
    pub const NONE: SetTerms = SetTerms { window: Window::ALWAYS, revoked: false };
}

#[derive(PartialEq, Eq)]
pub enum KeySource {
    Inline(Vec<u8>),
    File(BString),
    Files,
    Environment(String),
}

impl KeySet {
    pub fn file(&self) -> Option<&BString> {
        if let KeySource::File(path) = &self.source { Some(path) } else { None }
    }

    pub fn files_in(&self, tree: &Tree) -> Vec<BString> {
        self.file().cloned().into_iter().chain(self.files.find_in(tree).files).collect()
    }

    /// Where the set says which keys it has.
    pub fn source_span(&self) -> Span {
        self.places.of(match self.source {
            KeySource::Inline(_) => "public",
            KeySource::File(_) => "file",
            KeySource::Files => "files",
            KeySource::Environment(_) => "env",
        })
    }
}

/// Ordered from loosest to tightest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    Unsigned,
    Soft,
    Enforced,
}

#[derive(Clone)]
pub struct GenericRule<F> {
    pub name: String,
    pub paths: Patterns,
    pub exclude: Patterns,
    pub keys: Vec<String>,
    pub settings: Settings,
    pub format_name: &'static str,
    /// The format, with its options.
    pub format: F,
    pub places: Places,
}

/// What every rule has, with defaults filled in. The guard compares every field of this, and of the format.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Settings {
    pub mode: Mode,
    /// `None` where the format decides for each file.
    pub layout: Option<Layout>,
    pub sort_keys: bool,
    pub final_newline: bool,
    pub optional: bool,
    pub append_only: bool,
    pub keep_expired: bool,
    pub signer: Option<SignerTemplate>,
}

impl<F: Clone> GenericRule<F> {
    pub fn matches(&self, path: &BStr) -> bool {
        self.paths.matches(path) && !self.exclude.matches(path)
    }

    pub fn checks_signatures(&self) -> bool {
        self.settings.mode != Mode::Unsigned
    }

    /// Under `signer`, a list speaks only for the files of its own signer.
    pub fn may_vouch(&self, list: &BStr, file: &BStr) -> bool {
        self.settings.signer.as_ref().is_none_or(|signer| signer.key_file_for(list) == signer.key_file_for(file))
    }

    /// The same rule with other settings.
    pub fn with(&self, change: impl FnOnce(&mut Settings)) -> Self {
        let mut rule = self.clone();
        change(&mut rule.settings);
        rule
    }
}

impl<F> GenericPolicy<F> {
    pub fn site(&self, span: Span) -> Site {
        self.text.site(self.path.as_ref(), span)
    }

    pub fn approvals_folder(&self) -> BString {
        paths::join(self.folder.as_ref(), approval::FOLDER_NAME)
    }

    /// No rule judges the statements, which no key may sign as an artifact.
    pub fn keeps_approval_at(&self, path: &BStr) -> bool {
        self.approval.is_some() && paths::split(path).0 == self.approvals_folder()
    }

    /// The policy itself, if `tree` has it, and its key files.
    pub fn trust_files(&self, tree: &Tree) -> BTreeSet<BString> {
        let mut files: BTreeSet<BString> = self.key_sets.iter().flat_map(|set| set.files_in(tree)).collect();
        files.extend(tree.has_file(self.path.as_ref()).then(|| self.path.clone()));
        files
    }

    pub fn key_set(&self, name: &str) -> Option<&KeySet> {
        self.key_sets.iter().find(|set| set.name == name)
    }

    pub fn rule(&self, name: &str) -> Option<&GenericRule<F>> {
        self.rules.iter().find(|rule| rule.name == name)
    }

    pub fn key_sets_of<'p>(&'p self, rule: &'p GenericRule<F>) -> impl Iterator<Item = &'p KeySet> {
        rule.keys.iter().filter_map(|name| self.key_set(name))
    }
}
