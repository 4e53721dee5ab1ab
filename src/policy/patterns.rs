//! Glob patterns, and which folders they can reach.

use std::collections::HashSet;
use std::sync::OnceLock;

use bstr::{BStr, BString, ByteSlice};
use globset::Glob;
use serde::Serialize;

use super::glob::{self, Matcher};
use crate::finding::source::Span;
use crate::support::message::{Message, message};
use crate::support::text::quoted;
use crate::support::{limits, paths};
use crate::tree::{Matching, Tree};

const WILDCARDS: [char; 4] = ['*', '?', '[', '{'];

/// A message and a next step.
type Problem = (Message, Message);

/// One entry of a list of patterns, counted from the tree's root.
#[derive(Debug, Clone)]
pub struct Pattern {
    pub written: String,
    pub span: Span,
    alternatives: Vec<Alternative>,
}

/// A pattern with its braces expanded.
#[derive(Debug, Clone)]
struct Alternative {
    glob: Glob,
    /// The segments before the first wildcard: the whole path if there is none.
    literal: BString,
    /// The segments from the first wildcard on.
    wild: Vec<Segment>,
}

#[derive(Debug, Clone)]
enum Segment {
    /// Compiled when a walk first gets that deep.
    Name(Glob, OnceLock<Option<Box<Matcher>>>),
    /// The last segment, which no folder can match.
    FileName,
    /// May stand for any number of folders.
    Unbounded,
}

fn invalid(written: &str, error: &globset::Error) -> Problem {
    let help = "use `*`, `**/`, `?`, `[a-z]` and `{a,b}`; write a literal `[` as `[[]`";
    (message!("{} is not a valid glob: {}", quoted(written), error.kind()), help.into())
}

impl Pattern {
    /// Reads a pattern that counts from `folder`.
    pub fn new(written: &str, span: Span, folder: &BStr) -> Result<Pattern, Problem> {
        if written.len() > limits::PATTERN_BYTES {
            return Err((
                message!("a pattern is longer than {} bytes", limits::PATTERN_BYTES),
                "split it into several".into(),
            ));
        }
        if written.ends_with('/') {
            return Err((
                message!("`{}` names a folder, and patterns match files", written),
                message!("write `{}**`", written),
            ));
        }
        glob::compile(written).map_err(|error| invalid(written, &error))?;
        let mut alternatives = Vec::new();
        for text in glob::alternatives(written) {
            alternatives.push(Alternative::new(&text, written, folder)?);
        }
        Ok(Pattern { written: written.to_owned(), span, alternatives })
    }

    /// Its last segment, if that has no wildcard.
    pub fn file_name(&self) -> Option<&str> {
        self.written.rsplit('/').next().filter(|name| !name.contains(WILDCARDS) && !name.contains('}'))
    }

    /// The one path that a pattern without wildcards names.
    pub fn as_literal(&self) -> Option<&BStr> {
        (!self.written.contains(WILDCARDS)).then(|| self.alternatives[0].literal.as_ref())
    }
}

impl Alternative {
    fn new(text: &str, written: &str, folder: &BStr) -> Result<Alternative, Problem> {
        let segments: Vec<&str> = text.split('/').filter(|segment| !matches!(*segment, "" | ".")).collect();
        let (literal, wild) =
            segments.split_at(segments.iter().take_while(|segment| !segment.contains(WILDCARDS)).count());
        let literal = paths::resolve(folder, literal.join("/")).filter(|_| !wild.contains(&"..")).ok_or_else(|| {
            (message!("`{}` leaves the tree", written), "write the path from the policy's folder".into())
        })?;
        let Ok(literal_text) = literal.to_str() else {
            return Err(("the policy's folder has a name that is not UTF-8".into(), "rename the folder".into()));
        };
        let whole = std::iter::once(globset::escape(literal_text)).chain(wild.iter().map(ToString::to_string));
        let whole: Vec<String> = whole.filter(|part| !part.is_empty()).collect();
        let glob = glob::compile(&whole.join("/")).map_err(|error| invalid(written, &error))?;
        let segment = |(index, text): (usize, &&str)| match glob::compile(text) {
            _ if *text == "**" || (text.contains("**") && text.contains('{')) => Segment::Unbounded,
            Ok(_) if index + 1 == wild.len() => Segment::FileName,
            Ok(glob) => Segment::Name(glob, OnceLock::new()),
            // Half of a group or class that spans folders does not compile.
            Err(_) => Segment::Unbounded,
        };
        Ok(Alternative { glob, literal, wild: wild.iter().enumerate().map(segment).collect() })
    }

