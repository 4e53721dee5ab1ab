//! Other tools read the base's key files too, so nothing new goes into one in silence.

use crate::support::*;

fn with_key_file(content: &str) -> Sandbox {
    let repo = Sandbox::new();
    repo.write("sigpolicy.toml", policy_with_keys("file = \"keys\"", "detached", "*.txt", "optional = true"));
    repo.write("keys", content);
    repo.commit();
    repo
}

#[test]
fn an_entry_that_sigpolicy_skips_is_a_loosening() {
    let (ssh, jwk) = (format!("a {}\n", ssh_public(1)), jwks(&[("one", 1)]));
    let with_jwk = |entry: Value| json!({"keys": [jwk["keys"][0], entry]}).to_string();
    let cases = [
        (ssh.clone(), format!("{ssh}* cert-authority {}\n", ssh_public(9))),
        (ssh.clone(), format!("{ssh}!a {}\n", ssh_public(9))),
        (ssh.clone(), format!("{}a {}\n", pem(1), ssh_public(9))),
        (pem(1), pem(1) + &pem(9).replace("PUBLIC KEY", "TRUSTED CERTIFICATE")),
        (jwk.to_string(), with_jwk(json!({"kty": "OKP", "crv": "Ed448", "x": "AA"}))),
        (
            jwk.to_string(),
            with_jwk(json!({"kty": "OKP", "crv": "Ed25519", "use": "enc", "x": base64url(key_bytes(9))})),
        ),
        (jwk.to_string(), json!({"keys": jwk["keys"], "trusted_keys": [{"public_key": public(9)}]}).to_string()),
    ];
    for (before, after) in cases {
        let repo = with_key_file(&before);
        repo.write("keys", &after);
        repo.check("--base HEAD").gives(6, &["policy-weakened keys"]);
        repo.commit();
        repo.write("keys", after + "\n");
        repo.check("--base HEAD").gives(0, &[]);
    }
}

#[test]
fn comments_and_revocations_are_silent() {
    let repo = with_key_file(&format!("a {}\n", ssh_public(1)));
    repo.write("keys", format!("# Ask the release team.\na {} laptop\n", ssh_public(1)));
    repo.check("--base HEAD").gives(0, &[]);
    repo.write_json("keys", &json!([{"public_key": public(1)}, {"public_key": public(9), "status": "revoked"}]));
    repo.check("--base HEAD").gives(0, &[]);
}

#[test]
fn a_key_file_is_guarded_in_the_change_that_stops_reading_it() {
    let limited = format!("a namespaces=\"file\" {}\n", ssh_public(2));
    let repo = with_key_file(&format!("a {}\n{limited}", ssh_public(1)));
    repo.replace("sigpolicy.toml", "file = \"keys\"", &format!("public = \"{}\"", public(1)));
    repo.check("--base HEAD").gives(0, &[]);
    for content in [public(9), ssh_public(2), "no key at all".to_owned()] {
        repo.write("keys", content);
        repo.check("--base HEAD").gives(6, &["policy-weakened keys"]);
    }
    repo.remove("keys");
    repo.check("--base HEAD").gives(0, &[]);
}

#[test]
fn revoking_a_key_in_the_policy_does_not_let_it_into_the_file() {
    let repo = with_key_file(&public(1));
    repo.write("keys", format!("{}\n{}\n", public(1), public(9)));
    repo.append("sigpolicy.toml", &key_set("mine", 9, "revoked = true"));
    repo.check("--base HEAD").gives(6, &["policy-weakened keys"]);
}

#[test]
fn a_new_file_under_a_sets_pattern_is_one_of_its_key_files() {
    let repo = Sandbox::new();
    repo.write("sigpolicy.toml", policy_with_keys("files = [\"keys/*\"]", "detached", "*.txt", "optional = true"));
    let trusted = format!("a {}\n", ssh_public(1));
    repo.write("keys/a", &trusted);
    repo.commit();
    repo.write("keys/b", &trusted);
    repo.check("--base HEAD").gives(0, &[]);
    repo.append("keys/b", &format!("* cert-authority {}\n", ssh_public(9)));
    repo.check("--base HEAD").gives(6, &["policy-weakened keys/b"]);
}

#[test]
fn what_a_key_gains_is_named_although_no_rule_uses_it() {
    let line = |options: &str| format!("deputy {options} {}\n", ssh_public(2));
    for (before, after, words) in [
        ("valid-before=\"20900101Z\"", "valid-before=\"20950101Z\"", "extends key `deputy` until 209"),
        ("valid-before=\"20900101Z\"", "", "no longer gives key `deputy` an end"),
        ("valid-after=\"20200101Z\"", "", "makes key `deputy` valid from an earlier time"),
        ("namespaces=\"git\"", "", "SSH namespaces in which key `deputy` may sign"),
    ] {
        let repo = with_key_file(&public(1));
        repo.append("sigpolicy.toml", "[keys.unused]\nfile = \"signers\"\n");
        repo.write("signers", line(before));
        repo.commit();
        repo.write("signers", line(after));
        repo.check("--base HEAD").gives(6, &["policy-weakened signers"]).says(words);
    }
}
