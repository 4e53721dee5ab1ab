//! Algorithms, the spellings of keys, and the containers that signatures come in. It has the only call to verify.

mod allowed_signers;
mod arithmetic;
pub mod envelope;
pub mod jws;
mod key;
mod key_der;
mod key_json;
mod key_name;
mod key_reader;
pub mod key_writer;
pub mod minisign;
pub mod openpgp;
pub mod private_key;
pub mod public_keys;
pub mod signature;
pub mod signer;
mod ssh;
mod unreadable;
mod verify;

pub use key::{Algorithm, Dialect, KeyId, PublicKey, Tool, Usage, Verified};
pub use key_json::is_did_document;
pub use key_name::KeyName;
pub use unreadable::{foreign_binary_kind, foreign_kind, is_placeholder, malformed, unsupported};
pub use verify::{Padding, Scheme};
