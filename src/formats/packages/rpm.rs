//! `rpm`: a repository as `createrepo_c` writes it, from `repomd.xml` down to the packages.

use std::collections::HashSet;
use std::io::BufRead;

use serde::Serialize;

use super::{COMMON, ChainOptions, OnlyOpenPgp, SEQUENCE, entry, invalid, read_checksum, read_size};
use crate::artifact::Rebuilder;
use crate::artifact::chain::Chain;
use crate::artifact::chain::index::{Entries, Syntax, UNPARSED};
use crate::artifact::claims::{Checksum, Locator, Placement, RawEntry, Reference};
use crate::artifact::mistake::Mistake;
use crate::artifact::recognition::{Recognition, Sample};
use crate::artifact::signatures;
use crate::artifact::{
    Artifact, Format, FormatKind, Profile, RuleContext, SignatureFilter, Signed, Signing, Verdict, configured,
};
use crate::finding::Fault;
use crate::finding::source::{Source, Span};
use crate::policy::{FormatSpec, Template};
use crate::support::compression::Compression;
use crate::support::digest::{ChecksumKind, HashKind};
use crate::support::message::message;
use crate::support::paths;
use crate::support::text::quoted;
use crate::xml::{self, Element};

pub static KIND: FormatKind = FormatKind {
    spec: FormatSpec {
        name: "rpm",
        about: "An rpm repository, from repomd.xml down to the packages",
        options: &[COMMON, &[Placement::STRIP, Placement::UNDER, SEQUENCE]],
        configure: |options, settings| configured(Rpm(ChainOptions::read(options)?), settings),
    },
    recognise,
    preimage: None,
};

pub static PRIMARY: Syntax = Syntax { name: "primary", parse: read_primary };
static FILE_LISTS: Syntax = Syntax { name: "filelists", parse: |input, _| xml::read(input, |_| Ok(())) };

#[derive(Serialize)]
struct Rpm(ChainOptions);

fn recognise(sample: &Sample) -> Option<Recognition> {
    if !format!("/{}", sample.path).ends_with("/repodata/repomd.xml") {
        return None;
    }
    if let Some(signature) = sample.neighbour("repomd.xml.asc") {
        return Some(Recognition::of_repository(vec![signature]));
    }
    let obstacle =
        Some("this rpm repository has no `repomd.xml.asc`, and signatures inside packages are not checked".into());
    let has_another_signature = !sample.signature_files.beginning(sample.path).is_empty();
    (!has_another_signature).then(|| Recognition { obstacle, ..Recognition::by_shape() })
}

/// What the children of a `<data>` or a `<package>` say. dnf goes by names as they are written, and not by namespaces.
#[derive(Default)]
struct Record {
    location: Option<(String, Span)>,
    checksum: Option<Checksum>,
    size: Option<(u64, Span)>,
    open_checksum: Option<Checksum>,
    open_size: Option<(u64, Span)>,
}

impl Record {
    fn add(&mut self, child: &Element) -> Result<(), Fault> {
        let (text, span) = (child.text.trim(), child.span);
        let was_there = match child.name.as_str() {
            "location" => self.location.replace((location(child)?, span)).is_some(),
            "checksum" => self.checksum.replace(checksum(child)?).is_some(),
            "open-checksum" => self.open_checksum.replace(checksum(child)?).is_some(),
            "size" => self.size.replace(read_size(child.attribute("package").unwrap_or(text), span)?).is_some(),
            "open-size" => self.open_size.replace(read_size(text, span)?).is_some(),
            _ => false,
        };
        if was_there { Err(invalid(message!("there is a second `<{}>`", child.name), span)) } else { Ok(()) }
    }

    /// The entry for the file as it is stored, and any for its decompressed bytes.
    fn finish(self, parent: &Element) -> Result<(RawEntry, Option<RawEntry>), Fault> {
        let (name, span) = self.location.ok_or_else(|| invalid("this has no `<location>`", parent.span))?;
        let open = self.open_checksum.map(|checksum| entry(name.clone(), span, self.open_size, vec![checksum]));
        Ok((entry(name, span, self.size, Vec::from_iter(self.checksum))?, open.transpose()?))
    }
}

/// With `xml:base` the file lies on another server.
fn location(element: &Element) -> Result<String, Fault> {
    let href = element.attribute("href").ok_or_else(|| invalid("this has no `href`", element.span))?;
    Ok(match element.attribute("xml:base").map(|base| base.trim_end_matches('/')) {
        Some(base) if base.contains("://") => format!("{base}/{href}"),
        Some(base) => format!("/{base}/{href}"),
        None => href.to_owned(),
    })
}

fn checksum(element: &Element) -> Result<Checksum, Fault> {
    let name = element.attribute("type").unwrap_or_default();
    let kind = HashKind::ALL.into_iter().find(|kind| kind.name() == name);
    let weak = || {
        invalid(
            message!("the digest {} is not SHA-256 or stronger, so nothing vouches for this file", quoted(name)),
            element.span,
        )
    };
    read_checksum(ChecksumKind::Sha2(kind.ok_or_else(weak)?), &element.text, element.span)
}

