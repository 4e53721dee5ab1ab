//! Which of a rule's files have which lists of digests. Files with different lists need different rules.

use std::collections::{BTreeMap, HashMap, HashSet};

use bstr::BString;
use rayon::prelude::*;

use super::copies;
use super::digests::{Finder, ListGuess};
use crate::artifact::Artifact;
use crate::artifact::claims::Stated;
use crate::formats;
use crate::init::names;
use crate::init::search::verifier::GuessVerifier;
use crate::init::survey::guess::Guess;
use crate::policy::DraftTable;
use crate::support::text;

const MOST_SAMPLES: usize = 48;
const SAMPLES_OF_A_SERIES: usize = 6;
pub const TELLING_NAMES: [&str; 7] = ["sum", "manifest", "index", "release", "packages", "targets", "catalog"];

/// Files that have the same lists and copies.
#[derive(Default)]
pub struct Listing<'p> {
    pub members: Vec<&'p str>,
    pub lists: Vec<DraftTable>,
    /// Lists that the files seem to have, and that the tree does not bear out.
    pub doubtful: Vec<DraftTable>,
    /// The files whose listed digests hold.
    pub listed: Vec<BString>,
    /// The templates of their copies.
    pub copies: Vec<String>,
}

/// What one list of one file comes to.
#[derive(Default)]
struct Tally {
    held: Vec<BString>,
    stale: Vec<BString>,
    has_absent: bool,
}

/// The largest comes first.
pub fn split<'p>(
    verifier: &GuessVerifier,
    finder: &Finder,
    guess: &Guess,
    members: &[&'p str],
    signed: &HashSet<&str>,
) -> Vec<Listing<'p>> {
    let proposals = proposals(verifier, finder, guess, members);
    let mut tallies: Vec<Vec<Option<Tally>>> = Vec::new();
    let mut doubtful: HashMap<&str, Vec<DraftTable>> = HashMap::new();
    for (proposal, proposer) in &proposals {
        let with_list = Guess { list: Some(proposal.fields.clone()), ..guess.clone() };
        let tally = |member: &&str| tally(verifier, &with_list, member);
        let mut own: Vec<Option<Tally>> = members.par_iter().map(tally).collect();
        if !keep_adopters(proposal, proposer, members, &mut own) {
            own.fill_with(|| None);
            let known = doubtful.entry(proposer).or_default();
            known.extend(verifier.rule(&with_list).map(|_| proposal.fields.clone()));
        }
        tallies.push(own);
    }
    let mut by_lists: BTreeMap<(Vec<usize>, Vec<String>), Vec<usize>> = BTreeMap::new();
    let rule = verifier.rule(guess).filter(|_| formats::has_option(guess.format, "copies"));
    for (member, path) in members.iter().enumerate() {
        let lists = (0..tallies.len()).filter(|list| tallies[*list][member].is_some()).collect();
        let copies = rule.as_ref().map(|rule| copies::of(path, rule, finder.files, signed)).unwrap_or_default();
        by_lists.entry((lists, copies)).or_default().push(member);
    }
    let mut listings = Vec::new();
    for ((lists, copies), adopters) in by_lists.into_iter().rev() {
        let mut listing =
            Listing { members: adopters.iter().map(|member| members[*member]).collect(), copies, ..Listing::default() };
        for list in lists {
            let own: Vec<Tally> = adopters.iter().filter_map(|member| tallies[list][*member].take()).collect();
            let absent = if own.iter().any(|tally| tally.has_absent) { "skip" } else { "" };
            listing.lists.push(proposals[list].0.fields.with(&DraftTable::of_texts(&[("absent", absent)])));
            listing.listed.extend(own.into_iter().flat_map(|tally| tally.held));
        }
        listing.doubtful =
            listing.members.iter().filter_map(|member| doubtful.remove(member)).flatten().take(2).collect();
        listings.push(listing);
    }
    listings.sort_by_key(|listing| std::cmp::Reverse(listing.members.len()));
    listings
}

