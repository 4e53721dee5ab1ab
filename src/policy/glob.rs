//! Globs as a shell reads them. globset parses them; it knows bytes only, and expands no braces.

use std::collections::HashSet;
use std::sync::OnceLock;

use bstr::{BStr, ByteSlice};
use globset::{Candidate, Glob, GlobBuilder, GlobSet};
use regex_automata::hybrid::LazyStateID;
use regex_automata::hybrid::dfa::{Cache, DFA};
use regex_automata::meta::Regex;
use regex_automata::util::start;
use regex_automata::{Anchored, MatchKind};

use crate::support::limits;

pub fn compile(glob: &str) -> Result<Glob, globset::Error> {
    GlobBuilder::new(glob).literal_separator(true).backslash_escape(false).empty_alternates(true).build()
}

/// The patterns that `glob` stands for once its braces are expanded. Beyond the limit they stay, for globset to match.
pub fn alternatives(glob: &str) -> Vec<String> {
    let (mut pending, mut expanded) = (vec![glob.to_owned()], Vec::new());
    while let Some(text) = pending.pop() {
        let Some(marks) = first_group(&text) else {
            expanded.push(text);
            continue;
        };
        let (before, after) = (&text[..marks[0]], &text[marks[marks.len() - 1] + 1..]);
        for pair in marks.windows(2).rev() {
            pending.push(format!("{before}{}{after}", &text[pair[0] + 1..pair[1]]));
        }
        if pending.iter().chain(&expanded).map(|text| text.len() + 1).sum::<usize>() > limits::EXPANDED_PATTERN_BYTES {
            return vec![glob.to_owned()];
        }
    }
    expanded
}

/// Where the first group in braces has its `{`, its own commas and its `}`.
fn first_group(glob: &str) -> Option<Vec<usize>> {
    let (mut marks, mut depth, mut at) = (Vec::new(), 0usize, 0);
    while let Some(byte) = glob.as_bytes().get(at) {
        match byte {
            b'[' => at += class_length(&glob[at..])? - 1,
            b'{' => depth += 1,
            _ => {}
        }
        if depth == 1 && matches!(byte, b'{' | b',' | b'}') {
            marks.push(at);
        }
        if *byte == b'}' {
            depth = depth.checked_sub(1)?;
            if depth == 0 {
                return Some(marks);
            }
        }
        at += 1;
    }
    None
}

/// The length of the class that `glob` starts with. A `]` that comes first in it is a member.
fn class_length(glob: &str) -> Option<usize> {
    let first = if glob[1..].starts_with(['!', '^']) { 2 } else { 1 };
    Some(first + 2 + glob.as_bytes().get(first + 1..)?.find_byte(b']')?)
}

/// globset's expression for a glob, with each character that it spelled as bytes made whole again.
fn by_character(glob: &Glob) -> String {
    let mut rest = glob.regex().trim_start_matches("(?-u)").as_bytes();
    let mut expression = b"(?s)".to_vec();
    while !rest.is_empty() {
        let taken = match rest {
            [b'\\', b'x', high, low, ..] => {
                expression.extend(hex::decode([*high, *low]).unwrap_or_default());
                4
            }
            [b'\\', escaped, ..] => {
                expression.extend([b'\\', *escaped]);
                2
            }
            _ => {
                expression.push(rest[0]);
                1
            }
        };
        rest = &rest[taken..];
    }
    expression.to_str_lossy().replace(r"[^\s\S]", "[a&&b]")
}

/// Matches any of some globs.
#[derive(Debug, Clone, Default)]
pub struct Matcher {
    by_byte: GlobSet,
    /// How a match must end, where the globs are few. It rules most paths out at a fraction of the cost.
    endings: Option<Vec<String>>,
    /// Only `?` and classes can tell characters from bytes, so this is empty without them.
    expressions: Vec<String>,
    /// Built when the first name beyond ASCII comes.
    by_character: OnceLock<Option<Regex>>,
}

