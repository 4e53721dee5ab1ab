//! Adding one approver's signature to a statement.

use std::borrow::Cow;

use bstr::BString;
use jiff::Timestamp;

use super::sign::FileSigner;
use crate::artifact::Edit;
use crate::artifact::signing::Terms;
use crate::check::{Approvers, Signatures};
use crate::crypto::signer::Signer;
use crate::finding::refusal::{Refusal, Result};
use crate::finding::{Code, Finding};
use crate::guard::Proposal;
use crate::support::limits;
use crate::support::message::message;
use crate::tree::Tree;
use crate::trust::VerifiedSigner;

pub struct Plan {
    pub edits: Vec<Edit>,
    /// What is left of a statement that is not this change's.
    pub void: Vec<BString>,
    /// With the new one.
    pub signers: Vec<VerifiedSigner>,
}

fn refusal(finding: Box<Finding>) -> Refusal {
    let note = finding.note.as_ref().map(|note| message!(" ({})", note)).unwrap_or_default();
    let message = message!("cannot approve, so nothing was written: {}{}", finding.message, note);
    let help = if finding.code == Code::UntrustedKey {
        "approve with the key of one of the base's approvers".into()
    } else {
        finding.help
    };
    Refusal::new(message, help)
}

/// `scratch` is a tree without the statement, which is signed in there so that nothing void is in its way.
pub fn plan(
    proposal: &Proposal,
    tree: &Tree,
    mut scratch: Tree,
    approvers: &Approvers,
    signer: &dyn Signer,
    now: Timestamp,
) -> Result<Plan> {
    let (path, text) = (&proposal.path, proposal.statement.to_string().into_bytes());
    let mut kept = proposal.added.clone();
    kept.retain(|file| proposal.is_written && file.starts_with(path) && file != path);
    let Signatures { signers, rejected } = approvers.signatures(tree, &kept, &text);
    kept.retain(|file| rejected.iter().all(|(other, _)| other != file));
    scratch.assume(path.clone(), text.clone());
    for file in &kept {
        scratch.assume(file.clone(), tree.read(file.as_ref(), limits::SMALL_FILE_BYTES).unwrap_or_default());
    }

    let terms = Terms { now, replace: false, refresh: false, committed: None };
    let (context, verdict) = (Cow::Owned(approvers.context(&scratch)), approvers.verdict(path, &signers));
    let mut edits = FileSigner { context, verdict: &verdict, signer, terms }.sign(None).map_err(refusal)?.edits;
    for edit in &edits {
        scratch.assume(edit.path.clone(), edit.bytes.clone());
        kept.extend((!kept.contains(&edit.path)).then(|| edit.path.clone()));
    }
    let signers = approvers.signatures(&scratch, &kept, &text).signers;
    edits.extend((!proposal.is_written).then(|| Edit { path: path.clone(), bytes: text }));
    let void = proposal.added.iter().filter(|file| *file != path && !kept.contains(file)).cloned().collect();
    Ok(Plan { edits, void, signers })
}
