//! The one writer behind every signed form, stored form and signer's mistake.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::order::index_rank;
use super::sink::{Bounded, Comparison, Difference, Sink};
use super::{Member, Node, Order, Value, number};
use crate::finding::{Code, Fault};
use crate::support::limits;
use crate::support::message::message;

/// The form in which a document is signed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Canon {
    /// RFC 8785.
    Jcs,
    /// Names by code point, numbers as written: serde_json and Matrix.
    Sorted,
    /// Python's `json.dumps` with sorted keys and tight separators.
    Python,
    /// Go's `encoding/json` over a map.
    Go,
    /// TUF and in-toto.
    Olpc,
    /// The file's bytes as stored.
    Raw,
}

impl Canon {
    pub const OF_JSON: [Canon; 5] = [Canon::Jcs, Canon::Sorted, Canon::Python, Canon::Go, Canon::Olpc];

    pub fn name(self) -> &'static str {
        match self {
            Canon::Jcs => "jcs",
            Canon::Sorted => "sorted",
            Canon::Python => "python",
            Canon::Go => "go",
            Canon::Olpc => "olpc",
            Canon::Raw => "raw",
        }
    }

    /// `Raw` is not written at all; its style is the one that changes least.
    pub fn style(self) -> Style {
        let sorted = Style::COMPACT;
        match self {
            Canon::Jcs => Style { order: Order::Utf16, numbers: Numbers::EcmaScript, ..sorted },
            Canon::Sorted => sorted,
            Canon::Python => Style { escape_non_ascii: true, ..sorted },
            Canon::Go => Style { escape_html: true, numbers: Numbers::Go, ..sorted },
            Canon::Olpc => Style { controls: Controls::Literal, ..sorted },
            Canon::Raw => Style { order: Order::AsStored, ..sorted },
        }
    }
}

