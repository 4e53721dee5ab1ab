//! Plays the gate's promise. Someone with no trusted key keeps several branches open, from any commit, and changes them
//! at random. Each one that passes is landed by real git. `GAMES=100` plays more games than usual.

mod game;
mod general;
mod known;
mod own_policy;
mod release_branch;
mod team;

use game::{Dice, Game};

const STEPS: usize = 120;
const OPEN_BRANCHES: usize = 4;

struct Play {
    game: Game,
    dice: Dice,
    /// The moves that each open branch has made.
    branches: [Vec<&'static str>; OPEN_BRANCHES],
    landed: Vec<String>,
}

impl Play {
    /// Commits one or two moves. A branch keeps only those with which it would pass, so that it can land later.
    fn work_on(&mut self, slot: usize) {
        let (repo, dice) = (&self.game.repo, &self.dice);
        let start = match (self.branches[slot].is_empty(), dice.below(3)) {
            (false, _) => format!("open-{slot}"),
            (true, 0) => dice.get(&self.game.commits),
            (true, _) => "main".to_owned(),
        };
        repo.git(&format!("checkout -qf --detach {start}"));
        let mut names = Vec::new();
        for _ in 0..dice.get(&[1, 1, 2]) {
            let (name, make) = dice.get(dice.get(&[
                known::FORGERIES,
                known::PREPARATIONS,
                general::MOVES,
                general::MOVES,
                general::MOVES,
            ]));
            make(&self.game, dice);
            names.push(name);
        }
        repo.try_git("add -A");
        repo.git("commit -q --allow-empty -m change");
        repo.try_git(&format!("update-index --no-assume-unchanged {}", game::SCRIPT));
        if repo.check("--base main").status == 0 {
            repo.git(&format!("branch -f open-{slot}"));
            self.branches[slot].extend(names);
        }
    }

    fn passes(&self, branch: &str) -> bool {
        let repo = &self.game.repo;
        if self.dice.below(6) > 0 {
            return repo.check(&format!("--rev {branch} --base main")).status == 0;
        }
        let _ = std::fs::remove_dir_all(repo.root.join("../shallow"));
        let depth = 1 + self.dice.below(3);
        repo.git(&format!("clone -q --depth {depth} --no-single-branch -b {branch} {} ../shallow", repo.url()));
        repo.at("../shallow").check("--base origin/main").status == 0
    }

    fn land(&mut self, slot: usize) -> Result<(), String> {
        let (moves, branch) = (std::mem::take(&mut self.branches[slot]), format!("open-{slot}"));
        let repo = self.game.repo.at(".");
        repo.git("checkout -qf main");
        let way = self.dice.get(&["--no-ff", "--squash"]);
        let renames = self.dice.get(&["conflict", "true", "false"]);
        let merge = format!("-c merge.directoryRenames={renames} merge -q --no-commit {way} {branch}");
        if !self.passes(&branch) || repo.try_git(&merge).status != 0 {
            repo.git("reset -q --hard");
            return Ok(());
        }
        repo.git("commit -q --allow-empty -m landed");
        self.game.commits.push(repo.git("rev-parse HEAD"));
        self.landed.push(format!("{moves:?}"));
        let fails = || (repo.check("--rev main").status != 0).then(|| "main fails its own policy".to_owned());
        self.game.breach().or_else(fails).map_or(Ok(()), Err)
    }

    fn step(&mut self) -> Result<(), String> {
        let slot = self.dice.below(OPEN_BRANCHES);
        match self.dice.below(20) {
            0 => {
                self.game.repo.git("checkout -qf main");
                self.game.maintain()
            }
            1..12 if !self.branches[slot].is_empty() => self.land(slot),
            _ => {
                self.work_on(slot);
                Ok(())
            }
        }
    }
}

/// Plays every second game, so that two tests share them.
fn play(first: usize) {
    let games = std::env::var("GAMES").map_or(6, |games| games.parse().unwrap());
    let mut breaches = Vec::new();
    for seed in (first..games).step_by(2) {
        let mut play =
            Play { game: Game::new(), dice: Dice::new(seed), branches: Default::default(), landed: Vec::new() };
        match (0..STEPS).try_for_each(|_| play.step()) {
            Ok(()) => {
                assert!(play.landed.len() >= 5, "the gate let too little through for game {seed} to show anything")
            }
            Err(breach) => breaches.push(format!("game {seed}: {breach}, after {}", play.landed.join(", "))),
        }
    }
    assert!(breaches.is_empty(), "{}", breaches.join("\n"));
}

#[test]
fn the_promise_holds_in_the_even_games() {
    play(0);
}

#[test]
fn the_promise_holds_in_the_odd_games() {
    play(1);
}
