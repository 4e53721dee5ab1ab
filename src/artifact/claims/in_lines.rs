//! Lists in text: checksum files and Debian indexes.

use std::collections::HashSet;

use super::LineKind;
use super::in_json::unreadable_digest;
use super::list::{RawEntry, mistyped};
use crate::finding::source::Span;
use crate::finding::{Code, Fault};
use crate::support::digest::WrittenDigest;
use crate::support::encoding::Spelling;
use crate::support::message::{Message, message};

/// A part of the list's text, with its place.
#[derive(Clone, Copy)]
struct Piece<'t> {
    text: &'t str,
    start: usize,
}

impl<'t> Piece<'t> {
    fn span(self) -> Span {
        Span::new(self.start, self.start + self.text.len())
    }

    fn skip(self, length: usize) -> Piece<'t> {
        Piece { text: &self.text[length..], start: self.start + length }
    }

    fn trim_start(self) -> Piece<'t> {
        self.skip(self.text.len() - self.text.trim_start().trim_start_matches('\u{FEFF}').len())
    }

    fn trim(self) -> Piece<'t> {
        let rest = self.trim_start();
        Piece { text: rest.text.trim_end(), ..rest }
    }

    /// What is before and after the one-byte separator at `index`.
    fn around(self, index: usize) -> (Piece<'t>, Piece<'t>) {
        (Piece { text: &self.text[..index], ..self }, self.skip(index + 1))
    }

    fn first_word(self) -> Option<(Piece<'t>, Piece<'t>)> {
        Some(self.around(self.text.find([' ', '\t'])?))
    }
}

fn lines(text: &str) -> impl Iterator<Item = Piece<'_>> {
    text.split('\n').scan(0, |next, line| {
        let start = std::mem::replace(next, *next + line.len() + 1);
        Some(Piece { text: line.strip_suffix('\r').unwrap_or(line), start })
    })
}

pub fn read(kind: LineKind, text: &str) -> Result<Vec<RawEntry>, Fault> {
    let (entries, example) = match kind {
        LineKind::Sums => (read_sums(text)?, "`DIGEST  NAME`"),
        LineKind::Debian => (read_debian(text)?, "`DIGEST SIZE NAME`, and no stanza with `Filename`"),
    };
    // An architecture with no package has an empty index.
    if entries.is_empty() && !(matches!(kind, LineKind::Debian) && text.trim().is_empty()) {
        let fault = mistyped(message!("the signed content has no line such as {}", Message::from(example)));
        return Err(fault.note("MD5 and SHA-1 digests are passed over"));
    }
    Ok(entries)
}

fn entry(name: Piece, digest: Piece, size: Option<Piece>) -> Result<RawEntry, Fault> {
    let read_size = |size: Piece| match size.text.parse() {
        Ok(bytes) => Ok((bytes, size.span())),
        Err(_) => Err(mistyped("a listed size must be a whole number").at(size.span())),
    };
    Ok(RawEntry {
        name: name.text.to_owned(),
        name_span: name.span(),
        digest: WrittenDigest::parse(digest.text).ok_or_else(|| unreadable_digest(digest.span()))?,
        digest_span: digest.span(),
        size: size.map(read_size).transpose()?,
        checksums: Vec::new(),
    })
}

/// Whether a line that starts with this word is an entry, even a damaged one. MD5, SHA-1 and SHA-224 are not.
fn is_meant_as_digest(word: &str) -> bool {
    match word.bytes().all(|digit| digit.is_ascii_hexdigit()) {
        true => word.len() > 40 && word.len() != 56,
        false if word.len() >= 60 && word.bytes().filter(|digit| !digit.is_ascii_hexdigit()).count() <= 2 => true,
        false => WrittenDigest::parse(word).is_some() && !word.bytes().all(|byte| b"-_+/".contains(&byte)),
    }
}

