//! `clearsigned`: a file that is one OpenPGP signed message.

use std::sync::Arc;

use bstr::ByteSlice;
use serde::Serialize;

use crate::artifact::claims::{Claims, Payload, Protected};
use crate::artifact::mistake::Mistake;
use crate::artifact::recognition::expiry_in;
use crate::artifact::recognition::{Evidence, Recognition, Sample};
use crate::artifact::signatures::{self, LocatedSignature};
use crate::artifact::{
    Artifact, ConfiguredFormat, DiagnosisHints, Format, FormatKind, NoHints, Parsing, Profile, RuleContext,
    SignaturePolicy, Signed, Signing, Verdict, configured, copies,
};
use crate::crypto::openpgp::cleartext::{self, Cleartext};
use crate::crypto::openpgp::{self};
use crate::crypto::signature::{Container, Signature};
use crate::finding::refusal::Result;
use crate::finding::source::Span;
use crate::finding::{Code, Fault};
use crate::json::layout::Layout;
use crate::policy::{FormatSpec, Options, Settings, Template};
use crate::support::command::Command;
use crate::support::message::message;

pub static KIND: FormatKind = FormatKind {
    spec: FormatSpec {
        name: "clearsigned",
        about: "One OpenPGP signed message, such as InRelease",
        options: &[&[SignaturePolicy::THRESHOLD, copies::OPTION], Claims::OPTIONS],
        configure,
    },
    recognise,
    preimage: None,
};

#[derive(Serialize)]
struct Clearsigned {
    copies: Vec<Template>,
    #[serde(flatten)]
    signature_policy: SignaturePolicy,
    #[serde(flatten)]
    claims: Claims,
}

fn configure(options: &Options, settings: &mut Settings) -> Result<Arc<ConfiguredFormat>> {
    let claims = Claims::read(options, settings, &Protected::Bytes)?;
    configured(
        Clearsigned { copies: copies::read(options)?, claims, signature_policy: SignaturePolicy::read(options)? },
        settings,
    )
}

fn recognise(sample: &Sample) -> Option<Recognition> {
    let is_signed = sample.bytes.trim_ascii_start().starts_with(cleartext::FIRST_LINE.as_bytes());
    let text = is_signed.then(|| cleartext::parse(sample.bytes).map(|message| message.signed).unwrap_or_default())?;
    Some(Recognition { evidence: Evidence::Decisive, claims: expiry_in(&text, sample), ..Recognition::by_shape() })
}

/// Whether the file is bare text, with no part of a message around it.
fn is_yet_to_be_signed(artifact: &Artifact) -> bool {
    !artifact.source.bytes.contains_str("-----BEGIN PGP SIG")
}

/// gpg hashes the text as the header says, and fails a signature that used another hash.
fn as_announced(signature: Signature, hashes: &[&str]) -> Result<Signature, Fault> {
    let Container::OpenPgp(packet) = &signature.container else { return Ok(signature) };
    packet.require_regular()?;
    if packet.is_announced_by(hashes) {
        return Ok(signature);
    }
    let message = message!("the signature uses {}, which no `Hash` header names", packet.hash_name());
    Err(Fault::new(Code::MalformedSignature, message, "restore the file, or sign it again"))
}

pub fn signatures_of(message: &Cleartext) -> Result<Vec<LocatedSignature>, Fault> {
    let span = Some(message.signature_span);
    let mut located = Vec::new();
    for signature in openpgp::read_armoured(message.signature, None).map_err(|fault| Fault { span, ..fault })? {
        located.push(LocatedSignature {
            span,
            signature: signature.and_then(|signature| as_announced(signature, &message.hashes)),
        });
    }
    Ok(located)
}

impl Format for Clearsigned {
    fn profile(&self) -> Profile {
        Profile {
            parsing: Parsing::Never,
            signs_text: true,
            copies: self.copies.clone(),
            default_layout: Some(Layout::None),
            signature_policy: self.signature_policy.clone(),
            claims: self.claims.clone(),
            ..Profile::default()
        }
    }

    fn diagnosis(&self) -> Option<&dyn DiagnosisHints> {
        Some(&NoHints)
    }

    fn signed<'a>(&self, artifact: &'a Artifact<'a>, _: &[Mistake]) -> Result<Signed<'a>, Fault> {
        Ok(Signed::Bytes(cleartext::parse(artifact.source.bytes)?.signed.into()))
    }

    fn payloads(&self, artifact: &Artifact) -> Result<Option<Vec<Payload>>, Fault> {
        if is_yet_to_be_signed(artifact) {
            return Ok(None);
        }
        let Cleartext { signed, line_starts, .. } = cleartext::parse(artifact.source.bytes)?;
        Ok(Some(vec![Payload { bytes: signed, span: Span::point(0), line_starts }]))
    }

    fn read(&self, artifact: &Artifact) -> Result<(), Fault> {
        cleartext::parse(artifact.source.bytes).map(drop)
    }

    fn verify(&self, artifact: &Artifact, context: &RuleContext, verdict: &mut Verdict) -> Result<(), Fault> {
        let outcome = cleartext::parse(artifact.source.bytes).and_then(|message| {
            if !artifact.rule.checks_signatures() {
                return Ok(());
            }
            signatures::judge(artifact, context, verdict, &message.signed, signatures_of(&message)?)
        });
        // With no layout the file is not read as text, and a finding needs its lines.
        let mut finding = outcome.err().map(|fault| fault.within(&artifact.as_text()));
        if let Some(finding) = finding.as_mut().filter(|_| is_yet_to_be_signed(artifact)) {
            finding.help = message!("sign it with {}", Command::sign(artifact.path()));
        }
        verdict.findings.extend(finding);
        Ok(())
    }

    fn sign(&self, artifact: &Artifact, signing: &mut Signing) -> Result<(), Fault> {
        let bytes = artifact.source.bytes;
        let text = if is_yet_to_be_signed(artifact) { bytes.to_vec() } else { cleartext::parse(bytes)?.text() };
        signing.write_clearsigned(artifact.path(), &text, bytes)
    }
}
