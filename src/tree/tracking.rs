//! Whether a path on disk is tracked, by whichever repository lies around it.

use std::path::Path;

use super::Repo;
use super::location::{self, Overrides};
use super::repo::{damaged, search_options};
use crate::finding::refusal::{Refusal, Result};
use crate::support::message::message;
use crate::support::paths;

/// What git would do with a path on disk.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Tracking {
    OutsideAnyWorktree,
    Tracked,
    Ignored,
    Untracked,
}

impl Repo {
    /// Anyone can commit the files of a git folder, with a history and a `main` of their choice.
    pub(super) fn require_not_content(&self) -> Result<()> {
        let head = paths::absolute(&self.git_folder().join("HEAD"));
        let Some(top) = head.ancestors().skip(2).find(|folder| folder.join(".git").exists()) else { return Ok(()) };
        if Repo::tracking_from(top, &head).ok() != Some(Tracking::Tracked) {
            return Ok(());
        }
        let folder = self.git_folder().display();
        Err(Refusal::new(
            message!("git takes `{}` for a repository, but its files are committed in `{}`", folder, top.display()),
            "find out who added its `HEAD`, `objects` and `refs`, and remove them",
        ))
    }

    /// What the repository around `path`, whichever that is, would do with it.
    pub fn tracking_of(path: &Path) -> Result<Tracking> {
        let path = paths::absolute(path);
        let Some(folder) = path.ancestors().skip(1).find(|folder| folder.is_dir()) else {
            return Ok(Tracking::OutsideAnyWorktree);
        };
        Repo::tracking_from(folder, &path)
    }

    fn tracking_from(folder: &Path, path: &Path) -> Result<Tracking> {
        let found =
            gix::ThreadSafeRepository::discover_opts(folder, search_options().apply_environment(), |options, _| {
                options
            });
        let repo = Repo::opened(found, folder, &Overrides::default())?;
        let Some((repo, relative)) = repo.as_ref().and_then(|repo| Some((repo, path.strip_prefix(repo.root()?).ok()?)))
        else {
            return Ok(Tracking::OutsideAnyWorktree);
        };
        let index = repo.index_or_empty()?;
        if index.entry_by_path(paths::from_os(relative).as_ref()).is_some() {
            return Ok(Tracking::Tracked);
        }
        let source = gix::worktree::stack::state::ignore::Source::WorktreeThenIdMappingIfNotSkipped;
        let ignored = repo
            .with(|repo| Ok(repo.excludes(&index, None, source)?.at_path(relative, None)?.is_excluded()))
            .map_err(|error| damaged("the ignore rules", &error))?;
        Ok(if ignored || location::is_in_a_git_folder(path) { Tracking::Ignored } else { Tracking::Untracked })
    }
}
