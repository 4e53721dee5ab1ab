//! OpenPGP, with the verdict that gpg gives. `.ci/bulk.sh` compares the two on generated certificates.

pub mod armour;
mod certificate;
pub mod cleartext;
mod data_signature;
mod export;
mod key_packet;
mod packets;
mod pool;
mod signature_packet;
mod terms;
pub mod writer;

pub use certificate::{Examined, SigningPart, examine};
pub use data_signature::{
    DataSignature, Mode, is_binary_signature, may_be_a_message, message_fault, read_armoured, read_binary, wanted,
};
pub use export::{Export, is_export};
pub use key_packet::Fingerprint;
pub use pool::{need_pooling, with_stray_revocation};
