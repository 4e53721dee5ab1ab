//! GitHub Actions workflow commands: `--format github`, and the fallback when the API cannot be used.

use super::escape::{clipped, printable};
use super::{annotated, full_text, refusal_text};
use crate::check::Report;
use crate::finding::Finding;
use crate::finding::refusal::Refusal;
use crate::finding::source::Site;
use crate::support::paths;

/// The runner cuts a message at 4,096 characters.
const MESSAGE_BYTES: usize = 3000;

fn data(text: &str) -> String {
    text.replace('%', "%25").replace('\r', "%0D").replace('\n', "%0A")
}

fn property(text: &str) -> String {
    data(text).replace(':', "%3A").replace(',', "%2C")
}

fn command(level: &str, title: &str, site: Option<&Site>, text: &str) -> String {
    let place = site.map(|site| {
        // Line breaks are escaped, so they can stay; the rest of a name must be safe to print.
        let path = paths::show(site.path.as_ref());
        let lines: Vec<String> =
            path.split('\n').map(|line| line.split('\r').map(printable).collect::<Vec<_>>().join("\r")).collect();
        format!("file={},line={},col={},", property(&lines.join("\n")), site.line, site.column)
    });
    format!(
        "::{level} {}title={}::{}\n",
        place.unwrap_or_default(),
        property(title),
        data(&clipped(text, MESSAGE_BYTES))
    )
}

pub fn finding(finding: &Finding) -> String {
    command(finding.severity.name(), finding.code.name(), Some(&finding.site), &full_text(finding))
}

pub fn refusal(refusal: &Refusal) -> String {
    command("error", "sigpolicy could not judge", refusal.site.as_deref(), &refusal_text(refusal))
}

pub fn render(report: &Report) -> String {
    annotated(&report.findings).iter().map(|each| finding(each)).chain([printable(&report.summary()) + "\n"]).collect()
}
