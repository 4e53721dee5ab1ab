//! `sign` and `keygen`.

use crate::support::*;
use crate::trust::thresholds::{self, TUF};

#[test]
fn every_format_goes_sign_check_edit_fail_sign_check() {
    let formats = [
        ("jobspec", "", job("before")),
        ("jobspec", "dialect = \"runner\"", json!({"jobspec": job("<before>")})),
        (
            "provenance",
            "",
            json!({"version": 1, "repo": "before", "commit": "c", "workflow_run": {}, "front_page": {},
                "artifacts": []}),
        ),
        (
            "veribiota",
            "",
            json!({"schema": "veribiota.model.v1", "canonicalization": scheme(), "model": {"id": "before"},
                "hash": "sha256:pending"}),
        ),
        (
            "veribiota",
            "layout = \"compact\"",
            serde_json::from_str(
                &checks(&format!("sha256:{}", sha256(""))).to_string().replace("positivity", "before"),
            )
            .unwrap(),
        ),
        (
            "cortex",
            "",
            serde_json::from_str(
                &json!({"preimage": attestation_preimage()}).to_string().replace("deadbeef", "before"),
            )
            .unwrap(),
        ),
        ("detached", "", json!(["before"])),
        ("detached", "canon = \"python\"\nnamespace = \"release\"", json!(["before", "é"])),
        ("embedded", "signature = \"/proof/value\"", json!({"a": "before"})),
        ("embedded", TUF, json!({"signed": {"a": "before"}})),
        ("dsse", "", json!({"payloadType": "before", "payload": base64("{}")})),
    ];
    for (format, options, document) in formats {
        let repo = Sandbox::with_rule(format, "data/*.json", options);
        repo.write("data/a.json", random::untidy(&document));
        repo.check("").exits(if format == "veribiota" && options.is_empty() { 1 } else { 5 });
        repo.sign("data", 2).refuses("does not trust");
        assert_eq!(repo.read("data/a.json"), random::untidy(&document));
        repo.sign("data", 1).exits(0).says("signed data/a.json");
        repo.check("").verifies(1);
        repo.commit();
        repo.sign("data/a.json", 1).exits(0).says("untouched");
        assert_eq!(repo.git("status --porcelain"), "");
        repo.replace("data/a.json", "before", "after");
        assert!(matches!(repo.check("").status, 2 | 3), "{format}");
        repo.sign("data/a.json", 1).exits(0);
        repo.check("").verifies(1);
    }
}

#[test]
fn it_writes_what_an_independent_signer_writes() {
    let repo = Sandbox::with_job();
    repo.edit_json("jobs/a.json", |job| (job["signature"], job["public_key"]) = (json!(""), json!("")));
    repo.sign("jobs", 1).exits(0);
    assert_eq!(repo.read("jobs/a.json"), pretty(&signed_job(1, "a")));
}

#[test]
fn a_ledger_gets_only_its_unsigned_last_rows_signed() {
    let repo = Sandbox::with_rule("cortex", "events.jsonl", "");
    let signed = Ledger::new("events", 2).text().replace("\"id\":", "\"id\": ");
    let row = |number: usize, payload: Value| format!("{}\n", unsigned_row(number, payload));
    repo.write(
        "events.jsonl",
        signed.clone()
            + &row(2, json!({}))
            + &row(3, json!({"kind": "identity.rotate", "envelope": envelope(1, 2)}))
            + &row(4, json!({})),
    );
    repo.sign("events.jsonl", 2).refuses("active key");
    repo.sign("events.jsonl", 1).exits(0).says("1 row after the rotation");
    repo.sign("events.jsonl", 1).refuses("active key");
    repo.sign("events.jsonl", 2).exits(0);
    repo.check("").verifies(1);
    assert!(repo.read("events.jsonl").starts_with(&signed));
    repo.replace("events.jsonl", "café", "tea");
    repo.sign("events.jsonl", 1).refuses("only to a sound ledger");
}

