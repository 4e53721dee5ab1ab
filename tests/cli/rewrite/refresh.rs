//! `refresh` and `sign --no-refresh`.

use crate::support::*;

const SUMS: &str = "[[rule.lists]]\nlines = \"sums\"\ncovers = [\"dist/**\"]";
const FILES: &str = "[[rule.lists]]\ndigest = \"/files/*/sha256\"\npath = \"/files/*/path\"\nsize = \"/files/*/size\"\ncovers = [\"dist/*\"]";

fn with_files(format: &str, list: &str, options: &str) -> Sandbox {
    let repo = Sandbox::with_rule(format, list, options);
    repo.write("dist/b", "b");
    repo.write("dist/d", "d");
    repo
}

fn signs_and_verifies(repo: &Sandbox, list: &str) {
    repo.sign(&format!("{list} --no-refresh"), 1).exits(0);
    repo.check("").verifies(1);
}

#[test]
fn a_checksum_file_is_created_and_kept_as_sha256sum_writes_it() {
    let repo = with_files("detached", "dist/SUMS", SUMS);
    let names = ["sub/with space", "back\\slash", "new\nline", "*star", "é"];
    names.iter().for_each(|name| repo.write(format!("dist/{name}"), name));
    let by_sha256sum = || {
        let line = "find . -type f ! -name 'SUMS*' -printf '%P\\0' | LC_ALL=C sort -z | xargs -0 sha256sum";
        Run::of(repo.at("dist").command("sh").args(["-c", line])).exits(0).stdout
    };
    repo.run("refresh").exits(0).says("created dist/SUMS").says("`sigpolicy sign dist/SUMS --key FILE`");
    assert_eq!(repo.read("dist/SUMS"), by_sha256sum());
    signs_and_verifies(&repo, "dist/SUMS");

    repo.remove("dist/b");
    repo.write("dist/c", "c");
    repo.write("dist/d", "changed");
    repo.run("refresh").exits(0).says("dropped dist/b").says("added dist/c").says("digest of dist/d");
    assert_eq!(repo.read("dist/SUMS"), by_sha256sum());
    repo.run("refresh").exits(0).says("nothing has changed");
}

#[test]
fn a_new_line_is_written_as_the_others_are() {
    let styles = ["D *N\n", "D  ./N\n", "SHA256 (N) = D\r\n", "SHA2-256(N)= D\n", "  D N\n"];
    for style in styles {
        let line = |name: &str| style.replace('N', name).replace('D', &sha256(name));
        let repo = with_files("detached", "dist/SUMS", SUMS);
        repo.write("dist/SUMS", format!("# words\n{}", line("b").trim_end()));
        repo.run("refresh").exits(0);
        let expected = format!("# words\n{}{}", line("b"), line("d").trim_start());
        assert_eq!(repo.read("dist/SUMS"), expected.replace('\r', ""), "{style}");
    }
}

#[test]
fn a_json_list_gains_and_loses_entries_and_its_sequence_rises_once() {
    let repo = with_files("embedded", "index.json", &format!("sequence = \"/serial\"\nexpires = \"/until\"\n{FILES}"));
    repo.run("refresh").refuses("--expires");
    assert!(!repo.exists("index.json"));
    repo.run("refresh --expires 2999-01-01").exits(0);
    let entry = |name: &str| json!({"path": format!("dist/{name}"), "sha256": sha256(name), "size": 1});
    let expected = json!({"serial": 1, "until": "2999-01-01T00:00:00Z", "files": [entry("b"), entry("d")]});
    assert_eq!(repo.read_json("index.json"), expected);
    signs_and_verifies(&repo, "index.json");
    repo.commit();

    repo.run("refresh").exits(0).says("nothing has changed");
    repo.remove("dist/b");
    repo.run("refresh dist/b").exits(0).says("sequence: 1 -> 2");
    repo.write("dist/e", "e");
    repo.run("refresh dist/e").exits(0).never_says("sequence");
    let list = repo.read_json("index.json");
    assert_eq!((&list["serial"], &list["files"]), (&json!(2), &json!([entry("d"), entry("e")])));
    signs_and_verifies(&repo, "index.json");
    repo.check("--base HEAD").verifies(1);
}

