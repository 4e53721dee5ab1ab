//! The action's script on real shallow fetches, posting to a GitHub on loopback.

#![cfg(unix)]

use crate::guard::behind::behind_a_revocation;
use crate::support::github::{GitHub, TOKEN};
use crate::support::*;

/// Runs the action in a one-commit checkout of `checked_out`, and returns the conclusion that it posted too.
fn run_action(
    origin: &Sandbox,
    event_name: &str,
    event: Value,
    checked_out: &str,
    inputs: &[(&str, &str)],
) -> (Run, Value) {
    let (github, mut clone) = (GitHub::start(), origin.at("../clone"));
    let _ = std::fs::remove_dir_all(&clone.root);
    origin.git("config uploadpack.allowFilter true");
    origin.git("config uploadpack.allowAnySHA1InWant true");
    origin.git("init -q ../clone");
    let setting = |name: &str| inputs.iter().find(|(input, _)| *input == name).map(|(_, value)| *value);
    clone.git(&format!("remote add origin {}", setting("remote").map_or(origin.url(), str::to_owned)));
    let filter = setting("filter").map(|filter| format!("--filter={filter}")).unwrap_or_default();
    clone.git(&format!("fetch -q --depth 1 {filter} origin +{checked_out}:refs/remotes/origin/{checked_out}"));
    if !filter.is_empty() {
        clone.git("sparse-checkout set other");
    }
    clone.git("checkout -q FETCH_HEAD");
    clone.write_json("../event.json", &event);
    let from_event = [
        ("EVENT_HEAD", "/pull_request/head/sha"),
        ("EVENT_BASE", "/pull_request/base/sha"),
        ("EVENT_BASE_BRANCH", "/pull_request/base/ref"),
        ("EVENT_HEAD_REPOSITORY", "/pull_request/head/repo/full_name"),
        ("EVENT_DEFAULT_BRANCH", "/repository/default_branch"),
        ("EVENT_BEFORE", "/before"),
    ];
    for (name, pointer) in from_event {
        clone.set(name, event.pointer(pointer).and_then(Value::as_str).unwrap_or_default());
    }
    clone.set("GITHUB_SHA", clone.git("rev-parse HEAD"));
    clone.set("GITHUB_EVENT_PATH", clone.root.join("../event.json"));
    clone.set("GITHUB_API_URL", github.address() + "/api/v3");
    clone.set("GITHUB_SERVER_URL", origin.at("../server").url());
    let fixed = [
        ("GITHUB_TOKEN", TOKEN),
        ("GITHUB_REPOSITORY", "example/site"),
        ("SIGPOLICY_BINARY", BINARY),
        ("INPUT_COMMENT", "false"),
    ];
    for (name, value) in fixed.into_iter().chain([("GITHUB_EVENT_NAME", event_name)]).chain(inputs.iter().copied()) {
        clone.set(name, value);
    }
    (Run::of(clone.command("bash").arg(project_file("action/check.sh"))).never_says(TOKEN), github.run())
}

/// The event of a pull request from `old`, whose `base.sha` is as stale as it can be.
fn pull_request(origin: &Sandbox, base: &str) -> Value {
    let head = json!({"sha": origin.git("rev-parse old"), "repo": {"full_name": "someone/site"}});
    json!({"pull_request": {"number": 7, "head": head, "base": {"ref": base, "sha": origin.git(&format!("merge-base old {base}"))}}})
}

#[track_caller]
fn judged(origin: &Sandbox, event_name: &str, base: &str, checked_out: &str, status: i32) -> Run {
    let (run, posted) = run_action(origin, event_name, pull_request(origin, base), checked_out, &[]);
    let run = run.exits(status);
    assert_eq!(
        [&posted["head_sha"], &posted["conclusion"]],
        [origin.git("rev-parse old").as_str(), if status == 0 { "success" } else { "failure" }]
    );
    run
}

fn add_a_job_by_the_old_key(origin: &Sandbox) {
    origin.write_json("jobs/b.json", &signed_job(1, "b"));
    origin.commit();
}

/// Makes the branch `merge` what GitHub's test merge of `old` into `base` would be.
fn test_merge(origin: &Sandbox, base: &str) {
    origin.git(&format!("checkout -qB merge {base}"));
    origin.git("merge -q --no-ff old -m merge");
    origin.git("checkout -q old");
}

