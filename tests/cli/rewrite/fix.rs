use proptest::prelude::*;

use crate::support::random::{self, samples};
use crate::support::*;

fn untidy_job() -> Sandbox {
    let repo = Sandbox::with_job();
    repo.write("jobs/a.json", random::untidy(&signed_job(1, "a")));
    repo
}

fn leftovers(repo: &Sandbox) -> String {
    repo.git("ls-files --others")
}

#[test]
fn fix_is_idempotent_and_keeps_every_value_and_every_valid_signature() {
    let repo = Sandbox::with_rule("embedded", "*.json", "canon = \"sorted\"");
    let mut documents = Vec::new();
    for (index, (value, saved_as)) in
        samples(120, (random::value(), any::<prop::sample::Index>())).into_iter().enumerate()
    {
        let mut document = json!({"value": value});
        document["signature"] = json!(base64(signature(1, document.to_string())));
        repo.write(format!("{index}.json"), saved_as.get(&as_people_save(&random::untidy(&document))));
        documents.push(document);
    }
    repo.run("fix").exits(0);
    repo.run("fix").exits(0).never_says("fixed ");
    repo.check("").verifies(documents.len());
    documents
        .iter()
        .enumerate()
        .for_each(|(index, document)| assert_eq!(repo.read(&format!("{index}.json")), pretty(document)));
}

#[test]
fn diff_only_shows_and_can_be_applied() {
    let repo = Sandbox::with_job();
    repo.replace("jobs/a.json", "  \"version\"", "     \"version\"");
    let before = repo.read("jobs/a.json");
    repo.write("../patch", repo.run("fix --diff").exits(4).says("\n+  \"version\"").stdout);
    assert_eq!(repo.read("jobs/a.json"), before);
    repo.git("apply ../patch");
    repo.check("").verifies(1);
}

#[test]
fn fix_exits_as_check_would_and_one_bad_file_stops_no_other() {
    let repo = untidy_job();
    repo.write("jobs/b.json", job("unsigned").to_string());
    repo.write("jobs/c.json", "{\"a\": 1, \"a\": 2}");
    repo.run("fix jobs/b.json").exits(5).says("fixed jobs/b.json").never_says("jobs/a.json");
    repo.run("fix jobs/b.json --form-only").exits(0);
    repo.run("fix").exits(1).says("fixed jobs/a.json").says("left jobs/c.json alone: the name `a` occurs twice");
    assert_eq!(repo.read("jobs/c.json"), "{\"a\": 1, \"a\": 2}");
}

#[test]
fn bytes_that_something_vouches_for_are_left_alone() {
    let untidy = "{ \"a\": 1 }";
    let repo = Sandbox::with_rule("json", "data/*.json", "");
    repo.append(
        "sigpolicy.toml",
        &(rule("raw", "detached", "data/raw.json", "") + &rule("site", "provenance", "m.json", "")),
    );
    ["data/raw.json", "data/listed.json", "data/free.json"].iter().for_each(|path| repo.write(path, untidy));
    repo.write("data/raw.json.sig", signature(1, untidy));
    repo.write_with_signature("m.json", &manifest(&[("data/listed.json", untidy.as_bytes())]), 1);
    for words in ["fix", "fix --form-only", "fix data"] {
        repo.run(words)
            .exits(4)
            .says("left data/raw.json alone: its signature")
            .says("left data/listed.json alone: `m.json` lists");
        assert_eq!(
            [repo.read("data/raw.json"), repo.read("data/listed.json"), repo.read("data/free.json")],
            [untidy, untidy, "{\n  \"a\": 1\n}\n"]
        );
    }
}

#[test]
fn a_file_whose_rules_disagree_or_that_is_no_text_is_left_alone() {
    let repo = untidy_job();
    repo.append(
        "sigpolicy.toml",
        &(rule("other", "json", "jobs/*", "layout = \"compact\"")
            + &rule("text", "detached", "a.txt", "layout = \"text\"\nmode = \"unsigned\"")),
    );
    repo.write("a.txt", b"caf\xE9");
    let before = repo.read("jobs/a.json");
    repo.run("fix").exits(4).says("stored differently").says("left a.txt alone");
    assert_eq!((repo.read("jobs/a.json"), repo.bytes("a.txt")), (before, b"caf\xE9".to_vec()));
}