/// Each with the first file that proposed it.
fn proposals<'p>(
    verifier: &GuessVerifier,
    finder: &Finder,
    guess: &Guess,
    members: &[&'p str],
) -> Vec<(ListGuess, &'p str)> {
    const MOST_PROPOSALS: usize = 16;
    let takes_lists = formats::has_option(guess.format, "lists");
    let Some(rule) = verifier.rule(guess).filter(|_| takes_lists) else { return Vec::new() };
    let mut seen = HashMap::new();
    let mut samples: Vec<(bool, usize, &str)> = Vec::new();
    // The latest of a series is the likeliest to have its files in the tree.
    for member in members.iter().rev().filter(|member| !names::is_media(member)) {
        let earlier: &mut usize = seen.entry(names::kinship_by_name(member)).or_default();
        samples.extend(
            (*earlier < SAMPLES_OF_A_SERIES)
                .then(|| (!names::mentions(names::name_of(member), &TELLING_NAMES), *earlier, *member)),
        );
        *earlier += 1;
    }
    samples.sort();
    samples.truncate(MOST_SAMPLES);
    let propose = |(.., path): &(bool, usize, &'p str)| {
        let contents = verifier.open(&rule, path, signed_text).unwrap_or_default();
        let proposals = contents.iter().take(SAMPLES_OF_A_SERIES).flat_map(|content| finder.propose(path, content));
        proposals.map(|proposal| (proposal, *path)).collect::<Vec<_>>()
    };
    let mut all: Vec<(ListGuess, &str)> = samples.par_iter().flat_map(propose).collect();
    let mut seen = HashSet::new();
    all.retain(|(proposal, _)| seen.insert(proposal.fields.clone()));
    all.truncate(MOST_PROPOSALS);
    all
}

/// What claims would be read from.
pub fn signed_text(artifact: &Artifact) -> Vec<String> {
    let as_text = |bytes: &[u8]| text::decode_all(bytes).map(|text| text.into_owned());
    match artifact.rule.format.payloads(artifact) {
        Ok(Some(payloads)) => payloads.iter().filter_map(|payload| as_text(&payload.bytes)).collect(),
        _ => Vec::from_iter(as_text(artifact.source.bytes)),
    }
}

/// `None` if the list cannot be read from that file.
fn tally(verifier: &GuessVerifier, with_list: &Guess, path: &str) -> Option<Tally> {
    let rule = verifier.rule(with_list).filter(|_| !names::is_media(path))?;
    let mut entries = verifier.open(&rule, path, |artifact| Stated::read(artifact, &artifact.as_text()).ok())??.entries;
    Stated::locate_in(&mut entries, verifier.tree);
    let found: Vec<_> = entries.par_iter().map(|entry| entry.actual(verifier.tree).ok().flatten()).collect();
    let mut tally = Tally::default();
    for (entry, actual) in entries.into_iter().zip(found) {
        match actual {
            Some(actual) if actual.bytes == entry.digest.bytes => tally.held.push(entry.path),
            Some(_) => tally.stale.push(entry.path),
            None => tally.has_absent = true,
        }
    }
    Some(tally)
}

/// Takes out the tallies of the files that the list is not for. False if it is for too few.
fn keep_adopters(proposal: &ListGuess, proposer: &str, members: &[&str], tallies: &mut [Option<Tally>]) -> bool {
    let series = names::kinships(proposer);
    let is_kin = |member: &str| names::kinships(member).iter().any(|kinship| series.contains(kinship));
    let current: HashSet<BString> = tallies.iter().flatten().flat_map(|tally| tally.held.iter().cloned()).collect();
    let (mut held, mut stale, mut namesakes, mut readable) = (0, 0, 0, 0);
    for (member, slot) in members.iter().zip(tallies) {
        if names::kinship_by_name(member) == series[0] {
            namesakes += 1;
            readable += usize::from(slot.is_some());
        }
        // An older manifest lists files that a newer one has since replaced.
        slot.take_if(|tally| tally.stale.iter().any(|path| current.contains(path)));
        slot.take_if(|tally| tally.held.is_empty() && !is_kin(member));
        held += slot.as_ref().map_or(0, |tally| tally.held.len());
        stale += slot.as_ref().map_or(0, |tally| tally.stale.len());
    }
    let is_borne_out = if proposal.is_local { held > 0 || proposal.is_evident } else { held > 0 && held >= stale };
    // Settings that fit one file of a long series would give each its own rule.
    is_borne_out && held + stale > 0 && (readable > 1 || namesakes <= 2)
}
