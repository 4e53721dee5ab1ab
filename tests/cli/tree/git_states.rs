//! Every state of a repository gives the right verdict or a clear error.

use crate::support::*;

const BAD: &[&str] = &["bad-signature jobs/a.json"];

fn tamper(repo: &Sandbox) {
    repo.write_json("jobs/a.json", &tampered_job("a"));
}

#[test]
fn each_tree_is_judged_on_its_own() {
    let repo = Sandbox::with_job();
    tamper(&repo);
    repo.check("").gives(2, BAD);
    repo.check("--staged").verifies(1);
    repo.git("add -A");
    repo.write_json("jobs/a.json", &signed_job(1, "a"));
    repo.check("").verifies(1);
    repo.check("--staged").gives(2, BAD);
    repo.check("--rev HEAD").verifies(1);
}

#[test]
fn the_policy_comes_from_the_judged_tree() {
    let repo = Sandbox::with_job();
    repo.write_json("jobs/a.json", &signed_job(2, "a"));
    repo.commit();
    repo.replace("sigpolicy.toml", &public(1), &public(2));
    repo.check("").verifies(1);
    repo.check("--staged").gives(2, &["untrusted-key"]);
    repo.check("--rev HEAD").gives(2, &["untrusted-key"]);
}

#[test]
fn check_writes_nothing_and_needs_no_git_program() {
    let mut repo = Sandbox::with_job();
    let index = repo.bytes(".git/index");
    let pathless = repo.at(".");
    repo.set("PATH", "");
    TREES.iter().for_each(|tree| drop(repo.check(tree).verifies(1)));
    assert_eq!(repo.bytes(".git/index"), index);
    assert_eq!(pathless.git("status --porcelain --ignored"), "");
}

#[test]
fn a_temporary_index_is_the_one_judged_also_from_a_subfolder() {
    let mut repo = Sandbox::with_job();
    repo.write(".git/other-index", repo.bytes(".git/index"));
    repo.set("GIT_INDEX_FILE", ".git/other-index");
    tamper(&repo);
    repo.git("add jobs/a.json");
    repo.check("--staged").gives(2, BAD);
    repo.check("--staged -C jobs").gives(2, BAD);
    repo.variables.clear();
    repo.check("--staged").verifies(1);
}

#[test]
fn before_the_first_commit() {
    let repo = Sandbox::with_rule("jobspec", "jobs/*.json", "");
    repo.write_json("jobs/a.json", &signed_job(1, "a"));
    repo.check("").verifies(1);
    repo.check("--staged").refuses("nothing is staged");
    repo.git("add jobs");
    repo.check("--staged").refuses("git add sigpolicy.toml");
    repo.git("add -A");
    repo.check("--staged").verifies(1);
    repo.check("--rev HEAD").refuses("no commit yet");
}

#[test]
fn intent_to_add_is_not_in_the_commit() {
    let repo = Sandbox::with_job();
    repo.write_json("jobs/b.json", &tampered_job("b"));
    repo.git("add -N jobs/b.json");
    repo.check("--staged").verifies(1);
    repo.check("").gives(2, &["bad-signature jobs/b.json"]);
}

#[test]
fn a_conflict_is_unreadable_until_it_is_resolved() {
    let repo = Sandbox::with_job();
    repo.git("checkout -qb other");
    repo.write_json("jobs/a.json", &signed_job(1, "theirs"));
    repo.commit();
    repo.git("checkout -q main");
    repo.write_json("jobs/a.json", &signed_job(1, "ours"));
    repo.commit();
    repo.try_git("merge other").exits(1);
    repo.check("").gives(1, &["unreadable jobs/a.json"]);
    repo.write_json("jobs/a.json", &signed_job(1, "both"));
    repo.check("").verifies(1);
    repo.check("--staged").gives(1, &["unreadable jobs/a.json"]).says("unmerged");
}

#[test]
fn files_that_a_sparse_checkout_leaves_out_are_judged() {
    for index in ["--sparse-index", "--no-sparse-index"] {
        let repo = Sandbox::with_job();
        repo.write_json("jobs/deep/b.json", &tampered_job("b"));
        repo.write("docs/page.md", "text");
        repo.commit();
        repo.git(&format!("sparse-checkout set --cone {index} docs"));
        assert!(!repo.exists("jobs"));
        for tree in TREES {
            assert_eq!(repo.check(tree).gives(2, &["bad-signature jobs/deep/b.json"]).json()["summary"]["verified"], 1);
        }
        repo.sign("jobs", 1).refuses("not checked out");
    }
}

