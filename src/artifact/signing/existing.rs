//! What is in a signature's place already, and whether it may go.

use std::sync::Arc;

use bstr::BStr;

use super::Signing;
use crate::artifact::{Artifact, RuleContext};
use crate::crypto::openpgp;
use crate::crypto::signature::{Container, ED25519_LENGTH, Selector, Signature, writer};
use crate::crypto::{Algorithm, is_placeholder};
use crate::finding::{Code, Fault};
use crate::json::{self, Node, Value};
use crate::support::encoding::Spelling;
use crate::support::message::{Message, message};
use crate::support::{limits, paths, text};
use crate::tree::{ReadError, Tree};
use crate::trust::TrustedKey;
use crate::trust::Validity;

const OTHER_KIND: &str = "something that is no signature of this signer's kind";

/// Signatures of the signer's own kind, as a file or a field holds them.
#[derive(Default)]
pub struct Existing {
    pub signatures: Vec<Signature>,
    /// Shows how they are spelled.
    pub bytes: Vec<u8>,
    /// How many further OpenPGP signatures there are, which cannot be read.
    pub unread: usize,
}

impl Existing {
    pub fn container(&self) -> Option<&Container> {
        self.signatures.first().map(|signature| &signature.container)
    }
}

impl<'a> Signing<'a> {
    /// Fails unless `--replace` allows the loss of `what`.
    pub fn require_leave_to_replace(&self, what: impl Into<Message>) -> Result<(), Fault> {
        let message = message!("signing would replace {}, which its consumer may rely on", what.into());
        let help = "sign with a key of that kind; or pass `--replace`, if the consumer reads this signer's kind";
        if self.terms.replace { Ok(()) } else { Err(Fault::new(Code::MalformedSignature, message, help)) }
    }

    /// Whether the signer's key makes such signatures. Only the key that made one tells Ed25519 from raw P-256.
    fn is_own_kind(&self, signature: &Signature) -> bool {
        let own = self.key.id().algorithm;
        let is_rival = |other: Algorithm| other != own && matches!(other, Algorithm::Ed25519 | Algorithm::P256);
        let is_ambiguous = signature.container.is_plain()
            && signature.bytes.len() == ED25519_LENGTH
            && self.context.keyring.has_algorithm(is_rival);
        // Its other members may name another key, or a scheme that signs other bytes.
        let may_be_of_another_scheme = matches!(signature.container, Container::InJson { .. })
            && !self.terms.replace
            && self.maker_of(signature).is_none_or(|key| key.public != self.key);
        signature.fits(&self.key)
            && !may_be_of_another_scheme
            && (!is_ambiguous || self.maker_of(signature).is_some_and(|key| key.public.id().algorithm == own))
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
        maker_in(tree).or_else(|| maker_in(self.terms.committed?))
    }

