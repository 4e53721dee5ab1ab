//! Signatures as people save them: plain, minisign, signify, SSH, JWS and OpenPGP.

mod in_json;
pub mod writer;

use std::borrow::Cow;
use std::sync::Arc;

use blake2::{Blake2b512, Digest};
use jiff::Timestamp;
use ssh_key::{HashAlg, SshSig};

use super::openpgp::{self, DataSignature, armour};
use super::{
    Algorithm, KeyId, Padding, PublicKey, Scheme, Tool, Usage, Verified, is_placeholder, jws, malformed, minisign, ssh,
    unreadable, verify,
};
use crate::finding::{Code, Fault};
use crate::support::digest::HashKind;
use crate::support::encoding::{self, Spelling};
use crate::support::message::{Message, message};
use crate::support::{limits, text};

pub const ED25519_LENGTH: usize = 64;

/// What an artifact says about its signer. It only selects among the trusted keys.
#[derive(Debug, Clone)]
pub enum Selector {
    Any,
    /// Any key, but this id is tried first.
    Hint(String),
    Public(KeyId),
    /// A key's id or its hex.
    Id(String),
    /// A JWS `kid`: a key with none of its own answers to any.
    Kid(String),
    /// The fingerprint or key id of an OpenPGP key or subkey.
    Issuer(String),
}

/// One signature, with what is known about its signer and the way it wraps a message.
#[derive(Debug, Clone)]
pub struct Signature {
    pub bytes: Vec<u8>,
    pub signer: Selector,
    pub container: Container,
    /// The one that it names or must have, if any.
    pub algorithm: Option<Algorithm>,
    pub scheme: Scheme,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Container {
    Raw,
    Text {
        spelling: Spelling,
        wrapped: bool,
    },
    /// `{"key_id": ..., "sig": ...}`
    WithKeyId {
        key_id: String,
        spelling: Spelling,
        /// Whether it has further members, which writing it anew would lose.
        has_more: bool,
    },
    /// One string of any other JSON object, whose other members are not read.
    InJson {
        /// The text around the string.
        before: String,
        after: String,
        spelling: Spelling,
    },
    Minisign {
        prehashed: bool,
        key_id: [u8; 8],
        trusted_comment: Vec<u8>,
        comment_signature: Vec<u8>,
        /// Whether the file is wrapped in base64.
        is_tauri: bool,
    },
    Signify {
        key_id: [u8; 8],
    },
    Jws {
        header: String,
        /// Whether the content is the payload, and not the whole signing input.
        is_detached: bool,
    },
    OpenPgp(Arc<DataSignature>),
    Ssh {
        namespace: String,
        hash: HashAlg,
        /// The flags and counter of a FIDO token.
        token: Option<Vec<u8>>,
        /// The whole signature, as it stands in its armour.
        blob: Vec<u8>,
    },
}

/// A signature and some content, ready to be tried under keys.
pub struct Attempt<'c> {
    pub(super) signature: &'c Signature,
    pub(super) message: Cow<'c, [u8]>,
}

impl Attempt<'_> {
    pub fn by(&self, key: &PublicKey) -> Option<Verified> {
        key.verify_attempt(self)
    }
}

impl Container {
    /// For a request: an SSH signature in that namespace.
    pub fn ssh(namespace: &str) -> Container {
        Container::Ssh { namespace: namespace.to_owned(), hash: HashAlg::Sha512, token: None, blob: Vec::new() }
    }

    /// Whether it is the signature alone, in whatever spelling.
    pub fn is_plain(&self) -> bool {
        matches!(self, Container::Raw | Container::Text { .. } | Container::WithKeyId { .. } | Container::InJson { .. })
    }

    /// Whether the algorithm is given the content, and not a digest of it.
    pub fn signs_content_itself(&self) -> bool {
        self.is_plain() || matches!(self, Container::Minisign { prehashed: false, .. } | Container::Signify { .. })
    }

    pub fn in_words(&self) -> &'static str {
        match self {
            Container::WithKeyId { has_more: true, .. } => "a signature with further members",
            Container::InJson { .. } => "a signature in a JSON file",
            Container::Minisign { is_tauri: true, .. } => "a Tauri signature",
            Container::Minisign { .. } => "a minisign signature",
            Container::Signify { .. } => "a signify signature",
            Container::Jws { .. } => "a JWS",
            Container::OpenPgp(_) => "an OpenPGP signature",
            Container::Ssh { .. } => "an SSH signature",
            _ => "a plain signature",
        }
    }
}

