//! Reading a key set's keys from where the policy says.

use std::collections::{BTreeSet, HashMap, HashSet};

use bstr::BString;
use rayon::prelude::*;

use crate::crypto::public_keys::{self, ListedKey};
use crate::crypto::{KeyId, Usage};
use crate::finding::Code;
use crate::finding::refusal::{Refusal, Result};
use crate::policy::{GenericPolicy, KeySet, KeySource};
use crate::support::message::{Message, message};
use crate::support::text::quoted;
use crate::support::{limits, paths, secret};
use crate::tree::{Matching, ReadError, Tree};

struct KeyFile {
    bytes: Vec<u8>,
    keys: Vec<ListedKey>,
}

/// The files' keys. Where several hold one OpenPGP certificate, what they say together holds for each.
fn merged(files: Vec<KeyFile>) -> std::result::Result<Vec<ListedKey>, Message> {
    let family = |key: &ListedKey| if let Usage::OpenPgp(part) = &key.public.usage { Some(part.family) } else { None };
    let mut holders: HashMap<KeyId, BTreeSet<usize>> = HashMap::new();
    for (index, file) in files.iter().enumerate() {
        for family in file.keys.iter().filter_map(family) {
            holders.entry(family).or_default().insert(index);
        }
    }
    holders.retain(|_, holders| holders.len() > 1);
    let mut together: HashMap<&BTreeSet<usize>, Vec<ListedKey>> = HashMap::new();
    for holders in holders.values().collect::<HashSet<_>>() {
        let contents: Vec<&[u8]> = holders.iter().map(|index| files[*index].bytes.as_slice()).collect();
        together.insert(holders, public_keys::parse_certificates(&contents)?);
    }
    let as_merged = |key: ListedKey| match family(&key).and_then(|family| holders.get(&family)) {
        None => Some(key),
        Some(holders) => {
            let is_same = |other: &&ListedKey| other.public == key.public && other.kid == key.kid;
            together[holders].iter().find(is_same).cloned().or(Some(key).filter(|key| key.revoked))
        }
    };
    Ok(files.into_iter().flat_map(|file| file.keys).filter_map(as_merged).collect())
}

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
        Ok(KeyFile { keys: parse(message!("`{}`", paths::show(path.as_ref())), &bytes)?, bytes })
    };
    let keys = match &set.source {
        KeySource::Inline(text) => parse("`public`".into(), text.as_bytes()),
        KeySource::File(path) => of_file(path).map(|file| file.keys),
        KeySource::Files => match &set.files.find_in(tree) {
            Matching { unread: folders, .. } if let Some((folder, error)) = folders.first() => {
                Err(unread(folder, error))
            }
            Matching { files, .. } if files.is_empty() => {
                Err(refuse("`files` matches no file".into(), "correct the patterns".into()))
            }
            Matching { files, .. } => {
                let read: Vec<Result<KeyFile>> = files.par_iter().map(of_file).collect();
                let help = "keep one export of each certificate";
                let merge =
                    |files| merged(files).map_err(|problem| refuse(message!("`files` {}", problem), help.into()));
                read.into_iter().collect::<Result<Vec<_>>>().and_then(merge)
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
