//! Reading the fields that a format requires, with `invalid-artifact` for what is not there.

use jiff::Timestamp;

use super::Node;
use crate::finding::{Code, Fault};
use crate::support::encoding::{self, Sha256Digest};
use crate::support::message::{Message, message};
use crate::support::text::{closest, quoted};
use crate::support::time;

const HELP: &str = "correct the file; if it is not meant for this rule, narrow the rule's `paths` or add an `exclude`";

pub fn invalid(message: impl Into<Message>) -> Fault {
    Fault::new(Code::InvalidArtifact, message, HELP)
}

/// An object, with the words for it in messages.
#[derive(Clone, Copy)]
pub struct Fields<'n, 'a> {
    pub node: &'n Node<'a>,
    what: &'static str,
}

impl<'n, 'a> Fields<'n, 'a> {
    pub fn of(node: &'n Node<'a>, what: &'static str) -> Result<Self, Fault> {
        if !node.is_object() {
            return Err(invalid(message!("{} must be a JSON object", Message::from(what))).at(node.span));
        }
        Ok(Self { node, what })
    }

    pub fn required(self, name: &str) -> Result<&'n Node<'a>, Fault> {
        self.node.get(name).ok_or_else(|| {
            let fault = invalid(message!("{} has no `{}`", Message::from(self.what), name));
            match closest(
                name,
                self.node.members().iter().map(|member| member.name.as_ref()).filter(|name| name.len() < 64),
            ) {
                Some(similar) => fault.note(message!("it has {}", quoted(similar))),
                None => fault,
            }
        })
    }

    /// Requires each name, and a value that is not null.
    pub fn require_all(self, names: &[&str]) -> Result<(), Fault> {
        names.iter().try_for_each(|name| self.read(name, "set, not null", |node| (!node.is_null()).then_some(())))
    }

    pub fn allow_only(self, names: &[&str]) -> Result<(), Fault> {
        match self.node.members().iter().find(|member| !names.contains(&member.name.as_ref())) {
            Some(extra) => Err(invalid(message!("{} may not have {}", Message::from(self.what), quoted(&extra.name)))
                .at(extra.name_span)),
            None => Ok(()),
        }
    }

    /// The member as `convert` reads it; `expected` completes "must be ...".
    pub fn read<T>(
        self,
        name: &str,
        expected: &'static str,
        convert: impl FnOnce(&'n Node<'a>) -> Option<T>,
    ) -> Result<T, Fault> {
        let node = self.required(name)?;
        convert(node).ok_or_else(|| {
            invalid(message!("`{}` of {} must be {}", name, Message::from(self.what), Message::from(expected)))
                .at(node.span)
        })
    }

    pub fn string(self, name: &str) -> Result<&'n str, Fault> {
        self.read(name, "a string", Node::as_str)
    }

    /// A string, or `None` if the member is null or absent.
    pub fn optional_string(self, name: &str) -> Result<Option<&'n str>, Fault> {
        self.node.present(name).map(|_| self.string(name)).transpose()
    }

    pub fn unsigned(self, name: &str) -> Result<u64, Fault> {
        self.read(name, "a whole number from 0 to 2^64 - 1", Node::as_u64)
    }

    pub fn array(self, name: &str) -> Result<&'n [Node<'a>], Fault> {
        self.read(name, "an array", Node::as_array)
    }

    pub fn strings(self, name: &str) -> Result<Vec<&'n str>, Fault> {
        self.read(name, "an array of strings", |node| node.as_array()?.iter().map(Node::as_str).collect())
    }

    pub fn object(self, name: &str, what: &'static str) -> Result<Self, Fault> {
        Self::of(self.required(name)?, what)
    }

    pub fn hash_tag(self, name: &str) -> Result<Sha256Digest, Fault> {
        self.read(name, "`sha256:` and 64 hex digits", |node| encoding::parse_tag(node.as_str()?))
    }

    pub fn time(self, name: &str) -> Result<Timestamp, Fault> {
        self.read(name, "an RFC 3339 time", |node| time::parse_rfc3339(node.as_str()?))
    }

    /// Points `fault` at the member's value.
    pub fn blame(self, name: &str, fault: Fault) -> Fault {
        fault.at(self.node.get(name).unwrap_or(self.node).span)
    }
}