#[test]
fn other_index_formats_are_read() {
    for change in [
        "update-index --index-version 4",
        "update-index --split-index",
        "-c index.skipHash=true update-index --force-write-index",
    ] {
        let repo = Sandbox::with_job();
        repo.git(change);
        repo.check("--staged").verifies(1);
        tamper(&repo);
        repo.git("add -A");
        repo.check("--staged").gives(2, BAD);
    }
}

#[test]
fn a_sha256_repository() {
    let repo = Sandbox::folder();
    repo.git("init -q --object-format=sha256");
    let repo = repo.and_job();
    tamper(&repo);
    repo.all_trees_give(2, BAD);
    repo.git("gc -q");
    repo.check("--rev HEAD~1").verifies(1);
}

#[test]
fn a_replace_ref_hides_nothing() {
    let repo = Sandbox::with_job();
    let (good_commit, good_blob) = (repo.git("rev-parse HEAD"), repo.git("rev-parse HEAD:jobs/a.json"));
    tamper(&repo);
    let bad_commit = repo.commit();
    repo.git(&format!("replace {} {good_blob}", repo.git("rev-parse HEAD:jobs/a.json")));
    repo.git(&format!("replace {bad_commit} {good_commit}"));
    repo.git("config core.useReplaceRefs true");
    repo.check("--rev HEAD").gives(2, BAD);
    repo.check("--staged").gives(2, BAD);
}

#[test]
fn a_partial_clone_names_the_blob_that_it_lacks() {
    let origin = Sandbox::with_job();
    origin.write_json("jobs/a.json", &signed_job(1, "newer"));
    origin.commit();
    origin.git("config uploadpack.allowFilter true");
    origin.git(&format!("clone -q --filter=blob:none {} ../clone", origin.url()));
    let clone = origin.at("../clone");
    clone.check("--rev HEAD").verifies(1);
    clone.check("--rev HEAD~1").gives(1, &["unreadable jobs/a.json"]).says("git fetch --refetch --no-filter");
    clone.git("fetch -q --refetch --no-filter");
    clone.check("--rev HEAD~1").verifies(1);
}

#[test]
fn reftable_is_named_and_what_needs_no_ref_works() {
    let repo = Sandbox::folder();
    if repo.try_git("init -q --ref-format=reftable").status != 0 {
        // Git before 2.45 cannot make one, so declare the extension by hand once the commit is there.
        repo.git("init -q");
    }
    let repo = repo.and_job();
    let commit = repo.git("rev-parse HEAD");
    repo.replace(".git/config", "repositoryformatversion = ", "repositoryformatversion = 1 #");
    repo.append(".git/config", "[extensions]\nrefStorage = reftable\n");
    repo.check("").verifies(1);
    repo.check("--staged").verifies(1);
    repo.check(&format!("--rev {commit} --base {commit}")).verifies(1);
    repo.check("--rev HEAD").refuses("reftable");
    tamper(&repo);
    repo.check(&format!("--base {commit}")).gives(2, BAD);
}

#[test]
fn line_ends_are_those_that_git_would_store() {
    let repo = Sandbox::with_job();
    repo.write("jobs/a.json", repo.read("jobs/a.json").replace('\n', "\r\n"));
    repo.check("").gives(4, &["line-endings jobs/a.json:1:2"]);
    repo.git("config core.autocrlf true");
    repo.git("config core.safecrlf true");
    repo.check("").verifies(1);
    repo.write(".gitattributes", "*.json -text\n");
    repo.check("").gives(4, &["line-endings"]);
}

#[test]
fn a_working_tree_encoding_is_undone() {
    let repo = Sandbox::with_job();
    repo.write(".gitattributes", "jobs/*.json text working-tree-encoding=UTF-16\n");
    repo.write("jobs/a.json", utf16(&repo.read("jobs/a.json")));
    repo.all_trees_give(0, &[]);
}

#[cfg(unix)]
#[test]
fn no_filter_program_is_started() {
    let repo = Sandbox::with_job();
    repo.write(".gitattributes", "*.json filter=spy\n");
    repo.append(".git/config", "[filter \"spy\"]\nclean = touch ../started && cat\nrequired = true\n");
    repo.check("").verifies(1);
    assert!(!repo.exists("../started"));
    repo.git("add --renormalize .");
    assert!(repo.exists("../started"), "git itself does start it");
}

