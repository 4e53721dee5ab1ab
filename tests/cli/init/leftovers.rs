//! What stays unguarded, as `init` and `status` both tell it.

use std::io::Write;

use sha2::Digest;

use super::*;
use crate::guard::approval::{approve, table};

#[test]
fn each_kind_that_cannot_be_checked_is_named_once() {
    let mut alpine = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    alpine.write_all(&[b".SIGN.RSA.a.rsa.pub".as_slice(), &[0; 2048]].concat()).unwrap();
    let some = base64(signature(1, "other"));
    let kinds: [(&str, Vec<u8>, &str); 7] = [
        (
            "a.txt.sigstore.json",
            json!({"verificationMaterial": {}, "messageSignature": {"signature": some}}).to_string().into(),
            "Sigstore",
        ),
        ("a.ps1", utf16("1\r\n# SIG # Begin signature block\r\n# MIIF\r\n"), "Authenticode"),
        ("a.mobileconfig", b"\x30\x80\x06\x09\x2A\x86\x48\x86\xF7\x0D\x01\x07\x02\xA0".into(), "CMS"),
        ("index-v1.jar", b"PK\x03\x04META-INF/REPO.RSA\x01".into(), "jar"),
        ("APKINDEX.tar.gz", alpine.finish().unwrap(), "Alpine"),
        ("summary.sig", [b"ostree.gpgsigs\0\0".as_slice(), &[0xFE; 496]].concat(), "Flatpak"),
        (
            "signature.json",
            json!({"hashes": {}, "signature": some, "certificate": "a"}).to_string().into(),
            "Nextcloud",
        ),
    ];
    for (name, bytes, kind) in kinds {
        let repo = with_key();
        ["a.txt", "summary"].iter().for_each(|path| repo.write(path, "content"));
        repo.write(name, bytes);
        let said = repo.run("init").exits(0).says(kind).never_says("no signed files").all();
        assert_eq!(said.matches(name).count(), 1, "{said}");
        repo.write("sigpolicy.toml", policy("detached", "none/*", "optional = true"));
        assert_eq!(repo.run("status").exits(0).says(kind).all().matches(name).count(), 1);
    }
}

#[test]
fn a_signed_digest_that_no_list_checks_is_named_in_any_syntax() {
    let repo = with_key();
    ["a", "b", "c", "d"].iter().for_each(|name| repo.write(format!("lib/{name}.bin"), name));
    let (hex, integrity) = (sha256("a").to_uppercase(), base64(sha2::Sha384::digest("b")));
    let text = format!(
        "<a sum='{hex}'/><b integrity=\"sha384-{integrity}\"/><c name='c.bin' md5='4a8a08f09d37b73795649038408b5f33'/>"
    );
    write_signed(&repo, "files.xml", &text, 1);
    let named = "`lib/a.bin`, `lib/b.bin`, `lib/c.bin`, in `files.xml`";
    repo.run("init").exits(0).says(named);
    repo.run("status").exits(0).says(named).never_says("d.bin");
}

#[test]
fn status_gives_the_whole_account_and_never_fails() {
    let repo = Sandbox::new();
    let spare = key_set("spare", 2, "not_after = \"2090-01-05\"");
    let options = format!("expires = \"/end\"\n[[rule.lists]]\ndigest = \"/files/*\"\n{spare}{}", table(1));
    repo.write("sigpolicy.toml", policy("detached", "dist/*.json", &options));
    for (name, end) in [("a", "2091-01-01"), ("b", "2090-06-01")] {
        write_signed(
            &repo,
            &format!("dist/{name}.json"),
            &json!({"end": end, "files": {"c": sha256("c")}}).to_string(),
            1,
        );
    }
    repo.write("dist/c", "c");
    write_signed(&repo, "forgotten.txt", "signed", 1);
    repo.write("web/sigpolicy.toml", "");
    write_signed(&repo, "web/theirs.txt", "signed", 1);
    repo.commit();
    repo.append("sigpolicy.toml", "# words\n");
    approve(&repo, "--base HEAD", 5).exits(0);
    repo.commit();
    repo.write("dist/c", "forged");

    repo.run("status --at 2090-01-01")
        .exits(0)
        .says("it has 2 errors")
        .says("in 4 days")
        .says("it lacks `covers`, `sequence`");
    let account = repo.run("status --rev HEAD --format json").exits(0).json();
    let rule = &account["rules"][0];
    assert_eq!((&rule["verified"], &rule["listed"], &rule["signers"][0]["signed"]), (&json!(2), &json!(1), &json!(2)));
    let spare = account["keys"].as_array().unwrap().iter().find(|key| key["set"] == "spare").unwrap();
    assert_eq!((&spare["signed"], &spare["ends"]), (&json!(0), &json!("2090-01-05T23:59:59Z")));
    assert_eq!(account["expiries"][0]["path"], "dist/b.json");
    let forgotten = json!([{"path": "forgotten.txt", "reason": "it looks signed, and no rule judges it"}]);
    assert_eq!(
        account["unguarded"],
        json!({"signed_files": forgotten, "digests": [], "policies": ["web/sigpolicy.toml"]})
    );
    assert_eq!(account["approval"]["statements"][0]["signers"][0]["name"], "approver-5");

    repo.write("sigpolicy.toml", policy_trusting("file = \"gone.pub\"", "detached", "dist/*.json", ""));
    repo.run("status").exits(0).says("the keys cannot be loaded").says("0 verified");
    repo.write("sigpolicy.toml", "version = 9");
    repo.run("status").exits(1);
}