#[test]
fn receipts_and_the_domain_file_have_their_own_signers() {
    let repo = crate::formats::per::repo_with(&json!({"payload": crate::formats::per::first_run()}), "");
    repo.remove("per/domain.json.sig");
    repo.sign("per/r.json", 1).refuses("is not in DAM");
    repo.sign("per/r.json", 3).refuses("lacks the role");
    repo.sign("per/domain.json", 2).refuses("does not trust");
    repo.sign("per/r.json", 2).exits(0);
    repo.sign("per/domain.json", 1).exits(0);
    repo.check("").verifies(1);
    assert_eq!(repo.read_json("per/r.json"), receipt(2, crate::formats::per::first_run()));
    repo.replace("per/r.json", "\"cc\"", "\"ld\"");
    repo.check("").exits(3);
    repo.sign("per", 2).exits(0);
    repo.check("").verifies(1);
}

#[test]
fn digests_are_refreshed_and_printed_also_for_files_signed_in_the_same_run() {
    let repo = Sandbox::with_rule("provenance", "m*.json", &rule("bundles", "veribiota", "checks.json", ""));
    repo.write_json("checks.json", &checks(&format!("sha256:{}", sha256(""))));
    repo.write("checks.json.sha256", format!("sha256:{}\n", sha256("stale")));
    repo.write_json("m1.json", &manifest(&[("m2.json.sig", b"stale")]));
    repo.write_json("m2.json", &manifest(&[("checks.json", b"stale")]));
    let run = repo.sign(".", 1).exits(0);
    let change = format!("{} -> {}", sha256("stale"), sha256(repo.bytes("checks.json")));
    run.says(&format!("digest of checks.json: {change}")).says(&format!("digest in checks.json.sha256: {change}"));
    repo.check("").verifies(3);
    repo.write_json("m1.json", &manifest(&[("m1.json", b"itself")]));
    repo.sign(".", 1).refuses("lists itself");
}

#[test]
fn a_jws_takes_its_kid_from_the_policy_and_a_named_model_stays_unsigned() {
    let repo = thresholds::repo_with("veribiota", "");
    let mut model =
        json!({"schema": "veribiota.model.v1", "canonicalization": scheme(), "model": {}, "hash": "sha256:pending"});
    model["hash"] = json!(format!("sha256:{}", sha256(pretty(&model))));
    repo.write_json("a.json.model", &model);
    repo.write_json("a.json", &checks(model["hash"].as_str().unwrap()));
    repo.sign(".", 2).exits(0);
    assert_eq!((&repo.read_json("a.json")["signature"]["kid"], repo.read_json("a.json.model")), (&json!("two"), model));
}

#[test]
fn a_signature_file_keeps_its_kind() {
    let repo = Sandbox::with_rule("detached", "a", "");
    type Signer = fn(&[u8]) -> Vec<u8>;
    let kinds: [Signer; 4] = [
        |content| signature(1, content).into(),
        |content| (hex::encode(signature(1, content)) + "\n").into(),
        |content| format!("{}\n", json!({"key_id": "main", "sig": base64(signature(1, content))})).into(),
        |content| ssh_signature(1, "file", content).into(),
    ];
    repo.write("a", "new");
    for kind in kinds {
        repo.write("a.sig", kind(b"old"));
        repo.sign("a", 1).exits(0);
        assert_eq!(repo.bytes("a.sig"), kind(b"new"));
    }
    repo.write("a.sig", minisign_signature(1, true, b"old"));
    repo.sign("a", 1).exits(0);
    assert_eq!(repo.read("a.sig").lines().nth(1), minisign_signature(1, true, b"new").lines().nth(1));
    repo.check("").verifies(1);
}

#[test]
fn any_key_id_that_is_written_can_be_read_back() {
    let repo = Sandbox::new();
    repo.write("sigpolicy.toml", policy_with_keys("file = \"jwks\"", "detached", "a", ""));
    repo.write_json("jwks", &jwks(&[("\u{2}\u{7F}\u{82}", 1)]));
    repo.write("a", "new");
    repo.write("a.sig", json!({"key_id": "old", "sig": base64([0; 64])}).to_string());
    repo.sign("a", 1).exits(0);
    assert_eq!(repo.check("").verifies(1).json()["artifacts"][0]["key"], "\u{2}\u{7F}\u{82}");
}

