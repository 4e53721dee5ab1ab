//! `cortex`: attestations over a binary preimage, in a ledger or alone.

mod attestation;
mod chain;
mod ledger;
pub mod preimage;
mod row;

use bstr::BStr;

use super::mistake::Mistake;
use super::{Artifact, Content, Context, Format, Signed, Signing, Verdict};
use crate::finding::Fault;
use crate::policy::Settings;
use crate::trust::Key;

pub struct Cortex;

/// Cortex names a key by its hex, unless the policy has a `kid` for it.
fn key_id(key: &Key) -> String {
    if key.has_kid { key.id.clone() } else { key.public.hex() }
}

impl Format for Cortex {
    fn options(&self) -> &'static [&'static str] {
        &["ledger_id"]
    }

    fn content(&self, _: &Settings, path: &BStr) -> Content {
        Content::by_extension(path)
    }

    fn brings_in_keys(&self) -> bool {
        true
    }

    fn signed<'a>(&self, artifact: &'a Artifact<'a>, _: &[Mistake]) -> Result<Signed<'a>, Fault> {
        Ok(Signed::Bytes(attestation::Preimage::read(artifact.root()?)?.bytes.into()))
    }

    fn judge(&self, artifact: &Artifact, context: &Context, verdict: &mut Verdict) -> Result<(), Fault> {
        match artifact.content {
            Content::Lines => ledger::judge(artifact, context, verdict),
            _ => attestation::judge(artifact, context, verdict),
        }
    }

    fn sign(&self, artifact: &Artifact, signing: &mut Signing) -> Result<(), Fault> {
        match artifact.content {
            Content::Lines => ledger::sign(artifact, signing),
            _ => attestation::sign(artifact, signing),
        }
    }
}
