//! The mistakes that signers make, as data for the code that builds the due bytes.

use std::borrow::Cow;
use std::collections::HashSet;

use bstr::ByteSlice;
use sha2::{Digest, Sha256, Sha512};
use unicode_normalization::UnicodeNormalization;

use super::{Artifact, Signed};
use crate::finding::Fault;
use crate::json::pointer::Pointer;
use crate::json::prune::{Pruning, Reach};
use crate::json::{Canon, Escapes, Node, Numbers, Order, Spacing, Style, Text, Value};
use crate::support::encoding::Spelling;
use crate::support::text::BOM;

/// A format's own words for a mistake: its cause, what the signed bytes did, and what the signer must do instead.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Wording {
    pub cause: &'static str,
    pub did: &'static str,
    pub cure: &'static str,
}

/// In the order in which they act on a value, and then on its bytes.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Mistake {
    Included(Pointer),
    Blanked(Pointer),
    Nulled(Pointer),
    /// Signed what surrounds the signed value too.
    Wrapper(&'static Wording),
    /// Holds where the signer still dropped them.
    KeptEmpty(Reach),
    DroppedEmptyStrings(Reach),
    /// Kept one value that its format drops.
    KeptValue(&'static Wording),
    TopNamesOnly,
    EmptyAsArray,
    Normalized,
    Unsorted,
    SortOrder,
    LocaleOrder,
    NaturalOrder,
    ShallowOrder,
    IntegerOrder,
    HtmlEscapes,
    AsciiEscapes,
    SlashEscapes,
    DotnetEscapes,
    GsonEscapes,
    NumberSpelling,
    Spaced,
    Indented(usize),
    Tabs,
    RawFile,
    CanonicalForm(Canon),
    WithNewline,
    WithoutNewline,
    /// PowerShell ends what it is piped with CRLF, and leaves the LFs inside.
    WithFinalCrlf,
    WithCrlf,
    WithLf,
    WithBom,
    WithoutBom,
    Prehashed {
        sha512: bool,
        hex: bool,
    },
    Base64Text,
    /// It changes no byte, and selects the algorithm's other variant.
    Ed25519ph,
}

impl Mistake {
    pub const IN_TRANSPORT: [Mistake; 7] = [
        Mistake::WithNewline,
        Mistake::WithoutNewline,
        Mistake::WithFinalCrlf,
        Mistake::WithCrlf,
        Mistake::WithLf,
        Mistake::WithBom,
        Mistake::WithoutBom,
    ];
    pub const PREHASHED: [Mistake; 4] = [
        Mistake::Prehashed { sha512: false, hex: false },
        Mistake::Prehashed { sha512: false, hex: true },
        Mistake::Prehashed { sha512: true, hex: false },
        Mistake::Prehashed { sha512: true, hex: true },
    ];

    /// As a rule's `quirks` names it: the cause, with its variant.
    pub fn quirk_name(&self) -> String {
        match self {
            Mistake::Indented(width) => format!("indented:{width}"),
            Mistake::Tabs => "indented:tab".to_owned(),
            Mistake::WithFinalCrlf => "with-crlf:last".to_owned(),
            Mistake::Prehashed { sha512, hex } => {
                format!("prehashed:sha{}{}", if *sha512 { 512 } else { 256 }, if *hex { "-hex" } else { "" })
            }
            _ => self.cause(),
        }
    }

    /// Whether it applies to bytes that are no JSON.
    pub fn is_in_bytes(&self) -> bool {
        *self >= Mistake::WithNewline
    }

    /// Whether one signer can make this and all of `others`.
    pub fn fits(&self, others: &[Mistake]) -> bool {
        others.iter().all(|other| other.min(self).goes_with(other.max(self)))
    }

    pub fn goes_with(&self, later: &Mistake) -> bool {
        use Mistake::*;
        match (self, later) {
            (Included(a) | Blanked(a) | Nulled(a), Included(b) | Blanked(b) | Nulled(b)) => a != b,
            (_, RawFile) | (Unsorted, ShallowOrder) | (Spaced | Indented(_), Indented(_) | Tabs) => false,
            (Unsorted | SortOrder | LocaleOrder, SortOrder | LocaleOrder | NaturalOrder) => false,
            (RawFile, _) => later.is_in_bytes(),
            (WithNewline, WithoutNewline)
            | (WithFinalCrlf | WithCrlf, WithCrlf | WithLf)
            | (WithBom, WithoutBom)
            | (DotnetEscapes, GsonEscapes) => false,
            _ => std::mem::discriminant(self) != std::mem::discriminant(later),
        }
    }

    /// The cause, as reports name it.
    pub fn cause(&self) -> String {
        let name = match self {
            Mistake::Included(pointer) => return format!("included:{pointer}"),
            Mistake::Blanked(pointer) => return format!("blanked:{pointer}"),
            Mistake::Nulled(pointer) => return format!("nulled:{pointer}"),
            Mistake::Wrapper(wording) | Mistake::KeptValue(wording) => wording.cause,
            Mistake::KeptEmpty(_) => "kept-empty",
            Mistake::DroppedEmptyStrings(_) => "dropped-empty-strings",
            Mistake::Unsorted => "unsorted",
            Mistake::SortOrder => "sort-order",
            Mistake::HtmlEscapes => "html-escapes",
            Mistake::AsciiEscapes => "ascii-escapes",
            Mistake::NumberSpelling => "number-spelling",
            Mistake::Spaced => "spaced",
            Mistake::Indented(_) | Mistake::Tabs => "indented",
            Mistake::TopNamesOnly => "top-names-only",
            Mistake::EmptyAsArray => "empty-as-array",
            Mistake::Normalized => "normalized",
            Mistake::LocaleOrder => "locale-order",
            Mistake::NaturalOrder => "natural-order",
            Mistake::ShallowOrder => "shallow-order",
            Mistake::IntegerOrder => "integer-order",
            Mistake::SlashEscapes => "slash-escapes",
            Mistake::DotnetEscapes => "dotnet-escapes",
            Mistake::GsonEscapes => "gson-escapes",
            Mistake::Base64Text => "base64-text",
            Mistake::Ed25519ph => "ed25519ph",
            Mistake::RawFile => "raw-file",
            Mistake::CanonicalForm(_) => "canonical-form",
            Mistake::WithNewline => "with-newline",
            Mistake::WithoutNewline => "without-newline",
            Mistake::WithFinalCrlf | Mistake::WithCrlf => "with-crlf",
            Mistake::WithLf => "with-lf",
            Mistake::WithBom => "with-bom",
            Mistake::WithoutBom => "without-bom",
            Mistake::Prehashed { .. } => "prehashed",
        };
        name.to_owned()
    }

    /// Whether the mistake is in line ends, the final newline or a byte-order mark alone.
    pub fn is_in_transport(&self) -> bool {
        Mistake::IN_TRANSPORT.contains(self)
    }

    pub fn is_in_line_ends(&self) -> bool {
        matches!(self, Mistake::WithFinalCrlf | Mistake::WithCrlf | Mistake::WithLf)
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
            Mistake::LocaleOrder => style.order = Order::Locale,
            Mistake::NaturalOrder => style.order = Order::Natural,
            Mistake::ShallowOrder => style.is_shallow = true,
            Mistake::IntegerOrder => style.has_integers_first = true,
            Mistake::SlashEscapes => style.escape_slash = true,
            Mistake::DotnetEscapes => style.escapes = Escapes::Dotnet,
            Mistake::GsonEscapes => style.escapes = Escapes::Gson,
            Mistake::Tabs => style.spacing = Spacing::Tabs,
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
            Mistake::WithFinalCrlf => {
                let with_lf = bytes.replace("\r\n", "\n");
                with_lf.strip_suffix(b"\n").map_or(bytes, |start| [start, b"\r\n"].concat())
            }
            Mistake::WithCrlf => bytes.replace("\r\n", "\n").replace("\n", "\r\n"),
            Mistake::WithLf => bytes.replace("\r\n", "\n"),
            Mistake::WithBom if !bytes.starts_with(BOM) => [BOM, &bytes].concat(),
            Mistake::WithoutBom => bytes.strip_prefix(BOM).unwrap_or(&bytes).to_vec(),
            Mistake::Prehashed { sha512, hex } => {
                let digest = if *sha512 { Sha512::digest(&bytes).to_vec() } else { Sha256::digest(&bytes).to_vec() };
                if *hex { hex::encode(digest).into_bytes() } else { digest }
            }
            Mistake::Base64Text => Spelling::Base64.encode(bytes).into_bytes(),
            _ => bytes,
        }
    }

    fn alter_value(&self, value: &mut Cow<Node>) {
        let normalize = |text: &mut Text| *text = text.nfc().collect::<String>().into();
        match self {
            Mistake::TopNamesOnly => {
                let names: HashSet<String> = value.members().iter().map(|member| member.name.to_string()).collect();
                value.to_mut().walk_mut(&mut |value| {
                    if let Value::Object(members) = value {
                        members.to_mut().retain(|member| names.contains(member.name.as_ref()));
                    }
                });
            }
            Mistake::EmptyAsArray => value.to_mut().walk_mut(&mut |value| {
                if matches!(value, Value::Object(members) if members.is_empty()) {
                    *value = Value::Array(Vec::new().into());
                }
            }),
            Mistake::Normalized => value.to_mut().walk_mut(&mut |value| match value {
                Value::String(text) => normalize(text),
                Value::Object(members) => members.to_mut().iter_mut().for_each(|member| normalize(&mut member.name)),
                _ => {}
            }),
            _ => {}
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

/// A rule's quirks, with a signer's mistakes. To repeat a quirk is to lack it.
pub fn on_top_of(quirks: &[Mistake], mistakes: &[Mistake]) -> Vec<Mistake> {
    let kept = quirks.iter().filter(|quirk| quirk.fits(mistakes));
    let mut all: Vec<Mistake> =
        kept.chain(mistakes.iter().filter(|mistake| !quirks.contains(mistake))).cloned().collect();
    all.sort();
    all
}

/// Writes what is signed as a signer with these mistakes does; `None` beyond `limit` bytes.
pub fn write(signed: Signed, mistakes: &[Mistake], limit: usize) -> Option<Vec<u8>> {
    let written = match signed {
        Signed::Json(mut value, canon) => {
            let mut style = canon.style();
            for mistake in mistakes {
                mistake.alter_value(&mut value);
                mistake.alter_style(&mut style);
            }
            style.write_within(&value, limit)?.into_bytes()
        }
        Signed::Bytes(bytes) => bytes.into_owned(),
    };
    Some(mistakes.iter().fold(written, |bytes, mistake| mistake.alter_bytes(bytes)))
}

/// The bytes that a signer with these mistakes would sign.
pub fn bytes(artifact: &Artifact, mistakes: &[Mistake]) -> Option<Vec<u8>> {
    let mistakes = &on_top_of(&artifact.rule.format.profile.quirks, mistakes);
    let form = mistakes.iter().find(|mistake| matches!(mistake, Mistake::RawFile | Mistake::CanonicalForm(_)));
    let signed = match form {
        Some(Mistake::CanonicalForm(canon)) => {
            Signed::Json(pruned(Cow::Borrowed(artifact.document.as_ref()?), mistakes), *canon)
        }
        Some(_) => Signed::Bytes(artifact.source.bytes.into()),
        None => artifact.rule.format.signed(artifact, mistakes).ok()?,
    };
    // No signer indents a document to many times its size.
    write(signed, mistakes, 8 * artifact.source.bytes.len() + 65_536)
}

/// The whole file in `canon`, for formats that leave nothing out.
pub fn whole_file<'a>(artifact: &'a Artifact<'a>, canon: Canon, mistakes: &[Mistake]) -> Result<Signed<'a>, Fault> {
    Ok(match Signed::whole(artifact, canon)? {
        Signed::Json(value, canon) => Signed::Json(pruned(value, mistakes), canon),
        bytes => bytes,
    })
}
