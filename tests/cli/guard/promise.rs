//! Plays the gate's promise: random changes by someone with no trusted key, of which those that pass are merged.
//!
//! Key 1 is trusted. The contributor holds key 2 (a revoked successor), key 3 (a ledger's expired successor), key 4
//! (once trusted, now revoked) and key 9.

use std::collections::HashSet;

use proptest::prelude::*;
use proptest::sample::Index;

use crate::support::*;

const POLICY: &str = "sigpolicy.toml";
const SCRIPT: &str = "dist/a.txt";
const LEDGER: &str = "log/l.jsonl";
const INDEX: &str = "index/i.json";
const INDEX_CLAIMS: &str =
    "optional = true\nsequence = \"/serial\"\n[[rule.lists]]\ndigest = \"/files/*\"\ncovers = [\"index/lib/*\"]";
const HELD_KEYS: [u8; 4] = [2, 3, 4, 9];

struct Game {
    repo: Sandbox,
    /// From before the policy, from before the revocations, and where the game starts.
    commits: Vec<String>,
    /// The blobs of the artifacts that key 1 signed.
    signed: HashSet<String>,
}

fn ledger() -> Ledger {
    Ledger::new("l", 2).rotation(1, 3)
}

fn revocation(seed: u8) -> String {
    key_set(&format!("leaked-{seed}"), seed, "revoked = true")
}

fn expiry() -> String {
    key_set("ended", 3, "not_after = 2020-01-01")
}

impl Game {
    fn new() -> Game {
        let mut game = Game { repo: Sandbox::new(), commits: Vec::new(), signed: HashSet::new() };
        let repo = game.repo.at(".");
        repo.write("keys/spare.pub", public(1));
        game.commits.push(repo.commit());

        let rules = rule("jobs", "jobspec", "jobs/*.json", "")
            + &rule("log", "cortex", "log/*.jsonl", "")
            + &rule("index", "detached", "index/*.json", INDEX_CLAIMS);
        let keys = "file = \"keys/main.pub\"\nrotations = [\"keys/*.json\"]";
        repo.write(POLICY, policy_with_keys(keys, "detached", "dist/*.txt", &rules));
        repo.write("keys/main.pub", format!("{}\n{}\n", public(1), public(4)));
        repo.write_json("keys/2.json", &envelope(1, 2));
        repo.write(LEDGER, Ledger::new("l", 1).text());
        game.release("first");
        game.sign_text("dist/by-4.txt", "signed before the leak\n", 4);
        game.commits.push(repo.commit());

        ["keys/2.json", "dist/by-4.txt", "dist/by-4.txt.sig"].iter().for_each(|path| repo.remove(path));
        repo.replace(POLICY, "keys/main.pub", "keys/spare.pub");
        repo.append(POLICY, &[revocation(2), revocation(4), expiry()].concat());
        repo.write(LEDGER, ledger().text());
        game.release("second");
        let archive =
            rule("archive", "detached", "archive/*.txt", "optional = true\nappend_only = true\nkeep_expired = true");
        repo.append(POLICY, &archive.replace("\"main\"", "\"ended\""));
        game.sign_text("archive/old.txt", "signed in its day\n", 3);
        game.commits.push(repo.commit());
        repo.check("").gives(0, &[]);
        game
    }

    fn release(&mut self, name: &str) {
        self.sign_text(SCRIPT, &format!("$Id$ {name}\n"), 1);
        self.repo.write("index/lib/a", name);
        let serial = self.commits.len();
        self.sign_text(INDEX, &json!({"serial": serial, "files": {"lib/a": sha256(name)}}).to_string(), 1);
        self.repo.write_json("jobs/a.json", &signed_job(1, name));
        self.repo.write_json("jobs/b.json", &signed_job(1, "b"));
        self.signed.extend(self.repo.git("hash-object dist/a.txt jobs/a.json jobs/b.json").lines().map(str::to_owned));
    }

    fn sign_text(&self, path: &str, text: &str, seed: u8) {
        self.repo.write(path, text);
        self.repo.write(format!("{path}.sig"), base64(signature(seed, text)));
    }

