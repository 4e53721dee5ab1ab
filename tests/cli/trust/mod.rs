mod keys;
mod rotation;
mod signer;
pub mod thresholds;
