//! Files beside an artifact that people read in its place: a compressed copy, or the plain twin of a signed message.

use std::collections::HashSet;

use crate::artifact::Rule;
use crate::artifact::recognition::Paths;
use crate::init::names;

/// The templates of the copies that the tree has of `member`. A file with a signature of its own is no copy.
pub fn of(member: &str, rule: &Rule, files: Paths, signed: &HashSet<&str>) -> Vec<String> {
    let is_a_copy = |path: &str| files.find(path).is_some() && !signed.contains(path);
    let holds_its_text = rule.format.profile.template.is_none();
    let (placeholder, base) = match holds_its_text {
        true if names::is_signature(member) => ("{stem}", names::without_extension(member)),
        true => return Vec::new(),
        false => ("{path}", member),
    };
    let suffixes = [".gz", ".xz", ".bz2", ".zst"].into_iter().chain(holds_its_text.then_some(""));
    suffixes
        .filter(|suffix| is_a_copy(&format!("{base}{suffix}")))
        .map(|suffix| format!("{placeholder}{suffix}"))
        .collect()
}
