//! What a repository adds to files on disk: ignore rules, and conversions on the way into and out of git.

use std::sync::{Arc, Mutex, PoisonError};

use bstr::{BStr, ByteSlice};
use gix::ObjectId;
use gix::filter::plumbing::Pipeline;
use gix::filter::plumbing::pipeline::Options;
use gix::index::entry::Mode;
use gix::worktree::Stack;
use gix::worktree::stack::state::{attributes, ignore};

use super::folder::{Entry, Origin};
use super::per_thread::PerThread;
use super::repo::{causes, damaged};
use super::{Kind, ReadError, ReadResult, Repo};
use crate::finding::refusal::Result;
use crate::support::message::message;
use crate::support::{limits, text};

pub struct Git {
    pub repo: Arc<Repo>,
    index: Arc<gix::index::File>,
    has_symlinks: bool,
    options: Options,
    rules: Mutex<Stack>,
    converters: PerThread<(Stack, Pipeline)>,
}

fn unconvertible(error: gix::Error) -> ReadError {
    ReadError::unreadable(
        message!("cannot be read as git would store it: {}", causes(&error)),
        "check `.gitattributes` and `.gitignore`",
    )
}

impl Git {
    pub fn new(repo: &Arc<Repo>, index: &Arc<gix::index::File>) -> Result<Git> {
        let git = repo.with(|local| {
            let ignores = ignore::Source::WorktreeThenIdMappingIfNotSkipped;
            let rules = local.attributes(index, attributes::Source::WorktreeThenIdMapping, ignores, None)?.detach();
            Ok(Git {
                repo: repo.clone(),
                index: index.clone(),
                has_symlinks: local.config_snapshot().boolean("core.symlinks").unwrap_or(true),
                // No drivers: a checker starts no program that a repository names.
                options: Options { drivers: Vec::new(), ..gix::filter::Pipeline::options(local)? },
                rules: Mutex::new(rules),
                converters: PerThread::new(),
            })
        });
        git.map_err(|error| damaged("git's attributes and ignore rules", &error))
    }

    pub fn inherit(&self, entry: &mut Entry, tracked: &Entry) {
        entry.origin = if tracked.kind == Kind::Folder { tracked.origin } else { Origin::Index };
        entry.is_executable = tracked.is_executable;
        entry.kind = match (entry.kind, tracked.kind) {
            (Kind::Folder, Kind::Submodule) | (Kind::File, Kind::Unmerged) => tracked.kind,
            // Without link support, git checks a link out as a file that holds its target.
            (Kind::File, Kind::Symlink) if !self.has_symlinks => Kind::Symlink,
            (on_disk, _) => on_disk,
        };
    }

    fn with_converter<R>(
        &self,
        work: impl FnOnce(&gix::Repository, &mut Stack, &mut Pipeline) -> gix::Result<R>,
    ) -> gix::Result<R> {
        self.repo.with(|repo| {
            let make = || {
                let rules = self.rules.lock().unwrap_or_else(PoisonError::into_inner).clone();
                (rules, Pipeline::new(Default::default(), repo.object_hash(), self.options.clone()))
            };
            self.converters.with(make, |(rules, pipeline)| work(repo, rules, pipeline))
        })
    }

    pub fn ignores(&self, path: &BStr, kind: Kind) -> ReadResult<bool> {
        let mode = if kind == Kind::Folder { Mode::DIR } else { Mode::FILE };
        self.with_converter(|repo, rules, _| {
            Ok(rules.at_entry(path, Some(mode), &repo.objects).map_err(gix::Error::from_error)?.is_excluded())
        })
        .map_err(unconvertible)
    }

    /// The bytes to judge for a file on disk. One that is as git checked it out stands for its blob: converting it
    /// back would let an attribute hide an edit of that blob.
    pub fn as_stored(&self, path: &BStr, on_disk: Vec<u8>, limit: u64) -> ReadResult<Vec<u8>> {
        let Some(converted) = self.convert(path, &on_disk).transpose() else { return Ok(on_disk) };
        let Some(entry) = self.index.entry_by_path(path).filter(|entry| entry.stage_raw() == 0) else {
            return converted;
        };
        match self.repo.blob(entry.id, limit) {
            Ok(blob) if self.is_checkout_of(path, &on_disk, entry.id, &blob) => Ok(blob),
            Ok(_) | Err(ReadError::TooLarge { .. }) => converted,
            Err(error) => Err(error),
        }
    }

    fn is_checkout_of(&self, path: &BStr, on_disk: &[u8], id: ObjectId, blob: &[u8]) -> bool {
        if on_disk == blob {
            return true;
        }
        let checked_out = self.as_checked_out(path, blob);
        let checked_out = checked_out.as_deref().unwrap_or(blob);
        // Git also writes the blob's id over an `$Id: ... $` that the blob holds, and gix does not.
        let differs_in_ids_alone = || {
            let stored = |bytes: &[u8]| self.convert(path, bytes).ok().flatten();
            let text = text::decode(on_disk).text;
            let has_id = |bytes: &[u8]| bytes.contains_str(format!("$Id: {id} $"));
            (has_id(on_disk) || has_id(text.as_bytes())) && stored(on_disk) == stored(checked_out)
        };
        on_disk == checked_out || differs_in_ids_alone()
    }

    /// What git would store for these bytes, if that differs from them.
    pub fn convert(&self, path: &BStr, bytes: &[u8]) -> ReadResult<Option<Vec<u8>>> {
        self.with_converter(|repo, rules, pipeline| {
            let place = rules.at_entry(path, None, &repo.objects).map_err(gix::Error::from_error)?;
            let mut staged_version = |buffer: &mut Vec<u8>| {
                let staged =
                    self.index.entry_by_path(path).and_then(|entry| self.repo.blob(entry.id, limits::FILE_BYTES).ok());
                Ok(staged.map(|bytes| *buffer = bytes))
            };
            let mut attributes = |_: &BStr, outcome: &mut gix::attrs::search::Outcome| {
                place.matching_attributes(outcome);
            };
            let outcome =
                pipeline.convert_to_git(bytes, &path.to_path_lossy(), &mut attributes, &mut staged_version)?;
            Ok(outcome.as_bytes().filter(|converted| *converted != bytes).map(<[u8]>::to_vec))
        })
        .map_err(unconvertible)
    }

    pub fn as_checked_out(&self, path: &BStr, stored: &[u8]) -> Option<Vec<u8>> {
        self.with_converter(|repo, rules, pipeline| {
            let place = rules.at_entry(path, None, &repo.objects).map_err(gix::Error::from_error)?;
            let mut attributes = |_: &BStr, outcome: &mut gix::attrs::search::Outcome| {
                place.matching_attributes(outcome);
            };
            Ok(pipeline
                .convert_to_worktree(stored, path, &mut attributes, Default::default())?
                .as_bytes()
                .map(<[u8]>::to_vec))
        })
        .ok()?
    }
}
