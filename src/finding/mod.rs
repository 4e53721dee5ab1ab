//! Finding codes, their exit statuses, and what a finding holds.

pub mod manual;
pub mod refusal;
pub mod source;

use bstr::{BStr, BString};

use crate::support::digest::WrittenDigest;
use crate::support::message::Message;
use refusal::Refusal;
use source::{Site, Source, Span};

macro_rules! codes {
    ($($variant:ident $name:literal $status:literal,)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum Code { $($variant,)* }

        impl Code {
            pub const ALL: &[Code] = &[$(Code::$variant,)*];

            pub fn name(self) -> &'static str {
                match self { $(Code::$variant => $name,)* }
            }

            /// The exit status when a finding of this code is an error.
            pub fn exit_status(self) -> u8 {
                match self { $(Code::$variant => $status,)* }
            }
        }
    };
}

codes! {
    InvalidJson "invalid-json" 1,
    DuplicateKey "duplicate-key" 1,
    InvalidArtifact "invalid-artifact" 1,
    TooLarge "too-large" 1,
    Unreadable "unreadable" 1,
    BadSignature "bad-signature" 2,
    MalformedSignature "malformed-signature" 2,
    UntrustedKey "untrusted-key" 2,
    RevokedKey "revoked-key" 2,
    ExpiredKey "expired-key" 2,
    ExpiredArtifact "expired-artifact" 2,
    TooFewSignatures "too-few-signatures" 2,
    BrokenChain "broken-chain" 2,
    BadRotation "bad-rotation" 2,
    ReceiptRejected "receipt-rejected" 2,
    KeyExpiring "key-expiring" 2,
    DigestMismatch "digest-mismatch" 3,
    MissingFile "missing-file" 3,
    UnlistedFile "unlisted-file" 3,
    Encoding "encoding" 4,
    LineEndings "line-endings" 4,
    FinalNewline "final-newline" 4,
    NotCanonical "not-canonical" 4,
    CanonMismatch "canon-mismatch" 4,
    UnsafeNumber "unsafe-number" 4,
    NotPortable "not-portable" 4,
    MissingSignature "missing-signature" 5,
    OrphanSignature "orphan-signature" 5,
    NoArtifacts "no-artifacts" 5,
    PolicyWeakened "policy-weakened" 6,
    HistoryRewritten "history-rewritten" 6,
    RolledBack "rolled-back" 6,
    NoLongerVouched "no-longer-vouched" 6,
    MergeFirst "merge-first" 6,
    KeyRotated "key-rotated" 6,
    ApprovalNeeded "approval-needed" 6,
    TooFewApprovers "too-few-approvers" 6,
    SharedApproverKey "shared-approver-key" 6,
}

/// With several errors, the first of these that occurs is the exit status.
pub const STATUS_PRECEDENCE: [u8; 6] = [1, 2, 3, 5, 6, 4];

impl Code {
    pub fn prevents_judging(self) -> bool {
        self.exit_status() == 1
    }

    /// Whether an approval can excuse it.
    pub fn is_excusable(self) -> bool {
        matches!(self, Code::PolicyWeakened | Code::RolledBack | Code::NoLongerVouched)
    }

    pub fn is_about_stored_form(self) -> bool {
        matches!(self, Code::Encoding | Code::LineEndings | Code::FinalNewline | Code::NotCanonical)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Severity {
    Error,
    Warning,
}

impl Severity {
    pub fn name(self) -> &'static str {
        match self {
            Severity::Error => "error",
            Severity::Warning => "warning",
        }
    }
}

/// Something wrong, before it is tied to a file.
#[derive(Debug, Clone)]
pub struct Fault {
    pub code: Code,
    pub severity: Severity,
    /// `None` for something absent, which is reported at line 1.
    pub span: Option<Span>,
    pub message: Message,
    pub note: Option<Message>,
    pub help: Message,
    pub fixable: bool,
    /// For a digest that is part of a signature, and that only signing renews.
    pub is_of_a_signature: bool,
}

impl Fault {
    pub fn new(code: Code, message: impl Into<Message>, help: impl Into<Message>) -> Self {
        Self {
            code,
            severity: Severity::Error,
            span: None,
            message: message.into(),
            note: None,
            help: help.into(),
            fixable: false,
            is_of_a_signature: false,
        }
    }

