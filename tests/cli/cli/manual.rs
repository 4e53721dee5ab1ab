//! The samples of the README and the manual, as they are printed there. `.ci/` runs those of other tools,
//! and follows the guides.

use std::path::PathBuf;

use crate::support::*;

fn pages_in(folders: &[&str]) -> Vec<PathBuf> {
    let entries = folders.iter().flat_map(|folder| std::fs::read_dir(project_file(folder)).unwrap());
    entries
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.is_file())
        .chain([project_file("README.md")])
        .collect()
}

/// Each with the name of its page.
fn blocks(language: &str) -> Vec<(String, String)> {
    let mut found = Vec::new();
    for page in pages_in(&["docs", "docs/reference"]) {
        let (name, text) = (page.file_name().unwrap().to_str().unwrap(), std::fs::read_to_string(&page).unwrap());
        for rest in text.split(&format!("\n```{language}\n")).skip(1) {
            found.push((name.to_owned(), rest.split("```").next().unwrap().to_owned()));
        }
    }
    found
}

fn in_shell(repo: &Sandbox, line: &str) -> Run {
    Run::of(repo.command("sh").args(["-c", line]))
}

fn release_without_policy() -> Sandbox {
    let repo = Sandbox::new();
    repo.copy_in(&project_file("examples/release"), ".");
    repo.remove("sigpolicy.toml");
    repo
}

#[test]
fn each_console_sample_shows_what_is_printed() {
    let samples = blocks("console");
    assert_eq!(samples.len(), 1);
    for (_, sample) in samples {
        let repo = Sandbox::new();
        repo.copy_in(&project_file("examples/failing"), "examples/failing");
        let commands = sample.lines().filter_map(|line| line.strip_prefix("$ "));
        let shown: String = commands.map(|line| format!("$ {line}\n{}", in_shell(&repo, line).stdout)).collect();
        assert_eq!(shown, sample);
    }
}

/// All the files that the samples of the page of commands name.
fn as_the_commands_need() -> Sandbox {
    let rules = policy("jobspec", "jobs/*.json", "") + &rule("site", "provenance", ".provenance/manifest.json", "");
    let mut repo = Sandbox::new();
    repo.write("sigpolicy.toml", rules);
    repo.write_json("jobs/a.json", &job("a"));
    repo.write_json(".provenance/manifest.json", &manifest(&[]));
    repo.write("minisign.pub", minisign_public(1));
    repo.write("tool.tar.gz", "bytes");
    repo.write("tool.tar.gz.minisig", minisign_signature(1, true, b"bytes"));
    repo.write_json("request.json", &signed_job(1, "a"));
    repo.write("root.pem", pem(1));
    repo.write_json("targets.json", &tuf(&[1], json!({})));
    repo.write("../keys/portal.pem", hex::encode([1; 32]));
    repo.set("KEY", public(1));
    repo.set("RELEASE_KEY", hex::encode([1; 32]));
    repo
}

#[test]
fn each_command_in_a_shell_sample_succeeds() {
    let mut count = 0;
    for (page, sample) in blocks("sh") {
        let repo = if page == "commands.md" { as_the_commands_need() } else { release_without_policy() };
        if page == "hooks.md" {
            repo.run("init").exits(0);
            repo.commit();
        }
        for line in sample.lines() {
            let line = line.replace(
                "cargo run --locked -- -C examples",
                &format!("sigpolicy -C '{}'", project_file("examples").display()),
            );
            if line.starts_with("sigpolicy ") {
                in_shell(&repo, &line).exits(0);
                count += 1;
            }
        }
    }
    assert_eq!(count, 11);
}

#[test]
fn each_policy_outside_the_recipes_verifies_the_example() {
    let samples: Vec<_> =
        blocks("toml").into_iter().filter(|(page, _)| page != "recipes.md" && page != "packages.md").collect();
    assert_eq!(samples.len(), 2);
    for (page, sample) in samples {
        let repo = Sandbox::new();
        repo.copy_in(&project_file("examples/passing"), ".");
        let head = if page == "per.md" { "version = 2\nkeys.domain.file = \"keys/domain.pub\"\n" } else { "" };
        repo.write("sigpolicy.toml", head.to_owned() + &sample);
        repo.check("--at 2026-12-01").verifies(if page == "per.md" { 1 } else { 2 });
    }
}

#[test]
fn each_link_leads_to_a_file_and_a_heading() {
    for page in pages_in(&["docs", "docs/guides", "docs/reference"]) {
        let text = std::fs::read_to_string(&page).unwrap();
        for link in
            text.split("](").skip(1).map(|rest| rest.split(')').next().unwrap()).filter(|link| !link.contains("://"))
        {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let target_text = std::fs::read_to_string(&target).unwrap_or_default();
            let slug = |line: &str| {
                line.trim_start_matches(['#', ' '])
                    .to_lowercase()
                    .replace(' ', "-")
                    .replace(['\'', '?', '`', ',', ':', '.', '[', ']'], "")
            };
            assert!(
                target.exists()
                    && (anchor.is_empty()
                        || target_text.lines().any(|line| line.starts_with('#') && slug(line) == anchor)),
                "{page:?}: {link}"
            );
        }
    }
}
