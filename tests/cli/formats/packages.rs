//! apt, rpm and Helm in each tree, each scope and the guard. `.ci/packages.sh` compares them with the real tools.

use std::io::Write;

use crate::support::openpgp::{certificate, clearsigned, detached};
use crate::support::*;

const INDEX: &str = "dists/s/main/Packages";

pub fn with_certificate(format: &str, pattern: &str, more: &str) -> Sandbox {
    let repo = Sandbox::new();
    let policy = policy_with_keys("file = \"key.asc\"", format, pattern, more);
    repo.write("sigpolicy.toml", policy.replace("version = 1", "version = 2"));
    repo.write("key.asc", certificate(1));
    repo
}

pub fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

fn sign_release(repo: &Sandbox, folder: &str, release: &str) {
    repo.write(format!("{folder}/InRelease"), clearsigned(1, release));
    repo.write(format!("{folder}/Release"), release);
    repo.write(format!("{folder}/Release.gpg"), detached(1, release));
}

/// The suite `s` with one package, and its index only in gzip.
fn publish(repo: &Sandbox, day: u8, content: &str) {
    let index = apt_stanza("pool/a.deb", content);
    repo.write("pool/a.deb", content);
    repo.write(format!("{INDEX}.gz"), gzip(&index));
    sign_release(
        repo,
        "dists/s",
        &apt_release(day, &[("main/Packages", index.as_bytes()), ("main/Packages.gz", &gzip(&index))]),
    );
}

fn apt(pattern: &str, more: &str) -> Sandbox {
    let repo = with_certificate("apt", pattern, more);
    publish(&repo, 2, "genuine");
    repo.commit();
    repo.check("").verifies(1);
    repo
}

#[test]
fn a_changed_package_fails_in_every_tree_and_scope() {
    let repo = apt("dists/*/InRelease", "");
    assert_eq!(repo.check("").json()["artifacts"][0]["listed"], 2);
    repo.write("pool/a.deb", "forgery");
    for scope in ["pool/a.deb", "pool", "--changed", "--base HEAD"] {
        repo.check(scope).gives(3, &["digest-mismatch dists/s/main/Packages.gz:1:1"]).says("pool/a.deb");
    }
    repo.all_trees_give(3, &["digest-mismatch dists/s/main/Packages.gz"]);
}

#[test]
fn a_changed_index_is_one_finding_and_is_not_opened() {
    let repo = apt("dists/*/InRelease", "covers = [\"pool/*\"]");
    repo.write("pool/a.deb", "forgery");
    repo.write(format!("{INDEX}.gz"), gzip(apt_stanza("pool/a.deb", "forgery")));
    for scope in ["", "pool/a.deb", "--changed"] {
        repo.check(scope).gives(3, &["digest-mismatch dists/s/InRelease:7"]);
    }
}

#[test]
fn a_signed_index_that_cannot_be_read_is_named() {
    let endless_line = gzip(vec![b'a'; 17 << 20]);
    let cases = [("gz", b"damaged".to_vec(), "invalid-artifact"), ("gz", endless_line, "too-large")];
    let others = ["xz", "zst", "bz2"].map(|extension| (extension, b"damaged".to_vec(), "invalid-artifact"));
    for (extension, bytes, code) in cases.into_iter().chain(others) {
        let repo = with_certificate("apt", "dists/*/InRelease", "");
        repo.write(format!("{INDEX}.{extension}"), &bytes);
        let files = [("main/Packages", &b""[..]), (&format!("main/Packages.{extension}"), &bytes)];
        sign_release(&repo, "dists/s", &apt_release(1, &files));
        repo.check("").gives(1, &[&format!("{code} {INDEX}.{extension}")]);
    }
}

#[test]
fn a_suite_is_judged_under_either_name_whatever_stands_in_the_others_place() {
    for pattern in ["dists/*/InRelease", "dists/*/Release", "**/InRelease"] {
        let repo = apt(pattern, "");
        repo.write("dists/s/main/Release", "Component: main\n");
        repo.remove("dists/s/InRelease");
        repo.write("dists/s/InRelease/decoy", "");
        repo.check("").verifies(1);
        repo.write("dists/s/Release.gpg", detached(1, "other"));
        repo.check("").gives(2, &["bad-signature dists/s/Release.gpg"]);
        repo.remove("dists/s/Release.gpg");
        repo.check("").gives(5, &["missing-signature dists/s/Release"]);
    }
}

#[test]
fn a_flat_repository_counts_from_its_own_folder_or_from_under() {
    for (more, package) in [("", "repo/a.deb"), ("under = \"pool\"", "pool/a.deb")] {
        let (repo, index) = (with_certificate("apt", "repo/InRelease", more), apt_stanza("./a.deb", "genuine"));
        repo.write("repo/Packages", &index);
        sign_release(&repo, "repo", &apt_release(1, &[("Packages", index.as_bytes())]));
        repo.check("").gives(3, &["missing-file repo/Packages:2:11"]);
        repo.write(package, "genuine");
        repo.check("").verifies(1);
    }
}

