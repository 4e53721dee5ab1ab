//! The renderings of a run's outcome. Only this module's functions turn findings into text.

pub mod commands;
pub mod escape;
pub mod gitlab;
pub mod human;
pub mod json;
pub mod markdown;
pub mod sarif;

use std::borrow::Cow;

use crate::finding::Finding;
use crate::finding::refusal::Refusal;
use crate::finding::source::Site;
use crate::support::message::message;
use crate::support::paths;

/// The message with its note and next step, for outputs that have one field for all three.
pub fn full_text(finding: &Finding) -> String {
    let note =
        finding.note.as_ref().map(|note| format!("\nnote: {}", escape::printable(&note.plain()))).unwrap_or_default();
    format!("{}{note}\nhelp: {}", escape::printable(&finding.message.plain()), escape::printable(&finding.help.plain()))
}

/// As `full_text`, for a run that could not judge.
pub fn refusal_text(refusal: &Refusal) -> String {
    format!("{}\nhelp: {}", escape::printable(&refusal.message.plain()), escape::printable(&refusal.help.plain()))
}

/// The findings as annotations. One in a list is shown on its listed file too, which may be all that a change touches.
pub fn annotated(findings: &[Finding]) -> Vec<Cow<'_, Finding>> {
    let mut all = Vec::with_capacity(findings.len());
    for finding in findings {
        all.push(Cow::Borrowed(finding));
        if let Some(file) = &finding.listed {
            let message =
                message!("{}, in `{}:{}`", finding.message, paths::show(finding.site.path.as_ref()), finding.site.line);
            all.push(Cow::Owned(Finding { site: Site::file(file.path.as_ref()), message, ..finding.clone() }));
        }
    }
    all
}
