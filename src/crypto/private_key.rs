//! Private keys. They are wiped from memory when dropped, and no message quotes them.

use std::borrow::Cow;
use std::io::IsTerminal;

use ed25519_dalek::pkcs8::{DecodePrivateKey, EncodePrivateKey, KeypairBytes};
use ed25519_dalek::{Signer, SigningKey};
use zeroize::Zeroizing;

use super::{Dialect, PublicKey, Scheme, minisign, ssh};
use crate::json;
use crate::support::{encoding, text};

pub struct PrivateKey(SigningKey);

/// What is wrong, completing a sentence about the key's source, and the next step.
type Problem = (&'static str, &'static str);

const MINISIGN_SECRET_KEY_BYTES: usize = 158;
const SIGNIFY_SECRET_KEY_BYTES: usize = 104;
const GIVE_A_KEY: &str = "give an Ed25519 private key as PKCS#8 PEM, OpenSSH, JWK, or a seed in hex or base64";
const UNKNOWN: Problem = (
    "holds no Ed25519 private key in a known spelling",
    "give one as PKCS#8 PEM, OpenSSH, JWK, or a seed in hex or base64; other kinds of key sign through `--gpg` or `--with`",
);
const PUBLIC: Problem = ("holds a public key, where a private key belongs", GIVE_A_KEY);
const MISMATCHED: Problem = ("has a public half that does not belong to its private half", "export the key again");

/// A key file that another program signs with.
pub enum Elsewhere {
    /// An SSH public key.
    SshAgent(PublicKey),
    /// An SSH private key that is not Ed25519, or a handle for one on a token.
    SshFile(PublicKey),
    Tool(Dialect),
}

pub fn elsewhere(bytes: &[u8]) -> Option<Elsewhere> {
    let text = std::str::from_utf8(bytes).ok()?.trim();
    if let Ok(key) = ssh_key::PublicKey::from_openssh(text) {
        return ssh::public_key(key.key_data()).ok().map(Elsewhere::SshAgent);
    }
    if let Ok(key) = ssh_key::PrivateKey::from_openssh(text) {
        let public = ssh::public_key(key.public_key().key_data()).ok();
        return public.filter(|key| !key.is_plain_ed25519()).map(Elsewhere::SshFile);
    }
    let dialect_of = |file: &[u8]| {
        let line = file.strip_prefix(minisign::FIRST_LINE.as_bytes())?.split(|byte| *byte == b'\n').nth(1)?;
        match decoded(std::str::from_utf8(line).ok()?).ok()?.len() {
            MINISIGN_SECRET_KEY_BYTES => Some(Dialect::Minisign),
            SIGNIFY_SECRET_KEY_BYTES => Some(Dialect::Signify),
            _ => None,
        }
    };
    let in_base64 = || dialect_of(&decoded(text).ok()?).map(|_| Dialect::Tauri);
    dialect_of(text.as_bytes()).or_else(in_base64).map(Elsewhere::Tool)
}

impl PrivateKey {
    pub fn generate() -> Result<PrivateKey, getrandom::Error> {
        let mut seed = Zeroizing::new([0; 32]);
        getrandom::fill(seed.as_mut())?;
        Ok(PrivateKey(SigningKey::from_bytes(&seed)))
    }

    pub fn parse(bytes: &[u8]) -> Result<PrivateKey, Problem> {
        let text = match text::decode_unless_random(bytes) {
            Some(Cow::Borrowed(text)) => Zeroizing::new(text.to_owned()),
            Some(Cow::Owned(text)) => Zeroizing::new(text),
            None => return binary(bytes).map(PrivateKey),
        };
        let key = match text.trim() {
            "" => Err(("is empty", GIVE_A_KEY)),
            text if text.starts_with('{') => jwk(text),
            text if text.contains("-----BEGIN ") => pem(text),
            text if text.starts_with("untrusted comment:") => Err((
                "is a minisign or signify key, which sigpolicy does not read",
                "to sign with it, give its file to `sigpolicy sign --key`, which runs its own tool",
            )),
            text if text.contains("ssh-ed25519 ") => Err(PUBLIC),
            text => binary(&decoded(text)?),
        };
        key.map(PrivateKey)
    }

    pub fn public(&self) -> PublicKey {
        PublicKey::of_verifying_key(self.0.verifying_key())
    }

    pub(super) fn sign_plain(&self, message: &[u8]) -> Vec<u8> {
        self.0.sign(message).to_vec()
    }

