//! What a plan of `sign` must not destroy.

use std::collections::{BTreeMap, HashMap};

use bstr::BString;

use crate::artifact::{Artifact, Rule};
use crate::check::{Checker, Selection};
use crate::finding::refusal::{Refusal, Result};
use crate::support::encoding::{self, Sha256Digest};
use crate::support::message::message;
use crate::support::paths;
use crate::support::text::quoted;
use crate::tree::{ReadError, Tree};

type Edits = BTreeMap<BString, Vec<u8>>;

/// By rule and artifact: the digest of the signed content, and how many of the keys that the rule needs have signed it.
pub type SignerCounts = HashMap<(String, BString), (Option<Sha256Digest>, usize)>;

/// Git has no copy of an ignored file. `tree` is without the edits.
pub fn require_no_ignored_file<'p>(tree: &Tree, mut written: impl Iterator<Item = &'p BString>) -> Result<()> {
    let Some(path) = written.find(|path| matches!(tree.kind(path.as_ref()), Err(ReadError::Ignored))) else {
        return Ok(());
    };
    let message =
        message!("signing would overwrite `{}`, which git ignores, so nothing was written", paths::show(path.as_ref()));
    Err(Refusal::new(message, "if it is only an old signature, remove it or pass `--no-ignore`"))
}

/// Those of the artifacts whose file or signature is among the edits.
pub fn signer_counts(checker: Checker, edits: &Edits) -> SignerCounts {
    let mut signer_counts = SignerCounts::new();
    for rule in checker.policy.rules.iter().filter(|rule| rule.checks_signatures()) {
        let all = Selection::of(checker.tree, checker.policy, rule, &[]).artifacts;
        let is_edited = |path: &&BString| {
            edits.contains_key(*path)
                || rule.companions(checker.tree, path.as_ref()).any(|file| edits.contains_key(&file))
        };
        let edited: Vec<&BString> = all.iter().filter(is_edited).collect();
        for verdict in checker.judge_files(rule, &edited, &all).verdicts {
            let signers = if verdict.signature_holds() {
                rule.format.profile.signature_policy.threshold
            } else {
                verdict.shortfall.signers.len()
            };
            let content = (signers > 0).then(|| signed_content(checker.tree, rule, &verdict.path)).flatten();
            signer_counts.insert((rule.name.clone(), verdict.path), (content, signers));
        }
    }
    signer_counts
}

fn signed_content(tree: &Tree, rule: &Rule, path: &BString) -> Option<Sha256Digest> {
    let parts = Artifact::open(tree, path.as_ref(), rule, |artifact| rule.format.all_signed_bytes(artifact));
    Some(encoding::sha256(&parts.ok()?.ok()?.concat()))
}

/// A good signature may only go because its content has changed. `checker`'s tree has the edits.
pub fn require_no_lost_signature(before: &SignerCounts, checker: Checker, edits: &Edits) -> Result<()> {
    if before.values().all(|(_, signers)| *signers == 0) {
        return Ok(());
    }
    let after = signer_counts(checker, edits);
    for (place @ (name, path), (content, signers)) in before {
        if after.get(place).is_some_and(|(_, now)| now < signers)
            && checker.policy.rule(name).is_some_and(|rule| signed_content(checker.tree, rule, path) == *content)
        {
            let message = message!(
                "signing would overwrite a good signature of `{}` that rule {} needs, so nothing was written",
                paths::show(path.as_ref()),
                quoted(name)
            );
            return Err(Refusal::new(
                message,
                "change the rule's `signature`, so that each signature has a place of its own",
            ));
        }
    }
    Ok(())
}
