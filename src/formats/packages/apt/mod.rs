//! `apt`: a Debian repository, from its signed `Release` down to the packages.

pub mod control;
mod indexes;
mod signatures;

use bstr::{BStr, ByteSlice};
use jiff::tz::Offset;
use jiff::{SignedDuration, Timestamp};
use serde::Serialize;

use crate::artifact::Rebuilder;
use crate::artifact::chain::Chain;
use crate::artifact::claims::{Locator, Payload, Placement};
use crate::artifact::mistake::Mistake;
use crate::artifact::recognition::{Recognition, Sample};
use crate::artifact::{
    Artifact, Format, FormatKind, Profile, RuleContext, SignatureFilter, Signed, Signing, Verdict, configured,
};
use crate::crypto::openpgp::cleartext::{self, Cleartext};
use crate::finding::source::Span;
use crate::finding::{Code, Fault};
use crate::formats::clearsigned;
use crate::formats::packages::{COMMON, ChainOptions, OnlyOpenPgp, SEQUENCE, invalid};
use crate::policy::FormatSpec;
use crate::support::command::Command;
use crate::support::message::{Message, message};
use crate::support::{paths, time};
use control::Stanza;

const INLINE: &str = "InRelease";
const PLAIN: &str = "Release";
const DETACHED: &str = "Release.gpg";
const TOP: [&str; 3] = [INLINE, PLAIN, DETACHED];
/// apt allows for a clock that is this far behind.
const CLOCK_SKEW: SignedDuration = SignedDuration::from_secs(10);

pub static KIND: FormatKind = FormatKind {
    spec: FormatSpec {
        name: "apt",
        about: "An apt repository, from InRelease or Release down to the packages",
        options: &[COMMON, &[Placement::UNDER, SEQUENCE]],
        configure: |options, settings| configured(Apt(ChainOptions::read(options)?), settings),
    },
    recognise,
    preimage: None,
};

#[derive(Serialize)]
struct Apt(ChainOptions);

fn recognise(sample: &Sample) -> Option<Recognition> {
    let lists_an_index = || ["Packages", "Sources"].iter().any(|index| sample.bytes.contains_str(index));
    let signatures = match sample.name() {
        INLINE | PLAIN if !lists_an_index() => return None,
        INLINE => clearsigned::signatures_of(&cleartext::parse(sample.bytes).ok()?).unwrap_or_default(),
        PLAIN if sample.neighbour(INLINE).is_some() => return Some(Recognition::of_part()),
        PLAIN => return sample.neighbour(DETACHED).map(|signature| Recognition::of_repository(vec![signature])),
        _ => return None,
    };
    let signatures = signatures.into_iter().filter_map(|found| found.signature.ok()).collect();
    Some(Recognition { signatures, ..Recognition::of_repository(Vec::from_iter(sample.neighbour(DETACHED))) })
}

fn is_inline(path: &BStr) -> bool {
    paths::split(path).1 == INLINE
}

fn sign_again(artifact: &BStr) -> Message {
    message!("undo the change, or sign again with {}", Command::sign(artifact))
}

/// The signed text. apt reads its first stanza.
struct Release {
    stanza: Stanza,
    text: Payload,
}

impl Release {
    fn text_of(artifact: &Artifact) -> Result<Payload, Fault> {
        let (bytes, span) = (artifact.source.bytes, Span::point(0));
        if is_inline(artifact.path()) {
            let Cleartext { signed, line_starts, .. } = cleartext::parse(bytes)?;
            return Ok(Payload { bytes: signed, span, line_starts });
        }
        if paths::split(artifact.path()).1 != PLAIN {
            let message = "there is no `InRelease` or `Release` to go with this file";
            return Err(Fault::new(
                Code::InvalidArtifact,
                message,
                "restore them, or have the rule's `paths` name only those",
            ));
        }
        Ok(Payload { bytes: bytes.to_vec(), span, line_starts: vec![(0, 0)] })
    }

    fn read(artifact: &Artifact) -> Result<Release, Fault> {
        let mut release = Release { stanza: Stanza::default(), text: Release::text_of(artifact)? };
        let read = release.stanza.read_next(&mut release.text.bytes.as_slice());
        read.map_err(|fault| release.place_fault(fault))?;
        Ok(release)
    }

