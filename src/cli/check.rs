//! `check`

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::ValueEnum;
use jiff::Timestamp;

use super::output;
use super::single_file::SingleFile;
use super::workspace::{Route, Workspace};
use crate::artifact::{Extent, Policy};
use crate::check::{Baseline, Checker, ExtraFindings, Report, Scope, has_same_trust};
use crate::diagnose::{self, Depth};
use crate::finding::refusal::{Refusal, Result};
use crate::github::{Event, Leftovers, Plan, Poster};
use crate::guard::{Change, Guard, Publication, Question};
use crate::report::{commands, human, json, sarif};
use crate::rewrite::atomic;
use crate::support::message::message;
use crate::support::{progress, time};
use crate::tree::Tree;
use crate::trust::Trust;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum OutputFormat {
    Human,
    Json,
    Sarif,
    /// Workflow commands
    Github,
}

#[derive(clap::Args)]
pub struct Arguments {
    /// Files or folders to judge [default: all that the policy covers]
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Judge the whole index that git is about to commit
    #[arg(long, conflicts_with_all = ["rev", "no_ignore", "as_format"])]
    staged: bool,
    /// Judge a commit or tag, with no checkout
    #[arg(long, value_name = "REV", conflicts_with_all = ["no_ignore", "as_format"])]
    rev: Option<String>,
    /// Also judge files that git ignores
    #[arg(long)]
    no_ignore: bool,
    /// Check parsing and stored form alone, with no keys loaded
    #[arg(long, conflicts_with = "base")]
    form_only: bool,
    /// Judge only the artifacts that depend on something that differs from the base, or else from HEAD
    #[arg(long, conflicts_with = "as_format")]
    changed: bool,
    /// Judge validity at TIME (RFC 3339, a date, or from now as in +7d), not now
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    at: Option<Timestamp>,
    /// Turn warnings into errors
    #[arg(long)]
    deny_warnings: bool,
    /// The form of the report
    #[arg(long, value_enum, default_value = "human")]
    format: OutputFormat,
    /// Also write the report to FILE as SARIF
    #[arg(long, value_name = "FILE")]
    sarif_file: Option<PathBuf>,

    /// Also guard trust and history against REV
    #[arg(long, value_name = "REV", conflicts_with = "as_format", help_heading = "The guard")]
    base: Option<String>,
    /// Accept a changed policy: loosenings become warnings
    #[arg(long, help_heading = "The guard")]
    allow_policy_change: bool,
    /// Guard against REV itself, even if it is not an ancestor
    #[arg(long, requires = "base", help_heading = "The guard")]
    exact_base: bool,
    /// Judge a tag or a branch that ships unmerged, beside this default branch; --base is then its old tip
    #[arg(long, value_name = "REV", conflicts_with_all = ["as_format", "form_only"], help_heading = "The guard")]
    default_branch: Option<String>,
    /// With --default-branch: the ref's own policy was approved, so only that branch's revocations bind it
    #[arg(long, requires_all = ["default_branch", "base"], help_heading = "The guard")]
    approved_ref: bool,

    /// Also post a check run and a comment, and guard pull requests
    #[arg(long, conflicts_with = "as_format", help_heading = "GitHub")]
    github: bool,
    /// The check run's name
    #[arg(long, value_name = "NAME", default_value = "sigpolicy", requires = "github", help_heading = "GitHub")]
    check_name: String,
    /// Post no comment
    #[arg(long, requires = "github", help_heading = "GitHub")]
    no_comment: bool,
    /// Give up posting after this long
    #[arg(long, value_name = "SECONDS", requires = "github", help_heading = "GitHub")]
    #[arg(default_value_t = 80, value_parser = clap::value_parser!(u64).range(1..=80))]
    post_timeout: u64,

    #[command(flatten)]
    single_file: SingleFile,
    /// With --as: the trusted key, or a file that holds it
    #[arg(
        long,
        value_name = "KEY",
        requires = "as_format",
        allow_hyphen_values = true,
        help_heading = "One file, with no policy"
    )]
    public_key: Option<String>,
}

impl Arguments {
    fn now(&self) -> Timestamp {
        self.at.unwrap_or_else(Timestamp::now)
    }
}

