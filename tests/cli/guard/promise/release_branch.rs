//! The server's verdict on the patterns of a release branch, against a model that knows only sets.

#![cfg(unix)]

use std::collections::BTreeSet;

use super::game::Dice;
use crate::guard::server::{approve, serve};
use crate::support::*;

const STEPS: usize = 40;
const FOLDERS: [&str; 5] = ["a", "b", "c", "d", "e"];

type Folders = BTreeSet<&'static str>;

fn commit_on(repo: &Sandbox, branch: &str, folders: &Folders) {
    let patterns: String = folders.iter().map(|folder| format!("\"{folder}/*\", ")).collect();
    let policy = policy("detached", "*.txt", "optional = true").replace("paths = [", &format!("paths = [{patterns}"));
    repo.try_git(&format!("checkout -q {branch}"));
    repo.write("sigpolicy.toml", policy);
    repo.write("branch", branch);
    repo.commit();
}

fn toggled(folders: &Folders, dice: &Dice) -> Folders {
    folders ^ &Folders::from([dice.get(&FOLDERS)])
}

#[test]
fn a_branch_loses_exactly_the_patterns_that_the_default_branch_had_and_gave_up() {
    let games = std::env::var("GAMES").map_or(2, |games| games.parse().unwrap());
    let mut verdicts_on_losses = BTreeSet::new();
    for seed in 0..games {
        let (repo, dice, fork) = (Sandbox::new(), Dice::new(seed), Folders::from(["a", "b"]));
        commit_on(&repo, "main", &fork);
        repo.git("branch release");
        serve(&repo);
        let (mut main, mut release, mut ever_on_main) = (fork.clone(), fork.clone(), fork.clone());
        for step in 0..STEPS {
            if dice.below(4) == 0 {
                main = toggled(&main, &dice);
                ever_on_main.extend(&main);
                commit_on(&repo, "main", &main);
                approve(&repo, "main");
                continue;
            }
            let wanted = dice.get(&[toggled(&release, &dice), toggled(&main, &dice), main.clone()]);
            let lost = &(&release | &fork) - &wanted;
            let is_due = lost.is_empty() || (lost.is_subset(&ever_on_main) && wanted.is_superset(&main));
            commit_on(&repo, "release", &wanted);
            let is_taken = repo.try_git("push origin release").status == 0;
            assert_eq!(is_taken, is_due, "game {seed}, step {step}: {release:?} to {wanted:?} beside {main:?}");
            verdicts_on_losses.extend((!lost.is_empty()).then_some(is_taken));
            if is_taken {
                release = wanted;
            } else {
                repo.git("reset -q --hard HEAD~");
            }
        }
    }
    assert_eq!(verdicts_on_losses.len(), 2, "the games must show both a loss that passes and one that does not");
}
