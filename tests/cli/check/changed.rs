//! `check --changed`

use crate::artifact::lists::signed_text;
use crate::support::*;

/// Two lists of one file each. The second is committed with a bad signature.
fn two_lists() -> Sandbox {
    let repo = Sandbox::new();
    let list = "[[rule.lists]]\nlines = \"sums\"";
    repo.write("sigpolicy.toml", policy_with_keys("file = \"key\"", "detached", "*.sums", list));
    repo.write("key", public(1));
    for (name, seed) in [("a", 1), ("b", 2)] {
        repo.write(name, name);
        signed_text(&repo, &format!("{name}.sums"), format!("{}  {name}\n", sha256(name)), seed);
    }
    repo
}

#[test]
fn only_what_depends_on_a_change_is_judged() {
    for (path, text, status, finding) in [
        ("a", "changed".to_owned(), 3, "digest-mismatch a.sums"),
        ("a.sums.sig", base64(signature(1, "")), 2, "bad-signature a.sums"),
        ("c.sums.sig", String::new(), 5, "orphan-signature c.sums.sig"),
        ("key", format!("{}\n{}", public(1), public(3)), 2, "bad-signature b.sums"),
    ] {
        let repo = two_lists();
        repo.commit();
        repo.run("check --changed").exits(0).says("2 left out as unchanged");
        repo.write(path, text);
        repo.check("--changed").gives(status, &[finding]);
        repo.git("add -A");
        repo.check("--changed --staged").gives(status, &[finding]);
    }
}

#[test]
fn all_is_judged_with_no_commit_or_another_policy() {
    let repo = two_lists();
    repo.check("--changed").gives(2, &["bad-signature b.sums"]);
    repo.commit();
    repo.check("--changed --base HEAD").gives(0, &[]);
    repo.run("check --changed --rev HEAD").refuses("--base");
    repo.append("sigpolicy.toml", "\n# a comment\n");
    repo.check("--changed").gives(2, &["bad-signature b.sums"]);
}

#[test]
fn a_folder_that_is_as_before_still_depends_on_others() {
    for (path, status, finding) in [("sigs/dist/a.sig", 2, "bad-signature dist/a"), ("b", 3, "digest-mismatch dist/a")]
    {
        let repo = Sandbox::new();
        let options = "signature = \"sigs/{path}.sig\"\n[[rule.lists]]\nlines = \"sums\"\nunder = \".\"";
        let list = format!("{}  b\n", sha256("b"));
        repo.write("sigpolicy.toml", policy("detached", "dist/*", options));
        repo.write("b", "b");
        repo.write("dist/a", &list);
        repo.write("sigs/dist/a.sig", base64(signature(1, &list)));
        repo.commit();
        repo.run("check --changed --staged").exits(0).says("1 left out as unchanged");
        repo.write(path, base64(signature(1, "")));
        repo.git("add -A");
        repo.check("--changed --staged").gives(status, &[finding]);
    }
}
