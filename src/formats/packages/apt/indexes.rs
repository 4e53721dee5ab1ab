//! From the text of `Release` to the indexes, in all their forms, and on to the packages.

use std::collections::BTreeMap;

use bstr::{BStr, BString, ByteSlice};

use super::Release;
use super::control::{DIGEST_FIELDS, PACKAGES, SOURCES};
use crate::artifact::chain::index::{Syntax, UNPARSED};
use crate::artifact::chain::{Chain, OpenIndex};
use crate::artifact::claims::{Placement, Reference};
use crate::finding::source::{Source, Span};
use crate::finding::{Code, Fault};
use crate::formats::packages::{entry, invalid};
use crate::support::compression::{self, Compression};
use crate::support::digest::ChecksumKind;
use crate::support::message::message;
use crate::support::paths;

/// One index, by the forms in which `Release` lists it.
type Forms = Vec<(Compression, Reference)>;

struct Walk<'w, 'a> {
    chain: &'w mut Chain<'a>,
    release: &'w Source<'w>,
    placement: &'w Placement,
    /// Whether apt looks under `by-hash` first.
    is_by_hash: bool,
}

pub fn follow(chain: &mut Chain, source: &Source, release: &Release, placement: &Placement) -> Result<(), Fault> {
    let by_hash = release.stanza.get("Acquire-By-Hash")?;
    let is_by_hash = by_hash.is_some_and(|(value, _)| value.eq_ignore_ascii_case("yes"));
    let mut walk = Walk { chain, release: source, placement, is_by_hash };
    for (path, forms) in listed_indexes(source, release)? {
        match paths::split(path.as_ref()).1.as_bytes() {
            b"Packages" => walk.follow_index(path.as_ref(), &forms, &PACKAGES),
            b"Sources" => walk.follow_index(path.as_ref(), &forms, &SOURCES),
            name if name.starts_with(b"Translation-") => walk.follow_index(path.as_ref(), &forms, &UNPARSED),
            _ => {
                let present = walk.present_files(&forms).into_iter().map(|(_, reference)| reference);
                walk.chain.check(present.collect(), source);
            }
        }
    }
    Ok(())
}

/// By the path that each has when it is not compressed.
fn listed_indexes(source: &Source, release: &Release) -> Result<BTreeMap<BString, Forms>, Fault> {
    let rows = release.stanza.rows(DIGEST_FIELDS).map_err(|fault| release.place_fault(fault))?;
    if rows.is_empty() {
        return Err(invalid("this lists no file, so apt has nothing to read", Span::point(0)));
    }
    let entries =
        rows.into_iter().map(|(name, row)| entry(name.to_owned(), row.name_span, Some(row.size), row.checksums));
    let references = entries
        .collect::<Result<_, _>>()
        .and_then(|entries| Placement::default().resolve(entries, paths::split(source.path).0));
    let mut indexes: BTreeMap<BString, Forms> = BTreeMap::new();
    for mut reference in references.map_err(|fault| release.place_fault(fault))? {
        let spans = [&mut reference.name_span, &mut reference.digest_span]
            .into_iter()
            .chain(reference.size.iter_mut().map(|(_, span)| span));
        for span in spans.chain(reference.checksums.iter_mut().map(|checksum| &mut checksum.span)) {
            *span = release.place(*span);
        }
        let (path, compression) = Compression::split(&reference.path);
        indexes.entry(path.into()).or_default().push((compression, reference));
    }
    Ok(indexes)
}

/// The folder above `dists`. In a flat repository it is that of `Release` itself.
fn archive_root(release: &BStr) -> &BStr {
    let folder = paths::split(release).0;
    let dists = paths::upwards(folder).skip(1).map(paths::split).find(|(_, name)| *name == "dists");
    dists.map_or(folder, |(root, _)| root)
}

/// Where apt may look for the same bytes.
fn by_hash(reference: &Reference) -> Vec<BString> {
    let further = reference.checksums.iter().map(|checksum| (checksum.kind, &checksum.bytes));
    let mut copies = Vec::new();
    for (kind, digest) in further.chain([(ChecksumKind::Sha2(reference.digest.kind), &reference.digest.bytes)]) {
        if let ChecksumKind::Sha2(kind) = kind {
            let name = format!("by-hash/SHA{}/{}", kind.bits(), hex::encode(digest));
            copies.push(paths::join(paths::split(reference.path.as_ref()).0, name));
        }
    }
    copies
}

