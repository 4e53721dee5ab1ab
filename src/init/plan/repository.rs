//! Where the packages of a repository are, which its indexes do not say.

use crate::artifact::claims;
use crate::artifact::claims::place::{self, Place};
use crate::artifact::recognition::Paths;
use crate::artifact::verdict::Presence;
use crate::formats;
use crate::init::names;
use crate::init::search::verifier::GuessVerifier;
use crate::init::survey::guess::Guess;
use crate::policy::DraftTable;

/// `under` or `strip`, where the packages' names count from another folder than the format expects, or are URLs.
pub fn placement(verifier: &GuessVerifier, files: Paths, guess: &Guess, top: &str) -> DraftTable {
    let found_with = |fields: &DraftTable| {
        let rule = verifier.rule(&guess.with(fields)).filter(|rule| rule.format.profile.is_itself_signed)?;
        rule.format.profile.rebuilt_by?;
        let listed = verifier.open(&rule, top, |artifact| claims::listed_files(artifact, verifier.tree))?.files;
        Some(listed.iter().filter(|file| verifier.tree.has_file(file.as_ref())).count())
    };
    let mut best = DraftTable::default();
    let Some(mut most) = found_with(&best) else { return best };
    let folders =
        std::iter::successors(Some(top), |path| Some(names::folder_of(path)).filter(|_| !path.is_empty())).skip(1);
    let under = folders.map(|folder| DraftTable::of_texts(&[("under", if folder.is_empty() { "." } else { folder })]));
    for fields in under.chain(by_url(verifier, files, guess, top)) {
        if let Some(found) = found_with(&fields).filter(|found| *found > most) {
            (best, most) = (fields, found);
        }
    }
    best
}

fn by_url(verifier: &GuessVerifier, files: Paths, guess: &Guess, top: &str) -> Option<DraftTable> {
    formats::has_option(guess.format, "strip").then_some(())?;
    let referents = verifier.with_trial(guess, Vec::new(), |trial| trial.judge(top).referents)??;
    let url = referents.iter().find(|file| file.presence == Presence::OutOfReach)?.path.to_string();
    let (shared, file) = files.0.iter().map(|file| (place::shared_end(&url, file), file)).max()?;
    (shared > 0).then(|| Place::leading(&url, file, names::folder_of(names::folder_of(top)), false).fields())
}