/// Whether the bytes have the shape of an Ed25519, ECDSA or RSA signature.
pub fn is_bare_signature(bytes: &[u8]) -> bool {
    let is_rsa = limits::RSA_BITS.contains(&(8 * bytes.len())) && std::str::from_utf8(bytes).is_err();
    matches!(bytes.len(), 64 | 96) || is_rsa || verify::is_der_ecdsa(bytes)
}

/// An Ed25519 signature in `spelling` alone, as a format with an encoding of its own has it.
pub fn ed25519_in(spelling: Spelling, text: &str) -> Option<Vec<u8>> {
    spelling.decode(text).filter(|bytes| bytes.len() == ED25519_LENGTH)
}

/// What is wrong with text that should have been a signature in `expected`, a format's own encoding.
pub fn misspelled(text: &str, expected: &str) -> Fault {
    match Signature::from_text(text) {
        Err(fault) => fault,
        Ok(signature) if !signature.may_be_ed25519() || !signature.container.is_plain() => only_ed25519(&signature),
        Ok(_) => Fault::new(
            Code::MalformedSignature,
            message!("the signature is not in {}, the only encoding that this format's consumers read", expected),
            message!("write the same 64 bytes in {}", expected),
        ),
    }
}

pub fn only_ed25519(signature: &Signature) -> Fault {
    let message =
        message!("this is {}, and this format's consumers read only a plain Ed25519 one", signature.in_words());
    Fault::new(Code::MalformedSignature, message, "sign it with an Ed25519 key")
}

impl Signature {
    /// An Ed25519 signature with nothing around it.
    pub fn plain(bytes: Vec<u8>, signer: Selector) -> Signature {
        Signature {
            bytes,
            signer,
            container: Container::Raw,
            algorithm: Some(Algorithm::Ed25519),
            scheme: Scheme::OPEN,
        }
    }

    /// As `plain`, of whatever algorithm a key has.
    pub fn bare(bytes: Vec<u8>, signer: Selector) -> Signature {
        Signature { algorithm: None, ..Signature::plain(bytes, signer) }
    }

    /// Reads a signature file of any kind. Only OpenPGP has several to a file, each of which may be unreadable.
    pub fn all_in_file(bytes: &[u8]) -> Result<Vec<Result<Signature, Fault>>, Fault> {
        if openpgp::is_binary_signature(bytes) {
            return openpgp::read_binary(bytes, None);
        }
        let text = text::decode_unless_random(bytes);
        let unmarked = text.as_deref().map_or(bytes, str::as_bytes);
        if armour::is_armoured(unmarked) && !unmarked.trim_ascii_start().starts_with(minisign::FIRST_LINE.as_bytes()) {
            return openpgp::read_armoured(
                unmarked,
                (unmarked != bytes).then_some("in UTF-16 or behind a byte-order mark"),
            );
        }
        let unmarked = unmarked.trim_ascii_start();
        // The last byte of a valid Ed25519 signature is never printable, and the others are too long to be so by chance.
        let is_text = |text: &Cow<str>| !text.contains(|character: char| character < ' ' && !character.is_whitespace());
        let text = text
            .as_ref()
            .filter(|text| is_text(text) && (bytes.len() != ED25519_LENGTH || bytes.iter().all(u8::is_ascii_graphic)));
        let signature = match text.map(|text| text.trim()) {
            _ if unmarked.starts_with(minisign::FIRST_LINE.as_bytes()) => minisign::parse(unmarked)?,
            Some(text) if text.starts_with('{') => in_json::read(text)?,
            Some(text)
                if let Some((inner, _)) = encoding::decode_any(text)
                    && openpgp::is_binary_signature(&inner) =>
            {
                return openpgp::read_binary(&inner, Some("in bare base64 or hex"));
            }
            Some(text) => Signature::from_text(text)?,
            None if is_bare_signature(bytes) => Signature::bare(bytes.to_vec(), Selector::Any),
            None => return Err(unreadable::of_binary(bytes)),
        };
        Ok(vec![Ok(signature)])
    }

