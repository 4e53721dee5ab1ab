//! The search by signer: what languages and their libraries write by default, tried before blind combinations.

use rayon::prelude::*;

use super::search::batch_size;
use super::trial::Trial;
use crate::artifact::Artifact;
use crate::artifact::mistake::{self, Mistake};
use crate::json::Canon;

/// The sets of mistakes that real signers make, fewest first.
fn habits(artifact: &Artifact) -> Vec<Vec<Mistake>> {
    use Mistake::*;
    let format = &artifact.rule.format;
    let one_of = |choices: Vec<Mistake>| choices.into_iter().map(|choice| vec![choice]).collect::<Vec<_>>();
    let mut orders = one_of(vec![Unsorted, LocaleOrder, NaturalOrder, IntegerOrder, ShallowOrder, TopNamesOnly]);
    // JavaScript moves integer names first, whatever order it was given.
    orders.extend([Unsorted, LocaleOrder, ShallowOrder].map(|order| vec![order, IntegerOrder]));
    let mut escapes = one_of(vec![SlashEscapes, AsciiEscapes, DotnetEscapes, GsonEscapes, HtmlEscapes]);
    escapes.push(vec![SlashEscapes, AsciiEscapes]);
    let kept = format
        .hints()
        .selection_mistakes(artifact)
        .into_iter()
        .filter(|mistake| matches!(mistake, Blanked(_) | Nulled(_)));
    let values = one_of(kept.take(4).chain([EmptyAsArray, Normalized]).collect());
    let spacings = one_of(vec![Spaced, Indented(2), Indented(4), Tabs]);
    let endings = one_of([WithNewline, NumberSpelling, Base64Text].into_iter().chain(Mistake::PREHASHED).collect());

    let mut sets = vec![if format.profile.signs_raw_bytes { vec![CanonicalForm(Canon::Jcs)] } else { Vec::new() }];
    for choices in [orders, escapes, values, spacings, endings] {
        let with = |set: &Vec<Mistake>| choices.iter().map(|choice| [&set[..], choice].concat()).collect::<Vec<_>>();
        let longer: Vec<Vec<Mistake>> = sets.iter().flat_map(with).collect();
        sets.extend(longer);
    }
    sets.retain(|set| !set.is_empty());
    sets.iter_mut().for_each(|set| set.sort());
    sets.sort_by_key(Vec::len);
    sets
}

/// The mistakes that the search of combinations leaves to this one, each alone.
pub fn search_singly(artifact: &Artifact, trial: &mut Trial) -> Option<Vec<Mistake>> {
    let mut sets = vec![vec![Mistake::Base64Text]];
    if artifact.document.is_some() {
        sets.extend(habits(artifact).into_iter().take_while(|set| set.len() == 1));
    }
    first_verifying(artifact, trial, &sets)
}

/// It leaves three quarters of the budget to the rest.
pub fn search(artifact: &Artifact, trial: &mut Trial) -> Option<Vec<Mistake>> {
    artifact.document.as_ref()?;
    // A mistake that changes nothing here, with the others that change the most, would only repeat other sets.
    let is_raw = artifact.rule.format.profile.signs_raw_bytes;
    let start: Vec<Mistake> = is_raw.then_some(Mistake::CanonicalForm(Canon::Jcs)).into_iter().collect();
    let plain = mistake::bytes(artifact, &start);
    let mut matters = std::collections::BTreeMap::new();
    let mut sets = habits(artifact);
    sets.retain(|set| {
        set.iter().all(|mistake| {
            let changes_bytes = || {
                let mut alone = [&start[..], std::slice::from_ref(mistake)].concat();
                alone.sort();
                matches!(mistake, Mistake::CanonicalForm(_) | Mistake::IntegerOrder)
                    || mistake::bytes(artifact, &alone) != plain
            };
            *matters.entry(mistake.clone()).or_insert_with(changes_bytes)
        })
    });
    trial.within(trial.budget / 4, |trial| first_verifying(artifact, trial, &sets))
}

fn first_verifying(artifact: &Artifact, trial: &mut Trial, sets: &[Vec<Mistake>]) -> Option<Vec<Mistake>> {
    for batch in sets.chunks(batch_size(artifact).min(64)) {
        if trial.is_spent() {
            return None;
        }
        let write = |set: &Vec<Mistake>| mistake::bytes(artifact, set).map(|bytes| (blake3::hash(&bytes), bytes));
        if let Some(index) = trial.first_verifying(&batch.par_iter().map(write).collect::<Vec<_>>()) {
            return Some(batch[index].clone());
        }
    }
    None
}