impl Matcher {
    pub fn new<'g>(globs: impl Iterator<Item = &'g Glob> + Clone) -> Result<Matcher, String> {
        let by_byte = GlobSet::new(globs.clone()).map_err(|error| error.kind().to_string())?;
        let counts_characters = globs.clone().any(|glob| glob.glob().contains(['?', '[']));
        let ending = |glob: &Glob| glob.glob().rsplit(['*', '?', ']', '}', '/']).next().unwrap_or_default().to_owned();
        let endings = Some(globs.clone().map(ending).collect::<Vec<_>>()).filter(|endings| endings.len() <= 8);
        let expressions = globs.filter(|_| counts_characters).map(by_character).collect();
        Ok(Matcher { by_byte, endings, expressions, by_character: OnceLock::new() })
    }

    fn by_character(&self) -> Option<&Regex> {
        let build =
            || Regex::builder().configure(Regex::config().nfa_size_limit(None)).build_many(&self.expressions).ok();
        self.by_character.get_or_init(build).as_ref()
    }

    pub fn is_empty(&self) -> bool {
        self.by_byte.is_empty()
    }

    /// Bytes that are not UTF-8 count as one character for each broken sequence.
    pub fn matches(&self, path: &BStr) -> bool {
        let ends_so = |ending: &String| path.iter().rev().zip(ending.bytes().rev()).all(|(own, due)| *own == due);
        if path.is_ascii() && self.endings.as_ref().is_some_and(|endings| !endings.iter().any(ends_so)) {
            return false;
        }
        match (!self.expressions.is_empty() && !path.is_ascii()).then(|| self.by_character()).flatten() {
            Some(regex) => regex.is_match(path.to_str_lossy().as_ref()),
            _ => !self.is_empty() && self.by_byte.is_match_candidate(&Candidate::from_bytes(path)),
        }
    }
}

/// Whether some path could match one glob of each `wanted` list, and none of `unwanted`. True where that is too hard
/// to tell.
pub fn may_overlap(wanted: [Vec<&Glob>; 2], unwanted: Vec<&Glob>) -> bool {
    let [first, second] = wanted;
    search_overlap([first, second, unwanted]).unwrap_or(true)
}

/// Runs the three automata side by side over every path at once.
fn search_overlap(lists: [Vec<&Glob>; 3]) -> Option<bool> {
    let mut automata: Vec<(DFA, Cache)> = Vec::new();
    let mut first: Vec<LazyStateID> = Vec::new();
    for globs in lists {
        // Clearing the cache would void the states that the search holds.
        let config = DFA::config().match_kind(MatchKind::All).minimum_cache_clear_count(Some(0));
        let expressions: Vec<String> = globs.into_iter().map(by_character).collect();
        let automaton = DFA::builder().configure(config).build_many(&expressions).ok()?;
        let mut cache = automaton.create_cache();
        first.push(automaton.start_state(&mut cache, &start::Config::new().anchored(Anchored::Yes)).ok()?);
        automata.push((automaton, cache));
    }
    let (mut seen, mut pending) = (HashSet::from([first.clone()]), vec![first]);
    while let Some(states) = pending.pop() {
        let mut step = |byte: Option<u8>| -> Option<Vec<LazyStateID>> {
            let advance = |((automaton, cache), state): (&mut (DFA, Cache), &LazyStateID)| match byte {
                Some(byte) => automaton.next_state(cache, *state, byte).ok(),
                None => automaton.next_eoi_state(cache, *state).ok(),
            };
            automata.iter_mut().zip(&states).map(advance).collect()
        };
        let ended = step(None)?;
        if ended[0].is_match() && ended[1].is_match() && !ended[2].is_match() {
            return Some(true);
        }
        for byte in 1..=u8::MAX {
            let next = step(Some(byte))?;
            if !next[0].is_dead() && !next[1].is_dead() && seen.insert(next.clone()) {
                pending.push(next);
            }
        }
        if seen.len() > limits::OVERLAP_STATES {
            return None;
        }
    }
    Some(false)
}
