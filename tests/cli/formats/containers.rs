//! signify, Tauri, JWS and several signature files. `.ci/signers.sh` has the kinds that need another tool to sign.

use crate::support::*;

const TEXT: &[u8] = b"genuine";

fn with_key(key: &str, options: &str) -> Sandbox {
    let repo = Sandbox::new();
    repo.write(
        "sigpolicy.toml",
        policy_with_keys("file = \"key\"", "detached", "dist/*", options).replace("version = 1", "version = 2"),
    );
    repo.write("key", key);
    repo.write("dist/a", TEXT);
    repo
}

#[test]
fn sign_writes_the_kind_that_the_rule_names_and_no_other_passes() {
    let kinds = ["plain", "minisign", "minisign-legacy", "signify", "tauri", "ssh", "jws"];
    for (index, kind) in kinds.iter().enumerate() {
        let repo = with_key(&minisign_public(1), &format!("container = \"{kind}\""));
        repo.sign("dist", 1).exits(0);
        repo.check("").verifies(1);
        let other = kinds[(index + 1) % kinds.len()];
        repo.replace("sigpolicy.toml", &format!("\"{kind}\""), &format!("\"{other}\""));
        repo.check("").gives(2, &["malformed-signature dist/a.sig"]).says(kind).says(other);
    }
}

#[test]
fn a_tauri_key_gets_a_tauri_signature() {
    let repo = with_key(&base64(minisign_public(1)), "");
    repo.sign("dist", 1).exits(0);
    assert!(repo.read("dist/a.sig").starts_with(&base64("untrusted comment:")));
    repo.write("dist/a.sig", base64(minisign_signature(1, true, TEXT)));
    repo.check("").verifies(1);
}

#[test]
fn a_signature_with_a_message_of_its_own_is_no_detached_one() {
    let repo = Sandbox::new();
    repo.copy_in(&project_file("examples/release"), ".");
    let forged = "-----BEGIN PGP SIGNED MESSAGE-----\nHash: SHA256\n\nunsigned\n";
    repo.write("dist/SHA256SUMS.asc", forged.to_owned() + &repo.read("dist/SHA256SUMS.asc"));
    repo.check("").gives(2, &["malformed-signature dist/SHA256SUMS.asc"]).says("a clearsigned message");

    let repo = with_key(&minisign_public(1), "container = \"signify\"");
    repo.sign("dist", 1).exits(0);
    repo.append("dist/a.sig", "genuine\n");
    repo.check("").gives(2, &["malformed-signature dist/a.sig"]).says("with its message embedded");
}

#[test]
fn several_files_count_distinct_keys() {
    let repo = with_key(&jwks(&[("one", 1), ("two", 2)]).to_string(), "signature = \"{path}.sig.*\"\nthreshold = 2");
    repo.check("").gives(5, &["missing-signature dist/a"]);
    repo.sign("dist", 1).exits(0);
    repo.write("dist/a.sig.again", hex::encode(signature(1, TEXT)));
    repo.check("").gives(2, &["too-few-signatures dist/a"]);
    repo.sign("dist", 2).exits(0);
    repo.commit();
    repo.check("dist/a.sig.two").verifies(1);
    repo.write("dist/a.sig.sh", "echo unsigned");
    repo.check("--changed").gives(2, &["malformed-signature dist/a.sig.sh"]);
    repo.remove("dist/a.sig.sh");
    repo.remove("dist/a.sig.two");
    repo.check("--changed").gives(2, &["too-few-signatures dist/a"]);
    repo.remove("dist/a");
    repo.check("").says("orphan-signature");
}

#[test]
fn a_jws_brings_no_key_of_its_own() {
    let token = |seed: u8, header: Value| {
        let input = format!("{}.{}", base64url(header.to_string()), base64url("{\"until\":\"2030-01-01\"}"));
        format!("{input}.{}\n", base64url(signature(seed, &input)))
    };
    let repo = Sandbox::with_rule("jws", "a.jws", "expires = \"/until\"");
    for (seed, header, status, findings) in [
        (1, json!({"alg": "EdDSA", "kid": "unknown"}), 0, &[][..]),
        (2, json!({"alg": "EdDSA", "jwk": jwks(&[("x", 2)])["keys"][0]}), 2, &["bad-signature"]),
        (1, json!({"alg": "ES256"}), 2, &["malformed-signature"]),
        (1, json!({"alg": "HS256"}), 2, &["malformed-signature"]),
        (1, json!({"alg": "EdDSA", "crit": ["exp"]}), 2, &["malformed-signature"]),
    ] {
        repo.write("a.jws", token(seed, header));
        repo.check("--at 2029-01-01").gives(status, findings);
    }
    repo.write("a.jws", token(2, json!({"alg": "EdDSA"})));
    repo.sign("a.jws", 1).exits(0);
    assert_eq!(repo.read("a.jws"), token(1, json!({"alg": "EdDSA"})));
    repo.check("--at 2031-01-01").gives(2, &["expired-artifact"]);
}

