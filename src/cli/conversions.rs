//! Signatures and digests are of the bytes that git stores. Where those are not the bytes on disk, the user must know.

use std::collections::BTreeSet;

use bstr::{BStr, BString};

use super::output;
use crate::artifact::Policy;
use crate::check::coverage;
use crate::support::digest::HashKind;
use crate::support::message::message;
use crate::support::paths;
use crate::tree::Tree;

/// Remarks on each file that the `written` artifacts vouch for byte by byte, and that git converts.
pub fn point_out<'p>(tree: &Tree, policy: &Policy, written: impl Iterator<Item = &'p BString>) {
    let mut files = BTreeSet::new();
    for artifact in written {
        for rule in policy.rules.iter().filter(|rule| rule.matches(artifact.as_ref())) {
            files.extend(rule.format.profile.signs_raw_bytes.then(|| artifact.clone()));
            files.extend(coverage::listed_by(tree, rule, artifact.as_ref()).files);
        }
    }
    for file in files.iter().filter(|file| is_converted(tree, file.as_ref())) {
        output::remark(message!(
            "note: git converts `{}`, so what it stores was vouched for, and other tools fail on this copy; to keep its bytes, add the line `{}` to `.gitattributes` and run again",
            paths::show(file.as_ref()),
            paths::no_conversion_line(file.as_ref())
        ));
    }
}

fn is_converted(tree: &Tree, path: &BStr) -> bool {
    let on_disk = tree.on_disk(path).and_then(|file| file.metadata().ok()).map(|metadata| metadata.len());
    let stored = tree.digest(path, HashKind::Sha256).ok().map(|digest| digest.size);
    on_disk.zip(stored).is_some_and(|(on_disk, stored)| on_disk != stored) && tree.lfs_pointer(path).is_none()
}
