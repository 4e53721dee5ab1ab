//! Glob patterns, and which folders they can reach.

use bstr::{BStr, BString, ByteSlice};
use globset::{Candidate, Glob, GlobBuilder, GlobSet};

use crate::source::Span;
use crate::text::quoted;
use crate::{limits, paths};

const WILDCARDS: [char; 4] = ['*', '?', '[', '{'];

/// One glob, counted from the tree's root.
#[derive(Debug, Clone)]
pub struct Pattern {
    pub written: String,
    pub span: Span,
    glob: Glob,
    /// The segments before the first wildcard: the whole path if there is none.
    literal: BString,
    /// The segments from the first wildcard on.
    wild: Vec<Segment>,
}

#[derive(Debug, Clone)]
enum Segment {
    Name(GlobSet),
    /// The last segment, which no folder can match.
    FileName,
    /// May stand for any number of folders.
    Unbounded,
}

fn compile(glob: &str) -> Result<Glob, globset::Error> {
    GlobBuilder::new(glob).literal_separator(true).backslash_escape(false).build()
}

impl Pattern {
    /// Reads a pattern that counts from `folder`. The error is a message and a next step.
    pub fn new(written: &str, span: Span, folder: &BStr) -> Result<Pattern, (String, String)> {
        if written.len() > limits::PATTERN_BYTES {
            return Err((
                format!("a pattern is longer than {} bytes", limits::PATTERN_BYTES),
                "split it into several".to_owned(),
            ));
        }
        if written.ends_with('/') {
            return Err((
                format!("`{written}` names a folder, and patterns match files"),
                format!("write `{written}**`"),
            ));
        }
        let segments: Vec<&str> = written.split('/').filter(|segment| !matches!(*segment, "" | ".")).collect();
        let (literal, wild) =
            segments.split_at(segments.iter().take_while(|segment| !segment.contains(WILDCARDS)).count());
        let literal = paths::resolve(folder, literal.join("/")).filter(|_| !wild.contains(&"..")).ok_or_else(|| {
            (format!("`{written}` leaves the tree"), "write the path from the policy's folder".to_owned())
        })?;
        let Ok(literal_text) = literal.to_str() else {
            return Err((
                "the policy's folder has a name that is not UTF-8".to_owned(),
                "rename the folder".to_owned(),
            ));
        };
        let whole = std::iter::once(globset::escape(literal_text)).chain(wild.iter().map(ToString::to_string));
        let glob = compile(&whole.filter(|part| !part.is_empty()).collect::<Vec<_>>().join("/")).map_err(|error| {
            let help = "use `*`, `**/`, `?`, `[a-z]` and `{a,b}`; write a literal `[` as `[[]`";
            (format!("{} is not a valid glob: {}", quoted(written), error.kind()), help.to_owned())
        })?;
        let segment = |(index, text): (usize, &&str)| match compile(text) {
            // A class can match `/`, and half of a group that spans folders does not compile.
            _ if text.contains("**") || text.contains('[') => Segment::Unbounded,
            Ok(_) if index + 1 == wild.len() => Segment::FileName,
            Ok(glob) => GlobSet::new([glob]).map_or(Segment::Unbounded, Segment::Name),
            Err(_) => Segment::Unbounded,
        };
        Ok(Pattern {
            written: written.to_owned(),
            span,
            glob,
            literal,
            wild: wild.iter().enumerate().map(segment).collect(),
        })
    }

    /// The same text for the same pattern, wherever the policy lies and however it spells `./`.
    pub fn normalized(&self) -> &str {
        self.glob.glob()
    }

    /// The one path that a pattern without wildcards names.
    pub fn as_literal(&self) -> Option<&BStr> {
        self.wild.is_empty().then_some(self.literal.as_ref())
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
                Some(Segment::Name(glob)) if glob.is_match_candidate(&Candidate::from_bytes(name)) => {}
                _ => return false,
            }
        }
        true
    }

    /// Whether `path` is one of the literal leading folders, or lies under them in a folder within reach.
    fn is_obstructed_by(&self, path: &BStr) -> bool {
        let leading = self.leading_folders();
        !leading.is_empty()
            && (paths::is_within(leading, path)
                || (paths::is_within(path, leading) && self.reaches_into(paths::split(path).0)))
    }
}

#[derive(Debug, Clone, Default)]
pub struct Patterns {
    pub list: Vec<Pattern>,
    files: GlobSet,
    /// `X` for each pattern `X/**`.
    whole_folders: GlobSet,
}

impl Patterns {
    pub fn new(list: Vec<Pattern>) -> Result<Patterns, globset::Error> {
        let files = GlobSet::new(list.iter().map(|pattern| &pattern.glob))?;
        let folders = list.iter().filter_map(|pattern| compile(pattern.normalized().strip_suffix("/**")?).ok());
        Ok(Patterns { whole_folders: GlobSet::new(folders)?, files, list })
    }

    pub fn matches(&self, path: &BStr) -> bool {
        !self.list.is_empty() && self.files.is_match_candidate(&Candidate::from_bytes(path))
    }

    pub fn matches_all_under(&self, folder: &BStr) -> bool {
        !self.whole_folders.is_empty()
            && paths::upwards(folder).any(|folder| {
                !folder.is_empty() && self.whole_folders.is_match_candidate(&Candidate::from_bytes(folder))
            })
    }

    pub fn reaches_into(&self, folder: &BStr) -> bool {
        self.list.iter().any(|pattern| pattern.reaches_into(folder))
    }

    /// Whether a link or submodule at `path` stands where artifacts could hide behind it.
    pub fn is_obstructed_by(&self, path: &BStr) -> bool {
        self.list.iter().any(|pattern| pattern.is_obstructed_by(path))
    }

    /// The patterns of this list that `other` lacks.
    pub fn not_in<'p>(&'p self, other: &'p Patterns) -> impl Iterator<Item = &'p Pattern> {
        self.list.iter().filter(|pattern| other.list.iter().all(|theirs| theirs.normalized() != pattern.normalized()))
    }
}
