//! A ref may take in what the default branch has accepted, and loses nothing of its own by that.

#![cfg(unix)]

use super::server::{approve, refused, serve};
use crate::support::*;

/// A served repository whose branches `main` and `release` both have this policy.
pub fn forked(policy: &str) -> Sandbox {
    let repo = Sandbox::new();
    repo.write("sigpolicy.toml", policy);
    repo.commit();
    repo.git("branch release");
    serve(&repo);
    repo
}

pub fn commit_policy(repo: &Sandbox, branch: &str, policy: &str) {
    repo.git(&format!("checkout -q {branch}"));
    repo.write("sigpolicy.toml", policy);
    // The same change would otherwise be the same commit on both branches.
    repo.write("branch", branch);
    repo.commit();
}

pub fn accept_on_main(repo: &Sandbox, policy: &str) {
    commit_policy(repo, "main", policy);
    approve(repo, "main");
}

#[track_caller]
fn push_to_release(repo: &Sandbox, policy: &str) {
    commit_policy(repo, "release", policy);
    repo.git("push origin release");
}

#[track_caller]
fn release_refuses(repo: &Sandbox, policy: &str, words: &str) {
    commit_policy(repo, "release", policy);
    refused(repo, "release", words);
    repo.git("reset -q --hard HEAD~");
}

fn trusting(name: &str, seed: u8, policy: &str) -> String {
    policy.replace("keys = [", &format!("keys = [\"{name}\", ")) + &key_set(name, seed, "")
}

/// A policy that covers `*.txt` and these folders.
pub fn covering(folders: &[&str]) -> String {
    let patterns: String = folders.iter().map(|folder| format!("\"{folder}/*\", ")).collect();
    policy("detached", "*.txt", "optional = true").replace("paths = [", &format!("paths = [{patterns}"))
}

#[test]
fn a_loosening_of_the_default_branch_takes_nothing_that_a_ref_has_tightened() {
    let base = policy("detached", "*.txt", "").replace("paths = [", "paths = [\"old/*\", ");
    let with_own_path = base.replace("paths = [", "paths = [\"own/*\", ");
    for (of_release, of_main, words) in [
        (format!("{base}append_only = true\n"), format!("{base}optional = true\n"), "changes `append_only`"),
        (with_own_path, base.replace("\"old/*\", ", ""), "no longer covers `own/*`"),
    ] {
        let repo = Sandbox::new();
        repo.write("sigpolicy.toml", &base);
        repo.write("a.txt", "a");
        repo.sign(".", 1).exits(0);
        repo.commit();
        repo.git("checkout -qb release");
        repo.write("sigpolicy.toml", &of_release);
        repo.commit();
        repo.git("checkout -q main");
        repo.write("sigpolicy.toml", &of_main);
        repo.commit();
        serve(&repo);
        repo.git("checkout -q release");
        repo.write("sigpolicy.toml", &of_main);
        repo.commit();
        refused(&repo, "release", words);
    }
}

#[test]
fn a_key_that_a_ref_has_removed_does_not_return_with_its_extension() {
    let repo = Sandbox::with_job();
    repo.replace("sigpolicy.toml", "keys = [", "keys = [\"spare\", ");
    repo.append("sigpolicy.toml", &key_set("spare", 3, "not_after = 2090-01-01"));
    repo.commit();
    repo.git("checkout -qb release");
    repo.git("revert --no-edit HEAD");
    repo.git("checkout -q main");
    repo.replace("sigpolicy.toml", "2090", "2095");
    repo.commit();
    serve(&repo);
    repo.git("checkout -q release");
    repo.git("checkout main -- .");
    repo.commit();
    refused(&repo, "release", "now trusts key `spare`");
}

#[test]
fn a_branch_may_pick_one_change_of_a_setting_after_another() {
    for (before, setting) in [("paths = [\"", "paths = [\"N/"), ("optional", "signature = \"{path}.N\"\noptional")] {
        let repo = Sandbox::with_rule("detached", "*.txt", "optional = true");
        let policy = repo.read("sigpolicy.toml");
        repo.commit();
        repo.git("branch release");
        serve(&repo);
        for step in ["one", "two"] {
            repo.git("checkout -q main");
            repo.write("sigpolicy.toml", policy.replace(before, &setting.replace('N', step)));
            repo.commit();
            approve(&repo, "main");
            repo.git("checkout -q release");
            repo.git("cherry-pick -x main");
            repo.git("push origin release");
        }
    }
}

#[test]
fn a_ref_keeps_the_pattern_that_it_added_after_it_had_picked_a_removal() {
    let repo = forked(&covering(&["old"]));
    accept_on_main(&repo, &covering(&[]));
    push_to_release(&repo, &covering(&[]));
    push_to_release(&repo, &covering(&["own"]));
    release_refuses(&repo, &covering(&[]), "no longer covers `own/*`");
}

