//! The hash chain and the signature chain, row by row. Verifying is left to the caller, who has more cores.

use std::collections::HashMap;
use std::sync::Arc;

use super::preimage::Lineage;
use super::row::{Row, RowSignature, bad_rotation};
use crate::artifact::verdict::{bad_signature, missing_signature};
use crate::artifact::{Artifact, RuleContext};
use crate::crypto::envelope::Envelope;
use crate::crypto::signature::Selector;
use crate::crypto::{KeyId, PublicKey, Verified};
use crate::finding::source::Span;
use crate::finding::{Code, Fault, Severity};
use crate::support::encoding::Spelling;
use crate::support::message::message;
use crate::support::text::quoted;
use crate::trust::{TrustedKey, Validity, VerifiedSigner};

/// What is left to do for one row.
#[derive(Default)]
pub struct Step {
    /// Comes before the signature.
    fault: Option<Box<Fault>>,
    signature: Option<(PublicKey, Vec<u8>, Vec<u8>, Span)>,
    /// Stands only if the signature holds.
    rotation_fault: Option<Box<Fault>>,
}

impl Step {
    /// For a row that has only just been signed.
    pub fn without_verifying(self) -> Step {
        Step { signature: None, ..self }
    }

    /// The proof of the row's signature, or its one finding.
    pub fn finish(self, artifact: &Artifact) -> Result<Option<Verified>, Box<Fault>> {
        self.fault.map_or(Ok(()), Err)?;
        let verify = |(key, preimage, signature, span): (PublicKey, Vec<u8>, Vec<u8>, Span)| {
            key.verify(&preimage, &signature).ok_or_else(|| {
                let message = "the row's signature does not hold".into();
                let note = "it covers the row's `id`, `source`, `session_id` and `payload_hash`, \
                    the signature before it, and the ledger's name (see `ledger_id`)";
                Box::new(Fault { message, ..bad_signature(artifact, &preimage).note(note).at(span) })
            })
        };
        let proof = self.signature.map(verify).transpose()?;
        self.rotation_fault.map_or(Ok(proof), Err)
    }
}

/// The key that must sign the next row.
pub struct Active {
    pub id: String,
    /// Unknown if the policy has no key of that id.
    pub key: Option<PublicKey>,
}

pub struct Chain<'c> {
    artifact: &'c Artifact<'c>,
    context: &'c RuleContext<'c>,
    /// The last row's `event_hash`, on disk and as it should be.
    pub last_hash: Option<String>,
    last_due_hash: Option<String>,
    /// The start of the last signature in hex; `None` after one that could not be read.
    pub lineage: Option<String>,
    pub active: Option<Active>,
    /// A rotation may have been lost with an error, so one change of id is no second fault.
    may_have_rotated: bool,
    starting_key: Option<Arc<TrustedKey>>,
    /// The first key to sign a row that the policy lists as not valid now, and where.
    lapsed_key: Option<(Arc<TrustedKey>, Span)>,
    pub successors: Vec<KeyId>,
    /// The policy's entry for the active successor, until that signs its first row.
    lapsed_successor: Option<Arc<TrustedKey>>,
    /// The key of the last row, if that row is signed.
    last_signer: Option<KeyId>,
    /// One for each key that signed a row.
    proofs: HashMap<KeyId, Verified>,
}

impl<'c> Chain<'c> {
    pub fn new(artifact: &'c Artifact<'c>, context: &'c RuleContext<'c>) -> Self {
        Chain {
            artifact,
            context,
            last_hash: None,
            last_due_hash: None,
            lineage: Some(hex::encode([0; 32])),
            active: None,
            may_have_rotated: false,
            starting_key: None,
            lapsed_key: None,
            successors: Vec::new(),
            lapsed_successor: None,
            last_signer: None,
            proofs: HashMap::new(),
        }
    }

    pub fn step(&mut self, row: Row) -> Step {
        let follows = row.previous_hash == self.last_hash
            || (row.previous_hash.is_some() && row.previous_hash == self.last_due_hash);
        let broken = (!follows).then(|| {
            let message = if self.last_hash.is_some() {
                "`prev_event_hash` is not the `event_hash` of the row before"
            } else {
                "the first row has a `prev_event_hash`"
            };
            Box::new(
                Fault::new(
                    Code::BrokenChain,
                    message,
                    "a row was removed, added or moved: restore the ledger from git",
                )
                .at(row.previous_hash_span),
            )
        });
        (self.last_hash, self.last_due_hash) = (Some(row.event_hash), row.due_event_hash);
        self.may_have_rotated |= broken.is_some();
        let mut step = Step { fault: row.digest_fault.or(broken), ..Step::default() };
        if !self.artifact.rule.checks_signatures() {
            return step;
        }
        let is_signed = row.signature.is_some();
        let outcome = match row.signature {
            None => Err(missing_signature(self.artifact, "the row has no `signature`").at(row.span)),
            Some(signature) => {
                let next_lineage = signature.bytes.as_ref().ok().map(|bytes| hex::encode(&bytes[..32]));
                let lineage = std::mem::replace(&mut self.lineage, next_lineage);
                let preimage = lineage.map(|previous| {
                    row.head.finish(&Lineage::PreviousHash(&previous), signature.signed_at, &signature.key_id)
                });
                let key = self.key_for(&signature, preimage.as_deref());
                signature.bytes.map_err(|fault| *fault).and_then(|bytes| {
                    Ok(key?.zip(preimage).map(|(key, preimage)| (key, preimage, bytes, signature.span)))
                })
            }
        };
        match outcome {
            Ok(signature) => step.signature = signature,
            Err(fault) => step.fault = step.fault.or(Some(Box::new(fault))),
        }
        self.last_signer =
            self.active.as_ref().and_then(|active| Some(*active.key.as_ref()?.id())).filter(|_| is_signed);
        match (row.rotation, &step.fault) {
            (None, _) => {}
            (Some(envelope), None) => {
                step.rotation_fault = self.rotate(*envelope).err().map(|fault| Box::new(fault.or_at(row.span)))
            }
            // In soft mode an unsigned row is only a warning, and must hand nothing over.
            (Some(_), Some(fault)) => self.may_have_rotated |= fault.severity == Severity::Error,
        }
        step
    }

