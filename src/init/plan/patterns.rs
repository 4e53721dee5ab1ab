//! Patterns for a rule's files that will cover tomorrow's too.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use crate::artifact::recognition::Paths;
use crate::init::names;

/// One segment of a pattern.
#[derive(Clone)]
enum Segment<'p> {
    Name(&'p str),
    /// Any name that starts and ends so.
    Wild(&'p str, &'p str),
    Folders,
}

#[derive(Clone, Copy, PartialEq)]
enum Width {
    /// A wildcard stands for the whole name, apart from its extension.
    General,
    /// The words that all the names start with are kept.
    Narrow,
}

#[derive(Clone, Copy, PartialEq)]
enum Level {
    Folder,
    File,
}

type Shape<'p> = Vec<Segment<'p>>;

pub struct Cover<'p> {
    files: Paths<'p>,
    /// The members, and the files that their rule reads beside them.
    own: &'p HashSet<&'p str>,
    /// Files of the same series that another rule names, and that count against no pattern.
    yielding: &'p HashSet<&'p str>,
    pub patterns: BTreeSet<String>,
    /// The other files that the patterns match.
    pub strangers: BTreeSet<String>,
}

pub fn literal(path: &str) -> String {
    format!("{}{}", if path.starts_with('!') { "./" } else { "" }, globset::escape(path))
}

impl<'p> Cover<'p> {
    pub fn of(
        members: &[&'p str],
        own: &'p HashSet<&'p str>,
        yielding: &'p HashSet<&'p str>,
        files: Paths<'p>,
    ) -> Cover<'p> {
        let mut cover = Cover { files, own, yielding, patterns: BTreeSet::new(), strangers: BTreeSet::new() };
        for kind in split(members, names::extension_of) {
            let levels = split(&kind, names::depth_of);
            if levels.len() == 1 || !at_any_depth(&kind).is_some_and(|shape| cover.adopt(&shape, 0)) {
                levels.iter().for_each(|level| cover.add(level));
            }
        }
        cover
    }

    /// `members` have one depth and one extension.
    fn add(&mut self, members: &[&'p str]) {
        if let [only] = members {
            if !for_one(only).iter().any(|shape| self.adopt(shape, 0)) {
                self.patterns.insert(literal(only));
            }
            return;
        }
        let namesakes = split(members, names::name_of);
        let (general, narrow) = (shared(members, Width::General), shared(members, Width::Narrow));
        // `*.json` at the top would take in every tool's settings.
        let may_be_general = names::depth_of(members[0]) > 0 || names::extension_of(members[0]) != ".json";
        let has_a_start = !matches!(narrow.last(), Some(Segment::Wild("", _)));
        let is_done = match namesakes.len() {
            1 => self.adopt(&general, members.len() - 1) || self.adopt(&narrow, members.len() - 1),
            count if count == members.len() => {
                (may_be_general && self.adopt(&general, 0))
                    || ((may_be_general || has_a_start) && self.adopt(&narrow, 0))
                    || (may_be_general && self.adopt(&general, members.len() / 2))
            }
            count => count > 2 && self.adopt(&general, 0),
        };
        if is_done {
            return;
        }
        if (2..members.len()).contains(&namesakes.len()) {
            let (repeated, single): (Vec<_>, Vec<_>) = namesakes.into_iter().partition(|same| same.len() > 1);
            let parts = repeated.into_iter().chain([single.concat()]);
            return parts.filter(|part| !part.is_empty()).for_each(|part| self.add(&part));
        }
        let varying = narrow.iter().position(|segment| !matches!(segment, Segment::Name(_))).unwrap_or_default();
        split(members, |path| path.split('/').nth(varying)).iter().for_each(|part| self.add(part));
    }

    fn is_a_stray_key(&self, path: &str) -> bool {
        [".pem", ".pub", ".key"].contains(&names::extension_of(path)) && !self.yielding.contains(path)
    }

    /// Takes the pattern, unless it matches more than `tolerated` other files.
    fn adopt(&mut self, shape: &Shape, tolerated: usize) -> bool {
        // The next key file would be taken for a broken artifact.
        if matches!(shape.last(), Some(Segment::Wild("", end)) if names::is_key_extension(end)) {
            return false;
        }
        let mut start = String::new();
        for (position, segment) in shape.iter().enumerate() {
            match segment {
                Segment::Name(name) => start.extend([*name, if position + 1 < shape.len() { "/" } else { "" }]),
                Segment::Wild(beginning, _) => {
                    start.push_str(beginning);
                    break;
                }
                Segment::Folders => break,
            }
        }
        let (mut strangers, mut counted) = (Vec::new(), 0);
        for path in self.files.beginning(&start) {
            if matches!(shape.last(), Some(Segment::Wild("", ""))) && self.is_a_stray_key(path) && matches(shape, path)
            {
                return false;
            }
            if matches(shape, path) && !self.own.contains(path.as_str()) {
                counted += usize::from(!self.yielding.contains(path.as_str()));
                strangers.push(path);
            }
            if counted > tolerated {
                return false;
            }
        }
        self.patterns.insert(written(shape));
        self.strangers.extend(strangers.into_iter().cloned());
        true
    }
}

fn split<'p, K: Ord>(paths: &[&'p str], key: impl Fn(&'p str) -> K) -> Vec<Vec<&'p str>> {
    let mut parts: BTreeMap<K, Vec<&str>> = BTreeMap::new();
    paths.iter().for_each(|path| parts.entry(key(path)).or_default().push(path));
    parts.into_values().collect()
}

fn matches(shape: &[Segment], path: &str) -> bool {
    let (name, rest) = path.split_once('/').map_or((path, None), |(name, rest)| (name, Some(rest)));
    let fits = match &shape[0] {
        Segment::Folders => return matches(&shape[1..], names::name_of(path)),
        Segment::Name(own) => name == *own,
        Segment::Wild(start, end) => name.strip_prefix(start).is_some_and(|rest| rest.ends_with(end)),
    };
    fits && rest.map_or(shape.len() == 1, |rest| shape.len() > 1 && matches(&shape[1..], rest))
}

fn written(shape: &Shape) -> String {
    let segment = |segment: &Segment| match segment {
        Segment::Name(name) => globset::escape(name),
        Segment::Wild(start, end) => format!("{}*{}", globset::escape(start), globset::escape(end)),
        Segment::Folders => "**".to_owned(),
    };
    let pattern = shape.iter().map(segment).collect::<Vec<_>>().join("/");
    if pattern.starts_with('!') { format!("./{pattern}") } else { pattern }
}

/// A segment for all these names.
fn for_names<'p>(all: &[&'p str], level: Level, width: Width) -> Segment<'p> {
    let first = all[0];
    if all.iter().all(|name| *name == first) {
        return Segment::Name(first);
    }
    let is_word =
        |end: &&str| level == Level::File && end.split('.').skip(1).all(|part| part.starts_with(char::is_alphabetic));
    let mut ends = first.match_indices('.').map(|(dot, _)| &first[dot..]).filter(is_word);
    let end = ends.find(|end| all.iter().all(|name| name.ends_with(end))).unwrap_or_default();
    let stem = &first[..first.len() - end.len()];
    let words = stem.split(|character: char| character.is_ascii_digit()).next().unwrap_or_default();
    let mut starts =
        words.rmatch_indices(['-', '_', '.']).map(|(at, _)| &words[..=at]).filter(|_| width == Width::Narrow);
    let starts_all = |start: &&str| all.iter().all(|name| name[..name.len() - end.len()].starts_with(start));
    Segment::Wild(starts.find(starts_all).unwrap_or_default(), end)
}

