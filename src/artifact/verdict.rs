//! What judging one file under one rule comes to.

use std::borrow::Cow;

use bstr::{BStr, BString};
use jiff::Timestamp;

use super::{Artifact, Content, Edit, Extent};
use crate::crypto::KeyId;
use crate::crypto::signature::Signature;
use crate::finding::{Code, Fault, Finding};
use crate::policy::Mode;
use crate::support::command::{Action, Command};
use crate::support::encoding;
use crate::support::message::{Message, message};
use crate::trust::VerifiedSigner;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Status {
    Verified,
    Unsigned,
    /// Only the form was looked at.
    Unchecked,
    Failed,
}

impl Status {
    pub fn name(self) -> &'static str {
        match self {
            Status::Verified => "verified",
            Status::Unsigned => "unsigned",
            Status::Unchecked => "unchecked",
            Status::Failed => "failed",
        }
    }
}

/// A file that an artifact refers to, and so vouches for if its own verdict is good.
#[derive(Clone)]
pub struct Referent {
    pub path: BString,
    pub presence: Presence,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Presence {
    /// It is in the tree, and was compared with the reference.
    Compared,
    Absent,
    /// It is named by a URL, or by a path that leaves the tree.
    OutOfReach,
}

/// What there is to know about signatures that are not enough.
#[derive(Clone, Default)]
pub struct Shortfall {
    /// The keys that count so far, behind a `too-few-signatures`.
    pub signers: Vec<VerifiedSigner>,
    /// The signatures behind a `bad-signature`, kept for diagnosis.
    pub suspects: Vec<Signature>,
}

#[derive(Clone)]
pub struct Verdict {
    pub path: BString,
    pub findings: Vec<Finding>,
    /// Remarks that are no findings.
    pub notes: Vec<Message>,
    /// The keys whose signatures hold.
    pub signers: Vec<VerifiedSigner>,
    /// The keys that the file itself hands trust to. The policy can still end them.
    pub brought_in: Vec<KeyId>,
    /// When its signed content says that it ends.
    pub expires: Option<Timestamp>,
    /// Each file once. `None` if no list was read.
    pub referents: Option<Vec<Referent>>,
    /// Whether an index failed, so that the files behind it are not among the referents.
    pub has_unopened_index: bool,
    /// The status unless a finding is an error. Only `verified_by` makes it `Verified`.
    outcome: Status,
    pub shortfall: Shortfall,
    /// Rewrites that `fix` may make besides the artifact's own stored form.
    pub repairs: Vec<Edit>,
}

impl Verdict {
    pub fn new(path: &BStr, extent: Extent) -> Self {
        let outcome = if extent == Extent::FormOnly { Status::Unchecked } else { Status::Unsigned };
        Verdict {
            path: path.to_owned(),
            findings: Vec::new(),
            notes: Vec::new(),
            signers: Vec::new(),
            brought_in: Vec::new(),
            expires: None,
            referents: None,
            has_unopened_index: false,
            outcome,
            shortfall: Shortfall::default(),
            repairs: Vec::new(),
        }
    }

    pub fn status(&self) -> Status {
        if self.findings.iter().any(Finding::is_error) { Status::Failed } else { self.outcome }
    }

    /// Whether the signature holds, whatever else is wrong.
    pub fn signature_holds(&self) -> bool {
        self.outcome == Status::Verified
    }

    /// When the artifact or one of its signatures ends.
    pub fn end(&self) -> Option<Timestamp> {
        self.signers.iter().filter_map(|signer| signer.signature_expires).chain(self.expires).min()
    }

    /// The latest time inside a signature that holds.
    pub fn signed_at(&self) -> Option<Timestamp> {
        self.signers.iter().filter_map(|signer| signer.signed_at).max()
    }

    pub fn add(&mut self, artifact: &Artifact, fault: Fault) {
        self.findings.push(fault.within(artifact.source));
    }

    /// For an artifact whose cause of failure is reported on another file.
    pub fn fail(&mut self) {
        self.outcome = Status::Failed;
    }

    pub fn verified_by(&mut self, signers: Vec<VerifiedSigner>) {
        if !signers.is_empty() {
            self.outcome = Status::Verified;
        }
        self.signers = signers;
    }

    /// The bytes that the signature must cover. Numbers that they would not protect become findings.
    pub fn due_bytes<'a>(&mut self, artifact: &'a Artifact<'a>) -> Result<Cow<'a, [u8]>, Fault> {
        let (bytes, unsafe_numbers) = artifact.due()?;
        unsafe_numbers.into_iter().for_each(|fault| self.add(artifact, fault));
        Ok(bytes)
    }
}

/// An error, or in soft mode a warning.
pub fn missing_signature(artifact: &Artifact, message: impl Into<Message>) -> Fault {
    let help = message!("sign it with {}", Command::sign(artifact.path()));
    let fault = Fault::new(Code::MissingSignature, message, help);
    if artifact.settings().mode == Mode::Soft { fault.warning() } else { fault }
}

/// No key verifies the signature over `due`.
pub fn bad_signature(artifact: &Artifact, due: &[u8]) -> Fault {
    let due = message!("{} bytes, {}", due.len(), encoding::tag(&encoding::sha256(due)));
    let help = match artifact.content {
        Content::Lines => {
            message!("restore the line, or have it signed again; its signature must cover {}", due)
        }
        _ => message!(
            "undo the change, or sign again with {}; {} prints what must be signed ({})",
            Command::sign(artifact.path()),
            Command::on(Action::Canon, artifact.path()),
            due
        ),
    };
    Fault::new(Code::BadSignature, "the signature does not match the content under any key of the rule", help)
}

/// Something was taken from a file that may only grow.
pub fn rewritten(message: impl Into<Message>) -> Fault {
    Fault::new(Code::HistoryRewritten, message, "restore it from the base, and append a correction instead")
}
