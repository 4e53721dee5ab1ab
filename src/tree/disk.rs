//! Files on disk, seen as git would store them.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use bstr::{BStr, ByteSlice};
use gix::filter::plumbing::Pipeline;
use gix::filter::plumbing::pipeline::Options;
use gix::index::entry::Mode;
use gix::worktree::Stack;
use gix::worktree::stack::state::{attributes, ignore};
use sha2::{Digest, Sha256};

use super::folder::{self, Entry, Kind, Origin};
use super::per_thread::PerThread;
use super::repo::{causes, damaged};
use super::{ReadError, ReadResult, Repo};
use crate::encoding::Sha256Digest;
use crate::refusal::Result;
use crate::{limits, paths};

const STREAM_BUFFER: usize = 128 * 1024;

pub struct Disk {
    root: PathBuf,
    git: Option<Git>,
}

/// What a repository adds: ignore rules, and conversions on the way into git.
struct Git {
    repo: Arc<Repo>,
    index: Arc<gix::index::File>,
    has_symlinks: bool,
    options: Options,
    rules: Mutex<Stack>,
    converters: PerThread<(Stack, Pipeline)>,
}

impl From<io::Error> for ReadError {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            ErrorKind::NotFound | ErrorKind::NotADirectory => ReadError::Missing,
            _ => ReadError::unreadable(format!("cannot be read: {error}"), "check its permissions, then run again"),
        }
    }
}

impl Disk {
    pub fn plain(root: PathBuf) -> Self {
        Disk { root, git: None }
    }

    pub fn tracked_by(repo: &Arc<Repo>, index: &Arc<gix::index::File>, root: PathBuf) -> Result<Self> {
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
        Ok(Disk { root, git: Some(git.map_err(|error| damaged("git's attributes and ignore rules", &error))?) })
    }

    pub fn root(&self) -> &Path {
        &self.root
    }

    pub fn locate(&self, path: &BStr) -> PathBuf {
        self.root.join(paths::to_os(path))
    }

    /// The folder's entries on disk, joined with `stored`, which is what the index has there.
    pub fn list(&self, path: &BStr, stored: Vec<Entry>, folder_is_ignored: bool) -> ReadResult<Vec<Entry>> {
        let listing = match std::fs::read_dir(self.root.join(paths::to_os(path))).map_err(ReadError::from) {
            Err(ReadError::Missing) if !stored.is_empty() => None,
            listing => Some(listing?),
        };
        let mut entries = Vec::new();
        for found in listing.into_iter().flatten() {
            let found = found?;
            let name = found.file_name();
            let name = name.as_encoded_bytes();
            if name == b".git" {
                continue;
            }
            let mut entry = Entry::new(name, kind_of(found.file_type()?), Origin::Disk);
            match (&self.git, folder::find(&stored, name)) {
                (None, _) => {}
                (Some(git), Some(tracked))
                    if (entry.kind == Kind::Folder) == matches!(tracked.kind, Kind::Folder | Kind::Submodule) =>
                {
                    git.inherit(&mut entry, tracked);
                }
                (Some(git), _) => {
                    entry.ignored = folder_is_ignored || git.ignores(paths::join(path, name).as_ref(), entry.kind)?;
                    if entry.kind == Kind::Folder && found.path().join(".git").exists() {
                        entry.kind = Kind::Submodule;
                    }
                }
            }
            entries.push(entry);
        }
        folder::sort(&mut entries);
        // A sparse checkout leaves files out without deleting them, so absent folders may hold some too.
        let left_out = |entry: &Entry| entry.kind == Kind::Folder || matches!(entry.origin, Origin::Object(_));
        let absent: Vec<Entry> = stored
            .into_iter()
            .filter(|entry| left_out(entry) && folder::find(&entries, &entry.name).is_none())
            .collect();
        entries.extend(absent);
        folder::sort(&mut entries);
        Ok(entries)
    }

    fn open(&self, path: &BStr, limit: u64) -> ReadResult<(File, u64)> {
        let file = File::open(self.root.join(paths::to_os(path)))?;
        match file.metadata()?.len() {
            size if size > limit => Err(ReadError::TooLarge { limit }),
            size => Ok((file, size)),
        }
    }

