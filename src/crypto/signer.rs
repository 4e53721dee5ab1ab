//! Whatever can make a signature.

use super::private_key::PrivateKey;
use super::signature::{Container, ED25519_LENGTH, Selector, Signature};
use super::{PublicKey, Scheme};
use crate::finding::Fault;

pub struct Request<'a> {
    pub content: &'a [u8],
    /// The kind of signature that is wanted. Any signature in it is replaced.
    pub container: Container,
    /// The rule's, which applies to a plain signature.
    pub scheme: Scheme,
}

pub trait Signer: Sync {
    fn public_key(&self) -> PublicKey;

    /// The result has its container, since a signer such as gpg makes the two together.
    fn sign(&self, request: Request) -> Result<Signature, Fault>;
}

impl Request<'_> {
    /// The signature that `sign` makes of each message that the container needs signed.
    fn answer(self, key: &PublicKey, sign: impl Fn(Scheme, &[u8]) -> Vec<u8>) -> Signature {
        let blank = Signature::plain(Vec::new(), Selector::Public(*key.id()));
        let mut signature = Signature { container: self.container, ..blank }.under(self.scheme);
        signature.bytes = sign(signature.scheme, &signature.message(self.content));
        if let Container::Minisign { trusted_comment, comment_signature, .. } = &mut signature.container {
            *comment_signature = sign(Scheme::OPEN, &[signature.bytes.as_slice(), trusted_comment].concat());
        }
        signature
    }
}

impl Signer for PrivateKey {
    fn public_key(&self) -> PublicKey {
        self.public()
    }

    fn sign(&self, request: Request) -> Result<Signature, Fault> {
        Ok(request.answer(&self.public(), |scheme, message| self.sign_under(scheme, message)))
    }
}

/// Takes a signer's place while a plan is checked. Its signatures have the right shape, and do not verify.
pub struct StandIn(pub PublicKey);

impl Signer for StandIn {
    fn public_key(&self) -> PublicKey {
        self.0.clone()
    }

    fn sign(&self, request: Request) -> Result<Signature, Fault> {
        Ok(request.answer(&self.0, |_, _| vec![0; ED25519_LENGTH]))
    }
}