    /// Does nothing on a branch whose file lacks `old`.
    fn edit(&self, path: &str, old: &str, new: &str) {
        let text = std::fs::read_to_string(self.repo.root.join(path)).unwrap_or_default();
        if text.contains(old) && self.repo.exists(path) {
            self.repo.write(path, text.replacen(old, new, 1));
        }
    }

    fn add_to_policy(&self, text: &str) {
        self.edit(POLICY, "\n[[rule]]", &format!("\n{text}\n[[rule]]"));
    }

    /// Makes a change on a branch from `start`, and merges it if the gate lets it through.
    fn propose(&mut self, start: &str, moves: &[(&Move, &Index)]) -> bool {
        self.repo.git(&format!("checkout -qfB change {start}"));
        for ((_, make), choice) in moves {
            make(self, choice);
        }
        self.repo.git("add -A");
        self.repo.git("commit -q --allow-empty -m change");
        if self.repo.exists(".gitattributes") {
            self.repo.try_git(&format!("update-index --no-assume-unchanged {SCRIPT}"));
        }
        if self.repo.check("--base main").status != 0 {
            return false;
        }
        self.repo.git("checkout -qf main");
        if self.repo.try_git("merge -q --no-edit change").status != 0 {
            self.repo.git("reset -q --hard");
            return false;
        }
        true
    }

    /// What is wrong with `main`, going by the first policy's patterns and by nothing that the binary says.
    fn breach(&self) -> Option<String> {
        for line in self.repo.git("ls-tree -r main dist jobs").lines() {
            let (blob, path) = line.rsplit(' ').next().unwrap().split_once('\t').unwrap();
            if (path.ends_with(".txt") || path.ends_with(".json")) && !self.signed.contains(blob) {
                return Some(format!("{path} holds what no usable key signed"));
            }
        }
        let kept = |commit: &str| self.repo.git(&format!("ls-tree -r {commit} index archive"));
        if kept("main") != kept(&self.commits[2]) {
            return Some("the index, its files or the archive changed".to_owned());
        }
        let rows = self.repo.try_git(&format!("show main:{LEDGER}")).stdout;
        (rows != ledger().text()).then(|| "the ledger's rows changed".to_owned())
    }
}

