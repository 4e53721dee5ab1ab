//! `per`: execution receipts, judged against a signed domain file.

mod domain;
mod payload;

use std::sync::Arc;

use bstr::BStr;

pub use domain::HISTORY;

use super::mistake::Mistake;
use super::verdict::{bad_signature, missing_signature};
use super::{Artifact, Context, Format, FormatName, Signed, Signing, Status, Verdict};
use crate::encoding::{self, Spelling};
use crate::finding::{Code, Fault};
use crate::json::shape::Fields;
use crate::json::{Canon, Node};
use crate::layout::Layout;
use crate::message::message;
use crate::policy::{Mode, Rule, Settings};
use crate::trust::signature::misspelled;
use crate::trust::{Key, KeyBytes, PublicKey};
use domain::{Domain, Snapshot};
use payload::Payload;

const ALGORITHM: &str = "ed25519";

pub struct Per;

struct Prepared {
    domain: Domain,
    is_signed: bool,
}

impl Rule {
    /// The domain file, and the rule that it is judged by: a detached signature by the root keys.
    pub fn domain(&self) -> Option<(&BStr, Rule)> {
        let path = self.settings.domain.as_ref()?;
        let settings =
            Settings { canon: Canon::Sorted, layout: Some(Layout::None), ..Settings::of(FormatName::Detached) };
        Some((path.as_ref(), self.with(|own| *own = settings)))
    }
}

/// Refuses a document that is no domain file.
pub fn require_domain(document: &Node) -> Result<(), Fault> {
    Domain::read(document).map(drop)
}

fn prepared<'c>(context: &'c Context) -> Option<&'c Prepared> {
    context.prepared.as_ref()?.downcast_ref()
}

fn require_allowed(context: &Context, domain: &Domain, snapshot: &Snapshot, key: &KeyBytes) -> Result<(), Fault> {
    if context.keyring.is_revoked(key) {
        let message = message!("key `{}` is revoked by the policy", Spelling::Base64.encode(key));
        return Err(Fault::new(Code::RevokedKey, message, "sign again with another key that may execute"));
    }
    domain.require_executor(snapshot, key)
}

fn require_hash(block: Fields, bytes: &[u8]) -> Result<(), Fault> {
    if encoding::parse_tag(block.string("payload_hash")?) == Some(encoding::sha256(bytes)) {
        return Ok(());
    }
    let fault = Fault::new(
        Code::DigestMismatch,
        "`payload_hash` is not the digest of the payload",
        "undo the change to the payload, or sign again",
    );
    Err(block.blame("payload_hash", fault))
}

fn read_block<'n, 'a>(node: &'n Node<'a>) -> Result<Fields<'n, 'a>, Fault> {
    let block = Fields::of(node, "the receipt's `signature`")?;
    block.read("algorithm", "`ed25519`", |node| (node.as_str() == Some(ALGORITHM)).then_some(()))?;
    ["payload_hash", "public_key", "signature"].into_iter().try_for_each(|name| block.string(name).map(drop))?;
    Ok(block)
}

/// The key that the block names, if it signed `bytes`.
fn signer(artifact: &Artifact, block: Fields, bytes: &[u8]) -> Result<PublicKey, Fault> {
    let text = block.string("signature")?;
    let signature = Spelling::Base64
        .decode_array(text)
        .ok_or_else(|| block.blame("signature", misspelled(text, "padded standard base64")))?;
    let malformed =
        || Fault::new(Code::MalformedSignature, "`public_key` is not 32 bytes in padded standard base64", "sign again");
    let public = Spelling::Base64
        .decode_array(block.string("public_key")?)
        .ok_or_else(|| block.blame("public_key", malformed()))?;
    PublicKey::from_bytes(&public).ok().filter(|key| key.verifies(bytes, &signature)).ok_or_else(|| {
        let message = "the signature does not match the payload under the receipt's `public_key`".into();
        block.blame("signature", Fault { message, ..bad_signature(artifact, bytes) })
    })
}