    fn leading_folders(&self) -> &BStr {
        if self.wild.is_empty() { paths::split(self.literal.as_ref()).0 } else { self.literal.as_ref() }
    }

    /// Whether a match could lie in or under `folder`.
    fn reaches_into(&self, folder: &BStr) -> bool {
        let leading = self.leading_folders();
        if paths::is_within(leading, folder) {
            return true;
        }
        if !paths::is_within(folder, leading) {
            return false;
        }
        let mut wild = self.wild.iter();
        for name in folder[leading.len()..].split_str("/").filter(|name| !name.is_empty()) {
            match wild.next() {
                Some(Segment::Unbounded) => return true,
                Some(Segment::Name(glob, matcher)) => {
                    let matcher = matcher.get_or_init(|| Matcher::new([glob].into_iter()).ok().map(Box::new));
                    if matcher.as_ref().is_some_and(|matcher| !matcher.matches(name.into())) {
                        return false;
                    }
                }
                _ => return false,
            }
        }
        true
    }
}

#[derive(Debug, Clone, Default)]
pub struct Patterns {
    pub list: Vec<Pattern>,
    files: Matcher,
    /// `X` for each pattern `X/**`.
    whole_folders: Matcher,
}

impl Patterns {
    /// The error says why they cannot be used.
    pub fn new(list: Vec<Pattern>) -> Result<Patterns, String> {
        let mut patterns = Patterns { list, ..Patterns::default() };
        let folder_of = |whole: &Glob| glob::compile(whole.glob().strip_suffix("/**")?).ok();
        let folders: Vec<Glob> = patterns.globs().filter_map(folder_of).collect();
        (patterns.files, patterns.whole_folders) = (Matcher::new(patterns.globs())?, Matcher::new(folders.iter())?);
        Ok(patterns)
    }

    fn alternatives(&self) -> impl Iterator<Item = &Alternative> + Clone {
        self.list.iter().flat_map(|pattern| &pattern.alternatives)
    }

    fn globs(&self) -> impl Iterator<Item = &Glob> + Clone {
        self.alternatives().map(|alternative| &alternative.glob)
    }

    pub fn matches(&self, path: &BStr) -> bool {
        self.files.matches(path)
    }

    pub fn find_in(&self, tree: &Tree) -> Matching {
        match self.list.is_empty() {
            true => Matching::default(),
            false => tree.matching(&|folder| self.reaches_into(folder), &|path| self.matches(path)),
        }
    }

    pub fn matches_all_under(&self, folder: &BStr) -> bool {
        !self.whole_folders.is_empty()
            && paths::upwards(folder).any(|folder| !folder.is_empty() && self.whole_folders.matches(folder))
    }

    pub fn reaches_into(&self, folder: &BStr) -> bool {
        self.alternatives().any(|alternative| alternative.reaches_into(folder))
    }

    /// As `reaches_into`, for the patterns that begin with a folder's name.
    pub fn reaches_by_name_into(&self, folder: &BStr) -> bool {
        self.alternatives()
            .any(|alternative| !alternative.leading_folders().is_empty() && alternative.reaches_into(folder))
    }

    /// For each pattern, the folder that holds all that it can match.
    pub fn leading_folders(&self) -> impl Iterator<Item = &BStr> {
        self.alternatives().map(Alternative::leading_folders)
    }

    /// The patterns of this list that `other` lacks, wherever each policy lies and however it spells `./` and braces.
    pub fn not_in<'p>(&'p self, other: &'p Patterns) -> impl Iterator<Item = &'p Pattern> {
        let theirs: HashSet<&str> = other.globs().map(Glob::glob).collect();
        let named: HashSet<&BStr> = other.list.iter().filter_map(Pattern::as_literal).collect();
        self.list.iter().filter(move |pattern| match pattern.as_literal() {
            // A path without wildcards also requires its file.
            Some(path) => !named.contains(path),
            None => pattern.alternatives.iter().any(|alternative| !theirs.contains(alternative.glob.glob())),
        })
    }

    /// Whether some path could match both these patterns and `other`, and none of `unless`.
    pub fn may_overlap(&self, other: &Pattern, unless: &[&Patterns]) -> bool {
        let others = other.alternatives.iter().map(|alternative| &alternative.glob).collect();
        glob::may_overlap([self.globs().collect(), others], unless.iter().flat_map(|list| list.globs()).collect())
    }
}

/// As the guard compares them: each alternative, counted from the tree's root.
impl Serialize for Patterns {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        let alternatives = self.list.iter().flat_map(|pattern| &pattern.alternatives);
        serializer.collect_seq(alternatives.map(|alternative| alternative.glob.glob()))
    }
}

#[cfg(test)]
mod tests;
