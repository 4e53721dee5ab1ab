//! Debian's control files: `Release`, `Packages` and `Sources`.

use std::collections::BTreeMap;
use std::io::{BufRead, Read};
use std::ops::Range;

use bstr::ByteSlice;

use crate::artifact::chain::index::{self, Entries, Syntax};
use crate::artifact::claims::Checksum;
use crate::finding::source::Span;
use crate::finding::{Code, Fault};
use crate::formats::packages::{entry, invalid, read_checksum, read_size};
use crate::support::digest::{ChecksumKind, HashKind};
use crate::support::limits;
use crate::support::message::message;
use crate::support::text::quoted;

pub static PACKAGES: Syntax =
    Syntax { name: "Packages", parse: |input, entries| each_stanza(input, |stanza| add_package(stanza, entries)) };
pub static SOURCES: Syntax =
    Syntax { name: "Sources", parse: |input, entries| each_stanza(input, |stanza| add_source(stanza, entries)) };

const KINDS: [ChecksumKind; 4] =
    [ChecksumKind::Md5, ChecksumKind::Sha1, ChecksumKind::Sha2(HashKind::Sha256), ChecksumKind::Sha2(HashKind::Sha512)];
/// The fields that have those kinds, in `Release` and `Packages`, and in `Sources`.
pub const DIGEST_FIELDS: [&str; 4] = ["MD5sum", "SHA1", "SHA256", "SHA512"];
const SOURCE_TABLES: [&str; 4] = ["Files", "Checksums-Sha1", "Checksums-Sha256", "Checksums-Sha512"];

#[derive(Default)]
pub struct Stanza {
    text: Vec<u8>,
    /// Where `text` starts in the file.
    start: usize,
    /// The name and the value of each, in `text`.
    fields: Vec<(Range<usize>, Range<usize>)>,
}

/// What the tables of a stanza say about one file.
pub struct Row {
    pub name_span: Span,
    pub size: (u64, Span),
    pub checksums: Vec<Checksum>,
}

impl Stanza {
    /// Reads the next one in place of this one. False at the end of the file.
    pub fn read_next(&mut self, input: &mut dyn BufRead) -> Result<bool, Fault> {
        self.fields.clear();
        loop {
            if self.fields.is_empty() {
                self.start += self.text.len();
                self.text.clear();
            }
            let from = self.text.len();
            let room = limits::INDEX_PIECE_BYTES - from as u64;
            let length =
                input.take(room).read_until(b'\n', &mut self.text).map_err(|error| index::undecodable(&error))?;
            if length as u64 == room {
                let message = message!(
                    "a stanza is longer than the limit of {}",
                    limits::size_in_words(limits::INDEX_PIECE_BYTES)
                );
                return Err(
                    Fault::new(Code::TooLarge, message, "find out where the file came from").at(self.span(0..1))
                );
            }
            let (line, end) = (&self.text[from..], self.text.len());
            match (line, self.fields.last_mut()) {
                (b"", None) => return Ok(false),
                (b"\n" | b"\r\n", None) => {}
                (b"" | b"\n" | b"\r\n", Some(_)) => return Ok(true),
                ([b' ' | b'\t', ..], Some((_, value))) => value.end = end,
                ([b' ' | b'\t', ..], None) if line.trim_ascii().is_empty() => {}
                _ => match line.find_byte(b':').filter(|_| !line[0].is_ascii_whitespace()) {
                    Some(colon) => self.fields.push((from..from + colon, from + colon + 1..end)),
                    None => return Err(invalid("this line is not `Name: value`", self.span(from..end - 1))),
                },
            }
        }
    }

    fn span(&self, range: Range<usize>) -> Span {
        Span::new(self.start + range.start, self.start + range.end)
    }

    /// `part` lies within the text.
    fn piece(&self, part: &[u8]) -> Result<(&str, Span), Fault> {
        let start = part.as_ptr().addr() - self.text.as_ptr().addr();
        let range = start..start + part.len();
        let span = self.span(range.clone());
        Ok((self.text[range].to_str().map_err(|_| invalid("this is not UTF-8", span))?, span))
    }

