//! What to tell the owner of a proposed policy.

use std::collections::HashSet;

use crate::crypto::KeyId;
use crate::formats;
use crate::init::Proposal;
use crate::init::group::KeyEvidence;
use crate::init::names;
use crate::init::plan::Plan;
use crate::init::plan::sets::Sets;
use crate::init::survey::Survey;
use crate::policy::DraftValue;
use crate::support::message::{Message, message};
use crate::support::text::{counted, listed};

const MOST_LINES: usize = 12;

/// The first few lines, and a count of the rest.
pub fn summed_up(mut lines: Vec<Message>) -> Vec<Message> {
    if lines.len() > MOST_LINES {
        let more = lines.drain(MOST_LINES - 1..).count();
        lines.push(message!("and {} more", more));
    }
    lines
}

pub fn add(proposal: &mut Proposal, survey: &Survey, sets: &Sets, plans: &[Plan]) {
    let proven: HashSet<KeyId> = plans.iter().flat_map(|plan| &plan.group.proven).copied().collect();
    for set in &sets.all {
        if set.is_unconfirmed {
            proposal.notes.push(message!(
                "the key `{}` was found only inside `{}`, so it is commented out: confirm it with its owner, then uncomment it",
                set.name,
                set.sources[0].path
            ));
        } else if set.is_needed {
            proposal.trusted.extend(set.describe(&proven));
        }
    }
    let in_rules: HashSet<&str> = plans.iter().flat_map(|plan| plan.members.iter().copied()).collect();
    for plan in plans {
        let lists_files = !plan.lists.is_empty() || formats::has_option(plan.guess.format, "absent");
        let lists = if lists_files { ", with listed files" } else { "" };
        let outcome = match plan.group.key_evidence {
            _ if plan.is_inactive => "commented out".to_owned(),
            KeyEvidence::Unsigned => "unsigned".to_owned(),
            _ if proposal.needs_editing => "not checked yet".to_owned(),
            _ => format!("{} verified", plan.verified),
        };
        let files = counted(plan.members.len(), "file");
        proposal.rules.push(message!("rule `{}`: {} as {}, {}{}", plan.name, files, plan.guess.format, outcome, lists));
        proposal.notes.extend(notes_on(plan, &in_rules));
        proposal.notes.extend(doubts_on_keys(survey, plan));

        proposal.failures.extend(failure_of(plan));
    }
}

fn notes_on(plan: &Plan, in_rules: &HashSet<&str>) -> Vec<Message> {
    let (mut notes, name) = (Vec::new(), &plan.name);
    if plan.group.key_evidence == KeyEvidence::Keyless {
        let files = listed(plan.members.iter().copied());
        notes.push(message!(
            "no public key was found for {}: fill in [keys.{}]; or put the key in the tree, as with \
            `gpg --armor --export ID >release.asc`, remove the policy and run `init` again",
            files,
            super::MISSING_SET
        ));
    }
    if plan.is_inactive {
        return notes;
    }
    if let Some(quirks) = plan.guess.options.get("quirks") {
        notes.push(message!(
            "rule `{}` has `quirks = {}`, as its signer does. That is right only if the consumer does so too",
            name,
            quirks
        ));
    }
    let unsigned: Vec<&str> =
        plan.excluded.iter().map(String::as_str).filter(|path| !in_rules.contains(path)).collect();
    if !unsigned.is_empty() {
        notes.push(message!(
            "rule `{}` excludes what its patterns match and is no signed file: {}",
            name,
            listed(unsigned)
        ));
    }
    if plan.lists.iter().chain([&plan.guess.options]).any(|fields| fields.get("absent").is_some()) {
        notes.push(message!(
            "rule `{}` lists files that are not in the tree, so a listed file may be deleted unnoticed",
            name
        ));
    }
    if !plan.doubtful_lists.is_empty() {
        notes.push(message!(
            "rule `{}` has a list commented out, since its digests do not fit the files as they are",
            name
        ));
    }
    notes
}

fn doubts_on_keys(survey: &Survey, plan: &Plan) -> Vec<Message> {
    let sources =
        || plan.group.sources.keys().map(|source| &survey.sources[*source]).filter(|source| !source.is_carried);
    let mut doubts = Vec::new();
    for source in sources() {
        let doubt = source.suspicion(plan.members[0]).map(Message::from);
        doubts.extend(
            doubt.map(|doubt| message!("rule `{}` trusts the key in `{}`, which {}", plan.name, source.path, doubt)),
        );
    }
    let folders: HashSet<&str> = plan.members.iter().map(|member| names::folder_of(member)).collect();
    let is_in_one = |path: &&str| folders.len() > 1 && path.contains('/') && folders.contains(names::folder_of(path));
    let local: Vec<&str> = sources().map(|source| source.path.as_str()).filter(is_in_one).collect();
    if !local.is_empty() && plan.guess.options.get("signer").is_none() {
        doubts.push(message!(
            "rule `{}` trusts for all its folders what lies in one of them: {}",
            plan.name,
            listed(local)
        ));
    }
    doubts
}

fn failure_of(plan: &Plan) -> Option<Message> {
    let files = listed(Some(&plan.failing).filter(|failing| !failing.is_empty())?.iter().map(String::as_str));
    let fields = super::setting_aside(plan);
    let remedy = match fields.get("exclude").is_some_and(DraftValue::takes_several_lines) {
        true => "the `exclude` that is commented out there".into(),
        false => Message::join(fields.settings().map(Message::code), " and "),
    };
    Some(message!("{}. To set that aside, give rule `{}` {}", files, plan.name, remedy))
}
