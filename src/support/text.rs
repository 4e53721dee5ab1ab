//! Bytes to text, however an editor or a shell saved them.

use std::borrow::Cow;
use std::ops::Range;

use super::message::{Message, message};

pub const BOM: &[u8] = b"\xEF\xBB\xBF";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Encoding {
    Utf8,
    Utf8WithBom,
    Utf16,
}

pub struct Decoded<'a> {
    /// All of the text, or what precedes the first byte that is not text.
    pub text: Cow<'a, str>,
    pub encoding: Encoding,
    pub complete: bool,
}

pub fn decode(bytes: &[u8]) -> Decoded<'_> {
    match bytes {
        [0xEF, 0xBB, 0xBF, rest @ ..] => utf8(rest, Encoding::Utf8WithBom),
        [0xFF, 0xFE, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xFE, 0xFF, rest @ ..] => utf16(rest, u16::from_be_bytes),
        // Without a mark, UTF-16 shows in the zero half of a first character that is ASCII.
        [1..=0x7F, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0, 1..=0x7F, ..] => utf16(bytes, u16::from_be_bytes),
        _ => utf8(bytes, Encoding::Utf8),
    }
}

/// The whole text, or `None` if the bytes are not text.
pub fn decode_all(bytes: &[u8]) -> Option<Cow<'_, str>> {
    let decoded = decode(bytes);
    decoded.complete.then_some(decoded.text)
}

/// As `decode_all`, for a file that may instead hold a key or a signature as bytes, which can decode by chance.
pub fn decode_unless_random(bytes: &[u8]) -> Option<Cow<'_, str>> {
    let Decoded { text, encoding, complete } = decode(bytes);
    (complete && (encoding != Encoding::Utf16 || is_plausible(&text, encoding))).then_some(text)
}

/// `text` in the encoding of `original`, with its byte-order mark.
pub fn encode_like(original: &[u8], text: &str) -> Vec<u8> {
    let units = |mark: &[u8], bytes: fn(u16) -> [u8; 2]| {
        mark.iter().copied().chain(text.encode_utf16().flat_map(bytes)).collect()
    };
    match original {
        [0xEF, 0xBB, 0xBF, ..] => [BOM, text.as_bytes()].concat(),
        [0xFF, 0xFE, ..] => units(&original[..2], u16::to_le_bytes),
        [0xFE, 0xFF, ..] => units(&original[..2], u16::to_be_bytes),
        [1..=0x7F, 0, ..] => units(&[], u16::to_le_bytes),
        [0, 1..=0x7F, ..] => units(&[], u16::to_be_bytes),
        _ => text.into(),
    }
}

/// Whether what was decoded reads as text. Almost any 16-bit data decodes as UTF-16, but little of it to ASCII.
pub fn is_plausible(text: &str, encoding: Encoding) -> bool {
    // Bell, backspace and escape occur in captured terminal output.
    let is_binary = |byte: u8| matches!(byte, 0..=6 | 0x0E..=0x1A | 0x1C..=0x1F);
    let is_mostly_ascii = || 2 * text.bytes().filter(u8::is_ascii).count() >= text.chars().count();
    !text.bytes().any(is_binary) && (encoding != Encoding::Utf16 || is_mostly_ascii())
}

fn utf8(bytes: &[u8], encoding: Encoding) -> Decoded<'_> {
    let (text, complete) = match std::str::from_utf8(bytes) {
        Ok(text) => (text, true),
        Err(_) => (bytes.utf8_chunks().next().map_or("", |chunk| chunk.valid()), false),
    };
    Decoded { text: Cow::Borrowed(text), encoding, complete }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Decoded<'static> {
    let (pairs, odd_byte) = bytes.as_chunks::<2>();
    let mut text = String::with_capacity(pairs.len());
    let mut complete = odd_byte.is_empty();
    for character in char::decode_utf16(pairs.iter().copied().map(unit)) {
        let Ok(character) = character else {
            complete = false;
            break;
        };
        text.push(character);
    }
    Decoded { text: Cow::Owned(text), encoding: Encoding::Utf16, complete }
}

/// Controls, and the characters that reorder or hide text.
pub fn is_unsafe(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{061C}' | '\u{200B}' | '\u{200E}' | '\u{200F}' | '\u{2028}'..='\u{202E}')
        || matches!(character, '\u{2060}'..='\u{2069}' | '\u{FEFF}')
}

/// `text` as code in a message, cut short if it is long.
pub fn quoted(text: &str) -> Message {
    const LONGEST: usize = 80;
    match text.char_indices().nth(LONGEST) {
        Some((cut, _)) => message!("`{}...`", &text[..cut]),
        None => message!("`{}`", text),
    }
}

/// A count with its noun: "1 error", "2 errors".
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// All of our own `names`, for a message.
pub fn all_of<'a>(names: impl IntoIterator<Item = &'a str>) -> Message {
    Message::join(names.into_iter().map(Message::code), ", ")
}

/// The first few of `names`, quoted, for a message.
pub fn listed<'a>(names: impl IntoIterator<Item = &'a str>) -> Message {
    let names: Vec<&str> = names.into_iter().collect();
    listed_among(names.iter().copied(), names.len())
}

/// As `listed`, where `names` are only the first of `count`.
pub fn listed_among<'a>(names: impl Iterator<Item = &'a str>, count: usize) -> Message {
    first_of(names.map(quoted), count)
}

/// The first few of `count` items, and how many more there are.
pub fn first_of(items: impl Iterator<Item = Message>, count: usize) -> Message {
    const SHOWN: usize = 5;
    let shown: Vec<Message> = items.take(SHOWN).collect();
    match (count - shown.len(), Message::join(shown, ", ")) {
        (0, shown) => shown,
        (more, shown) => message!("{} and {} more", shown, more),
    }
}

/// The candidate that `word` is most likely a misspelling of.
pub fn closest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word: String = word.chars().take(64).flat_map(char::to_lowercase).collect();
    candidates
        .into_iter()
        .map(|candidate| (strsim::damerau_levenshtein(&word, candidate), candidate))
        .filter(|(distance, candidate)| *distance <= candidate.len().div_ceil(3))
        .min()
        .map(|(_, candidate)| candidate)
}

/// The offset of the first character in which `text` differs from `other`.
pub fn first_difference(text: &str, other: &str) -> usize {
    let common = text.bytes().zip(other.bytes()).take_while(|(a, b)| a == b).count();
    text.floor_char_boundary(common)
}

pub fn toml_string(text: &str) -> String {
    // TOML reads JSON's strings, apart from a literal DEL.
    serde_json::Value::from(text).to_string().replace('\x7F', "\\u007f")
}

/// `text` with each range replaced. Of those that start at one place and are not empty, the first counts.
pub fn with_replacements<'r>(text: &str, replacements: impl Iterator<Item = (Range<usize>, &'r str)>) -> String {
    let mut replacements: Vec<_> = replacements.collect();
    replacements.sort_by_key(|(range, _)| (range.start, !range.is_empty()));
    let (mut replaced, mut copied) = (String::with_capacity(text.len()), 0);
    for (range, replacement) in replacements {
        if range.start >= copied {
            replaced.extend([&text[copied..range.start], replacement]);
            copied = range.end;
        }
    }
    replaced + &text[copied..]
}