/// How characters below U+0020 are written.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Controls {
    Minimal,
    /// Short escapes for LF and CR only.
    Lean,
    Literal,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Numbers {
    AsWritten,
    EcmaScript,
    /// As ECMAScript, but negative zero keeps its sign.
    Go,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Spacing {
    Tight,
    /// `", "` and `": "` on one line.
    Spaced,
    Indented(usize),
    Tabs,
    /// A break after every `:` and `,`, and one space for each open bracket.
    Lean,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Escapes {
    Basic,
    /// Those of System.Text.Json, in upper case.
    Dotnet,
    Gson,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Style {
    pub order: Order,
    /// Whether `order` holds at the top only.
    pub is_shallow: bool,
    pub has_integers_first: bool,
    pub escapes: Escapes,
    pub escape_slash: bool,
    pub controls: Controls,
    pub escape_html: bool,
    pub escape_non_ascii: bool,
    pub numbers: Numbers,
    pub spacing: Spacing,
}

impl Style {
    pub const COMPACT: Style = Style {
        order: Order::CodePoint,
        is_shallow: false,
        has_integers_first: false,
        escapes: Escapes::Basic,
        escape_slash: false,
        controls: Controls::Minimal,
        escape_html: false,
        escape_non_ascii: false,
        numbers: Numbers::AsWritten,
        spacing: Spacing::Tight,
    };
    pub const PRETTY: Style = Style { spacing: Spacing::Indented(2), ..Style::COMPACT };
    pub const LEAN: Style =
        Style { order: Order::Descending, controls: Controls::Lean, spacing: Spacing::Lean, ..Style::COMPACT };

    /// The value as text, with no final newline.
    pub fn write(&self, node: &Node) -> String {
        let mut out = String::with_capacity(node.span.range().len() + 1);
        self.value(node, 0, &mut out);
        out
    }

    /// As `write`, unless the text would have more than `limit` bytes. Indenting can multiply a document's size.
    pub fn write_within(&self, node: &Node, limit: usize) -> Option<String> {
        let mut out = Bounded { text: String::with_capacity(limit.min(node.span.range().len() + 1)), limit };
        self.value(node, 0, &mut out);
        (!out.has_enough()).then_some(out.text)
    }

    /// As `write`, unless the text would be too large to be read again.
    pub fn write_document(&self, node: &Node) -> Result<String, Fault> {
        self.write_within(node, limits::DOCUMENT_BYTES as usize - 1).ok_or_else(|| {
            let limit = limits::size_in_words(limits::DOCUMENT_BYTES);
            let message = message!("in its layout the document would be larger than the limit of {}", limit);
            Fault::new(Code::TooLarge, message, "flatten or split it, or choose `layout = \"compact\"`")
        })
    }

    /// Where `text` first departs from what `write` would give. Nothing past that place's line is written.
    pub fn first_difference(&self, node: &Node, text: &str) -> Option<Difference> {
        let mut comparison = Comparison::with(text);
        self.value(node, 0, &mut comparison);
        comparison.finish()
    }

    fn value<S: Sink>(&self, node: &Node, depth: usize, out: &mut S) {
        match &node.value {
            Value::Null => out.push_str("null"),
            Value::Bool(truth) => out.push_str(if *truth { "true" } else { "false" }),
            Value::Number(text) => number::write(text, self.numbers, out),
            Value::String(text) => self.string(text, out),
            Value::Array(elements) => {
                self.sequence(['[', ']'], elements, depth, out, |element, out| self.value(element, depth + 1, out));
            }
            Value::Object(members) => {
                let write = |member: &Member, out: &mut S| self.member(member, depth + 1, out);
                let order = if self.is_shallow && depth > 0 { Order::AsStored } else { self.order };
                let compare = |a: &Member, b: &Member| match self.has_integers_first {
                    true => index_rank(&a.name).cmp(&index_rank(&b.name)).then_with(|| order.compare(&a.name, &b.name)),
                    false => order.compare(&a.name, &b.name),
                };
                if members.is_sorted_by(|a, b| compare(a, b).is_le()) {
                    self.sequence(['{', '}'], members, depth, out, write);
                } else {
                    let mut sorted: Vec<&Member> = members.iter().collect();
                    sorted.sort_by(|a, b| compare(a, b));
                    self.sequence(['{', '}'], &sorted, depth, out, |member, out| write(member, out));
                }
            }
        }
    }

    fn sequence<T, S: Sink>(
        &self,
        brackets: [char; 2],
        items: &[T],
        depth: usize,
        out: &mut S,
        write: impl Fn(&T, &mut S),
    ) {
        out.push(brackets[0]);
        for (index, item) in items.iter().enumerate() {
            if out.has_enough() {
                return;
            }
            if index > 0 {
                out.push(',');
            }
            match self.spacing {
                Spacing::Indented(width) => new_line(width * (depth + 1), out),
                Spacing::Tabs => tabbed_line(depth + 1, out),
                Spacing::Spaced if index > 0 => out.push(' '),
                Spacing::Lean if index > 0 => new_line(depth + 1, out),
                _ => {}
            }
            write(item, out);
        }
        match self.spacing {
            Spacing::Indented(width) if !items.is_empty() => new_line(width * depth, out),
            Spacing::Tabs if !items.is_empty() => tabbed_line(depth, out),
            _ => {}
        }
        out.push(brackets[1]);
    }

    fn member(&self, member: &Member, depth: usize, out: &mut impl Sink) {
        self.string(&member.name, out);
        out.push(':');
        match self.spacing {
            Spacing::Tight => {}
            Spacing::Spaced | Spacing::Indented(_) | Spacing::Tabs => out.push(' '),
            Spacing::Lean => new_line(depth, out),
        }
        self.value(&member.node, depth, out);
    }

    fn string(&self, text: &str, out: &mut impl Sink) {
        let escapes_more =
            self.escape_html || self.escape_non_ascii || self.escape_slash || self.escapes != Escapes::Basic;
        if !escapes_more && out.takes_as_parsed(text) {
            return;
        }
        out.push('"');
        // Folding without an early exit lets the compiler test many bytes at a time.
        let has_escapes =
            || text.bytes().fold(false, |found, byte| found | (byte < 0x20) | (byte == b'"') | (byte == b'\\'));
        if escapes_more || has_escapes() {
            text.chars().for_each(|character| self.character(character, out));
        } else {
            out.push_str(text);
        }
        out.push('"');
    }

    fn character(&self, character: char, out: &mut impl Sink) {
        match (character, self.controls) {
            ('"' | '&' | '\'' | '+' | '<' | '>' | '`' | '\x7F'.. | '\0'..='\x07' | '\x0B' | '\x0E'..='\x1F', _)
                if self.escapes == Escapes::Dotnet =>
            {
                character.encode_utf16(&mut [0; 2]).iter().for_each(|unit| out.push_str(&format!("\\u{unit:04X}")));
            }
            ('&' | '\'' | '<' | '=' | '>' | '\u{2028}' | '\u{2029}', _) if self.escapes == Escapes::Gson => {
                unicode_escape(character, out)
            }
            ('/', _) if self.escape_slash => out.push_str("\\/"),
            ('"', _) => out.push_str("\\\""),
            ('\\', _) => out.push_str("\\\\"),
            ('\0'..='\x1F', Controls::Literal) => out.push(character),
            ('\n', _) => out.push_str("\\n"),
            ('\r', _) => out.push_str("\\r"),
            ('\t', Controls::Minimal) => out.push_str("\\t"),
            ('\x08', Controls::Minimal) => out.push_str("\\b"),
            ('\x0C', Controls::Minimal) => out.push_str("\\f"),
            ('\0'..='\x1F', _) => unicode_escape(character, out),
            _ if self.escape_html && Style::go_escapes(character) => unicode_escape(character, out),
            ('\x7F'.., _) if self.escape_non_ascii => unicode_escape(character, out),
            _ => out.push(character),
        }
    }

    pub fn go_escapes(character: char) -> bool {
        matches!(character, '<' | '>' | '&' | '\u{2028}' | '\u{2029}')
    }
}

fn new_line(indent: usize, out: &mut impl Sink) {
    const SPACES: &str = "                                ";
    out.push('\n');
    (0..indent / SPACES.len()).for_each(|_| out.push_str(SPACES));
    out.push_str(&SPACES[..indent % SPACES.len()]);
}

fn tabbed_line(depth: usize, out: &mut impl Sink) {
    out.push('\n');
    (0..depth).for_each(|_| out.push('\t'));
}

fn unicode_escape(character: char, out: &mut impl Sink) {
    for unit in character.encode_utf16(&mut [0; 2]) {
        out.push_str(&format!("\\u{unit:04x}"));
    }
}
