//! The guard: a change is judged by the policy that it wants to replace, as well as by its own.

mod history;
mod keys;
mod rules;

use std::collections::HashSet;

use bstr::BString;
use jiff::Timestamp;

use crate::check::{Checker, Judged, Scope, Selection};
use crate::finding::{Code, Fault, Finding, Severity};
use crate::formats::Status;
use crate::policy::{Policy, Rule};
use crate::refusal::{Refusal, Result};
use crate::report::Additions;
use crate::source::Site;
use crate::tree::Tree;
use crate::trust::Trust;
use crate::trust::rotation::Listing;

const IF_MEANT: &str = "undo it; or, if it is meant, have it reviewed and accepted with `--allow-policy-change`";

fn weakened(message: String, site: Site) -> Finding {
    Fault::new(Code::PolicyWeakened, message, IF_MEANT).placed(site)
}

pub struct Guard<'a> {
    pub base: &'a Tree,
    pub new: Checker<'a>,
    pub allow_policy_change: bool,
    pub now: Timestamp,
}

/// The base's policy, with its keys as they were and as the new tree's envelopes extend them.
struct Base {
    policy: Policy,
    trust: Trust,
    extended: Trust,
}

impl Guard<'_> {
    /// `policy` is the base's, or `None` if it has none. `judged` is the whole new tree under the new policy.
    pub fn run(&self, policy: Result<Option<Policy>>, judged: &[Judged]) -> Result<Additions> {
        let mut outcome = Additions::default();
        let name = self.base.describe();
        match policy.and_then(|policy| policy.map(|policy| self.load(policy)).transpose()) {
            Ok(None) => outcome.notes.push(format!(
                "the base, {name}, has no policy: this is first adoption, so there is nothing to guard yet"
            )),
            Ok(Some(base)) => self.against(&base, judged, &mut outcome),
            Err(refusal) if self.allow_policy_change => {
                let message =
                    format!("the policy of the base, {name}, cannot be loaded, so all of this one counts as changed");
                let finding = weakened(message, Site::file(self.new.policy.path.as_ref()));
                outcome.findings.push(Finding { note: Some(refusal.message), ..finding });
                outcome.findings.extend(history::rewrites(self, None));
            }
            Err(refusal) => {
                let help = "if this change mends that, have it reviewed and accepted with `--allow-policy-change`";
                return Err(Refusal {
                    message: format!("in the base, {name}: {}", refusal.message),
                    help: help.to_owned(),
                    ..refusal
                });
            }
        }
        for finding in outcome
            .findings
            .iter_mut()
            .filter(|finding| self.allow_policy_change && finding.code == Code::PolicyWeakened)
        {
            finding.severity = Severity::Warning;
            finding.help = "accepted by `--allow-policy-change`; make sure that it is meant".to_owned();
        }
        Ok(outcome)
    }

    fn load(&self, policy: Policy) -> Result<Base> {
        let trust = Trust::load(&policy, self.base, self.now)?;
        let mut envelopes = trust.envelopes.clone();
        // Whatever set lists it, an envelope only extends a set that has its old key.
        for set in &policy.key_sets {
            envelopes.extend(
                self.new.trust.envelopes.iter().map(|listing| Listing { set: set.name.clone(), ..listing.clone() }),
            );
        }
        let extended = Trust::with_envelopes(&policy, self.base, self.now, envelopes)?;
        Ok(Base { policy, trust, extended })
    }

    fn against(&self, base: &Base, judged: &[Judged], outcome: &mut Additions) {
        outcome.findings.extend(rules::loosenings(&base.policy, self.new.policy));
        outcome.findings.extend(keys::changes(base, self.new));
        outcome.findings.extend(history::rewrites(self, Some(&base.policy)));
        for rule in &base.policy.rules {
            let successor = judged.iter().find(|judged| judged.context.rule.name == rule.name);
            outcome.findings.extend(successor.into_iter().flat_map(|judged| self.lost_signatures(base, rule, judged)));
            if !self.allow_policy_change {
                self.judge_under_base(base, rule, judged, outcome);
            }
        }
    }

    fn judge_under_base(&self, base: &Base, rule: &Rule, judged: &[Judged], outcome: &mut Additions) {
        let conferring = base.extended.keys_of(rule).filter_map(|key| key.envelope.clone());
        let own: Vec<BString> = conferring.chain([self.new.policy.path.clone()]).collect();
        let mut selection = Selection::of(self.new.tree, &base.policy, rule, &own);
        let twin = judged.iter().find(|judged| {
            rules::judge_alike(rule, judged.context.rule)
                && keys::are_alike(&base.extended, rule, self.new.trust, judged.context.rule)
        });
        if let Some(twin) = twin {
            let is_judged = |path: &BString| twin.verdicts.binary_search_by(|verdict| verdict.path.cmp(path)).is_ok();
            let has_same_files =
                selection.artifacts.len() == twin.verdicts.len() && selection.artifacts.iter().all(is_judged);
            if has_same_files || !rule.format().relates_artifacts() {
                selection.artifacts.retain(|path| !is_judged(path));
            }
        }
        let mut under_base =
            match selection.artifacts.is_empty() && twin.is_some() {
                true => Vec::from_iter(selection.obstacles.into_iter().chain(
                    selection.orphans.into_iter().filter(|_| rule.checks_signatures()).map(|(_, finding)| finding),
                )),
                false => {
                    let checker = Checker { policy: &base.policy, trust: &base.extended, ..self.new };
                    let Judged { verdicts, dependency, mut findings, .. } =
                        checker.judge_selection(rule, selection, &Scope::default());
                    outcome.failed.extend(
                        verdicts
                            .iter()
                            .filter(|verdict| verdict.status() == Status::Failed)
                            .map(|verdict| verdict.path.clone()),
                    );
                    findings.extend(verdicts.into_iter().chain(dependency).flat_map(|verdict| verdict.findings));
                    findings
                }
            };
        under_base.retain(|finding| finding.is_error() && finding.code != Code::NoArtifacts);
        if under_base.is_empty() {
            return;
        }
        let place = |finding: &Finding| (finding.code, finding.site.path.clone(), finding.site.line);
        let own_findings = judged
            .iter()
            .flat_map(|judged| judged.all_verdicts().flat_map(|verdict| &verdict.findings).chain(&judged.findings));
        let reported: HashSet<_> = own_findings.filter(|finding| finding.is_error()).map(place).collect();
        for finding in under_base.into_iter().filter(|finding| !reported.contains(&place(finding))) {
            let note = Some(format!(
                "this is the verdict of the base's policy, in {}, which a change must pass too",
                self.base.describe()
            ));
            let help =
                "satisfy the base's policy, or have the new one reviewed and accepted with `--allow-policy-change`"
                    .to_owned();
            outcome.findings.push(Finding { note, help, fixable: false, ..finding }.under(&rule.name));
        }
    }

    /// Artifacts that verified in the base and pass without a signature now.
    fn lost_signatures(&self, base: &Base, rule: &Rule, now: &Judged) -> Vec<Finding> {
        let unsigned = now
            .verdicts
            .iter()
            .filter(|verdict| verdict.status() == Status::Unsigned && !self.base.lacks(verdict.path.as_ref()));
        let unsigned: Vec<BString> = unsigned.map(|verdict| verdict.path.clone()).collect();
        // A rule that stops checking signatures has its own finding.
        if unsigned.is_empty() || !rule.checks_signatures() || !now.context.rule.checks_signatures() {
            return Vec::new();
        }
        let before = Checker { tree: self.base, policy: &base.policy, trust: &base.trust, form_only: false }
            .judge_files(rule, &unsigned);
        let lost = before.verdicts.iter().filter(|verdict| verdict.signature_holds()).map(|verdict| {
            let finding = weakened(
                "the artifact verified in the base, and is now unsigned".to_owned(),
                Site::file(verdict.path.as_ref()),
            );
            Finding { help: format!("sign it again, or {IF_MEANT}"), ..finding }.under(&rule.name)
        });
        lost.collect()
    }
}
