mod downloads;
mod keys;
mod leftovers;
mod lists;
mod signatures;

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
        .says(minisign_public(2).lines().nth(1).unwrap())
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

/// A repository whose one key is in `signer.pub`.
fn with_key() -> Sandbox {
    let repo = Sandbox::new();
    repo.write("signer.pub", public(1));
    repo
}

fn write_signed(repo: &Sandbox, path: &str, text: &str, seed: u8) {
    repo.write(path, text);
    repo.write(format!("{path}.sig"), base64(signature(seed, text)));
}

/// Runs `init`, whose policy must verify so many files and hold all these lines.
#[track_caller]
fn proposes(repo: &Sandbox, verified: usize, lines: &[&str]) -> Run {
    let run = repo.run("init").exits(0);
    let written = repo.read("sigpolicy.toml");
    for line in lines {
        assert!(written.contains(&format!("\n{line}\n")), "lacks {line}\n{written}\n{}", run.stdout);
    }
    repo.check("").verifies(verified);
    run
}

#[test]
fn patterns_cover_the_next_of_each_series() {
    for (today, pattern, tomorrow) in [
        (&["ext/a/manifest.json", "ext/b/manifest.json"][..], "ext/*/manifest.json", "ext/c/manifest.json"),
        (&["ext/a/manifest.json"], "ext/*/manifest.json", "ext/c/manifest.json"),
        (&["a/plugin.json", "b/plugin.json"], "*/plugin.json", "c/plugin.json"),
        (&["releases/v1.2/SHA256SUMS"], "releases/*/SHA256SUMS", "releases/v2.0/SHA256SUMS"),
        (&["tool-1.0.tar.gz", "tool-1.1.tar.gz"], "*.tar.gz", "tool-2.0.tar.gz"),
        (&["pool/a/x.deb", "pool/lib/b/y.deb"], "pool/**/*.deb", "pool/z.deb"),
        (&["dists/stable/Release"], "dists/*/Release", "dists/sid/Release"),
        (&["metadata/1.targets.json"], "metadata/*.targets.json", "metadata/2.targets.json"),
        (&["v1.0/a.txt", "v1.0/b.txt"], "v1.0/*.txt", "v1.0/c.txt"),
        (&["odd [1]/a.txt", "odd [1]/b.txt"], "odd [[]1[]]/*.txt", "odd [1]/c.txt"),
    ] {
        let repo = with_key();
        ["ext/a/package.json", "v0.9/a.txt", "v0.9/b.txt"].iter().for_each(|path| repo.write(path, "{}"));
        today.iter().for_each(|path| write_signed(&repo, path, path, 1));
        proposes(&repo, today.len(), &[&format!("paths = [\"{pattern}\"]")]);
        repo.write(tomorrow, "unsigned");
        repo.check("").gives(5, &["missing-signature"]).says(tomorrow);
    }
}

#[test]
fn what_a_pattern_matches_and_is_no_signed_file_is_excluded_by_name() {
    let repo = with_key();
    ["a", "b", "c"].iter().for_each(|name| write_signed(&repo, &format!("ext/{name}/manifest.json"), name, 1));
    repo.write("ext/template/manifest.json", "{}");

    repo.symlink("a", "ext/latest");
    proposes(&repo, 3, &["paths = [\"ext/*/manifest.json\"]"]).says("ext/template/manifest.json").says("ext/latest");
}

#[test]
fn a_stale_file_keeps_its_rule_and_the_lines_offered_set_it_aside() {
    for others in [0, 2] {
        let repo = with_key();
        (0..=others).for_each(|number| write_signed(&repo, &format!("feeds/{number}.txt"), "signed", 1));
        repo.write("feeds/0.txt", "edited");
        repo.run("init").exits(0).says("`check` will report").says("exclude = [\"feeds/0.txt\"]");
        repo.check("").gives(2, &["bad-signature feeds/0.txt"]);
        let policy = repo.read("sigpolicy.toml");
        repo.write("sigpolicy.toml", policy.replace("# exclude", "exclude").replace("# optional", "optional"));
        repo.check("").verifies(others);
    }
}

#[test]
fn a_file_that_brings_its_own_key_does_not_stop_or_join_the_rules_that_work() {
    let repo = with_key();
    repo.write_json("jobs/a.json", &signed_job(1, "a"));
    repo.write_json("samples/b.json", &signed_job(2, "b"));
    proposes(&repo, 1, &["# name = \"samples\""]).says("found only inside `samples/b.json`");
    repo.remove("sigpolicy.toml");
    repo.write_json("jobs/forged.json", &signed_job(3, "c"));
    repo.run("init").exits(0).says("exclude = [\"jobs/forged.json\"]");
    repo.check("").gives(2, &["untrusted-key jobs/forged.json"]);
}

#[test]
fn what_cannot_be_checked_is_named_and_counted() {
    let repo = Sandbox::new();
    for number in 0..8 {
        repo.write_json(format!("dist/{number}.sigstore.json"), &json!({"verificationMaterial": {}}));
    }
    repo.write("log/checkpoint", format!("log\n7\n\n\u{2014} log {}\n", base64([7; 68])));
    repo.write("lonely.sig", signature(1, "gone"));
    repo.write("README.md", "On \"verificationMaterial\"\n\u{2014} a reader\n");
    let run = repo.run("init").exits(0).says("8 files").says("Sigstore bundle").says("and 3 more");
    run.says("log/checkpoint").says("signed note").says("lonely.sig").never_says("README").never_says("no signed");
}
