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
    against_main(&repo, 2, &["revoked-key jobs/new/b.json"]);
    repo.check("--base main jobs/a.json").exits(2).says("jobs/new/b.json");
    repo.check("--base main --allow-policy-change").gives(2, &["revoked-key jobs/new/b.json"]);
    repo.write_json("jobs/a.json", &signed_job(1, "changed on both sides"));
    against_main(&repo, 6, &["merge-first jobs/a.json"]);
    repo.check("--base main --allow-policy-change").gives(6, &["merge-first jobs/a.json"]);
}

#[test]
fn a_revoked_key_names_no_successor_from_an_old_branch() {
    let repo = behind_a_revocation();
    repo.replace("sigpolicy.toml", "\n\n[[rule]]", "\nrotations = [\"e.json\"]\n[[rule]]");
    repo.write_json("e.json", &envelope(1, 9));
    repo.write_json("jobs/b.json", &signed_job(9, "b"));
    against_main(&repo, 6, &["merge-first sigpolicy.toml"]);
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
fn a_manifest_or_a_ledger_that_both_sides_changed_is_merged_first() {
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
    against_main(&repo, 6, &["merge-first l.jsonl", "merge-first m.json", "merge-first m.json.sig"]);
}

#[test]
fn a_policy_that_both_sides_changed_is_merged_first() {
    let tail = "# Rotated yearly.\n# Ask the release team.\n# Listed on the website.\n";
    let repo = Sandbox::with_job();
    repo.replace("sigpolicy.toml", "[\"main\"]", "[\"main\", \"old\"]");
    repo.append("sigpolicy.toml", &key_set("old", 2, tail.trim_end()));
    repo.commit();
    repo.git("checkout -qb old");
    on_main(&repo, || repo.append("sigpolicy.toml", "revoked = true\n"));
    repo.replace("sigpolicy.toml", "[[rule]]", &(rule("harmless", "json", "jobs/*", "") + "[[rule]]"));
    against_main(&repo, 6, &["merge-first sigpolicy.toml"]);
    // The base's new line would land in the decoy's table.
    repo.replace("sigpolicy.toml", tail, &(key_set("decoy", 9, "") + tail));
    against_main(&repo, 6, &["merge-first sigpolicy.toml"]);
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
        repo.check(&format!("--rev {crossed} --base main"))
            .gives(6, &["merge-first jobs/a.json", "merge-first sigpolicy.toml"]);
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
    against_main(&repo, 6, &["merge-first sigpolicy.toml"]);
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
        against_main(&repo, 6, &["merge-first away"]);
        repo.git("merge -q main -m merge");
        assert!(repo.read(guarded).contains(&new));
    }
    let repo = Sandbox::with_job();
    repo.write_json("draft.json", &signed_job(1, "b"));
    repo.commit();
    repo.git("checkout -qb old");
    on_main(&repo, || repo.replace("draft.json", "60", "61"));
    repo.git("mv draft.json jobs/b.json");
    against_main(&repo, 6, &["merge-first draft.json"]);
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
    against_main(&repo, 6, &["merge-first keys"]);
    on_main(&repo, || repo.write(".gitattributes", "keys merge=union\n"));
    against_main(&repo, 6, &["merge-first keys"]);
}

/// A repository with every kind of guarded file, and the branch `old` checked out.
fn with_every_kind_of_file() -> Sandbox {
    let repo = Sandbox::new();
    let keys = "files = [\"keys/*.pub\"]\nrotations = [\"keys/*.json\"]";
    let lists = "[[rule.lists]]\nlines = \"sums\"\ncovers = [\"dist/covered/*\"]";
    repo.write("sigpolicy.toml", policy_with_keys(keys, "detached", "dist/*.sums", lists));
    repo.write("keys/a.pub", public(1) + "\n");
    repo.write("dist/app", "app\n");
    repo.write("dist/a.sums", format!("{}  app\n", sha256("app\n")));
    repo.sign("dist/a.sums", 1).exits(0);
    ["README", "docs/guide", "docs/.gitattributes", "dist/.gitattributes"]
        .iter()
        .for_each(|path| repo.write(path, "# x\n"));
    repo.commit();
    repo.git("checkout -qb old");
    repo
}

