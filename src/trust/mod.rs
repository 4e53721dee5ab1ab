//! Who is trusted: the policy's keys, their validity and their successors.

mod key;
mod keyring;
mod record;
pub mod rotation;
mod sets;
pub mod statement;

use std::collections::HashSet;
use std::sync::Arc;

use jiff::Timestamp;

pub use key::{Terms, TrustedKey, Validity, VerifiedSigner, names_of};
pub use keyring::{Denial, Keyring};
pub use record::Record;

use crate::crypto::public_keys::{KeyPart, ListedKey, UnusableKey};
use crate::crypto::{KeyId, PublicKey, Tool, Usage};
use crate::finding::Finding;
use crate::finding::refusal::Result;
use crate::policy::{FROM_FLAGS, KeySource};
use crate::policy::{GenericPolicy, GenericRule, KeySet};
use crate::support::paths;
use crate::tree::Tree;
use rotation::Listing;

/// The keys of a policy at one moment.
#[derive(Default)]
pub struct Trust {
    pub now: Timestamp,
    /// Whether the policy's version trusts Ed25519 alone.
    is_narrow: bool,
    pub keys: Vec<Arc<TrustedKey>>,
    /// Each with the name of its set.
    unusable: Arc<Vec<(String, UnusableKey)>>,
    /// Revoked in any set, and so in all.
    pub revoked: Arc<HashSet<KeyId>>,
    /// The envelopes whose signatures hold.
    pub envelopes: Vec<Listing>,
    /// What is wrong with envelopes.
    pub findings: Vec<Finding>,
}

impl Trust {
    pub fn load<F>(policy: &GenericPolicy<F>, tree: &Tree, now: Timestamp) -> Result<Trust> {
        let (listings, findings) = rotation::read_listed(policy, tree);
        let mut trust = Trust::with_envelopes(policy, tree, now, listings)?;
        trust.findings.extend(findings);
        Ok(trust)
    }

    /// The policy's listed keys, extended by the given envelopes.
    pub fn with_envelopes<F>(
        policy: &GenericPolicy<F>,
        tree: &Tree,
        now: Timestamp,
        listings: Vec<Listing>,
    ) -> Result<Trust> {
        let (mut listed, mut skipped, mut unusable) = (Vec::new(), Vec::new(), Vec::new());
        let mut files_of_keys = Vec::new();
        for set in &policy.key_sets {
            let (listing, files) = sets::read(policy, set, tree)?;
            files_of_keys.extend(listing.keys.iter().map(|key| files[key.source].clone()));
            listed.extend(listing.keys.into_iter().map(|key| (set, key)));
            for mut key in listing.unusable {
                skipped.extend(key.skipped.take().map(|key| (set, key)));
                unusable.push((set.name.clone(), key));
            }
        }
        let revoked = revoked_among(&listed, &skipped);
        let spelled_for_minisign = listed.iter().filter(|(_, key)| matches!(key.tool, Tool::Minisign { .. }));
        let for_minisign: HashSet<KeyId> = spelled_for_minisign.map(|(_, key)| *key.public.id()).collect();
        let validity = |public: &PublicKey, window| {
            if revoked.contains(public.id()) { Validity::Revoked } else { Validity::of(window, now) }
        };
        let mut keys: Vec<TrustedKey> = Vec::new();
        for ((set, key), file) in listed.into_iter().zip(files_of_keys) {
            let window = set.terms.window.intersect(key.window);
            // Half of all 32-byte secrets read as a public key, and these two places may hold one by mistake.
            let may_be_secret = matches!(set.source, KeySource::Environment(_)) || policy.path == FROM_FLAGS;
            let mut name = if may_be_secret { key.name } else { key.name.completed(&key.public, key.tool) };
            // The set's name would not tell its keys apart.
            if name.owner.is_none() && key.kid.is_none() && matches!(set.source, KeySource::Files) {
                name.owner = file.as_ref().map(|file| paths::show(file.as_ref()));
            }
            keys.push(TrustedKey {
                name,
                has_kid: key.kid.is_some(),
                id: key.kid.unwrap_or_else(|| set.name.clone()),
                set: set.name.clone(),
                terms: Terms {
                    window,
                    namespaces: key.namespaces,
                    is_for_minisign: for_minisign.contains(key.public.id()),
                    needs_own_id: matches!(set.part, Some(KeyPart::Role(_))),
                    usage: key.public.usage.clone(),
                    of_set: set.terms.clone(),
                },
                validity: validity(&key.public, window),
                tool: key.tool,
                file,
                ..TrustedKey::unlisted(key.public)
            });
        }
        let (envelopes, mut findings) = rotation::keep_authentic(listings);
        for set in &policy.key_sets {
            let is_archive =
                policy.rules.iter().any(|rule| rule.settings.keep_expired && rule.keys.contains(&set.name));
            let predecessors: &[Validity] =
                if is_archive { &[Validity::Usable, Validity::Expired] } else { &[Validity::Usable] };
            findings.extend(rotation::extend(set, &mut keys, &envelopes, predecessors, validity));
        }
        rotation::join_families(&mut keys, &envelopes);
        Ok(Trust {
            now,
            is_narrow: policy.version == 1,
            keys: keys.into_iter().map(Arc::new).collect(),
            unusable: Arc::new(unusable),
            revoked: Arc::new(revoked),
            envelopes,
            findings,
        })
    }

    pub fn keys_of<'t, F>(&'t self, rule: &'t GenericRule<F>) -> impl Iterator<Item = &'t Arc<TrustedKey>> {
        self.keys.iter().filter(|key| rule.keys.contains(&key.set))
    }

    /// As `keyring`, where a key that has expired and is not revoked still counts.
    pub fn archive_keyring<F>(&self, rule: &GenericRule<F>) -> Keyring {
        let revived = |key: &Arc<TrustedKey>| match key.validity {
            Validity::Expired => Arc::new(TrustedKey { validity: Validity::Usable, ..TrustedKey::clone(key) }),
            _ => key.clone(),
        };
        let foreign = self.keys.iter().filter(|key| !rule.keys.contains(&key.set)).cloned().collect();
        Keyring::new(&rule.name, self.keys_of(rule).map(revived).collect(), foreign, self)
    }

    pub fn keyring<F>(&self, rule: &GenericRule<F>) -> Keyring {
        let (own, foreign) = self.keys.iter().cloned().partition(|key| rule.keys.contains(&key.set));
        Keyring::new(&rule.name, own, foreign, self)
    }
}

/// The revoked keys. A certificate's subkeys end with its primary key, even where the policy's version has skipped that.
fn revoked_among(listed: &[(&KeySet, ListedKey)], skipped: &[(&KeySet, ListedKey)]) -> HashSet<KeyId> {
    let is_revoked = |(set, key): &&(&KeySet, ListedKey)| set.terms.revoked || key.revoked;
    let mut revoked: HashSet<KeyId> =
        listed.iter().chain(skipped).filter(is_revoked).map(|(_, key)| *key.public.id()).collect();
    let is_orphaned =
        |key: &&ListedKey| matches!(&key.public.usage, Usage::OpenPgp(part) if revoked.contains(&part.family));
    let subkeys: Vec<KeyId> =
        listed.iter().map(|(_, key)| key).filter(is_orphaned).map(|key| *key.public.id()).collect();
    revoked.extend(subkeys);
    revoked
}