fn read_sums(text: &str) -> Result<Vec<RawEntry>, Fault> {
    let (mut entries, mut unchecked) = (Vec::new(), Vec::new());
    for line in lines(text).map(Piece::trim_start) {
        let is_escaped = line.text.starts_with('\\');
        let line = line.skip(is_escaped.into());
        let Some((name, digest)) = tagged(line).or_else(|| untagged(line)) else {
            unchecked.extend(other_digest(line).filter(|(_, strength)| *strength == Strength::Unknown));
            continue;
        };
        let mut entry = entry(name, digest, None)?;
        if is_escaped {
            let parts = name.text.split("\\\\").map(|part| part.replace("\\n", "\n").replace("\\r", "\r"));
            entry.name = parts.collect::<Vec<String>>().join("\\");
        }
        entries.push(entry);
    }
    let checked: HashSet<&str> =
        entries.iter().filter(|_| !unchecked.is_empty()).map(|entry| entry.name.as_str()).collect();
    if let Some((name, _)) = unchecked.iter().find(|(name, _)| !checked.contains(name.text)) {
        let message = "this file is listed only by a kind of digest that sigpolicy does not check";
        return Err(
            Fault::new(Code::InvalidArtifact, message, "list it by its SHA-256 too, and sign again").at(name.span())
        );
    }
    Ok(entries)
}

#[derive(PartialEq)]
enum Strength {
    /// MD5 or SHA-1.
    Weak,
    Unknown,
}

/// The name in a line that has a digest of another kind than SHA-256, SHA-384 and SHA-512.
fn other_digest(line: Piece) -> Option<(Piece, Strength)> {
    const SHORTEST_DIGEST: usize = 16;
    let by_tag = any_tagged(line).filter(|(tag, _, digest)| {
        let is_a_word = tag.chars().all(|letter| letter.is_ascii_alphanumeric() || "-/_".contains(letter));
        let bytes = Spelling::Hex.decode(digest.text).or_else(|| Spelling::Base64.decode(digest.text));
        is_a_word && bytes.is_some_and(|bytes| bytes.len() >= SHORTEST_DIGEST)
    });
    if let Some((tag, name, _)) = by_tag {
        return Some((name, if ["MD5", "SHA1", "SHA-1"].contains(&tag) { Strength::Weak } else { Strength::Unknown }));
    }
    let (digest, rest) = line.first_word()?;
    let name = rest.skip(rest.text.starts_with([' ', '*']).into());
    match Spelling::Hex.decode(digest.text)?.len() {
        _ if name.text.trim().is_empty() => None,
        16 | 20 => Some((name, Strength::Weak)),
        28 => Some((name, Strength::Unknown)),
        _ => None,
    }
}

/// How many files a checksum file lists by MD5 or SHA-1 alone.
pub fn weakly_listed(text: &str, entries: &[RawEntry]) -> usize {
    let others = lines(text).filter_map(|line| other_digest(line.trim_start()));
    let mut names: HashSet<&str> =
        others.filter(|(_, strength)| *strength == Strength::Weak).map(|(name, _)| name.text).collect();
    if names.is_empty() {
        return 0;
    }
    for entry in entries {
        names.remove(entry.name.as_str());
    }
    names.len()
}

/// The entry for `FILE`, where `list` is `FILE.sha256` and holds one digest. Windows prints it among other words.
pub fn nameless(list: &str, text: &str) -> Option<RawEntry> {
    let lower_case = list.to_ascii_lowercase();
    let end = [".sha256", ".sha384", ".sha512"].iter().find_map(|extension| lower_case.rfind(extension))?;
    let mut digests = Vec::new();
    for line in lines(text).map(Piece::trim) {
        let named =
            tagged(line).or_else(|| untagged(line)).map(|(name, _)| name).or_else(|| Some(other_digest(line)?.0));
        // `sha256sum` gives its standard input a dash for a name.
        if named.is_some_and(|name| name.text != "-") {
            return None;
        }
        // Older versions of certutil put a space after each byte.
        let spaced = line.text.split(' ').all(|byte| byte.len() == 2).then(|| line.text.replace(' ', ""));
        digests.extend(spaced.and_then(|digits| WrittenDigest::parse(&digits)).map(|digest| (digest, line.span())));
        let mut rest = Some(line);
        while let Some(piece) = rest {
            let (word, after) = piece.first_word().map_or((piece, None), |(word, after)| (word, Some(after)));
            digests.extend(WrittenDigest::parse(word.text).map(|digest| (digest, word.span())));
            rest = after;
        }
    }
    let [(digest, span)] = <[_; 1]>::try_from(digests).ok()?;
    Some(RawEntry {
        name: list[..end].to_owned(),
        name_span: span,
        digest,
        digest_span: span,
        size: None,
        checksums: Vec::new(),
    })
}

