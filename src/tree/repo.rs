//! Opening a repository, and reading its index, revisions and objects.

use std::fmt;
use std::path::{Path, PathBuf};

use bstr::{BStr, BString, ByteSlice};
use gix::ObjectId;
use gix::objs::tree::EntryKind;
use gix::objs::{Find, FindHeader};
use gix::odb::pack::cache::lru::StaticLinkedList;

use super::location::{self, Overrides};
use super::per_thread::PerThread;
use super::{ReadError, ReadResult};
use crate::finding::refusal::{Refusal, Result};
use crate::support::message::{Message, message};
use crate::support::{limits, paths};

const CONFIG_OVERRIDES: [&str; 3] = [
    // A replace ref could show us other bytes than those that ship.
    "core.useReplaceRefs=false",
    // A checkout owned by another user, as in CI containers, gets our size limits and not gix's 16 MiB.
    "gitoxide.objects.allocLimitIfReducedTrust=0",
    // Line ends are converted for reading only, so there is no round trip to protect.
    "core.safecrlf=false",
];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Commit(pub(super) ObjectId);

impl Commit {
    pub fn short(self) -> String {
        self.0.to_hex_with_len(12).to_string()
    }
}

impl fmt::Display for Commit {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

pub struct Repo {
    shared: gix::ThreadSafeRepository,
    handles: PerThread<gix::Repository>,
    /// The same objects behind a cap on their size, which spares a look at each one's header first.
    small_objects: PerThread<Option<gix::odb::Handle>>,
    root: Option<PathBuf>,
    index_path: PathBuf,
}

/// The whole chain of causes on one line.
pub(super) fn causes(error: &gix::Error) -> String {
    let mut parts: Vec<String> = error.iter_errors().map(ToString::to_string).collect();
    parts.dedup();
    parts.join(": ")
}

pub(super) fn damaged(what: impl Into<Message>, error: &gix::Error) -> Refusal {
    Refusal::new(
        message!("cannot read {}: {}", what.into(), causes(error)),
        "see whether `git status` and `git fsck` work here",
    )
}

impl Repo {
    /// The repository that git would use in the current folder, if there is one.
    pub fn discover(current: &Path) -> Result<Option<Repo>> {
        let configure = |options: gix::open::Options, _| options.config_overrides(CONFIG_OVERRIDES);
        let found = match std::env::var_os("GIT_DIR") {
            // Server-side hooks get this, which gix misreads in a repository that has a working tree.
            Some(named) if named == "." => {
                gix::ThreadSafeRepository::discover_opts(current, search_options(), configure)
            }
            _ => gix::ThreadSafeRepository::discover_with_environment_overrides_opts(
                current,
                search_options(),
                configure,
            ),
        };
        let overrides = Overrides {
            names_git_folder: std::env::var_os("GIT_DIR").is_some_and(|named| named != "."),
            worktree: std::env::var_os("GIT_WORK_TREE").map(PathBuf::from),
        };
        let Some(mut repo) = Repo::opened(found, current, &overrides)? else { return Ok(None) };
        if std::env::var_os("GIT_DIR").is_none() && repo.holds_in_git_folder(current) {
            repo.require_not_content()?;
        }
        // Git counts a relative path from the top of the working tree, wherever a hook has moved since.
        if let (Some(root), Some(named)) = (&repo.root, std::env::var_os("GIT_INDEX_FILE")) {
            repo.index_path = root.join(named);
        }
        Ok(Some(repo))
    }

    pub(super) fn opened(
        found: gix::Result<gix::ThreadSafeRepository>,
        current: &Path,
        overrides: &Overrides,
    ) -> Result<Option<Repo>> {
        use gix::discover::upwards::Error::*;
        let shared = match found {
            Ok(shared) => shared,
            Err(error) => {
                return match error.downcast_any_ref() {
                    Some(
                        NoGitRepository { .. } | NoGitRepositoryWithinCeiling { .. } | NoGitRepositoryWithinFs { .. },
                    ) => Ok(None),
                    _ => Err(damaged("the git repository", &error)),
                };
            }
        };
        let mut local = shared.to_thread_local();
        let root = location::worktree(&local, current, overrides).map(|root| paths::real(&root).unwrap_or(root));
        // A working tree that is gone is reported when it is read; commits can be judged without it.
        let _ = local.set_workdir(root.clone());
        Ok(Some(Repo {
            index_path: local.index_path(),
            root,
            shared: local.into_sync(),
            handles: PerThread::new(),
            small_objects: PerThread::new(),
        }))
    }

