//! A signature that is sound, and belongs to another file or another key.

use std::cell::OnceCell;

use bstr::{BStr, BString};

use super::edited::History;
use super::trial::Trial;
use crate::artifact::{Artifact, RuleContext, Verdict};
use crate::crypto::{PublicKey, public_keys};
use crate::support::message::{Message, message};
use crate::support::paths;

const MOST_FILES: usize = 200;
const KEY_FILE_BYTES: u64 = 256 * 1024;

/// What lies around one rule's artifacts.
pub struct Neighbours<'a> {
    context: &'a RuleContext<'a>,
    /// Those that fail come first, since a swap fails both.
    artifacts: Vec<BString>,
    /// Each with the words for where it is.
    keys: OnceCell<Vec<(PublicKey, Message)>>,
}

impl<'a> Neighbours<'a> {
    pub fn among(context: &'a RuleContext<'a>, verdicts: &[Verdict]) -> Neighbours<'a> {
        let with = |has_failed: bool| {
            verdicts.iter().filter(move |verdict| verdict.shortfall.suspects.is_empty() != has_failed)
        };
        let artifacts = with(true).chain(with(false)).take(MOST_FILES).map(|verdict| verdict.path.clone()).collect();
        Neighbours { context, artifacts, keys: OnceCell::new() }
    }

    pub fn signed_file(&self, own: &BStr, trial: &mut Trial) -> Option<BString> {
        let RuleContext { tree, rule, .. } = self.context;
        trial.within(trial.budget / 8, |trial| {
            let mut verifies = |path: &&BString| {
                !trial.is_spent()
                    && Artifact::open(tree, path.as_ref(), rule, |other| {
                        other.signed_bytes().is_ok_and(|bytes| trial.verifies(&bytes))
                    })
                    .unwrap_or(false)
            };
            self.artifacts.iter().filter(|path| *path != own).find(|path| verifies(path)).cloned()
        })
    }

    /// Where the key is that verifies the due bytes.
    pub fn signing_key(&self, due: &[u8], trial: &mut Trial) -> Option<Message> {
        let keys = self.keys.get_or_init(|| self.find_keys());
        let found = trial.within(trial.budget / 8, |trial| keys.iter().find(|(key, _)| trial.verifies_under(key, due)));
        found.map(|(_, place)| place.clone())
    }

    fn find_keys(&self) -> Vec<(PublicKey, Message)> {
        let (RuleContext { tree, key_files, keyring, .. }, mut keys) = (self.context, Vec::new());
        let mut add = |bytes: &[u8], place: Message| {
            let listed = public_keys::parse(bytes).unwrap_or_default().into_iter().map(|key| key.public);
            keys.extend(listed.filter(|key| keyring.listing_of(key.id()).is_none()).map(|key| (key, place.clone())));
        };
        let history = History::of(tree, key_files);
        for file in key_files {
            let folder = paths::join(paths::split(file.as_ref()).0, "");
            for path in &tree.files_beginning(folder.as_ref(), MOST_FILES) {
                add(
                    &tree.read(path.as_ref(), KEY_FILE_BYTES).unwrap_or_default(),
                    message!("`{}`", paths::show(path.as_ref())),
                );
            }
            for (commit, bytes) in history.contents(file.as_ref(), KEY_FILE_BYTES) {
                add(&bytes, message!("`{}` as commit {} has it", paths::show(file.as_ref()), commit.short()));
            }
        }
        keys
    }
}
