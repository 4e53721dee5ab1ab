//! A signify signature with its message embedded.

use crate::support::*;

#[test]
fn the_message_is_signed_and_its_claims_are_read() {
    let repo = Sandbox::with_rule("signify", "SHA256.sig", "[[rule.lists]]\nlines = \"sums\"");
    let message = format!("SHA256 (a) = {}\n", sha256("genuine"));
    let line = base64([&b"Ed"[..], &[1; 8], &signature(1, &message)].concat());
    let file = format!("untrusted comment: verify with release.pub\n{line}\n{message}");
    repo.write("SHA256.sig", &file);
    repo.write("a", "genuine");
    repo.check("").verifies(1);
    repo.write("a", "forgery");
    repo.check("").gives(3, &["digest-mismatch SHA256.sig:3:14"]);
    repo.replace("SHA256.sig", &sha256("genuine"), &sha256("forgery"));
    repo.check("").gives(2, &["bad-signature SHA256.sig"]);

    repo.write("a", "genuine");
    repo.write("SHA256.sig", file.replace(&line, &base64([&b"Ed"[..], &[1; 8], &signature(1, "other")].concat())));
    repo.sign("SHA256.sig", 1).exits(0);
    assert_eq!(repo.read("SHA256.sig"), file);
}
