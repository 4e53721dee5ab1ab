//! Signatures as people save them: plain, minisign and SSH.

use std::borrow::Cow;

use blake2::{Blake2b512, Digest};
use jiff::Timestamp;
use ssh_key::encoding::{Decode, Decoder};
use ssh_key::{HashAlg, SshSig};

use super::private_key::PrivateKey;
use super::{KeyId, PublicKey, Tool, Verified, minisign};
use crate::finding::{Code, Fault};
use crate::json;
use crate::support::encoding::{self, Spelling};
use crate::support::message::{Message, message};
use crate::support::text;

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
}

/// One signature, with what is known about its signer and the way it wraps a message.
#[derive(Debug, Clone)]
pub struct Seal {
    pub signature: Vec<u8>,
    pub signer: Selector,
    pub container: Container,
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
    Minisign {
        prehashed: bool,
        key_id: [u8; 8],
        trusted_comment: Vec<u8>,
        comment_signature: Vec<u8>,
    },
    Ssh {
        namespace: String,
        hash: HashAlg,
    },
}

/// A signature and some content, ready to be tried under keys.
pub struct Attempt<'c> {
    seal: &'c Seal,
    message: Cow<'c, [u8]>,
}

impl Attempt<'_> {
    pub fn by(&self, key: &PublicKey) -> Option<Verified> {
        key.verify(&self.message, &self.seal.signature)
    }
}

impl Container {
    /// Whether it is the 64 bytes alone, in whatever spelling.
    pub fn is_plain(&self) -> bool {
        matches!(self, Container::Raw | Container::Text { .. } | Container::WithKeyId { .. })
    }

    /// Whether Ed25519 is given the content, and not a digest of it.
    pub fn signs_content_itself(&self) -> bool {
        self.is_plain() || matches!(self, Container::Minisign { prehashed: false, .. })
    }

    pub fn in_words(&self) -> &'static str {
        match self {
            Container::WithKeyId { has_more: true, .. } => "a signature with further members",
            Container::Minisign { .. } => "a minisign signature",
            Container::Ssh { .. } => "an SSH signature",
            _ => "a plain signature",
        }
    }
}

/// Whether text only marks where a signature is to go: it is empty, one repeated character, or a few words.
pub fn is_placeholder(text: &str) -> bool {
    const LONGEST: usize = 200;
    let text = text.trim().trim_end_matches('=');
    let has = |word: &str, class: fn(&u8) -> bool| word.as_bytes().iter().filter(|byte| class(byte)).count() >= 3;
    let looks_random = |word: &str| {
        let classes = [u8::is_ascii_digit, u8::is_ascii_lowercase, u8::is_ascii_uppercase];
        word.len() >= 16 && classes.into_iter().filter(|class| has(word, *class)).count() >= 2
    };
    let lower = text.to_lowercase();
    let says_so = ["todo", "placeholder", "replace", "unsigned", "pending"].iter().any(|word| lower.contains(word));
    let is_words = text.len() <= LONGEST
        && !text.contains(char::is_control)
        && !text
            .split(|character: char| !character.is_ascii_alphanumeric() && !"+/".contains(character))
            .any(looks_random)
        && (says_so || !text.contains(|character: char| character.is_ascii_digit() || character == '='));
    is_words || text.chars().all(|character| text.starts_with(character))
}

fn malformed(looks_like: impl Into<Message>) -> Fault {
    let help = "restore it if it is damaged; one of another scheme needs that scheme's own tool, and no rule here";
    Fault::new(Code::MalformedSignature, message!("this is not an Ed25519 signature: {}", looks_like.into()), help)
}

/// An Ed25519 signature in `spelling` alone, as a format with an encoding of its own has it.
pub fn ed25519_in(spelling: Spelling, text: &str) -> Option<Vec<u8>> {
    spelling.decode(text).filter(|bytes| bytes.len() == ED25519_LENGTH)
}

/// What is wrong with text that should have been a signature in `expected`, a format's own encoding.
pub fn misspelled(text: &str, expected: &str) -> Fault {
    match Seal::from_text(text) {
        Err(fault) => fault,
        Ok(_) => Fault::new(
            Code::MalformedSignature,
            message!("the signature is not in {}, the only encoding that this format's consumers read", expected),
            message!("write the same 64 bytes in {}", expected),
        ),
    }
}

impl Seal {
    pub fn plain(signature: Vec<u8>, signer: Selector) -> Seal {
        Seal { signature, signer, container: Container::Raw }
    }

