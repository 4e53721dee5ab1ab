//! Under `[approval]`, only a signed statement lets a change of trust through.

mod binding;
mod proposal;
mod submission;
pub mod table;

use bstr::BString;
use std::collections::HashSet;
use std::sync::Arc;

pub use binding::TrustChange;
use binding::excuse_for;
pub use proposal::Proposal;
use submission::Submission;

use crate::check::{Approvers, ExtraFindings};
use crate::finding::{Code, Fault, Finding, Severity, Topic};
use crate::guard::base::Base;
use crate::support::command::Command;
use crate::support::message::{Message, message};
use crate::support::text::counted;
use crate::support::{limits, paths};
use crate::tree::Tree;
use crate::trust::statement::Statement;
use crate::trust::{Record, VerifiedSigner, names_of};

/// One change, before the approvers who decide on it.
pub struct Review<'a> {
    change: TrustChange<'a>,
    approvers: &'a Approvers<'a>,
    record: Record,
    submission: Option<Submission>,
    /// Without the options that choose a key.
    command: Command,
}

fn needed(message: impl Into<Message>, help: Message) -> Fault {
    Fault::new(Code::ApprovalNeeded, message, help)
}

impl<'a> Review<'a> {
    /// `reference` is the ref that the change goes to, and `command` is what an approver runs.
    pub fn open(
        change: TrustChange<'a>,
        approvers: &'a Approvers<'a>,
        reference: Option<&str>,
        command: Command,
    ) -> Self {
        let record = Record::of(change.tree, change.base.policy.approvals_folder().as_ref());
        let submission = Submission::find(change, &record, approvers, reference);
        Review { change, approvers, record, submission, command }
    }

    fn signers(&self) -> &[VerifiedSigner] {
        self.submission.as_ref().map_or(&[], |submission| &submission.signatures.signers)
    }

    /// The statement, if it is this change's and has enough signatures.
    pub fn approved(&self) -> Option<&Statement> {
        let statement = self.submission.as_ref()?.statement.as_ref().ok()?;
        (self.signers().len() >= self.approvers.table.threshold && self.record.unread.is_empty()).then_some(statement)
    }

    fn lists(&self, path: &BString, excuse: &str) -> bool {
        let listed = self.approved().and_then(|statement| statement.files.get(path));
        listed.is_some_and(|listed| listed.excuses.contains(excuse) && self.change.is_as_listed(path.as_ref(), listed))
    }

    /// Whether an expired key still counts for the bytes that have moved to `path`.
    pub fn lets_move_to(&self, path: &BString) -> bool {
        self.lists(path, Code::ExpiredKey.name())
    }

    /// Who has approved, how many more must, and what they run.
    fn what_is_missing(&self) -> Message {
        // Where an approved statement falls short, everyone has to sign a new one.
        let signers = if self.approved().is_some() { &[] } else { self.signers() };
        let command = self.command.clone().by(self.approvers.means(self.change.tree, signers));
        let missing = self.approvers.table.threshold - signers.len();
        match signers {
            [] => message!("{} must run {}", counted(missing, "approver"), command),
            _ => message!(
                "{} approved so far, and {} must run {}",
                names_of(signers.iter().map(|key| &**key)),
                counted(missing, "more approver"),
                command
            ),
        }
    }

    /// Excuses the findings that an approved statement lists, and asks for approval of the other changes of trust.
    /// A policy or key file needs none if it is as one of the `accepted` trees has it.
    pub fn settle(&self, findings: &mut Vec<Finding>, accepted: &[&Tree], notes: &mut Vec<Message>) {
        let missing = std::cell::LazyCell::new(|| self.what_is_missing());
        let approval = self.submission.as_ref().filter(|_| self.approved().is_some()).map(|submission| {
            let names = names_of(self.signers().iter().map(|key| &**key));
            message!("approved by {} in `{}`", names, paths::show(submission.path.as_ref()))
        });
        for finding in findings.iter_mut().filter(|finding| finding.is_error()) {
            match &approval {
                _ if !finding.code.is_excusable() && finding.topic.as_deref() != Some(&Topic::VerdictOfBase) => {}
                Some(approval) if self.lists(&finding.site.path, &excuse_for(finding)) => {
                    (finding.severity, finding.help) = (Severity::Warning, approval.clone());
                }
                _ => {
                    finding.help = message!("{}; or, if it is meant, {}", finding.help, *missing);
                    finding.code = if finding.code.is_excusable() { Code::ApprovalNeeded } else { finding.code };
                    finding.topic = None;
                    if approval.is_some() {
                        finding.note = Some("the approved statement does not list this".into());
                    }
                }
            }
        }
        let Some(approval) = approval else {
            let is_accepted =
                |path: &BString| accepted.iter().any(|tree| !self.change.tree.differs_at(tree, path.as_ref()));
            for path in self.change.changed_files().into_iter().filter(|path| !is_accepted(path)) {
                let is_reported =
                    findings.iter().any(|finding| finding.code == Code::ApprovalNeeded && finding.site.path == path);
                findings.extend(
                    (!is_reported)
                        .then(|| needed(self.change.in_words(path.as_ref()), missing.clone()).on(path.as_ref())),
                );
            }
            return;
        };
        notes.push(message!("this change is {}", approval));
    }