    /// Readers differ on which of two fields counts, so a second one is refused.
    pub fn get(&self, name: &str) -> Result<Option<(&str, Span)>, Fault> {
        let mut found = self
            .fields
            .iter()
            .filter(|(own, _)| self.text[own.clone()].trim_ascii_end().eq_ignore_ascii_case(name.as_bytes()));
        match (found.next(), found.next()) {
            (_, Some((second, _))) => {
                Err(invalid(message!("this stanza has `{}` twice", name), self.span(second.clone())))
            }
            (Some((_, value)), None) => self.piece(self.text[value.clone()].trim_ascii()).map(Some),
            (None, None) => Ok(None),
        }
    }

    fn require(&self, name: &str) -> Result<(&str, Span), Fault> {
        self.get(name)?.ok_or_else(|| invalid(message!("this stanza has no `{}`", name), self.span(0..1)))
    }

    /// The lines `DIGEST SIZE NAME` of those fields, by name.
    pub fn rows(&self, tables: [&str; 4]) -> Result<BTreeMap<&str, Row>, Fault> {
        let mut rows: BTreeMap<&str, Row> = BTreeMap::new();
        for (table, kind) in tables.into_iter().zip(KINDS) {
            for line in
                self.get(table)?.iter().flat_map(|(text, _)| text.lines()).filter(|line| !line.trim().is_empty())
            {
                let words: Vec<_> = line
                    .split_ascii_whitespace()
                    .take(4)
                    .map(|word| self.piece(word.as_bytes()))
                    .collect::<Result<_, _>>()?;
                let [(digest, digest_span), (size, size_span), (name, name_span)] = words[..] else {
                    return Err(invalid("this line is not `DIGEST SIZE NAME`", self.piece(line.as_bytes())?.1));
                };
                // Tools list the `Release` that they are still writing, and the signatures of the one before.
                if super::TOP.contains(&name.trim_start_matches("./")) {
                    continue;
                }
                let size = read_size(size, size_span)?;
                let row = rows.entry(name).or_insert(Row { name_span, size, checksums: Vec::new() });
                let checksum = read_checksum(kind, digest, digest_span)?;
                let earlier = row.checksums.iter().find(|earlier| earlier.kind == kind);
                if row.size.0 != size.0 || earlier.is_some_and(|earlier| earlier.bytes != checksum.bytes) {
                    return Err(invalid(message!("the lines for {} contradict each other", quoted(name)), name_span));
                }
                row.checksums.extend(earlier.is_none().then_some(checksum));
            }
        }
        Ok(rows)
    }
}

fn each_stanza(input: &mut dyn BufRead, mut take: impl FnMut(&Stanza) -> Result<(), Fault>) -> Result<(), Fault> {
    let mut stanza = Stanza::default();
    while stanza.read_next(input)? {
        stanza.require("Package")?;
        take(&stanza)?;
    }
    Ok(())
}

fn add_package(stanza: &Stanza, entries: &mut Entries) -> Result<(), Fault> {
    let ((name, name_span), (size, size_span)) = (stanza.require("Filename")?, stanza.require("Size")?);
    let mut checksums = Vec::new();
    for (field, kind) in DIGEST_FIELDS.into_iter().zip(KINDS) {
        if let Some((digest, span)) = stanza.get(field)? {
            checksums.push(read_checksum(kind, digest, span)?);
        }
    }
    entries.push(entry(name.to_owned(), name_span, Some(read_size(size, size_span)?), checksums)?)
}

fn add_source(stanza: &Stanza, entries: &mut Entries) -> Result<(), Fault> {
    let folder = stanza.get("Directory")?.map_or(".", |(folder, _)| folder);
    for (name, row) in stanza.rows(SOURCE_TABLES)? {
        entries.push(entry(format!("{folder}/{name}"), row.name_span, Some(row.size), row.checksums)?)?;
    }
    Ok(())
}
