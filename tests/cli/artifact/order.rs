//! Expiry, sequences and archives.

use super::lists::signed_text;
use crate::support::*;

fn released(settings: &str, document: &Value) -> Sandbox {
    let repo = Sandbox::with_rule("detached", "*.json", &format!("optional = true\n{settings}"));
    signed_text(&repo, "a.json", document.to_string(), 1);
    repo.commit();
    repo
}

#[test]
fn an_artifact_expires() {
    for expiry in [json!("2030-01-02T00:00:00+01:00"), json!("2030-01-01"), json!(1_893_538_800)] {
        let repo = released("expires = \"/until\"", &json!({"until": expiry}));
        repo.check("--at 2030-01-01T23:00:00Z").verifies(1);
        repo.check("--at 2030-01-02").gives(2, &["expired-artifact a.json"]);
    }
    for expiry in [json!(null), json!("soon"), json!(1_893_538_800_000_u64)] {
        released("expires = \"/until\"", &json!({"until": expiry})).check("").gives(1, &["invalid-artifact a.json"]);
    }
    let in_three_days = jiff::Timestamp::now().as_second() + 3 * 86_400;
    let repo = released("expires = \"/until\"", &json!({"until": in_three_days}));
    repo.check("--at +2d").verifies(1);
    repo.check("--at +1w").gives(2, &["expired-artifact a.json"]);
}

#[test]
fn a_sequence_must_grow() {
    for (old, new, status) in [
        (json!(9), json!(10), 0),
        (json!("1.9"), json!("v1.10.0"), 0),
        (json!("2026-01-01T01:00:00+02:00"), json!("2026-01-01"), 0),
        (json!(10), json!(9), 6),
        (json!(3), json!(3), 6),
        (json!("1.2"), json!("1.02.0"), 6),
        (json!(3), json!("2026-01-01"), 6),
        (json!(1), json!(1.5), 1),
    ] {
        let repo = released("sequence = \"/n\"", &json!({"n": old}));
        signed_text(&repo, "a.json", json!({"n": new, "more": 1}).to_string(), 1);
        repo.check("--base HEAD").exits(status);
        repo.check("--base HEAD --allow-policy-change").exits(status % 6);
    }
    let repo = released("sequence = \"/n\"", &json!({"n": 1}));
    repo.git("rm -q a.json a.json.sig");
    repo.check("--base HEAD").gives(6, &["rolled-back a.json"]);
}

#[test]
fn a_branch_that_is_behind_must_pass_the_tip() {
    let repo = released("sequence = \"/n\"", &json!({"n": 1}));
    repo.git("branch old");
    signed_text(&repo, "a.json", "{\"n\":3}", 1);
    repo.commit();
    repo.git("checkout -q old");
    repo.check("--base main").verifies(1);
    signed_text(&repo, "a.json", "{\"n\":2}", 1);
    repo.check("--base main").gives(6, &["merge-first a.json", "merge-first a.json.sig"]);
    repo.check("--base main --exact-base").gives(6, &["rolled-back a.json"]);
}

#[test]
fn the_time_of_signing_can_be_the_sequence() {
    let repo = released("sequence = \"signed-at\"", &json!(1));
    repo.check("").gives(1, &["invalid-artifact a.json"]);
    let sign_at = |text: &str, seconds: u32| {
        let (main, comment) = (signature(1, text), format!("timestamp:{seconds}\tfile:a.json"));
        let first = base64([&b"Ed"[..], &[1; 8], &main].concat());
        let last = base64(signature(1, [&main[..], comment.as_bytes()].concat()));
        repo.write("a.json", text);
        repo.write("a.json.sig", format!("untrusted comment: x\n{first}\ntrusted comment: {comment}\n{last}\n"));
    };
    sign_at("1", 20);
    repo.commit();
    for (text, seconds, status) in [("2", 21, 0), ("1", 21, 0), ("2", 20, 6), ("1", 19, 6)] {
        sign_at(text, seconds);
        repo.check("--base HEAD").exits(status);
    }
}

