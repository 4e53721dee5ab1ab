//! Some files may only grow. Their formats say which, and how to tell.

use bstr::{BStr, BString};

use crate::artifact::verdict::rewritten;
use crate::artifact::{Dependency, HistoryCheck, Policy, Rule};
use crate::check::Selection;
use crate::finding::source::Source;
use crate::finding::{Code, Fault, Finding};
use crate::support::limits;
use crate::support::message::message;
use crate::tree::{Kind, ReadError, Tree};

/// A folder of the base that cannot be read may hold a history; a link that it had cannot.
pub fn hiding(base: &Tree, mut obstacles: Vec<Finding>) -> Vec<Finding> {
    obstacles.retain(|obstacle| !base.kind(obstacle.site.path.as_ref()).is_ok_and(|kind| kind != Kind::Folder));
    obstacles
}

/// The files of the base that `policy` holds to be histories, and findings for folders that could hide more.
fn histories<'p>(base: &Tree, policy: &'p Policy) -> (Vec<(BString, &'p Rule, HistoryCheck)>, Vec<Finding>) {
    let (mut found, mut findings) = (Vec::new(), Vec::new());
    for rule in &policy.rules {
        if let Some(Dependency { path, format, .. }) = rule.format.profile.dependency.as_ref() {
            found.extend(format.profile.history_check(path.as_ref()).map(|check| (path.to_owned(), rule, check)));
        }
        if rule.format.profile.history.is_some() {
            let selection = Selection::of(base, policy, rule, &[]);
            findings.extend(hiding(base, selection.obstacles));
            for path in selection.artifacts {
                found.extend(rule.format.profile.history_check(path.as_ref()).map(|check| (path, rule, check)));
            }
        }
    }
    (found, findings)
}

/// `policy` says which files of `base` are histories. Where it may be replaced, only those count that the `successor`
/// still covers.
pub fn rewrites(base: &Tree, policy: &Policy, tree: &Tree, successor: Option<&Policy>) -> Vec<Finding> {
    let (found, mut findings) = histories(base, policy);
    for (path, rule, comparison) in found {
        let covers = |rule: &Rule| {
            rule.matches(path.as_ref())
                || rule.format.profile.dependency.as_ref().is_some_and(|dependency| dependency.path == path)
        };
        if successor.is_none_or(|policy| policy.rules.iter().any(covers)) && tree.differs_at(base, path.as_ref()) {
            findings.extend(compare(base, tree, path.as_ref(), comparison).map(|finding| finding.under(&rule.name)));
        }
    }
    findings
}

fn compare(base: &Tree, tree: &Tree, path: &BStr, comparison: HistoryCheck) -> Option<Finding> {
    let old = match base.read(path, limits::FILE_BYTES) {
        Ok(bytes) => bytes,
        Err(ReadError::Missing) => return None,
        Err(_) if base.kind(path).is_ok_and(|kind| kind != Kind::File) => return None,
        Err(error) => {
            let fault = error.fault(path, Code::Unreadable);
            return Some(Fault { message: message!("in the base, {}", fault.message), ..fault }.on(path));
        }
    };
    match tree.read(path, limits::FILE_BYTES) {
        Ok(new) => {
            let new = Source::new(path, &new);
            comparison(&Source::new(path, &old), &new).map(|fault| fault.within(&new))
        }
        Err(error) if error.is_absent() => Some(rewritten("the base has this history, and it is gone").on(path)),
        Err(error) => Some(error.fault(path, Code::Unreadable).on(path)),
    }
}
