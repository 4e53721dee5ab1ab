//! `fix`

use std::path::{Path, PathBuf};

use bstr::BString;
use jiff::Timestamp;

use super::output;
use super::workspace::Workspace;
use crate::artifact::Extent;
use crate::check::{Checker, ExtraFindings, Scope, Warnings};
use crate::diagnose::{self, Depth};
use crate::finding::refusal::Result;
use crate::report::human;
use crate::rewrite::{self, atomic};
use crate::support::message::message;
use crate::support::{paths, progress};
use crate::tree::IgnoredFiles;
use crate::trust::Trust;

#[derive(clap::Args)]
pub struct Arguments {
    /// Files or folders to fix [default: all that the policy covers]
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Only show what would change
    #[arg(long)]
    diff: bool,
    /// Load no keys, and exit as `check --form-only` would
    #[arg(long)]
    form_only: bool,
    /// Also fix files that git ignores
    #[arg(long)]
    no_ignore: bool,
}

pub fn run(arguments: &Arguments, policy: Option<&Path>) -> Result<u8> {
    let workspace = Workspace::discover(policy)?;
    let ignored = if arguments.no_ignore { IgnoredFiles::Included } else { IgnoredFiles::LeftOut };
    let mut tree = workspace.on_disk(ignored)?;
    let (policy, now, form_only) = (workspace.policy(&tree)?, Timestamp::now(), arguments.form_only);
    let extent = if form_only { Extent::FormOnly } else { Extent::Full };
    let trust = if form_only { Trust::default() } else { Trust::load(&policy, &tree, now)? };
    let scope = Scope::of(workspace.tree_paths(&arguments.paths)?);
    let plan = progress::during(|| rewrite::fix::plan(&mut tree, &policy, &trust, extent, &scope))?;

    let edited: Vec<BString> = plan.values().flatten().flatten().map(|edit| edit.path.clone()).collect();
    let mut failed_to_write = false;
    for (path, outcome) in plan {
        match outcome {
            Err(reason) => output::remark(message!("left {} alone: {}", paths::show(path.as_ref()), reason)),
            Ok(edits) if arguments.diff => {
                edits.iter().try_for_each(|edit| output::bytes(super::diff::of(&tree, edit)))?
            }
            Ok(edits) => match atomic::apply(&tree, &edits) {
                Ok(()) => edits
                    .iter()
                    .try_for_each(|edit| output::line(message!("fixed {}", paths::show(edit.path.as_ref()))))?,
                Err(refusal) => {
                    failed_to_write = true;
                    output::styled_error(&human::refusal(&refusal));
                }
            },
        }
    }

    let tree = workspace.on_disk(ignored)?.with_digests_of(tree, edited.iter());
    let checker = Checker { extent, ..Checker::new(&tree, &policy, &trust) };
    let report = progress::during(|| -> Result<_> {
        let mut judged = checker.run(&scope)?;
        if !arguments.diff {
            diagnose::explain(&mut judged, Depth::Full);
        }
        Ok(checker.report(judged, ExtraFindings::default(), now, Warnings::Allowed))
    })?;
    match arguments.diff {
        true => output::remark(message!("nothing was written; {}", report.summary())),
        false => output::styled(&human::render(&report))?,
    }
    Ok(if report.exit_status() == 0 { failed_to_write.into() } else { report.exit_status() })
}
