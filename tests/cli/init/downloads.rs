//! After `init` alone, a change to the file that people download fails.

use std::io::Write;

use super::*;
use crate::support::openpgp::{certificate, clearsigned, detached};

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

fn guards(repo: &Sandbox, artifacts: usize, lines: &[&str], download: &str) {
    proposes(repo, artifacts, lines).never_says("look signed");
    let genuine = repo.bytes(download);
    repo.write(download, "forged");
    assert_ne!(repo.check("").json()["summary"]["errors"], 0, "{download}");
    repo.write(download, genuine);
}

fn apt(top: &str, index: &str, listed_as: &str) -> Sandbox {
    let (repo, packages) = (Sandbox::new(), apt_stanza(listed_as, "genuine"));
    let release = apt_release(1, &[(index, packages.as_bytes())]);
    repo.write("key.asc", certificate(1));
    repo.write(format!("{top}{index}"), &packages);
    repo.write(format!("{top}Release"), &release);
    repo.write(format!("{top}Release.gpg"), detached(1, &release));
    repo.write(format!("{top}InRelease"), clearsigned(1, &release));
    repo
}

#[test]
fn an_apt_repository_is_one_rule_wherever_its_packages_lie() {
    let repo = apt("apt/dists/ripe/", "main/binary-all/Packages", "pool/p/pear.deb");
    repo.write("apt/pool/p/pear.deb", "genuine");
    guards(&repo, 1, &["paths = [\"apt/dists/*/InRelease\"]", "covers = [\"apt/pool/**\"]"], "apt/pool/p/pear.deb");

    let flat = apt("debian/", "Packages", "debian/pear.deb");
    flat.write("debian/pear.deb", "genuine");
    guards(&flat, 1, &["under = \".\"", "covers = [\"debian/*.deb\"]"], "debian/pear.deb");

    proposes(&apt("", "Packages", "pear.deb"), 1, &["absent = \"skip\""]).says("not in the tree");
}

#[test]
fn a_stale_part_of_an_apt_repository_is_reported_under_its_key() {
    let repo = apt("", "Packages", "pear.deb");
    repo.write("pear.deb", "genuine");
    repo.append("Release", "Suite: other\n");
    repo.run("init").exits(0).says("`check` will report");
    repo.check("").gives(3, &["digest-mismatch Release"]);
}

#[test]
fn a_chart_is_judged_by_its_provenance() {
    let repo = Sandbox::new();
    repo.write("key.asc", certificate(1));
    repo.write("charts/pear-1.0.0.tgz", "genuine");
    let text = format!("name: pear\n\n...\nfiles:\n  pear-1.0.0.tgz: sha256:{}\n", sha256("genuine"));
    repo.write("charts/pear-1.0.0.tgz.prov", clearsigned(1, &text));
    guards(&repo, 1, &["paths = [\"charts/*.tgz\"]\nformat = \"helm\""], "charts/pear-1.0.0.tgz");
}

#[test]
fn a_feed_leads_to_the_files_that_it_offers() {
    let enclosure = |name: &str| {
        format!(
            "<item><enclosure url=\"https://example.org/get/{name}\" s:edSignature=\"{}\"/></item>",
            base64(signature(1, name))
        )
    };
    let namespace = "xmlns:s=\"http://www.andymatuschak.org/xml-namespaces/sparkle\"";
    let repo = Sandbox::new();
    repo.write(
        "site/appcast.xml",
        format!("<rss {namespace}><channel>{}{}</channel></rss>", enclosure("a-2.zip"), enclosure("a-1.zip")),
    );
    repo.write(
        "App/Info.plist",
        format!("<plist><dict><key>SUPublicEDKey</key><string>{}</string></dict></plist>", public(1)),
    );
    repo.run("init").exits(0).says("offers no file of the tree").never_says("no signed files");
    repo.remove("sigpolicy.toml");
    repo.write("site/get/a-2.zip", "a-2.zip");
    guards(
        &repo,
        1,
        &["file = \"App/Info.plist\"", "strip = \"https://example.org/\"", "absent = \"skip\""],
        "site/get/a-2.zip",
    );

    let tauri = Sandbox::new();
    let entry =
        json!({"url": "https://example.org/a.msi", "signature": base64(minisign_signature(1, true, b"genuine"))});
    tauri.write_json("latest.json", &json!({"version": "1", "platforms": {"windows-x86_64": entry}}));
    tauri.write_json("tauri.conf.json", &json!({"updater": {"pubkey": base64(minisign_public(1))}}));
    tauri.write("bin/a.msi", "genuine");
    guards(&tauri, 1, &["format = \"tauri\"", "under = \"bin\""], "bin/a.msi");
}

#[test]
fn the_copy_that_people_read_is_guarded() {
    let repo = with_key();
    write_signed(&repo, "feed/Packages", "genuine", 1);
    repo.write("feed/Packages.gz", gzip("genuine"));
    guards(&repo, 1, &["copies = [\"{path}.gz\"]"], "feed/Packages.gz");

    let repo = Sandbox::new();
    let text = "Expires: 2090-01-01T00:00:00Z\n";
    repo.write("site/key.asc", certificate(1));
    repo.write("site/security.txt", text);
    repo.write("site/security.txt.asc", clearsigned(1, text));
    guards(
        &repo,
        1,
        &["copies = [\"{stem}\"]", "expires = \"Expires\"", "paths = [\"site/*.txt.asc\"]"],
        "site/security.txt",
    );
}

