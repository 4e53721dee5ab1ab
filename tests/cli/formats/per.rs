use crate::support::*;

pub fn repo_with(document: &Value, more: &str) -> Sandbox {
    let repo = Sandbox::with_rule("per", "per/*", &format!("domain = \"per/domain.json\"\n{more}"));
    repo.write_with_signature("per/domain.json", &domain(), 1);
    repo.write_json("per/r.json", document);
    repo
}

pub fn first_run() -> Value {
    receipt_payload("run-1", 11, &["a", "b"])
}

fn changed(mut value: Value, pointer: &str, new: Value) -> Value {
    *value.pointer_mut(pointer).unwrap() = new;
    value
}

#[test]
fn a_receipt_verifies_with_inputs_from_the_snapshot_or_an_earlier_receipt() {
    let repo = repo_with(&receipt(2, first_run()), "");
    repo.write_json("per/s.json", &receipt(2, receipt_payload("run-2", 12, &["run-1"])));
    repo.check("").verifies(2);
    assert_eq!(repo.run("canon per/r.json").bytes, receipt_bytes(&first_run()));
    assert_eq!(repo.run("canon per/domain.json").stdout, domain().to_string());
}

#[test]
fn an_unsigned_receipt_is_informational() {
    let unsigned = json!({"payload": receipt_payload("not in the log", 99, &[])});
    assert_eq!(
        repo_with(&unsigned, "").check("").gives(0, &["missing-signature per/r.json"]).json()["artifacts"][0]["status"],
        "unsigned"
    );
    repo_with(&unsigned, "mode = \"enforced\"").check("").gives(5, &["missing-signature"]);
}

#[test]
fn each_outcome() {
    let good = || receipt(2, first_run());
    let other = |pointer: &str, value: Value| receipt(2, changed(first_run(), pointer, value));
    let cases = [
        (changed(good(), "/payload/program_id", json!("ld")), 3, "digest-mismatch", "payload_hash"),
        (
            changed(good(), "/signature/signature", json!(base64(signature(2, "other")))),
            2,
            "bad-signature",
            "does not match",
        ),
        (changed(good(), "/signature/signature", json!("xxxx")), 2, "malformed-signature", "3 bytes"),
        (receipt(3, first_run()), 2, "untrusted-key", "lacks the role"),
        (receipt(4, first_run()), 2, "untrusted-key", "is not in DAM version 1"),
        (receipt(1, first_run()), 2, "untrusted-key", "is not in DAM version 1"),
        (other("/domain_id", json!("elsewhere")), 2, "receipt-rejected", "another domain"),
        (other("/snapshot_id", json!("snap-9")), 2, "receipt-rejected", "no snapshot"),
        (other("/input_artifact_ids", json!(["a"])), 2, "receipt-rejected", "`input_artifact_ids` differs"),
        (other("/per_artifact_id", json!("run-2")), 2, "receipt-rejected", "`per_artifact_id` differs"),
        (other("/logseq", json!(u64::MAX)), 2, "receipt-rejected", "no entry"),
        (receipt(2, receipt_payload("early", 9, &["a"])), 2, "receipt-rejected", "not above"),
        (receipt(2, receipt_payload("run-3", 13, &["run-4"])), 2, "receipt-rejected", "`run-4` is neither"),
        (receipt(2, receipt_payload("run-4", 14, &["c"])), 2, "receipt-rejected", "`c` is neither"),
        (other("/input_artifact_ids", json!(["b", "a"])), 1, "invalid-artifact", "byte order"),
        (other("/input_artifact_ids", json!(["a", "a"])), 1, "invalid-artifact", "each once"),
        (other("/reserved0", json!(1)), 1, "invalid-artifact", "reserved0"),
        (changed(good(), "/payload/logseq", json!(11.5)), 1, "invalid-artifact", "whole number"),
        (changed(good(), "/signature/algorithm", json!("rsa")), 1, "invalid-artifact", "ed25519"),
    ];
    let repo = repo_with(&good(), "");
    for (document, status, code, cause) in cases {
        repo.write_json("per/r.json", &document);
        repo.check("").gives(status, &[&format!("{code} per/r.json")]).says(cause);
    }
    repo.write_json("per/r.json", &good());
    repo.edit_json("per/r.json", |receipt| receipt["payload"]["extra"] = json!(1));
    repo.check("").gives(1, &["invalid-artifact"]);
    repo_with(&good(), &key_set("burnt", 2, "revoked = true")).check("").gives(2, &["revoked-key"]);
}

#[test]
fn a_fault_in_the_domain_is_reported_once_and_no_receipt_verifies() {
    let repo = repo_with(&receipt(2, first_run()), "");
    repo.write_json("per/s.json", &receipt(2, first_run()));
    let fails = |status: i32, code: &str| {
        let report = repo.check("").gives(status, &[&format!("{code} per/domain.json")]).json();
        assert_eq!((&report["summary"]["verified"], &report["artifacts"][0]["status"]), (&json!(0), &json!("failed")));
    };
    repo.write("per/domain.json", random::untidy(&domain()));
    repo.check("").verifies(2);
    repo.write_with_signature("per/domain.json", &domain(), 2);
    fails(2, "bad-signature");
    repo.remove("per/domain.json.sig");
    fails(5, "missing-signature");
    repo.write_with_signature("per/domain.json", &changed(domain(), "/log/1/logseq", json!(9)), 1);
    fails(1, "invalid-artifact");
    repo.remove("per/domain.json");
    fails(3, "missing-file");
}
