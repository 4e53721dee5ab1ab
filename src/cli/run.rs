//! Setting up a run: which tree, under which policy, against which base. Then judging it.

use bstr::BStr;
use std::path::{Path, PathBuf};

use jiff::Timestamp;

use super::reader::Reader;
use super::unstaged;
use super::workspace::{Route, Workspace};
use crate::artifact::{Extent, Policy};
use crate::check::{Baseline, Checker, ExtraFindings, Report, Scope, Warnings, has_same_trust};
use crate::diagnose::{self, Depth};
use crate::finding::refusal::{Refusal, Result};
use crate::finding::{Code, Finding};
use crate::github::{Event, Plan};
use crate::guard::policies::{self, Policies};
use crate::guard::{Change, Guard, Publication, Question};
use crate::policy::FILE_NAME;
use crate::support::message::Message;
use crate::support::message::message;
use crate::support::progress;
use crate::tree::{Commit, IgnoredFiles, Tree};
use crate::trust::Trust;

/// The tree to work on, unless an event names a commit.
#[derive(Clone, Copy)]
pub enum Target<'a> {
    Worktree(IgnoredFiles),
    Index,
    Revision(&'a str),
}

/// How a tree is judged.
pub struct Terms {
    pub extent: Extent,
    pub now: Timestamp,
    /// Whether to leave out what is the same in the base, or else in HEAD.
    pub only_changed: bool,
    /// Whether what differs from those may lack its signature.
    pub allow_unsigned: bool,
    pub warnings: Warnings,
}

/// What a command asks for.
pub struct Request<'a> {
    pub named_policy: Option<&'a Path>,
    pub route: &'a Route<'a>,
    pub target: Target<'a>,
    pub paths: &'a [PathBuf],
    pub event: Option<&'a Event>,
    /// Whether there is a record that the ref's own policy was approved.
    pub is_approved_ref: bool,
    /// Whether a branch that never had a policy passes.
    pub allow_no_policy: bool,
    /// Whether every policy of the tree is judged.
    pub all: bool,
    pub terms: Terms,
}

pub struct Run<'a> {
    request: Request<'a>,
    plan: Plan,
    pub workspace: Workspace,
    pub tree: Tree,
    /// `None` if the tree has none.
    policy: Option<Policy>,
}

