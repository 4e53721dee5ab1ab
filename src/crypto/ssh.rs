//! OpenSSH's keys and signatures.

use ssh_key::encoding::{Decode, Decoder, Encode};
use ssh_key::public::{EcdsaPublicKey, KeyData};
use ssh_key::{HashAlg, Mpint, SshSig};

use super::signature::{Container, Selector, Signature};
use super::{Algorithm, Padding, PublicKey, Scheme, Usage, malformed, unsupported};
use crate::finding::Fault;
use crate::support::digest::HashKind;
use crate::support::encoding::{self, Spelling};
use crate::support::message::{Message, message};
use crate::support::text::quoted;

pub const FIRST_LINE: &str = "-----BEGIN SSH SIGNATURE-----";
const LAST_LINE: &str = "-----END SSH SIGNATURE-----";
const ARMOUR_WIDTH: usize = 70;
/// A FIDO token adds a byte of flags and a counter.
const TOKEN_BYTES: usize = 5;

/// The error says what the key is instead.
pub fn public_key(data: &KeyData) -> Result<PublicKey, Message> {
    let on_token = |key: PublicKey, application: &str| key.used_as(Usage::SecurityKey(application.to_owned()));
    match data {
        KeyData::Ed25519(key) => Ok(PublicKey::ed25519(&key.0)?),
        KeyData::SkEd25519(key) => Ok(on_token(PublicKey::ed25519(&key.public_key().0)?, key.application())),
        KeyData::SkEcdsaSha2NistP256(key) => {
            Ok(on_token(PublicKey::ecdsa(Algorithm::P256, key.ec_point().as_bytes())?, key.application()))
        }
        KeyData::Ecdsa(key @ EcdsaPublicKey::NistP256(_)) => PublicKey::ecdsa(Algorithm::P256, key.as_sec1_bytes()),
        KeyData::Ecdsa(key @ EcdsaPublicKey::NistP384(_)) => PublicKey::ecdsa(Algorithm::P384, key.as_sec1_bytes()),
        KeyData::Rsa(key) => PublicKey::rsa(key.n().as_bytes(), key.e().as_bytes()),
        other => Err(message!("a key of the type {}, which is not supported", quoted(other.algorithm().as_str()))),
    }
}

pub fn parse(text: &str) -> Result<Signature, Fault> {
    let body = text.strip_prefix(FIRST_LINE).and_then(|rest| rest.strip_suffix(LAST_LINE));
    let bytes = body.and_then(encoding::decode_any).map(|(bytes, _)| bytes).unwrap_or_default();
    // The magic, the version and two lengths precede the name of the key's type.
    let key_type = bytes.get(18..).unwrap_or_default();
    if key_type.get(..32).is_some_and(|name| name.windows(6).any(|part| part == b"-cert-")) {
        return Err(unsupported("an SSH signature made with a certificate"));
    }
    let damaged = || match key_type.starts_with(b"ssh-rsa") {
        true => malformed("it looks like an SSH signature made with an RSA key, but is damaged"),
        false => malformed("it looks like an SSH signature, but is damaged"),
    };
    let mut rest = Decoder::from_bytes(&bytes).map_err(|_| damaged())?;
    let parsed = SshSig::decode(&mut rest).map_err(|_| damaged())?;
    if !rest.is_finished() || !parsed.reserved().is_empty() {
        return Err(damaged());
    }
    let key =
        public_key(parsed.public_key()).map_err(|what| unsupported(message!("an SSH signature made with {}", what)))?;
    let hash = match (parsed.algorithm(), parsed.public_key()) {
        (ssh_key::Algorithm::Rsa { hash: Some(HashAlg::Sha256) }, KeyData::Rsa(_)) => Some(HashKind::Sha256),
        (ssh_key::Algorithm::Rsa { hash: Some(HashAlg::Sha512) }, KeyData::Rsa(_)) => Some(HashKind::Sha512),
        (ssh_key::Algorithm::Rsa { .. }, KeyData::Rsa(_)) => return Err(unsupported("an SSH signature with SHA-1")),
        (named, key) if named != key.algorithm() => return Err(damaged()),
        (_, KeyData::Ecdsa(EcdsaPublicKey::NistP384(_))) => Some(HashKind::Sha384),
        _ => Some(HashKind::Sha256),
    };
    let whole = parsed.signature_bytes();
    let is_on_token = matches!(key.usage, Usage::SecurityKey(_));
    let (signature, token) = whole.split_at(whole.len().saturating_sub(if is_on_token { TOKEN_BYTES } else { 0 }));
    let signature = match key.id().algorithm {
        Algorithm::P256 => fixed_width(signature, 32).ok_or_else(damaged)?,
        Algorithm::P384 => fixed_width(signature, 48).ok_or_else(damaged)?,
        _ => signature.to_vec(),
    };
    let (namespace, token) = (parsed.namespace().to_owned(), is_on_token.then(|| token.to_vec()));
    Ok(Signature {
        bytes: signature,
        signer: Selector::Public(*key.id()),
        container: Container::Ssh { namespace, hash: parsed.hash_alg(), token, blob: bytes.clone() },
        algorithm: Some(key.id().algorithm),
        scheme: Scheme { hash, padding: Some(Padding::Pkcs1), ..Scheme::OPEN },
    })
}

/// ECDSA's two numbers, each padded to `width` bytes.
fn fixed_width(encoded: &[u8], width: usize) -> Option<Vec<u8>> {
    let (mut rest, mut fixed) = (Decoder::from_bytes(encoded).ok()?, Vec::new());
    for _ in 0..2 {
        let number = Mpint::decode(&mut rest).ok()?;
        let bytes = number.as_bytes().strip_prefix(&[0]).unwrap_or(number.as_bytes());
        fixed.extend(std::iter::repeat_n(0, width.checked_sub(bytes.len())?).chain(bytes.iter().copied()));
    }
    Some(fixed)
}

/// The SSH signature around an Ed25519 one.
pub fn ed25519_blob(key: &PublicKey, signature: &[u8], namespace: &str, hash: HashAlg) -> Option<Vec<u8>> {
    let inner = ssh_key::Signature::new(ssh_key::Algorithm::Ed25519, signature).ok()?;
    let key = ssh_key::public::Ed25519PublicKey(*key.id().as_ed25519()?);
    SshSig::new(key.into(), namespace, hash, inner).ok()?.encode_vec().ok()
}

pub fn armoured(blob: &[u8]) -> String {
    format!("{FIRST_LINE}\n{}\n{LAST_LINE}\n", encoding::wrapped(&Spelling::Base64.encode(blob), ARMOUR_WIDTH))
}

/// As `ssh-keygen -l` shows it.
pub fn fingerprint(key: &KeyData) -> String {
    key.fingerprint(HashAlg::Sha256).to_string()
}

/// That of the key in a signature's blob.
pub fn fingerprint_in(blob: &[u8]) -> Option<String> {
    Some(fingerprint(SshSig::decode(&mut Decoder::from_bytes(blob).ok()?).ok()?.public_key()))
}
