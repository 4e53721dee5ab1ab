//! Who is trusted: the policy's keys, their validity and their successors.

mod key;
mod keyring;
pub mod rotation;

use std::collections::HashSet;
use std::sync::Arc;

use jiff::Timestamp;
use public_keys::ListedKey;

pub use key::{Key, Signer, Terms, Validity};
pub use keyring::{Denial, Keyring};

use crate::crypto::{KeyId, PublicKey, Tool, public_keys};
use crate::finding::refusal::Result;
use crate::finding::{Code, Finding};
use crate::policy::{GenericPolicy, GenericRule, KeySet, KeySource};
use crate::support::message::{Message, message};
use crate::support::text::quoted;
use crate::support::{limits, paths, secret};
use crate::tree::Tree;
use rotation::Listing;

/// The keys of a policy at one moment.
#[derive(Default)]
pub struct Trust {
    pub now: Timestamp,
    pub keys: Vec<Arc<Key>>,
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
        let mut listed = Vec::new();
        for set in &policy.key_sets {
            listed.extend(read_set(policy, set, tree)?.into_iter().map(|key| (set, key)));
        }
        let revoked: HashSet<KeyId> = listed
            .iter()
            .filter(|(set, key)| set.terms.revoked || key.revoked)
            .map(|(_, key)| *key.public.id())
            .collect();
        let spelled_for_minisign = listed.iter().filter(|(_, key)| matches!(key.tool, Tool::Minisign { .. }));
        let for_minisign: HashSet<KeyId> = spelled_for_minisign.map(|(_, key)| *key.public.id()).collect();
        let validity = |public: &PublicKey, window| {
            if revoked.contains(public.id()) { Validity::Revoked } else { Validity::of(window, now) }
        };
        let mut keys: Vec<Key> = Vec::new();
        for (set, key) in listed {
            let window = set.terms.window.intersect(key.window);
            keys.push(Key {
                has_kid: key.kid.is_some(),
                id: key.kid.unwrap_or_else(|| set.name.clone()),
                set: set.name.clone(),
                terms: Terms {
                    window,
                    namespaces: key.namespaces,
                    is_for_minisign: for_minisign.contains(key.public.id()),
                    of_set: set.terms.clone(),
                },
                validity: validity(&key.public, window),
                tool: key.tool,
                ..Key::unlisted(key.public)
            });
        }
        let (envelopes, mut findings) = rotation::keep_authentic(listings);
        for set in &policy.key_sets {
            findings.extend(rotation::extend(set, &mut keys, &envelopes, |public| validity(public, set.terms.window)));
        }
        rotation::join_families(&mut keys, &envelopes);
        Ok(Trust {
            now,
            keys: keys.into_iter().map(Arc::new).collect(),
            revoked: Arc::new(revoked),
            envelopes,
            findings,
        })
    }

    pub fn keys_of<'t, F>(&'t self, rule: &'t GenericRule<F>) -> impl Iterator<Item = &'t Arc<Key>> {
        self.keys.iter().filter(|key| rule.keys.contains(&key.set))
    }

    /// As `keyring`, where a key that has expired and is not revoked still counts.
    pub fn archive_keyring<F>(&self, rule: &GenericRule<F>) -> Keyring {
        let revived = |key: &Arc<Key>| match key.validity {
            Validity::Expired => Arc::new(Key { validity: Validity::Usable, ..Key::clone(key) }),
            _ => key.clone(),
        };
        let foreign = self.keys.iter().filter(|key| !rule.keys.contains(&key.set)).cloned().collect();
        Keyring::new(&rule.name, self.keys_of(rule).map(revived).collect(), foreign, self.revoked.clone())
    }

    pub fn keyring<F>(&self, rule: &GenericRule<F>) -> Keyring {
        let (own, foreign) = self.keys.iter().cloned().partition(|key| rule.keys.contains(&key.set));
        Keyring::new(&rule.name, own, foreign, self.revoked.clone())
    }
}

fn read_set<F>(policy: &GenericPolicy<F>, set: &KeySet, tree: &Tree) -> Result<Vec<ListedKey>> {
    let refuse = |problem: Message, help: Message| {
        policy.refuse(set.source_span(), message!("key set {}: {}", quoted(&set.name), problem), help)
    };
    let (origin, bytes) = match &set.source {
        KeySource::Inline(text) => ("`public`".into(), text.clone().into_bytes()),
        KeySource::File(path) => {
            let bytes = tree.read(path.as_ref(), limits::SMALL_FILE_BYTES).map_err(|error| {
                let fault = error.fault(path.as_ref(), Code::MissingFile);
                let help = if fault.code == Code::Unreadable {
                    "a key file must be a regular file in the tree".into()
                } else {
                    fault.help
                };
                refuse(fault.message, help)
            })?;
            (message!("`{}`", paths::show(path.as_ref())), bytes)
        }
        KeySource::Environment(name) => {
            let origin = message!("the environment variable {}", secret::unless_a_key(name));
            let help = "set it to the public key, or check without keys: `sigpolicy check --form-only`";
            let value = std::env::var_os(name).ok_or_else(|| refuse(message!("{} is not set", origin), help.into()))?;
            (origin, value.into_encoded_bytes())
        }
    };
    public_keys::parse(&bytes).map_err(|problem| {
        let help = if public_keys::is_private(&problem) {
            "list only the public half; if the private key was ever committed, treat it as leaked and replace it"
        } else {
            "give an Ed25519 public key as hex, base64, PEM, JWK, JWKS, OpenSSH, minisign or a Runner trust list"
        };
        refuse(message!("{} {}", origin, problem), help.into())
    })
}
