//! Cortex's binary preimages, and its way of writing bytes in JSON.

use jiff::Timestamp;

use crate::finding::{Code, Fault};
use crate::json::shape::{Fields, invalid};
use crate::json::{Node, Value};
use crate::message::message;
use crate::text::quoted;
use crate::trust::KeyBytes;
use crate::{encoding, time};

const ATTESTATION_TAG: u8 = 0x10;
const ROTATION_TAG: u8 = 0x11;
const VERSION: u16 = 1;

/// Appends `field` behind its length as a big-endian u64.
pub fn push_field(out: &mut Vec<u8>, field: impl AsRef<[u8]>) {
    out.extend((field.as_ref().len() as u64).to_be_bytes());
    out.extend(field.as_ref());
}

fn start(tag: u8) -> Vec<u8> {
    let mut out = Vec::with_capacity(512);
    out.push(tag);
    out.extend(VERSION.to_be_bytes());
    out
}

/// What an attestation is about.
#[derive(Debug, Clone, PartialEq)]
pub struct Event<'a> {
    /// The source's type, then its fields.
    pub source: Vec<&'a str>,
    pub event_id: &'a str,
    pub payload_hash: &'a str,
    pub session_id: &'a str,
    pub ledger_id: &'a str,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Lineage<'a> {
    ChainPosition(u64),
    PreviousHash(&'a str),
}

/// The part of an attestation's preimage that precedes its lineage.
pub struct Head(Vec<u8>);

impl Event<'_> {
    pub fn head(&self) -> Head {
        let mut out = start(ATTESTATION_TAG);
        let rest = [self.event_id, self.payload_hash, self.session_id, self.ledger_id];
        self.source.iter().chain(&rest).for_each(|field| push_field(&mut out, field));
        Head(out)
    }
}

impl Head {
    pub fn finish(self, lineage: &Lineage, signed_at: Timestamp, key_id: &str) -> Vec<u8> {
        let mut out = self.0;
        match lineage {
            Lineage::ChainPosition(position) => {
                out.push(0x01);
                push_field(&mut out, position.to_be_bytes());
            }
            Lineage::PreviousHash(hash) => {
                out.push(0x02);
                push_field(&mut out, hash);
            }
        }
        push_field(&mut out, time::to_microseconds(signed_at));
        push_field(&mut out, key_id);
        out
    }
}

pub fn rotation(old: &KeyBytes, new: &KeyBytes, signed_at: Timestamp) -> Vec<u8> {
    let mut out = start(ROTATION_TAG);
    push_field(&mut out, old);
    push_field(&mut out, new);
    push_field(&mut out, time::to_microseconds(signed_at));
    out
}

/// A source's type and signed fields. A ledger row names only a child agent's model.
pub fn read_source<'n>(owner: Fields<'n, '_>, in_ledger: bool) -> Result<Vec<&'n str>, Fault> {
    let source = owner.object("source", "`source`")?;
    Ok(match source.string("type")? {
        kind @ ("user" | "runtime" | "external_outcome" | "manual_correction") => vec![kind],
        kind @ "tool" => vec![kind, source.string("name")?],
        kind @ "child_agent" if in_ledger => vec![kind, "", "", "", source.string("model")?],
        kind @ "child_agent" => {
            vec![
                kind,
                source.string("agent_id")?,
                source.string("parent_session_id")?,
                source.string("delegation_id")?,
                source.string("model")?,
            ]
        }
        other => return Err(source.blame("type", invalid(message!("{} is not a type of source", quoted(other))))),
    })
}

pub fn unknown_version(fields: Fields) -> Fault {
    let help = "update sigpolicy if a newer Cortex wrote this; otherwise restore the file";
    fields.blame(
        "schema_version",
        Fault::new(Code::InvalidArtifact, "this `schema_version` is not one that sigpolicy knows", help),
    )
}

pub fn require_version(fields: Fields) -> Result<(), Fault> {
    if fields.required("schema_version")?.as_u64() == Some(VERSION.into()) {
        Ok(())
    } else {
        Err(unknown_version(fields))
    }
}

/// An array of numbers, as Cortex writes bytes, or hex or base64.
pub fn read_bytes<const N: usize>(node: &Node) -> Option<[u8; N]> {
    let bytes: Vec<u8> = match node.as_array() {
        Some(numbers) => numbers.iter().map(|number| number.as_u64()?.try_into().ok()).collect::<Option<_>>()?,
        None => encoding::decode_any(node.as_str()?)?.0,
    };
    bytes.try_into().ok()
}

pub fn write_bytes(bytes: &[u8]) -> Node<'static> {
    Value::Array(bytes.iter().map(|byte| Node::integer((*byte).into())).collect()).into()
}
