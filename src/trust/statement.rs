//! The text that approvers sign. It is stored data, and has exactly one spelling.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{self, Write};
use std::iter::Peekable;
use std::str::Lines;

use bstr::BString;
use jiff::Timestamp;
use percent_encoding::{AsciiSet, CONTROLS};

use crate::support::encoding::{self, Sha256Digest};
use crate::support::time;

/// How every version begins. No artifact may.
pub const START: &str = "sigpolicy approval, version ";
pub const SSH_NAMESPACE: &str = "sigpolicy-approval";
const VERSION: &str = "1";
/// With all that is beyond ASCII, so that no name can pass for another or for a line of its own.
const ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'%');

#[derive(Debug, Clone, PartialEq)]
pub struct Statement {
    pub name: String,
    pub number: u64,
    pub expires: Timestamp,
    /// The whole name of the one branch or tag that it is for.
    pub reference: Option<String>,
    /// Of the base's policy and key files, and of all earlier statements.
    pub before: Sha256Digest,
    /// Of the new policy and key files.
    pub after: Sha256Digest,
    pub files: BTreeMap<BString, FileChange>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct FileChange {
    pub before: State,
    pub after: State,
    /// Each is a finding's code, and the escaped words that tell it from others.
    pub excuses: BTreeSet<String>,
}

/// What a tree has at a path.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum State {
    Absent,
    Submodule,
    File(Sha256Digest),
}

pub fn escaped(bytes: impl AsRef<[u8]>) -> String {
    percent_encoding::percent_encode(bytes.as_ref(), ESCAPED).to_string()
}

fn unescaped(text: &str) -> Vec<u8> {
    percent_encoding::percent_decode_str(text).collect()
}

impl fmt::Display for State {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            State::Absent => formatter.write_str("absent"),
            State::Submodule => formatter.write_str("submodule"),
            State::File(digest) => formatter.write_str(&encoding::tag(digest)),
        }
    }
}

impl State {
    fn parse(text: &str) -> Option<State> {
        match text {
            "absent" => Some(State::Absent),
            "submodule" => Some(State::Submodule),
            _ => encoding::parse_tag(text).map(State::File),
        }
    }
}

impl fmt::Display for Statement {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "{START}{VERSION}\nname: {}\nnumber: {}", escaped(&self.name), self.number)?;
        writeln!(out, "expires: {}", time::to_seconds(self.expires))?;
        if let Some(reference) = &self.reference {
            writeln!(out, "ref: {}", escaped(reference))?;
        }
        writeln!(out, "before: {}\nafter: {}", encoding::tag(&self.before), encoding::tag(&self.after))?;
        for (path, change) in &self.files {
            out.write_char('\n')?;
            writeln!(out, "file: {}\nbefore: {}\nafter: {}", escaped(path), change.before, change.after)?;
            change.excuses.iter().try_for_each(|excuse| writeln!(out, "excuses: {excuse}"))?;
        }
        Ok(())
    }
}

struct Fields<'t>(Peekable<Lines<'t>>);

impl<'t> Fields<'t> {
    /// The next line's value, if the line has that start.
    fn take(&mut self, start: &str) -> Option<&'t str> {
        self.0.next_if(|line| line.starts_with(start)).map(|line| &line[start.len()..])
    }

    fn text(&mut self, start: &str) -> Option<String> {
        String::from_utf8(unescaped(self.take(start)?)).ok()
    }

    fn statement(&mut self) -> Option<Statement> {
        let mut statement = Statement {
            name: self.text("name: ")?,
            number: self.take("number: ")?.parse().ok()?,
            expires: time::parse_rfc3339(self.take("expires: ")?)?,
            reference: self.text("ref: "),
            before: encoding::parse_tag(self.take("before: ")?)?,
            after: encoding::parse_tag(self.take("after: ")?)?,
            files: BTreeMap::new(),
        };
        while self.take("").is_some() {
            let path = unescaped(self.take("file: ")?);
            let (before, after) = (State::parse(self.take("before: ")?)?, State::parse(self.take("after: ")?)?);
            let excuses = std::iter::from_fn(|| self.take("excuses: ")).map(str::to_owned).collect();
            statement.files.insert(path.into(), FileChange { before, after, excuses });
        }
        Some(statement)
    }
}

impl Statement {
    /// The error completes "the statement ...".
    pub fn parse(bytes: &[u8]) -> Result<Statement, &'static str> {
        const DAMAGED: &str = "is not as `sigpolicy approve` writes one";
        let is_plain = bytes.iter().all(|byte| matches!(byte, b'\n' | b' '..=b'~'));
        let text = std::str::from_utf8(bytes).ok().filter(|_| is_plain).ok_or(DAMAGED)?;
        let mut fields = Fields(text.lines().peekable());
        if fields.take(START).ok_or(DAMAGED)? != VERSION {
            return Err("has a version that this sigpolicy does not read");
        }
        fields.statement().filter(|statement| statement.to_string() == text).ok_or(DAMAGED)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Version 1, as the manual specifies it. Every later release must read it.
    fn sample() -> String {
        let [one, two] = ["1", "2"].map(|digit| format!("sha256:{}", digit.repeat(64)));
        format!(
            "sigpolicy approval, version 1\nname: example/my%20site\nnumber: 7\nexpires: 2027-01-31T12:00:00Z\n\
             ref: refs/tags/v1\nbefore: {one}\nafter: {two}\n\n\
             file: keys/%C3%A9%0A.pub\nbefore: absent\nafter: {one}\n\n\
             file: sigpolicy.toml\nbefore: {one}\nafter: {two}\nexcuses: policy-weakened rule=a\nexcuses: policy-weakened rule=b\n"
        )
    }

    #[test]
    fn version_1_is_read_whole() {
        let statement = Statement::parse(sample().as_bytes()).unwrap();
        assert_eq!((statement.name.as_str(), statement.number), ("example/my site", 7));
        assert_eq!((statement.reference.as_deref(), statement.after), (Some("refs/tags/v1"), [0x22; 32]));
        assert_eq!(statement.files[&BString::from("keys/é\n.pub")].before, State::Absent);
        assert_eq!(statement.files[&BString::from("sigpolicy.toml")].excuses.len(), 2);
    }

    #[test]
    fn no_other_spelling_is_read() {
        let changes = [
            ("number: 7", "number: 07"),
            ("\n", "\r\n"),
            ("12:00:00Z", "13:00:00+01:00"),
            ("%C3", "%c3"),
            ("rule=a", "rule=c"),
            ("rule=b\n", "rule=b"),
            ("rule=b\n", "rule=b\nwords\n"),
            ("\n\nfile: sig", "\nwords\nfile: sig"),
            ("version 1", "version 2"),
        ];
        for (old, new) in changes {
            assert!(Statement::parse(sample().replace(old, new).as_bytes()).is_err(), "{new}");
        }
    }
}
