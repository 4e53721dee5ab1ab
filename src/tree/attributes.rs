//! What a tree's own `.gitattributes` files say about checking a file out and merging it (gitattributes(5)).

use std::collections::HashMap;
use std::sync::Arc;

use bstr::{BStr, BString, ByteSlice};
use gix::attrs::StateRef;
use gix::attrs::parse::Kind;
use gix::glob::pattern::{Case, Mode};
use gix::glob::{Pattern, wildmatch};

use super::Tree;
use crate::support::{limits, paths};

const WATCHED: [&str; 8] = ["filter", "merge", "working-tree-encoding", "ident", "export-subst", "eol", "text", "crlf"];
/// Git passes over a line of this length.
const TOO_LONG_A_LINE: usize = 2048;

#[derive(Clone, PartialEq)]
enum State {
    Set,
    Unset,
    Unspecified,
    Value(BString),
}

type Assignments = Vec<(String, State)>;

/// The lines of one `.gitattributes` that bear on a watched attribute, by their numbers. LFS often tracks files one by
/// one, so patterns without wildcards are looked up and not tried in turn.
#[derive(Default)]
pub struct AttributeFile {
    lines: HashMap<usize, Assignments>,
    by_name: HashMap<BString, Vec<usize>>,
    by_path: HashMap<BString, Vec<usize>>,
    by_wildcard: Vec<(Pattern, usize)>,
    /// Only the top folder's file defines any.
    macros: HashMap<String, Assignments>,
    /// Why git may read the file otherwise. The words follow its name.
    doubt: Option<&'static str>,
}

/// An attribute's state, with the line that decides it.
struct Decision<'p> {
    state: State,
    folder: &'p BStr,
    line: usize,
}

/// An attribute that makes git write other bytes than a file's own.
pub struct Effect {
    /// As `.gitattributes` spells it.
    pub written: BString,
    /// The `.gitattributes` that sets it.
    pub file: BString,
    pub line: usize,
}

fn assignments(written: gix::attrs::parse::Iter) -> Option<Assignments> {
    let mut all = Vec::new();
    for assignment in written {
        let assignment = assignment.ok().filter(|assignment| !assignment.name.as_str().starts_with("builtin_"))?;
        let state = match assignment.state {
            StateRef::Set => State::Set,
            StateRef::Unset => State::Unset,
            StateRef::Unspecified => State::Unspecified,
            StateRef::Value(value) => State::Value(value.as_bstr().to_owned()),
        };
        all.push((assignment.name.as_str().to_owned(), state));
    }
    Some(all)
}

/// Git and other readers disagree about such a line, and so do git's readers of a file and of a blob.
fn is_ambiguous(line: &[u8]) -> bool {
    let is_odd = |letter: char| letter.is_control() || letter.is_whitespace() || letter == '\u{FEFF}';
    line.contains(&0)
        || (!line.starts_with(b"#")
            && (line.len() + 1 >= TOO_LONG_A_LINE
                || line.chars().any(|letter| is_odd(letter) && !" \t".contains(letter))))
}

fn macros_in(bytes: &[u8]) -> HashMap<String, Assignments> {
    let binary = ["diff", "merge", "text"].map(|name| (name.to_owned(), State::Unset));
    let mut macros = HashMap::from([("binary".to_owned(), binary.to_vec())]);
    for (kind, written, _) in gix::attrs::parse(bytes).flatten() {
        if let (Kind::Macro(name), Some(assignments)) = (kind, assignments(written)) {
            macros.insert(name.as_str().to_owned(), assignments);
        }
    }
    macros
}

impl AttributeFile {
    fn parse(bytes: &[u8], macros: &HashMap<String, Assignments>) -> AttributeFile {
        const UNREAD: Option<&str> = Some("has a line that is too long, is malformed or has an odd character");
        let mut file =
            AttributeFile { doubt: UNREAD.filter(|_| bytes.lines().any(is_ambiguous)), ..Default::default() };
        let mut work_for_each_file: usize = macros.values().map(Vec::len).sum();
        for line in gix::attrs::parse(bytes) {
            let line = line.ok().and_then(|(kind, written, number)| Some((kind, assignments(written)?, number)));
            file.doubt = file.doubt.or(UNREAD.filter(|_| line.is_none()));
            let Some((Kind::Pattern(pattern), mut assignments, number)) = line else { continue };
            assignments.retain(|(name, _)| WATCHED.contains(&name.as_str()) || macros.contains_key(name));
            if assignments.is_empty() {
                continue;
            }
            if pattern.first_wildcard_pos.is_some() || pattern.mode.contains(Mode::MUST_BE_DIR) {
                work_for_each_file += assignments.len();
                file.by_wildcard.push((pattern, number));
            } else {
                let is_name = pattern.mode.contains(Mode::NO_SUB_DIR) && !pattern.mode.contains(Mode::ABSOLUTE);
                let numbers =
                    if is_name { &mut file.by_name } else { &mut file.by_path }.entry(pattern.text).or_default();
                work_for_each_file += if numbers.is_empty() { 0 } else { assignments.len() };
                numbers.push(number);
            }
            file.lines.insert(number, assignments);
        }
        if work_for_each_file > limits::ATTRIBUTE_ASSIGNMENTS {
            file.doubt = Some("has too many patterns or macros to try on every guarded file");
        }
        file
    }

