//! A domain's state, indexed: who may execute as of each snapshot, and what the log records.

use std::collections::{HashMap, HashSet};

use super::payload::Payload;
use crate::crypto::KeyId;
use crate::finding::{Code, Fault};
use crate::json::Node;
use crate::json::shape::{Fields, invalid};
use crate::support::encoding;
use crate::support::message::{Message, message};
use crate::support::text::{self, quoted};

const ROLES: [&str; 5] = ["produce", "execute", "publish", "federate", "audit"];

pub struct Domain {
    id: String,
    /// For each DAM version, its keys and whether each may execute.
    dams: HashMap<u64, HashMap<KeyId, bool>>,
    snapshots: HashMap<String, Snapshot>,
    log: HashMap<u64, LogEntry>,
    /// The first `logseq` of each receipt id.
    logged_at: HashMap<String, u64>,
}

pub struct Snapshot {
    logseq: u64,
    dam_version: u64,
    artifacts: HashSet<String>,
}

struct LogEntry {
    receipt_id: String,
    snapshot_id: String,
    inputs: Vec<String>,
}

fn owned<C: FromIterator<String>>(texts: Vec<&str>) -> C {
    texts.into_iter().map(str::to_owned).collect()
}

/// Reads each object of the array `name`. A missing member is reported at its object.
fn each<'n, 'a>(
    owner: Fields<'n, 'a>,
    name: &str,
    what: &'static str,
    mut read: impl FnMut(Fields<'n, 'a>) -> Result<(), Fault>,
) -> Result<(), Fault> {
    owner.array(name)?.iter().try_for_each(|node| read(Fields::of(node, what)?).map_err(|fault| fault.or_at(node.span)))
}

fn read_principals(dam: Fields) -> Result<HashMap<KeyId, bool>, Fault> {
    let mut principals = HashMap::new();
    each(dam, "principals", "a principal", |principal| {
        let key = principal.read("public_key", "32 bytes in base64", |node| {
            encoding::decode_base64(node.as_str()?)?.try_into().ok().map(KeyId::of_ed25519)
        })?;
        let roles = principal.strings("roles")?;
        if let Some(unknown) = roles.iter().find(|role| !ROLES.contains(role)) {
            return Err(principal.blame(
                "roles",
                invalid(message!(
                    "{} is not one of the roles {}",
                    quoted(unknown),
                    text::all_of(ROLES.iter().copied())
                )),
            ));
        }
        *principals.entry(key).or_default() |= roles.contains(&"execute");
        Ok(())
    })?;
    Ok(principals)
}

fn rejected(payload: &Payload, field: &str, message: Message) -> Fault {
    let help = "correct the receipt and sign it again, or have the domain's owner extend the domain file";
    payload.fields.blame(field, Fault::new(Code::ReceiptRejected, message, help))
}

impl Domain {
    /// The keys that may execute under some version, the latest version's first.
    pub fn executors(&self) -> Vec<KeyId> {
        let mut executors = Vec::new();
        for (version, principals) in &self.dams {
            executors
                .extend(principals.iter().filter(|(_, may_execute)| **may_execute).map(|(key, _)| (*version, *key)));
        }
        executors.sort_by_cached_key(|(version, key)| (std::cmp::Reverse(*version), key.hex()));
        executors.into_iter().map(|(_, key)| key).collect()
    }

