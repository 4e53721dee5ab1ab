use crate::support::*;

fn judge(document: &Value, more: &str) -> Run {
    let repo = Sandbox::folder();
    repo.write("sigpolicy.toml", policy("jobspec", "a.json", more));
    repo.write_json("a.json", document);
    repo.check("")
}

fn awkward() -> Value {
    json!({"id": "x", "created_at": "now", "a": {"id": 1, "gone": {"too": null}}, "blank": "",
        "constraints": {"min_success_rate": 0.0},
        "list": [null, {}, {"kept": false, "gone": null}], "text": "<b>", "zero": 0})
}

#[test]
fn each_dialect_strips_what_it_must() {
    let contract =
        r#"{"a":{"id":1},"blank":"","constraints":{},"list":[null,{},{"kept":false}],"text":"<b>","zero":0}"#;
    let runner = r#"{"a":{"id":1},"constraints":{},"list":[null,{},{"gone":null,"kept":false}],"text":"\u003cb\u003e","zero":0}"#;
    judge(&job_signed_over(1, awkward(), runner), "dialect = \"runner\"").verifies(1);
    let by_contract = job_signed_over(1, awkward(), contract);
    assert_eq!(judge(&by_contract, "").gives(0, &["not-portable a.json:8:12"]).json()["summary"]["verified"], 1);
    judge(&by_contract, "dialect = \"runner\"").gives(2, &["bad-signature"]).says("`dialect = \\\"contract\\\"`");
}

#[test]
fn not_portable_points_at_the_first_value_responsible() {
    let cases = [
        (json!({"a": 1, "b": "x & y", "c": ""}), r#"{"a":1,"b":"x & y","c":""}"#, &["not-portable a.json:3:8"][..]),
        (json!({"a": [{"b": null}]}), r#"{"a":[{}]}"#, &["not-portable a.json:4:12"]),
        (json!({"a": -0.0}), r#"{"a":0}"#, &["not-portable a.json:2:8"]),
        (json!({"a": {"\u{FB33}": 1, "😀": 2}}), "{\"a\":{\"😀\":2,\"\u{FB33}\":1}}", &["not-portable a.json:3:5"]),
        (json!({"id": "<unsigned>", "<gone>": null, "a": ["", {"b": ""}]}), r#"{"a":["",{"b":""}]}"#, &[]),
    ];
    for (document, signed, findings) in cases {
        judge(&job_signed_over(1, document, signed), "").gives(0, findings);
    }
}

#[test]
fn a_request_may_wrap_the_job_but_not_rival_it() {
    let mut request = json!({"jobspec": signed_job(1, "a"), "target_regions": ["EU"]});
    judge(&request, "").verifies(1);
    request["benchmark"] = json!({"name": "other"});
    judge(&request, "").gives(1, &["invalid-artifact a.json:2:3"]);
    judge(&json!({"jobspec": []}), "").gives(1, &["invalid-artifact"]);
}

#[test]
fn the_signature_fields_are_in_the_runners_encoding_or_nothing() {
    let bytes = signature(1, job("a").to_string());
    let cases = [
        ("signature", json!(""), 5, "missing-signature"),
        ("public_key", Value::Null, 5, "missing-signature"),
        ("signature", json!("dummy"), 2, "malformed-signature a.json:15:16"),
        ("signature", json!(hex::encode(bytes)), 2, "malformed-signature"),
        ("signature", json!(base64url(bytes)), 2, "malformed-signature"),
        ("signature", json!(7), 2, "malformed-signature"),
        ("public_key", json!(key_hex(1)), 2, "malformed-signature a.json:14:17"),
        ("public_key", json!(public(2)), 2, "untrusted-key a.json:14:17"),
    ];
    for (field, value, status, finding) in cases {
        let mut document = signed_job(1, "a");
        document[field] = value;
        judge(&document, "").gives(status, &[finding]);
    }
}
