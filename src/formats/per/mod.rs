//! `per`: execution receipts, judged against a signed domain file.

mod domain;
mod domain_file;
mod payload;

use std::sync::Arc;

use bstr::BString;
use serde::Serialize;

use crate::artifact::mistake::Mistake;
use crate::artifact::recognition::{Evidence, Link, Recognition, Sample};
use crate::artifact::verdict::{bad_signature, missing_signature};
use crate::artifact::{
    Artifact, ConfiguredFormat, Dependency, Format, FormatKind, Profile, RuleContext, Signed, Signing, Status, Verdict,
    configured, refuse_keep_expired,
};
use crate::crypto::signature::{ed25519_in, misspelled};
use crate::crypto::{KeyId, PublicKey};
use crate::finding::refusal::Result;
use crate::finding::{Code, Fault};
use crate::json::Node;
use crate::json::shape::Fields;
use crate::policy::{Declaration, FormatSpec, Mode, Options, Settings};
use crate::support::encoding::{self, Spelling};
use crate::support::message::message;
use crate::trust::{TrustedKey, VerifiedSigner};
use domain::{Domain, Snapshot};
use domain_file::DomainFile;
use payload::Payload;

const ALGORITHM: &str = "ed25519";

pub static KIND: FormatKind = FormatKind {
    spec: FormatSpec {
        name: "per",
        about: "An execution receipt after PER/SIGNATURE/1",
        options: &[&[Declaration::of::<String>("domain", "the file that holds the domain's state.")]],
        configure,
    },
    recognise,
    preimage: Some((b"\0\0\0\0\0\0\0\x0fPER/SIGNATURE/", "an execution receipt")),
};

#[derive(Serialize)]
struct Per {
    #[serde(serialize_with = "crate::support::paths::serialize")]
    domain: Option<BString>,
    /// The domain, once `prepare` has read it, and whether its signature holds.
    #[serde(skip)]
    state: Option<(Domain, bool)>,
}

fn configure(options: &Options, settings: &mut Settings) -> Result<Arc<ConfiguredFormat>> {
    refuse_keep_expired(options, settings)?;
    if !options.has("mode") {
        settings.mode = Mode::Soft;
    }
    let domain = options.path("domain")?;
    if domain.is_none() && settings.mode != Mode::Unsigned {
        let help = "name the domain's state: `domain = \"per/domain.json\"`";
        return options.refuse("domain", "a `per` rule needs `domain`", help);
    }
    configured(Per { domain, state: None }, settings)
}

fn recognise(sample: &Sample) -> Option<Recognition> {
    let document = sample.document?;
    let id_in = |node: &Node| node.get_str("domain_id").unwrap_or_default().to_owned();
    if ["dams", "snapshots", "log"].iter().all(|name| document.get(name).is_some()) {
        let link = Some(Link::Provides(id_in(document)));
        return Some(Recognition { evidence: Evidence::Decisive, link, ..Recognition::default() });
    }
    let payload = document.get("payload").filter(|payload| payload.get("per_artifact_id").is_some())?;
    let otherwise = "it is an execution receipt, and there is no domain file for it";
    Some(Recognition {
        link: Some(Link::Needs { id: id_in(payload), option: "domain", otherwise }),
        ..Recognition::by_shape()
    })
}

