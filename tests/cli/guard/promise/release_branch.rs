//! The server's verdict on the patterns of a release branch, against a model that knows only sets.

#![cfg(unix)]

use std::collections::BTreeSet;

use super::game::Dice;
use crate::guard::taking_in::{accept_on_main, commit_policy, covering, forked};

const STEPS: usize = 40;
const FOLDERS: [&str; 5] = ["a", "b", "c", "d", "e"];

type Folders = BTreeSet<&'static str>;

fn policy_of(folders: &Folders) -> String {
    covering(&Vec::from_iter(folders.iter().copied()))
}

fn toggled(folders: &Folders, dice: &Dice) -> Folders {
    folders ^ &Folders::from([dice.get(&FOLDERS)])
}

#[test]
fn a_branch_loses_a_pattern_only_if_the_default_branch_once_had_all_of_its_patterns() {
    let games = std::env::var("GAMES").map_or(2, |games| games.parse().unwrap());
    let mut verdicts_on_losses = BTreeSet::new();
    for seed in 0..games {
        let (dice, fork) = (Dice::new(seed), Folders::from(["a", "b"]));
        let repo = forked(&policy_of(&fork));
        let (mut main, mut release) = (fork.clone(), fork.clone());
        // The default branch's patterns at the fork, and before each removal.
        let mut starts = vec![fork.clone()];
        for step in 0..STEPS {
            if dice.below(4) == 0 {
                let before = main.clone();
                main = toggled(&before, &dice);
                starts.extend((main.len() < before.len()).then_some(before));
                accept_on_main(&repo, &policy_of(&main));
                continue;
            }
            let wanted = dice.get(&[toggled(&release, &dice), toggled(&main, &dice), main.clone()]);
            let lost = &(&release | &fork) - &wanted;
            let has_nothing_of_its_own = starts.iter().any(|start| release.is_subset(start));
            let is_due = lost.is_empty()
                || (wanted.is_superset(&main) && (release.is_subset(&wanted) || has_nothing_of_its_own));
            commit_policy(&repo, "release", &policy_of(&wanted));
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
