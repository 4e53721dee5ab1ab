//! `embedded`: a JSON document that carries its signatures.

pub mod recognition;
mod slot;
mod text_payload;

use std::borrow::Cow;
use std::sync::Arc;

use serde::Serialize;

use super::detached::Detached;
use super::{CANON, other_canons};
use crate::artifact::SignatureFilter;
use crate::artifact::claims::{Claims, Payload, Protected};
use crate::artifact::mistake::{self, Mistake};
use crate::artifact::signatures::{self, LocatedSignature};
use crate::artifact::{
    Alternative, Artifact, ConfiguredFormat, DiagnosisHints, Format, FormatKind, Profile, Quirks, RuleContext,
    SignaturePolicy, Signed, Signing, Verdict, configured, signing,
};
use crate::crypto::signature::{Selector, Signature};
use crate::finding::refusal::Result;
use crate::finding::{Code, Fault};
use crate::json::pointer::{self, Match, Pointer};
use crate::json::shape::invalid;
use crate::json::{self, Canon, Node, Share};
use crate::policy::{Declaration, DraftTable, DraftValue, FormatSpec, Options, Settings};
use crate::support::limits;
use crate::support::message::message;
use text_payload::Decoding;

pub static KIND: FormatKind = FormatKind {
    spec: FormatSpec {
        name: "embedded",
        about: "A JSON document that carries its signatures",
        options: &[OPTIONS, SignaturePolicy::SCHEME, Claims::OPTIONS],
        configure,
    },
    recognise: recognition::recognise,
    preimage: None,
};

const OPTIONS: &[Declaration] = &[
    Declaration::of::<String>("signature", "a JSON pointer, in which `*` stands for every member or element."),
    Declaration::of::<String>("payload", "a JSON pointer to the signed value."),
    Declaration::of::<Vec<String>>("omit", "JSON pointers to values that are not signed."),
    CANON,
    text_payload::DECODE,
    Quirks::OPTION,
    SignaturePolicy::THRESHOLD,
    SignaturePolicy::NAMESPACE,
];

#[derive(Clone, Serialize)]
struct Embedded {
    signature: Pointer,
    payload: Pointer,
    omit: Vec<Pointer>,
    canon: Canon,
    decode: Option<Decoding>,
    /// A string is signed as it stands, so it is held to the same purposes as a file with a detached signature.
    #[serde(skip)]
    purposes: Detached,
    quirks: Quirks,
    #[serde(flatten)]
    signature_policy: SignaturePolicy,
    #[serde(flatten)]
    claims: Claims,
}

fn configure(options: &Options, settings: &mut Settings) -> Result<Arc<ConfiguredFormat>> {
    let format = Embedded {
        signature: options.pointer("signature")?.unwrap_or(Pointer::default().child("signature")),
        payload: options.pointer("payload")?.unwrap_or_default(),
        omit: options.pointers("omit")?,
        canon: options.get("canon")?.unwrap_or(Canon::Jcs),
        decode: options.get("decode")?,
        purposes: Detached::over(Canon::Raw),
        signature_policy: SignaturePolicy::read(options)?,
        claims: Claims::default(),
        quirks: Quirks::default(),
    };
    format.require_sound_text_payload(options)?;
    if format.payload.has_wildcard() {
        return options.refuse("payload", "`payload` must name one value", "write it without `*`");
    }
    let container = format.signature.before_wildcard();
    let omits_all = format.omit.iter().any(|pointer| pointer.covers(&format.payload));
    if omits_all || container.covers(&format.payload) {
        let field = if omits_all { "omit" } else { "signature" };
        let message = message!("`{}` leaves out the whole payload, so nothing would be signed", field);
        return options.refuse(field, message, "point it at a member inside or beside the payload");
    }
    let left_out: Vec<Pointer> = format.omit.iter().cloned().chain([container]).collect();
    let protected = if format.signs_a_string() {
        Protected::Bytes
    } else {
        Protected::Json { root: &format.payload, left_out: &left_out }
    };
    let claims = Claims::read(options, settings, &protected)?;
    let quirks = Quirks::read(options, settings, format.canon, format.kept_members())?;
    configured(
        Embedded { claims, signature_policy: format.signature_policy.clone().with_quirks(&quirks), quirks, ..format },
        settings,
    )
}

