//! The rules to be written: their patterns, lists, claims and layout.

mod copies;
pub mod digests;
pub mod lists;
pub mod patterns;
mod repository;
pub mod sets;
pub mod stored_form;

use std::collections::{BTreeSet, HashSet};

use rayon::prelude::*;

use crate::artifact::claims::Stated;
use crate::formats;
use crate::init::group::{Group, KeyEvidence};
use crate::init::names;
use crate::init::search::verifier::GuessVerifier;
use crate::init::survey::Survey;
use crate::init::survey::guess::{Candidate, Guess};
use crate::json::{self, pointer::Pointer};
use crate::policy::{DraftTable, DraftValue};
use digests::Finder;
use lists::Listing;
use patterns::Cover;

pub struct Plan<'s> {
    pub name: String,
    pub group: Group<'s>,
    /// The rule's files. Unlike the group's members, they may be unsigned files that a list vouches for.
    pub members: Vec<&'s str>,
    pub patterns: BTreeSet<String>,
    pub excluded: BTreeSet<String>,
    /// The format, with all the options that are written.
    pub guess: Guess,
    /// Settings that are written as comments.
    pub offers: DraftTable,
    pub lists: Vec<DraftTable>,
    pub doubtful_lists: Vec<DraftTable>,
    pub signs_raw_bytes: bool,
    /// Whether the rule is written as a comment.
    pub is_inactive: bool,
    /// How many files `check` verifies, once it has been tried.
    pub verified: usize,
    pub failing: BTreeSet<String>,
}

pub fn all<'s>(verifier: &GuessVerifier, survey: &'s Survey, groups: Vec<Group<'s>>) -> Vec<Plan<'s>> {
    let finder = Finder::new(verifier, survey.paths());
    let signed: HashSet<&str> = groups.iter().flat_map(|group| &group.members).map(|own| own.path.as_str()).collect();
    let plan = |group: &Group<'s>| {
        let members: Vec<&str> = group.members.iter().map(|member| member.path.as_str()).collect();
        let mut plans = Vec::new();
        for (position, listing) in
            lists::split(verifier, &finder, &group.guess, &members, &signed).into_iter().enumerate()
        {
            let mut yielding = older_versions(survey, group);
            yielding.iter_mut().for_each(|yielding| yielding.extend(members.iter().filter(|_| position == 0)));
            let further = further_lists(verifier, survey, &finder, &listing, &signed);
            let mut group = group.clone();
            let own: HashSet<&str> = listing.members.iter().copied().collect();
            group.members.retain(|member| own.contains(member.path.as_str()));
            plans.push(Plan::of(verifier, survey, group, listing, &signed, yielding));
            plans.extend(further);
        }
        plans
    };
    let mut plans: Vec<Plan> = groups.par_iter().flat_map(plan).collect();
    let mut seen = HashSet::new();
    plans.retain(|plan| seen.insert(plan.members.clone()));

    // A rule without trusted keys would stop `check` from running the others.
    let has_working_rule = plans.iter().any(|plan| plan.group.key_evidence == KeyEvidence::Proven);
    let mut taken = HashSet::new();
    for plan in &mut plans {
        plan.is_inactive = match plan.group.key_evidence {
            KeyEvidence::Unconfirmed | KeyEvidence::Keyless => has_working_rule,
            KeyEvidence::Guessed => has_working_rule && plan.members.iter().all(|member| names::is_fixture(member)),
            KeyEvidence::Proven | KeyEvidence::Unsigned => false,
        };
        plan.name = names::label(&plan.name, |name| taken.contains(name));
        taken.insert(plan.name.clone());
    }
    plans
}

/// Rules for listed files that are lists themselves, as `Packages` is in `Release`.
fn further_lists<'s>(
    verifier: &GuessVerifier,
    survey: &'s Survey,
    finder: &Finder,
    listing: &Listing,
    signed: &HashSet<&str>,
) -> Vec<Plan<'s>> {
    let listed = listing.listed.iter().filter_map(|path| survey.paths().find(verifier.relative(path.as_ref())?));
    let may_be_a_list = |path: &&str| {
        names::mentions(names::name_of(path), &lists::TELLING_NAMES)
            && !signed.contains(path)
            && !names::is_source(path)
    };
    let members: BTreeSet<&str> = listed.filter(may_be_a_list).collect();
    let guess = Guess::new(formats::STARTER.spec.name, DraftTable::default());
    let mut listings = lists::split(verifier, finder, &guess, &Vec::from_iter(members), signed);
    listings.retain(|listing| !listing.listed.is_empty());
    let (members, sources, proven) = Default::default();
    let group = Group { guess, key_evidence: KeyEvidence::Unsigned, members, sources, proven, fewest_signers: 0 };
    listings
        .into_iter()
        .map(|listing| Plan::of(verifier, survey, group.clone(), listing, signed, Some(HashSet::new())))
        .collect()
}

