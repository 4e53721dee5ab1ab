//! One ledger row, reduced to what the chains need. Rows are read independently of each other.

use std::ops::Range;

use jiff::Timestamp;

use super::preimage::{self, Event, Head};
use crate::crypto::envelope::{self, Envelope};
use crate::crypto::signature::{ed25519_in, misspelled};
use crate::finding::source::Span;
use crate::finding::{Code, Fault};
use crate::json::shape::Fields;
use crate::json::{self, Canon, Node};
use crate::support::encoding::Spelling;
use crate::support::message::{Message, message};

pub const SIGNATURE_SPELLING: Spelling = Spelling::Base64UrlUnpadded;
const ROTATION_EVENT: &str = "cortex.event.system_note.v1";

pub struct Row {
    pub span: Span,
    pub previous_hash: Option<String>,
    pub previous_hash_span: Span,
    pub event_hash: String,
    /// What `event_hash` should be, where that differs.
    pub due_event_hash: Option<String>,
    pub digest_fault: Option<Box<Fault>>,
    pub head: Head,
    pub signature: Option<RowSignature>,
    pub rotation: Option<Box<Result<Envelope, Fault>>>,
}

pub struct RowSignature {
    pub key_id: String,
    pub key_id_span: Span,
    pub signed_at: Timestamp,
    pub bytes: Result<Vec<u8>, Box<Fault>>,
    pub span: Span,
}

pub fn payload_hash(payload: &Node) -> String {
    blake3::hash(Canon::Sorted.style().write(payload).as_bytes()).to_hex().to_string()
}

pub fn event_hash(previous: Option<&str>, payload_hash: &str) -> String {
    let mut framed = Vec::with_capacity(160);
    framed.push(0x01);
    for field in [previous.unwrap_or_default(), payload_hash] {
        // Little-endian, unlike every other length in Cortex.
        framed.extend((field.len() as u64).to_le_bytes());
        framed.extend(field.as_bytes());
    }
    blake3::hash(&framed).to_hex().to_string()
}

impl Row {
    pub fn parse(text: &str, line: Range<usize>, ledger_id: &str) -> Result<Row, Fault> {
        let node = json::parse_part(text, line)?;
        Row::read(&node, ledger_id).map_err(|fault| fault.or_at(node.span))
    }

    pub fn read(node: &Node, ledger_id: &str) -> Result<Row, Fault> {
        let fields = Fields::of(node, "a ledger row")?;
        if !matches!(fields.required("schema_version")?.as_u64(), Some(1 | 2)) {
            return Err(envelope::unknown_version(fields));
        }
        let payload = fields.required("payload")?;
        let event = Event {
            source: preimage::read_source(fields, preimage::Record::LedgerRow)?,
            event_id: fields.string("id")?,
            payload_hash: fields.string("payload_hash")?,
            session_id: fields.optional_string("session_id")?.unwrap_or_default(),
            ledger_id,
        };
        let (previous_hash, declared) = (fields.optional_string("prev_event_hash")?, fields.string("event_hash")?);
        let due_payload_hash = payload_hash(payload);
        let due_event_hash = Some(event_hash(previous_hash, &due_payload_hash)).filter(|due| due != declared);
        let mismatch = |name: &str, message: &'static str| {
            Box::new(fields.blame(
                name,
                Fault::new(
                    Code::DigestMismatch,
                    message,
                    "a ledger only grows: restore the row, and append a correction",
                ),
            ))
        };
        let digest_fault = match due_event_hash {
            _ if due_payload_hash != event.payload_hash => {
                Some(mismatch("payload", "`payload_hash` is not the hash of this row's payload"))
            }
            Some(_) => {
                Some(mismatch("event_hash", "`event_hash` does not follow from `prev_event_hash` and `payload_hash`"))
            }
            None => None,
        };
        let is_rotation = payload.get_str("kind") == Some("identity.rotate");
        Ok(Row {
            span: node.span,
            previous_hash: previous_hash.map(str::to_owned),
            previous_hash_span: node.get("prev_event_hash").unwrap_or(node).span,
            event_hash: declared.to_owned(),
            due_event_hash,
            digest_fault,
            head: event.head(),
            signature: node.present("signature").map(read_signature).transpose()?,
            rotation: is_rotation.then(|| read_rotation(fields, payload).map(Box::new)).transpose()?,
        })
    }
}

fn read_signature(node: &Node) -> Result<RowSignature, Fault> {
    let fields = Fields::of(node, "the row's `signature`")?;
    envelope::require_version(fields)?;
    let (bytes, key_id) = (fields.required("bytes")?, fields.string("key_id")?);
    let text = bytes.as_str().unwrap_or("?");
    Ok(RowSignature {
        key_id: key_id.to_owned(),
        key_id_span: fields.required("key_id")?.span,
        signed_at: fields.time("signed_at")?,
        bytes: ed25519_in(SIGNATURE_SPELLING, text)
            .ok_or_else(|| Box::new(misspelled(text, "unpadded base64url").at(bytes.span))),
        span: bytes.span,
    })
}

pub fn bad_rotation(message: impl Into<Message>) -> Fault {
    Fault::new(
        Code::BadRotation,
        message,
        "restore the row; a rotation must come from the key that is active at this row",
    )
}

/// The outer error is an unknown version, which leaves the whole ledger unjudged.
fn read_rotation(row: Fields, payload: &Node) -> Result<Result<Envelope, Fault>, Fault> {
    let Some(envelope) = payload.get("envelope") else {
        return Ok(Err(bad_rotation("the rotation row carries no `envelope`").at(payload.span)));
    };
    if envelope.get("schema_version").is_some() {
        envelope::require_version(Fields::of(envelope, "the envelope")?)?;
    }
    if row.node.get_str("event_type") != Some(ROTATION_EVENT) {
        return Ok(Err(row.blame(
            "event_type",
            bad_rotation(message!("a rotation row must have the `event_type` `{}`", ROTATION_EVENT)),
        )));
    }
    Ok(Envelope::read(envelope).map_err(|fault| bad_rotation(fault.message).at(envelope.span)))
}