    /// As `sign_plain`, or with Ed25519ph if the scheme asks for it.
    pub(super) fn sign_under(&self, scheme: Scheme, message: &[u8]) -> Vec<u8> {
        let hasher = || <sha2::Sha512 as sha2::Digest>::new_with_prefix(message);
        // It fails only for a context, and there is none.
        let prehashed = scheme.is_ed25519ph.then(|| self.0.sign_prehashed(hasher(), None).ok()).flatten();
        prehashed.map_or_else(|| self.sign_plain(message), |signature| signature.to_vec())
    }

    /// PKCS#8 without the optional public key, which OpenSSL 3.0 cannot read.
    pub fn to_pem(&self) -> Option<Zeroizing<String>> {
        let mut pair = KeypairBytes { secret_key: self.0.to_bytes(), public_key: None };
        let pem = pair.to_pkcs8_pem(Default::default()).ok();
        zeroize::Zeroize::zeroize(&mut pair.secret_key);
        pem
    }
}

fn decoded(text: &str) -> Result<Zeroizing<Vec<u8>>, Problem> {
    encoding::decode_any(text).map(|(bytes, _)| Zeroizing::new(bytes)).ok_or(UNKNOWN)
}

fn binary(bytes: &[u8]) -> Result<SigningKey, Problem> {
    if let Ok(seed) = bytes.try_into() {
        return Ok(SigningKey::from_bytes(seed));
    }
    match bytes.try_into() {
        Ok(pair) => SigningKey::from_keypair_bytes(pair).map_err(|_| MISMATCHED),
        Err(_) => SigningKey::from_pkcs8_der(bytes).map_err(|_| UNKNOWN),
    }
}

fn jwk(text: &str) -> Result<SigningKey, Problem> {
    let root = json::parse(text).map_err(|_| UNKNOWN)?;
    let key = match root.get("keys").and_then(json::Node::as_array) {
        Some([only]) => only,
        Some(_) => return Err(("holds a set of keys", "give the one key to sign with")),
        None => &root,
    };
    if (key.get_str("kty"), key.get_str("crv")) != (Some("OKP"), Some("Ed25519")) {
        return Err(UNKNOWN);
    }
    let seed = Zeroizing::new(encoding::decode_base64(key.get_str("d").ok_or(PUBLIC)?).ok_or(UNKNOWN)?);
    let private = binary(&seed)?;
    match key.get_str("x").map(encoding::decode_base64) {
        Some(public) if public.as_deref() != Some(private.verifying_key().as_bytes()) => Err(MISMATCHED),
        _ => Ok(private),
    }
}

fn pem(text: &str) -> Result<SigningKey, Problem> {
    let block = text.split("-----BEGIN ").skip(1).find(|block| block.contains("PRIVATE KEY-----")).ok_or(PUBLIC)?;
    let (label, rest) = block.split_once("-----").ok_or(UNKNOWN)?;
    // Environment variables and CI settings often carry line breaks as `\n`.
    let body = || decoded(&Zeroizing::new(rest.split("-----END ").next().unwrap_or_default().replace("\\n", " ")));
    match label {
        "PRIVATE KEY" => SigningKey::from_pkcs8_der(&body()?).map_err(|_| UNKNOWN),
        "OPENSSH PRIVATE KEY" => openssh(&body()?),
        "ENCRYPTED PRIVATE KEY" => Err((
            "is an encrypted PKCS#8 key, which sigpolicy does not decrypt",
            "decrypt it into the environment: `KEY=\"$(openssl pkey -in FILE)\" sigpolicy sign --key-env KEY ...`",
        )),
        _ => Err(UNKNOWN),
    }
}

fn openssh(bytes: &[u8]) -> Result<SigningKey, Problem> {
    let mut key = ssh_key::PrivateKey::from_bytes(bytes).map_err(|_| UNKNOWN)?;
    if key.is_encrypted() {
        let no_terminal = (
            "is encrypted, and there is no terminal to ask for its passphrase",
            "run this in a terminal, or give an unencrypted key through `--key-env`",
        );
        if !std::io::stdin().is_terminal() {
            return Err(no_terminal);
        }
        let passphrase =
            Zeroizing::new(rpassword::prompt_password("Passphrase for the private key: ").map_err(|_| no_terminal)?);
        key = key
            .decrypt(passphrase.as_bytes())
            .map_err(|_| ("is encrypted, and that passphrase does not open it", "try again"))?;
    }
    let seed = Zeroizing::new(key.key_data().ed25519().ok_or(UNKNOWN)?.private.to_bytes());
    Ok(SigningKey::from_bytes(&seed))
}
