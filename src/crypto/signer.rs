//! Whatever can make a signature.

use bstr::BStr;

use super::private_key::PrivateKey;
use super::signature::{Container, ED25519_LENGTH, Selector, Signature};
use super::{Algorithm, PublicKey, Scheme, arithmetic, jws, ssh};
use crate::finding::Fault;

pub struct Request<'a> {
    pub content: &'a [u8],
    /// The file that the signature is for. Some tools put its name in a comment.
    pub path: &'a BStr,
    /// The key that is expected to sign.
    pub key: &'a PublicKey,
    /// The kind of signature that is wanted. Any signature in it is replaced.
    pub container: Container,
    /// The rule's, which applies to a plain signature.
    pub scheme: Scheme,
}

pub trait Signer: Sync {
    /// `None` if it has several keys, or does not say.
    fn public_key(&self) -> Option<PublicKey>;

    /// False once it is known that it cannot sign with this key.
    fn may_hold(&self, key: &PublicKey) -> bool {
        self.public_key().is_some_and(|own| own.id() == key.id())
    }

    /// The words for its holding none of a rule's keys.
    fn mismatch(&self) -> Option<Fault> {
        None
    }

    /// Whether it has broken down, so that there is no use in going on.
    fn has_failed(&self) -> bool {
        false
    }

    /// Whether the user has named one OpenPGP key, whose signature is then wanted beside any that are there.
    fn joins_others(&self) -> bool {
        false
    }

    fn makes_only_ssh_signatures(&self) -> bool {
        false
    }

    /// The result has its container, since a signer such as gpg makes the two together. It is not yet verified.
    fn sign(&self, request: &Request) -> Result<Signature, Fault>;
}

impl Request<'_> {
    /// The signature that `sign` makes of each message that the container needs signed.
    pub fn answer(&self, sign: impl Fn(Scheme, &[u8]) -> Result<Vec<u8>, Fault>) -> Result<Signature, Fault> {
        let mut signature = self.unfilled();
        signature.bytes = sign(signature.scheme, &signature.message(self.content))?;
        match &mut signature.container {
            Container::Minisign { trusted_comment, comment_signature, .. } => {
                *comment_signature = sign(Scheme::OPEN, &[signature.bytes.as_slice(), trusted_comment].concat())?;
            }
            Container::Ssh { namespace, hash, blob, .. } => {
                *blob = ssh::ed25519_blob(self.key, &signature.bytes, namespace, *hash).unwrap_or_default();
            }
            Container::Jws { .. } => signature.bytes = arithmetic::as_fixed_width(self.key, signature.bytes),
            _ => {}
        }
        Ok(signature)
    }

    /// Takes a signature's place while a plan is checked. It has the right shape, and does not verify.
    pub fn stand_in(&self) -> Signature {
        let length = match self.key.id().algorithm {
            Algorithm::P384 => 96,
            _ => self.key.rsa_length().unwrap_or(ED25519_LENGTH),
        };
        Signature { bytes: vec![0; length], ..self.unfilled() }
    }

    /// The hash and padding that the signature must have.
    pub fn due_scheme(&self) -> Scheme {
        self.key.scheme_for(&self.unfilled())
    }

    fn unfilled(&self) -> Signature {
        let bare = Signature::bare(Vec::new(), Selector::Public(*self.key.id()));
        let scheme = match &self.container {
            Container::Jws { header, .. } => jws::algorithm_in(header).map_or(Scheme::OPEN, |(_, scheme)| scheme),
            _ => Scheme::OPEN,
        };
        let algorithm = Some(self.key.id().algorithm);
        Signature { container: self.container.clone(), algorithm, scheme, ..bare }.under(self.scheme)
    }
}

impl Signer for PrivateKey {
    fn public_key(&self) -> Option<PublicKey> {
        Some(self.public())
    }

    fn sign(&self, request: &Request) -> Result<Signature, Fault> {
        request.answer(|scheme, message| Ok(self.sign_under(scheme, message)))
    }
}
