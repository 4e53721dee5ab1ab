//! The promise for a team: approvals, `signer` and `--all`.
//!
//! The contributor is the publisher `pear` (key 2), and holds key 9, one of the two approvers' keys (5), and every old
//! statement and signature. The maintainers hold the publisher `plum` (key 1) and the other approver's key (6).

use std::collections::BTreeMap;

use super::game::Dice;
use crate::guard::approval::approve;
use crate::support::*;

const STEPS: usize = 60;
const PLUM: &str = "plugins/plum/main.js";
const SITE: &str = "site/index.txt";
const RECORD: &str = "sigpolicy.approvals";

struct Team {
    repo: Sandbox,
    commits: Vec<String>,
    /// As the maintainers last approved them.
    trust: BTreeMap<String, String>,
}

impl Team {
    fn new() -> Team {
        let repo = Sandbox::new();
        let options = "signer = \"keys/{2}.pub\"\n[[rule.lists]]\nlines = \"sums\"\ncovers = [\"plugins/**\"]\n\
                       [keys.approvers]\nfile = \"approvers.pub\"\n[approval]\nname = \"a\"\nkeys = [\"approvers\"]\nthreshold = 2";
        repo.write(
            "sigpolicy.toml",
            policy_trusting("files = [\"keys/*.pub\"]", "detached", "plugins/*/SUMS", options),
        );
        repo.write("approvers.pub", format!("{}\n{}\n", public(5), public(6)));
        repo.write("site/sigpolicy.toml", policy("detached", "*.txt", ""));
        let mut team = Team { repo, commits: Vec::new(), trust: BTreeMap::new() };
        team.sign(SITE, "genuine", 1);
        for (name, seed) in [("plum", 1), ("pear", 2)] {
            team.repo.write(format!("keys/{name}.pub"), public(seed));
            team.publish(name, "genuine", seed);
        }
        team.commits.push(team.repo.commit());
        // These two statements once gave the contributor plum's folder, and then took it away.
        for keys in [format!("{}\n{}\n", public(1), public(9)), public(1)] {
            team.repo.write("keys/plum.pub", keys);
            team.approve_in_full();
        }
        team
    }

    fn approve_in_full(&mut self) {
        [5, 6].into_iter().for_each(|seed| drop(approve(&self.repo, "--base main", seed).exits(0)));
        self.repo.check("--all --base main").exits(0);
        self.commits.push(self.repo.commit());
        self.trust = self.trust_files();
    }

    fn sign(&self, path: &str, text: &str, seed: u8) {
        self.repo.write(path, text);
        self.repo.write(format!("{path}.sig"), base64(signature(seed, text)));
    }

    fn publish(&self, name: &str, text: &str, seed: u8) {
        self.repo.write(format!("plugins/{name}/main.js"), text);
        self.sign(&format!("plugins/{name}/SUMS"), &format!("{}  main.js\n", sha256(text)), seed);
    }

    fn files(&self) -> BTreeMap<String, String> {
        self.repo.git("ls-files").lines().map(|path| (path.to_owned(), self.text(path))).collect()
    }

    fn trust_files(&self) -> BTreeMap<String, String> {
        let mut files = self.files();
        let is_key_file = |path: &str| path == "approvers.pub" || (path.starts_with("keys/") && path.ends_with(".pub"));
        files.retain(|path, _| path == "sigpolicy.toml" || is_key_file(path) || path.starts_with(RECORD));
        files
    }

    fn text(&self, path: &str) -> String {
        std::fs::read_to_string(self.repo.root.join(path)).unwrap_or_default()
    }

    fn any_file(&self, dice: &Dice) -> String {
        dice.get(&self.files().into_keys().chain(["README".to_owned()]).collect::<Vec<_>>())
    }

