//! Which kind of signature file a rule's consumer reads.

use bstr::{BStr, ByteSlice};
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Detached, purpose};
use crate::crypto::signature::Container;
use crate::crypto::{Dialect, Tool, jws};
use crate::finding::{Code, Fault};
use crate::json::Canon;
use crate::support::encoding::Spelling;
use crate::support::message::message;
use crate::support::paths;
use crate::trust::TrustedKey;

/// A kind of signature file.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum ContainerKind {
    Plain,
    Minisign,
    MinisignLegacy,
    Signify,
    Tauri,
    Ssh,
    Openpgp,
    Jws,
}

impl ContainerKind {
    pub fn of(container: &Container) -> ContainerKind {
        match container {
            Container::Raw | Container::Text { .. } | Container::WithKeyId { .. } => ContainerKind::Plain,
            Container::Minisign { is_tauri: true, .. } => ContainerKind::Tauri,
            Container::Minisign { prehashed: true, .. } => ContainerKind::Minisign,
            Container::Minisign { .. } => ContainerKind::MinisignLegacy,
            Container::Signify { .. } => ContainerKind::Signify,
            Container::Ssh { .. } => ContainerKind::Ssh,
            Container::OpenPgp(_) => ContainerKind::Openpgp,
            Container::Jws { .. } => ContainerKind::Jws,
        }
    }

    /// As the policy writes it.
    pub fn name(self) -> String {
        serde_json::to_value(self).ok().and_then(|name| name.as_str().map(str::to_owned)).unwrap_or_default()
    }
}

impl Detached {
    /// The kind that the rule names, or the kind that is there, or else what the key's spelling suggests.
    fn kind_to_write(
        &self,
        path: &BStr,
        key: &TrustedKey,
        existing: Option<&Container>,
        must_prehash: impl Fn(&Container) -> bool,
    ) -> ContainerKind {
        use ContainerKind::*;
        let has_namespace = self.signature_policy.namespace.is_some();
        match (existing.map(ContainerKind::of), key.tool) {
            _ if let Some(kind) = self.container => kind,
            _ if key.terms.namespaces.is_some() => Ssh,
            (Some(MinisignLegacy | Signify), _) if existing.is_some_and(&must_prehash) => Minisign,
            (Some(Plain | Signify | Jws), _) if has_namespace => Ssh,
            (Some(Plain) | None, _) if must_prehash(&Container::Raw) => Minisign,
            (Some(kind), _) => kind,
            (None, _) if path.ends_with(b".minisig") => Minisign,
            (None, Tool::Minisign { dialect: Dialect::Minisign, .. }) => Minisign,
            (None, Tool::Minisign { dialect: Dialect::Signify, .. }) => Signify,
            (None, Tool::Minisign { dialect: Dialect::Tauri, .. }) => Tauri,
            (None, tool) if tool == Tool::Ssh || has_namespace => Ssh,
            (None, _) => Plain,
        }
    }

    pub(super) fn container_for(
        &self,
        artifact: &BStr,
        path: &BStr,
        key: &TrustedKey,
        existing: Option<&Container>,
        content: &[u8],
        now: Timestamp,
    ) -> Result<Container, Fault> {
        let must_prehash = |container: &Container| {
            key.terms.is_for_minisign
                && self.canon == Canon::Raw
                && purpose::minisign_preimage(content, container).is_some()
        };
        let key_id = || match (key.tool, existing) {
            (Tool::Minisign { key_id, .. }, _)
            | (_, Some(&(Container::Minisign { key_id, .. } | Container::Signify { key_id }))) => Ok(key_id),
            _ => Err(Fault::new(
                Code::UntrustedKey,
                message!("a minisign or signify signature needs a key id, and the policy gives {} none", key),
                "list the key in that tool's spelling",
            )),
        };
        let minisign = |prehashed: bool, is_tauri: bool| {
            let name = paths::split(artifact).1.to_str_lossy().replace(char::is_control, " ");
            let comment =
                format!("timestamp:{}\tfile:{name}{}", now.as_second(), if prehashed { "\thashed" } else { "" });
            Ok(Container::Minisign {
                prehashed,
                key_id: key_id()?,
                trusted_comment: comment.into_bytes(),
                comment_signature: Vec::new(),
                is_tauri,
            })
        };
        match (self.kind_to_write(path, key, existing, must_prehash), existing) {
            (ContainerKind::Plain, Some(&Container::WithKeyId { spelling, .. })) => {
                Ok(Container::WithKeyId { key_id: key.id.clone(), spelling, has_more: false })
            }
            (ContainerKind::Plain, Some(plain)) if plain.is_plain() => Ok(plain.clone()),
            (ContainerKind::Plain, _) => Ok(Container::Text { spelling: Spelling::Base64, wrapped: false }),
            (ContainerKind::Minisign, _) => minisign(true, false),
            (ContainerKind::MinisignLegacy, _) => minisign(false, false),
            (ContainerKind::Tauri, _) => minisign(true, true),
            (ContainerKind::Signify, _) => Ok(Container::Signify { key_id: key_id()? }),
            (ContainerKind::Ssh, _) => Ok(Container::Ssh {
                namespace: self.signature_policy.ssh_namespace().to_owned(),
                hash: ssh_key::HashAlg::Sha512,
                token: None,
            }),
            (ContainerKind::Jws, Some(jws @ Container::Jws { .. })) => Ok(jws.clone()),
            (ContainerKind::Jws, _) => {
                Ok(Container::Jws { header: jws::SPELLING.encode(r#"{"alg":"EdDSA"}"#), is_detached: true })
            }
            (ContainerKind::Openpgp, _) => Err(Fault::new(
                Code::MalformedSignature,
                "sigpolicy writes no OpenPGP signature",
                "sign with `gpg --detach-sign`",
            )),
        }
    }
}
