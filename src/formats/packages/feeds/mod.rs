//! `sparkle` and `tauri`: update feeds, which are unsigned and hold the signatures of other files.

mod recognition;
mod signing;

use std::sync::Arc;

use serde::Serialize;

use super::{COMMON, ChainOptions, invalid, read_size};
use crate::artifact::Rebuilder;
use crate::artifact::chain::{Chain, SignedReference};
use crate::artifact::claims::Placement;
use crate::artifact::mistake::Mistake;
use crate::artifact::{
    Artifact, ConfiguredFormat, Format, FormatKind, Parsing, Profile, RuleContext, SignatureFilter, Signed, Signing,
    Verdict, configured,
};
use crate::crypto::signature::{Container, Selector, Signature, ed25519_in, misspelled};
use crate::finding::refusal::Result;
use crate::finding::{Code, Fault};
use crate::formats::detached::Detached;
use crate::json::pointer::Pointer;
use crate::json::shape::Fields;
use crate::json::{Canon, Node};
use crate::policy::{Declaration, FormatSpec, Options, Settings};
use crate::support::encoding::Spelling;
use crate::xml::{self, Element};

const OPTIONS: &[&[Declaration]] = &[COMMON, &[Placement::STRIP, Placement::UNDER]];
const SPARKLE_NAMESPACE: &str = "http://www.andymatuschak.org/xml-namespaces/sparkle";

pub static SPARKLE: FormatKind = FormatKind {
    spec: FormatSpec {
        name: "sparkle",
        about: "A Sparkle appcast, and the archives that it has signatures of",
        options: OPTIONS,
        configure: |options, settings| configure(Updater::Sparkle, options, settings),
    },
    recognise: recognition::of_appcast,
    preimage: None,
};

pub static TAURI: FormatKind = FormatKind {
    spec: FormatSpec {
        name: "tauri",
        about: "A Tauri update feed, and the files that it has signatures of",
        options: OPTIONS,
        configure: |options, settings| configure(Updater::Tauri, options, settings),
    },
    recognise: recognition::of_tauri_feed,
    preimage: None,
};

#[derive(Clone, Copy)]
enum Updater {
    Sparkle,
    Tauri,
}

#[derive(Serialize)]
struct Feed {
    #[serde(skip)]
    updater: Updater,
    /// Each signature is over a file's own bytes, so it is held to the same purposes as a detached one.
    #[serde(skip)]
    purposes: Detached,
    #[serde(flatten)]
    options: ChainOptions,
}

fn configure(updater: Updater, options: &Options, settings: &mut Settings) -> Result<Arc<ConfiguredFormat>> {
    configured(Feed { updater, purposes: Detached::over(Canon::Raw), options: ChainOptions::read(options)? }, settings)
}

/// The part of a URL that names a file. `strip` decodes a whole URL, so only a relative one is decoded here.
fn name_in(url: &str) -> String {
    let url = url.trim().split(['?', '#']).next().unwrap_or_default();
    if url.contains("://") {
        url.to_owned()
    } else {
        percent_encoding::percent_decode_str(url).decode_utf8_lossy().into_owned()
    }
}

fn is_enclosure(element: &Element) -> bool {
    element.name.rsplit(':').next() == Some("enclosure")
}

fn enclosure(element: &Element) -> Result<SignedReference, Fault> {
    let span = element.span;
    let signature = match element.attributes_in(SPARKLE_NAMESPACE, "edSignature")[..] {
        [] | [""] => None,
        [text] => Some(match ed25519_in(Spelling::Base64, text.trim()) {
            Some(bytes) => Ok(Signature::plain(bytes, Selector::Any)),
            None => Err(misspelled(text, "padded standard base64")),
        }),
        _ => return Err(invalid("this has two signatures, under two prefixes", span)),
    };
    let url = element.attribute("url").ok_or_else(|| invalid("this enclosure has no `url`", span))?;
    // Sparkle takes a length of 0 for an unknown one.
    let length = element.attribute("length").filter(|length| !["", "0"].contains(length));
    let size = length.map(|length| read_size(length.trim(), span)).transpose()?.map(|(size, _)| size);
    Ok(SignedReference { name: name_in(url), span, size, signature })
}

