//! The repositories that the benchmark runs on.

use std::fs;
use std::path::{Path, PathBuf};

use base64::prelude::{BASE64_STANDARD, Engine};
use ed25519_dalek::{Signature, Signer, SigningKey};
use rayon::prelude::*;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::measure::run;

/// What a signature covers, and the signature.
pub type Signed = (Vec<u8>, Signature);

pub fn key() -> SigningKey {
    SigningKey::from_bytes(&[7; 32])
}

pub fn public_key() -> String {
    BASE64_STANDARD.encode(key().verifying_key())
}

pub fn write(path: &Path, bytes: impl AsRef<[u8]>) {
    fs::create_dir_all(path.parent().expect("a folder")).expect("the folder is made");
    fs::write(path, bytes).expect("the file is written");
}

/// A new repository with one rule. The private key lies beside it, in `key`.
pub fn repository(scratch: &Path, name: &str, pattern: &str, format: &str) -> PathBuf {
    let root = scratch.join(name);
    let rule =
        format!("[[rule]]\nname = \"main\"\npaths = [\"{pattern}\"]\nformat = \"{format}\"\nkeys = [\"main\"]\n");
    write(&root.join("sigpolicy.toml"), format!("version = 1\n[keys.main]\npublic = \"{}\"\n{rule}", public_key()));
    write(&scratch.join("key"), hex::encode(key().to_bytes()));
    run(&root, &["git", "init", "-q"], 0);
    root
}

pub fn commit_and_pack(root: &Path) {
    run(root, &["git", "add", "-A"], 0);
    run(
        root,
        &[
            "git",
            "-c",
            "user.name=bench",
            "-c",
            "user.email=bench@example.org",
            "-c",
            "gc.auto=0",
            "commit",
            "-qm",
            "bench",
        ],
        0,
    );
    run(root, &["git", "gc", "-q"], 0);
}

fn job(number: usize) -> Value {
    let nonce = blake3::hash(&number.to_le_bytes()).to_hex().to_string();
    json!({
        "version": "v1",
        "benchmark": {
            "name": format!("latency probe {number}"),
            "description": "Measures the time to the first token in each region",
            "container": {"image": "example.org/probe", "tag": "2.4", "command": ["probe", "--json"],
                "resources": {"cpu": "1000m", "memory": "512Mi"}},
            "input": {"type": "prompt", "data": {"max_tokens": 100 + number % 400, "prompt": "Name three rivers."},
                "hash": format!("sha256:{nonce}")},
        },
        "constraints": {"regions": ["US", "EU"], "min_regions": 2, "min_success_rate": 0.67,
            "timeout": 600_000_000_000_u64},
        "metadata": {"nonce": &nonce[..24], "priority": "normal"},
    })
}

/// Signed job specs of about 1.1 KB, a thousand a folder. `alter` changes each one after it is signed.
pub fn job_specs(root: &Path, count: usize, alter: impl Fn(&mut Value) + Sync) -> Vec<Signed> {
    let (key, public_key) = (key(), public_key());
    let write_job = |number: usize| {
        let mut job = job(number);
        let message = serde_json::to_vec(&job).expect("JSON");
        let signature = key.sign(&message);
        job["id"] = json!(format!("job-{number}"));
        job["created_at"] = json!("2026-03-01T09:00:00Z");
        job["signature"] = json!(BASE64_STANDARD.encode(signature.to_bytes()));
        job["public_key"] = json!(public_key);
        alter(&mut job);
        write(&root.join(format!("jobs/{:03}/{number:06}.json", number / 1000)), format!("{job:#}\n"));
        (message, signature)
    };
    (0..count).into_par_iter().map(write_job).collect()
}

pub fn unrelated_files(root: &Path, count: usize) {
    (0..count).into_par_iter().for_each(|number| {
        write(&root.join(format!("src/module-{:04}/file-{number:06}.txt", number / 50)), number.to_string())
    });
}

