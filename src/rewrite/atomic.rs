//! Writing files so that a failure or an interrupt loses nothing.

use bstr::BStr;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};

use rayon::prelude::*;
use signal_hook::consts::{SIGINT, SIGTERM};
use tempfile::TempPath;

use crate::artifact::Edit;
use crate::finding::Code;
use crate::finding::refusal::{Refusal, Result};
use crate::support::message::message;
use crate::support::paths;
use crate::tree::{self, Kind, Tree};

/// The mode of a new file, before the umask.
#[derive(Clone, Copy)]
pub enum Access {
    Shared = 0o666,
    Executable = 0o777,
    Private = 0o600,
}

/// While files are being written, a signal waits until no temporary file is left.
struct Signals {
    is_idle: Arc<AtomicBool>,
    is_pending: Arc<AtomicBool>,
}

static SIGNALS: LazyLock<Signals> = LazyLock::new(|| {
    let signals = Signals { is_idle: Arc::new(AtomicBool::new(true)), is_pending: Arc::default() };
    // Without a handler the write is still atomic; only a temporary file could stay behind.
    for signal in [SIGINT, SIGTERM] {
        let _ = signal_hook::flag::register_conditional_default(signal, signals.is_idle.clone());
        let _ = signal_hook::flag::register(signal, signals.is_pending.clone());
    }
    // A file size limit should be an error to report, not a signal to die of.
    #[cfg(unix)]
    let _ = signal_hook::flag::register(signal_hook::consts::SIGXFSZ, Arc::default());
    signals
});

fn uninterrupted<T>(work: impl FnOnce() -> T) -> T {
    SIGNALS.is_idle.store(false, Ordering::SeqCst);
    let result = work();
    SIGNALS.is_idle.store(true, Ordering::SeqCst);
    if SIGNALS.is_pending.load(Ordering::SeqCst) {
        let _ = signal_hook::low_level::emulate_default_handler(SIGINT);
    }
    result
}

/// The new content in a temporary file beside `target`, with the mode and owner of what is there.
#[cfg_attr(not(unix), allow(unused_variables, unused_mut))]
fn stage(target: &Path, bytes: &[u8], access: Access) -> io::Result<TempPath> {
    if SIGNALS.is_pending.load(Ordering::SeqCst) {
        return Err(io::ErrorKind::Interrupted.into());
    }
    let existing = target.symlink_metadata().ok();
    if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
        return Err(io::Error::other("something other than a regular file is in its place"));
    }
    let folder = target.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    std::fs::create_dir_all(folder)?;
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(if existing.is_some() {
        Access::Private
    } else {
        access
    } as u32));
    let (mut file, path) =
        builder.prefix(".sigpolicy-").tempfile_in(folder).map_err(|error| io::Error::from(error.kind()))?.into_parts();
    file.write_all(bytes)?;
    if let Some(existing) = existing {
        // Only root may give a file away, and only root would otherwise take one over.
        #[cfg(unix)]
        let _ = {
            use std::os::unix::fs::MetadataExt;
            std::os::unix::fs::fchown(&file, Some(existing.uid()), Some(existing.gid()))
        };
        file.set_permissions(existing.permissions())?;
    }
    file.sync_all()?;
    Ok(path)
}

fn cannot_write(name: impl std::fmt::Display, error: &io::Error) -> Refusal {
    Refusal::new(
        message!("cannot write `{}`: {}", name, error),
        "it is unchanged; check the folder's permissions and the free space, then run again",
    )
}

fn require_outside_git(target: &Path) -> Result<()> {
    if !tree::is_in_a_git_folder(target) {
        return Ok(());
    }
    let message = message!("`{}` is inside a git folder, where sigpolicy writes nothing", target.display());
    Err(Refusal::new(message, "choose a place outside it; if the policy leads there, find out who changed it"))
}

