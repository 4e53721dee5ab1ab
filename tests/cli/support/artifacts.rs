//! Signers for the tests. They share no code with the binary, so a mistake in one does not hide in the other.

use base64::prelude::*;
use ed25519_dalek::{Signer, SigningKey};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

pub const TIME: &str = "2026-05-02T12:00:00.000000Z";

pub fn key_bytes(seed: u8) -> [u8; 32] {
    SigningKey::from_bytes(&[seed; 32]).verifying_key().to_bytes()
}

pub fn public(seed: u8) -> String {
    base64(key_bytes(seed))
}

pub fn key_hex(seed: u8) -> String {
    hex::encode(key_bytes(seed))
}

pub fn signature(seed: u8, message: impl AsRef<[u8]>) -> [u8; 64] {
    SigningKey::from_bytes(&[seed; 32]).sign(message.as_ref()).to_bytes()
}

pub fn base64(bytes: impl AsRef<[u8]>) -> String {
    BASE64_STANDARD.encode(bytes)
}

pub fn base64url(bytes: impl AsRef<[u8]>) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(bytes)
}

pub fn sha256(bytes: impl AsRef<[u8]>) -> String {
    hex::encode(Sha256::digest(bytes))
}

pub fn pretty(value: &Value) -> String {
    format!("{value:#}\n")
}

pub fn utf16(text: &str) -> Vec<u8> {
    "\u{FEFF}".encode_utf16().chain(text.encode_utf16()).flat_map(u16::to_le_bytes).collect()
}

pub fn wrapped(text: &str, width: usize) -> String {
    text.as_bytes().chunks(width).map(|line| String::from_utf8_lossy(line) + "\n").collect()
}

/// The same text as editors and shells save it.
pub fn as_people_save(text: &str) -> Vec<Vec<u8>> {
    let crlf = text.replace('\n', "\r\n");
    vec![
        text.into(),
        text.trim_end().into(),
        format!("\n\n{text}\n\n").into(),
        format!("\u{FEFF}{text}").into(),
        utf16(&crlf),
        crlf.into(),
    ]
}

pub fn rule(name: &str, format: &str, pattern: &str, more: &str) -> String {
    format!(
        "\n[[rule]]\nname = \"{name}\"\npaths = [\"{pattern}\"]\nformat = \"{format}\"\nkeys = [\"main\"]\n{more}\n"
    )
}

/// The rule's `[[rule]]` is line 6, `paths` line 8, and `more` starts at line 11.
pub fn policy(format: &str, pattern: &str, more: &str) -> String {
    format!("version = 1\n\n[keys.main]\npublic = \"{}\"\n{}", public(1), rule("main", format, pattern, more))
}

pub fn policy_with_keys(keys: &str, format: &str, pattern: &str, more: &str) -> String {
    policy(format, pattern, more).replace(&format!("public = \"{}\"", public(1)), keys)
}

/// A policy of version 2, whose set `main` has these lines.
pub fn policy_trusting(source: &str, format: &str, pattern: &str, more: &str) -> String {
    format!("version = 2\n[keys.main]\n{source}\n{}", rule("main", format, pattern, more))
}

pub fn key_set(name: &str, seed: u8, more: &str) -> String {
    format!("\n[keys.{name}]\npublic = \"{}\"\n{more}\n", public(seed))
}

pub fn jwks(keys: &[(&str, u8)]) -> Value {
    json!({"keys": keys.iter().map(|(kid, seed)| json!({"kty": "OKP", "crv": "Ed25519", "kid": kid,
        "x": base64url(key_bytes(*seed))})).collect::<Value>()})
}

pub fn pem(seed: u8) -> String {
    let der = [hex::decode("302a300506032b6570032100").unwrap(), key_bytes(seed).to_vec()].concat();
    format!("-----BEGIN PUBLIC KEY-----\n{}\n-----END PUBLIC KEY-----\n", base64(der))
}

fn ssh_strings(parts: &[&[u8]]) -> Vec<u8> {
    parts.iter().flat_map(|part| [&(part.len() as u32).to_be_bytes()[..], part].concat()).collect()
}

pub fn ssh_public(seed: u8) -> String {
    format!("ssh-ed25519 {}", base64(ssh_strings(&[b"ssh-ed25519", &key_bytes(seed)])))
}

