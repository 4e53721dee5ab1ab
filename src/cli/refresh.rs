//! `refresh`

use std::path::{Path, PathBuf};

use bstr::BStr;
use jiff::Timestamp;

use super::conversions;
use super::workspace::Workspace;
use super::{diff, output, parse_time};
use crate::artifact::signing::Terms;
use crate::artifact::{Edit, Policy};
use crate::check::advice::{self, Cure};
use crate::check::{Checker, Scope};
use crate::finding::refusal::Result;
use crate::rewrite::atomic;
use crate::rewrite::refresh::{Plan, Planner};
use crate::support::command::{Action, Command};
use crate::support::message::message;
use crate::support::text::counted;
use crate::support::{paths, progress};
use crate::tree::{IgnoredFiles, Tree};
use crate::trust::Trust;

#[derive(clap::Args)]
pub struct Arguments {
    /// Lists, or files and folders that they list [default: every list of the policy]
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Set the expiry to TIME (RFC 3339, the start of a date, or from now as in +30d)
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    expires: Option<Timestamp>,
    /// Only show what would change
    #[arg(long)]
    diff: bool,
    /// Also list files that git ignores
    #[arg(long)]
    no_ignore: bool,
}

pub fn run(arguments: &Arguments, policy: Option<&Path>) -> Result<u8> {
    let workspace = Workspace::discover(policy)?;
    let mut tree =
        workspace.on_disk(if arguments.no_ignore { IgnoredFiles::Included } else { IgnoredFiles::LeftOut })?;
    let (policy, now) = (workspace.policy(&tree)?, Timestamp::now());
    let scope = Scope::of(workspace.tree_paths(&arguments.paths)?);
    let planner = Planner { policy: &policy, scope: &scope, expiry: arguments.expires, now };
    let plan = progress::during(|| planner.plan(&mut tree))?;
    let changed =
        plan.lists.iter().filter_map(|(path, list)| Some(Edit { path: path.clone(), bytes: list.bytes.clone()? }));
    let edits: Vec<Edit> = changed.collect();

    if arguments.diff {
        tree.forget_assumptions();
        edits.iter().try_for_each(|edit| output::bytes(diff::of(&tree, edit)))?;
        output::remark(message!("nothing was written; {} would change", counted(edits.len(), "list")));
        return Ok(0);
    }
    atomic::apply(&tree, &edits)?;
    print(&plan)?;
    conversions::point_out(&tree, &policy, edits.iter().map(|edit| &edit.path));
    let trust = Trust::load(&policy, &tree, now).ok();
    for command in edits.iter().filter_map(|edit| signing_command(&tree, &policy, trust.as_ref(), edit.path.as_ref())) {
        output::line(message!("now sign it with {}", command))?;
    }
    Ok(0)
}

fn print(plan: &Plan) -> Result<()> {
    let mut untouched = 0;
    for (path, list) in &plan.lists {
        let verb = match list.bytes {
            None if list.notes.is_empty() => {
                untouched += 1;
                continue;
            }
            None => "kept",
            Some(_) if list.is_new => "created",
            Some(_) => "updated",
        };
        output::line(message!("{} {}", verb, paths::show(path.as_ref())))?;
        list.notes.iter().try_for_each(|note| output::line(message!("  {}", note)))?;
    }
    if untouched > 0 {
        output::line(message!("left {} untouched: nothing has changed", counted(untouched, "list")))?;
    }
    Ok(())
}

/// `trust` is `None` if the public keys are not at hand, which `refresh` does not need.
fn signing_command(tree: &Tree, policy: &Policy, trust: Option<&Trust>, list: &BStr) -> Option<Command> {
    let rule = policy.rules.iter().find(|rule| rule.checks_signatures() && rule.matches(list))?;
    let Some(trust) = trust else { return Some(Command::named(Action::Sign)) };
    let (context, _) = Checker::new(tree, policy, trust).context(rule, &[list.to_owned()]);
    let terms = Terms { now: trust.now, replace: false, refresh: true, committed: None };
    let (Cure::Works(mut command) | Cure::Untried(mut command)) =
        advice::signing_command(&context, &context.judge(list), terms)
    else {
        return None;
    };
    advice::fit_to_the_policy(policy.path.as_ref(), &mut command);
    Some(command)
}
