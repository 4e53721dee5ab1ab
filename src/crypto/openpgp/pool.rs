//! Several exports read as one keyring, as if gpg had imported them all.

use std::cell::Cell;
use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};

use pgp::packet::SignatureType;

use super::export::{Certificate, Export, flooded};
use super::key_packet::{Fingerprint, KeyPacket, ShortId};
use super::signature_packet::SignaturePacket;
use crate::crypto::public_keys::Result;
use crate::support::limits;

pub struct Pool<'e> {
    /// Each with the parts of all its exports.
    pub certificates: HashMap<&'e Fingerprint, Certificate>,
    /// By issuer, and under `None` those that name none.
    signatures: HashMap<Option<ShortId>, Vec<&'e SignaturePacket>>,
    checks_left: Cell<usize>,
    hashed_bytes_left: Cell<usize>,
}

/// What a signature is about: a primary key, and a user id or a subkey of it or nothing more.
pub type Subject<'s> = [&'s [u8]; 2];

/// Whether one of these exports could say something about another's certificates, or has a revocation out of place.
pub fn need_pooling(exports: &[&Export]) -> bool {
    let mut seen = HashSet::new();
    let mut primaries = exports.iter().flat_map(|export| &export.certificates).map(|certificate| &certificate.primary);
    primaries.any(|primary| !seen.insert(&primary.fingerprint))
        || exports.iter().any(|export| has_foreign_revocation(export) || designates_a_revoker(export))
}

fn has_foreign_revocation(export: &Export) -> bool {
    let own = primary_ids(&[export]);
    export.revocations().any(|revocation| !revocation.issuers().any(|issuer| own.contains(&issuer)))
}

fn designates_a_revoker(export: &Export) -> bool {
    export.signatures.iter().any(|signature| !signature.stated.revokers.is_empty())
}

fn primary_ids(exports: &[&Export]) -> HashSet<ShortId> {
    let certificates = exports.iter().flat_map(|export| &export.certificates);
    certificates.filter_map(|certificate| certificate.primary.fingerprint.short_id()).collect()
}

/// The index of an export with a revocation for a key that none of them has. Its owner means it to have an effect.
pub fn with_stray_revocation(exports: &[&Export]) -> Option<usize> {
    let known = primary_ids(exports);
    exports.iter().position(|export| export.loose_revokers.iter().any(|issuer| !known.contains(issuer)))
}

fn spend(left: &Cell<usize>, amount: usize) -> Result<()> {
    left.set(left.get().checked_sub(amount).ok_or_else(flooded)?);
    Ok(())
}

impl<'e> Pool<'e> {
    pub fn of(exports: &[&'e Export]) -> Pool<'e> {
        let mut certificates: HashMap<&Fingerprint, Certificate> = HashMap::new();
        for found in exports.iter().flat_map(|export| &export.certificates) {
            let empty = Certificate { primary: found.primary.clone(), users: Vec::new(), subkeys: Vec::new() };
            let merged = certificates.entry(&found.primary.fingerprint).or_insert(empty);
            merged.users.extend(found.users.iter().cloned());
            merged.subkeys.extend(found.subkeys.iter().cloned());
        }
        for Certificate { users, subkeys, .. } in certificates.values_mut() {
            users.sort();
            users.dedup();
            subkeys.sort_by(|a, b| a.hashed.cmp(&b.hashed));
            subkeys.dedup_by(|a, b| a.hashed == b.hashed);
        }
        let mut signatures: HashMap<Option<ShortId>, Vec<&SignaturePacket>> = HashMap::new();
        for signature in exports.iter().flat_map(|export| &export.signatures) {
            let mut issuers: Vec<Option<ShortId>> = signature.issuers().map(Some).collect();
            if issuers.is_empty() {
                issuers.push(None);
            }
            for issuer in issuers {
                signatures.entry(issuer).or_default().push(signature);
            }
        }
        for list in signatures.values_mut() {
            list.sort_by_key(|signature| Reverse(signature.stated.created));
            list.dedup();
        }
        Pool {
            certificates,
            signatures,
            checks_left: Cell::new(limits::OPENPGP_CHECKS * exports.len()),
            hashed_bytes_left: Cell::new(limits::OPENPGP_HASHED_BYTES.saturating_mul(exports.len())),
        }
    }

    /// The signatures of these types that name `key` as their issuer, newest first.
    pub fn by(&self, key: &KeyPacket, kinds: &[SignatureType]) -> Vec<&'e SignaturePacket> {
        self.under(key.fingerprint.short_id(), kinds)
    }

    /// As `by`, and also those that name nobody.
    pub fn perhaps_by(&self, key: &KeyPacket, kinds: &[SignatureType]) -> Vec<&'e SignaturePacket> {
        [self.by(key, kinds), self.under(None, kinds)].concat()
    }

    fn under(&self, issuer: Option<ShortId>, kinds: &[SignatureType]) -> Vec<&'e SignaturePacket> {
        let all = self.signatures.get(&issuer).into_iter().flatten();
        all.copied().filter(|signature| kinds.contains(&signature.kind)).collect()
    }

    fn digest(&self, signature: &SignaturePacket, subject: Subject) -> Result<Option<Box<[u8]>>> {
        spend(&self.hashed_bytes_left, subject[0].len() + subject[1].len() + signature.own_length())?;
        Ok(signature.digest(subject))
    }

    /// For each subject, the signatures that may be about it. One that announces no subject's digest may be about any.
    pub fn sort_out(
        &self,
        signatures: Vec<&'e SignaturePacket>,
        subjects: &[Subject],
    ) -> Result<Vec<Vec<&'e SignaturePacket>>> {
        let mut sorted = vec![Vec::new(); subjects.len()];
        for signature in signatures {
            let mut announced = Vec::new();
            for (index, subject) in subjects.iter().enumerate() {
                if self.digest(signature, *subject)?.is_some_and(|digest| signature.announces(&digest)) {
                    announced.push(index);
                }
            }
            if announced.is_empty() {
                announced.extend(0..subjects.len());
            }
            for index in announced {
                sorted[index].push(signature);
            }
        }
        Ok(sorted)
    }

    /// Whether the signature verifies, whatever else may rule it out.
    pub fn holds(&self, signature: &SignaturePacket, signer: &KeyPacket, subject: Subject) -> Result<bool> {
        spend(&self.checks_left, 1)?;
        Ok(self.digest(signature, subject)?.is_some_and(|digest| signature.holds(signer, &digest)))
    }

    /// Whether it holds and may give trust.
    pub fn is_valid(&self, signature: &SignaturePacket, signer: &KeyPacket, subject: Subject) -> Result<bool> {
        Ok(signature.defect_under(signer).is_none() && self.holds(signature, signer, subject)?)
    }

    /// A revocation counts whatever defects it has, and so does one that cannot be verified here.
    pub fn any_revokes(&self, revocations: &[&SignaturePacket], signer: &KeyPacket, subject: Subject) -> Result<bool> {
        for revocation in revocations {
            let is_named = revocation.issuers().next().is_some();
            let is_unverifiable = revocation.version == 5 || signer.needs_a_longer_hash_than(revocation.hash);
            if (is_named && is_unverifiable) || self.holds(revocation, signer, subject)? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
