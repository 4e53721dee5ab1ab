//! The ways in which a file might be signed, as the formats see it. Verifying decides between them.

use crate::artifact::FormatKind;
use crate::artifact::recognition::{Evidence, Link, Recognition, Sample};
use crate::formats;
use crate::policy::DraftTable;

/// A format and its options.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Guess {
    pub format: &'static str,
    pub options: DraftTable,
    /// A list that is being tried.
    pub list: Option<DraftTable>,
}

impl Guess {
    pub fn new(format: &'static str, options: DraftTable) -> Guess {
        Guess { format, options, list: None }
    }

    pub fn with(&self, options: &DraftTable) -> Guess {
        Guess { options: self.options.with(options), ..self.clone() }
    }

    pub fn without(&self, options: &[&str]) -> Guess {
        Guess { options: self.options.without(options), ..self.clone() }
    }
}

pub struct Candidate {
    pub path: String,
    /// Most likely first.
    pub guesses: Vec<Guess>,
    /// Zero for a file that was not read.
    pub size: usize,
    pub is_key_file: bool,
    /// What the likeliest format says, with the others' doubts and signature files merged in.
    pub seen: Recognition,
    pub dependency: Option<String>,
}

impl Candidate {
    pub fn of(sample: &Sample) -> Option<Candidate> {
        let recognise = |kind: &&FormatKind| Some((kind.spec.name, (kind.recognise)(sample)?));
        let mut found: Vec<(&str, Recognition)> = formats::ALL.iter().filter_map(recognise).collect();
        let best = found.iter().map(|(_, seen)| seen.evidence).min()?;
        found.retain(|(_, seen)| seen.evidence == best);
        found.sort_by_key(|(_, seen)| seen.is_a_long_shot);
        let mut guesses = Vec::new();
        for (format, seen) in &mut found {
            guesses.extend(seen.guesses.drain(..).map(|options| Guess::new(format, options)));
        }
        if best == Evidence::Repository && guesses.is_empty() {
            return None;
        }
        let needs_proof = found.iter().all(|(_, seen)| seen.needs_proof);
        let is_unsigned = found.iter().all(|(_, seen)| seen.is_unsigned);
        let signature_files = found.iter().flat_map(|(_, seen)| seen.signature_files.clone()).collect();
        let seen = Recognition { needs_proof, is_unsigned, signature_files, ..found.swap_remove(0).1 };
        let (path, size) = (sample.path.to_owned(), sample.bytes.len());
        Some(Candidate { path, guesses, size, is_key_file: false, seen, dependency: None })
    }

    /// Names the file that it depends on, among the `providers` with their ids.
    pub fn choose_dependency(&mut self, providers: &[(String, String)]) {
        let Some(Link::Needs { id, option, otherwise }) = &self.seen.link else { return };
        match providers.iter().find(|(_, provided)| provided == id) {
            Some((path, _)) => {
                self.guesses.iter_mut().for_each(|guess| *guess = guess.with(&DraftTable::of_texts(&[(option, path)])));
                self.dependency = Some(path.clone());
            }
            None => self.seen.obstacle = Some((*otherwise).into()),
        }
    }
}
