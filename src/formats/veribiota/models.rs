//! How a rule's checks bundles and certificates vouch for its models.

use std::collections::HashSet;

use bstr::BString;
use rayon::prelude::*;

use crate::artifact::{Artifact, RuleContext};
use crate::finding::{Code, Fault};
use crate::support::encoding::Sha256Digest;

#[derive(Default)]
pub struct Models {
    /// The `hash` of each model.
    present: HashSet<Sha256Digest>,
    /// The `modelHash` of each bundle and certificate.
    named: HashSet<Sha256Digest>,
}

impl Models {
    pub fn among(context: &RuleContext, artifacts: &[BString]) -> Models {
        let link = |artifact: &Artifact| {
            let document = super::fields(artifact).ok()?;
            Some((super::is_model(document.node), super::read(document).ok()?.0))
        };
        let of_file = |path: &BString| Artifact::open(context.tree, path.as_ref(), context.rule, link).ok()?;
        let mut models = Models::default();
        for (is_model, hash) in artifacts.par_iter().filter_map(of_file).collect::<Vec<_>>() {
            if is_model {
                models.present.insert(hash)
            } else {
                models.named.insert(hash)
            };
        }
        models
    }

    /// The fault of an unsigned model, unless something names it.
    pub fn unless_vouched_for(&self, hash: &Sha256Digest, unsigned: Fault) -> Option<Fault> {
        let message = "the model has no `signature`, and no checks bundle or certificate of the rule names its `hash`";
        (!self.named.contains(hash)).then(|| Fault { message: message.into(), ..unsigned })
    }

    /// Where the rule has models, a bundle must name one.
    pub fn require(&self, hash: &Sha256Digest) -> Result<(), Fault> {
        if self.present.is_empty() || self.present.contains(hash) {
            return Ok(());
        }
        let help = "add the model that this was made for, or emit it again for the present model";
        Err(Fault::new(Code::DigestMismatch, "`modelHash` is not the `hash` of any model under the rule", help))
    }
}
