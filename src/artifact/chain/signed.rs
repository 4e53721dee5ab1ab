//! References that expect a signature of a file, as an update feed has them.

use bstr::{BStr, BString};
use rayon::prelude::*;

use super::Chain;
use crate::artifact::claims::{Absent, Location, Placement};
use crate::artifact::signatures::{self, LocatedSignature};
use crate::artifact::verdict::{Shortfall, missing_signature};
use crate::artifact::{Presence, Referent, RuleContext};
use crate::crypto::signature::Signature;
use crate::finding::source::{Source, Span};
use crate::finding::{Code, Fault, Finding, ListedFile};
use crate::support::command::Command;
use crate::support::message::message;
use crate::support::text::quoted;
use crate::support::{limits, paths};
use crate::trust::VerifiedSigner;

pub struct SignedReference {
    pub name: String,
    pub span: Span,
    pub size: Option<u64>,
    pub signature: Option<Result<Signature, Fault>>,
}

impl SignedReference {
    /// As `Placement::locate`. A relative URL counts from the feed's `folder`, whatever `strip` says.
    pub fn locate(&self, placement: &Placement, folder: &BStr) -> Result<Option<Location>, Fault> {
        match placement.locate(&self.name, self.span, folder)? {
            None if !self.name.contains("://") => Placement::default().locate(&self.name, self.span, folder),
            location => Ok(location),
        }
    }
}

impl Chain<'_> {
    pub fn check_signed(
        &mut self,
        references: Vec<SignedReference>,
        placement: &Placement,
        feed: &Source,
    ) -> Result<(), Fault> {
        placement.require_some_here(references.iter().map(|reference| (reference.name.as_str(), reference.span)))?;
        let mut present: Vec<(BString, SignedReference)> = Vec::new();
        for reference in references {
            let Some(location) = reference.locate(placement, paths::split(feed.path).0)? else { continue };
            let (name, help) = match location {
                Location::InTree(path) if self.look_for(path.as_ref()) => {
                    present.push((path, reference));
                    continue;
                }
                Location::InTree(path) => {
                    (paths::show(path.as_ref()), "restore the file, or take its entry out of the feed")
                }
                Location::OutOfReach => {
                    self.referents
                        .push(Referent { path: reference.name.as_str().into(), presence: Presence::OutOfReach });
                    (reference.name, "give the rule a `strip` that leads into the tree, or `absent = \"skip\"`")
                }
            };
            if placement.absent == Absent::Error {
                let message = message!("the listed file {} is not in the tree", quoted(&name));
                self.report(Fault::new(Code::MissingFile, message, help).at(reference.span).within(feed));
            }
        }
        let Some(context) = self.context else { return Ok(()) };
        let outcomes: Vec<_> =
            present.par_iter().map(|(path, reference)| self.signers_of(context, path.as_ref(), reference)).collect();
        for ((path, reference), outcome) in present.into_iter().zip(outcomes) {
            match outcome {
                Ok(signers) => {
                    for signer in signers {
                        let is_known = self.signers.iter().any(|known| known.public == signer.public);
                        self.signers.extend((!is_known).then_some(signer));
                    }
                }
                Err(fault) => {
                    let listed = Some(Box::new(ListedFile { path: path.clone(), due: None }));
                    self.report(Finding { listed, ..fault.at(reference.span).within(feed) });
                }
            }
            self.referents.push(Referent { path, presence: Presence::Compared });
        }
        Ok(())
    }

    fn signers_of(
        &self,
        context: &RuleContext,
        path: &BStr,
        reference: &SignedReference,
    ) -> Result<Vec<VerifiedSigner>, Fault> {
        let name = paths::show(path);
        let content =
            self.tree.read_artifact(path, limits::FILE_BYTES).map_err(|error| error.fault(path, Code::Unreadable))?;
        let signers = match &reference.signature {
            _ if !self.artifact.rule.checks_signatures() => Ok(Vec::new()),
            None => Err(missing_signature(self.artifact, "the entry has no signature")),
            Some(signature) => {
                let found = vec![LocatedSignature { span: None, signature: signature.clone() }];
                signatures::signers(self.artifact, context, &content, found, &mut Shortfall::default())
            }
        };
        let signers = signers.map_err(|fault| Fault {
            message: message!("for `{}`, {}", name, fault.message),
            help: self.help(),
            ..fault
        })?;
        if reference.size.is_some_and(|size| size != content.len() as u64) {
            let message = message!("`{}` does not have the size that the feed lists", name);
            return Err(Fault::new(
                Code::DigestMismatch,
                message,
                message!(
                    "write {} as its `length`, or sign again with {}",
                    content.len(),
                    Command::sign(self.artifact.path())
                ),
            ));
        }
        Ok(signers)
    }
}