    /// The key of the rule that a signature names, or else its maker.
    pub fn owner_of(&self, signature: &Signature) -> Option<&'a Arc<TrustedKey>> {
        let names_its_key = matches!(signature.signer, Selector::Public(_) | Selector::Issuer(_));
        let named = names_its_key.then(|| self.context.keyring.select(&signature.signer).first().copied());
        named.flatten().or_else(|| self.maker_of(signature))
    }

    /// As `sign`. A plain signature takes the spelling of a plain one that is there.
    pub fn sign_in_place_of(
        &self,
        existing: &Existing,
        content: &[u8],
        container: Container,
    ) -> Result<Signature, Fault> {
        let signature = self.sign(content, container.clone())?;
        Ok(match existing.signatures.first() {
            Some(old) if [&old.container, &container, &signature.container].iter().all(|kind| kind.is_plain()) => {
                // A placeholder shows nothing of how ECDSA's numbers are encoded.
                let signature =
                    if existing.bytes.is_empty() { signature } else { signature.encoded_like(old, &self.key) };
                Signature { container, ..signature }
            }
            _ => signature,
        })
    }

    /// The field's signature, if it is of the signer's kind. Anything else but a placeholder must be allowed to go.
    pub fn existing_in_field(&self, field: Option<&Node>) -> Result<Existing, Fault> {
        let Some(field) = field.filter(|field| !is_vacant(field)) else { return Ok(Existing::default()) };
        let text = field.as_str().unwrap_or_default();
        match Signature::from_text(text) {
            Ok(signature) if self.is_own_kind(&signature) => {
                Ok(Existing { signatures: vec![signature], bytes: text.into(), unread: 0 })
            }
            _ => self
                .require_leave_to_replace(OTHER_KIND)
                .map(|()| Existing::default())
                .map_err(|fault| fault.at(field.span)),
        }
    }

    /// As `existing_in_field`, where only a plain signature will be written.
    pub fn require_replaceable(&self, field: Option<&Node>) -> Result<(), Fault> {
        let existing = self.existing_in_field(field)?;
        self.require_same_kind(&existing, &Container::Raw)
            .map_err(|fault| Fault { span: field.map(|field| field.span), ..fault })
    }

    /// As `require_replaceable`, for an object that `is_own` recognises as what this format's signer writes.
    pub fn require_replaceable_block(&self, block: Option<&Node>, is_own: impl Fn(&Node) -> bool) -> Result<(), Fault> {
        self.require_replaceable(block.filter(|block| !is_own(block)))
    }

    pub fn require_same_kind(&self, existing: &Existing, new: &Container) -> Result<(), Fault> {
        match existing.container().map(Container::in_words) {
            Some(old) if old != new.in_words() => {
                self.require_leave_to_replace(message!("{} by {}", old, new.in_words()))
            }
            _ => Ok(()),
        }
    }

    /// As `existing_in_field`, for a signature file.
    pub fn existing_in_file(&self, path: &BStr) -> Result<Existing, Fault> {
        let bytes = match self.context.tree.read_even_if_ignored(path, limits::SMALL_FILE_BYTES) {
            Ok(bytes) if is_unfilled(&bytes) => return Ok(self.shape_of(&bytes)),
            Ok(bytes) => bytes,
            Err(ReadError::TooLarge { .. }) => Vec::new(),
            // What is in the way is named when the file is written.
            Err(_) => return Ok(Existing::default()),
        };
        let mut read = Signature::all_in_file(&bytes).unwrap_or_default();
        let is_openpgp = bytes.starts_with(b"-----BEGIN PGP SIGNATURE") || openpgp::is_binary_signature(&bytes);
        let unread = read.iter().filter(|signature| signature.is_err()).count();
        if self.key.as_openpgp().is_some() && is_openpgp && (unread > 0 || read.is_empty()) {
            let signatures: Vec<Signature> = read.into_iter().flatten().collect();
            if !signatures.is_empty() {
                let what = message!("a signature in `{}` that sigpolicy cannot check", paths::show(path));
                let help = "pass `--replace` to remove it, or add your signature with gpg";
                self.require_leave_to_replace(what).map_err(|fault| Fault { help: help.into(), ..fault })?;
            }
            return Ok(Existing { signatures, bytes, unread });
        }
        if let Some(plain) = Signature::plain_reading(&bytes).filter(|_| self.key.as_openpgp().is_none()) {
            read = vec![Ok(plain)];
        }
        match read.into_iter().collect::<Result<Vec<Signature>, Fault>>() {
            Ok(signatures) if signatures.first().is_some_and(|first| self.is_own_kind(first)) => {
                Ok(Existing { signatures, bytes, unread: 0 })
            }
            _ => self
                .require_leave_to_replace(message!("`{}`, with {}", paths::show(path), OTHER_KIND))
                .map(|()| self.shape_of(&bytes)),
        }
    }

    /// For a JSON file that has a placeholder where its signature goes, so that the rest of it stays.
    fn shape_of(&self, bytes: &[u8]) -> Existing {
        let filled = with_a_stand_in(bytes).filter(|_| self.key.as_openpgp().is_none());
        let signature = filled.and_then(|filled| Signature::from_file(filled.as_bytes()).ok());
        let is_kept_whole =
            |signature: &Signature| !matches!(signature.container, Container::WithKeyId { has_more: true, .. });
        match signature.filter(is_kept_whole) {
            Some(signature) => Existing { signatures: vec![signature], ..Existing::default() },
            None => Existing::default(),
        }
    }

    /// Writes a signature file in the kind and spelling that it has, with any signatures that stay.
    pub fn write_signature(
        &mut self,
        path: &BStr,
        existing: &Existing,
        content: &[u8],
        new: Signature,
    ) -> Result<(), Fault> {
        self.require_same_kind(existing, &new.container)?;
        self.notes.extend(existing.container().and_then(lost_comment));
        let is_openpgp = matches!(new.container, Container::OpenPgp(_));
        let signatures = self.joined_with(existing, content, new);
        let bytes = match signatures.as_slice() {
            _ if !existing.bytes.is_empty() => writer::file_like(&signatures, &existing.bytes),
            // pacman reads only this spelling, and gpg gives it this name.
            _ if is_openpgp && path.ends_with(b".sig") => openpgp::writer::binary(&signatures),
            all => all.iter().flat_map(Signature::to_file).collect(),
        };
        self.write(path, bytes);
        Ok(())
    }

    /// The OpenPGP signatures of other signers that stay, and then the new one. Any that goes and may be good gets a note.
    pub fn joined_with(&mut self, existing: &Existing, content: &[u8], new: Signature) -> Vec<Signature> {
        let Some(own) = self.key.as_openpgp() else { return vec![new] };
        let (keyring, threshold) = (&self.context.keyring, self.context.format.profile.signature_policy.threshold);
        let (mut counting, mut of_other_rules, mut of_strangers) = (Vec::new(), Vec::new(), Vec::new());
        for signature in &existing.signatures {
            let is_current = matches!(&signature.container, Container::OpenPgp(packet) if packet.is_for(content));
            match is_current.then(|| keyring.maker_of(signature, content)) {
                Some(Some(key))
                    if key.family == own.family || matches!(key.validity, Validity::Expired | Validity::Revoked) => {}
                Some(Some(key)) if !key.is_usable() => of_other_rules.push(signature),
                Some(Some(key)) if keyring.knows(&signature.signer) => counting.push((key, signature)),
                Some(Some(_)) => of_other_rules.push(signature),
                Some(None) if !keyring.knows(&signature.signer) => of_strangers.push(signature),
                _ => {}
            }
        }
        let mut removed = Vec::new();
        if self.terms.replace {
            counting.sort_by_key(|(key, _)| std::cmp::Reverse(key.terms.window.end));
            let surplus = counting.split_off(counting.len().min(threshold - 1));
            removed.extend(surplus.into_iter().map(|(key, _)| message!("the signature of {}", key)));
            let strangers = std::mem::take(&mut of_strangers).len();
            removed.extend(
                (strangers > 0)
                    .then(|| message!("{} that no key of the policy made", text::counted(strangers, "signature"))),
            );
        }
        if existing.unread > 0 {
            removed.push(message!("{} that sigpolicy cannot check", text::counted(existing.unread, "signature")));
        }
        self.notes.extend(removed.iter().map(|what| message!("removed {}", what)));
        let kept = counting.into_iter().map(|(_, signature)| signature).chain(of_other_rules).chain(of_strangers);
        kept.cloned().chain([new]).collect()
    }
}

