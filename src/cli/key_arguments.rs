//! Keys given on the command line.

use std::path::{Path, PathBuf};

use zeroize::Zeroizing;

use super::workspace;
use crate::crypto::private_key::PrivateKey;
use crate::crypto::public_keys::{self, ListedKey};
use crate::finding::refusal::{Refusal, Result};
use crate::support::message::{Message, message};
use crate::support::{limits, paths, secret};
use crate::tree::{ReadError, Repo, Tracking};

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
pub struct PrivateKeyArguments {
    /// The Ed25519 private key's file: PKCS#8, OpenSSH, JWK or a seed
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    /// Read the private key from this environment variable
    #[arg(long, value_name = "NAME")]
    key_env: Option<String>,
}

impl PrivateKeyArguments {
    pub fn load(&self) -> Result<PrivateKey> {
        let source = self.source()?;
        if let Some(file) = &self.key {
            require_untracked(file, &source.origin)?;
        }
        source.private_key()
    }

    pub fn source(&self) -> Result<KeySource> {
        self.key
            .as_deref()
            .map_or_else(|| KeySource::variable(self.key_env.as_deref().unwrap_or_default()), KeySource::file)
    }
}

/// The bytes of what may be a private key, with the words for where they are.
pub struct KeySource {
    pub origin: Message,
    pub bytes: Zeroizing<Vec<u8>>,
}

impl KeySource {
    pub fn file(file: &Path) -> Result<KeySource> {
        let origin = message!("the key file {}", secret::unless_a_key(&file.to_string_lossy()));
        Ok(KeySource { bytes: read_key_file(file, &origin)?, origin })
    }

    pub fn variable(name: &str) -> Result<KeySource> {
        let origin = message!("the environment variable {}", secret::unless_a_key(name));
        let Some(value) = std::env::var_os(name) else {
            let help = "give `--key-env` the name of a variable that holds the private key";
            return Err(Refusal::new(message!("{} is not set", origin), help));
        };
        Ok(KeySource { origin, bytes: Zeroizing::new(value.into_encoded_bytes()) })
    }

    pub fn private_key(&self) -> Result<PrivateKey> {
        PrivateKey::parse(&self.bytes)
            .map_err(|(problem, help)| Refusal::new(message!("{} {}", self.origin, Message::from(problem)), help))
    }
}

fn read_key_file(file: &Path, origin: &Message) -> Result<Zeroizing<Vec<u8>>> {
    workspace::read_from_disk(file, limits::SMALL_FILE_BYTES).map(Zeroizing::new).map_err(|error| {
        let problem = match error {
            ReadError::Unreadable { cause, .. } => cause,
            ReadError::TooLarge { .. } | ReadError::TooManyEntries => "is too large to be a key".into(),
            ReadError::Missing | ReadError::Ignored => "does not exist".into(),
        };
        Refusal::new(message!("{} {}", origin, problem), "give the path of a key file")
    })
}

pub fn require_untracked(file: &Path, origin: &Message) -> Result<()> {
    for path in [file.to_owned()].into_iter().chain(paths::real(file)) {
        if Repo::tracking_of(&path)? == Tracking::Tracked {
            let help = "whoever can read the repository can sign with it: \
                make a new key with `sigpolicy keygen`, and keep it outside";
            return Err(Refusal::new(message!("{} is tracked by git", origin), help));
        }
    }
    Ok(())
}

/// The keys that `argument` spells or whose file it names, and the bytes that they were read from.
fn read_public(argument: &str, flag: &str) -> Result<(Vec<ListedKey>, Vec<u8>)> {
    let is_file = Path::new(argument).exists();
    let origin = if is_file { message!("the file `{}`", argument) } else { message!("`{}` names no file, and", flag) };
    let bytes = if is_file { read_key_file(Path::new(argument), &origin)? } else { Zeroizing::new(argument.into()) };
    let keys = public_keys::parse(&bytes).map_err(|problem| {
        Refusal::new(
            message!("{} {}", origin, problem),
            message!("give `{}` a public key, or a file that holds one", flag),
        )
    })?;
    Ok((keys, bytes.to_vec()))
}

pub fn public_key_bytes(argument: &str, flag: &str) -> Result<Vec<u8>> {
    Ok(read_public(argument, flag)?.1)
}

pub fn one_public_key(argument: &str, flag: &str) -> Result<ListedKey> {
    let several =
        |keys: Vec<ListedKey>| Refusal::new(message!("`{}` has {} keys", flag, keys.len()), "give exactly one");
    let [key] = <[ListedKey; 1]>::try_from(read_public(argument, flag)?.0).map_err(several)?;
    let other_kind = || {
        Refusal::new(
            message!("`{}` is no plain Ed25519 key, and an envelope holds no other", flag),
            "list it in the policy instead",
        )
    };
    key.public.is_plain_ed25519().then_some(key).ok_or_else(other_kind)
}