fn parse_time(text: &str) -> std::result::Result<Timestamp, &'static str> {
    let time = time::parse(text, time::Edge::Start).or_else(|| time::after(Timestamp::now(), text));
    time.ok_or("write it as 2027-01-31 or 2027-01-31T12:00:00Z, or as +12h, +7d or +2w")
}

pub fn run(arguments: &Arguments, policy: Option<&Path>, route: &Route) -> Result<u8> {
    let event = arguments.github.then(Event::from_environment);
    let time = Duration::from_secs(arguments.post_timeout);
    let poster = event.as_ref().map(|event| Poster {
        event,
        check_name: &arguments.check_name,
        comment: !arguments.no_comment,
        time,
    });
    judge_and_report(arguments, policy, route, poster.as_ref()).inspect_err(|refusal| {
        // The refusal is the outcome, whether or not these can be written.
        if arguments.format == OutputFormat::Github {
            let _ = output::bytes(commands::refusal(refusal));
        }
        if let Some(poster) = &poster {
            print_leftovers(arguments.format, &poster.post_refusal(refusal));
        }
    })
}

fn judge_and_report(
    arguments: &Arguments,
    policy: Option<&Path>,
    route: &Route,
    poster: Option<&Poster>,
) -> Result<u8> {
    let key = arguments.public_key.as_deref();
    let (mut report, tree) = match arguments.single_file.open(&arguments.paths, policy, key, !arguments.form_only)? {
        Some((tree, policy)) => {
            let mut report = judge(arguments, &tree, &policy, &Scope::default(), None)?;
            arguments.single_file.name_the_signature(&policy, &mut report);
            (report, tree)
        }
        None => judge_workspace(arguments, policy, route, poster.map(|poster| poster.event))?,
    };
    if let Some(file) = &arguments.sarif_file {
        atomic::replace(file, sarif::render(&report).as_bytes())?;
    }
    match arguments.format {
        OutputFormat::Human => output::styled(&human::render(&report))?,
        OutputFormat::Json => output::bytes(json::render(&report))?,
        OutputFormat::Sarif => output::bytes(sarif::render(&report))?,
        OutputFormat::Github => output::bytes(commands::render(&report))?,
    }
    report
        .notes
        .iter()
        .filter(|_| arguments.format != OutputFormat::Human)
        .for_each(|note| output::remark(message!("note: {}", note)));
    if let Some(poster) = poster {
        print_leftovers(arguments.format, &poster.post_report(&mut report, &tree));
    }
    let status = report.exit_status();
    // Freeing a large tree takes as long as listing it, and the exit need not wait for that.
    rayon::spawn(move || drop(tree));
    Ok(status)
}

fn judge_workspace(
    arguments: &Arguments,
    named_policy: Option<&Path>,
    route: &Route,
    event: Option<&Event>,
) -> Result<(Report, Tree)> {
    let workspace = Workspace::discover(named_policy)?;
    let revision =
        arguments.rev.as_ref().map(|revision| workspace.require_repo("--rev")?.resolve(revision)).transpose()?;
    let mut plan = Plan {
        revision,
        base: arguments.base.clone(),
        is_exact: arguments.exact_base,
        default_branch: arguments.default_branch.clone(),
        allow_policy_change: arguments.allow_policy_change,
        ..Plan::default()
    };
    if let Some(event) = event {
        event.complete(&mut plan, workspace.repo().map(AsRef::as_ref), !arguments.form_only)?;
    }
    let tree = match plan.revision {
        Some(commit) => Tree::commit(workspace.require_repo("--rev")?, commit)?,
        None if arguments.staged => Tree::index(workspace.require_repo("--staged")?)?,
        None => workspace.on_disk(arguments.no_ignore)?,
    };
    if arguments.changed && plan.revision.is_some() && plan.base.is_none() && plan.default_branch.is_none() {
        return Err(Refusal::new("`--changed` needs something to compare this commit with", "add `--base REV`"));
    }
    let policy = workspace.own_policy(&tree)?;
    let scope = Scope::of(workspace.tree_paths(&arguments.paths)?);
    let policy_of = |tree: &Tree| workspace.base_policy(tree);
    let guard = question(&workspace, &plan, arguments)?.zip(workspace.repo()).map(|(question, repo)| Guard {
        repo,
        tree: &tree,
        question,
        allow_policy_change: plan.allow_policy_change,
        now: arguments.now(),
        policy_of: &policy_of,
    });
    if let Some(guard) = guard.as_ref().filter(|guard| !guard.allow_policy_change) {
        workspace.require_same_way(route, named_policy, guard.base())?;
    }
    let mut report = match &policy {
        Some(policy) => judge(arguments, &tree, policy, &scope, guard.as_ref())?,
        None => {
            let extra = guard.map(|guard| progress::during(|| guard.run(None))).transpose()?.flatten();
            let extra = extra.ok_or_else(|| workspace.lacks_policy(&tree))?;
            Report::new(tree.describe(), Vec::new(), extra, arguments.deny_warnings)
        }
    };
    report.notes.extend(plan.notes);
    if arguments.format == OutputFormat::Human && !report.findings.is_empty() && workspace.is_below_root(&route.start) {
        report.notes.push("paths count from the root, so run the suggested commands there".into());
    }
    Ok((report, tree))
}

