//! A signature in a JSON file, one over the text of a string, and tokens in a JSON file.

use k256::ecdsa::signature::hazmat::PrehashSigner;
use sha2::{Digest, Sha256};

use crate::support::*;

#[test]
fn a_json_signature_file_has_its_signature_under_any_name() {
    let repo = Sandbox::with_rule("detached", "a.txt", "");
    repo.write("a.txt", "genuine");
    let (good, bad) = (base64(signature(1, "genuine")), base64(signature(1, "other")));
    let digest = hex::encode(sha2::Sha512::digest("genuine"));
    for file in [
        json!({"value": good, "alg": "ed25519"}),
        json!({"sha512": digest, "signature": good, "signer": key_hex(9)}),
        json!({"signatures": [{"keyid": "a", "sig": good}]}),
    ] {
        repo.write_json("a.txt.sig", &file);
        repo.check("").verifies(1);
    }
    for file in [json!({"signature": bad, "old_signature": good}), json!({"signature": "TODO", "note": good})] {
        repo.write_json("a.txt.sig", &file);
        repo.check("").gives(2, &["malformed-signature a.txt.sig"]);
    }
    repo.write("a.txt.sig", format!("{{\n  \"b\": 1,\n  \"signature\": \"{bad}\",\n  \"a\": \"{good}\"\n}}\n"));
    repo.check("").gives(2, &["bad-signature a.txt"]);
    repo.sign("a.txt", 1).refuses("--replace");
    repo.sign("a.txt --replace", 1).exits(0).says("other members");
    repo.commit();
    repo.write("a.txt", "next");
    repo.sign("a.txt", 1).exits(0);
    repo.write("a.txt", "genuine");
    repo.sign("a.txt --replace", 1).exits(0);
    assert_eq!(
        repo.read("a.txt.sig"),
        format!("{{\n  \"b\": 1,\n  \"signature\": \"{good}\",\n  \"a\": \"{good}\"\n}}\n")
    );
}

#[test]
fn the_text_of_a_string_is_signed_and_makes_the_claims() {
    let text = json!({"files": {"b": sha256("genuine")}}).to_string();
    for (option, stored) in [("", text.clone()), ("decode = \"base64\"", base64(&text))] {
        let options = format!("payload = \"/body\"\ncanon = \"raw\"\n{option}\n[[rule.lists]]\ndigest = \"/files/*\"");
        let repo = Sandbox::with_rule("embedded", "a.json", &options);
        repo.write("b", "genuine");
        repo.write_json("a.json", &json!({"body": stored, "signature": ""}));
        repo.sign("a.json", 1).exits(0);
        assert_eq!(repo.read_json("a.json")["signature"], base64(signature(1, &text)));
        repo.check("").verifies(1);
        repo.write("b", "forged");
        repo.check("").gives(3, &["digest-mismatch a.json"]);
        repo.edit_json("a.json", |document| document["body"] = json!({"files": {}}));
        repo.check("").gives(1, &["invalid-artifact a.json"]);
    }
}

#[test]
fn a_string_is_not_passed_off_for_what_the_key_signed_elsewhere() {
    let repo = Sandbox::with_rule("embedded", "a.json", "payload = \"/body\"\ncanon = \"raw\"");
    let preimage = "DSSEv1 1 a 1 b";
    repo.write_json("a.json", &json!({"body": preimage, "signature": base64(signature(1, preimage))}));
    repo.check("").gives(2, &["bad-signature a.json"]).says("preimage");
    for options in ["canon = \"raw\"", "decode = \"base64\"", "canon = \"raw\"\npayload = \"/a\"\nomit = [\"/b\"]"] {
        Sandbox::with_rule("embedded", "a.json", options).check("").exits(1).says("raw");
    }
}

fn token(seed: u8, subject: &str) -> String {
    let input = format!("{}.{}", base64url("{\"alg\":\"EdDSA\"}"), base64url(json!({"sub": subject}).to_string()));
    format!("{input}.{}", base64url(signature(seed, &input)))
}

#[test]
fn every_token_at_the_pointer_must_verify() {
    let repo = Sandbox::with_rule("jws", "a.json", "token = \"/tokens/*\"");
    repo.write_json("a.json", &json!({"tokens": [token(1, "a"), token(1, "b")]}));
    repo.check("").verifies(1);
    for tokens in [json!([]), json!([token(1, "a"), {"sub": "unsigned"}])] {
        repo.write_json("a.json", &json!({"tokens": tokens}));
        repo.check("").gives(1, &["invalid-artifact a.json"]);
    }
    repo.write_json("a.json", &json!({"tokens": [token(1, "a"), token(9, "b")]}));
    repo.check("").gives(2, &["bad-signature a.json"]);
    repo.sign("a.json", 1).exits(0);
    assert_eq!(repo.read_json("a.json"), json!({"tokens": [token(1, "a"), token(1, "b")]}));
}

#[test]
fn es256k_verifies_in_either_form_under_the_asserting_keys_of_a_did_document() {
    let key = k256::ecdsa::SigningKey::from_slice(&[7; 32]).unwrap();
    let point = key.verifying_key().to_encoded_point(false);
    let jwk = json!({"kty": "EC", "crv": "secp256k1", "x": base64url(point.x().unwrap()), "y": base64url(point.y().unwrap())});
    let methods =
        json!([{"id": "#one", "publicKeyJwk": jwk}, {"id": "#two", "publicKeyJwk": jwks(&[("two", 2)])["keys"][0]}]);
    let repo = Sandbox::new();
    repo.write_json(
        "did.json",
        &json!({"id": "did:web:a", "verificationMethod": methods, "assertionMethod": ["did:web:a#one"]}),
    );
    let input = format!("{}.{}", base64url("{\"alg\":\"ES256K\"}"), base64url("{}"));
    let low: k256::ecdsa::Signature = key.sign_prehash(&Sha256::digest(&input)).unwrap();
    let high = k256::ecdsa::Signature::from_scalars(low.r(), -low.s()).unwrap();
    for signature in [low, high] {
        repo.write_json(
            "config.json",
            &json!({"linked_dids": [format!("{input}.{}", base64url(signature.to_bytes()))]}),
        );
        repo.run("init").exits(0).says("from did.json");
        repo.check("").verifies(1);
        repo.write_json("config.json", &json!({"linked_dids": [token(2, "a")]}));
        repo.check("").exits(2);
        repo.remove("sigpolicy.toml");
    }
}

#[test]
fn init_takes_in_every_token_of_a_map() {
    let repo = Sandbox::new();
    repo.write("key.pub", public(1));
    repo.write_json("a.json", &json!({"plugins": {"a": {"jws": token(1, "a")}, "b": {"jws": token(1, "b")}}}));
    repo.run("init").exits(0);
    repo.edit_json("a.json", |document| document["plugins"]["b"]["jws"] = json!(token(9, "b")));
    repo.check("").gives(2, &["bad-signature a.json"]);
}
