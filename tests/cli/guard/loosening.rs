//! `check --base`: what a change may not do to the policy that judges it.

use crate::support::*;

fn base_policy() -> String {
    let old = key_set("old", 3, "not_before = 2020-01-01\nnot_after = 2090-01-01");
    let jobs = rule("jobs", "jobspec", "jobs/*.json\", \"more/*.json", "exclude = [\"jobs/draft*\"]")
        .replace("[\"main\"]", "[\"main\", \"old\"]");
    let options = "threshold = 2\nmode = \"soft\"\noptional = true\nomit = [\"/a\", \"/b\"]";
    let detached = rule("files", "detached", "files/*", "optional = true");
    format!(
        "version = 1\n[keys.main]\nfile = \"jwks\"\n{old}{}{}{jobs}{}{detached}",
        key_set("burnt", 4, "revoked = true"),
        key_set("spare", 5, ""),
        rule("meta", "embedded", "meta/*", options)
    )
}

fn base() -> Sandbox {
    let repo = Sandbox::new();
    repo.write("sigpolicy.toml", base_policy());
    repo.write_json("jwks", &jwks(&[("one", 1), ("two", 2)]));
    repo.write_json("jobs/a.json", &signed_job(1, "a"));
    repo.commit();
    repo
}

#[test]
fn each_loosening_is_an_error_at_its_line() {
    let repo = base();
    let (old_key, stranger) = (public(3), public(9));
    let cases = [
        ("[\"main\", \"old\"]", "[\"main\", \"old\", \"spare\"]", "rule `jobs` now trusts key `spare`"),
        (&old_key, &stranger, "rule `jobs` now trusts key `old`"),
        ("revoked = true", "revoked = false", "key `burnt` is no longer revoked"),
        ("not_after = 2090-01-01", "not_after = 2090-01-02", "key set `old` now stays valid for longer"),
        ("not_before = 2020-01-01", "not_before = 2019-01-01", "is valid from an earlier time"),
        (", \"more/*.json\"]", " ]", "no longer covers `more/*.json`"),
        ("more/*.json", "more/a*.json", "no longer covers `more/*.json`"),
        ("\"jobs/draft*\"", "\"jobs/draft*\", \"jobs/x\"", "now excludes `jobs/x`"),
        ("format = \"jobspec\"", "mode = \"soft\"\nformat = \"jobspec\"", "changes `mode`"),
        ("format = \"jobspec\"", "optional = true\nformat = \"jobspec\"", "changes `optional`"),
        ("format = \"jobspec\"", "layout = \"none\"\nformat = \"jobspec\"", "changes `layout`"),
        ("format = \"jobspec\"", "sort_keys = false\nformat = \"jobspec\"", "changes `sort_keys`"),
        ("format = \"jobspec\"", "dialect = \"runner\"\nformat = \"jobspec\"", "changes `dialect`"),
        ("mode = \"soft\"", "mode = \"unsigned\"", "changes `mode`"),
        ("threshold = 2", "threshold = 1", "changes `threshold`"),
        ("\"/b\"]", "\"/b\", \"/c\"]", "changes `omit`"),
        ("threshold", "payload = \"/p\"\nthreshold", "changes `payload`"),
        ("threshold", "signature = \"/s\"\nthreshold", "changes `signature`"),
        ("threshold", "canon = \"go\"\nthreshold", "changes `canon`"),
        ("threshold", "final_newline = false\nthreshold", "changes `final_newline`"),
        ("format = \"detached\"", "namespace = \"git\"\nformat = \"detached\"", "changes `namespace`"),
        ("format = \"detached\"", "signature = \"{stem}.sig\"\nformat = \"detached\"", "changes `signature`"),
        ("format = \"detached\"", "format = \"json\"", "changes `format`"),
    ];
    for (old, new, words) in cases {
        let text = base_policy();
        let line = 1 + text[..text.find(old).unwrap()].matches('\n').count();
        repo.write("sigpolicy.toml", text.replacen(old, new, 1));
        let finding = format!("policy-weakened sigpolicy.toml:{line}");
        repo.check("--base HEAD").gives(6, &[&finding]).says(words);
        assert_eq!(
            repo.check("--base HEAD --allow-policy-change").gives(0, &[&finding]).findings()[0]["severity"],
            "warning"
        );
    }
    repo.write("sigpolicy.toml", base_policy().replace("name = \"meta\"", "name = \"renamed\""));
    repo.check("--base HEAD").gives(6, &["policy-weakened sigpolicy.toml:1"]).says("rule `meta` was removed");
}

