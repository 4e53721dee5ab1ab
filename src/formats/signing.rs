//! What a format is given to sign with, and what it hands back. Nothing here writes to disk.

use std::sync::Arc;

use bstr::{BStr, BString};
use jiff::Timestamp;

use super::{Artifact, Context};
use crate::finding::Fault;
use crate::json::{Node, Order, Spacing, Style};
use crate::trust::private_key::PrivateKey;
use crate::trust::{Key, Selector};

/// The new content of a file.
#[derive(Debug, Clone)]
pub struct Edit {
    pub path: BString,
    pub bytes: Vec<u8>,
}

pub struct Signing<'a> {
    pub context: &'a Context<'a>,
    pub key: &'a PrivateKey,
    pub now: Timestamp,
    pub edits: Vec<Edit>,
    /// What the signer should know that they have just vouched for.
    pub notes: Vec<String>,
}

impl<'a> Signing<'a> {
    pub fn selector(&self) -> Selector {
        Selector::Public(*self.key.public().bytes())
    }

    /// The policy's entry for the signing key, if the rule accepts it.
    pub fn trusted_key(&self) -> Result<&'a Arc<Key>, Fault> {
        self.context.keyring.require_usable(&self.selector(), None)
    }

    pub fn write(&mut self, path: &BStr, bytes: Vec<u8>) {
        self.edits.push(Edit { path: path.to_owned(), bytes });
    }

    /// Replaces the artifact by `document`, in its stored form.
    pub fn store(&mut self, artifact: &Artifact, document: &Node) {
        self.write(artifact.path(), render(artifact, document));
    }
}

pub fn render(artifact: &Artifact, document: &Node) -> Vec<u8> {
    let form = artifact.stored_form();
    let style = form.layout.style(form.sort_keys).unwrap_or_else(|| style_like(&artifact.source.text));
    form.ended(style.write(document)).into_bytes()
}

/// Where the layout is free, keep the file's order and indentation.
fn style_like(text: &str) -> Style {
    let spacing = match text.trim().lines().nth(1) {
        Some(second) => Spacing::Indented((second.len() - second.trim_start_matches(' ').len()).clamp(2, 8)),
        None => Spacing::Tight,
    };
    Style { order: Order::AsStored, spacing, ..Style::COMPACT }
}

/// What the signature must cover once the artifact holds `document`. Refuses numbers that it would not protect.
pub fn due_bytes(artifact: &Artifact, document: &Node) -> Result<Vec<u8>, Fault> {
    let changed = Artifact { document: Some(document.clone()), ..*artifact };
    let signed = artifact.rule.format().signed(&changed, &[])?;
    if let Some(fault) = signed.unsafe_numbers().into_iter().next() {
        return Err(fault);
    }
    Ok(signed.into_bytes()?.into_owned())
}
