//! Each policy on the page of recipes, as it is printed there.

use crate::support::*;

/// The files of a team that follows the recipe. The first is signed or listed, and holds the word "genuine".
fn files(recipe: &str) -> Vec<(&'static str, Vec<u8>)> {
    let (text, document) = (b"genuine".to_vec(), json!({"name": "genuine"}));
    let sums = format!("{}  a.tar.gz\n", sha256(&text));
    match recipe {
        "catalog" => vec![
            ("catalog.json", pretty(&document).into()),
            ("catalog.json.sig", base64(signature(1, document.to_string())).into()),
            ("keys/catalog.pub", public(1).into()),
        ],
        "minisign" => vec![
            ("dist/a.tar.gz", text.clone()),
            ("dist/a.tar.gz.minisig", minisign_signature(1, true, &text).into()),
            ("minisign.pub", minisign_public(1).into()),
        ],
        "ssh" => vec![
            ("dist/a.tar.gz", text.clone()),
            ("dist/a.tar.gz.sig", ssh_signature(1, "release", &text).into()),
            ("allowed_signers", format!("ci {}", ssh_public(1)).into()),
        ],
        "openssl" => vec![
            ("dist/a.tar.gz", text.clone()),
            ("dist/a.tar.gz.sig", signature(1, &text).into()),
            ("keys/release.pem", pem(1).into()),
        ],
        "in-toto" => vec![
            ("attestations/a.intoto.jsonl", format!("{}\n", dsse(&[1], "genuine")).into()),
            ("keys/builder.pem", pem(1).into()),
        ],
        "tuf" => {
            let key =
                |seed: u8| json!({"keytype": "ed25519", "scheme": "ed25519", "keyval": {"public": key_hex(seed)}});
            let root = json!({"keys": {"id-1": key(1), "id-2": key(2)},
                "roles": {"targets": {"keyids": ["id-1", "id-2"]}}});
            let targets = json!({"a": {"hashes": {"sha256": sha256(&text)}, "length": 7}});
            let signed = json!({"version": 1, "expires": "2999-01-01T00:00:00Z", "targets": targets});
            vec![
                ("targets/a", text),
                ("metadata/targets.json", tuf(&[1, 2], signed).to_string().into()),
                ("metadata/root.json", json!({"signed": root}).to_string().into()),
            ]
        }
        "matrix" => {
            let signatures =
                json!({"example.org": {"ed25519:1": base64(signature(1, document.to_string())).trim_end_matches('=')}});
            vec![
                (
                    "events/a.json",
                    json!({"name": "genuine", "signatures": signatures, "unsigned": {"age": 5}}).to_string().into(),
                ),
                ("keys/server.pub", public(1).into()),
            ]
        }
        "checksums" => vec![
            ("dist/a.tar.gz", text.clone()),
            ("dist/SHA256SUMS", sums.clone().into()),
            ("dist/SHA256SUMS.minisig", minisign_signature(1, true, sums.as_bytes()).into()),
            ("minisign.pub", minisign_public(1).into()),
        ],
        "registry" => {
            let plugin = json!({"url": "https://example.org/registry/plugins/a.js", "sha256": sha256(&text)});
            let mut index = json!({"serial": 4, "expires": "2999-01-01", "plugins": [plugin]});
            index["signature"] = base64(signature(1, index.to_string())).into();
            vec![("plugins/a.js", text), ("index.json", pretty(&index).into()), ("keys/registry.pub", public(1).into())]
        }
        "apt" => {
            let packages = format!("Package: a\nFilename: pool/a.deb\nSize: 7\nSHA256: {}\n", sha256(&text));
            let release = format!("Suite: stable\nSHA256:\n {} {} main/Packages\n", sha256(&packages), packages.len());
            vec![
                ("pool/a.deb", text),
                ("dists/stable/main/Packages", packages.into()),
                ("dists/stable/Release.sig", base64(signature(1, &release)).into()),
                ("dists/stable/Release", release.into()),
                ("keys/archive.pub", public(1).into()),
            ]
        }
        "tauri" => vec![
            ("bundles/a.tar.gz", text.clone()),
            ("bundles/a.tar.gz.sig", base64(minisign_signature(1, true, &text)).into()),
            (
                "src-tauri/tauri.conf.json",
                json!({"plugins": {"updater": {"pubkey": base64(minisign_public(1))}}}).to_string().into(),
            ),
        ],
        "openwrt" => {
            let index = format!("Package: a\nFilename: a.ipk\nSize: 7\nSHA256sum: {}\n", sha256(&text));
            let line = |bytes: &[u8]| {
                format!("untrusted comment: public key 1\n{}\n", base64([b"Ed12345678", bytes].concat()))
            };
            vec![
                ("feed/a.ipk", text),
                ("feed/Packages.sig", line(&signature(1, &index)).into()),
                ("feed/Packages", index.into()),
                ("key-build.pub", line(&key_bytes(1)).into()),
            ]
        }
        other => panic!("the recipe `{other}` has no test"),
    }
}

#[test]
fn each_recipe_passes_what_is_genuine_and_nothing_else() {
    let page = std::fs::read_to_string(project_file("docs/reference/recipes.md")).unwrap();
    let policies: Vec<&str> = page.split("```toml\n").skip(1).map(|rest| rest.split("```").next().unwrap()).collect();
    assert_eq!(policies.len(), 14);
    // `.ci/signers.sh` runs those that need another tool to sign.
    for policy in policies.into_iter().filter(|policy| !policy.contains("\"gpg\"") && !policy.contains("\"cosign\"")) {
        let repo = Sandbox::new();
        repo.write("sigpolicy.toml", policy);
        let files = files(policy.split("name = \"").nth(1).unwrap().split('"').next().unwrap());
        files.iter().for_each(|(path, bytes)| repo.write(path, bytes));
        repo.commit();
        repo.check("").verifies(1);
        repo.write(
            files[0].0,
            repo.read(files[0].0).replace("genuine", "forgery").replace(&base64("genuine"), &base64("forgery")),
        );
        let (status, code) =
            if policy.contains("[[rule.lists]]") { (3, "digest-mismatch") } else { (2, "bad-signature") };
        repo.check("").gives(status, &[code]);
    }
}
