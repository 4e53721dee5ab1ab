//! Public keys: their spellings, and when they are valid.

use crate::support::*;

fn with_key_file() -> Sandbox {
    let repo = Sandbox::with_job();
    repo.write("sigpolicy.toml", policy_with_keys("file = \"key\"", "jobspec", "jobs/*.json", ""));
    repo
}

#[test]
fn every_spelling_is_read_however_it_was_saved() {
    let repo = with_key_file();
    let mut mixed_set = jwks(&[("other", 2), ("one", 1)]);
    mixed_set["keys"].as_array_mut().unwrap().push(json!({"kty": "RSA", "n": "AQAB", "e": "AQAB"}));
    let spellings = [
        key_hex(1),
        wrapped(&key_hex(1).to_uppercase(), 32),
        public(1),
        base64url(key_bytes(1)),
        format!("# two keys\n{}\n{}", key_hex(2), key_hex(1)),
        pem(2) + &pem(1),
        pem(1).lines().nth(1).unwrap().to_owned(),
        pretty(&jwks(&[("one", 1)])["keys"][0]),
        pretty(&mixed_set),
        format!("{} a comment", ssh_public(1)),
        format!(
            "# signers\nold@example.org ssh-rsa AAAAB3Nz\nci@example.org,*@example.net valid-after=\"20200101\" {}",
            ssh_public(1)
        ),
        minisign_public(1),
        pretty(&json!([{"kid": "one", "public_key": public(1), "status": "active",
                "not_before": "2020-01-01T00:00:00Z", "not_after": "9999-12-31T23:59:59Z"}])),
        pretty(&json!({"trusted_keys": [{"kid": "one", "public_key": public(1), "valid_from": "2020-01-01"}]})),
    ];
    for bytes in spellings.iter().flat_map(|text| as_people_save(&format!("{}\n", text.trim_end()))) {
        repo.write("key", &bytes);
        assert_eq!(repo.check("").status, 0, "{}", String::from_utf8_lossy(&bytes));
    }
}

#[test]
fn a_key_is_named_by_its_kid_or_else_its_set() {
    let mut repo = Sandbox::with_job();
    assert_eq!(repo.check("").json()["artifacts"][0]["key"], "main");
    repo.write("sigpolicy.toml", policy_with_keys("env = \"KEYS\"", "jobspec", "jobs/*.json", ""));
    repo.set("KEYS", jwks(&[("portal-1", 1)]).to_string());
    assert_eq!(repo.check("").json()["artifacts"][0]["key"], "portal-1");
}

#[test]
fn unsound_keys_are_refused_by_name_and_secrets_are_not_shown() {
    let repo = with_key_file();
    let seed = [0xA7; 32];
    let pkcs8 = base64([hex::decode("302e020100300506032b657004220420").unwrap(), seed.to_vec()].concat());
    let go_key = hex::encode([seed, key_bytes(0xA7)].concat());
    let cases = [
        (base64([0; 32]), "small-order"),
        (json!({"keys": [{"kty": "RSA"}]}).to_string(), "no Ed25519 key"),
        (jwks(&[("one", 1), ("one", 2)]).to_string(), "two keys under the kid `one`"),
        (json!([{"public_key": public(1), "status": "paused"}]).to_string(), "`paused`"),
        (format!("ci expiry=1 {}", ssh_public(1)), "unknown `allowed_signers` option"),
        (format!("ci cert-authority {}", ssh_public(1)), "no Ed25519 key"),
        ("TODO".to_owned(), "known spelling"),
        (format!("-----BEGIN PRIVATE KEY-----\n{pkcs8}\n-----END PRIVATE KEY-----"), "private key"),
        (pkcs8.clone(), "private key"),
        (go_key.clone(), "private key"),
        (wrapped(&go_key, 64), "private key"),
        (
            json!({"kty": "OKP", "crv": "Ed25519", "x": base64url(key_bytes(0xA7)), "d": base64url(seed)}).to_string(),
            "private key",
        ),
    ];
    for (text, cause) in cases {
        repo.write("key", &text);
        for source in ["file = \"key\"".to_owned(), format!("public = {}", json!(text))] {
            repo.write("sigpolicy.toml", policy_with_keys(&source, "jobspec", "jobs/*.json", ""));
            repo.check("")
                .refuses(cause)
                .never_says(&pkcs8[24..40])
                .never_says("a7a7a7")
                .never_says(&base64url(seed)[..8]);
        }
    }
    for misplaced in ["private", "env", "file"] {
        repo.write(
            "sigpolicy.toml",
            policy_with_keys(&format!("{misplaced} = \"{}\"", hex::encode(seed)), "jobspec", "jobs/*.json", ""),
        );
        repo.check("").exits(1).never_says("a7a7a7");
    }
}

#[cfg(unix)]
#[test]
fn a_key_file_must_be_a_regular_file() {
    let repo = with_key_file();
    repo.write("../outside", public(1));
    repo.symlink("../outside", "key");
    repo.check("").refuses("symbolic link");
}