/// A ledger signed by the binary, and as many signatures over messages of a preimage's size.
pub fn ledger(root: &Path, rows: usize) -> Vec<Signed> {
    let row = |number: usize| {
        let time = "2026-03-01T09:00:00.000000000Z";
        let payload = json!({"step": number, "text": "the build finished and its outputs were stored", "score": 0.5,
            "tags": ["build", "store"]});
        let row = json!({"id": format!("evt_{number:026}"), "schema_version": 2, "observed_at": time,
            "recorded_at": time, "source": {"type": "tool", "name": "builder"},
            "event_type": "cortex.event.decision.v1", "trace_id": null, "session_id": "run-1", "domain_tags": [],
                "payload": payload});
        format!("{row}\n")
    };
    write(&root.join("events.jsonl"), (0..rows).map(row).collect::<String>());
    run(root, &["sigpolicy", "sign", "events.jsonl", "--key", "../key"], 0);
    let key = key();
    (0..rows)
        .into_par_iter()
        .map(|number| format!("{number:0344}").into_bytes())
        .map(|message| (message.clone(), key.sign(&message)))
        .collect()
}

/// A signed manifest of `count` files of `size` bytes, and their paths.
pub fn manifest(root: &Path, count: usize, size: usize) -> Vec<PathBuf> {
    let names: Vec<String> = (0..count).map(|number| format!("data/{number:03}.bin")).collect();
    names.par_iter().for_each(|name| {
        let mut bytes = vec![0; size];
        blake3::Hasher::new().update(name.as_bytes()).finalize_xof().fill(&mut bytes);
        write(&root.join(name), bytes);
    });
    let artifacts: Vec<Value> = names.iter().map(|name| json!({"id": name, "path": name, "sha256": ""})).collect();
    let manifest = json!({"version": 1, "repo": "example/bench", "commit": "0", "workflow_run": {},
        "front_page": {}, "artifacts": artifacts});
    write(&root.join("manifest.json"), manifest.to_string());
    run(root, &["sigpolicy", "sign", "manifest.json", "--key", "../key"], 0);
    names.iter().map(|name| root.join(name)).collect()
}

/// Signs each job spec as a file with minisign's own key format, in `../minisign`. Returns the public key.
pub fn minisign_signatures(root: &Path, count: usize) -> String {
    let (key, key_id) = (key(), [1u8; 8]);
    (0..count).into_par_iter().for_each(|number| {
        use blake2::Digest;
        let bytes = fs::read(root.join(format!("jobs/{:03}/{number:06}.json", number / 1000))).expect("the job spec");
        let signature = key.sign(&blake2::Blake2b512::digest(&bytes)).to_bytes();
        let line = BASE64_STANDARD.encode([&b"ED"[..], &key_id, &signature].concat());
        let global = BASE64_STANDARD.encode(key.sign(&[&signature[..], b"bench"].concat()).to_bytes());
        let path = root.join(format!("../minisign/{number:06}.json"));
        write(
            &path.with_extension("json.minisig"),
            format!("untrusted comment: bench\n{line}\ntrusted comment: bench\n{global}\n"),
        );
        write(&path, bytes);
    });
    BASE64_STANDARD.encode([&b"Ed"[..], &key_id, key.verifying_key().as_bytes()].concat())
}