    fn key_for(&mut self, signature: &RowSignature, preimage: Option<&[u8]>) -> Result<Option<PublicKey>, Fault> {
        let id = &signature.key_id;
        match &self.active {
            Some(active) if active.id == *id => {
                if let Some(key) = self.lapsed_successor.take() {
                    self.lapsed_key.get_or_insert((key, signature.key_id_span));
                }
                Ok(active.key.clone())
            }
            Some(_) if std::mem::take(&mut self.may_have_rotated) => {
                let key = Spelling::Hex.decode_array(id).and_then(|bytes| PublicKey::ed25519(&bytes).ok());
                self.active = Some(Active { id: id.clone(), key: key.clone() });
                Ok(key)
            }
            Some(active @ Active { key: Some(_), .. }) => {
                let message =
                    message!("the row is signed under {}, while {} is the active key", quoted(id), quoted(&active.id));
                Err(Fault::new(
                    Code::UntrustedKey,
                    message,
                    "sign with the active key, or hand over first with a rotation row",
                )
                .at(signature.key_id_span))
            }
            _ => self.start(signature, preimage).map_err(|fault| fault.at(signature.key_id_span)),
        }
    }

    /// Selects the starting key from the policy.
    fn start(&mut self, signature: &RowSignature, preimage: Option<&[u8]>) -> Result<Option<PublicKey>, Fault> {
        let (keyring, selector) = (&self.context.keyring, Selector::Id(signature.key_id.clone()));
        let candidates = keyring.select(&selector);
        // Keys without a `kid` all answer to the name of their set.
        let signed_row = preimage.zip(signature.bytes.as_ref().ok());
        let signed = |key: &&&Arc<TrustedKey>| {
            signed_row.is_some_and(|(preimage, bytes)| key.public.verify(preimage, bytes).is_some())
        };
        let chosen = candidates.iter().filter(|_| candidates.len() > 1).find(signed).or(candidates.first()).copied();
        self.active = Some(Active { id: signature.key_id.clone(), key: chosen.map(|key| key.public.clone()) });
        match chosen {
            Some(key) if key.signs_in(None) && matches!(key.validity, Validity::Usable | Validity::Expired) => {
                self.starting_key = Some(key.clone());
                self.lapsed_key = (!key.is_usable()).then(|| (key.clone(), signature.key_id_span));
                Ok(Some(key.public.clone()))
            }
            Some(key) => Err(keyring.objection(key)),
            None => keyring.require_usable(&selector, None).map(|key| Some(key.public.clone())),
        }
    }

    fn rotate(&mut self, envelope: Result<Envelope, Fault>) -> Result<(), Fault> {
        let active = self.active.as_ref().and_then(|active| active.key.as_ref());
        let successor = envelope.and_then(|envelope| match active {
            Some(active) if *active.id() != envelope.old => {
                Err(bad_rotation("the envelope's old key is not the active key"))
            }
            _ => envelope.successor().map_err(|fault| bad_rotation(fault.message)),
        });
        let successor = successor.inspect_err(|_| self.may_have_rotated = true)?;
        self.active = Some(Active { id: successor.hex(), key: Some(successor.clone()) });
        if self.context.keyring.is_revoked(successor.id()) {
            let message = message!("the row hands the ledger to key `{}`, which is revoked", successor.hex());
            return Err(Fault::new(
                Code::RevokedKey,
                message,
                "nothing from this row on can be trusted: start a new ledger under a valid key",
            ));
        }
        self.successors.push(*successor.id());
        self.lapsed_successor = self.context.keyring.listing_of(successor.id()).filter(|key| !key.is_usable()).cloned();
        Ok(())
    }

    pub fn note(&mut self, proof: Verified) {
        self.proofs.insert(*proof.key(), proof);
    }

    /// The policy's keys that vouch for the ledger, once all rows are through.
    pub fn signers(&self) -> Result<Vec<VerifiedSigner>, Fault> {
        let Some(first) = &self.starting_key else { return Ok(Vec::new()) };
        let keyring = &self.context.keyring;
        let last = self.last_signer.and_then(|key| keyring.usable(&Selector::Public(key), None).first().copied());
        let proven = |key: &Arc<TrustedKey>| {
            self.proofs.get(key.public.id()).and_then(|proof| VerifiedSigner::of(key, proof)).into_iter().collect()
        };
        match (last, &self.lapsed_key) {
            (Some(last), _) => Ok(proven(last)),
            (None, None) => Ok(proven(first)),
            (None, Some((lapsed, span))) => {
                let help = "list the active key: rows by an expired key pass only if a valid one signed the last row";
                Err(Fault { help: help.into(), ..keyring.lapse(lapsed).at(*span) })
            }
        }
    }
}