    pub fn read(document: &Node) -> Result<Domain, Fault> {
        let fields = Fields::of(document, "the domain file")?;
        let id = fields.string("domain_id")?.to_owned();
        let (mut dams, mut snapshots, mut log, mut logged_at) =
            (HashMap::new(), HashMap::new(), HashMap::new(), HashMap::new());
        each(fields, "dams", "a DAM", |dam| match dams.insert(dam.unsigned("version")?, read_principals(dam)?) {
            Some(_) => Err(dam.blame("version", invalid("two DAMs have this version"))),
            None => Ok(()),
        })?;
        each(fields, "snapshots", "a snapshot", |entry| {
            let snapshot = Snapshot {
                logseq: entry.unsigned("logseq")?,
                dam_version: entry.unsigned("dam_version")?,
                artifacts: owned(entry.strings("artifacts")?),
            };
            match snapshots.insert(entry.string("snapshot_id")?.to_owned(), snapshot) {
                Some(_) => Err(entry.blame("snapshot_id", invalid("two snapshots have this id"))),
                None => Ok(()),
            }
        })?;
        let mut last = None;
        each(fields, "log", "a log entry", |entry| {
            let logseq = entry.unsigned("logseq")?;
            if last.replace(logseq) >= Some(logseq) {
                return Err(entry.blame("logseq", invalid("`logseq` must ascend strictly through the log")));
            }
            let receipt_id = entry.string("per_artifact_id")?.to_owned();
            logged_at.entry(receipt_id.clone()).or_insert(logseq);
            log.insert(
                logseq,
                LogEntry {
                    receipt_id,
                    snapshot_id: entry.string("snapshot_id")?.to_owned(),
                    inputs: owned(entry.strings("input_artifact_ids")?),
                },
            );
            Ok(())
        })?;
        Ok(Domain { id, dams, snapshots, log, logged_at })
    }

    /// The receipt's snapshot, which must be of this domain and have its DAM here.
    pub fn snapshot(&self, payload: &Payload) -> Result<&Snapshot, Fault> {
        if payload.domain_id != self.id {
            return Err(rejected(
                payload,
                "domain_id",
                message!("the receipt is for another domain than {}", quoted(&self.id)),
            ));
        }
        match self.snapshots.get(payload.snapshot_id) {
            None => Err(rejected(
                payload,
                "snapshot_id",
                message!("the domain has no snapshot {}", quoted(payload.snapshot_id)),
            )),
            Some(snapshot) if !self.dams.contains_key(&snapshot.dam_version) => Err(rejected(
                payload,
                "snapshot_id",
                message!("the domain lacks DAM version {}, which this snapshot names", snapshot.dam_version),
            )),
            Some(snapshot) => Ok(snapshot),
        }
    }

    pub fn require_executor(&self, snapshot: &Snapshot, key: &KeyId) -> Result<(), Fault> {
        let problem = match self.dams.get(&snapshot.dam_version).and_then(|dam| dam.get(key)) {
            Some(true) => return Ok(()),
            Some(false) => "lacks the role `execute` in",
            None => "is not in",
        };
        let message = message!(
            "key `{}` {} DAM version {}, that of the receipt's snapshot",
            key.base64(),
            Message::from(problem),
            snapshot.dam_version
        );
        Err(Fault::new(Code::UntrustedKey, message, "sign with a key that may execute as of that snapshot"))
    }

    /// The log must record this very execution, and its inputs must have been visible then.
    pub fn require_logged(&self, snapshot: &Snapshot, payload: &Payload) -> Result<(), Fault> {
        let logseq = payload.logseq;
        if logseq <= snapshot.logseq {
            return Err(rejected(
                payload,
                "logseq",
                message!("`logseq` is not above the snapshot's, which is {}", snapshot.logseq),
            ));
        }
        let entry = self
            .log
            .get(&logseq)
            .ok_or_else(|| rejected(payload, "logseq", message!("the domain's log has no entry {}", logseq)))?;
        let agreements = [
            ("per_artifact_id", entry.receipt_id == payload.receipt_id),
            ("snapshot_id", entry.snapshot_id == payload.snapshot_id),
            ("input_artifact_ids", entry.inputs == payload.inputs),
        ];
        if let Some((field, _)) = agreements.into_iter().find(|(_, agrees)| !agrees) {
            return Err(rejected(
                payload,
                field,
                message!("`{}` differs from entry {} of the domain's log", field, logseq),
            ));
        }
        let is_visible = |input: &str| {
            snapshot.artifacts.contains(input) || self.logged_at.get(input).is_some_and(|at| *at < logseq)
        };
        match payload.inputs.iter().position(|input| !is_visible(input)) {
            None => Ok(()),
            Some(index) => {
                let message = message!(
                    "the input {} is neither in the snapshot nor an earlier receipt",
                    quoted(payload.inputs[index])
                );
                Err(rejected(payload, "input_artifact_ids", message)
                    .at(payload.fields.array("input_artifact_ids")?[index].span))
            }
        }
    }
}
