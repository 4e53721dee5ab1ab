//! The mistakes that signers make, as data for the code that builds the due bytes.

use std::borrow::Cow;

use bstr::ByteSlice;
use sha2::{Digest, Sha256, Sha512};

use super::{Artifact, Signed};
use crate::finding::Fault;
use crate::json::pointer::Pointer;
use crate::json::prune::{Pruning, Reach};
use crate::json::{Canon, Node, Numbers, Order, Spacing, Style};
use crate::support::text::BOM;

/// A format's own words for a mistake: its cause, what the signed bytes did, and what the signer must do instead.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Wording {
    pub cause: &'static str,
    pub did: &'static str,
    pub cure: &'static str,
}

/// In the order of the manual's table of causes.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Mistake {
    Included(Pointer),
    Blanked(Pointer),
    /// Signed what surrounds the signed value too.
    Wrapper(&'static Wording),
    /// Holds where the signer still dropped them.
    KeptEmpty(Reach),
    DroppedEmptyStrings(Reach),
    /// Kept one value that its format drops.
    KeptValue(&'static Wording),
    Unsorted,
    SortOrder,
    HtmlEscapes,
    AsciiEscapes,
    NumberSpelling,
    Spaced,
    Indented(usize),
    RawFile,
    CanonicalForm(Canon),
    WithNewline,
    WithoutNewline,
    WithCrlf,
    WithLf,
    WithBom,
    WithoutBom,
    Prehashed {
        sha512: bool,
        hex: bool,
    },
}

impl Mistake {
    /// The cause, as reports name it.
    pub fn cause(&self) -> String {
        let name = match self {
            Mistake::Included(pointer) => return format!("included:{pointer}"),
            Mistake::Blanked(pointer) => return format!("blanked:{pointer}"),
            Mistake::Wrapper(wording) | Mistake::KeptValue(wording) => wording.cause,
            Mistake::KeptEmpty(_) => "kept-empty",
            Mistake::DroppedEmptyStrings(_) => "dropped-empty-strings",
            Mistake::Unsorted => "unsorted",
            Mistake::SortOrder => "sort-order",
            Mistake::HtmlEscapes => "html-escapes",
            Mistake::AsciiEscapes => "ascii-escapes",
            Mistake::NumberSpelling => "number-spelling",
            Mistake::Spaced => "spaced",
            Mistake::Indented(_) => "indented",
            Mistake::RawFile => "raw-file",
            Mistake::CanonicalForm(_) => "canonical-form",
            Mistake::WithNewline => "with-newline",
            Mistake::WithoutNewline => "without-newline",
            Mistake::WithCrlf => "with-crlf",
            Mistake::WithLf => "with-lf",
            Mistake::WithBom => "with-bom",
            Mistake::WithoutBom => "without-bom",
            Mistake::Prehashed { .. } => "prehashed",
        };
        name.to_owned()
    }

    /// Whether the mistake is in line ends, the final newline or a byte-order mark alone.
    pub fn is_in_transport(&self) -> bool {
        use Mistake::*;
        matches!(self, WithNewline | WithoutNewline | WithCrlf | WithLf | WithBom | WithoutBom)
    }

    fn alter_style(&self, style: &mut Style) {
        match self {
            Mistake::Unsorted => style.order = Order::AsStored,
            Mistake::SortOrder if style.order == Order::Utf16 => style.order = Order::CodePoint,
            Mistake::SortOrder => style.order = Order::Utf16,
            Mistake::HtmlEscapes => style.escape_html = !style.escape_html,
            Mistake::AsciiEscapes => style.escape_non_ascii = !style.escape_non_ascii,
            Mistake::NumberSpelling if style.numbers == Numbers::AsWritten => style.numbers = Numbers::EcmaScript,
            Mistake::NumberSpelling => style.numbers = Numbers::AsWritten,
            Mistake::Spaced => style.spacing = Spacing::Spaced,
            Mistake::Indented(width) => style.spacing = Spacing::Indented(*width),
            _ => {}
        }
    }

    pub fn alter_bytes(&self, bytes: Vec<u8>) -> Vec<u8> {
        match self {
            Mistake::WithNewline if bytes.contains_str("\r\n") => [&bytes[..], b"\r\n"].concat(),
            Mistake::WithNewline => [&bytes[..], b"\n"].concat(),
            Mistake::WithoutNewline => {
                bytes.strip_suffix(b"\r\n").or(bytes.strip_suffix(b"\n")).unwrap_or(&bytes).to_vec()
            }
            Mistake::WithCrlf => bytes.replace("\r\n", "\n").replace("\n", "\r\n"),
            Mistake::WithLf => bytes.replace("\r\n", "\n"),
            Mistake::WithBom if !bytes.starts_with(BOM) => [BOM, &bytes].concat(),
            Mistake::WithoutBom => bytes.strip_prefix(BOM).unwrap_or(&bytes).to_vec(),
            Mistake::Prehashed { sha512, hex } => {
                let digest = if *sha512 { Sha512::digest(&bytes).to_vec() } else { Sha256::digest(&bytes).to_vec() };
                if *hex { hex::encode(digest).into_bytes() } else { digest }
            }
            _ => bytes,
        }
    }
}

/// `due`, as a signer with these mistakes prunes.
pub fn pruning(mut due: Pruning, mistakes: &[Mistake]) -> Pruning {
    for mistake in mistakes {
        match mistake {
            Mistake::KeptEmpty(reach) => due.nulls_and_empty_objects = *reach,
            Mistake::DroppedEmptyStrings(reach) => due.empty_strings = *reach,
            _ => {}
        }
    }
    due
}

/// `value` as a signer with these mistakes has it, where no pruning is due.
pub fn pruned<'a>(value: Cow<'a, Node<'a>>, mistakes: &[Mistake]) -> Cow<'a, Node<'a>> {
    match pruning(Pruning::NONE, mistakes) {
        Pruning::NONE => value,
        pruning => Cow::Owned(pruning.apply(&value)),
    }
}

/// The bytes that a signer with these mistakes, in the order of `Mistake`, would sign.
pub fn bytes(artifact: &Artifact, mistakes: &[Mistake]) -> Option<Vec<u8>> {
    let form = mistakes.iter().find(|mistake| matches!(mistake, Mistake::RawFile | Mistake::CanonicalForm(_)));
    let signed = match form {
        Some(Mistake::CanonicalForm(canon)) => {
            Signed::Json(pruned(Cow::Borrowed(artifact.document.as_ref()?), mistakes), *canon)
        }
        Some(_) => Signed::Bytes(artifact.source.bytes.into()),
        None => artifact.rule.format.signed(artifact, mistakes).ok()?,
    };
    let written = match signed {
        Signed::Json(value, canon) => {
            let mut style = canon.style();
            mistakes.iter().for_each(|mistake| mistake.alter_style(&mut style));
            // No signer indents a document to many times its size.
            style.write_within(&value, 8 * artifact.source.bytes.len() + 65_536)?.into_bytes()
        }
        Signed::Bytes(bytes) => bytes.into_owned(),
    };
    Some(mistakes.iter().fold(written, |bytes, mistake| mistake.alter_bytes(bytes)))
}

/// The whole file in `canon`, for formats that leave nothing out.
pub fn whole_file<'a>(artifact: &'a Artifact<'a>, canon: Canon, mistakes: &[Mistake]) -> Result<Signed<'a>, Fault> {
    Ok(match Signed::whole(artifact, canon)? {
        Signed::Json(value, canon) => Signed::Json(pruned(value, mistakes), canon),
        bytes => bytes,
    })
}
