//! The pull request's comment, the check run's summary and the step summary.
//!
//! Text from a repository only ever stands in a code span or a code block, or is plain words.

use std::collections::HashMap;

use super::escape::{clipped, code_block, code_span, markdown_words, visible};
use super::human;
use crate::check::Report;
use crate::finding::refusal::Refusal;
use crate::finding::source::Site;
use crate::finding::{Code, Finding, Severity};
use crate::support::message::{Message, Part};
use crate::support::paths;
use crate::support::text::counted;

const SPAN_BYTES: usize = 600;
/// A command that is cut short would be wrong, so a longer one gets no block.
const COMMAND_BYTES: usize = 4096;
/// Room for a heading, the ends of folds and the line that counts what did not fit.
const RESERVE_BYTES: usize = 600;
/// Entries beyond these are folded.
const OPEN_GROUPS: usize = 5;
const OPEN_TRUST_CHANGES: usize = 20;
const OPEN_REPEATS: usize = 3;
const PROGRAMS: [&str; 6] = ["sigpolicy ", "git ", "ssh-keygen ", "minisign ", "gpg ", "openssl "];

/// The address of a place, where it has one.
pub type Linker<'a> = &'a dyn Fn(&Site) -> Option<String>;

/// Words and numbers from which GitHub makes no link, as it would from an issue's number or a commit's id.
fn is_plain(value: &str) -> bool {
    let is_commit_like = |word: &str| word.len() >= 7 && word.bytes().all(|byte| byte.is_ascii_hexdigit());
    value.bytes().all(|byte| byte.is_ascii_alphanumeric() || b" ,'".contains(&byte))
        && !value.starts_with("  ")
        && !value.split([' ', ',', '\'']).any(is_commit_like)
}

fn inline(message: &Message) -> String {
    inline_parts(message.parts())
}

fn inline_parts(parts: &[Part]) -> String {
    let (mut out, mut code) = (String::new(), None::<String>);
    // Two spans with nothing between them would read as one, with other fences.
    let close = |out: &mut String, code: &mut Option<String>| {
        out.extend(code.take().map(|code| code_span(&clipped(&code, SPAN_BYTES))))
    };
    for part in parts {
        let words = match part {
            Part::Words(words) => markdown_words(words),
            Part::Value(value) if is_plain(value) => clipped(value, SPAN_BYTES),
            Part::Value(text) | Part::Code(text) => {
                code.get_or_insert_default().push_str(text);
                continue;
            }
            Part::Command(command) => {
                code.get_or_insert_default().push_str(&command.line());
                continue;
            }
        };
        if !words.is_empty() {
            close(&mut out, &mut code);
            out.push_str(&words);
        }
    }
    close(&mut out, &mut code);
    out
}

fn place(site: &Site, link: Linker) -> String {
    let name = code_span(&format!("{}:{}", clipped(&paths::show(site.path.as_ref()), SPAN_BYTES), site.line));
    link(site).map_or(name.clone(), |address| format!("[{name}]({address})"))
}

fn excerpt(site: &Site, label: Option<&str>) -> String {
    let Some(excerpt) = &site.excerpt else { return String::new() };
    let (line, indent, carets) = human::underlined(excerpt, visible);
    let marks = format!("{}{carets} {}", " ".repeat(indent), label.unwrap_or_default());
    code_block("text", &[line, marks.trim_end().to_owned()]) + "\n"
}

fn commands(help: &Message) -> impl Iterator<Item = String> {
    let code = help.parts().iter().filter_map(Part::as_code).map(String::from);
    code.filter(|code| PROGRAMS.iter().any(|program| code.starts_with(program)) && code.len() <= COMMAND_BYTES)
}

/// Each command has a block of its own, since two may be alternatives.
fn cure(help: &Message) -> String {
    let blocks: String = commands(help).map(|command| code_block("sh", &[command]) + "\n").collect();
    let words = match (commands(help).collect::<Vec<String>>().as_slice(), help.parts()) {
        ([only], [lead @ .., last]) if last.as_code().is_some_and(|code| code == *only) && !lead.is_empty() => lead,
        (_, all) => all,
    };
    format!("**Cure:** {}\n\n{blocks}", inline_parts(words).trim_end())
}

fn entry(finding: &Finding, link: Linker) -> String {
    let (severity, code, place) = (finding.severity.name(), finding.code.name(), place(&finding.site, link));
    let note = finding.note.as_ref().map(|note| format!("**Note:** {}\n\n", inline(note))).unwrap_or_default();
    let (message, excerpt) = (inline(&finding.message), excerpt(&finding.site, finding.label));
    format!("---\n\n**{severity}** `{code}` at {place}: {message}\n\n{excerpt}{note}{}", cure(&finding.help))
}

