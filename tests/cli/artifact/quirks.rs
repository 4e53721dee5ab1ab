//! Quirks, and the settings that a finding offers. `.ci/quirks.sh` takes signed bytes from PHP and Node.js.

use proptest::prelude::*;
use proptest::sample::Index;

use super::lists::signed_text;
use crate::support::*;

const DOCUMENT: &str = r#"{"b":{"z":{},"10":"a/b <'é'>","9":"e\u0301"},"a10":1,"B":2,"a9":3,"_":4,"2":5}"#;

/// At most one of each group goes together.
const GROUPS: [&[&str]; 5] = [
    &["unsorted", "locale-order", "natural-order", "shallow-order", "integer-order"],
    &["slash-escapes", "dotnet-escapes", "gson-escapes", "html-escapes", "ascii-escapes"],
    &["empty-as-array", "normalized"],
    &["spaced", "indented:2", "indented:4", "indented:tab"],
    &["with-newline", "base64-text", "prehashed:sha256", "prehashed:sha512-hex"],
];

fn with_quirks(format: &str, quirks: &[&str]) -> Sandbox {
    let repo =
        Sandbox::with_rule(format, "a.json", &format!("canon = \"jcs\"\nlayout = \"none\"\nquirks = {quirks:?}\n"));
    repo.write("a.json", DOCUMENT);
    repo
}

#[test]
fn what_sign_writes_under_quirks_verifies_and_is_cured_without_them() {
    let choices = prop::collection::vec(prop::option::weighted(0.4, any::<Index>()), GROUPS.len());
    let drawn = random::samples(24, choices).into_iter().map(|choices| {
        choices.iter().zip(GROUPS).filter_map(|(choice, group)| Some(*choice.as_ref()?.get(group))).collect::<Vec<_>>()
    });
    for (index, quirks) in
        drawn.chain([vec!["ed25519ph"], vec!["ed25519ph"]]).filter(|quirks| !quirks.is_empty()).enumerate()
    {
        let repo = with_quirks(["detached", "embedded"][index % 2], &quirks);
        repo.sign("a.json", 1).exits(0);
        repo.check("").verifies(1);
        repo.replace("sigpolicy.toml", &format!("quirks = {quirks:?}\n"), "");
        let finding = repo.check("").gives(2, &["bad-signature"]).findings().remove(0);
        let setting = finding["setting"].as_str().unwrap_or_else(|| panic!("{quirks:?}: {finding}"));
        if setting.contains("canon") {
            repo.replace("sigpolicy.toml", "canon = \"jcs\"\n", "");
        }
        repo.append("sigpolicy.toml", setting);
        repo.check("").verifies(1);
    }
}

#[test]
fn each_quirk_writes_its_own_bytes() {
    for (quirk, bytes) in [
        ("natural-order", "{\"2\":5,\"_\":4,\"a9\":3,\"a10\":1,\"B\":2,"),
        ("locale-order", "{\"_\":4,\"2\":5,\"a10\":1,\"a9\":3,\"b\":{"),
        ("dotnet-escapes", r"a/b \u003C\u0027\u00E9\u0027\u003E"),
        ("gson-escapes", r"a/b \u003c\u0027é\u0027\u003e"),
        ("normalized", "\"9\":\"é\""),
    ] {
        with_quirks("detached", &[quirk]).run("canon a.json").exits(0).says(bytes);
    }
}

#[test]
fn a_quirk_that_cannot_be_right_is_refused() {
    for (quirks, words) in [
        (&["dropped-empty-strings"][..], "leaves values unsigned"),
        (&["edited"], "no way of writing"),
        (&["indented"], "`indented:tab`"),
        (&["spaced", "indented:2"], "contradicts"),
        (&["nulled:/other"], "no quirk of this rule"),
    ] {
        with_quirks("embedded", quirks).run("check").refuses(words);
    }
    Sandbox::with_rule("detached", "a", "quirks = [\"unsorted\"]").run("check").refuses("set `canon`");
}

#[test]
fn a_quirk_that_respells_numbers_does_not_hide_large_ones() {
    let repo = Sandbox::with_rule("embedded", "a.json", "canon = \"sorted\"\nquirks = [\"number-spelling\"]");
    repo.write("a.json", "{\"n\": 9007199254740993}");
    repo.check("").says("unsafe-number");
}

#[test]
fn fix_restores_a_reformatted_file() {
    for has_history in [false, true] {
        let repo = Sandbox::with_rule("detached", "a.json", "");
        let signed = if has_history { "{ \"b\" :1,   \"a\": [2]}" } else { "{\"b\":1,\"a\":[2]}" };
        signed_text(&repo, "a.json", signed, 1);
        has_history.then(|| repo.commit());
        repo.write("a.json", "{\n  \"b\": 1,\n  \"a\": [2]\n}\n");
        repo.check("").gives(2, &["bad-signature"]).says("reformatted");
        repo.run("fix").exits(0);
        assert_eq!(repo.read("a.json"), signed);
    }
}

#[test]
fn a_key_from_the_key_files_history_is_named_and_nothing_else_is_claimed() {
    let repo = Sandbox::new();
    repo.write("sigpolicy.toml", policy_with_keys("file = \"key\"", "detached", "a", ""));
    repo.write("key", public(2));
    repo.commit();
    repo.write("key", public(1));
    signed_text(&repo, "a", "text", 2);
    assert_eq!(repo.check("").findings()[0]["causes"], json!(["other-key"]));
    repo.write("a.sig", minisign_signature(3, true, b"text"));
    repo.check("").says("names the key id").never_says("another key");
    repo.write("a.sig", base64([&signature(1, "text")[..], b"text"].concat()));
    repo.check("").gives(2, &["malformed-signature"]).says("libsodium");
}

#[test]
fn an_edit_is_found_across_line_ends() {
    let repo = Sandbox::with_rule("detached", "a", "");
    repo.write("a", "old\n");
    repo.write("a.sig", signature(1, "old\r\n"));
    repo.commit();
    repo.write("a", "new\n");
    assert_eq!(repo.check("").findings()[0]["causes"], json!(["edited", "with-crlf"]));
}

#[test]
fn a_listed_name_cannot_be_respelled_under_normalized() {
    let repo =
        Sandbox::with_rule("embedded", "a.json", "quirks = [\"normalized\"]\n[[rule.lists]]\ndigest = \"/files/*\"");
    repo.write("Kernel", "good");
    repo.write_json("a.json", &json!({"files": {"Kernel": sha256("good")}}));
    repo.sign("a.json", 1).exits(0);
    repo.write("\u{212A}ernel", "good");
    repo.write("Kernel", "evil");
    repo.replace("a.json", "Kernel", "\u{212A}ernel");
    repo.check("").gives(1, &["invalid-artifact a.json"]).says("NFC");
}

#[test]
fn fix_keeps_an_order_that_is_signed_even_without_keys() {
    let repo = Sandbox::with_rule("embedded", "a.json", "quirks = [\"unsorted\"]\n");
    repo.write("a.json", "{\"b\": 1, \"a\": 2}");
    repo.sign("a.json", 1).exits(0);
    let signed = repo.read("a.json");
    repo.append("sigpolicy.toml", "sort_keys = true\n");
    repo.run("fix --form-only").says("order");
    assert_eq!(repo.read("a.json"), signed);
}
