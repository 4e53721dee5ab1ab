//! Where git looks for hooks.

use std::path::{Path, PathBuf};

use bstr::{BString, ByteSlice};

use super::Repo;
use super::repo::damaged;
use crate::finding::refusal::Result;
use crate::support::paths;

impl Repo {
    /// The folder that git runs hooks from.
    pub fn hooks_folder(&self) -> Result<PathBuf> {
        self.with(|repo| match repo.config_snapshot().string("core.hooksPath") {
            None => Ok(paths::absolute(&repo.common_dir().join("hooks"))),
            Some(configured) => self.configured_folder(configured),
        })
    }

    /// Whether the user's or the system's settings have other repositories run their hooks from `folder` too.
    pub fn shares_hooks_folder(&self, folder: &Path) -> bool {
        let is_for_all = |section: &gix::config::file::Metadata| {
            use gix::config::Source::*;
            matches!(section.source, GitInstallation | System | Git | User)
        };
        let configured =
            self.with(|repo| repo.config_snapshot().plumbing().string_filter("core.hooksPath", is_for_all));
        // A relative path names another folder in each repository, unless it leads out of them.
        let is_same_for_all = |path: &BString| {
            path.starts_with(b"~")
                || paths::is_absolute(&path.to_str_lossy())
                || paths::resolve("".into(), path).is_none()
        };
        let resolved = |folder: &Path| paths::real(folder).unwrap_or_else(|_| folder.to_owned());
        let shared = configured.filter(is_same_for_all).and_then(|path| self.configured_folder(path).ok());
        shared.is_some_and(|shared| resolved(&shared) == resolved(folder))
    }

    fn configured_folder(&self, configured: BString) -> Result<PathBuf> {
        let home = std::env::home_dir();
        let context = gix::config::path::interpolate::Context { home_dir: home.as_deref(), ..Default::default() };
        let path = gix::config::Path::from(configured)
            .interpolate(context)
            .map_err(|error| damaged("`core.hooksPath`", &error))?;
        Ok(paths::absolute(&self.root().unwrap_or(self.git_folder()).join(path)))
    }
}
