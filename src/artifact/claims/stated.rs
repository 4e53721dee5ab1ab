//! Reading an artifact's claims from its signed content.

use std::cell::OnceCell;

use bstr::ByteSlice;
use jiff::Timestamp;

use super::list::{ListShape, RawEntry, mistyped};
use super::{Claims, LineKind, List, Locator, Ordinal, Reference, Sequence, in_json, in_lines};
use crate::artifact::Artifact;
use crate::artifact::mistake::Mistake;
use crate::finding::source::{Source, Span};
use crate::finding::{Code, Fault};
use crate::json::pointer::Pointer;
use crate::json::{self, Node};
use crate::support::message::{Message, message};
use crate::support::text::counted;
use crate::support::{limits, paths, time};
use crate::tree::{ReadError, Tree};
use crate::xml;

/// Signed content that a file holds in an encoding of its own.
pub struct Payload {
    pub bytes: Vec<u8>,
    /// Where the file holds it.
    pub span: Span,
    /// If the file has its lines as they are: where each starts, in `bytes` and in the file.
    pub line_starts: Vec<(usize, usize)>,
}

impl Payload {
    /// Whether the file has its text as it is, so that it can be edited there.
    fn is_in_the_clear(&self) -> bool {
        let is_utf8 =
            std::str::from_utf8(&self.bytes).is_ok_and(|text| !text.starts_with('\u{FEFF}') && !text.contains('\0'));
        !self.line_starts.is_empty() && is_utf8
    }

    pub fn place(&self, span: Span) -> Span {
        let within = span.range();
        let line = self.line_starts.partition_point(|(start, _)| *start <= within.start).checked_sub(1);
        let moved =
            |(start, in_file): (usize, usize)| Span::new(within.start - start + in_file, within.end - start + in_file);
        line.map_or(self.span, |line| moved(self.line_starts[line]))
    }
}

/// Spans count in the artifact's file.
#[derive(Default)]
pub struct Stated {
    pub entries: Vec<Reference>,
    /// The earliest, where a file has several payloads.
    pub expiry: Option<(Timestamp, Span)>,
    /// The latest place in the sequence, where a file has several payloads.
    pub ordinal: Option<(Ordinal, Span)>,
    /// Whether it was read from encoded payloads, which cannot be edited in place.
    pub is_enclosed: bool,
    /// Each completes a sentence about the artifact.
    pub remarks: Vec<Message>,
}

impl Stated {
    /// `file` is the artifact as text.
    pub fn read(artifact: &Artifact, file: &Source) -> Result<Stated, Fault> {
        Stated::read_only(&artifact.rule.format.profile.claims, artifact, file)
    }

    /// Its place in the sequence, whatever is wrong with its other claims.
    pub fn ordinal(artifact: &Artifact, file: &Source) -> Option<(Ordinal, Span)> {
        let claims = Claims { sequence: artifact.rule.format.profile.claims.sequence.clone(), ..Claims::default() };
        Stated::read_only(&claims, artifact, file).ok()?.ordinal
    }

    /// The entries of each list that can be read.
    pub fn entries(artifact: &Artifact, file: &Source) -> Vec<Reference> {
        if require_affordable(&artifact.rule.format.profile.claims, file).is_err() {
            return Vec::new();
        }
        let lists = artifact.rule.format.profile.claims.lists.iter();
        lists
            .filter_map(|list| Stated::read_list(list, artifact, file).ok())
            .flat_map(|stated| stated.entries)
            .collect()
    }

    pub(super) fn of_list(list: &List, artifact: &Artifact) -> Result<Stated, Fault> {
        Stated::read_list(list, artifact, &artifact.as_text())
    }

    fn read_list(list: &List, artifact: &Artifact, file: &Source) -> Result<Stated, Fault> {
        Stated::read_only(&Claims { lists: vec![list.clone()], ..Claims::default() }, artifact, file)
    }