pub fn read_appcast(bytes: &[u8]) -> Result<Vec<SignedReference>, Fault> {
    let mut references = Vec::new();
    xml::read(bytes, |open| match open {
        [root] if root.name != "rss" => Err(invalid("the root is not `<rss>`", root.span)),
        [.., element] if is_enclosure(element) => enclosure(element).map(|found| references.push(found)),
        _ => Ok(()),
    })?;
    Ok(references)
}

fn tauri_signature(text: &str) -> Result<Signature, Fault> {
    let signature = Signature::from_text(text)?;
    if matches!(signature.container, Container::Minisign { is_tauri: true, .. }) {
        return Ok(signature);
    }
    Err(Fault::new(Code::MalformedSignature, "the signature is not a minisign file in base64", "sign again"))
}

/// A feed for one platform has its `url` and `signature` at the top.
fn platforms_of<'n, 'a>(root: &'n Node<'a>) -> Result<Vec<(Pointer, &'n Node<'a>)>, Fault> {
    let feed = Fields::of(root, "a Tauri feed")?;
    let mut platforms = Vec::from_iter(root.get("url").map(|_| (Pointer::default(), root)));
    if platforms.is_empty() || root.get("platforms").is_some() {
        for member in feed.object("platforms", "`platforms`")?.node.members() {
            platforms.push((Pointer::default().child("platforms").child(&*member.name), &member.node));
        }
    }
    Ok(platforms)
}

fn read_platform(platform: &Node) -> Result<SignedReference, Fault> {
    let fields = Fields::of(platform, "a platform")?;
    let signature = fields.optional_string("signature")?.filter(|text| !text.is_empty()).map(tauri_signature);
    let name = name_in(fields.string("url").map_err(|fault| fault.or_at(platform.span))?);
    Ok(SignedReference { name, span: fields.required("url")?.span, size: None, signature })
}

impl Feed {
    fn references(&self, artifact: &Artifact) -> Result<Vec<SignedReference>, Fault> {
        match self.updater {
            Updater::Sparkle => read_appcast(artifact.as_text().text.as_bytes()),
            Updater::Tauri => {
                platforms_of(artifact.root()?)?.into_iter().map(|(_, node)| read_platform(node)).collect()
            }
        }
    }
}

impl Format for Feed {
    fn profile(&self) -> Profile {
        let parsing = if matches!(self.updater, Updater::Tauri) { Parsing::Document } else { Parsing::Never };
        Profile { parsing, is_itself_signed: false, ..self.options.profile(Rebuilder::Signing, None) }
    }

    fn signature_filter(&self) -> Option<&dyn SignatureFilter> {
        Some(&self.purposes)
    }

    fn signed<'a>(&self, _: &'a Artifact<'a>, _: &[Mistake]) -> Result<Signed<'a>, Fault> {
        Err(Fault::new(
            Code::InvalidArtifact,
            "a feed is not signed: each file in it is",
            "name one of those files, under another rule",
        ))
    }

    fn read(&self, artifact: &Artifact) -> Result<(), Fault> {
        self.references(artifact).map(drop)
    }

    /// All is checked as the chain is followed.
    fn verify(&self, _: &Artifact, _: &RuleContext, _: &mut Verdict) -> Result<(), Fault> {
        Ok(())
    }

    fn follow(&self, artifact: &Artifact, chain: &mut Chain) -> Result<(), Fault> {
        chain.check_signed(self.references(artifact)?, &self.options.placement, &artifact.as_text())
    }

    fn sign(&self, artifact: &Artifact, signing: &mut Signing) -> Result<(), Fault> {
        self.sign_entries(artifact, signing)
    }
}
