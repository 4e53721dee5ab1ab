//! `jobspec`: JobSpec v1, which a Portal signs and a Runner verifies.

mod portability;

use std::borrow::Cow;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::artifact::mistake::{self, Mistake, Wording};
use crate::artifact::recognition::{Recognition, Sample};
use crate::artifact::signatures::{self, LocatedSignature};
use crate::artifact::verdict::missing_signature;
use crate::artifact::{
    Alternative, Artifact, DiagnosisHints, Format, FormatKind, Profile, RuleContext, Signed, Signing, Verdict,
    configured, signing,
};
use crate::crypto::signature::{self, Selector, Signature, ed25519_in};
use crate::crypto::{KeyId, public_keys};
use crate::finding::{Code, Fault};
use crate::json::pointer::Pointer;
use crate::json::prune::{Pruning, Reach};
use crate::json::shape::Fields;
use crate::json::{Canon, Node, Value, number};
use crate::policy::{Declaration, DraftTable, FormatSpec};
use crate::support::encoding::Spelling;
use crate::support::message::message;
use crate::support::text;

const WRAPPED: &str = "jobspec";
/// Top-level members that the signature does not cover.
const UNSIGNED: [&str; 4] = ["id", "created_at", "signature", "public_key"];
const ENCODING: &str = "padded standard base64";

const WRAPPER: Wording = Wording {
    cause: "wrapper",
    did: "were the whole request, not its JobSpec",
    cure: "sign the `jobspec` member alone",
};
const KEPT_ZERO_RATE: Wording =
    Wording { cause: "kept-zero-rate", did: "kept a zero `min_success_rate`", cure: "drop a zero `min_success_rate`" };

pub static KIND: FormatKind = FormatKind {
    spec: FormatSpec {
        name: "jobspec",
        about: "A JobSpec v1, bare or in its request",
        options: &[&[Declaration::of::<Dialect>("dialect", "whose reading of the contract to verify by.")]],
        configure: |options, settings| {
            configured(Jobspec { dialect: options.get("dialect")?.unwrap_or_default() }, settings)
        },
    },
    recognise,
    preimage: None,
};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Dialect {
    /// JobSpec v1 as written.
    #[default]
    Contract,
    /// What the Go Runner verifies.
    Runner,
}

#[derive(Serialize)]
struct Jobspec {
    dialect: Dialect,
}

fn recognise(sample: &Sample) -> Option<Recognition> {
    let document = sample.document.filter(|_| !sample.path.ends_with(".jsonl"))?;
    let spec = document.get(WRAPPED).unwrap_or(document);
    let has_own_key = spec.get_str("public_key").is_some() && spec.get_str("signature").is_some();
    let has_its_shape = spec.get("benchmark").is_some() && (has_own_key || spec.get("constraints").is_some());
    let is_signed = spec
        .get_str("signature")
        .is_some_and(|text| Signature::from_text(text).is_ok_and(|signature| signature.may_be_ed25519()));
    (has_its_shape || (has_own_key && is_signed)).then(|| Recognition {
        guesses: vec![DraftTable::default(), DraftTable::of_texts(&[("dialect", "runner")])],
        is_a_long_shot: !has_its_shape,
        needs_proof: !has_its_shape,
        is_unsigned: !is_signed,
        ..Recognition::default()
    })
}

/// Go matches member names without case, and for it the long s and the Kelvin sign are `s` and `k`.
fn is_rival(name: &str) -> bool {
    let fold = |character: char| match character {
        '\u{17F}' => 's',
        '\u{212A}' => 'k',
        other => other.to_ascii_lowercase(),
    };
    [WRAPPED, "benchmark", "signature", "public_key"].iter().any(|rival| name.chars().map(fold).eq(rival.chars()))
}

