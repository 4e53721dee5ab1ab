//! What a format is to the rest of the program.

use std::ops::Deref;
use std::sync::Arc;

use bstr::{BStr, BString};
use serde::Serialize;
use serde_json::Value;

use super::chain::Chain;
use super::claims::Payload;
use super::hints::{DiagnosisHints, NoHints};
use super::mistake::Mistake;
use super::recognition::{Recognition, Sample};
use super::{Artifact, Profile, RuleContext, Signed, Signing, Verdict};
use crate::crypto::signature::{Container, Signature};
use crate::finding::Fault;
use crate::finding::refusal::Result;
use crate::json::layout::Layout;
use crate::policy::{FormatSpec, Options, Settings};
use crate::trust::TrustedKey;

/// A format before any rule has configured it: its entry in the registry.
pub struct FormatKind {
    pub spec: FormatSpec<Arc<ConfiguredFormat>>,
    /// For `init`: how a file might be signed in this format.
    pub recognise: fn(&Sample) -> Option<Recognition>,
    /// How the bytes that it signs begin, if that sets them apart, and the words for one of its artifacts.
    pub preimage: Option<(&'static [u8], &'static str)>,
}

/// A format with one rule's options: what it does, and the facts about it.
pub struct ConfiguredFormat {
    pub profile: Profile,
    format: Box<dyn Format>,
}

impl ConfiguredFormat {
    pub fn new(format: impl Format + 'static) -> Arc<ConfiguredFormat> {
        Arc::new(ConfiguredFormat { profile: format.profile(), format: Box::new(format) })
    }

    pub fn hints(&self) -> &dyn DiagnosisHints {
        self.diagnosis().unwrap_or(&NoHints)
    }
}

impl Deref for ConfiguredFormat {
    type Target = dyn Format;

    fn deref(&self) -> &Self::Target {
        &*self.format
    }
}

/// Ends a format's `configure`.
pub fn configured(format: impl Format + 'static, settings: &mut Settings) -> Result<Arc<ConfiguredFormat>> {
    let format = ConfiguredFormat::new(format);
    settings.layout = settings.layout.or(format.profile.default_layout);
    Ok(format)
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

/// A format's options by name. They come from its fields, so that the guard sees one that is added later.
pub trait OptionValues {
    fn option_values(&self) -> Option<Value>;
}

impl<T: Serialize> OptionValues for T {
    fn option_values(&self) -> Option<Value> {
        serde_json::to_value(self).ok()
    }
}

pub trait Format: OptionValues + Send + Sync {
    /// Called once, when the format is configured.
    fn profile(&self) -> Profile;

    /// What the signature must cover; with `mistakes`, what a signer who made them would select instead.
    fn signed<'a>(&self, artifact: &'a Artifact<'a>, mistakes: &[Mistake]) -> Result<Signed<'a>, Fault>;

    /// Checks that the file has the format's shape. It is given no key and no other file.
    fn read(&self, _: &Artifact) -> Result<(), Fault> {
        Ok(())
    }

    /// Checks all that `read` does, and the digests and signatures. An error ends that, and becomes a finding.
    fn verify(&self, artifact: &Artifact, context: &RuleContext, verdict: &mut Verdict) -> Result<(), Fault>;

    fn sign(&self, artifact: &Artifact, signing: &mut Signing) -> Result<(), Fault>;

    /// The layout in which this file must be stored.
    fn layout(&self, artifact: &Artifact) -> Layout {
        artifact.settings().layout.unwrap_or(Layout::Pretty)
    }

    /// Runs once for a rule, before any `verify`, and may return the format with what it has worked out. It is given
    /// all the rule's artifacts, in scope or not, and the verdict on the file that they depend on.
    fn prepare(&self, _: &RuleContext, _artifacts: &[BString], _: Option<&Verdict>) -> Option<Arc<ConfiguredFormat>> {
        None
    }

    /// Walks the artifact's chain. It is called only if the profile has `rebuilt_by`.
    fn follow(&self, _: &Artifact, _: &mut Chain) -> Result<(), Fault> {
        Ok(())
    }

    /// What claims are read from, if not from the file itself.
    fn payloads(&self, _: &Artifact) -> Result<Option<Vec<Payload>>, Fault> {
        Ok(None)
    }

    /// All that the file's signatures cover, where it has several signed parts.
    fn all_signed_bytes(&self, artifact: &Artifact) -> Result<Vec<Vec<u8>>, Fault> {
        Ok(vec![artifact.signed_bytes()?.into_owned()])
    }

    /// For `--as`: the format to use for this file, if its neighbours on disk call for another.
    fn for_loose_file(&self, _path: &BStr) -> Option<Arc<ConfiguredFormat>> {
        None
    }

    /// `None` if a `bad-signature` is not searched for its cause.
    fn diagnosis(&self) -> Option<&dyn DiagnosisHints> {
        None
    }

    fn signature_filter(&self) -> Option<&dyn SignatureFilter> {
        None
    }
}

/// A format's own reasons to refuse a signature.
pub trait SignatureFilter {
    /// Refuses a kind of signature file.
    fn require_container(&self, container: &Container) -> Result<(), Fault>;

    /// Refuses a signature, whoever made it.
    fn require_fitting(&self, signature: &Signature, content: &[u8]) -> Result<(), Fault>;

    /// Refuses a signature that `key` verifies.
    fn require_meant_by(&self, key: &TrustedKey, signature: &Signature, content: &[u8]) -> Result<(), Fault>;
}
