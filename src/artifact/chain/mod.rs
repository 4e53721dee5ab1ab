//! Following references from an artifact, through indexes, down to the files that people download.
//!
//! A format describes its chain once. The same walk then either lists the files or checks them.

pub mod index;
mod signed;

use std::collections::HashSet;
use std::sync::Arc;

use bstr::{BStr, BString};

pub use signed::SignedReference;

use super::Rebuilder;
use super::claims::{Listing, Placement, Reference, check_references};
use super::{Artifact, Presence, Referent, RuleContext, Verdict};
use crate::finding::source::{Site, Source};
use crate::finding::{Code, Fault, Finding};
use crate::support::command::Command;
use crate::support::compression::Compression;
use crate::support::digest::ChecksumKind;
use crate::support::limits;
use crate::support::message::{Message, message};
use crate::support::paths;
use crate::tree::Tree;
use crate::trust::VerifiedSigner;
use index::{Index, Syntax};

pub struct Chain<'a> {
    pub tree: &'a Tree,
    artifact: &'a Artifact<'a>,
    /// `None` where the files are only listed.
    context: Option<&'a RuleContext<'a>>,
    referents: Vec<Referent>,
    findings: Vec<Finding>,
    /// Those that have a finding. Several indexes may list one package.
    failed: HashSet<BString>,
    signers: Vec<VerifiedSigner>,
    is_partial: bool,
}

/// An index whose stored bytes have their listed digest.
pub struct OpenIndex {
    pub path: BString,
    pub index: Arc<Index>,
    /// `None` if it is compressed, so that a finding has no line to point at.
    text: Option<Vec<u8>>,
}

