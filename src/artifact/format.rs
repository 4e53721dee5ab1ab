//! What a format is to the rest of the program.

use std::sync::{Arc, LazyLock};

use bstr::{BStr, BString};
use jiff::Timestamp;
use serde::Serialize;
use serde_json::Value;

use super::claims::{Claims, ListEntry, Payload};
use super::mistake::Mistake;
use super::recognition::{Recognition, Sample};
use super::{Artifact, Content, SignaturePolicy, Signed, Signing, Verdict};
use crate::crypto::signature::{Container, Signature};
use crate::finding::Fault;
use crate::finding::refusal::Result;
use crate::finding::source::{Source, Span};
use crate::json::layout::Layout;
use crate::json::pointer::Pointer;
use crate::policy::{FormatSpec, GenericPolicy, GenericRule, Mode, Options, Settings, Template};
use crate::support::message::Message;
use crate::support::{limits, paths};
use crate::tree::Tree;
use crate::trust::{Keyring, TrustedKey};

pub type Policy = GenericPolicy<Arc<dyn Format>>;
pub type Rule = GenericRule<Arc<dyn Format>>;

/// A format before any rule has configured it: its entry in the registry.
pub struct FormatKind {
    pub spec: FormatSpec<Arc<dyn Format>>,
    /// For `init`: how a file might be signed in this format.
    pub recognise: fn(&Sample) -> Option<Recognition>,
    /// How the bytes that it signs begin, if that sets them apart, and the words for one of its artifacts.
    pub preimage: Option<(&'static [u8], &'static str)>,
}

/// Ends a format's `configure`.
pub fn configured(format: impl Format + 'static, settings: &mut Settings) -> Result<Arc<dyn Format>> {
    settings.layout = settings.layout.or(format.default_layout());
    Ok(Arc::new(format))
}

/// For a format whose own records say when a key counts.
pub fn refuse_keep_expired(options: &Options, settings: &Settings) -> Result<()> {
    let help = "remove it; to judge an old file as of its own day, pass `--at`";
    if settings.keep_expired {
        options.refuse("keep_expired", "this format does not take `keep_expired`", help)
    } else {
        Ok(())
    }
}

/// What every artifact of one rule is judged with.
pub struct RuleContext<'a> {
    pub tree: &'a Tree,
    pub rule: &'a Rule,
    /// The rule's format, as `prepare` left it.
    pub format: Arc<dyn Format>,
    pub keyring: Keyring,
    pub form_only: bool,
    pub now: Timestamp,
    /// Those that the rule's sets name.
    pub key_files: Vec<BString>,
}

#[derive(Default)]
pub struct Prepared {
    /// The format, with what it has worked out.
    pub format: Option<Arc<dyn Format>>,
    /// On the file that all the artifacts depend on.
    pub dependency: Option<Verdict>,
}

/// A file that all of a rule's artifacts depend on, with a format of its own.
pub struct Dependency<'a> {
    pub path: &'a BStr,
    /// The option that names it.
    pub option: &'static str,
    pub format: Arc<dyn Format>,
}

/// The same format with other options.
pub struct Alternative {
    /// Lines of TOML.
    pub setting: String,
    /// In place of the lines, where that says more.
    pub words: Option<Message>,
    pub format: Arc<dyn Format>,
}

impl Alternative {
    pub fn new(setting: String, format: impl Format + 'static) -> Alternative {
        Alternative { setting, words: None, format: Arc::new(format) }
    }
}

/// What was taken from a history, given its old and its new content.
pub type HistoryCheck = fn(&Source, &Source) -> Option<Fault>;

/// A format's options by name. They come from its fields, so that the guard sees one that is added later.
pub trait OptionValues {
    fn option_values(&self) -> Option<Value>;
}

impl<T: Serialize> OptionValues for T {
    fn option_values(&self) -> Option<Value> {
        serde_json::to_value(self).ok()
    }
}

/// A format with one rule's options.
pub trait Format: OptionValues + Send + Sync {
    /// What the signature must cover; with `mistakes`, what a signer who made them would select instead.
    fn signed<'a>(&self, artifact: &'a Artifact<'a>, mistakes: &[Mistake]) -> Result<Signed<'a>, Fault>;

    /// Judges all but the stored form. An error ends the judging and becomes a finding.
    fn judge(&self, artifact: &Artifact, context: &RuleContext, verdict: &mut Verdict) -> Result<(), Fault>;

