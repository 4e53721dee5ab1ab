use crate::support::*;

const CONTENT: &[u8] = b"\xFF\x00 any bytes\r\n";

fn repo_with(key: &str, more: &str) -> Sandbox {
    let repo = Sandbox::folder();
    repo.write("sigpolicy.toml", policy_with_keys("file = \"key\"", "detached", "dist/*", more));
    repo.write("key", key);
    repo.write("dist/a.bin", CONTENT);
    repo
}

#[test]
fn every_spelling_is_read_however_it_was_saved() {
    let repo = repo_with(&public(1), "");
    let bytes = signature(1, CONTENT);
    let spellings = [
        hex::encode(bytes) + "\n",
        wrapped(&hex::encode_upper(bytes), 60),
        base64(bytes) + "\n",
        wrapped(&base64(bytes), 64),
        base64url(bytes) + "\n",
        base64url(bytes) + "==\n",
        pretty(&json!({"key_id": "main", "sig": hex::encode(bytes)})),
        minisign_signature(1, true, CONTENT),
        minisign_signature(1, false, CONTENT),
        ssh_signature(1, "file", CONTENT),
    ];
    for saved in spellings.iter().flat_map(|text| as_people_save(text)) {
        repo.write("dist/a.bin.sig", &saved);
        assert_eq!(repo.check("").status, 0, "{}", String::from_utf8_lossy(&saved));
    }
}

#[test]
fn a_raw_signature_is_never_trimmed_or_taken_for_text() {
    let repo = Sandbox::with_rule("detached", "dist/*", "");
    let looks: [fn(&[u8; 64]) -> bool; 5] = [
        |bytes| bytes[63] == b'\n',
        |bytes| bytes[63] == b'\r',
        |bytes| bytes[0] == b' ',
        |bytes| bytes[0] == b'{',
        |bytes| bytes[1] == 0,
    ];
    for (index, look) in looks.into_iter().enumerate() {
        let content = (0u32..).map(|number| number.to_string()).find(|content| look(&signature(1, content))).unwrap();
        repo.write(format!("dist/{index}"), &content);
        repo.write(format!("dist/{index}.sig"), signature(1, &content));
    }
    repo.check("").verifies(5);
}

#[test]
fn another_kind_of_signature_is_named() {
    let repo = repo_with(&public(1), "");
    let good = signature(1, CONTENT);
    let ssh_rsa = base64([&b"SSHSIG\0\0\0\x01\0\0\x01\0\0\0\0\x07ssh-rsa"[..], &[9; 60]].concat());
    let cases: [(Vec<u8>, &str); 9] = [
        (b"-----BEGIN PGP SIGNATURE-----\nabc\n-----END PGP SIGNATURE-----\n".into(), "PGP"),
        (base64([0x9C; 256]).into(), "RSA"),
        ([&[0x30, 68, 0x02][..], &[0x9C; 67]].concat(), "DER ECDSA"),
        (base64(base64(good)).into(), "encoded twice"),
        ([&good[..], b"\n"].concat(), "a line end had been added"),
        (sha256("x").into(), "32 bytes"),
        (Vec::new(), "empty"),
        (format!("-----BEGIN SSH SIGNATURE-----\n{ssh_rsa}\n-----END SSH SIGNATURE-----\n").into(), "an RSA key"),
        (minisign_signature(1, true, CONTENT).lines().take(2).collect::<Vec<_>>().join("\n").into(), "minisign"),
    ];
    for (bytes, name) in cases {
        repo.write("dist/a.bin.sig", bytes);
        repo.check("").gives(2, &["malformed-signature dist/a.bin.sig"]).says(name);
    }
}

#[test]
fn both_signatures_of_a_minisign_file_must_hold() {
    let repo = repo_with(&minisign_public(1), "signature = \"{path}.minisig\"");
    repo.write("dist/a.bin.minisig", minisign_signature(1, true, CONTENT));
    repo.replace("dist/a.bin.minisig", "comment: any", "comment: changed");
    repo.check("").verifies(1);
    repo.replace("dist/a.bin.minisig", "build 7", "build 8");
    repo.check("").gives(2, &["bad-signature dist/a.bin"]).says("trusted comment");
    repo.write("dist/a.bin.minisig", minisign_signature(1, true, b"other"));
    repo.check("").gives(2, &["bad-signature dist/a.bin"]);
}

