//! What a format tells the search for a bad signature's cause.

use std::sync::Arc;

use super::mistake::Mistake;
use super::{Artifact, ConfiguredFormat, Format};
use crate::json::pointer::Pointer;
use crate::policy::DraftTable;
use crate::support::message::Message;

pub trait DiagnosisHints {
    /// Where in the document the signed value is.
    fn signed_root(&self, _: &Artifact) -> Pointer {
        Pointer::default()
    }

    /// The mistakes that a signer can make in choosing what to sign.
    fn selection_mistakes(&self, _: &Artifact) -> Vec<Mistake> {
        Vec::new()
    }

    /// Completes "the signature covers this field, which ...".
    fn why_left_out(&self) -> &'static str {
        "the format leaves out"
    }

    /// The options under which a signer may have been right.
    fn alternatives(&self) -> Vec<Alternative> {
        Vec::new()
    }

    /// The options under which a signer with these mistakes would be right.
    fn accepting(&self, _: &[Mistake]) -> Option<Alternative> {
        None
    }

    /// Whether the rule can choose a hash and a padding.
    fn takes_a_scheme(&self) -> bool {
        false
    }
}

/// For a format whose signers make only the general mistakes.
pub struct NoHints;

impl DiagnosisHints for NoHints {}

/// The same format with other options.
pub struct Alternative {
    pub setting: DraftTable,
    /// In place of the setting, where that says more.
    pub words: Option<Message>,
    pub format: Arc<ConfiguredFormat>,
}

impl Alternative {
    pub fn new(setting: DraftTable, format: impl Format + 'static) -> Alternative {
        Alternative { setting, words: None, format: ConfiguredFormat::new(format) }
    }
}
