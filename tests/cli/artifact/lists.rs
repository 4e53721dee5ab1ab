//! Lists of digests in signed content.

use sha2::{Digest, Sha384, Sha512};

use crate::support::*;

pub fn signed_text(repo: &Sandbox, path: &str, text: impl AsRef<[u8]>, seed: u8) {
    repo.write(path, &text);
    repo.write(format!("{path}.sig"), base64(signature(seed, text)));
}

/// A signed file `list`, beside `a.txt` and `lib/b.txt`.
fn with_list(settings: &str, text: impl AsRef<[u8]>) -> Sandbox {
    let repo = Sandbox::with_rule("detached", "list", &format!("[[rule.lists]]\n{settings}"));
    repo.write("a.txt", "a\n");
    repo.write("lib/b.txt", "b\n");
    signed_text(&repo, "list", text, 1);
    repo
}

const SUMS: &str = "lines = \"sums\"";

fn sums() -> String {
    format!("{}  a.txt\n{}  lib/b.txt\n", sha256("a\n"), sha256("b\n"))
}

#[test]
fn every_shape_of_list_is_checked_and_refreshed_in_place() {
    type Shape = (&'static str, fn(&str) -> String);
    let shapes: [Shape; 13] = [
        (SUMS, |text| {
            format!("Release 1\n\n  {} *./a.txt\r\n{}  old.txt\n", sha256(text).to_uppercase(), "0".repeat(40))
        }),
        (SUMS, |text| format!("{} lib/../a.txt\n{}  list", hex::encode(Sha512::digest(text)), sha256(""))),
        (SUMS, |text| format!("SHA256 (a.txt) = {}\n", sha256(text))),
        (SUMS, |text| format!("SHA2-384(a.txt)= {}\n", base64(Sha384::digest(text)))),
        ("lines = \"debian\"", |text| {
            format!("MD5Sum:\n {} 9 a.txt\nSHA256:\n {}   {} a.txt\n", "0".repeat(32), sha256(text), text.len())
        }),
        ("lines = \"debian\"\nunder = \".\"", |text| {
            format!(
                "Filename: a.txt\nSize: {}\nSHA256: {}\nDescription: x\n {} 1 prose\n",
                text.len(),
                sha256(text),
                sha256("")
            )
        }),
        ("digest = \"/files/*\"", |text| {
            format!("{{ \"files\":{{\"a.txt\" : \"sha256:{}\"}}, \"x\": 1.0 }}", sha256(text))
        }),
        ("digest = \"/sums/*\"\npath = \"/urls/*\"\nstrip = \"https://example.org/main\"", |text| {
            let urls = json!({"x": "https://example.org/main/%61.txt", "y": "https://example.com/y"});
            json!({"sums": {"y": sha256(""), "x": sha256(text)}, "urls": urls}).to_string()
        }),
        ("digest = \"/t/*/hashes/sha256\"\nsize = \"/t/*/length\"", |text| {
            json!({"t": {"a.txt": {"hashes": {"sha256": sha256(text)}, "length": text.len()}}}).to_string()
        }),
        ("digest = \"/p/*/f/*/sri\"\npath = \"/p/*/f/*/name\"", |text| {
            let file = json!({"name": "a.txt", "sri": format!("sha512-{}", base64(Sha512::digest(text)))});
            json!({"p": [{"f": []}, {"f": [file]}]}).to_string()
        }),
        ("digest = \"/sha\"\npath = \"/file\"", |text| json!({"sha": sha256(text), "file": "a.txt"}).to_string()),
        ("digest = \"/*\"\nunder = \"lib\"", |text| json!({"../a.txt": sha256(text)}).to_string()),
        ("digest = \"/*\"\nabsent = \"skip\"", |text| {
            json!({"a.txt": sha256(text), "../a.txt": sha256(""), "c": sha256("")}).to_string()
        }),
    ];
    for (settings, list) in shapes {
        let repo = with_list(settings, list("a\n"));
        assert_eq!(repo.check("").verifies(1).json()["artifacts"][0]["listed"], 1, "{settings}");
        repo.write("a.txt", "a longer text\n");
        repo.check("").gives(3, &["digest-mismatch list"]);
        repo.sign("a.txt", 1).exits(0).says("digest of a.txt");
        assert_eq!(repo.read("list"), list("a longer text\n"));
        repo.check("").verifies(1);
        repo.remove("a.txt");
        repo.check("").exits(if settings.contains("skip") { 0 } else { 3 });
    }
}

#[test]
fn sha256sum_accepts_what_sign_refreshed() {
    let repo = with_list(SUMS, "");
    repo.write("odd\\name\nhere", "c");
    let made = Run::of(repo.command("sha256sum").args(["-b", "a.txt", "odd\\name\nhere"])).exits(0).stdout;
    signed_text(&repo, "list", made, 1);
    repo.check("").verifies(1);
    repo.write("odd\\name\nhere", "changed");
    Run::of(repo.command("sha256sum").args(["-c", "list"])).exits(1);
    repo.sign("list", 1).exits(0);
    Run::of(repo.command("sha256sum").args(["-c", "--strict", "list"])).exits(0);
}

#[test]
fn a_list_keeps_its_encoding() {
    let repo = with_list(SUMS, utf16(&sums()));
    repo.write("a.txt", "c\n");
    repo.sign("list", 1).exits(0);
    assert_eq!(repo.bytes("list"), utf16(&sums().replace(&sha256("a\n"), &sha256("c\n"))));
}

#[test]
fn a_mistake_never_passes_for_an_empty_list() {
    let entry = json!({"path": "a.txt", "sha": sha256("a\n")});
    let document =
        json!({"files": [entry], "odd": [entry, {"path": "b"}], "md5": {"a.txt": "0".repeat(32)}, "none": []});
    for settings in [
        "digest = \"/flies/*\"",
        "digest = \"/files/*/hash\"\npath = \"/files/*/name\"",
        "digest = \"/files/*/sha\"\npath = \"/files/*/name\"",
        "digest = \"/files/*/sha\"",
        "digest = \"/odd/*/sha\"\npath = \"/odd/*/path\"",
        "digest = \"/none/*/sha\"\npath = \"/files/*/path\"",
        "digest = \"/files/*/sha\"\npath = \"/files/*/path\"\nsize = \"/files/*/size\"",
        "digest = \"/files/*/sha\"\npath = \"/files/*/path\"\nstrip = \"lib/\"",
        "digest = \"/md5/*\"",
        SUMS,
        "lines = \"debian\"",
    ] {
        with_list(settings, document.to_string()).check("").gives(1, &["invalid-artifact list"]);
    }
    with_list("digest = \"/none/*\"", document.to_string()).check("").verifies(1);
    with_list(SUMS, &sums()[1..]).check("").gives(1, &["invalid-artifact list"]);
    with_list("lines = \"sums\"\nunder = \"typo\"\nabsent = \"skip\"", sums())
        .run("check")
        .says("no digest was checked");
}

#[test]
fn settings_that_cannot_work_are_refused() {
    for (format, settings, words) in [
        ("embedded", "payload = \"/signed\"\n[[rule.lists]]\ndigest = \"/*/files/*\"", "not signed"),
        ("embedded", "omit = [\"/files/b\"]\n[[rule.lists]]\ndigest = \"/files/*\"", "not signed"),
        ("embedded", "signature = \"/sigs/*/sig\"\nexpires = \"/sigs/0/until\"", "not signed"),
        ("embedded", "[[rule.lists]]\nlines = \"sums\"", "not the file's lines"),
        ("detached", "[[rule.lists]]\ndigest = \"/a/*\"\npath = \"/b\"", "number of wildcards"),
        ("detached", "[[rule.lists]]\ncovers = [\"*\"]", "exactly one of"),
        ("detached", "[[rule.lists]]\ndigests = \"/*\"", "did you mean `digest`"),
        ("detached", "[rule.lists]\ndigest = \"/*\"", "two brackets"),
        ("json", "sequence = \"signed-at\"", "needs a signature"),
        ("jobspec", "expires = \"/a\"", "not an option"),
        ("cortex", "keep_expired = true", "does not take"),
    ] {
        Sandbox::with_rule(format, "a", settings).run("check").refuses(words);
    }
}

#[test]
fn covers_finds_what_no_list_names() {
    let repo = with_list("lines = \"sums\"\ncovers = [\"lib/**\", \"list*\"]", sums());
    repo.commit();
    repo.check("").verifies(1);
    repo.write("lib/b.txt.sig", "not a signature of the rule's");
    repo.all_trees_give(3, &["unlisted-file lib/b.txt.sig"]);
    repo.check("lib/b.txt.sig").gives(3, &["unlisted-file lib/b.txt.sig"]);
    repo.check("--base HEAD").gives(3, &["unlisted-file lib/b.txt.sig"]);
}

#[test]
fn a_branch_from_before_covers_answers_to_it() {
    let repo = with_list(SUMS, sums());
    let before = repo.commit();
    repo.append("sigpolicy.toml", "\ncovers = [\"lib/**\"]\n");
    repo.commit();
    repo.check("--base HEAD~1").verifies(1);
    repo.git(&format!("checkout -qb old {before}"));
    repo.write("lib/c.txt", "c");
    repo.commit();
    repo.check("--base main").gives(3, &["unlisted-file lib/c.txt"]);
}

#[test]
fn a_mismatch_has_a_cause_and_is_seen_on_the_listed_file() {
    let repo = with_list(SUMS, sums());
    let commit = repo.commit();
    repo.write("lib/b.txt", "\u{FEFF}b\r\n");
    assert_eq!(repo.check("").findings()[0]["causes"], json!(["with-lf", "without-bom"]));
    repo.write("lib/b.txt", "c\n");
    let finding = &repo.check("lib/b.txt").findings()[0];
    assert_eq!(
        (&finding["causes"], &finding["commit"], &finding["line"]),
        (&json!(["edited"]), &json!(commit), &json!(2))
    );
    repo.run("check --format github").says("file=list,line=2,").says("file=lib/b.txt,line=1,");
    repo.remove("list.sig");
    repo.check("").gives(3, &["missing-signature list", "digest-mismatch list"]);
}

#[test]
fn a_payload_is_checked_and_never_rewritten() {
    let repo = Sandbox::with_rule("dsse", "a.jsonl", "[[rule.lists]]\ndigest = \"/subject/*\"");
    let envelope = |name: &str| dsse(&[1], &json!({"subject": {name: sha256(name)}}).to_string());
    let lines = format!("{}\n{}\n", envelope("a"), envelope("b"));
    [("a.jsonl", lines.as_str()), ("a", "a"), ("b", "b")].iter().for_each(|(path, text)| repo.write(path, text));
    repo.check("").verifies(1);
    repo.write("b", "changed");
    repo.sign("a.jsonl", 1).says("digest-mismatch").says("a.jsonl:2:");
    assert_eq!(repo.read("a.jsonl"), lines);
}

#[test]
fn fix_leaves_a_listed_file_alone() {
    let repo =
        with_list(&format!("{SUMS}\n{}", rule("form", "json", "a.json", "")), format!("{}  a.json\n", sha256("{ }")));
    repo.write("a.json", "{ }");
    repo.replace("sigpolicy.toml", "[[rule.lists]]", "expires = \"/mistyped\"\n[[rule.lists]]");
    repo.run("fix").says("lists the digest of `a.json`");
    assert_eq!(repo.read("a.json"), "{ }");
}

#[test]
fn sign_refreshes_an_unsigned_list_before_the_one_that_vouches_for_it() {
    let inner =
        "[[rule]]\nname = \"inner\"\npaths = [\"inner\"]\nformat = \"detached\"\nmode = \"unsigned\"\n[[rule.lists]]";
    let repo = with_list(&format!("{SUMS}\n{inner}\n{SUMS}"), format!("{}  inner\n", sha256(sums())));
    repo.write("inner", sums());
    repo.write("a.txt", "c\n");
    repo.sign(".", 1).exits(0).says("refreshed inner").says("signed list");
    repo.check("").verifies(1);
}

#[test]
fn only_an_exact_lfs_pointer_stands_for_a_file() {
    let repo = with_list(SUMS, sums());
    let pointer = |more: &str| {
        format!("version https://git-lfs.github.com/spec/v1{more}\noid sha256:{}\nsize 2\n", sha256("a\n"))
    };
    repo.write(".gitattributes", "a.txt filter=lfs\n");
    for (more, status) in [("", 0), ("; echo unsigned", 3)] {
        repo.write("a.txt", pointer(more));
        repo.commit();
        repo.check("--rev HEAD").exits(status);
    }
}

#[test]
fn more_artifacts_loosen_a_rule_whose_artifacts_need_no_usable_key() {
    let covers = "[[rule.lists]]\nlines = \"sums\"\ncovers = [\"lib/*\"]";
    for (settings, status) in
        [(covers.to_owned(), 0), (format!("mode = \"soft\"\n{covers}"), 6), ("keep_expired = true".to_owned(), 6)]
    {
        let repo = with_list(SUMS, sums());
        repo.write("sigpolicy.toml", policy("detached", "list", &settings));
        repo.commit();
        repo.replace("sigpolicy.toml", "[\"list\"]", "[\"list\", \"more/*\"]");
        repo.check("--base HEAD").exits(status);
    }
}

#[test]
fn touching_an_old_list_hides_no_file_of_the_new_one() {
    let repo = with_list(SUMS, sums().lines().next().unwrap());
    repo.commit();
    repo.git("branch old");
    signed_text(&repo, "list", sums(), 1);
    repo.commit();
    repo.git("checkout -q old");
    repo.write("lib/b.txt", "forged");
    repo.append("list.sig", "\n");
    repo.check("--base main").gives(6, &["merge-first list.sig"]);
}

#[test]
fn a_damaged_line_is_no_prose() {
    let repo = with_list(SUMS, sums().replacen('\n', "\n\u{FEFF}", 1));
    repo.write("lib/b.txt", "forged");
    repo.check("").gives(3, &["digest-mismatch list"]);
    with_list(SUMS, format!("?{}", &sums()[1..])).check("").gives(1, &["invalid-artifact list"]);
}