/// Those of the group's TUF role. `None` if it does not have the latest, whose keys the next will need.
fn older_versions<'s>(survey: &'s Survey, group: &Group) -> Option<HashSet<&'s str>> {
    let first = group.members[0];
    let is_of_its_role = |other: &&Candidate| {
        other.seen.role == first.seen.role && names::folder_of(&other.path) == names::folder_of(&first.path)
    };
    let all = first.seen.role.iter().flat_map(|_| survey.candidates.iter().filter(is_of_its_role));
    let latest = all.clone().filter_map(|other| names::number_of(&other.path)).max();
    let has_latest = latest.is_none() || group.members.iter().any(|own| names::number_of(&own.path) == latest);
    has_latest.then(|| all.map(|other| other.path.as_str()).collect())
}

impl<'s> Plan<'s> {
    /// `yielding` are files of other rules that a pattern may match and exclude. With `None`, no pattern has a wildcard.
    fn of(
        verifier: &GuessVerifier,
        survey: &'s Survey,
        group: Group<'s>,
        listing: Listing<'s>,
        signed: &HashSet<&str>,
        yielding: Option<HashSet<&str>>,
    ) -> Plan<'s> {
        let Listing { members, lists, doubtful, copies, .. } = listing;
        let rule = verifier.rule(&group.guess);
        let stored_form =
            rule.as_ref().map(|rule| stored_form::strictest(verifier, rule, &members)).unwrap_or_default();
        let tightening = agreed_tightening(verifier, &group);
        let mut offers = offers(verifier, &group, &group.guess.with(&tightening), members[0]);
        if names::number_of(members[0]).is_some() {
            offers = offers.without(&["expires"]);
        }
        let mut guess = group.guess.with(&stored_form).with(&tightening).with(&repository::placement(
            verifier,
            survey.paths(),
            &group.guess,
            members[0],
        ));
        if !copies.is_empty() {
            guess = guess.with(&DraftTable::one("copies", DraftValue::Names(copies)));
        }

        let (patterns, mut excluded) = match yielding {
            Some(yielding) => cover(survey, &group, &members, &yielding),
            None => (members.iter().map(|member| patterns::literal(member)).collect(), BTreeSet::new()),
        };
        // A file whose signature is damaged or of another kind is for `check` to report.
        let has_signature = |path: &String| {
            let signature = rule.as_ref().and_then(|rule| rule.signature_file(verifier.in_tree(path).as_ref()));
            !group.members.is_empty() && signature.is_some_and(|signature| !verifier.tree.lacks(signature.as_ref()))
        };
        excluded.retain(|path| signed.contains(path.as_str()) || !has_signature(path));
        Plan {
            name: name_for(&group, &members).to_owned(),
            signs_raw_bytes: !group.members.is_empty() && rule.is_some_and(|rule| rule.format.profile.signs_raw_bytes),
            group,
            members,
            patterns,
            excluded,
            guess,
            offers,
            lists,
            doubtful_lists: doubtful,
            is_inactive: false,
            verified: 0,
            failing: BTreeSet::new(),
        }
    }
}

/// The options and claims that all the group's files call for, as far as a policy may have them.
fn agreed_tightening(verifier: &GuessVerifier, group: &Group) -> DraftTable {
    let mut agreed = DraftTable::default();
    let kinds: [fn(&Candidate) -> &DraftTable; 2] = [|member| &member.seen.tightening, |member| &member.seen.claims];
    for fields_of in kinds {
        let Some(first) = group.members.first().map(|first| fields_of(first)) else { break };
        let tighter = agreed.with(first);
        let is_agreed = group.members.iter().all(|member| fields_of(member) == first);
        if is_agreed && verifier.rule(&group.guess.with(&tighter)).is_some() {
            agreed = tighter;
        }
    }
    agreed
}

