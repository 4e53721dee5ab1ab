//! `embedded`: a JSON document that carries its signatures.

mod slot;

use std::borrow::Cow;

use super::mistake::{self, Mistake};
use super::seals::{self, Found};
use super::{Artifact, Context, Format, Signed, Signing, Verdict, signing};
use crate::finding::{Code, Fault};
use crate::json::Node;
use crate::json::pointer::{self, Match, Pointer};
use crate::json::shape::invalid;
use crate::limits;
use crate::message::message;
use crate::policy::{Settings, SignaturePlace};
use crate::trust::Selector;
use crate::trust::signature::Seal;

pub struct Embedded;

fn signature_pointer(settings: &Settings) -> Cow<'_, Pointer> {
    match &settings.signature {
        SignaturePlace::Member(pointer) => Cow::Borrowed(pointer),
        _ => Cow::Owned(Pointer::default().child("signature")),
    }
}

/// The pointers that the rule leaves out of the payload, counted from the payload.
fn omitted(settings: &Settings) -> impl Iterator<Item = Pointer> {
    settings.omit.iter().filter_map(|pointer| pointer.below(&settings.payload))
}

fn signature_in_payload(settings: &Settings) -> Option<Pointer> {
    signature_pointer(settings).before_wildcard().below(&settings.payload)
}

fn is_empty(node: &Node) -> bool {
    node.is_null() || node.as_str() == Some("")
}

fn read_seal(node: &Node) -> Result<Seal, Fault> {
    let help = "point the rule's `signature` at the string that holds the signature";
    Seal::from_text(
        node.as_str().ok_or_else(|| Fault::new(Code::MalformedSignature, "the signature is not a string", help))?,
    )
}

/// Every place that the rule's `signature` names.
fn slots<'n, 'a>(artifact: &'n Artifact<'a>) -> Result<Vec<Match<'n, 'a>>, Fault> {
    let slots = signature_pointer(artifact.settings()).select(artifact.root()?, limits::SIGNATURES + 1);
    seals::require_few_enough(slots.len(), slots.last().map(|slot| slot.node.span).unwrap_or_default())?;
    Ok(slots)
}

impl Format for Embedded {
    fn options(&self) -> &'static [&'static str] {
        &["signature", "payload", "omit", "canon", "threshold"]
    }

    fn set_defaults(&self, settings: &mut Settings) {
        settings.signature = SignaturePlace::Member(signature_pointer(settings).into_owned());
    }

    fn signed<'a>(&self, artifact: &'a Artifact<'a>, mistakes: &[Mistake]) -> Result<Signed<'a>, Fault> {
        let settings = artifact.settings();
        let payload = settings.payload.get(artifact.root()?);
        let mut payload = Cow::Borrowed(payload.ok_or_else(|| {
            invalid(message!("the document has nothing at `{}`, the rule's `payload`", settings.payload))
        })?);
        let signature = signature_in_payload(settings);
        // The objects that will hold a signature are signed too, so an unsigned document counts as having them.
        if let Some(signature) =
            signature.as_ref().filter(|signature| signature.0.len() > 1 && signature.get(&payload).is_none())
        {
            signature.set(payload.to_mut(), Node::string(""));
        }
        let is_kept = |pointer: &Pointer| {
            mistakes
                .iter()
                .any(|mistake| matches!(mistake, Mistake::Included(at) | Mistake::Blanked(at) if at == pointer))
        };
        let left_out: Vec<Pointer> = omitted(settings).chain(signature).filter(|pointer| !is_kept(pointer)).collect();
        if !left_out.is_empty() {
            payload = Cow::Owned(pointer::without(
                &payload,
                &left_out.iter().map(|pointer| pointer.0.as_slice()).collect::<Vec<_>>(),
            ));
        }
        let mut payload = mistake::pruned(payload, mistakes);
        for mistake in mistakes {
            if let Mistake::Blanked(pointer) = mistake {
                pointer.set(payload.to_mut(), Node::string(""));
            }
        }
        Ok(Signed::Json(payload, settings.canon))
    }

    fn signed_root(&self, artifact: &Artifact) -> Pointer {
        artifact.settings().payload.clone()
    }

    fn is_diagnosed(&self) -> bool {
        true
    }

    fn selection_mistakes(&self, artifact: &Artifact) -> Vec<Mistake> {
        let settings = artifact.settings();
        let blankable =
            omitted(settings).chain(signature_in_payload(settings)).filter(|pointer| !pointer.has_wildcard());
        omitted(settings).map(Mistake::Included).chain(blankable.map(Mistake::Blanked)).collect()
    }

    fn judge(&self, artifact: &Artifact, context: &Context, verdict: &mut Verdict) -> Result<(), Fault> {
        if context.form_only {
            return self.signed(artifact, &[]).map(drop);
        }
        let content = verdict.due_bytes(artifact)?;
        if !artifact.rule.checks_signatures() {
            return Ok(());
        }
        let (pattern, slots) = (signature_pointer(artifact.settings()), slots(artifact)?);
        let mut found = Vec::new();
        for slot in slots.iter().filter(|slot| !is_empty(slot.node)) {
            let hint = slot::id_of(slot, &pattern).map_or(Selector::Any, |id| Selector::Hint(id.to_owned()));
            found.push(Found {
                span: Some(slot.node.span),
                seal: read_seal(slot.node).map(|seal| Seal { signer: hint, ..seal }),
            });
        }
        seals::judge(artifact, context, verdict, &content, found).map_err(|fault| match fault.code {
            Code::MissingSignature => Fault {
                message: message!("the document has no signature at `{}`", signature_pointer(artifact.settings())),
                ..fault
            },
            _ => fault,
        })
    }

    fn sign(&self, artifact: &Artifact, signing: &mut Signing) -> Result<(), Fault> {
        let key = signing.trusted_key()?;
        let mut document = artifact.root()?.clone();
        let content = signing::due_bytes(artifact, &document)?;
        let (pointer, spelling) = slot::choose(artifact, signing, key, &content, &mut document)?;
        if !pointer.set(&mut document, Node::string(spelling.encode(signing.key.sign(&content)))) {
            return Err(invalid(message!("the document has no object in which `{}` could go", pointer)));
        }
        signing.store(artifact, &document)
    }
}
