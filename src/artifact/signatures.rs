//! Judging the signatures over some bytes.

use std::collections::HashSet;

use bstr::BString;

use super::claims::Sequence;
use super::old_export;
use super::threshold::{Counted, Tally};
use super::verdict::{Shortfall, missing_signature};
use super::{Artifact, Extent, RuleContext, SignaturePolicy, Verdict};
use crate::crypto::Algorithm;
use crate::crypto::signature::{Container, ED25519_LENGTH, Signature};
use crate::finding::source::{Source, Span};
use crate::finding::{Code, Fault};
use crate::support::message::message;
use crate::support::text::quoted;
use crate::support::{encoding, limits, paths, time};
use crate::tree::ReadError;
use crate::trust::{Denial, Keyring, VerifiedSigner};

/// A signature as found in an artifact.
pub struct LocatedSignature {
    pub span: Option<Span>,
    pub signature: Result<Signature, Fault>,
}

pub fn require_few_enough(count: usize, span: Span) -> Result<(), Fault> {
    let message = || message!("there are more signatures than the limit of {}", limits::SIGNATURES);
    if count > limits::SIGNATURES {
        Err(Fault::new(Code::TooLarge, message(), "remove those that nobody needs").at(span))
    } else {
        Ok(())
    }
}

fn require_namespace(signature: &Signature, signature_policy: &SignaturePolicy) -> Result<(), Fault> {
    let due = signature_policy.ssh_namespace();
    let (message, instead) = match &signature.container {
        Container::Ssh { namespace, .. } if namespace != due => (
            message!(
                "the SSH signature is for the namespace {}, and the rule requires {}",
                quoted(namespace),
                quoted(due)
            ),
            "set",
        ),
        container
            if (container.is_plain() || matches!(container, Container::Signify { .. } | Container::Jws { .. }))
                && signature_policy.namespace.is_some() =>
        {
            (message!("a plain signature names no namespace, and the rule requires {}", quoted(due)), "remove")
        }
        _ => return Ok(()),
    };
    let help = message!("{} the rule's `namespace`, or sign again", instead);
    Err(Fault::new(Code::BadSignature, message, help))
}

/// The rule's usable key that made `signature` over `content`.
pub fn signer(signature: &Signature, content: &[u8], context: &RuleContext) -> Result<VerifiedSigner, Denial> {
    let filter = context.format.signature_filter();
    let verified = context.keyring.verify(signature, content);
    // That the key may not sign at all says more, unless that is only because of the namespace.
    if signature.namespace().is_some() || !matches!(verified, Err(Denial::Key(_))) {
        require_namespace(signature, &context.format.profile.signature_policy).map_err(Denial::Key)?;
        filter.map_or(Ok(()), |filter| filter.require_fitting(signature, content)).map_err(Denial::Key)?;
    }
    let mut key = verified?;
    let signature_policy = &context.format.profile.signature_policy;
    signature_policy.require_no_statement(content).map_err(Denial::Key)?;
    signature_policy.require_fit_to_approve(&key, &signature.container).map_err(Denial::Key)?;
    (key.signed_at, key.signature_expires) = (signature.signed_at(), signature.expiry());
    if let Some(expiry) = signature.expiry().filter(|expiry| context.now > *expiry) {
        let message = message!("the signature expired at {}", time::to_seconds(expiry));
        return Err(Denial::Key(Fault::new(Code::ExpiredArtifact, message, "sign again")));
    }
    filter.map_or(Ok(()), |filter| filter.require_meant_by(&key, signature, content)).map_err(Denial::Key)?;
    signature.require_valid_under(&key.public, key.tool).map_err(Denial::Key)?;
    Ok(key)
}

/// The signature with the rule's hash and padding, if the rule takes its kind.
pub(super) fn admitted(signature: Signature, context: &RuleContext) -> Result<Signature, Fault> {
    if let Some(filter) = context.format.signature_filter() {
        filter.require_container(&signature.container)?;
    }
    context.format.profile.signature_policy.require_accepted(&signature.container)?;
    context.keyring.require_known_kind(&signature)?;
    Ok(signature.under(context.format.profile.signature_policy.scheme))
}

/// TUF refuses metadata in which two signatures have one key id, even empty ones.
pub fn require_distinct_ids<'i>(ids: impl Iterator<Item = (&'i str, Span)>, keyring: &Keyring) -> Result<(), Fault> {
    let mut seen = HashSet::new();
    for (id, span) in ids.filter(|_| keyring.has_tuf_role()) {
        if !seen.insert(id) {
            let message = message!("two signatures have the key id {}, which TUF does not allow", quoted(id));
            return Err(Fault::new(Code::InvalidArtifact, message, "keep one of them").at(span));
        }
    }
    Ok(())
}