/// Settings that the files would bear, and that are right only if the consumer checks them too.
fn offers(verifier: &GuessVerifier, group: &Group, guess: &Guess, sample: &str) -> DraftTable {
    let claims = offered_claims(verifier, guess, sample);
    let threshold = DraftTable::one("threshold", DraftValue::Integer(group.fewest_signers as u64));
    let has_several_signers = (2..usize::MAX).contains(&group.fewest_signers);
    if has_several_signers
        && guess.options.get("threshold").is_none()
        && verifier.rule(&guess.with(&threshold)).is_some()
    {
        return claims.with(&threshold);
    }
    claims
}

fn name_for<'s>(group: &Group<'s>, members: &[&'s str]) -> &'s str {
    let (first, top) = (members[0], names::top_of(members[0]));
    let is_under_one_folder = !top.is_empty() && members.iter().all(|member| names::top_of(member) == top);
    match group.members.first().map(|member| &member.seen.role) {
        Some(Some(role)) => role,
        Some(None) if is_under_one_folder => top,
        _ => first,
    }
}

/// The rule's `paths`, and the other files that they match.
fn cover(
    survey: &Survey,
    group: &Group,
    members: &[&str],
    yielding: &HashSet<&str>,
) -> (BTreeSet<String>, BTreeSet<String>) {
    let key_files: HashSet<&str> = group
        .sources
        .keys()
        .map(|source| &survey.sources[*source])
        .filter(|source| source.is_read_by_name())
        .map(|source| source.path.as_str())
        .collect();
    let alone = group.members.iter().filter(|member| member.seen.stands_alone || member.seen.role.is_some());
    // A rule judges one of its own key files only by name.
    let by_name: HashSet<&str> = alone
        .map(|member| member.path.as_str())
        .filter(|path| names::number_of(path).is_none())
        .chain(members.iter().copied().filter(|member| key_files.contains(member)))
        .collect();
    let companions =
        group.members.iter().flat_map(|member| member.seen.signature_files.iter().take(1).chain(&member.dependency));
    let own: HashSet<&str> = members.iter().copied().chain(companions.map(String::as_str)).chain(key_files).collect();
    let in_series: Vec<&str> = members
        .iter()
        .copied()
        .filter(|member| !by_name.contains(member) || names::number_of(member).is_some())
        .collect();
    let Cover { mut patterns, strangers, .. } = Cover::of(&in_series, &own, yielding, survey.paths());
    patterns.extend(by_name.into_iter().map(patterns::literal));
    (patterns, strangers)
}

/// `expires` and `sequence`, where the file has members that would serve.
fn offered_claims(verifier: &GuessVerifier, guess: &Guess, path: &str) -> DraftTable {
    const NAMES: [(&str, &[&str]); 2] = [
        ("expires", &["expires", "expiresat", "expiry", "expiration", "validuntil", "notafter", "exp"]),
        (
            "sequence",
            &[
                "sequence",
                "serial",
                "seq",
                "revision",
                "generatedat",
                "issuedat",
                "updatedat",
                "timestamp",
                "iat",
                "version",
            ],
        ),
    ];
    let Some(rule) = verifier.rule(guess).filter(|_| !names::is_media(path)) else { return DraftTable::default() };
    let read = |artifact: &crate::artifact::Artifact| {
        Some((rule.format.hints().signed_root(artifact), lists::signed_text(artifact).into_iter().next()?))
    };
    let (root, text) = verifier.open(&rule, path, read).flatten().unwrap_or((Pointer::default(), String::new()));
    let document = json::parse(&text).ok();
    let members = document.as_ref().and_then(|document| root.get(document)).map_or(&[][..], |signed| signed.members());
    let is_read = |claim: &DraftTable| {
        let rule = verifier.rule(&guess.with(claim));
        rule.and_then(|rule| verifier.open(&rule, path, |artifact| Stated::read(artifact, &artifact.as_text()).is_ok()))
            == Some(true)
    };
    let mut offers = DraftTable::default();
    for (option, names) in NAMES.into_iter().filter(|(option, _)| guess.options.get(option).is_none()) {
        let named =
            |name: &&str| members.iter().find(|member| member.name.replace(['_', '-'], "").eq_ignore_ascii_case(name));
        let mut claims = names
            .iter()
            .filter_map(named)
            .map(|member| DraftTable::of_texts(&[(option, &root.child(&*member.name).to_string())]));
        offers = offers.with(&claims.find(is_read).unwrap_or_default());
    }
    offers
}