/// The JobSpec itself: the document, or its `jobspec` member.
fn spec<'n, 'a>(root: &'n Node<'a>) -> Result<&'n Node<'a>, Fault> {
    let document = Fields::of(root, "a JobSpec")?;
    if root.member(WRAPPED).is_none() {
        return Ok(root);
    }
    if let Some(own) = root.members().iter().find(|member| member.name != WRAPPED && is_rival(&member.name)) {
        let message = message!(
            "the request has both a `jobspec` and a {} of its own, so a Runner could take either for the job",
            text::quoted(&own.name)
        );
        return Err(Fault::new(Code::InvalidArtifact, message, "remove it from the request, which is not signed")
            .at(own.name_span));
    }
    Ok(document.object(WRAPPED, "the request's `jobspec`")?.node)
}

fn pointer(name: &str) -> Pointer {
    Pointer::default().child(name)
}

fn is_zero(node: &Node) -> bool {
    matches!(&node.value, Value::Number(text) if number::is_zero(text))
}

/// The value that is signed, and its encoding.
fn stripped<'a>(spec: &Node<'a>, dialect: Dialect, mistakes: &[Mistake]) -> (Node<'a>, Canon) {
    let (pruning, canon) = match dialect {
        Dialect::Contract => {
            (Pruning { nulls_and_empty_objects: Reach::Everywhere, empty_strings: Reach::Nowhere }, Canon::Jcs)
        }
        Dialect::Runner => {
            (Pruning { nulls_and_empty_objects: Reach::OutsideArrays, empty_strings: Reach::OutsideArrays }, Canon::Go)
        }
    };
    let pruning = mistake::pruning(pruning, mistakes);
    let is_blanked =
        |name: &str| mistakes.iter().any(|mistake| matches!(mistake, Mistake::Blanked(at) if at.0 == [name]));
    let is_included =
        |name: &str| mistakes.iter().any(|mistake| matches!(mistake, Mistake::Included(at) if at.0 == [name]));
    let mut members = Vec::with_capacity(spec.members().len());
    members.extend(spec.members().iter().filter_map(|member| match member.name.as_ref() {
        name if !UNSIGNED.contains(&name) || is_included(name) => pruning.member(member),
        name => is_blanked(name).then(|| member.clone()),
    }));
    let mut value = spec.with(Value::Object(members.into()));
    UNSIGNED.into_iter().filter(|name| is_blanked(name)).for_each(|name| value.set(name, Node::string("")));
    if value.get("constraints").and_then(|constraints| constraints.get("min_success_rate")).is_some_and(is_zero)
        && !mistakes.contains(&Mistake::KeptValue(&KEPT_ZERO_RATE))
        && let Some(constraints) = value.get_mut("constraints")
    {
        constraints.remove("min_success_rate");
    }
    (value, canon)
}

fn locate_signature(artifact: &Artifact, spec: &Node) -> Result<LocatedSignature, Fault> {
    let field = |name: &str| {
        let filled = spec.present(name).filter(|node| node.as_str() != Some(""));
        filled.ok_or_else(|| Fault {
            span: spec.get(name).map(|node| node.span),
            ..missing_signature(artifact, message!("the JobSpec has no `{}`", name))
        })
    };
    let signature = field("signature")?;
    let help = "add the signer's Ed25519 public key".into();
    let public_key = field("public_key").map_err(|fault| Fault { help, ..fault })?;
    let text = signature.as_str().unwrap_or("?");
    let bytes =
        ed25519_in(Spelling::Base64, text).ok_or_else(|| signature::misspelled(text, ENCODING).at(signature.span))?;
    let public = public_key.as_str().and_then(|text| Spelling::Base64.decode_array(text)).ok_or_else(|| {
        let help = "write the signer's Ed25519 public key so";
        Fault::new(Code::MalformedSignature, message!("`public_key` is not 32 bytes in {}", ENCODING), help)
            .at(public_key.span)
    })?;
    Ok(LocatedSignature {
        span: Some(signature.span),
        signature: Ok(Signature::plain(bytes, Selector::Public(KeyId::of_ed25519(public)))),
    })
}

impl Format for Jobspec {
    fn profile(&self) -> Profile {
        Profile::default()
    }

    fn diagnosis(&self) -> Option<&dyn DiagnosisHints> {
        Some(self)
    }

