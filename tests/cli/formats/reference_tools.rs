//! Inputs on which jose, python-tuf, minisign or gpg give a verdict that is easy to miss. `.ci/bulk.sh` has many more.

use crate::support::*;

const TEXT: &[u8] = b"genuine";

fn with_key(version: u8, key: impl AsRef<[u8]>, options: &str) -> Sandbox {
    let repo = Sandbox::new();
    let policy = policy_with_keys("file = \"key\"", "detached", "a", options);
    repo.write("sigpolicy.toml", policy.replace("version = 1", &format!("version = {version}")));
    repo.write("key", key);
    repo.write("a", TEXT);
    repo
}

fn detached_jws(header: Value, content: &[u8]) -> String {
    let header = base64url(header.to_string());
    format!("{header}..{}", base64url(signature(1, format!("{header}.{}", base64url(content)))))
}

#[test]
fn a_token_is_no_signature_of_its_payload() {
    let repo = with_key(2, public(1), "");
    for typ in ["JWT", "jwt", "application/jwt", "at+jwt"] {
        repo.write("a.sig", detached_jws(json!({"alg": "EdDSA", "typ": typ}), TEXT));
        repo.check("").gives(2, &["malformed-signature a.sig"]).says("a token");
    }
    repo.write("a.sig", detached_jws(json!({"alg": "EdDSA", "typ": "JOSE"}), TEXT));
    repo.check("").verifies(1);
}

#[test]
fn version_1_takes_a_jws_only_where_the_rule_asks_for_one() {
    let repo = with_key(1, public(1), "");
    repo.sign("a", 1).exits(0);
    repo.commit();
    repo.write("a.sig", detached_jws(json!({"alg": "EdDSA"}), TEXT));
    repo.check("").gives(2, &["malformed-signature a.sig"]).says("version = 2");
    repo.replace("sigpolicy.toml", "version = 1", "version = 2");
    repo.check("").verifies(1);
    repo.check("--base HEAD").gives(2, &["malformed-signature a.sig"]);
    repo.git("checkout sigpolicy.toml");
    repo.append("sigpolicy.toml", "container = \"jws\"\n");
    repo.check("").verifies(1);
    repo.check("--base HEAD").says("policy-weakened");

    let repo = Sandbox::with_rule("embedded", "a.json", "");
    repo.write_json("a.json", &json!({"a": 1, "signature": detached_jws(json!({"alg": "EdDSA"}), b"{\"a\":1}")}));
    repo.check("").gives(2, &["malformed-signature a.json"]);
}

#[test]
fn an_ed25519_jwk_is_held_to_its_alg() {
    let with_alg = |alg: &str| {
        let mut set = jwks(&[("one", 1)]);
        set["keys"][0]["alg"] = json!(alg);
        let repo = with_key(2, set.to_string(), "");
        repo.write("a.sig", signature(1, TEXT));
        repo.check("")
    };
    with_alg("EdDSA").verifies(1);
    with_alg("Ed25519").verifies(1);
    with_alg("RS256").refuses("RS256");
}

