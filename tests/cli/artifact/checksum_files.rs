//! Checksum files as other tools and systems write them, and claims in the fields of a text.

use crate::support::*;

fn with_list(name: &str, text: &str, more: &str) -> Sandbox {
    let repo = Sandbox::with_rule("detached", name, more);
    repo.write(name, text);
    repo.write(format!("{name}.sig"), signature(1, text));
    repo
}

fn with_sums(name: &str, text: &str) -> Sandbox {
    with_list(name, text, "[[rule.lists]]\nlines = \"sums\"")
}

#[test]
fn a_lone_digest_is_that_of_the_file_that_the_list_is_named_after() {
    let digest = sha256("genuine");
    let spaced = wrapped(&digest, 2).replace('\n', " ");
    let texts = [
        format!("{digest}\n"),
        format!("{digest}  -\n"),
        format!("SHA256 hash of a:\r\n{digest}\r\nCertUtil: -hashfile command completed successfully.\r\n"),
        format!("SHA256 hash of file a:\r\n{spaced}\r\n"),
        format!("Algorithm  Hash  Path\r\n---------  ----  ----\r\nSHA256  {}  C:\\a\r\n", digest.to_uppercase()),
    ];
    for text in texts {
        let repo = with_sums("a.sha256", &text);
        repo.write("a", "genuine");
        repo.check("").verifies(1);
        repo.write("a", "forgery");
        repo.check("").gives(3, &["digest-mismatch a.sha256"]);
    }
}

#[test]
fn a_file_that_only_an_unknown_digest_lists_is_a_finding() {
    let (sound, short) = (format!("{}  a\n", sha256("genuine")), &sha256("b")[..56]);
    for line in [format!("{short}  b\n"), format!("SM3 (b) = {}\n", sha256("b"))] {
        let repo = with_sums("a.sha256", &format!("{sound}{line}"));
        repo.write("a", "genuine");
        repo.check("").gives(1, &["invalid-artifact a.sha256:2"]);
    }
    let repo = with_sums("SUMS", &format!("{sound}{short}  a\n{}  b\n{}  SUMS\n", &short[..32], sha256("")));
    repo.write("a", "genuine");
    repo.check("").verifies(1).says("1 file by MD5 or SHA-1 alone").says("lists itself");
}

#[cfg(unix)]
#[test]
fn a_backslash_is_a_slash_and_no_decoy_takes_its_place() {
    let repo = with_sums("SUMS", &format!("{} *sub\\b\r\n", sha256("genuine")));
    repo.write("sub/b", "genuine");
    repo.check("").verifies(1);
    repo.write("sub\\b", "genuine");
    repo.write("sub/b", "forgery");
    repo.check("").gives(3, &["digest-mismatch SUMS"]);
}

#[test]
fn a_field_of_a_text_can_be_its_expiry() {
    for time in ["2090-01-01T00:00:00.000Z", "Sun, 01 Jan 2090 01:00:00 +0100"] {
        let repo = with_list("security.txt", &format!("Contact: none\nexpires: {time}\n"), "expires = \"Expires\"");
        repo.check("--at 2090-01-01T00:00:00Z").verifies(1);
        repo.check("--at 2090-01-01T00:00:01Z").gives(2, &["expired-artifact security.txt:2:10"]);
    }
    for text in ["Contact: none\n", "Expires: 2090-01-01\nExpires: 2091-01-01\n"] {
        with_list("security.txt", text, "expires = \"Expires\"").check("").gives(1, &["invalid-artifact security.txt"]);
    }
}
