//! `hooks/update`: every ref of a server answers to the default branch.

#![cfg(unix)]

use crate::guard::behind::behind_a_revocation;
use crate::support::*;

/// A bare copy of `repo` with the hook, as its remote `origin`.
fn serve(repo: &Sandbox) -> Sandbox {
    repo.git("clone -q --bare . ../server");
    repo.git("remote add origin ../server");
    let server = repo.at("../server");
    server.git("symbolic-ref HEAD refs/heads/main");
    server.write("hooks/update", std::fs::read(project_file("hooks/update")).unwrap());
    server.chmod("hooks/update", 0o755);
    server
}

#[track_caller]
fn refused(repo: &Sandbox, refspec: &str, words: &str) {
    repo.try_git(&format!("push origin {refspec}")).exits(1).says(words);
}

#[test]
fn no_ref_takes_a_file_by_a_key_that_the_default_branch_revoked() {
    let repo = behind_a_revocation();
    serve(&repo);
    repo.git("push origin HEAD:refs/tags/early");
    repo.write("README", "words");
    repo.commit();
    repo.git("push origin old");
    repo.write_json("jobs/b.json", &signed_job(1, "b"));
    repo.commit();
    ["HEAD:refs/tags/new", "+HEAD:refs/tags/early", "old"]
        .iter()
        .for_each(|refspec| refused(&repo, refspec, "revoked-key"));
}

#[test]
fn a_branch_may_take_in_the_default_branchs_policy_and_not_go_back() {
    for taking_in in ["merge -q main -m merge", "cherry-pick main", "rebase -q main"] {
        let repo = behind_a_revocation();
        repo.write("README", "words");
        let before = repo.commit();
        serve(&repo);
        repo.git(taking_in);
        repo.git("push origin +old HEAD:refs/heads/new");
        refused(&repo, &format!("+{before}:old"), "no longer revoked");
        repo.append("sigpolicy.toml", &key_set("laptop", 9, ""));
        repo.replace("sigpolicy.toml", "[\"main\"]", "[\"main\", \"laptop\"]");
        repo.commit();
        refused(&repo, "old", "now trusts key `laptop`");
    }
}

#[test]
fn a_branch_keeps_its_own_approved_keys_and_revocations() {
    let repo = Sandbox::with_job();
    repo.git("checkout -qb release");
    repo.replace("sigpolicy.toml", "[\"main\"]", "[\"main\", \"release\"]");
    repo.append("sigpolicy.toml", &(key_set("release", 3, "") + &key_set("burnt", 4, "revoked = true")));
    repo.commit();
    serve(&repo);
    repo.write_json("jobs/b.json", &signed_job(3, "b"));
    repo.commit();
    repo.git("push origin release");
    repo.git("checkout main -- .");
    repo.remove("jobs/b.json");
    repo.commit();
    refused(&repo, "release", "key `burnt` is no longer revoked");
}

#[test]
fn a_ref_from_before_the_policy_adopts_none_of_its_own() {
    let repo = Sandbox::new();
    repo.commit();
    repo.git("branch old");
    let repo = repo.and_job();
    serve(&repo);
    repo.git("checkout -q old");
    repo.commit();
    repo.git("push origin old");
    repo.write("sigpolicy.toml", policy("json", "*.json", "optional = true"));
    repo.commit();
    refused(&repo, "old", "policy-weakened");
}

#[test]
fn a_default_branch_that_cannot_be_found_refuses_every_push() {
    let repo = Sandbox::with_job();
    let server = serve(&repo);
    server.git("symbolic-ref HEAD refs/heads/trunk");
    repo.commit();
    ["main", "main:refs/tags/v1", "main:trunk"]
        .iter()
        .for_each(|refspec| refused(&repo, refspec, "git symbolic-ref HEAD"));
    server.git("config sigpolicy.allowPolicyChange true");
    repo.git("push origin main:trunk");
}

#[test]
fn a_commit_that_reached_the_default_branch_unjudged_vouches_for_nothing() {
    let repo = Sandbox::with_job();
    repo.git("branch release");
    serve(&repo);
    let harmless = repo.commit();
    repo.replace("sigpolicy.toml", &public(1), &public(9));
    repo.write_json("jobs/a.json", &signed_job(9, "a"));
    let forged = repo.commit();
    repo.git("revert --no-edit HEAD");
    repo.git("push origin main");
    ["refs/tags/v1", "release"].iter().for_each(|name| refused(&repo, &format!("{forged}:{name}"), "now trusts"));
    repo.git(&format!("push origin {harmless}:refs/tags/v1 main:release"));
}

#[test]
fn a_merge_that_keeps_the_old_policy_is_no_approval() {
    let repo = behind_a_revocation();
    serve(&repo);
    repo.git("merge -q -s ours main -m merge");
    refused(&repo, "old", "no longer revoked");
}

#[test]
fn the_default_branchs_revocations_reach_a_branch_with_its_own_policy() {
    let repo = behind_a_revocation();
    repo.replace("sigpolicy.toml", "\n\n[[rule]]", "\nrotations = [\"e.json\"]\n[[rule]]");
    repo.append("sigpolicy.toml", "optional = true\n");
    repo.commit();
    serve(&repo);
    repo.write_json("e.json", &envelope(1, 9));
    for seed in [1, 9] {
        repo.write_json("jobs/b.json", &signed_job(seed, "b"));
        repo.commit();
        refused(&repo, "old", "the default branch has revoked");
    }
}
