use crate::support::*;

/// A job signed by `signer`, with one envelope for each pair, in `keys/0.json` and so on.
fn repo_with(envelopes: &[(u8, u8)], signer: u8) -> Sandbox {
    let repo = Sandbox::folder();
    repo.write(
        "sigpolicy.toml",
        policy_with_keys("file = \"trust\"\nrotations = [\"keys/*.json\"]", "jobspec", "**/*.json", ""),
    );
    repo.write("trust", public(1));
    envelopes
        .iter()
        .enumerate()
        .for_each(|(index, (old, new))| repo.write_json(format!("keys/{index}.json"), &envelope(*old, *new)));
    repo.write_json("a.json", &signed_job(signer, "a"));
    repo
}

#[test]
fn a_chain_holds_in_any_file_order_and_the_old_key_stays() {
    let run = repo_with(&[(3, 4), (1, 2), (2, 3)], 4).check("").verifies(1);
    assert_eq!(run.json()["artifacts"][0]["key"], key_hex(4));
    repo_with(&[(1, 2), (1, 2)], 1).check("").verifies(1);
}

#[test]
fn a_fork_voids_both_envelopes_and_all_that_follows() {
    repo_with(&[(1, 2), (1, 3), (2, 4)], 2).check("").gives(
        2,
        &["untrusted-key a.json", "bad-rotation keys/0.json", "bad-rotation keys/1.json", "bad-rotation keys/2.json"],
    );
}

#[test]
fn a_circle_ends_and_confers_only_from_a_member() {
    repo_with(&[(1, 2), (2, 3), (3, 2)], 3).check("").verifies(1);
    repo_with(&[(2, 3), (3, 2)], 2).check("").gives(2, &["untrusted-key", "bad-rotation", "bad-rotation"]);
}

#[test]
fn a_damaged_envelope_confers_nothing() {
    let cases = [
        ("new_pubkey", json!(key_bytes(3)), 2, "bad-rotation keys/0.json"),
        ("signed_at", json!("2026-05-02T12:00:01Z"), 2, "bad-rotation keys/0.json"),
        ("schema_version", json!(2), 1, "invalid-artifact keys/0.json"),
        ("benchmark", json!({}), 1, "invalid-artifact keys/0.json"),
    ];
    for (field, value, status, finding) in cases {
        let repo = repo_with(&[(1, 2)], 2);
        repo.edit_json("keys/0.json", |envelope| envelope[field] = value);
        repo.check("").gives(status, &["untrusted-key", finding]);
    }
}

#[test]
fn bytes_may_be_hex_or_base64() {
    let repo = repo_with(&[(1, 2)], 2);
    repo.edit_json("keys/0.json", |envelope| {
        (envelope["old_pubkey"], envelope["new_pubkey"]) = (json!(key_hex(1)), json!(public(2)))
    });
    repo.check("").verifies(1);
}

#[test]
fn a_key_is_retired_by_listing_its_successor() {
    let repo = repo_with(&[(1, 2)], 2);
    let entry = |seed: u8, status: &str| json!({"public_key": public(seed), "status": status});
    repo.write_json("trust", &json!([entry(1, "revoked")]));
    repo.check("").gives(2, &["untrusted-key", "bad-rotation"]).says("list its successor directly");
    for trust in [json!([entry(1, "revoked"), entry(2, "active")]), json!([entry(2, "active")])] {
        repo.write_json("trust", &trust);
        repo.check("").verifies(1);
    }
}

#[test]
fn a_successor_inherits_its_sets_window_and_can_be_revoked() {
    let repo = repo_with(&[(1, 2)], 2);
    repo.replace("sigpolicy.toml", "rotations", "not_after = 2030-01-01\nrotations");
    repo.check("--at 2029-12-25").gives(0, &["key-expiring"]);
    repo.append("sigpolicy.toml", &key_set("burnt", 2, "revoked = true"));
    repo.check("--at 2029-01-01").gives(2, &["revoked-key a.json"]);
}

#[test]
fn rotate_writes_an_envelope_and_says_what_to_add() {
    let repo = Sandbox::with_job();
    repo.write("../old", hex::encode([1; 32]));
    repo.write("../new.pem", pem(2));
    repo.write_json("jobs/a.json", &signed_job(2, "a"));
    repo.run("rotate --key ../old --new ../new.pem --out trust/1.json")
        .exits(0)
        .says("[keys.main]")
        .says("rotations = [\"trust/1.json\"]");
    repo.replace("sigpolicy.toml", "\n\n[[rule]]", "\nrotations = [\"trust/1.json\"]\n[[rule]]");
    repo.check("").verifies(1);
    repo.run("rotate --key ../old --new ../new.pem --out trust/1.json").refuses("exists already");
    repo.run(&format!("rotate --key ../old --new {} --out trust/2.json", public(3)))
        .refuses("already gives the old key a successor");
    repo.run(&format!("rotate --key ../old --new {} --out trust/2.json", public(1)))
        .refuses("the new key is the old key");
    assert!(!repo.exists("trust/2.json"));
}

#[test]
fn no_advice_trusts_the_successor_of_a_leaked_key_or_counts_on_one_of_an_ended_set() {
    let repo = repo_with(&[(1, 2)], 2);
    repo.replace("sigpolicy.toml", "rotations", "not_after = 2090-01-01\nrotations");
    repo.check("--at 2089-12-25").says("move the set's `not_after`").says(&public(2));
    repo.check("--at 2090-02-01").says("the set's dates bind the successor too").never_says("directly");
    repo.git("init -q");
    repo.commit();
    repo.write("trust", public(2));
    repo.check("--base HEAD").exits(0).says("came in by an envelope, and is now listed directly");

    repo.write("trust", public(3));
    repo.append("sigpolicy.toml", &key_set("leaked", 1, "revoked = true"));
    repo.check("").exits(2).says("is revoked, so the set").says("a thief may have signed this");
}