    /// From the signed text to the file.
    fn place(&self, span: Span) -> Span {
        self.text.place(span)
    }

    fn place_fault(&self, fault: Fault) -> Fault {
        Fault { span: fault.span.map(|span| self.place(span)), ..fault }
    }

    /// Notes its `Valid-Until` in `verdict`.
    fn require_current(&self, now: Timestamp, verdict: &mut Verdict) -> Result<(), Fault> {
        let in_utc = |text: &str| {
            time::parse_as_in_mail(text).filter(|(_, offset)| *offset == Offset::UTC).map(|(time, _)| time)
        };
        // apt only warns of a `Date` that it cannot read.
        if let Some((text, span)) = self.stanza.get("Date")?
            && let Some(date) = in_utc(text).filter(|date| now.duration_until(*date) > CLOCK_SKEW)
        {
            let message = message!("apt refuses this until its `Date`, {}", time::to_seconds(date));
            return Err(
                Fault::new(Code::ExpiredArtifact, message, "correct the clock, and write and sign it again").at(span)
            );
        }
        let Some((text, span)) = self.stanza.get("Valid-Until")?.filter(|(text, _)| !text.is_empty()) else {
            return Ok(());
        };
        let end = in_utc(text)
            .ok_or_else(|| invalid("apt reads `Valid-Until` only as in `Thu, 01 Jan 2032 00:00:00 UTC`", span))?;
        verdict.expires = Some(end);
        if now > end {
            let message = message!("the artifact expired at {}", time::to_seconds(end));
            return Err(
                Fault::new(Code::ExpiredArtifact, message, "give it a later `Valid-Until`, and sign it again").at(span)
            );
        }
        Ok(())
    }
}

impl Format for Apt {
    fn profile(&self) -> Profile {
        let rebuilt_by = "write the indexes and `Release` again with `apt-ftparchive` or `reprepro`, and sign";
        Profile {
            siblings: &TOP,
            ..self.0.profile(Rebuilder::OwnTools(rebuilt_by), Some(Locator::Field("Date".to_owned())))
        }
    }

    fn signature_filter(&self) -> Option<&dyn SignatureFilter> {
        Some(&OnlyOpenPgp)
    }

    fn signed<'a>(&self, artifact: &'a Artifact<'a>, _: &[Mistake]) -> Result<Signed<'a>, Fault> {
        Ok(Signed::Bytes(Release::text_of(artifact)?.bytes.into()))
    }

    /// The same for `InRelease` and `Release`, either of which may be dropped.
    fn all_signed_bytes(&self, artifact: &Artifact) -> Result<Vec<Vec<u8>>, Fault> {
        let text = Release::text_of(artifact)?.bytes;
        Ok(vec![bstr::join("\n", text.trim_ascii_end().lines().map(<[u8]>::trim_ascii_end))])
    }

    fn payloads(&self, artifact: &Artifact) -> Result<Option<Vec<Payload>>, Fault> {
        Ok(Some(vec![Release::text_of(artifact)?]))
    }

    fn read(&self, artifact: &Artifact) -> Result<(), Fault> {
        Release::read(artifact).map(drop)
    }

    fn verify(&self, artifact: &Artifact, context: &RuleContext, verdict: &mut Verdict) -> Result<(), Fault> {
        let release = Release::read(artifact);
        if release.is_ok() && artifact.rule.checks_signatures() {
            signatures::verify(artifact, context, verdict);
        }
        let current = release.and_then(|release| {
            release.require_current(context.now, verdict).map_err(|fault| release.place_fault(fault))
        });
        verdict.findings.extend(current.err().map(|fault| fault.within(&artifact.as_text())));
        Ok(())
    }

    fn follow(&self, artifact: &Artifact, chain: &mut Chain) -> Result<(), Fault> {
        indexes::follow(chain, &artifact.as_text(), &Release::read(artifact)?, &self.0.placement)
    }

    fn sign(&self, artifact: &Artifact, signing: &mut Signing) -> Result<(), Fault> {
        signatures::sign(artifact, signing)
    }
}
