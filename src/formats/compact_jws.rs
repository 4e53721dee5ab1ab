//! `jws`: a file that is one compact JWS, or a JSON file that holds some.

use std::sync::Arc;

use serde::Serialize;

use crate::artifact::claims::{Claims, Payload, Protected};
use crate::artifact::mistake::Mistake;
use crate::artifact::recognition::{Recognition, Sample};
use crate::artifact::signatures::{self, LocatedSignature};
use crate::artifact::verdict::Shortfall;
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
use crate::json::pointer::{Pointer, WILDCARD};
use crate::json::shape::invalid;
use crate::json::{Member, Node};
use crate::policy::{Declaration, DraftTable};
use crate::policy::{FormatSpec, Options, Settings};
use crate::support::limits;
use crate::support::message::message;
use crate::trust::VerifiedSigner;

pub static KIND: FormatKind = FormatKind {
    spec: FormatSpec {
        name: "jws",
        about: "A compact JWS, as a whole file or in JSON",
        options: &[&[TOKEN], Claims::OPTIONS],
        configure,
    },
    recognise,
    preimage: None,
};

const TOKEN: Declaration = Declaration::of::<String>(
    "token",
    "a JSON pointer to the tokens, in which `*` stands for every member or element.",
);

#[derive(Serialize)]
struct CompactJws {
    token: Option<Pointer>,
    #[serde(flatten)]
    claims: Claims,
}

fn configure(options: &Options, settings: &mut Settings) -> Result<Arc<ConfiguredFormat>> {
    let claims = Claims::read(options, settings, &Protected::Bytes)?;
    configured(CompactJws { token: options.pointer("token")?, claims }, settings)
}

fn is_token(text: &str) -> bool {
    let Some([header, payload, signature]) = jws::segments(text.trim()).filter(|_| text.starts_with("ey")) else {
        return false;
    };
    !payload.is_empty() && jws::read_signature(header, signature, jws::Payload::Attached).is_ok()
}

fn recognise(sample: &Sample) -> Option<Recognition> {
    let Some(document) = sample.document.filter(|_| !sample.path.ends_with(".jsonl")) else {
        let is_signed = std::str::from_utf8(sample.bytes).is_ok_and(is_token);
        return is_signed
            .then(|| Recognition { needs_proof: !sample.path.ends_with(".jws"), ..Recognition::by_shape() });
    };
    let (exact, general) = first_token(document, 0)?;
    // A damaged token beside the first must not be passed over. A credential that is no string has another kind of proof.
    let are_all_strings = general.select(document, usize::MAX).iter().all(|found| found.node.as_str().is_some());
    let pointer = if are_all_strings { general } else { exact };
    let guesses = vec![DraftTable::of_texts(&[("token", &pointer.to_string())])];
    Some(Recognition { needs_proof: true, guesses, is_a_long_shot: true, ..Recognition::default() })
}

/// The pointer to it, and the same with a wildcard wherever it passes one of several.
fn first_token(node: &Node, depth: usize) -> Option<(Pointer, Pointer)> {
    const DEEPEST: usize = 4;
    if let Some(text) = node.as_str() {
        return is_token(text).then(Default::default);
    }
    if depth == DEEPEST {
        return None;
    }
    let below = |child: &Node| first_token(child, depth + 1);
    let under = |step: &str, rest: Pointer| Pointer([vec![step.to_owned()], rest.0].concat());
    for (index, element) in node.as_array().unwrap_or_default().iter().enumerate() {
        if let Some((exact, general)) = below(element) {
            return Some((under(&index.to_string(), exact), under(WILDCARD, general)));
        }
    }
    let (name, (exact, general)) =
        node.members().iter().find_map(|member| Some((&member.name, below(&member.node)?)))?;
    let has_one_too =
        |member: &&Member| exact.get(&member.node).and_then(Node::as_str).is_some_and(|text| text.starts_with("ey"));
    let is_a_map = node.members().iter().filter(has_one_too).count() > 1;
    Some((under(name, exact), under(if is_a_map { WILDCARD } else { name }, general)))
}

struct Token {
    header: String,
    payload: Vec<u8>,
    signature: String,
    /// Where a JSON file has it.
    place: Option<(Pointer, Span)>,
}

impl Token {
    fn parse(text: &str, place: Option<(Pointer, Span)>) -> Option<Token> {
        let [header, payload, signature] = jws::segments(text)?;
        jws::SPELLING.decode(header)?;
        Some(Token {
            header: header.to_owned(),
            payload: jws::SPELLING.decode(payload)?,
            signature: signature.to_owned(),
            place,
        })
    }

    fn signing_input(&self) -> String {
        format!("{}.{}", self.header, jws::SPELLING.encode(&self.payload))
    }

    fn span(&self) -> Option<Span> {
        self.place.as_ref().map(|(_, span)| *span)
    }

    fn signers(
        &self,
        artifact: &Artifact,
        context: &RuleContext,
        shortfall: &mut Shortfall,
    ) -> Result<Vec<VerifiedSigner>, Fault> {
        let signature = jws::read_signature(&self.header, &self.signature, jws::Payload::Attached);
        let found = vec![LocatedSignature { span: self.span(), signature }];
        signatures::signers(artifact, context, self.signing_input().as_bytes(), found, shortfall)
    }

