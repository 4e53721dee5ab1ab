//! `--format json`. These types are the promised shape, and are kept apart from the internal ones.

use serde::Serialize;

use super::escape;
use crate::check::{ArtifactReport, Report};
use crate::finding::{Code, Finding};
use crate::support::message::Message;
use crate::support::paths;

#[derive(Serialize)]
struct ReportV1<'r> {
    version: u8,
    summary: SummaryV1,
    artifacts: Vec<ArtifactV1<'r>>,
    findings: Vec<FindingV1<'r>>,
    notes: Vec<String>,
}

#[derive(Serialize)]
struct SummaryV1 {
    artifacts: usize,
    verified: usize,
    errors: usize,
    warnings: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    left_out: Option<usize>,
}

#[derive(Serialize)]
struct ArtifactV1<'r> {
    path: String,
    rule: &'r str,
    status: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    key: Option<&'r str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    keys: Option<Vec<&'r str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    listed: Option<usize>,
}

#[derive(Serialize)]
struct FindingV1<'r> {
    code: &'static str,
    severity: &'static str,
    path: String,
    rule: Option<&'r str>,
    line: usize,
    column: usize,
    message: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    note: Option<String>,
    help: String,
    fixable: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    causes: Option<&'r [String]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    commit: Option<&'r str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    changed: Option<&'r [String]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    setting: Option<&'r str>,
}

fn artifact<'r>(artifact: &'r ArtifactReport) -> ArtifactV1<'r> {
    let ids = || artifact.keys.iter().map(|key| key.id.as_str());
    ArtifactV1 {
        path: paths::show(artifact.path.as_ref()),
        rule: &artifact.rule,
        status: artifact.status.name(),
        key: ids().next(),
        listed: artifact.listed,
        keys: (artifact.keys.len() > 1).then(|| ids().collect()),
    }
}

fn finding(finding: &Finding) -> FindingV1<'_> {
    let proof = finding.proof.as_deref();
    FindingV1 {
        code: finding.code.name(),
        severity: finding.severity.name(),
        path: paths::show(finding.site.path.as_ref()),
        rule: finding.rule.as_deref(),
        line: finding.site.line,
        column: finding.site.column,
        message: finding.message.plain(),
        note: finding.note.as_ref().map(Message::plain),
        help: finding.help.plain(),
        fixable: finding.fixable,
        setting: finding.setting.as_deref(),
        causes: (finding.code == Code::BadSignature || proof.is_some())
            .then(|| proof.map_or(&[][..], |proof| &proof.causes)),
        commit: proof.and_then(|proof| proof.commit.as_deref()),
        changed: proof
            .filter(|proof| proof.commit.is_some() && finding.listed.is_none())
            .map(|proof| proof.changed.as_slice()),
    }
}

pub fn render(report: &Report) -> String {
    to_text(&ReportV1 {
        version: 1,
        summary: SummaryV1 {
            artifacts: report.artifacts.len(),
            verified: report.verified(),
            errors: report.errors(),
            warnings: report.warnings(),
            left_out: report.left_out,
        },
        artifacts: report.artifacts.iter().map(artifact).collect(),
        findings: report.findings.iter().map(finding).collect(),
        notes: report.notes.iter().map(Message::plain).collect(),
    })
}

pub fn to_text(value: &impl Serialize) -> String {
    // Serializing fails only for map keys that are not strings, and no output has any.
    escape::in_json(&serde_json::to_string_pretty(value).unwrap_or_default()) + "\n"
}
