//! The `signature` block and its JWS. The first step that fails is the finding.

use super::{SCHEME, canonicalization, rendering};
use crate::artifact::verdict::bad_signature;
use crate::artifact::{Artifact, RuleContext, Signing};
use crate::crypto::signature::{Selector, Signature};
use crate::finding::{Code, Fault};
use crate::json::layout::Layout;
use crate::json::pointer::Pointer;
use crate::json::shape::Fields;
use crate::json::{self, Node, Order, Style, diff};
use crate::support::command::Command;
use crate::support::encoding::{self, Spelling};
use crate::support::message::{Message, message};
use crate::support::{text, time};
use crate::trust::{Denial, VerifiedSigner};

const SEGMENT: Spelling = Spelling::Base64UrlUnpadded;

pub struct Block<'n, 'a> {
    fields: Fields<'n, 'a>,
    kid: &'n str,
}

struct Jws<'n> {
    /// The first two segments as they stand.
    signing_input: &'n str,
    header: Vec<u8>,
    payload: Vec<u8>,
    signature: Vec<u8>,
}

fn sign_again(artifact: &Artifact) -> Message {
    message!("sign again with {}", Command::sign(artifact.path()))
}

impl<'n, 'a> Block<'n, 'a> {
    pub fn read(node: &'n Node<'a>) -> Result<Self, Fault> {
        let fields = Fields::of(node, "`signature`")?;
        ["alg", "issuedAt", "payloadHash", "canonicalization", "jws"]
            .into_iter()
            .try_for_each(|name| fields.required(name).map(drop))?;
        Ok(Block { fields, kid: fields.string("kid")? })
    }

