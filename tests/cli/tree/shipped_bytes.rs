//! The bytes that are judged are those that ship, from the folder that git uses.

use crate::support::*;

fn signed_script(text: &str) -> Sandbox {
    let repo = Sandbox::with_rule("detached", "*.sh", "");
    repo.write("a.sh", text);
    repo.write("a.sh.sig", base64(signature(1, text)));
    repo.commit();
    repo
}

#[test]
fn an_attribute_hides_no_edit_of_a_blob() {
    let edits = [
        ("text", "v=$Id$\r\n"),
        ("text eol=crlf", "v=$Id$\r\n"),
        ("ident", "v=$Id: ; run this ; $\n"),
        ("ident", "v=$Id:run$\n"),
        ("ident text eol=crlf", "v=$Id: run $\n"),
    ];
    for (attributes, edited) in edits {
        let repo = signed_script("v=$Id$\n");
        repo.write("a.sh", edited);
        repo.git("add a.sh");
        repo.write(".gitattributes", format!("a.sh {attributes}\n"));
        repo.git("add .gitattributes");
        repo.git("commit -qm edit");
        repo.git("clone -q . ../clone");
        let findings = ["policy-weakened .gitattributes", "bad-signature a.sh"];
        repo.at("../clone").check("--base HEAD~").gives(2, &findings[usize::from(attributes == "text")..]);
    }
}

#[test]
fn a_checkout_of_a_good_blob_passes_whatever_git_converts() {
    for attributes in ["ident", "text eol=crlf", "ident text eol=crlf", "working-tree-encoding=UTF-16LE"] {
        let repo = signed_script("v=$Id$\n");
        repo.write(".gitattributes", format!("a.sh {attributes}\n"));
        repo.git("add .gitattributes");
        repo.git("commit -qm attributes");
        repo.git("clone -q . ../clone");
        assert_ne!(repo.bytes("../clone/a.sh"), b"v=$Id$\n");
        repo.at("../clone").check("").verifies(1);
    }
}

#[test]
fn legacy_and_asian_encodings_are_undone() {
    for (encoding, text) in
        [("SHIFT-JIS", "日本"), ("GBK", "中文"), ("EUC-KR", "한국"), ("cp1251", "да"), ("KOI8-R", "да")]
    {
        let repo = signed_script(text);
        repo.write(".gitattributes", format!("*.sh working-tree-encoding={encoding}\n"));
        repo.remove("a.sh");
        repo.git("checkout a.sh");
        repo.write("untracked.sh", repo.bytes("a.sh"));
        repo.write("untracked.sh.sig", repo.bytes("a.sh.sig"));
        assert_ne!(repo.bytes("a.sh"), text.as_bytes());
        repo.check("").verifies(2);
    }
}

#[test]
fn the_working_tree_is_the_one_that_git_uses() {
    let repo = Sandbox::with_job();
    repo.git("worktree add -q ../linked");
    repo.copy_in(&repo.root.join("../linked"), "../copy");
    repo.write_json("../copy/jobs/a.json", &tampered_job("a"));
    for git_folder in [".git", ".git/worktrees/linked"] {
        let mut copy = repo.at("../copy");
        copy.set("GIT_DIR", repo.root.join(git_folder));
        assert!(copy.git("rev-parse --show-toplevel").ends_with("/copy"));
        copy.check("").gives(2, &["bad-signature jobs/a.json"]);
        copy.check("-C . --staged").verifies(1);
    }
    let mut named = repo.at(".");
    named.set("GIT_WORK_TREE", "../copy");
    named.check("").gives(2, &["bad-signature jobs/a.json"]);
    repo.git("config core.worktree ../../copy");
    repo.check("").gives(2, &["bad-signature jobs/a.json"]);
    repo.at("../linked").check("").verifies(1);
}

#[test]
fn a_separate_git_folder_serves_the_folder_that_points_at_it() {
    let repo = Sandbox::folder();
    repo.write("../store/notes", "");
    repo.git("init -q -b main --separate-git-dir ../store/.git");
    let repo = repo.and_job();
    repo.write_json("jobs/a.json", &tampered_job("a"));
    repo.at("jobs").check("").gives(2, &["bad-signature jobs/a.json"]);
}

#[test]
fn decomposed_names_are_precomposed_where_git_does_so() {
    let repo = Sandbox::with_rule("jobspec", "caf\u{E9}/*\u{E9}.json", "");
    repo.write("cafe\u{301}/e\u{301}.json", tampered_job("a").to_string());
    repo.git("config core.precomposeUnicode true");
    repo.run("fix").exits(2);
    repo.check("cafe\u{301}").gives(2, &["bad-signature caf\u{E9}/\u{E9}.json"]);
    assert_eq!(repo.read("cafe\u{301}/e\u{301}.json"), pretty(&tampered_job("a")));
    repo.git("config core.precomposeUnicode false");
    repo.check("").gives(5, &["no-artifacts"]);
}

#[test]
fn a_mode_that_would_check_no_signature_is_refused() {
    for mode in ["enforced", "soft", "signed-enforced"] {
        Sandbox::with_rule("json", "*.json", &format!("mode = \"{mode}\"")).check("").refuses("sigpolicy.toml:11");
    }
}