#[test]
fn each_harmless_change_is_silent() {
    let repo = base();
    let new_rule =
        format!("{}[[rule]]", rule("new", "jobspec", "jobs/*.json", "").replace("[\"main\"]", "[\"main\", \"spare\"]"));
    let (old_key, respelled, new_set) = (public(3), key_hex(3), key_set("unused", 9, "") + "[[rule]]");
    let cases = [
        ("version = 1", "# reworded\nversion = 1"),
        ("[\"main\", \"old\"]", "[\"main\"]"),
        ("[\"main\", \"old\"]", "[\"old\", \"main\"]"),
        ("[[rule]]", &new_rule),
        ("[[rule]]", &new_set),
        (&old_key, &respelled),
        ("2090-01-01", "2080-01-01"),
        ("not_before", "revoked = true\nnot_before"),
        ("\"more/*.json\"", "\"./more/*.json\", \"extra/*.json\""),
        ("[\"jobs/draft*\"]", "[]"),
        ("mode = \"soft\"", "mode = \"enforced\""),
        ("mode = \"soft\"", "mode = \"signed-soft\""),
        ("threshold = 2", "threshold = 3"),
        ("[\"/a\", \"/b\"]", "[\"/b\", \"/a\"]"),
        ("format = \"jobspec\"", "format = \"jobspec\"\nlayout = \"pretty\"\ndialect = \"contract\""),
        (
            "format = \"detached\"",
            "format = \"detached\"\nsignature = \"{path}.sig\"\ncanon = \"raw\"\nnamespace = \"file\"",
        ),
    ];
    for (old, new) in cases {
        repo.write("sigpolicy.toml", base_policy().replacen(old, new, 1));
        repo.check("--base HEAD").gives(0, &[]);
    }
    repo.write("sigpolicy.toml", base_policy());
    repo.write_json("jwks", &jwks(&[("renamed", 1)]));
    repo.check("--base HEAD").gives(0, &[]);
}

#[test]
fn a_change_cannot_trust_its_own_author() {
    let repo = Sandbox::with_job();
    repo.replace("sigpolicy.toml", "[\"main\"]", &format!("[\"main\", \"laptop\"]{}", key_set("laptop", 9, "")));
    repo.write_json("jobs/b.json", &signed_job(9, "b"));
    repo.check("").verifies(2);
    repo.commit();
    for words in TREES.into_iter().chain(["jobs/a.json"]) {
        let report = repo
            .check(&format!("{words} --base HEAD~1"))
            .gives(2, &["untrusted-key jobs/b.json", "policy-weakened"])
            .json();
        assert_eq!(report["summary"]["verified"], 1);
    }
    repo.check("--base HEAD~1 --allow-policy-change").gives(0, &["policy-weakened"]);
}

#[test]
fn a_key_file_is_guarded_like_the_policy() {
    let entry = |seed: u8, more: Value| {
        let mut entry = more;
        entry["public_key"] = json!(public(seed));
        entry
    };
    let signers = |options: &str| format!("a {}\nb {options} {}", ssh_public(1), ssh_public(2));
    let list = |second: Value| json!([entry(1, json!({})), entry(2, second)]).to_string();
    let cases = [
        (public(1), list(json!({"kid": "laptop"})), "now trusts key `laptop`"),
        (list(json!({"status": "revoked"})), list(json!({})), "no longer revoked"),
        (list(json!({"not_after": "2090-01-01"})), list(json!({})), "valid for longer"),
        (signers("namespaces=\"git\""), signers("namespaces=\"git,file\""), "more SSH namespaces"),
    ];
    for (before, after, words) in cases {
        let repo = Sandbox::with_job();
        repo.write("sigpolicy.toml", policy_with_keys("file = \"keys\"", "jobspec", "jobs/*.json", ""));
        repo.write("keys", &before);
        repo.commit();
        repo.write("keys", after);
        repo.check("--base HEAD").gives(6, &["policy-weakened sigpolicy.toml"]).says(words);
        repo.commit();
        repo.write("keys", before);
        repo.check("--base HEAD").gives(0, &[]);
    }
}

