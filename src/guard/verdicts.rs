//! The tree's artifacts, as a base's policy judges them.

use std::collections::HashSet;

use bstr::BString;
use jiff::Timestamp;

use super::base::Base;
use super::{Change, IF_MEANT, keys, rules, weakened};
use crate::artifact::{Rule, Status};
use crate::check::{Additions, Checker, Judged, Scope, Selection};
use crate::finding::refusal::Result;
use crate::finding::source::Site;
use crate::finding::{Code, Finding};
use crate::support::message::{Message, message};

/// What `checker`, with a base's policy and extended keys, selects under a rule. It passes over the envelopes that
/// extend that rule's keys.
pub fn select(checker: Checker, rule: &Rule) -> Selection {
    let conferring: Vec<BString> = checker.trust.keys_of(rule).filter_map(|key| key.envelope.clone()).collect();
    Selection::of(checker.tree, checker.policy, rule, &conferring)
}

pub fn judge_whole_tree(base: &Base, change: Change, now: Timestamp, outcome: &mut Additions) -> Result<()> {
    let (new, extended) = (change.checker, base.extended_by(&change.checker.trust.envelopes, now)?);
    let checker = Checker { policy: &base.policy, trust: &extended, ..new };
    let mut under_base = Vec::new();
    for rule in &base.policy.rules {
        let mut selection = select(checker, rule);
        selection.artifacts.retain(|path| *path != new.policy.path);
        let twin = change.judged.unwrap_or_default().iter().find(|judged| {
            base.policy.version == new.policy.version
                && rules::judge_alike(rule, judged.context.rule)
                && keys::are_alike(&extended, rule, new.trust, judged.context.rule)
        });
        if let Some(twin) = twin {
            let is_judged = |path: &BString| twin.verdicts.binary_search_by(|verdict| verdict.path.cmp(path)).is_ok();
            let has_same_files =
                selection.artifacts.len() == twin.verdicts.len() && selection.artifacts.iter().all(is_judged);
            if has_same_files || !rule.format.relates_artifacts() {
                selection.judged_already = selection.artifacts.iter().filter(|path| is_judged(path)).cloned().collect();
            }
        }
        under_base.push(checker.judge_selection(rule, selection, &Scope::default()));
    }
    report_errors(base, under_base, change, outcome);
    Ok(())
}

/// Adds the errors under a base's policy that the tree's own policy has not found.
pub fn report_errors(base: &Base, under_base: Vec<Judged>, change: Change, outcome: &mut Additions) {
    let place = |finding: &Finding| (finding.code, finding.site.path.clone(), finding.site.line);
    let own = change.judged.unwrap_or_default().iter().flat_map(Judged::all_findings).chain(&outcome.findings);
    let reported: HashSet<_> = own.filter(|finding| finding.is_error()).map(place).collect();
    let is_error = |finding: &Finding| finding.is_error() && finding.code != Code::NoArtifacts;
    for judged in under_base {
        let failed = judged.verdicts.iter().filter(|verdict| verdict.findings.iter().any(is_error));
        outcome.failed.extend(failed.map(|verdict| verdict.path.clone()));
        for finding in judged.all_findings().filter(|finding| is_error(finding) && !reported.contains(&place(finding)))
        {
            let note =
                message!("this is the verdict of the base's policy, in {}, which a change must pass too", base.name());
            let help =
                "satisfy the base's policy, or have the new one reviewed and accepted with `--allow-policy-change`";
            let finding = Finding { note: Some(note), help: help.into(), fixable: false, ..finding.clone() };
            outcome.findings.push(finding.under(&judged.context.rule.name));
        }
    }
}

/// Artifacts that verified in the base and pass without a signature now.
pub fn lost_signatures(base: &Base, change: Change) -> Vec<Finding> {
    let mut findings = Vec::new();
    for now in change.judged.unwrap_or_default() {
        // A rule that stops checking signatures has its own finding.
        let rule = base.policy.rule(&now.context.rule.name).filter(|rule| rule.checks_signatures());
        let Some(rule) = rule.filter(|_| now.context.rule.checks_signatures()) else { continue };
        let unsigned = now.verdicts.iter().filter(|verdict| verdict.status() == Status::Unsigned);
        let unsigned: Vec<BString> =
            unsigned.map(|verdict| verdict.path.clone()).filter(|path| !base.tree.lacks(path.as_ref())).collect();
        if unsigned.is_empty() {
            continue;
        }
        for verdict in base
            .checker()
            .judge_files(rule, &unsigned.iter().collect::<Vec<_>>(), &unsigned)
            .verdicts
            .iter()
            .filter(|verdict| verdict.signature_holds())
        {
            let message = "the artifact verified in the base, and is now unsigned".into();
            let finding = weakened(message, Site::file(verdict.path.as_ref()));
            findings.push(
                Finding { help: message!("sign it again, or {}", Message::from(IF_MEANT)), ..finding }
                    .under(&rule.name),
            );
        }
    }
    findings
}