#[test]
fn an_expiry_keeps_its_spelling() {
    let spellings = [
        (json!(1), json!(32_472_144_000u64)),
        (json!("2000-01-01"), json!("2999-01-01")),
        (json!("2000-01-01T00:00:00+02:00"), json!("2999-01-01T00:00:00Z")),
    ];
    for (old, new) in spellings {
        let repo = Sandbox::with_rule("embedded", "a.json", "expires = \"/until\"");
        repo.write_json("a.json", &json!({"until": old}));
        repo.run("check").says("`sigpolicy refresh a.json --expires +30d`");
        repo.run("refresh --expires 2999-01-01").exits(0);
        assert_eq!(repo.read_json("a.json"), json!({"until": new}));
    }
}

#[test]
fn a_time_rises_to_now_and_a_version_is_left_to_its_owner() {
    for (old, rises) in [("2001-01-01T00:00:00Z", true), ("1.2.0", false)] {
        let repo = with_files("embedded", "index.json", &format!("sequence = \"/at\"\n{FILES}"));
        repo.write_json("index.json", &json!({"at": old, "files": []}));
        repo.commit();
        let run = repo.run("refresh").exits(0);
        assert_eq!(repo.read_json("index.json")["at"].as_str().unwrap() > old, rises);
        assert_eq!(run.stdout.contains("only you can choose"), !rises);
    }
}

#[test]
fn names_follow_strip_and_under() {
    let list = "[[rule.lists]]\ndigest = \"/targets/*/hashes/sha512\"\nstrip = \"https://example.org/get\"\n\
                under = \"dist\"\ncovers = [\"dist/*\"]";
    let repo = Sandbox::with_rule("detached", "meta/targets.json", list);
    repo.write("dist/a b#", "a");
    repo.run("refresh").exits(0);
    let targets = repo.read_json("meta/targets.json")["targets"].clone();
    assert_eq!(targets["https://example.org/get/a%20b%23"]["hashes"]["sha512"].as_str().unwrap().len(), 128);
    signs_and_verifies(&repo, "meta/targets.json");
}

#[test]
fn what_cannot_be_known_is_refused_and_nothing_is_written() {
    let repo = with_files("embedded", "index.json", FILES);
    repo.append("sigpolicy.toml", &rule("sums", "detached", "SUMS", SUMS));
    let list = json!({"files": [{"path": "dist/b", "sha256": sha256("old"), "size": 1, "platform": "linux"}]});
    repo.write_json("index.json", &list);
    repo.run("refresh").refuses("`platform`");
    assert!(repo.read_json("index.json") == list && !repo.exists("SUMS"));
    repo.run("check dist/d").never_says("refresh index.json");

    let repo = with_files("dsse", "list.json", SUMS);
    repo.write_json("list.json", &dsse(&[1], &format!("{}  dist/b\n", sha256("b"))));
    repo.run("refresh").refuses("encoded");

    let repo = Sandbox::with_rule("detached", "SUMS", SUMS);
    repo.write("SUMS", format!("{}  dist/gone\n", sha256("")));
    repo.run("refresh").refuses("cannot be empty");
    repo.run("refresh nowhere").refuses("no list to refresh for `nowhere`");
}

#[test]
fn an_absent_file_keeps_its_entry_where_it_may_be_absent() {
    let repo = with_files("detached", "SUMS", &format!("{SUMS}\nabsent = \"skip\""));
    let elsewhere = format!("{}  dist/a\n", sha256("a"));
    repo.write("SUMS", &elsewhere);
    repo.run("refresh").exits(0);
    assert_eq!(repo.read("SUMS"), format!("{elsewhere}{}  dist/b\n{}  dist/d\n", sha256("b"), sha256("d")));
}

#[test]
fn each_file_goes_to_the_list_of_its_folder_and_lists_of_lists_follow() {
    let repo = Sandbox::with_rule("detached", "dist/*/SUMS", SUMS);
    repo.append("sigpolicy.toml", &rule("top", "detached", "TOP", &SUMS.replace("dist/**", "dist/*/SUMS")));
    repo.write("dist/pear/deep/a", "a");
    repo.write("dist/plum/b", "b");
    repo.run("refresh").exits(0);
    let (pear, plum) = (repo.read("dist/pear/SUMS"), repo.read("dist/plum/SUMS"));
    assert_eq!((&pear, &plum), (&format!("{}  deep/a\n", sha256("a")), &format!("{}  b\n", sha256("b"))));
    assert_eq!(repo.read("TOP"), format!("{}  dist/pear/SUMS\n{}  dist/plum/SUMS\n", sha256(&pear), sha256(&plum)));

    let repo = with_files("detached", "*.sums", SUMS);
    repo.run("refresh").refuses("which list");
    repo.run("refresh v1.sums dist/b").exits(0);
    assert!(repo.read("v1.sums").starts_with(&format!("{}  dist/b\n", sha256("b"))));
}

