//! Signing the files of a feed, and writing each signature into its entry.

use bstr::{BStr, ByteSlice};

use super::{Feed, SPARKLE_NAMESPACE, Updater, enclosure, is_enclosure, platforms_of, read_platform};
use crate::artifact::chain::SignedReference;
use crate::artifact::claims::Location;
use crate::artifact::signatures::{self, LocatedSignature};
use crate::artifact::signing::Minisign;
use crate::artifact::verdict::Shortfall;
use crate::artifact::{Artifact, SignatureFilter, Signing};
use crate::crypto::signature::{Container, Signature};
use crate::finding::source::Span;
use crate::finding::{Code, Fault};
use crate::json::Node;
use crate::support::encoding::Spelling;
use crate::support::message::message;
use crate::support::{limits, paths, text};
use crate::xml::{self, Element};

/// What an entry must say once its file is signed.
struct Renewal {
    signature: String,
    size: usize,
}

impl Feed {
    pub(super) fn sign_entries(&self, artifact: &Artifact, signing: &mut Signing) -> Result<(), Fault> {
        signing.ed25519_key()?;
        match self.updater {
            Updater::Sparkle => self.sign_appcast(artifact, signing),
            Updater::Tauri => self.sign_platforms(artifact, signing),
        }
    }

    fn sign_appcast(&self, artifact: &Artifact, signing: &mut Signing) -> Result<(), Fault> {
        let feed = artifact.as_text();
        let mut tags: Vec<(Span, String)> = Vec::new();
        xml::read(feed.text.as_bytes(), |open| {
            let Some(element) = open.last().filter(|element| is_enclosure(element)) else { return Ok(()) };
            if let Some(renewal) = self.renewal(artifact, signing, enclosure(element)?)? {
                tags.push((element.span, renewed_tag(&feed.text[element.span.range()], open, &renewal)));
            }
            Ok(())
        })?;
        let renewed = text::with_replacements(&feed.text, tags.iter().map(|(span, tag)| (span.range(), tag.as_str())));
        signing.write(artifact.path(), text::encode_like(feed.bytes, &renewed));
        Ok(())
    }

    fn sign_platforms(&self, artifact: &Artifact, signing: &mut Signing) -> Result<(), Fault> {
        let (mut document, mut has_changed) = (artifact.root()?.clone(), false);
        for (pointer, platform) in platforms_of(artifact.root()?)? {
            if let Some(renewal) = self.renewal(artifact, signing, read_platform(platform)?)? {
                has_changed |= pointer.child("signature").set(&mut document, Node::string(renewal.signature));
            }
        }
        if has_changed { signing.store(artifact, &document) } else { Ok(()) }
    }

    /// `None` for a file that is elsewhere, or whose entry holds.
    fn renewal(
        &self,
        feed: &Artifact,
        signing: &mut Signing,
        entry: SignedReference,
    ) -> Result<Option<Renewal>, Fault> {
        let (tree, folder) = (signing.context.tree, paths::split(feed.path()).0);
        let Some(Location::InTree(path)) = entry.locate(&self.options.placement, folder)? else { return Ok(None) };
        let path = path.as_bstr();
        let content = match tree.read_artifact(path, limits::FILE_BYTES) {
            Err(error) if error.is_absent() => return Ok(None),
            read => read.map_err(|error| error.fault(path, Code::Unreadable).at(entry.span))?,
        };
        let has_its_size = entry.size.is_none_or(|size| size == content.len() as u64);
        let found = Vec::from_iter(entry.signature.clone().map(|signature| LocatedSignature { span: None, signature }));
        let holds = signatures::signers(feed, signing.context, &content, found, &mut Shortfall::default()).is_ok();
        if holds && has_its_size && !signing.terms.replace {
            return Ok(None);
        }
        // A signature that is there is all that a feed has for a digest.
        if !has_its_size || (!holds && entry.signature.is_some()) {
            signing.require_leave_to_refresh(path)?;
        }
        let old = entry.signature.and_then(Result::ok).map(|old| old.container);
        let signature = self.signature_of(path, &content, old.as_ref(), signing)?;
        signing.notes.push(message!("signature of {}", paths::show(path)));
        Ok(Some(Renewal { signature, size: content.len() }))
    }

    fn signature_of(
        &self,
        path: &BStr,
        content: &[u8],
        old: Option<&Container>,
        signing: &Signing,
    ) -> Result<String, Fault> {
        let key = signing.ed25519_key()?;
        if let Updater::Sparkle = self.updater {
            let signature = signing.sign_bare(content)?;
            self.purposes.require_fitting(&signature, content)?;
            self.purposes.require_meant_by(key, &signature, content)?;
            return Ok(Spelling::Base64.encode(signature.bytes));
        }
        let signature: Signature =
            signing.sign_file(path, content, signing.minisign_container(Minisign::Tauri, path, key, old)?)?;
        if !matches!(signature.container, Container::Minisign { is_tauri: true, .. }) {
            let message = message!("the signer gave {}, and Tauri reads only minisign's", signature.in_words());
            return Err(Fault::new(Code::MalformedSignature, message, "give `--key` the private key"));
        }
        Ok(signature.to_file().to_str_lossy().into_owned())
    }
}

/// The enclosure's start tag, with its new signature and length. `open` ends with the enclosure.
fn renewed_tag(tag: &str, open: &[Element], renewal: &Renewal) -> String {
    let mut tag = xml::with_attribute(tag, "length", &renewal.size.to_string());
    let written = open.last().and_then(|element| element.name_of_attribute_in(SPARKLE_NAMESPACE, "edSignature"));
    let prefix = open.iter().rev().find_map(|element| element.prefix_declared_for(SPARKLE_NAMESPACE));
    let name = match (written, prefix) {
        (Some(name), _) => name.to_owned(),
        (None, Some(prefix)) => format!("{prefix}:edSignature"),
        (None, None) => {
            tag = xml::with_attribute(&tag, "xmlns:sparkle", SPARKLE_NAMESPACE);
            "sparkle:edSignature".to_owned()
        }
    };
    xml::with_attribute(&tag, &name, &renewal.signature)
}
