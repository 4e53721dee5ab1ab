//! `InRelease`, `Release` and `Release.gpg`. Each signature that is there must hold, and over the same text.

use bstr::{BStr, ByteSlice};

use super::{DETACHED, PLAIN, Release, TOP, is_inline, sign_again};
use crate::artifact::signatures::{self, LocatedSignature};
use crate::artifact::verdict::{Shortfall, missing_signature};
use crate::artifact::{Artifact, RuleContext, Signing, Verdict, copies};
use crate::crypto::openpgp::{self, cleartext};
use crate::crypto::signature::Container;
use crate::finding::source::{Source, Span};
use crate::finding::{Code, Fault, Finding};
use crate::formats::clearsigned;
use crate::formats::packages::invalid;
use crate::support::message::message;
use crate::support::text::quoted;
use crate::support::{limits, paths};
use crate::trust::{Denial, VerifiedSigner};

type Outcome = Result<Vec<VerifiedSigner>, Box<Finding>>;

pub fn verify(artifact: &Artifact, context: &RuleContext, verdict: &mut Verdict) {
    let mut outcomes: Vec<Outcome> = Vec::new();
    if is_inline(artifact.path()) {
        let outcome = verify_inline(artifact, context, &mut verdict.shortfall);
        outcomes.push(outcome.map_err(|fault| Box::new(fault.within(&artifact.as_text()))));
    }
    outcomes.extend(verify_detached(artifact, context, &mut verdict.shortfall).transpose());
    if outcomes.is_empty() {
        let fault = missing_signature(artifact, "there is neither an `InRelease` nor a `Release.gpg` beside this file");
        return verdict.add(artifact, fault);
    }
    let (all_hold, mut signers) = (outcomes.iter().all(Result::is_ok), Vec::<VerifiedSigner>::new());
    for outcome in outcomes {
        match outcome {
            Ok(keys) => signers.extend(
                keys.into_iter()
                    .filter(|key| signers.iter().all(|known| known.family != key.family))
                    .collect::<Vec<_>>(),
            ),
            Err(finding) => verdict.findings.push(*finding),
        }
    }
    for signer in signers.iter().filter(|key| key.rests_on_sha1()) {
        let message =
            message!("Debian 13's apt refuses the certificate {}, whose self-signature uses SHA-1", quoted(&signer.id));
        let help =
            "have its owner renew it with `gpg --cert-digest-algo SHA256 --quick-set-expire`, and export it again";
        verdict.add(artifact, Fault::new(Code::NotPortable, message, help).warning());
    }
    if all_hold {
        verdict.verified_by(signers);
    }
}

fn verify_inline(
    artifact: &Artifact,
    context: &RuleContext,
    shortfall: &mut Shortfall,
) -> Result<Vec<VerifiedSigner>, Fault> {
    let bytes = artifact.source.bytes;
    let message = cleartext::parse(bytes)?;
    if !bytes.starts_with(b"-----BEGIN") || has_blank_last_line(bytes) {
        return Err(invalid("apt refuses blank lines before and after the signed message", Span::point(0)));
    }
    signers(artifact, context, &message.signed, clearsigned::signatures_of(&message)?, shortfall)
}

fn has_blank_last_line(bytes: &[u8]) -> bool {
    bytes.lines().next_back().is_none_or(|line| line.trim_ascii().is_empty())
}

/// `None` if there is no `Release.gpg`, and nothing is wrong with `Release`.
fn verify_detached(
    artifact: &Artifact,
    context: &RuleContext,
    shortfall: &mut Shortfall,
) -> Result<Option<Vec<VerifiedSigner>>, Box<Finding>> {
    let [plain, detached] = [PLAIN, DETACHED].map(|name| paths::join(paths::split(artifact.path()).0, name));
    let (plain, detached) = (plain.as_ref(), detached.as_ref());
    let release = match is_inline(artifact.path()) {
        true => read_if_there(context, plain)?,
        false => Some(artifact.source.bytes.to_vec()),
    };
    let on = |path: &BStr, code: Code, message: &'static str| {
        Box::new(Fault::new(code, message, sign_again(artifact.path())).on(path))
    };
    if let (Some(release), Ok(message)) = (&release, cleartext::parse(artifact.source.bytes))
        && !copies::is_same_text(release, &message.signed)
    {
        return Err(on(plain, Code::DigestMismatch, "this is not the text that the `InRelease` beside it signs"));
    }
    let Some(signature) = read_if_there(context, detached)? else { return Ok(None) };
    let release = release
        .ok_or_else(|| on(detached, Code::OrphanSignature, "this is the signature of a `Release` that is gone"))?;
    if !signature.starts_with(b"-----BEGIN PGP SIGNATURE-----")
        || !signature.trim_ascii_end().ends_with(b"-----END PGP SIGNATURE-----")
        || has_blank_last_line(&signature)
    {
        return Err(on(
            detached,
            Code::MalformedSignature,
            "apt reads only an armoured OpenPGP signature here, with nothing around it",
        ));
    }
    let verified = openpgp::read_armoured(&signature, None).and_then(|all| {
        let found = all.into_iter().map(|signature| LocatedSignature { span: None, signature });
        signers(artifact, context, &release, found.collect(), shortfall)
    });
    verified.map(Some).map_err(|fault| Box::new(fault.within(&Source::opaque(detached, b""))))
}

