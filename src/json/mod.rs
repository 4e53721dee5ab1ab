//! JSON that remembers positions, member order and number spellings.

pub mod diff;
pub mod layout;
pub mod number;
mod order;
mod parse;
mod parts;
pub mod pointer;
pub mod prune;
pub mod shape;
mod sink;
mod write;

pub use order::Order;
pub use parse::{Arena, lines, parse, parse_in, parse_part, parse_source, require_text};
pub use parts::{Items, Share, Text};
pub use write::{Canon, Escapes, Numbers, Spacing, Style};

use crate::finding::source::Span;

#[derive(Debug, Clone)]
pub struct Node<'a> {
    pub span: Span,
    pub value: Value<'a>,
}

#[derive(Debug, Clone)]
pub enum Value<'a> {
    Null,
    Bool(bool),
    /// As written.
    Number(Text<'a>),
    String(Text<'a>),
    Array(Items<'a, Node<'a>>),
    Object(Items<'a, Member<'a>>),
}

#[derive(Debug, Clone)]
pub struct Member<'a> {
    pub name: Text<'a>,
    pub name_span: Span,
    pub node: Node<'a>,
}

impl<'a> From<Value<'a>> for Node<'a> {
    fn from(value: Value<'a>) -> Self {
        Node { span: Span::default(), value }
    }
}

impl<'a> Share<'a> for Node<'a> {
    fn shared(&'a self) -> Self {
        self.with(match &self.value {
            Value::Array(elements) => Value::Array(Items::Shared(elements)),
            Value::Object(members) => Value::Object(Items::Shared(members)),
            scalar => scalar.clone(),
        })
    }
}

impl<'a> Share<'a> for Member<'a> {
    fn shared(&'a self) -> Self {
        self.with(self.node.shared())
    }
}

impl<'a> Member<'a> {
    /// The same name over another value.
    pub fn with(&self, node: Node<'a>) -> Self {
        Member { name: self.name.clone(), name_span: self.name_span, node }
    }
}

impl<'a> Node<'a> {
    pub fn string(text: impl Into<Text<'a>>) -> Self {
        Value::String(text.into()).into()
    }

    pub fn integer(number: u64) -> Self {
        Value::Number(number.to_string().into()).into()
    }

    pub fn object(members: impl IntoIterator<Item = (&'static str, Node<'a>)>) -> Self {
        let member =
            |(name, node): (&'static str, Node<'a>)| Member { name: name.into(), name_span: Span::default(), node };
        Value::Object(members.into_iter().map(member).collect()).into()
    }

    /// Another value at the same position.
    pub fn with(&self, value: Value<'a>) -> Self {
        Node { span: self.span, value }
    }

    pub fn is_null(&self) -> bool {
        matches!(self.value, Value::Null)
    }

    pub fn is_object(&self) -> bool {
        matches!(self.value, Value::Object(_))
    }

    pub fn as_str(&self) -> Option<&str> {
        match &self.value {
            Value::String(text) => Some(text),
            _ => None,
        }
    }

    pub fn as_u64(&self) -> Option<u64> {
        match &self.value {
            Value::Number(text) => text.parse().ok(),
            _ => None,
        }
    }

    pub fn as_array(&self) -> Option<&[Node<'a>]> {
        match &self.value {
            Value::Array(elements) => Some(elements),
            _ => None,
        }
    }

    /// The members of an object; none for any other value.
    pub fn members(&self) -> &[Member<'a>] {
        match &self.value {
            Value::Object(members) => members,
            _ => &[],
        }
    }

    pub fn member(&self, name: &str) -> Option<&Member<'a>> {
        self.members().iter().find(|member| member.name == name)
    }

    pub fn get(&self, name: &str) -> Option<&Node<'a>> {
        self.member(name).map(|member| &member.node)
    }

    /// The member, unless it is absent or null.
    pub fn present(&self, name: &str) -> Option<&Node<'a>> {
        self.get(name).filter(|node| !node.is_null())
    }

    pub fn get_str(&self, name: &str) -> Option<&str> {
        self.get(name)?.as_str()
    }

    pub fn get_mut(&mut self, name: &str) -> Option<&mut Node<'a>> {
        let Value::Object(members) = &mut self.value else { return None };
        members.to_mut().iter_mut().find(|member| member.name == name).map(|member| &mut member.node)
    }

    /// Replaces a member of an object in place, or adds it last.
    pub fn set(&mut self, name: &str, node: Node<'a>) {
        if let Some(existing) = self.get_mut(name) {
            existing.value = node.value;
        } else if let Value::Object(members) = &mut self.value {
            members.to_mut().push(Member { name: name.to_owned().into(), name_span: Span::default(), node });
        }
    }

    pub fn remove(&mut self, name: &str) {
        if let Value::Object(members) = &mut self.value {
            members.to_mut().retain(|member| member.name != name);
        }
    }

    /// As `walk`, where `visit` may change a value before it is entered.
    pub fn walk_mut(&mut self, visit: &mut impl FnMut(&mut Value<'a>)) {
        visit(&mut self.value);
        match &mut self.value {
            Value::Array(elements) => elements.to_mut().iter_mut().for_each(|element| element.walk_mut(visit)),
            Value::Object(members) => members.to_mut().iter_mut().for_each(|member| member.node.walk_mut(visit)),
            _ => {}
        }
    }

    /// Calls `visit` on this value and every value inside it, in file order.
    pub fn walk(&self, visit: &mut impl FnMut(&Node<'a>)) {
        visit(self);
        match &self.value {
            Value::Array(elements) => elements.iter().for_each(|element| element.walk(visit)),
            Value::Object(members) => members.iter().for_each(|member| member.node.walk(visit)),
            _ => {}
        }
    }
}