    /// The first signature of a file.
    pub fn from_file(bytes: &[u8]) -> Result<Signature, Fault> {
        Signature::all_in_file(bytes)?.swap_remove(0)
    }

    /// Reads one signature as a field may hold it.
    pub fn from_text(text: &str) -> Result<Signature, Fault> {
        let text = text.trim();
        let refuse = |fault: Fault| match is_placeholder(text) {
            true => Fault { help: "put a signature in its place".into(), ..fault },
            false => fault,
        };
        match jws::segments(text).filter(|_| text.starts_with("ey")) {
            _ if text.starts_with(ssh::FIRST_LINE) => return ssh::parse(text),
            _ if text.starts_with("-----BEGIN PGP") => {
                return openpgp::read_armoured(text.as_bytes(), None)?.swap_remove(0);
            }
            Some([header, "", signature]) => return jws::read_signature(header, signature, jws::Payload::Detached),
            Some(_) => {
                return Err(malformed(
                    "it is a JWS that carries a payload of its own, where `header..signature` belongs",
                ));
            }
            None => {}
        }
        let (bytes, spelling) = encoding::decode_any(text).ok_or_else(|| refuse(unreadable::of_text(text)))?;
        match bytes {
            _ if bytes.starts_with(minisign::FIRST_LINE.as_bytes()) => minisign::parse_tauri(&bytes),
            _ if bytes.starts_with(ssh::FIRST_LINE.as_bytes()) => ssh::parse(String::from_utf8_lossy(&bytes).trim()),
            _ if !is_bare_signature(&bytes) => Err(refuse(unreadable::of_binary(&bytes))),
            _ => Ok(Signature {
                container: Container::Text { spelling, wrapped: text.contains(char::is_whitespace) },
                ..Signature::bare(bytes, Selector::Any)
            }),
        }
    }

    /// The same bytes as a plain signature. A few of those are whole OpenPGP packets by chance.
    pub fn plain_reading(bytes: &[u8]) -> Option<Signature> {
        let is_packets = |bytes: &[u8]| openpgp::is_binary_signature(bytes) && is_bare_signature(bytes);
        if is_packets(bytes) {
            return Some(Signature::bare(bytes.to_vec(), Selector::Any));
        }
        let text = text::decode_unless_random(bytes)?;
        Signature::from_text(&text)
            .ok()
            .filter(|signature| signature.container.is_plain() && is_packets(&signature.bytes))
    }

    /// What else a plain signature looks like, which it probably is unless a key makes signatures of its length.
    pub fn lookalike(&self) -> Option<Fault> {
        self.container.is_plain().then(|| unreadable::lookalike(&self.bytes)).flatten()
    }

    /// With a rule's hash and padding, unless it names its own.
    pub fn under(self, scheme: Scheme) -> Signature {
        if self.container.is_plain() { Signature { scheme, ..self } } else { self }
    }

    pub fn fits(&self, key: &PublicKey) -> bool {
        verify::fits(key, self)
    }

    /// As `fits`, where an RSA key must also be of just that size.
    pub fn fits_exactly(&self, key: &PublicKey) -> bool {
        self.fits(key) && key.rsa_length().is_none_or(|length| length == self.bytes.len())
    }

    /// A raw P-256 signature looks the same.
    pub fn may_be_ed25519(&self) -> bool {
        let is_on_token = matches!(self.container, Container::Ssh { token: Some(_), .. });
        self.bytes.len() == ED25519_LENGTH
            && self.algorithm.is_none_or(|named| named == Algorithm::Ed25519)
            && !is_on_token
    }

    pub fn in_words(&self) -> Message {
        match (self.container.is_plain(), self.algorithm.filter(|algorithm| *algorithm != Algorithm::Ed25519)) {
            (true, _) if verify::is_der_ecdsa(&self.bytes) => "a DER ECDSA signature".into(),
            (true, _) if self.bytes.len() == 96 => "an ECDSA P-384 signature".into(),
            (true, _) if self.bytes.len() > 96 => "an RSA signature".into(),
            (false, Some(algorithm)) => message!("{} made with an {} key", self.container.in_words(), algorithm.name()),
            _ => self.container.in_words().into(),
        }
    }