    pub fn at(mut self, span: Span) -> Self {
        self.span = Some(span);
        self
    }

    /// Points at `span`, unless the fault has a place already.
    pub fn or_at(mut self, span: Span) -> Self {
        self.span.get_or_insert(span);
        self
    }

    pub fn note(mut self, note: impl Into<Message>) -> Self {
        self.note = Some(note.into());
        self
    }

    pub fn warning(mut self) -> Self {
        self.severity = Severity::Warning;
        self
    }

    pub fn fixable(mut self) -> Self {
        self.fixable = true;
        self
    }

    pub fn of_a_signature(mut self) -> Self {
        self.is_of_a_signature = true;
        self
    }

    /// Places the fault in the text that its span counts in.
    pub fn within(self, source: &Source) -> Finding {
        let site = self.span.map_or_else(|| Site::file(source.path), |span| source.site(span));
        self.placed(site)
    }

    /// Places the fault on a file as a whole.
    pub fn on(self, path: &BStr) -> Finding {
        self.placed(Site::file(path))
    }

    pub fn placed(self, site: Site) -> Finding {
        Finding {
            code: self.code,
            severity: self.severity,
            site,
            rule: None,
            message: self.message,
            label: None,
            note: self.note,
            help: self.help,
            fixable: self.fixable,
            is_of_a_signature: self.is_of_a_signature,
            proof: None,
            listed: None,
            setting: None,
            topic: None,
        }
    }
}

#[derive(Debug, Clone)]
pub struct Finding {
    pub code: Code,
    pub severity: Severity,
    pub site: Site,
    pub rule: Option<String>,
    pub message: Message,
    /// A few words beside the carets of the human report.
    pub label: Option<&'static str>,
    pub note: Option<Message>,
    pub help: Message,
    pub fixable: bool,
    pub is_of_a_signature: bool,
    pub proof: Option<Box<Proof>>,
    pub listed: Option<Box<ListedFile>>,
    /// Lines of TOML that make the artifact verify.
    pub setting: Option<String>,
    pub topic: Option<Box<Topic>>,
}

/// What a change of policy is about, beyond its rule. It lets the guard find the same change in another comparison.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Topic {
    /// Its kind, which a statement names, and its field if that kind has several.
    Setting(&'static str, String),
    /// With the key's identity in hex.
    Key(String),
    Revocation(String),
    /// An artifact that only the base's policy fails.
    VerdictOfBase,
}

/// The file that a finding in a list is about.
#[derive(Debug, Clone)]
pub struct ListedFile {
    pub path: BString,
    /// The listed digest, if the file has another.
    pub due: Option<WrittenDigest>,
}

/// Why a signature fails, shown by bytes that it does verify.
#[derive(Debug, Clone)]
pub struct Proof {
    pub causes: Vec<String>,
    /// For the cause `edited`: the newest commit whose version verifies.
    pub commit: Option<String>,
    /// For the cause `edited`: JSON pointers to what differs since.
    pub changed: Vec<String>,
}

impl Finding {
    pub fn is_error(&self) -> bool {
        self.severity == Severity::Error
    }

    /// Whether a signature is missing or stale, or there are too few.
    pub fn awaits_a_signature(&self) -> bool {
        self.is_of_a_signature
            || matches!(self.code, Code::MissingSignature | Code::BadSignature | Code::TooFewSignatures)
    }

    pub fn about(mut self, topic: Topic) -> Self {
        self.topic = Some(Box::new(topic));
        self
    }

    pub fn under(mut self, rule: &str) -> Self {
        self.rule = Some(rule.to_owned());
        self
    }
}

impl From<Finding> for Refusal {
    fn from(finding: Finding) -> Self {
        Refusal::new(finding.message, finding.help).at(finding.site)
    }
}
