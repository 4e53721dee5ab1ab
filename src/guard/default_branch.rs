//! On a server, every ref also answers to the default branch, and may take in its policy.

use super::base::Base;
use super::{Change, Guard, keys, verdicts};
use crate::check::{Additions, Changes};
use crate::finding::refusal::Result;
use crate::finding::{Code, Fault, Finding};
use crate::support::message::message;
use crate::tree::{Commit, Tree};
use crate::trust::{Key, Signer};

fn weakens(findings: &[Finding]) -> bool {
    findings.iter().any(is_weakening)
}

fn is_weakening(finding: &Finding) -> bool {
    finding.code == Code::PolicyWeakened
}

/// The changed artifacts whose signer the default branch has revoked, or knows only as the successor of such a key.
fn revoked_signers(default: &Base, change: Change, changes: &Changes) -> Vec<Finding> {
    let is_revoked = |key: &Key| default.trust.revoked.contains(key.public.id());
    let is_tainted = |signer: &&Signer| {
        let follows_a_revoked_key =
            || change.checker.trust.keys.iter().any(|key| key.family == signer.family && is_revoked(key));
        let is_known = || default.trust.keys.iter().any(|key| key.public == signer.public);
        is_revoked(signer) || (signer.envelope.is_some() && follows_a_revoked_key() && !is_known())
    };
    let mut findings = Vec::new();
    for judged in change.judged.unwrap_or_default() {
        for verdict in judged.all_verdicts() {
            let (rule, path) = (judged.context.rule, verdict.path.as_ref());
            if let Some(key) = verdict.signers.iter().find(is_tainted).filter(|_| changes.has_artifact(rule, path)) {
                let message = message!("the default branch has revoked {}, or the key that it succeeds", key);
                findings.push(
                    Fault::new(Code::RevokedKey, message, "sign again with another key").on(path).under(&rule.name),
                );
            }
        }
    }
    findings
}

impl Guard<'_> {
    /// If the change loosens the base only as far as the default branch has: that branch's commit, and what is left to
    /// report in place of `compared`.
    pub(super) fn taken_in(
        &self,
        base: &Base,
        change: Change,
        compared: &[Finding],
    ) -> Result<Option<(Base, Vec<Finding>)>> {
        let Some(default) = self.default_branch.filter(|_| self.may_take_in_default && weakens(compared)) else {
            return Ok(None);
        };
        let shared_before = self.repo.fork_points(default, &[base.commit]);
        // A commit that the base had already would be a step back.
        let is_new = |commit: &Commit| !self.repo.is_known_ancestor(*commit, base.commit);
        let merged_in = self.repo.fork_points(default, &self.tree.heads()).into_iter().filter(is_new);
        for commit in merged_in.chain([default]) {
            let Ok(Some(source)) = self.load(commit) else { continue };
            let mut findings = source.compare(change, self.now)?;
            if weakens(&findings) {
                continue;
            }
            // The default branch can only have lifted a revocation that it had.
            let shared: Vec<Base> = shared_before.iter().filter_map(|commit| self.load(*commit).ok()?).collect();
            for (key, finding) in keys::lifted_revocations(base, change.checker) {
                if !shared.iter().any(|shared| shared.trust.revoked.contains(&key)) {
                    findings.push(finding);
                }
            }
            return Ok(Some((source, findings)));
        }
        Ok(None)
    }

    /// Judges what a push to an existing ref changes by the default branch's policy. Otherwise two pushes could do what
    /// one may not: first a ref at an old commit, then a file signed as the policy of that day allows.
    pub(super) fn under_default_branch(&self, change: Change, outcome: &mut Additions) -> Result<()> {
        let Some(default) = self.default_branch.map(|commit| self.load(commit)).transpose()?.flatten() else {
            return Ok(());
        };
        let old_tip = Tree::commit(self.repo, self.base)?;
        let has_own_policy = self.has_approved_policy(default.commit)?;
        for fork in self.repo.fork_points(default.commit, &self.tree.heads()) {
            let merge = self.merge(fork, &default)?;
            let changes = Changes { tree: self.tree, since: vec![merge.fork(), &old_tip] };
            if has_own_policy {
                outcome.findings.extend(revoked_signers(&default, change, &changes));
                continue;
            }
            // A merge that keeps the old policy would otherwise pass for an approved one from then on.
            if let Some(shared) = self.load(fork).ok().flatten()
                && weakens(&default.compare(change, self.now)?)
            {
                outcome.findings.extend(shared.compare(change, self.now)?.into_iter().filter(is_weakening));
            }
            merge.judge(&changes, Some(change), self.now, |judged| {
                verdicts::report_errors(&default, judged, change, outcome)
            })?;
        }
        Ok(())
    }

    /// Whether the base is looser than where it left the default branch and than that branch is now, which only an
    /// approval can have made it.
    fn has_approved_policy(&self, default: Commit) -> Result<bool> {
        let Some(base) = self.load(self.base)? else { return Ok(false) };
        for commit in self.repo.fork_points(default, &[self.base]).into_iter().chain([default]) {
            let Some(other) = self.load(commit).ok().flatten() else { return Ok(false) };
            if !weakens(&other.compare(Change { checker: base.checker(), judged: None }, self.now)?) {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
