//! `keygen`

use std::path::PathBuf;

use crate::atomic::{self, Access};
use crate::encoding::Spelling;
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
            format!("`{name}` is in a working tree and git does not ignore it, so the key could be committed");
        return Err(Refusal::new(message, "choose a path outside the repository, or add this one to `.gitignore`"));
    }
    let failed = |cause: String| Refusal::new(format!("cannot make a key: {cause}"), "try again");
    let key = PrivateKey::generate().map_err(|error| failed(error.to_string()))?;
    let pem = key.to_pem().ok_or_else(|| failed("it cannot be encoded".to_owned()))?;
    atomic::create(&arguments.out, pem.as_bytes(), Access::Private)?;
    output::remark(&format!(
        "wrote the private key to {name}; to trust it, give this public key to `public` in a [keys.NAME] table:"
    ));
    output::line(&Spelling::Base64.encode(key.public().bytes())).map(|()| 0)
}
