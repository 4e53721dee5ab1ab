//! A file opened under a rule, and the bytes of it that are signed.

use std::borrow::Cow;

use bstr::BStr;

use super::Rule;
use super::mistake::{self, Mistake};
use crate::finding::source::Source;
use crate::finding::{Code, Fault, Finding};
use crate::json::layout::{Layout, StoredForm};
use crate::json::{self, Canon, Node, Numbers, number, shape};
use crate::policy::Settings;
use crate::support::limits;
use crate::tree::{ReadError, Tree};

/// How a file is read.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Content {
    /// One JSON value.
    Document,
    /// One JSON value a line, parsed as the format goes.
    Lines,
    /// Not parsed.
    Bytes,
}

impl Content {
    pub fn by_extension(path: &BStr) -> Content {
        if path.ends_with(b".jsonl") { Content::Lines } else { Content::Document }
    }
}

pub struct Artifact<'a> {
    pub source: &'a Source<'a>,
    pub rule: &'a Rule,
    pub content: Content,
    pub document: Option<Node<'a>>,
}

impl<'a> Artifact<'a> {
    /// Reads and parses a file of the tree, and hands it to `work`.
    pub fn open<T>(
        tree: &Tree,
        path: &BStr,
        rule: &Rule,
        work: impl FnOnce(&Artifact) -> T,
    ) -> Result<T, Box<Finding>> {
        let limit = Artifact::size_limit(path, rule);
        let bytes =
            if rule.format.profile.may_be_in_lfs { tree.read(path, limit) } else { tree.read_artifact(path, limit) };
        let bytes = bytes.map_err(|error| error.fault(path, Code::Unreadable).on(path))?;
        Artifact::parse(path, &bytes, rule, work)
    }

    pub fn size_limit(path: &BStr, rule: &Rule) -> u64 {
        match rule.format.profile.content(&rule.settings, path) {
            Content::Document => limits::DOCUMENT_BYTES,
            Content::Lines | Content::Bytes => limits::FILE_BYTES,
        }
    }

    pub fn parse<T>(
        path: &BStr,
        bytes: &[u8],
        rule: &Rule,
        work: impl FnOnce(&Artifact) -> T,
    ) -> Result<T, Box<Finding>> {
        let content = rule.format.profile.content(&rule.settings, path);
        let source = match content {
            Content::Bytes if rule.settings.layout == Some(Layout::None) => Source::opaque(path, bytes),
            Content::Bytes => Source::of_any_file(path, bytes),
            Content::Document | Content::Lines => Source::new(path, bytes),
        };
        // Room for the values of a usual document in one allocation.
        let arena =
            json::Arena::with_capacity(if content == Content::Document { (4 * bytes.len()).min(1 << 20) } else { 0 });
        let document = match content {
            Content::Document => json::parse_in(&source, &arena).map(Some),
            Content::Lines => json::require_text(&source).map(|()| None),
            Content::Bytes => Ok(None),
        };
        let document = document.map_err(|fault| fault.within(&source))?;
        Ok(work(&Artifact { source: &source, rule, content, document }))
    }

    pub fn path(&self) -> &'a BStr {
        self.source.path
    }

    /// The file as text, whatever its layout.
    pub fn as_text(&self) -> Source<'a> {
        Source::new(self.source.path, self.source.bytes)
    }

    pub fn settings(&self) -> &'a Settings {
        &self.rule.settings
    }

    pub fn root(&self) -> Result<&Node<'a>, Fault> {
        self.document.as_ref().ok_or_else(|| Fault {
            help: "name a file that holds one JSON document".into(),
            ..shape::invalid("a `.jsonl` file has no single signed form: each line is signed on its own")
        })
    }

    pub fn stored_form(&self) -> StoredForm {
        let layout = match self.rule.format.layout(self) {
            // An arrangement is one document's; JSON Lines can only be held to their line ends.
            Layout::Pretty | Layout::Compact | Layout::Lean if self.content == Content::Lines => Layout::Text,
            layout => layout,
        };
        StoredForm { layout, sort_keys: self.settings().sort_keys, final_newline: self.settings().final_newline }
    }

    /// The file in its stored form.
    pub fn fixed(&self) -> Result<Cow<'a, [u8]>, Fault> {
        Ok(match self.stored_form().apply(self.source, self.document.as_ref())? {
            Some(text) => text.into_bytes().into(),
            None => self.source.bytes.into(),
        })
    }

    /// The exact bytes that the signature must cover.
    pub fn signed_bytes(&'a self) -> Result<Cow<'a, [u8]>, Fault> {
        Ok(self.due()?.0)
    }

    /// Those bytes, and the numbers that they would not protect.
    pub fn due(&'a self) -> Result<(Cow<'a, [u8]>, Vec<Fault>), Fault> {
        let quirks = &self.rule.format.profile.quirks;
        let signed = self.rule.format.signed(self, quirks)?;
        let mut unsafe_numbers = Vec::new();
        if let Signed::Json(value, canon) = &signed {
            let respells = (canon.style().numbers == Numbers::AsWritten) == quirks.contains(&Mistake::NumberSpelling);
            unsafe_numbers = number::unsafe_numbers(
                value,
                if !respells {
                    Canon::Sorted
                } else if *canon == Canon::Go {
                    Canon::Go
                } else {
                    Canon::Jcs
                },
            );
            number::require_writable(value, *canon)?;
        }
        let bytes = match signed {
            Signed::Json(value, canon) if quirks.is_empty() => canon.style().write(&value).into_bytes().into(),
            Signed::Bytes(bytes) if quirks.is_empty() => bytes,
            signed => {
                let too_large =
                    || ReadError::TooLarge { limit: limits::FILE_BYTES / 4 }.fault(self.path(), Code::TooLarge);
                mistake::write(signed, quirks, limits::FILE_BYTES as usize / 4).ok_or_else(too_large)?.into()
            }
        };
        Ok((bytes, unsafe_numbers))
    }
}

pub enum Signed<'a> {
    Json(Cow<'a, Node<'a>>, Canon),
    Bytes(Cow<'a, [u8]>),
}

impl<'a> Signed<'a> {
    pub fn whole(artifact: &'a Artifact<'a>, canon: Canon) -> Result<Signed<'a>, Fault> {
        Ok(match canon {
            Canon::Raw => Signed::Bytes(artifact.source.bytes.into()),
            canon => Signed::Json(Cow::Borrowed(artifact.root()?), canon),
        })
    }
}
