//! A commit that a change answers to, with its policy and keys.

use std::collections::HashSet;
use std::sync::Arc;

use jiff::Timestamp;

use super::{Change, envelopes, files, keys, rules};
use crate::artifact::{Policy, Rule};
use crate::check::Checker;
use crate::finding::Finding;
use crate::finding::refusal::Result;
use crate::tree::{Commit, Tree};
use crate::trust::Trust;
use crate::trust::rotation::Listing;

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

    /// The base's keys, as further envelopes extend them. Whatever set lists one, it only extends a set that has its
    /// old key.
    pub fn extended_by(&self, more: &[Listing], now: Timestamp) -> Result<Trust> {
        let mut envelopes = self.trust.envelopes.clone();
        let mut seen = HashSet::new();
        let more: Vec<&Listing> = more.iter().filter(|listing| seen.insert(&listing.envelope)).collect();
        for set in &self.policy.key_sets {
            envelopes.extend(more.iter().map(|listing| Listing { set: set.name.clone(), ..(*listing).clone() }));
        }
        Trust::with_envelopes(&self.policy, &self.tree, now, envelopes)
    }

    /// Each rule of the base, with the rule of that name in `policy`.
    pub fn paired_with<'p>(&'p self, policy: &'p Policy) -> impl Iterator<Item = (&'p Rule, &'p Rule)> {
        self.policy.rules.iter().filter_map(|old| Some((old, policy.rule(&old.name)?)))
    }

    /// All that the changed policy accepts and this one does not, and the keys that envelopes bring in.
    pub fn compare(&self, change: Change, now: Timestamp) -> Result<Vec<Finding>> {
        let new = change.checker;
        let extended = self.extended_by(&new.trust.envelopes, now)?;
        let mut findings = rules::loosenings(&self.policy, new.policy);
        findings.extend(files::newly_passed_over(self, new));
        findings.extend(keys::loosenings(self, &extended, change));
        findings.extend(keys::lifted_revocations(self, new).into_iter().map(|(_, finding)| finding));
        findings.extend(envelopes::lost(self, new));
        findings.extend(envelopes::rotations(self, &extended, new));
        Ok(findings)
    }
}
