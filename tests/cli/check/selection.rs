//! Which files are judged.

use crate::support::*;

fn paths(run: &Run) -> Vec<String> {
    run.json()["artifacts"]
        .as_array()
        .unwrap()
        .iter()
        .map(|artifact| artifact["path"].as_str().unwrap().to_owned())
        .collect()
}

#[test]
fn patterns_match_as_the_manual_says() {
    let repo = Sandbox::new();
    ["a.json", "d/.b.json", "d/c.JSON", "d/e/f.json", "x/e/g.json"].iter().for_each(|path| repo.write(path, "{}\n"));
    let cases: [(&str, &[&str]); 7] = [
        ("*.json", &["a.json"]),
        ("./d/*.json", &["d/.b.json"]),
        ("**/*.json", &["a.json", "d/.b.json", "d/e/f.json", "x/e/g.json"]),
        ("*/e/*.json", &["d/e/f.json", "x/e/g.json"]),
        ("{d/e,x/e}/?.json", &["d/e/f.json", "x/e/g.json"]),
        ("[a-d]/**", &["d/.b.json", "d/c.JSON", "d/e/f.json"]),
        ("d/e/f.json", &["d/e/f.json"]),
    ];
    for (pattern, expected) in cases {
        repo.write("sigpolicy.toml", policy("json", pattern, ""));
        repo.commit();
        TREES.iter().for_each(|tree| assert_eq!(paths(&repo.check(tree).exits(0)), expected, "{pattern} {tree}"));
    }
}

#[test]
fn ignored_files_count_only_if_tracked_or_asked_for() {
    let repo = Sandbox::with_job();
    repo.write(".gitignore", "jobs/\n");
    repo.write_json("jobs/new/b.json", &tampered_job("b"));
    repo.check("").verifies(1);
    repo.check("jobs/new/b.json").refuses("--no-ignore");
    repo.check("--no-ignore").gives(2, &["bad-signature jobs/new/b.json"]);
}

#[test]
fn an_ignored_signature_is_missing() {
    let repo = Sandbox::with_rule("detached", "a.txt", "");
    repo.write(".gitignore", "*.sig\n");
    repo.write("a.txt", "text");
    repo.write("a.txt.sig", signature(1, "text"));
    repo.check("").gives(5, &["missing-signature a.txt"]).says("git add -f");
}

#[test]
fn paths_narrow_the_run() {
    let repo = Sandbox::with_rule("detached", "files/**", "");
    for (name, seed) in [("files/good", 1), ("files/sub/bad", 2)] {
        repo.write(name, "text");
        repo.write(format!("{name}.sig"), signature(seed, "text"));
    }
    repo.write("notes.txt", "text");
    repo.check("files/good").verifies(1);
    repo.check("-C files ./good.sig").verifies(1);
    repo.check("files/sub/").gives(2, &["bad-signature files/sub/bad"]);
    repo.check("files/good notes.txt").refuses("no rule covers `notes.txt`");
    repo.check("files/goo").refuses("`files/goo` is not in the tree");
    repo.check("../elsewhere").refuses("outside the tree");
}

#[test]
fn the_nearest_policy_counts_and_paths_are_reported_from_the_root() {
    let repo = Sandbox::with_job();
    repo.write("team [x]/sigpolicy.toml", policy_with_keys("file = \"../key.pub\"", "jobspec", "*.json", ""));
    repo.write("key.pub", public(1));
    repo.write_json("team [x]/b.json", &tampered_job("b"));
    repo.commit();
    for tree in TREES {
        repo.at("team [x]").check(tree).gives(2, &["bad-signature team [x]/b.json"]);
        repo.at("jobs").check(tree).verifies(1);
    }
}

#[test]
fn a_policy_from_outside_counts_from_the_root() {
    let repo = Sandbox::with_job();
    repo.write("../org.toml", policy("jobspec", "jobs/*.json", "").replace(&public(1), &public(2)));
    repo.check("--policy ../org.toml --rev HEAD").gives(2, &["untrusted-key jobs/a.json"]);
    repo.check("--policy ../absent.toml").refuses("absent.toml");
}

