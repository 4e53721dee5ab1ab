//! Which key signs an artifact, and the options of `sign` that use such a key. All advice on signing comes from here.

use std::cmp::Reverse;

use super::{Signing, Terms};
use crate::artifact::{Artifact, RuleContext, Verdict};
use crate::crypto::signature::{Container, Selector, Signature};
use crate::crypto::signer::{Request, Signer};
use crate::crypto::{Algorithm, KeyId, Padding, PublicKey, Scheme, Tool, Usage};
use crate::finding::Fault;
use crate::support::command::Means;
use crate::trust::TrustedKey;

/// The keys that may sign the artifact now. First come those that are yet to sign it, and of those its last signer.
pub fn candidates(context: &RuleContext, verdict: &Verdict) -> Vec<PublicKey> {
    let counted: Vec<KeyId> = verdict.signers.iter().chain(&verdict.shortfall.signers).map(|key| key.family).collect();
    let mut named: Vec<KeyId> = Vec::new();
    for selector in verdict.shortfall.suspects.iter().map(|signature| &signature.signer) {
        if context.keyring.knows(selector) {
            named.extend(context.keyring.select(selector).iter().map(|key| key.family));
        }
    }
    let mut keys = context.keyring.select(&Selector::Any);
    keys.retain(|key| key.is_usable() && key.public.as_openpgp().is_none_or(|part| part.may_sign));
    // As gpg does, prefer a certificate's newest subkey.
    let subkey_rank = |key: &TrustedKey| Reverse(key.as_subkey().map(|_| key.terms.window.start));
    keys.sort_by_key(|key| (counted.contains(&key.family), !named.contains(&key.family), subkey_rank(key)));
    let brought_in = verdict.brought_in.iter().rev().chain(&context.format.profile.further_signers);
    keys.into_iter().map(|key| key.public.clone()).chain(brought_in.filter_map(PublicKey::named_by)).collect()
}

/// How the holder of `key` makes the signature that is asked for.
pub fn means_for(request: &Request) -> Means {
    match (&request.key.usage, &request.container) {
        (Usage::OpenPgp(_), _) => Means::Gpg,
        (Usage::SecurityKey(_), _) | (_, Container::Ssh { .. }) => Means::KeyFile,
        _ if request.key.id().algorithm == Algorithm::Ed25519 => Means::KeyFile,
        _ => Means::Command(openssl(request.due_scheme())),
    }
}

fn openssl(scheme: Scheme) -> String {
    let hash = scheme.hash.map(|hash| hash.name()).unwrap_or_default();
    let pss = " -sigopt rsa_padding_mode:pss -sigopt rsa_pss_saltlen:digest";
    format!("openssl dgst -{hash}{} -sign KEY", if scheme.padding == Some(Padding::Pss) { pss } else { "" })
}

/// The means by which the artifact can be signed on these terms, found by rehearsing it with each kind of key.
pub fn working_means(context: &RuleContext, verdict: &Verdict, terms: Terms) -> Option<Means> {
    let keys = one_of_each_kind(context, candidates(context, verdict));
    let rehearse = |artifact: &Artifact| {
        keys.into_iter().find_map(|key| {
            let mut signing = Signing::rehearsal(context, artifact.path(), &AnyHolder, key, terms);
            context.format.sign(artifact, &mut signing).ok()?;
            signing.means.into_inner()
        })
    };
    Artifact::open(context.tree, verdict.path.as_ref(), context.rule, rehearse).ok()?
}

/// For an artifact that cannot be signed yet: `sign` will then say why.
pub fn likeliest_means(context: &RuleContext, verdict: &Verdict) -> Means {
    let any_key = || Some(context.keyring.select(&Selector::Any).first()?.public.clone());
    let Some(key) = candidates(context, verdict).into_iter().next().or_else(any_key) else { return Means::KeyFile };
    let scheme = context.format.profile.signature_policy.scheme;
    means_for(&Request { content: &[], path: verdict.path.as_ref(), key: &key, container: Container::Raw, scheme })
}

/// A rule may have thousands of keys, and those of one kind fare alike.
fn one_of_each_kind(context: &RuleContext, mut keys: Vec<PublicKey>) -> Vec<PublicKey> {
    let mut kinds = Vec::new();
    keys.retain(|key| {
        let tool = context.keyring.listing_of(key.id()).map(|listed| std::mem::discriminant::<Tool>(&listed.tool));
        let kind = (key.id().algorithm, std::mem::discriminant(&key.usage), tool);
        let is_new = !kinds.contains(&kind);
        kinds.extend(is_new.then_some(kind));
        is_new
    });
    keys
}

/// Stands for whoever reads the advice.
struct AnyHolder;

impl Signer for AnyHolder {
    fn public_key(&self) -> Option<PublicKey> {
        None
    }

    fn sign(&self, request: &Request) -> Result<Signature, Fault> {
        Ok(request.stand_in())
    }
}