    fn sign(&self, artifact: &Artifact, signing: &mut Signing) -> Result<(), Fault>;

    /// False for a format that has no signature in any mode.
    fn takes_signatures(&self) -> bool {
        true
    }

    fn signature_policy(&self) -> &SignaturePolicy {
        &SignaturePolicy::DEFAULT
    }

    /// Whether the signature covers the file as it is stored.
    fn signs_raw_bytes(&self) -> bool {
        false
    }

    /// `None` if it depends on the file; see `layout`.
    fn default_layout(&self) -> Option<Layout> {
        Some(Layout::Pretty)
    }

    fn layout(&self, artifact: &Artifact) -> Layout {
        artifact.settings().layout.unwrap_or(Layout::Pretty)
    }

    fn content(&self, _: &Settings, _path: &BStr) -> Content {
        Content::Document
    }

    /// Where signatures lie, if not in the artifact.
    fn template(&self) -> Option<&Template> {
        None
    }

    /// The file beside an artifact that holds its digest.
    fn digest_suffix(&self) -> Option<&'static str> {
        None
    }

    /// What rules out a signature file's kind.
    fn require_container(&self, _: &Container) -> Result<(), Fault> {
        Ok(())
    }

    /// How to sign with OpenPGP, for `help`.
    fn gpg_command(&self) -> Option<&'static str> {
        None
    }

    /// What rules out a signature, whoever made it.
    fn require_fitting(&self, _: &Signature, _content: &[u8]) -> Result<(), Fault> {
        Ok(())
    }

    /// What rules out a signature that a key verifies.
    fn require_meant_by(&self, _: &TrustedKey, _: &Signature, _content: &[u8]) -> Result<(), Fault> {
        Ok(())
    }

    fn dependency(&self) -> Option<Dependency<'_>> {
        None
    }

    /// Runs once a rule, before its artifacts are judged. It is given them all, in scope or not.
    fn prepare(&self, _: &RuleContext, _artifacts: &[BString]) -> Prepared {
        Prepared::default()
    }

    /// Whether one artifact's verdict depends on the rule's others.
    fn relates_artifacts(&self) -> bool {
        false
    }

    fn claims(&self) -> &Claims {
        static NONE: LazyLock<Claims> = LazyLock::new(Claims::default);
        &NONE
    }

    /// What claims are read from, if not from the file itself.
    fn payloads(&self, _: &Artifact) -> Result<Option<Vec<Payload>>, Fault> {
        Ok(None)
    }

    /// Whether the format itself has a list of digests.
    fn has_own_list(&self) -> bool {
        false
    }

    /// The entries of that list, which `judge` checks.
    fn own_list(&self, _: &Artifact) -> Vec<ListEntry> {
        Vec::new()
    }

    /// For the guard: all that the file's signatures cover.
    fn all_signed_bytes(&self, artifact: &Artifact) -> Result<Vec<Vec<u8>>, Fault> {
        Ok(vec![artifact.signed_bytes()?.into_owned()])
    }

    /// The files whose present bytes this artifact vouches for, and which `fix` must therefore leave alone.
    fn pinned(&self, _: &Artifact, _: &RuleContext) -> Vec<BString> {
        Vec::new()
    }

    /// For the guard: whether `history` gives a check for any file.
    fn keeps_history(&self) -> bool {
        false
    }

    /// For the guard: how a file that may only grow is compared.
    fn history(&self, _path: &BStr) -> Option<HistoryCheck> {
        None
    }

    /// For the guard: whether an artifact can hand trust to a key that the policy does not list.
    fn brings_in_keys(&self) -> bool {
        false
    }

    /// For the guard: whether a change of this option is known to tighten the rule.
    fn is_tighter(&self, option: &str, old: &Value, new: &Value) -> bool {
        SignaturePolicy::is_tighter(option, old, new) || Claims::is_tighter(option, old, new)
    }

    /// Whether a `bad-signature` is searched for its cause.
    fn is_diagnosed(&self) -> bool {
        false
    }

    /// For the diagnosis: where in the document the signed value is.
    fn signed_root(&self, _: &Artifact) -> Pointer {
        Pointer::default()
    }

    /// For the diagnosis: the mistakes that a signer can make in choosing what to sign.
    fn selection_mistakes(&self, _: &Artifact) -> Vec<Mistake> {
        Vec::new()
    }

    /// For the diagnosis: completes "the signature covers this field, which ...".
    fn why_left_out(&self) -> &'static str {
        "the format leaves out"
    }

    /// For the diagnosis: the options under which a signer may have been right.
    fn alternatives(&self) -> Vec<Alternative> {
        Vec::new()
    }

    /// The mistakes that the rule takes for the convention.
    fn quirks(&self) -> &[Mistake] {
        &[]
    }

    /// For the diagnosis: the options under which a signer with these mistakes would be right.
    fn accepting(&self, _: &[Mistake]) -> Option<Alternative> {
        None
    }

    /// For the diagnosis: whether the rule can choose a hash and a padding.
    fn takes_a_scheme(&self) -> bool {
        false
    }

    /// For `--as`: the format to use for this file, if its neighbours on disk call for another.
    fn for_loose_file(&self, _path: &BStr) -> Option<Arc<dyn Format>> {
        None
    }

    /// For `--as`: whether the name of this folder bears on the verdict, so that a path must not hide it.
    fn minds_folder(&self, _name: &BStr) -> bool {
        false
    }
}

