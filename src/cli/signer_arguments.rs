//! The options that say who signs.

use std::path::{Path, PathBuf};

use super::key_arguments::{self, KeySource};
use crate::crypto::private_key::{self, Elsewhere};
use crate::crypto::signer::Signer;
use crate::finding::refusal::{Refusal, Result};
use crate::signers::{Gpg, KeyTool, Program, SshKeygen};
use crate::support::message::message;

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
pub struct SignerArguments {
    /// A private Ed25519 key. Any other SSH key, or a minisign or signify key, is handed to its own tool
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    /// Read a private Ed25519 key from this environment variable
    #[arg(long, value_name = "NAME")]
    key_env: Option<String>,
    /// Sign with gpg, using a trusted certificate whose secret key it has; --gpg=KEY chooses one
    #[arg(long, value_name = "KEY", num_args = 0..=1, require_equals = true)]
    gpg: Option<Option<String>>,
    /// Sign with a shell command, which reads standard input or {file} and prints the signature
    #[arg(long, value_name = "COMMAND")]
    with: Option<String>,
}

pub struct OpenSigner {
    pub signer: Box<dyn Signer>,
    /// Whether it is another program, which may ask the user something.
    pub is_external: bool,
}

impl SignerArguments {
    pub fn open(&self) -> Result<OpenSigner> {
        let signer: Box<dyn Signer> = match (&self.gpg, &self.with, &self.key) {
            (Some(choice), ..) => {
                Box::new(Gpg::open(choice.as_deref()).map_err(|fault| Refusal::new(fault.message, fault.help))?)
            }
            (_, Some(command), _) => Box::new(Program::shell(command.clone())),
            (_, _, Some(file)) => return of_file(file),
            _ => return own_key(&KeySource::variable(self.key_env.as_deref().unwrap_or_default())?),
        };
        Ok(OpenSigner { signer, is_external: true })
    }
}

fn own_key(source: &KeySource) -> Result<OpenSigner> {
    Ok(OpenSigner { signer: Box::new(source.private_key()?), is_external: false })
}

fn of_file(file: &Path) -> Result<OpenSigner> {
    let source = KeySource::file(file)?;
    let elsewhere = private_key::elsewhere(&source.bytes);
    if !matches!(elsewhere, Some(Elsewhere::SshAgent(_))) {
        key_arguments::require_untracked(file, &source.origin)?;
    } else if file.extension().is_some_and(|extension| extension == "pub") && file.with_extension("").is_file() {
        // Without an agent, ssh-keygen signs with this file.
        key_arguments::require_untracked(&file.with_extension(""), &message!("the private half of {}", source.origin))?;
    }
    let signer: Box<dyn Signer> = match elsewhere {
        Some(Elsewhere::SshAgent(key) | Elsewhere::SshFile(key)) => Box::new(SshKeygen::new(file.to_owned(), key)),
        Some(Elsewhere::Tool(dialect)) => Box::new(Program::tool(KeyTool { dialect, file: file.to_owned() })),
        None => return own_key(&source),
    };
    Ok(OpenSigner { signer, is_external: true })
}
