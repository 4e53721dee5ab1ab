//! `public-key`

use super::key_arguments::PrivateKeyArguments;
use super::output;
use crate::crypto::key_writer::{self, KeySpelling};
use crate::crypto::private_key::{self, Elsewhere};
use crate::finding::refusal::{Refusal, Result};
use crate::support::message::message;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    key: PrivateKeyArguments,
    /// The spelling to print
    #[arg(long = "as", value_name = "SPELLING", value_enum, default_value = "base64")]
    spelling: KeySpelling,
}

pub fn run(arguments: &Arguments) -> Result<u8> {
    let source = arguments.key.source()?;
    let public = match private_key::elsewhere(&source.bytes) {
        Some(Elsewhere::SshAgent(key)) if key.is_plain_ed25519() => key,
        Some(Elsewhere::SshAgent(_) | Elsewhere::SshFile(_)) => {
            let message = message!("{} is an SSH key of another kind than plain Ed25519", source.origin);
            return Err(Refusal::new(
                message,
                "list its `.pub` file in the policy as it is; `ssh-keygen -y -f FILE` prints that",
            ));
        }
        Some(Elsewhere::Tool(_)) => {
            let message =
                message!("{} is a secret key of minisign, signify or Tauri, which only that tool reads", source.origin);
            return Err(Refusal::new(message, "list the `.pub` file that the tool wrote beside it"));
        }
        None => source.private_key()?.public(),
    };
    let unwritten = || Refusal::new("the key cannot be written in that spelling", "choose another with `--as`");
    output::bytes(key_writer::spelled(&public, arguments.spelling).ok_or_else(unwritten)? + "\n").map(|()| 0)
}
