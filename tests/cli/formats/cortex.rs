use std::collections::HashMap;

use proptest::prelude::*;

use crate::support::random::samples;
use crate::support::*;

fn repo_with(text: &str, more: &str) -> Sandbox {
    let repo = Sandbox::folder();
    repo.write("sigpolicy.toml", policy("cortex", "*.json*", more));
    repo.write("events.jsonl", text);
    repo
}

fn judge(ledger: &Ledger) -> Run {
    repo_with(&ledger.text(), "").check("")
}

fn eight() -> Ledger {
    Ledger::new("events", 8)
}

fn preimage_bytes(preimage: &Value) -> Vec<u8> {
    Sandbox::folder()
        .run_with_input("canon --as cortex -", json!({"preimage": preimage}).to_string().as_bytes())
        .exits(0)
        .bytes
}

#[test]
fn cortex_published_vector() {
    let vector = [
        "10 0001",
        "0000000000000004 75736572",
        "000000000000001e 6576745f303141525a334e44454b54535634525246465136394735464156",
        "0000000000000008 6465616462656566",
        "000000000000000b 73657373696f6e2d303031",
        "000000000000000b 6c65646765722d6d61696e",
        "01 0000000000000008 000000000000000a",
        "000000000000001b 323032362d30352d30325431323a30303a30302e3030303030305a",
        "0000000000000009 66703a616263313233",
    ];
    assert_eq!(hex::encode(preimage_bytes(&attestation_preimage())), vector.concat().replace(' ', ""));
}

#[test]
fn a_time_is_cut_to_microseconds_in_utc() {
    let mut preimage = attestation_preimage();
    preimage["signed_at"] = json!("2026-05-02T14:00:00.123456999+02:00");
    assert!(String::from_utf8_lossy(&preimage_bytes(&preimage)).contains("2026-05-02T12:00:00.123456Z"));
}

/// The fields come from so few values that any ambiguity in the framing would collide.
#[test]
fn different_preimages_never_give_the_same_bytes() {
    let field = || prop::sample::select(vec!["", "a", "aa", "\0\0\0\0\0\0\0\0"]);
    let source = prop_oneof![
        Just(json!({"type": "user"})),
        field().prop_map(|name| json!({"type": "tool", "name": name})),
        (field(), field()).prop_map(|(a, b)| json!({"type": "child_agent", "agent_id": a,
            "parent_session_id": b, "delegation_id": "", "model": ""})),
    ];
    let lineage = prop_oneof![
        (0..2).prop_map(|position| json!({"chain_position": position})),
        field().prop_map(|hash| json!({"previous_hash": hash}))
    ];
    let mut seen = HashMap::new();
    for (source, lineage, event_id, payload_hash) in samples(250, (source, lineage, field(), field())) {
        let mut preimage = attestation_preimage();
        (preimage["source"], preimage["lineage"], preimage["event_id"], preimage["payload_hash"]) =
            (source, lineage, json!(event_id), json!(payload_hash));
        assert_eq!(*seen.entry(preimage_bytes(&preimage)).or_insert(preimage.clone()), preimage);
    }
    assert!(seen.len() > 150);
}

#[test]
fn a_single_attestation_verifies_with_either_lineage() {
    for lineage in [json!({"chain_position": 10}), json!({"previous_hash": "ab12"})] {
        let mut preimage = attestation_preimage();
        (preimage["key_id"], preimage["lineage"]) = (json!("main"), lineage);
        let attestation = json!({"key_id": "main", "signed_at": preimage["signed_at"],
            "signature": signature(1, preimage_bytes(&preimage)).to_vec()});
        let document = json!({"preimage": preimage, "attestation": attestation});
        let cases = [
            ("/preimage/session_id", json!("session-001"), 0, &[][..]),
            ("/preimage/ledger_id", json!("another"), 2, &["bad-signature"]),
            ("/attestation/signed_at", json!("2026-05-02T12:00:01Z"), 2, &["bad-signature"]),
            ("/attestation/key_id", json!(key_hex(1)), 2, &["bad-signature"]),
            ("/attestation/signature", json!([1, 2]), 2, &["malformed-signature"]),
            ("/attestation", Value::Null, 5, &["missing-signature"]),
            ("/preimage/schema_version", json!(2), 1, &["invalid-artifact"]),
        ];
        for (pointer, value, status, findings) in cases {
            let repo = repo_with(&eight().text(), "");
            repo.write_json("a.json", &document);
            repo.edit_json("a.json", |document| *document.pointer_mut(pointer).unwrap() = value);
            repo.check("").gives(status, findings);
        }
    }
}

#[test]
fn a_ledger_with_all_six_sources_verifies_and_blank_lines_are_passed_over() {
    repo_with(&eight().text().replacen('\n', "\n\n \n", 1), "").check("").verifies(1);
}

