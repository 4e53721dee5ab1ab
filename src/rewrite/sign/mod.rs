//! The edits that sign a set of files, worked out in full before any is written.

mod harm;
mod jobs;

use std::collections::{BTreeMap, BTreeSet};

use bstr::BString;
use jiff::Timestamp;
use rayon::prelude::*;

use crate::artifact::{Artifact, Edit, Policy, RuleContext, Signing, Status, claims, digest_file};
use crate::check::{Checker, References, Scope};
use crate::crypto::signer::{Signer, StandIn};
use crate::finding::refusal::{Refusal, Result};
use crate::finding::{Code, Finding};
use crate::support::message::{Message, message};
use crate::support::{encoding, limits, paths};
use crate::tree::Tree;
use crate::trust::Trust;
use jobs::Job;

/// Signing under one rule can undo another's signature of the same file, which takes another round.
const MOST_ROUNDS: usize = 8;

pub struct Planner<'a> {
    pub policy: &'a Policy,
    pub trust: &'a Trust,
    pub signer: &'a dyn Signer,
    pub scope: &'a Scope,
    pub now: Timestamp,
    pub replace: bool,
    pub committed: Option<&'a Tree>,
}

#[derive(Default)]
pub struct Plan {
    pub edits: BTreeMap<BString, Vec<u8>>,
    /// Each artifact that is signed, with the digests that changed for it.
    pub signed: BTreeMap<BString, Vec<Message>>,
    pub untouched: BTreeSet<BString>,
    /// Lists that no rule signs.
    pub only_refreshed: BTreeSet<BString>,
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

    fn add(&mut self, path: &BString, signed: &SignedFile) {
        if !signed.edits.is_empty() {
            self.untouched.remove(path);
            self.signed.entry(path.clone()).or_default();
        }
        self.edits.extend(signed.edits.iter().map(|edit| (edit.path.clone(), edit.bytes.clone())));
        self.signed.entry(path.clone()).and_modify(|notes| notes.extend_from_slice(&signed.notes));
    }
}

/// What signing one artifact comes to.
struct SignedFile {
    edits: Vec<Edit>,
    notes: Vec<Message>,
}

