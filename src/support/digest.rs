//! SHA-2 digests, and the ways that lists write them.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sha2::digest::DynDigest;
use sha2::{Sha256, Sha384, Sha512};

use super::encoding::Spelling;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum HashKind {
    Sha256,
    Sha384,
    Sha512,
}

impl HashKind {
    pub const ALL: [HashKind; 3] = [HashKind::Sha256, HashKind::Sha384, HashKind::Sha512];

    /// The one that a name such as `SHA512SUMS` speaks of, or else SHA-256.
    pub fn named_in(name: &str) -> HashKind {
        let name = name.to_ascii_lowercase();
        HashKind::ALL.into_iter().find(|kind| name.contains(&kind.name())).unwrap_or(HashKind::Sha256)
    }

    pub fn length(self) -> usize {
        match self {
            HashKind::Sha256 => 32,
            HashKind::Sha384 => 48,
            HashKind::Sha512 => 64,
        }
    }

    pub fn bits(self) -> usize {
        8 * self.length()
    }

    pub fn name(self) -> String {
        format!("sha{}", self.bits())
    }

    pub fn hasher(self) -> Box<dyn DynDigest> {
        match self {
            HashKind::Sha256 => Box::new(Sha256::default()),
            HashKind::Sha384 => Box::new(Sha384::default()),
            HashKind::Sha512 => Box::new(Sha512::default()),
        }
    }

    pub fn of(self, bytes: &[u8]) -> Box<[u8]> {
        let mut hasher = self.hasher();
        hasher.update(bytes);
        hasher.finalize()
    }
}

/// A digest that remembers how it was written.
#[derive(Debug, Clone)]
pub struct WrittenDigest {
    pub kind: HashKind,
    pub bytes: Box<[u8]>,
    prefix: String,
    spelling: Spelling,
    is_upper_case: bool,
}

impl WrittenDigest {
    pub fn hex(kind: HashKind, bytes: &[u8]) -> WrittenDigest {
        WrittenDigest {
            kind,
            bytes: bytes.into(),
            prefix: String::new(),
            spelling: Spelling::Hex,
            is_upper_case: false,
        }
    }

    /// Hex or base64, bare or behind a tag such as `sha256:` or `sha256-`.
    pub fn parse(text: &str) -> Option<WrittenDigest> {
        const TAG_LENGTH: usize = "sha256:".len();
        let is_tag = |kind: &HashKind| {
            matches!(text.as_bytes().get(TAG_LENGTH - 1), Some(b':' | b'-'))
                && text.as_bytes()[..TAG_LENGTH - 1].eq_ignore_ascii_case(kind.name().as_bytes())
        };
        let tagged = HashKind::ALL.into_iter().find(is_tag);
        let (prefix, digits) = text.split_at(if tagged.is_some() { TAG_LENGTH } else { 0 });
        let mut spellings = std::iter::once(Spelling::Hex).chain(Spelling::BASE64_KINDS);
        let (bytes, spelling) = spellings.find_map(|spelling| Some((spelling.decode(digits)?, spelling)))?;
        let kind = HashKind::ALL.into_iter().find(|kind| kind.length() == bytes.len())?;
        let is_upper_case = spelling == Spelling::Hex && digits.contains(|digit: char| digit.is_ascii_uppercase());
        let digest = WrittenDigest { kind, bytes: bytes.into(), prefix: prefix.to_owned(), spelling, is_upper_case };
        tagged.is_none_or(|tagged| tagged == kind).then_some(digest)
    }

    /// Another digest, written as this one is.
    pub fn spell(&self, bytes: &[u8]) -> String {
        let digits = self.spelling.encode(bytes);
        self.prefix.clone() + &if self.is_upper_case { digits.to_ascii_uppercase() } else { digits }
    }
}

/// A kind of digest that a consumer checks beside the one that vouches for a file.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum ChecksumKind {
    Md5,
    Sha1,
    Sha2(HashKind),
}

impl ChecksumKind {
    pub fn hasher(self) -> Box<dyn DynDigest> {
        match self {
            ChecksumKind::Md5 => Box::new(md5::Md5::default()),
            ChecksumKind::Sha1 => Box::new(sha1::Sha1::default()),
            ChecksumKind::Sha2(kind) => kind.hasher(),
        }
    }

    pub fn length(self) -> usize {
        match self {
            ChecksumKind::Md5 => 16,
            ChecksumKind::Sha1 => 20,
            ChecksumKind::Sha2(kind) => kind.length(),
        }
    }

    pub fn name(self) -> String {
        match self {
            ChecksumKind::Md5 => "MD5".to_owned(),
            ChecksumKind::Sha1 => "SHA-1".to_owned(),
            ChecksumKind::Sha2(kind) => format!("SHA-{}", kind.bits()),
        }
    }
}
