//! For `approve`: the statement that a change needs, worked out afresh.

use std::collections::BTreeMap;

use bstr::BString;
use jiff::Timestamp;

use super::binding::{TrustChange, excuse_for};
use super::submission::{latest_expiry, require_current};
use crate::check::{Approvers, Checker};
use crate::finding::refusal::{Refusal, Result};
use crate::finding::{Code, Finding};
use crate::guard::base::{Base, BasePolicy};
use crate::guard::{Change, notes};
use crate::support::limits;
use crate::support::message::{Message, message};
use crate::support::paths;
use crate::trust::Record;
use crate::trust::statement::Statement;

pub struct Proposal {
    pub path: BString,
    pub statement: Statement,
    /// Whether the tree has this very statement already.
    pub is_written: bool,
    /// The ref whose statement this one would take the place of, if that is another.
    pub displaces: Option<String>,
    /// The files of the folder that the change has added so far.
    pub added: Vec<BString>,
    /// What the approver should read, in the guard's words.
    pub changes: Vec<Message>,
    pub loosenings: Vec<Finding>,
}

fn refusal(finding: Finding) -> Refusal {
    Refusal { message: message!("no approval can excuse this: {}", finding.message), ..finding.into() }
}

impl Proposal {
    /// `deciding` has the approvers: it is `base`, or the default branch. `further` are loosenings beside the policy's own.
    pub fn of(
        base: &Base,
        deciding: &Base,
        new: Checker,
        further: Vec<Finding>,
        reference: Option<String>,
    ) -> Result<Proposal> {
        let Some(table) = &deciding.policy.approval else {
            let message =
                message!("the policy of {} has no `[approval]`, so nobody approves by signing", deciding.name());
            return Err(Refusal::new(
                message,
                "have the change reviewed and accepted with `check --allow-policy-change`",
            ));
        };
        let change = TrustChange { base, tree: new.tree, policy: new.policy };
        let mut findings = base.compare_policies(Change { checker: new, judged: None })?;
        findings.extend(base.compare_files(new, BasePolicy::Replaced));
        findings.extend(super::rewrites(&base.tree, &base.policy.approvals_folder(), new.tree, None));
        findings.extend(Approvers::of(new.policy, new.trust).and_then(|approvers| approvers.shortage()));
        findings.extend(further);
        findings.retain(Finding::is_error);
        if let Some(finding) = findings.iter().find(|finding| !finding.code.is_excusable()) {
            return Err(refusal(finding.clone()));
        }

        let (mut files, mut changes) = (BTreeMap::new(), Vec::new());
        let mut list = |path: &BString, excuse: Option<String>| -> Result<()> {
            let listed = change.of_file(path.as_ref()).map_err(|finding| refusal(*finding))?;
            files.entry(path.clone()).or_insert(listed).excuses.extend(excuse);
            Ok(())
        };
        for path in change.changed_files() {
            changes.push(change.in_words(path.as_ref()));
            list(&path, None)?;
        }
        findings.iter().try_for_each(|finding| list(&finding.site.path, Some(excuse_for(finding))))?;
        for path in moves_under_expired_keys(base, new) {
            changes.push(message!(
                "`{}` has moved there, and keeps the signature of an expired key",
                paths::show(path.as_ref())
            ));
            list(&path, Some(Code::ExpiredKey.name().to_owned()))?;
        }
        if files.is_empty() && reference.is_none() {
            return Err(Refusal::new(
                message!("nothing that differs from {} needs approval", base.name()),
                "check `--base`, or go on without one",
            ));
        }
        changes.extend(notes::of_change(base, new));

        let record = Record::of(new.tree, base.policy.approvals_folder().as_ref());
        let (earlier, added): (Vec<BString>, Vec<BString>) =
            record.files.iter().cloned().partition(|file| {
                base.tree.has_file(file.as_ref()) || !new.tree.differs_at(&deciding.tree, file.as_ref())
            });
        if let Some(stray) = added.iter().find(|file| record.number_of(file.as_ref()).is_none()) {
            return Err(Refusal::new(
                message!("`{}` is no statement and no signature of one", paths::show(stray.as_ref())),
                "move it out of that folder",
            ));
        }
        let (number, now) = (record.next_number(&earlier), new.trust.now);
        let mut statement = Statement {
            name: table.name.clone(),
            number,
            expires: Timestamp::from_second(latest_expiry(now).as_second()).unwrap_or(now),
            reference,
            before: change.before(&earlier).map_err(|finding| refusal(*finding))?,
            after: change.after().map_err(|finding| refusal(*finding))?,
            files,
        };
        let path = record.path_of(number);
        let written =
            new.tree.read(path.as_ref(), limits::SMALL_FILE_BYTES).ok().and_then(|bytes| Statement::parse(&bytes).ok());
        let of_written = written.as_ref().and_then(|written| written.reference.clone());
        let displaces = of_written.filter(|other| Some(other) != statement.reference.as_ref());
        let same = written.filter(|written| {
            require_current(written.expires, now).is_ok()
                && *written == Statement { expires: written.expires, ..statement.clone() }
        });
        let is_written = same.is_some();
        statement = same.unwrap_or(statement);
        Ok(Proposal { path, statement, is_written, displaces, added, changes, loosenings: findings })
    }
}

fn moves_under_expired_keys(base: &Base, new: Checker) -> Vec<BString> {
    let mut moves = base.moves_in(new.tree, new.policy);
    moves.retain(|path| {
        let mut archives =
            new.policy.rules.iter().filter(|rule| rule.settings.keep_expired && rule.matches(path.as_ref()));
        archives.any(|rule| !new.bare_context(rule).judge(path.as_ref()).signature_holds())
    });
    moves
}
