//! Trying guesses against an artifact's signatures, within a budget.

use std::collections::HashSet;
use std::sync::Arc;

use rayon::prelude::*;

use crate::crypto::signature::Signature;
use crate::crypto::{Algorithm, Padding, PublicKey, Scheme};
use crate::support::digest::HashKind;
use crate::support::limits;
use crate::trust::{Keyring, TrustedKey};

/// Writing a candidate that turns out to be no news costs about this fraction of a verification.
pub const REPEATS_PER_VERIFICATION: usize = 8;

/// What trying these bytes costs, in verifications.
pub fn weight(bytes: &[u8]) -> usize {
    1 + bytes.len() / limits::DIAGNOSIS_BYTES_PER_VERIFICATION
}

pub struct Trial<'a> {
    pub signatures: &'a [Signature],
    pairs: Vec<(&'a Signature, Arc<TrustedKey>)>,
    /// What it costs to try one short candidate under every signature and key.
    cost: usize,
    /// Bytes that need not be tried again.
    seen: HashSet<blake3::Hash>,
    repeats: usize,
    pub budget: usize,
    /// The key that verified a guess.
    pub signer: Option<Arc<TrustedKey>>,
}

impl<'a> Trial<'a> {
    pub fn new(signatures: &'a [Signature], keyring: &Keyring, budget: usize) -> Self {
        let keys = |signature: &'a Signature| {
            keyring
                .usable(&signature.signer, signature.namespace())
                .into_iter()
                .filter(|key| signature.fits(&key.public))
                .map(move |key| (signature, key.clone()))
        };
        let pairs: Vec<_> = signatures.iter().flat_map(keys).collect();
        let cost = pairs.iter().map(|(_, key)| key.public.cost()).sum();
        Trial { signatures, pairs, cost, seen: HashSet::new(), repeats: 0, budget, signer: None }
    }

    pub fn is_spent(&self) -> bool {
        self.budget == 0
    }

    /// Runs `search` with no more than `share` of the budget.
    pub fn within<T>(&mut self, share: usize, search: impl FnOnce(&mut Self) -> T) -> T {
        let reserved = self.budget.saturating_sub(share);
        self.budget -= reserved;
        let found = search(self);
        self.budget += reserved;
        found
    }

    fn spend(&mut self, cost: usize) -> bool {
        let is_affordable = cost <= self.budget;
        self.budget = self.budget.saturating_sub(cost);
        is_affordable
    }

    pub fn verifies_under(&mut self, key: &PublicKey, bytes: &[u8]) -> bool {
        let signatures = self.signatures;
        signatures.iter().any(|signature| {
            signature.fits(key) && self.spend(key.cost() + weight(bytes)) && signature.over(bytes).by(key).is_some()
        })
    }

    /// Another hash, padding or variant under which `bytes` verify.
    pub fn other_scheme(&mut self, bytes: &[u8]) -> Option<Scheme> {
        for (signature, key) in self.pairs.clone().into_iter().filter(|(signature, _)| signature.container.is_plain()) {
            let with_hash =
                |padding| HashKind::ALL.map(|hash| Scheme { hash: Some(hash), padding, ..signature.scheme });
            let schemes = match key.public.id().algorithm {
                Algorithm::Ed25519 => vec![Scheme { is_ed25519ph: !signature.scheme.is_ed25519ph, ..signature.scheme }],
                Algorithm::Rsa => [Padding::Pkcs1, Padding::Pss].map(Some).map(with_hash).concat(),
                _ => with_hash(signature.scheme.padding).into(),
            };
            for scheme in schemes {
                if self.spend(key.public.cost() + weight(bytes))
                    && signature.clone().under(scheme).over(bytes).by(&key.public).is_some()
                {
                    self.signer = Some(key);
                    return Some(scheme);
                }
            }
        }
        None
    }

    /// Marks bytes as known to fail.
    pub fn exclude(&mut self, bytes: &[u8]) {
        self.seen.insert(blake3::hash(bytes));
    }

    pub fn verifies(&mut self, bytes: &[u8]) -> bool {
        self.first_verifying(&[Some((blake3::hash(bytes), bytes))]).is_some()
    }

    /// The index of the first candidate that verifies. Only those up to it are charged, however many cores ran ahead.
    pub fn first_verifying<B: AsRef<[u8]> + Sync>(
        &mut self,
        candidates: &[Option<(blake3::Hash, B)>],
    ) -> Option<usize> {
        let mut affordable: Vec<(usize, &[u8], usize)> = Vec::new();
        for (index, (hash, bytes)) in
            candidates.iter().enumerate().filter_map(|(index, candidate)| Some((index, candidate.as_ref()?)))
        {
            let weight = weight(bytes.as_ref());
            if !self.seen.insert(*hash) {
                self.repeats += weight;
                self.budget = self.budget.saturating_sub(self.repeats / REPEATS_PER_VERIFICATION);
                self.repeats %= REPEATS_PER_VERIFICATION;
                continue;
            }
            let Some(left) = self.budget.checked_sub(((weight - 1) * self.pairs.len() + self.cost).max(weight)) else {
                self.seen.remove(hash);
                self.budget = 0;
                break;
            };
            self.budget = left;
            affordable.push((index, bytes.as_ref(), left));
        }
        let signer =
            |bytes: &[u8]| self.pairs.iter().find(|(signature, key)| signature.over(bytes).by(&key.public).is_some());
        let (index, left, key) = affordable
            .par_iter()
            .find_map_first(|(index, bytes, left)| Some((*index, *left, signer(bytes)?.1.clone())))?;
        (self.budget, self.signer) = (left, Some(key));
        self.seen.remove(&candidates[index].as_ref()?.0);
        Some(index)
    }
}
