//! Each limit refuses, and what is just within it passes.

use crate::support::*;

const MIB: u64 = 1 << 20;

/// The file is sparse, so only its size can be what is refused.
fn grow(repo: &Sandbox, path: &str, size: u64) {
    std::fs::File::options().append(true).create(true).open(repo.root.join(path)).unwrap().set_len(size).unwrap();
}

#[test]
fn sizes_are_refused_before_reading() {
    let repo = Sandbox::with_job();
    repo.append(
        "sigpolicy.toml",
        &(rule("files", "detached", "*.bin", "") + &rule("site", "provenance", "m.json", "")),
    );
    grow(&repo, "jobs/big.json", 64 * MIB + 1);
    grow(&repo, "big.bin", 1024 * MIB + 1);
    repo.write("small.bin", "");
    grow(&repo, "small.bin.sig", 4 * MIB + 1);
    repo.write_with_signature("m.json", &manifest(&[("big.bin", b"")]), 1);
    let report = repo
        .check("")
        .gives(1, &["too-large big.bin", "too-large jobs/big.json", "too-large m.json:5", "too-large small.bin.sig"])
        .json();
    assert_eq!(report["summary"]["verified"], 1);
    grow(&repo, "sigpolicy.toml", 4 * MIB + 1);
    repo.check("").refuses("4 MiB");
}

#[test]
fn a_stored_object_is_refused_by_its_size_too() {
    let repo = Sandbox::with_rule("detached", "a", "");
    repo.write("a", "text");
    grow(&repo, "a.sig", 4 * MIB + 1);
    repo.all_trees_give(1, &["too-large a.sig"]);
    repo.git("gc -q");
    repo.check("--rev HEAD").gives(1, &["too-large a.sig"]);
}

#[test]
fn a_ledger_row_has_a_documents_limit() {
    let repo = Sandbox::with_rule("cortex", "events.jsonl", "");
    repo.write("events.jsonl", Ledger::new("events", 1).text() + "{");
    grow(&repo, "events.jsonl", 65 * MIB);
    repo.check("").gives(1, &["too-large events.jsonl:2"]);
}

#[test]
fn nesting_ends_at_128_levels() {
    let repo = Sandbox::with_rule("json", "a.json", "layout = \"compact\"");
    let nested = |levels: usize| format!("{}{}\n", "[".repeat(levels), "]".repeat(levels));
    repo.write("a.json", nested(128));
    repo.check("").gives(0, &[]);
    for levels in [129, 1_000_000] {
        repo.write("a.json", nested(levels));
        repo.check("").gives(1, &["too-large a.json:1:129"]);
    }
}

#[test]
fn a_repeated_name_is_found_among_many() {
    let repo = Sandbox::with_rule("json", "a.json", "layout = \"none\"");
    let members: String = (0..100_000).map(|number| format!("\"{number}\": 0,\n")).collect();
    repo.write("a.json", format!("{{\n{members}\"5000\": 0}}"));
    repo.check("").gives(1, &["duplicate-key a.json:100002:1"]);
}

#[test]
fn the_signer_is_found_among_a_thousand_keys() {
    let repo = Sandbox::folder();
    repo.write("sigpolicy.toml", policy_with_keys("file = \"keys\"", "detached", "a", ""));
    let key = |number: u32| {
        hex::encode(
            ed25519_dalek::SigningKey::from_bytes(blake3::hash(&number.to_le_bytes()).as_bytes()).verifying_key(),
        ) + "\n"
    };
    repo.write("keys", (0..999).map(key).collect::<String>() + &key_hex(1));
    repo.write("a", "text");
    repo.write("a.sig", signature(1, "text"));
    repo.check("").verifies(1);
}

#[test]
fn lists_and_their_names_have_limits() {
    let list = "[[rule.lists]]\nlines = \"sums\"\nabsent = \"skip\"\n";
    let unsigned = |name: &str, lists: usize| {
        rule(name, "detached", "SUMS", &format!("mode = \"unsigned\"\n{}", list.repeat(lists)))
    };
    let with_rules = |repo: &Sandbox, rules: String| {
        repo.write("sigpolicy.toml", format!("version = 2\n{}{rules}", key_set("main", 1, "")))
    };
    let repo = Sandbox::new();
    repo.write("SUMS", format!("{}  a\n", sha256("a")));
    with_rules(&repo, unsigned("one", 32) + &unsigned("two", 32));
    repo.check("").gives(0, &[]);
    with_rules(&repo, unsigned("one", 32) + &unsigned("two", 33));
    repo.check("").refuses("limit of 64 lists");
    with_rules(&repo, unsigned("one", 64));
    repo.append("SUMS", &"# a comment\n".repeat(100_000));
    repo.check("").gives(1, &["too-large SUMS"]);
    with_rules(&repo, unsigned("one", 1));
    repo.write("SUMS", format!("{}  {}a\n", sha256("a"), "a/".repeat(2048)));
    repo.check("").gives(1, &["too-large SUMS:1"]);
}
