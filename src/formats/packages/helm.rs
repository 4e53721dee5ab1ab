//! `helm`: a chart with a clearsigned provenance file beside it.

use std::io::Read;

use bstr::{BStr, BString, ByteSlice};
use serde::Serialize;

use super::{COMMON, ChainOptions, OnlyOpenPgp, entry, invalid, read_checksum};
use crate::artifact::Rebuilder;
use crate::artifact::chain::Chain;
use crate::artifact::claims::{Placement, RawEntry};
use crate::artifact::mistake::Mistake;
use crate::artifact::recognition::{Recognition, Sample};
use crate::artifact::verdict::missing_signature;
use crate::artifact::{
    Artifact, Format, FormatKind, Profile, RuleContext, SignatureFilter, Signed, Signing, Verdict, configured,
    signatures,
};
use crate::crypto::openpgp::cleartext::{self, Cleartext};
use crate::finding::source::{Source, Span};
use crate::finding::{Code, Fault};
use crate::formats::clearsigned;
use crate::policy::{FormatSpec, Template};
use crate::support::command::Command;
use crate::support::compression::Compression;
use crate::support::digest::{ChecksumKind, HashKind};
use crate::support::message::message;
use crate::support::text::quoted;
use crate::support::{limits, paths};

/// Between the chart's metadata and its files.
const SEPARATOR: &str = "\n...\n";

pub static KIND: FormatKind = FormatKind {
    spec: FormatSpec {
        name: "helm",
        about: "A Helm chart, with its .prov file beside it",
        options: &[COMMON],
        configure: |options, settings| configured(Helm(ChainOptions::read(options)?), settings),
    },
    recognise,
    preimage: None,
};

#[derive(Serialize)]
struct Helm(ChainOptions);

fn recognise(sample: &Sample) -> Option<Recognition> {
    if let Some(chart) = sample.path.strip_suffix(".prov").filter(|chart| chart.ends_with(".tgz")) {
        return sample.files.find(chart).map(|_| Recognition::of_part());
    }
    let provenance = sample.path.ends_with(".tgz").then(|| sample.neighbour(&format!("{}.prov", sample.name())))??;
    Some(Recognition::of_repository(vec![provenance]))
}

fn provenance_of(artifact: &Artifact) -> BString {
    artifact.rule.signature_file(artifact.path()).unwrap_or_default()
}

fn unquoted(text: &str) -> &str {
    ['"', '\''].into_iter().find_map(|quote| text.strip_prefix(quote)?.strip_suffix(quote)).unwrap_or(text)
}

/// The entry for the chart's own name. Helm reads `files` only from the part after the first `...`, and so the chart's
/// metadata counts for nothing. Of YAML, only what Helm writes there is read.
pub fn entry_for(chart: &BStr, provenance: &[u8]) -> Result<RawEntry, Fault> {
    let Cleartext { signed, line_starts, .. } = cleartext::parse(provenance)?;
    let lines = signed.split_str("\r\n").zip(&line_starts).skip(1);
    let mut part =
        lines.skip_while(|(line, _)| *line != b"...").skip(1).take_while(|(line, _)| *line != b"...").peekable();
    if part.peek().is_none() {
        return Err(invalid(
            "the signed text has no part after a line `...`, where Helm looks for `files`",
            Span::point(0),
        ));
    }
    let (name, mut section, mut sections, mut found) = (paths::split(chart).1.to_str_lossy(), "", Vec::new(), None);
    for (line, (_, start)) in part.filter(|(line, _)| !line.is_empty()) {
        let (span, line) = (Span::new(*start, start + line.len()), line.to_str().unwrap_or_default());
        let unread = || invalid("this is not a line of `files` as Helm writes it", span);
        if !line.starts_with([' ', '-']) {
            section = line
                .strip_suffix(':')
                .filter(|new| ["files", "images"].contains(new) && !sections.contains(new))
                .ok_or_else(unread)?;
            sections.push(section);
        } else if section != "images" {
            let (key, value) = line
                .strip_prefix("  ")
                .filter(|rest| !rest.starts_with(' ') && section == "files")
                .and_then(|rest| rest.rsplit_once(": "))
                .ok_or_else(unread)?;
            if unquoted(key) == name
                && found.replace((unquoted(value).strip_prefix("sha256:").ok_or_else(unread)?, span)).is_some()
            {
                return Err(unread());
            }
        }
    }
    let (digest, span) = found.ok_or_else(|| {
        Fault::new(
            Code::DigestMismatch,
            message!("this has no digest for {}, so it was made for another chart", quoted(&name)),
            message!("sign the chart again with {}", Command::sign(chart)),
        )
    })?;
    entry(name.into_owned(), span, None, vec![read_checksum(ChecksumKind::Sha2(HashKind::Sha256), digest, span)?])
}

impl Format for Helm {
    fn profile(&self) -> Profile {
        Profile {
            template: Some(Template::beside(".prov")),
            may_be_in_lfs: true,
            ..self.0.profile(Rebuilder::Signing, None)
        }
    }

    fn signature_filter(&self) -> Option<&dyn SignatureFilter> {
        Some(&OnlyOpenPgp)
    }