/// Calls `take` for each child of the root that is named `name`.
fn each_record(
    input: impl BufRead,
    [root, name]: [&str; 2],
    mut take: impl FnMut(Record, &Element) -> Result<(), Fault>,
) -> Result<(), Fault> {
    let mut record = Record::default();
    xml::read(input, |open| match open {
        [top] if top.name != root => Err(invalid(message!("the root is not `<{}>`", root), top.span)),
        [_, parent, child] if parent.name == name => record.add(child),
        [_, parent] if parent.name == name => take(std::mem::take(&mut record), parent),
        _ => Ok(()),
    })
}

fn read_primary(input: &mut dyn BufRead, entries: &mut Entries) -> Result<(), Fault> {
    each_record(input, ["metadata", "package"], |record, package| entries.push(record.finish(package)?.0))
}

/// One `<data>` of `repomd.xml`.
struct Data {
    syntax: Option<&'static Syntax>,
    stored: RawEntry,
    open: Option<RawEntry>,
}

fn read_repomd(bytes: &[u8]) -> Result<Vec<Data>, Fault> {
    let (mut all, mut types) = (Vec::new(), HashSet::new());
    each_record(bytes, ["repomd", "data"], |record, data| {
        let kind = data.attribute("type").unwrap_or_default();
        if !types.insert(kind.to_owned()) {
            return Err(invalid(message!("there is a second index of the type {}", quoted(kind)), data.span));
        }
        let (stored, open) = record.finish(data)?;
        all.push(Data { syntax: [&PRIMARY, &FILE_LISTS].into_iter().find(|syntax| syntax.name == kind), stored, open });
        Ok(())
    })?;
    match [&PRIMARY, &FILE_LISTS].into_iter().find(|syntax| !types.contains(syntax.name)) {
        Some(lacking) => {
            Err(invalid(message!("this lists no `{}` index, which dnf needs", lacking.name), Span::point(0)))
        }
        None => Ok(all),
    }
}

impl Rpm {
    fn follow_index(&self, data: Data, repomd: &Source, chain: &mut Chain) -> Result<(), Fault> {
        let root = paths::split(paths::split(repomd.path).0).0;
        let mut references =
            Placement::default().resolve([data.stored].into_iter().chain(data.open).collect(), root)?.into_iter();
        let (Some(stored), open) = (references.next(), references.next()) else { return Ok(()) };
        let compression = Compression::split(&stored.path).1;
        let syntax = match data.syntax {
            Some(syntax) => syntax,
            None if !stored.is_in_reach || !chain.look_for(stored.path.as_ref()) => return Ok(()),
            None if open.is_some() && compression != Compression::Unsupported => &UNPARSED,
            None => {
                chain.check(vec![stored], repomd);
                return Ok(());
            }
        };
        let kinds = open.as_ref().map(Reference::kinds).unwrap_or_default();
        if let Some(index) = chain.open(stored, compression, repomd, syntax, &kinds)
            && open.is_none_or(|due| chain.require_content(&index, &due, repomd))
        {
            chain.check_packages(&index, &self.0.placement, root);
        }
        Ok(())
    }
}

impl Format for Rpm {
    fn profile(&self) -> Profile {
        Profile {
            signs_raw_bytes: true,
            template: Some(Template::beside(".asc")),
            ..self.0.profile(
                Rebuilder::OwnTools("run `createrepo_c` again, and sign `repomd.xml`"),
                Some(Locator::XmlElement("revision")),
            )
        }
    }

    fn signature_filter(&self) -> Option<&dyn SignatureFilter> {
        Some(&OnlyOpenPgp)
    }

    fn signed<'a>(&self, artifact: &'a Artifact<'a>, _: &[Mistake]) -> Result<Signed<'a>, Fault> {
        Ok(Signed::Bytes(artifact.source.bytes.into()))
    }

    fn read(&self, artifact: &Artifact) -> Result<(), Fault> {
        read_repomd(artifact.source.bytes).map(drop)
    }

    /// What `read` would find is reported as the chain is followed.
    fn verify(&self, artifact: &Artifact, context: &RuleContext, verdict: &mut Verdict) -> Result<(), Fault> {
        if !artifact.rule.checks_signatures() {
            return Ok(());
        }
        let found = signatures::located_in_files(artifact, context, verdict)?;
        if found.is_empty() {
            Ok(())
        } else {
            signatures::judge(artifact, context, verdict, artifact.source.bytes, found)
        }
    }

    fn follow(&self, artifact: &Artifact, chain: &mut Chain) -> Result<(), Fault> {
        let repomd = artifact.as_text();
        read_repomd(repomd.bytes)?.into_iter().try_for_each(|data| self.follow_index(data, &repomd, chain))
    }

    fn sign(&self, artifact: &Artifact, signing: &mut Signing) -> Result<(), Fault> {
        self.read(artifact)?;
        let path = artifact.rule.signature_file(artifact.path()).unwrap_or_default();
        signing.write_armoured(path.as_ref(), artifact.source.bytes)
    }
}
