//! No command destroys what it was not asked to.

use crate::support::*;
use crate::trust::thresholds::{self, TUF};

const PGP: &str = "-----BEGIN PGP SIGNATURE-----\n\niHUEABYKAB0WIQT7x2k9Qm3sLp04\n-----END PGP SIGNATURE-----\n";

fn rsa() -> String {
    base64([signature(7, "a"), signature(7, "b"), signature(7, "c"), signature(7, "d")].concat())
}

#[test]
fn nothing_is_written_inside_a_git_folder() {
    for template in [".git/{path}", "a/.GIT/{path}", "{path}/git~1/x", ".git./{path}"] {
        Sandbox::with_rule("detached", "config", &format!("signature = \"{template}\""))
            .check("")
            .refuses("git folder");
    }
    for (template, artifact, target) in [(".g{path}", "it/new", ".git/new"), ("store/{path}", "new", "store/new")] {
        let repo = Sandbox::with_rule("detached", artifact, &format!("signature = \"{template}\""));
        repo.git("init -q --bare store");
        repo.write(artifact, "text");
        repo.sign(". --replace", 1).refuses("inside a git folder");
        assert!(!repo.exists(target));
    }
    let repo = Sandbox::with_job();
    let config = repo.read(".git/config");
    repo.run("check --sarif-file .git/config").refuses("inside a git folder");
    repo.run("keygen --out .git/key").refuses("inside a git folder");
    assert!(repo.read(".git/config") == config && !repo.exists(".git/key"));
}

#[test]
fn a_signature_file_of_another_kind_goes_only_with_replace() {
    let with_more = json!({"key_id": "main", "sig": base64(signature(1, "old")), "chain": "kept"}).to_string();
    let cases = [
        ("detached", "", PGP.to_owned()),
        ("detached", "", rsa()),
        ("detached", "", with_more),
        ("detached", "", json!({"key_id": "main", "sig": "", "alg": "EdDSA"}).to_string()),
        ("detached", "", json!({"sig": "", "pgp": PGP}).to_string()),
        ("detached", "", "TOKEN=1\n".to_owned()),
        ("detached", "namespace = \"release\"", base64(signature(1, "old"))),
        ("provenance", "", minisign_signature(1, true, b"old")),
        ("provenance", "", PGP.to_owned()),
    ];
    for (format, options, existing) in cases {
        let repo = Sandbox::with_rule(format, "a", options);
        repo.write_json("a", &manifest(&[]));
        repo.write("a.sig", &existing);
        repo.run("check").exits(2).never_says("sigpolicy sign");
        repo.sign("a", 1).refuses("--replace");
        repo.write(".gitignore", "a.sig\n");
        repo.sign("a", 1).refuses("--replace");
        repo.remove(".gitignore");
        assert_eq!(repo.read("a.sig"), existing);
        repo.sign("a --replace", 1).exits(0);
        repo.check("").verifies(1);
    }
}

#[test]
fn a_field_of_another_scheme_goes_only_with_replace() {
    let with = |mut document: Value, name: &str, value: Value| {
        document[name] = value;
        document
    };
    let bundle = checks(&format!("sha256:{}", sha256("")));
    let cases = [
        ("embedded", json!({"signature": rsa()})),
        ("embedded", json!({"signature": {"value": rsa()}})),
        ("jobspec", with(job("a"), "signature", json!(rsa()))),
        ("jobspec", with(signed_job(1, "a"), "public_key", json!(base64([&[4][..], &signature(7, "")].concat())))),
        ("veribiota", with(bundle, "signature", json!({"alg": "RS256", "jws": rsa()}))),
        ("cortex", json!({"preimage": attestation_preimage(), "attestation": {"signature": rsa()}})),
    ];
    for (format, document) in cases {
        let repo = Sandbox::with_rule(format, "a", "");
        repo.write_json("a", &document);
        repo.run("check").never_says("sigpolicy sign");
        repo.sign("a", 1).refuses("--replace");
        assert_eq!(repo.read_json("a"), document);
        repo.sign("a --replace", 1).exits(0);
        repo.check("").verifies(1);
    }
    let repo = crate::formats::per::repo_with(
        &json!({"payload": crate::formats::per::first_run(), "signature": {"algorithm": "rsa", "signature": rsa()}}),
        "",
    );
    repo.sign("per/r.json", 2).refuses("--replace");
}

#[test]
fn an_empty_signature_or_a_placeholder_is_replaced() {
    for text in ["", "TODO", "<signature goes here>", "REPLACE_WITH_ED25519_SIGNATURE", "00000000"] {
        let repo = Sandbox::with_rule("detached", "a", &rule("inside", "embedded", "b", ""));
        repo.write("a", "text");
        repo.write("a.sig", format!("{text}\n"));
        repo.write_json("b", &json!({"signature": text}));
        repo.sign(".", 1).exits(0);
        repo.check("").verifies(2);
    }
}

