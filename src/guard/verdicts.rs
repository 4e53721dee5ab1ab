//! The tree's artifacts, as a base's policy judges them.

use std::collections::HashSet;
use std::sync::Arc;

use bstr::BString;

use super::base::Base;
use super::{Change, keys, rules, weakened};
use crate::artifact::{Rule, Status};
use crate::check::{Baseline, Changes, Checker, ExtraFindings, RuleResult, Scope, Selection};
use crate::diagnose::{self, Depth};
use crate::finding::Topic;
use crate::finding::refusal::Result;
use crate::finding::source::Site;
use crate::finding::{Code, Finding};
use crate::policy::Mode;
use crate::support::message::{Message, message};
use crate::tree::Tree;
use crate::trust::rotation;

/// What `checker`, with a base's policy and extended keys, selects under a rule. It passes over the envelopes that
/// extend that rule's keys.
fn select(checker: Checker, rule: &Rule) -> Selection {
    let conferring: Vec<BString> = checker.trust.keys_of(rule).filter_map(|key| key.envelope.clone()).collect();
    Selection::of(checker.tree, checker.policy, rule, &conferring)
}

pub fn judge_whole_tree(base: &Base, change: Change, outcome: &mut ExtraFindings) -> Result<()> {
    let (new, extended) = (change.checker, base.extended_by(&change.checker.trust.envelopes)?);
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
            if has_same_files || !rule.format.profile.relates_artifacts {
                selection.judged_already = selection.artifacts.iter().filter(|path| is_judged(path)).cloned().collect();
            }
        }
        let mut judged = checker.judge_selection(rule, selection, &Scope::default());
        // The tree's own policy says the same, unless it has been loosened, which has its own finding.
        judged.findings.retain(|finding| finding.code != Code::NoArtifacts);
        under_base.push(judged);
    }
    report_under(base, under_base, Some(change), outcome);
    Ok(())
}

/// Judges by the base's policy and keys what `tree` has changed since each of `earlier`.
pub fn judge_changes(
    base: &Base,
    tree: &Tree,
    earlier: &[Arc<Tree>],
    own: Option<Change>,
    outcome: &mut ExtraFindings,
) -> Result<()> {
    let changes = Changes { tree, since: earlier.iter().map(AsRef::as_ref).collect() };
    // An envelope that the tree merely still has, and the base has dropped, extends nothing.
    let mut envelopes = rotation::read_listed(&base.policy, tree).0;
    envelopes.extend(own.iter().flat_map(|own| own.checker.trust.envelopes.iter().cloned()));
    envelopes.retain(|listing| changes.has(listing.path.as_ref()));
    let trust = base.extended_by(&envelopes)?;
    let baseline = Baseline::Trees(earlier);
    let allow_unsigned = own.is_some_and(|own| own.checker.allow_unsigned);
    let checker = Checker { baseline, only_changed: true, allow_unsigned, ..Checker::new(tree, &base.policy, &trust) };
    let mut all = Vec::new();
    for rule in &base.policy.rules {
        let mut named = rule.paths.list.iter().filter_map(|pattern| pattern.as_literal());
        let has_deleted = !earlier.is_empty() && named.any(|path| tree.lacks(path) && changes.has(path));
        let mut judged = checker.judge_selection(rule, select(checker, rule), &Scope::default());
        judged.findings.retain(|finding| match finding.code {
            Code::NoArtifacts => has_deleted,
            Code::OrphanSignature => true,
            Code::UnlistedFile if !judged.verdicts.is_empty() => true,
            _ => changes.has(finding.site.path.as_ref()),
        });
        all.push(judged);
    }
    report_under(base, all, own, outcome);
    Ok(())
}

fn place(finding: &Finding) -> (Code, BString, usize) {
    (finding.code, finding.site.path.clone(), finding.site.line)
}

fn report_under(base: &Base, judged: Vec<RuleResult>, own: Option<Change>, outcome: &mut ExtraFindings) {
    let note = message!("this is the verdict of the base's policy, in {}, which a change must pass too", base.name());
    let first_new = outcome.findings.len();
    report(judged, &[], own, note, outcome);
    for finding in outcome.findings[first_new..].iter_mut().filter(|_| own.is_some()) {
        finding.help = "undo the change of policy, or satisfy the base's too".into();
        finding.topic = Some(Topic::VerdictOfBase.into());
    }
}

/// Adds the errors of another judgement that the tree's own has not found, each with `note`. For a tree with no policy
/// of its own, that judgement is the report.
pub fn report(
    mut judged: Vec<RuleResult>,
    of_keys: &[Finding],
    own: Option<Change>,
    note: Message,
    outcome: &mut ExtraFindings,
) {
    let Some(own) = own else {
        outcome.notes.push("this tree has no policy, so the base's judges what it changed".into());
        diagnose::explain(&mut judged, Depth::Full);
        outcome.findings.extend_from_slice(of_keys);
        return outcome.adopt(judged);
    };
    let known = own.judged.unwrap_or_default().iter().flat_map(RuleResult::all_findings);
    let known = known.chain(&own.checker.trust.findings).chain(&outcome.findings);
    let reported: HashSet<_> = known.filter(|finding| finding.is_error()).map(place).collect();
    let mut findings = of_keys.to_vec();
    for judged in judged {
        let failed = judged.verdicts.iter().filter(|verdict| verdict.status() == Status::Failed);
        outcome.failed.extend(failed.map(|verdict| verdict.path.clone()));
        findings.extend(judged.all_findings().map(|finding| finding.clone().under(&judged.context.rule.name)));
    }
    findings.retain(|finding| finding.is_error() && !reported.contains(&place(finding)));
    outcome.findings.extend(findings.into_iter().map(|finding| Finding {
        note: Some(note.clone()),
        fixable: false,
        ..finding
    }));
}

/// Artifacts that verified in the base and pass without a signature now.
pub fn lost_signatures(base: &Base, new: Checker) -> Vec<Finding> {
    let changes = Changes { tree: new.tree, since: vec![&base.tree] };
    let mut findings = Vec::new();
    // A rule that stops checking signatures has its own finding.
    for (old, rule) in base.paired_with(new.policy) {
        if !old.checks_signatures() || rule.settings.mode != Mode::Soft {
            continue;
        }
        let all = Selection::of(new.tree, new.policy, rule, &[]).artifacts;
        let is_changed =
            |path: &&BString| base.tree.has_file(path.as_ref()) && changes.has_artifact(old, path.as_ref());
        // A stale signature that is excused for now has not been taken away.
        let now = Checker { allow_unsigned: false, ..new }
            .judge_files(rule, &all.iter().filter(is_changed).collect::<Vec<_>>(), &all)
            .verdicts;
        let unsigned: Vec<BString> = now
            .into_iter()
            .filter(|verdict| verdict.status() == Status::Unsigned)
            .map(|verdict| verdict.path)
            .collect();
        let before = base.checker().judge_files(old, &unsigned.iter().collect::<Vec<_>>(), &unsigned).verdicts;
        for verdict in before.iter().filter(|verdict| verdict.signature_holds()) {
            let message = "the artifact verified in the base, and is now unsigned".into();
            let help = "sign it again".into();
            findings.push(Finding { help, ..weakened(message, Site::file(verdict.path.as_ref())) }.under(&old.name));
        }
    }
    findings
}
