//! The formats. Each says which bytes are signed, where the signature sits, and how to put one there.

mod artifact;
mod batches;
pub mod cortex;
mod detached;
pub mod digest_file;
mod dsse;
mod embedded;
mod jobspec;
pub mod mistake;
mod owner;
pub mod per;
mod plain_json;
mod provenance;
mod purpose;
mod seals;
mod signing;
mod verdict;
mod veribiota;

use std::any::Any;

use bstr::{BStr, BString};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use artifact::{Artifact, Content, Signed};
pub use signing::{Edit, Signing};
pub use verdict::{Status, Verdict};

use crate::finding::Fault;
use crate::json::pointer::Pointer;
use crate::layout::Layout;
use crate::policy::{Rule, Settings};
use crate::tree::Tree;
use crate::trust::Keyring;
use mistake::Mistake;

macro_rules! formats {
    ($($(#[$doc:meta])* $variant:ident $name:literal $implementation:expr,)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Deserialize, Serialize, JsonSchema, clap::ValueEnum)]
        pub enum FormatName { $($(#[$doc])* #[serde(rename = $name)] #[value(name = $name)] $variant,)* }

        impl FormatName {
            pub const ALL: &[FormatName] = &[$(FormatName::$variant,)*];

            pub fn name(self) -> &'static str {
                match self { $(FormatName::$variant => $name,)* }
            }

            pub fn implementation(self) -> &'static dyn Format {
                match self { $(FormatName::$variant => &$implementation,)* }
            }
        }
    };
}

formats! {
    /// A Provenance manifest, and the files that it lists
    Provenance "provenance" provenance::Provenance,
    /// A VeriBiota checks bundle, certificate or model
    Veribiota "veribiota" veribiota::Veribiota,
    /// A JobSpec v1, bare or in its request
    Jobspec "jobspec" jobspec::Jobspec,
    /// An execution receipt after PER/SIGNATURE/1
    Per "per" per::Per,
    /// A Cortex ledger (.jsonl) or single attestation
    Cortex "cortex" cortex::Cortex,
    /// Any file, with a plain, minisign or SSH signature beside it
    Detached "detached" detached::Detached,
    /// A JSON document that carries its signatures
    Embedded "embedded" embedded::Embedded,
    /// A DSSE envelope, or one a line (.jsonl)
    Dsse "dsse" dsse::Dsse,
    /// No signature: strict parsing and the layout alone
    Json "json" plain_json::PlainJson,
}

/// What every artifact of one rule is judged with.
pub struct Context<'a> {
    pub tree: &'a Tree,
    pub rule: &'a Rule,
    pub keyring: Keyring,
    pub form_only: bool,
    /// Whatever `Format::prepare` worked out.
    pub prepared: Option<Box<dyn Any + Send + Sync>>,
}

pub trait Format: Sync {
    /// The rule options that this format takes.
    fn options(&self) -> &'static [&'static str] {
        &[]
    }

    fn set_defaults(&self, _: &mut Settings) {}

    /// `None` if it depends on the file; see `layout`.
    fn default_layout(&self, _: &Settings) -> Option<Layout> {
        Some(Layout::Pretty)
    }

    fn layout(&self, artifact: &Artifact) -> Layout {
        artifact.settings().layout.unwrap_or(Layout::Pretty)
    }

    fn content(&self, _: &Settings, _path: &BStr) -> Content {
        Content::Document
    }

    /// The file beside an artifact that holds its digest.
    fn digest_suffix(&self) -> Option<&'static str> {
        None
    }

    /// What the signature must cover; with `mistakes`, what a signer who made them would select instead.
    fn signed<'a>(&self, artifact: &'a Artifact<'a>, mistakes: &[Mistake]) -> Result<Signed<'a>, Fault>;

    /// Where in the document the signed value is.
    fn signed_root(&self, _: &Artifact) -> Pointer {
        Pointer::default()
    }

    /// Whether a `bad-signature` is searched for its cause.
    fn is_diagnosed(&self) -> bool {
        false
    }

    /// The mistakes that a signer can make in choosing what to sign.
    fn selection_mistakes(&self, _: &Artifact) -> Vec<Mistake> {
        Vec::new()
    }

    /// Runs once a rule, before its artifacts. Returns the verdict on any file that they all depend on.
    fn prepare(&self, _: &mut Context) -> Option<Verdict> {
        None
    }

    /// Judges all but the stored form. An error ends the judging and becomes a finding.
    fn judge(&self, artifact: &Artifact, context: &Context, verdict: &mut Verdict) -> Result<(), Fault>;

    /// Whether `conclude` needs every artifact of the rule.
    fn relates_artifacts(&self) -> bool {
        false
    }

    /// Runs once a rule, after its artifacts.
    fn conclude(&self, _: &mut [Verdict]) {}

    /// Whether an artifact can hand trust to a key that the policy does not list.
    fn brings_in_keys(&self) -> bool {
        false
    }

    /// Whether `listed_files` can name any.
    fn lists_files(&self) -> bool {
        false
    }

    /// The files whose digests the artifact lists.
    fn listed_files(&self, _: &Artifact) -> Vec<BString> {
        Vec::new()
    }

    /// The files whose present bytes this artifact vouches for, and which `fix` must therefore leave alone.
    fn pinned(&self, _: &Artifact, _: &Context) -> Vec<BString> {
        Vec::new()
    }

    fn sign(&self, artifact: &Artifact, signing: &mut Signing) -> Result<(), Fault>;
}

impl Rule {
    pub fn signature_file(&self, artifact: &BStr) -> Option<BString> {
        self.settings.signature.template().map(|template| template.signature_of(artifact))
    }

    pub fn digest_file(&self, artifact: &BStr) -> Option<BString> {
        self.format().digest_suffix().map(|suffix| crate::paths::with_suffix(artifact, suffix))
    }

    /// The files that are read as the artifact's signature or digest.
    pub fn companions(&self, artifact: &BStr) -> impl Iterator<Item = BString> + use<> {
        self.signature_file(artifact).into_iter().chain(self.digest_file(artifact))
    }
}
