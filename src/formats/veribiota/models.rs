//! How a rule's checks bundles and certificates vouch for its models.

use std::collections::HashSet;

use crate::encoding::Sha256Digest;
use crate::finding::{Code, Fault, Finding};
use crate::formats::{Artifact, Verdict};
use crate::json::shape::Fields;

/// A model's hash, or a bundle's `modelHash`.
#[derive(Clone)]
pub struct ModelLink {
    is_model: bool,
    hash: Sha256Digest,
    /// Stands if no artifact of the other kind has the same hash.
    if_unmatched: Option<Finding>,
}

impl ModelLink {
    pub(super) fn model(artifact: &Artifact, hash: Sha256Digest, unsigned: Option<Fault>) -> Self {
        let message = "the model has no `signature`, and no checks bundle or certificate of the rule names its `hash`";
        let if_unmatched = unsigned.map(|fault| Fault { message: message.into(), ..fault }.within(artifact.source));
        ModelLink { is_model: true, hash, if_unmatched }
    }

    pub(super) fn claim(artifact: &Artifact, hash: Sha256Digest, document: Fields) -> Self {
        let help = "add the model that this was made for, or emit it again for the present model";
        let fault = Fault::new(Code::DigestMismatch, "`modelHash` is not the `hash` of any model under the rule", help);
        ModelLink {
            is_model: false,
            hash,
            if_unmatched: Some(document.blame("modelHash", fault).within(artifact.source)),
        }
    }
}

pub fn relate(verdicts: &mut [Verdict]) {
    let links = verdicts.iter().filter_map(|verdict| verdict.link.as_ref());
    let present: HashSet<(bool, Sha256Digest)> = links.map(|link| (link.is_model, link.hash)).collect();
    let has_models = present.iter().any(|(is_model, _)| *is_model);
    for verdict in verdicts {
        if let Some(link) = verdict.link.take()
            && has_models
            && !present.contains(&(!link.is_model, link.hash))
        {
            verdict.findings.extend(link.if_unmatched);
        }
    }
}