#[test]
fn an_append_only_rule_takes_new_files_and_new_signatures() {
    let repo = released("append_only = true", &json!(1));
    signed_text(&repo, "b.json", "2", 1);
    repo.write("a.json.sig", hex::encode(signature(1, "1")));
    repo.check("--base HEAD").verifies(2);
    signed_text(&repo, "a.json", "3", 1);
    repo.check("--base HEAD --allow-policy-change").gives(6, &["history-rewritten a.json"]);
    repo.git("rm -qf a.json a.json.sig");
    repo.check("--base HEAD").gives(6, &["history-rewritten a.json"]);
}

#[test]
fn an_archive_keeps_only_what_it_had() {
    let repo = Sandbox::new();
    let keys = format!("public = \"{}\"\nnot_after = 2020-01-01", public(1));
    repo.write("sigpolicy.toml", policy_with_keys(&keys, "detached", "*.json", "keep_expired = true"));
    signed_text(&repo, "a.json", "1", 1);
    repo.check("").gives(2, &["expired-key a.json"]);
    repo.commit();
    repo.check("").gives(0, &[]);
    signed_text(&repo, "b.json", "2", 1);
    repo.check("").gives(2, &["expired-key b.json"]);
    repo.commit();
    repo.check("--rev HEAD").verifies(2);
    repo.check("--rev HEAD --base HEAD~1").gives(2, &["expired-key b.json"]);
    repo.replace("sigpolicy.toml", "not_after", "revoked = true\nnot_after");
    repo.check("").gives(2, &["revoked-key a.json", "revoked-key b.json"]);
}

#[test]
fn adding_a_claim_is_tighter_and_nothing_else_is() {
    let list = "[[rule.lists]]\ndigest = \"/files/*\"";
    let document = json!({"n": 1, "until": "2999-01-01", "files": {}});
    for (looser, tighter) in [
        ("", "expires = \"/until\""),
        ("", "sequence = \"/n\""),
        ("", "append_only = true"),
        ("keep_expired = true", ""),
        ("", list),
        (list, &format!("{list}\ncovers = [\"lib/*\"]")),
    ] {
        for (old, new, status) in [(looser, tighter, 0), (tighter, looser, 6)] {
            let repo = released(old, &document);
            repo.write("sigpolicy.toml", policy("detached", "*.json", &format!("optional = true\n{new}")));
            repo.check("--base HEAD").exits(status);
        }
    }
    let repo = released(list, &document);
    repo.append("sigpolicy.toml", "\nabsent = \"skip\"\n");
    repo.check("--base HEAD").gives(6, &["policy-weakened sigpolicy.toml"]);
}

#[test]
fn the_newest_signature_that_counts_gives_the_time() {
    let repo = Sandbox::new();
    let options = "signature = \"{path}.sig.*\"\nsequence = \"signed-at\"";
    repo.write("sigpolicy.toml", policy_with_keys("files = [\"*.pub\"]", "detached", "a", options));
    repo.write("a", "text");
    let sign = |seed: u8, name: &str, time: u32| {
        let (own, comment) = (signature(seed, "text"), format!("timestamp:{time}"));
        let line = base64([&b"Ed"[..], &[seed; 8], &own].concat());
        let global = base64(signature(seed, [&own[..], comment.as_bytes()].concat()));
        repo.write(
            format!("a.sig.{name}"),
            format!("untrusted comment: any\n{line}\ntrusted comment: {comment}\n{global}\n"),
        );
    };
    [1, 2].iter().for_each(|seed| repo.write(format!("{seed}.pub"), minisign_public(*seed)));
    sign(1, "m", 1_700_000_200);
    repo.commit();
    sign(1, "a", 1_700_000_100);
    sign(2, "b", 1_700_000_100);
    repo.check("--base HEAD").verifies(1);
    repo.commit();
    repo.remove("a.sig.m");
    repo.check("--base HEAD").gives(6, &["rolled-back a"]);
}