fn question(workspace: &Workspace, plan: &Plan, arguments: &Arguments) -> Result<Option<Question>> {
    let resolve = |revision: &String| {
        let unread =
            |refusal: Refusal| Refusal { message: message!("cannot read the base: {}", refusal.message), ..refusal };
        workspace.require_repo("--base")?.resolve(revision).map_err(unread)
    };
    let base = plan.base.as_ref().map(resolve).transpose()?;
    Ok(match plan.default_branch.as_ref().map(resolve).transpose()? {
        Some(default_branch) => {
            // Older copies of the server's hook give the default branch as the base of a new ref.
            let old_tip = base.filter(|base| plan.is_exact || *base != default_branch);
            Some(Question::Publish(Publication { old_tip, default_branch, is_approved: arguments.approved_ref }))
        }
        None if let Some((base, other)) = base.zip(plan.other_base) => Some(Question::MergeIntoEither(base, other)),
        None => base.map(if plan.is_exact { Question::Replace } else { Question::Merge }),
    })
}

fn judge(arguments: &Arguments, tree: &Tree, policy: &Policy, scope: &Scope, guard: Option<&Guard>) -> Result<Report> {
    let now = guard.map_or_else(|| arguments.now(), |guard| guard.now);
    let trust = if arguments.form_only { Trust::default() } else { Trust::load(policy, tree, now)? };
    let earlier = match guard {
        Some(guard) => Some(guard.baseline()?),
        None => arguments.changed.then(|| tree.head_trees()),
    };
    let only_changed =
        arguments.changed && earlier.iter().flatten().all(|earlier| has_same_trust(policy, tree, earlier, now));
    let baseline = earlier
        .as_deref()
        .filter(|_| guard.is_some() || only_changed && tree.repo().is_some())
        .map_or(Baseline::Head, Baseline::Trees);
    let moved = guard.map(|guard| guard.moved_archives(policy, tree)).unwrap_or_default();
    let extent = if arguments.form_only { Extent::FormOnly } else { Extent::Full };
    let checker = Checker { tree, policy, trust: &trust, extent, baseline, only_changed, moved: &moved };
    progress::during(|| {
        let (mut judged, extra) = match guard {
            None => (checker.run(scope)?, ExtraFindings::default()),
            Some(guard) => {
                // Paths must be covered, but never narrow the guard.
                let judged = checker.judge_selections(checker.select(scope)?, &Scope::default());
                let extra = guard.run(Some(Change { checker, judged: Some(&judged) }))?.unwrap_or_default();
                (judged, extra)
            }
        };
        diagnose::explain(&mut judged, Depth::Full);
        let left_out = arguments.changed.then(|| judged.iter().map(|judged| judged.left_out).sum());
        Ok(Report { left_out, ..checker.report(judged, extra, now, arguments.deny_warnings) })
    })
}

/// Posting never changes the exit status, so nothing here can fail.
fn print_leftovers(format: OutputFormat, leftovers: &Leftovers) {
    match format {
        OutputFormat::Human => drop(output::bytes(&leftovers.commands)),
        OutputFormat::Json | OutputFormat::Sarif => output::styled_error(&leftovers.commands),
        OutputFormat::Github => {}
    }
    leftovers.problems.iter().for_each(|problem| output::remark(message!("sigpolicy: {}", problem)));
}
