//! The edits that sign a set of files, worked out in full before any is written.

mod file;
mod harm;
mod jobs;

use std::collections::{BTreeMap, BTreeSet, HashMap};

use bstr::{BStr, BString};
use rayon::prelude::*;

use crate::artifact::Rule;
use crate::artifact::signing::Terms;
use crate::artifact::{Policy, RuleContext, Status, Verdict};
use crate::check::{Checker, References, Scope};
use crate::crypto::KeyId;
use crate::crypto::PublicKey;
use crate::crypto::signer::Signer;
use crate::finding::refusal::{Refusal, Result};
use crate::finding::{Code, Finding};
use crate::support::message::{Message, message};
use crate::support::{paths, progress};
use crate::tree::Tree;
use crate::trust::Trust;
use crate::trust::VerifiedSigner;
pub(super) use file::FileSigner;
use file::SignedFile;
use jobs::Job;

/// Signing under one rule can undo another's signature of the same file, which takes another round.
const MOST_ROUNDS: usize = 8;

pub struct Planner<'a> {
    pub policy: &'a Policy,
    pub trust: &'a Trust,
    pub signer: &'a dyn Signer,
    pub scope: &'a Scope,
    pub terms: Terms<'a>,
    /// Called before the signer is first asked about a file, with that file's number and the number of files.
    pub announce: &'a (dyn Fn(&BStr, usize, usize) + Sync),
}

#[derive(Default)]
pub struct Plan {
    pub edits: BTreeMap<BString, Vec<u8>>,
    /// Each artifact that is signed, with the digests that changed for it.
    pub signed: BTreeMap<BString, Vec<Message>>,
    pub untouched: BTreeSet<BString>,
    /// Lists that no rule signs.
    pub only_refreshed: BTreeSet<BString>,
    /// By rule and artifact. A signer with several keys must not take another in a later round.
    keys: HashMap<(String, BString), PublicKey>,
    /// The key that has signed each artifact.
    pub signers: HashMap<BString, KeyId>,
}

impl Plan {
    fn for_jobs(jobs: &[Job]) -> Plan {
        let mut plan = Plan { untouched: jobs.iter().flat_map(|job| job.files.clone()).collect(), ..Plan::default() };
        plan.only_refreshed = plan.untouched.clone();
        for path in jobs.iter().filter(|job| job.rule.checks_signatures()).flat_map(|job| &job.files) {
            plan.only_refreshed.remove(path);
        }
        plan
    }

    fn add(&mut self, job: &Job, path: &BString, signed: &SignedFile) {
        self.keys.extend(signed.key.clone().map(|key| ((job.rule.name.clone(), path.clone()), key)));
        if !signed.edits.is_empty() {
            self.untouched.remove(path);
            self.signers.extend(signed.key.as_ref().map(|key| (path.clone(), *key.id())));
            self.signed.entry(path.clone()).or_default();
        }
        self.edits.extend(signed.edits.iter().map(|edit| (edit.path.clone(), edit.bytes.clone())));
        if let Some(notes) = self.signed.get_mut(path).filter(|_| !signed.edits.is_empty()) {
            notes.extend_from_slice(&signed.notes);
        }
    }
}

fn refusal(finding: Finding) -> Refusal {
    let note = finding.note.as_ref().map(|note| message!(" ({})", note)).unwrap_or_default();
    let message = message!(
        "cannot sign `{}`, so nothing was written: {}{}",
        paths::show(finding.site.path.as_ref()),
        finding.message,
        note
    );
    Refusal { message, ..finding.into() }
}

