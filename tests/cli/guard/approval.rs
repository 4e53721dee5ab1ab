//! `[approval]`. Key 1 signs releases, keys 5, 6 and 7 approve, and key 9 is a stranger's.

use crate::support::*;

const STATEMENT: &str = "sigpolicy.approvals/0001.txt";

pub fn table(threshold: usize) -> String {
    let approvers: String = [5, 6, 7].map(|seed| key_set(&format!("approver-{seed}"), seed, "")).concat();
    format!(
        "{approvers}\n[approval]\nname = \"example/site\"\nkeys = [\"approver-5\", \"approver-6\", \"approver-7\"]\nthreshold = {threshold}\n"
    )
}

fn with_approvers(threshold: usize) -> Sandbox {
    let repo = Sandbox::new();
    let options = format!("sequence = \"Serial\"\n{}", table(threshold));
    repo.write("sigpolicy.toml", policy_trusting("files = [\"keys/*.pub\"]", "detached", "**/*.txt", &options));
    repo.write("keys/main.pub", public(1));
    release(&repo, 2, 1);
    repo.commit();
    repo.git("checkout -q -b change");
    repo
}

fn release(repo: &Sandbox, serial: usize, seed: u8) {
    let text = format!("Serial: {serial}\n");
    repo.write("a.txt", &text);
    repo.write("a.txt.sig", base64(signature(seed, &text)));
}

pub fn approve(repo: &Sandbox, words: &str, seed: u8) -> Run {
    repo.write("../approver", hex::encode([seed; 32]));
    repo.run(&format!("approve --key ../approver {words}"))
}

fn land(repo: &Sandbox) {
    repo.commit();
    repo.check("--rev HEAD --base main").exits(0);
    repo.git("branch -f main");
}

#[test]
fn a_new_key_lands_with_enough_approvers_and_no_flag_stands_in() {
    let repo = with_approvers(2);
    repo.write("keys/new.pub", public(2));
    release(&repo, 3, 2);
    let needed = ["approval-needed keys/new.pub", "approval-needed sigpolicy.toml"];
    repo.check("--base main --allow-policy-change")
        .gives(6, &needed)
        .says("excuse nothing")
        .says("2 approvers must run");
    approve(&repo, "--base main", 9).exits(1).says("nothing was written");
    approve(&repo, "--base main", 1).exits(1).says("nothing was written");
    approve(&repo, "--base main", 5).exits(0).says("rule `main` now trusts key `keys/new.pub`").says("1 more approver");
    approve(&repo, "--base main", 5).exits(0);
    repo.write(format!("{STATEMENT}.sig.twin"), repo.read(&format!("{STATEMENT}.sig.approver-5")));
    repo.check("--base main")
        .gives(6, &needed)
        .says("`approver-5`")
        .says("1 more approver must run `sigpolicy approve --base");
    approve(&repo, "--base main", 6).exits(0);
    repo.write("README", "other files do not matter");
    repo.check("--base main").gives(0, &["policy-weakened sigpolicy.toml"]).says("approved by `approver-5`");
    repo.check("--base main --at +31d").exits(6).says("had to land by");
    land(&repo);
    repo.check("--at +1000d --base main").verifies(1);
}

#[test]
fn a_statement_is_what_the_manual_specifies() {
    let repo = with_approvers(1);
    let line = |path: &str| format!("sha256:{} {path}\n", sha256(repo.bytes(path)));
    let (before, old) = (sha256(line("keys/main.pub") + &line("sigpolicy.toml")), sha256(repo.bytes("sigpolicy.toml")));
    repo.append("sigpolicy.toml", "# words\n");
    let (after, new) = (sha256(line("keys/main.pub") + &line("sigpolicy.toml")), sha256(repo.bytes("sigpolicy.toml")));
    let statement = format!(
        "sigpolicy approval, version 1\nname: example/site\nnumber: 1\nexpires: 2030-01-31T00:00:00Z\n\
         before: sha256:{before}\nafter: sha256:{after}\n\nfile: sigpolicy.toml\nbefore: sha256:{old}\nafter: sha256:{new}\n"
    );
    repo.write(STATEMENT, &statement);
    repo.write(format!("{STATEMENT}.sig.by-hand"), base64(signature(5, &statement)));
    repo.check("--base main --at 2030-01-15").verifies(1);
    repo.check("--base main --at 2029-12-01").exits(6).says("more than 30 days");
}

