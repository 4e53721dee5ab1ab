//! Running a signer, and reading its answer. Its standard error is the user's, so prompts and errors show as it wrote them.

use std::io::{self, Read};
use std::path::PathBuf;
use std::process::{Command, Stdio};

use bstr::{BStr, ByteSlice};
use tempfile::TempDir;

use crate::crypto::openpgp::{self, cleartext};
use crate::crypto::signature::Signature;
use crate::finding::{Code, Fault};
use crate::support::message::{Message, message};
use crate::support::{limits, paths};

pub fn failure(message: impl Into<Message>, help: impl Into<Message>) -> Fault {
    Fault::new(Code::Unreadable, message, help)
}

/// The bytes to sign, in a temporary folder that only the user can read.
pub struct Handover {
    _folder: TempDir,
    pub file: PathBuf,
    /// Where a program may write its answer.
    pub signature: PathBuf,
    size: u64,
}

impl Handover {
    /// The file has the name of `path` only if no shell could make anything else of that.
    pub fn of(content: &[u8], path: &BStr) -> Result<Handover, Fault> {
        let is_plain = |name: &&str| {
            name.len() < 200 && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-+".contains(&byte))
        };
        let name = paths::split(path).1.to_str().ok().filter(is_plain).unwrap_or("content");
        let write = || -> io::Result<Handover> {
            let mut builder = tempfile::Builder::new();
            #[cfg(unix)]
            builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
            let folder = builder.prefix("sigpolicy-").tempdir()?;
            let (file, signature) = (folder.path().join(name), folder.path().join(format!("{name}.sig")));
            std::fs::write(&file, content)?;
            Ok(Handover { _folder: folder, file, signature, size: content.len() as u64 })
        };
        write().map_err(cannot_hand_over)
    }

    pub fn as_input(&self) -> Result<Stdio, Fault> {
        Ok(std::fs::File::open(&self.file).map_err(cannot_hand_over)?.into())
    }

    /// The signatures that `command` writes to `self.signature`, or else prints. `name` is the program in words.
    pub fn signatures_from(&self, command: &mut Command, name: &Message) -> Result<Vec<Signature>, Fault> {
        // A signed message has the content in it.
        let limit = limits::SMALL_FILE_BYTES + 2 * self.size;
        let printed = output_of(command, name, limit)?;
        let written = std::fs::File::open(&self.signature).and_then(|file| read_up_to(file, limit));
        let answer = written.unwrap_or(printed);
        let help = "have it print the signature and nothing else, or write it to `{signature}`";
        if answer.trim_ascii().is_empty() {
            return Err(failure(message!("{} gave no signature", name), help));
        }
        // What it gave is not shown, since that may be the private key.
        read_signatures(&answer)
            .map_err(|fault| failure(message!("{} gave no signature that can be used: {}", name, fault.message), help))
    }
}

fn cannot_hand_over(error: io::Error) -> Fault {
    failure(message!("cannot put the bytes to sign in a temporary file: {}", error), "free some space, or set `TMPDIR`")
}

fn read_up_to(reader: impl Read, limit: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    reader.take(limit).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// There is at least one.
fn read_signatures(answer: &[u8]) -> Result<Vec<Signature>, Fault> {
    let read = match answer.starts_with(cleartext::FIRST_LINE.as_bytes()) {
        true => openpgp::read_armoured(cleartext::parse(answer)?.signature, None),
        false => Signature::all_in_file(answer),
    };
    let signatures: Result<Vec<Signature>, Fault> = read.and_then(|all| all.into_iter().collect());
    signatures.or_else(|fault| Signature::plain_reading(answer).map(|plain| vec![plain]).ok_or(fault))
}

/// What the command prints, if it succeeds.
pub fn output_of(command: &mut Command, name: &Message, limit: u64) -> Result<Vec<u8>, Fault> {
    let broken = |error: io::Error| {
        failure(message!("cannot run {}: {}", name, error), "install it, and see that it is on PATH")
    };
    let mut child = command.stdout(Stdio::piped()).spawn().map_err(broken)?;
    let printed =
        child.stdout.take().map(|output| read_up_to(output, limit)).transpose().map_err(broken)?.unwrap_or_default();
    let is_endless = printed.len() as u64 == limit;
    if is_endless {
        child.kill().map_err(broken)?;
    }
    match child.wait().map_err(broken)? {
        _ if is_endless => Err(failure(
            message!("{} printed far more than a signature", name),
            "have it print the signature and nothing else",
        )),
        status if status.success() => Ok(printed),
        status => Err(failure(
            message!("{} failed ({})", name, status),
            "any message of its own stands above; mend that, and run again",
        )),
    }
}
