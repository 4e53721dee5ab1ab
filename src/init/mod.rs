//! Proposing a policy for what a repository already has, by trying to verify it.
//!
//! The stages are `survey`, `search`, `group`, `plan` and `draft`, in that order.

mod draft;
mod group;
mod names;
mod plan;
mod search;
mod survey;

use std::collections::HashSet;

use bstr::BStr;

pub use draft::summary::summed_up;

use crate::finding::refusal::Result;
use crate::support::message::Message;
use crate::tree::Tree;
use draft::{rehearsal, summary};
use group::KeyEvidence;
use plan::Plan;
use plan::sets::Sets;
use search::verifier::GuessVerifier;
use survey::Survey;
use survey::unchecked::Unchecked;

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
    pub notes: Vec<Message>,
    /// Patterns of the files that are signed as raw bytes.
    pub raw_patterns: Vec<String>,
    /// Whether `check` would refuse the policy until its owner has edited it.
    pub needs_editing: bool,
}

pub fn propose(tree: &Tree, folder: &BStr) -> Result<Proposal> {
    let (verifier, mut survey) = (GuessVerifier::new(tree, folder), Survey::of(tree, folder));
    let mut unchecked = std::mem::take(&mut survey.unchecked);
    let mut proposal = Proposal { notes: std::mem::take(&mut survey.notes), ..Proposal::default() };
    let (proofs, candidate_keys) = search::settle(&verifier, &survey);
    let groups = group::all(&verifier, &survey, &candidate_keys, &proofs, &mut unchecked);
    let mut plans = plan::all(&verifier, &survey, groups);
    proposal.unchecked = left_over(&verifier, &survey, &plans, unchecked);
    if plans.is_empty() {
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
    if !proposal.needs_editing
        && rehearsal::run(&verifier, &draft::policy(&sets, &plans), &mut plans, Some(&mut proposal.notes))?
    {
        rehearsal::run(&verifier, &draft::policy(&sets, &plans), &mut plans, None)?;
    }
    proposal.text = draft::policy(&sets, &plans);
    summary::add(&mut proposal, &survey, &sets, &plans);
    Ok(proposal)
}

/// The words for all that looks signed and that no rule reads.
fn left_over(verifier: &GuessVerifier, survey: &Survey, plans: &[Plan], mut unchecked: Unchecked) -> Vec<Message> {
    let mut read: HashSet<&str> = plans.iter().flat_map(|plan| plan.members.iter().copied()).collect();
    unchecked.retain(|path| !read.contains(path));
    let mut second_signatures: Vec<&str> = Vec::new();
    for plan in plans {
        let rule = verifier.rule(&plan.group.guess);
        for member in &plan.group.members {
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
    unchecked.lines()
}