fn merge_first_at(repo: &Sandbox) -> Vec<String> {
    let findings = repo.check("--rev HEAD --base main").findings();
    let asked = findings.iter().filter(|finding| finding["code"] == "merge-first");
    asked.map(|finding| finding["path"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn a_contested_path_matters_only_if_it_is_guarded() {
    let guarded = [
        ".gitattributes",
        "dist/.gitattributes",
        "dist/a.sums",
        "dist/a.sums.sig",
        "dist/app",
        "dist/covered/new",
        "dist/new.sums",
        "dist/other.sums.sig",
        "keys/a.pub",
        "keys/new.json",
        "sigpolicy.toml",
    ];
    let repo = with_every_kind_of_file();
    let touch_all = |mark: &str| {
        for path in guarded.iter().chain(&["README", "docs/.gitattributes", "docs/new"]) {
            let text = match *path {
                "dist/new.sums" => repo.read("dist/a.sums"),
                "keys/new.json" => envelope(1, 2).to_string(),
                _ if repo.exists(path) => repo.read(path),
                _ => String::new(),
            };
            repo.write(path, text + mark);
        }
    };
    on_main(&repo, || touch_all("\n"));
    touch_all("\n\n");
    repo.commit();
    assert_eq!(merge_first_at(&repo), guarded);
    repo.git("checkout main -- .");
    repo.commit();
    assert_eq!(merge_first_at(&repo), [""; 0]);
}

#[test]
fn a_mode_or_a_deletion_is_contested_too() {
    for change in ["update-index --chmod=+x dist/app", "rm -q dist/app"] {
        let repo = with_every_kind_of_file();
        on_main(&repo, || {
            repo.write("dist/app", "newer\n");
            repo.sign("dist/app", 1).exits(0);
        });
        repo.git(change);
        repo.git("commit -qm change");
        assert_eq!(merge_first_at(&repo), ["dist/app"]);
    }
}

#[test]
fn a_path_cannot_be_a_file_and_a_folder() {
    for (on_the_base, on_the_branch) in [("x", "x/y/z"), ("x/y/z", "x")] {
        let repo = with_every_kind_of_file();
        on_main(&repo, || repo.write(on_the_base, "words"));
        repo.write(on_the_branch, "words");
        against_main(&repo, 6, &["merge-first x"]);
    }
    let repo = with_every_kind_of_file();
    on_main(&repo, || {
        repo.remove("README");
        repo.write("README/new", "words");
    });
    repo.write("docs/guide", "changed");
    against_main(&repo, 0, &[]);
}

#[test]
fn a_file_that_git_may_move_with_its_folder_is_merged_first() {
    for base_moves in [true, false] {
        let repo = with_every_kind_of_file();
        let change =
            |moves: bool| if moves { drop(repo.git("mv docs manual")) } else { repo.write("docs/a/new", "words") };
        on_main(&repo, || change(base_moves));
        change(!base_moves);
        against_main(&repo, 6, &["merge-first docs"]);
    }
}

#[test]
fn deleting_what_the_other_side_changed_passes_if_nothing_guarded_is_added() {
    let repo = with_every_kind_of_file();
    on_main(&repo, || repo.append("README", "more\n"));
    repo.git("mv README docs/README");
    against_main(&repo, 0, &[]);
}

#[test]
fn the_merge_bases_policy_plays_no_part() {
    let repo = Sandbox::with_job();
    repo.git("checkout -qb old");
    let loosened = policy("jobspec", "jobs/**/*.json", "mode = \"soft\"");
    on_main(&repo, || repo.write("sigpolicy.toml", &loosened));
    repo.write("sigpolicy.toml", &loosened);
    against_main(&repo, 0, &[]);
}

#[test]
fn a_named_file_must_be_in_the_tree_that_lands() {
    let repo = Sandbox::new();
    repo.write_json("a.json", &signed_job(1, "a"));
    repo.commit();
    repo.git("checkout -qb old");
    on_main(&repo, || repo.write("sigpolicy.toml", policy("jobspec", "a.json", "")));
    repo.remove("a.json");
    against_main(&repo, 5, &["no-artifacts sigpolicy.toml"]);
}

#[test]
fn a_name_that_a_tag_shares_with_a_branch_is_refused() {
    let repo = Sandbox::with_job();
    repo.git("tag main");
    ["--base main", "--base main~0", "--rev main"]
        .iter()
        .for_each(|words| drop(repo.check(words).refuses("ambiguous")));
    repo.check("--base refs/heads/main").verifies(1);
    repo.git("remote add origin ../elsewhere");
    repo.git("tag origin/trunk");
    repo.check("--base origin/trunk").refuses("refs/remotes/origin/trunk");
    repo.git("tag v1");
    repo.check("--base v1").verifies(1);
}
