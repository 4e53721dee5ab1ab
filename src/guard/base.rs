//! A commit that a change answers to, with its policy and keys, and the one comparison with it.

use bstr::BString;
use std::collections::HashSet;
use std::sync::Arc;

use jiff::Timestamp;

use super::approval;
use super::guarded::Guarded;
use super::{Change, checkout, envelopes, files, history, key_files, keys, notes, order, rules, verdicts, vouching};
use crate::artifact::{Policy, Rule};
use crate::check::Approvers;
use crate::check::{Checker, ExtraFindings, References, Selection};
use crate::finding::Finding;
use crate::finding::refusal::Result;
use crate::policy::Mode;
use crate::support::digest::HashKind;
use crate::tree::{Commit, Tree};
use crate::trust::Trust;
use crate::trust::rotation::Listing;

#[derive(Clone, Copy, PartialEq)]
pub enum BasePolicy {
    /// The change must pass it too.
    Binding,
    /// The new policy has taken its place, so only what that still asks for counts.
    Replaced,
}

pub struct Base {
    pub commit: Commit,
    pub tree: Arc<Tree>,
    pub policy: Policy,
    pub trust: Trust,
}

impl Base {
    pub fn load(commit: Commit, tree: Tree, policy: Policy, now: Timestamp) -> Result<Base> {
        Ok(Base { commit, trust: Trust::load(&policy, &tree, now)?, tree: Arc::new(tree), policy })
    }

    pub fn name(&self) -> String {
        self.tree.describe()
    }

    pub fn checker(&self) -> Checker<'_> {
        Checker::new(&self.tree, &self.policy, &self.trust)
    }

    pub fn approvers(&self) -> Option<Approvers<'_>> {
        Approvers::of(&self.policy, &self.trust)
    }

    /// The base's keys, as further envelopes extend them. Whatever set lists one, it only extends a set that has its
    /// old key.
    pub fn extended_by(&self, more: &[Listing]) -> Result<Trust> {
        let mut envelopes = self.trust.envelopes.clone();
        let mut seen = HashSet::new();
        let more: Vec<&Listing> = more.iter().filter(|listing| seen.insert(&listing.envelope)).collect();
        for set in &self.policy.key_sets {
            envelopes.extend(more.iter().map(|listing| Listing { set: set.name.clone(), ..(*listing).clone() }));
        }
        Trust::with_envelopes(&self.policy, &self.tree, self.trust.now, envelopes)
    }

    /// Each rule of the base, with the rule of that name in `policy`.
    pub fn paired_with<'p>(&'p self, policy: &'p Policy) -> impl Iterator<Item = (&'p Rule, &'p Rule)> {
        self.policy.rules.iter().filter_map(|old| Some((old, policy.rule(&old.name)?)))
    }

    /// All that the changed policy accepts and this one does not, and the keys that envelopes bring in.
    pub fn compare_policies(&self, change: Change) -> Result<Vec<Finding>> {
        let new = change.checker;
        let extended = self.extended_by(&new.trust.envelopes)?;
        let mut findings = rules::loosenings(&self.policy, new.policy);
        findings.extend(approval::table::loosenings(self, new));
        findings.extend(files::newly_passed_over(self, new));
        findings.extend(keys::loosenings(self, &extended, change));
        findings.extend(keys::lent_to_other_rules(self, &extended, new));
        findings.extend(keys::lifted_revocations(self, new));
        findings.extend(key_files::additions(self, &extended, new));
        findings.extend(envelopes::lost(self, new));
        findings.extend(envelopes::rotations(self, &extended, new));
        Ok(findings)
    }

    /// What became of the files.
    pub fn compare_files(&self, new: Checker, base_policy: BasePolicy) -> Vec<Finding> {
        let mut findings = compare_trees(self.checker(), new, base_policy);
        findings.extend(verdicts::lost_signatures(self, new));
        findings
    }

    /// As `compare_files`, for two trees that have no policy and borrow this one.
    pub fn compare_files_of(&self, old: &Tree, new: &Tree) -> Vec<Finding> {
        compare_trees(
            Checker { tree: old, ..self.checker() },
            Checker { tree: new, ..self.checker() },
            BasePolicy::Binding,
        )
    }

    /// Ends a comparison: this policy judges the tree unless it is replaced, and silent changes are shown.
    pub fn conclude(&self, change: Change, base_policy: BasePolicy, outcome: &mut ExtraFindings) -> Result<()> {
        let mut notes = notes::of_change(self, change.checker);
        let shown: HashSet<_> = outcome.notes.iter().collect();
        notes.retain(|note| !shown.contains(note));
        outcome.notes.extend(notes);
        if base_policy == BasePolicy::Replaced { Ok(()) } else { verdicts::judge_whole_tree(self, change, outcome) }
    }

    /// The sorted paths at which an archive of `tree` holds the bytes of a signed artifact that has left its own.
    pub fn moves_in(&self, tree: &Tree, policy: &Policy) -> Vec<BString> {
        let digest_in =
            |tree: &Tree, path: &BString| tree.digest(path.as_ref(), HashKind::Sha256).ok().map(|digest| digest.bytes);
        let mut gone = HashSet::new();
        for rule in self.policy.rules.iter().filter(|rule| rule.settings.mode == Mode::Enforced) {
            let artifacts = Selection::of(&self.tree, &self.policy, rule, &[]).artifacts;
            gone.extend(
                artifacts
                    .iter()
                    .filter(|path| tree.lacks(path.as_ref()))
                    .filter_map(|path| digest_in(&self.tree, path)),
            );
        }
        let archives = policy.rules.iter().filter(|rule| rule.settings.keep_expired && !gone.is_empty());
        let mut moves: Vec<BString> =
            archives.flat_map(|rule| Selection::of(tree, policy, rule, &[]).artifacts).collect();
        moves.retain(|path| {
            tree.differs_at(&self.tree, path.as_ref())
                && digest_in(tree, path).is_some_and(|digest| gone.contains(&digest))
        });
        moves.sort();
        moves
    }
}

fn compare_trees(old: Checker, new: Checker, base_policy: BasePolicy) -> Vec<Finding> {
    let references = References::of(old.tree, old.policy);
    let mut findings =
        history::rewrites(old.tree, old.policy, new.tree, (base_policy == BasePolicy::Replaced).then_some(new.policy));
    findings.extend(order::setbacks(old, new, base_policy));
    findings.extend(vouching::losses(old, &references, new));
    findings.extend(checkout::new_pointers(old.tree, new.tree, &references));
    findings.extend(checkout::new_attributes(old.tree, new.tree, &Guarded::of(&[new.tree], &[old.policy, new.policy])));
    findings
}
