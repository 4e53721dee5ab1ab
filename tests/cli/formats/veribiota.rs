use crate::support::*;

fn bundle() -> Value {
    checks(&format!("sha256:{}", sha256("some model")))
}

fn signed(document: Value) -> Value {
    let payload = pretty(&document);
    with_jws(1, document, &payload, |_| {})
}

fn model(id: &str) -> Value {
    let mut model = json!({"schema": "veribiota.model.v1", "canonicalization": scheme(), "model": {"id": id},
        "hash": "sha256:pending"});
    model["hash"] = json!(format!("sha256:{}", sha256(pretty(&model))));
    model
}

fn repo_with(document: &Value, more: &str) -> Sandbox {
    let repo = Sandbox::folder();
    repo.write("sigpolicy.toml", policy_with_keys("file = \"jwks\"", "veribiota", "*", more));
    repo.write_json("jwks", &jwks(&[("one", 1), ("two", 2)]));
    repo.write_json("checks.json", document);
    repo
}

#[test]
fn a_signed_file_is_stored_in_the_rendering_that_it_was_signed_in() {
    repo_with(&signed(bundle()), "").check("").verifies(1);
    let compact = with_jws(1, bundle(), &format!("{}\n", bundle()), |_| {});
    let repo = repo_with(&compact, "");
    repo.check("").gives(4, &["not-canonical checks.json"]);
    repo.run("fix").exits(0);
    assert_eq!(repo.read("checks.json"), format!("{compact}\n"));
    assert_eq!(repo.run("canon checks.json").stdout, format!("{}\n", bundle()));
    repo_with(&compact, "layout = \"text\"").check("").verifies(1);
    repo_with(&compact, "layout = \"pretty\"").check("").gives(4, &["canon-mismatch"]).says("`compact` rendering");
}

#[test]
fn an_unsigned_file_may_be_in_any_rendering_and_fix_picks_lean() {
    let repo = repo_with(&bundle(), "mode = \"unsigned\"");
    repo.check("").gives(0, &[]);
    repo.write("checks.json", random::untidy(&bundle()));
    repo.run("fix").exits(0);
    assert!(repo.read("checks.json").starts_with("{\"toolchain\":\n {\"lean\":\n  \"4.9.0\"},\n \"schema\":\n"));
}

#[test]
fn the_first_step_that_fails_is_the_finding() {
    let block = |field: &str, value: Value| {
        let mut document = signed(bundle());
        document["signature"][field] = value;
        document
    };
    let header = |field: &str, value: Value| with_jws(1, bundle(), &pretty(&bundle()), |header| header[field] = value);
    let member = |field: &str, value: Value| {
        let mut document = signed(bundle());
        document[field] = value;
        document
    };
    let mut unknown_kid = header("kid", json!("three"));
    unknown_kid["signature"]["kid"] = json!("three");
    let mut other_payload = with_jws(1, bundle(), "{}\n", |_| {});
    other_payload["signature"]["payloadHash"] = signed(bundle())["signature"]["payloadHash"].clone();
    let cases = [
        (bundle(), 5, "missing-signature"),
        (member("schema", json!("veribiota.other.v1")), 1, "invalid-artifact"),
        (member("modelHash", json!("abc")), 1, "invalid-artifact"),
        (member("signature", json!({"alg": "Ed25519"})), 1, "invalid-artifact"),
        (block("alg", json!("RS256")), 4, "canon-mismatch"),
        (
            block("canonicalization", json!({"scheme": "veribiota-canon-v1", "newlineTerminated": false})),
            4,
            "canon-mismatch",
        ),
        (block("issuedAt", json!("2026-01-02T00:00:00+01:00")), 4, "canon-mismatch"),
        (block("jws", json!("a.b")), 4, "canon-mismatch"),
        (block("payloadHash", json!("sha256:00")), 3, "digest-mismatch"),
        (member("generatedAt", json!("later")), 3, "digest-mismatch checks.json:11:18"),
        (with_jws(1, bundle(), pretty(&bundle()).trim_end(), |_| {}), 4, "canon-mismatch"),
        (header("alg", json!("none")), 4, "canon-mismatch"),
        (header("kid", json!("two")), 4, "canon-mismatch"),
        (header("typ", json!("JOSE")), 4, "canon-mismatch"),
        (header("crit", json!(["b64"])), 4, "canon-mismatch"),
        (other_payload, 4, "canon-mismatch"),
        (unknown_kid, 2, "untrusted-key"),
        (with_jws(2, bundle(), &pretty(&bundle()), |_| {}), 2, "bad-signature"),
    ];
    for (document, status, finding) in cases {
        repo_with(&document, "").check("").gives(status, &[finding]);
    }
}

#[test]
fn a_key_without_a_kid_answers_to_any() {
    let repo = repo_with(&signed(bundle()), "");
    repo.write("jwks", public(1));
    repo.check("").verifies(1);
}

#[test]
fn a_digest_file_must_hold_and_is_no_second_finding_for_a_fault_of_form() {
    let repo = repo_with(&signed(bundle()), "");
    let digest = sha256(repo.bytes("checks.json"));
    for text in [format!("sha256:{digest}\n"), format!("{digest} *checks.json\r\n")] {
        repo.write("checks.json.sha256", text);
        repo.check("").verifies(1);
    }
    repo.append("checks.json", "\n");
    repo.check("").gives(4, &["final-newline checks.json"]);
    repo.write("checks.json.sha256", format!("{}  checks.json\n", sha256(repo.bytes("checks.json"))));
    repo.run("fix").exits(0);
    assert_eq!(repo.read("checks.json.sha256"), format!("{digest}  checks.json\n"));
    repo.write("checks.json.sha256", format!("sha256:{}\n", sha256("stale")));
    repo.append("checks.json", "\n");
    repo.run("fix").exits(3);
    repo.check("").gives(3, &["digest-mismatch checks.json.sha256"]);
}

#[test]
fn a_model_is_vouched_for_by_the_bundle_that_names_it() {
    let repo = repo_with(&signed(checks(model("sir")["hash"].as_str().unwrap())), "");
    repo.write_json("model.json", &model("sir"));
    repo.check("").verifies(1);
    repo.check("model.json").verifies(0);
    repo.replace("model.json", "sir", "seir");
    repo.check("").gives(3, &["digest-mismatch model.json:6"]);
    repo.write_json("model.json", &model("seir"));
    repo.check("").gives(3, &["digest-mismatch checks.json:12", "missing-signature model.json"]);
    repo.check("checks.json").gives(3, &["digest-mismatch checks.json:12"]);
    repo.edit_json("model.json", |model| model["checks"] = json!([]));
    repo.check("model.json").gives(1, &["invalid-artifact model.json"]);
}