#[test]
fn any_further_edit_of_trust_voids_it_and_approving_starts_afresh() {
    let edits: [fn(&Sandbox); 4] = [
        |repo| repo.append("sigpolicy.toml", "# more\n"),
        |repo| repo.append("keys/new.pub", "\n"),
        |repo| repo.write("keys/other.pub", public(1)),
        |repo| repo.replace(STATEMENT, "example/site", "example/other"),
    ];
    for edit in edits {
        let repo = with_approvers(1);
        repo.write("keys/new.pub", public(2));
        approve(&repo, "--base main", 5).exits(0);
        edit(&repo);
        repo.check("--base main").exits(6).says("approves nothing");
        approve(&repo, "--base main", 6).exits(0).says("removed sigpolicy.approvals/0001.txt.sig.approver-5");
        repo.check("--base main").exits(0);
    }
}

#[test]
fn a_statement_excuses_only_what_it_lists() {
    let repo = with_approvers(1);
    repo.append("sigpolicy.toml", "# words\n");
    approve(&repo, "--base main", 5).exits(0);
    release(&repo, 1, 1);
    repo.check("--base main").gives(6, &["approval-needed a.txt"]).says("does not list this");
    approve(&repo, "--base main", 5).exits(0).says("rolled-back");
    repo.check("--base main").gives(0, &["rolled-back a.txt"]);
    release(&repo, 0, 1);
    repo.check("--base main").gives(6, &["approval-needed a.txt"]);
}

#[test]
fn the_record_only_grows_and_takes_nothing_else() {
    let repo = with_approvers(1);
    repo.write("keys/new.pub", public(2));
    approve(&repo, "--base main", 5).exits(0);
    let (statement, signed) = (repo.read(STATEMENT), repo.read(&format!("{STATEMENT}.sig.approver-5")));
    repo.write(format!("{STATEMENT}.sig.stranger"), base64(signature(9, &statement)));
    repo.check("--base main").exits(6).says("no approver's signature");
    repo.remove(&format!("{STATEMENT}.sig.stranger"));
    land(&repo);
    repo.remove("keys/new.pub");
    approve(&repo, "--base main", 5).exits(0);
    land(&repo);

    for name in ["README", "0001.txt.sig.late", "deep/0003", "0009.txt.sig.a"] {
        let path = format!("sigpolicy.approvals/{name}");
        repo.write(&path, &signed);
        repo.check("--base main").exits(6).says("and nothing else");
        repo.remove(&path);
    }
    repo.write("keys/new.pub", public(2));
    repo.write("sigpolicy.approvals/0003.txt", &statement);
    repo.write("sigpolicy.approvals/0003.txt.sig.a", &signed);
    repo.check("--base main").exits(6).says("next number");
    repo.git("clean -qfd");
    repo.append(STATEMENT, "\n");
    repo.check("--base main").gives(6, &[&format!("history-rewritten {STATEMENT}")]);
}

#[test]
fn a_change_that_lands_first_voids_the_other() {
    let repo = with_approvers(1);
    repo.write("keys/one.pub", public(2));
    approve(&repo, "--base main", 5).exits(0);
    repo.commit();
    repo.git("checkout -q -b other main");
    repo.write("README", "no change of trust");
    land(&repo);
    repo.check("--rev change --base main").exits(0);
    repo.write("keys/two.pub", public(3));
    approve(&repo, "--base main", 5).exits(0);
    land(&repo);
    repo.check("--rev change --base main").exits(6).says("merge-first");
    repo.git("checkout -q change");
    approve(&repo, "--base main", 5).refuses("no ancestor");
    repo.git("merge -q -X theirs -m merge main");
    repo.check("--base main").exits(6);
    approve(&repo, "--base main", 5).exits(0).says("0002.txt");
    land(&repo);
}

