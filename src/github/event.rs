//! What triggered the workflow, as the runner's variables and the event's file tell it.

use serde_json::Value;

use crate::finding::refusal::{Refusal, Result};
use crate::support::message::message;

pub fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

pub struct Event {
    pub(super) name: String,
    payload: Value,
}

fn is_commit_id(text: &&str) -> bool {
    matches!(text.len(), 40 | 64) && text.bytes().all(|byte| byte.is_ascii_hexdigit())
}

impl Event {
    pub fn from_environment() -> Event {
        let payload =
            variable("GITHUB_EVENT_PATH").and_then(|path| serde_json::from_slice(&std::fs::read(path).ok()?).ok());
        Event { name: variable("GITHUB_EVENT_NAME").unwrap_or_default(), payload: payload.unwrap_or_default() }
    }

    pub(super) fn is_pull_request(&self) -> bool {
        self.name.starts_with("pull_request")
    }

    pub(super) fn text(&self, pointer: &str) -> Option<&str> {
        self.payload.pointer(pointer)?.as_str()
    }

    pub(super) fn commit(&self, pointer: &str) -> Result<&str> {
        self.text(pointer).filter(is_commit_id).ok_or_else(|| {
            let message = message!(
                "the `{}` event in `GITHUB_EVENT_PATH` cannot be read or has no commit at `{}`",
                self.name,
                pointer
            );
            Refusal::new(message, "run this in a GitHub Actions job, or leave `--github` out")
        })
    }

    pub fn pull_request_number(&self) -> Option<u64> {
        let number = self.payload.pointer("/pull_request/number").or(self.payload.get("number"));
        number.and_then(Value::as_u64).filter(|_| self.is_pull_request())
    }

    /// The commit whose checks GitHub shows. For a pull request that is never the test merge.
    pub fn head(&self) -> Option<String> {
        match self.is_pull_request() {
            true => self.commit("/pull_request/head/sha").ok().map(str::to_owned),
            false => variable("GITHUB_SHA").filter(|sha| is_commit_id(&sha.as_str())),
        }
    }
}
