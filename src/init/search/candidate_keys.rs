//! The keys that were found, as they are tried. All count here, expired or revoked, since the question is who signed.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use crate::crypto::public_keys::ListedKey;
use crate::crypto::{KeyId, Usage};
use crate::init::survey::guess::Candidate;
use crate::init::survey::keys::{KeySource, Likelihood, Origin};
use crate::trust::TrustedKey;

/// Each of them may be tried on every signature. OpenPGP keys are not counted, since a signature names its own.
const MOST_KNOWN: usize = 256;
const MOST_OF_A_LIKELIHOOD: usize = 4000;

pub type Keys = Vec<Arc<TrustedKey>>;

/// An index into the survey's sources, and one of that source's keys.
pub type Credit = (usize, KeyId);

pub struct CandidateKeys<'s> {
    sources: &'s [KeySource],
    /// Those of key files, and others once they have verified something.
    pub known: Keys,
    /// Constants and the like, likeliest first.
    pub likely: Keys,
    pub bare: Keys,
    /// The sources that hold each key, best first.
    holders: HashMap<KeyId, Vec<usize>>,
    carried: HashMap<&'s str, Vec<usize>>,
}

impl<'s> CandidateKeys<'s> {
    pub fn of(sources: &'s [KeySource]) -> CandidateKeys<'s> {
        let (known, likely, bare) = Default::default();
        let mut candidate_keys =
            CandidateKeys { sources, known, likely, bare, holders: HashMap::new(), carried: HashMap::new() };
        let (mut taken, mut counted) = (HashSet::new(), 0);
        let mut order: Vec<usize> = (0..sources.len()).collect();
        order.retain(|index| !matches!(sources[*index].origin, Origin::Role { .. }));
        for index in order.iter().copied() {
            let source = &sources[index];
            source.keys.iter().for_each(|key| candidate_keys.holders.entry(*key.public.id()).or_default().push(index));
            if source.is_carried {
                candidate_keys.carried.entry(&source.path).or_default().push(index);
            }
        }
        order.sort_by_key(|index| (sources[*index].is_carried, sources[*index].likelihood));
        for index in order {
            let source = &sources[index];
            let is_in_a_key_file = !source.is_carried && !matches!(source.origin, Origin::Constant { .. });
            for key in source.keys.iter().chain(&source.successors) {
                let is_pgp = matches!(key.public.usage, Usage::OpenPgp(_));
                if !taken.insert((*key.public.id(), key.kid.as_deref(), key.namespaces.as_deref(), is_pgp)) {
                    continue;
                }
                let list = match source.likelihood {
                    Likelihood::Bare => &mut candidate_keys.bare,
                    _ if is_in_a_key_file && (is_pgp || counted < MOST_KNOWN) => {
                        counted += usize::from(!is_pgp);
                        &mut candidate_keys.known
                    }
                    _ => &mut candidate_keys.likely,
                };
                list.extend((is_pgp || list.len() < MOST_OF_A_LIKELIHOOD).then(|| for_trial(index, key)));
            }
        }
        candidate_keys
    }

    pub fn keys_of(&self, source: usize) -> Keys {
        self.sources[source].keys.iter().map(|key| for_trial(source, key)).collect()
    }

    /// Those in the file itself and in its signature files.
    pub fn carried_by(&self, candidate: &Candidate) -> Keys {
        const MOST: usize = 8;
        let files = std::iter::once(&candidate.path).chain(&candidate.seen.signature_files);
        let sources = files.filter_map(|path| self.carried.get(path.as_str())).flatten();
        sources.flat_map(|source| self.keys_of(*source)).take(MOST).collect()
    }

    /// The sources with this key, best first.
    pub fn holders_of(&self, key: &KeyId) -> &[usize] {
        self.holders.get(key).map_or(&[], Vec::as_slice)
    }

    /// The best source that has the key as it was used.
    pub fn credit(&self, key: &TrustedKey) -> Credit {
        let is_alike = |listed: &ListedKey| {
            listed.public == key.public
                && listed.public.usage == key.public.usage
                && (listed.namespaces.is_none() || listed.namespaces == key.terms.namespaces)
                && listed.kid.as_ref() == key.has_kid.then_some(&key.id)
        };
        let own: usize = key.set.parse().unwrap_or_default();
        let mut better = self.holders_of(key.public.id()).iter().copied().take_while(|source| *source < own);
        let is_role = matches!(self.sources[own].origin, Origin::Role { .. });
        let best = better.find(|source| !is_role && self.sources[*source].keys.iter().any(is_alike));
        (best.unwrap_or(own), *key.public.id())
    }
}

/// The key as it is tried. In place of a set's name it has the index of its source, for `credit` to read back.
fn for_trial(source: usize, listed: &ListedKey) -> Arc<TrustedKey> {
    let mut key =
        TrustedKey { set: source.to_string(), tool: listed.tool, ..TrustedKey::unlisted(listed.public.clone()) };
    key.terms.namespaces.clone_from(&listed.namespaces);
    if let Some(kid) = &listed.kid {
        (key.id, key.has_kid) = (kid.clone(), true);
    }
    if let Usage::OpenPgp(part) = &listed.public.usage {
        key.family = part.family;
    }
    Arc::new(key)
}

/// The keys as they would be in a set named after the id by which the candidate's signature calls its signer.
pub fn named_for(candidate: &Candidate, keys: &[Arc<TrustedKey>]) -> Keys {
    let Some(id) = &candidate.seen.signer_id else { return keys.to_vec() };
    let rename = |key: &Arc<TrustedKey>| match key.has_kid {
        true => key.clone(),
        false => Arc::new(TrustedKey { id: id.clone(), ..TrustedKey::clone(key) }),
    };
    keys.iter().map(rename).collect()
}
