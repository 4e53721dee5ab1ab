//! Judging a tree under a policy: from selected files to verdicts.

pub mod advice;
mod approvers;
mod changes;
pub mod coverage;
pub mod homes;
mod outcome;
mod references;
mod scope;
mod select;

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use bstr::BString;
use jiff::Timestamp;
use rayon::prelude::*;

pub use approvers::{Approvers, Signatures};
pub use changes::{Baseline, Changes, has_same_trust};
pub use outcome::{ArtifactReport, ExtraFindings, Report, Warnings};
pub use references::References;
pub use scope::Scope;
pub use select::Selection;

use crate::artifact::{Extent, Policy, Rule, RuleContext, Verdict};
use crate::finding::Severity;
use crate::finding::refusal::Result;
use crate::finding::{Code, Fault, Finding};
use crate::support::message::{Message, message};
use crate::support::{limits, paths, progress, time};
use crate::tree::Tree;
use crate::trust::{Trust, VerifiedSigner};

#[derive(Clone, Copy)]
pub struct Checker<'a> {
    pub tree: &'a Tree,
    pub policy: &'a Policy,
    pub trust: &'a Trust,
    pub extent: Extent,
    pub baseline: Baseline<'a>,
    /// Whether to leave out the artifacts that are the same in one of the baseline's trees.
    pub only_changed: bool,
    /// Whether an artifact that differs from the baseline may lack its signature.
    pub allow_unsigned: bool,
    /// Sorted. The paths to which an approved change has moved artifacts of the base.
    pub moved: &'a [BString],
}

/// All that one rule comes to.
pub struct RuleResult<'a> {
    pub context: RuleContext<'a>,
    /// One for each artifact, by path.
    pub verdicts: Vec<Verdict>,
    /// On a file that all the artifacts depend on.
    pub dependency: Option<Verdict>,
    /// Those that belong to no artifact.
    pub findings: Vec<Finding>,
    /// How many artifacts `only_changed` left out.
    pub left_out: usize,
}

impl<'a> RuleResult<'a> {
    fn empty(context: RuleContext<'a>) -> Self {
        RuleResult { context, verdicts: Vec::new(), dependency: None, findings: Vec::new(), left_out: 0 }
    }

    pub fn all_verdicts(&self) -> impl Iterator<Item = &Verdict> {
        self.verdicts.iter().chain(&self.dependency)
    }

    pub fn all_findings(&self) -> impl Iterator<Item = &Finding> {
        self.all_verdicts().flat_map(|verdict| &verdict.findings).chain(&self.findings)
    }
}

impl<'a> Checker<'a> {
    pub fn new(tree: &'a Tree, policy: &'a Policy, trust: &'a Trust) -> Self {
        Checker {
            tree,
            policy,
            trust,
            extent: Extent::Full,
            baseline: Baseline::Head,
            only_changed: false,
            allow_unsigned: false,
            moved: &[],
        }
    }

