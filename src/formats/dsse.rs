//! `dsse`: in-toto and SLSA envelopes, alone or one a line.

use rayon::prelude::*;
use serde::Serialize;

use crate::artifact::claims::{Claims, Payload, Protected};
use crate::artifact::mistake::{Mistake, Wording};
use crate::artifact::owner::{Owner, Owners};
use crate::artifact::recognition::{Recognition, Sample};
use crate::artifact::signatures::{self, LocatedSignature};
use crate::artifact::signing::is_vacant;
use crate::artifact::verdict::{Shortfall, missing_signature};
use crate::artifact::{
    Artifact, DiagnosisHints, Format, FormatKind, Parsing, Profile, RuleContext, SignaturePolicy, Signed, Signing,
    Verdict, batches, configured,
};
use crate::crypto::signature::{Selector, Signature, is_bare_signature};
use crate::crypto::{is_placeholder, malformed};
use crate::finding::source::Span;
use crate::finding::{Code, Fault};
use crate::json::layout::Layout;
use crate::json::shape::Fields;
use crate::json::{self, Node, Order, Style, Value};
use crate::policy::FormatSpec;
use crate::support::encoding::{self, Spelling};
use crate::trust::{TrustedKey, VerifiedSigner};

pub static KIND: FormatKind = FormatKind {
    spec: FormatSpec {
        name: "dsse",
        about: "A DSSE envelope, or one a line (.jsonl)",
        options: &[&[SignaturePolicy::THRESHOLD], SignaturePolicy::SCHEME, Claims::OPTIONS],
        configure: |options, settings| {
            let claims = Claims::read(options, settings, &Protected::Bytes)?;
            configured(Dsse { signature_policy: SignaturePolicy::read(options)?, claims }, settings)
        },
    },
    recognise,
    preimage: Some((b"DSSEv1 ", "a DSSE envelope")),
};

#[derive(Serialize)]
struct Dsse {
    #[serde(flatten)]
    signature_policy: SignaturePolicy,
    #[serde(flatten)]
    claims: Claims,
}

const BARE_PAYLOAD: Wording =
    Wording { cause: "bare-payload", did: "were the payload alone", cure: "sign the pre-authentication encoding" };
const BASE64_PAYLOAD: Wording = Wording {
    cause: "base64-payload",
    did: "held the payload as base64",
    cure: "decode the payload before encoding it for signing",
};

fn recognise(sample: &Sample) -> Option<Recognition> {
    let has = |name: &str| sample.document.is_some_and(|root| root.present(name).is_some());
    let signatures = sample.document?.get("signatures").and_then(Node::as_array).unwrap_or_default();
    (has("payloadType") && has("payload")).then(|| Recognition {
        has_several_signatures: signatures.len() > 1,
        is_unsigned: !has("signatures"),
        ..Recognition::by_shape()
    })
}

struct Envelope<'n, 'a> {
    /// The pre-authentication encoding, which is what is signed.
    encoded: Vec<u8>,
    payload_start: usize,
    payload_span: Span,
    signatures: &'n [Node<'a>],
}

impl<'n, 'a> Envelope<'n, 'a> {
    fn read(node: &'n Node<'a>) -> Result<Self, Fault> {
        let fields = Fields::of(node, "a DSSE envelope")?;
        let kind = fields.string("payloadType")?;
        let payload = fields.read("payload", "base64", |node| encoding::decode_base64(node.as_str()?))?;
        let signatures =
            node.present("signatures").map(|_| fields.array("signatures")).transpose()?.unwrap_or_default();
        signatures::require_few_enough(signatures.len(), signatures.last().unwrap_or(node).span)?;
        signatures
            .iter()
            .try_for_each(|entry| Fields::of(entry, "an entry of `signatures`")?.string("sig").map(drop))?;
        let head = head(kind, payload.len());
        Ok(Envelope {
            encoded: [head.as_bytes(), &payload].concat(),
            payload_start: head.len(),
            payload_span: fields.required("payload")?.span,
            signatures,
        })
    }

    fn signers(
        &self,
        artifact: &Artifact,
        context: &RuleContext,
        shortfall: &mut Shortfall,
    ) -> Result<Vec<VerifiedSigner>, Fault> {
        if !artifact.rule.checks_signatures() {
            return Ok(Vec::new());
        }
        let ids = self.signatures.iter().filter_map(|entry| Some((entry.get_str("keyid")?, entry.span)));
        signatures::require_distinct_ids(ids, &context.keyring)?;
        let filled = self.signatures.iter().filter(|entry| entry.get_str("sig") != Some(""));
        let found = filled
            .map(|entry| LocatedSignature {
                span: entry.get("sig").map(|sig| sig.span),
                signature: read_signature(entry),
            })
            .collect();
        signatures::signers(artifact, context, &self.encoded, found, shortfall)
    }

