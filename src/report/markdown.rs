//! The table of the pull request's comment, the check run and the step summary.

use std::fmt::Write;

use super::Report;
use super::escape::{clipped, markdown};
use crate::finding::{Code, Finding};
use crate::paths;
use crate::refusal::Refusal;
use crate::source::Site;
use crate::text::counted;

const CELL_BYTES: usize = 600;
/// Room for the headings and the line that counts what did not fit.
const RESERVE_BYTES: usize = 400;

fn cell(text: &str) -> String {
    markdown(&clipped(text, CELL_BYTES))
}

fn place(site: &Site) -> String {
    cell(&format!("{}:{}", paths::show(site.path.as_ref()), site.line))
}

fn row(finding: &Finding) -> String {
    let cause = finding.note.as_ref().map_or(finding.message.clone(), |note| format!("{} ({note})", finding.message));
    format!(
        "| {} `{}` | {} | {} | {} |\n",
        finding.severity.name(),
        finding.code.name(),
        place(&finding.site),
        cell(&cause),
        cell(&finding.help)
    )
}

/// The report within `most_bytes`. Changes of trust come first, then errors, so that they are the last to be cut.
pub fn render(report: &Report, most_bytes: usize) -> String {
    let verdict = if report.exit_status() == 0 { "passed" } else { "failed" };
    let mut out = format!("### sigpolicy {verdict}\n\n{}\n", cell(&report.summary()));
    report.notes.iter().for_each(|note| out.push_str(&format!("\nNote: {}\n", cell(note))));
    let (trust, mut others): (Vec<&Finding>, Vec<&Finding>) =
        report.findings.iter().partition(|finding| matches!(finding.code, Code::PolicyWeakened | Code::KeyRotated));
    others.sort_by_key(|finding| finding.severity);
    let mut left_out = 0;
    for (title, findings) in
        [("Changes of trust", trust), ("Findings", others)].into_iter().filter(|(_, findings)| !findings.is_empty())
    {
        let _ = write!(out, "\n#### {title}\n\n| Finding | Where | Cause | Cure |\n|---|---|---|---|\n");
        let fitting = findings.iter().map(|finding| row(finding)).take_while(|row| {
            let fits = out.len() + row.len() + RESERVE_BYTES <= most_bytes;
            out.push_str(if fits { row } else { "" });
            fits
        });
        left_out += findings.len() - fitting.count();
    }
    if left_out > 0 {
        let _ = write!(out, "\nNo room here for {}: the job's log has them all.\n", counted(left_out, "more finding"));
    }
    out
}

pub fn refusal(refusal: &Refusal) -> String {
    let place = refusal.site.as_deref().map(|site| format!("\n\nWhere: {}", place(site))).unwrap_or_default();
    format!(
        "### sigpolicy could not judge\n\nCause: {}{place}\n\nCure: {}\n",
        cell(&refusal.message),
        cell(&refusal.help)
    )
}
