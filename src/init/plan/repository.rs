//! Where the packages of a repository are, which its indexes do not say.

use crate::artifact::claims;
use crate::init::names;
use crate::init::search::verifier::GuessVerifier;
use crate::init::survey::guess::Guess;
use crate::policy::DraftTable;

/// `under`, where the packages' names count from another folder than the format expects.
pub fn placement(verifier: &GuessVerifier, guess: &Guess, top: &str) -> DraftTable {
    let found_with = |fields: &DraftTable| {
        let rule = verifier.rule(&guess.with(fields)).filter(|rule| rule.format.profile.is_itself_signed)?;
        rule.format.profile.rebuilt_by?;
        let listed = verifier.open(&rule, top, |artifact| claims::listed_files(artifact, verifier.tree))?.files;
        Some(listed.iter().filter(|file| verifier.tree.has_file(file.as_ref())).count())
    };
    let mut best = DraftTable::default();
    let Some(mut most) = found_with(&best) else { return best };
    let mut folder = top;
    while !folder.is_empty() {
        folder = names::folder_of(folder);
        let fields = DraftTable::of_texts(&[("under", if folder.is_empty() { "." } else { folder })]);
        if let Some(found) = found_with(&fields).filter(|found| *found > most) {
            (best, most) = (fields, found);
        }
    }
    best
}
