//! The orders in which writers put an object's names.

use std::cmp::Ordering;

/// ASCII as the Unicode root collation ranks it. Upper case differs from lower only as a tie-break.
const LOCALE_RANKS: &str = "\t\n\x0B\x0C\r _-,;:!?.'\"()[]{}@*/\\&#%`^+<=>|~$0123456789abcdefghijklmnopqrstuvwxyz";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Order {
    CodePoint,
    Utf16,
    Descending,
    AsStored,
    /// JavaScript's `localeCompare`, for ASCII names.
    Locale,
    /// Without case, and runs of digits by value.
    Natural,
}

impl Order {
    #[inline]
    pub fn compare(self, a: &str, b: &str) -> Ordering {
        // Most names differ in their first letter.
        match (self, a.as_bytes(), b.as_bytes()) {
            (Order::CodePoint | Order::Utf16, [a @ ..0x80, ..], [b @ ..0x80, ..]) if a != b => a.cmp(b),
            _ => self.compare_whole(a, b),
        }
    }

    fn compare_whole(self, a: &str, b: &str) -> Ordering {
        match self {
            Order::CodePoint => a.cmp(b),
            // The two orders differ only between characters beyond ASCII.
            Order::Utf16 if a.is_ascii() => a.cmp(b),
            Order::Utf16 => a.encode_utf16().cmp(b.encode_utf16()),
            Order::Descending => b.cmp(a),
            Order::AsStored => Ordering::Equal,
            Order::Locale => a.chars().map(locale_rank).cmp(b.chars().map(locale_rank)).then_with(|| b.cmp(a)),
            Order::Natural => natural_parts(a).cmp(natural_parts(b)).then_with(|| a.cmp(b)),
        }
    }
}

fn locale_rank(character: char) -> usize {
    LOCALE_RANKS.find(character.to_ascii_lowercase()).unwrap_or(LOCALE_RANKS.len() + character as usize)
}

/// Each character in lower case; a run of digits is one part, with its length before it.
fn natural_parts(mut rest: &str) -> impl Iterator<Item = (char, usize, &str)> {
    std::iter::from_fn(move || {
        let first = rest.chars().next()?;
        let digits = rest.bytes().take_while(u8::is_ascii_digit).count();
        let number = rest[..digits].trim_start_matches('0');
        rest = &rest[digits.max(first.len_utf8())..];
        Some((if digits > 0 { '0' } else { first.to_lowercase().next().unwrap_or(first) }, number.len(), number))
    })
}

/// A JavaScript object keeps the names that are array indexes first, by value.
pub fn index_rank(name: &str) -> u32 {
    name.parse().ok().filter(|index: &u32| index.to_string() == name).unwrap_or(u32::MAX)
}