#[test]
fn every_matching_rule_judges_and_only_a_rules_own_files_are_passed_over() {
    let repo = Sandbox::new();
    repo.write("sigpolicy.toml", policy_with_keys("file = \"keys.json\"", "jobspec", "*", ""));
    repo.write("keys.json", jwks(&[("one", 1)]).to_string() + "\n");
    repo.write_json("a.json", &signed_job(1, "a"));
    repo.check("").verifies(1);
    repo.append("sigpolicy.toml", "[[rule]]\nname = \"form\"\npaths = [\"*.json\"]\nformat = \"json\"\n");
    assert_eq!(paths(&repo.check("").gives(4, &["not-canonical keys.json"])), ["a.json", "a.json", "keys.json"]);
}

#[test]
fn a_file_cannot_hide_as_the_signature_of_a_signature() {
    let repo = Sandbox::with_rule("detached", "dist/*", "");
    repo.write("dist/a", "text");
    repo.write("dist/a.sig", signature(1, "text"));
    repo.write("dist/a.sig.sig", "smuggled");
    repo.write("dist/gone.sig", signature(1, "text"));
    repo.all_trees_give(5, &["missing-signature dist/a.sig.sig", "orphan-signature dist/gone.sig"]);
}

#[test]
fn a_rule_that_matches_nothing_fails_at_its_line() {
    let repo = Sandbox::with_job();
    repo.replace("sigpolicy.toml", "\"jobs/**/*.json\"", "\"jobs/*.json\",\n\"jobs/gone.json\",\n\"jobs\"");
    repo.check("").gives(5, &["no-artifacts sigpolicy.toml:9", "no-artifacts sigpolicy.toml:10"]).says("jobs/**");
    repo.write("sigpolicy.toml", policy("jobspec", "other/*.json", ""));
    repo.check("").gives(5, &["no-artifacts sigpolicy.toml:8"]);
    repo.append("sigpolicy.toml", "optional = true\n");
    repo.check("").verifies(0);
}

#[cfg(unix)]
#[test]
fn links_where_artifacts_could_be_are_unreadable() {
    let repo = Sandbox::with_job();
    repo.write_json("elsewhere/b.json", &tampered_job("b"));
    repo.symlink("elsewhere", "unrelated");
    repo.all_trees_give(0, &[]);
    repo.symlink("a.json", "jobs/link.json");
    repo.symlink("../elsewhere", "jobs/more");
    repo.all_trees_give(1, &["unreadable jobs/link.json", "unreadable jobs/more"]);
    repo.append("sigpolicy.toml", "exclude = [\"jobs/link.json\", \"jobs/more/**\"]\n");
    repo.all_trees_give(0, &[]);
    repo.write("sigpolicy.toml", policy("jobspec", "unrelated/deep/*.json", ""));
    repo.all_trees_give(1, &["unreadable unrelated"]);
}

#[test]
fn a_submodule_under_a_pattern_is_unreadable() {
    let repo = Sandbox::with_job();
    repo.git("clone -q . jobs/vendor");
    repo.check("").gives(1, &["unreadable jobs/vendor"]);
    repo.all_trees_give(1, &["unreadable jobs/vendor"]);
    repo.append("sigpolicy.toml", "exclude = [\"jobs/vendor/**\"]\n");
    repo.all_trees_give(0, &[]);
}

#[test]
fn an_lfs_pointer_is_no_artifact() {
    let repo = Sandbox::with_job();
    repo.write(
        "jobs/a.json",
        format!("version https://git-lfs.github.com/spec/v1\noid sha256:{}\nsize 1\n", sha256("x")),
    );
    repo.all_trees_give(1, &["unreadable jobs/a.json"]);
}

#[test]
fn form_only_loads_no_keys_and_says_so() {
    let repo = Sandbox::new();
    repo.write("sigpolicy.toml", policy_with_keys("env = \"UNSET_KEY\"", "jobspec", "*.json", ""));
    repo.write_json("a.json", &job("unsigned"));
    assert_eq!(repo.check("--form-only").verifies(0).json()["artifacts"][0]["status"], "unchecked");
    assert!(repo.run("check --form-only").stdout.ends_with("signatures were not checked\n"));
    repo.write("a.json", job("unsigned").to_string() + "\n");
    repo.check("--form-only").gives(4, &["not-canonical a.json"]);
}

