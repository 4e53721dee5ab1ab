//! `approve`

use std::path::Path;

use jiff::Timestamp;

use super::output;
use super::signer_arguments::SignerArguments;
use super::workspace::Workspace;
use crate::check::Checker;
use crate::finding::refusal::{Refusal, Result};
use crate::guard::policies::Policies;
use crate::guard::{Base, Proposal, Question};
use crate::policy::FILE_NAME;
use crate::rewrite::{approve, atomic};
use crate::support::message::{Message, message};
use crate::support::text::counted;
use crate::support::{paths, time};
use crate::tree::{Commit, IgnoredFiles, ReadError, Repo, Tree};
use crate::trust::{Trust, names_of};

#[derive(clap::Args)]
pub struct Arguments {
    /// The commit that the change will follow; it must be an ancestor
    #[arg(long, value_name = "REV")]
    base: String,
    #[command(flatten)]
    signer: SignerArguments,
    /// Approve for this branch or tag alone, and free it from the default branch's policy
    #[arg(long = "ref", value_name = "NAME")]
    reference: Option<String>,
    /// With --ref: the default branch, whose approvers decide [default: the base]
    #[arg(long, value_name = "REV", requires = "reference")]
    default_branch: Option<String>,
}

pub fn run(arguments: &Arguments, policy: Option<&Path>) -> Result<u8> {
    let workspace = Workspace::discover(policy)?;
    let (repo, now) = (workspace.require_repo("approve")?, Timestamp::now());
    let tree = workspace.on_disk(IgnoredFiles::LeftOut)?;
    let commit = repo.resolve(&arguments.base)?;
    if !tree.heads().into_iter().any(|head| repo.is_known_ancestor(commit, head)) {
        let message =
            message!("`{}` is no ancestor of this branch, so what would land is not what you see", arguments.base);
        return Err(Refusal::new(message, message!("bring it in with `git merge {}`, and run again", commit.short())));
    }
    let load = |commit: Commit| {
        let tree = Tree::commit(repo, commit)?;
        let lacks_policy = || {
            Refusal::new(
                message!("commit {} has no policy, so it has no approvers", commit.short()),
                "check `--base`; a first policy needs no approval",
            )
        };
        let policy = workspace.base_policy(&tree)?.ok_or_else(lacks_policy)?;
        Base::load(commit, tree, policy, now)
    };
    let base = load(commit)?;
    let default = arguments.default_branch.as_deref().map(|revision| load(repo.resolve(revision)?)).transpose()?;
    let deciding = default.as_ref().unwrap_or(&base);
    let reference = arguments.reference.as_deref().map(|name| whole_name(repo, name)).transpose()?;

    let policy = workspace.policy(&tree)?;
    let trust = Trust::load(&policy, &tree, now)?;
    // The top policy's approvers also decide which other policies there are.
    let further = if policy.path == FILE_NAME {
        Policies::of(&tree, Some(Question::Replace(commit)))?.loosenings
    } else {
        Vec::new()
    };
    let proposal = Proposal::of(&base, deciding, Checker::new(&tree, &policy, &trust), further, reference)?;
    if let Some(branch) = repo.whole_name("HEAD").filter(|branch| proposal.displaces.as_ref() == Some(branch)) {
        let message = message!(
            "this would replace `{}`, the statement that frees `{}`",
            paths::show(proposal.path.as_ref()),
            branch
        );
        return Err(Refusal::new(message, "leave the branch with `git switch --detach`, and run again"));
    }
    let Some(approvers) = deciding.approvers() else { return Ok(1) };
    let signer = arguments.signer.open()?.signer;
    print_changes(&proposal, &base)?;
    let plan = approve::plan(&proposal, &tree, Tree::commit(repo, commit)?, &approvers, &*signer, now)?;

    atomic::apply(&tree, &plan.edits)?;
    for file in &plan.void {
        atomic::remove(&tree, file.as_ref())?;
        output::line(message!("removed {}, which does not count for this change", paths::show(file.as_ref())))?;
    }
    let written = workspace.on_disk(IgnoredFiles::LeftOut)?;
    for path in plan.edits.iter().rev().map(|edit| edit.path.as_ref()) {
        output::line(message!("wrote {}", paths::show(path)))?;
        if let Err(ReadError::Ignored) = written.kind(path) {
            output::line(message!("git ignores that file, so run `git add -f {}`", paths::shell_word(path)))?;
        }
    }
    let next = match approvers.table.threshold.saturating_sub(plan.signers.len()) {
        0 => message!(
            "commit the folder with the change, which must land by {}",
            time::to_seconds(proposal.statement.expires)
        ),
        missing => message!(
            "commit the folder with the change; {} must then run the same command",
            counted(missing, "more approver")
        ),
    };
    output::line(message!("approved by {}", names_of(plan.signers.iter().map(|key| &**key))))?;
    output::line(next).map(|()| 0)
}

fn whole_name(repo: &Repo, name: &str) -> Result<String> {
    let is_whole = name.starts_with("refs/heads/") || name.starts_with("refs/tags/");
    let whole = if is_whole { Some(name.to_owned()) } else { repo.whole_name(name) };
    whole.ok_or_else(|| {
        Refusal::new(
            message!("`{}` is not the name of exactly one branch or tag here", name),
            message!("write `refs/heads/{}` or `refs/tags/{}`", name, name),
        )
    })
}

fn print_changes(proposal: &Proposal, base: &Base) -> Result<()> {
    output::line(message!("Compared with {}:", base.name()))?;
    let loosenings = proposal.loosenings.iter().map(|finding| {
        message!("{}: {} (in {})", finding.code.name(), finding.message, paths::show(finding.site.path.as_ref()))
    });
    let freed = proposal
        .statement
        .reference
        .as_ref()
        .map(|name| message!("`{}` is freed from the default branch's policy", name));
    let lines: Vec<Message> = proposal.changes.iter().cloned().chain(loosenings).chain(freed).collect();
    lines.iter().try_for_each(|line| output::line(message!("  {}", line)))
}
