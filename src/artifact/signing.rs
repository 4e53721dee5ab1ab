//! What a format is given to sign with, and what it hands back. Nothing here writes to disk.

use std::sync::Arc;

use bstr::{BStr, BString};
use jiff::Timestamp;

use super::{Artifact, RuleContext};
use crate::crypto::signature::{Container, Selector, Signature};
use crate::crypto::signer::{Request, Signer};
use crate::crypto::{Algorithm, PublicKey, is_placeholder};
use crate::finding::{Code, Fault};
use crate::json::{self, Node, Order, Spacing, Style, Value};
use crate::support::message::{Message, message};
use crate::support::{limits, paths, text};
use crate::tree::{ReadError, Tree};
use crate::trust::TrustedKey;

const OTHER_SCHEME: &str = "something that is no signature of a kind that sigpolicy writes";

/// The new content of a file.
#[derive(Debug, Clone)]
pub struct Edit {
    pub path: BString,
    pub bytes: Vec<u8>,
}

pub struct Signing<'a> {
    pub context: &'a RuleContext<'a>,
    /// The path of the artifact that is being signed.
    pub path: &'a BStr,
    pub signer: &'a dyn Signer,
    pub now: Timestamp,
    /// Whether a signature of another kind may go.
    pub replace: bool,
    /// The last commit, which shows whose a stale signature was.
    pub committed: Option<&'a Tree>,
    pub edits: Vec<Edit>,
    /// What the signer should know that they have just vouched for.
    pub notes: Vec<Message>,
}

impl<'a> Signing<'a> {
    pub fn public_key(&self) -> PublicKey {
        self.signer.public_key()
    }

    pub fn sign(&self, content: &[u8], container: Container) -> Result<Signature, Fault> {
        self.signer.sign(Request { content, container, scheme: self.context.format.profile.signature_policy.scheme })
    }

    /// The bytes of a signature with nothing around it.
    pub fn sign_plain(&self, content: &[u8]) -> Result<Vec<u8>, Fault> {
        Ok(self.sign(content, Container::Raw)?.bytes)
    }

    pub fn selector(&self) -> Selector {
        Selector::Public(*self.public_key().id())
    }

