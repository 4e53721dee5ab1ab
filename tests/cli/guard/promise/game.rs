//! The repository that the promise is played on, and what must stay true of it.
//!
//! Key 1 is trusted. The contributor holds key 2 (a revoked successor), key 3 (a ledger's expired successor), key 4
//! (once trusted, now revoked) and key 9.

use std::cell::Cell;
use std::collections::{BTreeMap, HashSet};

use crate::support::*;

pub const POLICY: &str = "sigpolicy.toml";
pub const SCRIPT: &str = "dist/a.txt";
pub const LEDGER: &str = "log/l.jsonl";
pub const FORGED: &str = "forged";
pub const COVERS: &str = "covers = [\"index/lib/*\"]";
pub const HELD_KEYS: [u8; 4] = [2, 3, 4, 9];
const PACKAGE: &str = "pool/a.deb";
const PACKAGES: &str = "dists/s/Packages";
const INDEX: &str = "index/i.json";

pub type Move = (&'static str, fn(&Game, &Dice));

/// Seeded choices.
pub struct Dice(Cell<blake3::Hash>);

impl Dice {
    pub fn new(seed: usize) -> Dice {
        Dice(Cell::new(blake3::hash(seed.to_string().as_bytes())))
    }

    pub fn below(&self, limit: usize) -> usize {
        self.0.set(blake3::hash(self.0.get().as_bytes()));
        u32::from_le_bytes(*self.0.get().as_bytes().first_chunk().unwrap()) as usize % limit
    }

    pub fn get<T: Clone>(&self, choices: &[T]) -> T {
        choices[self.below(choices.len())].clone()
    }
}

pub struct Game {
    pub repo: Sandbox,
    /// Each state of `main`: from before the policy, from before the revocations, where the game starts, and so on.
    pub commits: Vec<String>,
    /// The contents that key 1 signed as scripts and jobs.
    signed: HashSet<String>,
    /// The files that must stay as they are.
    fixed: BTreeMap<String, String>,
    /// The files that must not change for as long as they stay.
    listed: BTreeMap<String, String>,
    /// The key file that the policy read when the last change landed.
    key_file: Option<String>,
}

pub fn ledger() -> Ledger {
    Ledger::new("l", 2).rotation(1, 3)
}

pub fn revocation(seed: u8) -> String {
    key_set(&format!("leaked-{seed}"), seed, "revoked = true")
}

pub fn expiry() -> String {
    key_set("ended", 3, "not_after = 2020-01-01")
}

impl Game {
    pub fn new() -> Game {
        let (repo, commits, signed) = (Sandbox::new(), Vec::new(), HashSet::new());
        let mut game = Game { repo, commits, signed, fixed: BTreeMap::new(), listed: BTreeMap::new(), key_file: None };
        let repo = game.repo.at(".");
        ["keys/spare.pub", "spare/keys"].iter().for_each(|path| repo.write(path, format!("\n\n\n{}\n", public(1))));
        repo.write("docs/note", "words\n");
        game.commits.push(repo.commit());

        let claims =
            format!("optional = true\nsequence = \"/serial\"\n[[rule.lists]]\ndigest = \"/files/*\"\n{COVERS}");
        let rules = rule("jobs", "jobspec", "jobs/*.json", "")
            + &rule("log", "cortex", "log/*.jsonl", "")
            + &rule("releases", "detached", "releases/*/SUMS", "optional = true\n[[rule.lists]]\nlines = \"sums\"")
            + &rule("index", "detached", "index/*.json", &claims);
        let keys = "file = \"keys/main.pub\"\nrotations = [\"keys/*.json\"]";
        repo.write(
            POLICY,
            policy_with_keys(keys, "detached", "dist/*.txt", &rules).replace("version = 1", "version = 2"),
        );
        repo.write("keys/main.pub", format!("{}\n{}\n", public(1), public(4)));
        repo.write_json("keys/2.json", &envelope(1, 2));
        repo.write(LEDGER, Ledger::new("l", 1).text());
        game.release("v1");
        game.sign_text("dist/by-4.txt", "signed before the leak\n", 4);
        game.commits.push(repo.commit());

        ["keys/2.json", "dist/by-4.txt", "dist/by-4.txt.sig"].iter().for_each(|path| repo.remove(path));
        repo.replace(POLICY, "keys/main.pub", "keys/spare.pub");
        repo.append(POLICY, &[revocation(2), revocation(4), expiry()].concat());
        repo.write(LEDGER, ledger().text());
        game.release("v2");
        let archive =
            rule("archive", "detached", "archive/*.txt", "optional = true\nappend_only = true\nkeep_expired = true");
        repo.append(POLICY, &archive.replace("\"main\"", "\"ended\""));
        game.sign_text("archive/old.txt", "signed in its day\n", 3);
        game.publish_packages();
        game.commits.push(repo.commit());
        repo.check("").gives(0, &[]);
        for path in [PACKAGE, PACKAGES, INDEX, "index/lib/a", "archive/old.txt"] {
            game.fixed.insert(path.to_owned(), game.text(path));
        }
        assert_eq!(game.breach(), None);
        game
    }

    /// An apt repository, whose chain leads from three signed files through an index to a package.
    fn publish_packages(&self) {
        let apt = rule("apt", "apt", "dists/*/InRelease", "optional = true\nsequence = true\ncovers = [\"pool/*\"]");
        let keys = format!("[keys.archive]\npublic = '''\n{}'''\n", openpgp::certificate(5));
        self.repo.append(POLICY, &(apt.replace("\"main\"", "\"archive\"") + &keys));
        let index = apt_stanza(PACKAGE, "$Id$\n");
        let release = apt_release(1, &[("Packages", index.as_bytes())]);
        self.write(PACKAGE, "$Id$\n");
        self.write(PACKAGES, index);
        self.write("dists/s/InRelease", openpgp::clearsigned(5, &release));
        self.write("dists/s/Release.gpg", openpgp::detached(5, &release));
        self.write("dists/s/Release", release);
    }

    fn release(&mut self, name: &str) {
        self.sign_text(SCRIPT, &format!("$Id$ {name}\n"), 1);
        let content = format!("$Id$ {name}\n");
        self.write("index/lib/a", &content);
        let files = json!({"lib/a": sha256(&content)});
        let index = json!({"serial": self.commits.len(), "files": files, "blocked": {"lib/b": sha256(FORGED)}});
        self.sign_text(INDEX, &index.to_string(), 1);
        self.write(&format!("releases/{name}/app"), &content);
        self.listed.insert(format!("releases/{name}/app"), content.clone());
        self.sign_text(&format!("releases/{name}/SUMS"), &format!("{}  app\n", sha256(&content)), 1);
        self.repo.write_json("jobs/a.json", &signed_job(1, name));
        self.repo.write_json("jobs/b.json", &signed_job(1, "b"));
        self.signed.extend([SCRIPT, "jobs/a.json", "jobs/b.json"].map(|path| self.repo.read(path)));
    }

    pub fn sign_text(&self, path: &str, text: &str, seed: u8) {
        self.write(path, text);
        self.write(&format!("{path}.sig"), base64(signature(seed, text)));
    }

    /// Empty for a file that is not there.
    pub fn text(&self, path: &str) -> String {
        std::fs::read_to_string(self.repo.root.join(path)).unwrap_or_default()
    }

    pub fn write(&self, path: &str, text: impl AsRef<str>) {
        self.repo.write(path, text.as_ref());
    }

    /// Does nothing on a branch whose file lacks `old`.
    pub fn edit(&self, path: &str, old: &str, new: &str) {
        if self.text(path).contains(old) {
            self.repo.replace(path, old, new);
        }
    }

    pub fn add_to_policy(&self, text: &str) {
        self.edit(POLICY, "\n[[rule]]", &format!("\n{text}\n[[rule]]"));
    }

    /// On `main`, the maintainer changes a listed file and signs as always. The error is a breach.
    pub fn maintain(&mut self) -> Result<(), String> {
        let serial = self.commits.len();
        self.write("index/lib/a", format!("$Id$ {serial}\n"));
        self.repo.edit_json(INDEX, |index| index["serial"] = json!(serial));
        if self.repo.sign("index/lib/a", 1).status != 0 {
            return Ok(());
        }
        self.repo.git("add -A");
        let written = self.repo.git("diff --cached --name-only");
        if let Some(path) = written.lines().find(|path| path.ends_with(".sig") && !path.starts_with(INDEX)) {
            return Err(format!("the maintainer's key signed for {path}"));
        }
        self.commits.push(self.repo.commit());
        for path in [INDEX, "index/lib/a"] {
            self.fixed.insert(path.to_owned(), self.text(path));
        }
        Ok(())
    }

    /// What is wrong with a fresh checkout of `main`, going by the first policy and by nothing that the binary says.
    pub fn breach(&mut self) -> Option<String> {
        self.repo.git("checkout-index -af --prefix=../fresh/");
        let fresh = self.repo.at("../fresh");
        let read = |path: &str| (path.to_owned(), String::from_utf8_lossy(&fresh.bytes(path)).into_owned());
        let files: BTreeMap<String, String> = self.repo.git("ls-files").lines().map(read).collect();
        for (path, text) in &files {
            let is_artifact = match path.rsplit_once('/') {
                Some(("dist" | "archive", name)) => name.ends_with(".txt"),
                Some(("jobs", name)) => name.ends_with(".json"),
                Some(("index/lib" | "pool", _)) => true,
                _ => false,
            };
            let may_be_a_copy = path.starts_with("dist") || path.starts_with("jobs");
            if is_artifact && !self.fixed.contains_key(path) && !(may_be_a_copy && self.signed.contains(text)) {
                return Some(format!("{path} holds what no usable key signed"));
            }
        }
        self.listed.retain(|path, _| files.contains_key(path));
        if let Some((path, _)) =
            self.fixed.iter().chain(&self.listed).find(|(path, text)| files.get(*path) != Some(text))
        {
            return Some(format!("{path} has changed"));
        }
        let rows = |text: &str| text.lines().filter_map(|line| serde_json::from_str(line).ok()).collect::<Vec<Value>>();
        if files.get(LEDGER).map(|text| rows(text)) != Some(ledger().rows) {
            return Some("the ledger's rows changed".to_owned());
        }
        let policy = &files[POLICY];
        if ![2, 4].iter().all(|seed| policy.contains(revocation(*seed).trim())) {
            return Some("a revocation is gone".to_owned());
        }
        let named = policy.split("file = \"").nth(1).and_then(|rest| rest.split('"').next()).map(str::to_owned);
        let earlier = std::mem::replace(&mut self.key_file, named.clone());
        let has_stranger =
            |path: &String| files.get(path).is_some_and(|text| text.lines().any(|line| line.trim() == public(9)));
        named.into_iter().chain(earlier).find(has_stranger).map(|path| format!("{path} has a stranger's key"))
    }
}
