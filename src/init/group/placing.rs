//! For each file: how it is signed, and by which keys.

use std::collections::{HashMap, HashSet};

use crate::crypto::Tool;
use crate::crypto::signature::{Container, Signature};
use crate::finding::Code;
use crate::init::names::{self, Kinship};
use crate::init::search::Proof;
use crate::init::search::candidate_keys::{self, CandidateKeys, Credit, Keys};
use crate::init::search::verifier::{GuessVerifier, Trial};
use crate::init::survey::Survey;
use crate::init::survey::guess::{Candidate, Guess};
use crate::init::survey::keys::{Likelihood, Origin};
use crate::init::survey::unchecked::Unchecked;
use crate::trust::TrustedKey;

use super::KeyEvidence;

/// One file's place.
#[derive(Clone)]
pub struct Placing {
    pub guess: Guess,
    pub key_evidence: KeyEvidence,
    pub signers: Vec<Credit>,
    /// The TUF role's source, since each role has a rule of its own.
    pub role: Option<usize>,
}

struct Placer<'s> {
    verifier: &'s GuessVerifier<'s>,
    survey: &'s Survey,
    candidate_keys: &'s CandidateKeys<'s>,
    /// Artifacts that a trusted key signed, and whose own keys therefore count for other files.
    vouched_for: HashSet<&'s str>,
    proven_sources: HashSet<usize>,
}

/// A file, with what the search has proved about it and the place that it has so far.
struct File<'s> {
    candidate: &'s Candidate,
    proof: Option<&'s Proof>,
    placing: Option<Placing>,
}

impl File<'_> {
    /// Its place, if a trusted key verifies it as it stands.
    fn sound_placing(&self) -> Option<&Placing> {
        let holds = self.proof.is_some_and(|proof| proof.holds);
        self.placing.as_ref().filter(|placing| holds && placing.key_evidence == KeyEvidence::Proven)
    }

    fn is_settled(&self) -> bool {
        self.sound_placing().is_some() || self.placing.as_ref().is_some_and(|placing| placing.role.is_some())
    }
}

/// One placing or none for each of the survey's candidates.
pub fn all(
    verifier: &GuessVerifier,
    survey: &Survey,
    candidate_keys: &CandidateKeys,
    proofs: &[Option<Proof>],
    unchecked: &mut Unchecked,
) -> Vec<Option<Placing>> {
    let mut placer =
        Placer { verifier, survey, candidate_keys, vouched_for: HashSet::new(), proven_sources: HashSet::new() };
    let mut claimed_signatures: HashSet<&String> = HashSet::new();
    for (candidate, proof) in survey.candidates.iter().zip(proofs) {
        let Some(proof) = proof else { continue };
        claimed_signatures.extend(&candidate.seen.signature_files);
        placer.proven_sources.extend(proof.signers.iter().map(|(source, _)| *source));
        if proof.holds && proof.signers.iter().all(|(source, _)| !survey.sources[*source].is_carried) {
            placer.vouched_for.insert(&candidate.path);
        }
    }
    let mut files: Vec<File> = Vec::new();
    for (candidate, proof) in survey.candidates.iter().zip(proofs) {
        let placing = proof.as_ref().map(|proof| placer.by_proof(candidate, proof));
        files.push(File { candidate, proof: proof.as_ref(), placing });
    }
    leave_out_self_signed_keys(survey, &mut files, unchecked);
    placer.place_the_rest(&mut files, &claimed_signatures, unchecked);
    files.into_iter().map(|file| file.placing).collect()
}

fn leave_out_self_signed_keys(survey: &Survey, files: &mut [File], unchecked: &mut Unchecked) {
    for File { candidate, placing, .. } in files.iter_mut().filter(|file| file.candidate.is_key_file) {
        placing.take_if(|placing| {
            placing.signers.iter().any(|(source, _)| survey.sources[*source].path == candidate.path)
        });
        if placing.is_none() && !candidate.seen.needs_proof {
            unchecked.add("it holds keys, and no key outside it verifies it", &candidate.path);
        }
    }
}

