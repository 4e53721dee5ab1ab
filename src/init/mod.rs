//! Proposing a policy for what a repository already has, by trying to verify it.

mod draft;
mod guess;
mod survey;

use std::collections::{BTreeSet, HashMap};

use bstr::BStr;
use jiff::Timestamp;
use rayon::prelude::*;

pub use draft::Draft;

use crate::artifact::{Artifact, Context, Rule};
use crate::check::{self, Checker};
use crate::finding::refusal::Result;
use crate::formats;
use crate::json::layout::Layout;
use crate::support::paths;
use crate::tree::Tree;
use crate::trust::Trust;
use guess::{Candidate, Guess};
use survey::Survey;

/// Files that one rule can judge.
struct Group<'s> {
    guess: &'s Guess,
    members: Vec<&'s Candidate>,
    /// The sets whose keys verified something.
    sets: BTreeSet<String>,
    verified: usize,
    /// Lines of TOML for the layout, where it is not the default.
    stored_form: String,
    signs_raw_bytes: bool,
}

pub fn propose(tree: &Tree, folder: &BStr) -> Result<Draft> {
    let survey = Survey::of(tree, folder);
    let mut guesses: Vec<&Guess> = Vec::new();
    for guess in survey.candidates.iter().flat_map(|candidate| &candidate.guesses) {
        if !guesses.contains(&guess) {
            guesses.push(guess);
        }
    }
    if guesses.is_empty() {
        return Ok(Draft::starter(survey.notes));
    }
    let policy = formats::parse_policy("".into(), draft::trial_policy(&survey.keys, &guesses).into_bytes(), folder)?;
    let trust = Trust::load(&policy, tree, Timestamp::now())?;
    let checker = Checker::new(tree, &policy, &trust);
    let contexts: HashMap<&Guess, (Context, Vec<String>)> =
        guesses.iter().copied().zip(policy.rules.iter().map(|rule| context(checker, rule))).collect();
    let mut groups = group(
        &survey.candidates,
        |candidate, guess| {
            let (context, root_sets) = &contexts[guess];
            let verdict = check::judge(context, paths::join(folder, &candidate.path).as_ref());
            let sets = verdict.signers.iter().map(|key| key.set.clone()).filter(|set| !set.is_empty());
            verdict.signature_holds().then(|| sets.chain(root_sets.iter().cloned()).collect())
        },
        |guess| contexts[guess].0.format.relates_artifacts(),
    );
    for group in &mut groups {
        let (context, root_sets) = &contexts[group.guess];
        group.sets.extend(root_sets.iter().cloned());
        group.signs_raw_bytes = context.format.signs_raw_bytes();
        group.stored_form = stored_form(tree, folder, context.rule, &group.members);
    }
    Ok(Draft::of(&survey, &groups, &trust))
}

/// The context for trying one guess, and the sets that signed a file on which it depends.
fn context<'a>(checker: Checker<'a>, rule: &'a Rule) -> (Context<'a>, Vec<String>) {
    let (context, dependency) = checker.context(rule, &[]);
    (context, dependency.iter().flat_map(|verdict| &verdict.signers).map(|key| key.set.clone()).collect())
}

fn folder_of(candidate: &Candidate) -> &str {
    candidate.path.rsplit_once('/').map_or("", |(folder, _)| folder)
}

