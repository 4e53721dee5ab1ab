//! Git LFS pointers, and whether a tree's own `.gitattributes` give a file to LFS.

use std::path::Path;

use bstr::{BStr, ByteSlice};
use gix::attrs::search::{MetadataCollection, Outcome};
use gix::attrs::{Search, StateRef};

use super::Tree;
use crate::encoding::{self, Sha256Digest};
use crate::{limits, paths};

/// The digest that the bytes name, if they are a pointer.
pub fn lfs_pointer(bytes: &[u8]) -> Option<Sha256Digest> {
    const LONGEST_POINTER: usize = 1024;
    if bytes.len() >= LONGEST_POINTER || !bytes.starts_with(b"version https://git-lfs.github.com/spec/v1") {
        return None;
    }
    let mut lines = bytes.to_str().ok()?.lines().skip(1);
    let digest = encoding::parse_tag(lines.next()?.strip_prefix("oid ")?)?;
    lines.next()?.strip_prefix("size ")?.parse::<u64>().ok()?;
    // LFS would check out anything longer as it stands.
    lines.all(str::is_empty).then_some(digest)
}

pub fn uses_lfs(tree: &Tree, path: &BStr) -> bool {
    let (mut search, mut names) = (Search::default(), MetadataCollection::default());
    let folders: Vec<&BStr> = paths::upwards(paths::split(path).0).collect();
    for folder in folders.into_iter().rev() {
        let file = paths::join(folder, ".gitattributes");
        if let Ok(bytes) = tree.read(file.as_ref(), limits::SMALL_FILE_BYTES)
            && search
                .add_patterns_buffer(
                    &bytes,
                    paths::to_os(file.as_ref()),
                    Some(Path::new("")),
                    &mut names,
                    folder.is_empty(),
                )
                .is_err()
        {
            return false;
        }
    }
    let mut outcome = Outcome::default();
    outcome.initialize_with_selection(&names, ["filter"]);
    search.pattern_matching_relative_path(path, gix::glob::pattern::Case::Sensitive, Some(false), &mut outcome);
    outcome
        .iter_selected()
        .any(|found| matches!(found.assignment.state, StateRef::Value(name) if name.as_bstr() == "lfs"))
}