#[test]
fn moving_a_key_into_the_environment_is_a_loosening() {
    let mut repo = Sandbox::with_job();
    repo.set("KEY", public(1));
    repo.replace("sigpolicy.toml", &format!("public = \"{}\"", public(1)), "env = \"KEY\"");
    repo.check("--base HEAD").gives(6, &["policy-weakened sigpolicy.toml:4"]);
}

#[test]
fn a_file_cannot_be_passed_off_as_a_rules_own() {
    let repo = Sandbox::with_job();
    repo.write_json("jobs/b.json", &json!({"benchmark": {}, "public_key": public(1)}));
    repo.replace("sigpolicy.toml", &format!("public = \"{}\"", public(1)), "file = \"jobs/b.json\"");
    repo.check("").verifies(1);
    repo.check("--base HEAD").gives(5, &["missing-signature jobs/b.json", "policy-weakened sigpolicy.toml:4"]);
}

#[test]
fn a_nearer_or_renamed_policy_is_compared_with_the_one_that_it_replaces() {
    let repo = Sandbox::with_job();
    repo.write("jobs/sigpolicy.toml", policy("jobspec", "**/*.json", "mode = \"unsigned\""));
    repo.check("-C jobs --base HEAD").gives(6, &["policy-weakened jobs/sigpolicy.toml:11"]);
    repo.write("other.toml", policy("jobspec", "jobs/**/*.json", "mode = \"unsigned\""));
    repo.check("--policy other.toml --base HEAD").gives(6, &["policy-weakened other.toml:11"]);
    repo.remove("sigpolicy.toml");
    repo.check("--base HEAD").refuses("there is no `sigpolicy.toml`");
}

#[test]
fn an_artifact_that_verified_may_not_become_unsigned() {
    let repo = Sandbox::with_job();
    repo.append("sigpolicy.toml", "mode = \"soft\"\n");
    repo.write_json("jobs/never-signed.json", &job("b"));
    repo.commit();
    repo.write_json("jobs/a.json", &job("a"));
    repo.check("--base HEAD")
        .gives(6, &["missing-signature jobs/a.json", "policy-weakened jobs/a.json", "missing-signature"]);
}

#[test]
fn first_adoption_is_said_and_a_broken_base_needs_approval() {
    let repo = Sandbox::new();
    repo.commit();
    let repo = repo.and_job();
    repo.run("check --base HEAD~1").exits(0).says("first adoption");
    repo.check("--base HEAD~1").verifies(1).says("first adoption");
    let good = repo.read("sigpolicy.toml");
    repo.write("sigpolicy.toml", "version = ");
    repo.commit();
    repo.write("sigpolicy.toml", good);
    repo.check("--base HEAD").refuses("in the base");
    repo.check("--base HEAD --allow-policy-change").gives(0, &["policy-weakened"]);
}

#[test]
fn the_base_is_the_merge_base_unless_it_is_exact() {
    let repo = Sandbox::with_job();
    repo.git("branch change");
    repo.append("sigpolicy.toml", &rule("added-on-main", "json", "jobs/*", ""));
    repo.commit();
    repo.git("checkout -q change");
    repo.commit();
    repo.check("--base main").verifies(1);
    repo.check("--base main --exact-base").gives(6, &["policy-weakened"]);
    // Cut off from their common history, neither is known not to be an ancestor.
    repo.git(&format!("clone -q --depth 1 --no-single-branch {} ../shallow", repo.url()));
    let shallow = repo.at("../shallow");
    shallow.check("--base origin/main").gives(6, &["merge-first sigpolicy.toml"]).says("git fetch --unshallow origin");
    shallow.git("fetch -q --unshallow origin");
    shallow.check("--base origin/main").verifies(1);
}

#[test]
fn a_base_that_a_shallow_clone_lacks_comes_with_the_command_that_fetches_it() {
    let origin = Sandbox::with_job();
    origin.git("checkout -qb change");
    origin.commit();
    for (index, base) in
        [origin.git("rev-parse main"), "origin/main".to_owned(), "HEAD~1".to_owned()].iter().enumerate()
    {
        origin.git(&format!("clone -q --depth 1 {} ../clone-{index}", origin.url()));
        let clone = origin.at(&format!("../clone-{index}"));
        let refusal = clone.check(&format!("--base {base}")).refuses("shallow").stderr;
        clone.git(refusal.split("`git ").nth(1).unwrap().split('`').next().unwrap());
        clone.check(&format!("--base {base}")).verifies(1);
    }
}

