//! Whose each of a document's signatures is, so that `sign` replaces only the signer's own.

use std::cell::OnceCell;

use super::signatures::Attempts;
use super::{Artifact, Signing};
use crate::crypto::signature::{Selector, Signature};
use crate::finding::Fault;
use crate::trust::TrustedKey;

#[derive(Clone, Copy, PartialEq)]
pub enum Owner {
    Signer,
    /// Another key of the policy, usable or not.
    Other,
    /// It has an id that the policy does not know.
    Unknown,
    Anonymous,
}

pub struct Owners<'a> {
    artifact: &'a Artifact<'a>,
    signing: &'a Signing<'a>,
    key: &'a TrustedKey,
    content: &'a [u8],
    committed_content: OnceCell<Option<Vec<u8>>>,
    attempts: Attempts,
}

impl<'a> Owners<'a> {
    pub fn new(artifact: &'a Artifact<'a>, signing: &'a Signing<'a>, key: &'a TrustedKey, content: &'a [u8]) -> Self {
        Owners {
            artifact,
            signing,
            key,
            content,
            committed_content: OnceCell::new(),
            attempts: Attempts::on(content, &signing.context.keyring),
        }
    }

    /// A key that verifies it, now or as last committed, counts for more than the id that it goes by.
    pub fn of(&mut self, signature: Option<&Signature>, id: Option<&str>) -> Result<Owner, Fault> {
        let keyring = &self.signing.context.keyring;
        if let Some(signature) = &signature
            .map(|signature| signature.clone().under(self.artifact.rule.format.profile.signature_policy.scheme))
        {
            if matches!(signature.signer, Selector::Public(_) | Selector::Issuer(_))
                && let Some(named) = keyring.select(&signature.signer).first()
            {
                return Ok(if named.is_one_with(self.key) { Owner::Signer } else { Owner::Other });
            }
            let maker_over = |content: &[u8]| keyring.maker_of(signature, content);
            let committed = || self.committed_content.get_or_init(|| committed_content(self.artifact, self.signing));
            let find = || maker_over(self.content).or_else(|| maker_over(committed().as_ref()?)).ok_or(());
            if let Ok(maker) = self.attempts.spend_on(signature, find)? {
                return Ok(if maker.is_one_with(self.key) { Owner::Signer } else { Owner::Other });
            }
        }
        Ok(match id.filter(|id| !id.is_empty()) {
            Some(id) if id == keyring.unique_id(self.key) || id == self.key.public.hex() => Owner::Signer,
            Some(id) if keyring.knows(&Selector::Id(id.to_owned())) => Owner::Other,
            Some(_) => Owner::Unknown,
            None => Owner::Anonymous,
        })
    }

    /// An id for a new entry of the signer's that no entry has yet.
    pub fn free_id<'t>(&self, taken: impl Iterator<Item = &'t str> + Clone) -> Option<String> {
        let ids = [self.signing.context.keyring.unique_id(self.key), self.key.public.hex()];
        ids.into_iter().find(|id| !taken.clone().any(|other| other == id))
    }
}

fn committed_content(artifact: &Artifact, signing: &Signing) -> Option<Vec<u8>> {
    // The lines of a bundle have no one content, and reading it again for each would be slow.
    let tree = signing.terms.committed.filter(|_| artifact.document.is_some())?;
    Artifact::open(tree, artifact.path(), artifact.rule, |old| Some(old.signed_bytes().ok()?.into_owned())).ok()?
}