#[test]
fn a_branch_behind_a_revocation_is_judged_by_the_base_branchs_tip() {
    let origin = behind_a_revocation();
    origin.write("README", "words");
    origin.commit();
    for status in [0, 2] {
        // The last checkout is a merge that GitHub made before the revocation.
        test_merge(&origin, "main~");
        for (event, checked_out) in
            [("pull_request_target", "main"), ("pull_request", "old"), ("pull_request", "merge")]
        {
            judged(&origin, event, "main", checked_out, status).says(if status == 0 {
                "0 errors"
            } else {
                "revoked-key"
            });
        }
        add_a_job_by_the_old_key(&origin);
    }
}

#[test]
fn the_base_is_the_pull_requests_branch_and_not_the_default_one() {
    let origin = Sandbox::with_job();
    origin.git("checkout -qb release");
    origin.append("sigpolicy.toml", &format!("mode = \"soft\"\n{}", key_set("burnt", 2, "revoked = true")));
    origin.commit();
    origin.git("checkout -qb old");
    origin.commit();
    judged(&origin, "pull_request_target", "release", "main", 0);
    origin.git("checkout main -- .");
    origin.commit();
    judged(&origin, "pull_request_target", "release", "main", 6).says("no longer revoked");
}

#[test]
fn a_stale_test_merge_gives_way_to_the_head() {
    let origin = Sandbox::with_job();
    origin.git("checkout -qb old");
    origin.commit();
    test_merge(&origin, "main");
    origin.write_json("jobs/a.json", &tampered_job("a"));
    origin.commit();
    judged(&origin, "pull_request", "main", "merge", 2).says("so the head was judged");
    let (run, posted) =
        run_action(&origin, "pull_request", pull_request(&origin, "main"), "merge", &[("INPUT_REV", "HEAD")]);
    run.exits(1).says("would not judge the pull request");
    assert_eq!(posted["conclusion"], "failure");
}

#[test]
fn a_checked_out_fork_does_not_supply_the_base() {
    let origin = behind_a_revocation();
    add_a_job_by_the_old_key(&origin);
    origin.git("clone -q --bare . ../server/example/site");
    origin.git("clone -q --bare . ../server/someone/site");
    let fork = origin.at("../server/someone/site");
    fork.git("branch -f main old");
    let event = pull_request(&origin, "main");
    run_action(&origin, "pull_request", event, "main", &[("remote", &fork.url())]).0.exits(2).says("revoked-key");
}

#[test]
fn a_sparse_or_filtered_checkout_is_completed() {
    let origin = behind_a_revocation();
    add_a_job_by_the_old_key(&origin);
    test_merge(&origin, "main");
    for (filter, event, checked_out) in [
        ("blob:none", "pull_request", "old"),
        ("tree:0", "pull_request_target", "main"),
        ("tree:0", "pull_request", "merge"),
    ] {
        let run = run_action(&origin, event, pull_request(&origin, "main"), checked_out, &[("filter", filter)]).0;
        run.exits(2).says("revoked-key");
    }
}

#[test]
fn a_push_is_guarded_against_what_it_replaces() {
    let origin = behind_a_revocation();
    let (zeros, revoked) = ("0".repeat(40), origin.git("rev-parse main"));
    let push = |name: &str, before: &str| {
        let event =
            json!({"ref": format!("refs/heads/{name}"), "before": before, "repository": {"default_branch": "main"}});
        run_action(&origin, "push", event, name, &[("INPUT_BASE", before)]).0
    };
    push("main", &zeros).exits(0).says("this ref is new");
    push("old", &zeros).exits(0);
    push("old", &revoked).exits(2).says("no longer revoked");
    origin.git("tag -a v1 -m v1 main");
    push("old", &origin.git("rev-parse v1")).exits(2).says("no longer revoked");
    add_a_job_by_the_old_key(&origin);
    push("old", &zeros).exits(2).says("revoked-key");
}

/// Replaces the trusted key under `folder` by the contributor's, who signs the job.
fn swap_the_key(origin: &Sandbox, folder: &str) {
    origin.replace(&format!("{folder}/sigpolicy.toml"), &public(1), &public(2));
    origin.write_json(format!("{folder}/jobs/a.json"), &signed_job(2, "a"));
    origin.commit();
}

#[test]
fn a_test_merge_into_an_earlier_base_gives_way_to_the_head() {
    let origin = Sandbox::with_job();
    origin.git("checkout -q --orphan pages");
    origin.git("rm -qrf .");
    origin.commit();
    origin.git("checkout -qb ahead main");
    swap_the_key(&origin, ".");
    origin.git("checkout -qb old");
    origin.git("merge -q --allow-unrelated-histories pages -m pages");
    for earlier_base in ["pages", "ahead"] {
        test_merge(&origin, earlier_base);
        judged(&origin, "pull_request", "main", "merge", 2).says("so the head was judged").says("now trusts");
    }
}

