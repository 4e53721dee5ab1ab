//! The first command of a `help` line works as it is printed, and the line names a cause that lies near at hand.

use crate::support::*;

const SUMS: &str = "[[rule.lists]]\nlines = \"sums\"\ncovers = [\"dist/*\"]";

fn first_help(repo: &Sandbox, words: &str) -> String {
    repo.check(words).findings()[0]["help"].as_str().unwrap().to_owned()
}

/// Follows the advice until `check` passes, and returns the commands that it took.
fn follow(repo: &Sandbox, words: &str) -> Vec<String> {
    repo.write("../key", hex::encode([1; 32]));
    let mut commands = Vec::new();
    while repo.check(words).status != 0 {
        let findings = repo.check(words).findings();
        let help = findings[0]["help"].as_str().unwrap();
        let command =
            help.split('`').find(|code| code.starts_with("sigpolicy ") || code.starts_with("git ")).expect(help);
        Run::of(repo.command("sh").args(["-c", &command.replace("FILE", "../key")])).exits(0);
        commands.push(command.to_owned());
        assert!(commands.len() < 4, "{commands:?}");
    }
    commands
}

fn with_list() -> Sandbox {
    let repo = Sandbox::with_rule("detached", "SUMS", SUMS);
    repo.write("dist/a b", "one\n");
    repo.write("dist/c", "two\n");
    assert_eq!(follow(&repo, ""), ["sigpolicy refresh SUMS", "sigpolicy sign SUMS --key FILE"]);
    repo.commit();
    repo
}

#[test]
fn advice_leads_from_any_change_of_listed_files_to_a_pass() {
    let repo = with_list();
    repo.write("dist/new", "new");
    assert_eq!(follow(&repo, "")[0], "sigpolicy refresh SUMS");
    repo.remove("dist/c");
    assert_eq!(follow(&repo, "")[0], "sigpolicy refresh SUMS");
    repo.write("dist/new", "changed");
    assert_eq!(follow(&repo, ""), ["sigpolicy sign SUMS --key FILE"]);
}

#[test]
fn what_is_only_not_staged_is_told_so() {
    let repo = with_list();
    repo.write("dist/a b", "changed");
    repo.write("README", "not guarded");
    repo.git("add dist");
    assert!(first_help(&repo, "--staged").contains("sigpolicy sign"));
    repo.sign("SUMS", 1).exits(0);
    assert_eq!(follow(&repo, "--staged"), ["git add SUMS SUMS.sig"]);
}

#[test]
fn the_line_for_gitattributes_keeps_the_line_ends() {
    let repo = with_list();
    repo.git("config core.autocrlf true");
    repo.write("dist/a b", "other\r\n");
    repo.replace("SUMS", &sha256("one\n"), &sha256("other\r\n"));
    let findings = repo.check("").findings();
    let help = findings.iter().find(|finding| finding["code"] == "digest-mismatch").unwrap()["help"].as_str().unwrap();
    repo.write(".gitattributes", help.split('`').nth(1).unwrap());
    repo.sign("SUMS --no-refresh", 1).exits(0);
    repo.all_trees_give(0, &[]);

    repo.write(".gitattributes", "* -text");
    repo.write("dist/a b", "other\n");
    repo.check("").says("with-crlf").never_says(".gitattributes");
    repo.write("SUMS", repo.read("SUMS").replace('\n', "\r\n"));
    repo.check("").says("with-lf").never_says(".gitattributes");
}

#[test]
fn a_list_in_conflict_is_one_finding() {
    let repo = with_list();
    for branch in ["one", "two"] {
        repo.git(&format!("checkout -q -b {branch} main"));
        repo.write("dist/c", branch);
        repo.sign("SUMS", 1).exits(0);
        repo.commit();
    }
    repo.try_git("merge one").exits(1);
    for tree in ["", "--staged"] {
        repo.check(tree).gives(1, &["unreadable SUMS"]);
    }
}