#[test]
fn one_fault_is_one_finding_at_its_row() {
    type Change = fn(&mut Vec<Value>);
    let cases: [(Change, i32, &str); 10] = [
        (|rows| rows[2]["payload"]["step"] = json!(99), 3, "digest-mismatch events.jsonl:3"),
        (|rows| rows[2]["event_hash"] = json!("00"), 3, "digest-mismatch events.jsonl:3"),
        (|rows| rows[2]["source"]["type"] = json!("user"), 2, "bad-signature events.jsonl:3"),
        (|rows| rows[2]["signature"]["bytes"] = json!("AAAA"), 2, "malformed-signature events.jsonl:3"),
        (|rows| rows[2]["signature"]["key_id"] = json!(key_hex(2)), 2, "untrusted-key events.jsonl:3"),
        (|rows| drop(rows.remove(2)), 2, "broken-chain events.jsonl:3"),
        (|rows| drop(rows.remove(0)), 2, "broken-chain events.jsonl:1"),
        (|rows| rows[7]["signature"] = Value::Null, 5, "missing-signature events.jsonl:8"),
        (|rows| rows[2]["schema_version"] = json!(3), 1, "invalid-artifact events.jsonl:3"),
        (|rows| rows[2]["signature"]["schema_version"] = json!(2), 1, "invalid-artifact events.jsonl:3"),
    ];
    for (change, status, finding) in cases {
        judge(&eight().with(change)).gives(status, &[finding]);
    }
}

#[test]
fn reordered_rows_break_the_chain_at_each_seam() {
    judge(&eight().with(|rows| rows.swap(2, 3)))
        .gives(2, &["broken-chain events.jsonl:3", "broken-chain events.jsonl:4", "broken-chain events.jsonl:5"]);
}

#[test]
fn a_row_from_another_ledger_does_not_verify_here() {
    let replayed = Ledger::new("other", 8).rows.pop().unwrap();
    judge(&eight().with(|rows| rows[7] = replayed)).gives(2, &["bad-signature events.jsonl:8"]);
    repo_with(&Ledger::new("other", 2).text(), "ledger_id = \"other\"").check("").verifies(1);
}

#[test]
fn a_torn_or_empty_ledger() {
    let text = eight().text();
    repo_with(&text[..text.len() - 200], "").check("").gives(1, &["invalid-json events.jsonl:8"]);
    repo_with(&text.replacen("\"payload\"", "\n\"payload\"", 1), "")
        .check("")
        .gives(1, &["invalid-json events.jsonl:1"]);
    repo_with("", "").check("").gives(5, &["missing-signature events.jsonl:1"]);
}

#[test]
fn the_chains_hold_across_batches() {
    let ledger = Ledger::new("events", 4100).with(|rows| rows[4096]["id"] = json!("forged"));
    judge(&ledger).gives(2, &["bad-signature events.jsonl:4097"]);
}

#[test]
fn a_rotation_row_hands_the_ledger_over() {
    let rotated = || Ledger::new("events", 1).rotation(1, 2).row(2).row(2);
    judge(&rotated().rotation(2, 3).row(3)).verifies(1);
    judge(&rotated().row(1)).gives(2, &["untrusted-key events.jsonl:5"]);
    judge(&rotated().with(|rows| rows[1]["event_type"] = json!("other"))).gives(2, &["bad-rotation events.jsonl:2"]);
    judge(&rotated().with(|rows| drop(rows.remove(1)))).gives(2, &["broken-chain events.jsonl:2"]);
    let by_a_stranger = json!({"kind": "identity.rotate", "envelope": envelope(3, 2)});
    judge(&Ledger::new("events", 1).row_with(1, by_a_stranger).row(2).row(2))
        .gives(2, &["bad-rotation events.jsonl:2"]);
    let repo = repo_with(&rotated().text(), &key_set("burnt", 2, "revoked = true"));
    repo.check("").gives(2, &["revoked-key events.jsonl:2"]);
}

#[test]
fn in_soft_mode_an_unsigned_rotation_row_hands_nothing_over() {
    let forged = Ledger::new("events", 1).rotation(1, 2).row(2).with(|rows| rows[1]["signature"] = Value::Null);
    repo_with(&forged.text(), "mode = \"soft\"")
        .check("")
        .gives(2, &["missing-signature events.jsonl:2", "untrusted-key events.jsonl:3"]);
    let trailing = eight().with(|rows| rows[7]["signature"] = Value::Null);
    assert_eq!(
        repo_with(&trailing.text(), "mode = \"soft\"").check("").exits(0).json()["artifacts"][0]["status"],
        "unsigned"
    );
}

#[test]
fn a_starting_key_that_is_not_accepted_is_one_finding() {
    judge(&Ledger::new("events", 0).row(2).row(2).row(2)).gives(2, &["untrusted-key events.jsonl:1"]);
    let repo = repo_with(&Ledger::new("events", 2).rotation(1, 2).row(2).text(), "");
    repo.replace("sigpolicy.toml", "\n\n[[rule]]", "\nnot_after = 2020-01-01\n[[rule]]");
    repo.check("").gives(2, &["expired-key events.jsonl:1"]);
    repo.replace("sigpolicy.toml", "[\"main\"]", &format!("[\"main\", \"next\"]{}", key_set("next", 2, "")));
    repo.check("").verifies(1);
    repo.replace("sigpolicy.toml", "not_after = 2020-01-01", "revoked = true");
    repo.check("").gives(2, &["revoked-key events.jsonl:1"]);
}
