//! Questions about history: where two commits part, and what a file held before.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap, HashSet};

use bstr::{BStr, BString};
use gix::ObjectId;
use gix::objs::tree::EntryKind;

use super::{Commit, ReadResult, Repo};
use crate::support::paths;

/// One content that a file has had, with the newest commit that holds it.
#[derive(Clone, Copy)]
pub struct Version {
    pub commit: Commit,
    blob: ObjectId,
}

impl Repo {
    /// The parents that a commit names, whether or not this clone has them.
    pub fn parents(&self, commit: Commit) -> Vec<Commit> {
        self.with(|repo| match repo.find_commit(commit.0) {
            Ok(commit) => commit.parent_ids().map(|id| Commit(id.detach())).collect(),
            Err(_) => Vec::new(),
        })
    }

    /// The commits that a merge in progress brings in. Git tells a `pre-merge-commit` hook only through `GITHEAD_*`.
    pub(super) fn merge_heads(&self) -> Vec<Commit> {
        let listed = self.with(|repo| std::fs::read_to_string(repo.git_dir().join("MERGE_HEAD"))).unwrap_or_default();
        let variables: Vec<String> = std::env::vars_os().filter_map(|(name, _)| name.into_string().ok()).collect();
        let ids = listed.lines().chain(variables.iter().filter_map(|name| name.strip_prefix("GITHEAD_")));
        ids.filter(|id| ObjectId::from_hex(id.as_bytes()).is_ok()).filter_map(|id| self.resolve(id).ok()).collect()
    }

    pub fn is_shallow(&self) -> bool {
        self.with(|repo| repo.shallow_commits().is_ok_and(|commits| commits.is_some()))
    }

    pub fn is_known_ancestor(&self, ancestor: Commit, of: Commit) -> bool {
        self.merge_bases(ancestor, &[of]).is_some_and(|forks| forks == [ancestor])
    }

    /// Whether each is known to have commits that the other lacks.
    pub fn have_diverged(&self, a: Commit, b: Commit) -> bool {
        self.merge_bases(a, &[b]).map_or_else(|| !self.is_shallow(), |forks| forks != [a] && forks != [b])
    }

    /// `None` if they share no history, or if a shallow clone cannot tell. A contributor can arrange for several.
    pub fn merge_bases(&self, base: Commit, heads: &[Commit]) -> Option<Vec<Commit>> {
        let heads: Vec<ObjectId> = heads.iter().map(|head| head.0).collect();
        let find = |repo: &gix::Repository| {
            let forks: Vec<ObjectId> =
                repo.merge_bases_many(base.0, &heads).ok()?.iter().map(|id| id.detach()).collect();
            // Beyond a shallow boundary on either side, the two could meet later than they seem to.
            let is_ancestry = forks == [base.0] || forks == heads;
            if let Some(boundary) = repo.shallow_commits().ok()?.filter(|_| !is_ancestry) {
                for step in
                    repo.rev_walk(heads.iter().copied().chain([base.0])).with_hidden(forks.clone()).all().ok()?
                {
                    if boundary.contains(&step.ok()?.id) {
                        return None;
                    }
                }
            }
            Some(forks.into_iter().map(Commit).collect::<Vec<Commit>>())
        };
        let forks = (!heads.is_empty()).then(|| self.with(find)).flatten();
        forks.filter(|forks| !forks.is_empty())
    }

    /// The distinct versions of each file, newest first. One pass serves all the files.
    pub fn versions(
        &self,
        tip: Commit,
        files: &[&BStr],
        most_commits: usize,
        most_versions: usize,
    ) -> HashMap<BString, Vec<Version>> {
        let mut search = VersionSearch {
            repo: self,
            folders: files.iter().flat_map(|file| paths::upwards(paths::split(file).0)).collect(),
            seen: HashSet::new(),
            found: files.iter().map(|file| (BString::from(*file), Vec::new())).collect(),
            most_versions,
        };
        for commit in self.newest_first(tip, most_commits) {
            if let Ok(tree) = self.tree_of(commit) {
                search.visit(commit, BString::default(), tree);
            }
        }
        search.found
    }

    pub fn read_version(&self, version: Version, limit: u64) -> ReadResult<Vec<u8>> {
        self.blob(version.blob, limit)
    }

    /// Ancestors by commit time. Those that a shallow clone lacks are passed over.
    fn newest_first(&self, tip: Commit, most: usize) -> Vec<Commit> {
        let time = |commit: Commit| self.with(|repo| Some(repo.find_commit(commit.0).ok()?.time().ok()?.seconds));
        let mut queue = BinaryHeap::from([(0, Reverse(0), tip.0)]);
        let mut seen = HashSet::from([tip.0]);
        let mut commits = Vec::new();
        while let Some((_, _, id)) = queue.pop().filter(|_| commits.len() < most) {
            commits.push(Commit(id));
            for parent in self.parents(Commit(id)) {
                if seen.insert(parent.0) {
                    queue.extend(time(parent).map(|time| (time, Reverse(seen.len()), parent.0)));
                }
            }
        }
        commits
    }
}

struct VersionSearch<'a> {
    repo: &'a Repo,
    folders: HashSet<&'a BStr>,
    seen: HashSet<(BString, ObjectId)>,
    found: HashMap<BString, Vec<Version>>,
    most_versions: usize,
}

impl VersionSearch<'_> {
    fn visit(&mut self, commit: Commit, folder: BString, tree: ObjectId) {
        if !self.seen.insert((folder.clone(), tree)) {
            return;
        }
        let mut path = paths::join(folder.as_ref(), "");
        let folder_length = path.len();
        // An old tree that cannot be read only means fewer versions to try.
        let _ = self.repo.each_tree_entry(tree, |name, kind, id| {
            path.truncate(folder_length);
            path.extend_from_slice(name);
            if kind == EntryKind::Tree && self.folders.contains(BStr::new(&path)) {
                self.visit(commit, path.clone(), id);
            } else if let (EntryKind::Blob | EntryKind::BlobExecutable, Some(versions)) =
                (kind, self.found.get_mut(&path))
                && versions.len() < self.most_versions
                && versions.iter().rev().all(|version| version.blob != id)
            {
                versions.push(Version { commit, blob: id });
            }
        });
    }
}
