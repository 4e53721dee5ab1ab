//! The examples, and what the README says about them.

use crate::support::*;

fn example(name: &str) -> Sandbox {
    let folder = Sandbox::folder();
    folder.copy_in(&project_file("examples").join(name), ".");
    folder
}

#[test]
fn the_passing_example_passes_in_every_tree() {
    let repo = example("passing");
    repo.check("").verifies(8);
    repo.git("init -q");
    repo.all_trees_give(0, &[]);
}

#[test]
fn the_failing_example_has_its_typical_faults() {
    let findings = [
        "digest-mismatch .provenance/manifest.json:8",
        "bad-signature catalog.json:1",
        "bad-signature jobs/latency.json:17",
        "missing-signature jobs/new.json:1",
        "line-endings jobs/saved-on-windows.json:1",
        "untrusted-key jobs/self-signed.json:19",
    ];
    let folder = example("failing");
    folder.check("").gives(2, &findings);
    folder.run("fix").exits(2).says("fixed catalog.json").says("fixed jobs/saved-on-windows.json");
    folder.check("").gives(2, &[findings[0], findings[2], findings[3], findings[5]]);
}

#[test]
fn the_readme_shows_a_real_diagnosis() {
    let repo = Sandbox::new();
    repo.copy_in(&project_file("examples/failing"), "examples/failing");
    let readme = std::fs::read_to_string(project_file("README.md")).unwrap();
    let (command, shown) =
        readme.split("```console\n$ sigpolicy ").nth(1).unwrap().split("```").next().unwrap().split_once('\n').unwrap();
    assert_eq!(repo.run(command).exits(2).stdout, shown);
}