#[test]
fn a_rewrite_that_would_break_a_payload_is_not_made() {
    let repo = Sandbox::with_rule(
        "veribiota",
        "a.json",
        &format!("layout = \"none\"\nsort_keys = false\n{}", rule("form", "json", "a.json", "")),
    );
    let sorted = checks(&format!("sha256:{}", sha256(""))).to_string();
    let payload = sorted.replacen('{', "{\"z\":1,", 1) + "\n";
    let block = with_jws(1, json!({}), &payload, |_| {})["signature"].to_string();
    repo.write("a.json", payload.replacen('{', &format!("{{\"signature\":{block},"), 1));
    repo.check("").gives(4, &["not-canonical"]);
    repo.run("fix").exits(4).says("would break a signature");
}

#[test]
fn a_raw_signatures_bytes_are_restored_where_the_layout_allows() {
    for signed in ["a\r\nb\r\n", "a\nb", "\u{FEFF}a\nb\n"] {
        let repo = Sandbox::with_rule("detached", "a.txt", "layout = \"text\"");
        repo.write("a.txt", "a\nb\n");
        repo.write("a.txt.sig", signature(1, signed));
        assert_eq!(repo.check("").findings()[0]["fixable"], false);
        repo.run("fix").exits(2).never_says("fixed ");
        repo.replace("sigpolicy.toml", "\"text\"", "\"none\"");
        repo.run("fix").exits(0);
        assert_eq!(repo.read("a.txt"), signed);
    }
}

#[test]
fn line_ends_that_git_would_undo_are_not_restored() {
    let repo = Sandbox::with_rule("detached", "a.txt", "");
    repo.write(".gitattributes", "* text=auto\n");
    repo.write("a.txt", "a\n");
    repo.write("a.txt.sig", signature(1, "a\r\n"));
    repo.run("fix").exits(2).says("git would convert").says("-text");
    assert_eq!(repo.read("a.txt"), "a\n");
}

#[test]
fn a_working_tree_encoding_is_kept() {
    let repo = untidy_job();
    repo.write(".gitattributes", "jobs/* text working-tree-encoding=UTF-16\n");
    repo.write("jobs/a.json", utf16(&repo.read("jobs/a.json")));
    repo.run("fix").exits(0);
    repo.all_trees_give(0, &[]);
}

#[cfg(unix)]
#[test]
fn a_write_keeps_the_mode_and_follows_no_link() {
    let repo = untidy_job();
    repo.chmod("jobs/a.json", 0o750);
    repo.write("../outside.json", "{ }");
    repo.symlink("../../outside.json", "jobs/link.json");
    repo.run("fix").exits(1).says("fixed jobs/a.json");
    assert_eq!((repo.mode("jobs/a.json"), repo.read("../outside.json").as_str()), (0o750, "{ }"));
}

#[cfg(unix)]
#[test]
fn a_read_only_folder_or_a_full_disk_loses_nothing() {
    let repo = untidy_job();
    let before = repo.read("jobs/a.json");
    repo.chmod("jobs", 0o555);
    let run = repo.run_unprivileged("fix");
    repo.chmod("jobs", 0o755);
    run.exits(4).says("cannot write `jobs/a.json`");
    Run::of(repo.command("sh").args(["-c", "ulimit -f 0; exec sigpolicy fix"]))
        .exits(4)
        .says("cannot write `jobs/a.json`");
    assert_eq!((repo.read("jobs/a.json"), leftovers(&repo)), (before, String::new()));
}

/// Nobody reads the pipe after the first line, so `fix` cannot finish before the signal.
#[cfg(unix)]
#[test]
fn an_interrupt_leaves_each_file_old_or_new_and_nothing_else() {
    use std::io::BufRead;
    use std::os::unix::process::ExitStatusExt;
    let repo = Sandbox::with_rule("json", "*.json", "");
    let names: Vec<String> = (0..600).map(|number| format!("{number:0200}.json")).collect();
    names.iter().for_each(|name| repo.write(name, "{ }"));
    repo.commit();
    let mut fix = repo.command(BINARY).arg("fix").stdout(std::process::Stdio::piped()).spawn().unwrap();
    let mut output = std::io::BufReader::new(fix.stdout.take().unwrap());
    output.read_line(&mut String::new()).unwrap();
    Run::of(repo.command("sh").args(["-c", &format!("kill -INT {}", fix.id())])).exits(0);
    assert_eq!(fix.wait().unwrap().signal(), Some(2));
    let contents: std::collections::BTreeSet<String> = names.iter().map(|name| repo.read(name)).collect();
    assert_eq!(
        (Vec::from_iter(contents), leftovers(&repo)),
        (vec!["{ }".to_owned(), "{}\n".to_owned()], String::new())
    );
}
