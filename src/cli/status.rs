//! `status`

use std::path::Path;

use jiff::Timestamp;

use super::workspace::Workspace;
use super::{output, parse_time};
use crate::finding::refusal::Result;
use crate::status::{Account, human, json};
use crate::support::progress;
use crate::tree::{IgnoredFiles, Tree};

#[derive(clap::Args)]
pub struct Arguments {
    /// Describe this commit, and not the working tree
    #[arg(long, value_name = "REV")]
    rev: Option<String>,
    /// Describe it as of this time, such as 2027-01-31 or +7d
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    at: Option<Timestamp>,
    /// How to print the account
    #[arg(long, value_enum, default_value_t = Format::Human)]
    format: Format,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Human,
    Json,
}

pub fn run(arguments: &Arguments, policy: Option<&Path>) -> Result<u8> {
    let workspace = Workspace::discover(policy)?;
    let tree = match &arguments.rev {
        Some(revision) => {
            let repo = workspace.require_repo("--rev")?;
            Tree::commit(repo, repo.resolve(revision)?)?
        }
        None => workspace.on_disk(IgnoredFiles::LeftOut)?,
    };
    let policy = workspace.policy(&tree)?;
    let account = progress::during(|| Account::of(&tree, &policy, arguments.at.unwrap_or_else(Timestamp::now)))?;
    match arguments.format {
        Format::Human => human::render(&account).into_iter().try_for_each(output::line)?,
        Format::Json => output::bytes(json::render(&account))?,
    }
    Ok(0)
}