impl Embedded {
    fn payload_in<'n, 'a>(&self, artifact: &'n Artifact<'a>) -> Result<&'n Node<'a>, Fault> {
        let payload = self.payload.get(artifact.root()?);
        payload.ok_or_else(|| invalid(message!("the document has nothing at `{}`, the rule's `payload`", self.payload)))
    }

    /// The pointers that the rule leaves out of the payload, counted from the payload.
    fn omitted(&self) -> impl Iterator<Item = Pointer> {
        self.omit.iter().filter_map(|pointer| pointer.below(&self.payload))
    }

    /// The ways in which a signer can keep what must be left out.
    fn kept_members(&self) -> Vec<Mistake> {
        let single: Vec<Pointer> =
            self.omitted().chain(self.signature_in_payload()).filter(|pointer| !pointer.has_wildcard()).collect();
        let emptied = single.iter().cloned().map(Mistake::Blanked).chain(single.iter().cloned().map(Mistake::Nulled));
        self.omitted().map(Mistake::Included).chain(emptied).collect()
    }

    fn signature_in_payload(&self) -> Option<Pointer> {
        self.signature.before_wildcard().below(&self.payload)
    }
}

fn omit_field(omit: &[Pointer]) -> DraftTable {
    DraftTable::one("omit", DraftValue::Names(omit.iter().map(Pointer::to_string).collect()))
}

fn is_empty(node: &Node) -> bool {
    node.is_null() || node.as_str() == Some("")
}

fn read_signature(node: &Node) -> Result<Signature, Fault> {
    let help = "point the rule's `signature` at the string that holds the signature";
    Signature::from_text(
        node.as_str().ok_or_else(|| Fault::new(Code::MalformedSignature, "the signature is not a string", help))?,
    )
}

/// Every place that the rule's `signature` names.
fn slots<'n, 'a>(artifact: &'n Artifact<'a>, pattern: &Pointer) -> Result<Vec<Match<'n, 'a>>, Fault> {
    let slots = pattern.select(artifact.root()?, limits::SIGNATURES + 1);
    signatures::require_few_enough(slots.len(), slots.last().map(|slot| slot.node.span).unwrap_or_default())?;
    Ok(slots)
}

impl Format for Embedded {
    fn profile(&self) -> Profile {
        Profile {
            signature_policy: self.signature_policy.clone(),
            quirks: self.quirks.0.clone(),
            claims: self.claims.clone(),
            ..Profile::default()
        }
    }

    fn diagnosis(&self) -> Option<&dyn DiagnosisHints> {
        Some(self)
    }

    fn signature_filter(&self) -> Option<&dyn SignatureFilter> {
        self.signs_a_string().then_some(&self.purposes)
    }

    fn payloads(&self, artifact: &Artifact) -> Result<Option<Vec<Payload>>, Fault> {
        if self.signs_a_string() { Ok(Some(vec![self.text_payload(artifact)?])) } else { Ok(None) }
    }

    fn signed<'a>(&self, artifact: &'a Artifact<'a>, mistakes: &[Mistake]) -> Result<Signed<'a>, Fault> {
        if self.signs_a_string() {
            return Ok(Signed::Bytes(self.text_payload(artifact)?.bytes.into()));
        }
        let mut payload = self.payload_in(artifact)?.shared();
        let signature = self.signature_in_payload();
        // The objects that will hold a signature are signed too, so an unsigned document counts as having them.
        if let Some(signature) =
            signature.as_ref().filter(|signature| signature.0.len() > 1 && signature.get(&payload).is_none())
        {
            signature.set(&mut payload, Node::string(""));
        }
        let is_kept = |pointer: &Pointer| {
            mistakes
                .iter()
                .any(|mistake| matches!(mistake, Mistake::Included(at) | Mistake::Blanked(at) | Mistake::Nulled(at) if at == pointer))
        };
        let left_out: Vec<Pointer> = self.omitted().chain(signature).filter(|pointer| !is_kept(pointer)).collect();
        pointer::remove(&mut payload, &left_out.iter().map(|pointer| pointer.0.as_slice()).collect::<Vec<_>>());
        let mut payload = mistake::pruned(Cow::Owned(payload), mistakes);
        for mistake in mistakes {
            let (pointer, value) = match mistake {
                Mistake::Blanked(pointer) => (pointer, Node::string("")),
                Mistake::Nulled(pointer) => (pointer, json::Value::Null.into()),
                _ => continue,
            };
            pointer.set(payload.to_mut(), value);
        }
        Ok(Signed::Json(payload, self.canon))
    }