    fn text(&self, name: &str) -> &'n str {
        self.fields.node.get_str(name).unwrap_or_default()
    }

    fn jws(&self) -> Option<Jws<'n>> {
        let (signing_input, signature) = self.text("jws").rsplit_once('.')?;
        let (header, payload) = signing_input.split_once('.')?;
        Some(Jws {
            signing_input,
            header: SEGMENT.decode(header)?,
            payload: SEGMENT.decode(payload)?,
            signature: SEGMENT.decode(signature)?,
        })
    }

    /// The payload that the JWS carries.
    pub fn signed_text(&self) -> Option<String> {
        String::from_utf8(self.jws()?.payload).ok()
    }

    pub fn require_scheme(&self) -> Result<(), Fault> {
        super::require_scheme(self.fields.node)
    }

    pub fn verify(&self, artifact: &Artifact, context: &RuleContext) -> Result<VerifiedSigner, Fault> {
        let mismatch = |name: &str, message: Message| {
            self.fields.blame(name, Fault::new(Code::CanonMismatch, message, sign_again(artifact)))
        };
        if self.text("alg") != "Ed25519" {
            return Err(mismatch("alg", "the signature's `alg` is not `Ed25519`".into()));
        }
        self.require_scheme()?;
        let issued_at = self.text("issuedAt");
        if time::parse_rfc3339(issued_at).is_none()
            || !(issued_at.ends_with(['Z', 'z']) || issued_at.ends_with("+00:00"))
        {
            return Err(mismatch("issuedAt", "`issuedAt` is not an RFC 3339 time in UTC".into()));
        }
        let jws =
            self.jws().ok_or_else(|| mismatch("jws", "`jws` is not three segments of unpadded base64url".into()))?;
        let payload = self.hashed_payload(artifact)?;
        if let Some(problem) = self.header_problem(&jws.header) {
            return Err(mismatch("jws", message!("the JWS header {}", Message::from(problem))));
        }
        if jws.payload != payload.as_bytes() {
            return Err(mismatch(
                "jws",
                "the JWS carries another payload than the one that `payloadHash` names".into(),
            ));
        }
        let selector = Selector::Kid(self.kid.to_owned());
        context.keyring.require_usable(&selector, None).map_err(|fault| self.fields.blame("kid", fault))?;
        match context.keyring.verify(&Signature::plain(jws.signature, selector), jws.signing_input.as_bytes()) {
            Ok(key) => Ok(key),
            Err(Denial::Key(fault)) => Err(self.fields.blame("kid", fault)),
            Err(Denial::BadSignature) => {
                let message =
                    message!("the JWS was not signed by the key that `kid` names, {}", text::quoted(self.kid));
                Err(self.fields.blame("jws", Fault { message, ..bad_signature(artifact, payload.as_bytes()) }))
            }
        }
    }

    fn header_problem(&self, header: &[u8]) -> Option<&'static str> {
        let Some(header) = std::str::from_utf8(header).ok().and_then(|text| json::parse(text).ok()) else {
            return Some("is not valid JSON");
        };
        let problems = [
            (header.get_str("alg") != Some("EdDSA"), "does not have the `alg` `EdDSA`"),
            (header.get_str("kid") != Some(self.kid), "has another `kid` than the signature block"),
            (header.get_str("veribiotaCanon") != Some(SCHEME), "has another `veribiotaCanon` than the signature block"),
            (header.get("typ").is_some_and(|typ| typ.as_str() != Some("JWT")), "has a `typ` other than `JWT`"),
            (header.get("crit").is_some(), "has `crit`"),
        ];
        problems.into_iter().find_map(|(applies, problem)| applies.then_some(problem))
    }

    /// The payload, in the accepted rendering that `payloadHash` names.
    pub fn hashed_payload(&self, artifact: &Artifact) -> Result<String, Fault> {
        let payload = rendering::payload(artifact.root()?);
        if let Some((_, text)) = rendering::named_by(artifact, self.text("payloadHash"), &payload) {
            return Ok(text);
        }
        let signed_text = self.signed_text().unwrap_or_default();
        let is_payload = |layout: &Layout| rendering::is_rendering(artifact, &payload, *layout, &signed_text);
        let signed =
            json::parse(&signed_text).ok().filter(|_| !rendering::accepted(artifact.settings()).iter().any(is_payload));
        let undo = message!("undo the change, or {}", sign_again(artifact));
        let Some(signed) = signed else {
            return Err(self.fields.blame(
                "payloadHash",
                Fault::new(Code::DigestMismatch, "`payloadHash` is not the digest of the payload", undo)
                    .of_a_signature(),
            ));
        };
        let changes = diff::changes(&signed, &payload, Pointer::default(), json::number::equal);
        if let Some(span) = changes.first {
            let message = message!("the artifact differs from what was signed, at {}", changes.in_words());
            return Err(Fault::new(Code::DigestMismatch, message, undo).of_a_signature().at(span));
        }
        let (message, help) = match rendering::of_text(artifact, &signed_text) {
            Some(layout) => (
                message!("the payload was signed in the `{}` rendering, which the rule does not accept", layout.name()),
                message!("change the rule's `layout`, or {}", sign_again(artifact)),
            ),
            None if !signed_text.ends_with('\n') => {
                ("the payload was signed without its final newline".into(), sign_again(artifact))
            }
            None => (
                message!("the payload was signed in a rendering that is not one of `{}`", SCHEME),
                sign_again(artifact),
            ),
        };
        Err(self.fields.blame(
            "payloadHash",
            Fault::new(Code::CanonMismatch, message, help)
                .note("the signed value is the same, so the content is intact"),
        ))
    }
}

pub fn create(signing: &Signing, kid: &str, payload: &str) -> Result<Node<'static>, Fault> {
    let text = |text: &str| Node::string(text.to_owned());
    let header = Node::object([
        ("alg", text("EdDSA")),
        ("kid", text(kid)),
        ("typ", text("JWT")),
        ("veribiotaCanon", text(SCHEME)),
    ]);
    let header = Style { order: Order::AsStored, ..Style::COMPACT }.write(&header);
    let signing_input = format!("{}.{}", SEGMENT.encode(header), SEGMENT.encode(payload));
    let signature = SEGMENT.encode(signing.sign_plain(signing_input.as_bytes())?);
    Ok(Node::object([
        ("alg", text("Ed25519")),
        ("kid", text(kid)),
        ("issuedAt", Node::string(time::to_seconds(signing.terms.now))),
        ("payloadHash", Node::string(encoding::tag(&encoding::sha256(payload.as_bytes())))),
        ("canonicalization", canonicalization()),
        ("jws", Node::string(format!("{signing_input}.{signature}"))),
    ]))
}