    /// Reads a signature file of any kind.
    pub fn from_file(bytes: &[u8]) -> Result<Seal, Fault> {
        // No spelling takes 64 characters, and the last byte of a valid signature is never printable.
        if bytes.len() == ED25519_LENGTH && !bytes.iter().all(u8::is_ascii_graphic) {
            return Ok(Seal::plain(bytes.to_vec(), Selector::Any));
        }
        let text = text::decode_all(bytes);
        let unmarked = text.as_deref().map_or(bytes, str::as_bytes).trim_ascii_start();
        if unmarked.starts_with(minisign::FIRST_LINE.as_bytes()) {
            let cut_short = || malformed("it looks like minisign's, but its four lines are not whole");
            return minisign::parse(unmarked).ok_or_else(cut_short);
        }
        // JSON may hold the other controls.
        let is_text = |text: &Cow<str>| !text.contains(|character: char| character < ' ' && !character.is_whitespace());
        match text.filter(is_text).as_deref().map(str::trim) {
            None => Err(malformed(describe_binary(bytes))),
            Some(text) if text.starts_with("-----BEGIN SSH SIGNATURE-----") => ssh(text),
            Some(text) if text.starts_with('{') => with_key_id(text),
            Some(text) => Seal::from_text(text),
        }
    }

    /// Reads 64 bytes in any spelling.
    pub fn from_text(text: &str) -> Result<Seal, Fault> {
        let text = text.trim();
        let refuse = |looks_like: Message| match is_placeholder(text) {
            true => Fault { help: "sign it with `sigpolicy sign`".into(), ..malformed(looks_like) },
            false => malformed(looks_like),
        };
        let (bytes, spelling) = encoding::decode_any(text).ok_or_else(|| refuse(describe_text(text).into()))?;
        if bytes.len() != ED25519_LENGTH {
            return Err(refuse(describe_binary(&bytes)));
        }
        Ok(Seal {
            signature: bytes,
            signer: Selector::Any,
            container: Container::Text { spelling, wrapped: text.contains(char::is_whitespace) },
        })
    }

    /// Hashes `content` as the container asks, once for any number of keys.
    pub fn over<'c>(&'c self, content: &'c [u8]) -> Attempt<'c> {
        Attempt { seal: self, message: self.message(content) }
    }

    /// The bytes that the algorithm was given for `content`.
    pub fn message<'c>(&self, content: &'c [u8]) -> Cow<'c, [u8]> {
        match &self.container {
            Container::Minisign { prehashed: true, .. } => Blake2b512::digest(content).to_vec().into(),
            // This fails only for an empty namespace, which neither a policy nor `ssh` lets through.
            Container::Ssh { namespace, hash } => {
                SshSig::signed_data(namespace, *hash, content).unwrap_or_default().into()
            }
            _ => content.into(),
        }
    }

    /// False if S is too large for any key to verify it, which is found without hashing.
    pub fn is_well_formed(&self) -> bool {
        self.signature.last().is_some_and(|last| *last <= 0x10)
    }

    /// The time that the signer put into it.
    pub fn signed_at(&self) -> Option<Timestamp> {
        let Container::Minisign { trusted_comment, .. } = &self.container else { return None };
        let seconds =
            trusted_comment.split(u8::is_ascii_whitespace).find_map(|word| word.strip_prefix(b"timestamp:"))?;
        Timestamp::from_second(std::str::from_utf8(seconds).ok()?.parse().ok()?).ok()
    }

    pub fn namespace(&self) -> Option<&str> {
        match &self.container {
            Container::Ssh { namespace, .. } => Some(namespace),
            _ => None,
        }
    }

    /// What else fails in a minisign file whose main signature `key` verifies.
    pub fn minisign_problem(&self, key: &PublicKey, tool: Tool) -> Option<&'static str> {
        let Container::Minisign { key_id, trusted_comment, comment_signature, .. } = &self.container else {
            return None;
        };
        if matches!(tool, Tool::Minisign { key_id: own } if own != *key_id) {
            return Some("the minisign signature names another key id than that of the key that made it");
        }
        let holds = key.verify(&[self.signature.as_slice(), trusted_comment].concat(), comment_signature).is_some();
        (!holds).then_some("the trusted comment of the minisign signature was changed after signing")
    }

    /// Signs `content` in the manner of `container`, whose own signatures are replaced.
    pub fn create(key: &PrivateKey, content: &[u8], container: Container) -> Seal {
        let mut seal = Seal { signature: Vec::new(), signer: Selector::Public(*key.public().id()), container };
        seal.signature = key.sign(&seal.message(content));
        if let Container::Minisign { trusted_comment, comment_signature, .. } = &mut seal.container {
            *comment_signature = key.sign(&[seal.signature.as_slice(), trusted_comment].concat());
        }
        seal
    }

    /// The content of a signature file.
    pub fn to_file(&self) -> Vec<u8> {
        let text = match &self.container {
            Container::Raw => return self.signature.to_vec(),
            Container::Text { spelling, .. } => spelling.encode(&self.signature),
            Container::WithKeyId { key_id, spelling, .. } => {
                serde_json::json!({"key_id": key_id, "sig": spelling.encode(&self.signature)}).to_string()
            }
            Container::Minisign { prehashed, key_id, trusted_comment, comment_signature } => {
                let algorithm: &[u8] = if *prehashed { b"ED" } else { b"Ed" };
                return minisign::write(
                    &[algorithm, key_id, &self.signature].concat(),
                    trusted_comment,
                    comment_signature,
                );
            }
            Container::Ssh { namespace, hash } => self.to_ssh(namespace, *hash).unwrap_or_default(),
        };
        format!("{}\n", text.trim_end()).into_bytes()
    }

    fn to_ssh(&self, namespace: &str, hash: HashAlg) -> Option<String> {
        let Selector::Public(public) = self.signer else { return None };
        let signature = ssh_key::Signature::new(ssh_key::Algorithm::Ed25519, self.signature.clone()).ok()?;
        let whole =
            SshSig::new(ssh_key::public::Ed25519PublicKey(*public.as_ed25519()?).into(), namespace, hash, signature)
                .ok()?;
        whole.to_pem(ssh_key::LineEnding::LF).ok()
    }
}

