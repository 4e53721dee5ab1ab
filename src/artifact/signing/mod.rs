//! What a format is given to sign with, and what it hands back. Nothing here writes to disk.

pub mod advice;
mod clearsign;
mod containers;
mod existing;

use std::cell::RefCell;
use std::sync::Arc;

use bstr::{BStr, BString};
use jiff::Timestamp;

pub use containers::{Minisign, minisign_key_id};
pub use existing::{Existing, is_vacant};

use super::{Artifact, RuleContext, signatures};
use crate::crypto::PublicKey;
use crate::crypto::signature::{Container, Selector, Signature};
use crate::crypto::signer::{Request, Signer};
use crate::finding::{Code, Fault};
use crate::json::{Node, Order, Spacing, Style};
use crate::support::command::Means;
use crate::support::message::{Message, message};
use crate::support::paths;
use crate::tree::Tree;
use crate::trust::{Denial, TrustedKey};

/// The new content of a file.
#[derive(Debug, Clone)]
pub struct Edit {
    pub path: BString,
    pub bytes: Vec<u8>,
}

/// What holds for all the files of one run.
#[derive(Clone, Copy)]
pub struct Terms<'a> {
    pub now: Timestamp,
    /// Whether a signature of another kind may go, and a file that verifies is signed too.
    pub replace: bool,
    /// Whether a list may take the present digests of its files.
    pub refresh: bool,
    /// The last commit, which shows whose a stale signature was.
    pub committed: Option<&'a Tree>,
}

pub struct Signing<'a> {
    pub context: &'a RuleContext<'a>,
    /// The path of the artifact that is being signed.
    pub path: &'a BStr,
    signer: &'a dyn Signer,
    pub key: PublicKey,
    /// Whether the signer is left alone, and a stand-in takes the place of each signature.
    is_rehearsal: bool,
    pub terms: Terms<'a>,
    pub edits: Vec<Edit>,
    /// What the signer should know that they have just vouched for.
    pub notes: Vec<Message>,
    /// How the signature that was last asked for is made.
    means: RefCell<Option<Means>>,
}

impl<'a> Signing<'a> {
    pub fn new(
        context: &'a RuleContext<'a>,
        path: &'a BStr,
        signer: &'a dyn Signer,
        key: PublicKey,
        terms: Terms<'a>,
    ) -> Self {
        let (edits, notes, means) = Default::default();
        Signing { context, path, signer, key, is_rehearsal: false, terms, edits, notes, means }
    }

    pub fn rehearsal(
        context: &'a RuleContext<'a>,
        path: &'a BStr,
        signer: &'a dyn Signer,
        key: PublicKey,
        terms: Terms<'a>,
    ) -> Self {
        Signing { is_rehearsal: true, ..Signing::new(context, path, signer, key, terms) }
    }

    /// The signer's signature, verified under the key. It may be of another kind than `container`.
    fn ask(&self, file: &BStr, content: &[u8], container: Container) -> Result<Signature, Fault> {
        let signature_policy = &self.context.format.profile.signature_policy;
        signature_policy.require_no_statement(content)?;
        let scheme = signature_policy.scheme;
        let request = Request { content, path: file, key: &self.key, container, scheme };
        let means = advice::means_for(&request);
        self.means.replace(Some(means.clone()));
        if self.is_rehearsal {
            return Ok(request.stand_in());
        }
        let signature = self.signer.sign(&request)?.under(scheme);
        if signature.over(content).by(&self.key).is_some() {
            return Ok(signature);
        }
        let message = message!("the signer gave {} that no usable key of the rule verifies", signature.in_words());
        let help =
            message!("have it sign the bytes that it is given, with one of the rule's keys, as `{}` does", means);
        Err(Fault::new(Code::BadSignature, message, help))
    }

    /// A signature that the rule accepts, in `container` if the signer can make that kind.
    pub fn sign(&self, content: &[u8], container: Container) -> Result<Signature, Fault> {
        self.sign_file(self.path, content, container)
    }

