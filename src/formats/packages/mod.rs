//! Package repositories and update feeds. Each format gives the verdict of its consumer, down to the package.

pub mod apt;
pub mod feeds;
pub mod helm;
pub mod rpm;

use serde::Serialize;

use crate::artifact::Rebuilder;
use crate::artifact::claims::{Checksum, Claims, Locator, Placement, RawEntry, Sequence};
use crate::artifact::{Parsing, Profile, SignatureFilter, SignaturePolicy};
use crate::crypto::signature::{Container, Signature};
use crate::finding::refusal::Result;
use crate::finding::source::Span;
use crate::finding::{Code, Fault};
use crate::json::layout::Layout;
use crate::policy::{Declaration, Options};
use crate::support::digest::{ChecksumKind, HashKind, WrittenDigest};
use crate::support::message::{Message, message};
use crate::support::text::quoted;
use crate::trust::TrustedKey;

const COMMON: &[Declaration] = &[SignaturePolicy::THRESHOLD, Placement::COVERS, Placement::ABSENT];
const SEQUENCE: Declaration =
    Declaration::of::<bool>("sequence", "with `true`, the index's date or revision must grow.");

/// The options that these formats share.
#[derive(Serialize)]
struct ChainOptions {
    #[serde(flatten)]
    signature_policy: SignaturePolicy,
    #[serde(flatten)]
    placement: Placement,
    /// `None` in place of `false`, so that the guard sees it being added.
    sequence: Option<bool>,
}

impl ChainOptions {
    fn read(options: &Options) -> Result<ChainOptions> {
        Ok(ChainOptions {
            signature_policy: SignaturePolicy::read(options)?,
            placement: Placement::read(options)?,
            sequence: options.get("sequence")?.filter(|is_on| *is_on),
        })
    }

    /// `ordinal` is where the format has the value that `sequence` is about.
    fn profile(&self, rebuilt_by: Rebuilder, ordinal: Option<Locator>) -> Profile {
        let sequence = self.sequence.and(ordinal).map(Sequence::At);
        Profile {
            parsing: Parsing::Never,
            default_layout: Some(Layout::None),
            signature_policy: self.signature_policy.clone(),
            claims: Claims { covers: self.placement.covers.clone(), sequence, ..Claims::default() },
            rebuilt_by: Some(rebuilt_by),
            ..Profile::default()
        }
    }
}

/// For a consumer that reads signatures as gpg does.
struct OnlyOpenPgp;

impl SignatureFilter for OnlyOpenPgp {
    fn require_container(&self, container: &Container) -> Result<(), Fault> {
        if let Container::OpenPgp(signature) = container {
            return signature.require_regular();
        }
        let message = message!("this is {}, and the consumer reads only OpenPGP", container.in_words());
        Err(Fault::new(Code::MalformedSignature, message, "sign again with `--gpg` and `--replace`"))
    }

    fn require_fitting(&self, _: &Signature, _: &[u8]) -> Result<(), Fault> {
        Ok(())
    }

    fn require_meant_by(&self, _: &TrustedKey, _: &Signature, _: &[u8]) -> Result<(), Fault> {
        Ok(())
    }
}

/// Something that the consumer refuses, or that it and we might read differently.
fn invalid(message: impl Into<Message>, span: Span) -> Fault {
    Fault::new(Code::InvalidArtifact, message, "write the file again with its own tool, and sign it").at(span)
}

/// The consumers compare digests as text, so upper case fails there.
fn read_checksum(kind: ChecksumKind, text: &str, span: Span) -> Result<Checksum, Fault> {
    let is_lower_case = !text.bytes().any(|digit| digit.is_ascii_uppercase());
    match hex::decode(text) {
        Ok(bytes) if is_lower_case && bytes.len() == kind.length() => Ok(Checksum { kind, bytes: bytes.into(), span }),
        _ => Err(invalid(message!("this is no {} digest in lower-case hex", kind.name()), span)),
    }
}

fn read_size(text: &str, span: Span) -> Result<(u64, Span), Fault> {
    let size = text.parse().ok().filter(|_| !text.starts_with('+'));
    size.map(|size| (size, span)).ok_or_else(|| invalid("a listed size must be a whole number", span))
}

/// The entry that a file's digests make. SHA-256 vouches if it is there, since that is what Git LFS gives.
fn entry(
    name: String,
    name_span: Span,
    size: Option<(u64, Span)>,
    mut checksums: Vec<Checksum>,
) -> Result<RawEntry, Fault> {
    for kind in HashKind::ALL {
        if let Some(position) = checksums.iter().position(|checksum| checksum.kind == ChecksumKind::Sha2(kind)) {
            let Checksum { bytes, span, .. } = checksums.remove(position);
            checksums.shrink_to_fit();
            return Ok(RawEntry {
                name,
                name_span,
                digest: WrittenDigest::hex(kind, &bytes),
                digest_span: span,
                size,
                checksums,
            });
        }
    }
    Err(invalid(message!("{} has no SHA-256 or stronger digest, so nothing vouches for it", quoted(&name)), name_span))
}

/// No input panics a reader, and the digest of each entry stands where its span says.
#[cfg(fuzzing)]
pub fn fuzz(bytes: &[u8]) {
    use bstr::ByteSlice;

    use crate::artifact::chain::index;
    use crate::support::compression::Compression;

    for syntax in [&apt::control::PACKAGES, &apt::control::SOURCES] {
        for entry in index::read(bytes, Compression::None, syntax, &[]).map(|index| index.entries).unwrap_or_default() {
            assert_eq!(bytes[entry.digest_span.range()].as_bstr(), hex::encode(&entry.digest.bytes));
        }
    }
    drop(index::read(bytes, Compression::None, &rpm::PRIMARY, &[]));
    drop(feeds::read_appcast(bytes));
    drop(helm::entry_for("a.tgz".into(), bytes));
}