fn require_allowed(context: &RuleContext, domain: &Domain, snapshot: &Snapshot, key: &KeyId) -> Result<(), Fault> {
    if context.keyring.is_revoked(key) {
        let message = message!("key `{}` is revoked by the policy", key.base64());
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
    Err(block.blame("payload_hash", fault.of_a_signature()))
}

fn read_block<'n, 'a>(node: &'n Node<'a>) -> Result<Fields<'n, 'a>, Fault> {
    let block = Fields::of(node, "the receipt's `signature`")?;
    block.read("algorithm", "`ed25519`", |node| (node.as_str() == Some(ALGORITHM)).then_some(()))?;
    ["payload_hash", "public_key", "signature"].into_iter().try_for_each(|name| block.string(name).map(drop))?;
    Ok(block)
}

/// The key that the block names, if it signed `bytes`.
fn signer(artifact: &Artifact, block: Fields, bytes: &[u8]) -> Result<VerifiedSigner, Fault> {
    let text = block.string("signature")?;
    let signature = ed25519_in(Spelling::Base64, text)
        .ok_or_else(|| block.blame("signature", misspelled(text, "padded standard base64")))?;
    let malformed =
        || Fault::new(Code::MalformedSignature, "`public_key` is not 32 bytes in padded standard base64", "sign again");
    let public = Spelling::Base64
        .decode_array(block.string("public_key")?)
        .ok_or_else(|| block.blame("public_key", malformed()))?;
    let key = PublicKey::ed25519(&public).ok().map(|key| Arc::new(TrustedKey::unlisted(key)));
    key.and_then(|key| VerifiedSigner::of(&key, &key.public.verify(bytes, &signature)?)).ok_or_else(|| {
        let message = "the signature does not match the payload under the receipt's `public_key`".into();
        block.blame("signature", Fault { message, ..bad_signature(artifact, bytes) })
    })
}

impl Format for Per {
    fn profile(&self) -> Profile {
        Profile {
            dependency: self.domain.clone().map(|path| Dependency {
                path,
                option: "domain",
                format: ConfiguredFormat::new(DomainFile::new()),
            }),
            further_signers: self.state.as_ref().map(|(domain, _)| domain.executors()).unwrap_or_default(),
            ..Profile::default()
        }
    }

    fn signed<'a>(&self, artifact: &'a Artifact<'a>, _: &[Mistake]) -> Result<Signed<'a>, Fault> {
        Ok(Signed::Bytes(Payload::read(artifact.root()?)?.encode().into()))
    }

    fn prepare(
        &self,
        context: &RuleContext,
        _: &[BString],
        verdict: Option<&Verdict>,
    ) -> Option<Arc<ConfiguredFormat>> {
        let is_verified = verdict?.status() == Status::Verified;
        let (path, rule) = context.rule.dependency()?;
        let domain = Artifact::open(context.tree, path, &rule, |file| file.root().and_then(Domain::read)).ok()?.ok()?;
        Some(ConfiguredFormat::new(Per { domain: self.domain.clone(), state: Some((domain, is_verified)) }))
    }

    fn read(&self, artifact: &Artifact) -> Result<(), Fault> {
        let receipt = artifact.root()?;
        Payload::read(receipt)?;
        receipt.present("signature").map(read_block).transpose().map(drop)
    }

    fn verify(&self, artifact: &Artifact, context: &RuleContext, verdict: &mut Verdict) -> Result<(), Fault> {
        let receipt = artifact.root()?;
        let payload = Payload::read(receipt)?;
        let block = receipt.present("signature").map(read_block).transpose()?;
        let bytes = payload.encode();
        if !artifact.rule.checks_signatures() {
            return block.map_or(Ok(()), |block| require_hash(block, &bytes));
        }
        let block = block.ok_or_else(|| {
            missing_signature(artifact, "the receipt has no `signature`, so it is only informational")
        })?;
        let Some((domain, true)) = &self.state else {
            // The cause is reported once, on the domain file.
            verdict.fail();
            return Ok(());
        };
        let snapshot = domain.snapshot(&payload)?;
        require_hash(block, &bytes)?;
        let key = signer(artifact, block, &bytes)?;
        require_allowed(context, domain, snapshot, key.public.id())
            .map_err(|fault| block.blame("public_key", fault))?;
        domain.require_logged(snapshot, &payload)?;
        verdict.verified_by(vec![key]);
        Ok(())
    }

    fn sign(&self, artifact: &Artifact, signing: &mut Signing) -> Result<(), Fault> {
        let mut receipt = artifact.root()?.clone();
        let payload = Payload::read(artifact.root()?)?;
        let (domain, _) = self.state.as_ref().ok_or_else(|| {
            Fault::new(
                Code::MissingFile,
                "the rule has no readable domain file to say who may sign receipts",
                "run `sigpolicy check` to see what is wrong with it",
            )
        })?;
        let public = signing.key.clone();
        require_allowed(signing.context, domain, domain.snapshot(&payload)?, public.id())?;
        let bytes = payload.encode();
        let (old, hash) = (artifact.root()?.get("signature"), encoding::tag(&encoding::sha256(&bytes)));
        let is_own = |block: &Node| block.get_str("algorithm").is_some_and(|name| name.eq_ignore_ascii_case(ALGORITHM));
        signing.require_replaceable_block(old, is_own)?;
        signing.note_digest("payload_hash", old.and_then(|old| old.get_str("payload_hash")), &hash);
        let block = [
            ("algorithm", Node::string(ALGORITHM)),
            ("payload_hash", Node::string(hash)),
            ("public_key", Node::string(public.id().base64())),
            ("signature", Node::string(Spelling::Base64.encode(signing.sign_plain(&bytes)?))),
        ];
        receipt.set("signature", Node::object(block));
        signing.store(artifact, &receipt)
    }
}
