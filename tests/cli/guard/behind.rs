//! `check --base` on a branch that is behind its base.

use crate::support::*;

fn revoking_policy() -> String {
    policy("jobspec", "jobs/**/*.json", &key_set("leaked", 1, "revoked = true")).replacen(&public(1), &public(2), 1)
}

/// `main` has revoked key 1 for key 2, and the branch `old` is checked out from before that.
pub fn behind_a_revocation() -> Sandbox {
    let repo = Sandbox::with_job();
    repo.git("branch old");
    repo.write("sigpolicy.toml", revoking_policy());
    repo.write_json("jobs/a.json", &signed_job(2, "a"));
    repo.commit();
    repo.git("checkout -q old");
    repo
}

#[track_caller]
fn against_main(repo: &Sandbox, status: i32, findings: &[&str]) {
    repo.git("add -A");
    ["", "--staged"].iter().for_each(|tree| drop(repo.check(&format!("{tree} --base main")).gives(status, findings)));
    repo.commit();
    repo.check("--rev HEAD --base main").gives(status, findings);
}

fn on_main(repo: &Sandbox, change: impl FnOnce()) {
    repo.git("checkout -q main");
    change();
    repo.commit();
    repo.git("checkout -q old");
}

#[test]
fn what_a_branch_changed_must_pass_under_the_bases_tip() {
    let repo = behind_a_revocation();
    repo.write("README", "words");
    against_main(&repo, 0, &[]);
    repo.write_json("jobs/new/b.json", &signed_job(1, "b"));
    repo.write_json("jobs/a.json", &signed_job(1, "changed on both sides"));
    against_main(&repo, 2, &["revoked-key jobs/a.json", "revoked-key jobs/new/b.json"]);
    repo.check("--base main jobs/a.json").exits(2).says("jobs/new/b.json");
    repo.check("--base main --allow-policy-change").verifies(2);
}

#[test]
fn a_revoked_key_names_no_successor_from_an_old_branch() {
    let repo = behind_a_revocation();
    repo.replace("sigpolicy.toml", "\n\n[[rule]]", "\nrotations = [\"e.json\"]\n[[rule]]");
    repo.write_json("e.json", &envelope(1, 9));
    repo.write_json("jobs/b.json", &signed_job(9, "b"));
    against_main(&repo, 2, &["key-rotated e.json", "untrusted-key jobs/b.json"]);
}

#[test]
fn a_file_that_the_base_has_since_come_to_rely_on_is_guarded() {
    let cases = [
        ("listed.txt", "changed".to_owned(), 3, "digest-mismatch m.json"),
        ("spare.pub", public(9), 6, "policy-weakened sigpolicy.toml"),
        ("a.jsonl", Ledger::new("a", 1).text(), 6, "history-rewritten a.jsonl"),
    ];
    for (path, content, status, finding) in cases {
        let repo = Sandbox::with_job();
        repo.write("listed.txt", "text");
        repo.write("spare.pub", public(1));
        repo.write("a.jsonl", Ledger::new("a", 2).text());
        repo.commit();
        repo.git("checkout -qb old");
        on_main(&repo, || {
            repo.replace("sigpolicy.toml", &format!("public = \"{}\"", public(1)), "file = \"spare.pub\"");
            repo.append(
                "sigpolicy.toml",
                &(rule("site", "provenance", "m.json", "") + &rule("log", "cortex", "*.jsonl", "")),
            );
            repo.write_with_signature("m.json", &manifest(&[("listed.txt", b"text")]), 1);
        });
        against_main(&repo, 0, &[]);
        repo.write(path, content);
        against_main(&repo, status, &vec![finding; if path == "spare.pub" { 3 } else { 1 }]);
    }
}

#[test]
fn two_sides_may_both_change_a_manifest_or_a_ledger() {
    let repo = Sandbox::with_rule("provenance", "m.json", &rule("log", "cortex", "*.jsonl", ""));
    let release = |a: &str, b: &str| {
        repo.write("a", a);
        repo.write("b", b);
        repo.write_with_signature("m.json", &manifest(&[("a", a.as_bytes()), ("b", b.as_bytes())]), 1);
        repo.write("l.jsonl", Ledger::new("l", 1).row_with(1, json!([a, b])).text());
    };
    release("1", "1");
    repo.write("l.jsonl", Ledger::new("l", 1).text());
    repo.commit();
    repo.git("checkout -qb old");
    on_main(&repo, || release("2", "1"));
    release("1", "2");
    against_main(&repo, 0, &[]);
}

