//! What a policy leaves unguarded, for `init` and `status` alike.

mod digests;

use std::collections::HashSet;

use bstr::{BStr, BString};

pub use digests::SignedDigest;

use crate::artifact::Policy;
use crate::check::RuleResult;
use crate::init::survey::{Sought, Survey};
use crate::policy::FILE_NAME;
use crate::support::message::Message;
use crate::support::paths;
use crate::tree::Tree;

/// Paths count from the policy's folder.
pub struct Unguarded {
    /// Files that look signed and that no rule judges, each with the reason.
    pub signed_files: Vec<(String, Message)>,
    pub digests: Vec<SignedDigest>,
    /// The folders that could not be searched.
    pub notes: Vec<Message>,
}

/// The files that a policy reads, or keeps approvals in.
pub struct Guarded<'p> {
    policy: &'p Policy,
    files: HashSet<BString>,
}

impl<'p> Guarded<'p> {
    pub fn of(tree: &Tree, policy: &'p Policy, results: &[RuleResult]) -> Guarded<'p> {
        let mut files: HashSet<BString> = policy.trust_files(tree).into_iter().collect();
        for set in policy.key_sets.iter().filter(|set| !set.rotations.list.is_empty()) {
            files.extend(set.rotations.find_in(tree).files);
        }
        for result in results {
            let rule = result.context.rule;
            files.extend(policy.files_read_by(rule).into_iter().map(|(path, _)| path));
            for verdict in result.all_verdicts() {
                files.extend(rule.companions(tree, verdict.path.as_ref()).chain([verdict.path.clone()]));
                files.extend(verdict.referents.iter().flatten().map(|file| file.path.clone()));
            }
        }
        Guarded { policy, files }
    }

    pub fn has(&self, relative: &str) -> bool {
        let path = paths::join(self.policy.folder.as_ref(), relative);
        self.files.contains(&path) || self.policy.keeps_approval_at(path.as_ref())
    }

    /// Those of `files` whose digests stand in signed content, and that nothing checks.
    pub fn unchecked_digests(&self, tree: &Tree, results: &[RuleResult], files: &[String]) -> Vec<SignedDigest> {
        let open: Vec<&str> = files.iter().map(String::as_str).filter(|file| !self.has(file)).collect();
        digests::find(tree, self.policy.folder.as_ref(), results, &open)
    }
}

impl Unguarded {
    /// The folders of the `other_policies` are theirs to account for.
    pub fn of(tree: &Tree, policy: &Policy, results: &[RuleResult], other_policies: &[BString]) -> Unguarded {
        let (guarded, folder): (Guarded, &BStr) = (Guarded::of(tree, policy, results), policy.folder.as_ref());
        let within = paths::join(folder, "");
        let others = other_policies
            .iter()
            .filter_map(|path| path.strip_prefix(within.as_slice())?.strip_suffix(FILE_NAME.as_bytes()));
        let others: Vec<&[u8]> = others.filter(|other| !other.is_empty()).collect();
        let is_open = |file: &str| !guarded.has(file) && !others.iter().any(|other| file.as_bytes().starts_with(other));
        let Survey { mut files, loose_signatures, candidates, mut unchecked, notes, .. } =
            Survey::of(tree, folder, Sought::SignedFiles, &is_open);

        let mut explained: HashSet<&String> = HashSet::new();
        let named: HashSet<String> = unchecked.paths().map(str::to_owned).collect();
        for candidate in
            candidates.iter().filter(|candidate| !candidate.seen.is_unsigned && !named.contains(&candidate.path))
        {
            let signatures = &candidate.seen.signature_files;
            let has_anothers_signature = signatures.iter().any(|file| guarded.has(file));
            let is_just_a_key = candidate.is_key_file && candidate.seen.needs_proof;
            if !has_anothers_signature && !is_just_a_key {
                unchecked.add("it looks signed, and no rule judges it", &candidate.path);
                explained.extend(signatures);
            }
        }
        for file in loose_signatures.iter().filter(|file| !explained.contains(file)) {
            unchecked.add("it is a signature that no rule reads", file);
        }
        let mut signed_files: Vec<(String, Message)> =
            unchecked.all().map(|(path, why)| (path.to_owned(), why.clone())).collect();
        signed_files.sort();
        files.retain(|file| is_open(file));
        Unguarded { signed_files, digests: guarded.unchecked_digests(tree, results, &files), notes }
    }
}
