//! A scratch repository, and what a run in it printed.

pub mod artifacts;
pub mod github;
pub mod openpgp;
pub mod random;

use std::ffi::OsString;
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

pub use artifacts::*;
pub use serde_json::{Value, json};

pub const BINARY: &str = env!("CARGO_BIN_EXE_sigpolicy");
pub const TREES: [&str; 3] = ["", "--staged", "--rev HEAD"];

pub fn project_file(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// `root` is the repository; its parent holds whatever must lie outside.
pub struct Sandbox {
    scratch: std::sync::Arc<tempfile::TempDir>,
    pub root: PathBuf,
    pub variables: Vec<(String, OsString)>,
}

pub struct Run {
    pub status: i32,
    pub bytes: Vec<u8>,
    pub stdout: String,
    pub stderr: String,
}

impl Sandbox {
    /// A folder that is no repository.
    pub fn folder() -> Self {
        let scratch = tempfile::tempdir().unwrap();
        let root = scratch.path().join("repo");
        fs::create_dir(&root).unwrap();
        Sandbox { scratch: scratch.into(), root, variables: Vec::new() }
    }

    pub fn new() -> Self {
        let sandbox = Sandbox::folder();
        sandbox.git("init -q -b main");
        sandbox
    }

    /// A repository whose policy trusts key 1 for one rule, `main`.
    pub fn with_rule(format: &str, pattern: &str, more: &str) -> Self {
        let sandbox = Sandbox::new();
        sandbox.write("sigpolicy.toml", policy(format, pattern, more));
        sandbox
    }

    /// A committed repository with one good job spec, `jobs/a.json`.
    pub fn with_job() -> Self {
        Sandbox::new().and_job()
    }

    pub fn and_job(self) -> Self {
        self.write("sigpolicy.toml", policy("jobspec", "jobs/**/*.json", ""));
        self.write_json("jobs/a.json", &signed_job(1, "a"));
        self.commit();
        self
    }

    /// Another folder of the same scratch space, such as a clone.
    pub fn at(&self, path: &str) -> Sandbox {
        Sandbox { scratch: self.scratch.clone(), root: self.root.join(path), variables: self.variables.clone() }
    }

    pub fn url(&self) -> String {
        format!("file://{}", self.root.display())
    }

    pub fn set(&mut self, name: &str, value: impl Into<OsString>) {
        self.variables.push((name.to_owned(), value.into()));
    }

    pub fn write(&self, path: impl AsRef<Path>, bytes: impl AsRef<[u8]>) {
        let path = self.root.join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }

    pub fn write_json(&self, path: impl AsRef<Path>, value: &Value) {
        self.write(path, pretty(value));
    }

    pub fn bytes(&self, path: &str) -> Vec<u8> {
        fs::read(self.root.join(path)).unwrap()
    }

    pub fn read(&self, path: &str) -> String {
        String::from_utf8(self.bytes(path)).unwrap()
    }

    pub fn read_json(&self, path: &str) -> Value {
        serde_json::from_str(&self.read(path)).unwrap()
    }

    pub fn exists(&self, path: &str) -> bool {
        self.root.join(path).symlink_metadata().is_ok()
    }

    pub fn remove(&self, path: &str) {
        fs::remove_file(self.root.join(path)).unwrap();
    }

    #[track_caller]
    pub fn replace(&self, path: &str, old: &str, new: &str) {
        let text = self.read(path);
        assert!(text.contains(old), "{path} lacks {old}:\n{text}");
        self.write(path, text.replacen(old, new, 1));
    }

    pub fn append(&self, path: &str, text: &str) {
        self.write(path, self.read(path) + text);
    }

    pub fn edit_json(&self, path: &str, edit: impl FnOnce(&mut Value)) {
        let mut value = self.read_json(path);
        edit(&mut value);
        self.write_json(path, &value);
    }

    #[cfg(unix)]
    pub fn symlink(&self, target: &str, path: &str) {
        std::os::unix::fs::symlink(target, self.root.join(path)).unwrap();
    }

    pub fn copy_in(&self, source: &Path, target: &str) {
        for entry in fs::read_dir(source).unwrap().map(Result::unwrap) {
            let target = format!("{target}/{}", entry.file_name().to_str().unwrap());
            if entry.path().is_dir() {
                self.copy_in(&entry.path(), &target)
            } else {
                self.write(target, fs::read(entry.path()).unwrap())
            }
        }
    }

    /// A command that sees the binary on PATH, and nothing of the user's git, GitHub or proxy settings.
    pub fn command(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = Command::new(program);
        for (name, _) in std::env::vars_os() {
            let upper = name.to_string_lossy().to_uppercase();
            if upper.starts_with("GIT")
                || upper.ends_with("_PROXY")
                || upper.contains("COLOR")
                || upper == "XDG_CONFIG_HOME"
            {
                command.env_remove(name);
            }
        }
        let inherited = std::env::var_os("PATH").unwrap();
        let path =
            std::iter::once(Path::new(BINARY).parent().unwrap().to_owned()).chain(std::env::split_paths(&inherited));
        command.current_dir(&self.root).stdin(Stdio::null()).env("PATH", std::env::join_paths(path).unwrap());
        command
            .env("HOME", self.scratch.path())
            .env("GIT_CONFIG_NOSYSTEM", "1")
            .env("GIT_CEILING_DIRECTORIES", self.scratch.path());
        for role in ["AUTHOR", "COMMITTER"] {
            command.env(format!("GIT_{role}_NAME"), "test").env(format!("GIT_{role}_EMAIL"), "test@example.org");
        }
        command.envs(self.variables.iter().cloned());
        command
    }

    pub fn try_git(&self, words: &str) -> Run {
        Run::of(self.command("git").args(words.split_whitespace()))
    }

    #[track_caller]
    pub fn git(&self, words: &str) -> String {
        self.try_git(words).exits(0).stdout.trim().to_owned()
    }

    /// Commits everything, past any hook, and returns the commit's id.
    #[track_caller]
    pub fn commit(&self) -> String {
        self.git("add -A");
        self.git("commit -q --no-verify --allow-empty -m change");
        self.git("rev-parse HEAD")
    }

    pub fn run(&self, words: &str) -> Run {
        Run::of(self.command(BINARY).args(words.split_whitespace()))
    }

    pub fn run_with_input(&self, words: &str, input: &[u8]) -> Run {
        let mut child = self
            .command(BINARY)
            .args(words.split_whitespace())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let _ = child.stdin.take().unwrap().write_all(input);
        child.wait_with_output().unwrap().into()
    }

    /// `check --format json`
    pub fn check(&self, words: &str) -> Run {
        self.run(&format!("check --format json {words}"))
    }

    /// Signs with a throwaway key that lies outside the repository.
    pub fn sign(&self, paths: &str, seed: u8) -> Run {
        let file = self.scratch.path().join(format!("key-{seed}"));
        fs::write(&file, hex::encode([seed; 32])).unwrap();
        Run::of(self.command(BINARY).arg("sign").args(paths.split_whitespace()).arg("--key").arg(file))
    }

    /// Commits, and requires the same verdict from the working tree, the index and the commit.
    #[track_caller]
    pub fn all_trees_give(&self, status: i32, findings: &[&str]) {
        self.commit();
        TREES.iter().for_each(|tree| drop(self.check(tree).gives(status, findings)));
    }

    /// Runs the binary where file permissions count, which for root means as another user.
    #[cfg(unix)]
    pub fn run_unprivileged(&self, words: &str) -> Run {
        use std::os::unix::process::CommandExt;
        if !self.is_root() {
            return self.run(words);
        }
        let copy = self.scratch.path().join("sigpolicy");
        if !copy.exists() {
            // A child process writes the copy, so that no other test's child inherits it open.
            Run::of(self.command("cp").arg(BINARY).arg(&copy)).exits(0);
        }
        self.chmod("..", 0o755);
        Run::of(self.command(copy).args(words.split_whitespace()).uid(65534).gid(65534))
    }

    #[cfg(unix)]
    pub fn is_root(&self) -> bool {
        std::os::unix::fs::MetadataExt::uid(&self.root.metadata().unwrap()) == 0
    }

    #[cfg(unix)]
    pub fn chmod(&self, path: &str, mode: u32) {
        fs::set_permissions(self.root.join(path), std::os::unix::fs::PermissionsExt::from_mode(mode)).unwrap();
    }

    #[cfg(unix)]
    pub fn mode(&self, path: &str) -> u32 {
        std::os::unix::fs::MetadataExt::mode(&self.root.join(path).metadata().unwrap()) & 0o777
    }
}

impl From<std::process::Output> for Run {
    fn from(output: std::process::Output) -> Run {
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Run {
            status: output.status.code().unwrap_or(-1),
            stdout: text(&output.stdout),
            stderr: text(&output.stderr),
            bytes: output.stdout,
        }
    }
}

impl Run {
    pub fn of(command: &mut Command) -> Run {
        command.output().unwrap().into()
    }

    pub fn all(&self) -> String {
        format!("{}{}", self.stdout, self.stderr)
    }

    #[track_caller]
    pub fn exits(self, status: i32) -> Run {
        assert_eq!(self.status, status, "{}", self.all());
        self
    }

    #[track_caller]
    pub fn says(self, text: &str) -> Run {
        assert!(self.all().contains(text), "lacks {text:?}:\n{}", self.all());
        self
    }

    #[track_caller]
    pub fn never_says(self, text: &str) -> Run {
        assert!(!self.all().contains(text), "has {text:?}:\n{}", self.all());
        self
    }

    /// Exit 1 with no report, naming the cause and a next step.
    #[track_caller]
    pub fn refuses(self, cause: &str) -> Run {
        assert_eq!(self.stdout, "", "{}", self.stderr);
        self.exits(1).says(cause).says("help: ")
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|_| panic!("no JSON:\n{}", self.all()))
    }

    #[track_caller]
    pub fn findings(&self) -> Vec<Value> {
        self.json()["findings"].as_array().unwrap().clone()
    }

    /// Each finding is written as the start of `code path:line:column`.
    #[track_caller]
    pub fn gives(self, status: i32, expected: &[&str]) -> Run {
        let show = |finding: &Value| {
            format!(
                "{} {}:{}:{}",
                finding["code"].as_str().unwrap(),
                finding["path"].as_str().unwrap(),
                finding["line"],
                finding["column"]
            )
        };
        let found: Vec<String> = self.findings().iter().map(show).collect();
        let fits = |(found, expected): (&String, &&str)| {
            found.strip_prefix(expected).is_some_and(|rest| rest.is_empty() || rest.starts_with([' ', ':']))
        };
        assert!(
            found.len() == expected.len() && found.iter().zip(expected).all(fits),
            "{found:?} is not {expected:?}:\n{}",
            self.all()
        );
        self.exits(status)
    }

    /// No finding at all, and this many artifacts verified.
    #[track_caller]
    pub fn verifies(self, count: usize) -> Run {
        assert_eq!(self.json()["summary"]["verified"], count, "{}", self.all());
        self.gives(0, &[])
    }
}
