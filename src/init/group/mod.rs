//! From single files to those that one rule can judge.

mod placing;

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use crate::crypto::KeyId;
use crate::init::names::{self};
use crate::init::search::Proof;
use crate::init::search::candidate_keys::CandidateKeys;
use crate::init::search::verifier::GuessVerifier;
use crate::init::survey::Survey;
use crate::init::survey::guess::{Candidate, Guess};
use crate::init::survey::unchecked::Unchecked;
use placing::Placing;

/// What is known about a rule's keys.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum KeyEvidence {
    /// They made some of its signatures.
    Proven,
    /// Nothing verifies, and they fit the signatures.
    Guessed,
    /// Only artifacts carry them.
    Unconfirmed,
    Keyless,
    Unsigned,
}

#[derive(Clone)]
pub struct Group<'s> {
    pub guess: Guess,
    pub key_evidence: KeyEvidence,
    pub members: Vec<&'s Candidate>,
    /// Indexes into the survey's sources, each with the name that signatures require its set to have.
    pub sources: BTreeMap<usize, Option<&'s str>>,
    /// The keys that made a signature.
    pub proven: HashSet<KeyId>,
    /// The fewest signers that a verified file has.
    pub fewest_signers: usize,
}

pub fn all<'s>(
    verifier: &GuessVerifier,
    survey: &'s Survey,
    candidate_keys: &CandidateKeys,
    proofs: &[Option<Proof>],
    unchecked: &mut Unchecked,
) -> Vec<Group<'s>> {
    let placings = placing::all(verifier, survey, candidate_keys, proofs, unchecked);
    let mut groups = merged_across_folders(survey, gather(verifier, survey, placings, proofs));
    groups.iter_mut().for_each(|group| drop_suspect_keys(survey, group));
    groups
}

/// Keys are kept apart by top folder, so that a signer of one thing does not become a signer of another.
fn gather<'s>(
    verifier: &GuessVerifier,
    survey: &'s Survey,
    placings: Vec<Option<Placing>>,
    proofs: &[Option<Proof>],
) -> Vec<Group<'s>> {
    let (mut groups, mut positions) = (Vec::<Group>::new(), HashMap::new());
    for ((candidate, placing), proof) in survey.candidates.iter().zip(placings).zip(proofs) {
        let Some(Placing { guess, key_evidence, signers, role }) = placing else { continue };
        let spans_folders = verifier.rule(&guess).is_some_and(|rule| rule.format.profile.relates_artifacts);
        let place = (!spans_folders).then(|| (names::top_of(&candidate.path), names::is_fixture(&candidate.path)));
        let position =
            *positions.entry((guess.clone(), key_evidence, place, role, &candidate.seen.claims)).or_insert_with(|| {
                let (members, sources, proven) = Default::default();
                groups.push(Group { guess, key_evidence, members, sources, proven, fewest_signers: usize::MAX });
                groups.len() - 1
            });
        let group = &mut groups[position];
        group.members.push(candidate);
        for (source, key) in &signers {
            let has_that_id =
                |id: &&str| *id == key.hex() || survey.sources[*source].keys.iter().any(|key| key.kid.is_some());
            let name = candidate
                .seen
                .signer_id
                .as_deref()
                .filter(|id| !has_that_id(id) && (proof.is_some() || key_evidence != KeyEvidence::Proven));
            let entry = group.sources.entry(*source).or_default();
            *entry = entry.or(name);
            group.proven.extend(proof.is_some().then_some(*key));
        }
        if proof.as_ref().is_some_and(|proof| proof.holds) {
            group.fewest_signers = group.fewest_signers.min(signers.len());
        }
    }
    groups
}

/// Where a rule has better keys, what a suspect one signed is left to fail.
fn drop_suspect_keys(survey: &Survey, group: &mut Group) {
    let is_sound = |source: &usize| survey.sources[*source].suspicion(&group.members[0].path).is_none();
    if group.sources.keys().any(is_sound) {
        group.sources.retain(|source, _| is_sound(source));
    }
}

/// One rule for a series that has a top folder for each member, such as `*/manifest.json`.
fn merged_across_folders<'s>(survey: &Survey, groups: Vec<Group<'s>>) -> Vec<Group<'s>> {
    let folder_of = |source: &usize| names::folder_of(&survey.sources[*source].path);
    let mut merged: Vec<(Group, BTreeSet<(usize, &str)>)> = Vec::new();
    for group in groups {
        let in_folders = group.members.iter().filter(|own| own.path.contains('/') && !names::is_fixture(&own.path));
        let own: BTreeSet<(usize, &str)> =
            in_folders.map(|own| (names::depth_of(&own.path), names::name_of(&own.path))).collect();
        let is_of_its_series = |(other, theirs): &&mut (Group, BTreeSet<_>)| {
            let shares_a_key = group.sources.is_empty()
                || group
                    .sources
                    .keys()
                    .any(|source| other.sources.keys().any(|theirs| folder_of(theirs) == folder_of(source)));
            (&other.guess, other.key_evidence) == (&group.guess, group.key_evidence)
                && other.members[0].seen.claims == group.members[0].seen.claims
                && shares_a_key
                && !own.is_disjoint(theirs)
        };
        match merged.iter_mut().find(is_of_its_series) {
            Some((other, theirs)) => {
                theirs.extend(own);
                other.members.extend(group.members);
                other.sources.extend(group.sources);
                other.proven.extend(group.proven);
                other.fewest_signers = other.fewest_signers.min(group.fewest_signers);
            }
            None => merged.push((group, own)),
        }
    }
    merged.into_iter().map(|(group, _)| group).collect()
}