#[test]
fn the_hooks_pass_a_branch_that_never_had_a_policy_and_none_that_loses_it() {
    let repo = Sandbox::new();
    repo.commit();
    repo.git("branch pages");
    repo.git("init -q --bare ../server");
    let repo = repo.and_job();
    repo.run("install-hook").exits(0);
    repo.run("install-hook pre-push").exits(0);
    repo.git("rm -q sigpolicy.toml");
    repo.try_git("commit -m gone").exits(1).says("`git checkout HEAD sigpolicy.toml`");
    repo.commit();
    repo.try_git("commit --allow-empty -m later").exits(1);
    repo.try_git("push ../server main").exits(1);

    repo.git("checkout -q pages");
    repo.try_git("commit --allow-empty -m words").exits(0).says("has no policy");
    repo.try_git("push ../server pages").exits(0);
    repo.write("sigpolicy.toml", "");
    repo.try_git("commit --allow-empty -m words").exits(1).says("`git add sigpolicy.toml`");
}

#[test]
fn no_fetch_is_suggested_that_cannot_help() {
    let repo = Sandbox::with_job();
    for base in ["", &"0".repeat(40), "main..main", "main@{9}", "a;b"] {
        Run::of(repo.command(BINARY).args(["check", "--base", base]))
            .refuses("names no commit")
            .never_says("git fetch");
    }
}

#[test]
fn someone_who_pushes_is_offered_no_flag() {
    let repo = Sandbox::with_job();
    repo.git("clone -q --bare . ../server");
    std::fs::copy(project_file("hooks/update"), repo.root.join("../server/hooks/update")).unwrap();
    repo.append("sigpolicy.toml", "mode = \"soft\"\n");
    repo.commit();
    repo.try_git("push ../server main").exits(1).says("administrator").never_says("`--");
    repo.remove("sigpolicy.toml");
    repo.commit();
    repo.try_git("push ../server main").exits(1).says("commit it").never_says("`--");
}

#[test]
fn a_key_is_shown_as_its_owner_knows_it() {
    let minisign_id = {
        use base64::Engine;
        let line = minisign_public(1).lines().last().unwrap().to_owned();
        let bytes = base64::engine::general_purpose::STANDARD.decode(line).unwrap();
        format!("{:016X}", u64::from_le_bytes(bytes[2..10].try_into().unwrap()))
    };
    let cases = [
        (pem(1), base64(signature(1, "a")), format!("key `main` (`{}`)", base64(key_bytes(1)))),
        (minisign_public(1), minisign_signature(1, true, b"a"), format!("key `main` (`{minisign_id}`)")),
        (
            format!("ci@example.org {}", ssh_public(1)),
            ssh_signature(1, "file", b"a"),
            "key `ci@example.org` (`SHA256:".to_owned(),
        ),
        (openpgp::certificate(1), openpgp::detached(1, "a"), "the certificate `test` (`".to_owned()),
    ];
    for (key, signature, name) in cases {
        let repo = Sandbox::new();
        repo.write("sigpolicy.toml", policy_trusting("file = \"key\"\nrevoked = true\n", "detached", "a", ""));
        repo.write("key", key);
        repo.write("a", "a");
        repo.write("a.sig", signature);
        repo.run("check").exits(2).says(&name);
    }
}

#[test]
fn no_other_work_is_staged_along() {
    let repo = Sandbox::with_rule("detached", "*.txt", "");
    repo.write("a.txt", "a");
    repo.git("add -A");
    repo.sign("a.txt", 1).exits(0);
    repo.write("draft.txt", "not ready");
    assert_eq!(follow(&repo, "--staged"), ["git add a.txt.sig"]);
}

#[test]
fn advice_raises_a_sequence_and_gives_a_new_list_its_expiry() {
    let options =
        "sequence = \"/serial\"\nexpires = \"/until\"\n[[rule.lists]]\ndigest = \"/files/*\"\ncovers = [\"dist/*\"]";
    let repo = Sandbox::with_rule("embedded", "index.json", options);
    repo.write("dist/a", "a");
    follow(&repo, "");
    repo.commit();
    repo.write("dist/a", "changed");
    follow(&repo, "--base HEAD");
    follow(&repo, "--at +60d");
    repo.git("mv dist/a dist/b");
    follow(&repo, "--base HEAD");
    assert_eq!(repo.read_json("index.json")["serial"], 2);
}
