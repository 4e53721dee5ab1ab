//! `--format sarif`: SARIF 2.1.0, with what GitHub's code scanning requires.

use serde_json::{Value, json};

use super::{escape, full_text};
use crate::check::Report;
use crate::finding::{Code, Finding, manual};

/// Code scanning refuses a run with more.
const MOST_RESULTS: usize = 25_000;

/// Code scanning calls 7.0 and above high, 4.0 and above medium, and the rest low.
fn security_severity(code: Code) -> &'static str {
    match (code, code.exit_status()) {
        (Code::KeyExpiring | Code::KeyRotated | Code::NotPortable, _) => "3.0",
        (Code::UnsafeNumber | Code::CanonMismatch | Code::OrphanSignature | Code::NoArtifacts, _) | (_, 1) => "5.0",
        (_, 4) => "1.0",
        _ => "8.0",
    }
}

fn rule(code: &Code) -> Value {
    let entry = manual::entry(code.name()).unwrap_or(code.name());
    let paragraph = entry.split("\n\n").next().unwrap_or(entry).replace('\n', " ");
    let sentence = paragraph.split_inclusive(". ").next().unwrap_or(&paragraph).trim_end();
    json!({
        "id": code.name(),
        "shortDescription": {"text": sentence},
        "fullDescription": {"text": paragraph},
        "help": {"text": entry, "markdown": entry},
        "properties": {"tags": ["security"], "security-severity": security_severity(*code)},
    })
}

fn result(finding: &Finding) -> Value {
    // In a SARIF message, brackets make links and braces make placeholders.
    let text = full_text(finding)
        .replace('\\', "\\\\")
        .replace('[', "\\[")
        .replace(']', "\\]")
        .replace('{', "{{")
        .replace('}', "}}");
    json!({
        "ruleId": finding.code.name(),
        "ruleIndex": finding.code as usize,
        "level": finding.severity.name(),
        "message": {"text": text},
        "locations": [{"physicalLocation": {
            "artifactLocation": {"uri": escape::url(&finding.site.path)},
            "region": {"startLine": finding.site.line, "startColumn": finding.site.column,
                "endLine": finding.site.end.0, "endColumn": finding.site.end.1},
        }}],
    })
}

pub fn render(report: &Report) -> String {
    let mut findings: Vec<&Finding> = report.findings.iter().collect();
    let mut notifications = Vec::new();
    if findings.len() > MOST_RESULTS {
        let text = format!(
            "{} more findings exceed the limit of code scanning; `--format json` has them all",
            findings.len() - MOST_RESULTS
        );
        notifications.push(json!({"level": "warning", "message": {"text": text}}));
        findings.sort_by_key(|finding| finding.severity);
        findings.truncate(MOST_RESULTS);
    }
    let rules: Vec<Value> = Code::ALL.iter().map(rule).collect();
    super::json::to_text(&json!({
        "$schema": "https://json.schemastore.org/sarif-2.1.0.json",
        "version": "2.1.0",
        "runs": [{
            "tool": {"driver": {"name": "sigpolicy", "version": env!("CARGO_PKG_VERSION"), "rules": rules}},
            "invocations": [{
                "executionSuccessful": true,
                "exitCode": report.exit_status(),
                "toolExecutionNotifications": notifications,
            }],
            "columnKind": "unicodeCodePoints",
            "results": findings.into_iter().map(result).collect::<Vec<_>>(),
        }],
    }))
}