/// Creates a file. It never replaces one.
pub fn create(target: &Path, bytes: &[u8], access: Access) -> Result<()> {
    require_outside_git(target)?;
    create_anywhere(target, bytes, access)
}

/// Creates a hook, the one kind of file that belongs in a git folder.
pub fn create_hook(target: &Path, script: &str) -> Result<()> {
    create_anywhere(target, script.as_bytes(), Access::Executable)
}

fn create_anywhere(target: &Path, bytes: &[u8], access: Access) -> Result<()> {
    if target.symlink_metadata().is_ok() {
        return Err(Refusal::new(
            message!("`{}` exists already", target.display()),
            "choose another name, or remove it first; nothing is ever overwritten",
        ));
    }
    uninterrupted(|| Ok(stage(target, bytes, access)?.persist_noclobber(target)?))
        .map_err(|error| cannot_write(target.display(), &error))
}

/// Creates a file, or replaces one.
pub fn replace(target: &Path, bytes: &[u8]) -> Result<()> {
    require_outside_git(target)?;
    replace_anywhere(target, bytes)
}

pub fn replace_hook(target: &Path, script: &str) -> Result<()> {
    replace_anywhere(target, script.as_bytes())
}

fn replace_anywhere(target: &Path, bytes: &[u8]) -> Result<()> {
    uninterrupted(|| Ok(stage(target, bytes, Access::Shared)?.persist(target)?))
        .map_err(|error| cannot_write(target.display(), &error))
}

/// Where an edit goes on disk, and the bytes that git would store as its content.
fn locate(tree: &Tree, edit: &Edit) -> Result<(PathBuf, Vec<u8>)> {
    let (path, name) = (edit.path.as_ref(), paths::show(edit.path.as_ref()));
    let obstacle = match tree.kind_on_record(path) {
        Ok(Kind::File | Kind::Unmerged) => None,
        Ok(kind) => Some(kind.in_a_files_place()),
        Err(error) => Some(error).filter(|error| !error.is_absent()),
    };
    if let Some(fault) = obstacle.map(|error| error.fault(path, Code::Unreadable)) {
        return Err(Refusal::new(fault.message, fault.help));
    }
    let target = tree.on_disk(path).filter(|_| tree.is_checked_out(path));
    let target = target.ok_or_else(|| {
        Refusal::new(message!("`{}` is not checked out", name), "add its folder with `git sparse-checkout add`")
    })?;
    require_outside_git(&target)?;
    let bytes = tree.bytes_for_disk(path, &edit.bytes).ok_or_else(|| {
        Refusal::new(
            message!("git would convert the new bytes of `{}` when it stores them", name),
            message!("add the line `{}` to `.gitattributes`, then run again", paths::no_conversion_line(path)),
        )
    })?;
    Ok((target, bytes))
}

pub fn remove(tree: &Tree, path: &BStr) -> Result<()> {
    let (target, _) = locate(tree, &Edit { path: path.to_owned(), bytes: Vec::new() })?;
    std::fs::remove_file(target).map_err(|error| cannot_write(paths::show(path), &error))
}

/// Writes all the edits or none: every new file is complete on disk before the first takes its place.
pub fn apply(tree: &Tree, edits: &[Edit]) -> Result<()> {
    let located: Vec<(PathBuf, Vec<u8>)> = edits.iter().map(|edit| locate(tree, edit)).collect::<Result<_>>()?;
    let failed = |index: usize, error: &io::Error| cannot_write(paths::show(edits[index].path.as_ref()), error);
    uninterrupted(|| {
        let staged = located.par_iter().enumerate().map(|(index, (target, bytes))| {
            stage(target, bytes, Access::Shared).map_err(|error| failed(index, &error))
        });
        let staged: Vec<TempPath> = staged.collect::<Vec<_>>().into_iter().collect::<Result<_>>()?;
        staged
            .into_iter()
            .enumerate()
            .try_for_each(|(index, file)| file.persist(&located[index].0).map_err(|error| failed(index, &error.error)))
    })
}
