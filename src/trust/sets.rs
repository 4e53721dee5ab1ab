//! Reading a key set's keys from where the policy says.

use bstr::BString;
use rayon::prelude::*;

use crate::crypto::public_keys::{self, ListedKey};
use crate::finding::Code;
use crate::finding::refusal::{Refusal, Result};
use crate::policy::{GenericPolicy, KeySet, KeySource};
use crate::support::message::{Message, message};
use crate::support::text::quoted;
use crate::support::{limits, paths, secret};
use crate::tree::{Matching, ReadError, Tree};

pub fn read<F>(policy: &GenericPolicy<F>, set: &KeySet, tree: &Tree) -> Result<Vec<ListedKey>> {
    let refuse =
        |problem: Message, help: Message| Refusal::new(message!("key set {}: {}", quoted(&set.name), problem), help);
    let is_narrow = policy.version == 1;
    let parse = |origin: Message, bytes: &[u8]| {
        let parse = if is_narrow { public_keys::parse_narrowly } else { public_keys::parse_part };
        parse(bytes, set.part.as_ref()).map_err(|problem| {
            let help = if public_keys::is_private(&problem) {
                "list only the public half; if the private key was ever committed, treat it as leaked and replace it"
            } else {
                "give an Ed25519, ECDSA or RSA public key, as PEM, JWK, OpenSSH, OpenPGP, minisign, hex or base64"
            };
            refuse(message!("{} {}", origin, problem), help.into())
        })
    };
    let unread = |path: &BString, error: &ReadError| {
        let fault = error.fault(path.as_ref(), Code::MissingFile);
        let help = if fault.code == Code::Unreadable {
            "a key file must be a regular file in the tree".into()
        } else {
            fault.help
        };
        refuse(fault.message, help)
    };
    let of_file = |path: &BString| {
        let bytes = tree.read(path.as_ref(), limits::SMALL_FILE_BYTES).map_err(|error| unread(path, &error))?;
        parse(message!("`{}`", paths::show(path.as_ref())), &bytes)
    };
    let keys = match &set.source {
        KeySource::Inline(text) => parse("`public`".into(), text.as_bytes()),
        KeySource::File(path) => of_file(path),
        KeySource::Files => match &set.files.find_in(tree) {
            Matching { unread: folders, .. } if let Some((folder, error)) = folders.first() => {
                Err(unread(folder, error))
            }
            Matching { files, .. } if files.is_empty() => {
                Err(refuse("`files` matches no file".into(), "correct the patterns".into()))
            }
            Matching { files, .. } => {
                let read: Vec<Result<Vec<ListedKey>>> = files.par_iter().map(of_file).collect();
                read.into_iter().collect::<Result<Vec<_>>>().map(|keys| keys.concat())
            }
        },
        KeySource::Environment(name) => {
            let origin = message!("the environment variable {}", secret::unless_a_key(name));
            let help = "set it to the public key, or check without keys: `sigpolicy check --form-only`";
            match std::env::var_os(name) {
                Some(value) => parse(origin, value.as_encoded_bytes()),
                None => Err(refuse(message!("{} is not set", origin), help.into())),
            }
        }
    };
    keys.map_err(|refusal| policy.refuse(set.source_span(), refusal.message, refusal.help))
}