type Outcome = std::result::Result<SignedFile, Box<Finding>>;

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
        self.rehearse(tree, &jobs, &references)?;
        let plan = self.sign_until_settled(tree, &jobs)?;
        tree.forget_assumptions();
        harm::require_no_ignored_file(tree, plan.edits.keys())?;
        let before = harm::signer_counts(self.checker(tree), &plan.edits);
        plan.edits.iter().for_each(|(path, bytes)| tree.assume(path.clone(), bytes.clone()));
        harm::require_no_lost_signature(&before, self.checker(tree), &plan.edits)?;
        Ok(plan)
    }

    /// Finds the refusals that need no signature. A file that depends on one which is yet to be signed is passed over.
    fn rehearse(&self, tree: &Tree, jobs: &[Job], references: &References) -> Result<()> {
        let stand_in = StandIn(self.signer.public_key());
        let (mut changing, mut written, mut failures) = (BTreeSet::<BString>::new(), BTreeSet::new(), Vec::new());
        for job in jobs {
            let has_changing_dependency = job.rule.dependency().is_some_and(|(path, _)| changing.contains(path));
            let (dependent, files): (Vec<&BString>, Vec<&BString>) = job.files.iter().partition(|path| {
                has_changing_dependency
                    || changing.contains(*path)
                    || references.listed_by(path.as_ref()).any(|file| changing.contains(file))
            });
            changing.extend(dependent.iter().flat_map(|path| job.rule.companions(tree, path.as_ref())));
            changing.extend(dependent.into_iter().cloned());
            let (context, files) = self.in_need_of_signing(tree, job, &files);
            let outcomes: Vec<_> = files.par_iter().map(|path| self.sign_file(&context, path, &stand_in)).collect();
            for (path, outcome) in files.into_iter().zip(outcomes) {
                match outcome {
                    Ok(signed) => {
                        changing.extend(signed.edits.iter().map(|edit| edit.path.clone()).chain([path]));
                        written.extend(signed.edits.into_iter().map(|edit| edit.path));
                    }
                    Err(finding) => failures.push((path, finding)),
                }
            }
        }
        match failures.into_iter().find(|(path, _)| !changing.contains(path)) {
            Some((_, finding)) => Err(refusal(*finding)),
            None => harm::require_no_ignored_file(tree, written.iter()),
        }
    }

    fn sign_until_settled(&self, tree: &mut Tree, jobs: &[Job]) -> Result<Plan> {
        let mut plan = Plan::for_jobs(jobs);
        for _ in 0..MOST_ROUNDS {
            let (mut has_changed, mut failures) = (false, Vec::new());
            for job in jobs {
                let (context, files) = self.in_need_of_signing(tree, job, &Vec::from_iter(&job.files));
                let mut edits = Vec::new();
                for path in files {
                    match self.sign_file(&context, &path, self.signer) {
                        Ok(signed) => {
                            plan.add(&path, &signed);
                            edits.extend(signed.edits);
                        }
                        Err(finding) => failures.push((path, finding)),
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

    fn in_need_of_signing<'c>(
        &'c self,
        tree: &'c Tree,
        job: &'c Job,
        files: &[&BString],
    ) -> (RuleContext<'c>, Vec<BString>) {
        let mut result = self.checker(tree).judge_files(&job.rule, files, &job.all);
        result.verdicts.retain(|verdict| match verdict.status() {
            Status::Verified => false,
            Status::Unsigned => job.rule.checks_signatures() && self.scope.names_exactly(verdict.path.as_ref()),
            Status::Failed | Status::Unchecked => true,
        });
        (result.context, result.verdicts.into_iter().map(|verdict| verdict.path).collect())
    }

    fn sign_file(&self, context: &RuleContext, path: &BString, signer: &dyn Signer) -> Outcome {
        let mut signing = Signing {
            context,
            path: path.as_ref(),
            signer,
            now: self.now,
            replace: self.replace,
            committed: self.committed,
            edits: Vec::new(),
            notes: Vec::new(),
        };
        let (tree, rule, mut notes) = (context.tree, context.rule, Vec::new());
        let mut sign = |artifact: &Artifact| match rule.checks_signatures() {
            true => {
                context.format.sign(artifact, &mut signing).map_err(|fault| Box::new(fault.within(artifact.source)))
            }
            false => Ok(()),
        };
        let refreshed = Artifact::open(tree, path.as_ref(), rule, |artifact| {
            match claims::refreshed(artifact, tree, &mut notes)? {
                Some(bytes) => Artifact::parse(path.as_ref(), &bytes, rule, &mut sign)?.map(|()| Some(bytes)),
                None => sign(artifact).map(|()| None),
            }
        })??;
        let mut edits = signing.edits;
        notes.extend(signing.notes);
        if let Some(bytes) = refreshed.filter(|_| edits.iter().all(|edit| edit.path != *path)) {
            edits.push(Edit { path: path.clone(), bytes });
        }
        let content = edits.iter().find(|edit| edit.path == *path).map(|edit| edit.bytes.as_slice());
        if let Some((file, content)) = context.rule.digest_file(path.as_ref()).zip(content)
            && let Some((before, edit)) = digest_file::refreshed(context.tree, file.as_ref(), content)
        {
            notes.push(message!(
                "digest in {}: {} -> {}",
                paths::show(file.as_ref()),
                before.map_or("none".to_owned(), hex::encode),
                hex::encode(encoding::sha256(content))
            ));
            edits.push(edit);
        }
        edits.retain(|edit| {
            context.tree.read(edit.path.as_ref(), limits::FILE_BYTES).ok().as_ref() != Some(&edit.bytes)
        });
        Ok(SignedFile { edits, notes })
    }
}

fn is_about_the_key(finding: &Finding) -> bool {
    finding.code.exit_status() == Code::UntrustedKey.exit_status() && finding.code != Code::MalformedSignature
}

#[cfg(test)]
mod tests;
