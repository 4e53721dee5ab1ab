//! `sign`

use std::path::{Path, PathBuf};

use jiff::Timestamp;

use super::key_arguments::PrivateKeyArguments;
use super::output;
use super::workspace::Workspace;
use crate::artifact::Edit;
use crate::check::{Checker, ExtraFindings, Scope, Warnings};
use crate::finding::refusal::Result;
use crate::report::human;
use crate::rewrite::atomic;
use crate::rewrite::sign::Planner;
use crate::support::message::message;
use crate::support::text::counted;
use crate::support::{paths, progress};
use crate::tree::{IgnoredFiles, Tree};
use crate::trust::Trust;

#[derive(clap::Args)]
pub struct Arguments {
    /// Files or folders to sign; those that verify already are left untouched
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    key: PrivateKeyArguments,
    /// Also sign files that git ignores
    #[arg(long)]
    no_ignore: bool,
    /// Also replace a signature of another kind, such as one that sigpolicy cannot write
    #[arg(long)]
    replace: bool,
}

pub fn run(arguments: &Arguments, policy: Option<&Path>) -> Result<u8> {
    let workspace = Workspace::discover(policy)?;
    let ignored = if arguments.no_ignore { IgnoredFiles::Included } else { IgnoredFiles::LeftOut };
    let mut tree = workspace.on_disk(ignored)?;
    let (policy, now) = (workspace.policy(&tree)?, Timestamp::now());
    let trust = Trust::load(&policy, &tree, now)?;
    let scope = Scope::of(workspace.tree_paths(&arguments.paths)?);
    let key = arguments.key.load()?;
    let committed = tree.repo().zip(tree.tip()).and_then(|(repo, tip)| Tree::commit(repo, tip).ok());
    let (replace, committed) = (arguments.replace, committed.as_ref());
    let planner = Planner { policy: &policy, trust: &trust, signer: &key, scope: &scope, now, replace, committed };
    let plan = progress::during(|| planner.plan(&mut tree))?;
    drop(key);

    let edits: Vec<Edit> = plan.edits.into_iter().map(|(path, bytes)| Edit { path, bytes }).collect();
    atomic::apply(&tree, &edits)?;
    for (path, notes) in &plan.signed {
        let verb = if plan.only_refreshed.contains(path) { "refreshed" } else { "signed" };
        output::line(message!("{} {}", verb, paths::show(path.as_ref())))?;
        notes.iter().try_for_each(|note| output::line(message!("  {}", note)))?;
    }
    if !plan.untouched.is_empty() {
        output::line(message!("left {} untouched: nothing to sign", counted(plan.untouched.len(), "file")))?;
    }

    // The signatures are written, so this is advice and no failure: more signers may follow, for one.
    let tree = workspace.on_disk(ignored)?.with_digests_of(tree, edits.iter().map(|edit| &edit.path));
    let checker = Checker::new(&tree, &policy, &trust);
    let report = checker.report(checker.run(&scope)?, ExtraFindings::default(), now, Warnings::Allowed);
    if !report.findings.is_empty() {
        output::styled(&format!("\n`sigpolicy check` still reports:\n\n{}", human::render(&report)))?;
    }
    Ok(0)
}
