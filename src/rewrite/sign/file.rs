//! Signing one artifact under one rule: choosing the key, refreshing its lists, and collecting the edits.

use bstr::BString;
use std::borrow::Cow;

use crate::artifact::signing::{Terms, advice, stale_entry};
use crate::artifact::{Artifact, Edit, RuleContext, Signing, Verdict, claims, digest_file};
use crate::crypto::PublicKey;
use crate::crypto::signer::Signer;
use crate::finding::{Code, Fault, Finding};
use crate::support::message::{Message, message};
use crate::support::text::quoted;
use crate::support::{encoding, limits, paths};

/// What signing one artifact comes to.
pub struct SignedFile {
    pub edits: Vec<Edit>,
    pub notes: Vec<Message>,
    /// `None` for a list that is only refreshed.
    pub key: Option<PublicKey>,
}

pub type Outcome = Result<SignedFile, Box<Finding>>;

#[derive(Clone, Copy, PartialEq)]
enum Pass {
    Rehearsal,
    Real,
}

pub struct FileSigner<'a> {
    pub context: Cow<'a, RuleContext<'a>>,
    pub verdict: &'a Verdict,
    pub signer: &'a dyn Signer,
    pub terms: Terms<'a>,
}

impl FileSigner<'_> {
    /// With the first key that the signer may hold and that can sign here. The signer is asked for nothing.
    pub fn rehearse(&self) -> Outcome {
        if !self.context.rule.checks_signatures() {
            return self.edits(None, Pass::Rehearsal);
        }
        let keys =
            self.signer.public_key().map_or_else(|| advice::candidates(&self.context, self.verdict), |key| vec![key]);
        let mut first_failure = None;
        for key in keys.into_iter().filter(|key| self.signer.may_hold(key)) {
            match self.edits(Some(key), Pass::Rehearsal) {
                Ok(signed) => return Ok(signed),
                Err(finding) => first_failure = first_failure.or(Some(finding)),
            }
        }
        Err(first_failure.unwrap_or_else(|| Box::new(self.lack_of_a_key().on(self.verdict.path.as_ref()))))
    }

    /// `chosen` is the key that has signed this file earlier in the run.
    pub fn sign(&self, chosen: Option<PublicKey>) -> Outcome {
        if let Some(key) = chosen.or_else(|| self.signer.public_key()) {
            return self.edits(Some(key), Pass::Real);
        }
        let presumed = self.rehearse()?.key;
        match self.edits(presumed.clone(), Pass::Real) {
            // Its answer has shown which key it has.
            Err(_) if presumed.is_some_and(|key| !self.signer.may_hold(&key)) => {
                self.edits(self.rehearse()?.key, Pass::Real)
            }
            outcome => outcome,
        }
    }

    fn lack_of_a_key(&self) -> Fault {
        let none_usable = || {
            let message = message!("rule {} has no usable key", quoted(&self.context.rule.name));
            Fault::new(Code::UntrustedKey, message, "give it a key that is valid now")
        };
        let fault = self.signer.mismatch().unwrap_or_else(none_usable);
        Fault { note: self.context.keyring.trusted_in_words(), ..fault }
    }

    fn edits(&self, key: Option<PublicKey>, pass: Pass) -> Outcome {
        let (RuleContext { tree, rule, format, .. }, path) = (&*self.context, &self.verdict.path);
        let key = key.filter(|_| rule.checks_signatures());
        let start = if pass == Pass::Real { Signing::new } else { Signing::rehearsal };
        let mut signing = key.clone().map(|key| start(&self.context, path.as_ref(), self.signer, key, self.terms));
        let mut sign = |artifact: &Artifact| match &mut signing {
            Some(signing) => format.sign(artifact, signing).map_err(|fault| Box::new(fault.within(artifact.source))),
            None => Ok(()),
        };
        let mut notes = Vec::new();
        let refreshed =
            Artifact::open(tree, path.as_ref(), rule, |artifact| match self.refreshed(artifact, &mut notes)? {
                Some(bytes) => Artifact::parse(path.as_ref(), &bytes, rule, &mut sign)?.map(|()| Some(bytes)),
                None => sign(artifact).map(|()| None),
            })??;
        let (mut edits, more_notes) = signing.map(|signing| (signing.edits, signing.notes)).unwrap_or_default();
        notes.extend(more_notes);
        if let Some(bytes) = refreshed.filter(|_| edits.iter().all(|edit| edit.path != *path)) {
            edits.push(Edit { path: path.clone(), bytes });
        }
        self.add_digest_file(path, &mut edits, &mut notes);
        edits.retain(|edit| tree.read(edit.path.as_ref(), limits::FILE_BYTES).ok().as_ref() != Some(&edit.bytes));
        Ok(SignedFile { edits, notes, key })
    }

    /// The artifact with the present digests of its files, if that changes it.
    fn refreshed(&self, artifact: &Artifact, notes: &mut Vec<Message>) -> Result<Option<Vec<u8>>, Box<Finding>> {
        if self.terms.refresh {
            return claims::refreshed(artifact, self.context.tree, notes);
        }
        match claims::first_stale(artifact, &self.context)? {
            Some(file) => Err(Box::new(stale_entry(file.as_ref()).on(artifact.path()))),
            None => Ok(None),
        }
    }

    fn add_digest_file(&self, path: &BString, edits: &mut Vec<Edit>, notes: &mut Vec<Message>) {
        let content = edits.iter().find(|edit| edit.path == *path).map(|edit| edit.bytes.as_slice());
        if let Some((file, content)) = self.context.rule.digest_file(path.as_ref()).zip(content)
            && let Some((before, edit)) = digest_file::refreshed(self.context.tree, file.as_ref(), content)
        {
            notes.push(message!(
                "digest in {}: {} -> {}",
                paths::show(file.as_ref()),
                before.map_or("none".to_owned(), hex::encode),
                hex::encode(encoding::sha256(content))
            ));
            edits.push(edit);
        }
    }
}