    fn read_only(claims: &Claims, artifact: &Artifact, file: &Source) -> Result<Stated, Fault> {
        require_affordable(claims, file)?;
        require_signed_spelling(artifact)?;
        let mut stated = Stated::default();
        for list in &claims.lists {
            if let ListShape::Native(read) = list.shape {
                stated.entries.extend(read(artifact));
            }
        }
        let Some(payloads) = artifact.rule.format.payloads(artifact)? else {
            stated.add(claims, file, artifact.document.as_ref(), &|span| span)?;
            return Ok(stated);
        };
        if payloads.is_empty() {
            return Err(mistyped("the file has no payload, so it makes none of the rule's claims"));
        }
        let is_enclosed = !payloads.iter().all(Payload::is_in_the_clear);
        for payload in payloads {
            let place = |span: Span| payload.place(span);
            stated.add(claims, &Source::new(file.path, &payload.bytes), None, &place).map_err(|fault| Fault {
                span: Some(place(fault.span.unwrap_or_default())),
                message: message!("in the payload, {}", fault.message),
                ..fault
            })?;
        }
        Ok(Stated { is_enclosed, ..stated })
    }

    /// A list that was made on Windows has backslashes. Where both readings name a file, both must have the digest.
    pub fn locate_in(entries: &mut Vec<Reference>, tree: &Tree) {
        let mut second_readings = Vec::new();
        for entry in entries.iter_mut().filter(|entry| entry.is_in_reach && entry.path.contains(&b'\\')) {
            match paths::resolve("".into(), entry.path.replace("\\", "/")) {
                Some(path) if tree.lacks(entry.path.as_ref()) => entry.path = path,
                Some(path) if !tree.lacks(path.as_ref()) => second_readings.push(Reference { path, ..entry.clone() }),
                _ => {}
            }
        }
        entries.extend(second_readings);
    }

    fn read_sums(&mut self, content: &Source) -> Result<Vec<RawEntry>, Fault> {
        let own_name = paths::split(content.path).1.to_str_lossy();
        if let Some(entry) = in_lines::nameless(&own_name, &content.text) {
            return Ok(vec![entry]);
        }
        let entries = in_lines::read(LineKind::Sums, &content.text)?;
        if let weak @ 1.. = in_lines::weakly_listed(&content.text, &entries) {
            self.remarks.push(message!("lists {} by MD5 or SHA-1 alone, which is not checked", counted(weak, "file")));
        }
        if entries.iter().any(|entry| entry.name.trim_start_matches("./") == own_name) {
            self.remarks.push("lists itself, so `sha256sum -c` fails on it".into());
        }
        if entries.iter().any(|entry| paths::is_absolute(&entry.name)) {
            self.remarks.push("has absolute paths, so `sha256sum -c` fails on another machine".into());
        }
        Ok(entries)
    }

    fn add(
        &mut self,
        claims: &Claims,
        content: &Source,
        document: Option<&Node>,
        place: &dyn Fn(Span) -> Span,
    ) -> Result<(), Fault> {
        if content.bytes.len() as u64 > limits::DOCUMENT_BYTES {
            return Err(ReadError::TooLarge { limit: limits::DOCUMENT_BYTES }.fault(content.path, Code::TooLarge));
        }
        let parsed = OnceCell::new();
        let root = || match document {
            Some(document) => Ok(document),
            None => parsed.get_or_init(|| json::parse_source(content)).as_ref().map_err(Fault::clone),
        };
        for list in &claims.lists {
            let written = match &list.shape {
                ListShape::Native(_) => continue,
                ListShape::Json(pointers) => in_json::read(pointers, root()?)?,
                ListShape::Text { .. } if !content.complete => {
                    return Err(mistyped("the list is not UTF-8 or UTF-16 text").at(Span::point(content.text.len())));
                }
                ListShape::Text { lines: LineKind::Sums } => self.read_sums(content)?,
                ListShape::Text { lines: LineKind::Debian } => read_debian(content)?,
            };
            let mut entries = list.placement.resolve(written, paths::split(content.path).0)?;
            entries.retain(|entry| !entry.is_in_reach || entry.path != content.path);
            self.entries.extend(entries.into_iter().map(|entry| Reference {
                name_span: place(entry.name_span),
                digest_span: place(entry.digest_span),
                size: entry.size.map(|(size, span)| (size, place(span))),
                ..entry
            }));
        }
        let find = |locator: &Locator, option: &str| match locator {
            Locator::Pointer(pointer) => required(pointer, root()?, option).map(Scalar::of),
            Locator::Field(name) => field(content, name),
            Locator::XmlElement(name) => xml_element(content, name),
        };
        if let Some(locator) = &claims.expires {
            let value = find(locator, "expires")?;
            let unreadable = || mistyped("an expiry must be an RFC 3339 time, a date or Unix seconds").at(value.span);
            let expiry = (value.expiry.ok_or_else(unreadable)?, place(value.span));
            self.expiry = Some(self.expiry.map_or(expiry, |other| other.min(expiry)));
        }
        if let Some(Sequence::At(locator)) = &claims.sequence {
            let value = find(locator, "sequence")?;
            let unreadable = || mistyped("a sequence must be an integer, a time or a version").at(value.span);
            let ordinal = value.ordinal.clone().ok_or_else(unreadable)?;
            if self.ordinal.as_ref().is_none_or(|(other, _)| ordinal.compare(other).is_some_and(|order| order.is_gt()))
            {
                self.ordinal = Some((ordinal, place(value.span)));
            }
        }
        Ok(())
    }
}