#[test]
fn the_old_approvers_decide_and_enough_must_remain() {
    let repo = with_approvers(2);
    repo.replace("sigpolicy.toml", &public(7), &public(9));
    repo.replace("sigpolicy.toml", "threshold = 2", "threshold = 1");
    approve(&repo, "--base main", 9).exits(1);
    approve(&repo, "--base main", 7).exits(0).says("lowers its `threshold`").says("is now an approver's");
    repo.check("--base main").exits(6);
    repo.replace("sigpolicy.toml", "threshold = 1", "threshold = 3");
    repo.replace("sigpolicy.toml", "[keys.approver-5]", "[keys.approver-5]\nnot_after = 2020-01-01");
    approve(&repo, "--base main", 7).refuses("has 2 who can sign now");
    repo.check("").gives(0, &["too-few-approvers"]);
    repo.check("--base main").exits(6).says("too-few-approvers");
}

#[test]
fn adopting_the_table_is_a_loosening_and_its_keys_are_watched() {
    let repo = Sandbox::with_job();
    repo.append("sigpolicy.toml", &table(1));
    repo.check("--base HEAD").gives(6, &["policy-weakened"]);
    repo.check("--base HEAD --allow-policy-change").exits(0);
    approve(&repo, "--base HEAD", 5).refuses("has no `[approval]`");
    repo.replace("sigpolicy.toml", "[keys.approver-5]", "[keys.approver-5]\nnot_after = 2999-01-10");
    repo.check("--at 2999-01-01").gives(0, &["key-expiring"]);
    repo.replace("sigpolicy.toml", &public(6), &public(1));
    repo.check("").gives(0, &["shared-approver-key"]);
    repo.replace("sigpolicy.toml", "not_after = 2999-01-10", "rotations = [\"*.json\"]");
    repo.run("check").refuses("with no approval");
}

#[test]
fn a_base_that_does_not_load_is_not_waived() {
    let repo = with_approvers(1);
    let sound = repo.read("sigpolicy.toml");
    for damage in ["unknown = 1\n", "[[broken\n"] {
        repo.write("sigpolicy.toml", format!("{sound}{damage}"));
        repo.commit();
        repo.write("sigpolicy.toml", &sound);
        repo.run("check --base HEAD --allow-policy-change").refuses("administrator");
    }
}

#[test]
fn no_rule_signs_or_accepts_a_statement() {
    let repo = with_approvers(1);
    approve(&repo, "--base main", 5).refuses("needs approval");
    repo.write("keys/approver.pub", public(5));
    approve(&repo, "--base main", 5).exits(0);
    repo.write("copy.txt", repo.read(STATEMENT));
    repo.replace("sigpolicy.toml", "sequence =", "# sequence =");
    repo.sign("copy.txt", 5).refuses("approval statement");
    repo.write("copy.txt.sig", repo.read(&format!("{STATEMENT}.sig.approver-5")));
    repo.check("").exits(1).says("no rule accepts");
}

#[test]
fn an_archive_moves_only_where_the_statement_says() {
    let repo = Sandbox::new();
    let keys = format!("public = \"{}\"\nnot_after = 2020-01-01", public(1));
    repo.write(
        "sigpolicy.toml",
        policy_trusting(&keys, "detached", "*/a.txt", &format!("keep_expired = true\n{}", table(1))),
    );
    repo.write("old/a.txt", "a");
    repo.write("old/a.txt.sig", base64(signature(1, "a")));
    repo.commit();
    repo.git("mv old new");
    repo.check("--base main --allow-policy-change").gives(2, &["expired-key new/a.txt"]);
    approve(&repo, "--base main", 5).exits(0).says("has moved");
    repo.check("--base main").verifies(1);
    repo.copy_in(&repo.root.join("new"), "other");
    repo.check("--base main").gives(2, &["expired-key other/a.txt"]);
}

fn with_server() -> Sandbox {
    let repo = with_approvers(1);
    repo.git("clone -q --bare -b main --single-branch . ../server");
    std::fs::copy(project_file("hooks/update"), repo.root.join("../server/hooks/update")).unwrap();
    repo.git("-C ../server config sigpolicy.allowPolicyChange true");
    repo
}

