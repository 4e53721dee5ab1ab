//! `--allow-policy-change`: where it counts, and what it does.

use bstr::BString;

use super::{Guard, Question};
use crate::check::ExtraFindings;
use crate::finding::{Finding, Severity, Topic};
use crate::policy::approval;
use crate::support::message::{Message, message};
use crate::support::{limits, paths, text};
use crate::tree::{Commit, Tree};
use crate::trust::{Record, Trust};

/// Whether the policy at `path` has `[approval]` or any statement, whether or not it loads.
pub fn asks_for_approval(tree: &Tree, path: &BString) -> bool {
    let has_the_table = tree
        .read(path.as_ref(), limits::SMALL_FILE_BYTES)
        .is_ok_and(|bytes| approval::is_written_in(&text::decode(&bytes).text));
    let folder = paths::join(paths::split(path.as_ref()).0, approval::FOLDER_NAME);
    has_the_table || !Record::of(tree, folder.as_ref()).statements().is_empty()
}

impl Guard<'_> {
    pub fn is_waived(&self) -> bool {
        self.allow_policy_change && !self.needs_signatures()
    }

    /// Whether a commit that the tree answers to asks for signed approvals.
    pub fn needs_signatures(&self) -> bool {
        let commits = match self.question {
            Question::Merge(base) | Question::Replace(base) => vec![base],
            Question::MergeIntoEither(one, other) => vec![one, other],
            Question::Publish(publication) => {
                publication.old_tip.into_iter().chain([publication.default_branch]).collect()
            }
        };
        commits.into_iter().any(|commit| self.has_approvers(commit))
    }

    fn has_approvers(&self, commit: Commit) -> bool {
        let Ok(tree) = Tree::commit(self.repo, commit) else { return true };
        let has_a_trace = || self.policy_places.iter().any(|path| asks_for_approval(&tree, path));
        match (self.policy_of)(&tree) {
            Ok(None) => false,
            Ok(Some(policy)) if policy.approval.is_some() => true,
            Ok(Some(policy)) => has_a_trace() && Trust::load(&policy, &tree, self.now).is_err(),
            Err(_) => has_a_trace(),
        }
    }

    /// It completes "if it is meant, ...", where no statement can be asked for.
    pub fn way_past_the_gate(&self) -> Message {
        match self.needs_signatures() {
            true => "an administrator must push it past the gate, since no flag counts under `[approval]`".into(),
            false => self.way_to_accept.into(),
        }
    }

    /// Makes warnings of what the flag excuses, or else says how to have it accepted.
    pub fn waive_or_advise(&self, outcome: &mut ExtraFindings) {
        let is_waived = self.is_waived();
        if self.allow_policy_change && !is_waived && outcome.findings.iter().any(Finding::is_error) {
            let note = "the base asks for signed approvals, so `--allow-policy-change` and all that stands for it excuse nothing";
            outcome.notes.push(note.into());
        }
        let way = std::cell::LazyCell::new(|| self.way_past_the_gate());
        for finding in outcome.findings.iter_mut().filter(|finding| finding.is_error()) {
            if is_waived && finding.code.is_excusable() {
                waive(finding);
            } else if finding.code.is_excusable() || finding.topic.as_deref() == Some(&Topic::VerdictOfBase) {
                finding.help = message!("{}; or, if it is meant, {}", finding.help, *way);
            }
        }
    }
}

fn waive(finding: &mut Finding) {
    finding.severity = Severity::Warning;
    finding.help = "accepted by `--allow-policy-change`; make sure that it is meant".into();
}
