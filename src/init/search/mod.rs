//! Finding how each file is signed, and by whom. What is costly is tried on a few files, and what it proves is then
//! tried on those like them.

pub mod candidate_keys;
pub mod roles;
pub mod verifier;

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use rayon::prelude::*;

use crate::diagnose;
use crate::init::names;
use crate::init::survey::Survey;
use crate::init::survey::guess::{Candidate, Guess};
use crate::support::limits;
use crate::trust::{TrustedKey, VerifiedSigner};
use candidate_keys::{CandidateKeys, Credit, Keys};
use verifier::{GuessVerifier, Trial};

/// How a file was signed.
#[derive(Clone)]
pub struct Proof {
    pub guess: Guess,
    pub signers: Vec<Credit>,
    /// False where the signer is known, and the file does not verify as it stands.
    pub holds: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    KeyFiles,
    Constants,
    /// Tries each proven guess on all the files that the earlier stages skipped.
    Sweep,
    Diagnosis,
}

impl Stage {
    /// Later stages teach keys and settings, so the first comes again after them.
    const ORDER: [Stage; 5] = [Stage::KeyFiles, Stage::Constants, Stage::Sweep, Stage::Diagnosis, Stage::KeyFiles];

    /// On how many files of a cohort it may fail before the rest are spared.
    fn most_misses(self) -> usize {
        if self == Stage::KeyFiles { 24 } else { 3 }
    }
}

/// Neighbouring files are tried in runs of this many.
const RUN: usize = 64;
/// After this many failures in a row, the rest of a run is likely to be another signer's.
const FAILURES_IN_A_ROW: usize = 2;

struct Search<'s> {
    verifier: &'s GuessVerifier<'s>,
    candidate_keys: CandidateKeys<'s>,
    candidates: &'s [Candidate],
    proofs: Vec<Option<Proof>>,
    /// Guesses that a diagnosis has improved, each with the result.
    improved: Vec<(Guess, Guess)>,
    /// Those that have been tried on the cohort in this stage.
    applied: HashSet<Guess>,
    /// The verifications that may still fail in this stage.
    allowance: usize,
}

/// One proof or none for each of the survey's candidates.
pub fn settle<'s>(verifier: &'s GuessVerifier, survey: &'s Survey) -> (Vec<Option<Proof>>, CandidateKeys<'s>) {
    let (candidate_keys, candidates) = (CandidateKeys::of(&survey.sources), survey.candidates.as_slice());
    let by_role: Vec<Option<Proof>> =
        candidates.par_iter().map(|own| roles::prove(verifier, survey, &candidate_keys, own)).collect();
    let mut search = Search {
        verifier,
        candidate_keys,
        candidates,
        proofs: by_role,
        improved: Vec::new(),
        applied: HashSet::new(),
        allowance: 0,
    };
    let cohorts = cohorts(candidates);
    let lessons = |search: &Search| search.candidate_keys.known.len() + search.improved.len();
    let at_first = lessons(&search);
    for (round, stage) in Stage::ORDER.into_iter().enumerate() {
        if stage != Stage::KeyFiles || round == 0 || lessons(&search) > at_first {
            search.allowance = if stage == Stage::Diagnosis { limits::INIT_DIAGNOSIS } else { limits::INIT_PER_STAGE };
            cohorts.iter().for_each(|cohort| search.run(stage, cohort));
        }
    }
    cohorts.iter().for_each(|cohort| search.add_cosigners(cohort));
    (search.proofs, search.candidate_keys)
}

/// Files under one top folder that may be signed in the same ways. Each folder's first file comes before any second.
fn cohorts(candidates: &[Candidate]) -> Vec<Vec<usize>> {
    let (mut by_likeness, mut in_folder) = (HashMap::<_, Vec<_>>::new(), HashMap::<&str, usize>::new());
    for (index, Candidate { path, guesses, seen, .. }) in candidates.iter().enumerate() {
        let earlier = in_folder.entry(names::folder_of(path)).or_default();
        let order = (names::is_fixture(path), seen.needs_proof, *earlier, names::depth_of(path), index);
        *earlier += 1;
        if !seen.is_unsigned {
            by_likeness.entry((names::top_of(path), guesses, &seen.signer_id)).or_default().push(order);
        }
    }
    let mut cohorts: Vec<_> = by_likeness.into_values().collect();
    cohorts.iter_mut().for_each(|cohort| cohort.sort());
    cohorts.sort();
    cohorts.into_iter().map(|cohort| cohort.into_iter().map(|(.., index)| index).collect()).collect()
}

