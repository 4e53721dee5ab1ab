//! Reading a key set's keys from where the policy says.

use bstr::BString;

use crate::crypto::public_keys::{self, Breadth, KeyListing};
use crate::finding::Code;
use crate::finding::refusal::{Refusal, Result};
use crate::policy::{GenericPolicy, KeySet, KeySource};
use crate::support::message::{Message, message};
use crate::support::text::quoted;
use crate::support::{limits, paths, secret};
use crate::tree::{Matching, ReadError, Tree};

/// The bytes of a file, a variable or the policy itself, with the words for where they are.
struct Source {
    origin: Message,
    bytes: Vec<u8>,
    file: Option<BString>,
}

/// With the file of each source, if it is one.
pub fn read<F>(policy: &GenericPolicy<F>, set: &KeySet, tree: &Tree) -> Result<(KeyListing, Vec<Option<BString>>)> {
    let breadth = if policy.version == 1 { Breadth::Narrow } else { Breadth::Wide };
    let listing = sources(set, tree).and_then(|sources| {
        Ok((parse(set, &sources, breadth)?, sources.into_iter().map(|source| source.file).collect()))
    });
    listing.map_err(|refusal| {
        let message = message!("key set {}: {}", quoted(&set.name), refusal.message);
        policy.refuse(set.source_span(), message, refusal.help)
    })
}

fn parse(set: &KeySet, sources: &[Source], breadth: Breadth) -> Result<KeyListing> {
    let contents: Vec<&[u8]> = sources.iter().map(|source| source.bytes.as_slice()).collect();
    public_keys::parse_together(&contents, set.part.as_ref(), breadth).map_err(|(index, problem)| {
        let help = if public_keys::is_private(&problem) {
            "list only the public half; if the private key was ever committed, treat it as leaked and replace it"
        } else {
            "give an Ed25519, ECDSA or RSA public key, as PEM, JWK, OpenSSH, OpenPGP, minisign, hex or base64"
        };
        Refusal::new(message!("{} {}", sources[index].origin, problem), help)
    })
}

fn sources(set: &KeySet, tree: &Tree) -> Result<Vec<Source>> {
    match &set.source {
        KeySource::Inline(bytes) => Ok(vec![Source { origin: "`public`".into(), bytes: bytes.clone(), file: None }]),
        KeySource::File(path) => Ok(vec![of_file(path, tree)?]),
        KeySource::Files => match &set.files.find_in(tree) {
            Matching { unread: folders, .. } if let Some((folder, error)) = folders.first() => {
                Err(unread(folder, error))
            }
            Matching { files, .. } if files.is_empty() => {
                Err(Refusal::new("`files` matches no file", "correct the patterns"))
            }
            Matching { files, .. } => files.iter().map(|path| of_file(path, tree)).collect(),
        },
        KeySource::Environment(name) => {
            let origin = message!("the environment variable {}", secret::unless_a_key(name));
            let help = "set it to the public key, or check without keys: `sigpolicy check --form-only`";
            match std::env::var_os(name) {
                Some(value) => Ok(vec![Source { origin, bytes: value.into_encoded_bytes(), file: None }]),
                None => Err(Refusal::new(message!("{} is not set", origin), help)),
            }
        }
    }
}

fn of_file(path: &BString, tree: &Tree) -> Result<Source> {
    let bytes = tree.read(path.as_ref(), limits::SMALL_FILE_BYTES).map_err(|error| unread(path, &error))?;
    Ok(Source { origin: message!("`{}`", paths::show(path.as_ref())), bytes, file: Some(path.clone()) })
}

fn unread(path: &BString, error: &ReadError) -> Refusal {
    let fault = error.fault(path.as_ref(), Code::MissingFile);
    let help = if fault.code == Code::Unreadable {
        "a key file must be a regular file in the tree".into()
    } else {
        fault.help
    };
    Refusal::new(fault.message, help)
}