#[test]
fn modes() {
    let repo = Sandbox::with_job();
    repo.write_json("jobs/a.json", &job("unsigned"));
    repo.write_json("jobs/b.json", &tampered_job("b"));
    let both = ["missing-signature jobs/a.json", "bad-signature jobs/b.json"];
    for (mode, severity) in
        [("enforced", "error"), ("signed-enforced", "error"), ("soft", "warning"), ("signed-soft", "warning")]
    {
        repo.write("sigpolicy.toml", policy("jobspec", "jobs/*.json", &format!("mode = \"{mode}\"")));
        assert_eq!(repo.check("").gives(2, &both).findings()[0]["severity"], severity);
    }
    repo.check("jobs/a.json").gives(0, &both[..1]);
    repo.check("jobs/a.json --deny-warnings").gives(5, &both[..1]);
    repo.replace("sigpolicy.toml", "signed-soft", "unsigned");
    assert_eq!(repo.check("").verifies(0).json()["artifacts"][1]["status"], "unsigned");
}

#[test]
fn patterns_match_characters_and_braces_expand_as_in_a_shell() {
    let repo = Sandbox::new();
    let files =
        ["d/a.json", "d/a.jsonl", "d/sub/deep/a.json", "d/é.json", "d/éé.json", "d/日.json", "e/x.", "é/a.json"];
    files.iter().for_each(|path| repo.write(path, "{}\n"));
    let cases: [(&str, &str, &[&str]); 10] = [
        ("d/a.json{,l}", "", &["d/a.json", "d/a.jsonl"]),
        ("d/?.json", "", &["d/a.json", "d/é.json", "d/日.json"]),
        ("d/[à-ü].json", "", &["d/é.json"]),
        ("d/[!é].json", "", &["d/a.json", "d/日.json"]),
        ("d/*.json", "d/??.json", &["d/a.json", "d/é.json", "d/日.json"]),
        ("?/a.json", "", &["d/a.json", "é/a.json"]),
        ("{./d,é}/a.json", "", &["d/a.json", "é/a.json"]),
        ("d/{,sub/deep}/a.json", "", &["d/a.json", "d/sub/deep/a.json"]),
        ("d/{**,x}/a.json", "", &["d/a.json", "d/sub/deep/a.json"]),
        ("**/x[.,{]", "", &["e/x."]),
    ];
    for (pattern, excluded, expected) in cases {
        let exclude = if excluded.is_empty() { String::new() } else { format!("exclude = [\"{excluded}\"]") };
        repo.write("sigpolicy.toml", policy("json", pattern, &exclude));
        assert_eq!(paths(&repo.check("").exits(0)), expected, "{pattern}");
    }
}

#[test]
fn a_named_folder_reports_what_is_absent_from_it() {
    let repo = Sandbox::new();
    repo.write("team/sigpolicy.toml", policy("json", "dist/a.json\", \"dist/gone.json\", \"other/*.json", ""));
    repo.write("team/dist/a.json", "{}\n");
    repo.write("team/other/b.json", "{}\n");
    let team = repo.at("team");
    [".", "dist"].iter().for_each(|folder| drop(team.check(folder).gives(5, &["no-artifacts team/sigpolicy.toml:8"])));
    ["other", "dist/a.json"].iter().for_each(|path| drop(team.check(path).gives(0, &[])));
    team.append("sigpolicy.toml", &rule("empty", "json", "other/none/*.json", ""));
    team.check("other").gives(5, &["no-artifacts team/sigpolicy.toml:15"]);
    team.remove("dist/a.json");
    team.check("dist").gives(5, &["no-artifacts", "no-artifacts"]);
}

#[cfg(unix)]
#[test]
fn a_link_is_an_obstacle_only_where_it_could_hide_a_match() {
    let cases = [
        ("d/*.json", "../else", false),
        ("d/[a-z]*.json", "../else", false),
        ("d/**/*.json", "a.json", false),
        ("d/**/*.json", "../to-else/b.txt", false),
        ("d/**/*.json", "../else", true),
        ("d/**/*.json", "a.json/", true),
        ("d/**/*.json", "gone", true),
        ("d/**/*.json", "link", true),
        ("d/**/*.json", "../../repo/d/a.json", true),
        ("d/**/*.json", "/etc/passwd", true),
        ("[d]/**/*.json", "../else", true),
    ];
    for (pattern, target, is_obstacle) in cases {
        let repo = Sandbox::with_rule("json", pattern, "");
        repo.write("d/a.json", "{}\n");
        repo.write("else/b.txt", "text");
        repo.symlink("else", "to-else");
        repo.symlink(target, "d/link");
        repo.all_trees_give(is_obstacle.into(), if is_obstacle { &["unreadable d/link"] } else { &[] });
    }
}
