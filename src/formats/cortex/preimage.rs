//! Cortex's binary preimages.

use jiff::Timestamp;

use crate::crypto::envelope;
use crate::finding::Fault;
use crate::json::shape::{Fields, invalid};
use crate::support::encoding::push_field;
use crate::support::message::message;
use crate::support::text::quoted;
use crate::support::time;

const ATTESTATION_TAG: u8 = 0x10;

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
        let mut out = envelope::start_preimage(ATTESTATION_TAG);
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

#[derive(Clone, Copy, PartialEq)]
pub enum Record {
    Attestation,
    LedgerRow,
}

/// A source's type and signed fields. A ledger row names only a child agent's model.
pub fn read_source<'n>(owner: Fields<'n, '_>, record: Record) -> Result<Vec<&'n str>, Fault> {
    let source = owner.object("source", "`source`")?;
    Ok(match source.string("type")? {
        kind @ ("user" | "runtime" | "external_outcome" | "manual_correction") => vec![kind],
        kind @ "tool" => vec![kind, source.string("name")?],
        kind @ "child_agent" if record == Record::LedgerRow => vec![kind, "", "", "", source.string("model")?],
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
