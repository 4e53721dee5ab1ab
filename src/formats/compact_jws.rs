//! `jws`: a file that is one compact JWS.

use std::sync::Arc;

use serde::Serialize;

use crate::artifact::claims::{Claims, Payload, Protected};
use crate::artifact::mistake::Mistake;
use crate::artifact::recognition::{Recognition, Sample};
use crate::artifact::signatures::{self, LocatedSignature};
use crate::artifact::{
    Artifact, ConfiguredFormat, DiagnosisHints, Format, FormatKind, NoHints, Parsing, Profile, RuleContext, Signed,
    Signing, Verdict, configured,
};
use crate::crypto::jws;
use crate::crypto::signature::Container;
use crate::finding::refusal::Result;
use crate::finding::source::Span;
use crate::finding::{Code, Fault};
use crate::json::layout::Layout;
use crate::json::shape::invalid;
use crate::policy::{FormatSpec, Options, Settings};
use crate::support::message::message;

pub static KIND: FormatKind = FormatKind {
    spec: FormatSpec { name: "jws", about: "A file that is one compact JWS", options: &[Claims::OPTIONS], configure },
    recognise,
    preimage: None,
};

#[derive(Serialize)]
struct CompactJws {
    #[serde(flatten)]
    claims: Claims,
}

fn configure(options: &Options, settings: &mut Settings) -> Result<Arc<ConfiguredFormat>> {
    configured(CompactJws { claims: Claims::read(options, settings, &Protected::Bytes)? }, settings)
}

fn recognise(sample: &Sample) -> Option<Recognition> {
    let text = std::str::from_utf8(sample.bytes).ok().filter(|text| text.starts_with("ey"))?;
    let [header, payload, signature] = jws::segments(text.trim())?;
    let is_signed = !payload.is_empty() && jws::read_signature(header, signature, jws::Payload::Attached).is_ok();
    is_signed.then(|| Recognition { needs_proof: !sample.path.ends_with(".jws"), ..Recognition::by_shape() })
}

struct Token {
    header: String,
    payload: Vec<u8>,
    signature: String,
}

impl Token {
    fn of(artifact: &Artifact) -> Result<Token, Fault> {
        let source = artifact.as_text();
        let read = |[header, payload, signature]: [&str; 3]| {
            jws::SPELLING.decode(header)?;
            Some(Token {
                header: header.to_owned(),
                payload: jws::SPELLING.decode(payload)?,
                signature: signature.to_owned(),
            })
        };
        let token = jws::segments(source.text.trim()).filter(|_| source.complete).and_then(read);
        token.ok_or_else(|| invalid("the file is not one compact JWS: three segments of unpadded base64url"))
    }

    fn signing_input(&self) -> String {
        format!("{}.{}", self.header, jws::SPELLING.encode(&self.payload))
    }
}

impl Format for CompactJws {
    fn profile(&self) -> Profile {
        Profile {
            parsing: Parsing::Never,
            default_layout: Some(Layout::Text),
            claims: self.claims.clone(),
            ..Profile::default()
        }
    }

    fn diagnosis(&self) -> Option<&dyn DiagnosisHints> {
        Some(&NoHints)
    }

    fn signed<'a>(&self, artifact: &'a Artifact<'a>, _: &[Mistake]) -> Result<Signed<'a>, Fault> {
        Ok(Signed::Bytes(Token::of(artifact)?.signing_input().into_bytes().into()))
    }

    fn payloads(&self, artifact: &Artifact) -> Result<Option<Vec<Payload>>, Fault> {
        let token = Token::of(artifact)?;
        Ok(Some(vec![Payload {
            span: Span::point(token.header.len() + 1),
            bytes: token.payload,
            line_starts: Vec::new(),
        }]))
    }

    fn read(&self, artifact: &Artifact) -> Result<(), Fault> {
        Token::of(artifact).map(drop)
    }

    fn verify(&self, artifact: &Artifact, context: &RuleContext, verdict: &mut Verdict) -> Result<(), Fault> {
        let token = Token::of(artifact)?;
        if !artifact.rule.checks_signatures() {
            return Ok(());
        }
        let found = LocatedSignature {
            span: None,
            signature: jws::read_signature(&token.header, &token.signature, jws::Payload::Attached),
        };
        signatures::judge(artifact, context, verdict, token.signing_input().as_bytes(), vec![found])
    }

    fn sign(&self, artifact: &Artifact, signing: &mut Signing) -> Result<(), Fault> {
        let (key, token) = (signing.key_for(None)?, Token::of(artifact)?);
        let input = token.signing_input();
        let named = jws::algorithm_in(&token.header).map(|(algorithm, _)| algorithm);
        if named != Some(key.public.id().algorithm) || signing.forced_container(None)?.is_some() {
            let message = message!("its header names an algorithm that this signer and {} do not sign with", key);
            return Err(Fault::new(
                Code::MalformedSignature,
                message,
                "sign with another key, or change the header's `alg`",
            ));
        }
        let signature =
            signing.sign(input.as_bytes(), Container::Jws { header: token.header.clone(), is_detached: false })?;
        if !matches!(signature.container, Container::Jws { is_detached: false, .. }) {
            let message = message!("the signer gave {}, and a JWS holds only a plain one", signature.in_words());
            return Err(Fault::new(Code::MalformedSignature, message, "have it print the signature alone"));
        }
        let signature = jws::SPELLING.encode(signature.bytes);
        jws::read_signature(&token.header, &signature, jws::Payload::Attached)?;
        signing.write(artifact.path(), artifact.stored_form().ended(format!("{input}.{signature}")).into_bytes());
        Ok(())
    }
}
