//! `sign`

use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use bstr::BStr;
use jiff::Timestamp;

use super::conversions;
use super::output;
use super::signer_arguments::{OpenSigner, SignerArguments};
use super::workspace::Workspace;
use crate::artifact::Edit;
use crate::artifact::signing::Terms;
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
    signer: SignerArguments,
    /// Also sign files that git ignores
    #[arg(long)]
    no_ignore: bool,
    /// Also sign files that verify, and replace signatures of another kind
    #[arg(long)]
    replace: bool,
    /// Sign only lists whose digests hold, and change no digest
    #[arg(long)]
    no_refresh: bool,
}

pub fn run(arguments: &Arguments, policy: Option<&Path>) -> Result<u8> {
    let workspace = Workspace::discover(policy)?;
    let ignored = if arguments.no_ignore { IgnoredFiles::Included } else { IgnoredFiles::LeftOut };
    let mut tree = workspace.on_disk(ignored)?;
    let (policy, now) = (workspace.policy(&tree)?, Timestamp::now());
    let trust = Trust::load(&policy, &tree, now)?;
    let scope = Scope::of(workspace.tree_paths(&arguments.paths)?);
    let OpenSigner { signer, is_external } = arguments.signer.open()?;
    let committed = tree.repo().zip(tree.tip()).and_then(|(repo, tip)| Tree::commit(repo, tip).ok());
    let terms =
        Terms { now, replace: arguments.replace, refresh: !arguments.no_refresh, committed: committed.as_ref() };
    let last_line = Mutex::new(Instant::now());
    let announce = |path: &BStr, number: usize, count: usize| {
        let mut last_line = last_line.lock().unwrap_or_else(PoisonError::into_inner);
        if is_external && last_line.elapsed() >= Duration::from_secs(1) {
            output::remark(message!("signing {} of {}: {}", number, count, paths::show(path)));
            *last_line = Instant::now();
        }
    };
    let planner =
        Planner { policy: &policy, trust: &trust, signer: &*signer, scope: &scope, terms, announce: &announce };
    // A bar would write over another program's prompts, so that gets whole lines.
    let plan = if is_external { planner.plan(&mut tree) } else { progress::during(|| planner.plan(&mut tree)) }?;
    drop(signer);

    let edits: Vec<Edit> = plan.edits.into_iter().map(|(path, bytes)| Edit { path, bytes }).collect();
    atomic::apply(&tree, &edits)?;
    for (path, notes) in &plan.signed {
        let verb = if plan.only_refreshed.contains(path) { "refreshed" } else { "signed" };
        let key = plan.signers.get(path).and_then(|id| trust.keys.iter().find(|key| key.public.id() == id));
        let with = key.filter(|_| is_external).map(|key| message!(" with {}", key)).unwrap_or_default();
        output::line(message!("{} {}{}", verb, paths::show(path.as_ref()), with))?;
        notes.iter().try_for_each(|note| output::line(message!("  {}", note)))?;
    }
    if !plan.untouched.is_empty() {
        output::line(message!("left {} untouched: nothing to sign", counted(plan.untouched.len(), "file")))?;
    }

    // The signatures are written, so this is advice and no failure: more signers may follow, for one.
    let tree = workspace.on_disk(ignored)?.with_digests_of(tree, edits.iter().map(|edit| &edit.path));
    conversions::point_out(&tree, &policy, plan.signed.keys());
    let checker = Checker::new(&tree, &policy, &trust);
    let report = checker.report(checker.run(&scope)?, ExtraFindings::default(), now, Warnings::Allowed);
    if !report.findings.is_empty() {
        output::styled(&format!("\n`sigpolicy check` still reports:\n\n{}", human::render(&report)))?;
    }
    Ok(0)
}
