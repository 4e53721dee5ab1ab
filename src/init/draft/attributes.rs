//! The lines for the top `.gitattributes` that keep git from converting what is vouched for byte by byte.

use std::collections::{BTreeMap, BTreeSet};

use bstr::{BStr, ByteSlice};

use crate::artifact::verdict::Presence;
use crate::check::RuleResult;
use crate::init::names;
use crate::init::plan::Plan;
use crate::init::search::verifier::GuessVerifier;
use crate::support::paths;

/// For the files that are signed as raw bytes, unless they have such a line.
pub fn for_signed_files(verifier: &GuessVerifier, plans: &[Plan]) -> BTreeSet<String> {
    let mut lines = BTreeSet::new();
    for plan in plans.iter().filter(|plan| plan.signs_raw_bytes && !plan.is_inactive) {
        if !plan.members.iter().all(|member| verifier.tree.keeps_line_ends(verifier.in_tree(member).as_ref())) {
            lines.extend(plan.patterns.iter().map(|pattern| line_for(verifier.folder, pattern)));
        }
    }
    lines
}

/// For the listed files that git could take for text, unless they have such a line.
pub fn for_listed_files(verifier: &GuessVerifier, results: &[RuleResult]) -> BTreeSet<String> {
    let mut lines = BTreeSet::new();
    let mut beyond_covers: BTreeMap<&BStr, BTreeSet<&BStr>> = BTreeMap::new();
    for result in results {
        let covers = &result.context.format.profile.claims.covers;
        let listed = result.verdicts.iter().flat_map(|verdict| verdict.referents.iter().flatten());
        let mut files: Vec<&BStr> =
            listed.filter(|file| file.presence == Presence::Compared).map(|file| file.path.as_ref()).collect();
        files.retain(|file| !names::is_media(&file.to_str_lossy()) && !verifier.tree.keeps_line_ends(file));
        if files.iter().any(|file| covers.matches(file)) {
            lines.extend(covers.list.iter().map(|pattern| line_for(verifier.folder, &pattern.written)));
        }
        for file in files.into_iter().filter(|file| !covers.matches(file)) {
            beyond_covers.entry(paths::split(file).0).or_default().insert(file);
        }
    }
    for (folder, files) in beyond_covers {
        // The top folder holds the rest of the project too.
        if files.len() > 1 && !folder.is_empty() {
            lines.insert(format!("{}/* -text", paths::attribute_pattern(folder)));
        } else {
            lines.extend(files.into_iter().map(paths::no_conversion_line));
        }
    }
    lines
}

/// `pattern` counts from `folder`, which is the policy's.
fn line_for(folder: &BStr, pattern: &str) -> String {
    let pattern = format!("/{}", paths::join(folder, pattern.trim_start_matches("./")));
    format!("{} -text", if pattern.contains(' ') { format!("\"{pattern}\"") } else { pattern })
}
