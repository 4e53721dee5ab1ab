//! `check --all`

use super::approval::{approve, table};
use crate::support::*;

fn add_project(repo: &Sandbox, folder: &str, more: &str) {
    repo.write(format!("{folder}/sigpolicy.toml"), policy("detached", "*.txt", more));
    repo.write(format!("{folder}/a.txt"), folder);
    repo.write(format!("{folder}/a.txt.sig"), base64(signature(1, folder)));
}

fn monorepo() -> Sandbox {
    let repo = Sandbox::new();
    repo.commit();
    ["firmware", "web"].iter().for_each(|folder| add_project(&repo, folder, ""));
    repo.check("--all --base main").verifies(2).says("first adoption");
    repo.commit();
    repo.git("checkout -q -b change");
    repo
}

#[test]
fn every_policy_is_judged_from_any_folder() {
    let repo = monorepo();
    repo.run("check").refuses("`firmware/sigpolicy.toml`, `web/sigpolicy.toml`").says("--all");
    repo.write("web/a.txt", "forged");
    repo.check("-C firmware --all").gives(2, &["bad-signature web/a.txt"]).says("--policy web/sigpolicy.toml");
}

#[test]
fn a_policy_that_comes_or_goes_is_a_loosening() {
    let repo = monorepo();
    repo.remove("web/sigpolicy.toml");
    add_project(&repo, "new", "");
    repo.commit();
    let loosenings = ["policy-weakened new/sigpolicy.toml", "policy-weakened web/sigpolicy.toml"];
    for base in ["--base main", "--base main --exact-base", "--default-branch main"] {
        repo.check(&format!("--all {base}")).gives(6, &loosenings);
        repo.check(&format!("--all {base} --allow-policy-change")).gives(0, &loosenings);
    }
}

#[test]
fn a_branch_that_is_behind_answers_to_the_policies_that_its_base_has_now() {
    let repo = monorepo();
    repo.write("docs/forged.txt", "forged");
    repo.commit();
    repo.git("checkout -q main");
    repo.git("rm -rq web");
    add_project(&repo, "docs", "");
    repo.commit();
    for base in ["--base main", "--default-branch main"] {
        repo.check(&format!("--all --rev change {base}")).gives(5, &["missing-signature docs/forged.txt"]);
    }
}

#[test]
fn approvers_decide_on_the_policies_below_theirs() {
    let repo = monorepo();
    repo.append("web/sigpolicy.toml", &table(1));
    repo.commit();
    repo.git("rm -rq web");
    repo.check("--all --base HEAD --allow-policy-change").gives(6, &["approval-needed web/sigpolicy.toml"]);

    repo.git("reset -q --hard");
    repo.write("sigpolicy.toml", policy("detached", "*.txt", &format!("optional = true\n{}", table(1))));
    repo.commit();
    repo.git("rm -rq web");
    repo.check("--all --base HEAD --allow-policy-change").gives(6, &["approval-needed web/sigpolicy.toml"]);
    approve(&repo, "--base HEAD", 5).exits(0).says("this policy was deleted");
    repo.check("--all --base HEAD").gives(0, &["policy-weakened web/sigpolicy.toml"]);
    repo.check("--base HEAD").gives(0, &[]);
    add_project(&repo, "new", "");
    repo.check("--all --base HEAD").exits(6).says("does not list this");
}

#[test]
fn the_hooks_can_judge_them_all() {
    let repo = monorepo();
    repo.git("clone -q --bare . ../server");
    std::fs::copy(project_file("hooks/update"), repo.root.join("../server/hooks/update")).unwrap();
    repo.git("-C ../server config sigpolicy.all true");
    repo.run("-C firmware install-hook").exits(0);
    repo.run("-C web install-hook").refuses("install-hook --all");
    repo.run("install-hook --all").exits(0).says("now judges every policy");
    repo.run("-C web install-hook").exits(0);
    repo.try_git("commit --allow-empty -m sound").exits(0);
    repo.try_git("push ../server change").exits(0);
    repo.write("web/a.txt", "forged");
    repo.try_git("commit -am forged").exits(1).says("web/a.txt");
    repo.commit();
    repo.try_git("push ../server change").exits(1).says("web/a.txt");
}

#[test]
fn the_approval_of_a_new_policy_binds_its_key_files() {
    let repo = monorepo();
    repo.write("sigpolicy.toml", policy("detached", "*.txt", &format!("optional = true\n{}", table(1))));
    repo.commit();
    repo.write("new/sigpolicy.toml", policy_trusting("files = [\"*.pub\"]", "detached", "*.txt", "optional = true"));
    repo.write("new/a.pub", public(1));
    approve(&repo, "--base HEAD", 5).exits(0).says("new/a.pub");
    repo.check("--all --base HEAD").exits(0);
    for file in ["new/b.pub", "new/a.pub"] {
        repo.write(file, public(9));
        repo.check("--all --base HEAD").exits(6).says(file);
        repo.remove(file);
    }
}

#[test]
fn a_policy_is_protected_for_just_as_long_as_the_default_branch_gives_it_approvers() {
    let repo = monorepo();
    repo.git("checkout -q main");
    repo.append("web/sigpolicy.toml", &table(1));
    repo.commit();
    repo.git("checkout -q change");
    repo.git("rm -rq web");
    repo.commit();
    let words = "--all --rev change --default-branch main --allow-policy-change";
    repo.check(words).gives(6, &["approval-needed web/sigpolicy.toml"]);

    repo.git("checkout -q main");
    add_project(&repo, "web", "");
    repo.write("../approver", hex::encode([5; 32]));
    repo.run("approve --policy web/sigpolicy.toml --key ../approver --base HEAD").exits(0);
    repo.commit();
    repo.git("rm -rq web");
    repo.check("--all --base HEAD --allow-policy-change").gives(0, &["policy-weakened web/sigpolicy.toml"]);
}
