//! Rotation envelopes: how trust passes from one key to the next.

use std::collections::{HashMap, HashSet};

use bstr::BString;

use super::{Terms, TrustedKey, Validity};
use crate::crypto::envelope::Envelope;
use crate::crypto::{KeyId, KeyName, PublicKey, Tool, Usage};
use crate::finding::source::Source;
use crate::finding::{Code, Fault, Finding};
use crate::json;
use crate::policy::{GenericPolicy, KeySet};
use crate::support::limits;
use crate::support::message::message;
use crate::support::text::quoted;
use crate::support::time::Window;
use crate::tree::{Matching, Tree};

/// An envelope file under one key set's `rotations`.
#[derive(Debug, Clone)]
pub struct Listing {
    pub set: String,
    pub path: BString,
    pub envelope: Envelope,
}

/// The envelopes that the policy lists, and findings for those that cannot be read.
pub fn read_listed<F>(policy: &GenericPolicy<F>, tree: &Tree) -> (Vec<Listing>, Vec<Finding>) {
    let (mut listings, mut findings) = (Vec::new(), Vec::new());
    for set in policy.key_sets.iter().filter(|set| !set.rotations.list.is_empty()) {
        let Matching { files, unread } = set.rotations.find_in(tree);
        findings.extend(
            unread.iter().map(|(folder, error)| error.fault(folder.as_ref(), Code::Unreadable).on(folder.as_ref())),
        );
        for path in files {
            let bytes = tree.read(path.as_ref(), limits::SMALL_FILE_BYTES);
            let source = Source::new(path.as_ref(), bytes.as_deref().unwrap_or_default());
            let readable = bytes.as_ref().map_err(|error| error.fault(path.as_ref(), Code::Unreadable));
            match readable.and_then(|_| Envelope::read(&json::parse_source(&source)?)) {
                Ok(envelope) => listings.push(Listing { set: set.name.clone(), path: path.clone(), envelope }),
                Err(fault) => findings.push(fault.within(&source)),
            }
        }
    }
    (listings, findings)
}

pub(super) fn keep_authentic(mut listings: Vec<Listing>) -> (Vec<Listing>, Vec<Finding>) {
    let mut findings = Vec::new();
    let mut faults: HashMap<Envelope, Option<Fault>> = HashMap::new();
    listings.retain(|listing| {
        let fault = faults.entry(listing.envelope.clone()).or_insert_with(|| listing.envelope.successor().err());
        findings.extend(fault.clone().map(|fault| fault.on(listing.path.as_ref())));
        fault.is_none()
    });
    (listings, findings)
}

/// Adds the successors of `set` to `keys`, and reports the authentic envelopes that confer nothing.
/// `predecessors` are the states in which a key may have one.
pub(super) fn extend(
    set: &KeySet,
    keys: &mut Vec<TrustedKey>,
    authentic: &[Listing],
    predecessors: &[Validity],
    validity: impl Fn(&PublicKey, Window) -> Validity,
) -> Vec<Finding> {
    let mut by_old: HashMap<KeyId, Vec<&Listing>> = HashMap::new();
    let listings =
        || authentic.iter().filter(|listing| listing.set == set.name && listing.envelope.old != listing.envelope.new);
    listings().for_each(|listing| by_old.entry(listing.envelope.old).or_default().push(listing));
    let is_fork = |old: &KeyId| by_old[old].iter().any(|other| other.envelope.new != by_old[old][0].envelope.new);

    let mut members: Vec<TrustedKey> = keys.iter().filter(|key| key.set == set.name).cloned().collect();
    let listed_directly: HashSet<KeyId> = members.iter().map(|key| *key.public.id()).collect();
    let mut known = HashSet::new();
    // A key that is listed twice hands on its best state.
    members.sort_by_key(|key| key.validity);
    let mut next = 0;
    while let Some(old) = members.get(next).cloned() {
        next += 1;
        if let Some([listing, ..]) = by_old.get(old.public.id()).map(Vec::as_slice)
            && predecessors.contains(&old.validity)
            && old.public.is_plain_ed25519()
            && !is_fork(old.public.id())
            && let Some(public) = PublicKey::named_by(&listing.envelope.new)
            && !listed_directly.contains(public.id())
            && known.insert((*public.id(), old.file.clone()))
        {
            let envelope = Some(listing.path.clone());
            // An expired key lends no new life.
            let window = if old.is_usable() { set.terms.window } else { old.terms.window };
            let successor = TrustedKey {
                name: KeyName::default().completed(&public, Tool::Any),
                set: old.set,
                file: old.file,
                terms: Terms { window, ..old.terms },
                validity: validity(&public, window),
                envelope,
                ..TrustedKey::unlisted(public)
            };
            keys.push(successor.clone());
            members.push(successor);
        }
    }

    let objection = |listing: &Listing| {
        let Envelope { old, new, .. } = &listing.envelope;
        let retire =
            message!("to retire a key, list its successor directly in the set {}: `{}`", quoted(&set.name), new.hex());
        // A revoked key has often been moved to another set.
        let is_revoked =
            PublicKey::named_by(old).is_some_and(|old| validity(&old, Window::ALWAYS) == Validity::Revoked);
        let of_member = members.iter().filter(|key| key.public.id() == old).map(|key| key.validity).min();
        let (problem, help) = match if is_revoked { Some(Validity::Revoked) } else { of_member } {
            _ if listed_directly.contains(new) => return None,
            Some(state) if predecessors.contains(&state) && is_fork(old) => {
                ("is given two successors", "keep one envelope, and find out who signed the other".into())
            }
            Some(state) if predecessors.contains(&state) => return None,
            Some(Validity::Revoked) => {
                let help = message!(
                    "if that key leaked, a thief may have signed this, so remove it and revoke its successor too; only if you know the new holder, list its successor directly in the set {}: `{}`",
                    quoted(&set.name),
                    new.hex()
                );
                ("is revoked", help)
            }
            Some(_) if members.iter().all(|key| key.public.id() != old || key.terms.window == set.terms.window) => (
                "is not valid now",
                "the set's dates bind the successor too, so change them, or list the successor in another set".into(),
            ),
            Some(_) => ("is not valid now", retire),
            None => (
                "is not a member of the set",
                message!("mend the envelope before this one, or remove this one; {}", retire),
            ),
        };
        let message = message!(
            "the envelope's old key `{}` {}, so the set {} gains no successor",
            old.hex(),
            problem,
            quoted(&set.name)
        );
        Some(Fault::new(Code::BadRotation, message, help).on(listing.path.as_ref()))
    };
    listings().filter_map(objection).collect()
}

/// Gives keys that an envelope links one family, so that a threshold counts them once.
pub(super) fn join_families(keys: &mut [TrustedKey], authentic: &[Listing]) {
    let mut parents: HashMap<KeyId, KeyId> = HashMap::new();
    let root = |parents: &HashMap<KeyId, KeyId>, key: KeyId| {
        std::iter::successors(Some(key), |key| parents.get(key).copied()).last().unwrap_or(key)
    };
    let certified = |key: &TrustedKey| {
        if let Usage::OpenPgp(part) = &key.public.usage { Some((part.family, *key.public.id())) } else { None }
    };
    let rotated = authentic.iter().map(|listing| (listing.envelope.old, listing.envelope.new));
    for (old, new) in keys.iter().filter_map(certified).chain(rotated) {
        let (old, new) = (root(&parents, old), root(&parents, new));
        if old != new {
            parents.insert(new, old);
        }
    }
    keys.iter_mut().for_each(|key| key.family = root(&parents, key.family));
}