    fn signed<'a>(&self, artifact: &'a Artifact<'a>, mistakes: &[Mistake]) -> Result<Signed<'a>, Fault> {
        let root = artifact.root()?;
        let (mut value, canon) = stripped(spec(root)?, self.dialect, mistakes);
        if mistakes.contains(&Mistake::Wrapper(&WRAPPER)) {
            let mut request = if root.member(WRAPPED).is_some() { root.clone() } else { Node::object([]) };
            request.set(WRAPPED, value);
            value = request;
        }
        Ok(Signed::Json(Cow::Owned(value), canon))
    }

    fn read(&self, artifact: &Artifact) -> Result<(), Fault> {
        spec(artifact.root()?).map(drop)
    }

    fn verify(&self, artifact: &Artifact, context: &RuleContext, verdict: &mut Verdict) -> Result<(), Fault> {
        let spec = spec(artifact.root()?)?;
        let content = verdict.due_bytes(artifact)?;
        if !artifact.rule.checks_signatures() {
            return Ok(());
        }
        signatures::judge(artifact, context, verdict, &content, vec![locate_signature(artifact, spec)?]).map_err(
            |fault| match fault.code {
                Code::BadSignature => fault,
                _ => Fault { span: spec.get("public_key").map(|key| key.span), ..fault },
            },
        )?;
        if self.dialect == Dialect::Contract
            && let Some(warning) = portability::warning(spec, &content)
        {
            verdict.add(artifact, warning);
        }
        Ok(())
    }

    fn sign(&self, artifact: &Artifact, signing: &mut Signing) -> Result<(), Fault> {
        let key = signing.ed25519_key()?;
        let mut document = artifact.root()?.clone();
        let signature = signing.sign_plain(&signing::due_bytes(artifact, &document)?)?;
        let spec = self.signed_root(artifact);
        signing.require_replaceable(spec.child("signature").get(&document))?;
        // A P-256 signature can have 64 bytes too, but its key is longer.
        let is_another_kind = |key: &&Node| {
            !signing::is_vacant(key)
                && key.as_str().is_none_or(|text| {
                    public_keys::parse_part(text.as_bytes(), None, public_keys::Breadth::Narrow).is_err()
                })
        };
        if let Some(other) = spec.child("public_key").get(&document).filter(is_another_kind) {
            signing
                .require_leave_to_replace("a `public_key` that is no Ed25519 key")
                .map_err(|fault| fault.at(other.span))?;
        }
        spec.child("signature").set(&mut document, Node::string(Spelling::Base64.encode(signature)));
        spec.child("public_key").set(&mut document, Node::string(key.public.id().base64()));
        signing.store(artifact, &document)
    }
}

impl DiagnosisHints for Jobspec {
    fn signed_root(&self, artifact: &Artifact) -> Pointer {
        if artifact.root().is_ok_and(|root| root.member(WRAPPED).is_some()) {
            pointer(WRAPPED)
        } else {
            Pointer::default()
        }
    }

    fn why_left_out(&self) -> &'static str {
        "a JobSpec signer must leave out"
    }

    fn alternatives(&self) -> Vec<Alternative> {
        let (name, dialect) = match self.dialect {
            Dialect::Contract => ("runner", Dialect::Runner),
            Dialect::Runner => ("contract", Dialect::Contract),
        };
        vec![Alternative::new(DraftTable::of_texts(&[("dialect", name)]), Jobspec { dialect })]
    }

    fn selection_mistakes(&self, _: &Artifact) -> Vec<Mistake> {
        // No signature can have covered itself.
        let included = UNSIGNED.into_iter().filter(|name| *name != "signature").map(pointer).map(Mistake::Included);
        let blanked = UNSIGNED.into_iter().map(pointer).map(Mistake::Blanked);
        let wrapper = Mistake::Wrapper(&WRAPPER);
        let kept = [
            wrapper,
            Mistake::KeptEmpty(Reach::OutsideArrays),
            Mistake::KeptEmpty(Reach::Nowhere),
            Mistake::KeptValue(&KEPT_ZERO_RATE),
        ];
        included.chain(blanked).chain(kept).collect()
    }
}
