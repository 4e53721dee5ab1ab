//! Running `check` under the proposed policy, so that what `init` says about it is so.

use std::collections::HashSet;

use crate::artifact::Status;
use crate::check::{Checker, RuleResult, Scope};
use crate::finding::refusal::Result;
use crate::finding::{Code, Finding};
use crate::formats;
use crate::init::names;
use crate::init::plan::Plan;
use crate::init::search::verifier::GuessVerifier;
use crate::policy::{DraftTable, DraftValue};
use crate::support::message::{Message, message};
use crate::support::text::{counted, listed};
use crate::trust::Trust;

/// Records in each plan what `check` finds. With `notes`, it also mends what a setting can, and says whether it did.
pub fn run(
    verifier: &GuessVerifier,
    text: &str,
    plans: &mut [Plan],
    mut notes: Option<&mut Vec<Message>>,
) -> Result<bool> {
    let policy = formats::parse_policy(verifier.in_tree(crate::policy::FILE_NAME), text.into(), verifier.folder)?;
    let trust = Trust::load(&policy, verifier.tree, verifier.now)?;
    let judged = Checker::new(verifier.tree, &policy, &trust).run(&Scope::of(Vec::new()))?;
    let mut has_changed = false;
    for (plan, judged) in plans.iter_mut().filter(|plan| !plan.is_inactive).zip(&judged) {
        plan.verified = judged.verdicts.iter().filter(|verdict| verdict.status() == Status::Verified).count();
        let failed = judged.verdicts.iter().filter(|verdict| verdict.status() == Status::Failed);
        plan.failing =
            failed.filter_map(|verdict| verifier.relative(verdict.path.as_ref())).map(str::to_owned).collect();
        if let Some(notes) = &mut notes {
            let is_mended = mend_expiry(verifier, plan, judged, notes);
            has_changed |= exclude_obstacles(verifier, plan, judged) | is_mended;
            has_changed |= !is_mended && exclude_fixtures(plan, notes);
        }
    }
    Ok(has_changed)
}

fn mend_expiry(verifier: &GuessVerifier, plan: &mut Plan, judged: &RuleResult, notes: &mut Vec<Message>) -> bool {
    let keep = &DraftTable::one("keep_expired", DraftValue::Boolean(true));
    let count = |code: Code| judged.all_findings().filter(|finding| finding.code == code).count();
    let before = notes.len();
    if count(Code::ExpiredKey) > 0 && verifier.rule(&plan.group.guess.with(keep)).is_some() {
        plan.guess = plan.guess.with(keep);
        notes.push(message!(
            "rule `{}` has `keep_expired`: it keeps {} signed by keys that have expired, and takes no new one from them",
            plan.name,
            counted(count(Code::ExpiredKey), "committed file")
        ));
    }
    if let Some(pointer) = plan.guess.options.get("expires").filter(|_| count(Code::ExpiredArtifact) > 0) {
        plan.offers = DraftTable::one("expires", pointer.clone()).with(&plan.offers);
        plan.guess = plan.guess.without(&["expires"]);
        let expired = counted(count(Code::ExpiredArtifact), "file");
        notes.push(message!("rule `{}` has {} that expired, so its `expires` is commented out", plan.name, expired));
    }
    notes.len() > before
}

/// Links, submodules and signatures without a file, which a wildcard reaches too.
fn exclude_obstacles(verifier: &GuessVerifier, plan: &mut Plan, judged: &RuleResult) -> bool {
    let template = judged.context.format.profile.template.as_ref();
    let place = |finding: &Finding| match finding.code {
        Code::OrphanSignature => template?.artifact_of(finding.site.path.as_ref()),
        Code::Unreadable => Some(finding.site.path.clone()),
        _ => None,
    };
    let members: HashSet<&str> = plan.members.iter().copied().collect();
    let before = plan.excluded.len();
    for path in judged.all_findings().filter_map(place) {
        plan.excluded
            .extend(verifier.relative(path.as_ref()).filter(|path| !members.contains(path)).map(str::to_owned));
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
