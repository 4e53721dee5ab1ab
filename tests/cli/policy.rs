//! A policy that cannot be trusted is refused, with its line and a suggestion.

use crate::support::*;

#[test]
fn mistakes_are_refused_at_their_line() {
    let repo = Sandbox::with_job();
    let with = |more: &str| policy("jobspec", "jobs/*.json", more);
    let keys = |table: &str| policy_with_keys(table, "jobspec", "jobs/*.json", "");
    let embedded = |more: &str| policy("embedded", "*.json", more);
    let cases = [
        (with("layuot = \"pretty\""), 11, "did you mean `layout`?"),
        (with("mode = \"enforce\""), 11, "did you mean `enforced`?"),
        (with("threshold = 2"), 11, "it belongs to `detached`, `embedded`, `dsse`"),
        (with("exclude = \"a\""), 11, "write a list"),
        (with("exclude = [\"a\",\n\"b[\"]"), 12, "not a valid glob"),
        (with("exclude = ['jobs\\a.json']"), 11, "write `jobs/a.json`"),
        (with("exclude = [\"jobs\\new.json\"]"), 11, "also on Windows"),
        (with("exclude = [\"/jobs\"]"), 11, "absolute"),
        (with("exclude = [\"../jobs\"]"), 11, "leaves the tree"),
        (with("exclude = [\"jobs/\"]"), 11, "write `jobs/**`"),
        (with("exclude = [\"!jobs\"]"), 11, "negated"),
        (with(&format!("exclude = [\"{}a{}/b\"]", "{".repeat(500), "}".repeat(500))), 11, "not a valid glob"),
        (with(&format!("exclude = [\"{}\"]", "{".repeat(100_000))), 11, "longer than"),
        (with("") + &rule("main", "json", "*", ""), 14, "two rules are named `main`"),
        (with("").replace("[\"main\"]", "[\"mian\"]"), 10, "did you mean `main`?"),
        (with("").replace("keys = [\"main\"]", ""), 6, "names no keys"),
        (with("").replace("jobspec", "jobspek"), 9, "did you mean `jobspec`?"),
        (with("").replace("[[rule]]", "[rule]"), 6, "two brackets"),
        (with("").replace("[[rule]]", "[[rules]]"), 6, "did you mean `rule`?"),
        (with("novel = 1").replace("version = 1", "version = 3"), 1, "only versions 1 and 2"),
        (with("").replace("version = 1", ""), 1, "version = 1"),
        ("version = 1\n".to_owned(), 1, "no rule"),
        (keys("revoked = true"), 3, "exactly one of"),
        (keys("env = \"A\"\nfile = \"b\""), 3, "exactly one of"),
        (keys("env = \"A\"\nnot_after = \"soon\""), 5, "not a date"),
        (keys("env = \"A\"\nnot_after = 2026-01-01\nnot_before = 2027-01-01"), 5, "earlier than"),
        (keys("env = \"UNSET_KEY\""), 4, "`UNSET_KEY` is not set"),
        (keys("file = \"absent.pem\""), 4, "`absent.pem` is not in the tree"),
        (policy("per", "*.json", ""), 6, "needs `domain`"),
        (policy("detached", "*", "signature = \"x.sig\""), 11, "{path}"),
        (embedded("signature = \"signature\""), 11, "not a JSON pointer"),
        (embedded("signature = \"/*\""), 11, "nothing would be signed"),
        (embedded("payload = \"/a/b\"\nomit = [\"/a\"]"), 12, "nothing would be signed"),
        (embedded("canon = \"raw\""), 11, "cannot be signed `raw`"),
        (embedded("threshold = 0"), 11, "from 1 to 256"),
    ];
    for (text, line, suggestion) in cases {
        repo.write("sigpolicy.toml", text);
        repo.check("").refuses(suggestion).says(&format!("sigpolicy.toml:{line}:"));
    }
}

#[test]
fn a_policy_is_read_however_it_was_saved() {
    let repo = Sandbox::with_job();
    for bytes in as_people_save(&repo.read("sigpolicy.toml")) {
        repo.write("sigpolicy.toml", bytes);
        repo.check("").verifies(1);
    }
}

#[test]
fn the_schema_has_every_field_that_the_manual_lists() {
    let schema = Sandbox::folder().run("schema").exits(0).json();
    let manual = std::fs::read_to_string(project_file("docs/reference/policy.md")).unwrap();
    for table in ["RuleTable", "KeySetTable"] {
        assert_eq!(schema["definitions"][table]["additionalProperties"], false);
        for field in schema["definitions"][table]["properties"].as_object().unwrap().keys() {
            assert!(manual.contains(&format!("`{field}`")), "docs/reference/policy.md lacks `{field}`");
        }
    }
}

#[test]
fn a_usage_error_exits_1() {
    let repo = Sandbox::with_job();
    for words in [
        "",
        "chek",
        "check --stagd",
        "check --staged --rev HEAD",
        "check --at yesterday",
        "check --format xml",
        "check -C absent",
        "sign jobs",
    ] {
        assert_eq!(repo.run(words).exits(1).stdout, "");
    }
    repo.run("--help").exits(0).says("install-hook");
    repo.run("--version").exits(0).says(env!("CARGO_PKG_VERSION"));
    repo.run("completions bash").exits(0).says("--deny-warnings");
    repo.run("-C jobs check").exits(0);
}
