//! `canon = "raw"`: the signature covers the text of one string, or the bytes that the string encodes.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Embedded;
use crate::artifact::claims::Payload;
use crate::artifact::{Alternative, Artifact};
use crate::finding::Fault;
use crate::finding::refusal::Result;
use crate::json::Canon;
use crate::json::shape::invalid;
use crate::policy::{Declaration, DraftTable, Options};
use crate::support::encoding;
use crate::support::message::message;

pub const DECODE: Declaration =
    Declaration::of::<Decoding>("decode", "how a `raw` payload is decoded before it is verified.");

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Decoding {
    Base64,
}

pub fn as_base64() -> DraftTable {
    DraftTable::of_texts(&[("decode", "base64")])
}

impl Embedded {
    pub(super) fn signs_a_string(&self) -> bool {
        self.canon == Canon::Raw
    }

    pub(super) fn require_sound_text_payload(&self, options: &Options) -> Result<()> {
        if !self.signs_a_string() && self.decode.is_some() {
            return options.refuse("decode", "only a string that is signed `raw` is decoded", "set `canon = \"raw\"`");
        }
        if self.signs_a_string() && self.signature_in_payload().is_some() {
            let help =
                "point `payload` at the string that is signed, choose a canonical form, or use the format `detached`";
            return options.refuse("canon", "a file that holds its signature cannot be signed `raw`", help);
        }
        if self.signs_a_string() && !self.omit.is_empty() {
            return options.refuse("omit", "nothing can be left out of a string that is signed `raw`", "remove it");
        }
        Ok(())
    }

    pub(super) fn text_payload(&self, artifact: &Artifact) -> Result<Payload, Fault> {
        let node = self.payload_in(artifact)?;
        let is_not = |what: &'static str| {
            invalid(message!("`{}`, the rule's `payload`, is not {}", self.payload, what)).at(node.span)
        };
        let text = node.as_str().ok_or_else(|| is_not("a string"))?;
        let bytes = match self.decode {
            Some(Decoding::Base64) => encoding::decode_base64(text).ok_or_else(|| is_not("base64"))?,
            None => text.into(),
        };
        Ok(Payload { bytes, span: node.span, line_starts: Vec::new() })
    }

    /// A signer who signed the encoded text is found by the quirk `base64-text`.
    pub(super) fn other_decoding(&self) -> Vec<Alternative> {
        let decoded = || Alternative::new(as_base64(), Embedded { decode: Some(Decoding::Base64), ..self.clone() });
        Vec::from_iter(self.decode.is_none().then(decoded))
    }
}