/// The value of the one line `Name: value` with that name, in either case.
pub fn field<'t>(text: &'t str, name: &str) -> Result<(&'t str, Span), Fault> {
    let parts = lines(text).filter_map(|line| Some(line.around(line.text.find(':')?)));
    let mut values = parts.filter(|(own, _)| own.text.eq_ignore_ascii_case(name)).map(|(_, value)| value.trim());
    match (values.next(), values.next()) {
        (Some(value), None) => Ok((value.text, value.span())),
        (None, _) => Err(mistyped(message!("the signed content has no line `{}: ...`", name))),
        (Some(_), Some(second)) => Err(mistyped(message!("the signed content has `{}` twice", name)).at(second.span())),
    }
}

/// `TAG (NAME) = DIGEST`, or as OpenSSL writes it.
fn any_tagged(line: Piece<'_>) -> Option<(&str, Piece<'_>, Piece<'_>)> {
    let (tag, rest) = line.around(line.text.find('(')?);
    let (name, rest) = rest.around(rest.text.rfind(')')?);
    let rest = rest.trim();
    rest.text.starts_with('=').then(|| (tag.text.trim_end(), name, rest.skip(1).trim()))
}

fn tagged(line: Piece) -> Option<(Piece, Piece)> {
    let (tag, name, digest) = any_tagged(line)?;
    ["256", "384", "512"].contains(&tag.strip_prefix("SHA")?.trim_start_matches("2-")).then_some((name, digest))
}

/// `DIGEST  NAME`, `DIGEST *NAME` or `DIGEST NAME`.
fn untagged(line: Piece) -> Option<(Piece, Piece)> {
    let (digest, rest) = line.first_word()?;
    let name = rest.skip(rest.text.starts_with([' ', '*']).into());
    (is_meant_as_digest(digest.text) && !name.text.trim().is_empty()).then_some((name, digest))
}

#[derive(Default)]
struct Stanza<'t> {
    names: Vec<Piece<'t>>,
    size: Option<Piece<'t>>,
    digests: Vec<Piece<'t>>,
}

impl Stanza<'_> {
    fn finish(self, entries: &mut Vec<RawEntry>) -> Result<(), Fault> {
        match (self.names.as_slice(), self.digests.as_slice()) {
            ([], []) => {}
            ([], [digest, ..]) => return Err(mistyped("this stanza has no `Filename`").at(digest.span())),
            ([name], []) => return Err(mistyped("this stanza has no `SHA256` or `SHA512`").at(name.span())),
            ([_, second, ..], _) => return Err(mistyped("this stanza has a second `Filename`").at(second.span())),
            ([name], digests) => {
                for digest in digests {
                    entries.push(entry(*name, *digest, self.size)?);
                }
            }
        }
        Ok(())
    }
}

fn read_debian(text: &str) -> Result<Vec<RawEntry>, Fault> {
    let (mut entries, mut stanza, mut is_in_table) = (Vec::new(), Stanza::default(), false);
    for line in lines(text) {
        if line.text.trim().is_empty() {
            std::mem::take(&mut stanza).finish(&mut entries)?;
        } else if line.text.starts_with([' ', '\t']) {
            // A description's lines are indented too.
            let row = line.trim().first_word().filter(|(digest, _)| is_in_table && is_meant_as_digest(digest.text));
            let Some((digest, rest)) = row else { continue };
            let no_name = || mistyped("this line is not `DIGEST SIZE NAME`").at(line.span());
            let (size, name) = rest.trim().first_word().ok_or_else(no_name)?;
            entries.push(entry(name.trim(), digest, Some(size))?);
        } else if let Some(colon) = line.text.find(':') {
            let (field, value) = line.around(colon);
            let value = value.trim();
            is_in_table = value.text.is_empty();
            match field.text.to_ascii_lowercase().as_str() {
                _ if is_in_table => {}
                "filename" => stanza.names.push(value),
                "size" => stanza.size = Some(value),
                "sha256" | "sha256sum" | "sha512" => stanza.digests.push(value),
                _ => {}
            }
        }
    }
    stanza.finish(&mut entries)?;
    Ok(entries)
}