    pub(super) fn with<R>(&self, work: impl FnOnce(&gix::Repository) -> R) -> R {
        self.handles.with(|| self.shared.to_thread_local(), |repo| work(repo))
    }

    /// The top of the working tree; `None` in a bare repository.
    pub fn root(&self) -> Option<&Path> {
        self.root.as_deref()
    }

    pub(super) fn git_folder(&self) -> &Path {
        self.shared.git_dir()
    }

    /// Whether `folder` is in the git folder, as in a bare repository or a server-side hook.
    pub fn holds_in_git_folder(&self, folder: &Path) -> bool {
        paths::real(self.git_folder()).is_ok_and(|git_folder| folder.starts_with(git_folder))
    }

    /// A name from the disk or the command line as git would store it. macOS hands out decomposed names.
    pub fn precomposed(&self, name: &BStr) -> Option<BString> {
        let is_on = || self.with(|repo| repo.config_snapshot().boolean("core.precomposeUnicode") == Some(true));
        if name.is_ascii() || !is_on() {
            return None;
        }
        Some(gix::utils::str::precompose_bstr(name.into()).into_owned()).filter(|precomposed| precomposed != name)
    }

    pub fn require_root(&self) -> Result<&Path> {
        let help = "judge a commit instead: `sigpolicy check --rev HEAD`";
        self.root().ok_or_else(|| Refusal::new("this is a bare repository, with no working tree or index", help))
    }

    pub(super) fn index(&self) -> Result<gix::index::File> {
        self.require_root()?;
        if !self.index_path.exists() {
            let message = message!("there is no index at `{}`, so nothing is staged", self.index_path.display());
            return Err(Refusal::new(message, "stage the policy and the artifacts with `git add`"));
        }
        // Like git, leave the trailing checksum to `git fsck`: hashing the file costs more than reading it.
        let index =
            gix::index::File::at(&self.index_path, self.with(|repo| repo.object_hash()), true, Default::default())
                .map_err(|error| damaged("the index", &error))?;
        // Look-ups rely on the order, and would miss files without it.
        if !index.entries().is_sorted_by_key(|entry| entry.path(&index)) {
            return Err(Refusal::new(
                "cannot read the index: its entries are out of order",
                "rebuild it with `git reset`",
            ));
        }
        Ok(index)
    }

    pub(super) fn index_or_empty(&self) -> Result<gix::index::File> {
        if self.index_path.exists() {
            return self.index();
        }
        Ok(gix::index::File::from_state(gix::index::State::new(self.with(|repo| repo.object_hash())), &self.index_path))
    }

    /// The commit that a revision names, through any tags.
    pub fn resolve(&self, revision: &str) -> Result<Commit> {
        self.with(|repo| {
            let full_id = ObjectId::from_hex(revision.as_bytes()).ok().filter(|id| id.kind() == repo.object_hash());
            let storage = repo.config_snapshot().string("extensions.refStorage");
            if full_id.is_none() && storage.is_some_and(|storage| storage.as_bytes() == b"reftable") {
                let message = message!(
                    "cannot look up `{}`: \
                    this repository keeps its refs in reftable format, which is not supported",
                    revision
                );
                return Err(Refusal::new(
                    message,
                    message!("give the full commit id instead: \"$(git rev-parse {})\"", revision),
                ));
            }
            if revision == "HEAD" && repo.head().is_ok_and(|head| head.is_unborn()) {
                return Err(Refusal::new(
                    "`HEAD` has no commit yet",
                    "commit first, or judge the index with `--staged`",
                ));
            }
            if full_id.is_none() {
                require_unambiguous(repo, revision)?;
            }
            let commit = || -> gix::Result<ObjectId> {
                let id = full_id.map_or_else(|| repo.rev_parse_single(revision).map(|id| id.detach()), Ok)?;
                Ok(repo.find_object(id)?.peel_to_commit()?.id)
            };
            commit().map(Commit).map_err(|error| {
                let message = message!("`{}` names no commit in this repository: {}", revision, error.probable_cause());
                Refusal::new(message, fetch_advice(revision, repo))
            })
        })
    }

