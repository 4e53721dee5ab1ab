//! Signers that are other programs. Each is named on the command line, and never by anything in a repository.

mod gpg;
mod process;
mod program;
mod ssh_keygen;

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};

pub use gpg::Gpg;
pub use program::{KeyTool, Program};
pub use ssh_keygen::SshKeygen;

use crate::crypto::signature::Signature;
use crate::finding::Fault;

/// What a program has answered. It is asked for nothing twice, since each answer may cost a touch or a fee and may
/// differ from the last. After a failure it is not asked at all.
#[derive(Default)]
struct Answers(Mutex<Answered>);

#[derive(Default)]
struct Answered {
    by_question: HashMap<blake3::Hash, Signature>,
    failure: Option<Fault>,
}

impl Answers {
    fn has_failure(&self) -> bool {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).failure.is_some()
    }

    fn get(&self, question: &[&[u8]], ask: impl FnOnce() -> Result<Signature, Fault>) -> Result<Signature, Fault> {
        let mut hasher = blake3::Hasher::new();
        for part in question {
            hasher.update(blake3::hash(part).as_bytes());
        }
        let (question, mut answered) = (hasher.finalize(), self.0.lock().unwrap_or_else(PoisonError::into_inner));
        if let Some(signature) = answered.by_question.get(&question) {
            return Ok(signature.clone());
        }
        let answer = answered.failure.clone().map_or_else(ask, Err);
        match &answer {
            Ok(signature) => drop(answered.by_question.insert(question, signature.clone())),
            Err(fault) => answered.failure = Some(fault.clone()),
        }
        answer
    }
}
