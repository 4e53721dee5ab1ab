//! `signify`: a signature followed by its message, as `signify -S -e` writes it.

use std::sync::Arc;

use bstr::ByteSlice;
use serde::Serialize;

use super::detached::Detached;
use crate::artifact::claims::{Claims, Payload, Protected};
use crate::artifact::mistake::Mistake;
use crate::artifact::recognition::{self, Evidence, Recognition, Sample};
use crate::artifact::signatures::{self, LocatedSignature};
use crate::artifact::signing::minisign_key_id;
use crate::artifact::{
    Artifact, ConfiguredFormat, DiagnosisHints, Format, FormatKind, NoHints, Parsing, Profile, RuleContext,
    SignatureFilter, Signed, Signing, Verdict, configured, copies,
};
use crate::crypto::signature::{Container, Signature};
use crate::finding::refusal::Result;
use crate::finding::source::Span;
use crate::finding::{Code, Fault};
use crate::json::Canon;
use crate::json::layout::Layout;
use crate::policy::{FormatSpec, Options, Settings, Template};
use crate::support::command::Command;
use crate::support::message::message;

pub static KIND: FormatKind = FormatKind {
    spec: FormatSpec {
        name: "signify",
        about: "A signify signature followed by its message",
        options: &[&[copies::OPTION], Claims::OPTIONS],
        configure,
    },
    recognise,
    preimage: None,
};

const FIRST_WORDS: &[u8] = b"untrusted comment: ";

#[derive(Serialize)]
struct Signify {
    /// The message is signed as it stands, so it is held to the same purposes as a file with a detached signature.
    #[serde(skip)]
    purposes: Detached,
    copies: Vec<Template>,
    #[serde(flatten)]
    claims: Claims,
}

fn configure(options: &Options, settings: &mut Settings) -> Result<Arc<ConfiguredFormat>> {
    let claims = Claims::read(options, settings, &Protected::Bytes)?;
    configured(Signify { purposes: Detached::over(Canon::Raw), copies: copies::read(options)?, claims }, settings)
}

fn recognise(sample: &Sample) -> Option<Recognition> {
    let rest = sample.bytes.strip_prefix(FIRST_WORDS)?;
    let (head, message) = sample.bytes.split_at(FIRST_WORDS.len() + rest.find_iter("\n").nth(1)? + 1);
    let has_a_message = !message.trim_ascii().is_empty() && !message.starts_with(b"trusted comment: ");
    read_signature(head).ok().filter(|_| has_a_message)?;
    Some(Recognition {
        evidence: Evidence::Decisive,
        claims: recognition::expiry_in(message, sample),
        ..Recognition::by_shape()
    })
}

/// The two lines of the signature, and the message.
fn split<'a>(artifact: &Artifact<'a>) -> Result<(&'a [u8], &'a [u8]), Fault> {
    let bytes = artifact.source.bytes;
    let second_line_end = bytes.find_iter("\n").nth(1).filter(|_| bytes.starts_with(FIRST_WORDS));
    let message = "the file does not begin with the two lines of a signify signature";
    let end = second_line_end.ok_or_else(|| {
        Fault::new(
            Code::InvalidArtifact,
            message,
            message!("restore the file, or sign it with {}", Command::sign(artifact.path())),
        )
    })?;
    Ok(bytes.split_at(end + 1))
}

fn read_signature(head: &[u8]) -> Result<Signature, Fault> {
    let signature = Signature::from_file(head)?;
    if matches!(signature.container, Container::Signify { .. }) && !head.ends_with(b"\r\n") {
        return Ok(signature);
    }
    Err(Fault::new(
        Code::MalformedSignature,
        "signify does not read this signature",
        "restore the file, or sign it again",
    ))
}

impl Format for Signify {
    fn profile(&self) -> Profile {
        Profile {
            parsing: Parsing::Never,
            default_layout: Some(Layout::None),
            claims: self.claims.clone(),
            copies: self.copies.clone(),
            needs_tagged_sums: true,
            ..Profile::default()
        }
    }

    fn diagnosis(&self) -> Option<&dyn DiagnosisHints> {
        Some(&NoHints)
    }

    fn signature_filter(&self) -> Option<&dyn SignatureFilter> {
        Some(&self.purposes)
    }

    fn signed<'a>(&self, artifact: &'a Artifact<'a>, _: &[Mistake]) -> Result<Signed<'a>, Fault> {
        Ok(Signed::Bytes(split(artifact)?.1.into()))
    }

    fn payloads(&self, artifact: &Artifact) -> Result<Option<Vec<Payload>>, Fault> {
        if !artifact.source.bytes.starts_with(FIRST_WORDS) {
            return Ok(None);
        }
        let (head, message) = split(artifact)?;
        Ok(Some(vec![Payload { bytes: message.to_vec(), span: Span::point(0), line_starts: vec![(0, head.len())] }]))
    }

    fn read(&self, artifact: &Artifact) -> Result<(), Fault> {
        split(artifact).map(drop)
    }

    fn verify(&self, artifact: &Artifact, context: &RuleContext, verdict: &mut Verdict) -> Result<(), Fault> {
        let (head, message) = split(artifact)?;
        if !artifact.rule.checks_signatures() {
            return Ok(());
        }
        signatures::judge(
            artifact,
            context,
            verdict,
            message,
            vec![LocatedSignature { span: None, signature: read_signature(head) }],
        )
    }

    fn sign(&self, artifact: &Artifact, signing: &mut Signing) -> Result<(), Fault> {
        let (key, bytes) = (signing.ed25519_key()?, artifact.source.bytes);
        let (head, content) = if bytes.starts_with(FIRST_WORDS) { split(artifact)? } else { (&[][..], bytes) };
        let old = read_signature(head).ok().map(|old| old.container);
        let container = Container::Signify { key_id: minisign_key_id(key, old.as_ref())? };
        let signature = Signature { container, ..signing.sign_bare(content)? };
        self.purposes.require_meant_by(key, &signature, content)?;
        self.purposes.require_fitting(&signature, content)?;
        // The comment often tells `signify` which public key to use.
        let written = signature.to_file();
        let [comment, line] = [(if head.is_empty() { &written } else { head }, 0), (&written[..], 1)]
            .map(|(text, index)| text.lines_with_terminator().nth(index).unwrap_or_default());
        signing.write(artifact.path(), [comment, line, content].concat());
        Ok(())
    }
}
