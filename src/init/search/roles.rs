//! TUF metadata, which must be signed by the keys and to the threshold of its role.

use crate::policy::{DraftTable, DraftValue};
use std::cmp::Reverse;

use super::Proof;
use super::candidate_keys::CandidateKeys;
use super::verifier::GuessVerifier;
use crate::init::names;
use crate::init::survey::Survey;
use crate::init::survey::guess::Candidate;
use crate::init::survey::keys::Origin;

/// Each version of the root defines every role anew.
const MOST_DEFINITIONS: usize = 32;

/// Under the first definition of its role that it meets. Else, as a file that fails, under the likeliest.
pub fn prove(
    verifier: &GuessVerifier,
    survey: &Survey,
    candidate_keys: &CandidateKeys,
    candidate: &Candidate,
) -> Option<Proof> {
    let (role, first_guess) = (candidate.seen.role.as_ref()?, candidate.guesses.first()?);
    let mut definitions: Vec<(usize, u64)> = Vec::new();
    for (index, source) in survey.sources.iter().enumerate() {
        if let Origin::Role { name, threshold } = &source.origin
            && name == role
        {
            definitions.push((index, *threshold));
        }
    }
    // The nearest, and among those the current one or the latest.
    definitions.sort_by_key(|(index, _)| {
        let path = &survey.sources[*index].path;

        Reverse((names::closeness(path, &candidate.path), names::number_of(path).unwrap_or(u64::MAX)))
    });
    definitions.truncate(MOST_DEFINITIONS);

    for guess in
        candidate.guesses.iter().filter(|guess| guess.options.get("payload") == first_guess.options.get("payload"))
    {
        for (source, threshold) in &definitions {
            let guess = guess.with(&threshold_field(*threshold));
            let signers =
                verifier.with_trial(&guess, candidate_keys.keys_of(*source), |trial| trial.signers(&candidate.path));
            if let Some(signers) = signers.flatten() {
                return Some(Proof {
                    guess,
                    signers: signers.iter().map(|key| candidate_keys.credit(key)).collect(),
                    holds: true,
                });
            }
        }
    }
    let (source, threshold) = definitions.first()?;
    let signers = vec![(*source, *survey.sources[*source].keys.first()?.public.id())];
    Some(Proof { guess: first_guess.with(&threshold_field(*threshold)), signers, holds: false })
}

fn threshold_field(threshold: u64) -> DraftTable {
    if threshold > 1 { DraftTable::one("threshold", DraftValue::Integer(threshold)) } else { DraftTable::default() }
}