fn rotate(repo: &Sandbox) {
    repo.replace("sigpolicy.toml", "\n\n[[rule]]", "\nrotations = [\"keys/*.json\"]\n[[rule]]");
    repo.write_json("keys/1.json", &envelope(1, 2));
    repo.write_json("jobs/a.json", &signed_job(2, "a"));
}

#[test]
fn one_change_can_rotate_sign_again_and_retire() {
    let repo = Sandbox::with_job();
    rotate(&repo);
    repo.check("--base HEAD").gives(0, &["key-rotated keys/1.json"]);
    repo.check("--base HEAD --deny-warnings").gives(6, &["key-rotated"]);
    repo.replace("sigpolicy.toml", &public(1), &public(2));
    repo.check("--base HEAD").gives(0, &["key-rotated keys/1.json"]);
    repo.write_json("keys/1.json", &envelope(9, 2));
    repo.check("--base HEAD").gives(2, &["untrusted-key jobs/a.json", "policy-weakened"]);
}

#[test]
fn an_envelope_of_the_base_stays_unless_its_successor_is_listed() {
    let repo = Sandbox::with_job();
    rotate(&repo);
    repo.write_json("jobs/a.json", &signed_job(1, "a"));
    repo.commit();
    repo.check("--base HEAD").verifies(1);
    repo.write_json("keys/1.json", &envelope(1, 3));
    repo.check("--base HEAD").gives(6, &["policy-weakened keys/1.json", "policy-weakened sigpolicy.toml"]);
    repo.remove("keys/1.json");
    repo.check("--base HEAD").gives(6, &["policy-weakened keys/1.json"]);
    repo.replace("sigpolicy.toml", &public(1), &format!("{}\\n{}", public(1), public(2)));
    repo.check("--base HEAD").verifies(1);
}

#[test]
fn a_key_and_its_successor_cannot_be_made_to_count_twice() {
    let repo = Sandbox::new();
    repo.write("sigpolicy.toml", policy("dsse", "*.dsse", "threshold = 2\noptional = true"));
    rotate(&repo);
    repo.commit();
    repo.remove("keys/1.json");
    repo.replace("sigpolicy.toml", &public(1), &format!("{}\\n{}", public(1), public(2)));
    repo.check("--base HEAD").gives(6, &["policy-weakened"]).says("apart from");
}

#[test]
fn a_ledger_only_grows_and_no_flag_excuses_it() {
    let repo = Sandbox::with_rule("cortex", "*.jsonl", "optional = true");
    repo.write("events.jsonl", Ledger::new("events", 3).text());
    repo.commit();
    repo.write("events.jsonl", Ledger::new("events", 5).text().replace("\"id\":", "\"id\": "));
    repo.check("--base HEAD").verifies(1);
    let rewritten = [
        (Ledger::new("events", 2), "history-rewritten events.jsonl:2"),
        (Ledger::new("events", 1).row_with(1, json!({})).row(1), "history-rewritten events.jsonl:2"),
        (
            Ledger::new("events", 3).with(|rows| rows[2]["observed_at"] = json!("later")),
            "history-rewritten events.jsonl:3",
        ),
    ];
    for (ledger, finding) in rewritten {
        repo.write("events.jsonl", ledger.text());
        repo.check("").verifies(1);
        repo.check("--base HEAD --allow-policy-change").gives(6, &[finding]);
    }
    repo.remove("events.jsonl");
    repo.check("--base HEAD --allow-policy-change").gives(6, &["history-rewritten events.jsonl"]);
    repo.replace("sigpolicy.toml", "*.jsonl", "new/*.jsonl");
    repo.check("--base HEAD").gives(6, &["history-rewritten", "policy-weakened"]);
    repo.check("--base HEAD --allow-policy-change").gives(0, &["policy-weakened"]);
}

