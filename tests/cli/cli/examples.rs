//! The examples.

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
fn the_release_example_guards_its_whole_folder() {
    let folder = example("release");
    folder.check("").verifies(1);
    folder.write("dist/extra.sh", "");
    folder.check("").gives(3, &["unlisted-file dist/extra.sh"]);
}
