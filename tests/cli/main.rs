//! The real binary against real git repositories, laid out as `src/` is. One test binary keeps linking quick.

mod artifact;
mod check;
mod cli;
mod diagnose;
mod formats;
mod github;
mod guard;
mod init;
mod json;
mod policy;
mod report;
mod rewrite;
mod support;
mod tree;
mod trust;
