use crate::support::*;

#[test]
fn it_works_out_format_form_and_layout_by_verifying() {
    let repo = Sandbox::new();
    repo.write("keys/release.pem", pem(1));
    repo.write("keys/unused.pem", pem(8));
    repo.write("keys/minisign.pub", minisign_public(2));
    repo.write("dist/tool.tar", "bytes");
    repo.write("dist/tool.tar.minisig", minisign_signature(2, true, b"bytes"));
    repo.write("catalog/plain.json", "{\"b\":1,\"a\":2}");
    repo.write("catalog/plain.json.sig", signature(1, "{\"a\":2,\"b\":1}"));
    repo.write("catalog/telling.json", "{\"b\":\"é\"}");
    repo.write("catalog/telling.json.sig", signature(1, "{\"b\":\"\\u00e9\"}"));
    repo.write_json("tuf/targets.json", &tuf(&[1], json!({"version": 1})));
    repo.write_json("attestations/a.json", &dsse(&[1], "{}"));
    repo.write("notes", "text");
    repo.write("notes.sig", ssh_signature(1, "release", b"text"));
    repo.write("package.json", "{\"name\": \"not signed\"}");
    repo.write("old.tar", "bytes");
    repo.write("old.tar.sig", "-----BEGIN PGP SIGNATURE-----");
    repo.run("init")
        .exits(0)
        .says(&public(1))
        .says("/dist/*.tar -text")
        .says("PGP")
        .says("sigpolicy install-hook")
        .never_says("unused");
    repo.check("").verifies(6);
    let written = repo.read("sigpolicy.toml");
    for expected in [
        "paths = [\"catalog/*.json\"]",
        "canon = \"python\"\nlayout = \"compact\"\nsort_keys = false\nfinal_newline = false",
        "canon = \"olpc\"",
        "namespace = \"release\"",
    ] {
        assert!(written.contains(expected), "{expected}\n{written}");
    }
    assert_eq!(written.matches("[[rule]]").count(), 5);
    repo.run("init").refuses("never overwrites");
    assert_eq!(repo.read("sigpolicy.toml"), written);
}

#[test]
fn it_finds_all_that_the_example_has() {
    let repo = Sandbox::new();
    repo.copy_in(&project_file("examples/passing"), ".");
    let statuses = || {
        repo.check("").gives(0, &[]).json()["artifacts"]
            .as_array()
            .unwrap()
            .iter()
            .map(|artifact| format!("{} {}", artifact["path"], artifact["status"]))
            .collect::<Vec<_>>()
    };
    let before = statuses();
    repo.remove("sigpolicy.toml");
    repo.run("init").exits(0);
    assert_eq!(statuses(), before);
}

#[test]
fn a_key_found_only_inside_an_artifact_is_not_trusted() {
    let repo = Sandbox::new();
    repo.write_json("jobs/a.json", &signed_job(1, "a"));
    repo.run("init").exits(0).says("commented out");
    repo.check("").refuses("confirm the key");
    repo.replace("sigpolicy.toml", "# [keys.signer]\n# public", "[keys.signer]\npublic");
    repo.check("").verifies(1);
}

#[test]
fn a_signed_file_does_not_become_the_key_file_that_vouches_for_it() {
    let repo = Sandbox::new();
    repo.write_with_signature("catalog.json", &json!({"public_key": public(1), "plugins": []}), 1);
    repo.write_with_signature("jwks.json", &jwks(&[("two", 2)]), 2);
    repo.run("init").exits(0).says("found only inside `catalog.json`").says("`jwks.json` is left out");
    assert!(!repo.read("sigpolicy.toml").contains("file = "));
}

#[test]
fn a_broken_artifact_still_gets_its_rule_and_a_seed_is_never_printed() {
    let repo = Sandbox::new();
    repo.write("signer.pub", public(1));
    repo.write("seed.txt", public(2));
    repo.write_with_signature(".provenance/manifest.json", &manifest(&[]), 3);
    repo.run("init").exits(0).says("signer.pub").never_says("seed.txt").never_says(&public(2));
    repo.check("").gives(2, &["bad-signature .provenance/manifest.json"]);
}

#[test]
fn with_nothing_to_find_it_writes_a_starter_that_works_once_edited() {
    let repo = Sandbox::new();
    repo.run("init").exits(0).says("starter");
    repo.check("").refuses("uncomment");
    repo.replace("sigpolicy.toml", "# [keys.release]\n# public = \"...\"", &key_set("release", 1, ""));
    repo.write("releases/1.json", "{}");
    repo.sign("releases", 1).exits(0);
    repo.check("").verifies(1);
}