fn push(repo: &Sandbox, target: &str) -> Run {
    repo.commit();
    repo.try_git(&format!("push ../server +HEAD:refs/heads/{target}"))
}

#[test]
fn on_the_server_only_a_statement_for_a_ref_frees_it() {
    let repo = with_server();
    repo.write("keys/new.pub", public(2));
    push(&repo, "main").exits(1).says("excuse nothing").says("sigpolicy approve");
    push(&repo, "release").exits(1).says("--ref refs/heads/release").says("now trusts key `keys/new.pub`");
    approve(&repo, "--base main", 5).exits(0);
    push(&repo, "topic").exits(0);
    release(&repo, 3, 2);
    push(&repo, "topic").exits(1).says("free this ref");

    approve(&repo, "--base main --ref refs/heads/release", 5).exits(0).says("is freed");
    push(&repo, "topic").exits(1).says("history-rewritten");
    for other in ["main", "other"] {
        push(&repo, other).exits(1).says("for `refs/heads/release` alone");
    }
    push(&repo, "release").exits(0);
    release(&repo, 4, 2);
    push(&repo, "release").exits(0);
    repo.append("keys/new.pub", "\n");
    push(&repo, "release").exits(1).says("has changed");
    assert!(!repo.exists("../server/sigpolicy-approved"));
}

#[test]
fn a_ref_takes_in_approved_changes_and_answers_to_the_present_approvers() {
    let repo = with_server();
    let start = repo.git("rev-parse main");
    push(&repo, "stable").exits(0);
    for (old, new) in [(5, 8), (6, 4)] {
        repo.replace("sigpolicy.toml", &public(old), &public(new));
        approve(&repo, "--base main", 7).exits(0);
        push(&repo, "main").exits(0);
        repo.git("branch -f main");
    }
    push(&repo, "stable").exits(0);

    repo.git(&format!("checkout -q --detach {start}"));
    repo.write("keys/new.pub", public(9));
    approve(&repo, &format!("--base {start} --ref refs/heads/old"), 5).exits(0);
    push(&repo, "old").exits(1).says("no approver's signature");
    approve(&repo, &format!("--base {start} --ref refs/heads/old --default-branch main"), 8).exits(0);
    push(&repo, "old").exits(0);
}

#[test]
fn a_statement_that_never_passed_the_gate_frees_nothing() {
    let repo = with_server();
    repo.append("sigpolicy.toml", "# words\n");
    approve(&repo, "--base main --ref refs/heads/release", 5).exits(0);
    repo.git("checkout -q --orphan planted");
    repo.git("rm -qrf .");
    push(&repo, "release").exits(1).says("may add nothing to this folder");

    // As if the ref had been unguarded when it was made.
    repo.git("checkout main -- .");
    let planted = repo.commit();
    repo.git("checkout -q -B change main");
    repo.git("checkout planted -- sigpolicy.approvals");
    repo.write("keys/main.pub", public(2));
    release(&repo, 3, 2);
    repo.commit();
    repo.git("branch -f main");
    repo.git("checkout -q planted");
    release(&repo, 4, 1);
    let words = format!("--base {planted} --exact-base --default-branch main --ref refs/heads/release");
    for record in ["", "--approved-ref"] {
        repo.check(&format!("{words} {record}")).exits(2).says("approval-needed");
    }
}

#[test]
fn a_planted_number_does_not_use_up_the_record() {
    let repo = with_approvers(1);
    repo.write("sigpolicy.approvals/4294967295.txt", "planted before the table was");
    repo.commit();
    repo.git("branch -f main");
    for number in ["0001", "0002"] {
        repo.append("sigpolicy.toml", "# words\n");
        approve(&repo, "--base main", 5).exits(0).says(number);
        land(&repo);
    }
}