    pub fn read(&self, path: &BStr, limit: u64) -> ReadResult<Vec<u8>> {
        let (file, size) = self.open(path, limit)?;
        let bytes = read_to_limit(file, size, limit)?;
        match &self.git {
            Some(git) => Ok(git.convert(path, &bytes)?.unwrap_or(bytes)),
            None => Ok(bytes),
        }
    }

    /// Without link support, git checks a link out as a file that holds its target.
    pub fn link_target(&self, path: &BStr, limit: u64) -> ReadResult<Vec<u8>> {
        if let Ok(target) = std::fs::read_link(self.locate(path)) {
            return Ok(paths::from_os(&target).into());
        }
        let (file, size) = self.open(path, limit)?;
        read_to_limit(file, size, limit)
    }

    /// The digest of a file, without holding it in memory; `None` if it has to be read whole.
    pub fn stream_sha256(&self, path: &BStr) -> ReadResult<Option<Sha256Digest>> {
        let (mut file, size) = self.open(path, limits::FILE_BYTES)?;
        if size < STREAM_BUFFER as u64 {
            return Ok(None);
        }
        let (mut hasher, mut buffer) = (Sha256::new(), vec![0; STREAM_BUFFER]);
        let (mut has_cr, mut has_nul) = (false, false);
        loop {
            let chunk = match file.read(&mut buffer) {
                Ok(0) => break,
                Ok(length) => &buffer[..length],
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                Err(error) => return Err(error.into()),
            };
            has_cr = has_cr || chunk.contains(&b'\r');
            has_nul = has_nul || chunk.contains(&0);
            hasher.update(chunk);
        }
        // Git would leave the file alone if it leaves alone a sample with all that a conversion acts on.
        let sample =
            [&b"$Id: 0 $ \xE9"[..], if has_cr { b"\r\n" } else { b"" }, if has_nul { b"\0" } else { b"" }].concat();
        let unconverted = self.git.as_ref().is_none_or(|git| matches!(git.convert(path, &sample), Ok(None)));
        Ok(unconverted.then(|| hasher.finalize().into()))
    }

    pub fn bytes_for(&self, path: &BStr, stored: &[u8]) -> Option<Vec<u8>> {
        let Some(git) = &self.git else { return Some(stored.to_vec()) };
        let reads_back =
            |written: &[u8]| git.convert(path, written).is_ok_and(|read| read.as_deref().unwrap_or(written) == stored);
        if reads_back(stored) {
            return Some(stored.to_vec());
        }
        git.as_checked_out(path, stored).filter(|written| reads_back(written))
    }
}

/// Reads to the end, and fails past `limit`. `expected` only sizes the buffer.
pub fn read_to_limit(reader: impl Read, expected: u64, limit: u64) -> ReadResult<Vec<u8>> {
    let mut bytes = Vec::new();
    bytes.try_reserve_exact(expected as usize + 1).map_err(|_| io::Error::from(ErrorKind::OutOfMemory))?;
    reader.take(limit + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > limit { Err(ReadError::TooLarge { limit }) } else { Ok(bytes) }
}

fn kind_of(file_type: std::fs::FileType) -> Kind {
    match file_type {
        _ if file_type.is_symlink() => Kind::Symlink,
        _ if file_type.is_dir() => Kind::Folder,
        _ if file_type.is_file() => Kind::File,
        _ => Kind::Special,
    }
}

fn unconvertible(error: gix::Error) -> ReadError {
    ReadError::unreadable(
        format!("cannot be read as git would store it: {}", causes(&error)),
        "check `.gitattributes` and `.gitignore`",
    )
}

impl Git {
    fn inherit(&self, entry: &mut Entry, tracked: &Entry) {
        entry.origin = if tracked.kind == Kind::Folder { tracked.origin } else { Origin::Index };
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

    fn ignores(&self, path: &BStr, kind: Kind) -> ReadResult<bool> {
        let mode = if kind == Kind::Folder { Mode::DIR } else { Mode::FILE };
        self.with_converter(|repo, rules, _| {
            Ok(rules.at_entry(path, Some(mode), &repo.objects).map_err(gix::Error::from_error)?.is_excluded())
        })
        .map_err(unconvertible)
    }

    /// What git would store for these bytes, if that differs from them.
    fn convert(&self, path: &BStr, bytes: &[u8]) -> ReadResult<Option<Vec<u8>>> {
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

    fn as_checked_out(&self, path: &BStr, stored: &[u8]) -> Option<Vec<u8>> {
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