/// `apt-ftparchive` lists the `Release` file that it is still writing, and `InRelease` is a copy of that.
fn read_debian(content: &Source) -> Result<Vec<RawEntry>, Fault> {
    let mut entries = in_lines::read(LineKind::Debian, &content.text)?;
    entries.retain(|entry| entry.name != "Release" || paths::split(content.path).1 != "InRelease");
    Ok(entries)
}

/// One value of the signed content, as far as it can be an expiry or a place in a sequence.
struct Scalar {
    expiry: Option<Timestamp>,
    ordinal: Option<Ordinal>,
    span: Span,
}

impl Scalar {
    fn of(node: &Node) -> Scalar {
        Scalar { expiry: expiry(node), ordinal: Ordinal::of(node), span: node.span }
    }
}

fn field(content: &Source, name: &str) -> Result<Scalar, Fault> {
    if !content.complete {
        return Err(mistyped("the signed content is not UTF-8 or UTF-16 text").at(Span::point(content.text.len())));
    }
    let (text, span) = in_lines::field(&content.text, name)?;
    Ok(match time::parse_as_in_mail(text) {
        Some((time, _)) => Scalar { expiry: Some(time), ordinal: Some(Ordinal::Time(time)), span },
        None => Scalar { span, ..Scalar::of(&Node::string(text.to_owned())) },
    })
}

fn xml_element(content: &Source, name: &str) -> Result<Scalar, Fault> {
    let found = xml::text_of_child(content.bytes, name)?;
    let (text, span) = found.ok_or_else(|| mistyped(message!("the signed content has no `<{}>`", name)))?;
    Ok(Scalar { span, ..Scalar::of(&Node::string(text)) })
}

/// Each list reads the whole file and keeps its entries.
fn require_affordable(claims: &Claims, file: &Source) -> Result<(), Fault> {
    let (count, size) = (claims.lists.len(), file.bytes.len());
    if count <= limits::LISTS_OF_ANY_SIZE || count.saturating_mul(size) <= limits::LISTED_BYTES {
        return Ok(());
    }
    let message = message!("the file is too large to be read by {} lists", count);
    Err(Fault::new(Code::TooLarge, message, "give the rule fewer lists, or split the file"))
}

/// Under the quirk `normalized` anyone can respell a listed name, and so point its digest at another file.
fn require_signed_spelling(artifact: &Artifact) -> Result<(), Fault> {
    let document =
        artifact.document.as_ref().filter(|_| artifact.rule.format.profile.quirks.contains(&Mistake::Normalized));
    let mut first = None;
    document.into_iter().for_each(|document| {
        document.walk(&mut |node| {
            let mut texts = node.as_str().into_iter().chain(node.members().iter().map(|member| &*member.name));
            first = first.or(texts.any(|text| !unicode_normalization::is_nfc(text)).then_some(node.span));
        });
    });
    let message = "this has text that is not in NFC, the form that is signed, so no claim can be read from it";
    first.map_or(Ok(()), |span| Err(Fault::new(Code::InvalidArtifact, message, "store the text in NFC").at(span)))
}

fn required<'n, 'a>(pointer: &Pointer, root: &'n Node<'a>, option: &str) -> Result<&'n Node<'a>, Fault> {
    pointer
        .get(root)
        .ok_or_else(|| mistyped(message!("the signed content has nothing at `{}`, the rule's `{}`", pointer, option)))
}

fn expiry(node: &Node) -> Option<Timestamp> {
    let seconds = node.as_u64().or_else(|| node.as_str()?.parse().ok());
    match seconds {
        Some(seconds) => Timestamp::from_second(seconds.try_into().ok()?).ok(),
        None => time::parse(node.as_str()?, time::Edge::End),
    }
}
