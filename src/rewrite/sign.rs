//! The edits that sign a set of files, worked out in full before any is written.

use std::collections::{BTreeMap, BTreeSet};

use bstr::BString;
use jiff::Timestamp;
use rayon::prelude::*;

use super::harm;
use crate::artifact::{Artifact, Edit, Policy, Rule, RuleContext, Signing, Status, Verdict, claims, digest_file};
use crate::check::{Checker, References, Scope};
use crate::crypto::private_key::PrivateKey;
use crate::finding::refusal::{Refusal, Result};
use crate::finding::{Code, Finding};
use crate::policy::Mode;
use crate::support::message::{Message, message};
use crate::support::text::quoted;
use crate::support::{encoding, limits, paths};
use crate::tree::Tree;
use crate::trust::Trust;

/// A manifest may list a file that is signed in the same run, which takes another round.
const MOST_ROUNDS: usize = 8;

pub struct Planner<'a> {
    pub policy: &'a Policy,
    pub trust: &'a Trust,
    pub key: &'a PrivateKey,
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

/// One rule's files. A file that they depend on is a job of its own, under the rule that judges it.
struct Job {
    rule: Rule,
    files: Vec<BString>,
    /// All of the rule's artifacts, in scope or not.
    all: Vec<BString>,
}

type Outcome = std::result::Result<(Vec<Edit>, Vec<Message>), Box<Finding>>;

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

    pub fn plan(&self, tree: &mut Tree) -> Result<Plan> {
        let plan = self.sign_until_settled(tree)?;
        tree.forget_assumptions();
        harm::require_no_ignored_file(tree, &plan.edits)?;
        let before = harm::signer_counts(self.checker(tree), &plan.edits);
        plan.edits.iter().for_each(|(path, bytes)| tree.assume(path.clone(), bytes.clone()));
        harm::require_no_lost_signature(&before, self.checker(tree), &plan.edits)?;
        Ok(plan)
    }

    fn sign_until_settled(&self, tree: &mut Tree) -> Result<Plan> {
        let jobs = self.jobs(tree)?;
        let mut plan = Plan { untouched: jobs.iter().flat_map(|job| job.files.clone()).collect(), ..Plan::default() };
        let files_of = |is_signed: bool| {
            jobs.iter()
                .filter(move |job| job.rule.checks_signatures() == is_signed)
                .flat_map(|job| job.files.iter().cloned())
        };
        let signed: BTreeSet<BString> = files_of(true).collect();
        plan.only_refreshed = files_of(false).filter(|path| !signed.contains(path)).collect();
        for _ in 0..MOST_ROUNDS {
            let (mut changed, mut failures) = (false, Vec::new());
            for job in &jobs {
                for (path, outcome) in self.sign_job(tree, job) {
                    let Ok((edits, notes)) = outcome.map_err(|finding| failures.push((path.clone(), finding))) else {
                        continue;
                    };
                    for edit in edits {
                        changed = true;
                        plan.untouched.remove(&path);
                        plan.signed.entry(path.clone()).or_default();
                        plan.edits.insert(edit.path.clone(), edit.bytes.clone());
                        tree.assume(edit.path, edit.bytes);
                    }
                    plan.signed.entry(path).and_modify(|all| all.extend(notes));
                }
            }
            if changed {
                continue;
            }
            // Where two rules want two signers, each signs for their own.
            let is_for_another_signer = |path: &BString, finding: &Finding| {
                finding.code.exit_status() == 2
                    && finding.code != Code::MalformedSignature
                    && plan.signed.contains_key(path)
            };
            let failure = failures.into_iter().find(|(path, finding)| !is_for_another_signer(path, finding));
            return failure.map_or(Ok(plan), |(_, finding)| Err(refusal(*finding)));
        }
        let help = "look for a manifest that lists itself or its signature, \
            or two rules that want one file stored differently";
        Err(Refusal::new("signing one of these files keeps undoing another, so nothing was written", help))
    }

    fn jobs(&self, tree: &Tree) -> Result<Vec<Job>> {
        let (mut jobs, mut unsignable, mut left_unsigned) = (Vec::new(), None, None);
        let selections = self.checker(tree).select(self.scope)?;
        // Signing a list vouches for all its files, so a folder, or a file that is signed itself, selects none.
        let stands_for_its_list = |file: &BString| {
            self.scope.names_exactly(file.as_ref())
                && !selections.iter().any(|(rule, selection)| {
                    rule.checks_signatures() && selection.artifacts.binary_search(file).is_ok()
                })
        };
        let references = References::of(tree, self.policy);
        let above_named_files = references.lists_above(stands_for_its_list);
        for (rule, selection) in &selections {
            let rule: &Rule = rule;
            let lists_a_named_file = |path: &BString| above_named_files.contains(&(rule.name.as_str(), path));
            if let Some(obstacle) =
                selection.obstacles.iter().find(|obstacle| self.scope.touches(obstacle.site.path.as_ref()))
            {
                return Err(refusal(obstacle.clone()));
            }
            let mut files: Vec<BString> = selection
                .artifacts
                .iter()
                .filter(|path| self.scope.selects(tree, rule, path.as_ref()) || lists_a_named_file(path))
                .cloned()
                .collect();
            if rule.keys.is_empty() || !rule.format.profile.takes_signatures {
                unsignable = unsignable.or(files.first().map(|_| rule));
                if rule.format.profile.claims.can_be_refreshed() {
                    jobs.push(Job { rule: rule.clone(), files, all: selection.artifacts.clone() });
                }
                continue;
            }
            // Under such a rule anyone may have written the list, so only its own name asks for a signature.
            if rule.lists_files() && rule.settings.mode != Mode::Enforced {
                let unasked = files.extract_if(.., |path| !self.scope.names_exactly(path.as_ref())).collect();
                if rule.settings.mode == Mode::Unsigned {
                    jobs.push(Job { rule: rule.clone(), files: unasked, all: selection.artifacts.clone() });
                } else if !Vec::is_empty(&unasked) {
                    left_unsigned = Some(rule);
                }
            }
            if let Some((path, rule)) = rule.dependency().filter(|(path, rule)| self.scope.selects(tree, rule, path)) {
                jobs.push(Job { rule, files: vec![path.to_owned()], all: Vec::new() });
            }
            jobs.push(Job {
                rule: rule.with(|settings| settings.mode = Mode::Enforced),
                files,
                all: selection.artifacts.clone(),
            });
        }
        jobs.retain(|job| !job.files.is_empty());
        jobs.sort_by_key(|job| (job.rule.lists_files(), job.rule.checks_signatures()));
        match (jobs.is_empty(), unsignable) {
            (false, _) => Ok(jobs),
            (true, _) if let Some(rule) = left_unsigned => Err(Refusal::new(
                message!("rule {} is not enforced, so its lists are signed only by name", quoted(&rule.name)),
                "read the list, and name it",
            )),
            (true, Some(rule)) => Err(Refusal::new(
                message!("rule {} takes no signature, so there is nothing to sign", quoted(&rule.name)),
                "give it a signed `format` and `keys`",
            )),
            (true, None) => {
                Err(Refusal::new("there is no artifact to sign there", "name a file or folder that a rule covers"))
            }
        }
    }

    fn sign_job(&self, tree: &Tree, job: &Job) -> Vec<(BString, Outcome)> {
        let judged = self.checker(tree).judge_files(&job.rule, &job.files.iter().collect::<Vec<_>>(), &job.all);
        let needs_signing = |verdict: &&Verdict| match verdict.status() {
            Status::Verified => false,
            Status::Unsigned => job.rule.checks_signatures() && self.scope.names_exactly(verdict.path.as_ref()),
            Status::Failed | Status::Unchecked => true,
        };
        judged
            .verdicts
            .par_iter()
            .filter(needs_signing)
            .map(|verdict| (verdict.path.clone(), self.sign_file(&judged.context, &verdict.path)))
            .collect()
    }

    fn sign_file(&self, context: &RuleContext, path: &BString) -> Outcome {
        let mut signing = Signing {
            context,
            path: path.as_ref(),
            key: self.key,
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
        Ok((edits, notes))
    }
}
