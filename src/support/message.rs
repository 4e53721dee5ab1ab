//! What sigpolicy says, as data. Our own words, code spans and a repository's text stay apart, so that each output can
//! treat them as it must.

use std::borrow::Cow;
use std::fmt::Display;

use super::command::Command;

#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Message(Vec<Part>);

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Part {
    Words(&'static str),
    /// Filled in at run time, and never read for backticks.
    Value(String),
    /// What stood between backticks in our own words, with its values filled in.
    Code(String),
    Command(Command),
}

impl Part {
    pub fn as_code(&self) -> Option<Cow<'_, str>> {
        match self {
            Part::Code(code) => Some(code.into()),
            Part::Command(command) => Some(command.line().into()),
            Part::Words(_) | Part::Value(_) => None,
        }
    }
}

/// As `format!`, with `{}` alone. Only the template's backticks make code spans.
macro_rules! message {
    ($template:literal $(, $value:expr)* $(,)?) => {{
        #[allow(unused_imports)]
        use $crate::support::message::ToMessage as _;
        // Has the compiler count the placeholders.
        let _ = format_args!($template $(, stringify!($value))*);
        $crate::support::message::Message::fill($template, [$($value.to_message()),*])
    }};
}
pub(crate) use message;

pub trait ToMessage {
    fn to_message(&self) -> Message;
}

impl<T: Display + ?Sized> ToMessage for T {
    fn to_message(&self) -> Message {
        Message(vec![Part::Value(self.to_string())])
    }
}

impl ToMessage for Command {
    fn to_message(&self) -> Message {
        Message(vec![Part::Command(self.clone())])
    }
}

/// Text that is compiled in is our own.
impl From<&'static str> for Message {
    fn from(words: &'static str) -> Message {
        let mut builder = Builder::default();
        builder.words(words);
        builder.message
    }
}

#[derive(Default)]
struct Builder {
    message: Message,
    open_code: Option<String>,
}

impl Builder {
    fn words(&mut self, words: &'static str) {
        for (index, piece) in words.split('`').enumerate() {
            if index > 0 {
                match self.open_code.take() {
                    Some(code) => self.message.0.push(Part::Code(code)),
                    None => self.open_code = Some(String::new()),
                }
            }
            match &mut self.open_code {
                Some(code) => code.push_str(piece),
                None if piece.is_empty() => {}
                None => self.message.0.push(Part::Words(piece)),
            }
        }
    }

    fn value(&mut self, value: Message) {
        match &mut self.open_code {
            Some(code) => code.push_str(&value.plain()),
            None => self.message.0.extend(value.0),
        }
    }
}

impl Message {
    pub fn fill(template: &'static str, values: impl IntoIterator<Item = Message>) -> Message {
        let (mut builder, mut values, mut rest) = (Builder::default(), values.into_iter(), template);
        while let Some(at) = rest.find(['{', '}']) {
            if rest[at..].starts_with("{}") {
                builder.words(&rest[..at]);
                builder.value(values.next().unwrap_or_default());
            } else {
                builder.words(&rest[..=at]);
            }
            rest = &rest[at + 2..];
        }
        builder.words(rest);
        builder.message
    }

    pub fn code(text: impl Into<String>) -> Message {
        Message(vec![Part::Code(text.into())])
    }

    pub fn join(messages: impl IntoIterator<Item = Message>, separator: &'static str) -> Message {
        let mut joined = Builder::default();
        for (index, message) in messages.into_iter().enumerate() {
            joined.words(if index > 0 { separator } else { "" });
            joined.value(message);
        }
        joined.message
    }

    pub fn to_message(&self) -> Message {
        self.clone()
    }

    pub fn parts(&self) -> &[Part] {
        &self.0
    }

    /// As text, with backticks around code.
    pub fn plain(&self) -> String {
        let mut text = String::new();
        for part in &self.0 {
            match part {
                Part::Words(words) => text.push_str(words),
                Part::Value(value) => text.push_str(value),
                Part::Code(code) => text.extend(["`", code, "`"]),
                Part::Command(command) => text.extend(["`", &command.line(), "`"]),
            }
        }
        text
    }

    pub fn parts_mut(&mut self) -> &mut [Part] {
        &mut self.0
    }

    /// With `secret` replaced wherever it was filled in.
    pub fn hiding(mut self, secret: &str, instead: &str) -> Message {
        for part in &mut self.0 {
            if let Part::Value(text) | Part::Code(text) = part {
                *text = text.replace(secret, instead);
            }
        }
        self
    }
}