#[test]
fn a_tag_on_a_freed_branch_leaves_the_statement_of_the_branch_alone() {
    let repo = with_server();
    repo.write("keys/new.pub", public(2));
    approve(&repo, "--base main --ref change", 5).exits(0);
    push(&repo, "change").exits(0);
    approve(&repo, "--base main --ref refs/tags/v1", 5).refuses("git switch --detach");
    repo.git("switch -q --detach");
    approve(&repo, "--base main --ref refs/tags/v1", 5).exits(0);
    repo.commit();
    repo.try_git("push ../server HEAD:refs/tags/v1").exits(0);
}

const FOR_RELEASE: &str = "--base HEAD --ref refs/heads/release --default-branch main";

#[test]
fn a_freed_ref_takes_even_the_default_branchs_policy_only_with_a_statement() {
    let repo = with_server();
    repo.append("sigpolicy.toml", "# words\n");
    approve(&repo, FOR_RELEASE, 5).exits(0);
    push(&repo, "release").exits(0);
    repo.git("checkout main -- sigpolicy.toml");
    push(&repo, "release").exits(1).says("the policy `sigpolicy.toml` has changed");
    repo.git("reset -q HEAD~");
    approve(&repo, FOR_RELEASE, 5).exits(0);
    push(&repo, "release").exits(0);
}

#[test]
fn a_statement_on_any_ref_gives_way_only_to_one_of_the_default_branch() {
    let repo = with_server();
    repo.write("keys/topic.pub", public(2));
    approve(&repo, "--base main", 5).exits(0);
    push(&repo, "change").exits(0);
    repo.git("rm -qr sigpolicy.approvals keys/topic.pub");
    push(&repo, "change").exits(1).says("history-rewritten");
    repo.git("reset -q --hard HEAD~");

    repo.git("checkout -q main");
    repo.append("sigpolicy.toml", "# words\n");
    approve(&repo, "--base HEAD", 6).exits(0);
    push(&repo, "main").exits(0);
    repo.git("checkout -q change");
    repo.try_git("merge main").exits(1);
    repo.git("rm -qrf sigpolicy.approvals");
    repo.git("checkout main -- sigpolicy.approvals");
    repo.commit();
    approve(&repo, "--base main", 5).exits(0).says("0002.txt");
    push(&repo, "change").exits(0);
    push(&repo, "main").exits(0);
}

#[test]
fn a_freed_ref_that_starts_between_two_pushed_tips_takes_further_statements() {
    let repo = with_server();
    let unjudged = repo.commit();
    push(&repo, "main").exits(0);
    repo.git("branch -f main");
    repo.git(&format!("reset -q --hard {unjudged}"));
    repo.write("keys/new.pub", public(2));
    approve(&repo, FOR_RELEASE, 5).exits(0);
    push(&repo, "release").exits(0);
    release(&repo, 3, 2);
    push(&repo, "release").exits(0);
    repo.append("sigpolicy.toml", "# words\n");
    approve(&repo, FOR_RELEASE, 5).exits(0);
    push(&repo, "release").exits(0);
}

#[test]
fn a_policy_that_a_freed_ref_was_allowed_to_delete_stays_deleted() {
    let repo = with_server();
    repo.write("site/sigpolicy.toml", policy("json", "*.json", "optional = true"));
    push(&repo, "main").exits(0);
    repo.git("branch -f main");
    repo.git("-C ../server config sigpolicy.all true");
    repo.git("rm -qr site");
    approve(&repo, FOR_RELEASE, 5).exits(0);
    push(&repo, "release").exits(0);
    repo.write("README", "words");
    push(&repo, "release").exits(0);
    push(&repo, "other").exits(1).says("this policy was deleted");
}

#[test]
fn a_policy_may_have_approvers_and_no_rule() {
    let repo = Sandbox::new();
    repo.write("sigpolicy.toml", format!("version = 2\n{}", table(1)));
    repo.commit();
    for command in ["check", "check --base main", "status", "fix", "check --changed"] {
        repo.run(command).exits(0);
    }
    repo.write("site/sigpolicy.toml", policy("json", "*.json", "optional = true"));
    repo.check("--all --base main --allow-policy-change").gives(6, &["approval-needed site/sigpolicy.toml"]);
    approve(&repo, "--base main", 5).exits(0);
    repo.check("--all --base main --allow-policy-change").exits(0).never_says("excuse nothing");
}
