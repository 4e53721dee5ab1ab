//! How `init` works out lists of digests.

use super::{proposes, with_key, write_signed};
use crate::support::*;

#[test]
fn each_shape_of_list_is_worked_out_and_then_guards_its_files() {
    let digest = sha256("code");
    let url = "https://example.org/raw/main/dist/my%20app.js";
    for (list, lines) in [
        (format!("{digest}  my app.js\n"), &["lines = \"sums\""][..]),
        (json!({"files": {"my app.js": digest}}).to_string(), &["digest = \"/files/*\""]),
        (
            json!({"all": [{"path": "dist/my app.js", "hash": format!("sha256:{digest}"), "size": 4}]}).to_string(),
            &["path = \"/all/*/path\"", "size = \"/all/*/size\"", "under = \".\""],
        ),
        (
            json!({"apps": {"a": {"url": url, "sums": {"sha256": digest}}}}).to_string(),
            &["digest = \"/apps/*/sums/sha256\"", "strip = \"https://example.org/raw/main/\""],
        ),
        (
            json!({"file": "my app.js", "sha256": digest, "expires_at": "2090-01-01", "serial": 3}).to_string(),
            &["path = \"/file\"", "# expires = \"/expires_at\"", "# sequence = \"/serial\""],
        ),
        (format!("{digest}  my app.js\n{digest}  elsewhere.zip\n"), &["absent = \"skip\""]),
    ] {
        let repo = with_key();
        repo.write("dist/my app.js", "code");
        write_signed(&repo, "dist/list", &list, 1);
        proposes(&repo, 1, lines);
        repo.write("dist/my app.js", "evil");
        repo.check("").gives(3, &["digest-mismatch dist/list"]);
    }
}

#[test]
fn a_stale_list_in_a_series_keeps_its_rule() {
    let repo = with_key();
    for name in ["a", "b", "c"] {
        repo.write(format!("ext/{name}/main.js"), if name == "c" { "edited" } else { name });
        write_signed(
            &repo,
            &format!("ext/{name}/manifest.json"),
            &json!({"files": {"main.js": sha256(name)}}).to_string(),
            1,
        );
    }
    repo.run("init").exits(0).says("exclude = [\"ext/c/manifest.json\"]");
    repo.check("").gives(3, &["digest-mismatch ext/c/manifest.json"]);
}

#[test]
fn a_list_is_not_written_where_it_is_unsigned_or_superseded() {
    let repo = with_key();
    repo.write("app.js", "new");
    let unsigned = json!({"app.js": sha256("new")});
    repo.write_json("a.json", &json!({"signed": {}, "files": unsigned, "signature": base64(signature(1, "{}"))}));
    for version in ["old", "new"] {
        write_signed(&repo, &format!("releases/{version}/SUMS"), &format!("{}  app.js\n", sha256(version)), 1);
    }
    proposes(&repo, 3, &["under = \".\""]);
    assert_eq!(repo.read("sigpolicy.toml").matches("[[rule.lists]]").count(), 1);
}

#[test]
fn a_listed_index_passes_its_trust_on() {
    let repo = with_key();
    let packages = format!("Package: a\nFilename: pool/a.deb\nSize: 3\nSHA256: {}\n", sha256("deb"));
    let release = format!("Suite: s\nSHA256:\n {} {} main/Packages\n", sha256(&packages), packages.len());
    repo.write("apt/pool/a.deb", "deb");
    repo.write("apt/dists/s/main/Packages", packages);
    write_signed(&repo, "apt/dists/s/Release", &release, 1);
    proposes(&repo, 1, &["mode = \"unsigned\"", "under = \"apt\""]);
    repo.write("apt/pool/a.deb", "bad");
    repo.check("").gives(3, &["digest-mismatch apt/dists/s/main/Packages"]);
}

#[test]
fn a_series_keeps_its_wildcard_where_only_some_have_a_list() {
    let repo = with_key();
    for (name, files) in [("a", "files"), ("b", "files"), ("c", "none"), ("d", "none")] {
        repo.write(format!("ext/{name}/main.js"), name);
        let listed = if files == "files" { json!({"main.js": sha256(name)}) } else { json!(0) };
        write_signed(&repo, &format!("ext/{name}/manifest.json"), &json!({files: listed}).to_string(), 1);
    }
    proposes(&repo, 4, &["paths = [\"ext/*/manifest.json\"]"]);
}

#[test]
fn the_suggested_attributes_keep_git_off_every_listed_text_and_are_suggested_once() {
    let repo = with_key();
    let files = ["dist/install.sh", "dist/notes.txt", "my docs/a.md", "my docs/b.md", "README.md"];
    files.iter().chain(&["my docs/unlisted.md", "other.md"]).for_each(|file| repo.write(file, file));
    let list: String = files.iter().map(|file| format!("{}  {file}\n", sha256(file))).collect();
    write_signed(&repo, "SHA256SUMS", &list, 1);
    let run = proposes(&repo, 1, &[]);
    let lines: Vec<&str> = run.stdout.lines().filter(|line| line.ends_with(" -text")).map(str::trim).collect();
    repo.write(".gitattributes", lines.join("\n"));
    for file in files.iter().chain(&["SHA256SUMS"]) {
        assert!(
            Run::of(repo.command("git").args(["check-attr", "text", file])).stdout.contains("text: unset"),
            "{file}: {lines:?}"
        );
    }
    assert!(repo.git("check-attr text other.md").contains("unspecified"));
    repo.remove("sigpolicy.toml");
    proposes(&repo, 1, &[]).never_says(".gitattributes");
}
