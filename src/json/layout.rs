//! The stored form: how a file must look on disk, whatever is signed.

use std::borrow::Cow;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Node, Order, Style};
use crate::finding::source::{Source, Span};
use crate::finding::{Code, Fault};
use crate::support::command::{Action, Command};
use crate::support::message::{Message, message};
use crate::support::secret;
use crate::support::text::{self, Encoding};

/// How a file must be stored.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Layout {
    /// Two-space indent, names by code point.
    Pretty,
    /// No whitespace, names by code point.
    Compact,
    /// What VeriBiota's emitter writes.
    Lean,
    /// Any arrangement, in UTF-8 with LF and one final newline.
    Text,
    /// Nothing is required.
    None,
}

impl Layout {
    pub fn name(self) -> &'static str {
        match self {
            Layout::Pretty => "pretty",
            Layout::Compact => "compact",
            Layout::Lean => "lean",
            Layout::Text => "text",
            Layout::None => "none",
        }
    }

    /// The style of a layout that fixes the arrangement.
    fn style(self, order: Order) -> Option<Style> {
        match self {
            Layout::Pretty => Some(Style { order, ..Style::PRETTY }),
            Layout::Compact => Some(Style { order, ..Style::COMPACT }),
            Layout::Lean => Some(Style::LEAN),
            Layout::Text | Layout::None => None,
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub struct StoredForm {
    pub layout: Layout,
    pub sort_keys: bool,
    pub final_newline: bool,
}

impl StoredForm {
    /// `None` where the arrangement is free.
    pub fn style(&self) -> Option<Style> {
        self.layout.style(if self.sort_keys { Order::CodePoint } else { Order::AsStored })
    }

    /// One fault for each way in which the file departs from the form.
    pub fn faults(&self, source: &Source, document: Option<&Node>) -> Vec<Fault> {
        if self.layout == Layout::None {
            return Vec::new();
        }
        if !source.complete {
            let help = "save it as UTF-8, or set `layout = \"none\"` if it is not text";
            return vec![
                Fault::new(Code::Encoding, "the file is not UTF-8 text", help).at(Span::point(source.text.len())),
            ];
        }
        let cure = message!("run {}", Command::on(Action::Fix, source.path));
        let fault = |code: Code, message: Message, at: usize| {
            Fault::new(code, message, cure.clone()).at(Span::point(at)).fixable()
        };
        let mut faults = Vec::new();
        match source.encoding {
            Encoding::Utf8 => {}
            Encoding::Utf8WithBom => {
                faults.push(fault(Code::Encoding, "the file starts with a byte-order mark".into(), 0))
            }
            Encoding::Utf16 => {
                faults.push(fault(Code::Encoding, "the file is UTF-16, where UTF-8 is required".into(), 0))
            }
        }
        if let Some(at) = memchr::memchr(b'\r', source.text.as_bytes()) {
            let ending = if source.text[at..].starts_with("\r\n") { "CRLF" } else { "CR" };
            faults.push(fault(Code::LineEndings, message!("lines end in {}, where LF is required", ending), at));
        }
        let text = with_lf(&source.text);
        let (body, ending) = split_ending(&text);
        if let Some(problem) = self.ending_problem(body, ending) {
            faults.push(fault(Code::FinalNewline, problem.into(), split_ending(&source.text).0.len()));
        }
        let style = self.style();
        if let Some(difference) =
            style.zip(document).and_then(|(style, document)| style.first_difference(document, body))
        {
            let message = message!("the file is not in the `{}` layout", self.layout.name());
            let due =
                [line_before(body, difference.offset), difference.due.lines().next().unwrap_or_default()].concat();
            let note = message!("this line should read {}", text::quoted(&due));
            let fault = fault(Code::NotCanonical, message, offset_before_lf(&source.text, difference.offset));
            let may_show_a_secret = secret::may_be_in(body) || secret::may_be_in(&due);
            faults.push(if may_show_a_secret { fault } else { fault.note(note) });
        }
        faults
    }

    /// The file as it should be stored; `None` if nothing is required or it is not text.
    pub fn apply(&self, source: &Source, document: Option<&Node>) -> Result<Option<String>, Fault> {
        if self.layout == Layout::None || !source.complete {
            return Ok(None);
        }
        let body = match self.style().zip(document) {
            Some((style, document)) => style.write_document(document)?,
            None => split_ending(&with_lf(&source.text)).0.to_owned(),
        };
        Ok(Some(self.ended(body)))
    }

    pub fn ended(&self, mut body: String) -> String {
        if self.final_newline && !body.is_empty() {
            body.push('\n');
        }
        body
    }

    fn ending_problem(&self, body: &str, ending: &str) -> Option<&'static str> {
        match (self.final_newline, ending) {
            (true, "") if body.is_empty() => None,
            (true, "\n") | (false, "") => None,
            (true, "") => Some("the file does not end in a newline"),
            (true, _) => Some("blank lines follow the file's last line"),
            (false, _) => Some("the file ends in a newline, and its rule has `final_newline = false`"),
        }
    }
}

fn with_lf(text: &str) -> Cow<'_, str> {
    match memchr::memchr(b'\r', text.as_bytes()) {
        Some(_) => text.replace("\r\n", "\n").replace('\r', "\n").into(),
        None => text.into(),
    }
}

/// The offset in `text` of what `with_lf(text)` has at `offset`.
fn offset_before_lf(text: &str, offset: usize) -> usize {
    let pairs = text.match_indices("\r\n").enumerate();
    offset + pairs.take_while(|(removed, (at, _))| at - removed < offset).count()
}

/// Splits at the first line break after which there is only whitespace.
fn split_ending(text: &str) -> (&str, &str) {
    let content = text.trim_end_matches([' ', '\t', '\r', '\n']).len();
    text.split_at(text[content..].find(['\r', '\n']).map_or(text.len(), |at| content + at))
}

/// The line that holds `offset` up to there, from its start or from shortly before.
fn line_before(text: &str, offset: usize) -> &str {
    let near = &text[text.floor_char_boundary(offset.saturating_sub(40))..offset];
    near.rsplit('\n').next().unwrap_or(near)
}