#[test]
fn under_a_tuf_role_a_signature_needs_its_own_key_id() {
    let key = |seed: u8| json!({"keytype": "ed25519", "scheme": "ed25519", "keyval": {"public": key_hex(seed)}});
    let root = json!({"signed": {"keys": {"id-1": key(1), "id-2": key(2)},
        "roles": {"targets": {"keyids": ["id-1", "id-2"]}}}});
    let options = "payload = \"/signed\"\nsignature = \"/signatures/*/sig\"";
    let repo = Sandbox::new();
    repo.write(
        "sigpolicy.toml",
        policy_with_keys("file = \"root\"\nrole = \"targets\"", "embedded", "t.json", options),
    );
    repo.write_json("root", &root);
    let sig = tuf(&[1], json!({"version": 1}))["signatures"][0]["sig"].clone();
    let jws = detached_jws(json!({"alg": "EdDSA", "kid": "id-1"}), b"{\"version\":1}");
    repo.replace("sigpolicy.toml", "version = 1", "version = 2");
    for (signatures, status, findings) in [
        (json!([{"keyid": "id-2", "sig": sig}]), 2, &["untrusted-key"][..]),
        (json!([{"keyid": "other", "sig": sig}]), 2, &["untrusted-key"]),
        (json!([{"keyid": "id-2", "sig": jws}]), 2, &["untrusted-key"]),
        (json!([{"sig": sig}]), 2, &["untrusted-key"]),
        (json!([{"keyid": "id-1", "sig": sig}, {"keyid": "id-1", "sig": ""}]), 1, &["invalid-artifact"]),
        (json!([{"keyid": "id-2", "sig": ""}, {"keyid": "id-1", "sig": sig}]), 0, &[]),
    ] {
        repo.write_json("t.json", &json!({"signed": {"version": 1}, "signatures": signatures}));
        repo.check("").gives(status, findings);
    }
    repo.commit();
    repo.replace("sigpolicy.toml", "role = \"targets\"", "pointer = \"/signed/keys/*\"");
    repo.check("--base HEAD").exits(6).says("under any key id");
}

#[test]
fn a_signature_of_the_wrong_spelling_is_named_as_what_it_is() {
    let repo = Sandbox::with_rule("dsse", "a.json", "");
    let mut envelope = dsse(&[1], "{}");
    envelope["signatures"][0]["sig"] = json!(hex::encode(signature(1, "")));
    repo.write_json("a.json", &envelope);
    repo.check("").gives(2, &["malformed-signature"]).says("in hex").never_says("P-384");

    let der = [&[0x30, 68, 2, 32][..], &[1; 32], &[2, 32], &[1; 32]].concat();
    let repo = Sandbox::with_rule("jws", "a.jws", "");
    repo.write("a.jws", format!("{}.e30.{}\n", base64url("{\"alg\":\"ES256\"}"), base64url(der)));
    repo.check("").gives(2, &["malformed-signature"]).says("in DER");
}

#[test]
fn a_minisign_signature_by_another_key_shows_both_ids() {
    let repo = with_key(2, minisign_public(1), "");
    repo.write("a.sig", minisign_signature(2, true, TEXT));
    repo.check("").gives(2, &["bad-signature a"]).says(&"01".repeat(8)).says(&"02".repeat(8));
}

#[test]
fn a_last_line_that_ended_in_crlf_is_traced() {
    let repo = with_key(2, public(1), "");
    repo.write("a", "one\ntwo\n");
    repo.write("a.sig", signature(1, "one\ntwo\r\n"));
    let finding = &repo.check("").gives(2, &["bad-signature a"]).findings()[0];
    assert_eq!(finding["causes"], json!(["with-crlf"]));
    repo.append("sigpolicy.toml", finding["setting"].as_str().unwrap());
    repo.check("").verifies(1);
}

#[test]
fn prose_in_a_key_file_decides_nothing() {
    for prose in [&b"Never commit a PRIVATE KEY.\n"[..], b"[Release managers]\n", b"Keys of the caf\xE9\n"] {
        let repo = with_key(2, [prose, pem(1).as_bytes()].concat(), "");
        repo.write("a.sig", signature(1, TEXT));
        repo.check("").verifies(1);
        repo.check("--as detached --public-key key a").verifies(1);
    }
}

#[test]
fn a_key_file_on_the_command_line_keeps_its_limits() {
    let line = format!("signer valid-before=\"20200101\" {} caf", ssh_public(1));
    let repo = with_key(2, [line.as_bytes(), b"\xE9\n"].concat(), "");
    repo.write("a.sig", ssh_signature(1, "file", TEXT));
    repo.check("").gives(2, &["expired-key a"]);
    repo.check("--as detached --public-key key a").gives(2, &["expired-key a"]);
}

#[test]
fn a_finding_names_the_signature_file_that_was_given() {
    let repo = with_key(2, public(1), "");
    repo.write("other.txt", "no signature");
    repo.check("--as detached --public-key key --signature other.txt a").gives(2, &["malformed-signature other.txt"]);
}
