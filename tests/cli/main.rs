//! The real binary against real git repositories. One test binary keeps linking quick.

mod cortex;
mod detached;
mod diagnosis;
mod examples;
mod fix;
mod git_states;
mod github;
mod guard;
mod hooks;
mod init;
mod jobspec;
mod json_forms;
mod keys;
mod limits;
mod per;
mod policy;
mod provenance;
mod recipes;
mod reports;
mod rotation;
mod selection;
mod shipped_bytes;
mod sign;
mod support;
mod thresholds;
mod veribiota;
