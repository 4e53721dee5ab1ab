//! Proposing a policy for what a repository already has, by trying to verify it.
//!
//! The stages are `survey`, `search`, `group`, `plan` and `draft`, in that order.

mod draft;
mod group;
mod names;
mod plan;
mod search;
mod survey;
mod unguarded;

use std::collections::{BTreeMap, BTreeSet, HashSet};

use bstr::{BStr, BString};

pub use draft::summary::summed_up;
pub use unguarded::Unguarded;

use crate::finding::refusal::Result;
use crate::support::message::{Message, message};
use crate::support::paths;
use crate::support::text::listed;
use crate::tree::Tree;
use draft::{attributes, rehearsal, summary};
use group::KeyEvidence;
use plan::Plan;
use plan::sets::Sets;
use search::verifier::GuessVerifier;
use survey::unchecked::Unchecked;
use survey::{Files, Sought, Survey};
use unguarded::{Guarded, SignedDigest};

/// A policy, and what to tell its owner: one line each.
#[derive(Default)]
pub struct Proposal {
    pub text: String,
    pub rules: Vec<Message>,
    pub trusted: Vec<Message>,
    /// What `check` will report.
    pub failures: Vec<Message>,
    /// What looks signed and gets no rule.
    pub unchecked: Vec<Message>,
    /// Files whose digests are signed, and that no list checks.
    pub unlisted: Vec<Message>,
    pub notes: Vec<Message>,
    /// What `.gitattributes` lacks.
    pub attributes: BTreeSet<String>,
    /// Whether `check` would refuse the policy until its owner has edited it.
    pub needs_editing: bool,
}

pub fn propose(tree: &Tree, folder: &BStr) -> Result<Proposal> {
    let (verifier, mut survey) = (
        GuessVerifier::new(tree, folder),
        Survey::of(tree, folder, Files::of(tree, folder), Sought::Everything, &|_| true),
    );
    let mut unchecked = std::mem::take(&mut survey.unchecked);
    let mut proposal = Proposal { notes: std::mem::take(&mut survey.notes), ..Proposal::default() };
    let (proofs, candidate_keys) = search::settle(&verifier, &survey);
    let groups = group::all(&verifier, &survey, &candidate_keys, &proofs, &mut unchecked);
    let mut plans = plan::all(&verifier, &survey, groups);
    let mut unchecked = left_over(&verifier, &survey, &plans, unchecked);
    if plans.is_empty() {
        proposal.unchecked = unchecked.lines();
        proposal.notes.push(match proposal.unchecked.is_empty() {
            true => "no signed files were found, so the policy is a starter to edit".into(),
            false => {
                "sigpolicy can check none of the files that look signed, so the policy is a starter to edit".into()
            }
        });
        return Ok(Proposal { text: draft::starter(), needs_editing: true, ..proposal });
    }

    let sets = Sets::of(&survey, &plans);
    let lacks_keys = |plan: &Plan| matches!(plan.group.key_evidence, KeyEvidence::Unconfirmed | KeyEvidence::Keyless);
    proposal.needs_editing = plans.iter().any(|plan| lacks_keys(plan) && !plan.is_inactive);
    let rounds: &[bool] = if proposal.needs_editing { &[] } else { &[true, false] };
    for may_revise in rounds.iter().copied() {
        let is_final = rehearsal::with_results(&verifier, &draft::policy(&sets, &plans), |policy, results| {
            rehearsal::record(&verifier, &mut plans, results);
            if may_revise && rehearsal::revise(&verifier, survey.paths(), &mut plans, results, &mut proposal.notes) {
                return false;
            }
            proposal.attributes = attributes::for_listed_files(&verifier, results);
            let guarded = Guarded::of(tree, policy, results);
            unchecked.retain(|path| !guarded.has(path));
            guarded.add_stray_downloads(results, survey.paths(), &mut unchecked);
            proposal.unlisted = in_words(&guarded.unchecked_digests(tree, results, &survey.files));
            true
        })?;
        if is_final {
            break;
        }
    }
    proposal.unchecked = unchecked.lines();
    proposal.text = draft::policy(&sets, &plans);
    proposal.attributes.extend(attributes::for_signed_files(&verifier, &plans));
    summary::add(&mut proposal, &survey, &sets, &plans);
    Ok(proposal)
}

/// One line for each artifact.
pub fn in_words(digests: &[SignedDigest]) -> Vec<Message> {
    let mut by_artifact: BTreeMap<&BString, Vec<&str>> = BTreeMap::new();
    digests.iter().for_each(|digest| by_artifact.entry(&digest.artifact).or_default().push(&digest.file));
    let line = |(artifact, files): (&BString, Vec<&str>)| {
        message!("{}, in `{}`", listed(files), paths::show(artifact.as_ref()))
    };
    by_artifact.into_iter().map(line).collect()
}

/// All that looks signed and that no rule reads.
fn left_over(verifier: &GuessVerifier, survey: &Survey, plans: &[Plan], mut unchecked: Unchecked) -> Unchecked {
    let mut read: HashSet<&str> = plans.iter().flat_map(|plan| plan.members.iter().copied()).collect();
    unchecked.retain(|path| !read.contains(path));
    let mut second_signatures: Vec<&str> = Vec::new();
    for plan in plans {
        let rule = verifier.rule(&plan.group.guess);
        for member in &plan.group.members {
            let siblings =
                rule.iter().flat_map(|rule| rule.siblings_of(member.path.as_str().into()).collect::<Vec<_>>());
            read.extend(siblings.filter_map(|sibling| survey.paths().find(&sibling.to_string())));
            let start = rule.as_ref().and_then(|rule| rule.signature_file(verifier.in_tree(&member.path).as_ref()));
            let is_open = rule.as_ref().is_some_and(|rule| rule.has_open_template());
            let start = start.as_ref().and_then(|start| verifier.relative(start.as_ref()));
            for file in &member.seen.signature_files {
                match start.is_some_and(|start| file == start || (is_open && file.starts_with(start))) {
                    true => drop(read.insert(file)),
                    false => second_signatures.push(file),
                }
            }
            read.extend(member.dependency.iter().flat_map(|path| survey.paths().beginning(path)).map(String::as_str));
        }
    }
    for file in second_signatures.into_iter().filter(|file| read.insert(file)) {
        unchecked.add("it is a further signature of a file that a rule checks by another", file);
    }
    let left_out: HashSet<String> = unchecked.paths().map(str::to_owned).collect();
    let of_left_out = survey.candidates.iter().filter(|candidate| left_out.contains(&candidate.path));
    read.extend(of_left_out.flat_map(|candidate| &candidate.seen.signature_files).map(String::as_str));
    for file in survey.loose_signatures.iter().filter(|file| !read.contains(file.as_str())) {
        unchecked.add("it is a signature, and no file here has the name to go with it", file);
    }
    unchecked
}
