//! Trying a guess on a file, with the code that `check` uses.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use bstr::{BStr, BString};
use jiff::Timestamp;

use crate::artifact::{Artifact, Extent, Rule, RuleContext, Verdict};
use crate::formats;
use crate::init::draft;
use crate::init::survey::guess::Guess;
use crate::support::paths;
use crate::tree::Tree;
use crate::trust::{Keyring, TrustedKey, VerifiedSigner};

pub struct GuessVerifier<'a> {
    pub tree: &'a Tree,
    /// The folder of the policy, from which paths count.
    pub folder: &'a BStr,
    pub now: Timestamp,
    rules: Mutex<HashMap<Guess, Option<Arc<Rule>>>>,
}

/// A guess with the keys to try under it.
pub struct Trial<'a> {
    pub context: RuleContext<'a>,
    folder: &'a BStr,
    /// Those of a file on which the artifacts depend.
    root_signers: Vec<VerifiedSigner>,
}

impl<'a> GuessVerifier<'a> {
    pub fn new(tree: &'a Tree, folder: &'a BStr) -> GuessVerifier<'a> {
        GuessVerifier { tree, folder, now: Timestamp::now(), rules: Mutex::default() }
    }

    /// A rule that asks for no layout. `None` if a policy may not say what the guess does.
    pub fn rule(&self, guess: &Guess) -> Option<Arc<Rule>> {
        let parse = || {
            let Guess { format, options, list } = guess;
            let list = list.as_ref().map(draft::list_table).unwrap_or_default();
            let text = format!(
                "version = 2\nkeys.found.env = \"UNREAD\"\n[[rule]]\nname = \"trial\"\npaths = [\"trial\"]\n\
                keys = [\"found\"]\nformat = \"{format}\"\nlayout = \"none\"\n{options}{list}"
            );
            formats::parse_policy("".into(), text.into_bytes(), self.folder).ok()?.rules.pop().map(Arc::new)
        };
        self.rules.lock().unwrap_or_else(PoisonError::into_inner).entry(guess.clone()).or_insert_with(parse).clone()
    }

    pub fn with_trial<T>(
        &self,
        guess: &Guess,
        keys: Vec<Arc<TrustedKey>>,
        work: impl FnOnce(&Trial) -> T,
    ) -> Option<T> {
        let rule = self.rule(guess)?;
        let mut context = RuleContext {
            tree: self.tree,
            rule: &rule,
            format: rule.format.clone(),
            keyring: Keyring::of_found(keys),
            extent: Extent::Full,
            now: self.now,
            key_files: Vec::new(),
        };
        let root_signers = context.prepare(&[]).map(|verdict| verdict.signers).unwrap_or_default();
        Some(work(&Trial { context, folder: self.folder, root_signers }))
    }

    pub fn in_tree(&self, path: &str) -> BString {
        paths::join(self.folder, path)
    }

    /// The inverse of `in_tree`.
    pub fn relative<'p>(&self, path: &'p BStr) -> Option<&'p str> {
        std::str::from_utf8(path.strip_prefix(self.in_tree("").as_slice())?).ok()
    }

    pub fn open<T>(&self, rule: &Rule, path: &str, work: impl FnOnce(&Artifact) -> T) -> Option<T> {
        Artifact::open(self.tree, self.in_tree(path).as_ref(), rule, work).ok()
    }
}

impl Trial<'_> {
    pub fn judge(&self, path: &str) -> Verdict {
        self.context.judge(paths::join(self.folder, path).as_ref())
    }

    /// Those among the bench's keys that vouch for the file, if its signature holds.
    pub fn signers(&self, path: &str) -> Option<Vec<VerifiedSigner>> {
        let verdict = Some(self.judge(path)).filter(Verdict::signature_holds)?;
        let all = verdict.signers.into_iter().chain(self.root_signers.iter().cloned());
        Some(all.filter(|signer| !signer.set.is_empty()).collect())
    }
}