impl Planner<'_> {
    fn checker<'c>(&'c self, tree: &'c Tree) -> Checker<'c> {
        Checker::new(tree, self.policy, self.trust)
    }

    /// The signer is asked for one file at a time, and only after the plan has been checked.
    pub fn plan(&self, tree: &mut Tree) -> Result<Plan> {
        let references = References::of(tree, self.policy);
        let jobs = jobs::in_order(self.checker(tree), self.scope, &references)?;
        let count = self.rehearse(tree, &jobs, &references)?;
        let plan = self.sign_until_settled(tree, &jobs, count)?;
        tree.forget_assumptions();
        harm::require_no_ignored_file(tree, plan.edits.keys())?;
        let before = harm::signer_counts(self.checker(tree), &plan.edits);
        plan.edits.iter().for_each(|(path, bytes)| tree.assume(path.clone(), bytes.clone()));
        harm::require_no_lost_signature(&before, self.checker(tree), &plan.edits)?;
        Ok(plan)
    }

    /// Finds the refusals that need no signature, and returns how many files will be signed. A file that depends on one
    /// which is yet to be signed is passed over.
    fn rehearse(&self, tree: &Tree, jobs: &[Job], references: &References) -> Result<usize> {
        let (mut changing, mut written, mut failures) = (BTreeSet::<BString>::new(), BTreeSet::new(), Vec::new());
        let mut count = 0;
        for job in jobs {
            let has_changing_dependency = job.rule.dependency().is_some_and(|(path, _)| changing.contains(path));
            let (dependent, files): (Vec<&BString>, Vec<&BString>) = job.files.iter().partition(|path| {
                has_changing_dependency
                    || changing.contains(*path)
                    || references.listed_by(path.as_ref()).any(|file| changing.contains(file))
            });
            let (context, verdicts) = self.in_need_of_signing(tree, job, &files);
            count += dependent.len() + verdicts.len();
            changing.extend(dependent.iter().flat_map(|path| job.rule.companions(tree, path.as_ref())));
            changing.extend(dependent.into_iter().cloned());
            let outcomes: Vec<_> =
                verdicts.par_iter().map(|verdict| self.for_file(&context, verdict).rehearse()).collect();
            for (verdict, outcome) in verdicts.into_iter().zip(outcomes) {
                match outcome {
                    Ok(signed) => {
                        changing.extend(signed.edits.iter().map(|edit| edit.path.clone()).chain([verdict.path]));
                        written.extend(signed.edits.into_iter().map(|edit| edit.path));
                    }
                    Err(finding) if self.is_anothers(&verdict, &finding) => {}
                    Err(finding) => failures.push((verdict.path, finding)),
                }
            }
        }
        // What another rule's signature changes may come out differently then.
        match failures.into_iter().find(|(path, _)| !changing.contains(path)) {
            Some((_, finding)) => Err(refusal(*finding)),
            None => harm::require_no_ignored_file(tree, written.iter()).map(|()| count),
        }
    }

    fn sign_until_settled(&self, tree: &mut Tree, jobs: &[Job], count: usize) -> Result<Plan> {
        let (mut plan, mut begun) = (Plan::for_jobs(jobs), 0);
        progress::expect(count);
        for round in 0..MOST_ROUNDS {
            let (mut has_changed, mut failures) = (false, Vec::new());
            for job in jobs {
                let (context, verdicts) = self.in_need_of_signing(tree, job, &Vec::from_iter(&job.files));
                let mut edits = Vec::new();
                for verdict in verdicts {
                    if round == 0 {
                        begun += 1;
                        (self.announce)(verdict.path.as_ref(), begun, count.max(begun));
                        progress::advance();
                    }
                    let chosen = plan.keys.get(&(job.rule.name.clone(), verdict.path.clone())).cloned();
                    match self.for_file(&context, &verdict).sign(chosen) {
                        Ok(signed) => {
                            plan.add(job, &verdict.path, &signed);
                            edits.extend(signed.edits);
                        }
                        Err(finding) if self.is_anothers(&verdict, &finding) => {}
                        Err(finding) if self.signer.has_failed() => return Err(refusal(*finding)),
                        Err(finding) => failures.push((verdict.path, finding)),
                    }
                }
                has_changed |= !edits.is_empty();
                edits.into_iter().for_each(|edit| tree.assume(edit.path, edit.bytes));
            }
            if !has_changed {
                // Where two rules want two signers, each signs for their own.
                failures.retain(|(path, finding)| !(is_about_the_key(finding) && plan.signed.contains_key(path)));
                return failures.into_iter().next().map_or(Ok(plan), |(_, finding)| Err(refusal(*finding)));
            }
        }
        let help = "look for a manifest that lists itself or its signature, \
            or two rules that want one file stored differently";
        Err(Refusal::new("signing one of these files keeps undoing another, so nothing was written", help))
    }

    /// Whether the file verifies, lies in a named folder, and is for other keys than the signer's to sign.
    fn is_anothers(&self, verdict: &Verdict, failure: &Finding) -> bool {
        verdict.status() == Status::Verified
            && is_about_the_key(failure)
            && !self.scope.names_exactly(verdict.path.as_ref())
    }

    fn in_need_of_signing<'c>(
        &'c self,
        tree: &'c Tree,
        job: &'c Job,
        files: &[&BString],
    ) -> (RuleContext<'c>, Vec<Verdict>) {
        let mut result = self.checker(tree).judge_files(&job.rule, files, &job.all);
        result.verdicts.retain(|verdict| match verdict.status() {
            Status::Verified => self.terms.replace || self.may_join(&job.rule, verdict),
            Status::Unsigned => job.rule.checks_signatures() && self.scope.names_exactly(verdict.path.as_ref()),
            Status::Failed | Status::Unchecked => true,
        });
        (result.context, result.verdicts)
    }

    /// Whether the signer's signature can stand beside those that make the file verify.
    fn may_join(&self, rule: &Rule, verdict: &Verdict) -> bool {
        let profile = &rule.format.profile;
        let holds_several = profile.template.is_some() || profile.signs_text || !profile.siblings.is_empty();
        let is_anothers =
            |signer: &VerifiedSigner| signer.public.as_openpgp().is_some() && !self.signer.may_hold(&signer.public);
        self.signer.joins_others() && holds_several && verdict.signers.iter().all(is_anothers)
    }

    fn for_file<'f>(&'f self, context: &'f RuleContext<'f>, verdict: &'f Verdict) -> FileSigner<'f> {
        FileSigner {
            context: context.for_artifact(verdict.path.as_ref()),
            verdict,
            signer: self.signer,
            terms: self.terms,
        }
    }
}

fn is_about_the_key(finding: &Finding) -> bool {
    let is_about_the_signature = matches!(finding.code, Code::MalformedSignature | Code::BadSignature);
    finding.code.exit_status() == Code::UntrustedKey.exit_status() && !is_about_the_signature
}

#[cfg(test)]
mod tests;
