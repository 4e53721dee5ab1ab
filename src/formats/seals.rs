//! Judging the signatures over some bytes. Thresholds are counted here and nowhere else.

use std::sync::Arc;

use super::verdict::{bad_signature, missing_signature};
use super::{Artifact, Context, Verdict};
use crate::finding::{Code, Fault};
use crate::source::{Source, Span};
use crate::text::{counted, listed, quoted};
use crate::tree::ReadError;
use crate::trust::signature::Seal;
use crate::trust::{Denial, Key};
use crate::{limits, paths};

/// A signature as found in an artifact.
pub struct Found {
    pub span: Option<Span>,
    pub seal: Result<Seal, Fault>,
}

pub fn require_few_enough(count: usize, span: Span) -> Result<(), Fault> {
    let message = || format!("there are more signatures than the limit of {}", limits::SIGNATURES);
    if count > limits::SIGNATURES {
        Err(Fault::new(Code::TooLarge, message(), "remove those that nobody needs").at(span))
    } else {
        Ok(())
    }
}

/// The rule's usable key that made `seal` over `content`.
pub fn signer(seal: &Seal, content: &[u8], context: &Context) -> Result<Arc<Key>, Denial> {
    let due = &context.rule.settings.namespace;
    let refuse = |message: String, help: String| Err(Denial::Key(Fault::new(Code::BadSignature, message, help)));
    if let Some(namespace) = seal.namespace().filter(|namespace| namespace != due) {
        let message = format!(
            "the SSH signature is for the namespace {}, and the rule requires {}",
            quoted(namespace),
            quoted(due)
        );
        return refuse(
            message,
            format!("sign again with `ssh-keygen -Y sign -n {due}`, or set the rule's `namespace`"),
        );
    }
    let key = context.keyring.verify(&seal.signer, seal.namespace(), &seal.message(content), &seal.signature)?;
    match seal.minisign_problem(key) {
        Some(problem) => refuse(
            problem.to_owned(),
            "restore the signature file, or sign again; the signed file itself is intact".to_owned(),
        ),
        None => Ok(key.clone()),
    }
}

/// The distinct keys that signed `content`, if they are as many as the rule's threshold.
/// Where none verifies, the signatures are left in `suspects`.
pub fn signers(
    artifact: &Artifact,
    context: &Context,
    content: &[u8],
    found: Vec<Found>,
    suspects: &mut Vec<Seal>,
) -> Result<Vec<Arc<Key>>, Fault> {
    let threshold = artifact.settings().threshold;
    let first_span = found.first().and_then(|first| first.span);
    let mut signers: Vec<Arc<Key>> = Vec::new();
    let (mut denied, mut malformed, mut unverified) = (None, None, Vec::new());
    for Found { span, seal } in found {
        match seal.map(|seal| (signer(&seal, content, context), seal)) {
            Ok((Ok(key), _)) if signers.iter().all(|other| other.family != key.family) => signers.push(key),
            Ok((Ok(_), _)) => {}
            Ok((Err(Denial::Key(fault)), _)) => denied = denied.or(Some(Fault { span, ..fault })),
            Ok((Err(Denial::BadSignature), seal)) => unverified.push((span, seal)),
            Err(fault) => malformed = malformed.or(Some(Fault { span: fault.span.or(span), ..fault })),
        }
        if signers.len() == threshold {
            return Ok(signers);
        }
    }
    if !signers.is_empty() {
        let message =
            format!("signed by {} of the {threshold} that the rule requires", counted(signers.len(), "distinct key"));
        let help =
            format!("have another key holder run `sigpolicy sign {} --key FILE`", paths::shell_word(artifact.path()));
        let so_far = format!("so far: {}", listed(signers.iter().map(|key| key.id.as_str())));
        let note =
            denied.map_or(so_far.clone(), |fault| format!("{so_far}; one more does not count, as {}", fault.message));
        return Err(Fault { span: first_span, ..Fault::new(Code::TooFewSignatures, message, help).note(note) });
    }
    Err(match (denied, unverified.first(), malformed) {
        (Some(fault), ..) | (None, None, Some(fault)) => fault,
        (None, None, None) => missing_signature(artifact, "the document has no signature"),
        (None, Some((span, _)), _) => {
            let fault = Fault { span: *span, ..bad_signature(artifact, content) };
            *suspects = unverified.into_iter().map(|(_, seal)| seal).collect();
            fault
        }
    })
}

/// Judges the signatures of a whole artifact.
pub fn judge(
    artifact: &Artifact,
    context: &Context,
    verdict: &mut Verdict,
    content: &[u8],
    found: Vec<Found>,
) -> Result<(), Fault> {
    let signers = signers(artifact, context, content, found, &mut verdict.suspects)?;
    verdict.verified_by(signers);
    Ok(())
}

/// Reads the artifact's signature file. What is wrong with that file is added to `verdict`, on that file.
pub fn from_file(artifact: &Artifact, context: &Context, verdict: &mut Verdict) -> Result<Option<Seal>, Fault> {
    let path = artifact.rule.signature_file(artifact.path()).unwrap_or_default();
    let fault = match context.tree.read(path.as_ref(), limits::SMALL_FILE_BYTES) {
        Ok(bytes) => match Seal::from_file(&bytes) {
            Ok(seal) => return Ok(Some(seal)),
            Err(fault) => fault,
        },
        Err(ReadError::Missing) => {
            return Err(missing_signature(
                artifact,
                format!("there is no signature file `{}`", paths::show(path.as_ref())),
            ));
        }
        Err(error @ ReadError::Ignored) => {
            let Fault { message, help, .. } = error.fault(path.as_ref(), Code::MissingSignature);
            return Err(Fault { help, ..missing_signature(artifact, message) });
        }
        Err(error) => error.fault(path.as_ref(), Code::Unreadable),
    };
    // No excerpt: what stands in a signature's place may be a private key.
    verdict.findings.push(fault.within(&Source::opaque(path.as_ref(), b"")));
    Ok(None)
}

/// The signature file as it is, if it can be read.
pub fn existing(artifact: &Artifact, context: &Context) -> Option<Seal> {
    from_file(artifact, context, &mut Verdict::new(artifact.path(), false)).ok()?
}
