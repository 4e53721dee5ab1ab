//! Where a command runs: the repository or folder, the policy in it, and paths as the user gives them.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use bstr::{BStr, BString};

use super::reader::Reader;
use crate::artifact::Policy;
use crate::finding::Code;
use crate::finding::refusal::{Refusal, Result};
use crate::formats;
use crate::guard::policies;
use crate::policy::FILE_NAME;
use crate::support::message::{Message, message};
use crate::support::text;
use crate::support::{limits, paths};
use crate::tree::{self, Commit, IgnoredFiles, ReadError, Repo, Tree};

#[derive(Clone)]
enum PolicyChoice {
    Nearest,
    InTree(BString),
    /// One of several, for which no other stands in.
    OneOfAll(BString),
    /// Outside the repository.
    OnDisk(PathBuf),
}

/// How the user came to the current folder.
pub struct Route<'a> {
    pub start: PathBuf,
    /// What `-C` named.
    pub folder: Option<&'a Path>,
}

#[derive(Clone)]
pub struct Workspace {
    repo: Option<Arc<Repo>>,
    /// Where tree paths count from. In a git folder, the current folder stands for it.
    root: PathBuf,
    /// The current folder within the tree.
    folder: BString,
    choice: PolicyChoice,
    pub reader: Reader,
}

fn current_folder() -> Result<PathBuf> {
    let folder = std::env::current_dir().and_then(|folder| paths::real(&folder));
    folder.map_err(|error| {
        Refusal::new(message!("cannot find the current folder: {}", error), "change to a folder that exists")
    })
}

fn as_stored(repo: Option<&Repo>, path: BString) -> BString {
    repo.and_then(|repo| repo.precomposed(path.as_ref())).unwrap_or(path)
}

/// Reads a file that is no part of any tree.
pub fn read_from_disk(path: &Path, limit: u64) -> tree::ReadResult<Vec<u8>> {
    let file = std::fs::File::open(path)?;
    let size = file.metadata()?.len();
    if size > limit {
        return Err(ReadError::TooLarge { limit });
    }
    // Room for a key from a pipe, so that a growing buffer leaves no copy of it behind.
    tree::read_to_limit(file, size.max(16 * 1024), limit)
}

fn unreadable(path: &BStr, error: &ReadError) -> Refusal {
    let fault = error.fault(path, Code::MissingFile);
    Refusal::new(message!("cannot load the policy: {}", fault.message), fault.help)
}

impl Workspace {
    pub fn discover(named_policy: Option<&Path>) -> Result<Workspace> {
        let current = current_folder()?;
        let repo = Repo::discover(&current)?.map(Arc::new);
        let in_git_folder =
            repo.as_ref().is_some_and(|repo| repo.root().is_none() || repo.holds_in_git_folder(&current));
        let root = match (&repo, named_policy) {
            (Some(repo), _) => repo.root().filter(|_| !in_git_folder).unwrap_or(&current).to_owned(),
            (None, Some(named)) => paths::absolute(named).parent().unwrap_or(&current).to_owned(),
            (None, None) => current
                .ancestors()
                .find(|folder| folder.join(FILE_NAME).symlink_metadata().is_ok())
                .unwrap_or(&current)
                .to_owned(),
        };
        let folder = current.strip_prefix(&root).map(paths::from_os).unwrap_or_default();
        let folder = as_stored(repo.as_deref(), folder);
        // Git runs a server's hooks in the git folder, with this variable set.
        let is_pushed = in_git_folder && std::env::var_os("GIT_DIR").is_some_and(|named| named == ".");
        let reader = if is_pushed { Reader::Pusher } else { Reader::AtTerminal };
        let mut workspace = Workspace { repo, root, folder, choice: PolicyChoice::Nearest, reader };
        if let Some(named) = named_policy {
            // No tree holds a file of the git folder.
            let in_tree = workspace
                .tree_path(named)
                .ok()
                .filter(|path| !(paths::is_within(path.as_ref(), ".git".into()) || in_git_folder && named.is_file()));
            workspace.choice = in_tree.map_or_else(|| PolicyChoice::OnDisk(named.to_owned()), PolicyChoice::InTree);
        }
        Ok(workspace)
    }

    pub fn for_one_of_all(&self, policy: &BStr) -> Workspace {
        Workspace { choice: PolicyChoice::OneOfAll(policy.to_owned()), ..self.clone() }
    }

    pub fn repo(&self) -> Option<&Arc<Repo>> {
        self.repo.as_ref()
    }

    /// Where in the tree a new policy would go: the named place, or else the root.
    pub fn place_for_policy(&self) -> Result<BString> {
        match &self.choice {
            PolicyChoice::Nearest => Ok(FILE_NAME.into()),
            PolicyChoice::InTree(path) | PolicyChoice::OneOfAll(path) => Ok(path.clone()),
            PolicyChoice::OnDisk(path) => self
                .tree_path(path)
                .and(Err(Refusal::new("a policy cannot be kept there", "name a file of the working tree"))),
        }
    }

