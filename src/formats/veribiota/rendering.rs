//! The scheme's three renderings, and which of them a file uses.

use super::block::Block;
use crate::artifact::Artifact;
use crate::finding::Fault;
use crate::json::layout::{Layout, StoredForm};
use crate::json::{self, Node, Style, Value};
use crate::policy::Settings;
use crate::support::encoding::{self, Sha256Digest};

/// VeriBiota's own tool writes the first, so that is tried first.
const ALL: [Layout; 3] = [Layout::Lean, Layout::Pretty, Layout::Compact];

pub fn accepted(settings: &Settings) -> &'static [Layout] {
    match ALL.iter().position(|layout| Some(*layout) == settings.layout) {
        Some(pinned) => &ALL[pinned..=pinned],
        None => &ALL,
    }
}

fn style(artifact: &Artifact, layout: Layout) -> Style {
    StoredForm { layout, sort_keys: artifact.settings().sort_keys, final_newline: true }.style().unwrap_or(Style::LEAN)
}

pub fn render(artifact: &Artifact, value: &Node, layout: Layout) -> Result<String, Fault> {
    Ok(style(artifact, layout).write_document(value)? + "\n")
}

/// Whether `text` is that rendering of `value`.
pub fn is_rendering(artifact: &Artifact, value: &Node, layout: Layout, text: &str) -> bool {
    text.strip_suffix('\n').is_some_and(|body| style(artifact, layout).first_difference(value, body).is_none())
}

/// The document without its `signature`.
pub fn payload<'a>(document: &Node<'a>) -> Node<'a> {
    document
        .with(Value::Object(document.members().iter().filter(|member| member.name != "signature").cloned().collect()))
}

pub fn model_hash(artifact: &Artifact, model: &Node, layout: Layout) -> Result<Sha256Digest, Fault> {
    let mut pending = payload(model);
    pending.set("hash", Node::string("sha256:pending"));
    Ok(encoding::sha256(render(artifact, &pending, layout)?.as_bytes()))
}

/// The accepted rendering of `payload` whose digest is `tag`, with its text.
pub fn named_by(artifact: &Artifact, tag: &str, payload: &Node) -> Option<(Layout, String)> {
    let declared = encoding::parse_tag(tag)?;
    let mut renderings = accepted(artifact.settings())
        .iter()
        .filter_map(|layout| Some((*layout, render(artifact, payload, *layout).ok()?)));
    renderings.find(|(_, text)| encoding::sha256(text.as_bytes()) == declared)
}

/// The rendering that `text`, with one final newline, is of its own value.
pub fn of_text(artifact: &Artifact, text: &str) -> Option<Layout> {
    let value = json::parse(text).ok()?;
    ALL.into_iter().find(|layout| is_rendering(artifact, &value, *layout, text))
}

/// The rendering that is pinned, else the one signed, else the one stored, else the one that a model was hashed in.
pub fn of_payload(artifact: &Artifact) -> Layout {
    let Ok(document) = artifact.root() else { return Layout::Lean };
    if let [pinned] = accepted(artifact.settings()) {
        return *pinned;
    }
    let block = document.present("signature");
    let signed = || Some(named_by(artifact, block?.get_str("payloadHash")?, &payload(document))?.0);
    let signed_before_an_edit = || of_text(artifact, &Block::read(block?).ok()?.signed_text()?);
    let stored = || of_text(artifact, &(artifact.source.text.replace("\r\n", "\n").trim_end().to_owned() + "\n"));
    let hashed = || {
        let declared = encoding::parse_tag(document.get_str("hash")?)?;
        ALL.into_iter().find(|layout| model_hash(artifact, document, *layout).is_ok_and(|hash| hash == declared))
    };
    signed().or_else(signed_before_an_edit).or_else(stored).or_else(hashed).unwrap_or(Layout::Lean)
}