    /// The commit of the ref with exactly this name.
    pub fn reference(&self, name: &str) -> Option<Commit> {
        self.with(|repo| {
            let mut reference = repo.find_reference(name).ok().filter(|found| found.name().as_bstr() == name)?;
            Some(Commit(reference.peel_to_commit().ok()?.id))
        })
    }

    /// The whole name of the one branch or tag that a revision names. A branch of `origin` counts as that branch.
    pub fn whole_name(&self, revision: &str) -> Option<String> {
        if revision == "HEAD" {
            return self.with(|repo| Some(repo.head_name().ok()??.as_bstr().to_string()));
        }
        let exists = |name: &String| self.reference(name).is_some();
        let candidates = ["", "refs/heads/", "refs/tags/", "refs/remotes/"].map(|start| format!("{start}{revision}"));
        let [name] = <[String; 1]>::try_from(candidates.into_iter().filter(exists).collect::<Vec<_>>()).ok()?;
        Some(name.strip_prefix("refs/remotes/origin/").map_or(name.clone(), |branch| format!("refs/heads/{branch}")))
    }

    pub fn origin_address(&self) -> Option<String> {
        self.with(|repo| Some(repo.config_snapshot().string("remote.origin.url")?.to_string()))
    }

    pub(super) fn tree_of(&self, commit: Commit) -> Result<ObjectId> {
        self.with(|repo| Ok(repo.find_commit(commit.0)?.tree_id()?.detach()))
            .map_err(|error| damaged(message!("commit {}", commit), &error))
    }

    pub(super) fn blob(&self, id: ObjectId, limit: u64) -> ReadResult<Vec<u8>> {
        self.object(id, gix::objs::Kind::Blob, limit)
    }

    pub(super) fn each_tree_entry(
        &self,
        id: ObjectId,
        mut visit: impl FnMut(&BStr, EntryKind, ObjectId),
    ) -> ReadResult<()> {
        let bytes = self.object(id, gix::objs::Kind::Tree, limits::FILE_BYTES)?;
        for entry in gix::objs::TreeRefIter::from_bytes(&bytes, id.kind()) {
            let entry = entry.map_err(|error| corrupt(id, &error.to_string()))?;
            visit(entry.filename, entry.mode.kind(), entry.oid.to_owned());
        }
        Ok(())
    }

    fn object(&self, id: ObjectId, kind: gix::objs::Kind, limit: u64) -> ReadResult<Vec<u8>> {
        if id.is_empty_tree() || id.is_empty_blob() {
            return Ok(Vec::new());
        }
        if let Some(bytes) = self.small_object(id, kind).filter(|bytes| bytes.len() as u64 <= limit) {
            return Ok(bytes);
        }
        let missing = || {
            let help = "in a partial clone, run `git fetch --refetch --no-filter`; otherwise `git fsck`";
            ReadError::unreadable(message!("is git object {}, which this clone does not have", id), help)
        };
        self.with(|repo| {
            let header =
                repo.objects.try_header(&id).map_err(|error| corrupt(id, &causes(&error)))?.ok_or_else(missing)?;
            if header.size > limit {
                return Err(ReadError::TooLarge { limit });
            }
            let mut bytes = Vec::new();
            let object = repo
                .objects
                .try_find(&id, &mut bytes)
                .map_err(|error| corrupt(id, &causes(&error)))?
                .ok_or_else(missing)?;
            if object.kind != kind {
                return Err(corrupt(id, &format!("it is a {}", object.kind)));
            }
            Ok(bytes)
        })
    }

