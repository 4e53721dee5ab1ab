//! Real commits and pushes through the installed hooks.

use crate::support::*;

fn hooked() -> Sandbox {
    let repo = Sandbox::with_job();
    repo.run("install-hook").exits(0);
    repo
}

#[track_caller]
fn stopped(repo: &Sandbox, words: &str, code: &str) {
    let before = repo.git("rev-parse HEAD");
    assert_ne!(repo.try_git(words).says(code).status, 0);
    assert_eq!(repo.git("rev-parse HEAD"), before);
}

#[test]
fn each_kind_of_commit_is_judged_by_what_it_would_hold() {
    for (stages, words) in [
        (true, "commit -m x"),
        (false, "commit -a -m x"),
        (false, "commit -m x jobs/a.json"),
        (true, "commit --amend -m x"),
    ] {
        let repo = hooked();
        for (document, is_good) in [(tampered_job("a"), false), (signed_job(1, "b"), true)] {
            repo.write_json("jobs/a.json", &document);
            if stages {
                repo.git("add -A");
            }
            if is_good { drop(repo.git(words)) } else { stopped(&repo, words, "bad-signature") }
        }
    }
}

#[test]
fn what_is_not_committed_does_not_count() {
    let repo = hooked();
    repo.write_json("jobs/b.json", &tampered_job("b"));
    repo.git("add jobs/b.json");
    repo.write_json("jobs/a.json", &signed_job(1, "newer"));
    repo.git("commit -m x jobs/a.json");
}

#[test]
fn an_amend_with_no_diff_is_still_judged() {
    let repo = hooked();
    repo.write_json("jobs/a.json", &tampered_job("a"));
    repo.commit();
    stopped(&repo, "commit --amend -m reworded", "bad-signature");
}

#[test]
fn a_commit_that_only_deletes_a_signature_is_stopped() {
    let repo = Sandbox::with_rule("detached", "a.json", "canon = \"sorted\"");
    repo.run("install-hook").exits(0);
    repo.write_with_signature("a.json", &json!({}), 1);
    repo.git("add -A");
    repo.git("commit -m first");
    repo.git("rm -q a.json.sig");
    stopped(&repo, "commit -m x", "missing-signature");
}

#[test]
fn a_clean_merge_is_judged() {
    let repo = hooked();
    for (branch, document) in [("bad", tampered_job("b")), ("good", signed_job(1, "b"))] {
        repo.git(&format!("checkout -qb {branch} main"));
        repo.write_json("jobs/b.json", &document);
        repo.commit();
    }
    repo.git("checkout -q main");
    stopped(&repo, "merge --no-ff bad -m x", "bad-signature");
    repo.git("merge --abort");
    repo.git("merge --no-ff good -m x");
}

#[test]
fn a_linked_worktree_shares_the_hook_and_has_its_own_index() {
    let repo = Sandbox::with_job();
    repo.git("worktree add -q ../linked");
    let linked = repo.at("../linked");
    linked.run("install-hook").exits(0);
    assert!(repo.exists(".git/hooks/pre-commit"));
    linked.write_json("jobs/a.json", &tampered_job("a"));
    stopped(&linked, "commit -a -m x", "bad-signature");
    repo.git("commit --allow-empty -m x");
    linked.write_json("jobs/a.json", &signed_job(1, "b"));
    linked.git("commit -a -m x");
}

#[test]
fn the_hook_remembers_a_policy_that_is_not_at_the_top() {
    let repo = Sandbox::new();
    repo.write("the team/sigpolicy.toml", policy("jobspec", "*.json", ""));
    repo.write_json("the team/a.json", &tampered_job("a"));
    repo.commit();
    repo.at("the team").run("install-hook").exits(0);
    stopped(&repo, "commit --allow-empty -m x", "bad-signature");
}

#[test]
fn install_honours_hooks_path_and_is_safe_to_repeat() {
    let repo = Sandbox::with_job();
    repo.git("config core.hooksPath tools/hooks");
    repo.run("-C jobs install-hook").exits(0).says("installed");
    repo.run("install-hook").exits(0).says("already");
    assert!(repo.exists("tools/hooks/pre-merge-commit") && !repo.exists(".git/hooks/pre-commit"));
    repo.write_json("jobs/a.json", &tampered_job("a"));
    stopped(&repo, "commit -a -m x", "bad-signature");
}

#[test]
fn install_leaves_huskys_folder_alone() {
    let repo = Sandbox::with_job();
    repo.git("config core.hooksPath .husky/_");
    repo.run("install-hook").refuses("sigpolicy check --staged");
    assert!(!repo.exists(".husky"));
}