#[test]
fn the_guard_holds_a_suite_to_its_date_and_its_packages() {
    let repo = apt("dists/*/InRelease", "sequence = true\noptional = true");
    repo.remove("dists/s/InRelease");
    repo.check("--base HEAD").verifies(1);
    publish(&repo, 3, "later");
    repo.check("--base HEAD").verifies(1);
    publish(&repo, 1, "earlier");
    repo.check("--base HEAD").gives(6, &["rolled-back dists/s/InRelease"]);
    repo.git("rm -rqf dists");
    repo.check("--base HEAD").gives(6, &["rolled-back dists/s/InRelease", "no-longer-vouched pool/a.deb"]);
}

#[test]
fn options_may_be_tightened_in_silence_and_not_loosened() {
    for (loose, tight) in [("", "sequence = true"), ("", "covers = [\"pool/*\"]"), ("absent = \"skip\"", "")] {
        let repo = apt("dists/*/InRelease", &format!("# option\n{loose}"));
        let before = repo.read("sigpolicy.toml");
        repo.replace("sigpolicy.toml", &format!("# option\n{loose}"), tight);
        repo.check("--base HEAD").verifies(1);
        repo.commit();
        repo.write("sigpolicy.toml", before);
        repo.check("--base HEAD").gives(6, &["policy-weakened sigpolicy.toml"]);
    }
}

fn rpm(repo: &Sandbox, revision: u8, location: &str) {
    let describe = |location: &str, bytes: &[u8]| {
        format!("<checksum type='sha256'>{}</checksum><location {location}/>", sha256(bytes))
    };
    let primary = gzip(format!("<metadata><package>{}</package></metadata>", describe(location, b"genuine")));
    let mut repomd = format!("<repomd><revision>{revision}</revision>\n");
    for (kind, name, bytes) in [("primary", "p.xml.gz", &primary[..]), ("filelists", "f.xml", b"<filelists/>")] {
        repo.write(format!("repodata/{name}"), bytes);
        repomd += &format!("<data type='{kind}'>{}</data>\n", describe(&format!("href='repodata/{name}'"), bytes));
    }
    repomd += "</repomd>\n";
    repo.write("repodata/repomd.xml.asc", detached(1, &repomd));
    repo.write("repodata/repomd.xml", repomd);
}

#[test]
fn an_rpm_repository_has_its_packages_and_its_revision_guarded() {
    let repo = with_certificate("rpm", "repodata/repomd.xml", "sequence = true");
    repo.write("a&b.rpm", "genuine");
    rpm(&repo, 10, "href='a&amp;b.rpm'");
    repo.commit();
    repo.check("").verifies(1);
    rpm(&repo, 9, "href='a&#38;b.rpm'");
    repo.check("--base HEAD").gives(6, &["rolled-back repodata/repomd.xml"]);
    repo.write("a&b.rpm", "forgery");
    repo.check("").gives(3, &["digest-mismatch repodata/p.xml.gz"]);
    rpm(&repo, 11, "xml:base='https://example.org/' href='a&amp;b.rpm'");
    repo.check("").gives(3, &["missing-file repodata/p.xml.gz"]);
    rpm(&repo, 11, "href='&name;'");
    repo.check("").gives(1, &["invalid-artifact repodata/p.xml.gz"]);
}

#[test]
fn a_chart_may_be_in_lfs() {
    let repo = with_certificate("helm", "*.tgz", "");
    let pointer =
        |content: &str| format!("version https://git-lfs.github.com/spec/v1\noid sha256:{}\nsize 7\n", sha256(content));
    repo.write(".gitattributes", "*.tgz filter=lfs\n");
    repo.write("a.tgz.prov", clearsigned(1, &format!("name: a\n...\nfiles:\n  a.tgz: sha256:{}\n", sha256("genuine"))));
    repo.write("a.tgz", pointer("genuine"));
    repo.check("").verifies(1);
    repo.write("a.tgz", pointer("forgery"));
    repo.check("").gives(3, &["digest-mismatch a.tgz.prov:7"]);
}

#[test]
fn entries_for_the_signed_files_themselves_are_passed_over() {
    let repo = with_certificate("apt", "InRelease", "");
    repo.write("Packages", "");
    let stale = ["./Release", "InRelease", "Release.gpg"].map(|name| (name, &b"the one before"[..]));
    sign_release(&repo, ".", &apt_release(1, &[&[("Packages", &b""[..])], &stale[..]].concat()));
    repo.check("").verifies(1);
}

#[test]
fn a_repository_can_be_checked_with_no_policy() {
    let repo = apt("dists/*/InRelease", "");
    repo.check("--as apt --public-key key.asc dists/s/InRelease").verifies(1);
    repo.write("pool/a.deb", "forgery");
    repo.check("--as apt --public-key key.asc dists/s/InRelease").gives(3, &["digest-mismatch"]);
}
