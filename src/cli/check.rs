//! `check`

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::ValueEnum;
use jiff::Timestamp;

use super::output;
use super::parse_time;
use super::run::{Request, Run, Target, Terms, judge_tree};
use super::single_file::SingleFile;
use super::workspace::Route;
use crate::artifact::Extent;
use crate::check::{Report, Scope, Warnings};
use crate::finding::refusal::{Refusal, Result};
use crate::github::{Event, Leftovers, Plan, Poster};
use crate::report::gitlab;
use crate::report::{commands, human, json, sarif};
use crate::rewrite::atomic;
use crate::support::message::message;
use crate::tree::{IgnoredFiles, Tree};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum OutputFormat {
    Human,
    Json,
    Sarif,
    /// Workflow commands
    Github,
    /// A Code Quality report
    Gitlab,
}

#[derive(clap::Args)]
pub struct Arguments {
    /// Files or folders to judge [default: all that the policy covers]
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Judge every sigpolicy.toml of the tree, and of the base
    #[arg(long, conflicts_with_all = ["paths", "as_format"])]
    all: bool,
    /// Judge the whole index that git is about to commit
    #[arg(long, conflicts_with_all = ["rev", "no_ignore", "as_format"])]
    staged: bool,
    /// Judge a commit or tag, with no checkout
    #[arg(long, value_name = "REV", conflicts_with_all = ["no_ignore", "as_format"])]
    rev: Option<String>,
    /// Also judge files that git ignores
    #[arg(long)]
    no_ignore: bool,
    /// Check only that files parse and are laid out as required, and load no keys
    #[arg(long, conflicts_with = "base")]
    form_only: bool,
    /// Judge only the signed files that a change affects. The change counts from --base, or else from HEAD
    #[arg(long, conflicts_with = "as_format")]
    changed: bool,
    /// Judge validity at TIME (RFC 3339, a date, or from now as in +7d), not now
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    at: Option<Timestamp>,
    /// Only warn about a changed file that is yet to be signed. The change counts from --base, or else from HEAD
    #[arg(long, conflicts_with_all = ["form_only", "as_format"])]
    allow_unsigned: bool,
    /// Pass a branch that never had a policy; one that deletes its policy still fails
    #[arg(long, conflicts_with_all = ["base", "default_branch", "github", "as_format"])]
    allow_no_policy: bool,
    /// Turn warnings into errors
    #[arg(long)]
    deny_warnings: bool,
    /// The form of the report
    #[arg(long, value_enum, default_value = "human")]
    format: OutputFormat,
    /// Also write the report to FILE as SARIF
    #[arg(long, value_name = "FILE")]
    sarif_file: Option<PathBuf>,

    /// Also compare with REV, and fail if the policy trusts more or a signed file was rolled back
    #[arg(long, value_name = "REV", conflicts_with = "as_format", help_heading = "Comparing with an earlier commit")]
    base: Option<String>,
    /// Only warn where the policy trusts more than the base's. This does nothing if the base has [approval]
    #[arg(long, help_heading = "Comparing with an earlier commit")]
    allow_policy_change: bool,
    /// Compare the tree with the base as it is, and do not work out their merge
    #[arg(long, requires = "base", help_heading = "Comparing with an earlier commit")]
    exact_base: bool,
    /// Judge a tag or a branch that ships unmerged, by this default branch's policy too. --base is then its old tip
    #[arg(long, value_name = "REV", conflicts_with_all = ["as_format", "form_only"], help_heading = "Comparing with an earlier commit")]
    default_branch: Option<String>,
    /// With --default-branch: take the ref's own policy as accepted, and apply only that branch's revocations
    #[arg(long, requires_all = ["default_branch", "base"], help_heading = "Comparing with an earlier commit")]
    approved_ref: bool,

    /// The branch or tag that the tree goes to, such as refs/tags/v1, for an approval that is bound to it
    #[arg(
        long = "ref",
        value_name = "NAME",
        conflicts_with = "as_format",
        help_heading = "Comparing with an earlier commit"
    )]
    reference: Option<String>,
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
    fn terms(&self) -> Terms {
        Terms {
            extent: if self.form_only { Extent::FormOnly } else { Extent::Full },
            now: self.at.unwrap_or_else(Timestamp::now),
            only_changed: self.changed,
            allow_unsigned: self.allow_unsigned,
            warnings: if self.deny_warnings { Warnings::Denied } else { Warnings::Allowed },
        }
    }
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
    let (key, terms) = (arguments.public_key.as_deref(), arguments.terms());
    let (mut report, tree) = match arguments.single_file.open(&arguments.paths, policy, key, terms.extent)? {
        Some((tree, policy)) => {
            let mut report = judge_tree(&terms, &tree, &policy, &Scope::default(), None)?;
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
        OutputFormat::Gitlab => output::bytes(gitlab::render(&report))?,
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
    if arguments.all && named_policy.is_some() {
        return Err(Refusal::new("`--all` judges every policy, and `--policy` names one", "give one of the two"));
    }
    let target = match &arguments.rev {
        Some(revision) => Target::Revision(revision),
        None if arguments.staged => Target::Index,
        None if arguments.no_ignore => Target::Worktree(IgnoredFiles::Included),
        None => Target::Worktree(IgnoredFiles::LeftOut),
    };
    let plan = Plan {
        base: arguments.base.clone(),
        is_exact: arguments.exact_base,
        default_branch: arguments.default_branch.clone(),
        reference: arguments.reference.clone(),
        allow_policy_change: arguments.allow_policy_change,
        ..Plan::default()
    };
    let request = Request {
        named_policy,
        route,
        target,
        paths: &arguments.paths,
        event,
        is_approved_ref: arguments.approved_ref,
        allow_no_policy: arguments.allow_no_policy,
        all: arguments.all,
        terms: arguments.terms(),
    };
    let run = Run::open(request, plan)?;
    let mut report = run.judge()?;
    if arguments.format == OutputFormat::Human
        && !report.findings.is_empty()
        && run.workspace.is_below_root(&route.start)
    {
        report.notes.push("paths count from the root, so run the suggested commands there".into());
    }
    Ok((report, run.tree))
}

/// Posting never changes the exit status, so nothing here can fail.
fn print_leftovers(format: OutputFormat, leftovers: &Leftovers) {
    match format {
        OutputFormat::Human => drop(output::bytes(&leftovers.commands)),
        OutputFormat::Json | OutputFormat::Sarif | OutputFormat::Gitlab => output::styled_error(&leftovers.commands),
        OutputFormat::Github => {}
    }
    leftovers.problems.iter().for_each(|problem| output::remark(message!("sigpolicy: {}", problem)));
}
