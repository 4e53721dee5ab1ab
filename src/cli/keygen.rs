//! `keygen`

use std::path::PathBuf;

use crate::atomic::{self, Access};
use crate::encoding::Spelling;
use crate::message::{Message, message};
use crate::output;
use crate::refusal::{Refusal, Result};
use crate::tree::{Repo, Standing};
use crate::trust::private_key::PrivateKey;

#[derive(clap::Args)]
pub struct Arguments {
    /// Where to write the private key, as PKCS#8 PEM
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
}

pub fn run(arguments: &Arguments) -> Result<u8> {
    let name = arguments.out.display();
    if arguments.out.symlink_metadata().is_err()
        && matches!(Repo::standing_of(&arguments.out)?, Standing::Tracked | Standing::Untracked)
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
        "wrote the private key to {}; to trust it, give this public key to `public` in a [keys.NAME] table:",
        name
    ));
    output::line(message!("{}", Spelling::Base64.encode(key.public().bytes()))).map(|()| 0)
}
