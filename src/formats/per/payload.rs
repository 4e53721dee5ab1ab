//! A receipt's payload and its encoding. PER/SIGNATURE/1 fixes the fields and their order; the framing is ours.

use crate::finding::Fault;
use crate::json::Node;
use crate::json::shape::{Fields, invalid};
use crate::support::encoding::push_field;

pub struct Payload<'n, 'a> {
    pub fields: Fields<'n, 'a>,
    pub domain_id: &'n str,
    pub snapshot_id: &'n str,
    pub receipt_id: &'n str,
    pub inputs: Vec<&'n str>,
    program_id: &'n str,
    pub logseq: u64,
}

impl<'n, 'a> Payload<'n, 'a> {
    pub fn read(receipt: &'n Node<'a>) -> Result<Self, Fault> {
        let fields = Fields::of(receipt, "a receipt")?.object("payload", "the payload")?;
        let payload = Payload {
            fields,
            domain_id: fields.string("domain_id")?,
            snapshot_id: fields.string("snapshot_id")?,
            receipt_id: fields.string("per_artifact_id")?,
            inputs: fields.strings("input_artifact_ids")?,
            program_id: fields.string("program_id")?,
            logseq: fields.unsigned("logseq")?,
        };
        fields.read("reserved0", "0", |node| node.as_u64().filter(|reserved| *reserved == 0))?;
        fields.allow_only(&[
            "domain_id",
            "snapshot_id",
            "per_artifact_id",
            "input_artifact_ids",
            "program_id",
            "logseq",
            "reserved0",
        ])?;
        if let Some(index) = payload.inputs.windows(2).position(|pair| pair[0] >= pair[1]) {
            let fault = invalid("the inputs must be in byte order, each once")
                .at(fields.array("input_artifact_ids")?[index + 1].span);
            return Err(Fault { help: "sort them and remove repeats, then sign".into(), ..fault });
        }
        Ok(payload)
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        ["PER/SIGNATURE/1", self.domain_id, self.snapshot_id, self.receipt_id]
            .iter()
            .for_each(|field| push_field(&mut out, field));
        out.extend((self.inputs.len() as u64).to_be_bytes());
        self.inputs.iter().for_each(|input| push_field(&mut out, input));
        push_field(&mut out, self.program_id);
        out.extend(self.logseq.to_be_bytes());
        out.extend(0u32.to_be_bytes());
        out
    }
}
