//! Which files `sign` works on, under which rules, and in what order.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use bstr::BString;

use super::{MOST_ROUNDS, refusal};
use crate::artifact::Rule;
use crate::check::{Checker, References, Scope, Selection};
use crate::finding::refusal::{Refusal, Result};
use crate::policy::Mode;
use crate::support::message::message;
use crate::support::text::quoted;
use crate::tree::Tree;

/// Files of one rule, none of which lists another. A file that they depend on is a job of its own.
#[derive(Clone)]
pub struct Job {
    pub rule: Rule,
    pub files: Vec<BString>,
    /// All of the rule's artifacts, in scope or not.
    pub all: Arc<[BString]>,
}

/// The jobs for `scope`, with each file before the lists that name it.
pub fn in_order(checker: Checker, scope: &Scope, references: &References) -> Result<Vec<Job>> {
    let jobs = select(checker, scope, references)?;
    let heights = heights(checker.tree, &jobs, references);
    let mut ordered: Vec<(usize, Job)> = Vec::new();
    for job in &jobs {
        let mut by_height: BTreeMap<usize, Vec<BString>> = BTreeMap::new();
        for path in &job.files {
            by_height.entry(heights.get(path).copied().unwrap_or_default()).or_default().push(path.clone());
        }
        for (height, files) in by_height {
            ordered.push((height, Job { rule: job.rule.clone(), files, all: job.all.clone() }));
        }
    }
    ordered.sort_by_key(|(height, job)| (job.rule.lists_files(), *height, job.rule.checks_signatures()));
    Ok(ordered.into_iter().map(|(_, job)| job).collect())
}

/// For each list among the jobs, the length of the longest chain of such lists below it.
fn heights<'j>(tree: &Tree, jobs: &'j [Job], references: &References) -> HashMap<&'j BString, usize> {
    let mut heights: HashMap<&BString, usize> = HashMap::new();
    // Each list, by the files that signing it writes.
    let mut writers: HashMap<BString, &BString> = HashMap::new();
    for job in jobs.iter().filter(|job| job.rule.lists_files()) {
        for list in &job.files {
            heights.insert(list, 0);
            writers.extend(job.rule.companions(tree, list.as_ref()).chain([list.clone()]).map(|file| (file, list)));
        }
    }
    // Lists that name each other have no order, and would rise without end.
    for _ in 0..MOST_ROUNDS {
        let before = heights.clone();
        for (list, height) in &mut heights {
            let below = references.listed_by(list.as_ref()).filter_map(|file| writers.get(file));
            *height = below.filter(|other| *other != list).map(|other| before[other] + 1).max().unwrap_or_default();
        }
        if heights == before {
            break;
        }
    }
    heights
}

/// Signing a list vouches for all its files, so a folder, or a file that is signed itself, selects no list.
fn lists_of_named_files<'r>(
    scope: &Scope,
    selections: &[(&Rule, Selection)],
    references: &'r References,
) -> HashSet<(&'r str, &'r BString)> {
    references.lists_above(|file| {
        let mut signed = selections.iter().filter(|(rule, _)| rule.checks_signatures());
        scope.names_exactly(file.as_ref())
            && !signed.any(|(_, selection)| selection.artifacts.binary_search(file).is_ok())
    })
}

fn select(checker: Checker, scope: &Scope, references: &References) -> Result<Vec<Job>> {
    let (mut jobs, mut unsignable, mut left_unsigned) = (Vec::new(), None, None);
    let selections = checker.select(scope)?;
    let named_lists = lists_of_named_files(scope, &selections, references);
    for (rule, selection) in &selections {
        let rule: &Rule = rule;
        if let Some(obstacle) = selection.obstacles.iter().find(|obstacle| scope.touches(obstacle.site.path.as_ref())) {
            return Err(refusal(obstacle.clone()));
        }
        let all: Arc<[BString]> = selection.artifacts.as_slice().into();
        let mut files = selection.artifacts.clone();
        files.retain(|path| {
            scope.selects(checker.tree, rule, path.as_ref()) || named_lists.contains(&(rule.name.as_str(), path))
        });
        if rule.keys.is_empty() || !rule.format.profile.takes_signatures {
            unsignable = unsignable.or(files.first().map(|_| rule));
            if rule.format.profile.claims.can_be_refreshed() {
                jobs.push(Job { rule: rule.clone(), files, all });
            }
            continue;
        }
        // Under such a rule anyone may have written the list, so only its own name asks for a signature.
        if rule.lists_files() && rule.settings.mode != Mode::Enforced {
            let unasked: Vec<BString> = files.extract_if(.., |path| !scope.names_exactly(path.as_ref())).collect();
            if rule.settings.mode == Mode::Unsigned {
                jobs.push(Job { rule: rule.clone(), files: unasked, all: all.clone() });
            } else if !unasked.is_empty() {
                left_unsigned = Some(rule);
            }
        }
        if let Some((path, rule)) = rule.dependency().filter(|(path, rule)| scope.selects(checker.tree, rule, path)) {
            jobs.push(Job { rule, files: vec![path.to_owned()], all: Arc::default() });
        }
        jobs.push(Job { rule: rule.with(|settings| settings.mode = Mode::Enforced), files, all });
    }
    jobs.retain(|job| !job.files.is_empty());
    match (jobs.is_empty(), unsignable) {
        (false, _) => Ok(jobs),
        (true, _) if let Some(rule) = left_unsigned => Err(Refusal::new(
            message!("rule {} is not enforced, so its lists are signed only by name", quoted(&rule.name)),
            "read the list, and name it",
        )),
        (true, Some(rule)) => Err(Refusal::new(
            message!("rule {} takes no signature, so there is nothing to sign", quoted(&rule.name)),
            "give it a signed `format` and `keys`",
        )),
        (true, None) => {
            Err(Refusal::new("there is no artifact to sign there", "name a file or folder that a rule covers"))
        }
    }
}
