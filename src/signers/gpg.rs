//! `--gpg`

use std::process::Command;

use super::Answers;
use super::process::{self, Handover, failure};
use crate::crypto::PublicKey;
use crate::crypto::openpgp::Mode;
use crate::crypto::signature::{Container, Selector, Signature};
use crate::crypto::signer::{Request, Signer};
use crate::finding::{Code, Fault};
use crate::support::limits;
use crate::support::message::message;

pub struct Gpg {
    /// What `--gpg=KEY` named.
    choice: Option<String>,
    /// The fingerprints of the keys and subkeys whose secret halves it has.
    secret_keys: Vec<String>,
    answers: Answers,
}

impl Gpg {
    pub fn open(choice: Option<&str>) -> Result<Gpg, Fault> {
        let mut command = Command::new("gpg");
        command
            .args(["--quiet", "--with-colons", "--with-subkey-fingerprint", "--list-secret-keys", "--"])
            .args(choice);
        let listing = process::output_of(&mut command, &"`gpg`".into(), limits::DOCUMENT_BYTES)?;
        let mut secret_keys = fingerprints_in(&String::from_utf8_lossy(&listing));
        // As for gpg itself, a final `!` means that very key, and not another of its certificate.
        if let Some(id) = choice.and_then(|choice| choice.strip_suffix('!')) {
            secret_keys.retain(|fingerprint| fingerprint.ends_with(&id.trim_start_matches("0x").to_ascii_uppercase()));
        }
        Ok(Gpg { choice: choice.map(str::to_owned), secret_keys, answers: Answers::default() })
    }
}

/// From the format of `--with-colons`, where `#` in the fifteenth field marks a key that is kept offline.
fn fingerprints_in(listing: &str) -> Vec<String> {
    let (mut fingerprints, mut is_at_hand) = (Vec::new(), false);
    for line in listing.lines() {
        let fields: Vec<&str> = line.split(':').collect();
        match fields[0] {
            "sec" | "ssb" => is_at_hand = fields.get(14) != Some(&"#"),
            "fpr" if is_at_hand => fingerprints.extend(fields.get(9).map(|fingerprint| (*fingerprint).to_owned())),
            _ => {}
        }
    }
    fingerprints
}

impl Signer for Gpg {
    fn has_failed(&self) -> bool {
        self.answers.has_failure()
    }

    fn joins_others(&self) -> bool {
        self.choice.is_some()
    }

    fn public_key(&self) -> Option<PublicKey> {
        None
    }

    fn may_hold(&self, key: &PublicKey) -> bool {
        key.as_openpgp().is_some_and(|part| self.secret_keys.contains(&part.fingerprint().hex()))
    }

    fn mismatch(&self) -> Option<Fault> {
        let message = match &self.choice {
            Some(choice) => message!("`{}` is not the secret key of a usable OpenPGP key of the rule", choice),
            None => "gpg has no secret key for a usable OpenPGP key of the rule".into(),
        };
        let help = "see `gpg --list-secret-keys`; if the certificate was extended or has a new subkey, export it again";
        Some(Fault::new(Code::UntrustedKey, message, help))
    }

    fn sign(&self, request: &Request) -> Result<Signature, Fault> {
        let (Some(part), Container::OpenPgp(wanted)) = (request.key.as_openpgp(), &request.container) else {
            return Err(failure(
                "gpg makes only OpenPGP signatures, and this format has none",
                "use `--key` or `--with`",
            ));
        };
        let key = format!("{}!", part.fingerprint().hex());
        let mode = if wanted.mode() == Mode::Text { "--textmode" } else { "--no-textmode" };
        self.answers.get(&[key.as_bytes(), mode.as_bytes(), request.content], || {
            // Standard input stays the terminal, by which gpg's agent finds where to ask for a passphrase.
            let handover = Handover::of(request.content, request.path)?;
            let mut command = Command::new("gpg");
            command.args(["--quiet", "--detach-sign", mode, "--local-user", &key, "--output"]);
            command.arg(&handover.signature).arg(&handover.file);
            // `local-user` in gpg's configuration adds further signatures.
            let mut signatures = handover.signatures_from(&mut command, &"`gpg`".into())?.into_iter();
            let is_own = |signature: &Signature| matches!(&signature.signer, Selector::Issuer(issuer) if part.fingerprint().answers_to(issuer));
            signatures.find(is_own).ok_or_else(|| failure("gpg signed with another key than it was told to", "look at `gpg.conf`"))
        })
    }
}
