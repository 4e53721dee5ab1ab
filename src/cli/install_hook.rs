//! `install-hook`

use std::path::Path;

use bstr::BString;

use super::output;
use super::workspace::Workspace;
use crate::finding::refusal::{Refusal, Result};
use crate::rewrite::atomic;
use crate::support::message::{Message, message};
use crate::support::paths;

/// How the line for another pre-push hook began in version 0.1.0. It starves git-lfs of its input.
const LINE_THAT_TAKES_THE_INPUT: &str = "while read -r _ tip _ _; do case $tip in *[!0]*) sigpolicy check";
/// Every version of the two scripts has one of these lines.
const OWN_HEADINGS: [&str; 2] =
    ["# `sigpolicy install-hook pre-push` installs it.", "pre-merge-commit: `sigpolicy install-hook` does."];

#[derive(Clone, Copy, clap::ValueEnum)]
enum Hook {
    /// Judge the index before each commit and merge
    PreCommit,
    /// Judge the tip of each pushed branch and tag
    PrePush,
}

#[derive(clap::Args)]
pub struct Arguments {
    #[arg(value_enum, default_value = "pre-commit")]
    hook: Hook,
    /// Have the hook judge every sigpolicy.toml of the tree
    #[arg(long)]
    all: bool,
}

/// Which policies a hook judges.
enum Reach {
    /// With its path, unless it is the one at the top.
    One(Option<BString>),
    All,
}

impl Hook {
    /// A clean merge runs only `pre-merge-commit`.
    fn file_names(self) -> &'static [&'static str] {
        match self {
            Hook::PreCommit => &["pre-commit", "pre-merge-commit"],
            Hook::PrePush => &["pre-push"],
        }
    }

    fn script(self, reach: &Reach) -> String {
        let script = match self {
            Hook::PreCommit => include_str!("../../hooks/pre-commit"),
            Hook::PrePush => include_str!("../../hooks/pre-push"),
        };
        let script = script.replace("\r\n", "\n");
        match reach {
            Reach::One(None) => script,
            Reach::One(Some(policy)) => {
                script.replace("policy=''", &format!("policy={}", paths::shell_word(policy.as_ref())))
            }
            Reach::All => script.replace("all=''", "all=true"),
        }
    }

    /// What to add to someone else's hook.
    fn line(self, reach: &Reach) -> String {
        let policy = match reach {
            Reach::One(None) => String::new(),
            Reach::One(Some(policy)) => format!(" --policy {}", paths::shell_word(policy.as_ref())),
            Reach::All => " --all".to_owned(),
        };
        match self {
            Hook::PreCommit => format!("sigpolicy check --staged{policy} || exit"),
            // The pushed refs can be read only once, so the rest of the hook gets them from a copy.
            Hook::PrePush => format!(
                "sigpolicy_refs=$(mktemp) && cat >\"$sigpolicy_refs\" && exec <\"$sigpolicy_refs\" && \
                    sigpolicy_tips=$(awk '$(NF-2) !~ /^0+$/ && $(NF-1) !~ \"^refs/notes/\" {{print $(NF-2)}}' \
                    \"$sigpolicy_refs\") && rm \"$sigpolicy_refs\" || exit; \
                    for sigpolicy_tip in $sigpolicy_tips; \
                    do sigpolicy check --rev \"$sigpolicy_tip\"{policy} </dev/null || exit; done"
            ),
        }
    }
}

fn is_own(script: &str) -> bool {
    OWN_HEADINGS.iter().any(|heading| script.contains(heading)) && script.contains("sigpolicy check")
}

fn is_a_setting(line: &&str) -> bool {
    line.starts_with("policy=") || line.starts_with("all=")
}

fn settings_of(script: &str) -> Vec<&str> {
    script.lines().filter(is_a_setting).filter(|line| !line.ends_with("=''")).collect()
}

fn differs_in_settings_alone(one: &str, other: &str) -> bool {
    one.lines().filter(|line| !is_a_setting(line)).eq(other.lines().filter(|line| !is_a_setting(line)))
}

