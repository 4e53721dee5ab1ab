//! The index fails, and the cure lies in the working tree already.

use std::collections::{BTreeSet, HashMap, HashSet};

use bstr::BString;

use super::run::Terms;
use super::workspace::Workspace;
use crate::artifact::{Extent, Policy};
use crate::check::{Checker, References, Report, RuleResult, Scope};
use crate::support::message::message;
use crate::support::paths;
use crate::tree::{IgnoredFiles, Snapshot, Tree};
use crate::trust::Trust;

/// Running the command leads to the rest.
const MOST_NAMED: usize = 20;
/// Each costs a look at all that its list names.
const MOST_ADVISED: usize = 20;

/// Tells each error that the working tree does not have which files to stage.
pub fn advise(workspace: &Workspace, index: &Tree, terms: &Terms, report: &mut Report) -> Option<()> {
    if index.snapshot != Snapshot::Index || report.errors() == 0 {
        return None;
    }
    let tree = workspace.on_disk(IgnoredFiles::LeftOut).ok()?;
    let policy = workspace.own_policy(&tree).ok()??;
    let references = References::of(&tree, &policy);
    let trust_files = policy.trust_files(&tree);

    let mut unstaged: HashMap<BString, BTreeSet<BString>> = HashMap::new();
    for finding in report.findings.iter().filter(|finding| finding.is_error()).take(MOST_ADVISED) {
        let path = &finding.site.path;
        let mut files = judged_with(path, &tree, &policy, &references);
        files.extend(trust_files.iter().cloned().chain(finding.listed.as_ref().map(|file| file.path.clone())));
        files.retain(|file| tree.differs_at(index, file.as_ref()));
        if !files.is_empty() {
            unstaged.entry(path.clone()).or_default().extend(files);
        }
    }
    if unstaged.is_empty() {
        return None;
    }
    let failing = failing_files(&tree, &policy, terms)?;
    for finding in
        report.findings.iter_mut().filter(|finding| finding.is_error() && !failing.contains(&finding.site.path))
    {
        let Some(files) =
            unstaged.get(&finding.site.path).filter(|files| !files.iter().any(|file| failing.contains(file)))
        else {
            continue;
        };
        let words: Vec<String> = files.iter().take(MOST_NAMED).map(|file| paths::shell_word(file.as_ref())).collect();
        finding.help =
            message!("the working tree does not have this fault, so stage it: `git add {}`", words.join(" "));
        finding.fixable = false;
    }
    Some(())
}

/// The artifacts that `path` is, signs or is listed by, with their signatures and the files that they list.
fn judged_with(path: &BString, tree: &Tree, policy: &Policy, references: &References) -> BTreeSet<BString> {
    let mut artifacts = vec![path.clone()];
    let templates = policy.rules.iter().filter_map(|rule| rule.format.profile.template.as_ref());
    artifacts.extend(templates.filter_map(|template| template.artifact_of(path.as_ref())));
    artifacts.extend(references.lists_above(|file| file == path).into_iter().map(|(_, list)| list.clone()));
    let mut files = BTreeSet::from([path.clone()]);
    for artifact in artifacts {
        for rule in policy.rules.iter().filter(|rule| rule.selects(artifact.as_ref())) {
            files.extend(rule.companions(tree, artifact.as_ref()).chain([artifact.clone()]));
        }
        files.extend(references.listed_by(artifact.as_ref()).cloned());
    }
    files
}

fn failing_files(tree: &Tree, policy: &Policy, terms: &Terms) -> Option<HashSet<BString>> {
    let trust =
        if terms.extent == Extent::Full { Trust::load(policy, tree, terms.now).ok()? } else { Trust::default() };
    let judged = Checker { extent: terms.extent, ..Checker::new(tree, policy, &trust) }.run(&Scope::default()).ok()?;
    let errors =
        judged.iter().flat_map(RuleResult::all_findings).chain(&trust.findings).filter(|finding| finding.is_error());
    Some(errors.map(|finding| finding.site.path.clone()).collect())
}