#[test]
fn diff_writes_nothing_and_no_key_is_needed() {
    let repo = with_files("detached", "SUMS", SUMS);
    repo.write("sigpolicy.toml", policy_trusting("env = \"UNSET\"\n", "detached", "SUMS", SUMS));
    repo.run("refresh --diff").exits(0).says(&format!("+{}  dist/b", sha256("b")));
    assert!(!repo.exists("SUMS"));
    repo.run("refresh").exits(0).says("created SUMS");
}

#[test]
fn no_refresh_blesses_no_changed_file() {
    let repo = with_files("detached", "SUMS", SUMS);
    repo.run("refresh").exits(0);
    repo.write("dist/b", "changed");
    repo.sign("SUMS --no-refresh", 1).refuses("`dist/b` is not as it is listed");
    assert!(!repo.exists("SUMS.sig"));
}

#[test]
fn a_named_list_takes_a_named_file_and_a_digest_file_takes_none() {
    let repo = with_files("detached", "*.sha256", SUMS);
    repo.write("b.sha256", format!("{}  dist/b\n", sha256("b")));
    repo.run("refresh").refuses("which list");
    repo.run("refresh d.sha256 dist/d").exits(0);
    assert_eq!(repo.read("d.sha256"), format!("{}  dist/d\n", sha256("d")));
}

#[test]
fn a_new_list_for_signify_has_the_lines_that_it_reads() {
    let repo = with_files("signify", "SHA256.sig", SUMS);
    repo.run("refresh").exits(0);
    assert_eq!(
        repo.read("SHA256.sig"),
        format!("SHA256 (dist/b) = {}\nSHA256 (dist/d) = {}\n", sha256("b"), sha256("d"))
    );
}

#[test]
fn a_file_that_git_converts_is_pointed_out() {
    let repo = with_files("detached", "SUMS", SUMS);
    repo.write(".gitattributes", "* text=auto\n");
    repo.write("dist/b", "b\r\n");
    repo.run("refresh").exits(0).says("`/dist/b -text`").never_says("/dist/d -text");
    repo.sign("SUMS", 1).exits(0).says("`/dist/b -text`");
}

#[test]
fn no_refresh_blesses_no_swapped_file_of_a_feed() {
    let repo = Sandbox::with_rule("sparkle", "feed.xml", "");
    repo.write("feed.xml", "<rss><enclosure url=\"app\" length=\"4\"/></rss>");
    repo.write("app", "good");
    signs_and_verifies(&repo, "feed.xml");
    repo.write("app", "evil");
    repo.sign("feed.xml --no-refresh", 1).refuses("`app` is not as it is listed");
}

#[test]
fn an_entry_that_also_lists_a_present_file_is_not_dropped() {
    let list =
        |system: &str| format!("[[rule.lists]]\ndigest = \"/p/*/{system}/sha256\"\npath = \"/p/*/{system}/file\"\n");
    let repo = with_files("detached", "index.json", &(list("linux") + &list("mac")));
    let entry = |name: &str| json!({"file": format!("dist/{name}"), "sha256": sha256(name)});
    let both = |linux: &str, mac: &str| json!({"linux": entry(linux), "mac": entry(mac)});
    repo.write_json("index.json", &json!({"p": [both("a", "b"), both("d", "d")]}));
    let before = repo.read("index.json");
    repo.run("refresh").refuses("would also take out `dist/b`");
    assert_eq!(repo.read("index.json"), before);
    repo.remove("dist/b");
    repo.run("refresh").exits(0).says("dropped dist/a").says("dropped dist/b");
    signs_and_verifies(&repo, "index.json");
}

#[test]
fn digests_of_another_hash_are_not_overwritten() {
    for list in ["dist/B2SUMS", "dist/b.blake3", "dist/sha3sums.txt", "dist/SHA3-512SUMS", "dist/checksums-blake2b.txt"]
    {
        let repo = with_files("detached", list, "[[rule.lists]]\nlines = \"sums\"");
        let by_b2sum = Run::of(repo.at("dist").command("b2sum").arg("b")).exits(0).stdout;
        repo.write(list, &by_b2sum);
        repo.run("refresh").refuses("BLAKE or SHA-3");
        repo.sign(list, 1).refuses("BLAKE or SHA-3");
        assert_eq!(repo.read(list), by_b2sum);
    }
}