#[test]
fn no_other_setting_undoes_what_a_ref_has_tightened_in_a_rule() {
    let (shared, append_only) = (covering(&["old"]), "append_only = true\n");
    let moved = rule("other", "detached", "old/*", "optional = true");
    let repo = forked(&shared);
    push_to_release(&repo, &(shared.clone() + append_only));
    accept_on_main(&repo, &(covering(&[]) + &moved));
    release_refuses(&repo, &(covering(&[]) + append_only + &moved), "no longer covers `old/*`");

    let (with_own, unsigned) = (covering(&["old", "own"]), "mode = \"unsigned\"\n");
    let repo = forked(&shared);
    push_to_release(&repo, &with_own);
    accept_on_main(&repo, &(shared + unsigned));
    release_refuses(&repo, &(with_own + unsigned), "changes `mode`");
}

#[test]
fn a_ref_keeps_a_setting_that_it_has_loosened_in_one_way_and_tightened_in_another() {
    let excluding = |patterns: &str| format!("{}exclude = [{patterns}]\n", covering(&[]));
    let of_main = excluding(r#""tmp/*", "new/*""#);
    let repo = forked(&excluding(r#""tmp/*""#));
    accept_on_main(&repo, &of_main);
    push_to_release(&repo, &of_main);
    push_to_release(&repo, &excluding(r#""new/*""#));
    release_refuses(&repo, &of_main, "now excludes `tmp/*`");

    let valid = |window: &str| covering(&[]).replace("[keys.main]", &format!("[keys.main]\n{window}"));
    let extended = valid("not_after = 2095-01-01");
    let repo = forked(&valid("not_after = 2090-01-01"));
    accept_on_main(&repo, &extended);
    push_to_release(&repo, &extended);
    push_to_release(&repo, &valid("not_before = 2020-01-01\nnot_after = 2095-01-01"));
    release_refuses(&repo, &extended, "valid from an earlier time");
}

#[test]
fn a_new_name_or_format_takes_nothing_that_a_ref_has_added_to_the_rule() {
    let shared = covering(&[]).replace("keys = [", "keys = [\"spare\", ") + &key_set("spare", 3, "");
    let stricter = shared.replace("optional", "append_only = true\noptional");
    let with_one_key = shared.replace("\"spare\", ", "");
    for (of_main, words) in [
        (shared.replace("name = \"main\"", "name = \"other\""), "was removed or renamed"),
        (shared.replace("detached", "embedded"), "changes `format`"),
    ] {
        for of_release in [&stricter, &with_one_key] {
            let repo = forked(&shared);
            push_to_release(&repo, of_release);
            accept_on_main(&repo, &of_main);
            release_refuses(&repo, &of_main, words);
        }
        // What the ref has only copied is not its own.
        let repo = forked(&shared);
        accept_on_main(&repo, &stricter);
        push_to_release(&repo, &stricter);
        accept_on_main(&repo, &of_main);
        push_to_release(&repo, &of_main);
    }
}

#[test]
fn a_pruning_on_the_default_branch_does_not_roll_back_a_refs_later_edition() {
    let repo = Sandbox::with_rule("embedded", "*.json", "sequence = \"/n\"\noptional = true");
    let publish = |number: u8| {
        repo.write_json("a.json", &json!({"n": number}));
        repo.sign(".", 1).exits(0);
        repo.commit();
    };
    publish(1);
    serve(&repo);
    repo.git("checkout -qb release");
    publish(2);
    repo.git("push origin release");
    repo.git("checkout -q main");
    repo.remove("a.json");
    repo.commit();
    approve(&repo, "main");
    repo.git("checkout -q release");
    repo.git("revert --no-edit HEAD");
    refused(&repo, "release", "went back from `2` to `1`");
}

#[test]
fn a_strangers_rule_with_the_name_of_a_refs_brings_no_key_into_it() {
    let with_rule = |sets: &str, keys: &str| {
        covering(&[]) + &rule("own", "detached", "own/*", "optional = true").replace("\"main\"", keys) + sets
    };
    let (burnt, rotations) = (key_set("burnt", 7, "revoked = true"), "rotations = [\"rotations/*\"]");
    // The ref either does not list the stranger's first key, or has it revoked.
    for (sets, keys) in [(burnt.clone(), "\"burnt\""), (key_set("first", 8, "revoked = true"), "\"first\"")] {
        let repo = forked(&covering(&[]));
        push_to_release(&repo, &with_rule("", "\"main\""));
        commit_policy(&repo, "main", &with_rule(&key_set("first", 8, rotations), "\"first\""));
        repo.git("push origin main");
        repo.git("checkout -q release");
        repo.git("merge -q -s ours -m merge main");
        push_to_release(&repo, &with_rule(&sets, keys));

        repo.git("checkout -q main");
        repo.write_json("rotations/1", &envelope(8, 9));
        repo.commit();
        repo.git("push origin main");
        repo.remove("rotations/1");
        let second = key_set("second", 9, "");
        commit_policy(&repo, "main", &with_rule(&second, "\"second\""));
        repo.git("push origin main");
        release_refuses(&repo, &with_rule(&(sets + &second), "\"second\""), "now trusts key `second`");
    }
}

#[test]
fn a_ref_that_asks_more_of_a_rules_signers_takes_in_no_key_for_it() {
    let shared = trusting("spare", 3, &covering(&[]));
    let with_threshold = shared.replace("optional", "threshold = 2\noptional");
    let dsse = |policy: &str| policy.replace("format = \"detached\"", "format = \"dsse\"");
    for of_release in [format!("{shared}revoked = true\n"), format!("{shared}not_after = 2001-01-01\n"), with_threshold]
    {
        let repo = forked(&dsse(&shared));
        push_to_release(&repo, &dsse(&of_release));
        accept_on_main(&repo, &dsse(&trusting("new", 4, &shared)));
        release_refuses(&repo, &dsse(&trusting("new", 4, &of_release)), "now trusts key `new`");
    }
}

#[test]
fn a_ref_may_pick_a_revocation_and_then_the_keys_replacement() {
    let shared = trusting("spare", 3, &covering(&[]));
    let revoked = format!("{shared}revoked = true\n");
    let repo = forked(&shared);
    for policy in [&revoked, &trusting("new", 4, &revoked)] {
        accept_on_main(&repo, policy);
        push_to_release(&repo, policy);
    }
    // A clone lacks the server's record.
    repo.run("check --base HEAD~ --exact-base --default-branch main").exits(6).says("now trusts key `new`");
}

#[test]
fn an_admitted_key_is_not_taken_in_once_the_default_branch_has_revoked_it() {
    let repo = forked(&covering(&[]));
    push_to_release(&repo, &covering(&["own"]));
    accept_on_main(&repo, &covering(&["more"]));
    accept_on_main(&repo, &trusting("new", 4, &covering(&["more"])));
    accept_on_main(&repo, &(trusting("new", 4, &covering(&["more"])) + "revoked = true\n"));
    release_refuses(&repo, &trusting("new", 4, &covering(&["own", "more"])), "now trusts key `new`");
}

#[test]
fn a_ref_with_a_rule_of_its_own_takes_in_no_attribute() {
    for (own_rule, status) in [(String::new(), 0), (rule("own", "detached", "own/*", "optional = true"), 1)] {
        let repo = forked(&covering(&[]));
        repo.write("a.txt", "a");
        repo.sign(".", 1).exits(0);
        repo.commit();
        repo.git("push origin main main:release");
        repo.git("branch -f release");
        push_to_release(&repo, &(covering(&[]) + &own_rule));
        for branch in ["main", "release"] {
            repo.git(&format!("checkout -q {branch}"));
            repo.write(".gitattributes", "a.txt ident\n");
            repo.commit();
        }
        approve(&repo, "main");
        repo.try_git("push origin release").exits(status);
    }
}

#[test]
fn a_ref_with_a_pattern_of_its_own_takes_in_a_key_without_any_record() {
    let repo = forked(&covering(&[]));
    commit_policy(&repo, "main", &trusting("new", 4, &covering(&[])));
    commit_policy(&repo, "release", &covering(&["own"]));
    commit_policy(&repo, "release", &trusting("new", 4, &covering(&["own"])));
    repo.run("check --base HEAD~ --exact-base --default-branch main").exits(0);
}

#[test]
fn the_record_holds_only_pushes_that_needed_the_switch_and_admits_nothing_from_before_the_fork() {
    let repo = forked(&covering(&["old"]));
    let first = repo.git("rev-parse main");
    accept_on_main(&repo, &covering(&[]));
    let second = repo.git("rev-parse main");
    accept_on_main(&repo, &covering(&["more"]));
    assert_eq!(repo.at("../server").read("sigpolicy-admitted"), format!("{first}\n"));

    repo.git(&format!("branch -f release {second}"));
    push_to_release(&repo, &covering(&["old"]));
    accept_on_main(&repo, &covering(&[]));
    repo.at("../server").append("sigpolicy-admitted", &format!("{}\nwords\n", "a".repeat(64)));
    release_refuses(&repo, &covering(&[]), "no longer covers `old/*`");
}

#[test]
fn a_ref_follows_the_deletion_of_another_policy_unless_it_has_changed_that_policy() {
    let shared = policy_trusting("files = [\"keys/*\"]", "detached", "*.txt", "optional = true");
    let stricter = format!("{shared}append_only = true\n");
    for (path, text, status) in [
        ("README", "words", 0),
        ("sigpolicy.toml", &stricter, 1),
        ("keys/all", &public(1), 1),
        ("keys/more", &public(2), 1),
    ] {
        let repo = Sandbox::with_job();
        repo.write("tool/sigpolicy.toml", &shared);
        repo.write("tool/keys/all", format!("{}\n{}\n", public(1), public(2)));
        repo.commit();
        serve(&repo).git("config sigpolicy.all true");
        repo.git("checkout -qb release");
        repo.write(format!("tool/{path}"), text);
        repo.commit();
        repo.git("push origin release");
        repo.git("checkout -q main");
        repo.remove("tool/sigpolicy.toml");
        repo.commit();
        approve(&repo, "main");
        repo.git("checkout -q release");
        repo.git("merge -q -s ours -m merge main");
        repo.remove("tool/sigpolicy.toml");
        repo.commit();
        repo.try_git("push origin release").exits(status);
    }
}
