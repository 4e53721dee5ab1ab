//! `keygen`

use std::path::PathBuf;

use super::output;
use crate::crypto::private_key::PrivateKey;
use crate::finding::refusal::{Refusal, Result};
use crate::rewrite::atomic::{self, Access};
use crate::support::message::{Message, message};
use crate::tree::{Repo, Tracking};

#[derive(clap::Args)]
pub struct Arguments {
    /// Where to write the private key, as PKCS#8 PEM
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
}

pub fn run(arguments: &Arguments) -> Result<u8> {
    let name = arguments.out.display();
    if arguments.out.symlink_metadata().is_err()
        && matches!(Repo::tracking_of(&arguments.out)?, Tracking::Tracked | Tracking::Untracked)
    {
        let message =
            message!("`{}` is in a working tree and git does not ignore it, so the key could be committed", name);
        return Err(Refusal::new(message, "choose a path outside the repository, or add this one to `.gitignore`"));
    }
    let failed = |cause: Message| Refusal::new(message!("cannot make a key: {}", cause), "try again");
    let key = PrivateKey::generate().map_err(|error| failed(message!("{}", error)))?;
    let pem = key.to_pem().ok_or_else(|| failed("it cannot be encoded".into()))?;
    atomic::create(&arguments.out, pem.as_bytes(), Access::Private)?;
    output::remark(message!(
        "wrote the private key to {}, and its public key to standard output; to trust it, put the public key in a key file, or in `public` of a [keys.NAME] table",
        name
    ));
    output::line(message!("{}", key.public().id().base64())).map(|()| 0)
}