    /// The policy's entry for the signing key, if the rule accepts it.
    pub fn trusted_key(&self) -> Result<&'a Arc<TrustedKey>, Fault> {
        self.key_for(None)
    }

    /// As `trusted_key`, for an SSH namespace if one is given.
    pub fn key_for(&self, namespace: Option<&str>) -> Result<&'a Arc<TrustedKey>, Fault> {
        let key = self.context.keyring.require_usable(&self.selector(), namespace)?;
        let mut usable = self.context.keyring.usable(&self.selector(), namespace).into_iter();
        usable.find(|key| key.public.is_plain_ed25519()).ok_or_else(|| {
            let message = message!("the policy lists {} for a kind of signature that sigpolicy does not write", key);
            Fault::new(Code::UntrustedKey, message, "sign with that key's own tool")
        })
    }

    /// Fails unless `--replace` allows the loss of `what`.
    pub fn require_leave_to_replace(&self, what: impl Into<Message>) -> Result<(), Fault> {
        let message = message!("signing would replace {}, which its consumer may rely on", what.into());
        let help = "sign with the tool that made it; or pass `--replace`, if the consumer reads what sigpolicy writes";
        if self.replace { Ok(()) } else { Err(Fault::new(Code::MalformedSignature, message, help)) }
    }

    /// Whether this is of a kind that `sign` writes. Only the key that made it tells Ed25519 from raw P-256.
    fn can_write(&self, signature: &Signature) -> bool {
        let may_be_p256 = signature.algorithm.is_none()
            && self.context.keyring.has_algorithm(|algorithm| algorithm == Algorithm::P256);
        signature.may_be_ed25519()
            && (!may_be_p256 || self.maker_of(signature).is_some_and(|key| key.public.is_plain_ed25519()))
    }

    /// The key of the policy that made a signature over the artifact, as it is or as it was last committed.
    pub fn maker_of(&self, signature: &Signature) -> Option<&'a Arc<TrustedKey>> {
        let RuleContext { tree, rule, keyring, format, .. } = self.context;
        let signature = signature.clone().under(format.profile.signature_policy.scheme);
        let maker_in = |tree: &Tree| {
            let contents =
                Artifact::open(tree, self.path, rule, |artifact| format.all_signed_bytes(artifact)).ok()?.ok()?;
            contents.iter().find_map(|content| keyring.maker_of(&signature, content))
        };
        maker_in(tree).or_else(|| maker_in(self.committed?))
    }

    /// A field may be overwritten if it holds nothing, a placeholder or an Ed25519 signature.
    pub fn require_replaceable(&self, field: Option<&Node>) -> Result<(), Fault> {
        match field.filter(|field| {
            !is_vacant(field)
                && field.as_str().is_none_or(|text| {
                    !Signature::from_text(text)
                        .is_ok_and(|signature| signature.container.is_plain() && self.can_write(&signature))
                })
        }) {
            Some(other) => self.require_leave_to_replace(OTHER_SCHEME).map_err(|fault| fault.at(other.span)),
            None => Ok(()),
        }
    }

    /// As `require_replaceable`, for an object that `is_own` recognises as what this format's signer writes.
    pub fn require_replaceable_block(&self, block: Option<&Node>, is_own: impl Fn(&Node) -> bool) -> Result<(), Fault> {
        self.require_replaceable(block.filter(|block| !is_own(block)))
    }

    /// Tells the signer of a digest that takes the place of another.
    pub fn note_digest(&mut self, what: impl Into<Message>, before: Option<&str>, after: &str) {
        self.notes.extend(
            before.filter(|before| *before != after).map(|before| message!("{}: {} -> {}", what.into(), before, after)),
        );
    }

    /// The signature file's kind, if it has one that sigpolicy reads. Anything else in it must be allowed to go.
    pub fn existing_container(&self, path: &BStr) -> Result<Option<Container>, Fault> {
        let read = match self.context.tree.read(path, limits::SMALL_FILE_BYTES) {
            Err(ReadError::Ignored) => self.context.tree.read_even_if_ignored(path, limits::SMALL_FILE_BYTES),
            read => read,
        };
        let is_unfilled = |bytes: &[u8]| {
            let Some(text) = text::decode_all(bytes) else { return false };
            json::parse(&text).ok().filter(Node::is_object).map_or(is_placeholder(&text), |node| {
                node.members().iter().all(|member| member.name == "key_id" || is_vacant(&member.node))
            })
        };
        match read.as_deref().map(|bytes| (Signature::from_file(bytes), bytes)) {
            Ok((Ok(signature), _)) if self.can_write(&signature) => Ok(Some(signature.container)),
            Ok((Err(_), bytes)) if is_unfilled(bytes) => Ok(None),
            Ok(_) | Err(ReadError::TooLarge { .. }) => {
                let what = message!("`{}`, with {}", paths::show(path), OTHER_SCHEME);
                self.require_leave_to_replace(what).map(|()| None)
            }
            // What is in the way is named when the file is written.
            Err(_) => Ok(None),
        }
    }

    /// Writes a signature file, unless that would change the kind that is there.
    pub fn write_signature(
        &mut self,
        path: &BStr,
        existing: Option<&Container>,
        signature: &Signature,
    ) -> Result<(), Fault> {
        if let Some(old) = existing.map(Container::in_words).filter(|old| *old != signature.container.in_words()) {
            self.require_leave_to_replace(message!(
                "{} in `{}` by {}",
                old,
                paths::show(path),
                signature.container.in_words()
            ))?;
        }
        self.write(path, signature.to_file());
        Ok(())
    }

    pub fn write(&mut self, path: &BStr, bytes: Vec<u8>) {
        self.edits.push(Edit { path: path.to_owned(), bytes });
    }

    /// Replaces the artifact by `document`, in its stored form.
    pub fn store(&mut self, artifact: &Artifact, document: &Node) -> Result<(), Fault> {
        let form = artifact.stored_form();
        let style = form.style().unwrap_or_else(|| style_like(&artifact.source.text));
        self.write(artifact.path(), form.ended(style.write_document(document)?).into_bytes());
        Ok(())
    }
}

/// Whether a value holds no signature of any scheme.
pub fn is_vacant(node: &Node) -> bool {
    let mut is_vacant = true;
    node.walk(&mut |inner| match &inner.value {
        Value::String(text) => is_vacant &= is_placeholder(text),
        Value::Number(_) => is_vacant = false,
        _ => {}
    });
    is_vacant
}

/// Where the layout is free, keep the file's order and indentation.
fn style_like(text: &str) -> Style {
    let spacing = match text.trim().lines().nth(1) {
        Some(second) => Spacing::Indented((second.len() - second.trim_start_matches(' ').len()).clamp(2, 8)),
        None => Spacing::Tight,
    };
    Style { order: Order::AsStored, spacing, ..Style::COMPACT }
}

/// What the signature must cover once the artifact holds `document`. Refuses numbers that it would not protect.
pub fn due_bytes(artifact: &Artifact, document: &Node) -> Result<Vec<u8>, Fault> {
    let changed = Artifact { document: Some(document.clone()), ..*artifact };
    let (bytes, unsafe_numbers) = changed.due()?;
    unsafe_numbers.into_iter().next().map_or_else(|| Ok(bytes.into_owned()), Err)
}
