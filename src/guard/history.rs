//! Ledgers and PER domains only grow.

use bstr::{BStr, BString};

use crate::check::Selection;
use crate::finding::{Code, Fault, Finding};
use crate::formats::{Content, FormatName, per};
use crate::json::{self, Node, diff};
use crate::limits;
use crate::message::{Message, message};
use crate::policy::{Policy, Rule};
use crate::source::Source;
use crate::tree::{Kind, ReadError, Tree};

type Comparison = fn(&Source, &Source) -> Option<Fault>;

fn rewritten(message: impl Into<Message>) -> Fault {
    Fault::new(Code::HistoryRewritten, message, "restore it from the base, and append a correction instead")
}

/// The files of the base that `policy` holds to be histories, and findings for folders that could hide more.
fn histories<'p>(base: &Tree, policy: &'p Policy) -> (Vec<(BString, &'p Rule, Comparison)>, Vec<Finding>) {
    let (mut found, mut findings) = (Vec::new(), Vec::new());
    for rule in &policy.rules {
        found.extend(rule.settings.domain.clone().map(|domain| (domain, rule, domain_shrank as Comparison)));
        if rule.settings.format == FormatName::Cortex {
            let selection = Selection::of(base, policy, rule, &[]);
            // A folder of the base that cannot be read may hold a ledger; a link that it had cannot.
            let is_link = |path: &BStr| base.kind(path).is_ok_and(|kind| kind != Kind::Folder);
            findings.extend(selection.obstacles.into_iter().filter(|obstacle| !is_link(obstacle.site.path.as_ref())));
            let ledgers =
                selection.artifacts.into_iter().filter(|path| Content::by_extension(path.as_ref()) == Content::Lines);
            found.extend(ledgers.map(|path| (path, rule, ledger_shrank as Comparison)));
        }
    }
    (found, findings)
}

/// `policy` says which files of `base` are histories. Where it may be replaced, only those count that the `successor`
/// still covers.
pub fn rewrites(base: &Tree, policy: &Policy, tree: &Tree, successor: Option<&Policy>) -> Vec<Finding> {
    let (found, mut findings) = histories(base, policy);
    for (path, rule, comparison) in found {
        let covers = |rule: &Rule| rule.matches(path.as_ref()) || rule.settings.domain.as_ref() == Some(&path);
        if successor.is_none_or(|policy| policy.rules.iter().any(covers)) && tree.differs_at(base, path.as_ref()) {
            findings.extend(compare(base, tree, path.as_ref(), comparison).map(|finding| finding.under(&rule.name)));
        }
    }
    findings
}

fn compare(base: &Tree, tree: &Tree, path: &BStr, comparison: Comparison) -> Option<Finding> {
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

fn ledger_shrank(old: &Source, new: &Source) -> Option<Fault> {
    let mut new_lines = json::lines(&new.text).peekable();
    for old_line in json::lines(&old.text) {
        if new_lines.next_if(|line| new.text[line.clone()] == old.text[old_line.clone()]).is_some() {
            continue;
        }
        // A torn row is no value, and has to be mendable.
        let Ok(before) = json::parse_part(&old.text, old_line) else { continue };
        let Some(line) = new_lines.next() else {
            let last = json::lines(&new.text).last().map(Into::into);
            return Some(Fault {
                span: last,
                ..rewritten("rows that the base has were cut from the end of the ledger")
            });
        };
        if !json::parse_part(&new.text, line.clone()).is_ok_and(|after| is_same_row(before, after)) {
            return Some(rewritten("this row is not the one that the base has here").at(line.into()));
        }
    }
    None
}

/// Signing a row that had no signature adds to history, and takes nothing from it.
fn is_same_row(mut before: Node, mut after: Node) -> bool {
    if before.present("signature").is_none() {
        before.remove("signature");
        after.remove("signature");
    }
    diff::equal(&before, &after)
}

fn domain_shrank(old: &Source, new: &Source) -> Option<Fault> {
    let before = json::parse_source(old).ok()?;
    let Ok(after) = json::parse_source(new) else {
        return Some(rewritten("the domain file no longer holds the base's history"));
    };
    per::HISTORY.into_iter().find_map(|name| {
        let entries = after.get(name).and_then(Node::as_array).unwrap_or_default();
        let index = before
            .get(name)?
            .as_array()?
            .iter()
            .enumerate()
            .position(|(index, old)| entries.get(index).is_none_or(|new| !diff::equal(old, new)))?;
        let span = entries.get(index).or(after.get(name)).map(|node| node.span);
        Some(Fault {
            span,
            ..rewritten(message!("entry {} of `{}` in the base was changed or removed", index + 1, name))
        })
    })
}
