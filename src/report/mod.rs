//! The renderings of a run's outcome. Only this module's functions turn findings into text.

pub mod commands;
pub mod escape;
pub mod human;
pub mod json;
pub mod markdown;
pub mod sarif;

use crate::finding::Finding;
use crate::finding::refusal::Refusal;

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
