//! An Ed25519 public key, as other tools read it.

use ed25519_dalek::pkcs8::EncodePublicKey;

use super::PublicKey;
use super::key::Material;
use crate::support::encoding::{self, Spelling};

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum KeySpelling {
    /// As `keygen` prints it
    Base64,
    /// For OpenSSL and most libraries
    Pem,
    /// For `ssh-keygen -Y verify`
    Ssh,
    Minisign,
    Signify,
    /// A JSON Web Key
    Jwk,
}

/// `None` for a key of another algorithm.
pub fn spelled(key: &PublicKey, spelling: KeySpelling) -> Option<String> {
    let Material::Ed25519(inner) = &key.material else { return None };
    let bytes = inner.to_bytes();
    // These tools draw an id at random. One that follows from the key is the same each time that it is printed.
    let key_id = *encoding::sha256(&bytes).first_chunk::<8>()?;
    let with_id = Spelling::Base64.encode([&b"Ed"[..], &key_id, &bytes].concat());
    Some(match spelling {
        KeySpelling::Base64 => key.id().base64(),
        KeySpelling::Pem => inner.to_public_key_pem(Default::default()).ok()?.trim_end().to_owned(),
        KeySpelling::Ssh => ssh_key::PublicKey::from(ssh_key::public::Ed25519PublicKey(bytes)).to_openssh().ok()?,
        KeySpelling::Minisign => {
            format!("untrusted comment: minisign public key {}\n{with_id}", super::minisign::id_as_shown(&key_id))
        }
        KeySpelling::Signify => format!("untrusted comment: signify public key\n{with_id}"),
        KeySpelling::Jwk => {
            format!(r#"{{"kty":"OKP","crv":"Ed25519","x":"{}"}}"#, Spelling::Base64UrlUnpadded.encode(bytes))
        }
    })
}
