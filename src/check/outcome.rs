//! The outcome of a run: every verdict and finding, in order.

use std::collections::HashSet;
use std::sync::Arc;

use bstr::BStr;
use bstr::BString;

use super::{RuleResult, advice};
use crate::artifact::{Extent, Presence, Status, Verdict};
use crate::finding::{Code, Finding, STATUS_PRECEDENCE, Severity};
use crate::support::message::{Message, message};
use crate::support::paths;
use crate::support::text::counted;
use crate::trust::VerifiedSigner;

pub struct ArtifactReport {
    pub path: BString,
    pub rule: Arc<str>,
    pub status: Status,
    /// The keys that verified it.
    pub keys: Vec<VerifiedSigner>,
    /// How many listed files were checked.
    pub listed: Option<usize>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Warnings {
    Allowed,
    /// They count as errors.
    Denied,
}

pub struct Report {
    pub tree: String,
    pub form_only: bool,
    pub artifacts: Vec<ArtifactReport>,
    /// How many were left out as unchanged, if that was asked for.
    pub left_out: Option<usize>,
    pub findings: Vec<Finding>,
    /// Remarks on the run that are no findings.
    pub notes: Vec<Message>,
}

/// What the report has besides the rules' own verdicts.
#[derive(Default)]
pub struct ExtraFindings {
    pub findings: Vec<Finding>,
    /// Artifacts that fail for a reason outside their own verdict.
    pub failed: HashSet<BString>,
    pub notes: Vec<Message>,
    /// The verdicts of a policy that is not the tree's own, each with its rule's name.
    pub verdicts: Vec<(Arc<str>, Verdict)>,
}

impl ExtraFindings {
    pub fn adopt(&mut self, judged: Vec<RuleResult>) {
        for RuleResult { context, mut verdicts, mut dependency, findings, .. } in judged {
            advice::fit_dependency(&context, dependency.as_mut());
            let rule: Arc<str> = context.rule.name.as_str().into();
            let loose = dependency.into_iter().flat_map(|verdict| verdict.findings).chain(findings);
            self.findings.extend(loose.map(|finding| finding.under(&rule)));
            advice::fit_to_the_keys(&context, &mut verdicts);
            self.verdicts.extend(verdicts.into_iter().map(|verdict| (rule.clone(), verdict)));
        }
    }
}

impl Report {
    pub fn new(tree: String, judged: Vec<RuleResult>, mut extra: ExtraFindings, warnings: Warnings) -> Report {
        let counts = |finding: &Finding| warnings == Warnings::Denied || finding.is_error();
        let blamed = extra.findings.iter().filter(|finding| counts(finding));
        extra.failed.extend(blamed.map(|finding| finding.site.path.clone()));
        let form_only = judged.iter().any(|judged| judged.context.extent == Extent::FormOnly);
        extra.adopt(judged);
        let ExtraFindings { mut findings, failed, mut notes, verdicts } = extra;
        let mut artifacts = Vec::with_capacity(verdicts.len());
        for (rule, verdict) in verdicts {
            let fails = verdict.findings.iter().any(counts) || failed.contains(&verdict.path);
            let status = if fails { Status::Failed } else { verdict.status() };
            let keys = if status == Status::Verified { verdict.signers } else { Vec::new() };
            findings.extend(verdict.findings.into_iter().map(|finding| finding.under(&rule)));
            notes.extend(verdict.notes);
            let referents = verdict.referents.as_deref();
            let listed = referents.map(|all| all.iter().filter(|file| file.presence == Presence::Compared).count());
            let all = referents.unwrap_or_default().len();
            if listed == Some(0) && all > 0 && !fails {
                let path = paths::show(verdict.path.as_ref());
                notes.push(message!(
                    "`{}` lists {}, and none is in the tree, so no digest was checked",
                    path,
                    counted(all, "file")
                ));
            }
            artifacts.push(ArtifactReport { path: verdict.path, rule, status, keys, listed });
        }
        artifacts.sort_by(|a, b| a.path.cmp(&b.path));
        if warnings == Warnings::Denied {
            findings.iter_mut().for_each(|finding| finding.severity = Severity::Error);
        }
        Report { tree, form_only, artifacts, left_out: None, findings: one_for_each_cause(findings), notes }
    }

    /// Adds the report of one policy among several.
    pub fn absorb(&mut self, other: Report, policy: &BStr) {
        self.form_only |= other.form_only;
        self.left_out = other.left_out.map(|count| count + self.left_out.unwrap_or_default()).or(self.left_out);
        self.notes.extend(other.notes.iter().map(|note| message!("`{}`: {}", paths::show(policy), note)));
        self.artifacts.extend(other.artifacts);
        self.artifacts.sort_by(|a, b| a.path.cmp(&b.path));
        self.findings.extend(other.findings);
        self.findings = one_for_each_cause(std::mem::take(&mut self.findings));
    }

    pub fn verified(&self) -> usize {
        self.with_status(Status::Verified)
    }

    fn with_status(&self, status: Status) -> usize {
        self.artifacts.iter().filter(|artifact| artifact.status == status).count()
    }

    pub fn errors(&self) -> usize {
        self.findings.iter().filter(|finding| finding.is_error()).count()
    }

    pub fn warnings(&self) -> usize {
        self.findings.len() - self.errors()
    }

    pub fn exit_status(&self) -> u8 {
        let occurs = |status: &u8| {
            self.findings.iter().any(|finding| finding.is_error() && finding.code.exit_status() == *status)
        };
        STATUS_PRECEDENCE.into_iter().find(occurs).unwrap_or(0)
    }

    /// One line that names the tree and the counts.
    pub fn summary(&self) -> String {
        let mut counts = vec![counted(self.artifacts.len(), "artifact")];
        if !self.form_only {
            counts.push(format!("{} verified", self.verified()));
        }
        counts.extend(
            Some(self.with_status(Status::Unsigned))
                .filter(|count| *count > 0)
                .map(|count| format!("{count} unsigned")),
        );
        counts.extend([counted(self.errors(), "error"), counted(self.warnings(), "warning")]);
        counts.extend(self.left_out.map(|count| format!("{count} left out as unchanged")));
        format!(
            "{}: {}{}",
            self.tree,
            counts.join(", "),
            if self.form_only { "; signatures were not checked" } else { "" }
        )
    }
}

/// Sorts the findings. What two rules both say is said once, and a file that could not be judged gets only that
/// finding.
fn one_for_each_cause(mut findings: Vec<Finding>) -> Vec<Finding> {
    fn identity(finding: &Finding) -> (&BString, usize, usize, Code, &Message) {
        (&finding.site.path, finding.site.line, finding.site.column, finding.code, &finding.message)
    }
    findings.sort_by(|a, b| identity(a).cmp(&identity(b)).then(a.severity.cmp(&b.severity)));
    findings.dedup_by(|later, earlier| identity(later) == identity(earlier) && later.note == earlier.note);
    let unjudged: HashSet<BString> = findings
        .iter()
        .filter(|finding| finding.code.prevents_judging())
        .map(|finding| finding.site.path.clone())
        .collect();
    let mut reported = HashSet::new();
    findings.retain(|finding| {
        !unjudged.contains(&finding.site.path)
            || (finding.code.prevents_judging() && reported.insert(finding.site.path.clone()))
    });
    findings
}
