//! For `--all`: the policies of a tree and of its base, and those that a change brings or takes away.

use std::collections::BTreeSet;
use std::sync::Arc;

use bstr::BString;

use super::waiver::asks_for_approval;
use super::{Publication, Question, weakened};
use crate::artifact::Policy;
use crate::finding::refusal::Result;
use crate::finding::source::Site;
use crate::finding::{Code, Finding};
use crate::formats;
use crate::policy::FILE_NAME;
use crate::support::message::message;
use crate::support::{limits, paths};
use crate::tree::{Commit, Matching, Repo, Tree};

pub fn in_tree(tree: &Tree) -> Result<BTreeSet<BString>> {
    let Matching { files, unread } = tree.matching(&|_| true, &|path| paths::split(path).1 == FILE_NAME);
    match unread.first() {
        Some((folder, error)) => Err(error.fault(folder.as_ref(), Code::Unreadable).on(folder.as_ref()).into()),
        None => Ok(files.into_iter().collect()),
    }
}

/// Whether any policy of the commit asks for signed approvals. It is so wherever that cannot be told.
pub fn any_asks_for_approval(repo: &Arc<Repo>, commit: Commit) -> bool {
    let asks = |tree: Tree| Ok(in_tree(&tree)?.iter().any(|path| asks_for_approval(&tree, path)));
    Tree::commit(repo, commit).and_then(asks).unwrap_or(true)
}

#[derive(Default)]
pub struct Policies {
    /// The tree's, and those that it is yet to get from its base.
    pub judged: BTreeSet<BString>,
    pub loosenings: Vec<Finding>,
    /// The deleted ones that had approvers of their own.
    pub had_approvers: BTreeSet<BString>,
}

/// The trees that a ref comes from.
struct RefTrees {
    old_tip: Vec<Tree>,
    /// Its merge bases with the default branch.
    forks: Vec<Tree>,
    /// Those of its old tip.
    parted_at: Vec<Tree>,
    /// Whether it has a policy of its own, so that a deletion which its old tip has made was approved.
    is_approved: bool,
}

impl Policies {
    pub fn of(tree: &Tree, question: Option<Question>) -> Result<Policies> {
        let mut policies = Policies { judged: in_tree(tree)?, ..Policies::default() };
        let Some((repo, question)) = tree.repo().zip(question) else { return Ok(policies) };
        let own = policies.judged.clone();
        let open = |commits: Vec<Commit>| {
            commits.into_iter().map(|commit| Tree::commit(repo, commit)).collect::<Result<Vec<Tree>>>()
        };
        let forks = |commit: Commit, heads: &[Commit]| repo.merge_bases(commit, heads).unwrap_or_default();
        match question {
            Question::Replace(base) => {
                policies.compare_with_base(tree, &own, &Tree::commit(repo, base)?, &open(vec![base])?)?
            }
            Question::Merge(base) if tree.heads().is_empty() => {
                return Policies::of(tree, Some(Question::Replace(base)));
            }
            Question::Merge(base) => policies.compare_with_base(
                tree,
                &own,
                &Tree::commit(repo, base)?,
                &open(forks(base, &tree.heads()))?,
            )?,
            Question::MergeIntoEither(one, other) => {
                for base in [one, other] {
                    policies.compare_with_base(
                        tree,
                        &own,
                        &Tree::commit(repo, base)?,
                        &open(forks(base, &tree.heads()))?,
                    )?;
                }
            }
            Question::Publish(Publication { old_tip, default_branch, is_approved }) => {
                let parted_at = old_tip.and_then(|old_tip| repo.judged_merge_bases(default_branch, old_tip));
                let origins = RefTrees {
                    old_tip: open(Vec::from_iter(old_tip))?,
                    forks: open(forks(default_branch, &tree.heads()))?,
                    parted_at: open(parted_at.unwrap_or_default())?,
                    is_approved,
                };
                policies.compare_with_origins(tree, &own, &Tree::commit(repo, default_branch)?, &origins)?;
            }
        }
        Ok(policies)
    }

