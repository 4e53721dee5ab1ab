//! Running `check` under the proposed policy, so that what `init` says about it is so.

use std::collections::HashSet;

use super::{covers, signer};
use crate::artifact::Status;
use crate::artifact::recognition::Paths;
use crate::artifact::verdict::{Presence, Referent};
use crate::artifact::{Policy, Rebuilder, Verdict};
use crate::check::{Checker, RuleResult, Scope};
use crate::finding::Code;
use crate::finding::refusal::Result;
use crate::formats;
use crate::init::names;
use crate::init::plan::Plan;
use crate::init::search::verifier::GuessVerifier;
use crate::policy::{DraftTable, DraftValue};
use crate::support::message::{Message, message};
use crate::support::text::{counted, listed};
use crate::trust::Trust;

/// Hands `work` the policy, and what `check` makes of each of its rules.
pub fn with_results<T>(
    verifier: &GuessVerifier,
    text: &str,
    work: impl FnOnce(&Policy, &[RuleResult]) -> T,
) -> Result<T> {
    let policy = formats::parse_policy(verifier.in_tree(crate::policy::FILE_NAME), text.into(), verifier.folder)?;
    let trust = Trust::load(&policy, verifier.tree, verifier.now)?;
    Ok(work(&policy, &Checker::new(verifier.tree, &policy, &trust).run(&Scope::of(Vec::new()))?))
}

/// Records in each plan what `check` finds.
pub fn record(verifier: &GuessVerifier, plans: &mut [Plan], results: &[RuleResult]) {
    for (plan, judged) in plans.iter_mut().filter(|plan| !plan.is_inactive).zip(results) {
        plan.verified = judged.verdicts.iter().filter(|verdict| verdict.status() == Status::Verified).count();
        let failed = judged
            .verdicts
            .iter()
            .filter(|verdict| verdict.status() == Status::Failed)
            .map(|verdict| verdict.path.clone());
        let orphans = judged.findings.iter().filter(|finding| finding.code == Code::OrphanSignature);
        let template = judged.context.format.profile.template.as_ref();
        let absent = orphans.filter_map(|finding| template?.artifact_of(finding.site.path.as_ref()));
        plan.failing =
            failed.chain(absent).filter_map(|path| verifier.relative(path.as_ref()).map(str::to_owned)).collect();
    }
}

/// Mends what a setting can without hiding a fault, and tightens what the files bear. Says whether a plan changed.
pub fn revise(
    verifier: &GuessVerifier,
    files: Paths,
    plans: &mut [Plan],
    results: &[RuleResult],
    notes: &mut Vec<Message>,
) -> bool {
    let mut has_changed = false;
    for (plan, judged) in plans.iter_mut().filter(|plan| !plan.is_inactive).zip(results) {
        let is_mended = keep_archive(verifier, plan, judged, notes)
            | spare_expired_fixtures(plan, judged)
            | skip_packages_elsewhere(verifier, files, plan, judged);
        has_changed |= exclude_obstacles(verifier, plan, judged) | is_mended;
        has_changed |= !is_mended && exclude_fixtures(plan, notes);
        has_changed |= signer::add(verifier, plan, judged);
        has_changed |= covers::add(verifier, files, plan, judged);
    }
    has_changed
}

fn has(verdict: &Verdict, code: Code) -> bool {
    verdict.findings.iter().any(|finding| finding.code == code)
}

/// Old releases outlive their key. The clients of a live index refuse it, so that stays an error.
fn keep_archive(verifier: &GuessVerifier, plan: &mut Plan, judged: &RuleResult, notes: &mut Vec<Message>) -> bool {
    let keep = &DraftTable::one("keep_expired", DraftValue::Boolean(true));
    let expired = judged.verdicts.iter().filter(|verdict| has(verdict, Code::ExpiredKey));
    let expired: Vec<&str> = expired.filter_map(|verdict| verifier.relative(verdict.path.as_ref())).collect();
    let is_an_index = matches!(judged.context.format.profile.rebuilt_by, Some(Rebuilder::OwnTools(_)))
        || plan.group.members.iter().any(|member| member.seen.role.is_some());
    let is_a_release = |path: &&str| names::is_a_past_release(path) || names::is_fixture(path);
    if expired.is_empty()
        || is_an_index
        || !expired.iter().all(is_a_release)
        || verifier.rule(&plan.group.guess.with(keep)).is_none()
    {
        return false;
    }
    plan.guess = plan.guess.with(keep);
    notes.push(message!(
        "rule `{}` has `keep_expired`: it keeps {} signed by keys that have expired, and takes no new one from them",
        plan.name,
        counted(expired.len(), "committed file")
    ));
    true
}

/// Nobody renews test data.
fn spare_expired_fixtures(plan: &mut Plan, judged: &RuleResult) -> bool {
    let has_expired = judged.verdicts.iter().any(|verdict| has(verdict, Code::ExpiredArtifact));
    let are_fixtures = plan.members.iter().all(|member| names::is_fixture(member));
    let Some(place) = plan.guess.options.get("expires").filter(|_| has_expired && are_fixtures) else { return false };
    plan.offers = DraftTable::one("expires", place.clone()).with(&plan.offers);
    plan.guess = plan.guess.without(&["expires"]);
    true
}

/// Where the tree has packages, an index that names one which is absent is at fault.
fn skip_packages_elsewhere(verifier: &GuessVerifier, files: Paths, plan: &mut Plan, judged: &RuleResult) -> bool {
    let skip = &DraftTable::of_texts(&[("absent", "skip")]);
    let referents = judged.verdicts.iter().flat_map(|verdict| verdict.referents.iter().flatten());
    let is_missing =
        |file: &&Referent| file.presence != Presence::Compared && names::is_package(&file.path.to_string());
    let mut missing = referents.filter(is_missing).peekable();
    let Some(first) = missing.peek().map(|file| file.path.to_string()) else { return false };
    let has_packages = || {
        files.0.iter().any(|file| names::extension_of(file) == names::extension_of(&first) && !names::is_fixture(file))
    };
    let are_elsewhere = missing.all(|file| file.presence == Presence::OutOfReach) || !has_packages();
    let takes_it = are_elsewhere
        && plan.guess.options.get("absent").is_none()
        && verifier.rule(&plan.group.guess.with(skip)).is_some();
    if takes_it {
        plan.guess = plan.guess.with(skip);
    }
    takes_it
}

/// Links and submodules, which a wildcard reaches too.
fn exclude_obstacles(verifier: &GuessVerifier, plan: &mut Plan, judged: &RuleResult) -> bool {
    let members: HashSet<&str> = plan.members.iter().copied().collect();
    let before = plan.excluded.len();
    for finding in judged.all_findings().filter(|finding| finding.code == Code::Unreadable) {
        let path = verifier.relative(finding.site.path.as_ref());
        plan.excluded.extend(path.filter(|path| !members.contains(path)).map(str::to_owned));
    }
    plan.excluded.len() > before
}

/// Test data that fails beside some that verifies is meant to.
fn exclude_fixtures(plan: &mut Plan, notes: &mut Vec<Message>) -> bool {
    if plan.verified == 0 || plan.failing.is_empty() || !plan.failing.iter().all(|path| names::is_fixture(path)) {
        return false;
    }
    let names = listed(plan.failing.iter().map(String::as_str));
    notes.push(message!("rule `{}` excludes test data that does not verify: {}", plan.name, names));
    plan.excluded.extend(plan.failing.iter().cloned());
    true
}
