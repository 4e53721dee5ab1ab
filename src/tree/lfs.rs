//! Git LFS pointers, and whether a tree's own `.gitattributes` give a file to LFS.

use std::collections::HashMap;

use bstr::{BStr, BString, ByteSlice};
use gix::attrs::StateRef;
use gix::attrs::parse::Kind;
use gix::glob::pattern::{Case, Mode};
use gix::glob::{Pattern, wildmatch};

use super::{FileDigest, Tree};
use crate::support::{encoding, limits, paths};

/// What the bytes name, if they are a pointer.
pub fn pointer(bytes: &[u8]) -> Option<FileDigest> {
    const FIRST_LINE: &str = "version https://git-lfs.github.com/spec/v1";
    const LONGEST_POINTER: usize = 1024;
    if bytes.len() >= LONGEST_POINTER || !bytes.starts_with(FIRST_LINE.as_bytes()) {
        return None;
    }
    let mut lines = bytes.to_str().ok()?.lines();
    lines.next().filter(|first| *first == FIRST_LINE)?;
    let digest = encoding::parse_tag(lines.next()?.strip_prefix("oid ")?)?;
    let size = lines.next()?.strip_prefix("size ")?.parse::<u64>().ok()?;
    // LFS would check out anything longer as it stands.
    lines.all(str::is_empty).then(|| FileDigest { bytes: digest.into(), size })
}

/// A line's number, and whether the `filter` that it sets is LFS.
type Choice = (usize, bool);

/// The lines of one `.gitattributes` that say something about `filter`. LFS often tracks files one by one, so those
/// without wildcards are looked up and not tried in turn.
#[derive(Default)]
pub struct Filters {
    by_name: HashMap<BString, Choice>,
    by_path: HashMap<BString, Choice>,
    by_wildcard: Vec<(Pattern, Choice)>,
    /// The macros that lead to `filter`. Only the top folder's file defines any.
    macros: HashMap<String, bool>,
}

/// The last word on `filter` among a line's assignments.
fn filter_of(assignments: gix::attrs::parse::Iter, macros: &HashMap<String, bool>) -> Option<bool> {
    let mut is_lfs = None;
    for assignment in assignments {
        let assignment = assignment.ok()?;
        is_lfs = match (assignment.name.as_str(), assignment.state) {
            ("filter", state) => Some(matches!(state, StateRef::Value(name) if name.as_bstr() == "lfs")),
            (name, StateRef::Set) => macros.get(name).copied().or(is_lfs),
            _ => is_lfs,
        };
    }
    is_lfs
}

fn macros_in(bytes: &[u8]) -> HashMap<String, bool> {
    let mut macros = HashMap::new();
    for (kind, assignments, _) in gix::attrs::parse(bytes).flatten() {
        let Kind::Macro(name) = kind else { continue };
        match filter_of(assignments, &macros) {
            Some(is_lfs) => macros.insert(name.as_str().to_owned(), is_lfs),
            None => macros.remove(name.as_str()),
        };
    }
    macros
}

impl Filters {
    fn parse(bytes: &[u8], macros: &HashMap<String, bool>) -> Filters {
        let mut filters = Filters::default();
        for (kind, assignments, line) in gix::attrs::parse(bytes).flatten() {
            let (Kind::Pattern(pattern), Some(is_lfs)) = (kind, filter_of(assignments, macros)) else { continue };
            if pattern.first_wildcard_pos.is_some() || pattern.mode.contains(Mode::MUST_BE_DIR) {
                filters.by_wildcard.push((pattern, (line, is_lfs)));
            } else if pattern.mode.contains(Mode::NO_SUB_DIR) && !pattern.mode.contains(Mode::ABSOLUTE) {
                filters.by_name.insert(pattern.text, (line, is_lfs));
            } else {
                filters.by_path.insert(pattern.text, (line, is_lfs));
            }
        }
        filters
    }

    /// `path` counts from the file's folder. The last line that matches decides.
    fn choose(&self, path: &BStr) -> Option<bool> {
        let name = paths::split(path).1;
        let name_start = (name.len() < path.len()).then(|| path.len() - name.len());
        let matches = |(pattern, _): &&(Pattern, Choice)| {
            let slashes = wildmatch::Mode::NO_MATCH_SLASH_LITERAL;
            pattern.matches_repo_relative_path(path, name_start, Some(false), Case::Sensitive, slashes)
        };
        let by_wildcard = self.by_wildcard.iter().rev().find(matches).map(|(_, choice)| choice);
        [self.by_name.get(name), self.by_path.get(path), by_wildcard].into_iter().flatten().max().map(|choice| choice.1)
    }
}

impl Tree {
    pub(super) fn gives_to_lfs(&self, path: &BStr) -> bool {
        let choice_in = |folder: &BStr| self.filters(folder).choose(&path[paths::join(folder, "").len()..]);
        paths::upwards(paths::split(path).0).find_map(choice_in).unwrap_or(false)
    }

    fn filters(&self, folder: &BStr) -> std::sync::Arc<Filters> {
        self.filters.get(folder.to_owned(), || {
            let file = paths::join(folder, ".gitattributes");
            let bytes = self.read(file.as_ref(), limits::SMALL_FILE_BYTES).unwrap_or_default();
            if !folder.is_empty() {
                return Filters::parse(&bytes, &self.filters("".into()).macros).into();
            }
            let macros = macros_in(&bytes);
            let filters = Filters::parse(&bytes, &macros);
            Filters { macros, ..filters }.into()
        })
    }
}