    /// What is wrong with the files that the change adds to the folder of statements, apart from `accepted` ones.
    pub fn judge_additions(&self, accepted: &[&Tree], outcome: &mut ExtraFindings) {
        let TrustChange { base, tree, .. } = self.change;
        let mut added: Vec<&BString> =
            self.record.files.iter().filter(|file| tree.differs_at(&base.tree, file.as_ref())).collect();
        let rewritten = outcome.findings.iter().filter(|finding| finding.code == Code::HistoryRewritten);
        let rewritten: HashSet<&BString> = rewritten.map(|finding| &finding.site.path).collect();
        added.retain(|file| !rewritten.contains(file));
        added.retain(|file| accepted.iter().all(|other| tree.differs_at(other, file.as_ref())));
        let number = self.submission.as_ref().map(|submission| submission.number);
        let (own, strays): (Vec<&BString>, Vec<&BString>) =
            added.into_iter().partition(|file| number.is_some() && self.record.number_of(file.as_ref()) == number);
        let stray = needed(
            "a change may add one statement with its signatures to this folder, and nothing else",
            "remove this file".into(),
        );
        outcome
            .findings
            .extend(strays.into_iter().take(limits::SIGNATURES).map(|file| stray.clone().on(file.as_ref())));
        outcome.findings.extend_from_slice(&self.record.unread);

        let Some(submission) = self.submission.as_ref().filter(|_| !own.is_empty()) else { return };
        for (file, fault) in &submission.signatures.rejected {
            let message = message!("this is no approver's signature of the statement: {}", fault.message);
            outcome.findings.push(needed(message, "remove this file".into()).on(file.as_ref()));
        }
        let is_asked_for =
            outcome.findings.iter().any(|finding| finding.code == Code::ApprovalNeeded && finding.is_error());
        let message = match &submission.statement {
            Err(problem) => message!("the statement {}, so it approves nothing", problem),
            Ok(_) if self.approved().is_none() && !is_asked_for => "the statement has too few signatures".into(),
            Ok(_) => return,
        };
        let help = message!("{}; if nothing needs approval, remove it with its signatures", self.what_is_missing());
        outcome.findings.push(needed(message, help).on(submission.path.as_ref()));
    }
}

/// Statements and their signatures only accumulate, whether or not the policy still asks for them. One that is yet to
/// be merged into `rival` gives way where a statement of that tree has taken its number.
pub fn rewrites(base: &Tree, folder: &BString, tree: &Tree, rival: Option<&Tree>) -> Vec<Finding> {
    let record = Record::of(base, folder.as_ref());
    let has_given_way = |file: &BString| {
        let Some((rival, number)) = rival.zip(record.number_of(file.as_ref())) else { return false };
        let statement = record.path_of(number);
        let statement = statement.as_ref();
        rival.has_file(statement) && !tree.differs_at(rival, statement) && base.differs_at(rival, statement)
    };
    let files = record.files.iter().filter(|file| tree.differs_at(base, file.as_ref()) && !has_given_way(file));
    let mut findings = record.unread.clone();
    let fault = Fault::new(
        Code::HistoryRewritten,
        "the base has this record of an approval, and it was changed or removed",
        "restore it from the base",
    );
    findings.extend(files.map(|file| fault.clone().on(file.as_ref())));
    findings
}

/// Whether the approvers have freed this ref, and have signed for the very policy and keys that its `tip` has. The
/// statements have passed the gate, so their time is not looked at again.
pub fn has_freed(tip: &Base, approvers: &Approvers, reference: &str) -> bool {
    let record = Record::of(&tip.tree, tip.policy.approvals_folder().as_ref());
    let Ok(present) = TrustChange { base: tip, tree: &tip.tree, policy: &tip.policy }.after() else { return false };
    let mut binds_the_tip = false;
    for number in record.statements().into_iter().rev() {
        let bytes = tip.tree.read(record.path_of(number).as_ref(), limits::SMALL_FILE_BYTES).unwrap_or_default();
        let Ok(statement) = Statement::parse(&bytes) else { continue };
        let is_for_this_ref = statement.reference.as_deref() == Some(reference);
        let matters = is_for_this_ref || (statement.after == present && statement.reference.is_none());
        if !matters || statement.name != approvers.table.name || statement.number != number {
            continue;
        }
        let signers = approvers.signatures(&tip.tree, &record.signatures_of(number), &bytes).signers;
        if signers.len() >= approvers.table.threshold {
            binds_the_tip |= statement.after == present;
            if is_for_this_ref && binds_the_tip {
                return true;
            }
        }
    }
    false
}

/// A tree with no policy has no change to approve, so it may add no statement that would later pass for a judged one.
pub fn additions_without_policy(tree: &Tree, folder: &BString, accepted: &[Arc<Tree>]) -> Vec<Finding> {
    let Record { mut files, unread: mut findings, .. } = Record::of(tree, folder.as_ref());
    files.retain(|file| accepted.iter().all(|other| tree.differs_at(other, file.as_ref())));
    let fault = needed("this tree has no policy, so it may add nothing to this folder", "remove this file".into());
    findings.extend(files.iter().take(limits::SIGNATURES).map(|file| fault.clone().on(file.as_ref())));
    findings
}