#[test]
fn what_is_not_supported_is_named_as_that() {
    let repo = with_key(&public(1), "");
    for (text, kind) in [
        (json!({"mediaType": "application/vnd.dev.sigstore.bundle.v0.3+json"}).to_string(), "a Sigstore bundle"),
        ("text\n\n\u{2014} example.org AAAA\n".to_owned(), "a signed note"),
        ("-----BEGIN CMS-----\nAAAA\n-----END CMS-----\n".to_owned(), "a CMS signature"),
    ] {
        repo.write("dist/a.sig", text);
        repo.check("").gives(2, &["malformed-signature"]).says(kind).says("does not verify");
    }
}

#[test]
fn a_set_takes_keys_from_patterns_and_from_parts_of_a_file() {
    let repo = with_key("", "");
    repo.write("dist/a.sig", signature(2, TEXT));
    repo.write("keys/a.pub", public(1));
    repo.write("keys/b.pub", pem(2));
    repo.write_json("config.json", &json!({"signers": [{"key": public(1)}, {"key": public(2)}], "other": public(3)}));
    for (source, status) in [
        ("files = [\"keys/*\"]", 0),
        ("file = \"config.json\"\npointer = \"/signers/*/key\"", 0),
        ("file = \"config.json\"\npointer = \"/other\"", 2),
    ] {
        repo.write("sigpolicy.toml", policy_with_keys(source, "detached", "dist/*", ""));
        repo.check("").exits(status);
    }
    repo.write("sigpolicy.toml", policy_with_keys("files = [\"keys/*\"]", "detached", "dist/*", ""));
    repo.commit();
    repo.write("keys/c.pub", public(3));
    repo.check("--base HEAD").gives(6, &["policy-weakened"]);
    repo.write("keys/c.pub", "words");
    repo.check("").refuses("keys/c.pub");
}

#[test]
fn version_2_judges_a_key_file_that_a_rule_names() {
    let repo = with_key(&public(1), "");
    repo.sign("dist", 1).exits(0);
    repo.replace("sigpolicy.toml", "[\"dist/*\"]", "[\"dist/*\", \"key\"]");
    repo.check("").gives(5, &["missing-signature key"]);
    repo.sign("key", 1).exits(0);
    repo.commit();
    repo.replace("sigpolicy.toml", "version = 2", "version = 1");
    repo.check("--base HEAD").gives(6, &["policy-weakened"]);
}

#[test]
fn a_file_cannot_hide_among_the_signatures_of_an_open_template() {
    for pattern in ["dist/*.sh", "dist/*"] {
        let repo = Sandbox::with_rule("detached", pattern, "signature = \"{path}.sig.*\"");
        repo.write("dist/a.sh", TEXT);
        repo.sign("dist", 1).exits(0);
        repo.check("").verifies(1);
        repo.write("dist/a.sh.sig.x.sh", base64(signature(1, TEXT)));
        repo.check("").gives(5, &["missing-signature dist/a.sh.sig.x.sh"]);
    }
}

#[test]
fn sign_leaves_the_file_of_another_signer_that_has_its_name() {
    let repo = with_key(&jwks(&[("one", 1), ("two", 2)]).to_string(), "signature = \"{path}.sig.*\"\nthreshold = 2");
    repo.write("dist/a.sig.one", signature(2, TEXT));
    repo.sign("dist", 1).exits(0);
    repo.check("").verifies(1);
}

#[test]
fn a_tuf_key_keeps_its_status_and_holds_no_further_json() {
    let key = |public: String| json!({"keytype": "ed25519", "keyval": {"public": public}, "status": "revoked"});
    let repo = with_key(&json!([key(key_hex(1))]).to_string(), "");
    repo.write("dist/a.sig", signature(1, TEXT));
    repo.check("").gives(2, &["revoked-key dist/a"]);
    repo.write_json("key", &key(key(key_hex(1)).to_string()));
    repo.check("").refuses("is JSON");
}