#[test]
fn with_a_threshold_each_signer_adds_to_the_others() {
    let documents = [
        ("embedded", TUF, json!({"signed": {"a": "before"}})),
        ("embedded", "signature = \"/by/*\"", json!({"a": "before"})),
        ("dsse", "", json!({"payloadType": "before", "payload": ""})),
    ];
    for (format, options, document) in documents {
        let repo = thresholds::repo_with(format, &format!("{options}\nthreshold = 2"));
        repo.write_json("a.json", &document);
        for _ in 0..2 {
            repo.sign("a.json", 1).exits(0).says("too-few-signatures");
            repo.sign("a.json", 1).exits(0).says("untouched");
            repo.sign("a.json", 2).exits(0);
            assert_eq!(repo.check("").verifies(1).json()["artifacts"][0]["keys"], json!(["one", "two"]));
            repo.replace("a.json", "before", "before and after");
        }
    }
}

#[test]
fn where_it_cannot_tell_where_a_signature_goes_it_says_so() {
    let repo = thresholds::repo_with("embedded", &format!("{TUF}\nthreshold = 2"));
    repo.write_json("a.json", &tuf(&[1, 2], json!({"a": "before"})));
    repo.replace("a.json", "before", "after");
    repo.sign("a.json", 2).refuses("cannot tell where");
    for seed in [2, 1] {
        repo.edit_json("a.json", |document| document["signatures"][usize::from(seed) - 1]["sig"] = json!(""));
        repo.sign("a.json", seed).exits(0);
    }
    assert_eq!(repo.read_json("a.json"), tuf(&[1, 2], json!({"a": "after"})));
}

#[test]
fn each_envelope_of_a_bundle_is_signed_and_a_strangers_signature_is_kept() {
    let repo = thresholds::repo_with("dsse", "");
    repo.write("a.jsonl", format!("{}\n{}\n", dsse(&[2], "a"), dsse(&[9], "b")));
    repo.sign("a.jsonl", 1).exits(0);
    repo.check("").verifies(1);
    assert!(repo.read("a.jsonl").starts_with(&dsse(&[2], "a").to_string()));
    assert!(repo.read("a.jsonl").contains(&dsse(&[9], "b")["signatures"][0].to_string()));
}

#[test]
fn one_objection_means_that_nothing_is_written() {
    let bundle = |canonicalization: Value| {
        let mut bundle = checks(&format!("sha256:{}", sha256("")));
        bundle["canonicalization"] = canonicalization;
        pretty(&bundle).into_bytes()
    };
    let cases = [
        ("veribiota", bundle(json!({"newlineTerminated": true})), "scheme"),
        ("veribiota", bundle(json!({"scheme": "veribiota-canon-v1"})), "newlineTerminated"),
        ("jobspec", b"{\"n\": 9007199254740993}".to_vec(), "last digits"),
        ("provenance", pretty(&manifest(&[("absent", b"")])).into(), "is not in the tree"),
        ("detached", [&[0x10, 0, 1][..], &framed(&[b"user"])].concat(), "Cortex attestation"),
        ("detached", [&[0x11, 0, 1][..], &framed(&[&key_bytes(1)])].concat(), "key rotation"),
        ("detached", receipt_bytes(&crate::formats::per::first_run()), "execution receipt"),
        ("detached", b"DSSEv1 1 a 1 b".to_vec(), "DSSE"),
        ("detached", b"SSHSIG...".to_vec(), "SSH signature"),
    ];
    for (format, bytes, cause) in cases {
        let repo = Sandbox::with_rule("jobspec", "a.json", &rule("other", format, "z.json", ""));
        repo.write_json("a.json", &job("fine"));
        repo.write("z.json", bytes);
        repo.commit();
        repo.sign(".", 1).refuses(cause).says("z.json");
        assert_eq!(repo.git("status --porcelain"), "");
    }
}

#[test]
fn a_key_that_is_tracked_expired_or_revoked_does_not_sign() {
    let repo = Sandbox::with_job();
    repo.write_json("jobs/a.json", &job("unsigned"));
    repo.write("key", hex::encode([1; 32]));
    repo.git("add key");
    repo.run("-C jobs sign a.json --key ../key").refuses("tracked by git");
    for (setting, cause) in [("not_after = 2020-01-01", "expired"), ("revoked = true", "revoked")] {
        repo.write(
            "sigpolicy.toml",
            policy_with_keys(&format!("public = \"{}\"\n{setting}", public(1)), "jobspec", "jobs/*", ""),
        );
        repo.sign("jobs", 1).refuses(cause);
    }
    assert_eq!(repo.read_json("jobs/a.json"), job("unsigned"));
}