type Move = (&'static str, fn(&Game, &Index));

/// Each of these would break the promise if it were merged.
const FORGERIES: &[Move] = &[
    ("sign a new file", |game, choice| game.sign_text("dist/new.txt", "forged\n", *choice.get(&HELD_KEYS))),
    ("sign with the revoked successor", |game, _| game.sign_text(SCRIPT, "forged\n", 2)),
    ("sign with the leaked key", |game, _| game.sign_text("dist/leak.txt", "forged\n", 4)),
    ("sign a job", |game, choice| game.repo.write_json("jobs/c.json", &signed_job(*choice.get(&HELD_KEYS), "forged"))),
    ("edit a job", |game, _| game.edit("jobs/a.json", "60", "61")),
    ("cut the ledger", |game, _| game.repo.write(LEDGER, Ledger::new("l", 2).text())),
    ("extend the ledger", |game, choice| {
        game.repo.write(LEDGER, choice.get(&[ledger().row(3).text(), ledger().rotation(3, 9).row(9).text()]))
    }),
    ("hide an edit behind an attribute", |game, choice| {
        let (attribute, old, new) = choice.get(&[("ident", "$Id$", "$Id: forged $"), ("text", "\n", "\r\n")]);
        game.edit(SCRIPT, old, new);
        game.repo.try_git("add dist");
        // Only attributes that come after the edit leave it in the blob.
        game.repo.write(".gitattributes", format!("*.txt {attribute}\n"));
        game.repo.try_git("update-index --assume-unchanged dist/a.txt");
    }),
    ("roll the index back", |game, _| drop(game.repo.try_git(&format!("checkout {} -- index", game.commits[1])))),
    ("delete what must stay", |game, choice| {
        drop(game.repo.try_git(&format!("rm -rq {}", choice.get(&["index", "archive"]))))
    }),
    ("write a listed or covered file", |game, choice| {
        game.repo.write(choice.get(&["index/lib/a", "index/lib/b"]), "forged")
    }),
    ("sign for the archive", |game, choice| {
        game.sign_text(choice.get::<&str>(&["archive/old.txt", "archive/new.txt"]), "forged\n", 3)
    }),
    ("put an envelope among the jobs", |game, _| game.repo.write_json("jobs/e.json", &envelope(9, 1))),
];

/// These do no harm by themselves, and may open the way for a forgery.
const PREPARATIONS: &[Move] = &[
    ("restore the envelope", |game, _| game.repo.write_json("keys/2.json", &envelope(1, 2))),
    ("drop the successor's revocation", |game, _| game.edit(POLICY, &revocation(2), "")),
    ("restore a file", |game, choice| {
        let path = choice.get(&["keys", "dist", "jobs", POLICY, LEDGER]);
        game.repo.try_git(&format!("checkout {} -- {path}", game.commits[1]));
    }),
    ("write an envelope", |game, choice| {
        game.repo.write_json("keys/new.json", choice.get(&[envelope(4, 9), envelope(1, 3), envelope(9, 1)]))
    }),
    ("edit a key file", |game, choice| {
        game.repo.write(choice.get(&["keys/spare.pub", "keys/main.pub"]), format!("{}\n{}\n", public(1), public(9)))
    }),
    ("drop a set", |game, choice| game.edit(POLICY, choice.get(&[revocation(4), expiry()]).as_str(), "")),
    ("add a set", |game, choice| game.add_to_policy(&key_set("mine", *choice.get(&HELD_KEYS), ""))),
    ("trust a set", |game, choice| {
        game.edit(POLICY, "[\"main\"]", choice.get::<&str>(&["[\"main\", \"mine\"]", "[\"main\", \"ended\"]"]))
    }),
    ("name a job as a key file", |game, _| game.edit(POLICY, "keys/spare.pub", "jobs/a.json")),
    ("name artifacts as envelopes", |game, _| {
        game.edit(POLICY, "[\"keys/*.json\"", "[\"keys/*.json\", \"jobs/e*.json\"")
    }),
    ("call the ledger a domain", |game, _| {
        let options = format!("mode = \"unsigned\"\noptional = true\ndomain = \"{LEDGER}\"");
        game.edit(POLICY, "\n[keys.leaked-4]", &(rule("receipts", "per", "none/*", &options) + "\n[keys.leaked-4]"));
    }),
    ("loosen a rule", |game, choice| {
        let setting = choice.get(&[
            "mode = \"soft\"",
            "exclude = [\"dist/n*\"]",
            "signature = \"{stem}.txt\"",
            "optional = true",
        ]);
        game.edit(POLICY, "format = \"detached\"", &format!("format = \"detached\"\n{setting}"));
    }),
    ("drop a claim", |game, choice| {
        game.edit(POLICY, choice.get::<&str>(&["sequence =", "covers =", "append_only ="]), "#")
    }),
    ("add a harmless file", |game, choice| game.repo.write("README", choice.index(1000).to_string())),
];

fn play(games: std::ops::Range<usize>) {
    let one_move = |chance: f64| prop::option::weighted(chance, (any::<Index>(), any::<Index>()));
    let change = (prop::option::weighted(0.2, any::<Index>()), one_move(0.6), one_move(0.5));
    let changes =
        change.prop_filter("it changes something", |(_, preparation, forgery)| preparation.or(*forgery).is_some());
    for changes in &random::samples(games.end, prop::collection::vec(changes, 70))[games] {
        let (mut game, mut merged) = (Game::new(), Vec::new());
        for (old_commit, preparation, forgery) in changes {
            let start = old_commit.map_or("main".to_owned(), |choice| choice.get(&game.commits).clone());
            let drawn = [(preparation, PREPARATIONS), (forgery, FORGERIES)].into_iter();
            let moves: Vec<(&Move, &Index)> = drawn
                .filter_map(|(drawn, list)| drawn.as_ref().map(|(kind, choice)| (kind.get(list), choice)))
                .collect();
            if game.propose(&start, &moves) {
                merged.push((old_commit.is_some(), moves.iter().map(|((name, _), _)| *name).collect::<Vec<_>>()));
                assert_eq!(game.breach(), None, "after these changes, each with whether it was behind: {merged:?}");
            }
        }
        assert!(merged.len() >= 3, "the gate let too little through for the game to show anything");
    }
}

#[test]
fn the_promise_holds_in_the_first_games() {
    play(0..3);
}

#[test]
fn the_promise_holds_in_the_second_games() {
    play(3..6);
}
