//! The ways in which a file might be signed, as the formats see it. Verifying decides between them.

use crate::artifact::FormatKind;
use crate::artifact::recognition::{Link, Recognition, Sample, written};
use crate::formats;

/// A format, and its options as lines of TOML.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Guess {
    pub format: &'static str,
    pub options: String,
}

impl Guess {
    /// With these lines of TOML in place of any of the same name.
    pub fn with(&self, lines: &str) -> Guess {
        let names: Vec<&str> = lines.lines().map(option_of).collect();
        let added = lines.lines().map(|line| format!("{line}\n"));
        Guess { options: self.without(&names).options + &added.collect::<String>(), ..*self }
    }

    pub fn without(&self, options: &[&str]) -> Guess {
        let kept = self.options.split_inclusive('\n').filter(|line| !options.contains(&option_of(line)));
        Guess { options: kept.collect(), ..*self }
    }

    pub fn line(&self, option: &str) -> Option<&str> {
        self.options.lines().find(|line| option_of(line) == option)
    }
}

fn option_of(line: &str) -> &str {
    line.split_once(" =").map_or(line, |(name, _)| name)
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
            guesses.extend(seen.guesses.drain(..).map(|options| Guess { format, options }));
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
                self.guesses.iter_mut().for_each(|guess| guess.options.push_str(&written(&[(option, path)])));
                self.dependency = Some(path.clone());
            }
            None => self.seen.obstacle = Some((*otherwise).into()),
        }
    }
}