impl<'a> Chain<'a> {
    fn walk(artifact: &'a Artifact<'a>, tree: &'a Tree, context: Option<&'a RuleContext<'a>>) -> Option<Chain<'a>> {
        artifact.rule.format.profile.rebuilt_by?;
        let (referents, findings, failed, signers) = Default::default();
        let mut chain = Chain { tree, artifact, context, referents, findings, failed, signers, is_partial: false };
        if let Err(fault) = artifact.rule.format.follow(artifact, &mut chain) {
            chain.stop(fault.within(&artifact.as_text()));
        }
        chain.referents.sort_by(|a, b| (&a.path, a.presence).cmp(&(&b.path, b.presence)));
        chain.referents.dedup_by(|later, earlier| later.path == earlier.path);
        Some(chain)
    }

    pub fn list(artifact: &'a Artifact<'a>, tree: &'a Tree) -> Listing {
        let Some(chain) = Chain::walk(artifact, tree, None) else { return Listing::default() };
        let in_reach = chain.referents.into_iter().filter(|file| file.presence != Presence::OutOfReach);
        Listing { files: in_reach.map(|file| file.path).collect(), is_partial: chain.is_partial }
    }

    pub fn judge(artifact: &'a Artifact<'a>, context: &'a RuleContext<'a>, verdict: &mut Verdict) {
        let Some(mut chain) = Chain::walk(artifact, context.tree, Some(context)) else { return };
        // Where the top of the chain is stale too, the likely cause is a release that is built and not yet signed.
        if matches!(artifact.rule.format.profile.rebuilt_by, Some(Rebuilder::OwnTools(_)))
            && verdict.findings.iter().any(Finding::is_error)
        {
            for finding in &mut chain.findings {
                finding.help = message!(
                    "if the indexes were written anew, sign with {}; otherwise {}",
                    Command::sign(artifact.path()),
                    finding.help
                );
            }
        }
        if chain.findings.is_empty() && !chain.signers.is_empty() {
            verdict.verified_by(chain.signers);
        }
        verdict.findings.extend(chain.findings);
        verdict.referents = Some(chain.referents);
        verdict.has_unopened_index = chain.is_partial;
    }

    /// The next step for whatever is wrong in the chain.
    pub fn help(&self) -> Message {
        match self.artifact.rule.format.profile.rebuilt_by {
            Some(Rebuilder::OwnTools(words)) => message!("restore the file, or {}", Message::from(words)),
            _ => message!("restore the file, or sign again with {}", Command::sign(self.artifact.path())),
        }
    }

    pub fn report(&mut self, finding: Finding) {
        self.findings.push(finding);
    }

    /// Reports what keeps an index from being opened. The files behind it get no finding.
    pub fn stop(&mut self, finding: Finding) {
        self.is_partial = true;
        self.report(finding);
    }

    /// Records a file that is looked for, and says whether something is there.
    pub fn look_for(&mut self, path: &BStr) -> bool {
        self.referents.push(Referent { path: path.to_owned(), presence: Presence::Absent });
        // Among loose files, the tree takes any path for a file.
        match self.tree.single_file() {
            Some(_) => self.tree.on_disk(path).is_some_and(|file| file.exists()),
            None => !self.tree.lacks(path),
        }
    }

    /// Checks files that lead no further.
    pub fn check(&mut self, references: Vec<Reference>, list: &Source) {
        if self.context.is_some() {
            self.compare(references, list);
            return;
        }
        let in_reach = references.into_iter().filter(|reference| reference.is_in_reach);
        self.referents.extend(in_reach.map(|reference| Referent { path: reference.path, presence: Presence::Absent }));
    }

    /// Whether all the references hold.
    fn compare(&mut self, references: Vec<Reference>, list: &Source) -> bool {
        let mut holds = true;
        for (referent, finding) in check_references(references, list, self.tree) {
            holds &= finding.is_none();
            if let Some(mut finding) = finding.filter(|_| self.failed.insert(referent.path.clone())) {
                if referent.presence != Presence::OutOfReach && finding.code != Code::Unreadable {
                    finding.help = self.help();
                }
                self.report(*finding);
            }
            self.referents.push(referent);
        }
        holds
    }

    /// Opens an index if it has its digest. `kinds` are the digests of its content that will be needed.
    pub fn open(
        &mut self,
        reference: Reference,
        compression: Compression,
        list: &Source,
        syntax: &Syntax,
        kinds: &[ChecksumKind],
    ) -> Option<OpenIndex> {
        let path = reference.path.clone();
        if !self.compare(vec![Reference { may_be_absent: false, ..reference }], list) {
            self.is_partial = true;
            return None;
        }
        let stored = self.tree.read_artifact(path.as_ref(), limits::FILE_BYTES);
        let stored =
            stored.map_err(|error| self.stop(error.fault(path.as_ref(), Code::Unreadable).on(path.as_ref()))).ok()?;
        let opened = index::open(&stored, compression, syntax, kinds);
        let text = (compression == Compression::None).then_some(stored);
        match opened {
            Ok(index) => Some(OpenIndex { path, index, text }),
            Err(fault) => {
                self.stop(self.place(fault, path.as_ref(), text.as_deref()));
                None
            }
        }
    }

    fn place(&self, fault: Fault, path: &BStr, text: Option<&[u8]>) -> Finding {
        let fault = Fault { help: self.help(), ..fault };
        match text {
            Some(text) => fault.within(&Source::new(path, text)),
            None => fault.on(path),
        }
    }

    /// Checks the packages of an index, whose names count from `folder`.
    pub fn check_packages(&mut self, index: &OpenIndex, placement: &Placement, folder: &BStr) {
        let (path, first_new) = (index.path.as_ref(), self.findings.len());
        match placement.resolve(index.index.entries.clone(), folder) {
            Ok(references) => self.check(references, &Source::new(path, index.text.as_deref().unwrap_or_default())),
            Err(fault) => self.stop(self.place(fault, path, index.text.as_deref())),
        }
        if index.text.is_none() {
            self.findings[first_new..].iter_mut().for_each(|finding| finding.site = Site::file(path));
        }
    }

    /// Holds the content of an index to the digests and size that `due` gives for it once decompressed.
    pub fn require_content(&mut self, index: &OpenIndex, due: &Reference, list: &Source) -> bool {
        let content = &index.index;
        let holds = due.size.is_none_or(|(size, _)| size == content.size)
            && content.digest(ChecksumKind::Sha2(due.digest.kind)) == Some(&due.digest.bytes)
            && due.checksums.iter().all(|checksum| content.digest(checksum.kind) == Some(&checksum.bytes));
        if !holds {
            let message = message!(
                "`{}` does not hold what is listed for it once decompressed",
                paths::show(index.path.as_ref())
            );
            self.stop(Fault::new(Code::DigestMismatch, message, self.help()).at(due.digest_span).within(list));
        }
        holds
    }
}
