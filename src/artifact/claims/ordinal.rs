//! A place in a sequence: an integer, a dotted version or a time.

use std::fmt;

use jiff::Timestamp;

use crate::json::{Node, Value};
use crate::support::time;

#[derive(Clone)]
pub enum Ordinal {
    /// Runs of digits. An integer is one run.
    Version(String),
    Time(Timestamp),
}

impl Ordinal {
    /// A number with a fraction is no version: a signed form may leave `1.1` free to be respelled as `1.10`.
    pub fn of(node: &Node) -> Option<Ordinal> {
        let is_run = |digits: &str| !digits.is_empty() && digits.bytes().all(|digit| digit.is_ascii_digit());
        match &node.value {
            Value::Number(digits) => is_run(digits).then(|| Ordinal::Version(digits.to_string())),
            Value::String(text) if text.trim_start_matches('v').split('.').all(is_run) => {
                Some(Ordinal::Version(text.to_string()))
            }
            Value::String(text) => time::parse(text, time::Edge::Start).map(Ordinal::Time),
            _ => None,
        }
    }

    /// `None` between a time and a version.
    pub fn compare(&self, other: &Ordinal) -> Option<std::cmp::Ordering> {
        match (self, other) {
            (Ordinal::Version(own), Ordinal::Version(other)) => Some(runs(own).cmp(&runs(other))),
            (Ordinal::Time(own), Ordinal::Time(other)) => Some(own.cmp(other)),
            _ => None,
        }
    }
}

/// Each run with its length first, so that numbers of any size compare by value.
fn runs(version: &str) -> Vec<(usize, &str)> {
    let digits = version.trim_start_matches('v').split('.').map(|run| run.trim_start_matches('0'));
    let mut runs: Vec<(usize, &str)> = digits.map(|run| (run.len(), run)).collect();
    while runs.pop_if(|(length, _)| *length == 0).is_some() {}
    runs
}

impl fmt::Display for Ordinal {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Ordinal::Version(version) => formatter.write_str(version),
            Ordinal::Time(time) => time.fmt(formatter),
        }
    }
}
