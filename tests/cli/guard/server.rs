//! `hooks/update`: every ref of a server answers to the default branch.

#![cfg(unix)]

use crate::guard::behind::behind_a_revocation;
use crate::support::*;

/// A bare copy of `repo` with the hook, as its remote `origin`.
pub fn serve(repo: &Sandbox) -> Sandbox {
    repo.git("clone -q --bare . ../server");
    repo.git("remote add origin ../server");
    let server = repo.at("../server");
    server.git("symbolic-ref HEAD refs/heads/main");
    server.write("hooks/update", std::fs::read(project_file("hooks/update")).unwrap());
    server.chmod("hooks/update", 0o755);
    server
}

/// Pushes while the server's switch is on.
#[track_caller]
pub fn approve(repo: &Sandbox, refspec: &str) {
    repo.at("../server").git("config sigpolicy.allowPolicyChange true");
    repo.git(&format!("push origin {refspec}"));
    repo.at("../server").git("config --unset sigpolicy.allowPolicyChange");
}

fn trust(repo: &Sandbox, name: &str, seed: u8) {
    repo.replace("sigpolicy.toml", "keys = [", &format!("keys = [\"{name}\", "));
    repo.append("sigpolicy.toml", &key_set(name, seed, ""));
}

/// Puts a commit in the default branch's history, with none of its content.
fn bury(repo: &Sandbox, commit: &str) {
    repo.git("checkout -q main");
    repo.git(&format!("merge -q --no-ff -s ours -m bury {commit}"));
    repo.git("push origin main");
}