fn with_remote(repo: &Sandbox) -> Sandbox {
    repo.git("init -q --bare -b main ../remote");
    repo.git("remote add origin ../remote");
    repo.at("../remote")
}

#[cfg(unix)]
#[test]
fn someone_elses_hook_is_kept_and_the_printed_line_works() {
    for (hook, words) in [("pre-commit", "commit --allow-empty -m x"), ("pre-push", "push origin main")] {
        let repo = Sandbox::with_job();
        with_remote(&repo);
        let path = format!(".git/hooks/{hook}");
        repo.write(&path, "#!/bin/sh\necho theirs\n");
        repo.chmod(&path, 0o755);
        let advice = repo.run(&format!("install-hook {hook}")).exits(1).stderr;
        assert_eq!(repo.read(&path), "#!/bin/sh\necho theirs\n");
        repo.append(&path, advice.rsplit_once("`: ").unwrap().1);
        repo.run(&format!("install-hook {hook}")).exits(0);
        repo.git(words);
        repo.write_json("jobs/a.json", &tampered_job("a"));
        repo.commit();
        stopped(&repo, words, "bad-signature");
    }
}

#[test]
fn pre_push_judges_each_pushed_tip() {
    let repo = Sandbox::with_job();
    let remote = with_remote(&repo);
    repo.run("install-hook pre-push").exits(0);
    repo.git("checkout -qb bad");
    repo.write_json("jobs/a.json", &tampered_job("a"));
    repo.commit();
    repo.git("tag -a v-bad -m x");
    repo.git("checkout -q main");
    repo.git("tag -a v-good -m x");
    ["push origin bad", "push origin v-bad", "push origin bad main"]
        .iter()
        .for_each(|words| stopped(&repo, words, "bad-signature"));
    assert_eq!(remote.git("for-each-ref"), "");
    ["push origin main", "push origin main", "push origin v-good", "push --no-verify origin bad", "push origin :bad"]
        .iter()
        .for_each(|words| drop(repo.git(words)));
    assert_eq!(remote.git("for-each-ref --format=%(refname)"), "refs/heads/main\nrefs/tags/v-good");
}

#[cfg(unix)]
#[test]
fn the_update_hook_guards_a_server() {
    let repo = Sandbox::with_job();
    let remote = with_remote(&repo);
    remote.write("hooks/update", std::fs::read(project_file("hooks/update")).unwrap());
    remote.chmod("hooks/update", 0o755);
    repo.git("push origin main main:spare");
    repo.git("push origin :spare");
    repo.append("sigpolicy.toml", &rule("added", "json", "jobs/*", ""));
    repo.commit();
    repo.git("push origin main");
    stopped(&repo, "push --force origin HEAD~1:main", "policy-weakened");
    repo.replace("sigpolicy.toml", "format = \"jobspec\"", "format = \"jobspec\"\nmode = \"soft\"");
    repo.commit();
    stopped(&repo, "push origin main", "policy-weakened");
    stopped(&repo, "push origin main:new-branch", "policy-weakened");
    remote.git("config sigpolicy.allowPolicyChange true");
    repo.git("push origin main");
    repo.write_json("jobs/a.json", &tampered_job("a"));
    repo.commit();
    stopped(&repo, "push origin main", "bad-signature");
}

#[cfg(unix)]
#[test]
fn the_update_hook_works_in_a_repository_that_is_not_bare() {
    let server = Sandbox::new();
    server.write("team/sigpolicy.toml", policy("jobspec", "*.json", ""));
    server.write_json("team/a.json", &signed_job(1, "a"));
    server.commit();
    let hook = std::fs::read_to_string(project_file("hooks/update")).unwrap();
    server.write(".git/hooks/update", hook.replace("policy=''", "policy=team/sigpolicy.toml"));
    server.chmod(".git/hooks/update", 0o755);
    server.at(".git").check("--rev HEAD --policy team/sigpolicy.toml").verifies(1);
    server.git("clone -q . ../clone");
    let clone = server.at("../clone");
    clone.git("push origin HEAD:change");
    clone.write_json("team/a.json", &tampered_job("a"));
    clone.commit();
    stopped(&clone, "push origin HEAD:change", "bad-signature");
}

#[cfg(unix)]
#[test]
fn a_hook_that_cannot_find_the_binary_fails_and_says_how_to_install_it() {
    let repo = Sandbox::with_job();
    for hook in ["pre-commit", "pre-push", "update"] {
        let mut command = repo.command("/bin/sh");
        Run::of(
            command.arg(project_file("hooks").join(hook)).args(["refs/heads/main", "0", "1"]).env("PATH", &repo.root),
        )
        .refuses("cargo install");
    }
}
