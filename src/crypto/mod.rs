//! Algorithms, the spellings of keys, and the containers that signatures come in. It has the only call to verify.

mod allowed_signers;
pub mod envelope;
mod key;
mod minisign;
pub mod private_key;
pub mod public_keys;
pub mod signature;

pub use key::{KeyId, PublicKey, Tool, Verified};