pub fn ssh_signature(seed: u8, namespace: &str, content: &[u8]) -> String {
    let signed =
        [&b"SSHSIG"[..], &ssh_strings(&[namespace.as_bytes(), b"", b"sha512", &sha2::Sha512::digest(content)])]
            .concat();
    let (key, signature) =
        (ssh_strings(&[b"ssh-ed25519", &key_bytes(seed)]), ssh_strings(&[b"ssh-ed25519", &signature(seed, signed)]));
    let blob =
        [&b"SSHSIG\0\0\0\x01"[..], &ssh_strings(&[&key, namespace.as_bytes(), b"", b"sha512", &signature])].concat();
    format!("-----BEGIN SSH SIGNATURE-----\n{}-----END SSH SIGNATURE-----\n", wrapped(&base64(blob), 70))
}

pub fn minisign_public(seed: u8) -> String {
    format!("untrusted comment: minisign public key\n{}\n", base64([&b"Ed"[..], &[seed; 8], &key_bytes(seed)].concat()))
}

pub fn minisign_signature(seed: u8, prehashed: bool, content: &[u8]) -> String {
    let own = if prehashed { signature(seed, blake2::Blake2b512::digest(content)) } else { signature(seed, content) };
    let line = base64([if prehashed { &b"ED"[..] } else { b"Ed" }, &[seed; 8], &own].concat());
    format!(
        "untrusted comment: any\n{line}\ntrusted comment: build 7\n{}\n",
        base64(signature(seed, [&own[..], b"build 7"].concat()))
    )
}

/// The signed part of a job spec. It has nothing that the contract strips.
pub fn job(name: &str) -> Value {
    json!({"benchmark": {"name": name}, "constraints": {"regions": ["EU", "US"], "timeout": 60}, "version": "v1"})
}

/// `document` with a signature over `signed`.
pub fn job_signed_over(seed: u8, mut document: Value, signed: impl AsRef<[u8]>) -> Value {
    document["signature"] = json!(base64(signature(seed, signed)));
    document["public_key"] = json!(public(seed));
    document
}

pub fn signed_job(seed: u8, name: &str) -> Value {
    let mut document = job_signed_over(seed, job(name), job(name).to_string());
    document["id"] = json!("job-1");
    document["created_at"] = json!("2026-03-01T09:00:00Z");
    document
}

pub fn tampered_job(name: &str) -> Value {
    let mut document = signed_job(1, name);
    document["constraints"]["timeout"] = json!(61);
    document
}

pub fn manifest(files: &[(&str, &[u8])]) -> Value {
    let artifacts: Value =
        files.iter().map(|(path, content)| json!({"id": path, "path": path, "sha256": sha256(content)})).collect();
    json!({"version": 1, "repo": "example/site", "commit": "abc", "workflow_run": {"id": 1},
        "front_page": {"title": "Qualité"}, "artifacts": artifacts})
}

impl super::Sandbox {
    /// A JSON file with a base64 signature over its `sorted` form beside it.
    pub fn write_with_signature(&self, path: &str, document: &Value, seed: u8) {
        self.write_json(path, document);
        self.write(format!("{path}.sig"), base64(signature(seed, document.to_string())) + "\n");
    }
}

pub fn framed(fields: &[&[u8]]) -> Vec<u8> {
    fields.iter().flat_map(|field| [&(field.len() as u64).to_be_bytes()[..], field].concat()).collect()
}

pub fn envelope(old: u8, new: u8) -> Value {
    let preimage = [&[0x11, 0, 1][..], &framed(&[&key_bytes(old), &key_bytes(new), TIME.as_bytes()])].concat();
    json!({"schema_version": 1, "old_pubkey": key_bytes(old), "new_pubkey": key_bytes(new), "signed_at": TIME,
        "signature": signature(old, preimage).to_vec()})
}

pub fn unsigned_row(number: usize, payload: Value) -> Value {
    let sources = ["user", "runtime", "external_outcome", "manual_correction", "tool", "child_agent"];
    let mut source = json!({"type": sources[number % 6]});
    match number % 6 {
        4 => source["name"] = json!("builder"),
        5 => source["model"] = json!("planner"),
        _ => {}
    }
    json!({"id": format!("evt_{number}"), "schema_version": 2, "observed_at": TIME, "source": source,
        "event_type": "cortex.event.system_note.v1",
        "session_id": if number.is_multiple_of(2) { json!("run-1") } else { Value::Null }, "payload": payload})
}

