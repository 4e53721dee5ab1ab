//! The kinds of signature that formats ask a signer for.

use bstr::{BStr, ByteSlice};

use super::Signing;
use crate::crypto::openpgp::{self, Mode};
use crate::crypto::signature::{Container, Selector, Signature};
use crate::crypto::{Tool, Usage, jws};
use crate::finding::{Code, Fault};
use crate::support::message::message;
use crate::support::paths;
use crate::trust::TrustedKey;

/// The forms of a minisign signature.
#[derive(Clone, Copy, PartialEq)]
pub enum Minisign {
    Prehashed,
    Legacy,
    Tauri,
}

impl Signing<'_> {
    /// The one kind that this signer or its key can make, if they are so limited.
    pub fn forced_container(&self, existing: Option<&Container>) -> Result<Option<Container>, Fault> {
        Ok(match &self.key.usage {
            Usage::OpenPgp(_) => Some(openpgp::wanted(mode_of(existing))?),
            Usage::SecurityKey(_) => Some(self.ssh_container()),
            Usage::General(_) => self.signer.makes_only_ssh_signatures().then(|| self.ssh_container()),
        })
    }

    pub fn ssh_container(&self) -> Container {
        Container::ssh(self.context.format.profile.signature_policy.ssh_namespace())
    }

    /// A detached JWS, with the header that is there if there is one.
    pub fn jws_container(&self, existing: Option<&Container>) -> Container {
        if let Some(jws @ Container::Jws { .. }) = existing {
            return jws.clone();
        }
        let plain =
            Signature::bare(Vec::new(), Selector::Any).under(self.context.format.profile.signature_policy.scheme);
        Container::Jws {
            header: jws::header_for(self.key.id().algorithm, self.key.scheme_for(&plain)),
            is_detached: true,
        }
    }

    /// `file` is the one that is signed.
    pub fn minisign_container(
        &self,
        form: Minisign,
        file: &BStr,
        key: &TrustedKey,
        existing: Option<&Container>,
    ) -> Result<Container, Fault> {
        let prehashed = form != Minisign::Legacy;
        let name = paths::split(file).1.to_str_lossy().replace(char::is_control, " ");
        let comment =
            format!("timestamp:{}\tfile:{name}{}", self.terms.now.as_second(), if prehashed { "\thashed" } else { "" });
        Ok(Container::Minisign {
            prehashed,
            key_id: minisign_key_id(key, existing)?,
            trusted_comment: comment.into_bytes(),
            comment_signature: Vec::new(),
            is_tauri: form == Minisign::Tauri,
        })
    }
}

fn mode_of(existing: Option<&Container>) -> Mode {
    if let Some(Container::OpenPgp(signature)) = existing { signature.mode() } else { Mode::Binary }
}

/// The id that minisign and signify know the key by.
pub fn minisign_key_id(key: &TrustedKey, existing: Option<&Container>) -> Result<[u8; 8], Fault> {
    match (key.tool, existing) {
        (Tool::Minisign { key_id, .. }, _) => Ok(key_id),
        (_, Some(&(Container::Minisign { key_id, .. } | Container::Signify { key_id })))
            if key.public.is_plain_ed25519() =>
        {
            Ok(key_id)
        }
        _ => Err(Fault::new(
            Code::UntrustedKey,
            message!("a minisign or signify signature needs a key id, and the policy gives {} none", key),
            "list the key in that tool's spelling",
        )),
    }
}