#[test]
fn ssh_namespaces_hold_in_the_rule_and_in_allowed_signers() {
    let signers = |namespaces: &str| format!("ci@example.org namespaces=\"{namespaces}\" {}", ssh_public(1));
    let cases = [
        (ssh_public(1), ssh_signature(1, "release", CONTENT), &[][..]),
        (signers("git,rel*"), ssh_signature(1, "release", CONTENT), &[]),
        (ssh_public(1), ssh_signature(1, "file", CONTENT), &["bad-signature"]),
        (ssh_public(1), ssh_signature(2, "release", CONTENT), &["untrusted-key"]),
        (signers("r?lea*e"), ssh_signature(1, "release", CONTENT), &[]),
        (signers("r?lea,[r]elease,release?"), ssh_signature(1, "release", CONTENT), &["untrusted-key"]),
        (signers("git"), ssh_signature(1, "release", CONTENT), &["untrusted-key"]),
        (signers("*,!release"), ssh_signature(1, "release", CONTENT), &["untrusted-key"]),
        (signers("release"), base64(signature(1, CONTENT)), &["untrusted-key"]),
    ];
    for (key, signature, findings) in cases {
        let repo = repo_with(&key, "namespace = \"release\"");
        repo.write("dist/a.bin.sig", signature);
        repo.check("").gives(if findings.is_empty() { 0 } else { 2 }, findings);
    }
}

#[test]
fn a_signature_may_lie_elsewhere() {
    let repo = repo_with(&public(1), "signature = \"{stem}.sig\"");
    repo.write("dist/a.sig", signature(1, CONTENT));
    repo.check("").verifies(1);
    let repo = repo_with(&public(1), "signature = \"signatures/{path}.sig\"");
    repo.write("signatures/dist/a.bin.sig", signature(1, CONTENT));
    repo.check("signatures").verifies(1);
    repo.write("signatures/dist/gone.sig", signature(1, CONTENT));
    repo.check("").gives(5, &["orphan-signature signatures/dist/gone.sig"]);
}

#[test]
fn one_file_is_checked_with_no_policy() {
    let folder = repo_with(&minisign_public(1), "");
    folder.remove("sigpolicy.toml");
    folder.write("dist/a.bin.minisig", minisign_signature(1, true, CONTENT));
    folder.check("--as detached --public-key key dist/a.bin").verifies(1);
    folder
        .run_with_input("check --format json --as detached --public-key key --signature dist/a.bin.minisig -", CONTENT)
        .verifies(1);
    let request = random::untidy(&json!({"jobspec": signed_job(1, "a")}));
    let check = |seed: u8| {
        folder.run_with_input(
            &format!("check --format json --as jobspec --public-key {} -", public(seed)),
            request.as_bytes(),
        )
    };
    check(1).verifies(1);
    check(2).gives(2, &["untrusted-key"]);
    folder.write("t.json", tuf(&[1], json!({"a": 1})).to_string());
    folder
        .check("--as embedded --public-key key --set payload=/signed --set signature=/signatures/*/sig t.json")
        .verifies(1);
    folder.check("--as jobspec t.json").refuses("needs `--public-key`");
    folder.check("--as jobspec --public-key key --set canon=go t.json").refuses("dialect");
    folder.check("--as jobspec --public-key key absent.json").refuses("does not exist");
    folder.check("--as jobspec --public-key absent.pem t.json").refuses("names no file");
}

#[test]
fn one_manifest_is_checked_from_any_folder() {
    let folder = Sandbox::folder();
    folder.write("report", "text");
    folder.write_with_signature(".provenance/manifest.json", &manifest(&[("report", b"text")]), 1);
    for (from, path) in
        [(".", ".provenance/manifest.json"), (".provenance", "manifest.json"), ("..", "repo/.provenance/manifest.json")]
    {
        folder.check(&format!("-C {from} --as provenance --public-key {} {path}", key_hex(1))).verifies(1);
    }
}
