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
}

impl Hook {
    /// A clean merge runs only `pre-merge-commit`.
    fn file_names(self) -> &'static [&'static str] {
        match self {
            Hook::PreCommit => &["pre-commit", "pre-merge-commit"],
            Hook::PrePush => &["pre-push"],
        }
    }

    fn script(self, policy: Option<&BString>) -> String {
        let script = match self {
            Hook::PreCommit => include_str!("../../hooks/pre-commit"),
            Hook::PrePush => include_str!("../../hooks/pre-push"),
        };
        let script = script.replace("\r\n", "\n");
        policy.map_or(script.clone(), |policy| {
            script.replace("policy=''", &format!("policy={}", paths::shell_word(policy.as_ref())))
        })
    }

    /// What to add to someone else's hook.
    fn line(self, policy: Option<&BString>) -> String {
        let policy =
            policy.map(|policy| format!(" --policy {}", paths::shell_word(policy.as_ref()))).unwrap_or_default();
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

fn policy_line(script: &str) -> Option<&str> {
    script.lines().find(|line| line.starts_with("policy="))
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
    let (repo, policy) = (workspace.require_repo("install-hook")?, workspace.policy_from_root());
    repo.require_root().map_err(|refusal| Refusal {
        help: "on a server, install `hooks/update` from sigpolicy's source instead".into(),
        ..refusal
    })?;
    let (script, line) = (arguments.hook.script(policy.as_ref()), arguments.hook.line(policy.as_ref()));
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
        } else if is_own(&existing) && policy_line(&existing) == policy_line(&script) && is_executable(&path) {
            let name = path.display();
            output::line(message!(
                "{} runs sigpolicy already; for this version's hook, remove it and run again",
                name
            ))?;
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