/// A repository with a signed `SHA256SUMS` of `count` files of `size` bytes, a thousand a folder.
pub fn checksums(scratch: &Path, name: &str, count: usize, size: usize) -> PathBuf {
    let root = repository(scratch, name, "SHA256SUMS", "detached");
    let policy = fs::read_to_string(root.join("sigpolicy.toml")).expect("the policy");
    write(&root.join("sigpolicy.toml"), policy + "[[rule.lists]]\nlines = \"sums\"\n");
    let write_file = |number: usize| {
        let (name, mut bytes) = (format!("data/{:03}/{number:06}.bin", number / 1000), vec![0; size]);
        blake3::Hasher::new().update(name.as_bytes()).finalize_xof().fill(&mut bytes);
        write(&root.join(&name), &bytes);
        format!("{}  {name}\n", hex::encode(<sha2::Sha256 as sha2::Digest>::digest(bytes)))
    };
    write(&root.join("SHA256SUMS"), (0..count).into_par_iter().map(write_file).collect::<String>());
    run(&root, &["sigpolicy", "sign", "SHA256SUMS", "--key", "../key"], 0);
    run(&root, &["git", "-c", "core.compression=0", "add", "-A"], 0);
    root
}

/// No policy yet: 3,000 manifests signed in runs by 40 keys, half in key files and half constants, each listing a
/// file, among source files of 2 KB of which one in ten has a constant that may read as a key.
pub fn unguarded(scratch: &Path) -> PathBuf {
    let root = scratch.join("unguarded");
    let signer = |number: usize| SigningKey::from_bytes(&[number as u8 + 1; 32]);
    for number in 0..40 {
        let public = BASE64_STANDARD.encode(signer(number).verifying_key());
        match number % 2 {
            0 => write(&root.join(format!("keys/{number}.pub")), public),
            _ => write(&root.join(format!("client/{number}.js")), format!("const PUBLIC_KEY = '{public}';\n")),
        }
    }
    (0..3000).into_par_iter().for_each(|number: usize| {
        let (folder, code) = (root.join(format!("plugins/{number:04}")), format!("run({number});\n"));
        let digest = hex::encode(<sha2::Sha256 as sha2::Digest>::digest(&code));
        let manifest = json!({"id": number, "files": {"main.js": digest}}).to_string();
        write(&folder.join("manifest.json.sig"), signer(number / 75).sign(manifest.as_bytes()).to_bytes());
        write(&folder.join("manifest.json"), manifest);
        write(&folder.join("main.js"), code);
    });
    (0..40_960).into_par_iter().for_each(|number: usize| {
        let mut code = format!("export function step{number}(input) {{ return input.map(run); }}\n").repeat(35);
        if number.is_multiple_of(10) {
            code += &format!("const ID = '{}';\n", blake3::hash(&number.to_le_bytes()));
        }
        write(&root.join(format!("src/{:03}/{number:05}.js", number / 100)), code);
    });
    run(&root, &["git", "init", "-q"], 0);
    commit_and_pack(&root);
    root
}

/// Signed files whose signer's key is absent, among keys in files and in source code, and with two Sigstore bundles.
pub fn unverifiable(scratch: &Path) -> PathBuf {
    let root = repository(scratch, "unverifiable", "", "");
    std::fs::remove_file(root.join("sigpolicy.toml")).expect("the policy was written");
    for number in 0..1000 {
        let stranger = SigningKey::from_bytes(&Sha256::digest(format!("stranger {number}")).into());
        let public = BASE64_STANDARD.encode(stranger.verifying_key());
        match number % 2 {
            0 => write(&root.join(format!("keys/{number}.pub")), public),
            _ => write(&root.join(format!("src/{number}.js")), format!("const PUBLIC_KEY = \"{public}\";\n")),
        }
    }
    for number in 0..200 {
        let (path, mut document) =
            (format!("part-{}/{number}.json", number % 10), json!({"item": job(number)["metadata"]}));
        let signature = BASE64_STANDARD.encode(key().sign(document.to_string().as_bytes()).to_bytes());
        match number % 3 {
            0 => document["signature"] = json!(signature),
            _ => write(&root.join(format!("{path}.sig")), &signature),
        }
        write(&root.join(&path), document.to_string());
        if number < 2 {
            let bundle = json!({"verificationMaterial": {}, "messageSignature": {"signature": signature}});
            write(&root.join(format!("{path}.sigstore.json")), bundle.to_string());
        }
    }
    root
}