    /// Hashes `content` as the container asks, once for any number of keys.
    pub fn over<'c>(&'c self, content: &'c [u8]) -> Attempt<'c> {
        Attempt { signature: self, message: self.message(content) }
    }

    /// Whether `key` made it, with whatever hash and padding.
    pub fn holds_under_some_scheme(&self, content: &[u8], key: &PublicKey) -> bool {
        let mut schemes = vec![Scheme::OPEN, Scheme { is_ed25519ph: true, ..Scheme::OPEN }];
        for hash in HashKind::ALL.into_iter().filter(|_| key.id().algorithm != Algorithm::Ed25519) {
            schemes.extend([Padding::Pkcs1, Padding::Pss].map(|padding| Scheme {
                hash: Some(hash),
                padding: Some(padding),
                ..Scheme::OPEN
            }));
        }
        schemes.truncate(if self.container.is_plain() { schemes.len() } else { 1 });
        schemes.into_iter().any(|scheme| self.clone().under(scheme).over(content).by(key).is_some())
    }

    /// The bytes that the algorithm was given for `content`.
    pub fn message<'c>(&self, content: &'c [u8]) -> Cow<'c, [u8]> {
        match &self.container {
            Container::Minisign { prehashed: true, .. } => Blake2b512::digest(content).to_vec().into(),
            // This fails only for an empty namespace, which neither a policy nor `ssh` lets through.
            Container::Ssh { namespace, hash, .. } => {
                SshSig::signed_data(namespace, *hash, content).unwrap_or_default().into()
            }
            Container::Jws { header, is_detached: true } => {
                format!("{header}.{}", jws::SPELLING.encode(content)).into_bytes().into()
            }
            _ => content.into(),
        }
    }

    /// False if S is too large for any Ed25519 key to verify it, which is found without hashing.
    pub fn is_well_formed(&self) -> bool {
        self.bytes.last().is_some_and(|last| *last <= 0x10)
    }

    /// The time that the signer put into it.
    pub fn signed_at(&self) -> Option<Timestamp> {
        let trusted_comment = match &self.container {
            Container::Minisign { trusted_comment, .. } => trusted_comment,
            Container::OpenPgp(signature) => return signature.created(),
            _ => return None,
        };
        let seconds =
            trusted_comment.split(u8::is_ascii_whitespace).find_map(|word| word.strip_prefix(b"timestamp:"))?;
        Timestamp::from_second(std::str::from_utf8(seconds).ok()?.parse().ok()?).ok()
    }

    pub fn expiry(&self) -> Option<Timestamp> {
        if let Container::OpenPgp(signature) = &self.container { signature.expiry() } else { None }
    }

    pub fn ssh_fingerprint(&self) -> Option<String> {
        if let Container::Ssh { blob, .. } = &self.container { ssh::fingerprint_in(blob) } else { None }
    }

    pub fn namespace(&self) -> Option<&str> {
        match &self.container {
            Container::Ssh { namespace, .. } => Some(namespace),
            _ => None,
        }
    }

    /// What rules out a signature whose arithmetic holds under `key`.
    pub fn require_valid_under(&self, key: &PublicKey, tool: Tool) -> Result<(), Fault> {
        if let (Container::OpenPgp(signature), Usage::OpenPgp(part)) = (&self.container, &key.usage) {
            return signature.require_valid_under(part);
        }
        let help = "restore the signature file, or sign again; the signed file itself is intact";
        self.minisign_problem(key, tool).map_or(Ok(()), |problem| Err(Fault::new(Code::BadSignature, problem, help)))
    }

    /// What else fails in a minisign or signify file whose main signature `key` verifies.
    fn minisign_problem(&self, key: &PublicKey, tool: Tool) -> Option<&'static str> {
        let (Container::Minisign { key_id, .. } | Container::Signify { key_id }) = &self.container else { return None };
        if matches!(tool, Tool::Minisign { key_id: own, .. } if own != *key_id) {
            return Some("the signature names another key id than that of the key that made it");
        }
        let Container::Minisign { trusted_comment, comment_signature, .. } = &self.container else { return None };
        let holds = key.verify(&[self.bytes.as_slice(), trusted_comment].concat(), comment_signature).is_some();
        (!holds).then_some("the trusted comment of the minisign signature was changed after signing")
    }
}

#[cfg(test)]
mod tests;