/// As root this runs as another user than the owner. Anyone else can only test the size.
#[cfg(unix)]
#[test]
fn a_foreign_owner_does_not_cap_objects() {
    let repo = Sandbox::with_rule("detached", "big.bin", "");
    let content = vec![7; 17 << 20];
    repo.write("big.bin", &content);
    repo.write("big.bin.sig", signature(1, &content));
    repo.commit();
    TREES.iter().for_each(|tree| drop(repo.run_unprivileged(&format!("check --format json {tree}")).verifies(1)));
}

#[test]
fn a_bare_repository_has_only_commits() {
    let origin = Sandbox::with_job();
    origin.git("tag -a v1 -m release");
    origin.git("clone -q --bare . ../bare");
    let bare = origin.at("../bare");
    bare.check("--rev v1").verifies(1);
    bare.check("--rev v1 --policy sigpolicy.toml jobs/a.json").verifies(1);
    bare.check("").refuses("--rev");
    bare.check("--staged").refuses("bare");
    bare.check("--rev v2").refuses("`v2` names no commit");
}

#[cfg(target_os = "linux")]
#[test]
fn a_name_that_is_not_utf8_is_judged() {
    use std::os::unix::ffi::OsStrExt;
    let repo = Sandbox::with_job();
    repo.write_json(std::ffi::OsStr::from_bytes(b"jobs/caf\xE9.json"), &tampered_job("b"));
    repo.all_trees_give(2, &["bad-signature jobs/caf\\xe9.json"]);
}

#[test]
fn outside_a_repository_the_folder_is_the_tree() {
    let folder = Sandbox::folder();
    folder.write("release/sigpolicy.toml", policy("jobspec", "jobs/*.json", ""));
    folder.write_json("release/jobs/a.json", &tampered_job("a"));
    folder.check("-C release/jobs").gives(2, BAD);
    folder.check("--policy release/sigpolicy.toml").gives(2, BAD);
    folder.check("-C release --staged").refuses("needs a git repository");
    folder.check("").refuses("`release/sigpolicy.toml`");
}

#[test]
fn a_corrupt_object_is_unreadable_and_stops_no_other_file() {
    let repo = Sandbox::with_job();
    repo.write_json("jobs/b.json", &tampered_job("b"));
    repo.commit();
    let id = repo.git("rev-parse HEAD:jobs/a.json");
    let path = format!(".git/objects/{}/{}", &id[..2], &id[2..]);
    let bytes = repo.bytes(&path);
    repo.remove(&path);
    repo.write(&path, &bytes[..bytes.len() / 2]);
    repo.check("--rev HEAD").gives(1, &["unreadable jobs/a.json", "bad-signature jobs/b.json"]).says("git fsck");
    repo.write(".git/index", bstr::ByteSlice::replace(&repo.bytes(".git/index")[..], "jobs/a.json", "zobs/a.json"));
    repo.check("--staged").refuses("out of order");
    repo.write(".git/index", &repo.bytes(".git/index")[..60]);
    repo.check("--staged").refuses("cannot read the index");
}

#[cfg(unix)]
#[test]
fn a_file_or_folder_without_permission_is_unreadable() {
    let repo = Sandbox::with_job();
    repo.write_json("jobs/closed/b.json", &signed_job(1, "b"));
    repo.chmod("jobs/a.json", 0o000);
    repo.chmod("jobs/closed", 0o000);
    let run = repo.run_unprivileged("check --format json");
    repo.chmod("jobs/closed", 0o755);
    run.gives(1, &["unreadable jobs/a.json", "unreadable jobs/closed"]);
}

/// The key is read from a pipe after the folder was listed, which is the moment to delete the file.
#[cfg(unix)]
#[test]
fn a_file_that_vanishes_after_listing_is_unreadable() {
    let repo = Sandbox::with_rule("jobspec", "*.json", "");
    repo.write_json("a.json", &job("a"));
    Run::of(repo.command("mkfifo").arg("../key")).exits(0);
    let feed = format!("exec 3>../key; rm a.json; echo {} >&3", "01".repeat(32));
    let mut feeder = repo.command("sh").args(["-c", &feed]).spawn().unwrap();
    repo.run("sign a.json --key ../key").refuses("`a.json` is not in the tree");
    assert!(feeder.wait().unwrap().success());
    assert!(!repo.exists("a.json"));
}