#[test]
fn a_strip_fits_the_next_release_too() {
    let repo = with_key();
    for version in ["1.0", "1.1"] {
        repo.write(format!("pear-{version}.zip"), version);
        let list =
            json!({"url": format!("https://example.org/v{version}/pear-{version}.zip"), "sha256": sha256(version)});
        write_signed(&repo, "index.json", &list.to_string(), 1);
        if version == "1.0" {
            guards(&repo, 1, &["strip = \"https://example.org/*/\""], "pear-1.0.zip");
        }
    }
    repo.check("").verifies(1);
    repo.write("pear-1.1.zip", "forged");
    repo.check("").gives(3, &["digest-mismatch index.json"]);
}

#[test]
fn a_package_that_the_index_does_not_reach_is_neither_skipped_nor_passed_over() {
    let repo = apt("", "Packages", "pear_1.deb");
    repo.write("pear_2.deb", "never indexed");
    repo.run("init").exits(0).says("`pear_2.deb` is left out");
    repo.check("").gives(3, &["missing-file Packages"]);
    repo.run("status").says("`pear_2.deb`: it is a download");
}

#[test]
fn a_product_with_test_in_its_name_is_no_test_data_and_a_test_id_is_no_real_key() {
    let repo = Sandbox::new();
    repo.write_json("keys.json", &jwks(&[("prod", 1), ("test", 2)]));
    ["a", "b", "test-runner"].iter().for_each(|name| write_signed(&repo, &format!("plugins/{name}/main.js"), name, 1));
    write_signed(&repo, "plugins/test-runner/main.js", "forged", 2);
    repo.run("init").exits(0);
    repo.check("").gives(2, &["bad-signature plugins/test-runner/main.js"]);
}

#[test]
fn signer_and_covers_are_written_only_where_every_folder_bears_them() {
    for is_regular in [true, false] {
        let repo = Sandbox::new();
        for (name, seed) in [("pear", 1), ("plum", 2), ("quince", if is_regular { 3 } else { 1 })] {
            repo.write(format!("keys/{name}.pub"), public(if name == "quince" { 3 } else { seed }));
            repo.write(format!("plugins/{name}/main.js"), name);
            write_signed(&repo, &format!("plugins/{name}/SUMS"), &format!("{}  main.js\n", sha256(name)), seed);
        }
        repo.write(if is_regular { "README" } else { "plugins/pear/README" }, "words");
        proposes(&repo, 3, &[]);
        for line in ["signer = \"keys/{2}.pub\"", "covers = [\"plugins/*/**\"]"] {
            assert_eq!(repo.read("sigpolicy.toml").contains(line), is_regular, "{line}");
        }
    }
}

#[test]
fn nothing_is_written_that_hides_a_fault() {
    let repo = with_key();
    ["a", "b", "c"].iter().for_each(|name| write_signed(&repo, &format!("out/{name}.html"), name, 1));
    repo.remove("out/c.html");
    repo.run("init").exits(0).says("`out/c.html`. To set that aside");
    repo.check("").gives(5, &["orphan-signature out/c.html.sig"]);

    let repo = Sandbox::new();
    repo.write_json("keys.json", &json!([{"public_key": public(1), "not_after": "2020-01-01"}]));
    write_signed(&repo, "v1/index.txt", "live", 1);
    repo.commit();
    repo.run("init").exits(0).never_says("keep_expired");
    repo.check("").gives(2, &["expired-key v1/index.txt"]);

    let repo = Sandbox::new();
    repo.write(
        "app.js",
        format!("const TEST_PUBLIC_KEY = \"{}\";\nconst PUBLIC_KEY = \"{}\";\n", public(2), public(3)),
    );
    write_signed(&repo, "feed.txt", "signed by a third key", 1);
    repo.run("init").exits(0);
    assert!(repo.read("sigpolicy.toml").contains(&public(3)) && !repo.read("sigpolicy.toml").contains(&public(2)));
}

#[test]
fn a_test_key_that_signed_test_data_is_not_guessed_for_a_real_file() {
    let repo = Sandbox::new();
    repo.write("tests/key.pub", public(2));
    write_signed(&repo, "tests/sample.txt", "sample", 2);
    repo.write("release.pub", public(3));
    write_signed(&repo, "feed.bin", "signed by a third key", 1);
    repo.run("init").exits(0);
    write_signed(&repo, "feed.bin", "forged", 2);
    repo.check("").gives(2, &["untrusted-key feed.bin"]);
}

#[test]
fn a_long_feed_whose_files_are_all_here_misses_one_that_goes() {
    let (repo, mut items) = (Sandbox::new(), String::new());
    for release in 0..20 {
        let name = format!("app {release}.zip");
        let url = format!("https://example.org/{}", name.replace(' ', "%20"));
        items += &format!("<item><enclosure url=\"{url}\" s:edSignature=\"{}\"/></item>", base64(signature(1, &name)));
        repo.write(&name, &name);
    }
    let namespace = "xmlns:s=\"http://www.andymatuschak.org/xml-namespaces/sparkle\"";
    repo.write("appcast.xml", format!("<rss {namespace}><channel>{items}</channel></rss>"));
    repo.write("release.pub", public(1));
    proposes(&repo, 1, &[]).never_says("not in the tree");
    repo.remove("app 19.zip");
    repo.check("").gives(3, &["missing-file appcast.xml"]);
}
