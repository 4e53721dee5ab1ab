//! Signers that are other programs, and `public-key`. `.ci/cures.sh` has them sign every format.

use crate::support::*;

/// A rule over `dist/*` that trusts an ECDSA key. The stranger's key lies beside the right one.
fn with_openssl_key() -> Sandbox {
    let repo = Sandbox::new();
    let script = "for name in right stranger; do openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -out ../$name; done
                  openssl pkey -in ../right -pubout -out key.pem";
    Run::of(repo.command("sh").args(["-ec", script])).exits(0);
    let policy = policy_trusting("file = \"key.pem\"\n", "detached", "dist/*", "");
    repo.write("sigpolicy.toml", policy);
    repo
}

fn sign_with(repo: &Sandbox, command: &str) -> Run {
    Run::of(repo.command(BINARY).args(["sign", "dist", "--with", command]))
}

#[test]
fn a_signer_that_goes_wrong_has_its_own_error_and_changes_no_file() {
    let repo = with_openssl_key();
    repo.write("dist/a", "a");
    repo.write("dist/b", vec![b'b'; 1 << 20]);
    repo.commit();
    let failures = [
        ("echo the token is locked >&2; exit 3", "the token is locked"),
        ("exit 3", "failed (exit status: 3)"),
        ("kill -HUP $$", "SIGHUP"),
        ("true", "gave no signature"),
        ("echo hello", "no signature that can be used"),
        ("yes", "far more than a signature"),
        ("openssl dgst -sign ../stranger", "no usable key of the rule verifies"),
        ("openssl dgst -sha512 -sign ../right", "openssl dgst -sha256"),
        ("openssl dgst -sign ../right /dev/null", "no usable key of the rule verifies"),
        ("mkdir ../once && openssl dgst -sign ../right", "cannot sign `dist/b`"),
    ];
    for (command, words) in failures {
        sign_with(&repo, command).refuses(words).says("nothing was written");
        assert_eq!(repo.git("status --porcelain"), "", "{command}");
    }
    sign_with(&repo, "cat ../right").exits(1).never_says(repo.read("../right").lines().nth(1).unwrap());
}

#[test]
fn no_name_of_a_file_reaches_the_shell() {
    let repo = with_openssl_key();
    let names =
        ["$(touch run)", "`touch run`", "a;touch run", "'; touch run; '", "\" & touch run & \"", "-rf", "{signature}"];
    names.iter().for_each(|name| repo.write(format!("dist/{name}"), name));
    for command in ["openssl dgst -sign ../right {file}", "openssl dgst -sign ../right -out {signature} \"{file}\""] {
        Run::of(repo.command(BINARY).args(["sign", "dist", "--replace", "--with", command])).exits(0);
        repo.check("").verifies(names.len());
        assert!(!repo.exists("run"));
    }
}

#[test]
fn with_a_file_the_signer_can_read_the_users_answer() {
    let repo = with_openssl_key();
    repo.write("dist/a", "a");
    repo.write("../signer", "echo 'PIN?' >&2; read -r pin; [ \"$pin\" = 1234 ] && openssl dgst -sign ../right \"$1\"");
    let line = "echo 1234 | sigpolicy sign dist --with 'sh ../signer {file}'";
    Run::of(repo.command("sh").args(["-c", line])).exits(0).says("PIN?").says("signed dist/a with key `main`");
}

#[test]
fn a_successor_takes_over_with_replace() {
    let repo = Sandbox::with_rule("detached", "a", &key_set("next", 2, ""));
    repo.replace("sigpolicy.toml", "[\"main\"]", "[\"main\", \"next\"]");
    repo.write("a", "a");
    repo.sign("a", 1).exits(0);
    repo.sign("a", 2).exits(0).says("nothing to sign");
    repo.sign("a --replace", 2).exits(0);
    assert_eq!(repo.check("").verifies(1).json()["artifacts"][0]["key"], "next");
}

#[test]
fn two_ssh_keys_of_one_kind_reach_a_threshold() {
    let repo = Sandbox::new();
    let script = "for name in one two; do ssh-keygen -q -t ecdsa -N '' -f ../$name; echo \"$name $(cat ../$name.pub)\"; done >signers";
    Run::of(repo.command("sh").args(["-ec", script])).exits(0);
    let options = "signature = \"{path}.sig.*\"\nthreshold = 2";
    let policy = policy_trusting("file = \"signers\"\n", "detached", "a", options);
    repo.write("sigpolicy.toml", policy);
    repo.write("a", "a");
    let fingerprint = Run::of(repo.command("ssh-keygen").args(["-lf", "../one.pub"])).stdout;
    repo.run("sign a --key ../one")
        .exits(0)
        .says(&format!("so far: `one` (`{}`)", fingerprint.split(' ').nth(1).unwrap()));
    repo.run("sign a --key ../two").exits(0);
    repo.check("").verifies(1);
}

#[test]
fn public_key_prints_each_spelling() {
    let repo = Sandbox::new();
    repo.write("../seed", hex::encode([1; 32]));
    let printed = |spelling: &str| repo.run(&format!("public-key --key ../seed {spelling}")).exits(0).stdout;
    assert_eq!(printed("").trim(), base64(key_bytes(1)));
    assert_eq!(printed("--as pem").trim(), pem(1).trim());
    assert!(ssh_public(1).starts_with(printed("--as ssh").trim()));
    let jwk: Value = serde_json::from_str(&printed("--as jwk")).unwrap();
    assert_eq!(jwk, json!({"kty": "OKP", "crv": "Ed25519", "x": base64url(key_bytes(1))}));
    assert_eq!(printed("--as minisign").lines().nth(1), printed("--as signify").lines().nth(1));
    repo.write("../public.pem", pem(1));
    repo.run("public-key --key ../public.pem").refuses("holds a public key");
}

#[test]
fn a_tracked_private_key_is_refused_under_the_name_of_its_public_half() {
    let repo = Sandbox::new();
    Run::of(repo.command("ssh-keygen").args(["-q", "-t", "ed25519", "-N", "", "-f", "id"])).exits(0);
    repo.write("sigpolicy.toml", policy_trusting("file = \"id.pub\"\n", "detached", "a", ""));
    repo.write("a", "a");
    repo.git("add id id.pub");
    repo.run("sign a --key id.pub").refuses("tracked by git");
    repo.git("rm -q --cached id");
    repo.run("sign a --key id.pub").exits(0);
}
