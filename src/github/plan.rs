//! Which commit an event has judged, and which one that is guarded against.

use super::Event;
use super::event::variable;
use crate::artifact::Extent;
use crate::finding::refusal::{Refusal, Result};
use crate::support::message::{Message, message};
use crate::tree::{Commit, Repo};

/// The action names here the tip of the base branch that it has just fetched.
const FETCHED_TIP: &str = "SIGPOLICY_BASE_TIP";

/// What a run judges and guards against: first as the command line asks, then as an event completes it.
#[derive(Default)]
pub struct Plan {
    /// `None` for the checkout.
    pub revision: Option<Commit>,
    pub base: Option<String>,
    pub is_exact: bool,
    /// A commit that may be a later tip of the base branch, or an earlier one.
    pub other_base: Option<Commit>,
    /// For a ref that ships unmerged. The base is then its old tip.
    pub default_branch: Option<String>,
    /// The whole name of the ref that the change goes to.
    pub reference: Option<String>,
    pub allow_policy_change: bool,
    pub notes: Vec<Message>,
}

impl Event {
    /// A run that checks no signatures is not guarded.
    pub fn complete(&self, plan: &mut Plan, repo: Option<&Repo>, extent: Extent) -> Result<()> {
        let target = match self.text("/pull_request/base/ref").filter(|_| self.is_pull_request()) {
            Some(branch) => Some(format!("refs/heads/{branch}")),
            None => self
                .text("/merge_group/base_ref")
                .or(self.text("/ref").filter(|_| self.name == "push"))
                .map(str::to_owned),
        };
        plan.reference = target.or(plan.reference.take());
        match self.name.as_str() {
            _ if self.is_pull_request() => self.plan_pull_request(plan, repo, extent)?,
            "merge_group" if extent == Extent::Full && plan.base.is_none() => {
                plan.base = Some(self.commit("/merge_group/base_sha")?.to_owned());
                // A change of policy that reaches the queue was accepted in its pull request.
                plan.allow_policy_change = true;
            }
            "push" => self.plan_push(plan, repo),
            _ => {}
        }
        Ok(())
    }

    fn plan_push(&self, plan: &mut Plan, repo: Option<&Repo>) {
        let Some(base) = &plan.base else { return };
        if base.len() < 40 || base.bytes().any(|digit| digit != b'0') {
            // With the merge base, a forced push could rewind past a revocation.
            plan.is_exact |= self.was_replaced(base, repo);
            return;
        }
        let default_branch = self.text("/repository/default_branch");
        let default_branch = default_branch.filter(|name| self.text("/ref") != Some(&format!("refs/heads/{name}")));
        let tip = repo.zip(default_branch).and_then(|(repo, name)| self.tip_of(repo, name));
        plan.base = None;
        plan.default_branch = plan.default_branch.take().or(tip.map(|tip| tip.to_string()));
        plan.notes.push(match plan.default_branch {
            Some(_) => "this ref is new, so it is guarded against the default branch".into(),
            None => "this ref is new, and there is no default branch here to guard it against".into(),
        });
    }

    /// Whether `revision` is what the pushed ref was before. For an annotated tag, the event names the tag's object.
    fn was_replaced(&self, revision: &str, repo: Option<&Repo>) -> bool {
        let Some(before) = self.text("/before") else { return false };
        let commit = |revision: &str| repo?.resolve(revision).ok();
        before == revision || commit(before).is_some_and(|before| Some(before) == commit(revision))
    }