#[test]
fn every_other_partys_entry_stays() {
    type Signer = fn(&[u8], &str) -> Value;
    let formats: [(&str, &str, Signer); 2] =
        [("embedded", TUF, |seeds, text| tuf(seeds, json!(text))), ("dsse", "", dsse)];
    for (format, options, signed_by) in formats {
        // Key 2 is stale, key 3 revoked, and key 4 another rule's, under this signer's id.
        let sets = key_set("burnt", 3, "revoked = true") + &key_set("vendor", 4, "");
        let repo = thresholds::repo_with(format, &format!("{options}\n{sets}"));
        let mut document = signed_by(&[2, 3, 4], "new");
        document["signatures"][0] = signed_by(&[2], "old")["signatures"][0].clone();
        for (index, id) in ["two", "three", "one"].into_iter().enumerate() {
            document["signatures"][index]["keyid"] = json!(id);
        }
        repo.write_json("a.json", &document);
        repo.sign("a.json", 1).exits(0);
        repo.check("").verifies(1);
        assert_eq!(
            repo.read_json("a.json")["signatures"].as_array().unwrap()[..3],
            document["signatures"].as_array().unwrap()[..]
        );
    }
}

#[test]
fn a_sole_entry_is_replaced_only_if_the_last_commit_shows_it_to_be_the_signers() {
    for (seed, status) in [(1, 0), (9, 1)] {
        let repo = Sandbox::with_rule("embedded", "a.json", TUF);
        repo.write_json("a.json", &tuf(&[seed], json!("before")));
        repo.commit();
        repo.replace("a.json", "before", "after");
        repo.sign("a.json", 1).exits(status);
        let entry = &tuf(&[seed], json!(if status == 0 { "after" } else { "before" }))["signatures"];
        assert_eq!(repo.read_json("a.json")["signatures"], *entry);
    }
}

#[test]
fn a_ledger_rows_changed_digests_are_printed() {
    let repo = Sandbox::with_rule("cortex", "a.jsonl", "");
    let ledger = Ledger::new("a", 1).with(|rows| (rows[0]["signature"], rows[0]["payload"]) = (Value::Null, json!({})));
    repo.write("a.jsonl", ledger.text());
    let (old, new) = (ledger.rows[0]["payload_hash"].as_str().unwrap(), blake3::hash(b"{}"));
    repo.sign("a.jsonl", 1)
        .exits(0)
        .says(&format!("payload_hash of row `evt_0`: {old} -> {new}"))
        .says("event_hash of");
}

#[test]
fn bytes_that_are_not_text_get_no_text_layout() {
    let repo = Sandbox::with_rule("detached", "a", "layout = \"text\"");
    for bytes in
        [&b"name\0\0\0one\r\ntwo\r\n"[..], b"\x01\0\0\0\x10\0\0\0", b"A\0\x34\x52\x78\x56\x11\x60", b"\xFF\xFE\x34\x52"]
    {
        repo.write("a", bytes);
        repo.run("fix").says("not text");
        repo.sign("a", 1).exits(0).says("not UTF-8 text");
        assert_eq!(repo.bytes("a"), bytes);
        repo.remove("a.sig");
    }
    repo.write("a", utf16("one\r\ntwo"));
    repo.sign("a", 1).exits(0);
    assert_eq!(repo.read("a"), "one\ntwo\n");
}

#[test]
fn a_hooks_folder_for_all_repositories_is_refused() {
    let repo = Sandbox::with_job();
    repo.git("config --global core.hooksPath ~/hooks");
    repo.run("install-hook").refuses("all your repositories");
    assert!(!repo.exists("../hooks"));
    repo.git("config --global core.hooksPath .hooks");
    repo.run("install-hook").exits(0);
    assert!(repo.exists(".hooks/pre-commit"));
}

#[cfg(unix)]
#[test]
fn the_line_for_another_pre_push_hook_leaves_it_its_input() {
    let repo = Sandbox::with_job();
    repo.git("init -q --bare ../remote");
    let hook = ".git/hooks/pre-push";
    let earlier =
        "while read -r _ tip _ _; do case $tip in *[!0]*) sigpolicy check --rev \"$tip\" || exit ;; esac; done";
    repo.write(hook, format!("#!/bin/sh\n{earlier}\ncat >../seen\n"));
    repo.chmod(hook, 0o755);
    let advice = repo.run("install-hook pre-push").refuses("uses up the hook's input").stderr;
    repo.replace(hook, earlier, advice.split_once("this one: ").unwrap().1);
    let push = || Run::of(repo.command("git").args(["push", "../remote", "HEAD^{/change|two words}:refs/heads/x"]));
    push().exits(0);
    assert!(repo.read("../seen").contains(" refs/heads/x "));
    repo.remove(hook);
    repo.run("install-hook pre-push").exits(0);
    repo.commit();
    push().exits(0).says("1 verified");
}

