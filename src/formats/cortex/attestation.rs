//! A single attestation: a `preimage` and Cortex's `attestation` of it.

use jiff::Timestamp;

use super::preimage::{self, Event, Lineage};
use crate::artifact::signatures::{self, LocatedSignature};
use crate::artifact::signing::is_vacant;
use crate::artifact::verdict::missing_signature;
use crate::artifact::{Artifact, RuleContext, Signing, Verdict};
use crate::crypto::envelope;
use crate::crypto::signature::{ED25519_LENGTH, Selector, Signature};
use crate::finding::{Code, Fault};
use crate::json::Node;
use crate::json::shape::{Fields, invalid};
use crate::support::message::message;
use crate::support::time;

pub struct Preimage<'n> {
    pub bytes: Vec<u8>,
    key_id: &'n str,
    signed_at: Timestamp,
}

fn preimage_fields<'n, 'a>(document: &'n Node<'a>) -> Result<Fields<'n, 'a>, Fault> {
    Fields::of(document, "an attestation")?.object("preimage", "`preimage`")
}

impl<'n> Preimage<'n> {
    pub fn read(document: &'n Node) -> Result<Self, Fault> {
        let fields = preimage_fields(document)?;
        envelope::require_version(fields)?;
        let event = Event {
            source: preimage::read_source(fields, preimage::Record::Attestation)?,
            event_id: fields.string("event_id")?,
            payload_hash: fields.string("payload_hash")?,
            session_id: fields.string("session_id")?,
            ledger_id: fields.string("ledger_id")?,
        };
        let lineage = fields.object("lineage", "`lineage`")?;
        let lineage = match lineage.node.members() {
            [only] if only.name == "chain_position" => Lineage::ChainPosition(lineage.unsigned("chain_position")?),
            [only] if only.name == "previous_hash" => Lineage::PreviousHash(lineage.string("previous_hash")?),
            _ => {
                return Err(invalid("`lineage` must have exactly one of `chain_position` and `previous_hash`")
                    .at(lineage.node.span));
            }
        };
        let (signed_at, key_id) = (fields.time("signed_at")?, fields.string("key_id")?);
        Ok(Preimage { bytes: event.head().finish(&lineage, signed_at, key_id), key_id, signed_at })
    }
}

pub fn verify(artifact: &Artifact, context: &RuleContext, verdict: &mut Verdict) -> Result<(), Fault> {
    let document = artifact.root()?;
    let preimage = Preimage::read(document)?;
    if !artifact.rule.checks_signatures() {
        return Ok(());
    }
    let attestation =
        document.present("attestation").ok_or_else(|| missing_signature(artifact, "the file has no `attestation`"))?;
    let attestation = Fields::of(attestation, "`attestation`")?;
    if attestation.node.get("schema_version").is_some() {
        envelope::require_version(attestation)?;
    }
    let (key_id, signed_at, field) =
        (attestation.string("key_id")?, attestation.time("signed_at")?, attestation.required("signature")?);
    for (name, agrees) in [("key_id", key_id == preimage.key_id), ("signed_at", signed_at == preimage.signed_at)] {
        if !agrees {
            let message = message!("the attestation's `{}` is not that of its preimage", name);
            return Err(
                attestation.blame(name, Fault::new(Code::BadSignature, message, "restore the file, or sign it again"))
            );
        }
    }
    let malformed = || {
        Fault::new(Code::MalformedSignature, "`signature` is not 64 bytes as numbers, hex or base64", "sign it again")
    };
    let signature = envelope::read_bytes::<ED25519_LENGTH>(field)
        .map(|bytes| Signature::plain(bytes.to_vec(), Selector::Id(key_id.to_owned())))
        .ok_or_else(malformed);
    signatures::judge(
        artifact,
        context,
        verdict,
        &preimage.bytes,
        vec![LocatedSignature { span: Some(field.span), signature }],
    )
    .map_err(|fault| match fault.code {
        Code::BadSignature | Code::MalformedSignature => fault,
        _ => attestation.blame("key_id", fault),
    })
}

pub fn sign(artifact: &Artifact, signing: &mut Signing) -> Result<(), Fault> {
    let key = signing.ed25519_key()?;
    let is_own = |block: &Node| {
        block.get("signature").is_some_and(|bytes| envelope::read_bytes::<64>(bytes).is_some() || is_vacant(bytes))
    };
    signing.require_replaceable_block(artifact.root()?.get("attestation"), is_own)?;
    let mut document = artifact.root()?.clone();
    let mut preimage = preimage_fields(artifact.root()?)?.node.clone();
    let key_id =
        preimage.get_str("key_id").filter(|id| key.answers_to(id)).map_or_else(|| super::key_id(key), str::to_owned);
    let (key_id, signed_at) = (Node::string(key_id), Node::string(time::to_microseconds(signing.terms.now)));
    preimage.set("key_id", key_id.clone());
    preimage.set("signed_at", signed_at.clone());
    document.set("preimage", preimage);
    let signature = envelope::write_bytes(&signing.sign_plain(&Preimage::read(&document)?.bytes)?);
    document.set("attestation", Node::object([("key_id", key_id), ("signature", signature), ("signed_at", signed_at)]));
    signing.store(artifact, &document)
}
