//! `canon`

use std::path::{Path, PathBuf};

use bstr::{BStr, BString};

use super::output;
use super::single_file::SingleFile;
use super::workspace::Workspace;
use crate::artifact::{Artifact, Extent, Policy, Rule};
use crate::check::{Checker, Scope};
use crate::finding::Fault;
use crate::finding::refusal::{Refusal, Result};
use crate::report::human;
use crate::support::message::message;
use crate::support::text::quoted;
use crate::support::{encoding, paths};
use crate::tree::{IgnoredFiles, Tree};
use crate::trust::Trust;

#[derive(clap::Args)]
pub struct Arguments {
    /// The signed file
    path: PathBuf,
    /// Print the length and the SHA-256 of the bytes instead
    #[arg(long)]
    digest: bool,
    #[command(flatten)]
    single_file: SingleFile,
}

pub fn run(arguments: &Arguments, policy: Option<&Path>) -> Result<u8> {
    let (tree, policy, named) =
        match arguments.single_file.open(std::slice::from_ref(&arguments.path), policy, None, Extent::FormOnly)? {
            Some((tree, policy)) => {
                let file = tree.single_file().map(BString::from).unwrap_or_default();
                (tree, policy, file)
            }
            None => {
                let workspace = Workspace::discover(policy)?;
                let tree = workspace.on_disk(IgnoredFiles::Included)?;
                let policy = workspace.policy(&tree)?;
                (tree, policy, workspace.tree_path(&arguments.path)?)
            }
        };
    let mut results: Vec<(String, Vec<u8>)> = Vec::new();
    for (rule, path) in readings(&tree, &policy, named.as_ref())? {
        let bytes = signed_bytes(&tree, path.as_ref(), &rule)?;
        results.push((rule.name, bytes));
    }
    let name = paths::show(named.as_ref());
    let Some((first_rule, bytes)) = results.first() else {
        return Err(Refusal::new(message!("`{}` is not one artifact", name), "name a single file that a rule covers"));
    };
    if let Some((other_rule, _)) = results.iter().find(|(_, other)| other != bytes) {
        let message =
            message!("rules {} and {} sign different bytes of `{}`", quoted(first_rule), quoted(other_rule), name);
        return Err(Refusal::new(message, "choose the format yourself: `sigpolicy canon --as FORMAT FILE`"));
    }
    match arguments.digest {
        true => output::line(message!("{} {}", bytes.len(), encoding::tag(&encoding::sha256(bytes))))?,
        false => output::bytes(bytes)?,
    }
    Ok(0)
}

/// Each rule that covers the file, with the artifact that the name stands for.
fn readings(tree: &Tree, policy: &Policy, named: &BStr) -> Result<Vec<(Rule, BString)>> {
    let trust = Trust::default();
    let checker = Checker { extent: Extent::FormOnly, ..Checker::new(tree, policy, &trust) };
    let mut readings = Vec::new();
    for (rule, selection) in checker.select(&Scope::of(vec![named.to_owned()]))? {
        let artifacts = selection.artifacts.iter().map(|path| (rule, path.as_ref()));
        let dependency = rule.dependency();
        let is_named = |(rule, path): &(&Rule, &BStr)| {
            *path == named || rule.companions(tree, path).any(|companion| companion == named)
        };
        let covered = artifacts.chain(dependency.as_ref().map(|(path, rule)| (rule, *path))).filter(is_named);
        readings.extend(covered.map(|(rule, path)| (rule.clone(), path.to_owned())));
    }
    Ok(readings)
}

fn signed_bytes(tree: &Tree, path: &BStr, rule: &Rule) -> Result<Vec<u8>> {
    let read = |artifact: &Artifact| -> Result<Vec<u8>> {
        let refuse = |fault: Fault| Refusal::from(fault.within(artifact.source));
        let (bytes, unsafe_numbers) = artifact.due().map_err(refuse)?;
        for fault in unsafe_numbers {
            output::styled_error(&human::finding(&fault.warning().within(artifact.source)));
        }
        Ok(bytes.into_owned())
    };
    Artifact::open(tree, path, rule, read).map_err(|finding| Refusal::from(*finding))?
}