/// `members` have one depth. The folder of a version or an apt suite stands for the next one's too.
fn shared<'p>(members: &[&'p str], width: Width) -> Shape<'p> {
    let depth = names::depth_of(members[0]);
    let is_suite = |position: usize| position > 0 && members[0].split('/').nth(position - 1) == Some("dists");
    let segment = |position: usize| {
        let all: Vec<&str> = members.iter().filter_map(|path| path.split('/').nth(position)).collect();
        match for_names(&all, if position == depth { Level::File } else { Level::Folder }, width) {
            Segment::Name(name)
                if position < depth
                    && width == Width::General
                    && (is_version(name) || is_suite(position) || (position > 0 && name.parse::<u8>().is_ok())) =>
            {
                Segment::Wild("", "")
            }
            segment => segment,
        }
    };
    (0..=depth).map(segment).collect()
}

fn at_any_depth<'p>(members: &[&'p str]) -> Option<Shape<'p>> {
    let depth = members.iter().map(|path| names::closeness(path, members[0])).min()?;
    let mut shape: Shape = members[0].split('/').take(depth).map(Segment::Name).collect();
    let name =
        for_names(&members.iter().map(|path| names::name_of(path)).collect::<Vec<_>>(), Level::File, Width::General);
    let is_bounded = depth > 0 || matches!(name, Segment::Name(_));
    shape.extend([Segment::Folders, name]);
    is_bounded.then_some(shape)
}

fn is_version(name: &str) -> bool {
    let number = name.strip_prefix('v').unwrap_or(name);
    number.starts_with(|first: char| first.is_ascii_digit()) && number.contains(['.', '-'])
}

/// What the next file of a series that has only one so far would match, widest first.
fn for_one(path: &str) -> Vec<Shape<'_>> {
    const ONE_A_FOLDER: [&str; 9] =
        ["manifest", "plugin", "extension", "package", "sums", "checksum", "release", "index", "repomd"];
    let (name, extension, depth) = (names::name_of(path), names::extension_of(path), names::depth_of(path));
    let (mut exact, mut by_version) = (shared(&[path], Width::Narrow), shared(&[path], Width::General));
    exact.pop();
    by_version.pop();
    let mut by_parent = by_version.clone();
    if let Some(parent) = by_parent.last_mut().filter(|_| depth > 1 && names::mentions(name, &ONE_A_FOLDER[..4])) {
        *parent = Segment::Wild("", "");
    }
    let version = name.match_indices(['-', '_']).map(|(at, _)| at + 1).find(|at| is_version(&name[*at..]));
    let number = name.find('.').filter(|dot| name[..*dot].parse::<u64>().is_ok() && name[*dot..] != *extension);
    let mut last_segments = Vec::from_iter(number.map(|dot| Segment::Wild("", &name[dot..])));
    if (depth > 0 || extension == ".tgz") && !extension.is_empty() && !names::mentions(name, &ONE_A_FOLDER) {
        let inner =
            if names::is_key_extension(extension) { names::extension_of(names::without_extension(name)) } else { "" };
        last_segments.push(Segment::Wild("", &name[name.len() - inner.len() - extension.len()..]));
    }
    last_segments.extend(version.map(|at| Segment::Wild(&name[..at], extension)));
    last_segments.push(Segment::Name(name));
    let mut shapes = Vec::new();
    for last in last_segments {
        shapes.extend(
            [&by_parent, &by_version, &exact].map(|folders| [&folders[..], std::slice::from_ref(&last)].concat()),
        );
    }
    shapes
}
