//! Strict parsing, signed forms and layouts.

use std::collections::BTreeSet;

use proptest::prelude::*;

use crate::support::random::{self, samples};
use crate::support::*;

fn canon(form: &str, text: &str) -> Run {
    Sandbox::folder().run_with_input(&format!("canon --as json --set canon={form} -"), text.as_bytes())
}

fn failed(run: &Run) -> BTreeSet<String> {
    run.findings().iter().map(|finding| finding["path"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn invalid_json_is_named_at_its_place() {
    let repo = Sandbox::with_rule("json", "a.json", "");
    let cases: [(&[u8], &str, &str); 12] = [
        (b"", "invalid-json a.json:1:1", "empty"),
        (b"{\n  \"a\": 1,\n}", "invalid-json a.json:3:1", "trailing comma"),
        (b"{\n  // why\n}", "invalid-json a.json:2:3", "comment"),
        ("[\"é😀\" 2]".as_bytes(), "invalid-json a.json:1:7", "is missing"),
        (b"[\"\\ud83d\"]", "invalid-json a.json:1", "lone surrogate"),
        (b"[\"\\udc00\"]", "invalid-json a.json:1", "lone surrogate"),
        (b"[\n\"caf\xE9\"]", "invalid-json a.json:2:5", "UTF-8"),
        (b"[NaN]", "invalid-json a.json:1:2", "NaN"),
        (b"[01]", "invalid-json a.json:1", "number"),
        (b"{} {}", "invalid-json a.json:1:4", "more text"),
        (b"{\"a\": [1", "invalid-json a.json:1", "cut short"),
        (b"{\"b\": 1, \"a\": 2,\r\n\"\\u0062\": 3}", "duplicate-key a.json:2:1", "`b` occurs twice"),
    ];
    for (bytes, finding, cause) in cases {
        repo.write("a.json", bytes);
        repo.check("").gives(1, &[finding]).says(cause);
    }
}

#[test]
fn each_signed_form_has_its_own_bytes() {
    let text = r#"{"\ufb33": "<é\u007f>\u2028", "😀": "\t\u0001\"", "n": [1.0, 1E3, -0.0, 1e-7, 1e21]}"#;
    let expected = [
        ("jcs", "{\"n\":[1,1000,0,1e-7,1e+21],\"😀\":\"\\t\\u0001\\\"\",\"\u{FB33}\":\"<é\u{7F}>\u{2028}\"}"),
        ("sorted", "{\"n\":[1.0,1E3,-0.0,1e-7,1e21],\"\u{FB33}\":\"<é\u{7F}>\u{2028}\",\"😀\":\"\\t\\u0001\\\"\"}"),
        ("python", r#"{"n":[1.0,1E3,-0.0,1e-7,1e21],"\ufb33":"<\u00e9\u007f>\u2028","\ud83d\ude00":"\t\u0001\""}"#),
        (
            "go",
            "{\"n\":[1,1000,-0,1e-7,1e+21],\"\u{FB33}\":\"\\u003cé\u{7F}\\u003e\\u2028\",\"😀\":\"\\t\\u0001\\\"\"}",
        ),
        ("raw", text),
    ];
    expected.iter().for_each(|(form, bytes)| assert_eq!(canon(form, text).exits(0).stdout, *bytes, "{form}"));
    assert_eq!(canon("olpc", r#"{"b": "\n\\é", "a": -3}"#).stdout, "{\"a\":-3,\"b\":\"\n\\\\é\"}");
    canon("olpc", text).refuses("`1.0` is not an integer");
}

#[test]
fn canon_prints_a_digest_needs_no_keys_and_refuses_what_has_no_one_answer() {
    let repo = Sandbox::with_job();
    repo.replace("sigpolicy.toml", &format!("public = \"{}\"", public(1)), "env = \"UNSET_KEY\"");
    let due = job("a").to_string();
    assert_eq!(repo.run("canon jobs/a.json").exits(0).stdout, due);
    assert_eq!(repo.run("canon --digest jobs/a.json").stdout, format!("{} sha256:{}\n", due.len(), sha256(&due)));
    repo.run("canon jobs").refuses("not one artifact");
    repo.run("canon sigpolicy.toml").refuses("no rule covers");
    repo.write("events.jsonl", Ledger::new("events", 1).text());
    repo.append("sigpolicy.toml", &(rule("form", "json", "jobs/*", "") + &rule("ledger", "cortex", "*.jsonl", "")));
    repo.run("canon jobs/a.json").refuses("different bytes");
    repo.run("canon events.jsonl").refuses(".jsonl");
}

#[test]
fn only_numbers_whose_digits_are_lost_are_unsafe() {
    let repo = Sandbox::with_rule("detached", "a.json", "canon = \"jcs\"\nmode = \"unsigned\"\nlayout = \"none\"");
    for safe in ["9007199254740992", "1e30", "0.1000000000000000000001", "-9007199254740994.00", "1e-400"] {
        repo.write("a.json", format!("[{safe}]"));
        repo.check("").gives(0, &[]);
    }
    for lossy in ["9007199254740993", "-18446744073709551615", "1e400", "1.00000000000000001e30"] {
        repo.write("a.json", format!("[{lossy}]"));
        repo.check("").gives(4, &["unsafe-number a.json:1:2"]);
    }
    repo.replace("sigpolicy.toml", "jcs", "sorted");
    repo.check("").gives(0, &[]);
}

#[test]
fn each_layout_is_written_as_the_manual_shows() {
    let expected = [
        ("", "{\n  \"a\": {},\n  \"b\": [\n    1.50,\n    \"\\t\"\n  ],\n  \"c\": {\n    \"x\": []\n  }\n}\n"),
        ("layout = \"compact\"", "{\"a\":{},\"b\":[1.50,\"\\t\"],\"c\":{\"x\":[]}}\n"),
        (
            "layout = \"compact\"\nsort_keys = false\nfinal_newline = false",
            "{\"b\":[1.50,\"\\t\"],\"a\":{},\"c\":{\"x\":[]}}",
        ),
        ("layout = \"lean\"", "{\"c\":\n {\"x\":\n  []},\n \"b\":\n [1.50,\n  \"\\u0009\"],\n \"a\":\n {}}\n"),
        ("layout = \"text\"", "{\"b\": [1.50,\"\\u0009\"],\n\"a\":{ },\"c\":{\"x\":[]}}\n"),
    ];
    for (settings, stored) in expected {
        let repo = Sandbox::with_rule("json", "a.json", settings);
        repo.write("a.json", utf16("{\"b\": [1.50,\"\\u0009\"],\r\n\"a\":{ },\"c\":{\"x\":[]}}\r\n\r\n"));
        repo.run("fix").exits(0);
        assert_eq!(repo.read("a.json"), stored);
    }
}

#[test]
fn each_fault_of_form_is_one_finding_and_the_signature_is_still_checked() {
    let repo = Sandbox::with_job();
    let good = repo.read("jobs/a.json");
    let cases: [(Vec<u8>, &str); 6] = [
        (good.replace('\n', "\r\n").into(), "line-endings jobs/a.json:1:2"),
        (format!("\u{FEFF}{good}").into(), "encoding jobs/a.json:1:1"),
        (utf16(&good), "encoding jobs/a.json:1:1"),
        (good.trim_end().into(), "final-newline jobs/a.json:17:2"),
        (format!("{good}\n").into(), "final-newline jobs/a.json:17:2"),
        (good.replace("\"timeout\": ", "\"timeout\":  ").into(), "not-canonical jobs/a.json:10:16"),
    ];
    for (bytes, finding) in cases {
        repo.write("jobs/a.json", bytes);
        assert_eq!(repo.check("").gives(4, &[finding]).findings()[0]["fixable"], true);
    }
    repo.write("jobs/a.json", pretty(&tampered_job("a")).replace('\n', "\r\n"));
    repo.check("").gives(2, &["line-endings", "bad-signature"]);
    repo.write("jobs/a.json", utf16(&good));
    repo.append("sigpolicy.toml", "layout = \"none\"");
    repo.check("").verifies(1);
}

#[test]
fn parsing_agrees_with_serde_json() {
    let repo = Sandbox::with_rule("json", "*.json", "layout = \"none\"");
    let damage = prop::sample::select(b"{}[],:\"\\0-.eEtu \n\x01\xFF".to_vec());
    let mut invalid = BTreeSet::new();
    for (index, (value, at, byte, cut)) in
        samples(1500, (random::value(), any::<usize>(), damage, 0..2usize)).into_iter().enumerate()
    {
        let mut bytes = random::untidy(&value).into_bytes();
        let at = at % bytes.len();
        bytes.splice(at..at + cut, [byte]);
        match serde_json::from_slice::<Value>(&bytes) {
            // Too large for a double is still JSON.
            Err(error) if error.to_string().contains("out of range") => continue,
            Err(_) => drop(invalid.insert(format!("{index}.json"))),
            Ok(_) => {}
        }
        repo.write(format!("{index}.json"), bytes);
    }
    let findings = repo.check("").findings();
    let with_code = |code: &str| {
        findings
            .iter()
            .filter(|finding| finding["code"] == code)
            .map(|finding| finding["path"].as_str().unwrap().to_owned())
            .collect::<BTreeSet<_>>()
    };
    // serde_json lets a repeated name pass.
    assert_eq!(with_code("invalid-json"), &invalid - &with_code("duplicate-key"));
    assert!((500..1400).contains(&invalid.len()), "both outcomes are common: {}", invalid.len());
}

#[test]
fn a_layout_keeps_the_value_and_is_a_fixed_point() {
    let values = samples(150, random::value());
    for layout in ["pretty", "compact", "lean", "text"] {
        let repo = Sandbox::with_rule("json", "*.json", &format!("layout = \"{layout}\""));
        values.iter().enumerate().for_each(|(index, value)| repo.write(format!("{index}.json"), random::untidy(value)));
        repo.run("fix").exits(0);
        repo.run("fix").exits(0).never_says("fixed ");
        for (index, value) in values.iter().enumerate() {
            assert_eq!(repo.read_json(&format!("{index}.json")), *value);
            match layout {
                "pretty" => assert_eq!(repo.read(&format!("{index}.json")), pretty(value)),
                "compact" => assert_eq!(repo.read(&format!("{index}.json")), format!("{value}\n")),
                _ => {}
            }
        }
    }
}

#[test]
fn no_change_to_a_signed_value_still_verifies() {
    let cases = samples(60, (random::value(), any::<usize>()));
    for form in ["jcs", "sorted", "python", "go"] {
        let repo = Sandbox::with_rule("embedded", "data/*.json", &format!("canon = \"{form}\""));
        cases
            .iter()
            .enumerate()
            .for_each(|(index, (value, _))| repo.write_json(format!("data/{index}.json"), &json!({"value": value})));
        repo.sign("data", 1).exits(0);
        repo.commit();
        repo.check("").verifies(cases.len());
        for (index, (_, choice)) in cases.iter().enumerate() {
            repo.edit_json(&format!("data/{index}.json"), |document| random::mutate(&mut document["value"], *choice));
        }
        let run = repo.check("").exits(2);
        assert_eq!((failed(&run).len(), &run.json()["summary"]["verified"]), (cases.len(), &json!(0)));
        assert!(run.findings().iter().all(|finding| finding["causes"] == json!(["edited"])));
    }
}