    /// What to give `--policy` at the root to get the same policy as here, if anything is needed.
    pub fn policy_from_root(&self) -> Option<BString> {
        let nearest = || {
            paths::upwards(self.folder.as_ref())
                .map(|folder| paths::join(folder, FILE_NAME))
                .find(|path| self.root.join(paths::to_os(path.as_ref())).exists())
        };
        match &self.choice {
            PolicyChoice::Nearest => nearest(),
            PolicyChoice::InTree(path) | PolicyChoice::OneOfAll(path) => Some(path.clone()),
            PolicyChoice::OnDisk(path) => Some(paths::from_os(&paths::absolute(path))),
        }
        .filter(|path| path != FILE_NAME)
    }

    /// Refuses a way to the policy that a change has redirected: the base would be asked about another folder than the
    /// one that was named.
    pub fn require_same_way(&self, route: &Route, policy: Option<&Path>, base: Commit) -> Result<()> {
        // Not `self.root`, which a link into the git folder would move there.
        let Some((repo, top)) = self.repo.as_ref().and_then(|repo| Some((repo, repo.root()?))) else { return Ok(()) };
        let way: PathBuf = [Some(route.start.as_path()), route.folder, policy].into_iter().flatten().collect();
        for link in paths::links_on_the_way(&way) {
            let Ok(link) = link.strip_prefix(top).map(paths::from_os) else { continue };
            let link = as_stored(Some(repo), link);
            if Tree::index(repo)?.differs_at(&Tree::commit(repo, base)?, link.as_ref()) {
                return Err(Refusal::new(
                    message!("the way to the policy leads through the link `{}`, which the base does not have", link),
                    message!("undo that; or, if it is meant, {}", Message::from(self.reader.way_to_accept())),
                ));
            }
        }
        Ok(())
    }

    /// Whether `folder` lies below the root, from which reported paths count.
    pub fn is_below_root(&self, folder: &Path) -> bool {
        paths::real(folder).is_ok_and(|folder| folder != self.root && folder.starts_with(&self.root))
    }

    /// `purpose` is the flag or command that needs one.
    pub fn require_repo(&self, purpose: &'static str) -> Result<&Arc<Repo>> {
        let help = "run it inside one; a plain `sigpolicy check` also works on a folder";
        self.repo()
            .ok_or_else(|| Refusal::new(message!("`{}` needs a git repository, and there is none here", purpose), help))
    }

    /// The working tree, or outside a repository, the folder.
    pub fn on_disk(&self, ignored: IgnoredFiles) -> Result<Tree> {
        match &self.repo {
            Some(repo) => Tree::worktree(repo, ignored),
            None => Ok(Tree::folder(self.root.clone())),
        }
    }

    /// A path from the command line as a path in the tree.
    pub fn tree_path(&self, path: &Path) -> Result<BString> {
        let inside = |absolute: PathBuf| {
            absolute.strip_prefix(&self.root).ok().and_then(|relative| {
                paths::resolve("".into(), as_stored(self.repo.as_deref(), paths::from_os(relative)))
            })
        };
        let is_link_to_root = || paths::real(path).is_ok_and(|target| target == self.root).then(BString::default);
        inside(paths::absolute(path)).or_else(is_link_to_root).ok_or_else(|| {
            let message = message!("`{}` is outside the tree at `{}`", path.display(), self.root.display());
            Refusal::new(
                message,
                "name a file inside it, use `-C DIR`, or check a single file with `--as FORMAT --public-key KEY`",
            )
        })
    }

    pub fn tree_paths(&self, paths: &[PathBuf]) -> Result<Vec<BString>> {
        paths.iter().map(|path| self.tree_path(path)).collect()
    }

    pub fn policy(&self, tree: &Tree) -> Result<Policy> {
        self.own_policy(tree)?.ok_or_else(|| self.lacks_policy(tree))
    }

    pub fn own_policy(&self, tree: &Tree) -> Result<Option<Policy>> {
        match &self.choice {
            PolicyChoice::InTree(path) => load(tree, path.as_ref()),
            _ => self.base_policy(tree),
        }
    }

    /// The paths at which the policy is looked for, nearest first.
    fn places_of_policy(&self) -> Vec<BString> {
        match &self.choice {
            PolicyChoice::InTree(path) | PolicyChoice::OneOfAll(path) => vec![path.clone()],
            _ => paths::upwards(self.folder.as_ref()).map(|folder| paths::join(folder, FILE_NAME)).collect(),
        }
    }

