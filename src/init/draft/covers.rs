//! `covers`, for each folder whose files a rule's lists name without exception.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use bstr::BString;

use crate::artifact::recognition::Paths;
use crate::artifact::verdict::Presence;
use crate::check::{RuleResult, Selection};
use crate::formats;
use crate::init::names;
use crate::init::plan::Plan;
use crate::init::plan::patterns::literal;
use crate::init::search::verifier::GuessVerifier;
use crate::init::survey::guess::Guess;
use crate::policy::{DraftTable, DraftValue};

const MOST_PATTERNS: usize = 8;

/// One rule's files, as `check` found them.
struct Coverage<'a> {
    verifier: &'a GuessVerifier<'a>,
    plan: &'a Plan<'a>,
    /// The files that its artifacts list, and that are no artifacts themselves.
    listed: BTreeSet<&'a str>,
    /// Those, and its artifacts with their companions.
    accounted: HashSet<BString>,
}

fn field(patterns: Vec<String>) -> DraftTable {
    DraftTable::one("covers", DraftValue::Paths(patterns))
}

/// Says whether it did.
pub fn add(verifier: &GuessVerifier, files: Paths, plan: &mut Plan, judged: &RuleResult) -> bool {
    let is_a_repository = formats::has_option(plan.guess.format, "covers");
    let rule = judged.context.rule;
    if (plan.lists.is_empty() && !is_a_repository) || judged.verdicts.iter().any(|verdict| verdict.has_unopened_index) {
        return false;
    }
    let mut coverage = Coverage { verifier, plan, listed: BTreeSet::new(), accounted: HashSet::new() };
    for verdict in &judged.verdicts {
        coverage.accounted.extend(rule.companions(verifier.tree, verdict.path.as_ref()).chain([verdict.path.clone()]));
        for file in verdict
            .referents
            .iter()
            .flatten()
            .filter(|file| file.presence == Presence::Compared && file.path != verdict.path)
        {
            coverage.listed.extend(verifier.relative(file.path.as_ref()));
            coverage.accounted.insert(file.path.clone());
        }
    }
    let mut patterns = Vec::new();
    if is_a_repository {
        // An index is not covered, since its tools leave older ones behind. Nor is the site around a feed.
        if rule.format.profile.is_itself_signed {
            coverage.listed.retain(|file| names::is_package(file));
            coverage.adopt(coverage.whole_folders(files), &mut patterns);
        }
        coverage.adopt(coverage.by_extension(), &mut patterns);
    } else {
        coverage.adopt(coverage.own_folders(), &mut patterns);
        coverage.adopt(coverage.whole_folders(files), &mut patterns);
    }
    match plan.lists.first_mut() {
        _ if patterns.is_empty() => return false,
        Some(list) => *list = list.with(&field(patterns)),
        None => plan.guess = plan.guess.with(&field(patterns)),
    }
    true
}

impl Coverage<'_> {
    /// Adds the candidates that match some listed file that is still open, and no file that would be `unlisted-file`.
    fn adopt(&mut self, candidates: BTreeSet<String>, patterns: &mut Vec<String>) {
        if candidates.len() > MOST_PATTERNS {
            return;
        }
        for candidate in candidates {
            let Some(matched) = self.files_matching(&candidate) else { continue };
            let before = self.listed.len();
            if matched.iter().all(|file| self.accounted.contains(file)) {
                matched
                    .iter()
                    .filter_map(|file| self.verifier.relative(file.as_ref()))
                    .for_each(|file| _ = self.listed.remove(file));
            }
            patterns.extend((self.listed.len() < before).then_some(candidate));
        }
    }

    /// `None` if a link or a submodule could hide some.
    fn files_matching(&self, pattern: &str) -> Option<Vec<BString>> {
        let (covers, guess) = (field(vec![pattern.to_owned()]), &self.plan.group.guess);
        let guess = match self.plan.lists.first() {
            Some(list) => Guess { list: Some(list.with(&covers)), ..guess.clone() },
            None => guess.with(&covers),
        };
        let rule = self.verifier.rule(&guess)?;
        let selection = Selection::matching(self.verifier.tree, &rule, &rule.format.profile.claims.covers);
        selection.obstacles.is_empty().then_some(selection.artifacts)
    }

    /// The folders of the lists themselves. The top folder gains other files all the time.
    fn own_folders(&self) -> BTreeSet<String> {
        let folders = self.plan.patterns.iter().map(|pattern| names::folder_of(pattern).trim_end_matches("/**"));
        folders.filter(|folder| !["", ".", "**"].contains(folder)).map(|folder| format!("{folder}/**")).collect()
    }

    /// For each listed file, the highest folder that holds listed files alone. One file is too few to tell.
    fn whole_folders(&self, files: Paths) -> BTreeSet<String> {
        let mut is_whole: BTreeMap<&str, bool> = BTreeMap::new();
        for file in &self.listed {
            for (slash, _) in file.match_indices('/') {
                let holds_listed_files_alone = || {
                    let inside = files.beginning(&file[..=slash]);
                    (inside.len() > 1 || names::is_package(file))
                        && inside.iter().all(|other| self.listed.contains(other.as_str()))
                };
                if *is_whole.entry(&file[..slash]).or_insert_with(holds_listed_files_alone) {
                    break;
                }
            }
        }
        is_whole
            .into_iter()
            .filter(|(_, is_whole)| *is_whole)
            .map(|(folder, _)| format!("{}/**", literal(folder)))
            .collect()
    }

    /// The files of each kind, in and below the folder that all the listed ones share.
    fn by_extension(&self) -> BTreeSet<String> {
        let (Some(first), Some(last)) = (self.listed.first(), self.listed.last()) else { return BTreeSet::new() };
        let depth = names::closeness(first, last).min(names::depth_of(first));
        let folder: String = first.split_inclusive('/').take(depth).collect();
        let below = if self.listed.iter().all(|file| names::depth_of(file) == depth) { "" } else { "**/" };
        let extensions =
            self.listed.iter().map(|file| names::extension_of(file)).filter(|extension| !extension.is_empty());
        extensions.map(|extension| format!("{}{below}*{}", literal(&folder), globset::escape(extension))).collect()
    }
}
