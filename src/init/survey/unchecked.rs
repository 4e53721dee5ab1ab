//! Files that look signed, and that no rule can check.

use std::collections::BTreeMap;

use crate::crypto::public_keys;
use crate::crypto::signature::Signature;
use crate::support::message::{Message, message};
use crate::support::text::{counted, listed};

/// The files, grouped by the reason that no rule checks them.
#[derive(Default)]
pub struct Unchecked(BTreeMap<Message, Vec<String>>);

impl Unchecked {
    pub fn add(&mut self, why: impl Into<Message>, path: &str) {
        self.0.entry(why.into()).or_default().push(path.to_owned());
    }

    pub fn paths(&self) -> impl Iterator<Item = &str> {
        self.0.values().flatten().map(String::as_str)
    }

    /// Each file, with the reason.
    pub fn all(&self) -> impl Iterator<Item = (&str, &Message)> {
        self.0.iter().flat_map(|(why, paths)| paths.iter().map(move |path| (path.as_str(), why)))
    }

    pub fn retain(&mut self, keeps: impl Fn(&str) -> bool) {
        self.0.values_mut().for_each(|paths| paths.retain(|path| keeps(path)));
        self.0.retain(|_, paths| !paths.is_empty());
    }

    /// One for each kind, the commonest first.
    pub fn lines(&self) -> Vec<Message> {
        let mut kinds: Vec<_> = self.0.iter().collect();
        kinds.sort_by_key(|(_, paths)| std::cmp::Reverse(paths.len()));
        let line = |(why, paths): (&Message, &Vec<String>)| match paths.as_slice() {
            [path] => message!("`{}` is left out: {}", path, why),
            _ => message!(
                "{} are left out, {}; of each: {}",
                counted(paths.len(), "file"),
                listed(paths.iter().map(String::as_str)),
                why
            ),
        };
        kinds.into_iter().map(line).collect()
    }
}

/// Why a file that is named as a signature holds none that can be read.
pub fn unreadable_signature(bytes: &[u8]) -> Option<Message> {
    let is_secret = public_keys::parse(bytes).is_err_and(|problem| public_keys::is_private(&problem));
    let is_encrypted = bytes.starts_with(b"-----BEGIN PGP MESSAGE");
    let fault = Signature::from_file(bytes).map_or_else(Some, |signature| signature.lookalike());
    fault.filter(|_| !is_secret && !is_encrypted).map(|fault| fault.message)
}
