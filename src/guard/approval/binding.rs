//! What a statement binds, worked out from two trees.

use std::collections::{BTreeMap, BTreeSet};

use bstr::{BStr, BString};

use crate::artifact::Policy;
use crate::finding::{Code, Finding, Topic};
use crate::guard::base::Base;
use crate::support::digest::HashKind;
use crate::support::encoding::{self, Sha256Digest};
use crate::support::message::{Message, message};
use crate::support::paths;
use crate::tree::{Kind, Tree};
use crate::trust::statement::{FileChange, State, escaped};

type Bound<T> = Result<T, Box<Finding>>;

/// A change of trust, from a base to a tree under its own policy.
#[derive(Clone, Copy)]
pub struct TrustChange<'a> {
    pub base: &'a Base,
    pub tree: &'a Tree,
    pub policy: &'a Policy,
}

fn state(tree: &Tree, path: &BStr) -> Bound<State> {
    match tree.kind(path) {
        Ok(Kind::Submodule) => Ok(State::Submodule),
        _ if !tree.has_file(path) && tree.kind(path).map_or_else(|error| error.is_absent(), |_| true) => {
            Ok(State::Absent)
        }
        _ => {
            let digest =
                tree.digest(path, HashKind::Sha256).map_err(|error| error.fault(path, Code::Unreadable).on(path))?;
            Ok(State::File(digest.bytes.first_chunk().copied().unwrap_or_default()))
        }
    }
}

/// Of one line for each file, by path.
fn digest_of(states: BTreeMap<&BString, State>) -> Sha256Digest {
    let lines: String = states.iter().map(|(path, state)| format!("{state} {}\n", escaped(path))).collect();
    encoding::sha256(lines.as_bytes())
}

fn states<'p>(tree: &Tree, files: impl IntoIterator<Item = &'p BString>) -> Bound<BTreeMap<&'p BString, State>> {
    files.into_iter().map(|path| Ok((path, state(tree, path.as_ref())?))).collect()
}

impl TrustChange<'_> {
    /// The policies and key files of either side that differ.
    pub fn changed_files(&self) -> BTreeSet<BString> {
        let mut files = self.base.policy.trust_files(&self.base.tree);
        files.extend(self.policy.trust_files(self.tree));
        files.retain(|path| self.tree.differs_at(&self.base.tree, path.as_ref()));
        files
    }

    /// What became of one of the changed files.
    pub fn in_words(&self, path: &BStr) -> Message {
        let what =
            if path == self.policy.path || path == self.base.policy.path { "the policy" } else { "the key file" };
        let became = match (self.base.tree.has_file(path), self.tree.has_file(path)) {
            (false, _) => "is new",
            (true, true) => "has changed",
            (true, false) => "is gone",
        };
        message!("{} `{}` {}", Message::from(what), paths::show(path), Message::from(became))
    }

    /// `earlier` are the files of the earlier statements.
    pub fn before(&self, earlier: &[BString]) -> Bound<Sha256Digest> {
        let trust_files = self.base.policy.trust_files(&self.base.tree);
        let mut all = states(self.tree, earlier)?;
        all.extend(states(&self.base.tree, &trust_files)?);
        Ok(digest_of(all))
    }

    pub fn after(&self) -> Bound<Sha256Digest> {
        Ok(digest_of(states(self.tree, &self.policy.trust_files(self.tree))?))
    }

    /// With no excuses yet.
    pub fn of_file(&self, path: &BStr) -> Bound<FileChange> {
        Ok(FileChange {
            before: state(&self.base.tree, path)?,
            after: state(self.tree, path)?,
            excuses: BTreeSet::new(),
        })
    }

    pub fn is_as_listed(&self, path: &BStr, listed: &FileChange) -> bool {
        self.of_file(path).is_ok_and(|actual| (actual.before, actual.after) == (listed.before, listed.after))
    }
}

/// How a statement names a finding. It holds no wording, which a later release may change.
pub fn excuse_for(finding: &Finding) -> String {
    // A key may come from a variable that holds a secret, so only its digest is written.
    let key = |id: &String| hex::encode(&encoding::sha256(id.as_bytes())[..16]);
    let mut words = vec![finding.code.name().to_owned()];
    words.extend(finding.rule.as_ref().map(|rule| format!("rule={}", escaped(rule))));
    words.extend(match finding.topic.as_deref() {
        Some(Topic::Setting(name, _)) => Some(format!("setting={name}")),
        Some(Topic::Key(id)) => Some(format!("key={}", key(id))),
        Some(Topic::Revocation(id)) => Some(format!("revocation={}", key(id))),
        Some(Topic::VerdictOfBase) | None => None,
    });
    words.join(" ")
}
