//! From single files to those that one rule can judge.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use crate::crypto::signature::{Container, Signature};
use crate::crypto::{KeyId, Tool};
use crate::finding::Code;
use crate::init::names::{self, Kinship};
use crate::init::search::Proof;
use crate::init::search::candidate_keys::{self, CandidateKeys, Credit};
use crate::init::search::verifier::{GuessVerifier, Trial};
use crate::init::survey::Survey;
use crate::init::survey::guess::{Candidate, Guess};
use crate::init::survey::keys::{Likelihood, Origin};
use crate::init::survey::unchecked::Unchecked;
use crate::trust::TrustedKey;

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

/// One file's place.
#[derive(Clone)]
struct Placing {
    guess: Guess,
    key_evidence: KeyEvidence,
    signers: Vec<Credit>,
    /// The TUF role's source, since each role has a rule of its own.
    role: Option<usize>,
}

struct Placer<'s> {
    verifier: &'s GuessVerifier<'s>,
    survey: &'s Survey,
    candidate_keys: &'s CandidateKeys<'s>,
    /// Artifacts that a trusted key signed, and whose own keys therefore count for other files.
    vouched_for: HashSet<&'s str>,
    proven_sources: HashSet<usize>,
}

pub fn all<'s>(
    verifier: &GuessVerifier,
    survey: &'s Survey,
    candidate_keys: &CandidateKeys,
    proofs: &[Option<Proof>],
    unchecked: &mut Unchecked,
) -> Vec<Group<'s>> {
    let proven = || survey.candidates.iter().zip(proofs).filter_map(|(own, proof)| Some((own, proof.as_ref()?)));
    let is_trusted =
        |proof: &Proof| proof.holds && proof.signers.iter().all(|(source, _)| !survey.sources[*source].is_carried);
    let placer = Placer {
        verifier,
        survey,
        candidate_keys,
        vouched_for: proven().filter(|(_, proof)| is_trusted(proof)).map(|(own, _)| own.path.as_str()).collect(),
        proven_sources: proven().flat_map(|(_, proof)| &proof.signers).map(|(source, _)| *source).collect(),
    };
    let mut placings: Vec<Option<Placing>> =
        survey.candidates.iter().zip(proofs).map(|(own, proof)| Some(placer.by_proof(own, proof.as_ref()?))).collect();

    let claimed: HashSet<&String> = proven().flat_map(|(own, _)| &own.seen.signature_files).collect();
    let mut self_signed: HashSet<&str> = HashSet::new();
    for (own, placing) in survey.candidates.iter().zip(&mut placings).filter(|(own, _)| own.is_key_file) {
        let is_itself = |(source, _): &Credit| survey.sources[*source].path == own.path;
        placing.take_if(|placing| placing.signers.iter().any(is_itself));
        if placing.is_none() {
            if !own.seen.needs_proof {
                unchecked.add("it holds keys, and no key outside it verifies it", &own.path);
            }
            self_signed.insert(&own.path);
        }
    }

    // A file that fails, or brings its own key, belongs with those like it that verify.
    let mut models: HashMap<(Option<&Guess>, Kinship), Placing> = HashMap::new();
    let is_sound = |index: usize| proofs[index].as_ref().is_some_and(|proof| proof.holds);
    for (index, (own, placing)) in survey.candidates.iter().zip(&placings).enumerate() {
        let Some(placing) =
            placing.as_ref().filter(|placing| placing.key_evidence == KeyEvidence::Proven && is_sound(index))
        else {
            continue;
        };
        for kinship in names::kinships(&own.path) {
            models.entry((own.guesses.first(), kinship)).or_insert_with(|| placing.clone());
        }
    }
    let mut guessed: HashMap<_, (usize, Option<Placing>)> = HashMap::new();
    for (index, (own, placing)) in survey.candidates.iter().zip(&mut placings).enumerate() {
        let is_settled = |placing: &Placing| {
            placing.role.is_some() || (placing.key_evidence == KeyEvidence::Proven && is_sound(index))
        };
        let is_anothers = placing.is_none() && own.seen.signature_files.iter().any(|file| claimed.contains(file));
        if is_anothers || self_signed.contains(own.path.as_str()) || placing.as_ref().is_some_and(is_settled) {
            continue;
        }
        let model =
            names::kinships(&own.path).into_iter().find_map(|kinship| models.get(&(own.guesses.first(), kinship)));
        if let Some(model) = model.filter(|model| model.role.is_none()) {
            let own_signers =
                placing.take().filter(|own| own.key_evidence == KeyEvidence::Proven).map(|own| own.signers);
            *placing = Some(Placing { signers: own_signers.unwrap_or_else(|| model.signers.clone()), ..model.clone() });
        } else if placing.is_none() && own.seen.needs_proof {
            unchecked.add("it seems to be signed, and no key that was found verifies it in any form tried", &own.path);
        } else if placing.is_none() {
            // Each guess costs a verification for every key, so a large folder shares the first few.
            let (count, last) = guessed.entry((own.guesses.first(), names::top_of(&own.path))).or_default();
            *count += 1;
            if *count <= 64
                || own.seen.is_unsigned
                || last.as_ref().is_some_and(|last| last.key_evidence == KeyEvidence::Unsigned)
            {
                *last = placer.by_guess(own);
            }
            placing.clone_from(last);
        }
    }
    let mut groups = merged_across_folders(survey, gather(verifier, survey, placings, proofs));
    groups.iter_mut().for_each(|group| drop_suspect_keys(survey, group));
    groups
}

impl Placer<'_> {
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
                && (self.proven_sources.contains(&source_of(key))
                    || (source.likelihood == Likelihood::Sure && !is_far_fetched))
        };
        let sure = self
            .candidate_keys
            .known
            .iter()
            .chain(self.candidate_keys.likely.iter().take(MOST_GUESSED))
            .filter(|key| is_sure(key));
        let keys = candidate_keys::named_for(candidate, &sure.cloned().collect::<Vec<_>>());
        let fitting = |trial: &Trial| {
            let verdict = trial.judge(&candidate.path);
            let is_foreign = |code: Code| matches!(code, Code::UntrustedKey | Code::MalformedSignature);
            let mut fitting = match verdict.shortfall.suspects.is_empty() {
                true if verdict.findings.iter().any(|finding| is_foreign(finding.code)) => Vec::new(),
                true => keys.iter().filter(|key| key.public.is_plain_ed25519()).collect(),
                false => Vec::new(),
            };
            for signature in &verdict.shortfall.suspects {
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
        let position = *positions.entry((guess.clone(), key_evidence, place, role)).or_insert_with(|| {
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
