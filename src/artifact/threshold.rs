//! Counting signers towards a threshold. This is the only place that does.

use super::Artifact;
use super::verdict::{Shortfall, bad_signature, missing_signature};
use crate::crypto::signature::Signature;
use crate::finding::source::Span;
use crate::finding::{Code, Fault};
use crate::support::command::Command;
use crate::support::message::message;
use crate::support::text::counted;
use crate::trust::VerifiedSigner;
use crate::trust::names_of;

/// What the signatures of one artifact have come to so far.
pub struct Tally {
    threshold: usize,
    signers: Vec<VerifiedSigner>,
    /// The first that holds, or names its key, and may not count.
    denied: Option<Fault>,
    /// The first that cannot be read.
    malformed: Option<Fault>,
    /// Those that no key verifies.
    unverified: Vec<(Option<Span>, Signature)>,
}

#[derive(Debug, PartialEq)]
pub enum Counted {
    NewSigner,
    Repeat,
}

impl Tally {
    pub fn new(threshold: usize) -> Tally {
        Tally { threshold, signers: Vec::new(), denied: None, malformed: None, unverified: Vec::new() }
    }

    /// A key, its subkeys and its successors are one signer, whose time is that of the latest signature.
    pub fn count(&mut self, signer: VerifiedSigner) -> Counted {
        match self.signers.iter_mut().find(|earlier| earlier.family == signer.family) {
            Some(earlier) => {
                let signed_at = earlier.signed_at.max(signer.signed_at);
                if signer.terms.window.end > earlier.terms.window.end {
                    *earlier = signer;
                }
                earlier.signed_at = signed_at;
                Counted::Repeat
            }
            None => {
                self.signers.push(signer);
                Counted::NewSigner
            }
        }
    }

    pub fn note_denied(&mut self, fault: Fault) {
        self.denied.get_or_insert(fault);
    }

    pub fn has_a_denial(&self) -> bool {
        self.denied.is_some()
    }

    pub fn note_malformed(&mut self, fault: Fault) {
        self.malformed.get_or_insert(fault);
    }

    pub fn note_unverified(&mut self, span: Option<Span>, signature: Signature) {
        self.unverified.push((span, signature));
    }

    pub fn into_signers(self) -> Vec<VerifiedSigner> {
        self.signers
    }

    pub fn is_met(&self) -> bool {
        self.signers.len() >= self.threshold
    }

    /// If the preferred signers alone are enough, forgets the others and returns true.
    pub fn settle_for(&mut self, is_preferred: impl Fn(&VerifiedSigner) -> bool) -> bool {
        let are_enough = self.signers.iter().filter(|signer| is_preferred(signer)).count() >= self.threshold;
        if are_enough {
            self.signers.retain(is_preferred);
        }
        are_enough
    }

    /// The signers, if they are enough. Otherwise the fault that says most, and `shortfall` says how far they got.
    pub fn finish(
        self,
        artifact: &Artifact,
        content: &[u8],
        first_span: Option<Span>,
        shortfall: &mut Shortfall,
    ) -> Result<Vec<VerifiedSigner>, Fault> {
        if self.is_met() {
            return Ok(self.signers);
        }
        shortfall.signers = self.signers.clone();
        if !self.signers.is_empty() {
            return Err(Fault { span: first_span, ..self.too_few(artifact) });
        }
        if let Some(fault) = self.denied {
            return Err(fault);
        }
        if let Some(&(span, _)) = self.unverified.first() {
            shortfall.suspects = self.unverified.into_iter().map(|(_, signature)| signature).collect();
            return Err(Fault { span, ..bad_signature(artifact, content) });
        }
        Err(self.malformed.unwrap_or_else(|| missing_signature(artifact, "the document has no signature")))
    }

    fn too_few(&self, artifact: &Artifact) -> Fault {
        let count = counted(self.signers.len(), "distinct key");
        let message = message!("signed by {} of the {} that the rule requires", count, self.threshold);
        let help = message!("have another key holder sign it with {}", Command::sign(artifact.path()));
        let mut note = message!("so far: {}", names_of(self.signers.iter().map(|key| &**key)));
        if let Some(denied) = &self.denied {
            note = message!("{}; one more does not count, as {}", note, denied.message);
        }
        Fault::new(Code::TooFewSignatures, message, help).note(note)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use jiff::Timestamp;

    use super::*;
    use crate::crypto::private_key::PrivateKey;
    use crate::crypto::signature::Container;
    use crate::crypto::signer::{Request, Signer};
    use crate::crypto::{KeyId, Scheme};
    use crate::trust::TrustedKey;

    /// A fresh key of that family, which has signed at `second`.
    fn signer(family: u8, second: Option<i64>) -> VerifiedSigner {
        let key = PrivateKey::generate().unwrap();
        let (content, path, container) = (b"content", "a".into(), Container::Raw);
        let signature = key.sign(&Request { content, path, key: &key.public(), container, scheme: Scheme::OPEN });
        let proof = key.public().verify(b"content", &signature.ok().unwrap().bytes).unwrap();
        let trusted = TrustedKey { family: KeyId::of_ed25519([family; 32]), ..TrustedKey::unlisted(key.public()) };
        let mut signer = VerifiedSigner::of(&Arc::new(trusted), &proof).unwrap();
        signer.signed_at = second.map(|second| Timestamp::from_second(second).unwrap());
        signer
    }

    #[test]
    fn the_keys_of_one_family_count_once() {
        let mut tally = Tally::new(2);
        assert_eq!(
            [1, 1, 1].map(|family| tally.count(signer(family, None))),
            [Counted::NewSigner, Counted::Repeat, Counted::Repeat]
        );
        assert!(!tally.is_met());
        assert_eq!(tally.count(signer(2, None)), Counted::NewSigner);
        assert!(tally.is_met());
    }

    #[test]
    fn a_signature_that_fails_neither_counts_nor_spoils_the_others() {
        let mut tally = Tally::new(1);
        tally.note_denied(Fault::new(Code::RevokedKey, "revoked", "sign again"));
        tally.note_malformed(Fault::new(Code::MalformedSignature, "damaged", "sign again"));
        assert!(!tally.is_met());
        tally.count(signer(1, None));
        assert!(tally.is_met());
    }

    #[test]
    fn a_signer_has_the_time_of_their_latest_signature() {
        let mut tally = Tally::new(1);
        for second in [Some(5), Some(9), None, Some(7)] {
            tally.count(signer(1, second));
        }
        assert_eq!(tally.signers[0].signed_at, Timestamp::from_second(9).ok());
    }
}
