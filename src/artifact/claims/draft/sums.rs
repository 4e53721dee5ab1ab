//! Adding and dropping the lines of a checksum file. A new line is written as its last entry is.

use std::ops::Range;

use bstr::{BString, ByteSlice};

use super::values::FirstValue;
use super::{beyond_reach, unnameable};
use crate::artifact::Artifact;
use crate::artifact::claims::{LineKind, List, Locator, Reference, in_lines};
use crate::finding::source::Span;
use crate::finding::{Code, Fault};
use crate::support::digest::HashKind;
use crate::support::{paths, text};
use crate::tree::Tree;

pub fn empty(values: Vec<FirstValue>) -> String {
    let mut text = String::new();
    for FirstValue { locator, text: value, .. } in values {
        if let Locator::Field(name) = locator {
            text += &format!("{name}: {value}\n");
        }
    }
    text
}

/// With its line end.
fn line_around(text: &str, span: Span) -> Range<usize> {
    let at = span.range().start;
    text[..at].rfind('\n').map_or(0, |end| end + 1)..text[at..].find('\n').map_or(text.len(), |end| at + end + 1)
}

pub fn adding(
    artifact: &Artifact,
    list: &List,
    entries: &[Reference],
    files: &[BString],
    tree: &Tree,
) -> Result<String, Fault> {
    let text = artifact.as_text().text;
    let (folder, own_name) = paths::split(artifact.path());
    let last = entries.last();
    if last.is_some_and(|last| last.name_span == last.digest_span) {
        return Err(beyond_reach("it holds one digest and no name, so it cannot list another file"));
    }
    // A file may have one line for each kind of digest.
    let models: Vec<&Reference> =
        entries.iter().filter(|entry| Some(&entry.path) == last.map(|last| &last.path)).collect();
    let example = last.map(|last| (&text[last.name_span.range()], last.path.as_bstr()));
    let end = last.map_or(text.len(), |last| line_around(&text, last.digest_span).end);
    let line_end = if text.contains("\r\n") { "\r\n" } else { "\n" };
    let is_sorted = entries.is_sorted_by_key(|entry| &entry.path);

    let mut insertions: Vec<(usize, String)> = Vec::new();
    if end > 0 && !text[..end].ends_with('\n') {
        insertions.push((end, line_end.to_owned()));
    }
    for file in files {
        let name = list.placement.name_for(file.as_ref(), folder, example).ok_or_else(|| unnameable(file.as_ref()))?;
        let escaped = name.replace('\\', "\\\\").replace('\n', "\\n").replace('\r', "\\r");
        let mark = if escaped == name { "" } else { "\\" };
        let digest =
            |kind| tree.digest(file.as_ref(), kind).map_err(|error| error.fault(file.as_ref(), Code::Unreadable));
        let next = is_sorted.then(|| entries.get(entries.partition_point(|entry| entry.path < *file))).flatten();
        let at = next.map_or(end, |next| line_around(&text, next.digest_span).start);
        if models.is_empty() {
            let kind = HashKind::named_in(&own_name.to_str_lossy());
            let digits = hex::encode(digest(kind)?.bytes);
            let line = match artifact.rule.format.profile.needs_tagged_sums {
                true => format!("SHA{} ({escaped}) = {digits}", kind.bits()),
                false => format!("{digits}  {escaped}"),
            };
            insertions.push((at, format!("{mark}{line}{line_end}")));
        }
        for model in &models {
            let line = line_like(&text, model, &escaped, &model.digest.spell(&digest(model.digest.kind)?.bytes));
            insertions.push((at, format!("{mark}{line}{line_end}")));
        }
    }
    Ok(text::with_replacements(&text, insertions.iter().map(|(at, line)| (*at..*at, line.as_str()))))
}

/// Without a line end or the mark of an escaped name.
fn line_like(text: &str, model: &Reference, name: &str, digest: &str) -> String {
    let line = line_around(text, model.digest_span);
    let within = |span: Span| span.range().start - line.start..span.range().end - line.start;
    let parts = [(within(model.name_span), name), (within(model.digest_span), digest)];
    let filled = text::with_replacements(&text[line.clone()], parts.into_iter());
    filled.trim_start().trim_start_matches('\\').trim_end_matches(['\r', '\n']).to_owned()
}

pub fn dropping(artifact: &Artifact, gone: &[&Reference]) -> Result<String, Fault> {
    let text = artifact.as_text().text;
    let left = text::with_replacements(&text, gone.iter().map(|entry| (line_around(&text, entry.digest_span), "")));
    if in_lines::read(LineKind::Sums, &left).is_err() {
        let message = "all the files that it lists are gone, and a checksum file cannot be empty";
        let help = "restore them; or remove the list and its signature, and give the rule `optional = true`";
        return Err(Fault::new(Code::MissingFile, message, help));
    }
    Ok(left)
}
