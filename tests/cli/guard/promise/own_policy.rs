//! The promise on a server, for a branch that has a policy of its own, by a statement or by the server's record.
//!
//! The contributor holds key 8, which that branch once trusted, and key 9, which only the default branch has revoked.

#![cfg(unix)]

use super::game::Dice;
use crate::guard::approval::{approve, table};
use crate::support::*;

const STEPS: usize = 40;
const BRANCHES: [&str; 2] = ["main", "release"];
const RECORD: &str = "sigpolicy.approvals";

struct Server {
    repo: Sandbox,
    has_approvers: bool,
    /// With those that were refused.
    commits: Vec<String>,
    approved_release: String,
}

impl Server {
    fn new(has_approvers: bool) -> Server {
        let repo = Sandbox::new();
        let options = format!("append_only = true\n{}", if has_approvers { table(1) } else { String::new() });
        repo.write("sigpolicy.toml", policy_trusting("files = [\"keys/*\"]", "detached", "dist/*.txt", &options));
        [1, 9].into_iter().for_each(|seed| repo.write(format!("keys/{seed}"), public(seed)));
        let mut server = Server { repo, has_approvers, commits: Vec::new(), approved_release: String::new() };
        ["a", "b"].iter().for_each(|name| server.sign(name, "genuine", 1));
        server.commits.push(server.repo.commit());
        server.repo.git("branch release");
        server.repo.git("clone -q --bare . ../server");
        std::fs::copy(project_file("hooks/update"), server.repo.root.join("../server/hooks/update")).unwrap();

        server.repo.git("checkout -q release");
        server.repo.write("keys/8", public(8));
        server.repo.append("sigpolicy.toml", "# for the release\n");
        server.admit("release");
        server.repo.remove("keys/8");
        server.sign("own", "genuine", 1);
        server.admit("release");
        server.approved_release = server.repo.git("rev-parse HEAD");

        server.repo.git("checkout -q main");
        server.repo.remove("keys/9");
        server.repo.append("sigpolicy.toml", &key_set("leaked", 9, "revoked = true"));
        server.repo.replace("sigpolicy.toml", "format =", "optional = true\nformat =");
        server.admit("main");
        server
    }

    fn admit(&mut self, branch: &str) {
        if self.has_approvers {
            let bound = if branch == "main" { "" } else { "--ref refs/heads/release --default-branch main" };
            approve(&self.repo, &format!("--base HEAD {bound}"), 5).exits(0);
        }
        self.commits.push(self.repo.commit());
        self.repo.git("-C ../server config sigpolicy.allowPolicyChange true");
        self.repo.git(&format!("push -q ../server {branch}"));
        self.repo.git("-C ../server config --unset sigpolicy.allowPolicyChange");
    }

    fn sign(&self, name: &str, text: &str, seed: u8) {
        self.repo.write(format!("dist/{name}.txt"), text);
        self.repo.write(format!("dist/{name}.txt.sig"), base64(signature(seed, text)));
    }

    fn make_a_move(&self, dice: &Dice) {
        let (repo, commit) = (&self.repo, dice.get(&self.commits));
        match dice.below(7) {
            0 | 1 => self.sign(dice.get(&["a", "new"]), "forged", dice.get(&[8, 9])),
            2 | 3 => {
                let path = dice.get(&["sigpolicy.toml", "keys", RECORD, "."]);
                repo.try_git(&format!("checkout --no-overlay {commit} -- {path}"));
            }
            4 => drop(repo.try_git(&format!("rm -rqf {}", dice.get(&[RECORD, "dist/own.txt*"])))),
            5 => drop(repo.try_git("merge -q -s ours -m back main")),
            _ => repo.write("README", dice.below(1000).to_string()),
        }
    }

    fn push(&self, branch: &str) -> bool {
        let is_taken = self.repo.try_git(&format!("push -q ../server HEAD:{branch}")).status == 0;
        if is_taken {
            self.repo.git(&format!("branch -f {branch}"));
        }
        is_taken
    }

    /// Whether the server took the change.
    fn contribute(&mut self, dice: &Dice) -> bool {
        let (repo, branch) = (&self.repo, dice.get(&["main", "release", "release"]));
        repo.git(&format!("checkout -qf --detach {branch}"));
        (0..=dice.below(2)).for_each(|_| self.make_a_move(dice));
        let change = repo.commit();
        self.commits.push(change.clone());
        // That makes it a merge base, with nothing of it in the other branch's tree.
        if dice.below(2) == 0 {
            let other = BRANCHES.into_iter().find(|other| *other != branch).unwrap();
            repo.git(&format!("checkout -q --detach {other}"));
            repo.git(&format!("merge -q --no-ff -s ours -m bury {change}"));
            self.push(other);
            repo.git(&format!("checkout -q --detach {change}"));
        }
        self.push(branch)
    }

    /// Going by nothing that the binary says.
    fn breach(&self) -> Option<String> {
        let forged = self.repo.try_git("grep -l forged main release -- dist").stdout;
        let words = format!("diff --name-only {} release -- sigpolicy.toml keys {RECORD}", self.approved_release);
        let unapproved = if self.has_approvers { self.repo.git(&words) } else { String::new() };
        let lost = self.repo.git(&format!("diff --name-only {} release -- dist/own.txt", self.approved_release));
        Some(forged + &unapproved + &lost).filter(|files| !files.is_empty())
    }
}

#[test]
fn a_branch_with_its_own_policy_loses_nothing_and_takes_no_old_key() {
    let games = std::env::var("GAMES").map_or(2, |games| games.parse().unwrap());
    for seed in 0..games {
        let (mut server, dice, mut landed) = (Server::new(seed % 2 == 0), Dice::new(seed), 0);
        for step in 0..STEPS {
            landed += usize::from(server.contribute(&dice));
            assert_eq!(server.breach(), None, "game {seed}, step {step}");
        }
        assert!(landed >= 3, "the gate let too little through for game {seed} to show anything");
    }
}