#[track_caller]
pub fn refused(repo: &Sandbox, refspec: &str, words: &str) {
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
fn a_revoked_key_signs_nothing_under_a_pattern_that_only_a_ref_has() {
    let repo = behind_a_revocation();
    serve(&repo);
    repo.replace("sigpolicy.toml", "paths = [", "paths = [\"own/*.json\", ");
    repo.commit();
    repo.git("push origin old");
    repo.write_json("own/b.json", &signed_job(1, "b"));
    repo.commit();
    for refspec in ["HEAD:refs/tags/new", "old"] {
        refused(&repo, refspec, "the default branch has revoked");
    }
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
    repo.commit();
    refused(&repo, "release", "now trusts key `release`");
    approve(&repo, "release");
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
    repo.commit();
    approve(&repo, "old");
    repo.write_json("e.json", &envelope(1, 9));
    for seed in [1, 9] {
        repo.write_json("jobs/b.json", &signed_job(seed, "b"));
        repo.commit();
        refused(&repo, "old", "the default branch has revoked");
    }
}

#[test]
fn a_tag_ships_unmerged_so_both_sides_may_change_a_file() {
    let repo = Sandbox::with_job();
    repo.git("branch old");
    repo.write_json("jobs/a.json", &signed_job(1, "second"));
    repo.commit();
    repo.git("checkout -q old");
    repo.write_json("jobs/a.json", &signed_job(1, "first, mended"));
    repo.commit();
    repo.check("--base main").gives(6, &["merge-first jobs/a.json"]);
    repo.check("--default-branch main").verifies(1);
    // As older copies of the hook ask.
    repo.check("--base main --default-branch main").verifies(1);
}

#[test]
fn a_branch_may_take_in_one_key_and_leave_the_rest() {
    let repo = Sandbox::with_job();
    repo.git("branch old");
    trust(&repo, "builder", 3);
    let with_the_key = repo.commit();
    repo.replace("sigpolicy.toml", "paths = [", "paths = [\"more/*.json\", ");
    repo.commit();
    serve(&repo);
    repo.git("checkout -q old");
    repo.git(&format!("checkout {with_the_key} -- ."));
    repo.write_json("jobs/b.json", &signed_job(3, "b"));
    repo.commit();
    repo.git("push origin old");
    // Copying a policy is no approval: the default branch's wider rule still binds.
    repo.write_json("more/c.json", &job("unsigned"));
    repo.commit();
    refused(&repo, "old", "missing-signature");
}

#[test]
fn a_branch_takes_in_only_the_removals_that_the_default_branch_made() {
    let repo = Sandbox::with_rule("detached", "*.txt", "append_only = true");
    ["a.txt", "b.txt"].iter().for_each(|path| repo.write(path, path));
    repo.sign(".", 1).exits(0);
    repo.commit();
    serve(&repo);
    repo.git("checkout -qb release");
    repo.write("own.txt", "own");
    repo.sign(".", 1).exits(0);
    repo.commit();
    repo.git("push origin release");
    repo.git("rm -q own.txt own.txt.sig");
    repo.commit();
    refused(&repo, "release", "history-rewritten");
}

#[test]
fn a_branch_may_follow_an_approved_pruning() {
    let repo = Sandbox::with_rule("embedded", "*.json", "sequence = \"/n\"");
    ["a.json", "b.json"].iter().for_each(|path| repo.write_json(path, &json!({"n": 1})));
    repo.sign(".", 1).exits(0);
    repo.commit();
    repo.git("branch topic");
    serve(&repo);
    repo.remove("a.json");
    repo.commit();
    refused(&repo, "main:topic", "rolled-back");
    approve(&repo, "main");
    repo.git("push origin main:topic");
}

#[test]
fn approval_is_recorded_for_one_ref_and_only_if_it_was_needed() {
    let repo = Sandbox::with_job();
    let first = repo.commit();
    repo.replace("sigpolicy.toml", "paths = [", "paths = [\"more/*.json\", ");
    repo.commit();
    serve(&repo);
    let unsigned_file_on = |start: &str| {
        repo.git(&format!("checkout -q --detach {start}"));
        repo.write_json("more/c.json", &job("unsigned"));
        repo.commit()
    };
    approve(&repo, &format!("{first}:refs/heads/harmless"));
    refused(&repo, &format!("{}:harmless", unsigned_file_on(&first)), "missing-signature");

    repo.git(&format!("checkout -q {first}"));
    trust(&repo, "own", 3);
    let approved = repo.commit();
    approve(&repo, "HEAD:refs/heads/release");
    refused(&repo, "HEAD:refs/heads/another", "now trusts");
    repo.git(&format!("push origin {}:release", unsigned_file_on(&approved)));

    // A ref that is made anew starts without it, even on top of the approved commit.
    repo.git("push origin :release");
    repo.git(&format!("checkout -q {approved}"));
    repo.git("revert --no-edit HEAD");
    repo.git("push origin HEAD:refs/heads/release");
    refused(&repo, &format!("{}:release", unsigned_file_on("HEAD")), "missing-signature");
}

#[test]
fn an_approved_ref_does_not_lose_its_own_rules_to_a_copy_of_the_default_policy() {
    let repo = Sandbox::with_job();
    serve(&repo);
    repo.git("checkout -qb release");
    trust(&repo, "own", 3);
    repo.append("sigpolicy.toml", &rule("more", "jobspec", "more/*", "optional = true"));
    repo.commit();
    approve(&repo, "release");
    repo.git("checkout main -- .");
    repo.commit();
    refused(&repo, "release", "rule `more` was removed");
}

#[test]
fn neither_approval_nor_a_replace_ref_hides_an_unjudged_commit() {
    for is_approved in [false, true] {
        let repo = Sandbox::with_job();
        serve(&repo);
        repo.replace("sigpolicy.toml", &public(1), &public(9));
        repo.write_json("jobs/a.json", &signed_job(9, "a"));
        let forged = repo.commit();
        repo.git("revert --no-edit HEAD");
        let twin = repo.git("commit-tree -p HEAD~2 -m twin HEAD^{tree}");
        repo.git(&format!("push origin {twin}:refs/replace/{}", repo.git("rev-parse HEAD")));
        if is_approved {
            approve(&repo, "main")
        } else {
            drop(repo.git("push origin main"))
        }
        refused(&repo, &format!("{forged}:refs/tags/v1"), "now trusts");
    }
}

#[test]
fn only_the_named_refs_and_the_default_branch_are_guarded() {
    let repo = Sandbox::with_job();
    let server = serve(&repo);
    ["refs/tags/*", "refs/heads/release/*"]
        .iter()
        .for_each(|refs| drop(server.git(&format!("config --add sigpolicy.refs {refs}"))));
    repo.write_json("jobs/a.json", &tampered_job("a"));
    repo.commit();
    ["main", "main:refs/tags/v1", "main:refs/heads/release/1"]
        .iter()
        .for_each(|refspec| refused(&repo, refspec, "bad-signature"));
    repo.git("push origin main:refs/heads/topic");
}

#[test]
fn a_tree_that_never_had_a_policy_is_judged_on_what_it_changed() {
    let repo = Sandbox::new();
    repo.write_json("jobs/old.json", &job("from before the policy"));
    repo.write("l.jsonl", Ledger::new("l", 2).text());
    repo.commit();
    repo.git("branch old");
    repo.remove("jobs/old.json");
    let repo = repo.and_job();
    repo.append("sigpolicy.toml", &rule("log", "cortex", "l.jsonl", ""));
    repo.commit();
    repo.git("checkout -q old");
    repo.check("--default-branch main").verifies(0);
    repo.write_json("jobs/b.json", &job("unsigned"));
    repo.remove("l.jsonl");
    let findings = ["missing-signature jobs/b.json", "history-rewritten l.jsonl", "no-artifacts sigpolicy.toml"];
    repo.check("--default-branch main").gives(5, &findings);
    repo.git("checkout -qf main");
    repo.remove("sigpolicy.toml");
    repo.check("--default-branch main").refuses("there is no `sigpolicy.toml`");
}

#[test]
fn a_rule_that_the_default_branch_never_had_is_not_loosened_by_it() {
    let repo = Sandbox::with_job();
    serve(&repo);
    repo.git("checkout -qb release");
    let own_rule = rule("more", "jobspec", "more/*", "optional = true");
    repo.append("sigpolicy.toml", &own_rule);
    repo.commit();
    repo.git("push origin release");
    repo.git("checkout main -- .");
    repo.commit();
    refused(&repo, "release", "rule `more` was removed");
    repo.append("sigpolicy.toml", &(own_rule.replace("\"main\"", "\"other\"") + &key_set("other", 9, "")));
    repo.commit();
    refused(&repo, "release", "now trusts key `other`");
}

#[test]
fn a_renamed_rule_is_taken_in_only_with_its_successor() {
    let repo = Sandbox::with_job();
    repo.append("sigpolicy.toml", &rule("first", "jobspec", "more/*", "optional = true"));
    repo.commit();
    repo.git("branch release");
    repo.replace("sigpolicy.toml", "\"first\"", "\"second\"");
    repo.commit();
    serve(&repo);
    repo.git("checkout -q release");
    repo.git("checkout HEAD~ -- .");
    repo.commit();
    refused(&repo, "release", "rule `first` was removed");
    repo.git("checkout main -- .");
    repo.commit();
    repo.git("push origin release");
}

#[test]
fn nothing_is_taken_in_from_a_commit_that_was_never_judged() {
    for is_approved in [false, true] {
        let repo = Sandbox::with_job();
        serve(&repo);
        repo.git("checkout -qb release");
        if is_approved {
            trust(&repo, "own", 3);
        }
        repo.commit();
        approve(&repo, "release");
        repo.git("checkout -q --detach main");
        trust(&repo, "stranger", 9);
        let unjudged = repo.commit();
        bury(&repo, &unjudged);
        repo.git("checkout -q release");
        repo.git(&format!("merge -q -X theirs -m merge {unjudged}"));
        refused(&repo, "release", "now trusts key `stranger`");
    }
}

#[test]
fn a_commit_on_top_of_an_old_one_is_a_step_back_too() {
    let repo = Sandbox::with_job();
    repo.append("sigpolicy.toml", &rule("more", "jobspec", "more/*", "optional = true"));
    repo.commit();
    repo.git("branch release");
    serve(&repo);
    repo.git("checkout -q --detach main~");
    let unjudged = repo.commit();
    bury(&repo, &unjudged);
    refused(&repo, &format!("+{unjudged}:release"), "rule `more` was removed");
}

#[test]
fn a_ref_keeps_its_revocations_after_the_default_branch_has_merged_it_without_them() {
    let repo = Sandbox::with_job();
    serve(&repo);
    repo.git("checkout -qb release");
    repo.append("sigpolicy.toml", &key_set("burnt", 4, "revoked = true"));
    let tip = repo.commit();
    repo.git("push origin release");
    bury(&repo, &tip);
    refused(&repo, "main:release", "key `burnt` is no longer revoked");
}

#[test]
fn a_ref_answers_to_the_tip_before_each_of_its_unjudged_merge_bases() {
    let repo = Sandbox::with_job();
    let root = repo.git("rev-parse HEAD");
    serve(&repo);
    repo.write("README", "words");
    let harmless = repo.commit();
    repo.append("sigpolicy.toml", &rule("more", "jobspec", "more/*", "optional = true"));
    repo.commit();
    repo.git("push origin main");
    repo.git(&format!("checkout -q {root}"));
    repo.write_json("more/a.json", &job("unsigned"));
    let forged = repo.commit();
    bury(&repo, &forged);
    repo.git(&format!("checkout -q {forged}"));
    repo.git(&format!("merge -q -m merge {harmless}"));
    refused(&repo, "HEAD:refs/tags/v1", "missing-signature");
}

#[test]
fn an_alias_of_the_default_branch_is_guarded_as_that_branch() {
    let repo = Sandbox::with_job();
    let server = serve(&repo);
    server.git("symbolic-ref refs/heads/master refs/heads/main");
    server.git("config sigpolicy.refs refs/tags/*");
    repo.write_json("jobs/a.json", &tampered_job("a"));
    repo.commit();
    refused(&repo, "main:master", "bad-signature");
}

#[test]
fn an_unjudged_merge_base_hides_no_revoked_signer_from_an_approved_ref() {
    for adopts_approvers in [false, true] {
        let repo = behind_a_revocation();
        repo.append("sigpolicy.toml", "optional = true\n");
        repo.commit();
        serve(&repo);
        repo.commit();
        approve(&repo, "old");
        if adopts_approvers {
            repo.git("checkout -q main");
            repo.append("sigpolicy.toml", &crate::guard::approval::table(1));
            repo.commit();
            approve(&repo, "main");
            repo.git("checkout -q old");
        }
        repo.write_json("jobs/b.json", &signed_job(1, "b"));
        bury(&repo, &repo.commit());
        refused(&repo, "old", "revoked-key");
    }
}

#[test]
fn merges_that_take_nothing_do_not_pass_for_a_removal_that_the_default_branch_accepted() {
    let repo = Sandbox::with_rule("detached", "*.txt", "append_only = true\noptional = true");
    repo.commit();
    serve(&repo);
    repo.git("checkout -qb release");
    repo.write("own.txt", "own");
    repo.sign(".", 1).exits(0);
    repo.append("sigpolicy.toml", &rule("more", "jobspec", "more/*", "optional = true"));
    let tip = repo.commit();
    repo.git("push origin release");
    bury(&repo, &tip);
    refused(&repo, "main:release", "history-rewritten");
    repo.git("checkout -q --detach");
    repo.git("checkout release -- own.txt own.txt.sig");
    repo.commit();
    refused(&repo, "HEAD:release", "rule `more` was removed");
}

#[test]
fn an_approved_ref_follows_the_default_branchs_other_policies_as_they_come_and_go() {
    let repo = Sandbox::with_job();
    serve(&repo).git("config sigpolicy.all true");
    repo.git("checkout -qb release");
    trust(&repo, "own", 3);
    repo.commit();
    approve(&repo, "release");
    let merge_from_main = || {
        repo.commit();
        approve(&repo, "main");
        repo.git("checkout -q release");
        repo.git("merge -q main -m merge");
    };
    repo.git("checkout -q main");
    repo.write("site/sigpolicy.toml", policy("json", "*.json", "optional = true"));
    merge_from_main();
    repo.git("rm -qr site");
    repo.commit();
    refused(&repo, "release", "this policy was deleted");
    repo.git("push origin release~:release");
    repo.git("reset -q --hard HEAD~");
    repo.git("checkout -q main");
    repo.git("rm -qr site");
    merge_from_main();
    repo.git("push origin release");
}
