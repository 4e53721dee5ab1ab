//! How the names in a list become paths of the tree.

use bstr::{BStr, BString, ByteSlice};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Reference;
use super::list::{RawEntry, mistyped};
use crate::finding::refusal::Result;
use crate::finding::source::Span;
use crate::finding::{Code, Fault};
use crate::policy::{Declaration, Options, Patterns};
use crate::support::message::message;
use crate::support::text::quoted;
use crate::support::{limits, paths};

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Absent {
    #[default]
    Error,
    Skip,
}

#[derive(Clone, Default, Serialize)]
pub struct Placement {
    strip: Option<String>,
    #[serde(serialize_with = "crate::support::paths::serialize")]
    under: Option<BString>,
    pub absent: Absent,
    pub covers: Patterns,
}

const ESCAPED_IN_URLS: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_').remove(b'~');

/// Where a name leads.
pub enum Location {
    InTree(BString),
    /// A URL, or a path that leaves the tree.
    OutOfReach,
}

const ANY_SEGMENT: &str = "/*/";

/// The rest of `name`, if it begins as `strip` says.
fn stripped<'n>(name: &'n str, strip: &str) -> Option<&'n str> {
    let Some((start, later)) = strip.split_once(ANY_SEGMENT) else { return name.strip_prefix(strip) };
    let segment = name.strip_prefix(start)?.strip_prefix('/')?;
    stripped(&segment[segment.find('/')?..], &strip[strip.len() - later.len() - 1..])
}

impl Placement {
    pub const COVERS: Declaration =
        Declaration::of::<Vec<String>>("covers", "glob patterns of files that must be listed.");
    pub const ABSENT: Declaration =
        Declaration::of::<Absent>("absent", "what to do about a listed package that is not in the tree.");
    pub const STRIP: Declaration = Declaration::of::<String>(
        "strip",
        "the start of the URLs that are in this tree, which is taken off. A segment `*` stands for any.",
    );
    pub const UNDER: Declaration = Declaration::of::<String>("under", "the folder that listed paths count from.");

    pub fn read(options: &Options) -> Result<Placement> {
        Ok(Placement {
            strip: options.get("strip")?,
            under: options.path("under")?,
            absent: options.get("absent")?.unwrap_or_default(),
            covers: options.patterns("covers", &options.get::<Vec<String>>("covers")?.unwrap_or_default())?,
        })
    }

    /// A mistyped `strip` must not pass for a list of files that are all elsewhere.
    pub fn require_some_here<'n>(&self, mut names: impl Iterator<Item = (&'n str, Span)> + Clone) -> Result<(), Fault> {
        let strip = self.strip.as_deref().unwrap_or_default();
        match names.clone().next() {
            Some((_, span)) if !names.any(|(name, _)| stripped(name, strip).is_some()) => {
                Err(mistyped(message!("no listed path begins with {}, the list's `strip`", quoted(strip))).at(span))
            }
            _ => Ok(()),
        }
    }

    /// `None` for a name that is not about this tree. Paths count from `folder`, unless `under` is set.
    pub fn locate(&self, name: &str, span: Span, folder: &BStr) -> Result<Option<Location>, Fault> {
        let strip = self.strip.as_deref().unwrap_or_default();
        let Some(rest) = stripped(name, strip) else { return Ok(None) };
        if rest.len() > limits::LISTED_PATH_BYTES {
            let message = message!("a listed path is longer than the limit of {} bytes", limits::LISTED_PATH_BYTES);
            return Err(Fault::new(Code::TooLarge, message, "take it out of the list").at(span));
        }
        let rest = if strip.is_empty() { rest } else { rest.trim_start_matches('/') };
        let is_elsewhere = paths::is_absolute(rest) || rest.contains("://");
        let relative: Vec<u8> = match strip.contains("://") {
            true => percent_encoding::percent_decode_str(rest).collect(),
            false => rest.into(),
        };
        let path = paths::resolve(self.under.as_ref().map_or(folder, |under| under.as_bstr()), relative);
        Ok(Some(path.filter(|_| !is_elsewhere).map_or(Location::OutOfReach, Location::InTree)))
    }

    /// The name that leads to `path`. It begins as `example` does, which is another name with its path.
    pub fn name_for(&self, path: &BStr, folder: &BStr, example: Option<(&str, &BStr)>) -> Option<String> {
        let strip = self.strip.as_deref().unwrap_or_default();
        let relative = |path: &BStr| {
            let relative = String::from_utf8(
                paths::relative(path, self.under.as_ref().map_or(folder, |under| under.as_bstr())).into(),
            )
            .ok()?;
            Some(if strip.contains("://") {
                percent_encoding::utf8_percent_encode(&relative, ESCAPED_IN_URLS).to_string()
            } else {
                relative
            })
        };
        if strip.contains(ANY_SEGMENT) {
            return None;
        }
        let usual = if strip.is_empty() || strip.ends_with('/') { strip.to_owned() } else { format!("{strip}/") };
        let start = example.and_then(|(name, path)| name.strip_suffix(&relative(path)?)).unwrap_or(&usual);
        Some(format!("{start}{}", relative(path)?))
    }

    /// The entries that are about this tree.
    pub fn resolve(&self, written: Vec<RawEntry>, folder: &BStr) -> Result<Vec<Reference>, Fault> {
        self.require_some_here(written.iter().map(|entry| (entry.name.as_str(), entry.name_span)))?;
        let mut references = Vec::with_capacity(written.len());
        for RawEntry { name, name_span, digest, digest_span, size, checksums } in written {
            let (path, is_in_reach) = match self.locate(&name, name_span, folder)? {
                Some(Location::InTree(path)) => (path, true),
                Some(Location::OutOfReach) => (name.into(), false),
                None => continue,
            };
            let may_be_absent = self.absent == Absent::Skip;
            references.push(Reference {
                path,
                is_in_reach,
                may_be_absent,
                name_span,
                digest,
                digest_span,
                size,
                checksums,
            });
        }
        Ok(references)
    }
}