    /// `envelope` with the signer's signature; `None` if it has enough already.
    fn signed(envelope: &'n Node<'a>, artifact: &Artifact, signing: &Signing) -> Result<Option<Node<'a>>, Fault> {
        let (read, context) = (Envelope::read(envelope)?, signing.context);
        let has_enough =
            read.signers(artifact, context, &mut Shortfall::default()).is_ok_and(|signers| !signers.is_empty());
        if has_enough && !signing.terms.replace {
            return Ok(None);
        }
        let key = signing.key_for(None)?;
        let mut owners = Owners::new(artifact, signing, key, &read.encoded);
        let (mut own, mut unclaimed) = (Vec::new(), Vec::new());
        for (index, entry) in read.signatures.iter().enumerate() {
            match owners.of(read_signature(entry).ok().as_ref(), entry.get_str("keyid"))? {
                // A signature of another scheme under this signer's id is still not this signer's.
                Owner::Signer if signing.require_replaceable(entry.get("sig")).is_ok() => own.push(index),
                Owner::Unknown | Owner::Anonymous if entry.get("sig").is_some_and(is_vacant) => unclaimed.push(index),
                _ => {}
            }
        }
        // Among several empty entries, nothing shows which is this signer's.
        if own.is_empty() && unclaimed.len() == 1 {
            own = unclaimed;
        }
        let mut signature = signing.sign_bare(&read.encoded)?;
        if let Some(model) = read.signatures.iter().flat_map(read_signature).find(|old| old.fits(&key.public)) {
            signature = signature.encoded_like(&model, &key.public);
        }
        let sig = Node::string(Spelling::Base64.encode(signature.bytes));
        let mut entry = own.first().map_or_else(|| Node::object([]), |index| read.signatures[*index].clone());
        let is_of_no_key = |id: &str| !id.is_empty() && !context.keyring.knows(&Selector::Id(id.to_owned()));
        if key.terms.needs_own_id || !entry.get_str("keyid").is_some_and(is_of_no_key) {
            entry.set("keyid", Node::string(context.keyring.unique_id(key)));
        }
        entry.set("sig", sig);
        let others = read.signatures.iter().enumerate().filter(|(index, _)| !own.contains(index));
        let kept: Vec<Node> = others.map(|(_, other)| other.clone()).chain([entry]).collect();
        let mut signed = envelope.clone();
        signed.set("signatures", Value::Array(kept.into()).into());
        Ok(Some(signed))
    }
}

/// What precedes the payload in the pre-authentication encoding.
fn head(kind: &str, length: usize) -> String {
    format!("DSSEv1 {} {kind} {length} ", kind.len())
}

fn read_signature(entry: &Node) -> Result<Signature, Fault> {
    let text = entry.get_str("sig").unwrap_or_default();
    // Hex digits are valid base64 too, of another length.
    if Spelling::Hex.decode(text).is_some_and(|bytes| is_bare_signature(&bytes)) && !is_placeholder(text) {
        let message = "the signature is in hex, and DSSE's consumers read base64";
        return Err(Fault::new(Code::MalformedSignature, message, "write the same bytes in base64"));
    }
    let signature = encoding::decode_base64(text).filter(|bytes| is_bare_signature(bytes));
    let signer = Selector::Hint(entry.get_str("keyid").unwrap_or_default().to_owned());
    signature.map(|signature| Signature::bare(signature, signer)).ok_or_else(|| {
        Signature::from_text(text)
            .err()
            .unwrap_or_else(|| malformed("it is not a plain signature in base64, the only kind that DSSE has"))
    })
}

fn each_envelope<T>(artifact: &Artifact, take: impl Fn(Envelope) -> T) -> Result<Vec<T>, Fault> {
    let text = artifact.source.text.as_ref();
    match &artifact.document {
        Some(document) => Ok(vec![take(Envelope::read(document)?)]),
        None => json::lines(text).map(|line| Ok(take(Envelope::read(&json::parse_part(text, line)?)?))).collect(),
    }
}

