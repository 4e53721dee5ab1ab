//! `embedded` and `dsse`, which count signatures in the same way.

use crate::support::*;

pub const TUF: &str = "payload = \"/signed\"\nsignature = \"/signatures/*/sig\"\ncanon = \"olpc\"";

/// Trusts keys 1, 2 and 3.
pub fn repo_with(format: &str, more: &str) -> Sandbox {
    let repo = Sandbox::folder();
    repo.write(
        "sigpolicy.toml",
        policy_with_keys("file = \"jwks\"\nrotations = [\"rotation\"]", format, "a.json*", more),
    );
    repo.write_json("jwks", &jwks(&[("one", 1), ("two", 2), ("three", 3)]));
    repo
}

#[test]
fn a_threshold_counts_distinct_usable_keys() {
    type Signer = fn(&[u8]) -> Value;
    let formats: [(&str, &str, Signer); 2] =
        [("embedded", TUF, |seeds| tuf(seeds, json!({"version": 3}))), ("dsse", "", |seeds| dsse(seeds, "{}"))];
    for (format, options, sign) in formats {
        let repo = repo_with(format, &format!("{options}\nthreshold = 2\n{}", key_set("burnt", 3, "revoked = true")));
        repo.write_json("rotation", &envelope(1, 4));
        let cases: [(&[u8], i32, &[&str]); 9] = [
            (&[1, 2], 0, &[]),
            (&[9, 4, 3, 2], 0, &[]),
            (&[1, 1], 2, &["too-few-signatures"]),
            (&[1, 4], 2, &["too-few-signatures"]),
            (&[1, 3], 2, &["too-few-signatures"]),
            (&[1, 9], 2, &["too-few-signatures"]),
            (&[3], 2, &["revoked-key"]),
            (&[9], 2, &["bad-signature"]),
            (&[], 5, &["missing-signature"]),
        ];
        for (seeds, status, findings) in cases {
            repo.write_json("a.json", &sign(seeds));
            repo.check("").gives(status, findings);
        }
        repo.write_json("a.json", &sign(&[2, 1]));
        assert_eq!(repo.check("").json()["artifacts"][0]["keys"], json!(["two", "one"]));
        repo.write_json("a.json", &sign(&[1, 2].repeat(128)));
        repo.check("").verifies(1);
        repo.write_json("a.json", &sign(&[1; 257]));
        repo.check("").gives(1, &["too-large"]);
    }
}

#[test]
fn only_the_payload_without_what_is_omitted_is_signed() {
    let repo = repo_with(
        "embedded",
        "payload = \"/body\"\nsignature = \"/body/proof/value\"\nomit = [\"/body/items/*/seen\", \"/body/a~1b\"]",
    );
    let value = base64url(signature(1, r#"{"items":[{"n":1}],"proof":{"by":"one"}}"#));
    repo.write_json(
        "a.json",
        &json!({"outside": 1, "body": {"a/b": 1, "items": [{"n": 1, "seen": true}],
        "proof": {"by": "one", "value": value}}}),
    );
    repo.check("").verifies(1);
    repo.replace("a.json", "\"by\": \"one\"", "\"by\": \"two\"");
    repo.check("").gives(2, &["bad-signature"]);
    repo.edit_json("a.json", |document| document["body"]["proof"]["value"] = json!({"nested": true}));
    repo.check("").gives(2, &["malformed-signature"]);
    repo.write_json("a.json", &json!({"outside": 1}));
    repo.check("").gives(1, &["invalid-artifact"]);
}

#[test]
fn dsse_signs_its_type_and_takes_either_alphabet() {
    let repo = repo_with("dsse", "");
    let mut envelope = dsse(&[1], "???>>>");
    envelope["payload"] = json!(base64url("???>>>"));
    repo.write_json("a.json", &envelope);
    repo.check("").verifies(1);
    assert_eq!(repo.run("canon a.json").stdout, "DSSEv1 28 application/vnd.in-toto+json 6 ???>>>");
    repo.replace("a.json", "hint", "two");
    assert_eq!(repo.check("").verifies(1).json()["artifacts"][0]["key"], "one");
    repo.replace("a.json", "in-toto", "in-tutu");
    repo.check("").gives(2, &["bad-signature"]);
}

#[test]
fn each_line_of_a_bundle_is_an_envelope() {
    let repo = repo_with("dsse", "");
    repo.write("a.jsonl", format!("{}\n\n{}\n", dsse(&[1], "a"), dsse(&[2], "b")));
    repo.check("").verifies(1);
    repo.append("a.jsonl", &format!("{}\n{}\n", dsse(&[9], "c"), dsse(&[], "d")));
    repo.check("").gives(2, &["bad-signature a.jsonl:4", "missing-signature a.jsonl:5"]);
    repo.write("a.jsonl", "");
    repo.check("").gives(5, &["missing-signature"]);
}