/// Passes over repeats, and puts first the signatures that name a key of the rule.
fn likeliest_first(mut found: Vec<LocatedSignature>, context: &RuleContext) -> Vec<LocatedSignature> {
    if found.len() > 1 {
        found.sort_by_cached_key(|found| {
            !found.signature.as_ref().is_ok_and(|signature| context.keyring.knows(&signature.signer))
        });
        let mut seen = HashSet::new();
        found.retain(|found| found.signature.as_ref().map_or(true, |signature| seen.insert(signature.to_file())));
    }
    found
}

/// Ed25519 hashes the content anew for each signature, so large content allows fewer that fail or repeat a signer.
pub struct Attempts {
    left: usize,
    is_all_ed25519: bool,
}

impl Attempts {
    pub fn on(content: &[u8], keyring: &Keyring) -> Attempts {
        Attempts {
            is_all_ed25519: !keyring.has_algorithm(|algorithm| algorithm != Algorithm::Ed25519),
            left: limits::FAILED_SIGNATURES.max(limits::FAILED_SIGNATURE_BYTES / content.len().max(1)),
        }
    }

    /// The outcome of `verify`. The outer error is that too many have failed.
    pub fn spend_on<T, E>(
        &mut self,
        signature: &Signature,
        verify: impl FnOnce() -> Result<T, E>,
    ) -> Result<Result<T, E>, Fault> {
        let costs_a_hash = signature.is_well_formed() || !self.is_all_ed25519 || !signature.may_be_ed25519();
        if costs_a_hash && self.left == 0 {
            let message = "for content of this size, too many signatures do not hold for the rest to be tried";
            return Err(Fault::new(Code::TooLarge, message, "remove those that nobody needs"));
        }
        let outcome = verify();
        self.left -= usize::from(costs_a_hash && outcome.is_err());
        Ok(outcome)
    }
}

/// The distinct keys that signed `content`, if they are as many as the rule's threshold.
/// Otherwise `shortfall` says how far they got.
pub fn signers(
    artifact: &Artifact,
    context: &RuleContext,
    content: &[u8],
    found: Vec<LocatedSignature>,
    shortfall: &mut Shortfall,
) -> Result<Vec<VerifiedSigner>, Fault> {
    // The newest signature that counts gives the artifact its time, so none may be left untried.
    let tries_all = artifact.rule.format.profile.claims.sequence == Some(Sequence::SignedAt);
    let first_span = found.first().and_then(|first| first.span);
    let mut tally = Tally::new(artifact.rule.format.profile.signature_policy.threshold);
    let is_lasting = |signer: &VerifiedSigner| !signer.ends_soon(context.now);
    let mut attempts = Attempts::on(content, &context.keyring);
    for LocatedSignature { span, signature } in likeliest_first(found, context) {
        if !tries_all && tally.settle_for(is_lasting) {
            break;
        }
        let signature = match signature.and_then(|signature| admitted(signature, context)) {
            Ok(signature) => signature,
            Err(fault) => {
                tally.note_malformed(Fault { span: fault.span.or(span), ..fault });
                continue;
            }
        };
        let outcome = attempts.spend_on(&signature, || signer(&signature, content, context));
        if outcome.is_err() && tally.is_met() && !tries_all {
            break;
        }
        match outcome.map_err(|too_many| Fault { span, ..too_many })? {
            Ok(signer) => {
                if tally.count(signer) == Counted::Repeat {
                    attempts.left = attempts.left.saturating_sub(1);
                }
            }
            Err(Denial::Key(_)) if tally.has_a_denial() => {}
            Err(Denial::Key(fault)) => {
                tally.note_denied(Fault { span, ..old_export::suspected(fault, &signature, context) })
            }
            Err(Denial::BadSignature) => tally.note_unverified(span, signature),
        }
    }
    if !tries_all {
        tally.settle_for(is_lasting);
    }
    tally.finish(artifact, content, first_span, shortfall)
}

/// Judges the signatures of a whole artifact.
pub fn judge(
    artifact: &Artifact,
    context: &RuleContext,
    verdict: &mut Verdict,
    content: &[u8],
    found: Vec<LocatedSignature>,
) -> Result<(), Fault> {
    let signers = signers(artifact, context, content, found, &mut verdict.shortfall)?;
    verdict.verified_by(signers);
    Ok(())
}

/// `from_files`, as `judge` takes them.
pub fn located_in_files(
    artifact: &Artifact,
    context: &RuleContext,
    verdict: &mut Verdict,
) -> Result<Vec<LocatedSignature>, Fault> {
    let all = from_files(artifact, context, verdict)?;
    Ok(all.into_iter().map(|signature| LocatedSignature { span: None, signature: Ok(signature) }).collect())
}

