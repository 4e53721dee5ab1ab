//! What every artifact of one rule is judged with, and the verdict on one of them.

use std::borrow::Cow;
use std::sync::Arc;

use bstr::{BStr, BString};
use jiff::Timestamp;

use super::chain::Chain;
use super::{Artifact, ConfiguredFormat, Rule, Verdict, claims, copies};
use crate::finding::Code;
use crate::finding::{Fault, Finding};
use crate::support::message::message;
use crate::support::paths;
use crate::tree::Tree;
use crate::trust::Keyring;

/// How much of an artifact is judged.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Extent {
    /// Parsing and the stored form, with no key loaded.
    FormOnly,
    Full,
}

#[derive(Clone)]
pub struct RuleContext<'a> {
    pub tree: &'a Tree,
    pub rule: &'a Rule,
    /// The rule's format, as `prepare` left it.
    pub format: Arc<ConfiguredFormat>,
    pub keyring: Keyring,
    pub extent: Extent,
    pub now: Timestamp,
    /// The key files that the rule's sets name.
    pub key_files: Vec<BString>,
}

impl RuleContext<'_> {
    /// The same keys under another rule.
    pub fn for_rule<'r>(&'r self, rule: &'r Rule) -> RuleContext<'r> {
        let (keyring, key_files) = (self.keyring.clone(), self.key_files.clone());
        RuleContext {
            tree: self.tree,
            rule,
            format: rule.format.clone(),
            keyring,
            extent: self.extent,
            now: self.now,
            key_files,
        }
    }

    /// With the keys that may sign this one artifact.
    pub fn for_artifact(&self, path: &BStr) -> Cow<'_, Self> {
        let Some(signer) = &self.rule.settings.signer else { return Cow::Borrowed(self) };
        let (keyring, key_files) =
            (self.keyring.of_file(signer.key_file_for(path)), Vec::from_iter(signer.key_file_for(path)));
        Cow::Owned(RuleContext { keyring, key_files, format: self.format.clone(), ..*self })
    }

    /// Gets ready for all the rule's `artifacts`, and returns the verdict on any file that they depend on.
    pub fn prepare(&mut self, artifacts: &[BString]) -> Option<Verdict> {
        let dependency = self.judge_dependency();
        if self.extent == Extent::Full
            && let Some(format) = self.rule.format.prepare(self, artifacts, dependency.as_ref())
        {
            self.format = format;
        }
        dependency
    }

    /// The verdict on one file. Stored form and signed form are judged apart.
    pub fn judge(&self, path: &BStr) -> Verdict {
        self.for_artifact(path).judge_with_these_keys(path)
    }

    fn judge_with_these_keys(&self, path: &BStr) -> Verdict {
        let mut verdict = Verdict::new(path, self.extent);
        let opened = Artifact::open(self.tree, path, self.rule, |artifact| {
            for fault in artifact.stored_form().faults(artifact.source, artifact.document.as_ref()) {
                verdict.add(artifact, fault);
            }
            self.apply(&self.format, artifact, &mut verdict);
            if !verdict.findings.iter().any(|finding| finding.code.prevents_judging()) {
                claims::judge(artifact, self, &mut verdict);
                if self.extent == Extent::Full {
                    Chain::judge(artifact, self, &mut verdict);
                    verdict.findings.extend(copies::judge(artifact, self.tree));
                    verdict.findings.extend(self.trespass(&verdict));
                }
            }
        });
        verdict.findings.extend(opened.err().map(|finding| *finding));
        verdict
    }

    /// Under `signer`, a list that named another signer's file would fail whenever that signer changed it.
    fn trespass(&self, verdict: &Verdict) -> Option<Finding> {
        let signer = self.rule.settings.signer.as_ref()?;
        let own = signer.key_file_for(verdict.path.as_ref());
        let (file, owner) = verdict.referents.as_ref()?.iter().find_map(|file| {
            let owner = signer.key_file_for(file.path.as_ref()).filter(|owner| Some(owner) != own.as_ref())?;
            self.tree.has_file(owner.as_ref()).then_some((&file.path, owner))
        })?;
        let message = message!(
            "this lists `{}`, which the rule's `signer` gives to the keys in `{}`",
            paths::show(file.as_ref()),
            paths::show(owner.as_ref())
        );
        Some(Fault::new(Code::UntrustedKey, message, "take that entry out of the list").on(verdict.path.as_ref()))
    }

    fn apply(&self, format: &ConfiguredFormat, artifact: &Artifact, verdict: &mut Verdict) {
        let finding = match self.extent {
            Extent::FormOnly => format.read(artifact).err().map(|fault| fault.within(&artifact.as_text())),
            Extent::Full => format.verify(artifact, self, verdict).err().map(|fault| fault.within(artifact.source)),
        };
        verdict.findings.extend(finding);
    }

    /// Such a file may be stored in any form.
    fn judge_dependency(&self) -> Option<Verdict> {
        let (path, rule) = self.rule.dependency().filter(|_| self.rule.checks_signatures())?;
        let mut verdict = Verdict::new(path, self.extent);
        let opened = match self.tree.kind(path) {
            Ok(_) => Artifact::open(self.tree, path, &rule, |file| self.apply(&rule.format, file, &mut verdict)),
            Err(error) => Err(Box::new(error.fault(path, Code::MissingFile).on(path))),
        };
        verdict.findings.extend(opened.err().map(|finding| *finding));
        Some(verdict)
    }
}
