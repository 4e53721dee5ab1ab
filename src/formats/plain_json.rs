//! `json`: no signature, only strict parsing and the layout.

use std::sync::Arc;

use serde::Serialize;

use super::CANON;
use crate::artifact::claims::{Claims, Protected};
use crate::artifact::mistake::Mistake;
use crate::artifact::{
    Artifact, ConfiguredFormat, Format, FormatKind, Profile, RuleContext, Signed, Signing, Verdict, configured,
};
use crate::finding::refusal::Result;
use crate::finding::{Code, Fault};
use crate::json::Canon;
use crate::policy::{FormatSpec, Mode, Options, Settings};

pub static KIND: FormatKind = FormatKind {
    spec: FormatSpec {
        name: "json",
        about: "No signature: strict parsing and the layout alone",
        options: &[&[CANON], Claims::OPTIONS],
        configure,
    },
    recognise: |_| None,
    preimage: None,
};

#[derive(Serialize)]
struct PlainJson {
    canon: Canon,
    #[serde(flatten)]
    claims: Claims,
}

fn configure(options: &Options, settings: &mut Settings) -> Result<Arc<ConfiguredFormat>> {
    if options.has("mode") && settings.mode != Mode::Unsigned {
        let help = "remove `mode`, or choose a signed format such as `detached` or `embedded`";
        return options.refuse("mode", "the format `json` has no signature, so this `mode` would check none", help);
    }
    settings.mode = Mode::Unsigned;
    let claims = Claims::read(options, settings, &Protected::DOCUMENT)?;
    configured(PlainJson { canon: options.get("canon")?.unwrap_or(Canon::Jcs), claims }, settings)
}

impl Format for PlainJson {
    fn profile(&self) -> Profile {
        Profile { takes_signatures: false, claims: self.claims.clone(), ..Profile::default() }
    }

    fn signed<'a>(&self, artifact: &'a Artifact<'a>, _: &[Mistake]) -> Result<Signed<'a>, Fault> {
        Signed::whole(artifact, self.canon)
    }

    fn verify(&self, _: &Artifact, _: &RuleContext, _: &mut Verdict) -> Result<(), Fault> {
        Ok(())
    }

    fn sign(&self, _: &Artifact, _: &mut Signing) -> Result<(), Fault> {
        Err(Fault::new(
            Code::InvalidArtifact,
            "the format `json` has no signature",
            "give the rule a signed format, such as `detached`",
        ))
    }
}