/// Findings that say the same in the same words, of different files or values.
fn grouped<'r>(findings: &[&'r Finding]) -> Vec<Vec<&'r Finding>> {
    let wording = |message: &Message| -> Vec<&'static str> {
        message
            .parts()
            .iter()
            .filter_map(|part| if let Part::Words(words) = part { Some(*words) } else { None })
            .collect()
    };
    let mut places: HashMap<(Severity, Code, [Vec<&str>; 2]), usize> = HashMap::new();
    let mut groups: Vec<Vec<&Finding>> = Vec::new();
    for finding in findings {
        let key = (finding.severity, finding.code, [&finding.message, &finding.help].map(wording));
        let index = *places.entry(key).or_insert(groups.len());
        groups.resize(groups.len().max(index + 1), Vec::new());
        groups[index].push(finding);
    }
    groups
}

struct Page<'a> {
    text: String,
    most_bytes: usize,
    link: Linker<'a>,
    left_out: usize,
}

impl Page<'_> {
    fn room(&self) -> usize {
        self.most_bytes.saturating_sub(self.text.len() + RESERVE_BYTES)
    }

    fn section(&mut self, title: &str, groups: &[Vec<&Finding>], open: usize) {
        if groups.is_empty() {
            return;
        }
        self.text.push_str(&format!("#### {title}\n\n"));
        let entries: Vec<String> = groups.iter().map(|group| entry(group[0], self.link)).collect();
        // Every kind of finding gets its room before any repeat does.
        let mut promised: usize = entries.iter().map(String::len).sum();
        let mut is_folded = false;
        for (index, (group, entry)) in groups.iter().zip(&entries).enumerate() {
            promised -= entry.len();
            if entry.len() > self.room() {
                self.left_out += group.len();
                continue;
            }
            if index >= open && !std::mem::replace(&mut is_folded, true) {
                self.open_fold(&counted(groups[index..].iter().map(Vec::len).sum(), "more finding"));
            }
            self.text.push_str(if index == 0 { entry.trim_start_matches("---\n\n") } else { entry });
            self.repeats(group, self.room().saturating_sub(promised));
        }
        self.text.push_str(if is_folded { "</details>\n\n" } else { "" });
    }

    fn open_fold(&mut self, summary: &str) {
        self.text.push_str(&format!("<details><summary>{summary}</summary>\n\n"));
    }

    fn repeats(&mut self, group: &[&Finding], room: usize) {
        let (first, others) = (group[0], &group[1..]);
        let (mut list, mut shown) = (String::new(), 0);
        for finding in others {
            let own_message = (finding.message != first.message).then(|| format!(": {}", inline(&finding.message)));
            let item = format!("- {}{}\n", place(&finding.site, self.link), own_message.unwrap_or_default());
            if list.len() + item.len() > room {
                break;
            }
            list.push_str(&item);
            shown += 1;
        }
        self.left_out += others.len() - shown;
        let heading = format!("The same in {}", counted(others.len(), "more place"));
        match shown {
            0 => {}
            1..=OPEN_REPEATS => self.text.push_str(&format!("{heading}:\n\n{list}\n")),
            _ => {
                self.open_fold(&heading);
                self.text.push_str(&format!("{list}\n</details>\n\n"));
            }
        }
    }
}

/// The report within `most_bytes`. Changes of trust come first, then errors, so that they are the last to be cut.
pub fn render(report: &Report, link: Linker, most_bytes: usize) -> String {
    let verdict = if report.exit_status() == 0 { "passed" } else { "failed" };
    let mut text = format!("### sigpolicy {verdict}\n\n{}\n\n", markdown_words(&report.summary()));
    report.notes.iter().for_each(|note| text.push_str(&format!("**Note:** {}\n\n", inline(note))));
    let mut findings: Vec<&Finding> = report.findings.iter().collect();
    findings.sort_by_key(|finding| finding.severity);
    let (trust, others): (Vec<&Finding>, Vec<&Finding>) = findings
        .into_iter()
        .partition(|finding| matches!(finding.code, Code::PolicyWeakened | Code::KeyRotated | Code::ApprovalNeeded));
    let mut page = Page { text, most_bytes, link, left_out: 0 };
    // A reviewer has to read each of these, so none is summed up as a repeat.
    page.section(
        "Changes of trust",
        &trust.into_iter().map(|finding| vec![finding]).collect::<Vec<_>>(),
        OPEN_TRUST_CHANGES,
    );
    page.section("Findings", &grouped(&others), OPEN_GROUPS);
    if page.left_out > 0 {
        let more = counted(page.left_out, "more finding");
        page.text.push_str(&format!("No room here for {more}: the job's log has them all.\n"));
    }
    page.text
}

pub fn refusal(refusal: &Refusal, link: Linker) -> String {
    let site = refusal.site.as_deref();
    let at = site.map(|site| format!(" at {}", place(site, link))).unwrap_or_default();
    let excerpt = site.map(|site| excerpt(site, None)).unwrap_or_default();
    format!(
        "### sigpolicy could not judge\n\n**error**{at}: {}\n\n{excerpt}{}",
        inline(&refusal.message),
        cure(&refusal.help)
    )
}