fn verify_lines(artifact: &Artifact, context: &RuleContext, verdict: &mut Verdict) -> Result<(), Fault> {
    let text = artifact.source.text.as_ref();
    let judge = |line| {
        let node = json::parse_part(text, line)?;
        let signers =
            Envelope::read(&node).and_then(|envelope| envelope.signers(artifact, context, &mut Shortfall::default()));
        signers.map_err(|fault| fault.or_at(node.span))
    };
    let (mut signers, mut is_clean): (Vec<VerifiedSigner>, bool) = (Vec::new(), true);
    for batch in batches::of_lines(text) {
        for outcome in batch.into_par_iter().map(judge).collect::<Vec<_>>() {
            match outcome {
                Ok(keys) => keys.into_iter().for_each(|key| {
                    if !signers.iter().any(|known| std::ptr::eq::<TrustedKey>(&**known, &*key)) {
                        signers.push(key);
                    }
                }),
                Err(fault) if fault.code.prevents_judging() => return Err(fault),
                Err(fault) => {
                    is_clean = false;
                    verdict.add(artifact, fault);
                }
            }
        }
    }
    match signers.is_empty() {
        _ if !artifact.rule.checks_signatures() || !is_clean => {}
        true => return Err(missing_signature(artifact, "the file has no envelope")),
        false => verdict.verified_by(signers),
    }
    Ok(())
}

impl Format for Dsse {
    fn profile(&self) -> Profile {
        Profile {
            parsing: Parsing::DocumentOrLines,
            default_layout: Some(Layout::Text),
            signature_policy: self.signature_policy.clone(),
            claims: self.claims.clone(),
            ..Profile::default()
        }
    }

    fn diagnosis(&self) -> Option<&dyn DiagnosisHints> {
        Some(self)
    }

    fn payloads(&self, artifact: &Artifact) -> Result<Option<Vec<Payload>>, Fault> {
        let payload = |envelope: Envelope| Payload {
            bytes: envelope.encoded[envelope.payload_start..].to_vec(),
            span: envelope.payload_span,
            line_starts: Vec::new(),
        };
        each_envelope(artifact, payload).map(Some)
    }

    fn all_signed_bytes(&self, artifact: &Artifact) -> Result<Vec<Vec<u8>>, Fault> {
        each_envelope(artifact, |envelope| envelope.encoded)
    }

    fn signed<'a>(&self, artifact: &'a Artifact<'a>, mistakes: &[Mistake]) -> Result<Signed<'a>, Fault> {
        let root = artifact.root()?;
        let Envelope { mut encoded, payload_start, .. } = Envelope::read(root)?;
        if mistakes.contains(&Mistake::Wrapper(&BARE_PAYLOAD)) {
            encoded.drain(..payload_start);
        } else if mistakes.contains(&Mistake::Wrapper(&BASE64_PAYLOAD)) {
            let [kind, text] = ["payloadType", "payload"].map(|name| root.get_str(name).unwrap_or_default());
            encoded = (head(kind, text.len()) + text).into_bytes();
        }
        Ok(Signed::Bytes(encoded.into()))
    }

    fn read(&self, artifact: &Artifact) -> Result<(), Fault> {
        if let Some(document) = &artifact.document {
            return Envelope::read(document).map(drop);
        }
        let text = artifact.source.text.as_ref();
        for line in json::lines(text) {
            let node = json::parse_part(text, line)?;
            Envelope::read(&node).map_err(|fault| fault.or_at(node.span))?;
        }
        Ok(())
    }

    fn verify(&self, artifact: &Artifact, context: &RuleContext, verdict: &mut Verdict) -> Result<(), Fault> {
        let Some(document) = &artifact.document else { return verify_lines(artifact, context, verdict) };
        let signers = Envelope::read(document)?.signers(artifact, context, &mut verdict.shortfall)?;
        if !signers.is_empty() {
            verdict.verified_by(signers);
        }
        Ok(())
    }

    fn sign(&self, artifact: &Artifact, signing: &mut Signing) -> Result<(), Fault> {
        if let Some(document) = &artifact.document {
            let signed = Envelope::signed(document, artifact, signing)?;
            return signing.store(artifact, signed.as_ref().unwrap_or(document));
        }
        let text = artifact.source.text.as_ref();
        let mut lines = Vec::new();
        for line in json::lines(text) {
            lines.push(match Envelope::signed(&json::parse_part(text, line.clone())?, artifact, signing)? {
                Some(signed) => Style { order: Order::AsStored, ..Style::COMPACT }.write(&signed),
                None => text[line].trim().to_owned(),
            });
        }
        signing.write(artifact.path(), artifact.stored_form().ended(lines.join("\n")).into_bytes());
        Ok(())
    }
}

impl DiagnosisHints for Dsse {
    fn takes_a_scheme(&self) -> bool {
        true
    }

    fn selection_mistakes(&self, _: &Artifact) -> Vec<Mistake> {
        vec![Mistake::Wrapper(&BARE_PAYLOAD), Mistake::Wrapper(&BASE64_PAYLOAD)]
    }
}
