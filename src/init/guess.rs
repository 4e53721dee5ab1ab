//! The ways in which a file might be signed, as the formats see it. Verifying decides between them.

use super::survey::keys_in;
use crate::artifact::FormatKind;
use crate::artifact::recognition::{Link, Recognition, Sample, written};
use crate::formats;

/// A format, and its options as lines of TOML.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Guess {
    pub format: &'static str,
    pub options: String,
}

pub struct Candidate {
    pub path: String,
    /// Most likely first.
    pub guesses: Vec<Guess>,
    /// What the likeliest format says, with the others' doubts and keys merged in.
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
        for (format, seen) in &found {
            guesses.extend(seen.guesses.iter().map(|options| Guess { format, options: options.clone() }));
        }
        let needs_proof = found.iter().all(|(_, seen)| seen.needs_proof);
        let is_unsigned = found.iter().all(|(_, seen)| seen.is_unsigned);
        let mut seen = Recognition { needs_proof, is_unsigned, ..found.swap_remove(0).1 };
        // An artifact with a dependency carries its own signer's key, while a rule needs the dependency's.
        seen.carried_keys.extend(sample.document.filter(|_| seen.link.is_none()).map(keys_in).unwrap_or_default());
        Some(Candidate { path: sample.path.to_owned(), guesses, seen, dependency: None })
    }

    /// Names the file that it depends on, among the `providers` with their ids.
    pub fn choose_dependency(&mut self, providers: &[(String, String)]) {
        let Some(Link::Needs { id, option, otherwise }) = &self.seen.link else { return };
        match providers.iter().find(|(_, provided)| provided == id) {
            Some((path, _)) => {
                self.guesses.iter_mut().for_each(|guess| guess.options.push_str(&written(&[(option, path)])));
                self.dependency = Some(path.clone());
            }
            None => self.seen.obstacle = Some((*otherwise).into()),
        }
    }
}
