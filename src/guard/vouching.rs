//! What was vouched for stays vouched for: a file cannot be freed by taking away the list that names it.

use std::cell::OnceCell;
use std::collections::HashSet;

use bstr::{BStr, BString};

use crate::artifact::{Artifact, Rule};
use crate::check::{Checker, References};
use crate::finding::{Code, Fault, Finding};
use crate::support::encoding::{self, Sha256Digest};
use crate::support::message::message;
use crate::support::paths;
use crate::support::text::quoted;
use crate::tree::Tree;

/// `before` are the references of `old`. Both trees are read by its policy, since a change of policy has its own
/// findings. So has a list that is present and fails. A new `signer` has none, so it is applied here.
pub fn losses(old: Checker, before: &References, Checker { tree: new, policy, .. }: Checker) -> Vec<Finding> {
    let after = References::of(new, old.policy);
    let mut findings = Vec::new();
    for rule in old.policy.rules.iter().filter(|rule| rule.checks_signatures() && rule.lists_files()) {
        let narrowed = policy.rule(&rule.name).filter(|_| rule.settings.signer.is_none()).unwrap_or(rule);
        let mut vouched = HashSet::new();
        for (artifact, files) in after.of_rule(&rule.name) {
            if narrowed.settings.signer.is_some() {
                let mut reached = HashSet::new();
                after.reach(files, &mut reached);
                vouched.extend(reached.into_iter().filter(|file| narrowed.may_vouch(artifact.as_ref(), file.as_ref())));
            } else {
                after.reach(files, &mut vouched);
            }
            vouched.insert(artifact);
        }
        let editions = Editions { old: old.tree, new, rule, before, known: OnceCell::new() };
        let (context, mut seen) = (old.archive_context(rule), HashSet::new());
        for (artifact, files) in before.of_rule(&rule.name) {
            let files: Vec<&BString> =
                files.iter().filter(|file| rule.may_vouch(artifact.as_ref(), file.as_ref())).collect();
            let has_dropped = files.iter().any(|file| !vouched.contains(file));
            let is_signed_anew = has_dropped && vouched.contains(artifact) && editions.is_anew(artifact.as_ref());
            let still_named: HashSet<&BString> =
                after.listed_by(artifact.as_ref()).filter(|_| is_signed_anew).collect();
            let kept = files
                .into_iter()
                .filter(|file| !is_signed_anew || vouched.contains(file) || still_named.contains(file));
            let mut lost = freed(kept.collect(), before, &after, &vouched, &mut seen);
            lost.retain(|file| rule.may_vouch(artifact.as_ref(), file.as_ref()));
            lost.retain(|file| old.tree.has_file(file.as_ref()) && new.has_file(file.as_ref()));
            if !lost.is_empty() && context.judge(artifact.as_ref()).signature_holds() {
                findings.extend(lost.into_iter().map(|file| no_longer_vouched(rule, artifact.as_ref(), file.as_ref())));
            }
        }
    }
    findings
}

/// Those of the files, and of all below them in the base, that are no longer `vouched` for.
fn freed<'r>(
    mut ahead: Vec<&'r BString>,
    before: &'r References,
    after: &References,
    vouched: &HashSet<&BString>,
    seen: &mut HashSet<&'r BString>,
) -> Vec<&'r BString> {
    let mut freed = Vec::new();
    while let Some(file) = ahead.pop() {
        if seen.insert(file) {
            // A list that is present and vouched for says what the signer meant, whatever it has dropped.
            let is_current = vouched.contains(file) && after.lists.contains_key(file);
            ahead.extend(before.listed_by(file.as_ref()).filter(|below| !is_current || vouched.contains(below)));
            freed.extend((!vouched.contains(file)).then_some(file));
        }
    }
    freed
}

struct Editions<'a> {
    old: &'a Tree,
    new: &'a Tree,
    rule: &'a Rule,
    before: &'a References,
    /// All that is signed in the rule's artifacts in the base.
    known: OnceCell<HashSet<Sha256Digest>>,
}

impl Editions<'_> {
    /// A digest of each thing that is signed in the file: the document, or each line.
    fn signed_parts(&self, tree: &Tree, path: &BStr) -> Option<HashSet<Sha256Digest>> {
        let parts = Artifact::open(tree, path, self.rule, |artifact| self.rule.format.all_signed_bytes(artifact));
        Some(parts.ok()?.ok()?.iter().map(|part| encoding::sha256(part)).collect())
    }

    /// Dropping a signed line is not signing anew, and neither is copying what another artifact had.
    fn is_anew(&self, path: &BStr) -> bool {
        if !self.rule.format.profile.is_itself_signed {
            return false;
        }
        let (Some(old), Some(new)) = (self.signed_parts(self.old, path), self.signed_parts(self.new, path)) else {
            return true;
        };
        let known = self.known.get_or_init(|| {
            let artifacts = self.before.of_rule(&self.rule.name);
            artifacts.filter_map(|(path, _)| self.signed_parts(self.old, path.as_ref())).flatten().collect()
        });
        let (fresh, dropped) = (new.difference(known).count(), old.difference(&new).count());
        fresh > 0 && (fresh >= dropped || dropped == old.len())
    }
}

fn no_longer_vouched(rule: &Rule, list: &BStr, file: &BStr) -> Finding {
    let message = message!(
        "`{}` vouched for this file in the base, and now nothing under rule {} does",
        paths::show(list),
        quoted(&rule.name)
    );
    let help = "remove the file too, or sign the list anew without it";
    Fault::new(Code::NoLongerVouched, message, help).on(file).under(&rule.name)
}