#[test]
fn a_ledger_that_no_rule_of_the_base_covered_has_no_history_to_keep() {
    let repo = Sandbox::with_job();
    repo.write("events.jsonl", Ledger::new("draft", 3).text());
    repo.commit();
    repo.write("events.jsonl", Ledger::new("events", 2).text());
    repo.append("sigpolicy.toml", &rule("ledger", "cortex", "*.jsonl", ""));
    repo.check("--base HEAD").verifies(2);
}

#[test]
fn signing_a_ledgers_last_rows_rewrites_nothing() {
    let repo = Sandbox::with_rule("cortex", "*.jsonl", "mode = \"soft\"");
    repo.write("events.jsonl", Ledger::new("events", 3).with(|rows| rows[2]["signature"] = Value::Null).text());
    repo.commit();
    repo.sign("events.jsonl", 1).exits(0);
    repo.check("--base HEAD").verifies(1);
}

#[test]
fn a_revocation_outlives_its_key_where_files_name_their_own() {
    let repo =
        Sandbox::with_rule("cortex", "*.jsonl", &format!("optional = true\n{}", key_set("burnt", 2, "revoked = true")));
    repo.commit();
    repo.write("sigpolicy.toml", policy("cortex", "*.jsonl", "optional = true"));
    repo.check("--base HEAD").gives(6, &["policy-weakened"]).says("no longer revoked");
}

#[test]
fn a_domain_only_grows() {
    let repo = crate::formats::per::repo_with(&receipt(2, crate::formats::per::first_run()), "");
    repo.commit();
    type Change = fn(&mut Value);
    let cases: [(Change, &[&str]); 4] = [
        (|domain| domain["dams"].as_array_mut().unwrap().push(json!({"version": 3, "principals": []})), &[]),
        (
            |domain| domain["dams"][0]["principals"][1]["roles"] = json!(["execute"]),
            &["history-rewritten per/domain.json"],
        ),
        (|domain| domain["snapshots"][1]["artifacts"] = json!(["c"]), &["history-rewritten per/domain.json"]),
        (|domain| drop(domain["log"].as_array_mut().unwrap().pop()), &["history-rewritten per/domain.json"]),
    ];
    for (change, findings) in cases {
        let mut changed = domain();
        change(&mut changed);
        repo.write_with_signature("per/domain.json", &changed, 1);
        repo.check("--base HEAD --allow-policy-change").gives(if findings.is_empty() { 0 } else { 6 }, findings);
    }
}

#[test]
fn a_file_that_a_rule_would_pass_over_is_a_loosening_even_if_none_is_there() {
    let cases = [
        ("jobs/**/*.json", "", "jobs/keys/*", true),
        ("**/*.json", "", "keys/*.json", true),
        ("jobs/**/*.json", "", "*/é?.js[o]n", true),
        ("**/*.json", "exclude = [\"keys/**\"]", "keys/*.json", false),
        ("jobs/**/*.json", "", "jobs/*.envelope", false),
        ("*/a.json", "", "keys/rotation-*.json", false),
    ];
    for (pattern, more, rotations, is_loosening) in cases {
        let repo = Sandbox::with_rule("jobspec", pattern, &format!("optional = true\n{more}"));
        repo.commit();
        repo.replace("sigpolicy.toml", "\n\n[[rule]]", &format!("\nrotations = [\"{rotations}\"]\n[[rule]]"));
        let findings: &[&str] = if is_loosening { &["policy-weakened sigpolicy.toml:5"] } else { &[] };
        repo.check("--base HEAD").gives(if is_loosening { 6 } else { 0 }, findings);
    }
    let repo = Sandbox::with_job();
    repo.replace("sigpolicy.toml", &format!("public = \"{}\"", public(1)), "file = \"jobs/a.json\"");
    repo.append("sigpolicy.toml", "optional = true\n");
    repo.check("--base HEAD").says("would now pass over `jobs/a.json`");
}

#[test]
fn an_artifact_cannot_become_a_signature_or_go_into_a_submodule() {
    let repo = Sandbox::with_rule("detached", "*/*", "signature = \"{stem}.sig.txt\"\nmode = \"soft\"");
    repo.write("d/a.sig.txt", "notes");
    repo.commit();
    repo.write("d/a.bin", "text");
    repo.write("d/a.sig.txt", base64(signature(1, "text")));
    repo.check("--base HEAD").gives(6, &["policy-weakened d/a.sig.txt"]);
    repo.commit();
    repo.git("clone -q . vendor");
    repo.check("--base HEAD").gives(6, &["policy-weakened vendor"]);
    repo.commit();
    repo.check("--base HEAD").verifies(1);
}