/// A Cortex ledger, built row by row.
pub struct Ledger {
    id: &'static str,
    pub rows: Vec<Value>,
    lineage: String,
}

impl Ledger {
    /// `count` rows, signed by key 1.
    pub fn new(id: &'static str, count: usize) -> Ledger {
        (0..count).fold(Ledger { id, rows: Vec::new(), lineage: "00".repeat(32) }, |ledger, _| ledger.row(1))
    }

    pub fn row(self, seed: u8) -> Ledger {
        let payload = json!({"step": self.rows.len(), "text": "café"});
        self.row_with(seed, payload)
    }

    pub fn rotation(self, old: u8, new: u8) -> Ledger {
        self.row_with(old, json!({"kind": "identity.rotate", "envelope": envelope(old, new)}))
    }

    pub fn row_with(mut self, seed: u8, payload: Value) -> Ledger {
        let payload_hash = blake3::hash(payload.to_string().as_bytes()).to_string();
        let mut row = unsigned_row(self.rows.len(), payload);
        row["prev_event_hash"] = self.rows.last().map_or(Value::Null, |last| last["event_hash"].clone());
        let text = |value: &Value| value.as_str().unwrap_or("").as_bytes().to_vec();
        let little = |field: &[u8]| [&(field.len() as u64).to_le_bytes()[..], field].concat();
        row["event_hash"] = json!(
            blake3::hash(&[vec![1], little(&text(&row["prev_event_hash"])), little(payload_hash.as_bytes())].concat())
                .to_string()
        );
        let source = match row["source"]["type"].as_str().unwrap() {
            "tool" => framed(&[b"tool", b"builder"]),
            "child_agent" => framed(&[b"child_agent", b"", b"", b"", b"planner"]),
            plain => framed(&[plain.as_bytes()]),
        };
        let event =
            framed(&[&text(&row["id"]), payload_hash.as_bytes(), &text(&row["session_id"]), self.id.as_bytes()]);
        let rest = framed(&[self.lineage.as_bytes(), TIME.as_bytes(), key_hex(seed).as_bytes()]);
        let bytes = signature(seed, [vec![0x10, 0, 1], source, event, vec![2], rest].concat());
        self.lineage = hex::encode(&bytes[..32]);
        row["payload_hash"] = json!(payload_hash);
        row["signature"] =
            json!({"schema_version": 1, "key_id": key_hex(seed), "signed_at": TIME, "bytes": base64url(bytes)});
        self.rows.push(row);
        self
    }

    pub fn with(mut self, change: impl FnOnce(&mut Vec<Value>)) -> Ledger {
        change(&mut self.rows);
        self
    }

    pub fn text(&self) -> String {
        self.rows.iter().map(|row| format!("{row}\n")).collect()
    }
}

pub fn attestation_preimage() -> Value {
    json!({"schema_version": 1, "source": {"type": "user"}, "event_id": "evt_01ARZ3NDEKTSV4RRFFQ69G5FAV",
        "payload_hash": "deadbeef", "session_id": "session-001",
        "ledger_id": "ledger-main", "lineage": {"chain_position": 10}, "signed_at": "2026-05-02T12:00:00Z",
            "key_id": "fp:abc123"})
}

/// Key 2 may execute as of `snap-1`, where key 3 only audits; key 4 may as of `snap-2`.
pub fn domain() -> Value {
    let principal = |seed: u8, role: &str| json!({"public_key": public(seed), "roles": [role]});
    let entry = |logseq: u64, id: &str, inputs: &[&str]| {
        json!({"logseq": logseq, "per_artifact_id": id,
        "snapshot_id": "snap-1", "input_artifact_ids": inputs})
    };
    json!({"domain_id": "example.org/lab",
        "dams": [{"version": 1,
            "principals": [principal(2, "execute"), principal(3, "audit")]}, {"version": 2,
            "principals": [principal(4, "execute")]}],
        "snapshots": [{"snapshot_id": "snap-1", "logseq": 10, "dam_version": 1,
            "artifacts": ["a", "b"]}, {"snapshot_id": "snap-2", "logseq": 20, "dam_version": 2, "artifacts": []}],
        "log": [entry(9, "early", &["a"]), entry(11, "run-1", &["a", "b"]), entry(12, "run-2", &["run-1"]), entry(13, "run-3", &["run-4"]), entry(14, "run-4", &["c"])]})
}