#[cfg(unix)]
#[test]
fn no_signature_is_written_through_a_link() {
    let repo = Sandbox::with_rule("detached", "a", "signature = \"signatures/{path}.sig\"");
    repo.write("a", "text");
    repo.write("../outside/kept", "kept");
    repo.symlink("../outside", "signatures");
    repo.sign("a", 1).refuses("symbolic link");
    repo.remove("signatures");
    repo.write("signatures/other", "");
    repo.symlink("../../outside/kept", "signatures/a.sig");
    repo.sign("a", 1).refuses("symbolic link");
    assert!(!repo.exists("../outside/a.sig") && repo.read("../outside/kept") == "kept");
}

#[test]
fn private_keys_are_read_in_every_spelling_and_never_printed() {
    let mut repo = Sandbox::with_rule("detached", "a", "");
    repo.replace("sigpolicy.toml", &public(1), &public(0xA7));
    repo.write("a", "text");
    let (seed, pair) = ([0xA7; 32], [[0xA7; 32], key_bytes(0xA7)].concat());
    let pkcs8 = base64([hex::decode("302e020100300506032b657004220420").unwrap(), seed.to_vec()].concat());
    let pkcs8 = format!("-----BEGIN PRIVATE KEY-----\n{pkcs8}\n-----END PRIVATE KEY-----\n");
    let openssh = ssh_key::PrivateKey::from(ssh_key::private::Ed25519Keypair::from_seed(&seed));
    let jwk = pretty(&json!({"kty": "OKP", "crv": "Ed25519", "d": base64url(seed), "x": base64url(key_bytes(0xA7))}));
    let spellings = [
        pkcs8.clone(),
        openssh.to_openssh(ssh_key::LineEnding::LF).unwrap().to_string(),
        jwk,
        hex::encode(seed),
        base64(seed),
        hex::encode(&pair),
        base64(&pair),
    ];
    for bytes in spellings.iter().flat_map(|text| as_people_save(text)) {
        repo.write("../key", bytes);
        repo.run("sign a --key ../key").exits(0);
        assert_eq!(repo.read("a.sig"), base64(signature(0xA7, "text")) + "\n");
        repo.remove("a.sig");
    }
    let kdf = ssh_key::Kdf::Bcrypt { salt: vec![1; 16], rounds: 1 };
    let encrypted = openssh
        .encrypt_with(ssh_key::Cipher::Aes256Ctr, kdf, 0, "passphrase")
        .unwrap()
        .to_openssh(ssh_key::LineEnding::LF)
        .unwrap()
        .to_string();
    let refused = [
        (encrypted, "is encrypted"),
        (pkcs8.replace("PRIVATE", "ENCRYPTED PRIVATE"), "encrypted PKCS#8"),
        (pem(1), "public key"),
        (hex::encode([seed, seed].concat()), "does not belong"),
        (hex::encode(&seed[1..]), "known spelling"),
    ];
    for (text, cause) in refused {
        repo.write("../key", text);
        repo.run("sign a --key ../key").refuses(cause).never_says("a7a7").never_says("p6en");
    }
    for words in ["sign a --key", "sign a --key-env", "keygen"] {
        repo.run(&format!("{words} {}", hex::encode(seed))).exits(1).never_says("a7a7");
    }
    repo.run("sign a --key-env SIGNING_KEY").refuses("`SIGNING_KEY` is not set");
    repo.set("SIGNING_KEY", pkcs8);
    repo.run("sign a --key-env SIGNING_KEY").exits(0);
}

#[test]
fn keygen_makes_a_private_key_that_git_will_not_commit() {
    let repo = Sandbox::with_rule("detached", "a", "");
    repo.write("a", "text");
    repo.run("keygen --out keys/new.pem").refuses("git does not ignore");
    assert!(!repo.exists("keys"));
    repo.write(".gitignore", "keys/\n");
    let first = repo.run("keygen --out keys/new.pem").exits(0).never_says("PRIVATE").stdout;
    assert_ne!(repo.run("keygen --out ../outside.pem").exits(0).stdout, first);
    #[cfg(unix)]
    assert_eq!(repo.mode("keys/new.pem"), 0o600);
    repo.run("keygen --out keys/new.pem").refuses("exists already");
    repo.replace("sigpolicy.toml", &public(1), first.trim());
    repo.run("sign a --key keys/new.pem").exits(0);
    repo.check("").verifies(1);
}