#[test]
fn an_ignored_file_is_overwritten_only_with_no_ignore() {
    let repo = Sandbox::with_rule("detached", "deploy.md", "signature = \"{stem}.key\"");
    repo.write(".gitignore", "*.key\n");
    repo.write("deploy.md", "words");
    let secret = hex::encode(signature(9, "what only looks like a signature"));
    repo.write("deploy.key", &secret);
    for flags in ["", "--replace"] {
        repo.sign(&format!("deploy.md {flags}"), 1).refuses("which git ignores");
        assert_eq!(repo.read("deploy.key"), secret);
    }
    repo.sign("deploy.md --no-ignore", 1).exits(0);
    repo.check("--no-ignore").verifies(1);
}

#[test]
fn a_signature_that_another_artifact_relies_on_is_never_overwritten() {
    for options in ["signature = \"{stem}.sig\"", "signature = \"{stem}.sig.*\"\nthreshold = 2"] {
        let repo = Sandbox::with_rule("detached", "app.{tar,zip}", options);
        repo.write("app.tar", "one");
        repo.sign("app.tar", 1).exits(0);
        repo.commit();
        repo.write("app.zip", "two");
        ["app.zip", "app.zip --replace"].iter().for_each(|words| drop(repo.sign(words, 1).refuses("`app.tar`")));
        assert_eq!(repo.git("status --porcelain"), "?? app.zip");
    }
}

#[test]
fn a_signature_that_a_threshold_or_another_rule_needs_is_never_overwritten() {
    let repo = Sandbox::with_rule("embedded", "a.json", "threshold = 2");
    repo.write_json("a.json", &json!({"a": 1}));
    repo.sign("a.json", 1).refuses("one place");

    let second = rule("second", "embedded", "a.json", "").replace("[\"main\"]", "[\"second\"]");
    repo.write("sigpolicy.toml", policy("embedded", "a.json", &(second + &key_set("second", 2, ""))));
    repo.sign("a.json", 1).exits(0);
    repo.sign("a.json", 2).refuses("rule `main` needs");
}

#[test]
fn a_list_that_anyone_may_write_is_signed_only_by_name() {
    for mode in ["soft", "unsigned"] {
        let repo =
            Sandbox::with_rule("detached", "SUMS", &format!("mode = \"{mode}\"\n[[rule.lists]]\nlines = \"sums\""));
        repo.write("app", "new");
        repo.write("SUMS", format!("{}  app\n", sha256("old")));
        for unasked in ["app", "."] {
            repo.sign(unasked, 1);
            assert!(!repo.exists("SUMS.sig"), "{mode}: {unasked}");
        }
        repo.sign("SUMS", 1).exits(0);
        assert!(repo.exists("SUMS.sig"));
    }
}

#[test]
fn a_json_signature_file_keeps_its_shape_when_its_placeholder_is_filled() {
    let good = base64(signature(1, "a"));
    for (before, flags, after) in [
        (json!({"signature": ""}), "", json!({"signature": good})),
        (json!({"key_id": "main", "sig": ""}), "", json!({"key_id": "main", "sig": good})),
        (json!({"signature": "TODO", "size": 1}), "--replace", json!({"signature": good, "size": 1})),
    ] {
        let repo = Sandbox::with_rule("detached", "a", "");
        repo.write("a", "a");
        repo.write_json("a.sig", &before);
        repo.sign(&format!("a {flags}"), 1).exits(0);
        assert_eq!(serde_json::from_str::<Value>(&repo.read("a.sig")).unwrap(), after);
        repo.check("").verifies(1);
    }
}

#[test]
fn a_dsse_entry_keeps_its_members_and_other_signers_keep_their_places() {
    let signed = |entries: Value| {
        let repo = Sandbox::with_rule("dsse", "a.json", "");
        repo.write_json("a.json", &json!({"payloadType": "t", "payload": "", "signatures": entries}));
        repo.sign("a.json", 1).exits(0);
        repo.check("").verifies(1);
        serde_json::from_str::<Value>(&repo.read("a.json")).unwrap()["signatures"].clone()
    };
    let good = base64(signature(1, "DSSEv1 1 t 0 "));
    assert_eq!(
        signed(json!([{"keyid": "mine", "sig": "", "cert": "c"}])),
        json!([{"keyid": "mine", "sig": good, "cert": "c"}])
    );
    let waiting = [json!({"keyid": "pear", "sig": ""}), json!({"keyid": "plum", "sig": "TODO"})];
    assert_eq!(signed(json!(waiting)), json!([waiting[0], waiting[1], {"keyid": "main", "sig": good}]));
}

#[test]
fn a_trusted_comment_that_goes_is_shown() {
    let repo = Sandbox::with_rule("detached", "a", "");
    repo.write("a", "new");
    repo.write("a.sig", minisign_signature(1, true, b"old"));
    repo.sign("a", 1).exits(0).says("trusted comment `build 7`");
    repo.sign("a --replace", 1).exits(0).never_says("trusted comment");
}
