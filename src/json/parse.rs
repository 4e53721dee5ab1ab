//! Strict RFC 8259 on top of jiter's tokenizer.

use std::collections::HashSet;
use std::ops::Range;

use jiter::{Jiter, JiterError, JiterErrorType, JsonErrorType, Peek};

use super::{Items, Member, Node, Order, Text, Value};
use crate::finding::source::{Source, Span};
use crate::finding::{Code, Fault};
use crate::support::limits;
use crate::support::message::{Message, message};
use crate::support::text::{Encoding, quoted};

/// Holds a document's values, which spares an allocation for each and lets copies share them.
pub type Arena = bumpalo::Bump;

pub fn parse(text: &str) -> Result<Node<'_>, Fault> {
    parse_part(text, 0..text.len())
}

pub fn parse_source<'s>(source: &'s Source) -> Result<Node<'s>, Fault> {
    require_text(source)?;
    parse(&source.text)
}

/// As `parse_source`, but faster and smaller.
pub fn parse_in<'s>(source: &'s Source, arena: &'s Arena) -> Result<Node<'s>, Fault> {
    require_text(source)?;
    parse_with(&source.text, 0..source.text.len(), Some(arena))
}

/// Parses one value that fills `part`. Spans count from the start of `text`.
pub fn parse_part(text: &str, part: Range<usize>) -> Result<Node<'_>, Fault> {
    parse_with(text, part, None)
}

fn parse_with<'a>(text: &'a str, part: Range<usize>, arena: Option<&'a Arena>) -> Result<Node<'a>, Fault> {
    let (text, offset) = (&text[part.clone()], part.start);
    if text.len() as u64 > limits::DOCUMENT_BYTES {
        let limit = limits::size_in_words(limits::DOCUMENT_BYTES);
        let message = message!("this JSON value is larger than the limit of {}", limit);
        return Err(Fault::new(Code::TooLarge, message, "split it, or sign a digest of it").at(Span::point(offset)));
    }
    let mut parser = Parser {
        text,
        offset,
        tokens: Jiter::new(text.as_bytes()),
        store: Store { arena, owned: 0 },
        open_elements: Vec::new(),
        open_members: Vec::with_capacity(32),
    };
    let first = parser.tokens.peek().map_err(|error| parser.explain(&error))?;
    let node = parser.value(first, 0)?;
    parser.tokens.finish().map_err(|error| parser.explain(&error))?;
    Ok(node)
}

/// Where each line of a JSON Lines text is, blank ones aside.
pub fn lines(text: &str) -> impl Iterator<Item = Range<usize>> {
    let mut start = 0;
    memchr::memchr_iter(b'\n', text.as_bytes())
        .chain([text.len()])
        .map(move |end| std::mem::replace(&mut start, end + 1)..end)
        .filter(|line| !text[line.clone()].bytes().all(|byte| matches!(byte, b' ' | b'\t' | b'\r')))
}

/// Fails unless the whole file is text.
pub fn require_text(source: &Source) -> Result<(), Fault> {
    if source.complete {
        return Ok(());
    }
    let encoding = if source.encoding == Encoding::Utf16 { "UTF-16" } else { "UTF-8" };
    let message = message!("the file has bytes that are not valid {}", encoding);
    let help = "save it as UTF-8; it may be in a code page such as Windows-1252, or not be text at all";
    Err(Fault::new(Code::InvalidJson, message, help).at(Span::point(source.text.len())))
}

struct Parser<'a> {
    text: &'a str,
    offset: usize,
    tokens: Jiter<'a>,
    store: Store<'a>,
    /// The items of every container that is still open, so that each gets one allocation of its exact size.
    open_elements: Vec<Node<'a>>,
    open_members: Vec<Member<'a>>,
}

