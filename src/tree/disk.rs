//! Files on disk, seen as git would store them.

use std::collections::{HashMap, HashSet};
use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::{Arc, PoisonError, RwLock};

use bstr::{BStr, BString};

use super::conversion::Git;
use super::digests::Digests;
use super::folder::{self, Entry, Origin};
use super::{FileDigest, Kind, ReadError, ReadResult, Repo};
use crate::finding::refusal::Result;
use crate::support::digest::HashKind;
use crate::support::message::message;
use crate::support::{limits, paths};

const STREAM_BUFFER: usize = 128 * 1024;

pub struct Disk {
    root: PathBuf,
    git: Option<Git>,
    /// The names on disk of the paths whose last name git spells otherwise.
    decomposed: RwLock<HashMap<BString, BString>>,
}

impl From<io::Error> for ReadError {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            ErrorKind::NotFound | ErrorKind::NotADirectory => ReadError::Missing,
            _ => ReadError::unreadable(message!("cannot be read: {}", error), "check its permissions, then run again"),
        }
    }
}

impl Disk {
    pub fn plain(root: PathBuf) -> Self {
        Disk { root, git: None, decomposed: RwLock::default() }
    }

    pub fn tracked_by(repo: &Arc<Repo>, index: &Arc<gix::index::File>, root: PathBuf) -> Result<Self> {
        Ok(Disk { git: Some(Git::new(repo, index)?), ..Disk::plain(root) })
    }

    pub fn root(&self) -> &Path {
        &self.root
    }

    pub fn locate(&self, path: &BStr) -> PathBuf {
        let decomposed = (!path.is_ascii()).then(|| self.decomposed.read().unwrap_or_else(PoisonError::into_inner));
        let Some(decomposed) = decomposed.filter(|names| !names.is_empty()) else {
            return self.root.join(paths::to_os(path));
        };
        let steps: Vec<&BStr> = paths::upwards(path).filter(|step| !step.is_empty()).collect();
        let name_on_disk = |step: &BStr| paths::to_os(decomposed.get(step).map_or(paths::split(step).1, AsRef::as_ref));
        steps.into_iter().rev().fold(self.root.clone(), |located, step| located.join(name_on_disk(step)))
    }

    /// Gives each entry the name that git would store, unless the index has it as it is or that name is taken.
    fn precompose(&self, folder: &BStr, found: &mut [(BString, std::fs::FileType)], stored: &[Entry]) {
        let Some(git) = &self.git else { return };
        let mut taken: HashSet<BString> = HashSet::new();
        for index in 0..found.len() {
            let Some(name) = git.repo.precomposed(found[index].0.as_ref()) else { continue };
            if taken.is_empty() {
                taken.extend(found.iter().map(|(name, _)| name.clone()));
            }
            if folder::find(stored, &found[index].0).is_none() && taken.insert(name.clone()) {
                let path = paths::join(folder, &name);
                let on_disk = std::mem::replace(&mut found[index].0, name);
                self.decomposed.write().unwrap_or_else(PoisonError::into_inner).insert(path, on_disk);
            }
        }
    }

    /// The folder's entries on disk, joined with `stored`, which is what the index has there.
    pub fn list(&self, path: &BStr, folder: &Entry, stored: Vec<Entry>) -> ReadResult<Vec<Entry>> {
        let listing = match std::fs::read_dir(self.locate(path)).map_err(ReadError::from) {
            Err(ReadError::Missing) if !stored.is_empty() => None,
            listing => Some(listing?),
        };
        let mut names = Vec::new();
        for found in listing.into_iter().flatten() {
            let found = found?;
            names.push((BString::from(found.file_name().into_encoded_bytes()), found.file_type()?));
        }
        self.precompose(path, &mut names, &stored);
        let mut entries = Vec::new();
        for (name, file_type) in names.into_iter().filter(|(name, _)| name != ".git") {
            let mut entry = Entry::new(&name, kind_of(file_type), Origin::Disk);
            match (&self.git, folder::find(&stored, &name)) {
                (None, _) => {}
                (Some(git), Some(tracked))
                    if (entry.kind == Kind::Folder) == matches!(tracked.kind, Kind::Folder | Kind::Submodule) =>
                {
                    git.inherit(&mut entry, tracked);
                }
                (Some(git), _) => {
                    let entry_path = paths::join(path, &name);
                    entry.ignored = folder.ignored || git.ignores(entry_path.as_ref(), entry.kind)?;
                    if entry.kind == Kind::Folder && self.locate(entry_path.as_ref()).join(".git").exists() {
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
        let file = File::open(self.locate(path))?;
        match file.metadata()?.len() {
            size if size > limit => Err(ReadError::TooLarge { limit }),
            size => Ok((file, size)),
        }
    }

    pub fn read(&self, path: &BStr, limit: u64) -> ReadResult<Vec<u8>> {
        let (file, size) = self.open(path, limit)?;
        self.read_open(path, file, size, limit)
    }

    fn read_open(&self, path: &BStr, file: File, size: u64, limit: u64) -> ReadResult<Vec<u8>> {
        let bytes = if size < STREAM_BUFFER as u64 {
            read_small(file, size, limit)?
        } else {
            read_to_limit(file, size, limit)?
        };
        match &self.git {
            Some(git) => git.as_stored(path, bytes, limit),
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

    /// A large file is not held in memory, unless git would convert it.
    pub fn digests(&self, path: &BStr, kind: HashKind) -> ReadResult<Digests> {
        let (mut file, size) = self.open(path, limits::FILE_BYTES)?;
        if size < STREAM_BUFFER as u64 {
            return Ok(Digests::of(&self.read_open(path, file, size, limits::FILE_BYTES)?, kind));
        }
        let (mut hasher, mut buffer) = (kind.hasher(), vec![0; STREAM_BUFFER]);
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
        if !unconverted {
            return Ok(Digests::of(&self.read(path, limits::FILE_BYTES)?, kind));
        }
        Ok(Digests { own: FileDigest { bytes: hasher.finalize(), size }, named: None })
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

/// A read that has room for more and gives just the file's size is at the end, so no second one need say so.
fn read_small(mut file: File, size: u64, limit: u64) -> ReadResult<Vec<u8>> {
    let mut bytes = vec![0; size as usize + 1];
    let length = file.read(&mut bytes).unwrap_or_default();
    bytes.truncate(length);
    if length as u64 == size && size > 0 { Ok(bytes) } else { read_to_limit(bytes.as_slice().chain(file), size, limit) }
}

fn kind_of(file_type: std::fs::FileType) -> Kind {
    match file_type {
        _ if file_type.is_symlink() => Kind::Symlink,
        _ if file_type.is_dir() => Kind::Folder,
        _ if file_type.is_file() => Kind::File,
        _ => Kind::Special,
    }
}
