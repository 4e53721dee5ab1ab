//! A `sigpolicy` command that a message suggests. It stays a value until it is printed, so that a later stage can fit it
//! to the policy's place or to the signer's tool.

use std::fmt;

use bstr::BStr;

use super::paths;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Action {
    Canon,
    Check,
    Fix,
    Sign,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Command {
    pub action: Action,
    /// Quoted for a shell. With none, the command is only named, and is not meant to be pasted.
    arguments: Vec<String>,
}

impl Command {
    pub fn named(action: Action) -> Command {
        Command { action, arguments: Vec::new() }
    }

    pub fn on(action: Action, path: &BStr) -> Command {
        Command { action, arguments: vec![paths::shell_word(path)] }
    }

    /// Only the private key is left to fill in.
    pub fn sign(path: &BStr) -> Command {
        Command::on(Action::Sign, path).with("--key FILE")
    }

    pub fn with(mut self, option: &'static str) -> Command {
        self.arguments.push(option.to_owned());
        self
    }

    pub fn name_the_policy(&mut self, policy: &BStr) {
        if !self.arguments.is_empty() {
            self.arguments.extend(["--policy".to_owned(), paths::shell_word(policy)]);
        }
    }

    pub fn line(&self) -> String {
        let words = self.arguments.iter().map(|argument| format!(" {argument}"));
        format!("sigpolicy {}{}", self.action, words.collect::<String>())
    }
}

impl fmt::Display for Action {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Action::Canon => "canon",
            Action::Check => "check",
            Action::Fix => "fix",
            Action::Sign => "sign",
        })
    }
}
