//! A place in a sequence: an integer, a dotted version or a time.

use std::fmt;

use jiff::Timestamp;

use crate::json::{Node, Value};
use crate::support::time;

#[derive(Clone)]
pub enum Ordinal {
    /// Runs of digits, or a semantic version. An integer is one run.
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
            Value::String(text) if semantic(text).is_some() => Some(Ordinal::Version(text.to_string())),
            Value::String(text) => time::parse(text, time::Edge::Start).map(Ordinal::Time),
            _ => None,
        }
    }

    /// `None` between a time and a version.
    pub fn compare(&self, other: &Ordinal) -> Option<std::cmp::Ordering> {
        match (self, other) {
            (Ordinal::Version(own), Ordinal::Version(other)) => Some(precedence(own).cmp(&precedence(other))),
            (Ordinal::Time(own), Ordinal::Time(other)) => Some(own.cmp(other)),
            _ => None,
        }
    }
}

fn semantic(version: &str) -> Option<semver::Version> {
    version.trim_start_matches('v').parse().ok()
}

/// As semantic versioning has it: a pre-release comes before its release, and a build part counts for nothing.
fn precedence(version: &str) -> (Vec<(usize, &str)>, semver::Prerelease) {
    let numbers = version.split(['-', '+']).next().unwrap_or(version);
    (runs(numbers), semantic(version).map(|parsed| parsed.pre).unwrap_or_default())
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

#[cfg(test)]
mod tests {
    use super::*;

    fn ordinal(text: &'static str) -> Ordinal {
        Ordinal::of(&Node::string(text)).unwrap()
    }

    #[test]
    fn semantic_versions_follow_their_precedence() {
        let ascending = ["0.9", "1.0.0-alpha", "v1.0.0-alpha.1", "1.0.0-beta.2", "1.0.0-beta.11", "1", "1.0.1-0+x"];
        for pair in ascending.windows(2) {
            assert!(ordinal(pair[0]).compare(&ordinal(pair[1])).unwrap().is_lt(), "{pair:?}");
        }
        assert!(ordinal("1.0.0+b").compare(&ordinal("1.0.0+a")).unwrap().is_eq());
    }

    #[test]
    fn a_date_is_no_pre_release() {
        assert!(matches!(ordinal("2026-01-02"), Ordinal::Time(_)));
        assert!(Ordinal::of(&Node::string("1.0-rc")).is_none());
    }
}
