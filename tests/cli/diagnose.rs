//! Why a signature fails.

use proptest::prelude::*;
use sha2::Digest;

use crate::support::random::samples;
use crate::support::*;

fn causes(finding: &Value) -> Vec<&str> {
    finding["causes"].as_array().unwrap().iter().map(|cause| cause.as_str().unwrap()).collect()
}

#[track_caller]
fn detached(stored: &str, signed: impl AsRef<[u8]>, more: &str) -> Value {
    let repo = Sandbox::folder();
    repo.write("sigpolicy.toml", policy("detached", "a.json", &format!("layout = \"none\"\n{more}")));
    repo.write("a.json", stored);
    repo.write("a.json.sig", signature(1, signed));
    repo.check("").gives(2, &["bad-signature a.json"]).findings().remove(0)
}

#[test]
fn each_mistake_in_a_canonical_form_is_proved() {
    let stored = "{ \"😀\": 1.0, \"\u{FB33}\": \"<\", \"a\": \"\" }";
    let due = "{\"a\":\"\",\"😀\":1,\"\u{FB33}\":\"<\"}";
    let cases: [(Vec<u8>, &[&str]); 15] = [
        (due.replace("\"a\":\"\",", "").into(), &["dropped-empty-strings"]),
        ("{\"😀\":1,\"\u{FB33}\":\"<\",\"a\":\"\"}".into(), &["unsorted"]),
        ("{\"a\":\"\",\"\u{FB33}\":\"<\",\"😀\":1}".into(), &["sort-order"]),
        (due.replace('<', "\\u003c").into(), &["html-escapes"]),
        (r#"{"a":"","\ud83d\ude00":1,"\ufb33":"<"}"#.into(), &["ascii-escapes"]),
        (due.replace('1', "1.0").into(), &["number-spelling"]),
        (due.replace(':', ": ").replace(',', ", ").into(), &["spaced"]),
        (
            "{\r\n    \"a\": \"\",\r\n    \"😀\": 1,\r\n    \"\u{FB33}\": \"<\"\r\n}\r\n".into(),
            &["indented", "with-crlf", "with-newline"],
        ),
        (stored.into(), &["raw-file"]),
        (format!("{due}\n").into(), &["with-newline"]),
        (format!("\u{FEFF}{due}").into(), &["with-bom"]),
        (sha256(due).into(), &["prehashed"]),
        (sha2::Sha512::digest(due).to_vec(), &["prehashed"]),
        (sha256(stored).into(), &["prehashed", "raw-file"]),
        (
            r#"{"a": "", "\ufb33": "<", "\ud83d\ude00": 1.0}"#.into(),
            &["ascii-escapes", "number-spelling", "sort-order", "spaced"],
        ),
    ];
    for (signed, expected) in cases {
        assert_eq!(causes(&detached(stored, signed, "canon = \"jcs\"")), expected);
    }
}

#[test]
fn each_mistake_in_raw_bytes_is_proved() {
    let cases = [
        ("a\nb\n", "a\nb", &["without-newline"][..]),
        ("a\nb", "a\nb\n", &["with-newline"]),
        ("a\nb\n", "a\r\nb\r\n", &["with-crlf"]),
        ("a\r\nb\r\n", "a\nb\n", &["with-lf"]),
        ("\u{FEFF}a\r\nb\r\n", "a\nb", &["with-lf", "without-bom", "without-newline"]),
        ("{ \"b\": 1, \"a\": 2 }", "{\"a\":2,\"b\":1}", &["canonical-form"]),
        ("{ \"b\": 1, \"a\": 2 }", "{\n  \"b\": 1,\n  \"a\": 2\n}", &["canonical-form", "indented", "unsorted"]),
    ];
    for (stored, signed, expected) in cases {
        let finding = detached(stored, signed, "");
        assert_eq!(causes(&finding), expected);
        assert_eq!(finding["fixable"], true);
    }
}

#[test]
fn among_equals_the_later_cause_is_named() {
    assert_eq!(causes(&detached("{\"a\":1}\n", "{\"a\":1}\n", "canon = \"jcs\"")), ["with-newline"]);
    assert_eq!(causes(&detached("{\"a\":1}\n", "{\"a\":1}", "")), ["without-newline"]);
}

#[test]
fn help_names_the_setting_that_would_cure_it() {
    let help =
        |signed: &str, more: &str| detached("{ \"é\": \"\\n\" }", signed, more)["help"].as_str().unwrap().to_owned();
    assert!(help("{\"\\u00e9\":\"\\n\"}", "canon = \"jcs\"").contains("`canon = \"python\"`"));
    assert!(help("{ \"é\": \"\\n\" }", "canon = \"jcs\"").contains("`canon = \"raw\"`"));
    assert!(help("{\"é\":\"\n\"}", "canon = \"jcs\"").contains("`canon = \"olpc\"`"));
    assert!(help("{\"é\":\"\\n\"}", "").contains("`canon = \"jcs\"`"));
}

#[test]
fn minisign_and_ssh_signatures_are_diagnosed_too() {
    let repo = Sandbox::with_rule("detached", "a", "");
    repo.write("a", "text\n");
    for signature in [minisign_signature(1, true, b"text"), ssh_signature(1, "file", b"text")] {
        repo.write("a.sig", signature);
        assert_eq!(causes(&repo.check("").findings()[0]), ["without-newline"]);
    }
}

#[test]
fn pointers_count_within_the_signed_object() {
    let repo = Sandbox::with_rule(
        "embedded",
        "a.json",
        "payload = \"/body\"\nsignature = \"/body/sig\"\nomit = [\"/body/seen\"]",
    );
    repo.write_json(
        "a.json",
        &json!({"body": {"n": 1, "seen": true, "sig": base64(signature(1, r#"{"n":1,"seen":true,"sig":""}"#))}}),
    );
    assert_eq!(
        causes(&repo.check("").gives(2, &["bad-signature a.json:4:5"]).findings()[0]),
        ["blanked:/sig", "included:/seen"]
    );
}

#[test]
fn a_wrapper_or_a_runners_signature_is_recognised() {
    let repo = Sandbox::with_rule("jobspec", "*.json", "");
    let request = |spec: Value| json!({"jobspec": spec, "regions": ["EU"]});
    repo.write_json("a.json", &request(job_signed_over(1, job("a"), request(job("a")).to_string())));
    repo.write_json(
        "b.json",
        &job_signed_over(1, json!({"a": "", "b": [{"c": null, "d": ""}], "e": null}), r#"{"b":[{"c":null,"d":""}]}"#),
    );
    let findings = repo.check("").says("`dialect = \\\"runner\\\"`").findings();
    assert_eq!(
        [causes(&findings[0]), causes(&findings[1])],
        [vec!["wrapper"], vec!["dropped-empty-strings", "kept-empty"]]
    );
}

const MISTAKES: [&str; 12] = [
    "blanked:/public_key",
    "blanked:/signature",
    "included:/created_at",
    "included:/id",
    "kept-empty",
    "kept-zero-rate",
    "html-escapes",
    "ascii-escapes",
    "spaced",
    "indented",
    "with-newline",
    "prehashed",
];

/// What a signer with these mistakes signs. `document` holds `id` and `created_at`.
fn signed_with(document: &Value, mistakes: &[&str]) -> Vec<u8> {
    let has = |name: &str| mistakes.contains(&name);
    let mut value = document.as_object().unwrap().clone();
    for name in ["id", "created_at", "signature", "public_key"] {
        if has(&format!("blanked:/{name}")) {
            value.insert(name.to_owned(), json!(""));
        } else if !has(&format!("included:/{name}")) {
            value.remove(name);
        }
    }
    value.retain(|_, member| has("kept-empty") || !member.is_null());
    value["constraints"].as_object_mut().unwrap().retain(|_, rate| has("kept-zero-rate") || *rate != 0);
    let value = Value::Object(value);
    let mut text = if has("indented") { format!("{value:#}") } else { value.to_string() };
    for (mistake, plain, mistaken) in [
        ("html-escapes", "&", "\\u0026"),
        ("ascii-escapes", "é", "\\u00e9"),
        ("spaced", ":", ": "),
        ("spaced", ",", ", "),
    ] {
        text = if has(mistake) { text.replace(plain, mistaken) } else { text };
    }
    text.push_str(if has("with-newline") { "\n" } else { "" });
    if has("prehashed") { sha256(text).into() } else { text.into() }
}

#[test]
fn reported_causes_always_reproduce_the_signed_bytes() {
    let repo = Sandbox::with_rule("jobspec", "*.json", "");
    let name = prop::sample::select(vec!["plain", "a & b", "café", "é & é"]);
    let strategy = (name, 0..2, prop::sample::subsequence(MISTAKES.to_vec(), 1..=4))
        .prop_filter("one spacing", |(.., mistakes)| !mistakes.windows(2).any(|pair| pair == ["spaced", "indented"]));
    let mut signed = std::collections::HashMap::new();
    for (index, (name, rate, mistakes)) in samples(24, strategy).into_iter().enumerate() {
        let document = json!({"id": "j", "created_at": "noon", "benchmark": {"name": name},
            "constraints": {"min_success_rate": rate, "timeout": 9}, "metadata": null});
        let bytes = signed_with(&document, &mistakes);
        if bytes != signed_with(&document, &[]) {
            repo.write_json(format!("{index}.json"), &job_signed_over(1, document.clone(), &bytes));
            signed.insert(format!("{index}.json"), (document, bytes, mistakes.len()));
        }
    }
    let run = repo.check("").exits(2);
    assert_eq!(run.findings().len(), signed.len());
    for finding in run.findings() {
        let (document, bytes, made) = &signed[finding["path"].as_str().unwrap()];
        assert_eq!(signed_with(document, &causes(&finding)), *bytes, "{finding}");
        assert!(causes(&finding).len() <= *made);
    }
}

/// Nearly every mistake would change this document, so the sets of seven or fewer far exceed the budget.
#[test]
fn a_signer_with_many_mistakes_is_found_within_the_budget() {
    let repo = Sandbox::with_rule("jobspec", "*.json", "");
    let document = json!({"id": "j", "created_at": "noon", "benchmark": {"name": "é & é", "tag": ""},
        "constraints": {"min_success_rate": 0, "timeout": 9}, "metadata": null});
    repo.write_json("a.json", &job_signed_over(1, document.clone(), signed_with(&document, &MISTAKES[..7])));
    let mut expected = MISTAKES[..7].to_vec();
    expected.sort();
    assert_eq!(causes(&repo.check("").findings()[0]), expected);
}

#[test]
fn a_tampered_value_with_no_history_gets_no_cause_but_the_due_bytes() {
    let repo = Sandbox::with_rule("embedded", "*.json", "canon = \"sorted\"");
    let mut due = Vec::new();
    for (index, (value, choice)) in samples(8, (random::value(), any::<usize>())).into_iter().enumerate() {
        let mut document = json!({"value": value});
        let signature = base64(signature(1, document.to_string()));
        random::mutate(&mut document["value"], choice);
        due.push(format!("{} bytes, sha256:{}", document.to_string().len(), sha256(document.to_string())));
        document["signature"] = json!(signature);
        repo.write_json(format!("{index}.json"), &document);
    }
    let run = repo.check("").exits(2);
    assert_eq!(run.findings().len(), due.len());
    for (finding, due) in run.findings().iter().zip(due) {
        let help = finding["help"].as_str().unwrap();
        assert!(causes(finding).is_empty() && help.contains(&due) && help.contains("sigpolicy canon"), "{finding}");
    }
}

#[test]
fn an_edit_is_traced_to_the_newest_commit_that_verifies() {
    let repo = Sandbox::with_job();
    let last_good = repo.commit();
    repo.edit_json("jobs/a.json", |job| job["constraints"]["timeout"] = json!(61));
    repo.commit();
    repo.edit_json("jobs/a.json", |job| {
        job["id"] = json!("not signed, so no change");
        job["constraints"]["regions"] = json!(["ASIA", "EU", "US"]);
        job.as_object_mut().unwrap().remove("version");
    });
    repo.commit();
    for tree in TREES {
        let finding = repo.check(tree).gives(2, &["bad-signature jobs/a.json:7:7"]).findings().remove(0);
        assert_eq!((causes(&finding), &finding["commit"]), (vec!["edited"], &json!(last_good)));
        assert_eq!(finding["changed"], json!(["/constraints/regions/0", "/constraints/timeout", "/version"]));
    }
    for (depth, expected) in [(3, &["edited"][..]), (2, &[])] {
        repo.git(&format!("clone -q --depth {depth} {} ../depth-{depth}", repo.url()));
        assert_eq!(causes(&repo.at(&format!("../depth-{depth}")).check("").exits(2).findings()[0]), expected);
    }
}

#[test]
fn an_edited_text_file_points_at_its_first_changed_line() {
    let repo = Sandbox::with_rule("detached", "notes.txt", "");
    repo.write("notes.txt", "one\ntwo\nthree\n");
    repo.sign("notes.txt", 1).exits(0);
    repo.commit();
    repo.replace("notes.txt", "three", "four");
    assert_eq!(repo.check("").gives(2, &["bad-signature notes.txt:3"]).findings()[0]["changed"], json!([]));
}

/// Each guess is tried against 200 keys, so a few hundred guesses spend an artifact's budget.
#[test]
fn an_artifact_beyond_the_runs_budget_says_that_naming_it_helps() {
    let repo = Sandbox::folder();
    repo.write(
        "sigpolicy.toml",
        policy_with_keys("file = \"keys\"", "detached", "*.json", "canon = \"jcs\"\nlayout = \"none\""),
    );
    repo.write("keys", (1..=200).map(|seed| key_hex(seed) + "\n").collect::<String>());
    for name in ["1", "2", "3", "4", "5", "6", "last"] {
        repo.write(format!("{name}.json"), r#"{"b": "<é>", "a": 1.0, "c": ""}"#);
        // An S that is too large is refused at once, which keeps this test quick.
        repo.write(format!("{name}.json.sig"), [0xEE; 64]);
    }
    repo.write("last.json.sig", signature(1, repo.bytes("last.json")));
    let last = repo.check("").exits(2).findings().remove(6);
    assert!(
        causes(&last).is_empty() && last["help"].as_str().unwrap().contains("`sigpolicy check last.json`"),
        "{last}"
    );
    assert_eq!(causes(&repo.check("last.json").findings()[0]), ["raw-file"]);
}