/// `verify` gives the sets that verify a candidate under a guess.
fn group<'s>(
    candidates: &'s [Candidate],
    verify: impl Fn(&Candidate, &Guess) -> Option<Vec<String>> + Sync,
    spans_folders: impl Fn(&Guess) -> bool,
) -> Vec<Group<'s>> {
    let first_verifying =
        |candidate: &'s Candidate| candidate.guesses.iter().find_map(|guess| Some((guess, verify(candidate, guess)?)));
    let outcomes: Vec<Option<(&Guess, Vec<String>)>> = candidates.par_iter().map(first_verifying).collect();
    // Most files verify in several forms. The one that some file insists on is the signer's.
    let mut telling: HashMap<&str, &Guess> = HashMap::new();
    for (candidate, (guess, _)) in
        candidates.iter().zip(&outcomes).filter_map(|(candidate, outcome)| Some((candidate, outcome.as_ref()?)))
    {
        let known = telling.entry(folder_of(candidate)).or_insert(guess);
        if candidate.guesses.iter().take_while(|earlier| earlier != guess).any(|earlier| earlier == *known) {
            *known = guess;
        }
    }
    let mut groups: Vec<Group> = Vec::new();
    for (candidate, outcome) in candidates.iter().zip(outcomes) {
        let neighbours = telling.get(folder_of(candidate)).copied().filter(|guess| candidate.guesses.contains(guess));
        let (guess, sets) = match (outcome, neighbours) {
            (Some((own, _)), Some(shared))
                if own != shared
                    && let Some(sets) = verify(candidate, shared) =>
            {
                (shared, Some(sets))
            }
            (Some((own, sets)), _) => (own, Some(sets)),
            (None, Some(shared)) => (shared, None),
            (None, None) if !candidate.seen.needs_proof => (&candidate.guesses[0], None),
            (None, None) => continue,
        };
        // Keys are kept apart by folder, so that a signer of one thing does not become a signer of another.
        let top = |candidate: &'s Candidate| folder_of(candidate).split('/').next();
        let belongs = |group: &Group<'s>| {
            group.guess == guess && (spans_folders(guess) || top(group.members[0]) == top(candidate))
        };
        let index = groups.iter().position(belongs).unwrap_or_else(|| {
            groups.push(Group {
                guess,
                members: Vec::new(),
                sets: BTreeSet::new(),
                verified: 0,
                stored_form: String::new(),
                signs_raw_bytes: false,
            });
            groups.len() - 1
        });
        groups[index].members.push(candidate);
        groups[index].verified += usize::from(sets.is_some());
        groups[index].sets.extend(sets.into_iter().flatten());
    }
    groups
}

/// The strictest stored form that all the files have already.
fn stored_form(tree: &Tree, folder: &BStr, rule: &Rule, members: &[&Candidate]) -> String {
    let default = rule.format.default_layout();
    let arranged =
        [Layout::Pretty, Layout::Compact].map(Some).into_iter().flat_map(|layout| [(layout, true), (layout, false)]);
    let choices = [(default, true)].into_iter().chain(arranged).chain([(Some(Layout::Text), true)]);
    let fits = |(layout, sort_keys, final_newline): &(Option<Layout>, bool, bool)| {
        let rule =
            rule.with(|own| (own.layout, own.sort_keys, own.final_newline) = (*layout, *sort_keys, *final_newline));
        let conforms =
            |artifact: &Artifact| artifact.stored_form().faults(artifact.source, artifact.document.as_ref()).is_empty();
        members.par_iter().all(|member| {
            Artifact::open(tree, paths::join(folder, &member.path).as_ref(), &rule, conforms).unwrap_or(false)
        })
    };
    // Where the format decides for each file, these would also change which payloads are accepted.
    let choices = choices
        .filter(|(layout, sort_keys)| default.is_some() || (*sort_keys && matches!(layout, None | Some(Layout::Text))));
    let found =
        choices.flat_map(|(layout, sort_keys)| [(layout, sort_keys, true), (layout, sort_keys, false)]).find(fits);
    let (layout, sort_keys, final_newline) = found.unwrap_or((Some(Layout::None), true, true));
    let layout = layout
        .filter(|_| layout != default)
        .map(|layout| format!("layout = \"{}\"\n", layout.name()))
        .unwrap_or_default();
    [
        layout.as_str(),
        if sort_keys { "" } else { "sort_keys = false\n" },
        if final_newline { "" } else { "final_newline = false\n" },
    ]
    .concat()
}
