//! `install-hook`

use std::path::Path;

use bstr::BString;

use crate::atomic::{self, Access};
use crate::refusal::{Refusal, Result};
use crate::workspace::Workspace;
use crate::{output, paths};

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
            Hook::PrePush => format!(
                "while read -r _ tip _ _; \
                    do case $tip in *[!0]*) sigpolicy check --rev \"$tip\"{policy} || exit ;; esac; done"
            ),
        }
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
    let (repo, policy) = (workspace.require_repo("install-hook")?, workspace.policy_from_root());
    repo.require_root().map_err(|refusal| Refusal {
        help: "on a server, install `hooks/update` from sigpolicy's source instead".to_owned(),
        ..refusal
    })?;
    let (script, line) = (arguments.hook.script(policy.as_ref()), arguments.hook.line(policy.as_ref()));
    let configured = repo.hooks_folder()?;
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
                    format!("`{}` is not executable, so git skips it", path.display()),
                    "run `chmod +x` on it",
                ));
            }
            output::line(&format!("{} runs sigpolicy already", path.display()))?;
        } else if husky_folder.is_some() || path.symlink_metadata().is_ok() {
            others.push(format!("`{}`", path.display()));
        } else {
            atomic::create(&path, script.as_bytes(), Access::Executable)?;
            output::line(&format!("installed {}", path.display()))?;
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
    let message = match husky_folder {
        Some(_) => "husky manages the hooks here, so none was written".to_owned(),
        None => format!("someone else's hook is in the way, and was left alone: {}", others.join(" and ")),
    };
    Err(Refusal::new(message, format!("add this line to {}: {line}", others.join(" and "))))
}
