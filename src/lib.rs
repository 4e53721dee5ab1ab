//! Checks the signatures and the canonical form of signed files in a git repository.
//!
//! The command line is the interface; this library offers only [`run`].

mod artifact;
mod check;
mod cli;
mod crypto;
mod diagnose;
mod finding;
mod formats;
#[cfg(fuzzing)]
pub mod fuzz;
mod github;
mod guard;
mod init;
mod json;
mod policy;
mod report;
mod rewrite;
mod signers;
mod status;
mod support;
mod tree;
mod trust;
mod xml;

use std::ffi::OsString;
use std::process::ExitCode;

/// Runs `sigpolicy` with these arguments, the first being the program's name.
///
/// It prints to the process's standard streams, and `-C` changes the process's current folder.
pub fn run(arguments: impl IntoIterator<Item = impl Into<OsString>>) -> ExitCode {
    ExitCode::from(cli::run(arguments.into_iter().map(Into::into).collect()))
}
