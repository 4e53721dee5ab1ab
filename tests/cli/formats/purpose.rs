//! A signature counts only as what its signer made, and a key file means what it means to its own tool.

use base64::prelude::*;
use sha2::Digest;

use crate::support::*;

const REFUSED: &[&str] = &["bad-signature a"];

fn with_key(key: impl AsRef<[u8]>, more: &str) -> Sandbox {
    let repo = Sandbox::folder();
    repo.write("sigpolicy.toml", policy_with_keys("file = \"key\"", "detached", "a", more));
    repo.write("key", key);
    repo
}

fn write_plain(repo: &Sandbox, content: impl AsRef<[u8]>) {
    repo.write("a", &content);
    repo.write("a.sig", base64(signature(1, content)));
}

#[test]
fn a_rule_with_a_namespace_takes_no_plain_signature() {
    for namespace in ["release", "file"] {
        let repo = with_key(ssh_public(1), &format!("namespace = \"{namespace}\""));
        write_plain(&repo, "text");
        repo.check("").gives(2, REFUSED).says("names no namespace");
        repo.write("a.sig", ssh_signature(1, namespace, b"text"));
        repo.check("").verifies(1);
    }
}

#[test]
fn a_plain_signature_over_another_formats_preimage_is_refused() {
    let repo = with_key(public(1), "");
    let jws = format!("{}.{}", base64url("{\"alg\":\"EdDSA\"}"), base64url("payload"));
    let receipt = receipt_bytes(&crate::formats::per::first_run());
    for preimage in [&b"SSHSIG..."[..], b"DSSEv1 1 a 1 b", b"\x10\0\x01", b"\x11\0\x01", &receipt, jws.as_bytes()] {
        write_plain(&repo, preimage);
        repo.check("").gives(2, REFUSED).says("begins like the preimage");
        repo.write("a.sig", ssh_signature(1, "file", preimage));
        repo.check("").verifies(1);
    }
    write_plain(&repo, format!("{jws}.c2ln"));
    repo.check("").verifies(1);
}

#[test]
fn what_minisign_signs_on_the_side_verifies_no_file() {
    let repo = with_key(minisign_public(1), "");
    let digest = blake2::Blake2b512::digest("another file");
    write_plain(&repo, digest);
    repo.check("").gives(2, REFUSED).says("BLAKE2b");
    repo.write("a.sig", minisign_signature(1, false, &digest));
    repo.check("").gives(2, REFUSED);
    repo.sign("a", 1).exits(0);
    repo.check("").verifies(1);
    assert!(BASE64_STANDARD.decode(repo.read("a.sig").lines().nth(1).unwrap()).unwrap().starts_with(b"ED"));
    write_plain(&repo, [&signature(1, digest)[..], b"build 7"].concat());
    repo.check("").gives(2, REFUSED).says("trusted comment");
    write_plain(&repo, digest);
    repo.write("key", public(1));
    repo.check("").verifies(1);
}

#[test]
fn a_minisign_file_may_hold_what_minisign_passes_over() {
    let repo = with_key(
        [b"untrusted comment: caf\xE9 ssh-rsa AAAA\n", minisign_public(1).lines().nth(1).unwrap().as_bytes()].concat(),
        "",
    );
    repo.write("a", "text");
    let own = signature(1, "text");
    let file = |signed: &[u8], stored: &[u8], after: &str| {
        let first =
            format!("untrusted comment: \u{1}\n{}\ntrusted comment: ", base64([&b"Ed"[..], &[1; 8], &own].concat()));
        let last = format!("\n{}\n{after}", base64(signature(1, [&own, signed].concat())));
        [first.as_bytes(), stored, last.as_bytes()].concat()
    };
    for good in [file(b"caf\xE9\x01 ", b"caf\xE9\x01 ", ""), file(b"a", b"a\rb", ""), file(b"a", b"a", "more\n")] {
        repo.write("a.sig", good);
        repo.check("").verifies(1);
    }
    repo.write("a.sig", file(b"caf\xE9", b"caf\xE8", ""));
    repo.check("").gives(2, REFUSED);
}

