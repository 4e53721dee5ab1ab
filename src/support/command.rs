//! A `sigpolicy` command that a message suggests. It stays a value until it is printed, so that a later stage can fit it
//! to the policy's place or to the rule's keys.

use jiff::Timestamp;
use std::fmt;

use bstr::{BStr, BString};

use super::paths;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Action {
    Approve,
    Canon,
    Check,
    Fix,
    Refresh,
    Sign,
}

/// How `sign` reaches a private key. Only that key is left to fill in, as `FILE` or `KEY`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Means {
    KeyFile,
    Gpg,
    /// It holds no single quote.
    Command(String),
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Command {
    pub action: Action,
    /// With none, the command is only named, and is not meant to be pasted.
    pub path: Option<BString>,
    means: Option<Means>,
    /// Quoted for a shell.
    options: Vec<String>,
}

impl Command {
    pub fn named(action: Action) -> Command {
        Command { action, path: None, means: None, options: Vec::new() }
    }

    pub fn on(action: Action, path: &BStr) -> Command {
        Command { path: Some(path.to_owned()), ..Command::named(action) }
    }

    /// A later stage fits the means to the rule's keys.
    pub fn sign(path: &BStr) -> Command {
        Command::on(Action::Sign, path).by(Means::KeyFile)
    }

    /// With an expiry 30 days after `judged_at`, which may lie ahead.
    pub fn renew(path: &BStr, judged_at: Timestamp) -> Command {
        let days_ahead = (Timestamp::now().duration_until(judged_at).as_hours() + 1).max(0) / 24;
        Command { options: vec![format!("--expires +{}d", days_ahead + 30)], ..Command::on(Action::Refresh, path) }
    }

    pub fn by(self, means: Means) -> Command {
        Command { means: Some(means), ..self }
    }

    pub fn with(mut self, option: &'static str) -> Command {
        self.options.push(option.to_owned());
        self
    }

    pub fn with_value(mut self, option: &'static str, value: &str) -> Command {
        self.options.extend([option.to_owned(), paths::shell_word(value.into())]);
        self
    }

    pub fn name_the_policy(&mut self, policy: &BStr) {
        if self.path.is_some() || self.action == Action::Approve {
            self.options.extend(["--policy".to_owned(), paths::shell_word(policy)]);
        }
    }

    pub fn line(&self) -> String {
        let mut words = vec![format!("sigpolicy {}", self.action)];
        words.extend(self.path.as_ref().map(|path| paths::shell_word(path.as_ref())));
        let (leading, trailing) =
            self.options.split_at(if self.action == Action::Approve { self.options.len() } else { 0 });
        words.extend_from_slice(leading);
        words.extend(self.means.as_ref().map(Means::to_string));
        words.extend_from_slice(trailing);
        words.join(" ")
    }
}

impl fmt::Display for Means {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Means::KeyFile => formatter.write_str("--key FILE"),
            Means::Gpg => formatter.write_str("--gpg"),
            Means::Command(command) => write!(formatter, "--with '{command}'"),
        }
    }
}

impl fmt::Display for Action {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Action::Approve => "approve",
            Action::Canon => "canon",
            Action::Check => "check",
            Action::Fix => "fix",
            Action::Refresh => "refresh",
            Action::Sign => "sign",
        })
    }
}
