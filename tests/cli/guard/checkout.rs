//! Attributes and LFS pointers, which leave a digest as it is and change what a checkout writes.

use proptest::prelude::*;
use proptest::sample::select;

use crate::support::*;

const CONTENT: &str = "$Id$\n";

fn with_listed_file() -> Sandbox {
    let repo = Sandbox::with_rule("detached", "dist/SUMS", "[[rule.lists]]\nlines = \"sums\"");
    repo.write("dist/app", CONTENT);
    repo.write("dist/SUMS", format!("{}  app\n", sha256(CONTENT)));
    repo.sign("dist/SUMS", 1).exits(0);
    repo.commit();
    repo
}

/// Stages the attributes alone, so that git converts nothing.
fn stage(repo: &Sandbox, path: &str, attributes: &str) {
    repo.write(path, attributes);
    repo.git(&format!("add {path}"));
}

#[test]
fn a_new_attribute_that_changes_a_checkout_or_a_merge_is_a_loosening() {
    let repo = with_listed_file();
    for attribute in ["eol=crlf", "ident", "working-tree-encoding=UTF-16", "filter=x", "export-subst", "merge=union"] {
        for path in ["dist/app", "dist/SUMS", "dist/SUMS.sig", "sigpolicy.toml"] {
            stage(&repo, ".gitattributes", &format!("# Line one.\n{path} {attribute}\n"));
            repo.check("--staged --base HEAD").gives(6, &["policy-weakened .gitattributes:2"]).says(attribute);
        }
    }
    for harmless in ["*.bat eol=crlf", "* text=auto eol=lf", "dist/* binary", "* eol=crlf\n* -text"] {
        stage(&repo, ".gitattributes", harmless);
        repo.check("--staged --base HEAD").verifies(1);
    }
    repo.git("commit -qm attributes");
    stage(&repo, ".gitattributes", "* eol=crlf\n");
    repo.check("--staged --base HEAD").gives(6, &["policy-weakened .gitattributes:1"]);
}

#[test]
fn attributes_that_git_may_read_otherwise_are_not_guessed_at() {
    let repo = with_listed_file();
    let undone_by = [
        format!("app -ident{}", " ".repeat(2048)),
        "app -ident\u{A0}".into(),
        "\0\napp -ident".into(),
        "app -ident a,b".into(),
    ];
    for line in undone_by {
        stage(&repo, "dist/.gitattributes", &format!("app ident\n{line}\n"));
        repo.check("--staged --base HEAD").gives(6, &["policy-weakened dist/.gitattributes"]).says("not known");
    }
}

#[test]
fn attributes_are_worked_out_as_git_does() {
    let pattern = select(vec![
        "app",
        "/app",
        "dist/app",
        "*",
        "a*",
        "dist/*",
        "**/app",
        "dist/**",
        "dist",
        "dist/",
        "[a-c]pp",
        "\"app\"",
        "?",
        "[attr]one",
        "[attr]two",
        "[attr]binary",
    ]);
    let word =
        select(vec!["ident", "ident", "-ident", "!ident", "ident=x", "one", "-one", "!one", "two", "-two", "binary"]);
    let line = (pattern, prop::collection::vec(word, 1..4))
        .prop_map(|(pattern, words)| format!("{pattern} {}\n", words.join(" ")));
    let file = || prop::collection::vec(line.clone(), 0..6).prop_map(|lines| lines.concat());
    let (repo, mut set) = (with_listed_file(), 0);
    for (top, inner) in random::samples(150, (file(), file())) {
        repo.write(".gitattributes", &top);
        stage(&repo, "dist/.gitattributes", &inner);
        repo.git("add .gitattributes");
        let by_git =
            repo.git("check-attr --cached ident dist/app dist/SUMS dist/SUMS.sig sigpolicy.toml").contains(": set");
        set += usize::from(by_git);
        assert_eq!(
            repo.check("--staged --base HEAD").status,
            if by_git { 6 } else { 0 },
            "{top}\nand in dist:\n{inner}"
        );
    }
    assert!((30..120).contains(&set), "{set} of the samples set the attribute");
}

#[test]
fn a_pointer_neither_replaces_content_nor_changes_its_size() {
    let pointer = |size: usize| {
        format!("version https://git-lfs.github.com/spec/v1\noid sha256:{}\nsize {size}\n", sha256(CONTENT))
    };
    let repo = with_listed_file();
    repo.write(".gitattributes", "app filter=lfs\n");
    repo.commit();
    repo.write("dist/app", pointer(CONTENT.len()));
    repo.check("").verifies(1);
    repo.check("--base HEAD").gives(6, &["policy-weakened dist/app"]).says("has taken the place");
    repo.commit();
    repo.check("--base HEAD").verifies(1);
    repo.write("dist/app", pointer(0));
    repo.check("--base HEAD").gives(6, &["policy-weakened dist/app"]).says("another size");
}