fn read_if_there(context: &RuleContext, path: &BStr) -> Result<Option<Vec<u8>>, Box<Finding>> {
    match context.tree.read(path, limits::DOCUMENT_BYTES) {
        Ok(bytes) => Ok(Some(bytes)),
        Err(error) if error.is_absent() => Ok(None),
        Err(error) => Err(Box::new(error.fault(path, Code::Unreadable).on(path))),
    }
}

/// apt passes over a signature by an unknown key, and refuses one by a known key that does not hold.
fn signers(
    artifact: &Artifact,
    context: &RuleContext,
    content: &[u8],
    found: Vec<LocatedSignature>,
    shortfall: &mut Shortfall,
) -> Result<Vec<VerifiedSigner>, Fault> {
    let mut several = found.iter().filter(|_| found.len() > 1).filter_map(|found| found.signature.as_ref().ok());
    let has_bad_one =
        several.any(|signature| matches!(context.keyring.verify(signature, content), Err(Denial::BadSignature)));
    let outcome = match signatures::signers(artifact, context, content, found, shortfall) {
        Ok(_) if has_bad_one => {
            Err(Fault::new(Code::BadSignature, "one signature holds and another does not, which apt refuses", ""))
        }
        outcome => outcome,
    };
    outcome.map_err(|fault| match fault.code {
        Code::BadSignature => Fault { help: sign_again(artifact.path()), ..fault },
        _ => fault,
    })
}

/// Signs `Release`, or else the text of `InRelease`, in each form that the suite has. An unsigned suite gets both.
pub fn sign(artifact: &Artifact, signing: &mut Signing) -> Result<(), Fault> {
    let paths = TOP.map(|name| paths::join(paths::split(artifact.path()).0, name));
    let [inline, plain, detached] = paths.each_ref().map(|path| path.as_bstr());
    let read = |path: &BStr| {
        read_if_there(signing.context, path).map_err(|finding| Fault::new(finding.code, finding.message, finding.help))
    };
    let (message, release, has_detached) = (read(inline)?, read(plain)?, read(detached)?.is_some());
    let text = match (&release, &message) {
        (Some(release), _) => release.clone(),
        (None, _) => Release::read(artifact).and_then(|_| Ok(cleartext::parse(artifact.source.bytes)?.text()))?,
    };
    let old = message.as_deref().and_then(|message| cleartext::parse(message).ok());
    if let Some(old) = old.filter(|old| !copies::is_same_text(&text, &old.signed)) {
        if release.is_some() && !is_as_signed(&old) {
            signing.require_leave_to_replace("an edit of `InRelease` that `Release` does not have")?;
        }
        signing.notes.push("`InRelease` now has the text of `Release`, which differed from its own".into());
    }
    if message.is_some() || !has_detached {
        signing.write_clearsigned(inline, &text, message.as_deref().unwrap_or_default())?;
    }
    if release.is_some() && (has_detached || message.is_none()) {
        signing.write_armoured(detached, &text)?;
    }
    Ok(())
}

/// Whether the message's text is what one of its signatures was made for.
fn is_as_signed(message: &cleartext::Cleartext) -> bool {
    let mut signatures = openpgp::read_armoured(message.signature, None).into_iter().flatten().flatten();
    signatures
        .any(|signature| matches!(signature.container, Container::OpenPgp(packet) if packet.is_for(&message.signed)))
}