pub fn receipt_payload(id: &str, logseq: u64, inputs: &[&str]) -> Value {
    json!({"domain_id": "example.org/lab", "snapshot_id": "snap-1", "per_artifact_id": id,
        "input_artifact_ids": inputs, "program_id": "cc", "logseq": logseq, "reserved0": 0})
}

pub fn receipt_bytes(payload: &Value) -> Vec<u8> {
    let text = |name: &str| payload[name].as_str().unwrap().as_bytes();
    let inputs: Vec<&[u8]> = payload["input_artifact_ids"]
        .as_array()
        .unwrap()
        .iter()
        .map(|input| input.as_str().unwrap().as_bytes())
        .collect();
    let head = framed(&[b"PER/SIGNATURE/1", text("domain_id"), text("snapshot_id"), text("per_artifact_id")]);
    let logseq = payload["logseq"].as_u64().unwrap().to_be_bytes();
    [
        &head[..],
        &(inputs.len() as u64).to_be_bytes(),
        &framed(&inputs),
        &framed(&[text("program_id")]),
        &logseq,
        &[0; 4],
    ]
    .concat()
}

pub fn receipt(seed: u8, payload: Value) -> Value {
    let bytes = receipt_bytes(&payload);
    let block = json!({"algorithm": "ed25519", "payload_hash": format!("sha256:{}", sha256(&bytes)),
        "public_key": public(seed), "signature": base64(signature(seed, &bytes))});
    json!({"payload": payload, "signature": block})
}

pub fn dsse(seeds: &[u8], payload: &str) -> Value {
    let kind = "application/vnd.in-toto+json";
    let encoded = format!("DSSEv1 {} {kind} {} {payload}", kind.len(), payload.len());
    let signatures: Value =
        seeds.iter().map(|seed| json!({"keyid": "hint", "sig": base64(signature(*seed, &encoded))})).collect();
    json!({"payloadType": kind, "payload": base64(payload), "signatures": signatures})
}

pub fn tuf(seeds: &[u8], signed: Value) -> Value {
    let signatures: Value = seeds
        .iter()
        .map(|seed| json!({"keyid": format!("id-{seed}"), "sig": hex::encode(signature(*seed, signed.to_string()))}))
        .collect();
    json!({"signed": signed, "signatures": signatures})
}

pub fn scheme() -> Value {
    json!({"scheme": "veribiota-canon-v1", "newlineTerminated": true})
}

pub fn checks(model_hash: &str) -> Value {
    json!({"schema": "veribiota.checks.v1", "canonicalization": scheme(), "toolchain": {"lean": "4.9.0"},
        "modelHash": model_hash, "generatedAt": "2026-01-01T00:00:00Z", "checks": [{"type": "positivity"}]})
}

/// `document` with a JWS over `payload`, under a header that `change` may alter.
pub fn with_jws(seed: u8, mut document: Value, payload: &str, change: impl FnOnce(&mut Value)) -> Value {
    let mut header = json!({"alg": "EdDSA", "kid": "one", "typ": "JWT", "veribiotaCanon": "veribiota-canon-v1"});
    change(&mut header);
    let input = format!("{}.{}", base64url(header.to_string()), base64url(payload));
    document["signature"] = json!({"alg": "Ed25519", "kid": "one", "issuedAt": "2026-01-02T00:00:00Z",
        "payloadHash": format!("sha256:{}", sha256(payload)),
        "canonicalization": scheme(), "jws": format!("{input}.{}", base64url(signature(seed, &input)))});
    document
}

pub fn apt_stanza(path: &str, content: &str) -> String {
    format!("Package: a\nFilename: {path}\nSize: {}\nSHA256: {}\n\n", content.len(), sha256(content))
}

/// A `Release` from that day of January 2020, for these files.
pub fn apt_release(day: u8, files: &[(&str, &[u8])]) -> String {
    let lines = files.iter().map(|(name, bytes)| format!(" {} {} {name}\n", sha256(bytes), bytes.len()));
    format!("Date: Wed, {day:02} Jan 2020 00:00:00 UTC\nSHA256:\n{}", lines.collect::<String>())
}