    /// The numbers of the lines that match, in order. `path` counts from the file's folder.
    fn matching(&self, path: &BStr) -> Vec<usize> {
        let name = paths::split(path).1;
        let name_start = (name.len() < path.len()).then(|| path.len() - name.len());
        let mut numbers: Vec<usize> =
            self.by_name.get(name).into_iter().chain(self.by_path.get(path)).flatten().copied().collect();
        for (pattern, number) in &self.by_wildcard {
            let slashes = wildmatch::Mode::NO_MATCH_SLASH_LITERAL;
            if pattern.matches_repo_relative_path(path, name_start, Some(false), Case::Sensitive, slashes) {
                numbers.push(*number);
            }
        }
        numbers.sort();
        numbers
    }
}

/// `crlf` is the older name of `text`.
fn conversion_in<'d>(decisions: &'d HashMap<String, Decision>) -> Option<&'d State> {
    let decided = ["text", "crlf"].into_iter().filter_map(|name| decisions.get(name));
    decided.map(|decision| &decision.state).find(|state| **state != State::Unspecified)
}

impl Tree {
    /// Whether the tree's attributes tell git to leave the file's line ends alone.
    pub fn keeps_line_ends(&self, path: &BStr) -> bool {
        conversion_in(&self.decisions(path)) == Some(&State::Unset)
    }

    pub(super) fn gives_to_lfs(&self, path: &BStr) -> bool {
        self.decisions(path).get("filter").is_some_and(|filter| filter.state == State::Value("lfs".into()))
    }

    /// Why the effects of the `.gitattributes` in `folder` cannot be known for sure.
    pub fn doubt_about_attributes(&self, folder: &BStr) -> Option<&'static str> {
        self.attribute_file(folder).doubt
    }

    pub fn effects_on(&self, path: &BStr) -> Vec<Effect> {
        let decisions = self.decisions(path);
        let conversion = conversion_in(&decisions);
        let mut effects = Vec::new();
        for name in WATCHED {
            let Some(Decision { state, folder, line }) = decisions.get(name) else { continue };
            let written: BString = match (name, state, conversion) {
                ("filter" | "merge" | "working-tree-encoding", State::Value(value), _) => {
                    [name.as_bytes(), b"=", value].concat().into()
                }
                ("ident" | "export-subst", State::Set, _) => name.into(),
                ("eol", State::Value(value), _) if value != "crlf" => continue,
                ("eol", State::Value(_), Some(State::Value(mode))) if mode == "auto" => "text=auto eol=crlf".into(),
                ("eol", State::Value(_), None | Some(State::Set | State::Value(_))) => "eol=crlf".into(),
                _ => continue,
            };
            effects.push(Effect { written, file: paths::join(folder, ".gitattributes"), line: *line });
        }
        effects
    }

    /// The deepest file, its last line and that line's last word go first, and the first to name an attribute decides.
    fn decisions<'p>(&self, path: &'p BStr) -> HashMap<String, Decision<'p>> {
        let top = self.attribute_file("".into());
        let mut decisions = HashMap::new();
        for folder in paths::upwards(paths::split(path).0) {
            let file = self.attribute_file(folder);
            for line in file.matching(&path[paths::join(folder, "").len()..]).into_iter().rev() {
                let mut ahead: Vec<&(String, State)> = file.lines[&line].iter().collect();
                while let Some((name, state)) = ahead.pop() {
                    if !decisions.contains_key(name) {
                        decisions.insert(name.clone(), Decision { state: state.clone(), folder, line });
                        ahead.extend(top.macros.get(name).filter(|_| *state == State::Set).into_iter().flatten());
                    }
                }
            }
        }
        decisions
    }

    fn attribute_file(&self, folder: &BStr) -> Arc<AttributeFile> {
        self.attribute_files.get(folder.to_owned(), || {
            let read = self.read(paths::join(folder, ".gitattributes").as_ref(), limits::SMALL_FILE_BYTES);
            let bytes = read.as_deref().unwrap_or_default();
            let mut file = if folder.is_empty() {
                let macros = macros_in(bytes);
                let file = AttributeFile::parse(bytes, &macros);
                AttributeFile { macros, ..file }
            } else {
                AttributeFile::parse(bytes, &self.attribute_file("".into()).macros)
            };
            if read.is_err_and(|error| !error.is_absent()) {
                file.doubt = Some("is too large, or is no regular file");
            }
            Arc::new(file)
        })
    }
}
