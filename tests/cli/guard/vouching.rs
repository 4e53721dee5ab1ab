//! Lists: what they vouch for stays vouched for, and no change lets a stranger's list vouch.

use crate::support::*;

const SUMS: &str = "[[rule.lists]]\nlines = \"sums\"";

fn list(repo: &Sandbox, folder: &str, names: &[&str]) {
    let line = |name: &&str| format!("{}  {name}\n", sha256(repo.bytes(&format!("{folder}/{name}"))));
    repo.write(format!("{folder}/SUMS"), names.iter().map(line).collect::<String>());
}

fn releases() -> Sandbox {
    let repo = Sandbox::with_rule("detached", "v*/SUMS", SUMS);
    ["v1/app", "v2/app", "v2/extra"].iter().for_each(|path| repo.write(path, path));
    list(&repo, "v1", &["app"]);
    list(&repo, "v2", &["app", "extra"]);
    repo.sign(".", 1).exits(0);
    repo.commit();
    repo
}

#[test]
fn a_list_may_go_only_with_its_files() {
    let repo = releases();
    repo.git("rm -q v1/SUMS v1/SUMS.sig");
    repo.check("--base HEAD").gives(6, &["no-longer-vouched v1/app"]);
    repo.check("--base HEAD --allow-policy-change").gives(0, &["no-longer-vouched v1/app"]);
    repo.remove("v1/app");
    repo.check("--base HEAD").verifies(1).says("this change deletes 1 signed artifact of rule `main`: `v1/SUMS`");
}

#[test]
fn a_list_may_be_signed_anew_without_a_file_but_not_copied() {
    let repo = releases();
    list(&repo, "v2", &["app"]);
    repo.sign("v2/SUMS", 1).exits(0);
    repo.check("--base HEAD").verifies(2);
    ["SUMS", "SUMS.sig", "app"]
        .iter()
        .for_each(|name| repo.write(format!("v2/{name}"), repo.bytes(&format!("v1/{name}"))));
    repo.check("--base HEAD").gives(6, &["no-longer-vouched v2/extra"]);
}

#[test]
fn dropping_a_signed_line_is_not_signing_anew() {
    let repo = Sandbox::with_rule("dsse", "a.jsonl", "[[rule.lists]]\ndigest = \"/*\"");
    let line = |name: &str| format!("{}\n", dsse(&[1], &json!({name: sha256(name)}).to_string()));
    ["a", "b", "c", "d"].iter().for_each(|name| repo.write(name, name));
    repo.write("a.jsonl", ["a", "b", "c"].map(line).concat());
    repo.commit();
    repo.write("a.jsonl", ["a", "b"].map(line).concat());
    repo.check("--base HEAD").gives(6, &["no-longer-vouched c"]);
    repo.write("a.jsonl", ["a", "d"].map(line).concat());
    repo.check("--base HEAD").gives(6, &["no-longer-vouched b", "no-longer-vouched c"]);
    repo.write("a.jsonl", ["a", "b", "d"].map(line).concat());
    repo.check("--base HEAD").verifies(1);
}

/// A signed list, which names an unsigned one, which names `top/sub/app`.
fn chain() -> Sandbox {
    let below = format!(
        "[[rule]]\nname = \"below\"\npaths = [\"top/*/SUMS\"]\nformat = \"detached\"\nmode = \"unsigned\"\noptional = true\n{SUMS}"
    );
    let repo = Sandbox::with_rule("detached", "top/SUMS", &format!("{SUMS}\nabsent = \"skip\"\n{below}"));
    repo.write("top/sub/app", "app");
    list(&repo, "top/sub", &["app"]);
    list(&repo, "top", &["sub/SUMS"]);
    repo.sign("top/SUMS", 1).exits(0);
    repo.commit();
    repo
}

#[test]
fn a_file_is_vouched_for_through_other_lists() {
    let repo = chain();
    repo.remove("top/sub/SUMS");
    repo.check("--base HEAD").gives(6, &["no-longer-vouched top/sub/app"]);
}

#[test]
fn naming_a_file_reaches_every_list_above_it() {
    let repo = chain();
    repo.write("top/sub/app", "changed");
    list(&repo, "top/sub", &["app"]);
    repo.check("top/sub/app").gives(3, &["digest-mismatch top/SUMS"]);
    repo.write("top/sub/app", "changed again");
    repo.sign("top/sub/app", 1).exits(0).says("refreshed top/sub/SUMS").says("signed top/SUMS");
    repo.check("--base HEAD").gives(0, &[]);
}

#[test]
fn an_unsigned_rule_with_lists_takes_no_keys_in_silence() {
    let repo = chain();
    repo.replace("sigpolicy.toml", "mode = \"unsigned\"", "keys = [\"stranger\"]");
    repo.append("sigpolicy.toml", &key_set("stranger", 9, ""));
    repo.sign("top/sub/SUMS", 9).exits(0);
    repo.check("--base HEAD").gives(6, &["policy-weakened sigpolicy.toml"]).says("now trusts key `stranger`");
}

