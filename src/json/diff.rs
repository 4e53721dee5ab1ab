//! What differs between two JSON values. Member order and escapes never count.

use std::collections::HashMap;

use super::pointer::Pointer;
use super::{Member, Node, Value, number};
use crate::finding::source::Span;
use crate::support::limits;
use crate::support::message::Message;
use crate::support::text::listed_among;

/// The innermost differences between two values.
#[derive(Default)]
pub struct Changes {
    /// Where the first one is in the new value's text.
    pub first: Option<Span>,
    /// In the order of that text. Beyond a limit, differences are only counted.
    pub pointers: Vec<String>,
    pub count: usize,
}

impl Changes {
    pub fn in_words(&self) -> Message {
        listed_among(self.pointers.iter().map(String::as_str), self.count)
    }
}

/// Whether two numbers count as the same.
pub type SameNumber = fn(&str, &str) -> bool;

pub fn equal(old: &Node, new: &Node) -> bool {
    same(old, new, number::equal)
}

fn same(old: &Node, new: &Node, same_number: SameNumber) -> bool {
    match (&old.value, &new.value) {
        (Value::Null, Value::Null) => true,
        (Value::Bool(old), Value::Bool(new)) => old == new,
        (Value::Number(old), Value::Number(new)) => same_number(old, new),
        (Value::String(old), Value::String(new)) => old == new,
        (Value::Array(old), Value::Array(new)) => {
            old.len() == new.len() && old.iter().zip(new.iter()).all(|(old, new)| same(old, new, same_number))
        }
        (Value::Object(old), Value::Object(new)) if old.len() == new.len() => {
            let old = by_name(old);
            new.iter().all(|new| old.get(new.name.as_ref()).is_some_and(|old| same(&old.node, &new.node, same_number)))
        }
        _ => false,
    }
}

fn by_name<'m, 'a>(members: &'m [Member<'a>]) -> HashMap<&'m str, &'m Member<'a>> {
    members.iter().map(|member| (member.name.as_ref(), member)).collect()
}

/// Pointers start with `root`.
pub fn changes(old: &Node, new: &Node, root: Pointer, same_number: SameNumber) -> Changes {
    let mut differ = Differ { same_number, at: root, found: Vec::new(), listed_bytes: 0, changes: Changes::default() };
    differ.values(old, new);
    differ.found.sort_by_key(|(span, _)| *span);
    Changes { pointers: differ.found.into_iter().map(|(_, pointer)| pointer).collect(), ..differ.changes }
}

struct Differ {
    same_number: SameNumber,
    at: Pointer,
    found: Vec<(Span, String)>,
    listed_bytes: usize,
    changes: Changes,
}

impl Differ {
    fn values(&mut self, old: &Node, new: &Node) {
        // Something removed from the end is shown at the closing bracket.
        let closing = Span::point(new.span.range().end.saturating_sub(1));
        match (&old.value, &new.value) {
            (Value::Object(old), Value::Object(new)) => self.members(old, new, closing),
            (Value::Array(old), Value::Array(new)) => self.elements(old, new, closing),
            _ if same(old, new, self.same_number) => {}
            _ => self.record_here(new.span),
        }
    }

    fn members(&mut self, old: &[Member], new: &[Member], closing: Span) {
        let (old_by_name, new_by_name) = (by_name(old), by_name(new));
        for member in new {
            match old_by_name.get(member.name.as_ref()) {
                Some(before) => self.descend(member.name.to_string(), &before.node, &member.node),
                None => self.record(member.name.to_string(), member.name_span),
            }
        }
        let mut following = closing;
        for member in old.iter().rev() {
            match new_by_name.get(member.name.as_ref()) {
                Some(kept) => following = kept.name_span,
                None => self.record(member.name.to_string(), following),
            }
        }
    }

    fn elements(&mut self, old: &[Node], new: &[Node], closing: Span) {
        // Setting a common tail aside keeps one insertion from counting as a change to all that follows.
        let pairs = old.iter().rev().zip(new.iter().rev());
        let tail = if old.len() == new.len() {
            0
        } else {
            pairs.take_while(|(old, new)| same(old, new, self.same_number)).count()
        };
        let following = new.get(new.len() - tail).map_or(closing, |element| element.span);
        let (old, new) = (&old[..old.len() - tail], &new[..new.len() - tail]);
        for index in 0..old.len().max(new.len()) {
            match (old.get(index), new.get(index)) {
                (Some(old), Some(new)) => self.descend(index.to_string(), old, new),
                (_, added) => self.record(index.to_string(), added.map_or(following, |element| element.span)),
            }
        }
    }

    fn descend(&mut self, segment: String, old: &Node, new: &Node) {
        self.at.0.push(segment);
        self.values(old, new);
        self.at.0.pop();
    }

    fn record(&mut self, segment: String, span: Span) {
        self.at.0.push(segment);
        self.record_here(span);
        self.at.0.pop();
    }

    fn record_here(&mut self, span: Span) {
        self.changes.count += 1;
        self.changes.first = Some(self.changes.first.map_or(span, |first| first.min(span)));
        if self.listed_bytes < limits::CHANGED_POINTER_BYTES {
            let pointer = self.at.to_string();
            self.listed_bytes += pointer.len();
            self.found.push((span, pointer));
        }
    }
}