    pub fn run(self, scope: &Scope) -> Result<Vec<RuleResult<'a>>> {
        Ok(self.judge_selections(self.select(scope)?, scope))
    }

    pub fn judge_selections(self, selections: Vec<(&'a Rule, Selection)>, scope: &Scope) -> Vec<RuleResult<'a>> {
        selections.into_par_iter().map(|(rule, selection)| self.judge_selection(rule, selection, scope)).collect()
    }

    /// What each rule covers, whether in scope or not. Fails if a named path is not covered.
    pub fn select(self, scope: &Scope) -> Result<Vec<(&'a Rule, Selection)>> {
        let select = |rule: &'a Rule| (rule, Selection::of(self.tree, self.policy, rule, &[]));
        let mut selections: Vec<_> = self.policy.rules.par_iter().map(select).collect();
        require_few_lists(self.policy, &selections)?;
        let references = References::select_lists(self.tree, scope, &mut selections);
        scope.require_covered(self.tree, &selections, &references)?;
        Ok(selections)
    }

    /// The rule's context, and the verdict on any file that it depends on.
    pub fn context(self, rule: &'a Rule, artifacts: &[BString]) -> (RuleContext<'a>, Option<Verdict>) {
        let mut context = self.bare_context(rule);
        let dependency = context.prepare(artifacts);
        (context, dependency)
    }

    pub fn bare_context(self, rule: &'a Rule) -> RuleContext<'a> {
        RuleContext {
            tree: self.tree,
            rule,
            keyring: self.trust.keyring(rule),
            extent: self.extent,
            now: self.trust.now,
            key_files: self.policy.key_sets_of(rule).filter_map(|set| set.file().cloned()).collect(),
            format: rule.format.clone(),
        }
    }

    /// As `bare_context`, where keys that have expired still count.
    pub fn archive_context(self, rule: &'a Rule) -> RuleContext<'a> {
        RuleContext { keyring: self.trust.archive_keyring(rule), ..self.bare_context(rule) }
    }

    pub fn judge_selection(self, rule: &'a Rule, selection: Selection, scope: &Scope) -> RuleResult<'a> {
        let mut findings = selection.absences(self.tree, self.policy, rule, scope);
        let Selection { artifacts, mut obstacles, orphans, named_lists, judged_already, .. } = selection;
        obstacles.retain(|finding| scope.touches(finding.site.path.as_ref()));
        findings.extend(obstacles);
        findings.extend(self.orphans_to_report(rule, orphans, scope));

        let mut in_scope: Vec<&BString> = artifacts.iter().collect();
        in_scope.retain(|path| scope.selects(self.tree, rule, path.as_ref()) || named_lists.contains(*path));
        in_scope.retain(|path| judged_already.binary_search(path).is_err());
        let count_in_scope = in_scope.len();
        let wanted = changes::touched(self, self.earlier_trees(), rule, &artifacts, in_scope);
        let names_dependency = rule.dependency().is_some_and(|(path, rule)| scope.selects(self.tree, &rule, path));
        let result = if names_dependency || !wanted.is_empty() {
            self.judge_files(rule, &wanted, &artifacts)
        } else {
            RuleResult::empty(self.bare_context(rule))
        };

        // A list that cannot be read is one fault, and not one for each file.
        let is_unread = |verdict: &Verdict| {
            verdict.referents.is_none() && verdict.findings.iter().any(|finding| finding.code.prevents_judging())
        };
        let has_unread_list = result.verdicts.iter().any(is_unread)
            || result.all_findings().any(|finding| finding.code.prevents_judging() && finding.code != Code::Unreadable);
        let has_unopened_index = result.verdicts.iter().any(|verdict| verdict.has_unopened_index);
        if self.extent == Extent::Full && !has_unread_list && !has_unopened_index {
            let mut unlisted = coverage::unlisted(self.tree, self.policy, rule, &artifacts, &result.verdicts);
            unlisted.retain(|finding| count_in_scope > 0 || scope.touches(finding.site.path.as_ref()));
            findings.extend(unlisted);
        }
        RuleResult { findings, left_out: count_in_scope - wanted.len(), ..result }
    }

    /// The trees that an artifact must differ from in order to be judged.
    fn earlier_trees(self) -> &'a [Arc<Tree>] {
        match self.baseline {
            Baseline::Trees(trees) if self.only_changed => trees,
            _ => &[],
        }
    }

    fn orphans_to_report(self, rule: &Rule, mut orphans: Vec<(BString, Finding)>, scope: &Scope) -> Vec<Finding> {
        if self.extent == Extent::FormOnly || !rule.checks_signatures() {
            return Vec::new();
        }
        orphans.retain(|(artifact, _)| scope.selects(self.tree, rule, artifact.as_ref()));
        for earlier in self.earlier_trees() {
            let changes = Changes { tree: self.tree, since: vec![earlier] };
            orphans.retain(|(artifact, _)| changes.has_artifact(rule, artifact.as_ref()));
        }
        orphans.into_iter().map(|(_, finding)| finding).collect()
    }

    /// Judges `artifacts`, which are among `all` of the rule's.
    pub fn judge_files(self, rule: &'a Rule, artifacts: &[&BString], all: &[BString]) -> RuleResult<'a> {
        let (context, dependency) = self.context(rule, all);
        progress::expect(artifacts.len());
        let archive = rule.settings.keep_expired.then(|| {
            let context = RuleContext { format: context.format.clone(), ..self.archive_context(rule) };
            (context, self.baseline.keeps(self.tree, rule, artifacts))
        });
        let judge_one = |(index, path): (usize, &&BString)| {
            let archive =
                archive.as_ref().filter(|(_, is_kept)| is_kept[index] || self.moved.binary_search(path).is_ok());
            let verdict = archive.map_or(&context, |(archive, _)| archive).judge(path.as_ref());
            progress::advance();
            verdict
        };
        let mut verdicts: Vec<Verdict> = artifacts.par_iter().enumerate().with_max_len(64).map(judge_one).collect();
        if self.allow_unsigned {
            self.excuse_unsigned(rule, &mut verdicts);
        }
        RuleResult { verdicts, dependency, ..RuleResult::empty(context) }
    }

    fn excuse_unsigned(self, rule: &Rule, verdicts: &mut [Verdict]) {
        let earlier = self.baseline.trees(self.tree);
        let Some(changes) =
            earlier.as_ref().map(|trees| Changes { tree: self.tree, since: trees.iter().map(AsRef::as_ref).collect() })
        else {
            return;
        };
        for verdict in verdicts.iter_mut().filter(|verdict| verdict.findings.iter().any(Finding::awaits_a_signature)) {
            let path = verdict.path.as_ref();
            // A feed's signatures are over the files that it names.
            let has_new_files =
                || !rule.format.profile.is_itself_signed && changes.has_file_listed_by(self.tree, rule, path);
            // A row of a history can never be corrected once it has landed.
            let is_a_history = rule.format.profile.history_check(path).is_some();
            if !is_a_history && (changes.has_artifact(rule, path) || has_new_files()) {
                let excused = verdict.findings.iter_mut().filter(|finding| finding.awaits_a_signature());
                excused.for_each(|finding| finding.severity = Severity::Warning);
            }
        }
    }

    /// The verdicts, together with what is wrong with the keys themselves.
    pub fn report(
        self,
        judged: Vec<RuleResult<'a>>,
        mut extra: ExtraFindings,
        now: Timestamp,
        warnings: Warnings,
    ) -> Report {
        extra.findings.extend(self.trust.findings.iter().cloned().chain(expiring_keys(self.policy, &judged, now)));
        let approvers = Approvers::of(self.policy, self.trust).filter(|_| self.extent == Extent::Full);
        extra.findings.extend(approvers.iter().flat_map(Approvers::findings));
        extra.notes.extend(certified_with_sha1(&judged));
        let mut report = Report::new(self.tree.describe(), judged, extra, warnings);
        advice::name_the_policy(self.policy.path.as_ref(), &mut report.findings);
        report
    }
}

fn require_few_lists(policy: &Policy, selections: &[(&Rule, Selection)]) -> Result<()> {
    let mut counts: HashMap<&BString, usize> = HashMap::new();
    for (rule, selection) in selections.iter().filter(|(rule, _)| rule.lists_files()) {
        for path in &selection.artifacts {
            let count = counts.entry(path).or_default();
            *count += rule.format.profile.claims.lists.len().max(1);
            if *count > limits::LISTS_PER_FILE {
                let path = paths::show(path.as_ref());
                let message = message!("more than the limit of {} lists read `{}`", limits::LISTS_PER_FILE, path);
                return Err(policy.refuse(
                    rule.places.header,
                    message,
                    "join some of them, with `*` in their pointers",
                ));
            }
        }
    }
    Ok(())
}

/// A warning for each key that verified something and ends soon.
fn expiring_keys(policy: &Policy, judged: &[RuleResult], now: Timestamp) -> Vec<Finding> {
    let mut warned = HashSet::new();
    let signers = judged.iter().flat_map(RuleResult::all_verdicts).flat_map(|verdict| &verdict.signers);
    let expiring = signers.filter(|key| key.ends_soon(now) && warned.insert(*key.public.id()));
    let warn = |key: &VerifiedSigner| {
        let message = message!("{} expires at {}", key.what_ends(), time::to_seconds(key.terms.window.end));
        let help = match key.terms.window.end == key.terms.of_set.window.end {
            true => {
                "move the set's `not_after`; or give the rule a new key in another set, and sign with that and `--replace` before then"
            }
            false => "extend its validity; or bring in its successor, and sign with that and `--replace` before then",
        };
        let fault = Fault::new(Code::KeyExpiring, message, help);
        Some(fault.warning().placed(policy.site(policy.key_set(&key.set)?.places.header)))
    };
    expiring.filter_map(warn).collect()
}

/// A note for each OpenPGP certificate that verified something, and that newer verifiers refuse.
fn certified_with_sha1(judged: &[RuleResult]) -> Vec<Message> {
    let signers = judged.iter().flat_map(RuleResult::all_verdicts).flat_map(|verdict| &verdict.signers);
    let affected = signers.filter(|key| key.rests_on_sha1());
    let names: BTreeSet<Message> = affected.map(|key| key.whole_in_words()).collect();
    let advice = Message::from(
        "which verifiers built on Sequoia, such as newer apt and rpm, refuse; \
        its owner can renew it with `gpg --cert-digest-algo SHA256 --quick-set-expire`",
    );
    names.into_iter().map(|name| message!("{} has a self-signature that uses SHA-1, {}", name, advice)).collect()
}
