//! A program that does not say which key it has: `--with`, or the tool that reads a secret key file.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Mutex, OnceLock, PoisonError};

use super::Answers;
use super::process::Handover;
use crate::crypto::signature::{Container, Signature};
use crate::crypto::signer::{Request, Signer};
use crate::crypto::{Dialect, KeyId, PublicKey};
use crate::finding::{Code, Fault};
use crate::support::message::{Message, message};

/// A secret key file in the spelling of minisign, signify or Tauri.
pub struct KeyTool {
    pub dialect: Dialect,
    pub file: PathBuf,
}

enum Invocation {
    Shell(String),
    Tool(KeyTool),
}

pub struct Program {
    invocation: Invocation,
    answers: Answers,
    /// Its first signature and what it was given, which show whose key it has.
    first: OnceLock<(Signature, Vec<u8>)>,
    verdicts: Mutex<HashMap<KeyId, bool>>,
}

impl Program {
    pub fn shell(command: String) -> Program {
        Program::of(Invocation::Shell(command))
    }

    pub fn tool(tool: KeyTool) -> Program {
        Program::of(Invocation::Tool(tool))
    }

    fn of(invocation: Invocation) -> Program {
        Program { invocation, answers: Answers::default(), first: OnceLock::new(), verdicts: Mutex::default() }
    }

    fn ask(&self, request: &Request, input: &[u8]) -> Result<Signature, Fault> {
        let is_legacy = matches!(self.invocation, Invocation::Tool(_))
            && !matches!(request.container, Container::Minisign { prehashed: true, .. });
        let signature = self.answers.get(&[&[is_legacy.into()], input], || {
            let handover = Handover::of(input, request.path)?;
            let (mut command, name) = match &self.invocation {
                Invocation::Shell(line) => (shell_command(line, &handover)?, "the command of `--with`".into()),
                Invocation::Tool(tool) => tool.command(&handover, is_legacy.then_some("-l")),
            };
            let mut signatures = handover.signatures_from(&mut command, &name)?;
            let of_the_key =
                signatures.iter().position(|signature| signature.holds_under_some_scheme(input, request.key));
            Ok(signatures.swap_remove(of_the_key.unwrap_or_default()))
        })?;
        self.first.get_or_init(|| (signature.clone(), input.to_vec()));
        Ok(signature)
    }
}

impl Signer for Program {
    fn has_failed(&self) -> bool {
        self.answers.has_failure()
    }

    fn public_key(&self) -> Option<PublicKey> {
        None
    }

    fn may_hold(&self, key: &PublicKey) -> bool {
        let Some((signature, input)) = self.first.get() else { return true };
        let mut verdicts = self.verdicts.lock().unwrap_or_else(PoisonError::into_inner);
        signature.fits(key)
            && *verdicts.entry(*key.id()).or_insert_with(|| signature.holds_under_some_scheme(input, key))
    }

    fn mismatch(&self) -> Option<Fault> {
        let message =
            message!("the signer gave {} that no usable key of the rule verifies", self.first.get()?.0.in_words());
        Some(Fault::new(
            Code::UntrustedKey,
            message,
            "have it sign the bytes that it is given, with one of the rule's keys",
        ))
    }

    /// A program that prints plain signatures is asked for whatever the wanted container needs signed.
    fn sign(&self, request: &Request) -> Result<Signature, Fault> {
        let can_be_wrapped = match request.container {
            Container::Jws { .. } => true,
            Container::Minisign { .. } | Container::Signify { .. } | Container::Ssh { .. } => {
                request.key.is_plain_ed25519()
            }
            _ => false,
        };
        let is_known_as_plain = self.first.get().is_some_and(|(first, _)| first.container.is_plain());
        if !(can_be_wrapped && is_known_as_plain) {
            let mut signature = self.ask(request, request.content)?;
            if let (Container::Minisign { is_tauri, .. }, Container::Minisign { is_tauri: wanted, .. }) =
                (&mut signature.container, &request.container)
            {
                *is_tauri = *wanted;
            }
            let is_asked_for_bare = request.container.signs_content_itself()
                || matches!(request.container, Container::Jws { is_detached: false, .. });
            let is_bare = signature.container.is_plain()
                || (signature.container.signs_content_itself()
                    && is_asked_for_bare
                    && !matches!(request.container, Container::Minisign { .. }));
            if !(can_be_wrapped && is_bare && self.may_hold(request.key)) {
                return Ok(signature);
            }
        }
        request.answer(|_, message| Ok(self.ask(request, message)?.bytes))
    }
}

impl KeyTool {
    /// With the tool's name in words. `legacy` is minisign's option for signing the content and not its digest.
    fn command(&self, handover: &Handover, legacy: Option<&str>) -> (Command, Message) {
        let program = match self.dialect {
            Dialect::Minisign => "minisign",
            // On Debian, `signify` is another program.
            Dialect::Signify if is_on_path("signify-openbsd") => "signify-openbsd",
            Dialect::Signify => "signify",
            Dialect::Tauri => "tauri",
        };
        let mut command = Command::new(program);
        if self.dialect == Dialect::Tauri {
            command.args(["signer", "sign", "-f"]).arg(&self.file).arg(&handover.file);
        } else {
            command.arg("-S").args(legacy.filter(|_| self.dialect == Dialect::Minisign)).arg("-s").arg(&self.file);
            command.arg("-m").arg(&handover.file).arg("-x").arg(&handover.signature);
        }
        (command, message!("`{}`", program))
    }
}

fn is_on_path(program: &str) -> bool {
    std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default()).any(|folder| folder.join(program).is_file())
}

/// With `{file}`, standard input is left to the user.
fn shell_command(line: &str, handover: &Handover) -> Result<Command, Fault> {
    let pieces: Vec<String> =
        line.split("{file}").map(|piece| piece.replace("{signature}", &word(&handover.signature))).collect();
    let mut command = shell(&pieces.join(&word(&handover.file)));
    if pieces.len() == 1 {
        command.stdin(handover.as_input()?);
    }
    Ok(command)
}

#[cfg(not(windows))]
fn word(path: &Path) -> String {
    use crate::support::paths;
    let shown = paths::show(paths::from_os(path).as_ref());
    if shown.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"/._-+".contains(&byte)) {
        return shown;
    }
    format!("'{}'", shown.replace('\'', r"'\''"))
}

#[cfg(not(windows))]
fn shell(line: &str) -> Command {
    let mut command = Command::new("/bin/sh");
    command.arg("-c").arg(line);
    command
}

#[cfg(windows)]
fn word(path: &Path) -> String {
    format!("\"{}\"", path.display())
}

#[cfg(windows)]
fn shell(line: &str) -> Command {
    use std::os::windows::process::CommandExt;
    let mut command = Command::new("cmd.exe");
    // Without this variable, a program in the repository's folder would be found before the one on PATH.
    command.env("NoDefaultCurrentDirectoryInExePath", "1").args(["/d", "/s", "/c"]).raw_arg(format!("\"{line}\""));
    command
}