impl Walk<'_, '_> {
    /// The forms that the tree has, under their names or by hash.
    fn present_files(&mut self, forms: &Forms) -> Forms {
        let mut present = Vec::new();
        for (compression, reference) in forms.iter().filter(|(_, reference)| reference.is_in_reach) {
            let copies = if self.is_by_hash { by_hash(reference) } else { Vec::new() };
            for path in [reference.path.clone()].into_iter().chain(copies) {
                if self.chain.look_for(path.as_ref()) {
                    present.push((*compression, Reference { path, ..reference.clone() }));
                }
            }
        }
        present
    }

    fn follow_index(&mut self, path: &BStr, forms: &Forms, syntax: &Syntax) {
        self.refuse_unlisted_forms(path, forms);
        let (unsupported, readable): (Forms, Forms) = self
            .present_files(forms)
            .into_iter()
            .partition(|(compression, _)| *compression == Compression::Unsupported);
        if readable.is_empty() {
            let (code, problem) = match unsupported.is_empty() {
                true => (Code::MissingFile, "is listed, and is in the tree in no form"),
                false => (Code::InvalidArtifact, "is in the tree only in a form that sigpolicy cannot decompress"),
            };
            let fault = Fault::new(code, message!("`{}` {}", paths::show(path), problem), self.chain.help());
            return self.chain.stop(fault.at(forms[0].1.name_span).within(self.release));
        }
        self.chain.check(unsupported.into_iter().map(|(_, reference)| reference).collect(), self.release);
        let plain = forms.iter().find(|(compression, _)| *compression == Compression::None).map(|(_, plain)| plain);
        if plain.is_none() {
            let message =
                message!("apt passes over `{}`, since it is listed only in compressed forms", paths::show(path));
            let fault = Fault::new(
                Code::NotPortable,
                message,
                "have the plain file there as `Release` is written; it may go afterwards",
            );
            self.chain.report(fault.warning().at(forms[0].1.name_span).within(self.release));
        }
        if let Some(index) = self.open_all(readable, plain, syntax) {
            self.chain.check_packages(&index, self.placement, archive_root(self.release.path));
        }
    }

    fn refuse_unlisted_forms(&mut self, path: &BStr, forms: &Forms) {
        for extension in [""].into_iter().chain(compression::EXTENSIONS.map(|(extension, _)| extension)) {
            let form = paths::with_suffix(path, extension);
            if forms.iter().all(|(_, listed)| listed.path != form) && self.chain.look_for(form.as_ref()) {
                let message =
                    message!("`{}` lists other forms of this index, and not this one", paths::show(self.release.path));
                self.chain.report(
                    Fault::new(Code::UnlistedFile, message, "remove the file, or list it and sign again")
                        .on(form.as_ref()),
                );
            }
        }
    }

    /// The first form that opens, with its entries. All must say the same, and what is listed for the `plain` one.
    fn open_all(&mut self, forms: Forms, plain: Option<&Reference>, syntax: &Syntax) -> Option<OpenIndex> {
        let mut first: Option<OpenIndex> = None;
        for (compression, reference) in forms {
            let due = plain.filter(|_| first.is_none() && compression != Compression::None);
            let (kinds, span) = (due.map(Reference::kinds).unwrap_or_default(), reference.digest_span);
            let syntax = if first.is_none() { syntax } else { &UNPARSED };
            let Some(index) = self.chain.open(reference, compression, self.release, syntax, &kinds) else { continue };
            match &first {
                Some(first) if !first.index.has_same_content(&index.index) => {
                    let [one, other] = [&index.path, &first.path].map(|path| paths::show(path.as_ref()));
                    let message = message!("`{}` does not say the same as `{}`", one, other);
                    self.chain.stop(
                        Fault::new(Code::DigestMismatch, message, self.chain.help()).at(span).within(self.release),
                    );
                }
                None if due.is_none_or(|due| self.chain.require_content(&index, due, self.release)) => {
                    first = Some(index)
                }
                _ => {}
            }
        }
        first
    }
}
