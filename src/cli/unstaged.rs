//! The index fails, and the cure lies in the working tree already.

use std::collections::HashSet;

use bstr::BString;

use super::run::Terms;
use super::workspace::Workspace;
use crate::artifact::{Extent, Policy};
use crate::check::{Checker, Report, RuleResult, Scope};
use crate::guard::Guarded;
use crate::support::message::message;
use crate::support::paths;
use crate::tree::{IgnoredFiles, Snapshot, Tree};
use crate::trust::Trust;

/// Running the command leads to the rest.
const MOST_NAMED: usize = 20;

/// Tells each error that the working tree does not have to stage what differs.
pub fn advise(workspace: &Workspace, index: &Tree, policy: &Policy, terms: &Terms, report: &mut Report) {
    if index.snapshot != Snapshot::Index || report.errors() == 0 {
        return;
    }
    let Some(Unstaged { files, failing }) = Unstaged::find(workspace, index, policy, terms) else { return };
    let words: Vec<String> = files.iter().take(MOST_NAMED).map(|file| paths::shell_word(file.as_ref())).collect();
    for finding in
        report.findings.iter_mut().filter(|finding| finding.is_error() && !failing.contains(&finding.site.path))
    {
        finding.help =
            message!("the working tree does not have this fault, so stage it: `git add {}`", words.join(" "));
        finding.fixable = false;
    }
}

struct Unstaged {
    /// Those that a policy reads, and that differ from the index.
    files: Vec<BString>,
    /// The files that have an error in the working tree too.
    failing: HashSet<BString>,
}

impl Unstaged {
    fn find(workspace: &Workspace, index: &Tree, staged_policy: &Policy, terms: &Terms) -> Option<Unstaged> {
        let tree = workspace.on_disk(IgnoredFiles::LeftOut).ok()?;
        let policy = workspace.own_policy(&tree).ok()??;
        let mut files = Vec::from_iter(Guarded::of(&[index, &tree], &[staged_policy, &policy]).files);
        files.retain(|file| tree.differs_at(index, file.as_ref()));
        if files.is_empty() {
            return None;
        }
        let trust =
            if terms.extent == Extent::Full { Trust::load(&policy, &tree, terms.now).ok()? } else { Trust::default() };
        let judged =
            Checker { extent: terms.extent, ..Checker::new(&tree, &policy, &trust) }.run(&Scope::default()).ok()?;
        let errors = judged
            .iter()
            .flat_map(RuleResult::all_findings)
            .chain(&trust.findings)
            .filter(|finding| finding.is_error());
        Some(Unstaged { files, failing: errors.map(|finding| finding.site.path.clone()).collect() })
    }
}