impl Search<'_> {
    fn run(&mut self, stage: Stage, cohort: &[usize]) {
        let mut misses = 0;
        self.applied.clear();
        for index in cohort.iter().copied() {
            if self.proofs[index].is_some() {
                continue;
            }
            let found = match stage {
                Stage::KeyFiles => self.with_key_files(index, cohort),
                Stage::Constants => self.with_constants(index, cohort),
                Stage::Sweep => return self.sweep(cohort),
                Stage::Diagnosis => self.with_diagnosis(index, cohort),
            };
            misses += usize::from(found.is_none());
            if misses == stage.most_misses() || (found.is_none() && self.allowance == 0) {
                break;
            }
        }
    }

    /// The candidate's own, and those that a diagnosis has made of them.
    fn guesses_for(&self, candidate: &Candidate) -> Vec<Guess> {
        let improved = self.improved.iter().filter(|(base, _)| candidate.guesses.contains(base));
        let (first, rest) = candidate.guesses.split_at(candidate.guesses.len().min(1));
        first.iter().chain(improved.map(|(_, guess)| guess)).chain(rest).cloned().collect()
    }

    /// The first guess under which one of `keys` verifies the file. Beyond the allowance, only the first is tried.
    fn first_verifying(
        &mut self,
        candidate: &Candidate,
        guesses: &[Guess],
        keys: &[Arc<TrustedKey>],
    ) -> Option<(Guess, Vec<VerifiedSigner>)> {
        const KEYS_AT_ONCE: usize = 256;
        let size = if candidate.size == 0 { limits::SMALL_FILE_BYTES as usize / 16 } else { candidate.size };
        let of_keys: usize = keys.iter().map(|key| key.public.cost()).sum();
        let cost = (1 + of_keys) * (1 + size / limits::DIAGNOSIS_BYTES_PER_VERIFICATION);
        let affordable = &guesses[..guesses.len().min((self.allowance / cost).max(1))];
        let keys = candidate_keys::named_for(candidate, keys);
        let attempt = |guess: &Guess| {
            let with = |keys: &[Arc<TrustedKey>]| {
                self.verifier.with_trial(guess, keys.to_vec(), |trial| trial.signers(&candidate.path))?
            };
            Some((guess.clone(), keys.par_chunks(KEYS_AT_ONCE).find_map_first(with)?))
        };
        let (first, rest) = affordable.split_first()?;
        let found = attempt(first).or_else(|| rest.par_iter().find_map_first(attempt));
        self.allowance = self.allowance.saturating_sub(if found.is_none() { cost * affordable.len() } else { 0 });
        found
    }

    fn with_key_files(&mut self, index: usize, cohort: &[usize]) -> Option<()> {
        let candidate = &self.candidates[index];
        let keys = [self.candidate_keys.known.clone(), self.candidate_keys.carried_by(candidate)].concat();
        let (guess, signers) = self.first_verifying(candidate, &self.guesses_for(candidate), &keys)?;
        self.proofs[index] = Some(self.proof(&guess, &signers));
        if self.applied.insert(guess.clone()) {
            self.unify(&guess, cohort);
            self.apply(&guess, &self.candidate_keys.known.clone(), cohort, FAILURES_IN_A_ROW);
        }
        Some(())
    }

    fn with_constants(&mut self, index: usize, cohort: &[usize]) -> Option<()> {
        let (candidate, learned) = (&self.candidates[index], self.candidate_keys.known.clone());
        let (likely, bare) = (self.candidate_keys.likely.clone(), self.candidate_keys.bare.clone());
        // Where the cohort's way of signing is known, only the key is in question.
        let proven = cohort.iter().find_map(|member| self.proofs[*member].as_ref());
        let guesses = proven.map_or_else(|| self.guesses_for(candidate), |proof| vec![proof.guess.clone()]);
        let mut found = None;
        for (keys, most_guesses) in [(learned, 1), (likely, usize::MAX), (bare, 8)] {
            if found.is_none() && !keys.is_empty() && (self.allowance > 0 || most_guesses == 1) {
                found = self.first_verifying(candidate, &guesses[..guesses.len().min(most_guesses)], &keys);
            }
        }
        let (guess, signers) = found?;
        self.proofs[index] = Some(self.proof(&guess, &signers));
        let known = self.candidate_keys.known.len();
        let keys: Keys = signers.iter().map(|signer| self.learn(signer)).collect();
        if self.applied.insert(guess.clone()) || self.candidate_keys.known.len() > known {
            self.apply(&guess, &keys, cohort, FAILURES_IN_A_ROW);
        }
        Some(())
    }

    fn with_diagnosis(&mut self, index: usize, cohort: &[usize]) -> Option<()> {
        const MOST_CONSTANTS: usize = 12;
        const MOST_GUESSES: usize = 8;
        const FOR_EACH_KEY: usize = 4000;
        let candidate = &self.candidates[index];
        let constants =
            self.candidate_keys.likely.iter().chain(&self.candidate_keys.bare).take(MOST_CONSTANTS).cloned().collect();
        let keys = candidate_keys::named_for(
            candidate,
            &[self.candidate_keys.known.clone(), self.candidate_keys.carried_by(candidate), constants].concat(),
        );
        // The diagnosis tries the other forms itself.
        let mut selections = HashSet::new();
        let distinct = candidate.guesses.iter().filter(|guess| selections.insert(guess.without(&["canon", "quirks"])));
        for (position, base) in distinct.take(MOST_GUESSES).enumerate() {
            let share = (FOR_EACH_KEY * keys.len()).min(limits::INIT_DIAGNOSIS / 2) / if position == 0 { 1 } else { 4 };
            let granted = Some(share.min(self.allowance)).filter(|granted| *granted > 0)?;
            let mut left = granted;
            let lead = |trial: &Trial| diagnose::lead(&trial.context, &trial.judge(&candidate.path), &mut left);
            let lead = self.verifier.with_trial(base, keys.clone(), lead).flatten();
            let Some(diagnose::Lead { signer, setting }) = lead else {
                self.allowance -= granted - left;
                continue;
            };
            let signers = vec![self.candidate_keys.credit(&signer)];
            self.proofs[index] = Some(Proof { guess: base.clone(), signers, holds: false });
            self.learn(&signer);
            return self.accept(base, base.with(&setting?).without(&["layout"]), index, cohort);
        }
        None
    }

    /// Takes a diagnosed setting for the convention, unless the file's kin are signed otherwise.
    fn accept(&mut self, base: &Guess, guess: Guess, index: usize, cohort: &[usize]) -> Option<()> {
        let own = names::kinships(&self.candidates[index].path);
        let is_kin =
            |path: &str| names::depth_of(path) > 0 && names::kinships(path).iter().any(|other| own.contains(other));
        let verifies = |member: &&usize| self.proofs[**member].as_ref().is_some_and(|proof| proof.holds);
        let has_sound_kin = cohort.iter().filter(verifies).any(|member| is_kin(&self.candidates[*member].path));
        if !self.unify(&guess, cohort) && has_sound_kin {
            return None;
        }
        let lead = self.proofs[index].take();
        self.apply(&guess, &self.candidate_keys.known.clone(), cohort, RUN);
        self.proofs[index] = self.proofs[index].take().or(lead);
        self.improved.push((base.clone(), guess));
        Some(())
    }

    /// Counts a key among the known ones from now on.
    fn learn(&mut self, key: &TrustedKey) -> Arc<TrustedKey> {
        let id = if key.has_kid { key.id.clone() } else { key.public.hex() };
        let key = Arc::new(TrustedKey { id, ..key.clone() });
        if !self.candidate_keys.known.contains(&key) {
            self.candidate_keys.known.push(key.clone());
        }
        key
    }

    fn proof(&self, guess: &Guess, signers: &[VerifiedSigner]) -> Proof {
        Proof {
            guess: guess.clone(),
            signers: signers.iter().map(|key| self.candidate_keys.credit(key)).collect(),
            holds: true,
        }
    }

    /// For each of `members`, its proof under `guess` and one of `keys`, or else one that it carries.
    fn try_on(
        &self,
        guess: &Guess,
        keys: &[Arc<TrustedKey>],
        members: &[usize],
        patience: usize,
    ) -> Vec<Option<Proof>> {
        let Some(first) = members.first() else { return Vec::new() };
        let on_all = |trial: &Trial| {
            let prove = |member: &usize| {
                let candidate = &self.candidates[*member];
                let with_own = || {
                    let own = Some(self.candidate_keys.carried_by(candidate)).filter(|own| !own.is_empty())?;
                    self.verifier.with_trial(guess, candidate_keys::named_for(candidate, &own), |own| {
                        own.signers(&candidate.path)
                    })?
                };
                Some(self.proof(guess, &trial.signers(&candidate.path).or_else(with_own)?))
            };
            let prove_run = |run: &[usize]| {
                let (mut proofs, mut failures) = (Vec::new(), 0);
                for member in run {
                    let proof = if failures < patience { prove(member) } else { None };
                    failures = if proof.is_some() { 0 } else { failures + 1 };
                    proofs.push(proof);
                }
                proofs
            };
            members.par_chunks(RUN).flat_map_iter(prove_run).collect()
        };
        self.verifier
            .with_trial(guess, candidate_keys::named_for(&self.candidates[*first], keys), on_all)
            .unwrap_or_default()
    }

    fn apply(&mut self, guess: &Guess, keys: &[Arc<TrustedKey>], cohort: &[usize], patience: usize) {
        let mut open: Vec<usize> = cohort.iter().copied().filter(|member| self.proofs[*member].is_none()).collect();
        // Neighbours mostly share a signer, which a keyring tries first.
        open.sort();
        for (member, proof) in open.iter().zip(self.try_on(guess, keys, &open, patience)) {
            self.proofs[*member] = proof;
        }
    }

    fn sweep(&mut self, cohort: &[usize]) {
        for member in cohort {
            let proven = self.proofs[*member].as_ref().map(|proof| &proof.guess);
            if let Some(guess) = proven.filter(|guess| !self.applied.contains(guess)).cloned() {
                self.apply(&guess, &self.candidate_keys.known.clone(), cohort, RUN);
                self.applied.insert(guess);
            }
        }
    }

    /// Most files verify in several forms, and the one that some file insists on is the signer's. Moves the cohort's
    /// proven files to `guess`, if they all verify under it.
    fn unify(&mut self, guess: &Guess, cohort: &[usize]) -> bool {
        const PROBES: usize = 4;
        let differs =
            |member: &usize| self.proofs[*member].as_ref().is_some_and(|proof| proof.holds && proof.guess != *guess);
        let others: Vec<usize> = cohort.iter().copied().filter(differs).collect();
        let prove_all = |members: &[usize]| -> Option<Vec<Proof>> {
            self.try_on(guess, &self.candidate_keys.known, members, 1).into_iter().collect()
        };
        let Some(proofs) = prove_all(&others[..others.len().min(PROBES)]).and_then(|_| prove_all(&others)) else {
            return false;
        };
        others.iter().zip(proofs).for_each(|(member, proof)| self.proofs[*member] = Some(proof));
        true
    }

    /// A verdict names no more signers than the threshold, so each further one is found with the others left out.
    fn add_cosigners(&mut self, cohort: &[usize]) {
        const MOST_FILES: usize = 64;
        const MOST_SIGNERS: usize = 16;
        let has_several = |member: &&usize| {
            let seen = &self.candidates[**member].seen;
            seen.has_several_signatures && seen.role.is_none()
        };
        for member in cohort.iter().filter(has_several).take(MOST_FILES) {
            let Some(proof) = self.proofs[*member].as_mut().filter(|proof| proof.holds) else { continue };
            while proof.signers.len() < MOST_SIGNERS {
                let has_signed = |key: &&Arc<TrustedKey>| proof.signers.iter().any(|(_, id)| id == key.public.id());
                let others: Keys = self.candidate_keys.known.iter().filter(|key| !has_signed(key)).cloned().collect();
                let found = self
                    .verifier
                    .with_trial(&proof.guess, others, |trial| trial.signers(&self.candidates[*member].path));
                let Some(signer) = found.flatten().and_then(|mut signers| signers.pop()) else { break };
                proof.signers.push(self.candidate_keys.credit(&signer));
            }
        }
    }
}