    fn signed<'a>(&self, artifact: &'a Artifact<'a>, _: &[Mistake]) -> Result<Signed<'a>, Fault> {
        Ok(Signed::Bytes(artifact.source.bytes.into()))
    }

    fn verify(&self, artifact: &Artifact, context: &RuleContext, verdict: &mut Verdict) -> Result<(), Fault> {
        let path = provenance_of(artifact);
        let bytes = match context.tree.read(path.as_ref(), limits::SMALL_FILE_BYTES) {
            Err(error) if !error.is_absent() => return Err(error.fault(path.as_ref(), Code::Unreadable)),
            _ if !artifact.rule.checks_signatures() => return Ok(()),
            Ok(bytes) => bytes,
            Err(_) => {
                let message = message!("there is no signature file `{}`", paths::show(path.as_ref()));
                return Err(missing_signature(artifact, message));
            }
        };
        let outcome = cleartext::parse(&bytes).and_then(|message| {
            signatures::judge(artifact, context, verdict, &message.signed, clearsigned::signatures_of(&message)?)
        });
        if let Err(mut fault) = outcome {
            if fault.code == Code::BadSignature {
                fault.help = message!("undo the change, or sign again with {}", Command::sign(artifact.path()));
            }
            verdict.findings.push(fault.within(&Source::new(path.as_ref(), &bytes)));
        }
        Ok(())
    }

    fn follow(&self, artifact: &Artifact, chain: &mut Chain) -> Result<(), Fault> {
        let path = provenance_of(artifact);
        // `verify` reports a file that cannot be read.
        let Ok(bytes) = chain.tree.read(path.as_ref(), limits::SMALL_FILE_BYTES) else { return Ok(()) };
        let provenance = Source::new(path.as_ref(), &bytes);
        match entry_for(artifact.path(), &bytes)
            .and_then(|entry| Placement::default().resolve(vec![entry], paths::split(artifact.path()).0))
        {
            Ok(references) => chain.check(references, &provenance),
            Err(fault) => chain.report(fault.within(&provenance)),
        }
        Ok(())
    }

    fn sign(&self, artifact: &Artifact, signing: &mut Signing) -> Result<(), Fault> {
        let (tree, chart, path) = (signing.context.tree, artifact.path(), provenance_of(artifact));
        let digest = tree.digest(chart, HashKind::Sha256).map_err(|error| error.fault(chart, Code::Unreadable))?.bytes;
        let old = tree.read_even_if_ignored(path.as_ref(), limits::SMALL_FILE_BYTES).unwrap_or_default();
        if !old.is_empty() && cleartext::parse(&old).is_err() {
            signing
                .require_leave_to_replace(message!("`{}`, which is no signed message", paths::show(path.as_ref())))?;
        }
        let listed = entry_for(chart, &old).ok().map(|entry| hex::encode(entry.digest.bytes));
        let (old_text, digest) = (cleartext::parse(&old).map(|message| message.text()).ok(), hex::encode(digest));
        let text = match old_text {
            Some(text) if listed.as_ref() == Some(&digest) => text,
            _ => {
                if old_text.is_some() {
                    signing.require_leave_to_refresh(chart)?;
                }
                let old_metadata = old_text.and_then(|text| Some(text.split_once_str(SEPARATOR)?.0.to_vec()));
                provenance_text(chart, metadata_in(artifact.source.bytes).or(old_metadata), &digest)?
            }
        };
        signing.note_digest(message!("digest of {}", paths::show(chart)), listed.as_deref(), &digest);
        signing.write_clearsigned(path.as_ref(), &text, &old)
    }
}

/// The `Chart.yaml` at the top of a chart's archive.
fn metadata_in(archive: &[u8]) -> Option<Vec<u8>> {
    let mut archive = tar::Archive::new(Compression::Gzip.reader(archive).ok()?.take(limits::DOCUMENT_BYTES));
    let is_wanted = |name: &[u8]| name.split_once_str("/").is_some_and(|(_, within)| within == b"Chart.yaml");
    let entry = archive.entries().ok()?.map_while(Result::ok).find(|entry| is_wanted(&entry.path_bytes()))?;
    let mut metadata = Vec::new();
    entry.take(limits::SMALL_FILE_BYTES / 2).read_to_end(&mut metadata).ok()?;
    Some(metadata)
}

/// The text that Helm signs. A line `...` in the metadata would let the chart write its own `files`.
fn provenance_text(chart: &BStr, metadata: Option<Vec<u8>>, digest: &str) -> Result<Vec<u8>, Fault> {
    let name = paths::split(chart).1;
    let is_plain_name = name.iter().all(|byte| byte.is_ascii_alphanumeric() || b"._+-".contains(byte));
    let metadata = metadata.filter(|text| is_plain_name && text.lines().all(|line| !line.starts_with(b"...")));
    let metadata = metadata.ok_or_else(|| {
        let message = "this is not a chart as Helm packages and names it, so no provenance file can be written for it";
        Fault::new(Code::InvalidArtifact, message, "package it again with `helm package`")
    })?;
    let files = format!("\n{SEPARATOR}files:\n  {name}: sha256:{digest}\n");
    Ok([metadata.trim_ascii_end(), files.as_bytes()].concat())
}
