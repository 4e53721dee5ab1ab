//! What a policy leaves unguarded, for `init` and `status` alike.

mod digests;

use std::collections::{BTreeSet, HashSet};

use bstr::{BStr, BString, ByteSlice};

pub use digests::SignedDigest;

use crate::artifact::Policy;
use crate::artifact::Rebuilder;
use crate::artifact::recognition::Paths;
use crate::check::RuleResult;
use crate::init::names;
use crate::init::survey::unchecked::Unchecked;
use crate::init::survey::{Files, Sought, Survey};
use crate::policy::FILE_NAME;
use crate::support::message::Message;
use crate::support::paths;
use crate::tree::Tree;

/// Paths count from the policy's folder.
pub struct Unguarded {
    /// Files that look signed and that no rule judges, each with the reason.
    pub signed_files: Vec<(String, Message)>,
    pub digests: Vec<SignedDigest>,
    /// All that lie in and below the policy's folder.
    pub policies: Vec<String>,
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

    /// Adds the files that people would take for guarded: packages that no index lists, and stand-ins for a signed archive.
    pub fn add_stray_downloads(&self, results: &[RuleResult], files: Paths, unchecked: &mut Unchecked) {
        let mut extensions: HashSet<String> = HashSet::new();
        let mut stand_ins: BTreeSet<&str> = BTreeSet::new();
        let within = paths::join(self.policy.folder.as_ref(), "");
        for result in results {
            let rebuilt_by = result.context.rule.format.profile.rebuilt_by;
            for verdict in &result.verdicts {
                for file in verdict
                    .referents
                    .iter()
                    .flatten()
                    .filter(|_| rebuilt_by.is_some())
                    .map(|file| file.path.to_str_lossy())
                {
                    if names::is_package(&file) || matches!(rebuilt_by, Some(Rebuilder::Signing)) {
                        extensions.insert(names::extension_of(&file).to_owned());
                    }
                }
                let relative =
                    verdict.path.strip_prefix(within.as_slice()).unwrap_or_default().to_str().unwrap_or_default();
                stand_ins.extend(relative.rsplit_once(".tar").and_then(|(stem, _)| files.find(stem)));
            }
        }
        let named: HashSet<String> = unchecked.paths().map(str::to_owned).collect();
        let is_open = |file: &str| !self.has(file) && !named.contains(file) && !names::is_fixture(file);
        extensions.remove("");
        for file in files.0.iter().filter(|file| extensions.contains(names::extension_of(file)) && is_open(file)) {
            unchecked.add("it is a download of the kind that a rule guards, and nothing vouches for it", file);
        }
        for file in stand_ins.into_iter().filter(|file| is_open(file)) {
            unchecked.add("it has the name of a signed archive without `.tar`, and nothing checks it", file);
        }
    }

    /// Those of `files` whose digests stand in signed content, and that nothing checks.
    pub fn unchecked_digests(&self, tree: &Tree, results: &[RuleResult], files: &[String]) -> Vec<SignedDigest> {
        let open: Vec<&str> = files.iter().map(String::as_str).filter(|file| !self.has(file)).collect();
        digests::find(tree, self.policy.folder.as_ref(), results, &open)
    }
}

impl Unguarded {
    /// The folder of another policy is that policy's to account for.
    pub fn of(tree: &Tree, policy: &Policy, results: &[RuleResult]) -> Unguarded {
        let (guarded, folder): (Guarded, &BStr) = (Guarded::of(tree, policy, results), policy.folder.as_ref());
        let listing = Files::of(tree, folder);
        let policies: Vec<String> =
            listing.found.iter().filter(|file| names::name_of(file) == FILE_NAME).cloned().collect();
        let others: Vec<&str> =
            policies.iter().filter_map(|path| path.strip_suffix(FILE_NAME)).filter(|other| !other.is_empty()).collect();
        let is_open = |file: &str| !guarded.has(file) && !others.iter().any(|other| file.starts_with(other));
        let Survey { mut files, loose_signatures, candidates, mut unchecked, notes, .. } =
            Survey::of(tree, folder, listing, Sought::SignedFiles, &is_open);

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
        files.retain(|file| is_open(file));
        guarded.add_stray_downloads(results, Paths(&files), &mut unchecked);
        let mut signed_files: Vec<(String, Message)> =
            unchecked.all().map(|(path, why)| (path.to_owned(), why.clone())).collect();
        signed_files.sort();

        Unguarded { signed_files, digests: guarded.unchecked_digests(tree, results, &files), policies, notes }
    }
}
