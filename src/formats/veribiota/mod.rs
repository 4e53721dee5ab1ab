//! `veribiota`: checks bundles, certificates and models, signed with a JWS over one of three renderings.

mod block;
mod models;
mod rendering;

use std::sync::Arc;

use bstr::BString;
use serde::Serialize;

use crate::artifact::mistake::Mistake;
use crate::artifact::recognition::{Recognition, Sample};
use crate::artifact::verdict::missing_signature;
use crate::artifact::{
    Artifact, ConfiguredFormat, Format, FormatKind, Profile, RuleContext, Signed, Signing, Verdict, configured,
    digest_file,
};
use crate::finding::{Code, Fault};
use crate::json::layout::Layout;
use crate::json::shape::{Fields, invalid};
use crate::json::{Node, Value};
use crate::policy::FormatSpec;
use crate::support::encoding::{self, Sha256Digest};
use crate::support::message::{Message, message};
use crate::support::text::quoted;
use block::Block;
use models::Models;

const SCHEME: &str = "veribiota-canon-v1";
const MODEL_SCHEMA: &str = "veribiota.model.v1";

pub static KIND: FormatKind = FormatKind {
    spec: FormatSpec {
        name: "veribiota",
        about: "A VeriBiota checks bundle, certificate or model",
        options: &[],
        configure: |_, settings| configured(Veribiota::default(), settings),
    },
    recognise,
    preimage: None,
};

#[derive(Default, Serialize)]
struct Veribiota {
    #[serde(skip)]
    models: Models,
}

fn recognise(sample: &Sample) -> Option<Recognition> {
    let document = sample.document?;
    let is_one =
        matches!(document.get_str("schema")?, "veribiota.checks.v1" | "veribiota.certificate.v1" | MODEL_SCHEMA);
    is_one.then(|| Recognition { is_unsigned: document.present("signature").is_none(), ..Recognition::by_shape() })
}

/// The hash that ties a model to its bundles, and the signature block.
fn read<'n, 'a>(document: Fields<'n, 'a>) -> Result<(Sha256Digest, Option<Block<'n, 'a>>), Fault> {
    let hash = document.hash_tag(require_shape(document)?)?;
    Ok((hash, document.node.present("signature").map(Block::read).transpose()?))
}

/// The required fields. Returns the name of the one that holds a model's hash.
fn require_shape(document: Fields) -> Result<&'static str, Fault> {
    match document.string("schema")? {
        "veribiota.checks.v1" => {
            document.require_all(&["toolchain", "modelHash", "generatedAt", "checks"]).map(|()| "modelHash")
        }
        "veribiota.certificate.v1" => document
            .require_all(&["toolchain", "modelHash", "semantics", "theorems", "timestamp"])
            .map(|()| "modelHash"),
        MODEL_SCHEMA => {
            document.require_all(&["model", "hash"])?;
            // Otherwise a bundle could call itself a model, and so need no signature.
            match document.node.member("checks").or(document.node.member("theorems")) {
                Some(member) => Err(invalid(message!("a model may not have `{}`", member.name)).at(member.name_span)),
                None => Ok("hash"),
            }
        }
        other => Err(document.blame(
            "schema",
            invalid(message!("{} is not the schema of a checks bundle, a certificate or a model", quoted(other))),
        )),
    }
}

fn fields<'n, 'a>(artifact: &'n Artifact<'a>) -> Result<Fields<'n, 'a>, Fault> {
    Fields::of(artifact.root()?, "a VeriBiota artifact")
}

fn is_model(document: &Node) -> bool {
    document.get_str("schema") == Some(MODEL_SCHEMA)
}

fn canonicalization() -> Node<'static> {
    Node::object([("scheme", Node::string(SCHEME)), ("newlineTerminated", Value::Bool(true).into())])
}

/// Holds the `canonicalization` of a document or a signature block to the one scheme.
fn require_scheme(owner: &Node) -> Result<(), Fault> {
    let help = message!(
        "write `\"canonicalization\": {{\"scheme\": \"{}\", \"newlineTerminated\": true}}`, then sign",
        SCHEME
    );
    let fault = |message: Message| Fault::new(Code::CanonMismatch, message, help.clone());
    let declared =
        owner.get("canonicalization").ok_or_else(|| fault("the artifact declares no `canonicalization`".into()))?;
    if declared.get_str("scheme") != Some(SCHEME) {
        return Err(fault(message!("the `canonicalization` scheme is not `{}`", SCHEME))
            .at(declared.get("scheme").unwrap_or(declared).span));
    }
    match declared.get("newlineTerminated") {
        Some(flag) if !matches!(flag.value, Value::Bool(true)) => {
            Err(fault("`newlineTerminated` is not true".into()).at(flag.span))
        }
        _ => Ok(()),
    }
}

