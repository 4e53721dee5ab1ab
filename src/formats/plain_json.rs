//! `json`: no signature, only strict parsing and the layout.

use super::mistake::Mistake;
use super::{Artifact, Context, Format, Signed, Signing, Verdict};
use crate::finding::{Code, Fault};
use crate::policy::{Mode, Settings};

pub struct PlainJson;

impl Format for PlainJson {
    fn options(&self) -> &'static [&'static str] {
        &["canon"]
    }

    fn set_defaults(&self, settings: &mut Settings) {
        settings.mode = Mode::Unsigned;
    }

    fn signed<'a>(&self, artifact: &'a Artifact<'a>, _: &[Mistake]) -> Result<Signed<'a>, Fault> {
        Signed::whole(artifact)
    }

    fn judge(&self, _: &Artifact, _: &Context, _: &mut Verdict) -> Result<(), Fault> {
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