#[test]
fn a_further_list_is_silent_only_without_covers() {
    for (covers, findings) in [("", &[][..]), ("covers = [\"v*/app\"]\n", &["policy-weakened"])] {
        let repo = releases();
        repo.append("sigpolicy.toml", covers);
        repo.check("--base HEAD").verifies(2);
        repo.commit();
        repo.append("sigpolicy.toml", &format!("{SUMS}\nunder = \"other\"\nabsent = \"skip\"\n"));
        repo.check("--base HEAD").gives(6 * findings.len() as i32, findings);
    }
}

#[test]
fn a_key_of_the_base_is_lent_only_to_a_rule_that_a_stranger_cannot_satisfy() {
    let repo = releases();
    let unkeyed = "[[rule]]\nname = \"docs\"\npaths = [\"docs/*\"]\nformat = \"detached\"\noptional = true\n";
    repo.append(
        "sigpolicy.toml",
        &format!(
            "{}{}",
            key_set("planted", 8, ""),
            rule("soft", "detached", "soft/*", "mode = \"soft\"\noptional = true")
        ),
    );
    repo.append("sigpolicy.toml", &format!("{unkeyed}mode = \"unsigned\"\n"));
    repo.commit();
    let base = repo.read("sigpolicy.toml");
    let new_rule = |keys: &str, more: &str| {
        let rule = rule("new", "detached", "new/*", &format!("optional = true\n{more}")).replace("\"main\"", keys);
        format!("{base}{}{rule}", key_set("stranger", 9, ""))
    };
    let cases = [
        (new_rule("\"main\"", ""), false),
        (new_rule("\"main\"", SUMS), false),
        (new_rule("\"stranger\"", "mode = \"soft\""), false),
        (base.replace("mode = \"unsigned\"", "keys = [\"main\"]"), false),
        (new_rule("\"main\"", "mode = \"soft\""), true),
        (new_rule("\"main\"", "mode = \"unsigned\""), true),
        (new_rule("\"main\", \"stranger\"", ""), true),
        (new_rule("\"main\", \"planted\"", SUMS), true),
        (base.clone() + "keys = [\"main\"]\n", true),
        (base.replace("\"soft/*\"", "\"soft/*\", \"more/*\""), true),
    ];
    for (text, is_loosening) in cases {
        repo.write("sigpolicy.toml", &text);
        assert_eq!(repo.check("--base HEAD").status, if is_loosening { 6 } else { 0 }, "{text}");
    }
}

#[test]
fn a_silent_change_is_still_shown() {
    let repo = releases();
    repo.append("sigpolicy.toml", &(key_set("going", 2, "") + &key_set("leaking", 3, "")));
    repo.commit();
    repo.replace("sigpolicy.toml", &key_set("going", 2, ""), &key_set("coming", 4, ""));
    repo.append("sigpolicy.toml", &format!("revoked = true\n{}", rule("new", "detached", "new/*", "optional = true")));
    repo.run("check --base HEAD --deny-warnings")
        .exits(0)
        .says("note: rule `new` is new")
        .says("note: key `coming` is new in the set `coming`")
        .says("note: key `going` is gone from the set `going`")
        .says("note: key `leaking` is now revoked");
}

#[test]
fn an_archive_keeps_a_successors_files_and_moves_only_with_approval() {
    let repo = Sandbox::with_rule("detached", "*/*.txt", "keep_expired = true");
    repo.replace("sigpolicy.toml", "\n\n[[rule]]", "\nrotations = [\"e.json\"]\n[[rule]]");
    repo.write_json("e.json", &envelope(1, 2));
    repo.write("old/a.txt", "a");
    repo.sign("old", 2).exits(0);
    repo.replace("sigpolicy.toml", "rotations", "not_after = 2020-01-01\nrotations");
    repo.commit();
    repo.check("--base HEAD").verifies(1);
    repo.git("mv old 2019");
    repo.check("--base HEAD").gives(2, &["expired-key 2019/a.txt"]);
    repo.check("--base HEAD --allow-policy-change").verifies(1);
    repo.write("2019/a.txt", "forged");
    repo.write("2019/a.txt.sig", signature(2, "forged"));
    repo.check("--base HEAD --allow-policy-change").gives(2, &["expired-key 2019/a.txt"]);
}

#[test]
fn a_new_signer_setting_frees_no_listed_file() {
    let repo = Sandbox::new();
    let policy = |setting: &str| {
        policy_trusting(
            "files = [\"keys/*\"]",
            "detached",
            "dist/*.sums",
            &format!("{setting}\n[[rule.lists]]\nlines = \"sums\""),
        )
    };
    repo.write("sigpolicy.toml", policy(""));
    ["keys/a.sums", "keys/dist"].iter().for_each(|path| repo.write(path, public(1)));
    repo.write("dist/tool", "code");
    repo.write("dist/a.sums", format!("{}  tool\n", sha256("code")));
    repo.sign(".", 1).exits(0);
    repo.commit();
    repo.write("sigpolicy.toml", policy("signer = \"keys/{2}\""));
    repo.check("--base HEAD").gives(6, &["no-longer-vouched dist/tool"]);
    repo.append("dist/a.sums", "# Another edition, which names the file too.\n");
    repo.sign(".", 1).exits(0);
    repo.check("--base HEAD").gives(6, &["no-longer-vouched dist/tool"]);
    repo.write("sigpolicy.toml", policy("signer = \"keys/{1}\""));
    repo.check("--base HEAD").gives(0, &[]);
}