/// Reads the artifact's signature files. What is wrong with one is added to `verdict`, on that file.
pub fn from_files(artifact: &Artifact, context: &RuleContext, verdict: &mut Verdict) -> Result<Vec<Signature>, Fault> {
    let files = artifact.rule.signature_files(context.tree, artifact.path());
    if files.is_empty() {
        let start = artifact.rule.signature_file(artifact.path()).unwrap_or_default();
        return Err(missing_signature(
            artifact,
            message!("there is no signature file `{}*`", paths::show(start.as_ref())),
        ));
    }
    require_few_enough(files.len(), Span::default())?;
    let mut signatures = Vec::new();
    for path in &files {
        let read = match context.tree.read(path.as_ref(), limits::SMALL_FILE_BYTES) {
            Ok(bytes) if holds_the_message(&bytes, artifact.source.bytes) => {
                let message = "this is a libsodium signature followed by its message, and no detached one";
                Err(Fault::new(
                    Code::MalformedSignature,
                    message,
                    "keep its first 64 bytes, or sign with `crypto_sign_detached`",
                ))
            }
            Ok(bytes) => fitting_in(&bytes, context),
            Err(ReadError::Missing) => {
                return Err(missing_signature(
                    artifact,
                    message!("there is no signature file `{}`", paths::show(path.as_ref())),
                ));
            }
            Err(error @ ReadError::Ignored) => {
                let Fault { message, help, .. } = error.fault(path.as_ref(), Code::MissingSignature);
                return Err(Fault { help, ..missing_signature(artifact, message) });
            }
            Err(error) => Err(error.fault(path.as_ref(), Code::Unreadable)),
        };
        match read {
            Ok(found) => signatures.extend(found),
            // No excerpt: what stands in a signature's place may be a private key.
            Err(fault) => verdict.findings.push(fault.within(&Source::opaque(path.as_ref(), b""))),
        }
        require_few_enough(signatures.len(), Span::default())?;
    }
    Ok(signatures)
}

/// The keys whose signatures over `content` a signature file holds. It must hold no other.
pub fn signers_in_file(bytes: &[u8], content: &[u8], context: &RuleContext) -> Result<Vec<VerifiedSigner>, Fault> {
    let unverified = || Fault::new(Code::BadSignature, "no key that may sign verifies it", "remove it");
    let signatures = fitting_in(bytes, context)?;
    require_few_enough(signatures.len(), Span::default())?;
    let signer_of = |signature: &Signature| {
        signer(signature, content, context).map_err(|denial| match denial {
            Denial::Key(fault) => fault,
            Denial::BadSignature => unverified(),
        })
    };
    signatures.iter().map(signer_of).collect()
}

fn holds_the_message(file: &[u8], content: &[u8]) -> bool {
    let follows = |bytes: &[u8]| !content.is_empty() && bytes.get(ED25519_LENGTH..) == Some(content);
    let decoded = || encoding::decode_any(std::str::from_utf8(file).ok()?);
    follows(file)
        || (file.len() > ED25519_LENGTH + content.len() && decoded().is_some_and(|(bytes, _)| follows(&bytes)))
}

/// The signatures of a file that the rule could accept, or what is wrong with the first if there is none.
fn fitting_in(bytes: &[u8], context: &RuleContext) -> Result<Vec<Signature>, Fault> {
    let mut readings = Signature::all_in_file(bytes).unwrap_or_else(|fault| vec![Err(fault)]);
    readings.extend(Signature::plain_reading(bytes).filter(|signature| context.keyring.could_make(signature)).map(Ok));
    let mut all: Vec<Result<Signature, Fault>> =
        readings.into_iter().map(|signature| admitted(signature?, context)).collect();
    if all.iter().any(Result::is_ok) {
        all.retain(Result::is_ok);
    }
    all.into_iter().collect()
}

/// Whether a signature may hold over the file exactly as it is stored, so that `fix` must leave it alone.
pub fn may_cover_stored_bytes(artifact: &Artifact, context: &RuleContext) -> bool {
    if !artifact.rule.format.profile.signs_raw_bytes {
        return false;
    }
    // Without keys to try, any signature may be a good one.
    let is_untried = context.extent == Extent::FormOnly || !artifact.rule.checks_signatures();
    let content = artifact.signed_bytes().unwrap_or_default();
    existing(artifact, context)
        .iter()
        .any(|signature| is_untried || !matches!(signer(signature, &content, context), Err(Denial::BadSignature)))
}

/// The signatures that the artifact's files hold, as far as they can be read.
fn existing(artifact: &Artifact, context: &RuleContext) -> Vec<Signature> {
    let read =
        |path: BString| Signature::all_in_file(&context.tree.read(path.as_ref(), limits::SMALL_FILE_BYTES).ok()?).ok();
    let signatures =
        artifact.rule.signature_files(context.tree, artifact.path()).into_iter().filter_map(read).flatten();
    signatures.flatten().map(|signature| signature.under(context.format.profile.signature_policy.scheme)).collect()
}
