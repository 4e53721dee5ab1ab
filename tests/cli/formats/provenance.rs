use crate::support::*;

const MANIFEST: &str = "site/.provenance/manifest.json";
const SIGNATURE: &str = "site/.provenance/manifest.json.sig";

fn site() -> Sandbox {
    let repo = Sandbox::with_rule("provenance", "*/.provenance/manifest.json", "");
    repo.write("site/ci/report.txt", "42 passed\n");
    repo.write_with_signature(MANIFEST, &manifest(&[("ci/report.txt", b"42 passed\n")]), 1);
    repo
}

#[test]
fn listed_files_count_from_the_folder_that_holds_dot_provenance() {
    let repo = site();
    repo.all_trees_give(0, &[]);
    repo.write("site/ci/report.txt", "41 passed\n");
    repo.all_trees_give(3, &[&format!("digest-mismatch {MANIFEST}:6:17")]);
    repo.remove("site/ci/report.txt");
    repo.all_trees_give(3, &[&format!("missing-file {MANIFEST}:5:15")]);
    repo.write(SIGNATURE, base64(signature(2, "other")));
    repo.check("").gives(2, &["bad-signature", "missing-file"]);
}

#[test]
fn a_manifest_kept_elsewhere_counts_from_its_own_folder() {
    let repo = Sandbox::with_rule("provenance", "out/manifest.json", "");
    repo.write("out/a", "a");
    repo.write_with_signature("out/manifest.json", &manifest(&[("./a", b"a")]), 1);
    repo.check("").verifies(1);
}

#[test]
fn a_manifest_of_the_wrong_shape_gets_that_one_finding() {
    let changes: [fn(&mut Value); 6] = [
        |manifest| manifest["artifacts"][0]["path"] = json!("ci/../ci/report.txt"),
        |manifest| manifest["artifacts"][0]["path"] = json!("/etc/hostname"),
        |manifest| manifest["artifacts"][0]["path"] = json!("C:\\report.txt"),
        |manifest| manifest["artifacts"][0]["sha256"] = json!("abc"),
        |manifest| manifest["artifacts"] = json!([manifest["artifacts"][0], manifest["artifacts"][0]]),
        |manifest| drop(manifest.as_object_mut().unwrap().remove("commit")),
    ];
    for change in changes {
        let repo = site();
        repo.edit_json(MANIFEST, change);
        repo.append(MANIFEST, "\n");
        repo.check("").gives(1, &[&format!("invalid-artifact {MANIFEST}")]);
    }
}

#[cfg(unix)]
#[test]
fn a_listed_file_may_not_be_or_lie_behind_a_link() {
    let repo = site();
    repo.symlink("ci/report.txt", "site/link");
    repo.symlink("ci", "site/folder");
    for path in ["link", "folder/report.txt"] {
        repo.write_with_signature(MANIFEST, &manifest(&[(path, b"42 passed\n")]), 1);
        repo.all_trees_give(1, &[&format!("unreadable {MANIFEST}:5")]);
    }
}

#[test]
fn a_pointer_stands_for_its_digest_only_where_the_tree_gives_the_file_to_lfs() {
    let repo = site();
    repo.write(
        "site/ci/report.txt",
        format!("version https://git-lfs.github.com/spec/v1\noid sha256:{}\nsize 10\n", sha256("42 passed\n")),
    );
    repo.write(".git/info/attributes", "*.txt filter=lfs\n");
    repo.all_trees_give(3, &["digest-mismatch"]);
    repo.write("site/.gitattributes", "ci/*.txt filter=lfs -text\n");
    repo.all_trees_give(0, &[]);
    repo.append("site/ci/report.txt", "and more\n");
    repo.all_trees_give(3, &["digest-mismatch"]);
}

#[test]
fn a_large_listed_file_is_hashed_as_git_would_store_it() {
    let repo = site();
    repo.write(".gitattributes", "* text=auto\n");
    let (text, binary) = ("line\r\n".repeat(50_000), b"\0line\r\n".repeat(50_000));
    repo.write("site/text", &text);
    repo.write("site/binary", &binary);
    repo.write_with_signature(
        MANIFEST,
        &manifest(&[("text", text.replace('\r', "").as_bytes()), ("binary", &binary)]),
        1,
    );
    repo.all_trees_give(0, &[]);
}

#[test]
fn the_signature_file_has_its_own_findings() {
    let repo = site();
    let bytes = signature(1, repo.read_json(MANIFEST).to_string());
    repo.write(SIGNATURE, json!({"key_id": "main", "sig": base64(bytes)}).to_string());
    repo.check("").verifies(1);
    repo.replace(SIGNATURE, "main", "other");
    repo.check("").gives(2, &["untrusted-key"]);
    repo.write(SIGNATURE, &base64(bytes)[..40]);
    assert_eq!(
        repo.check("").gives(2, &[&format!("malformed-signature {SIGNATURE}")]).json()["artifacts"][0]["status"],
        "failed"
    );
    for other_spelling in
        [bytes.to_vec(), hex::encode(bytes).into(), base64url(bytes).into(), wrapped(&base64(bytes), 76).into()]
    {
        repo.write(SIGNATURE, other_spelling);
        repo.check("").gives(4, &[&format!("not-canonical {SIGNATURE}")]);
        repo.run("fix").exits(0);
        assert_eq!(repo.read(SIGNATURE), base64(bytes) + "\n");
    }
    repo.remove(SIGNATURE);
    repo.check("").gives(5, &[&format!("missing-signature {MANIFEST}:1:1")]);
}
