//! The facts about a format, under one rule's options.

use std::sync::Arc;

use bstr::{BStr, BString};
use serde_json::Value;

use super::claims::Claims;
use super::mistake::Mistake;
use super::{ConfiguredFormat, Content, SignaturePolicy};
use crate::crypto::KeyId;
use crate::finding::Fault;
use crate::finding::source::Source;
use crate::json::layout::Layout;
use crate::policy::{Settings, Template};

pub struct Profile {
    pub parsing: Parsing,
    /// `None` if it depends on the file; see `Format::layout`.
    pub default_layout: Option<Layout>,
    /// False for a format that has no signature in any mode.
    pub takes_signatures: bool,
    /// False for a feed, which only holds the signatures of other files.
    pub is_itself_signed: bool,
    /// Whether the signature covers the file as it is stored.
    pub signs_raw_bytes: bool,
    /// Whether the signature leaves the ends of lines free.
    pub signs_text: bool,
    pub signature_policy: SignaturePolicy,
    /// The mistakes that the rule takes for the convention.
    pub quirks: Vec<Mistake>,
    pub claims: Claims,
    /// Whether its consumer reads only checksum lines of the form `SHA256 (NAME) = DIGEST`.
    pub needs_tagged_sums: bool,
    /// For a format that has a chain.
    pub rebuilt_by: Option<Rebuilder>,
    /// Files of one folder that are judged together. A rule that matches one has the first present one as its artifact.
    pub siblings: &'static [&'static str],
    /// The files that must hold the artifact's signed content too.
    pub copies: Vec<Template>,
    /// Whether only the artifact's digest is needed, which a Git LFS pointer gives.
    pub may_be_in_lfs: bool,
    /// Where signatures lie, if not in the artifact.
    pub template: Option<Template>,
    /// The end of the name of a file beside the artifact that holds its digest.
    pub digest_suffix: Option<&'static str>,
    pub dependency: Option<Dependency>,
    /// Whether one artifact's verdict depends on the rule's others.
    pub relates_artifacts: bool,
    pub history: Option<History>,
    /// Whether an artifact can hand trust to a key that the policy does not list.
    pub brings_in_keys: bool,
    /// The format's own options that can only tighten a rule that lacked them.
    pub tightening_options: &'static [&'static str],
    /// The keys that the rule's dependency lets sign, once `prepare` has read it.
    pub further_signers: Vec<KeyId>,
    /// A folder whose name bears on the verdict, so that the path given to `--as` must not hide it.
    pub telling_folder: Option<&'static str>,
}

impl Default for Profile {
    fn default() -> Profile {
        Profile {
            parsing: Parsing::Document,
            default_layout: Some(Layout::Pretty),
            takes_signatures: true,
            is_itself_signed: true,
            signs_raw_bytes: false,
            signs_text: false,
            signature_policy: SignaturePolicy::DEFAULT,
            quirks: Vec::new(),
            claims: Claims::default(),
            needs_tagged_sums: false,
            rebuilt_by: None,
            siblings: &[],
            copies: Vec::new(),
            may_be_in_lfs: false,
            template: None,
            digest_suffix: None,
            dependency: None,
            relates_artifacts: false,
            history: None,
            brings_in_keys: false,
            tightening_options: &[],
            further_signers: Vec::new(),
            telling_folder: None,
        }
    }
}

/// What writes a format's chain again.
#[derive(Clone, Copy)]
pub enum Rebuilder {
    Signing,
    /// The words complete "restore the file, or ...".
    OwnTools(&'static str),
}

/// How a format's files are parsed.
#[derive(Clone, Copy)]
pub enum Parsing {
    Document,
    /// As JSON Lines if the name ends in `.jsonl`.
    DocumentOrLines,
    /// Only if the rule asks for an arrangement of JSON.
    ForLayout,
    Never,
}

/// A file that all of a rule's artifacts depend on, with a format of its own.
pub struct Dependency {
    pub path: BString,
    /// The option that names it.
    pub option: &'static str,
    pub format: Arc<ConfiguredFormat>,
}

/// What was taken from a history, given its old and its new content.
pub type HistoryCheck = fn(&Source, &Source) -> Option<Fault>;

/// Files that may only grow.
pub struct History {
    pub applies_to: fn(&BStr) -> bool,
    pub check: HistoryCheck,
}

impl Profile {
    pub fn content(&self, settings: &Settings, path: &BStr) -> Content {
        match (self.parsing, settings.layout) {
            (Parsing::Never, _) | (Parsing::ForLayout, None | Some(Layout::None | Layout::Text)) => Content::Bytes,
            (Parsing::DocumentOrLines, _) => Content::by_extension(path),
            (Parsing::Document | Parsing::ForLayout, _) => Content::Document,
        }
    }

    /// `None` unless this file may only grow.
    pub fn history_check(&self, path: &BStr) -> Option<HistoryCheck> {
        let history = self.history.as_ref()?;
        (history.applies_to)(path).then_some(history.check)
    }

    /// Whether a change of this option is known to tighten the rule.
    pub fn is_tighter(&self, option: &str, old: &Value, new: &Value) -> bool {
        (old.is_null() && self.tightening_options.contains(&option))
            || SignaturePolicy::is_tighter(option, old, new)
            || Claims::is_tighter(option, old, new)
    }
}