impl<'a> Run<'a> {
    /// `plan` has what the command line says about the guard.
    pub fn open(request: Request<'a>, mut plan: Plan) -> Result<Run<'a>> {
        let mut workspace = Workspace::discover(request.named_policy)?;
        if request.event.is_some() {
            workspace.reader = Reader::Contributor;
        }
        if let Target::Revision(revision) = request.target {
            plan.revision = Some(workspace.require_repo("--rev")?.resolve(revision)?);
        }
        if let Some(event) = request.event {
            event.complete(&mut plan, workspace.repo().map(AsRef::as_ref), request.terms.extent)?;
        }
        let tree = match (plan.revision, request.target) {
            (Some(commit), _) => Tree::commit(workspace.require_repo("--rev")?, commit)?,
            (None, Target::Worktree(ignored)) => workspace.on_disk(ignored)?,
            (None, _) => Tree::index(workspace.require_repo("--staged")?)?,
        };
        let has_a_base = plan.base.is_some() || plan.default_branch.is_some();
        if request.terms.only_changed && plan.revision.is_some() && !has_a_base {
            return Err(Refusal::new("`--changed` needs something to compare this commit with", "add `--base REV`"));
        }
        if request.terms.allow_unsigned && plan.revision.is_some() && !has_a_base {
            plan.notes
                .push("there is no base to compare this commit with, so `--allow-unsigned` excuses nothing".into());
        }
        let policy = if request.all { None } else { workspace.own_policy(&tree)? };
        Ok(Run { request, plan, workspace, tree, policy })
    }

    pub fn judge(&self) -> Result<Report> {
        let Run { request, plan, workspace, tree, policy } = self;
        let mut report =
            if request.all { self.judge_all()? } else { self.judge_under(workspace, policy.as_ref(), Vec::new())? };
        report.notes.extend_from_slice(&plan.notes);
        if request.terms.allow_unsigned {
            report.notes.push(
                "`--allow-unsigned` lets what nobody has signed pass, so this run is outside the gate's promise".into(),
            );
        }
        if !request.all && self.question()?.is_none() {
            unstaged::advise(workspace, tree, &request.terms, &mut report);
        }
        Ok(report)
    }

    /// `work` gets no guard if there is no base.
    fn with_guard<T>(
        &self,
        workspace: &Workspace,
        further: Vec<Finding>,
        work: impl FnOnce(Option<&Guard>) -> Result<T>,
    ) -> Result<T> {
        let policy_of = |tree: &Tree| workspace.base_policy(tree);
        let guard = self.question()?.zip(workspace.repo()).map(|(question, repo)| Guard {
            repo,
            tree: &self.tree,
            question,
            allow_policy_change: self.plan.allow_policy_change,
            allow_unsigned: self.request.terms.allow_unsigned,
            way_to_accept: workspace.reader.way_to_accept(),
            reference: self.reference(question),
            further,
            policy_places: workspace.places_searched(),
            now: self.request.terms.now,
            policy_of: &policy_of,
        });
        work(guard.map(Guard::knowing_the_ref).as_ref())
    }

    fn judge_under(&self, workspace: &Workspace, policy: Option<&Policy>, further: Vec<Finding>) -> Result<Report> {
        let Run { request, tree, .. } = self;
        let scope = Scope::of(workspace.tree_paths(request.paths)?);
        self.with_guard(workspace, further, |guard| {
            if let Some(guard) = guard
                && let Err(refusal) = workspace.require_same_way(request.route, request.named_policy, guard.base())
                && (!guard.is_waived() || policies::any_asks_for_approval(guard.repo, guard.base()))
            {
                return Err(refusal);
            }
            let extra = match policy {
                Some(policy) => return judge_tree(&request.terms, tree, policy, &scope, guard),
                None if request.allow_no_policy && workspace.never_had_a_policy(tree) => Some(ExtraFindings {
                    notes: vec!["this branch has no policy, so nothing was checked".into()],
                    ..ExtraFindings::default()
                }),
                None => guard.map(|guard| progress::during(|| guard.run(None))).transpose()?.flatten(),
            };
            let extra = extra.ok_or_else(|| workspace.lacks_policy(tree))?;
            Ok(Report::new(tree.describe(), Vec::new(), extra, request.terms.warnings))
        })
    }

    /// Every policy of the tree and of the base, in one report.
    fn judge_all(&self) -> Result<Report> {
        let top = self.workspace.for_one_of_all(FILE_NAME.into());
        let Policies { judged, mut loosenings, had_approvers } =
            self.with_guard(&top, Vec::new(), |guard| Policies::of(&self.tree, guard.map(|guard| guard.question)))?;
        if judged.is_empty() && loosenings.is_empty() {
            return self.judge_under(&top, None, Vec::new());
        }
        let mut extra = ExtraFindings::default();
        self.with_guard(&top, Vec::new(), |guard| {
            let Some(guard) =
                guard.filter(|guard| !(guard.needs_signatures() && judged.contains(BStr::new(FILE_NAME))))
            else {
                return Ok(());
            };
            let protected: Vec<Finding> =
                loosenings.extract_if(.., |finding| had_approvers.contains(&finding.site.path)).collect();
            extra.findings = std::mem::take(&mut loosenings);
            guard.waive_or_advise(&mut extra);
            let help = Message::from(
                "restore it; if it is meant, first have its approvers approve taking `[approval]` out of it",
            );
            extra.findings.extend(protected.into_iter().map(|finding| Finding {
                code: Code::ApprovalNeeded,
                help: help.clone(),
                ..finding
            }));
            Ok(())
        })?;
        let mut report = Report::new(self.tree.describe(), Vec::new(), extra, self.request.terms.warnings);
        for path in &judged {
            let workspace = self.workspace.for_one_of_all(path.as_ref());
            let further = if path == FILE_NAME { std::mem::take(&mut loosenings) } else { Vec::new() };
            let mut own = self.judge_under(&workspace, workspace.own_policy(&self.tree)?.as_ref(), further)?;
            if self.question()?.is_none() {
                unstaged::advise(&workspace, &self.tree, &self.request.terms, &mut own);
            }
            report.absorb(own, path.as_ref());
        }
        Ok(report)
    }

    /// The ref that is named, or else the one that the names of the revisions show.
    fn reference(&self, question: Question) -> Option<String> {
        let repo = self.workspace.repo()?;
        match (&self.plan.reference, question, self.request.target) {
            (Some(named), ..) => repo.whole_name(named).filter(|_| !named.starts_with("refs/")).or(Some(named.clone())),
            (None, Question::Publish(_), Target::Revision(revision)) => repo.whole_name(revision),
            (None, Question::Publish(_), _) => repo.whole_name("HEAD"),
            (None, ..) => repo.whole_name(self.plan.base.as_deref()?),
        }
    }

    fn question(&self) -> Result<Option<Question>> {
        let plan = &self.plan;
        let base = self.resolve_base(plan.base.as_deref())?;
        Ok(match self.resolve_base(plan.default_branch.as_deref())? {
            Some(default_branch) => {
                // Older copies of the server's hook give the default branch as the base of a new ref.
                let old_tip = base.filter(|base| plan.is_exact || *base != default_branch);
                let is_approved = self.request.is_approved_ref;
                Some(Question::Publish(Publication { old_tip, default_branch, is_approved }))
            }
            None if let Some((base, other)) = base.zip(plan.other_base) => Some(Question::MergeIntoEither(base, other)),
            None => base.map(if plan.is_exact { Question::Replace } else { Question::Merge }),
        })
    }

    fn resolve_base(&self, revision: Option<&str>) -> Result<Option<Commit>> {
        let Some(revision) = revision else { return Ok(None) };
        match self.workspace.require_repo("--base")?.resolve(revision) {
            Ok(commit) => Ok(Some(commit)),
            Err(refusal) => Err(Refusal { message: message!("cannot read the base: {}", refusal.message), ..refusal }),
        }
    }
}

pub fn judge_tree(terms: &Terms, tree: &Tree, policy: &Policy, scope: &Scope, guard: Option<&Guard>) -> Result<Report> {
    let Terms { extent, now, allow_unsigned, .. } = *terms;
    let trust = if extent == Extent::FormOnly { Trust::default() } else { Trust::load(policy, tree, now)? };
    let earlier = match guard {
        Some(guard) => guard.baseline()?,
        None if terms.only_changed => tree.head_trees(),
        None => Vec::new(),
    };
    // A change of the policy or its keys bears on every artifact.
    let only_changed = terms.only_changed && earlier.iter().all(|earlier| has_same_trust(policy, tree, earlier, now));
    let has_baseline = guard.is_some() || (only_changed && tree.repo().is_some());
    let baseline = if has_baseline { Baseline::Trees(&earlier) } else { Baseline::Head };
    let moved = guard.map(|guard| guard.moved_archives(policy, tree)).unwrap_or_default();
    let checker =
        Checker { tree, policy, trust: &trust, extent, baseline, only_changed, allow_unsigned, moved: &moved };
    progress::during(|| {
        let (mut judged, extra) = match guard {
            None => (checker.run(scope)?, ExtraFindings::default()),
            Some(guard) => {
                // Paths must be covered, but never narrow the guard.
                let judged = checker.judge_selections(checker.select(scope)?, &Scope::default());
                let extra = guard.run(Some(Change { checker, judged: Some(&judged) }))?.unwrap_or_default();
                (judged, extra)
            }
        };
        diagnose::explain(&mut judged, Depth::Full);
        let left_out = terms.only_changed.then(|| judged.iter().map(|judged| judged.left_out).sum());
        Ok(Report { left_out, ..checker.report(judged, extra, now, terms.warnings) })
    })
}