    /// `None` if the object is large, or if anything is wrong with it: the long way then says what.
    fn small_object(&self, id: ObjectId, kind: gix::objs::Kind) -> Option<Vec<u8>> {
        let open = || {
            let options = gix::odb::store::init::Options {
                alloc_limit_bytes: Some(limits::SMALL_FILE_BYTES as usize),
                ..Default::default()
            };
            let objects = gix::odb::at_opts(self.shared.objects_dir(), id.kind(), [], options).ok()?;
            Some(objects.with_pack_cache(|| Box::<StaticLinkedList<64>>::default()))
        };
        self.small_objects.with(open, |objects| {
            let mut bytes = Vec::new();
            let is_right_kind = objects.as_ref()?.try_find(&id, &mut bytes).ok()??.kind == kind;
            is_right_kind.then_some(bytes)
        })
    }
}

/// Git lets a tag win over a branch of the same name, and whoever may push a tag could so choose the base.
fn require_unambiguous(repo: &gix::Repository, revision: &str) -> Result<()> {
    let name = revision.split(['^', '~', ':']).next().and_then(|start| start.split("@{").next()).unwrap_or(revision);
    let exists = |full: &String| repo.find_reference(full).is_ok_and(|found| found.name().as_bstr() == full);
    let [other, tag, branch, remote] = ["", "tags/", "heads/", "remotes/"].map(|kind| format!("refs/{kind}{name}"));
    let is_under_a_remote = repo.remote_names().iter().any(|remote| name.starts_with(&format!("{remote}/")));
    let mut meanings: Vec<&String> = [&other, &tag, &branch].into_iter().filter(|full| exists(full)).collect();
    // A shallow clone may have the tag and lack the branch that it stands in for.
    if is_under_a_remote || exists(&remote) {
        meanings.push(&remote);
    }
    match meanings[..] {
        [first, .., last] if name != "HEAD" => Err(Refusal::new(
            message!("`{}` is ambiguous: it may be `{}` or `{}`", name, first, last),
            message!("write the whole name, such as `{}`, and find out who made the other", last),
        )),
        _ => Ok(()),
    }
}

pub(super) fn search_options() -> gix::discover::upwards::Options<'static> {
    gix::discover::upwards::Options { match_ceiling_dir_or_error: false, ..Default::default() }
}

fn corrupt(id: ObjectId, cause: &str) -> ReadError {
    ReadError::unreadable(
        message!("is git object {}, which is corrupt: {}", id, cause),
        "run `git fsck`, or clone again",
    )
}

fn fetch_advice(revision: &str, repo: &gix::Repository) -> Message {
    let is_plain = |character: char| character.is_alphanumeric() || "/._-+^~".contains(character);
    match revision {
        "" => "it is empty, as a variable is that was never set; give a branch, a tag or a commit".into(),
        _ if revision.len() >= 40 && revision.bytes().all(|digit| digit == b'0') => {
            "zeros are what a forge gives as the old tip of a new branch; give the default branch instead".into()
        }
        _ if revision.contains("..") => "give one commit, and no range".into(),
        _ if revision.starts_with('-') || !revision.chars().all(is_plain) => "check the spelling".into(),
        _ => fetch_command(revision, repo),
    }
}

fn fetch_command(revision: &str, repo: &gix::Repository) -> Message {
    let is_shallow = repo.is_shallow().unwrap_or(false);
    let depth = if is_shallow { " --depth=1" } else { "" };
    let command = match revision.strip_prefix("origin/") {
        _ if revision.contains(['^', '~']) && is_shallow => "git fetch --unshallow origin".to_owned(),
        _ if revision.contains(['^', '~']) => "git fetch origin".to_owned(),
        Some(branch) => format!("git fetch{depth} origin {branch}:refs/remotes/origin/{branch}"),
        None if ObjectId::from_hex(revision.as_bytes()).is_ok() => format!("git fetch{depth} origin {revision}"),
        None => format!("git fetch{depth} origin {revision}:{revision}"),
    };
    let lead = if is_shallow { "this clone is shallow, so fetch it" } else { "check the spelling, or fetch it" };
    message!("{}: `{}`", Message::from(lead), command)
}
