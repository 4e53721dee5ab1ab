//! Where `init` finds signatures, and how it settles what they cover.

use super::{proposes, with_key, write_signed};
use crate::support::*;

#[test]
fn a_signature_is_found_under_each_usual_name() {
    for (name, template) in [
        ("SUMS.sig", "{stem}.sig"),
        ("SUMS.txt.sig.b64", "{path}.sig.b64"),
        ("SUMS.txt.ed25519.sig", "{path}.ed25519.sig"),
        ("SUMS.txt.sig.builder", "{path}.sig.*"),
        ("signatures/SUMS.txt.sig", "signatures/{path}.sig"),
    ] {
        let repo = with_key();
        repo.write("SUMS.txt", "text");
        repo.write("SUMS.md", "about it");
        repo.write(name, base64(signature(1, "text")));
        proposes(&repo, 1, &["paths = [\"SUMS.txt\"]", &format!("signature = \"{template}\"")]).never_says("SUMS.md");
    }
}

#[test]
fn each_of_several_signers_is_trusted_and_a_threshold_offered() {
    let repo = with_key();
    repo.write("second.pub", public(2));
    repo.write("index", "text");
    (1..=2).for_each(|seed| repo.write(format!("index.sig.{seed}"), signature(seed, "text")));
    proposes(&repo, 1, &["file = \"signer.pub\"", "file = \"second.pub\"", "# threshold = 2"]);
}

#[test]
fn a_signature_deep_in_a_document_is_found_with_what_it_covers() {
    let over = |text: &str| base64(signature(1, text));
    for (document, line) in [
        (json!({"a": 1, "meta": {"trust": {"signature": {"value": over("{\"a\":1}")}}}}), "omit = [\"/meta\"]"),
        (
            json!({"a": 1, "key_id": "x", "sig_alg": "y", "sig": over("{\"a\":1}")}),
            "omit = [\"/key_id\", \"/sig_alg\"]",
        ),
        (json!({"licence": {"a": 1}, "note": "x", "signature": over("{\"a\":1}")}), "payload = \"/licence\""),
        (json!({"note": "x", "policy": {"a": 1, "signature": over("{\"a\":1}")}}), "payload = \"/policy\""),
    ] {
        let repo = with_key();
        repo.write_json("a.json", &document);
        proposes(&repo, 1, &[line]);
    }
}

#[test]
fn the_diagnosis_settles_a_convention_even_for_a_key_in_source() {
    let repo = Sandbox::new();
    repo.write("verify.php", format!("$publicKey = '{}';", public(1)));
    for (name, stored, signed) in [("a", "plain", "plain"), ("b", "x/y", "x\\/y")] {
        let value = base64(signature(1, format!("{{\"z\":1,\"url\":\"{signed}\"}}")));
        repo.write(format!("feeds/{name}.json"), format!("{{\"z\":1,\"url\":\"{stored}\",\"signature\":\"{value}\"}}"));
    }
    proposes(&repo, 2, &["quirks = [\"unsorted\", \"slash-escapes\"]"]).says("only if the consumer");
    assert_eq!(repo.read("sigpolicy.toml").matches("[[rule]]").count(), 1);
}

#[test]
fn damage_after_signing_is_not_taken_for_a_convention() {
    for (stored, has_sound_kin) in [("a\r\n", false), ("a\n\n", true)] {
        let repo = with_key();
        write_signed(&repo, "feeds/a.txt", "a\n", 1);
        repo.write("feeds/a.txt", stored);
        if has_sound_kin {
            write_signed(&repo, "feeds/b.txt", "b\n", 1);
        }
        repo.run("init").exits(0).says("`check` will report");
        repo.check("").gives(2, &["bad-signature feeds/a.txt"]);
    }
}

fn tuf_repository(expires: &str) -> Sandbox {
    let repo = Sandbox::new();
    let key = |seed: u8| {
        (format!("id-{seed}"), json!({"keytype": "ed25519", "scheme": "ed25519", "keyval": {"public": key_hex(seed)}}))
    };
    let roles = json!({
        "root": {"keyids": ["id-1"], "threshold": 1},
        "targets": {"keyids": ["id-2", "id-3"], "threshold": 2},
    });
    let keys: Value = (1..=3).map(key).collect();
    let root = json!({"_type": "root", "version": 1, "expires": "2090-01-01T00:00:00Z", "keys": keys, "roles": roles});
    let targets = json!({"app.js": {"length": 4, "hashes": {"sha256": sha256("code")}}});
    repo.write_json("metadata/root.json", &tuf(&[1], root));
    repo.write_json(
        "metadata/targets.json",
        &tuf(&[2, 3], json!({"_type": "targets", "version": 1, "expires": expires, "targets": targets})),
    );
    repo.write("targets/app.js", "code");
    repo
}

#[test]
fn tuf_metadata_gets_its_roles_thresholds_and_claims() {
    let repo = tuf_repository("2090-01-01T00:00:00Z");
    let lines = [
        "role = \"targets\"",
        "threshold = 2",
        "expires = \"/signed/expires\"",
        "sequence = \"/signed/version\"",
        "under = \"targets\"",
        "size = \"/signed/targets/*/length\"",
    ];
    proposes(&repo, 2, &lines);
    repo.edit_json("metadata/targets.json", |targets| drop(targets["signatures"].as_array_mut().unwrap().pop()));
    repo.remove("sigpolicy.toml");
    repo.run("init").exits(0).says("`check` will report");
    repo.check("").gives(2, &["too-few-signatures metadata/targets.json"]);
    let expired = tuf_repository("2020-01-01T00:00:00Z");
    expired.run("init").exits(0).says("`check` will report");
    expired.check("").says("expired-artifact").exits(2);
}

#[test]
fn a_newline_that_was_added_in_a_later_commit_is_no_convention() {
    let repo = with_key();
    write_signed(&repo, "feed.txt", "a", 1);
    repo.commit();
    repo.append("feed.txt", "\n");
    repo.commit();
    repo.run("init").exits(0).says("`check` will report").never_says("quirks");
}
