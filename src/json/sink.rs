//! Where the writer's text goes: into a string, or only past another text, to be compared.

use crate::support::text;

pub trait Sink {
    fn push_str(&mut self, text: &str);

    fn push(&mut self, character: char) {
        self.push_str(character.encode_utf8(&mut [0; 4]));
    }

    /// Takes a string with its quotes, if that needs no writing.
    fn takes_as_parsed(&mut self, _: &str) -> bool {
        false
    }

    /// Whether the writer may stop.
    fn has_enough(&self) -> bool;
}

impl Sink for String {
    fn push_str(&mut self, text: &str) {
        String::push_str(self, text);
    }

    fn push(&mut self, character: char) {
        String::push(self, character);
    }

    fn has_enough(&self) -> bool {
        false
    }
}

pub struct Bounded {
    pub text: String,
    pub limit: usize,
}

impl Sink for Bounded {
    fn push_str(&mut self, text: &str) {
        self.text.push_str(text);
    }

    fn has_enough(&self) -> bool {
        self.text.len() > self.limit
    }
}

pub struct Difference {
    pub offset: usize,
    /// How the written form goes on from there, to the end of its line or for a good stretch.
    pub due: String,
}

pub struct Comparison<'t> {
    text: &'t str,
    matched: usize,
    due: Option<String>,
}

const DUE_BYTES: usize = 400;

impl<'t> Comparison<'t> {
    pub fn with(text: &'t str) -> Self {
        Comparison { text, matched: 0, due: None }
    }

    pub fn finish(self) -> Option<Difference> {
        let differs = self.due.is_some() || self.matched < self.text.len();
        differs.then(|| Difference { offset: self.matched, due: self.due.unwrap_or_default() })
    }

    #[cold]
    fn depart(&mut self, mut written: &str) {
        if self.due.is_none() {
            let common = text::first_difference(written, &self.text[self.matched..]);
            self.matched += common;
            written = &written[common..];
        }
        if !self.has_enough() {
            self.due.get_or_insert_default().push_str(&written[..written.floor_char_boundary(DUE_BYTES)]);
        }
    }
}

impl Sink for Comparison<'_> {
    #[inline]
    fn push(&mut self, character: char) {
        let next = self.text.as_bytes().get(self.matched).filter(|byte| byte.is_ascii() && self.due.is_none());
        match next.is_some_and(|byte| char::from(*byte) == character) {
            true => self.matched += 1,
            false => self.push_str(character.encode_utf8(&mut [0; 4])),
        }
    }

    /// The parser borrows only a string that has no escapes, so one that was borrowed from this very place is right.
    #[inline]
    fn takes_as_parsed(&mut self, string: &str) -> bool {
        let here = self.text.as_bytes().get(self.matched + 1..self.matched + 1 + string.len());
        let is_here = self.due.is_none() && here.is_some_and(|here| std::ptr::eq(here, string.as_bytes()));
        self.matched += if is_here { string.len() + 2 } else { 0 };
        is_here
    }

    #[inline]
    fn push_str(&mut self, written: &str) {
        if self.due.is_none() && self.text.as_bytes()[self.matched..].starts_with(written.as_bytes()) {
            self.matched += written.len();
        } else {
            self.depart(written);
        }
    }

    fn has_enough(&self) -> bool {
        self.due.as_ref().is_some_and(|due| due.len() >= DUE_BYTES || due.contains('\n'))
    }
}