#[test]
fn a_policy_is_compared_as_it_will_merge() {
    let tail = "# Rotated yearly.\n# Ask the release team.\n# Listed on the website.\n";
    let repo = Sandbox::with_job();
    repo.replace("sigpolicy.toml", "[\"main\"]", "[\"main\", \"old\"]");
    repo.append("sigpolicy.toml", &key_set("old", 2, tail.trim_end()));
    repo.commit();
    repo.git("checkout -qb old");
    on_main(&repo, || repo.append("sigpolicy.toml", "revoked = true\n"));
    repo.replace("sigpolicy.toml", "[[rule]]", &(rule("harmless", "json", "jobs/*", "") + "[[rule]]"));
    against_main(&repo, 0, &[]);
    // The base's new line would land in the decoy's table.
    repo.replace("sigpolicy.toml", tail, &(key_set("decoy", 9, "") + tail));
    against_main(&repo, 6, &["policy-weakened sigpolicy.toml"]);
    repo.git("merge -q main -m merge");
    repo.check("--base main").says("no longer revoked");
}

#[test]
fn every_merge_base_counts() {
    let repo = behind_a_revocation();
    repo.write("README", "words");
    let (harmless, revoked) = (repo.commit(), repo.git("rev-parse main"));
    repo.git("checkout -q main");
    repo.git("merge -q old -m merge");
    // A merge of the same two commits that keeps the old tree would undo the revocation on merging.
    for parents in [format!("-p {harmless} -p {revoked}"), format!("-p {revoked} -p {harmless}")] {
        let crossed = repo.git(&format!("commit-tree -m x {parents} {harmless}^{{tree}}"));
        repo.check(&format!("--rev {crossed} --base main")).exits(2).says("no longer revoked");
    }
}

#[test]
fn it_is_first_adoption_only_if_the_base_itself_has_no_policy() {
    let repo = Sandbox::new();
    repo.commit();
    repo.git("branch old");
    let repo = repo.and_job();
    repo.git("checkout -q old");
    repo.write_json("jobs/b.json", &signed_job(1, "b"));
    repo.check("--base main").verifies(1).says("has no policy");
    repo.check("").refuses("there is no `sigpolicy.toml`");
    repo.write_json("jobs/b.json", &signed_job(9, "b"));
    against_main(&repo, 2, &["untrusted-key jobs/b.json"]);
    repo.write("sigpolicy.toml", policy("jobspec", "jobs/**/*.json", "").replace(&public(1), &public(9)));
    against_main(&repo, 2, &["untrusted-key jobs/b.json", "policy-weakened sigpolicy.toml:4"]);
}

#[cfg(unix)]
#[test]
fn a_merge_in_progress_gets_the_verdict_of_its_commit() {
    let repo = behind_a_revocation();
    repo.write("README", "words");
    repo.commit();
    repo.git("merge -q --no-commit main");
    ["", "--staged"].iter().for_each(|tree| drop(repo.check(&format!("{tree} --base main")).verifies(1)));
    repo.git("checkout HEAD -- .");
    against_main(&repo, 2, &["revoked-key jobs/a.json", "policy-weakened"]);
    repo.git("reset -q --hard HEAD~");
    repo.write(".git/hooks/pre-merge-commit", "#!/bin/sh\nexec sigpolicy check --staged --base main\n");
    repo.chmod(".git/hooks/pre-merge-commit", 0o755);
    repo.git("merge -q main -m merge");
}

#[test]
fn an_edit_that_git_would_carry_into_a_guarded_file_is_refused() {
    for (guarded, old, new) in [("sigpolicy.toml", public(1), public(9)), ("jobs/a.json", "60".into(), "61".into())] {
        let repo = Sandbox::with_job();
        repo.write_json("jobs/b.json", &signed_job(1, "b"));
        repo.git(&format!("mv {guarded} away"));
        repo.commit();
        repo.git("checkout -qb old");
        on_main(&repo, || drop(repo.git(&format!("mv away {guarded}"))));
        against_main(&repo, 0, &[]);
        repo.replace("away", &old, &new);
        against_main(&repo, 6, &["policy-weakened away"]);
        repo.git("merge -q main -m merge");
        assert!(repo.read(guarded).contains(&new));
    }
    let repo = Sandbox::with_job();
    repo.write_json("draft.json", &signed_job(1, "b"));
    repo.commit();
    repo.git("checkout -qb old");
    on_main(&repo, || repo.replace("draft.json", "60", "61"));
    repo.git("mv draft.json jobs/b.json");
    against_main(&repo, 6, &["policy-weakened draft.json"]);
}

#[test]
fn a_union_merge_brings_no_key_back() {
    let repo = Sandbox::new();
    repo.write("sigpolicy.toml", policy_with_keys("file = \"keys\"", "detached", "a", "optional = true"));
    repo.write("keys", ssh_public(1) + "\n");
    repo.commit();
    repo.git("checkout -qb old");
    on_main(&repo, || repo.write("keys", ssh_public(2) + "\n"));
    repo.write("keys", ssh_public(1) + " a comment\n");
    against_main(&repo, 0, &[]);
    on_main(&repo, || repo.write(".gitattributes", "keys merge=union\n"));
    against_main(&repo, 6, &["policy-weakened sigpolicy.toml"]);
}