#[test]
fn any_dropped_revocation_and_any_wider_term_is_a_loosening() {
    let listed = json!([{"public_key": public(1), "not_after": "2080-01-01"}]).to_string();
    let with_set =
        |keys: &str, more: &str| policy_with_keys(keys, "detached", "a", &format!("optional = true\n{more}"));
    let minisign = format!("public = \"{}\"", minisign_public(1).lines().nth(1).unwrap());
    let plain = format!("public = \"{}\"", public(1));
    let cases = [
        (with_set(&plain, &key_set("burnt", 2, "revoked = true")), with_set(&plain, ""), "no longer revoked"),
        (
            with_set("file = \"keys\"\nnot_after = 2090-01-01", ""),
            with_set("file = \"keys\"", ""),
            "set `main` now stays valid",
        ),
        (with_set(&minisign, ""), with_set(&plain, ""), "lacks minisign's spelling"),
        (with_set(&plain, "namespace = \"file\""), with_set(&plain, ""), "changes `namespace`"),
    ];
    for (before, after, words) in cases {
        let repo = Sandbox::new();
        repo.write("keys", &listed);
        repo.write("sigpolicy.toml", &before);
        repo.commit();
        repo.write("sigpolicy.toml", after);
        repo.check("--base HEAD").gives(6, &["policy-weakened"]).says(words);
        repo.commit();
        repo.write("sigpolicy.toml", before);
        repo.check("--base HEAD").gives(0, &[]);
    }
}

#[test]
fn envelopes_are_compared_for_each_set() {
    let dev = key_set("dev", 1, "rotations = [\"keys/*.json\"]");
    let repo = Sandbox::with_job();
    repo.append("sigpolicy.toml", &dev);
    repo.write_json("keys/1.json", &envelope(1, 2));
    repo.commit();
    repo.replace("sigpolicy.toml", "\n\n[[rule]]", "\nrotations = [\"keys/*.json\"]\n[[rule]]");
    repo.check("--base HEAD").gives(0, &["key-rotated keys/1.json"]);
    repo.commit();
    repo.replace("sigpolicy.toml", "\nrotations = [\"keys/*.json\"]\n[[rule]]", "\n[[rule]]");
    repo.append("sigpolicy.toml", &key_set("unused", 2, ""));
    repo.check("--base HEAD").gives(6, &["policy-weakened keys/1.json"]);
    repo.append("sigpolicy.toml", "revoked = true\n");
    repo.check("--base HEAD").verifies(1);
}

#[test]
fn an_expired_successor_gets_no_new_life() {
    let old = key_set("old", 2, "not_after = 2020-01-01");
    let repo =
        Sandbox::with_rule("cortex", "*.jsonl", &(old.clone() + &key_set("unrelated", 3, "not_after = 2020-01-01")));
    repo.write("a.jsonl", Ledger::new("a", 1).rotation(1, 2).text());
    repo.commit();
    let policy_before = repo.read("sigpolicy.toml");
    repo.write("sigpolicy.toml", policy("cortex", "*.jsonl", &old));
    repo.check("--base HEAD").verifies(1);
    repo.write("sigpolicy.toml", policy("cortex", "*.jsonl", ""));
    repo.check("--base HEAD").gives(6, &["policy-weakened"]).says("key `old` loses its window");
    repo.write("sigpolicy.toml", policy_before.replacen("\n\n[[rule]]", "\nrotations = [\"e.json\"]\n[[rule]]", 1));
    repo.write_json("e.json", &envelope(1, 2));
    repo.check("--base HEAD").exits(6).says("stays valid for longer");
}

#[test]
fn one_rules_history_does_not_replace_anothers() {
    let receipts = rule("receipts", "per", "none/*", "mode = \"unsigned\"\noptional = true\ndomain = \"a.jsonl\"");
    let repo = Sandbox::with_rule("cortex", "*.jsonl", &receipts);
    repo.write("a.jsonl", Ledger::new("a", 3).text());
    repo.commit();
    repo.write("a.jsonl", Ledger::new("a", 2).text());
    repo.check("--base HEAD").gives(6, &["history-rewritten a.jsonl:2"]);
}