impl Rule {
    /// Such an artifact is signed after the others, which it may list.
    pub fn lists_files(&self) -> bool {
        self.format.has_own_list() || !self.format.claims().lists.is_empty()
    }

    pub fn has_covers(&self) -> bool {
        !self.format.claims().covers.list.is_empty()
    }

    pub fn signature_file(&self, artifact: &BStr) -> Option<BString> {
        self.format.template().map(|template| template.signature_of(artifact))
    }

    /// Whether the name of a signature file ends in a part that its signer chooses.
    pub fn has_open_template(&self) -> bool {
        self.format.template().is_some_and(|template| template.is_open)
    }

    pub fn digest_file(&self, artifact: &BStr) -> Option<BString> {
        self.format.digest_suffix().map(|suffix| paths::with_suffix(artifact, suffix))
    }

    /// The files that are read as the artifact's signature or digest.
    pub fn companions(&self, tree: &Tree, artifact: &BStr) -> impl Iterator<Item = BString> + use<> {
        self.signature_files(tree, artifact).into_iter().chain(self.digest_file(artifact))
    }

    /// The one that the template names, present or not; or, if it is open, those that the tree has.
    pub fn signature_files(&self, tree: &Tree, artifact: &BStr) -> Vec<BString> {
        match self.format.template() {
            // One more than the limit is enough to refuse them.
            Some(template) if template.is_open => {
                tree.files_beginning(template.signature_of(artifact).as_ref(), limits::SIGNATURES + 1)
            }
            _ => Vec::from_iter(self.signature_file(artifact)),
        }
    }

    /// The file that the artifacts depend on, and the rule that it is judged by. It always needs its signature.
    pub fn dependency(&self) -> Option<(&BStr, Rule)> {
        let Dependency { path, format, .. } = self.format.dependency()?;
        let settings = Settings { mode: Mode::Enforced, layout: format.default_layout(), ..self.settings.clone() };
        Some((path, Rule { format, settings, ..self.clone() }))
    }

    pub fn with_format(&self, format: Arc<dyn Format>) -> Rule {
        Rule { format, ..self.clone() }
    }
}

impl Policy {
    /// Whether the rule judges this file even if it holds the rule's keys.
    pub fn judges_key_file(&self, rule: &Rule, path: &BStr) -> bool {
        self.version > 1 && rule.paths.list.iter().any(|pattern| pattern.as_literal() == Some(path))
    }

    /// The files that a rule reads by name and so does not judge, each with the place that names it.
    pub fn files_read_by(&self, rule: &Rule) -> Vec<(BString, Span)> {
        let mut files = vec![(self.path.clone(), rule.places.header)];
        if let Some((dependency, (path, its_rule))) = rule.format.dependency().zip(rule.dependency()) {
            let both = its_rule.signature_file(path).into_iter().chain([path.to_owned()]);
            files.extend(both.map(|path| (path, rule.places.of(dependency.option))));
        }
        for set in self.key_sets_of(rule) {
            files.extend(
                set.file()
                    .filter(|path| !self.judges_key_file(rule, path.as_ref()))
                    .map(|path| (path.clone(), set.source_span())),
            );
        }
        files
    }
}