/// A trusted comment is signed, so the consumer may rely on what its signer wrote there.
fn lost_comment(old: &Container) -> Option<Message> {
    let Container::Minisign { trusted_comment, .. } = old else { return None };
    let comment = String::from_utf8_lossy(trusted_comment);
    let is_usual = |field: &str| field == "hashed" || field.starts_with("timestamp:") || field.starts_with("file:");
    (!comment.split('\t').all(is_usual))
        .then(|| message!("the old signature had the trusted comment {}", text::quoted(&comment)))
}

fn with_a_stand_in(bytes: &[u8]) -> Option<String> {
    let text = std::str::from_utf8(bytes).ok()?;
    let root = json::parse(text).ok()?;
    let place = root.get("sig").or(root.get("signature")).filter(|node| node.as_str().is_some_and(is_placeholder))?;
    let stand_in = format!("\"{}\"", Spelling::Base64.encode([1; ED25519_LENGTH]));
    Some(text::with_replacements(text, [(place.span.range(), stand_in.as_str())].into_iter()))
}

fn is_unfilled(bytes: &[u8]) -> bool {
    let Some(text) = text::decode_all(bytes).filter(|_| Signature::from_file(bytes).is_err()) else { return false };
    json::parse(&text).ok().filter(Node::is_object).map_or(is_placeholder(&text), |node| {
        // Beside a `key_id`, further members could not be written back.
        let has_more = node.get("key_id").is_some() && node.members().len() > 2;
        !has_more && node.members().iter().all(|member| member.name == "key_id" || is_vacant(&member.node))
    })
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
