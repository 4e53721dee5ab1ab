//! A key that ssh-agent or a token holds, or an SSH private key that is not Ed25519.

use std::path::PathBuf;
use std::process::Command;

use super::Answers;
use super::process::{Handover, failure};
use crate::crypto::PublicKey;
use crate::crypto::signature::{Container, Signature};
use crate::crypto::signer::{Request, Signer};
use crate::finding::Fault;

pub struct SshKeygen {
    key_file: PathBuf,
    key: PublicKey,
    answers: Answers,
}

impl SshKeygen {
    pub fn new(key_file: PathBuf, key: PublicKey) -> SshKeygen {
        SshKeygen { key_file, key, answers: Answers::default() }
    }
}

impl Signer for SshKeygen {
    fn has_failed(&self) -> bool {
        self.answers.has_failure()
    }

    fn public_key(&self) -> Option<PublicKey> {
        Some(self.key.clone())
    }

    fn makes_only_ssh_signatures(&self) -> bool {
        true
    }

    fn sign(&self, request: &Request) -> Result<Signature, Fault> {
        let Container::Ssh { namespace, .. } = &request.container else {
            return Err(failure(
                "`ssh-keygen` makes only SSH signatures, and this format has none",
                "give `--key` the private key",
            ));
        };
        self.answers.get(&[namespace.as_bytes(), request.content], || {
            let handover = Handover::of(request.content, request.path)?;
            let mut command = Command::new("ssh-keygen");
            command.args(["-q", "-Y", "sign", "-n", namespace, "-f"]).arg(&self.key_file).arg(&handover.file);
            Ok(handover.signatures_from(&mut command, &"`ssh-keygen`".into())?.swap_remove(0))
        })
    }
}