fn with_key_id(text: &str) -> Result<Seal, Fault> {
    let root = json::parse(text).map_err(|fault| malformed(fault.message))?;
    let (Some(key_id), Some(sig)) = (root.get_str("key_id"), root.get_str("sig")) else {
        return Err(malformed("it is JSON, but not `{\"key_id\": ..., \"sig\": ...}`"));
    };
    let mut seal = Seal::from_text(sig)?;
    if let Container::Text { spelling, .. } = seal.container {
        seal.container =
            Container::WithKeyId { key_id: key_id.to_owned(), spelling, has_more: root.members().len() > 2 };
    }
    Ok(Seal { signer: Selector::Id(key_id.to_owned()), ..seal })
}

fn ssh(text: &str) -> Result<Seal, Fault> {
    let damaged = || malformed("it looks like an SSH signature, but is damaged");
    let body = text
        .strip_prefix("-----BEGIN SSH SIGNATURE-----")
        .and_then(|rest| rest.strip_suffix("-----END SSH SIGNATURE-----"));
    let (bytes, _) = body.and_then(encoding::decode_any).ok_or_else(damaged)?;
    // The magic, the version and two lengths precede the name of the key's type.
    let key_type = bytes.get(18..).unwrap_or_default();
    for (start, name) in [
        ("ssh-rsa", "an RSA key"),
        ("ecdsa-", "an ECDSA key"),
        ("sk-", "a FIDO security key"),
        ("ssh-ed25519-cert", "a certificate"),
    ] {
        if key_type.starts_with(start.as_bytes()) {
            return Err(malformed(message!("it is an SSH signature made with {}", name)));
        }
    }
    let mut rest = Decoder::from_bytes(&bytes).map_err(|_| damaged())?;
    let parsed = SshSig::decode(&mut rest).map_err(|_| damaged())?;
    let is_whole =
        rest.is_finished() && parsed.reserved().is_empty() && parsed.algorithm() == ssh_key::Algorithm::Ed25519;
    Ok(Seal {
        signature: parsed.signature_bytes().to_vec(),
        signer: Selector::Public(KeyId::of_ed25519(
            parsed.public_key().ed25519().filter(|_| is_whole).ok_or_else(damaged)?.0,
        )),
        container: Container::Ssh { namespace: parsed.namespace().to_owned(), hash: parsed.hash_alg() },
    })
}

fn describe_text(text: &str) -> &'static str {
    match text {
        _ if text.contains("BEGIN PGP") => "it looks like a PGP signature",
        _ if text.contains("PRIVATE KEY") => "it looks like a private key, which should now count as leaked",
        _ if text.contains("-----BEGIN") => "it is a PEM block of another kind",
        _ if text.starts_with("eyJ") && text.contains('.') => "it looks like a JWS",
        _ => "it is neither whole hex nor whole base64",
    }
}

fn describe_binary(bytes: &[u8]) -> Message {
    let length = bytes.len();
    let inner = std::str::from_utf8(bytes).ok();
    match bytes {
        [] => "it is empty".into(),
        _ if inner.and_then(encoding::decode_any).is_some_and(|(inner, _)| inner.len() == 64) => {
            "it is encoded twice, as base64 over base64 or hex".into()
        }
        _ if bytes.starts_with(b"untrusted comment:") => "it is a minisign signature encoded as base64 twice".into(),
        [0x30, size, 0x02, ..] if usize::from(*size) + 2 == length => "it looks like a DER ECDSA signature".into(),
        [0x30, 0x81, size, 0x02, ..] if usize::from(*size) + 3 == length => {
            "it looks like a DER ECDSA signature".into()
        }
        _ if matches!(length, 128 | 256 | 384 | 512) => message!("its {} bytes look like an RSA signature", length),
        [0x88 | 0x89 | 0xC2, ..] if length > 90 => "it looks like a binary PGP signature".into(),
        [.., b'\n'] if matches!(length, 65 | 66) => {
            message!("it has {} bytes, as if a line end had been added to a raw signature", length)
        }
        _ => message!("it has {} bytes, not 64", length),
    }
}
