//! A file's text, and places in it as a person counts them.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::OnceLock;

use bstr::{BStr, BString};

use crate::support::secret;
use crate::support::text::{self, Encoding};

/// Characters kept on each side of a finding when its line is long.
const EXCERPT_MARGIN: usize = 48;
/// Bytes between remembered positions, so that many findings on one long line stay cheap.
const CHECKPOINT_BYTES: usize = 4096;

/// Byte offsets into decoded text. The size limits keep them within 32 bits.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Span {
    start: u32,
    end: u32,
}

impl Span {
    pub fn new(start: usize, end: usize) -> Self {
        Self { start: start as u32, end: end as u32 }
    }

    pub fn point(offset: usize) -> Self {
        Self::new(offset, offset + 1)
    }

    pub fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

impl From<Range<usize>> for Span {
    fn from(range: Range<usize>) -> Self {
        Self::new(range.start, range.end)
    }
}

/// A place in a file. Lines and columns count from 1, columns in characters.
#[derive(Debug, Clone)]
pub struct Site {
    pub path: BString,
    pub line: usize,
    pub column: usize,
    /// The line and column just past what it is about.
    pub end: (usize, usize),
    pub excerpt: Option<Excerpt>,
}

/// The line of a site, clipped, split around what the finding is about.
#[derive(Debug, Clone)]
pub struct Excerpt {
    pub before: String,
    pub marked: String,
    pub after: String,
}

impl Site {
    pub fn file(path: &BStr) -> Self {
        Self { path: path.to_owned(), line: 1, column: 1, end: (1, 1), excerpt: None }
    }
}

pub struct Source<'a> {
    pub path: &'a BStr,
    pub bytes: &'a [u8],
    pub text: Cow<'a, str>,
    pub encoding: Encoding,
    /// False if `text` stops at a byte that is not text.
    pub complete: bool,
    index: OnceLock<Index>,
}

struct Index {
    /// The position at each multiple of `CHECKPOINT_BYTES`.
    checkpoints: Vec<(usize, usize)>,
    may_hold_secret: bool,
}

impl<'a> Source<'a> {
    pub fn new(path: &'a BStr, bytes: &'a [u8]) -> Self {
        let text::Decoded { text, encoding, complete } = text::decode(bytes);
        Self { path, bytes, text, encoding, complete, index: OnceLock::new() }
    }

    /// As `new`, for a file that no parser will vouch for: binary data may well decode.
    pub fn of_any_file(path: &'a BStr, bytes: &'a [u8]) -> Self {
        let source = Self::new(path, bytes);
        if text::is_plausible(&source.text, source.encoding) {
            source
        } else {
            Self { complete: false, ..Self::opaque(path, bytes) }
        }
    }

    /// A file that is never read as text.
    pub fn opaque(path: &'a BStr, bytes: &'a [u8]) -> Self {
        Self { bytes, ..Self::new(path, b"") }
    }

    pub fn site(&self, span: Span) -> Site {
        self.index.get_or_init(|| Index::of(&self.text)).site(self.path, &self.text, span)
    }
}

/// A text that is kept, for findings that point into it later.
pub struct Lines {
    text: String,
    index: OnceLock<Index>,
}

impl Lines {
    pub fn of(text: String) -> Lines {
        Lines { text, index: OnceLock::new() }
    }

    pub fn as_str(&self) -> &str {
        &self.text
    }

    pub fn site(&self, path: &BStr, span: Span) -> Site {
        self.index.get_or_init(|| Index::of(&self.text)).site(path, &self.text, span)
    }
}

impl Index {
    fn site(&self, path: &BStr, text: &str, span: Span) -> Site {
        let start = text.floor_char_boundary(span.range().start);
        let end = text.ceil_char_boundary(span.range().end.clamp(start, text.len()));
        let position = |offset: usize| {
            let checkpoint = offset / CHECKPOINT_BYTES;
            advance(self.checkpoints[checkpoint], &text.as_bytes()[checkpoint * CHECKPOINT_BYTES..offset])
        };
        let (line, column) = position(start);
        let excerpt = (!self.may_hold_secret).then(|| excerpt(text, start, end));
        Site { path: path.to_owned(), line, column, end: position(end), excerpt }
    }

    fn of(text: &str) -> Self {
        let mut position = (1, 1);
        let mut checkpoints = vec![position];
        for chunk in text.as_bytes().chunks(CHECKPOINT_BYTES) {
            position = advance(position, chunk);
            checkpoints.push(position);
        }
        Self { checkpoints, may_hold_secret: secret::may_be_in(text) }
    }
}

fn advance((line, column): (usize, usize), bytes: &[u8]) -> (usize, usize) {
    let characters = |bytes: &[u8]| bytes.iter().filter(|byte| **byte & 0xC0 != 0x80).count();
    match memchr::memrchr(b'\n', bytes) {
        Some(last) => (line + memchr::memchr_iter(b'\n', bytes).count(), 1 + characters(&bytes[last + 1..])),
        None => (line, column + characters(bytes)),
    }
}

fn excerpt(text: &str, start: usize, end: usize) -> Excerpt {
    let in_line = |character: &char| *character != '\n';
    let mut before: Vec<char> = text[..start].chars().rev().take_while(in_line).take(EXCERPT_MARGIN + 1).collect();
    if before.len() > EXCERPT_MARGIN {
        before.truncate(EXCERPT_MARGIN);
        before.extend(['.'; 3]);
    }
    let rest: String = text[start..].chars().take_while(in_line).take(2 * EXCERPT_MARGIN + 1).collect();
    let mut rest = rest.trim_end_matches('\r').to_owned();
    if rest.chars().count() > 2 * EXCERPT_MARGIN {
        rest.pop();
        rest.push_str("...");
    }
    let after = rest.split_off(rest.floor_char_boundary(end - start));
    Excerpt { before: before.into_iter().rev().collect(), marked: rest, after }
}