    /// Without a single merge base nobody is known to have deleted a policy, and its own guard says to merge first.
    fn compare_with_base(&mut self, tree: &Tree, own: &BTreeSet<BString>, base: &Tree, forks: &[Tree]) -> Result<()> {
        let theirs = in_tree(base)?;
        let is_ours =
            |path: &BString| if let [fork] = forks { Some(tree.differs_at(fork, path.as_ref())) } else { None };
        for path in theirs.difference(own) {
            match is_ours(path) {
                Some(true) => self.note_deleted(base, path),
                _ => _ = self.judged.insert(path.clone()),
            }
        }
        let new = own.difference(&theirs).filter(|path| !theirs.is_empty() && is_ours(path) != Some(false));
        new.for_each(|path| self.note_new(tree, path));
        Ok(())
    }

    fn compare_with_origins(
        &mut self,
        tree: &Tree,
        own: &BTreeSet<BString>,
        default: &Tree,
        origins: &RefTrees,
    ) -> Result<()> {
        let RefTrees { old_tip, forks, parted_at, is_approved } = origins;
        let mut known = in_tree(default)?;
        let was_let_go = |path: &BString| *is_approved && has(parted_at, path) && !has(old_tip, path);
        self.judged.extend(known.iter().filter(|path| !has(old_tip, path) && !has(forks, path)).cloned());
        for earlier in old_tip.iter().chain(forks) {
            for path in in_tree(earlier)? {
                // What the ref has tightened in a policy does not go with the default branch's copy.
                let is_taken_in = !has(forks, &path)
                    && !default.has_file(path.as_ref())
                    && parted_at.iter().any(|fork| is_as_inherited(earlier, fork, &path));
                if !own.contains(&path) && !is_taken_in && !was_let_go(&path) {
                    self.note_deleted(earlier, &path);
                    self.had_approvers.extend(has_approvers(default, &path).then(|| path.clone()));
                }
                known.insert(path);
            }
        }
        own.difference(&known).filter(|_| !known.is_empty()).for_each(|path| self.note_new(tree, path));
        Ok(())
    }

    fn note_deleted(&mut self, base: &Tree, path: &BString) {
        self.loosenings.push(weakened("this policy was deleted".into(), Site::file(path.as_ref())));
        self.had_approvers.extend(has_approvers(base, path).then(|| path.clone()));
    }

    /// Its key files are named too, so that a statement binds them.
    fn note_new(&mut self, tree: &Tree, path: &BString) {
        let message = "this policy is new, and a command that is run in its folder would take it for the only one";
        self.loosenings.push(weakened(message.into(), Site::file(path.as_ref())));
        let trust_files = load(tree, path).map(|policy| policy.trust_files(tree)).unwrap_or_default();
        for file in trust_files.iter().filter(|file| *file != path) {
            let message = message!("the new policy `{}` trusts this key file", paths::show(path.as_ref()));
            self.loosenings.push(weakened(message, Site::file(file.as_ref())));
        }
    }
}

fn has(trees: &[Tree], path: &BString) -> bool {
    trees.iter().any(|tree| tree.has_file(path.as_ref()))
}

/// Whether `tree` has the policy and its key files as `fork` has them.
fn is_as_inherited(tree: &Tree, fork: &Tree, path: &BString) -> bool {
    let trust_files = |tree: &Tree| load(tree, path).map(|policy| policy.trust_files(tree)).unwrap_or_default();
    !trust_files(tree).union(&trust_files(fork)).chain([path]).any(|file| tree.differs_at(fork, file.as_ref()))
}

fn load(tree: &Tree, path: &BString) -> Option<Policy> {
    let bytes = tree.read_even_if_ignored(path.as_ref(), limits::SMALL_FILE_BYTES).ok()?;
    formats::parse_policy(path.clone(), bytes, paths::split(path.as_ref()).0).ok()
}

/// Old statements outlast the table, so they count only for a policy that does not load.
fn has_approvers(tree: &Tree, path: &BString) -> bool {
    load(tree, path).map_or_else(|| asks_for_approval(tree, path), |policy| policy.approval.is_some())
}
