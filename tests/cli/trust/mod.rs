mod keys;
mod rotation;
pub mod thresholds;
