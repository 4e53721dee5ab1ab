//! `--format gitlab`: a Code Quality report.

use std::collections::HashMap;

use serde_json::json;

use super::{full_text, json};
use crate::check::Report;
use crate::support::{encoding, paths};

pub fn render(report: &Report) -> String {
    let mut repeats: HashMap<String, usize> = HashMap::new();
    let mut issues = Vec::new();
    for finding in &report.findings {
        let path = paths::show(finding.site.path.as_ref());
        // GitLab shows one issue for each fingerprint, and follows it between commits, so the line is no part of it.
        let identity = json!([finding.code.name(), path, finding.rule, finding.message.plain()]).to_string();
        let repeat = repeats.entry(identity.clone()).and_modify(|count| *count += 1).or_default();
        issues.push(json!({
            "description": full_text(finding),
            "check_name": finding.code.name(),
            "fingerprint": hex::encode(encoding::sha256(format!("{identity}{repeat}").as_bytes())),
            "severity": if finding.is_error() { "blocker" } else { "minor" },
            "location": {"path": path, "lines": {"begin": finding.site.line}},
        }));
    }
    json::to_text(&issues)
}
