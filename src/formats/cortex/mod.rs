//! `cortex`: attestations over a binary preimage, in a ledger or alone.

mod attestation;
mod chain;
mod history;
mod ledger;
mod preimage;
mod row;

use std::borrow::Cow;

use bstr::{BStr, ByteSlice};
use serde::Serialize;

use crate::artifact::mistake::Mistake;
use crate::artifact::recognition::{Recognition, Sample};
use crate::artifact::{
    Artifact, Content, Format, FormatKind, History, Parsing, Profile, RuleContext, Signed, Signing, Verdict,
    configured, refuse_keep_expired,
};
use crate::finding::Fault;
use crate::policy::{Declaration, FormatSpec};
use crate::support::paths;
use crate::trust::TrustedKey;

pub static KIND: FormatKind = FormatKind {
    spec: FormatSpec {
        name: "cortex",
        about: "A Cortex ledger (.jsonl) or single attestation",
        options: &[&[Declaration::of::<String>(
            "ledger_id",
            "the id that rows are signed under, if it is not the file's name.",
        )]],
        configure: |options, settings| {
            refuse_keep_expired(options, settings)?;
            configured(Cortex { ledger_id: options.get("ledger_id")? }, settings)
        },
    },
    recognise,
    preimage: Some((b"\x10\x00\x01", "a Cortex attestation")),
};

#[derive(Serialize)]
struct Cortex {
    ledger_id: Option<String>,
}

impl Cortex {
    fn ledger_id<'a>(&'a self, path: &'a BStr) -> Cow<'a, str> {
        let name = paths::split(path).1;
        self.ledger_id.as_ref().map_or_else(|| name[..name.len() - ".jsonl".len()].to_str_lossy(), Into::into)
    }
}

fn recognise(sample: &Sample) -> Option<Recognition> {
    let has = |name: &str| sample.document.is_some_and(|root| root.present(name).is_some());
    let is_ledger = has("payload_hash") && has("event_hash") && sample.path.ends_with(".jsonl");
    (has("preimage") || is_ledger)
        .then(|| Recognition { is_unsigned: !has("attestation") && !has("signature"), ..Recognition::by_shape() })
}

/// Cortex names a key by its hex, unless the policy has a `kid` for it.
fn key_id(key: &TrustedKey) -> String {
    if key.has_kid { key.id.clone() } else { key.public.hex() }
}

impl Format for Cortex {
    fn profile(&self) -> Profile {
        Profile {
            parsing: Parsing::DocumentOrLines,
            history: Some(History {
                applies_to: |path| Content::by_extension(path) == Content::Lines,
                check: history::shrank,
            }),
            brings_in_keys: true,
            ..Profile::default()
        }
    }

    fn signed<'a>(&self, artifact: &'a Artifact<'a>, _: &[Mistake]) -> Result<Signed<'a>, Fault> {
        Ok(Signed::Bytes(attestation::Preimage::read(artifact.root()?)?.bytes.into()))
    }

    fn read(&self, artifact: &Artifact) -> Result<(), Fault> {
        match artifact.content {
            Content::Lines => ledger::read(artifact, &self.ledger_id(artifact.path())),
            _ => attestation::Preimage::read(artifact.root()?).map(drop),
        }
    }

    fn verify(&self, artifact: &Artifact, context: &RuleContext, verdict: &mut Verdict) -> Result<(), Fault> {
        match artifact.content {
            Content::Lines => ledger::verify(artifact, &self.ledger_id(artifact.path()), context, verdict),
            _ => attestation::verify(artifact, context, verdict),
        }
    }

    fn sign(&self, artifact: &Artifact, signing: &mut Signing) -> Result<(), Fault> {
        match artifact.content {
            Content::Lines => ledger::sign(artifact, &self.ledger_id(artifact.path()), signing),
            _ => attestation::sign(artifact, signing),
        }
    }
}