fn judge_model_hash(artifact: &Artifact, document: Fields, declared: &Sha256Digest) -> Option<Fault> {
    let hashes =
        |layout: Layout| rendering::model_hash(artifact, document.node, layout).is_ok_and(|hash| hash == *declared);
    if rendering::accepted(artifact.settings()).iter().copied().any(hashes) {
        return None;
    }
    let due = match rendering::model_hash(artifact, document.node, rendering::of_payload(artifact)) {
        Ok(due) => encoding::tag(&due),
        Err(too_large) => return Some(too_large),
    };
    let help = "restore the model, or emit it again together with the checks and certificates that name it";
    let fault = Fault::new(Code::DigestMismatch, "the model's `hash` is not that of its content", help)
        .note(message!("the content has {}", due));
    Some(document.blame("hash", fault))
}

impl Format for Veribiota {
    fn profile(&self) -> Profile {
        Profile { default_layout: None, digest_suffix: Some(".sha256"), relates_artifacts: true, ..Profile::default() }
    }

    fn layout(&self, artifact: &Artifact) -> Layout {
        artifact.settings().layout.unwrap_or_else(|| rendering::of_payload(artifact))
    }

    fn signed<'a>(&self, artifact: &'a Artifact<'a>, _: &[Mistake]) -> Result<Signed<'a>, Fault> {
        let payload = rendering::payload(fields(artifact)?.node);
        Ok(Signed::Bytes(rendering::render(artifact, &payload, rendering::of_payload(artifact))?.into_bytes().into()))
    }

    fn read(&self, artifact: &Artifact) -> Result<(), Fault> {
        read(fields(artifact)?).map(drop)
    }

    fn verify(&self, artifact: &Artifact, context: &RuleContext, verdict: &mut Verdict) -> Result<(), Fault> {
        let document = fields(artifact)?;
        let (hash, block) = read(document)?;
        verdict.findings.extend(digest_file::judge(artifact, context.tree, verdict));
        let scheme = require_scheme(document.node);
        let unsigned = (block.is_none() && artifact.rule.checks_signatures())
            .then(|| missing_signature(artifact, "the artifact has no `signature`"));
        let mut faults: Vec<Fault> = scheme.clone().err().into_iter().collect();
        if is_model(document.node) {
            faults.extend(judge_model_hash(artifact, document, &hash));
            faults.extend(unsigned.and_then(|fault| self.models.unless_vouched_for(&hash, fault)));
        } else {
            faults.extend(unsigned);
            faults.extend(self.models.require(&hash).err().map(|fault| document.blame("modelHash", fault)));
        }
        faults.into_iter().for_each(|fault| verdict.add(artifact, fault));
        match block {
            // A scheme that is wrong in both places is one cause.
            Some(block) if scheme.is_err() && block.require_scheme().is_err() => Ok(()),
            Some(block) if artifact.rule.checks_signatures() => {
                block.verify(artifact, context).map(|key| verdict.verified_by(vec![key]))
            }
            Some(block) => block.hashed_payload(artifact).map(drop),
            None => Ok(()),
        }
    }

    fn prepare(
        &self,
        context: &RuleContext,
        artifacts: &[BString],
        _: Option<&Verdict>,
    ) -> Option<Arc<ConfiguredFormat>> {
        Some(ConfiguredFormat::new(Veribiota { models: Models::among(context, artifacts) }))
    }

    fn sign(&self, artifact: &Artifact, signing: &mut Signing) -> Result<(), Fault> {
        let key = signing.ed25519_key()?;
        let fields = fields(artifact)?;
        let hash_field = require_shape(fields)?;
        require_scheme(fields.node)?;
        if fields.node.get("canonicalization").is_none_or(|declared| declared.get("newlineTerminated").is_none()) {
            let fault = Fault::new(
                Code::CanonMismatch,
                "`canonicalization` lacks `newlineTerminated`",
                "add `\"newlineTerminated\": true`, then sign",
            );
            return Err(fields.blame("canonicalization", fault));
        }
        let layout = rendering::of_payload(artifact);
        let mut document = rendering::payload(fields.node);
        if !is_model(&document) {
            fields.hash_tag(hash_field)?;
        } else if !fields.hash_tag("hash").is_ok_and(|declared| judge_model_hash(artifact, fields, &declared).is_none())
        {
            let hash = encoding::tag(&rendering::model_hash(artifact, &document, layout)?);
            signing.notes.push(message!(
                "hash of the model: {} -> {}",
                document.get_str("hash").unwrap_or("none"),
                hash
            ));
            document.set("hash", Node::string(hash));
        }
        let block = block::create(signing, &key.id, &rendering::render(artifact, &document, layout)?)?;
        let old = fields.node.get("signature");
        let is_own = |old: &Node| matches!(old.get_str("alg"), Some("Ed25519" | "EdDSA"));
        signing.require_replaceable_block(old, is_own)?;
        let hash = block.get_str("payloadHash").unwrap_or_default();
        signing.note_digest("payloadHash", old.and_then(|old| old.get_str("payloadHash")), hash);
        document.set("signature", block);
        signing.store(artifact, &document)
    }
}
