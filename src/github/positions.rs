//! Annotations are drawn on the head's files, while the tree that was judged may be a merge.

use std::time::Duration;

use similar::{DiffOp, TextDiff};

use crate::finding::Finding;
use crate::finding::source::Site;
use crate::support::limits;
use crate::tree::Tree;

/// Each run of lines that both have: where it starts in the judged file, in the head's, and its length.
fn common_lines(judged: &[u8], head: &[u8]) -> Vec<(usize, usize, usize)> {
    let (judged, head) = (String::from_utf8_lossy(judged), String::from_utf8_lossy(head));
    let diff = TextDiff::configure().timeout(Duration::from_millis(200)).diff_lines(judged.as_ref(), head.as_ref());
    let equal = |op: &DiffOp| {
        if let DiffOp::Equal { old_index, new_index, len } = *op {
            Some((old_index + 1, new_index + 1, len))
        } else {
            None
        }
    };
    diff.ops().iter().filter_map(equal).collect()
}

/// Moves each finding to its line in `head`, or to line 1 if the head lacks that line.
pub fn move_to_head(findings: &mut [Finding], judged: &Tree, head: &Tree) {
    for findings in findings.chunk_by_mut(|a, b| a.site.path == b.site.path) {
        let path = findings[0].site.path.clone();
        let Ok(own) = judged.read(path.as_ref(), limits::DOCUMENT_BYTES) else { continue };
        let theirs = head.read(path.as_ref(), limits::DOCUMENT_BYTES).unwrap_or_default();
        if own == theirs {
            continue;
        }
        let common = common_lines(&own, &theirs);
        for site in findings.iter_mut().map(|finding| &mut finding.site) {
            match common.iter().find(|(start, _, length)| (*start..start + length).contains(&site.line)) {
                Some((start, head_start, _)) => {
                    (site.line, site.end.0) = (site.line - start + head_start, site.end.0 - start + head_start);
                }
                None => *site = Site::file(path.as_ref()),
            }
        }
    }
}