    /// The paths at which `base_policy` looks.
    pub fn places_searched(&self) -> Vec<BString> {
        let mut places = self.places_of_policy();
        if let PolicyChoice::InTree(_) = self.choice {
            places.extend(paths::upwards(self.folder.as_ref()).map(|folder| paths::join(folder, FILE_NAME)));
        }
        places
    }

    fn policy_on_disk(&self) -> Option<BString> {
        self.places_of_policy().into_iter().find(|path| self.root.join(paths::to_os(path.as_ref())).exists())
    }

    /// Whether the tree's branch is one without a policy, and not one that has lost it or is yet to stage it.
    pub fn never_had_a_policy(&self, tree: &Tree) -> bool {
        let Some(repo) = self.repo() else { return false };
        let places = self.places_of_policy();
        let places: Vec<&BStr> = places.iter().map(AsRef::as_ref).collect();
        let had_one = |head: Commit| {
            repo.versions(head, &places, limits::HISTORY_COMMITS, 1).values().any(|found| !found.is_empty())
        };
        let is_unstaged = tree.snapshot == tree::Snapshot::Index && self.policy_on_disk().is_some();
        !is_unstaged
            && policies::in_tree(tree)
                .is_ok_and(|others| others.is_empty() || !matches!(self.choice, PolicyChoice::Nearest))
            && !tree.heads().into_iter().any(had_one)
    }

    pub fn lacks_policy(&self, tree: &Tree) -> Refusal {
        let name = if let PolicyChoice::InTree(path) | PolicyChoice::OneOfAll(path) = &self.choice {
            paths::show(path.as_ref())
        } else {
            FILE_NAME.to_owned()
        };
        let others = if matches!(self.choice, PolicyChoice::Nearest) {
            policies::in_tree(tree).unwrap_or_default()
        } else {
            Default::default()
        };
        let others: Vec<String> = others.iter().map(|path| paths::show(path.as_ref())).collect();
        let help = match tree.snapshot {
            tree::Snapshot::Index if let Some(path) = self.policy_on_disk() => {
                message!("stage it: `git add {}`", paths::shell_word(path.as_ref()))
            }
            tree::Snapshot::Index
                if let Some(path) = self
                    .places_of_policy()
                    .iter()
                    .find(|path| tree.head_trees().iter().any(|head| head.has_file(path.as_ref()))) =>
            {
                message!(
                    "this commit would delete it; bring it back with `git checkout HEAD {}`",
                    paths::shell_word(path.as_ref())
                )
            }
            tree::Snapshot::Commit(_) if self.reader != Reader::AtTerminal => "commit it, and push again".into(),
            _ if !others.is_empty() => {
                message!(
                    "the tree has {}; judge them all with `sigpolicy check --all`, or name one with `--policy`",
                    text::listed(others.iter().map(String::as_str))
                )
            }
            tree::Snapshot::Commit(_) => {
                "commit it; or judge this commit by a policy from outside the repository, with `--policy FILE`".into()
            }
            _ => "write one with `sigpolicy init`, or name one with `--policy FILE`".into(),
        };
        let article = if matches!(tree.snapshot, tree::Snapshot::Commit(_)) { "" } else { "the " };
        Refusal::new(message!("there is no `{}` in {}{}", name, article, tree.describe()), help)
    }

    /// The policy that an earlier tree had, if any. Naming a new file must not pass for first adoption,
    /// so where the named one is absent the nearest one counts.
    pub fn base_policy(&self, tree: &Tree) -> Result<Option<Policy>> {
        let named = match &self.choice {
            PolicyChoice::OnDisk(path) => {
                let shown = paths::from_os(path);
                let bytes = read_from_disk(path, limits::SMALL_FILE_BYTES).map_err(|error| match error {
                    ReadError::Missing => Refusal::new(
                        message!("the policy `{}` does not exist", path.display()),
                        "correct the path given to `--policy`",
                    ),
                    error => unreadable(shown.as_ref(), &error),
                })?;
                return formats::parse_policy(shown, bytes, "".into()).map(Some);
            }
            PolicyChoice::InTree(path) => Some(path.clone()),
            PolicyChoice::OneOfAll(path) => return load(tree, path.as_ref()),
            PolicyChoice::Nearest => None,
        };
        let nearest = paths::upwards(self.folder.as_ref()).map(|folder| paths::join(folder, FILE_NAME));
        named.into_iter().chain(nearest).find_map(|path| load(tree, path.as_ref()).transpose()).transpose()
    }
}

fn load(tree: &Tree, path: &BStr) -> Result<Option<Policy>> {
    match tree.read_even_if_ignored(path, limits::SMALL_FILE_BYTES) {
        Ok(bytes) => formats::parse_policy(path.to_owned(), bytes, paths::split(path).0).map(Some),
        Err(ReadError::Missing) => Ok(None),
        Err(error) => Err(unreadable(path, &error)),
    }
}
