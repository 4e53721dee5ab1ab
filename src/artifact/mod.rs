//! The engine that formats plug into: an opened artifact, its signatures, and the verdict on it.

pub mod batches;
pub mod claims;
pub mod digest_file;
mod format;
pub mod mistake;
mod opened;
pub mod owner;
mod quirks;
pub mod recognition;
mod signature_policy;
pub mod signatures;
pub mod signing;
pub mod verdict;

pub use format::{
    Alternative, Dependency, Format, FormatKind, HistoryCheck, Policy, Prepared, Rule, RuleContext, configured,
    refuse_keep_expired,
};
pub use opened::{Artifact, Content, Signed};
pub use quirks::Quirks;
pub use signature_policy::SignaturePolicy;
pub use signing::{Edit, Signing};
pub use verdict::{ListCounts, Status, Verdict};
