//! The report for people, in a compiler's style. Colour codes are stripped on the way out where they do not belong.

use std::fmt::Write;

use anstyle::{AnsiColor, Style};
use unicode_width::UnicodeWidthStr;

use super::escape::printable;
use crate::check::Report;
use crate::finding::refusal::Refusal;
use crate::finding::source::{Excerpt, Site};
use crate::finding::{Finding, Severity};
use crate::support::message::Message;
use crate::support::paths;

const BOLD: Style = Style::new().bold();
const ERROR: Style = AnsiColor::Red.on_default().bold();
const WARNING: Style = AnsiColor::Yellow.on_default().bold();
const PASS: Style = AnsiColor::Green.on_default().bold();
const MARGIN: Style = AnsiColor::Blue.on_default().bold();

pub fn render(report: &Report) -> String {
    let mut out: String = report.findings.iter().map(|finding| self::finding(finding) + "\n").collect();
    for note in &report.notes {
        let _ = writeln!(out, "{BOLD}note{BOLD:#}: {}", printable(&note.plain()));
    }
    let style = if report.exit_status() == 0 { PASS } else { ERROR };
    let _ = writeln!(out, "{style}{}{style:#}", printable(&report.summary()));
    out
}

pub fn finding(finding: &Finding) -> String {
    let style = if finding.severity == Severity::Error { ERROR } else { WARNING };
    let causes = finding.proof.as_ref().map(|proof| proof.causes.join(", "));
    let remarks =
        [("note", finding.note.as_ref().map(Message::plain)), ("cause", causes), ("help", Some(finding.help.plain()))];
    let title = format!("{}[{}]", finding.severity.name(), finding.code.name());
    block(style, &title, &finding.message, Some(&finding.site), finding.label, &remarks)
}

pub fn refusal(refusal: &Refusal) -> String {
    block(ERROR, "error", &refusal.message, refusal.site.as_deref(), None, &[("help", Some(refusal.help.plain()))])
}

/// The line as `escape` shows it, the width before the marked part, and carets as wide as that part.
pub(super) fn underlined(excerpt: &Excerpt, escape: fn(&str) -> String) -> (String, usize, String) {
    let shown = |parts: &[&str]| escape(&parts.concat().replace('\t', "    "));
    let indent = shown(&[&excerpt.before]).width();
    let carets = "^".repeat(shown(&[&excerpt.before, &excerpt.marked]).width().saturating_sub(indent).max(1));
    (shown(&[&excerpt.before, &excerpt.marked, &excerpt.after]), indent, carets)
}

fn block(
    style: Style,
    title: &str,
    message: &Message,
    site: Option<&Site>,
    label: Option<&str>,
    remarks: &[(&str, Option<String>)],
) -> String {
    let mut out = format!("{style}{title}{style:#}{BOLD}: {}{BOLD:#}\n", printable(&message.plain()));
    let width = site.map_or(0, |site| site.line.to_string().len()).max(2);
    let gutter = " ".repeat(width);
    if let Some(site) = site {
        let _ = writeln!(
            out,
            "{gutter}{MARGIN}-->{MARGIN:#} {}:{}:{}",
            printable(&paths::show(site.path.as_ref())),
            site.line,
            site.column
        );
    }
    if let Some((line, excerpt)) = site.and_then(|site| Some((site.line, site.excerpt.as_ref()?))) {
        let (shown, indent, carets) = underlined(excerpt, printable);
        let label = label.map(|label| format!(" {label}")).unwrap_or_default();
        let _ = writeln!(out, "{gutter} {MARGIN}|{MARGIN:#}");
        let _ = writeln!(out, "{MARGIN}{line:>width$} |{MARGIN:#} {shown}");
        let _ = writeln!(out, "{gutter} {MARGIN}|{MARGIN:#} {}{style}{carets}{label}{style:#}", " ".repeat(indent));
        let _ = writeln!(out, "{gutter} {MARGIN}|{MARGIN:#}");
    }
    for (name, text) in remarks.iter().filter_map(|(name, text)| Some((name, text.as_ref()?))) {
        let _ = writeln!(out, "{gutter} {MARGIN}={MARGIN:#} {BOLD}{name}{BOLD:#}: {}", printable(text));
    }
    out
}
