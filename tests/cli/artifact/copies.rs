//! Files that must hold an artifact's signed content.

use crate::formats::packages::{gzip, with_certificate};
use crate::support::openpgp::clearsigned;
use crate::support::*;

#[test]
fn a_compressed_copy_must_hold_the_signed_bytes_for_as_long_as_it_stays() {
    let repo = Sandbox::with_rule("detached", "*/Packages", "copies = [\"{path}.gz\"]\noptional = true");
    repo.write("a/Packages", "genuine");
    repo.write("a/Packages.sig", signature(1, "genuine"));
    repo.check("").gives(3, &["missing-file a/Packages.gz"]);
    repo.write("a/Packages.gz", gzip("genuine"));
    repo.commit();
    repo.check("").verifies(1);
    repo.write("a/Packages.gz", "genuine");
    repo.check("").gives(1, &["invalid-artifact a/Packages.gz"]);
    repo.write("a/Packages.gz", [gzip("genuine"), gzip(" and more")].concat());
    ["a/Packages.gz", "--changed"]
        .iter()
        .for_each(|scope| drop(repo.check(scope).gives(3, &["digest-mismatch a/Packages.gz"])));
    repo.git("rm -q a/Packages a/Packages.sig");
    repo.check("--base HEAD").gives(6, &["no-longer-vouched a/Packages.gz"]);
}

#[test]
fn a_plain_twin_must_hold_the_signed_text() {
    let repo = with_certificate("clearsigned", "notes.asc", "copies = [\"{stem}\"]");
    repo.write("notes.asc", clearsigned(1, "one\ntwo\n"));
    repo.write("notes", "one\ntwo\n");
    repo.check("").verifies(1);
    repo.append("notes", "three\n");
    repo.check("").gives(3, &["digest-mismatch notes"]);
}

/// A copy needs no signature of its own, and its compressed bytes can carry anything beside the signed content.
#[test]
fn giving_a_rule_copies_needs_approval() {
    let repo = Sandbox::with_rule("detached", "dist/*", "");
    repo.write("dist/a.gz", "genuine");
    repo.write("dist/a.gz.sig", signature(1, "genuine"));
    repo.commit();
    repo.append("sigpolicy.toml", "\ncopies = [\"{stem}.gz\"]\n");
    repo.check("").verifies(1);
    repo.check("--base HEAD").gives(6, &["policy-weakened sigpolicy.toml"]);
}
