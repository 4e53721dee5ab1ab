//! How a key's owner knows it.

use super::{Dialect, PublicKey, Tool, minisign};

#[derive(Debug, Clone, Default, PartialEq)]
pub struct KeyName {
    /// An OpenPGP user id, the principals of an `allowed_signers` line, or the key file in a set of many.
    pub owner: Option<String>,
    /// What the key's own tool shows for it.
    pub fingerprint: Option<String>,
}

impl KeyName {
    /// With a fingerprint for the kinds of key whose files state none.
    pub fn completed(self, key: &PublicKey, tool: Tool) -> KeyName {
        let fingerprint = self.fingerprint.or_else(|| match tool {
            Tool::Minisign { key_id, dialect: Dialect::Minisign | Dialect::Tauri } => {
                Some(minisign::id_as_shown(&key_id))
            }
            _ => key.is_plain_ed25519().then(|| key.id().base64()),
        });
        KeyName { fingerprint, ..self }
    }
}
