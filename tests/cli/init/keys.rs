//! Where `init` finds keys.

use super::{proposes, with_key, write_signed};
use crate::support::*;

#[test]
fn a_constant_is_copied_with_its_place_however_the_source_spells_it() {
    let (hex, block) = (key_hex(1), pem(1));
    let quoted_lines: Vec<String> = block.lines().map(|line| format!("\"{line}\\n\"")).collect();
    let bytes: Vec<String> = key_bytes(1).iter().map(|byte| format!("{byte:#04x}")).collect();
    for constant in [
        format!("const K = '{hex}';"),
        format!("PUBLIC_KEY = \"0x{hex}\""),
        format!("key = (\"{}\"\n  \"{}\")", &hex[..32], &hex[32..]),
        format!("let pinned = \"ed25519:{}\";", public(1)),
        format!("const PEM = `{block}`;"),
        format!("String pem = {};", quoted_lines.join(" +\n    ")),
        format!("PEM = {:?}", block),
        format!("const PUBLIC_KEY: [u8; 32] = [\n{},\n];", bytes.join(", ")),
        format!("private static let publicKey = \"{}\"", public(1)),
        format!(
            "val key = byteArrayOf( // ours\n{})",
            key_bytes(1).map(|byte| byte.cast_signed().to_string()).join(", ")
        ),
        format!("minisign -Vm file -P {}", minisign_public(1).lines().nth(1).unwrap()),
        format!("echo 'release {}' >signers", ssh_public(1).trim()),
    ] {
        let repo = Sandbox::new();
        repo.write("src/main.rs", format!("const OTHER_KEY = \"{}\";\n\n{constant}\n", key_hex(2)));
        write_signed(&repo, "feed.txt", "news", 1);
        proposes(&repo, 1, &[]).says("src/main.rs:").never_says(&public(2));
        let policy = repo.read("sigpolicy.toml");
        assert!(policy.contains("# Copied from src/main.rs, line ") && !policy.contains("file = "), "{policy}");
    }
}

#[test]
fn a_key_file_wins_over_source_whatever_its_name_and_encoding() {
    for (name, content) in
        [("trust/anchor", key_bytes(1).to_vec()), ("a.txt", utf16(&pem(1))), ("x", key_hex(1).into())]
    {
        let repo = Sandbox::new();
        repo.write(name, content);
        repo.write("main.ts", format!("const PUBLIC_KEY = `\n{}`", pem(1)));
        write_signed(&repo, "feed.txt", "news", 1);
        proposes(&repo, 1, &[&format!("file = \"{name}\"")]);
    }
}

#[test]
fn a_member_of_a_config_is_named_by_its_pointer() {
    let repo = Sandbox::new();
    repo.write_json("app.json", &json!({"plugins": {"updater": {"pubkey": base64(minisign_public(1))}}}));
    repo.write("dist/app.zip", "bytes");
    repo.write("dist/app.zip.sig", base64(minisign_signature(1, true, b"bytes")));
    proposes(&repo, 1, &["pointer = \"/plugins/updater/pubkey\"", "container = \"tauri\""]);
}

#[test]
fn a_folder_of_keys_is_one_set_that_trusts_only_those_that_signed() {
    let repo = Sandbox::new();
    for seed in 1..=3 {
        repo.write(format!("keys/{seed}.pem"), pem(seed));
        write_signed(&repo, &format!("dist/{seed}.txt"), "text", seed);
    }
    proposes(&repo, 3, &["files = [\"keys/*.pem\"]"]);
    repo.remove("sigpolicy.toml");
    repo.write("keys/retired.pem", pem(4));
    proposes(&repo, 3, &["files = [\"keys/1.pem\", \"keys/2.pem\", \"keys/3.pem\"]"]);
}

#[test]
fn a_signed_registry_vouches_for_the_keys_that_it_lists() {
    let repo = with_key();
    write_signed(&repo, "publishers.json", &json!({"publishers": {"a": {"key": public(2)}}}).to_string(), 1);
    write_signed(&repo, "plugins/a/code.js", "code", 2);
    proposes(&repo, 2, &["file = \"publishers.json\"", "pointer = \"/publishers/a/key\""]);
}

#[test]
fn a_set_takes_the_name_by_which_signatures_call_their_key() {
    let repo = with_key();
    repo.write("index.json", "{}");
    repo.write_json("index.json.sig", &json!({"key_id": "release 2026", "sig": base64(signature(1, "{}"))}));
    proposes(&repo, 1, &["[keys.\"release 2026\"]"]);
}

#[test]
fn no_secret_is_written_or_printed() {
    let repo = Sandbox::new();
    // Each reads as a public key too.
    repo.write("config.py", format!("SIGNING_SECRET = '{}'\nKEY = '{}'\n", key_hex(5), key_hex(6)));
    repo.write("A.java", format!("public static final String SIGNING_KEY = \"{}\";", key_hex(5)));
    repo.write("a.js", format!("keys = {{ publicKey: '', sk: '{}' }}", key_hex(6)));
    repo.write("keys/signing.key", key_hex(7));
    repo.write_json("a.json", &json!({"key": key_hex(8), "signature": base64(signature(1, "other"))}));
    write_signed(&repo, "feed.txt", "news", 1);
    let all = repo.run("init").exits(0).says("no public key was found").all() + &repo.read("sigpolicy.toml");
    for seed in 5..=8 {
        assert!(!all.contains(&key_hex(seed)) && !all.contains(&public(seed)), "{all}");
    }
    assert!(!all.contains("signing.key"), "{all}");
}

#[test]
fn an_archive_under_an_expired_key_is_kept_and_closed() {
    let repo = Sandbox::new();
    repo.write_json("keys.json", &json!([{"public_key": public(1), "not_after": "2020-01-01"}]));
    write_signed(&repo, "archive/old.txt", "old", 1);
    repo.commit();
    proposes(&repo, 1, &["keep_expired = true"]).says("keep_expired");
    write_signed(&repo, "archive/new.txt", "new", 1);
    repo.check("").gives(2, &["expired-key archive/new.txt"]);
}

#[test]
fn a_test_key_or_a_revoked_one_does_not_join_the_real_signer() {
    for path in ["tests/fixtures/a.pem", "keys/revoked/a.pem"] {
        let repo = with_key();
        repo.write(path, pem(2));
        write_signed(&repo, "dist/a.txt", "a", 1);
        write_signed(&repo, "dist/b.txt", "b", 2);
        repo.run("init").exits(0).says("exclude = [\"dist/b.txt\"]");
        repo.check("").gives(2, &["bad-signature dist/b.txt"]);
    }
}
