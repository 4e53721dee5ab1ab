//! An OpenPGP key file that is older than its certificate: the owner has since extended it, or added a subkey.

use bstr::BString;

use super::RuleContext;
use crate::crypto::signature::{Selector, Signature};
use crate::crypto::{Usage, public_keys};
use crate::finding::{Code, Fault};
use crate::support::message::{Message, message};
use crate::support::{limits, paths, time};
use crate::trust::{TrustedKey, Validity};

/// Adds to `fault` that the certificate may need exporting again, where the signature points to that.
pub fn suspected(mut fault: Fault, signature: &Signature, context: &RuleContext) -> Fault {
    if !matches!(signature.signer, Selector::Issuer(_)) {
        return fault;
    }
    let keyring = &context.keyring;
    match (keyring.select(&signature.signer).first(), signature.signed_at()) {
        (Some(key), Some(signed_at)) if is_past_its_own_end(key) && signed_at > key.terms.window.end => {
            fault.note = Some(message!(
                "the signature is dated {}, and gpg signs with no key that has expired",
                time::to_seconds(signed_at)
            ));
            fault.help =
                message!("if its owner has extended it, {}; otherwise {}", export_again(key, context), fault.help);
        }
        (None, _)
            if fault.code == Code::UntrustedKey
                && keyring.select(&Selector::Any).iter().any(|key| matches!(key.public.usage, Usage::OpenPgp(_))) =>
        {
            fault.help = message!(
                "if it is a new subkey of a trusted certificate, export that again into its key file; otherwise {}",
                fault.help
            );
        }
        _ => {}
    }
    fault
}

/// No export lifts the `not_after` of a set.
fn is_past_its_own_end(key: &TrustedKey) -> bool {
    key.validity == Validity::Expired && key.terms.window.end < key.terms.of_set.window.end
}

/// A command only where it would overwrite no other key. gpg removes its output if it lacks the key, hence the listing.
fn export_again(key: &TrustedKey, context: &RuleContext) -> Message {
    let armour_of = |file: &BString| {
        let bytes = context.tree.read(file.as_ref(), limits::SMALL_FILE_BYTES).ok()?;
        let held = public_keys::inventory(&bytes, None).ok()?;
        let is_alone = !held.keys.is_empty() && held.keys.iter().all(|other| other.kid.as_ref() == Some(&key.id));
        is_alone.then(|| if bytes.is_ascii() { " --armor" } else { "" })
    };
    match context.key_files.iter().find_map(|file| Some((file, armour_of(file)?))) {
        Some((file, armour)) => message!(
            "export it again with `gpg --list-keys {} && gpg --yes{} --output {} --export {}`",
            key.id,
            armour,
            paths::shell_word(file.as_ref()),
            key.id
        ),
        None => "export it again into its key file".into(),
    }
}
