//! Files beside an artifact that must hold what it signs: a compressed copy, or a plain twin of a signed message.

use std::io::Read;

use bstr::{BStr, ByteSlice};

use super::Artifact;
use super::chain::index;
use crate::finding::refusal::Result;
use crate::finding::{Code, Fault, Finding};
use crate::policy::{Declaration, Options, Template};
use crate::support::compression::Compression;
use crate::support::message::message;
use crate::support::{limits, paths};
use crate::tree::Tree;

pub const OPTION: Declaration = Declaration::of::<Vec<String>>(
    "copies",
    "files that must hold the signed content once decompressed, with `{path}` or `{stem}`.",
);

pub fn read(options: &Options) -> Result<Vec<Template>> {
    let copies = options.templates("copies")?;
    if copies.iter().any(|template| template.is_open) {
        return options.refuse("copies", "a copy must be named in full", "write it without `*`, as in `{path}.gz`");
    }
    Ok(copies)
}

/// Whether two texts are the same to OpenPGP, which does not sign the blanks at a line's end.
pub fn is_same_text(one: &[u8], other: &[u8]) -> bool {
    fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
        let text = text.trim_end_with(|last| matches!(last, ' ' | '\t' | '\r' | '\n'));
        text.lines().map(|line| line.trim_end_with(|last| matches!(last, ' ' | '\t' | '\r')))
    }
    lines(one).eq(lines(other))
}

pub fn judge(artifact: &Artifact, tree: &Tree) -> Vec<Finding> {
    let mut findings = Vec::new();
    for template in &artifact.rule.format.profile.copies {
        let path = template.signature_of(artifact.path());
        findings.extend(require_copy(artifact, tree, path.as_ref()).err().map(|fault| fault.on(path.as_ref())));
    }
    findings
}

fn require_copy(artifact: &Artifact, tree: &Tree, path: &BStr) -> Result<(), Fault> {
    let format = &artifact.rule.format;
    let payload = format.payloads(artifact)?.and_then(|mut payloads| payloads.pop());
    let due = payload.as_ref().map_or(artifact.source.bytes, |payload| &payload.bytes);
    let stored = tree.read_artifact(path, limits::FILE_BYTES).map_err(|error| error.fault(path, Code::MissingFile))?;
    // A copy of an archive keeps the archive's own compression.
    let is_verbatim = stored == due && Compression::split(path).1 == Compression::split(artifact.path()).1;
    let compression = if is_verbatim { Compression::None } else { Compression::split(path).1 };
    // Line ends can at most double a text, so no more needs to be inflated.
    let (limit, mut content) = (2 * due.len() as u64 + 1024, Vec::new());
    let inflated = compression.reader(&stored).and_then(|reader| reader.take(limit).read_to_end(&mut content));
    let is_whole = (inflated.map_err(|error| index::undecodable(&error))? as u64) < limit;
    if is_whole && (content == due || (format.profile.signs_text && is_same_text(&content, due))) {
        return Ok(());
    }
    let message = message!("this does not hold the signed content of `{}`", paths::show(artifact.path()));
    Err(Fault::new(Code::DigestMismatch, message, "make the copy again from that file"))
}
