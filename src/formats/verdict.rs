//! What judging one file under one rule comes to.

use std::borrow::Cow;
use std::sync::Arc;

use bstr::{BStr, BString};

use super::veribiota::ModelLink;
use super::{Artifact, Edit};
use crate::finding::{Code, Fault, Finding};
use crate::message::{Message, message};
use crate::paths;
use crate::policy::Mode;
use crate::trust::signature::Seal;
use crate::trust::{Key, KeyBytes};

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

#[derive(Clone)]
pub struct Verdict {
    pub path: BString,
    pub findings: Vec<Finding>,
    /// The keys whose signatures hold.
    pub signers: Vec<Arc<Key>>,
    /// The keys that the file itself hands trust to. The policy can still end them.
    pub brought_in: Vec<KeyBytes>,
    /// The status unless a finding is an error. Only `verified_by` makes it `Verified`.
    pub(super) outcome: Status,
    /// The signatures behind a `bad-signature`, kept for diagnosis.
    pub suspects: Vec<Seal>,
    /// Rewrites that `fix` may make besides the artifact's own stored form.
    pub repairs: Vec<Edit>,
    pub(super) link: Option<Box<ModelLink>>,
}

impl Verdict {
    pub fn new(path: &BStr, form_only: bool) -> Self {
        let outcome = if form_only { Status::Unchecked } else { Status::Unsigned };
        Verdict {
            path: path.to_owned(),
            findings: Vec::new(),
            signers: Vec::new(),
            brought_in: Vec::new(),
            outcome,
            suspects: Vec::new(),
            repairs: Vec::new(),
            link: None,
        }
    }

    pub fn status(&self) -> Status {
        if self.findings.iter().any(Finding::is_error) { Status::Failed } else { self.outcome }
    }

    /// Whether the signature holds, whatever else is wrong.
    pub fn signature_holds(&self) -> bool {
        self.outcome == Status::Verified
    }

    pub fn add(&mut self, artifact: &Artifact, fault: Fault) {
        self.findings.push(fault.within(artifact.source));
    }

    pub(super) fn verified_by(&mut self, signers: Vec<Arc<Key>>) {
        self.outcome = Status::Verified;
        self.signers = signers;
    }

    /// The bytes that the signature must cover. Numbers that they would not protect become findings.
    pub(super) fn due_bytes<'a>(&mut self, artifact: &'a Artifact<'a>) -> Result<Cow<'a, [u8]>, Fault> {
        let signed = artifact.rule.format().signed(artifact, &[])?;
        signed.unsafe_numbers().into_iter().for_each(|fault| self.add(artifact, fault));
        signed.into_bytes()
    }
}

/// An error, or in soft mode a warning.
pub fn missing_signature(artifact: &Artifact, message: impl Into<Message>) -> Fault {
    let help = message!("sign it: `sigpolicy sign {} --key FILE`", paths::shell_word(artifact.path()));
    let fault = Fault::new(Code::MissingSignature, message, help);
    if artifact.settings().mode == Mode::Soft { fault.warning() } else { fault }
}

/// No key verifies the signature over `due`.
pub fn bad_signature(artifact: &Artifact, due: &[u8]) -> Fault {
    let due = message!("{} bytes, {}", due.len(), crate::encoding::tag(&crate::encoding::sha256(due)));
    let help = match artifact.content {
        super::Content::Lines => {
            message!("restore the line, or have it signed again; its signature must cover {}", due)
        }
        _ => message!(
            "undo the change, or sign again; `sigpolicy canon {}` prints what must be signed ({})",
            paths::shell_word(artifact.path()),
            due
        ),
    };
    Fault::new(Code::BadSignature, "the signature does not match the content under any key of the rule", help)
}
