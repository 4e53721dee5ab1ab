//! Small inputs stay cheap. Memory is capped, and work shows in what is refused or read; nothing here is timed.

#![cfg(target_os = "linux")]

use crate::support::*;

/// Runs the binary on one thread, with 400 MB of address space.
fn capped(repo: &Sandbox, words: &str) -> Run {
    let script = format!("ulimit -v 400000; exec sigpolicy {words}");
    Run::of(repo.command("sh").args(["-c", &script]).env("RAYON_NUM_THREADS", "1").env("MALLOC_ARENA_MAX", "1"))
}

/// Two megabytes that indent to over 200.
fn deep_and_wide() -> String {
    format!("{}{}0{}", "[".repeat(120), "0,".repeat(1_000_000), "]".repeat(120))
}

#[test]
fn a_form_is_not_written_out_to_be_compared() {
    let repo = Sandbox::with_rule("json", "a.json", "");
    repo.write("a.json", deep_and_wide() + "\n");
    capped(&repo, "check --format json").gives(4, &["not-canonical a.json:1:2"]);
    capped(&repo, "fix").exits(4).says("larger than the limit");
}

#[test]
fn a_long_name_is_not_copied_for_each_value_below_it() {
    let name = "k".repeat(2_000_000);
    let repo =
        Sandbox::with_rule("embedded", "a.json", "signature = \"/by/*/*\"\nlayout = \"none\"\ncanon = \"sorted\"");
    repo.write_json("a.json", &json!({"by": {&name: vec![0; 1000]}}));
    capped(&repo, "check --format json").gives(1, &["too-large a.json"]);
    let signed = json!({&name: vec![0; 1000]});
    let document =
        |number: u8| json!({&name: vec![number; 1000], "by": {"a": {"b": base64(signature(1, signed.to_string()))}}});
    repo.write_json("a.json", &document(0));
    repo.commit();
    repo.write_json("a.json", &document(1));
    capped(&repo, "check").exits(2).says("and 999 more");
}

#[test]
fn junk_signatures_do_not_each_cost_a_hash() {
    let repo = Sandbox::with_rule("dsse", "a.json", "");
    let good = dsse(&[1], &"x".repeat(1_100_000));
    let with_junk = |junk: fn(u8) -> [u8; 64], id: &str| {
        let mut entries: Vec<Value> = (0..200).map(|number| json!({"sig": base64(junk(number))})).collect();
        entries.push(json!({"keyid": id, "sig": good["signatures"][0]["sig"]}));
        repo.write_json(
            "a.json",
            &json!({"payloadType": good["payloadType"], "payload": good["payload"], "signatures": entries}),
        );
        repo.check("")
    };
    with_junk(|number| signature(9, [number]), "").gives(1, &["too-large a.json"]);
    with_junk(|number| signature(9, [number]), "main").verifies(1);
    with_junk(|_| signature(9, "the same"), "").verifies(1);
    with_junk(|number| [number | 0x20; 64], "").verifies(1);
}

#[test]
fn sign_holds_no_artifact_that_it_leaves_unchanged() {
    let repo = Sandbox::with_rule("detached", "*.bin", "");
    for number in 0..12 {
        std::fs::File::create(repo.root.join(format!("{number}.bin"))).unwrap().set_len(32 << 20).unwrap();
    }
    repo.write("../key", hex::encode([1; 32]));
    capped(&repo, "sign . --key ../key").exits(0).says("signed 11.bin");
}

#[test]
fn a_tree_that_repeats_a_subtree_is_refused() {
    let repo = Sandbox::with_rule("json", "**/*.json", "");
    let make_tree = |listing: String| {
        repo.write("../listing", listing);
        let input = std::fs::File::open(repo.root.join("../listing")).unwrap();
        Run::of(repo.command("git").arg("mktree").stdin(input)).exits(0).stdout.trim().to_owned()
    };
    let blob = repo.git("hash-object -w sigpolicy.toml");
    let files = make_tree((0..1000).map(|number| format!("100644 blob {blob}\t{number}.json\n")).collect());
    let repeated =
        |tree: String, _| make_tree((0..30).map(|number| format!("040000 tree {tree}\t{number}\n")).collect());
    let top =
        make_tree(format!("040000 tree {}\td\n100644 blob {blob}\tsigpolicy.toml\n", (0..4).fold(files, repeated)));
    let commit = repo.git(&format!("commit-tree -m x {top}"));
    capped(&repo, &format!("check --format json --rev {commit}")).gives(1, &["too-large ."]);
}

#[test]
fn lfs_attributes_are_looked_up_as_git_does() {
    let repo = Sandbox::with_rule("provenance", "m.json", "");
    let files = ["a.bin", "by-name", "d/by-name", "d/by-path", "d/off.bin", "d/on", "e/by-path", "macro"];
    let pointer = format!("version https://git-lfs.github.com/spec/v1\noid sha256:{}\nsize 1\n", sha256("x"));
    files.iter().for_each(|path| repo.write(path, &pointer));
    repo.write(
        ".gitattributes",
        "[attr]big filter=lfs\na.bin -filter\n*.bin filter=lfs\nby-name filter=lfs\n/d/by-path filter=lfs\nmacro big\n",
    );
    repo.write("d/.gitattributes", "off.bin !filter\non big\nby-name text\n");
    repo.write_with_signature("m.json", &manifest(&files.map(|path| (path, &b"x"[..]))), 1);
    let run = repo.check("").gives(3, &["digest-mismatch", "digest-mismatch"]);
    for path in files {
        let is_lfs = repo.git(&format!("check-attr filter {path}")).ends_with("lfs");
        assert_eq!(run.stdout.contains(&format!("`{path}` does not")), !is_lfs, "{path}");
    }
}