impl<'a> Parser<'a> {
    fn value(&mut self, first: Peek, depth: usize) -> Result<Node<'a>, Fault> {
        let start = self.tokens.current_index();
        let value = match first {
            Peek::Array | Peek::Object if depth == limits::NESTING => return Err(self.too_deep(start)),
            Peek::Array => Value::Array(self.elements(depth + 1)?),
            Peek::Object => Value::Object(self.members(depth + 1)?),
            _ => self.scalar(first, start).map_err(|error| self.explain(&error))?,
        };
        Ok(Node { span: self.span(start..self.tokens.current_index()), value })
    }

    fn scalar(&mut self, first: Peek, start: usize) -> Result<Value<'a>, JiterError> {
        Ok(match first {
            Peek::Null => self.tokens.known_null().map(|()| Value::Null)?,
            Peek::True | Peek::False => Value::Bool(self.tokens.known_bool(first)?),
            Peek::String => Value::String(self.store.text(self.text, start, self.tokens.known_str()?).0),
            _ => {
                self.tokens.known_number_bytes(first)?;
                Value::Number(self.text[start..self.tokens.current_index()].into())
            }
        })
    }

    fn elements(&mut self, depth: usize) -> Result<Items<'a, Node<'a>>, Fault> {
        let (mark, owned) = (self.open_elements.len(), self.store.owned);
        let mut next = self.tokens.known_array();
        while let Some(first) = next.map_err(|error| self.explain(&error))? {
            let element = self.value(first, depth)?;
            push(&mut self.open_elements, element)?;
            next = self.tokens.array_step();
        }
        self.store.close(&mut self.open_elements, mark, owned)
    }

    fn members(&mut self, depth: usize) -> Result<Items<'a, Member<'a>>, Fault> {
        let (mark, owned) = (self.open_members.len(), self.store.owned);
        while let Some((name, name_span)) =
            self.name(self.open_members.len() - mark).map_err(|error| self.explain(&error))?
        {
            let first = self.tokens.peek().map_err(|error| self.explain(&error))?;
            let member = Member { name, name_span, node: self.value(first, depth)? };
            push(&mut self.open_members, member)?;
        }
        let members = self.store.close(&mut self.open_members, mark, owned)?;
        match first_repeated(&members) {
            None => Ok(members),
            Some(member) => Err(Fault::new(
                Code::DuplicateKey,
                message!("the name {} occurs twice in one object", quoted(&member.name)),
                "remove one: parsers disagree on which of the two counts",
            )
            .at(member.name_span)),
        }
    }

    fn name(&mut self, position: usize) -> Result<Option<(Text<'a>, Span)>, JiterError> {
        let from = self.tokens.current_index();
        let name = if position == 0 { self.tokens.known_object()? } else { self.tokens.next_key()? };
        let Some(name) = name else { return Ok(None) };
        let start = from + self.text.as_bytes()[from..].iter().take_while(|byte| **byte != b'"').count();
        let (name, end) = self.store.text(self.text, start, name);
        let end = end.unwrap_or_else(|| {
            // The tokenizer stands past the colon, so the last quote closes the name.
            self.text[..self.tokens.current_index()].rfind('"').map_or(start, |quote| quote + 1)
        });
        Ok(Some((name, self.span(start..end))))
    }

    fn span(&self, range: Range<usize>) -> Span {
        Span::new(self.offset + range.start, self.offset + range.end)
    }

    fn too_deep(&self, at: usize) -> Fault {
        let message = message!("the JSON is nested deeper than the limit of {} levels", limits::NESTING);
        Fault::new(Code::TooLarge, message, "flatten the document").at(self.span(at..at + 1))
    }

    fn explain(&self, error: &JiterError) -> Fault {
        use JsonErrorType::*;
        let at = self.text.floor_char_boundary(error.index);
        let rest = &self.text[at..];
        let kind = match &error.error_type {
            JiterErrorType::JsonError(kind) => kind,
            JiterErrorType::WrongType { .. } => &ExpectedSomeValue,
        };
        let in_string = matches!(kind, InvalidEscape | ControlCharacterWhileParsingString);
        let (cause, help) = match kind {
            _ if self.text.trim().is_empty() => ("it is empty", "restore the content, or remove the file"),
            _ if !in_string && (rest.starts_with("//") || rest.starts_with("/*") || rest.starts_with('#')) => {
                ("it has a comment", "remove the comment")
            }
            _ if rest.starts_with("<<<<<<<") => ("it has merge conflict markers", "resolve the conflict"),
            TrailingComma => ("it has a trailing comma", "remove the comma before this bracket"),
            LoneLeadingSurrogateInHexEscape | UnexpectedEndOfHexEscape => {
                ("it has a lone surrogate escape", "write the whole character, or both halves of the pair")
            }
            EofWhileParsingList | EofWhileParsingObject | EofWhileParsingString | EofWhileParsingValue => (
                "it ends in the middle of a value",
                "it may have been cut short; restore it from git or write it again",
            ),
            TrailingCharacters => ("more text follows the value", "keep one value, and remove the rest"),
            ControlCharacterWhileParsingString => {
                ("a string holds a raw control character", "write it as an escape, such as \\n or \\t")
            }
            InvalidEscape => ("a string has an unknown escape", "write a backslash as \\\\"),
            KeyMustBeAString => ("a member's name is not in double quotes", "put the name in double quotes"),
            ExpectedColon => ("a `:` is missing", "add it after the member's name"),
            ExpectedListCommaOrEnd | ExpectedObjectCommaOrEnd => {
                ("a `,` or a closing bracket is missing", "add it before this place")
            }
            InvalidNumber | NumberOutOfRange => ("a number is malformed", "write it as JSON does, or as a string"),
            _ if rest.starts_with("NaN") || rest.starts_with("Infinity") => {
                ("NaN and Infinity are not JSON numbers", "write null or a string instead")
            }
            _ => ("a value is expected here", "write a JSON value; strings need double quotes"),
        };
        Fault::new(Code::InvalidJson, message!("not valid JSON: {}", Message::from(cause)), help)
            .at(self.span(at..at + 1))
    }
}

