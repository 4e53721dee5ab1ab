//! `check`

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::ValueEnum;
use jiff::Timestamp;

use super::single_file::SingleFile;
use crate::check::{Checker, Scope};
use crate::diagnose::{self, Depth};
use crate::github::{Event, Leftovers, Poster};
use crate::guard::Guard;
use crate::policy::Policy;
use crate::refusal::{Refusal, Result};
use crate::report::{Additions, Report, commands, human, json, sarif};
use crate::tree::Tree;
use crate::trust::Trust;
use crate::workspace::Workspace;
use crate::{atomic, output, progress, time};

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
    /// Judge key validity at TIME (RFC 3339 or a date), not now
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

fn parse_time(text: &str) -> std::result::Result<Timestamp, &'static str> {
    time::parse(text, time::Edge::Start).ok_or("write it as 2027-01-31 or 2027-01-31T12:00:00Z")
}

/// The tree to guard against, and its policy.
struct Base {
    tree: Tree,
    policy: Result<Option<Policy>>,
    allow_policy_change: bool,
}

pub fn run(arguments: &Arguments, policy: Option<&Path>) -> Result<u8> {
    let event = arguments.github.then(Event::from_environment);
    let time = Duration::from_secs(arguments.post_timeout);
    let poster = event.as_ref().map(|event| Poster {
        event,
        check_name: &arguments.check_name,
        comment: !arguments.no_comment,
        time,
    });
    judge_and_report(arguments, policy, poster.as_ref()).inspect_err(|refusal| {
        // The refusal is the outcome, whether or not these can be written.
        if arguments.format == OutputFormat::Github {
            let _ = output::bytes(commands::refusal(refusal));
        }
        if let Some(poster) = &poster {
            print_leftovers(arguments.format, &poster.post_refusal(refusal));
        }
    })
}

fn judge_and_report(arguments: &Arguments, policy: Option<&Path>, poster: Option<&Poster>) -> Result<u8> {
    let (tree, policy, scope, base) = match arguments.single_file.open(
        &arguments.paths,
        policy,
        arguments.public_key.as_deref(),
        !arguments.form_only,
    )? {
        Some((tree, policy)) => (tree, policy, Scope::default(), None),
        None => open(arguments, policy, poster.map(|poster| poster.event))?,
    };
    let now = arguments.at.unwrap_or_else(Timestamp::now);
    let trust = if arguments.form_only { Trust::default() } else { Trust::load(&policy, &tree, now)? };
    let checker = Checker { tree: &tree, policy: &policy, trust: &trust, form_only: arguments.form_only };
    let mut report = progress::during(|| -> Result<Report> {
        let mut additions = Additions::default();
        let mut judged = match base {
            None => checker.run(&scope)?,
            Some(Base { tree, policy, allow_policy_change }) => {
                // Paths must be covered, but never narrow the guard.
                let judged = checker.judge_selections(checker.select(&scope)?, &Scope::default());
                additions = Guard { base: &tree, new: checker, allow_policy_change, now }.run(policy, &judged)?;
                judged
            }
        };
        diagnose::explain(&mut judged, Depth::Full);
        Ok(checker.report(judged, additions, now, arguments.deny_warnings))
    })?;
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
        .for_each(|note| output::remark(&format!("note: {note}")));
    if let Some(poster) = poster {
        print_leftovers(arguments.format, &poster.post_report(&mut report, &tree));
    }
    let status = report.exit_status();
    // Freeing a large tree takes as long as listing it, and the exit need not wait for that.
    drop(report);
    rayon::spawn(move || drop(tree));
    Ok(status)
}

fn open(
    arguments: &Arguments,
    policy: Option<&Path>,
    event: Option<&Event>,
) -> Result<(Tree, Policy, Scope, Option<Base>)> {
    let workspace = Workspace::discover(policy)?;
    let revision =
        arguments.rev.as_ref().map(|revision| workspace.require_repo("--rev")?.resolve(revision)).transpose()?;
    let repo = workspace.repo().map(AsRef::as_ref);
    event.map_or(Ok(()), |event| event.require_head_is_judged(repo, revision))?;
    let tree = match revision {
        Some(commit) => Tree::commit(workspace.require_repo("--rev")?, commit)?,
        None if arguments.staged => Tree::index(workspace.require_repo("--staged")?)?,
        None => workspace.on_disk(arguments.no_ignore)?,
    };
    let policy = workspace.policy(&tree)?;
    let scope = Scope::of(workspace.tree_paths(&arguments.paths)?);
    let guarding = match (&arguments.base, event) {
        (Some(base), _) => Some((base.clone(), false)),
        (None, Some(event)) if !arguments.form_only => {
            event.guarding(repo, tree.tip())?.map(|guarding| (guarding.base, guarding.allow_policy_change))
        }
        _ => None,
    };
    let open_base = |(revision, event_allows): (String, bool)| {
        let repo = workspace.require_repo("--base")?;
        let named = repo
            .resolve(&revision)
            .map_err(|refusal| Refusal { message: format!("cannot read the base: {}", refusal.message), ..refusal })?;
        let commit = tree.tip().filter(|_| !arguments.exact_base).map_or(named, |tip| repo.fork_point(named, tip));
        let tree = Tree::commit(repo, commit)?;
        Ok::<_, Refusal>(Base {
            policy: workspace.base_policy(&tree),
            tree,
            allow_policy_change: event_allows || arguments.allow_policy_change,
        })
    };
    let base = guarding.map(open_base).transpose()?;
    Ok((tree, policy, scope, base))
}

/// Posting never changes the exit status, so nothing here can fail.
fn print_leftovers(format: OutputFormat, leftovers: &Leftovers) {
    match format {
        OutputFormat::Human => drop(output::bytes(&leftovers.commands)),
        OutputFormat::Json | OutputFormat::Sarif => output::styled_error(&leftovers.commands),
        OutputFormat::Github => {}
    }
    leftovers.problems.iter().for_each(|problem| output::remark(&format!("sigpolicy: {problem}")));
}
