//! What `--diff` shows.

use similar::TextDiff;

use crate::artifact::Edit;
use crate::report::escape::printable;
use crate::support::{limits, paths, secret, text};
use crate::tree::Tree;

/// A unified diff, with what cannot be seen (CR, a byte-order mark) spelled out.
pub fn of(tree: &Tree, edit: &Edit) -> String {
    let name = printable(&paths::show(edit.path.as_ref()));
    let header = format!("--- a/{name}\n+++ b/{name}\n");
    let old = tree.read(edit.path.as_ref(), limits::FILE_BYTES).unwrap_or_default();
    let shown = |bytes: &[u8]| {
        let decoded = text::decode(bytes);
        let mark = if decoded.encoding == text::Encoding::Utf8 { "" } else { "\u{FEFF}" };
        let lines = format!("{mark}{}", decoded.text).split('\n').map(printable).collect::<Vec<_>>().join("\n");
        (decoded.complete && !secret::is_labelled_in(&lines)).then_some(lines)
    };
    let Some((old, new)) = shown(&old).zip(shown(&edit.bytes)) else {
        return format!("{header}the content differs, and is not shown\n");
    };
    let diff = TextDiff::configure().timeout(std::time::Duration::from_secs(2)).diff_lines(&old, &new);
    header + &diff.unified_diff().to_string()
}