fn out_of_memory() -> Fault {
    let message = "the JSON has too many values for the memory that is available";
    Fault::new(Code::TooLarge, message, "split it, or give the process more memory")
}

/// Grows by a quarter, since doubling a huge array could ask for more memory than there is.
fn push<T>(open: &mut Vec<T>, item: T) -> Result<(), Fault> {
    if open.len() == open.capacity() && open.try_reserve_exact((open.len() / 4).max(16)).is_err() {
        return Err(out_of_memory());
    }
    open.push(item);
    Ok(())
}

/// Where finished values go.
struct Store<'a> {
    arena: Option<&'a Arena>,
    /// How many are outside the arena. It drops nothing, so whatever holds one of them must stay outside too.
    owned: usize,
}

impl<'a> Store<'a> {
    /// The items from `mark` on, before which `owned` values were outside. A huge container keeps the buffer.
    fn close<T>(&mut self, open: &mut Vec<T>, mark: usize, owned: usize) -> Result<Items<'a, T>, Fault> {
        const HUGE: usize = 1 << 16;
        let is_huge = open.len() - mark >= HUGE.max(mark);
        if let Some(arena) = self.arena.filter(|_| !is_huge && self.owned == owned) {
            return Ok(Items::Shared(
                arena.try_alloc_slice_fill_iter(open.drain(mark..)).map_err(|_| out_of_memory())?,
            ));
        }
        self.owned += 1;
        if !is_huge {
            return Ok(open.drain(mark..).collect());
        }
        let outer: Vec<T> = open.drain(..mark).collect();
        let mut items = std::mem::replace(open, outer);
        items.shrink_to_fit();
        Ok(items.into())
    }

    /// The string that opens at `quote`, with its end if it could be borrowed from the text.
    fn text(&mut self, text: &'a str, quote: usize, unescaped: &str) -> (Text<'a>, Option<usize>) {
        match text.get(quote + 1..quote + 1 + unescaped.len()) {
            Some(written) if std::ptr::eq(written, unescaped) => (written.into(), Some(quote + written.len() + 2)),
            _ if let Some(Ok(copy)) = self.arena.map(|arena| arena.try_alloc_str(unescaped)) => {
                (Text::Borrowed(copy), None)
            }
            _ => {
                self.owned += 1;
                (unescaped.to_owned().into(), None)
            }
        }
    }
}

fn first_repeated<'m, 'a>(members: &'m [Member<'a>]) -> Option<&'m Member<'a>> {
    if members.is_sorted_by(|a, b| Order::CodePoint.compare(&a.name, &b.name).is_lt()) {
        return None;
    }
    if members.len() <= 16 {
        let repeats =
            |(index, member): &(usize, &Member)| members[..*index].iter().any(|other| other.name == member.name);
        return members.iter().enumerate().find(repeats).map(|(_, member)| member);
    }
    let mut seen = HashSet::with_capacity(members.len());
    members.iter().find(|member| !seen.insert(member.name.as_ref()))
}