#[test]
fn a_window_includes_both_ends_and_a_bare_date_its_whole_day() {
    let repo = Sandbox::with_job();
    let (expired, expiring) = ((2, &["expired-key jobs/a.json"][..]), (0, &["key-expiring sigpolicy.toml:3"][..]));
    for window in [
        "not_before = 2026-01-01\nnot_after = 2026-06-30",
        "not_before = \"2026-01-01T00:00:00\"\nnot_after = 2026-07-01T01:59:59+02:00",
    ] {
        repo.write(
            "sigpolicy.toml",
            policy_with_keys(&format!("public = \"{}\"\n{window}", public(1)), "jobspec", "jobs/*.json", ""),
        );
        for (at, (status, findings)) in [
            ("2025-12-31T23:59:59Z", expired),
            ("2026-01-01", (0, &[])),
            ("2026-05-31", (0, &[])),
            ("2026-06-01", expiring),
            ("2026-06-30T23:59:59Z", expiring),
            ("2026-07-01", expired),
        ] {
            repo.check(&format!("--at {at}")).gives(status, findings);
        }
    }
    repo.write_json("jobs/b.json", &signed_job(1, "b"));
    repo.check("--at 2026-06-15 --deny-warnings").gives(2, expiring.1);
}

#[test]
fn a_key_files_own_window_holds() {
    let repo = with_key_file();
    let trust_list = json!({"trusted_keys": [{"public_key": public(1), "valid_until": "2026-03-01T00:00:00Z"}]});
    for text in [trust_list.to_string(), format!("ci valid-before=\"20260301\" {}", ssh_public(1))] {
        repo.write("key", text);
        repo.check("--at 2026-01-01").verifies(1);
        repo.check("--at 2026-03-02").gives(2, &["expired-key"]);
    }
}

#[test]
fn the_finding_says_why_the_signer_is_not_accepted() {
    let repo = Sandbox::new();
    let sets = key_set("other", 2, "")
        + &key_set("burnt", 3, "revoked = true")
        + &key_set("also", 3, "")
        + &key_set("old", 4, "not_after = 2020-01-01");
    repo.write(
        "sigpolicy.toml",
        policy("detached", "*.txt", "").replace("[\"main\"]", "[\"main\", \"also\", \"old\"]") + &sets,
    );
    for seed in 2..=5 {
        repo.write(format!("{seed}.txt"), "text");
        repo.write(format!("{seed}.txt.sig"), signature(seed, "text"));
    }
    repo.check("").gives(2, &["untrusted-key 2.txt", "revoked-key 3.txt", "expired-key 4.txt", "bad-signature 5.txt"]);
}

#[test]
fn verification_is_strict() {
    let repo = Sandbox::with_rule("detached", "a", "");
    repo.write("a", "text");
    // Adding the group's order to S gives a second signature, which lax verifiers accept.
    let order = hex::decode("edd3f55c1a631258d69cf7a2def9de1400000000000000000000000000000010").unwrap();
    let (mut malleated, mut carry) = (signature(1, "text"), 0);
    for (byte, addend) in malleated[32..].iter_mut().zip(order) {
        [*byte, carry] = (u16::from(*byte) + u16::from(addend) + u16::from(carry)).to_le_bytes();
    }
    repo.write("a.sig", base64(malleated));
    repo.check("").gives(2, &["bad-signature a"]);
}

/// Under a key with a part of order 8, a holder can sign with any R of small order, and plain `verify` accepts it.
#[test]
fn no_r_of_small_order_passes() {
    use curve25519_dalek::constants::EIGHT_TORSION;
    use curve25519_dalek::{EdwardsPoint, Scalar};
    use ed25519_dalek::{Signature, Verifier, VerifyingKey};
    use sha2::{Digest, Sha512};

    let secret = Scalar::from(7u8);
    let key = VerifyingKey::from(EdwardsPoint::mul_base(&secret) + EIGHT_TORSION[1]);
    let repo = Sandbox::new();
    repo.write("sigpolicy.toml", policy_with_keys(&format!("public = \"{}\"", base64(key)), "detached", "a", ""));
    for point in EIGHT_TORSION.map(|point| point.compress().0) {
        let signed = |text: String| {
            let hash = Sha512::digest([&point[..], key.as_bytes(), text.as_bytes()].concat());
            let s = Scalar::from_bytes_mod_order_wide(&hash.into()) * secret;
            let signature = Signature::from_components(point, s.to_bytes());
            key.verify(text.as_bytes(), &signature).is_ok().then_some((text, signature))
        };
        let (text, signature) = (0..).map(|number: u32| number.to_string()).find_map(signed).unwrap();
        assert!(key.verify_strict(text.as_bytes(), &signature).is_err());
        repo.write("a", text);
        repo.write("a.sig", signature.to_bytes());
        repo.check("").gives(2, &["bad-signature a"]);
    }
}