    fn read(&self, artifact: &Artifact) -> Result<(), Fault> {
        self.signed(artifact, &[]).map(drop)
    }

    fn verify(&self, artifact: &Artifact, context: &RuleContext, verdict: &mut Verdict) -> Result<(), Fault> {
        let content = verdict.due_bytes(artifact)?;
        if !artifact.rule.checks_signatures() {
            return Ok(());
        }
        let (pattern, slots) = (&self.signature, slots(artifact, &self.signature)?);
        let ids = slots.iter().filter_map(|slot| Some((slot::id_of(slot, pattern)?, slot.node.span)));
        signatures::require_distinct_ids(ids, &context.keyring)?;
        let mut found = Vec::new();
        for slot in slots.iter().filter(|slot| !is_empty(slot.node)) {
            let hint = Selector::Hint(slot::id_of(slot, pattern).unwrap_or_default().to_owned());
            found.push(LocatedSignature {
                span: Some(slot.node.span),
                signature: read_signature(slot.node).map(|signature| {
                    let goes_by_the_slot = matches!(signature.signer, Selector::Any) || context.keyring.has_tuf_role();
                    if goes_by_the_slot { Signature { signer: hint, ..signature } } else { signature }
                }),
            });
        }
        signatures::judge(artifact, context, verdict, &content, found).map_err(|fault| match fault.code {
            Code::MissingSignature => {
                Fault { message: message!("the document has no signature at `{}`", self.signature), ..fault }
            }
            _ => fault,
        })
    }

    fn sign(&self, artifact: &Artifact, signing: &mut Signing) -> Result<(), Fault> {
        let key = signing.key_for(Some(self.signature_policy.ssh_namespace()))?;
        let mut document = artifact.root()?.clone();
        let content = signing::due_bytes(artifact, &document)?;
        let slot = slot::choose(self, artifact, signing, key, &content, &mut document)?;
        let (text, pointer) = (slot.signed(self, signing, key, &content)?, slot.pointer);
        if !pointer.set(&mut document, Node::string(text)) {
            return Err(invalid(message!("the document has no object in which `{}` could go", pointer)));
        }
        signing.store(artifact, &document)
    }
}

impl DiagnosisHints for Embedded {
    fn signed_root(&self, _: &Artifact) -> Pointer {
        if self.signs_a_string() { Pointer::default() } else { self.payload.clone() }
    }

    fn why_left_out(&self) -> &'static str {
        "the rule's `omit` leaves out"
    }

    fn alternatives(&self) -> Vec<Alternative> {
        if self.signs_a_string() {
            return self.other_decoding();
        }
        let mut alternatives = other_canons(self.canon, &Canon::OF_JSON, |canon| Embedded { canon, ..self.clone() });
        for pointer in &self.omit {
            let omit: Vec<Pointer> = self.omit.iter().filter(|other| *other != pointer).cloned().collect();
            let words = message!("`{}` taken out of `omit`", pointer);
            alternatives.push(Alternative {
                words: Some(words),
                ..Alternative::new(omit_field(&omit), Embedded { omit, ..self.clone() })
            });
        }
        alternatives
    }

    fn takes_a_scheme(&self) -> bool {
        true
    }

    fn accepting(&self, mistakes: &[Mistake]) -> Option<Alternative> {
        let quirks = self.quirks.with(mistakes, self.kept_members())?;
        Some(Alternative::new(quirks.as_field(), Embedded { quirks, ..self.clone() }))
    }

    fn selection_mistakes(&self, _: &Artifact) -> Vec<Mistake> {
        self.kept_members()
    }
}
