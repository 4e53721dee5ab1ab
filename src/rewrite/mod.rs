//! Working out what `fix`, `refresh` and `sign` would write. Plans are tried on the tree in memory before anything reaches the
//! disk.

pub mod approve;
pub mod atomic;
pub mod fix;
pub mod refresh;
pub mod sign;
