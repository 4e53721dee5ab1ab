//! Suggested commands, fitted to the rule's keys and to the policy's place.

use bstr::BStr;
use rayon::prelude::*;

use crate::artifact::signing::{Terms, advice};
use crate::artifact::{Extent, RuleContext, Verdict};
use crate::finding::{Code, Finding};
use crate::policy::{FILE_NAME, FROM_FLAGS};
use crate::support::command::{Action, Command, Means};
use crate::support::message::{Part, message};
use crate::tree::Tree;

fn is_signing(part: &Part) -> bool {
    matches!(part, Part::Command(command) if command.action == Action::Sign && command.path.is_some())
}

/// Whether a new signature cures it, and its help has no command of its own.
fn lacks_a_cure(finding: &Finding) -> bool {
    use Code::*;
    let is_about_a_signature = matches!(
        finding.code,
        BadSignature
            | MalformedSignature
            | MissingSignature
            | TooFewSignatures
            | UntrustedKey
            | RevokedKey
            | ExpiredKey
    );
    (is_about_a_signature || finding.is_of_a_signature)
        && !finding.help.parts().iter().any(|part| matches!(part, Part::Command(command) if command.path.is_some()))
}

fn needs_fitting(verdict: &Verdict) -> bool {
    verdict.findings.iter().any(|finding| lacks_a_cure(finding) || finding.help.parts().iter().any(is_signing))
}

/// Gives each `sign` command the options that work for the rule's keys, and adds one where it is the cure.
pub fn fit_to_the_keys(context: &RuleContext, verdicts: &mut [Verdict]) {
    let tree = context.tree;
    if context.extent == Extent::FormOnly || !verdicts.iter().any(needs_fitting) {
        return;
    }
    let committed = tree.repo().zip(tree.tip()).and_then(|(repo, tip)| Tree::commit(repo, tip).ok());
    let terms = Terms { now: context.now, replace: false, refresh: true, committed: committed.as_ref() };
    verdicts.par_iter_mut().filter(|verdict| needs_fitting(verdict)).for_each(|verdict| fit(context, verdict, terms));
}

/// As `fit_to_the_keys`, for the file that the rule's artifacts depend on.
pub fn fit_dependency(context: &RuleContext, verdict: Option<&mut Verdict>) {
    if let Some(((_, rule), verdict)) = context.rule.dependency().zip(verdict.filter(|verdict| needs_fitting(verdict)))
    {
        fit_to_the_keys(&context.for_rule(&rule), std::slice::from_mut(verdict));
    }
}

fn fit(context: &RuleContext, verdict: &mut Verdict, terms: Terms) {
    let (cure, is_rehearsed) = match signing_command(context, verdict, terms) {
        Cure::Works(command) => (Part::Command(command), true),
        Cure::Untried(command) => (Part::Command(command), false),
        Cure::None => (Part::Words("the tool that made its signature"), false),
    };
    for finding in &mut verdict.findings {
        if is_rehearsed && lacks_a_cure(finding) {
            finding.help =
                message!("{}; the signing command is {}", finding.help, Command::sign(verdict.path.as_ref()));
        }
        for part in finding.help.parts_mut().iter_mut().filter(|part| is_signing(part)) {
            *part = cure.clone();
        }
    }
}

pub enum Cure {
    Works(Command),
    /// Something else must be mended first, and the command will say what.
    Untried(Command),
    /// There is no policy, or signing would replace a signature of another kind, which is never suggested.
    None,
}

pub fn signing_command(context: &RuleContext, verdict: &Verdict, terms: Terms) -> Cure {
    let path = verdict.path.as_ref();
    let context = &context.for_artifact(path);
    if context.tree.single_file().is_some() {
        return Cure::None;
    }
    if !context.rule.checks_signatures() {
        return Cure::Untried(Command::on(Action::Refresh, path));
    }
    if let Some(means) = advice::working_means(context, verdict, terms) {
        // A stranger's OpenPGP signature would stay beside the new one, and gpgv fails on it.
        let has_a_stranger =
            means == Means::Gpg && verdict.findings.iter().any(|finding| finding.code == Code::UntrustedKey);
        let command = Command::sign(path).by(means);
        return Cure::Works(if has_a_stranger { command.with("--replace") } else { command });
    }
    match advice::working_means(context, verdict, Terms { replace: true, ..terms }) {
        Some(_) => Cure::None,
        None => Cure::Untried(Command::sign(path).by(advice::likeliest_means(context, verdict))),
    }
}

/// Suggested commands count from the root, where another policy or none would be found.
pub fn fit_to_the_policy(policy: &BStr, command: &mut Command) {
    if policy != FILE_NAME && policy != FROM_FLAGS {
        command.name_the_policy(policy);
    }
}

pub fn name_the_policy(policy: &BStr, findings: &mut [Finding]) {
    for part in findings.iter_mut().flat_map(|finding| finding.help.parts_mut()) {
        if let Part::Command(command) = part {
            fit_to_the_policy(policy, command);
        }
    }
}