    /// The whole token, with a new signature.
    fn signed(&self, signing: &Signing) -> Result<String, Fault> {
        let (key, input) = (signing.key_for(None)?, self.signing_input());
        let named = jws::algorithm_in(&self.header).map(|(algorithm, _)| algorithm);
        if named != Some(key.public.id().algorithm) || signing.forced_container(None)?.is_some() {
            let message = message!("its header names an algorithm that this signer and {} do not sign with", key);
            return Err(Fault::new(
                Code::MalformedSignature,
                message,
                "sign with another key, or change the header's `alg`",
            ));
        }
        let signature =
            signing.sign(input.as_bytes(), Container::Jws { header: self.header.clone(), is_detached: false })?;
        if !matches!(signature.container, Container::Jws { is_detached: false, .. }) {
            let message = message!("the signer gave {}, and a JWS holds only a plain one", signature.in_words());
            return Err(Fault::new(Code::MalformedSignature, message, "have it print the signature alone"));
        }
        let signature = jws::SPELLING.encode(signature.bytes);
        jws::read_signature(&self.header, &signature, jws::Payload::Attached)?;
        Ok(format!("{input}.{signature}"))
    }
}

impl CompactJws {
    /// There is at least one.
    fn tokens(&self, artifact: &Artifact) -> Result<Vec<Token>, Fault> {
        let Some(pointer) = &self.token else {
            let source = artifact.as_text();
            let token = Token::parse(source.text.trim(), None).filter(|_| source.complete);
            return Ok(vec![
                token
                    .ok_or_else(|| invalid("the file is not one compact JWS: three segments of unpadded base64url"))?,
            ]);
        };
        let matches = pointer.select(artifact.root()?, limits::SIGNATURES + 1);
        let last = matches
            .last()
            .ok_or_else(|| invalid(message!("the document has nothing at `{}`, the rule's `token`", pointer)))?;
        signatures::require_few_enough(matches.len(), last.node.span)?;
        let mut tokens = Vec::new();
        for found in matches {
            let place = Some((pointer.filled(&found.wildcards), found.node.span));
            let token = found.node.as_str().and_then(|text| Token::parse(text, place));
            tokens.push(token.ok_or_else(|| {
                invalid("this is not a compact JWS: three segments of unpadded base64url").at(found.node.span)
            })?);
        }
        Ok(tokens)
    }
}

impl Format for CompactJws {
    fn profile(&self) -> Profile {
        Profile {
            parsing: if self.token.is_some() { Parsing::Document } else { Parsing::Never },
            default_layout: Some(Layout::Text),
            claims: self.claims.clone(),
            ..Profile::default()
        }
    }

    fn diagnosis(&self) -> Option<&dyn DiagnosisHints> {
        Some(&NoHints)
    }

    fn signed<'a>(&self, artifact: &'a Artifact<'a>, _: &[Mistake]) -> Result<Signed<'a>, Fault> {
        match self.tokens(artifact)?.as_slice() {
            [token] => Ok(Signed::Bytes(token.signing_input().into_bytes().into())),
            _ => Err(Fault {
                help: "give `token` the pointer of one".into(),
                ..invalid("the file has several tokens, and each is signed on its own")
            }),
        }
    }

    fn all_signed_bytes(&self, artifact: &Artifact) -> Result<Vec<Vec<u8>>, Fault> {
        Ok(self.tokens(artifact)?.iter().map(|token| token.signing_input().into_bytes()).collect())
    }

    fn payloads(&self, artifact: &Artifact) -> Result<Option<Vec<Payload>>, Fault> {
        let payload = |token: Token| Payload {
            span: token.span().unwrap_or(Span::point(token.header.len() + 1)),
            bytes: token.payload,
            line_starts: Vec::new(),
        };
        Ok(Some(self.tokens(artifact)?.into_iter().map(payload).collect()))
    }

    fn read(&self, artifact: &Artifact) -> Result<(), Fault> {
        self.tokens(artifact).map(drop)
    }

    fn verify(&self, artifact: &Artifact, context: &RuleContext, verdict: &mut Verdict) -> Result<(), Fault> {
        let (tokens, mut signers) = (self.tokens(artifact)?, Vec::<VerifiedSigner>::new());
        if !artifact.rule.checks_signatures() {
            return Ok(());
        }
        for token in &tokens {
            for signer in token.signers(artifact, context, &mut verdict.shortfall)? {
                signers.extend(signers.iter().all(|known| known.public != signer.public).then_some(signer));
            }
        }
        verdict.verified_by(signers);
        Ok(())
    }

    fn sign(&self, artifact: &Artifact, signing: &mut Signing) -> Result<(), Fault> {
        let mut tokens = self.tokens(artifact)?;
        if self.token.is_none() {
            let text = tokens[0].signed(signing)?;
            signing.write(artifact.path(), artifact.stored_form().ended(text).into_bytes());
            return Ok(());
        }
        // A token that holds may be another signer's.
        if !signing.terms.replace {
            tokens.retain(|token| token.signers(artifact, signing.context, &mut Shortfall::default()).is_err());
        }
        let mut document = artifact.root()?.clone();
        for token in &tokens {
            let Some((pointer, _)) = &token.place else { continue };
            pointer.set(&mut document, Node::string(token.signed(signing)?));
        }
        signing.store(artifact, &document)
    }
}
