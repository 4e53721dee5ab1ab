//! Which kind of signature file a rule's consumer reads.

use bstr::{BStr, BString};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Detached, purpose};
use crate::artifact::Signing;
use crate::artifact::signing::{Minisign, minisign_key_id};
use crate::crypto::signature::{Container, Signature};
use crate::crypto::{Dialect, Tool};
use crate::finding::{Code, Fault};
use crate::json::Canon;
use crate::support::encoding::Spelling;
use crate::support::message::message;
use crate::support::{limits, paths};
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
            Container::Raw | Container::Text { .. } | Container::WithKeyId { .. } | Container::InJson { .. } => {
                ContainerKind::Plain
            }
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
        signing: &Signing,
        path: &BStr,
        key: &TrustedKey,
        existing: Option<&Container>,
        content: &[u8],
    ) -> Result<Container, Fault> {
        if let Some(forced) = signing.forced_container(existing)? {
            return Ok(forced);
        }
        let must_prehash = |container: &Container| {
            key.terms.is_for_minisign
                && self.canon == Canon::Raw
                && purpose::minisign_preimage(content, container).is_some()
        };
        let minisign = |form: Minisign| signing.minisign_container(form, signing.path, key, existing);
        match (self.kind_to_write(path, key, existing, must_prehash), existing) {
            (ContainerKind::Plain, Some(&Container::WithKeyId { spelling, .. })) => {
                Ok(Container::WithKeyId { key_id: key.id.clone(), spelling, has_more: false })
            }
            (ContainerKind::Plain, Some(plain)) if plain.is_plain() => Ok(plain.clone()),
            (ContainerKind::Plain, _) => Ok(Container::Text { spelling: Spelling::Base64, wrapped: false }),
            (ContainerKind::Minisign, _) => minisign(Minisign::Prehashed),
            (ContainerKind::MinisignLegacy, _) => minisign(Minisign::Legacy),
            (ContainerKind::Tauri, _) => minisign(Minisign::Tauri),
            (ContainerKind::Signify, _) => Ok(Container::Signify { key_id: minisign_key_id(key, existing)? }),
            (ContainerKind::Ssh, _) => Ok(signing.ssh_container()),
            (ContainerKind::Jws, _) => Ok(signing.jws_container(existing)),
            (ContainerKind::Openpgp, _) => {
                let message = message!("the rule's `container` is `openpgp`, and {} is no OpenPGP key", key);
                Err(Fault::new(Code::UntrustedKey, message, "sign with `--gpg`"))
            }
        }
    }

    /// The file for this key's signature.
    pub(super) fn signature_path(&self, signing: &Signing, key: &TrustedKey) -> Result<BString, Fault> {
        let start = self.signature.signature_of(signing.path);
        if !self.signature.is_open {
            if self.signature_policy.threshold == 1 || key.public.as_openpgp().is_some() {
                return Ok(start);
            }
            let help = "end the rule's `signature` in `*`, as in `{path}.sig.*`, to give each signer a file";
            return Err(Fault::new(
                Code::InvalidArtifact,
                "the rule needs several signatures, and has one file for them",
                help,
            ));
        }
        let tree = signing.context.tree;
        let owner_of = |path: &BString| {
            let signature = Signature::from_file(&tree.read(path.as_ref(), limits::SMALL_FILE_BYTES).ok()?).ok()?;
            signing.owner_of(&signature)
        };
        let is_plain = |character: char| character.is_ascii_alphanumeric() || "-_".contains(character);
        let id = Some(signing.context.keyring.unique_id(key)).filter(|id| id.chars().all(is_plain));
        let fresh = id.into_iter().chain([key.public.hex()]).map(|name| paths::with_suffix(start.as_ref(), &name));
        let mut present = tree.files_beginning(start.as_ref(), limits::SIGNATURES).into_iter();
        let own = present.find(|path| owner_of(path).is_some_and(|owner| owner.is_one_with(key)));
        own.or_else(|| fresh.into_iter().find(|path| owner_of(path).is_none())).ok_or_else(|| {
            let message = message!("the file for the signature of {} holds another key's", key);
            Fault::new(Code::InvalidArtifact, message, "rename that file")
        })
    }
}