impl Format for Per {
    fn options(&self) -> &'static [&'static str] {
        &["domain"]
    }

    fn set_defaults(&self, settings: &mut Settings) {
        settings.mode = Mode::Soft;
    }

    fn signed<'a>(&self, artifact: &'a Artifact<'a>, _: &[Mistake]) -> Result<Signed<'a>, Fault> {
        Ok(Signed::Bytes(Payload::read(artifact.root()?)?.encode().into()))
    }

    fn prepare(&self, context: &mut Context) -> Option<Verdict> {
        let (path, rule) = context.rule.domain().filter(|_| context.rule.checks_signatures())?;
        let mut verdict = Verdict::new(path, context.form_only);
        if let Err(error) = context.tree.kind(path) {
            verdict.findings.push(error.fault(path, Code::MissingFile).on(path));
            return Some(verdict);
        }
        let opened = Artifact::open(context.tree, path, &rule, |file| {
            let domain = file.root().and_then(Domain::read).map_err(|fault| verdict.add(file, fault)).ok()?;
            if let Err(fault) = rule.format().judge(file, context, &mut verdict) {
                verdict.add(file, fault);
            }
            Some(Prepared { domain, is_signed: verdict.status() == Status::Verified })
        });
        match opened {
            Ok(prepared) => context.prepared = prepared.map(|prepared| Box::new(prepared) as _),
            Err(finding) => verdict.findings.push(*finding),
        }
        Some(verdict)
    }

    fn judge(&self, artifact: &Artifact, context: &Context, verdict: &mut Verdict) -> Result<(), Fault> {
        let receipt = artifact.root()?;
        let payload = Payload::read(receipt)?;
        let block = receipt.present("signature").map(read_block).transpose()?;
        if context.form_only {
            return Ok(());
        }
        let bytes = payload.encode();
        if !artifact.rule.checks_signatures() {
            return block.map_or(Ok(()), |block| require_hash(block, &bytes));
        }
        let block = block.ok_or_else(|| {
            missing_signature(artifact, "the receipt has no `signature`, so it is only informational")
        })?;
        let Some(Prepared { domain, is_signed: true }) = prepared(context) else {
            // The cause is reported once, on the domain file.
            verdict.outcome = Status::Failed;
            return Ok(());
        };
        let snapshot = domain.snapshot(&payload)?;
        require_hash(block, &bytes)?;
        let key = signer(artifact, block, &bytes)?;
        require_allowed(context, domain, snapshot, key.bytes()).map_err(|fault| block.blame("public_key", fault))?;
        domain.require_logged(snapshot, &payload)?;
        verdict.verified_by(vec![Arc::new(Key::unlisted(key))]);
        Ok(())
    }

    fn sign(&self, artifact: &Artifact, signing: &mut Signing) -> Result<(), Fault> {
        let mut receipt = artifact.root()?.clone();
        let payload = Payload::read(artifact.root()?)?;
        let Prepared { domain, .. } = prepared(signing.context).ok_or_else(|| {
            Fault::new(
                Code::MissingFile,
                "the rule has no readable domain file to say who may sign receipts",
                "run `sigpolicy check` to see what is wrong with it",
            )
        })?;
        let public = signing.key.public();
        require_allowed(signing.context, domain, domain.snapshot(&payload)?, public.bytes())?;
        let bytes = payload.encode();
        let (old, hash) = (artifact.root()?.get("signature"), encoding::tag(&encoding::sha256(&bytes)));
        let is_own = |block: &Node| block.get_str("algorithm").is_some_and(|name| name.eq_ignore_ascii_case(ALGORITHM));
        signing.require_replaceable_block(old, is_own)?;
        signing.note_digest("payload_hash", old.and_then(|old| old.get_str("payload_hash")), &hash);
        let block = [
            ("algorithm", Node::string(ALGORITHM)),
            ("payload_hash", Node::string(hash)),
            ("public_key", Node::string(Spelling::Base64.encode(public.bytes()))),
            ("signature", Node::string(Spelling::Base64.encode(signing.key.sign(&bytes)))),
        ];
        receipt.set("signature", Node::object(block));
        signing.store(artifact, &receipt)
    }
}