/// For a hook that this command wrote, and that is not the one that is wanted now.
fn meet_own_hook(path: &Path, existing: &str, script: &str, reach: &Reach) -> Result<()> {
    let name = path.display();
    match reach {
        _ if settings_of(existing) == settings_of(script) => {
            output::line(message!("{} runs sigpolicy already; for this version's hook, remove it and run again", name))
        }
        Reach::One(_) if settings_of(existing) == ["all=true"] => {
            output::line(message!("{} judges every policy already", name))
        }
        Reach::All if differs_in_settings_alone(existing, script) => {
            atomic::replace_hook(path, script)?;
            output::line(message!("{} now judges every policy", name))
        }
        Reach::All => Err(Refusal::new(
            message!("`{}` judges one policy, and was edited or is an earlier version's", name),
            "remove it, and run again",
        )),
        Reach::One(_) => Err(Refusal::new(
            message!("`{}` runs sigpolicy for another policy", name),
            "have it judge them all: `sigpolicy install-hook --all`",
        )),
    }
}

#[cfg(unix)]
fn is_executable(path: &Path) -> bool {
    use std::os::unix::fs::PermissionsExt;
    path.metadata().is_ok_and(|metadata| metadata.permissions().mode() & 0o100 != 0)
}

#[cfg(not(unix))]
fn is_executable(_: &Path) -> bool {
    true
}

pub fn run(arguments: &Arguments, policy: Option<&Path>) -> Result<u8> {
    let workspace = Workspace::discover(policy)?;
    let repo = workspace.require_repo("install-hook")?;
    let reach = if arguments.all { Reach::All } else { Reach::One(workspace.policy_from_root()) };
    repo.require_root().map_err(|refusal| Refusal {
        help: "on a server, install `hooks/update` from sigpolicy's source instead".into(),
        ..refusal
    })?;
    let (script, line) = (arguments.hook.script(&reach), arguments.hook.line(&reach));
    let configured = repo.hooks_folder()?;
    if repo.shares_hooks_folder(&configured) {
        let message = message!(
            "`core.hooksPath` is `{}` for all your repositories, and a hook there would stop those without a policy",
            configured.display()
        );
        let help = "give this repository a folder of its own, and run again: \
            `git config core.hooksPath \"$(git rev-parse --path-format=absolute --git-common-dir)/hooks\"`; \
            the shared hooks then no longer run here";
        return Err(Refusal::new(message, help));
    }
    // husky regenerates its own folder, and runs the scripts one above it.
    let husky_folder = configured.parent().filter(|_| configured.ends_with(".husky/_"));
    let mut others = Vec::new();
    for name in arguments.hook.file_names() {
        let path = husky_folder.unwrap_or(&configured).join(name);
        let existing =
            std::fs::read(&path).map(|bytes| String::from_utf8_lossy(&bytes).into_owned()).unwrap_or_default();
        if existing == script || existing.lines().any(|own| own.trim() == line) {
            if husky_folder.is_none() && !is_executable(&path) {
                return Err(Refusal::new(
                    message!("`{}` is not executable, so git skips it", path.display()),
                    "run `chmod +x` on it",
                ));
            }
            output::line(message!("{} runs sigpolicy already", path.display()))?;
        } else if existing.contains(LINE_THAT_TAKES_THE_INPUT) {
            let message = message!(
                "`{}` has a sigpolicy line that uses up the hook's input, so what follows it sees no pushed ref",
                path.display()
            );
            return Err(Refusal::new(message, message!("replace that line with this one: {}", line)));
        } else if is_own(&existing) && is_executable(&path) {
            meet_own_hook(&path, &existing, &script, &reach)?;
        } else if husky_folder.is_some() || path.symlink_metadata().is_ok() {
            others.push(message!("`{}`", path.display()));
        } else {
            atomic::create_hook(&path, &script)?;
            output::line(message!("installed {}", path.display()))?;
        }
    }
    let program = format!("sigpolicy{}", std::env::consts::EXE_SUFFIX);
    if !std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default())
        .any(|folder| folder.join(&program).is_file())
    {
        output::remark("note: sigpolicy is not on PATH, and the hook will fail until it is");
    }
    if others.is_empty() {
        return Ok(0);
    }
    let others = Message::join(others, " and ");
    let message = match husky_folder {
        Some(_) => "husky manages the hooks here, so none was written".into(),
        None => message!("someone else's hook is in the way, and was left alone: {}", others),
    };
    Err(Refusal::new(message, message!("add this line near the top of {}: {}", others, line)))
}