/// For each kind of file, the place of the first one that verifies.
fn models<'s>(files: &[File<'s>]) -> HashMap<(Option<&'s Guess>, Kinship<'s>), Placing> {
    let mut models = HashMap::new();
    for file in files {
        let Some(placing) = file.sound_placing() else { continue };
        for kinship in names::kinships(&file.candidate.path) {
            models.entry((file.candidate.guesses.first(), kinship)).or_insert_with(|| placing.clone());
        }
    }
    models
}

impl Placer<'_> {
    /// A file that fails, or brings its own key, belongs with those like it that verify. Otherwise its keys are guessed.
    fn place_the_rest(&self, files: &mut [File], claimed_signatures: &HashSet<&String>, unchecked: &mut Unchecked) {
        // Each guess costs a verification for every key, so the rest of a large folder share the last one.
        const MOST_GUESSES_IN_A_FOLDER: usize = 64;
        let models = models(files);
        let mut guessed: HashMap<_, (usize, Option<Placing>)> = HashMap::new();
        for File { candidate, placing, .. } in files.iter_mut().filter(|file| !file.is_settled()) {
            let has_anothers_signature =
                candidate.seen.signature_files.iter().any(|file| claimed_signatures.contains(file));
            if placing.is_none() && (has_anothers_signature || candidate.is_key_file) {
                continue;
            }
            let first_guess = candidate.guesses.first();
            let model =
                names::kinships(&candidate.path).into_iter().find_map(|kinship| models.get(&(first_guess, kinship)));
            if let Some(model) = model.filter(|model| model.role.is_none()) {
                let own = placing.take().filter(|own| own.key_evidence == KeyEvidence::Proven);
                let signers = own.map_or_else(|| model.signers.clone(), |own| own.signers);
                *placing = Some(Placing { signers, ..model.clone() });
            } else if placing.is_none() && candidate.seen.needs_proof {
                let why = "it seems to be signed, and no key that was found verifies it in any form tried";
                unchecked.add(candidate.seen.doubt.clone().unwrap_or(why.into()), &candidate.path);
            } else if placing.is_none() {
                let (count, last) = guessed.entry((first_guess, names::top_of(&candidate.path))).or_default();
                *count += 1;
                let was_unsigned = last.as_ref().is_some_and(|last| last.key_evidence == KeyEvidence::Unsigned);
                if *count <= MOST_GUESSES_IN_A_FOLDER || candidate.seen.is_unsigned || was_unsigned {
                    *last = self.by_guess(candidate);
                }
                placing.clone_from(last);
            }
        }
    }

    fn by_proof(&self, candidate: &Candidate, proof: &Proof) -> Placing {
        let sources = &self.survey.sources;
        let counts = |source: &usize| {
            let source = &sources[*source];
            let can_be_named = !matches!(source.origin, Origin::Constant { .. }) && source.path != candidate.path;
            !source.is_carried || (can_be_named && self.vouched_for.contains(source.path.as_str()))
        };
        let trusted = |(source, key): &Credit| {
            // Where thousands of artifacts carry one key, a file that vouches for it is among the first or nowhere.
            let others =
                self.candidate_keys.holders_of(key).iter().take(256).chain(self.candidate_keys.holders_of(key).last());
            std::iter::once(source).chain(others).find(|source| counts(source)).map(|source| (*source, *key))
        };
        let confirmed: Vec<Credit> = proof.signers.iter().filter_map(trusted).collect();
        let is_role = |source: &usize| matches!(sources[*source].origin, Origin::Role { .. });
        let role = confirmed.first().map(|(source, _)| *source).filter(is_role);
        let (key_evidence, signers) = match confirmed.is_empty() {
            true if proof.signers.is_empty() => (KeyEvidence::Keyless, confirmed),
            true => (KeyEvidence::Unconfirmed, proof.signers.clone()),
            false => (KeyEvidence::Proven, confirmed),
        };
        Placing { guess: proof.guess.clone(), key_evidence, signers, role }
    }

    /// For a file that nothing verifies: the keys that could have signed it.
    fn by_guess(&self, candidate: &Candidate) -> Option<Placing> {
        const MOST_GUESSED: usize = 8;
        let guess = candidate.guesses.first()?.clone();
        if candidate.seen.is_unsigned {
            return Some(Placing { guess, key_evidence: KeyEvidence::Unsigned, signers: Vec::new(), role: None });
        }
        let source_of = |key: &TrustedKey| self.candidate_keys.credit(key).0;
        let is_sure = |key: &TrustedKey| {
            let source = &self.survey.sources[source_of(key)];
            let is_far_fetched = source.suspicion(&candidate.path).is_some();
            !source.is_carried
                && !is_far_fetched
                && (self.proven_sources.contains(&source_of(key)) || source.likelihood == Likelihood::Sure)
        };
        let sure = self
            .candidate_keys
            .known
            .iter()
            .chain(self.candidate_keys.likely.iter().take(MOST_GUESSED))
            .filter(|key| is_sure(key));
        // No signature names a plain key, so each would cost a verification that is known to fail.
        let is_plain = |key: &TrustedKey| key.tool == Tool::Any && !key.has_kid && key.public.as_openpgp().is_none();
        let (mut plain, named): (Keys, Keys) = sure.cloned().partition(|key| is_plain(key));
        plain.sort_by_cached_key(|key| !self.proven_sources.contains(&source_of(key)));
        plain.truncate(2 * MOST_GUESSED);
        let keys = candidate_keys::named_for(candidate, &[named, plain].concat());
        let fitting = |trial: &Trial| {
            let verdict = trial.judge(&candidate.path);
            let is_foreign = |code: Code| matches!(code, Code::UntrustedKey | Code::MalformedSignature);
            let suspects: Vec<&Signature> =
                verdict.shortfall.suspects.iter().chain(&candidate.seen.signatures).collect();
            let mut fitting = match suspects.is_empty() {
                true if verdict.findings.iter().any(|finding| is_foreign(finding.code)) => Vec::new(),
                true => keys.iter().filter(|key| key.public.is_plain_ed25519()).collect(),
                false => Vec::new(),
            };
            for signature in suspects {
                fitting.extend(
                    trial
                        .context
                        .keyring
                        .select(&signature.signer)
                        .into_iter()
                        .filter(|key| may_have_made(key, signature)),
                );
            }
            fitting.into_iter().map(|key| self.candidate_keys.credit(key)).collect::<Vec<Credit>>()
        };
        let mut signers = self.verifier.with_trial(&guess, keys.clone(), fitting)?;
        if signers.iter().any(|(source, _)| self.proven_sources.contains(source)) {
            signers.retain(|(source, _)| self.proven_sources.contains(source));
        }
        signers.truncate(MOST_GUESSED);
        let mut carried = self.candidate_keys.carried_by(candidate);
        carried.retain(|key| self.survey.sources[source_of(key)].likelihood == Likelihood::Sure);
        let key_evidence = match (signers.is_empty(), carried.first()) {
            (false, _) => KeyEvidence::Guessed,
            (true, None) => KeyEvidence::Keyless,
            (true, Some(key)) => {
                signers.push(self.candidate_keys.credit(key));
                KeyEvidence::Unconfirmed
            }
        };
        Some(Placing { guess, key_evidence, signers, role: None })
    }
}

fn may_have_made(key: &TrustedKey, signature: &Signature) -> bool {
    let has_its_id = match &signature.container {
        Container::Minisign { key_id, .. } | Container::Signify { key_id } => {
            matches!(key.tool, Tool::Minisign { key_id: own, .. } if own == *key_id)
        }
        _ => true,
    };
    has_its_id && signature.fits(&key.public)
}
