//! The engine that formats plug into: an opened artifact, its signatures, and the verdict on it.

pub mod batches;
pub mod chain;
pub mod claims;
mod context;
pub mod copies;
pub mod digest_file;
mod format;
mod hints;
pub mod mistake;
mod old_export;
mod opened;
pub mod owner;
mod profile;
mod quirks;
pub mod recognition;
mod rule;
mod signature_policy;
pub mod signatures;
pub mod signing;
mod threshold;
pub mod verdict;

pub use context::{Extent, RuleContext};
pub use format::{ConfiguredFormat, Format, FormatKind, SignatureFilter, configured, refuse_keep_expired};
pub use hints::{Alternative, DiagnosisHints, NoHints};
pub use opened::{Artifact, Content, Signed};
pub use profile::{Dependency, History, HistoryCheck, Parsing, Profile, Rebuilder};
pub use quirks::Quirks;
pub use rule::{Policy, Rule};
pub use signature_policy::SignaturePolicy;
pub use signing::{Edit, Signing};
pub use threshold::Tally;
pub use verdict::{Presence, Referent, Status, Verdict};
