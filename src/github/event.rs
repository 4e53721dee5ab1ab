//! What triggered the workflow: which commit to post on, and which to guard against.

use serde_json::Value;

use crate::refusal::{Refusal, Result};
use crate::tree::{Commit, Repo};

pub fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

pub struct Event {
    name: String,
    payload: Value,
}

/// The guard that an event calls for.
pub struct Guarding {
    pub base: String,
    pub allow_policy_change: bool,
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

    fn is_pull_request(&self) -> bool {
        self.name.starts_with("pull_request")
    }

    fn commit(&self, pointer: &str) -> Result<&str> {
        self.payload.pointer(pointer).and_then(Value::as_str).filter(is_commit_id).ok_or_else(|| {
            let message = format!(
                "the `{}` event in `GITHUB_EVENT_PATH` cannot be read or has no commit at `{pointer}`",
                self.name
            );
            Refusal::new(message, "run this in a GitHub Actions job, or name the base with `--base`")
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

    /// The first parent, if `commit` is a merge of the pull request's head.
    fn merged_into(&self, repo: &Repo, commit: Commit) -> Option<Commit> {
        match repo.parents(commit).as_slice() {
            [first, second] if Some(second.to_string()) == self.head() => Some(*first),
            _ => None,
        }
    }

    /// Under `pull_request_target` the checkout is the base, and judging that would pass any change.
    pub fn require_head_is_judged(&self, repo: Option<&Repo>, revision: Option<Commit>) -> Result<()> {
        if self.name != "pull_request_target" {
            return Ok(());
        }
        let head = self.commit("/pull_request/head/sha")?;
        if repo
            .zip(revision)
            .is_some_and(|(repo, commit)| commit.to_string() == head || self.merged_into(repo, commit).is_some())
        {
            return Ok(());
        }
        let help = format!(
            "fetch its head and judge that: `git fetch origin {head}`, then `sigpolicy check --github --rev {head}`"
        );
        Err(Refusal::new(
            "under `pull_request_target` the checkout is the base, and this run would not judge the pull request",
            help,
        ))
    }

    /// `judged` is the commit that is judged or checked out.
    pub fn guarding(&self, repo: Option<&Repo>, judged: Option<Commit>) -> Result<Option<Guarding>> {
        let base = match self.name.as_str() {
            // A change of policy that reaches the queue was accepted in its pull request.
            "merge_group" => {
                return Ok(Some(Guarding {
                    base: self.commit("/merge_group/base_sha")?.to_owned(),
                    allow_policy_change: true,
                }));
            }
            _ if !self.is_pull_request() => return Ok(None),
            name => {
                let head = self.commit("/pull_request/head/sha")?;
                let is_change = |repo: &Repo, commit: Commit| {
                    commit.to_string() == head || self.merged_into(repo, commit).is_some()
                };
                let checkout = repo
                    .filter(|_| name == "pull_request_target")
                    .and_then(|repo| repo.resolve("HEAD").ok().filter(|commit| !is_change(repo, *commit)));
                match checkout.or_else(|| self.merged_into(repo?, judged?)) {
                    Some(commit) => commit.to_string(),
                    None => self.commit("/pull_request/base/sha")?.to_owned(),
                }
            }
        };
        Ok(Some(Guarding { base, allow_policy_change: false }))
    }
}