#[test]
fn a_pull_requests_previous_head_is_no_base() {
    let origin = Sandbox::with_job();
    origin.git("checkout -qb old");
    swap_the_key(&origin, ".");
    let before = origin.git("rev-parse old");
    origin.commit();
    let mut event = pull_request(&origin, "main");
    event["before"] = json!(before);
    run_action(&origin, "pull_request", event, "old", &[("INPUT_BASE", &before)]).0.exits(2).says("now trusts");
}

/// A policy in `site`, and the branch `old` checked out.
fn with_a_site() -> Sandbox {
    let origin = Sandbox::with_job();
    origin.write("site/README", "words");
    origin.git("mv sigpolicy.toml jobs site");
    origin.commit();
    origin.git("checkout -qb old");
    origin
}

#[test]
fn a_link_cannot_lead_the_gate_to_another_folder() {
    let origin = with_a_site();
    origin.git("mv site other");
    std::os::unix::fs::symlink("other", origin.root.join("site")).unwrap();
    swap_the_key(&origin, "other");
    for input in [("INPUT_WORKING_DIRECTORY", "site"), ("INPUT_POLICY", "site/sigpolicy.toml")] {
        let run = run_action(&origin, "pull_request", pull_request(&origin, "main"), "old", &[input]).0;
        run.exits(1).says("through the link `site`");
    }
    let in_shell = |line: &str| Run::of(origin.command("bash").args(["-c", line]));
    in_shell("cd site && sigpolicy check --base main").exits(1).says("through the link `site`");
    origin.run("-C site check --base main --allow-policy-change").exits(0);
    origin.run("-C site check --base old").exits(0);
}

#[test]
fn a_link_cannot_lead_the_gate_into_the_git_folder() {
    let origin = with_a_site();
    origin.git("mv site/sigpolicy.toml site/jobs .");
    origin.git("rm -qr site");
    std::os::unix::fs::symlink(".git", origin.root.join("site")).unwrap();
    swap_the_key(&origin, ".");
    origin.run("-C site check --rev HEAD --base main").exits(1).says("through the link `site`");
}

#[test]
fn committed_files_do_not_stand_for_the_repository() {
    let origin = with_a_site();
    swap_the_key(&origin, "site");
    origin.git("clone -q --bare . ../theirs");
    origin.at("../theirs").git("branch -f main old");
    origin.write("site/HEAD", "ref: refs/heads/main\n");
    origin.write("site/config", format!("[remote \"origin\"]\nurl = {}\n", origin.at("../theirs").url()));
    ["site/objects/keep", "site/refs/.keep"].into_iter().for_each(|path| origin.write(path, ""));
    origin.commit();
    let inputs = [("INPUT_WORKING_DIRECTORY", "site")];
    let run = run_action(&origin, "pull_request", pull_request(&origin, "main"), "old", &inputs).0;
    run.exits(1).says("its files are committed in");
    assert!(!origin.root.join("../clone/site/FETCH_HEAD").exists());
    origin.run("-C site check --base main").exits(1).says("its files are committed in");
}

#[test]
fn a_file_in_the_reports_place_is_judged_and_is_never_the_report() {
    let origin = Sandbox::with_job();
    origin.git("checkout -qb old");
    origin.write_json("jobs/report.json", &job("unsigned"));
    origin.commit();
    let run = |base: &str| {
        let inputs = [("INPUT_SARIF_FILE", "jobs/report.json"), ("INPUT_BASE", base)];
        run_action(&origin, "pull_request", pull_request(&origin, "main"), "old", &inputs).0
    };
    run("").exits(5);
    assert!(origin.read("../clone/jobs/report.json").contains("missing-signature"));
    run("absent").exits(1);
    assert!(!origin.root.join("../clone/jobs/report.json").exists());
}

#[test]
fn a_submodule_does_not_stand_for_the_repository() {
    let mut origin = with_a_site();
    origin.git("clone -q . ../theirs");
    origin.git("rm -qr site");
    origin.git("-c protocol.file.allow=always submodule -q add ../theirs site");
    let head = origin.commit();
    origin.run("check --policy site/sigpolicy.toml --base main").exits(1).says("submodule");
    origin.set("EVENT_HEAD", head);
    origin.set("INPUT_WORKING_DIRECTORY", "site");
    Run::of(origin.command("bash").arg(project_file("action/check.sh"))).exits(1).says("names a submodule");
}