    fn plan_pull_request(&self, plan: &mut Plan, repo: Option<&Repo>, extent: Extent) -> Result<()> {
        let head = self.commit("/pull_request/head/sha")?;
        let refuse = |problem: &'static str| {
            let help = message!(
                "fetch its head and judge that: `git fetch origin {}`, then `sigpolicy check --github --rev {}`",
                head,
                head
            );
            Refusal::new(message!("{}, and this run would not judge the pull request", Message::from(problem)), help)
        };
        let repo = repo.ok_or_else(|| refuse("there is no repository here"))?;
        if self.name == "pull_request_target" && plan.revision.is_none() {
            return Err(refuse("under `pull_request_target` the checkout is the default branch"));
        }
        let judged = plan.revision.or_else(|| repo.resolve("HEAD").ok());
        let tip = self.base_tip(repo);
        let merged_into = judged.and_then(|judged| match repo.parents(judged).as_slice() {
            [first, second] if second.to_string() == head => Some(*first),
            _ => None,
        });
        // A merge into a branch that is no longer the base says nothing about this pull request.
        let is_elsewhere = |parent: &Commit| tip.is_some_and(|tip| is_of_another_branch(repo, *parent, tip));
        let merged_into = merged_into.filter(|parent| !is_elsewhere(parent));
        if merged_into.is_none() && judged.is_none_or(|judged| judged.to_string() != head) {
            let problem = "what would be judged is neither the head nor a merge of it into the base";
            let head = repo.resolve(head).ok().filter(|_| plan.revision.is_none()).ok_or_else(|| refuse(problem))?;
            plan.revision = Some(head);
            plan.notes.push(
                "the checkout is no merge of the pull request's head into its base, so the head was judged".into(),
            );
        }
        // A pull request is merged, whatever a step that also serves pushes may ask.
        plan.default_branch = None;
        // One step often serves pushes too, and here `before` is only the pull request's previous head.
        if plan.base.is_some() && plan.base.as_deref() == self.text("/before") {
            (plan.base, plan.is_exact) = (None, false);
            plan.notes.push("the given base is the pull request's previous head, so its own base was used".into());
        }
        if extent == Extent::Full && plan.base.is_none() {
            plan.base = Some(match (merged_into, tip) {
                (Some(parent), _) => self.base_of_merge(plan, repo, parent, tip).to_string(),
                (None, Some(tip)) => tip.to_string(),
                (None, None) => self.commit("/pull_request/base/sha")?.to_owned(),
            });
        }
        Ok(())
    }

    /// The base branch may have moved on since GitHub made the merge.
    fn base_of_merge(&self, plan: &mut Plan, repo: &Repo, parent: Commit, tip: Option<Commit>) -> Commit {
        let named = self.commit("/pull_request/base/sha").ok();
        let Some(latest) = tip.or_else(|| repo.resolve(named?).ok()) else {
            if named.is_some_and(|named| named != parent.to_string()) {
                plan.notes.push("this clone lacks the base branch, so the merge's first parent stood for it".into());
            }
            return parent;
        };
        if repo.is_known_ancestor(parent, latest) {
            return latest;
        }
        // A shallow clone cannot tell which is the later.
        plan.other_base = tip.filter(|tip| !repo.is_known_ancestor(*tip, parent));
        parent
    }

    /// The base branch as this clone has it, unless the event knows a later commit of it.
    fn base_tip(&self, repo: &Repo) -> Option<Commit> {
        let tip = self.tip_of(repo, self.text("/pull_request/base/ref").unwrap_or_default())?;
        let named = self.commit("/pull_request/base/sha").ok().and_then(|id| repo.resolve(id).ok());
        let is_fetched = variable(FETCHED_TIP).is_some();
        Some(named.filter(|named| !is_fetched && repo.is_known_ancestor(tip, *named)).unwrap_or(tip))
    }

    fn tip_of(&self, repo: &Repo, branch: &str) -> Option<Commit> {
        if let Some(fetched) = variable(FETCHED_TIP) {
            return repo.resolve(&fetched).ok();
        }
        // Where the contributor's fork is checked out, its branch of that name is theirs to write.
        let fork = self
            .text("/pull_request/head/repo/full_name")
            .filter(|name| variable("GITHUB_REPOSITORY").as_deref() != Some(name));
        let is_fork = |address: String| {
            let address = address.to_lowercase().replace(':', "/");
            let address = address.trim_end_matches('/').trim_end_matches(".git");
            fork.is_some_and(|fork| address.ends_with(&format!("/{}", fork.to_lowercase())))
        };
        if repo.origin_address().is_some_and(is_fork) {
            return None;
        }
        repo.reference(&format!("refs/remotes/origin/{branch}"))
    }
}

/// Whether the base branch, whose tip as far as we know is `tip`, never had `commit`.
fn is_of_another_branch(repo: &Repo, commit: Commit, tip: Commit) -> bool {
    if repo.is_known_ancestor(commit, tip) {
        return false;
    }
    // The action fetches the tip after the merge was made, with the history between them.
    variable(FETCHED_TIP).is_some() || repo.have_diverged(commit, tip)
}