    /// As `sign`, for another file than the artifact.
    pub fn sign_file(&self, file: &BStr, content: &[u8], container: Container) -> Result<Signature, Fault> {
        let signature = signatures::admitted(self.ask(file, content, container)?, self.context)?;
        if !self.is_rehearsal
            && let Err(Denial::Key(fault)) = signatures::signer(&signature, content, self.context)
        {
            let message = message!("the rule does not accept the signer's signature: {}", fault.message);
            return Err(Fault { message, ..fault });
        }
        Ok(signature)
    }

    /// A signature with nothing around it. The caller sees to it that the key may sign.
    pub fn sign_bare(&self, content: &[u8]) -> Result<Signature, Fault> {
        let other_kind = |container: &Container| {
            let message = message!("this signer makes {}, and the format has only plain ones", container.in_words());
            Fault::new(
                Code::MalformedSignature,
                message,
                "give `--key` the private key, or `--with` a command that prints a plain signature",
            )
        };
        if let Some(forced) = self.forced_container(None)? {
            return Err(other_kind(&forced));
        }
        let signature = self.ask(self.path, content, Container::Raw)?;
        match signature.container.signs_content_itself() {
            true => Ok(Signature { container: Container::Raw, ..signature }),
            false => Err(other_kind(&signature.container)),
        }
    }

    /// The bytes of `sign_bare`.
    pub fn sign_plain(&self, content: &[u8]) -> Result<Vec<u8>, Fault> {
        Ok(self.sign_bare(content)?.bytes)
    }

    /// The policy's entry for the signing key, in a format that has only Ed25519.
    pub fn ed25519_key(&self) -> Result<&'a Arc<TrustedKey>, Fault> {
        let key = self.key_for(None)?;
        if key.public.is_plain_ed25519() {
            return Ok(key);
        }
        let message = message!("this format has only plain Ed25519 signatures, and {} makes none", key);
        Err(Fault::new(Code::UntrustedKey, message, "sign with one of the rule's Ed25519 keys"))
    }

    /// The policy's entry for the signing key, if the rule accepts it. `namespace` is that of an SSH signature.
    pub fn key_for(&self, namespace: Option<&str>) -> Result<&'a Arc<TrustedKey>, Fault> {
        let (keyring, selector) = (&self.context.keyring, Selector::Public(*self.key.id()));
        let best = keyring.require_usable(&selector, namespace)?;
        let usage = std::mem::discriminant(&self.key.usage);
        let mut usable = keyring.usable(&selector, namespace).into_iter();
        usable.find(|key| std::mem::discriminant(&key.public.usage) == usage).ok_or_else(|| {
            let message = message!("the policy lists {} for a kind of signature that this signer does not make", best);
            Fault::new(Code::UntrustedKey, message, "sign with that key's own tool, through `--gpg` or `--with`")
        })
    }

    /// Fails under `--no-refresh`. `what` is a file whose entry would change.
    pub fn require_leave_to_refresh(&self, what: &BStr) -> Result<(), Fault> {
        if self.terms.refresh { Ok(()) } else { Err(stale_entry(what)) }
    }

    /// Tells the signer of a digest that takes the place of another.
    pub fn note_digest(&mut self, what: impl Into<Message>, before: Option<&str>, after: &str) {
        self.notes.extend(
            before.filter(|before| *before != after).map(|before| message!("{}: {} -> {}", what.into(), before, after)),
        );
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

/// For `--no-refresh`.
pub fn stale_entry(file: &BStr) -> Fault {
    let message = message!("`{}` is not as it is listed, and `--no-refresh` was given", paths::show(file));
    Fault::new(
        Code::DigestMismatch,
        message,
        "restore the file; or, if the change is meant, run `sigpolicy refresh` and have that reviewed",
    )
}

/// Where the layout is free, keep the file's order and indentation.
pub fn style_like(text: &str) -> Style {
    let spacing = match text.trim().lines().nth(1) {
        Some(second) if second.starts_with('\t') => Spacing::Tabs,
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