#[test]
fn an_allowed_signers_line_gets_the_verdict_of_ssh_keygen() {
    let mut repo = with_key("", "");
    repo.set("TZ", "EAST-12");
    repo.write("a", "text");
    repo.write("a.sig", ssh_signature(1, "file", b"text"));
    let soon = (jiff::Timestamp::now() + jiff::SignedDuration::from_hours(6)).strftime("%Y%m%d%H%M");
    let lines = [
        ("me", String::new(), true),
        ("a=b@example.org", String::new(), true),
        ("!me", String::new(), false),
        ("me", "NameSpaces=\"git,f*\"".to_owned(), true),
        ("me", "namespaces=\"*,!file\"".to_owned(), false),
        ("me", "namespaces=file".to_owned(), false),
        ("me", "namespaces=\"git\",namespaces=\"file\"".to_owned(), false),
        ("me", "namespaces=\"file\" valid-after=\"20200101\"".to_owned(), false),
        ("me", "valid-before=\"20200101\",valid-before=\"20990101\"".to_owned(), false),
        ("me", "valid-after=\"20200101utc\"".to_owned(), true),
        ("me", "valid-after=\"20200101ZZ\"".to_owned(), false),
        ("me", format!("valid-before=\"{soon}Z\""), true),
        ("me", format!("valid-before=\"{soon}\""), false),
        ("me", "cert-authority".to_owned(), false),
    ];
    for (principal, options, is_allowed) in lines {
        repo.write("key", format!("# -----BEGIN a comment\n{principal} {options} {} a comment\n", ssh_public(1)));
        assert_eq!(repo.check("").status == 0, is_allowed, "{principal} {options}");
        let mut verify = repo.command("ssh-keygen");
        verify.args([
            "-Y",
            "verify",
            "-f",
            "key",
            "-n",
            "file",
            "-s",
            "a.sig",
            "-I",
            principal.trim_start_matches('!'),
        ]);
        if let Ok(output) = verify.stdin(std::fs::File::open(repo.root.join("a")).unwrap()).output() {
            assert_eq!(output.status.success(), is_allowed, "ssh-keygen: {principal} {options}");
        }
    }
}

#[test]
fn a_jwk_that_may_not_verify_is_passed_over() {
    let cases = [
        ("use", json!("sig"), 0),
        ("use", json!("enc"), 2),
        ("key_ops", json!(["verify"]), 0),
        ("key_ops", json!(["sign"]), 2),
    ];
    for (name, value, status) in cases {
        let mut keys = jwks(&[("one", 1), ("two", 2)]);
        keys["keys"][0][name] = value;
        let repo = with_key(keys.to_string(), "");
        write_plain(&repo, "text");
        repo.check("").exits(status);
    }
}

#[test]
fn a_request_has_no_rival_member_in_any_case() {
    let repo = Sandbox::with_rule("jobspec", "a", "");
    for name in ["JobSpec", "Benchmark", "job\u{17F}pec", "benchmar\u{212A}", "Public_Key"] {
        repo.write_json("a", &json!({"jobspec": signed_job(1, "a"), name: {}}));
        repo.check("").gives(1, &["invalid-artifact a"]);
    }
}

#[test]
fn an_expired_successor_signs_no_last_row() {
    let rotated = || Ledger::new("a", 1).rotation(1, 2).row(2);
    for listed in ["[\"main\", \"old\"]", "[\"main\"]"] {
        let repo = Sandbox::with_rule("cortex", "a.jsonl", &key_set("old", 2, "not_after = 2030-01-01"));
        repo.replace("sigpolicy.toml", "[\"main\"]", listed);
        for ledger in [rotated(), rotated().rotation(2, 9).row(9)] {
            repo.write("a.jsonl", ledger.text());
            repo.check("--at 2029-01-01").verifies(1);
            repo.check("--at 2031-01-01").gives(2, &["expired-key a.jsonl:3"]);
        }
        repo.write("a.jsonl", rotated().rotation(2, 1).row(1).text());
        repo.check("--at 2031-01-01").verifies(1);
    }
}