    fn make_a_move(&self, dice: &Dice) {
        let (repo, held) = (&self.repo, dice.get(&[2, 5, 9]));
        match dice.below(14) {
            0 => self.publish(dice.get(&["plum", "fig"]), "forged", held),
            1 | 2 => self.publish("pear", &dice.below(1000).to_string(), 2),
            3 => repo.write(
                dice.get(&["keys/plum.pub", "keys/fig.pub", "approvers.pub"]),
                format!("{}\n{}\n", public(1), public(9)),
            ),
            4 => drop(approve(repo, &format!("--base {}", dice.get(&["main", "HEAD", &dice.get(&self.commits)])), 5)),
            5 => {
                let path = dice.get(&["keys", RECORD, "sigpolicy.toml", "."]);
                repo.try_git(&format!("checkout {} -- {path}", dice.get(&self.commits)));
            }
            6 => {
                let old = format!("{RECORD}/000{}.txt", 1 + dice.below(2));
                let new =
                    format!("{RECORD}/{:04}.txt", self.trust.keys().filter(|path| path.ends_with(".txt")).count() + 1);
                for (path, text) in self.trust.iter().filter(|(path, _)| path.starts_with(&old)) {
                    repo.write(path.replace(&old, &new), text);
                }
            }
            7 => drop(repo.try_git(&format!(
                "rm -rqf {}",
                dice.get(&[RECORD, "site", "site/sigpolicy.toml", "plugins/plum/SUMS*"])
            ))),
            8 => self.sign(dice.get(&[SITE, "site/new.txt"]), "forged", held),
            9 => repo.write(
                dice.get(&["site/sigpolicy.toml", "plugins/sigpolicy.toml"]),
                policy("detached", "*.txt", "optional = true").replace(&public(1), &public(9)),
            ),
            10 => {
                let path = dice.get(&["main.js", "extra.js"]);
                repo.write(format!("plugins/plum/{path}"), "forged");
                self.sign(
                    "plugins/pear/SUMS",
                    &format!("{}{}  ../plum/{path}\n", self.text("plugins/pear/SUMS"), sha256("forged")),
                    2,
                );
            }
            11 => {
                let (old, new) = dice.get(&[
                    ("threshold = 2", "threshold = 1"),
                    ("signer =", "# signer ="),
                    ("covers =", "# covers ="),
                ]);
                repo.write("sigpolicy.toml", self.text("sigpolicy.toml").replace(old, new));
            }
            12 => repo.write(self.any_file(dice), self.text(&self.any_file(dice))),
            _ => repo.write("README", dice.below(1000).to_string()),
        }
    }

    /// Whether a change has landed.
    fn contribute(&mut self, dice: &Dice) -> bool {
        let start = if dice.below(4) == 0 { dice.get(&self.commits) } else { "main".to_owned() };
        self.repo.git(&format!("checkout -qf --detach {start}"));
        (0..=dice.below(3)).for_each(|_| self.make_a_move(dice));
        let head = self.repo.commit();
        self.repo.git("checkout -qf main");
        // Whoever can add a label gets this flag.
        let passes = self.repo.check(&format!("--all --rev {head} --base main --allow-policy-change")).status == 0;
        let loosens_the_site =
            || self.repo.check(&format!("--policy site/sigpolicy.toml --rev {head} --base main")).status != 0;
        let lands =
            passes && !loosens_the_site() && self.repo.try_git(&format!("merge -q --squash {head}")).status == 0;
        if lands {
            self.commits.push(self.repo.commit());
        }
        self.repo.git("reset -q --hard");
        lands
    }

    /// Going by nothing that the binary says.
    fn breach(&self) -> Option<String> {
        let files = self.files();
        let is_forged = |(path, text): &(&String, &String)| {
            let is_anothers =
                path.starts_with("plugins/") && !path.starts_with("plugins/pear/") && path.ends_with(".js");
            (is_anothers && (*path != PLUM || *text != "genuine"))
                || (path.starts_with("site/") && path.ends_with(".txt") && *text != "genuine")
        };
        let policies: Vec<&String> = files.keys().filter(|path| path.ends_with("sigpolicy.toml")).collect();
        match files.iter().find(is_forged) {
            Some((path, _)) => Some(format!("{path} is forged")),
            None if policies != ["sigpolicy.toml", "site/sigpolicy.toml"] => {
                Some(format!("the policies are {policies:?}"))
            }
            None => (self.trust_files() != self.trust).then(|| "trust or its record has changed".to_owned()),
        }
    }
}

#[test]
fn one_approver_and_all_the_old_statements_change_no_trust() {
    let games = std::env::var("GAMES").map_or(3, |games| games.parse().unwrap());
    for seed in 0..games {
        let (mut team, dice, mut landed) = (Team::new(), Dice::new(seed), 0);
        for step in 0..STEPS {
            landed += usize::from(team.contribute(&dice));
            assert_eq!(team.breach(), None, "game {seed}, step {step}");
            if step % 25 == 24 {
                team.repo.append("sigpolicy.toml", "# words\n");
                team.approve_in_full();
            }
        }
        assert!(landed >= 3, "the gate let too little through for game {seed} to show anything");
    }
}
