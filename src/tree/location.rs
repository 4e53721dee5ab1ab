//! Where a repository's working tree and git folders are, by git's own rules.

use std::path::{Path, PathBuf};

use bstr::BStr;
use gix::config::Source;
use gix::config::file::Metadata;
use gix::validate::path::component;

use crate::support::paths;

/// What the environment says about the repository.
#[derive(Default)]
pub struct Overrides {
    pub names_git_folder: bool,
    pub worktree: Option<PathBuf>,
}

/// The top of the working tree that git would use in `current`. gix goes by the git folder's own records instead,
/// which name another folder once one is copied or `GIT_DIR` is set.
pub fn worktree(repo: &gix::Repository, current: &Path, overrides: &Overrides) -> Option<PathBuf> {
    if let Some(named) = &overrides.worktree {
        return Some(current.join(named));
    }
    let is_linked = repo.common_dir() != repo.git_dir();
    let applies =
        |section: &Metadata| section.source == Source::Worktree || (section.source == Source::Local && !is_linked);
    let config = repo.config_snapshot();
    if matches!(config.plumbing().boolean_filter("core.bare", applies), Ok(Some(true))) {
        return None;
    }
    if let Some(configured) = config.plumbing().string_filter("core.worktree", applies) {
        return Some(repo.git_dir().join(paths::to_os(configured.as_ref())));
    }
    // A hook of a linked worktree has `GIT_DIR` set, and may change to a folder below the top.
    let around = current.ancestors().find(|folder| folder.join(".git").exists());
    match around.filter(|folder| leads_to(&folder.join(".git"), repo.git_dir())) {
        Some(top) => Some(top.to_owned()),
        None if overrides.names_git_folder => Some(current.to_owned()),
        None => repo.workdir().map(Path::to_owned),
    }
}

fn leads_to(dot_git: &Path, git_folder: &Path) -> bool {
    let target = gix::discover::path::from_gitdir_file(dot_git).unwrap_or_else(|_| dot_git.to_owned());
    paths::real(&target).is_ok_and(|target| paths::real(git_folder).is_ok_and(|folder| folder == target))
}

/// Whether some file system takes this name for `.git`.
pub fn is_git_folder_name(name: &BStr) -> bool {
    let options = component::Options { protect_windows: false, protect_hfs: true, protect_ntfs: true };
    matches!(component(name, None, options), Err(component::Error::DotGitDir))
}

/// Whether `path` is, or lies in, the git folder of any repository, whatever that folder is called.
pub fn is_in_a_git_folder(path: &Path) -> bool {
    let is_git_folder = |folder: &Path| {
        let has_its_name = folder.file_name().is_some_and(|name| is_git_folder_name(name.as_encoded_bytes().into()));
        has_its_name
            || (folder.join("HEAD").is_file() && folder.join("objects").is_dir() && folder.join("refs").is_dir())
    };
    paths::absolute(path).ancestors().any(is_git_folder)
}
