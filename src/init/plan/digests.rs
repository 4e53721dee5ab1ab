//! Working out a list's settings from the digests in signed content that match files of the tree.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};

use crate::artifact::claims::place::{self, Place};
use crate::artifact::claims::{LineKind, in_lines};
use crate::artifact::recognition::Paths;
use crate::init::names;
use crate::init::search::verifier::GuessVerifier;
use crate::json::pointer::{Pointer, WILDCARD};
use crate::json::{self, Node};
use crate::policy::DraftTable;
use crate::support::digest::WrittenDigest;
use crate::support::paths;

/// How many entries of a list are looked at. A few are enough to settle its settings.
const MOST_ENTRIES: usize = 64;
const MOST_LISTS: usize = 64;
const MOST_PLACES: usize = 8;

pub struct Finder<'a> {
    verifier: &'a GuessVerifier<'a>,
    pub files: Paths<'a>,
    by_name: HashMap<&'a str, Vec<&'a str>>,
}

/// The fields of one `[[rule.lists]]`.
#[derive(Clone, PartialEq)]
pub struct ListGuess {
    pub fields: DraftTable,
    /// Whether its paths count from the artifact's own folder.
    pub is_local: bool,
    /// Whether it can only be a list of digests, even if none of them holds.
    pub is_evident: bool,
}

struct Entry {
    name: String,
    digest: WrittenDigest,
    /// The numbers beside it, each with its pointer.
    numbers: Vec<(Pointer, u64)>,
}

/// The entries under the settings that say where they are: first the digests, then the paths.
type Lists = BTreeMap<(DraftTable, DraftTable), Vec<Entry>>;

/// One step down to a value: the node that it leaves, and the member's name or the element's index.
type Step<'n> = (&'n Node<'n>, String);

impl<'a> Finder<'a> {
    pub fn new(verifier: &'a GuessVerifier, files: Paths<'a>) -> Finder<'a> {
        let mut by_name: HashMap<&str, Vec<&str>> = HashMap::new();
        files.0.iter().for_each(|path| by_name.entry(names::name_of(path)).or_default().push(path));
        Finder { verifier, files, by_name }
    }

    /// `content` is what the artifact at `path` has signed.
    pub fn propose(&self, path: &str, content: &str) -> Vec<ListGuess> {
        let mut lists = Lists::new();
        let document = json::parse(content).ok();
        match &document {
            Some(root) => self.in_json(root, &mut Vec::new(), &mut lists),
            None => self.in_text(path, content, &mut lists),
        }
        // Of the ways to name one digest's file, that with the most matches is the list's.
        let mut best: BTreeMap<&DraftTable, (usize, Vec<ListGuess>)> = BTreeMap::new();
        for ((digests, paths), entries) in &lists {
            let (held, proposals) = self.settle(path, &digests.with(paths), entries);
            if best.get(digests).is_none_or(|(most, others)| held > *most || others.is_empty()) {
                best.insert(digests, (held, proposals));
            }
        }
        best.into_values().flat_map(|(_, proposals)| proposals).collect()
    }

    fn namesakes(&self, name: &str) -> &[&'a str] {
        let name = percent_encoding::percent_decode_str(name.rsplit(['/', '\\']).next().unwrap_or_default())
            .decode_utf8_lossy();
        self.by_name.get(name.as_ref()).map_or(&[], Vec::as_slice)
    }

    fn in_text(&self, path: &str, text: &str, lists: &mut Lists) {
        for (kind, name) in [(LineKind::Debian, "debian"), (LineKind::Sums, "sums")] {
            let nameless = || in_lines::nameless(names::name_of(path), text).filter(|_| name == "sums");
            let Some(entries) = nameless().map(|entry| vec![entry]).or_else(|| in_lines::read(kind, text).ok()) else {
                continue;
            };
            let here = entries.into_iter().filter(|entry| !self.namesakes(&entry.name).is_empty());
            let sample = here.take(MOST_ENTRIES).map(|entry| Entry {
                name: entry.name,
                digest: entry.digest,
                numbers: Vec::new(),
            });
            lists.insert((DraftTable::of_texts(&[("lines", name)]), DraftTable::default()), sample.collect());
            return;
        }
    }

    fn in_json<'n>(&self, node: &'n Node<'n>, way: &mut Vec<Step<'n>>, lists: &mut Lists) {
        if let Some(digest) =
            node.as_str().filter(|text| (43..140).contains(&text.len())).and_then(WrittenDigest::parse)
        {
            return self.add_namings(way, &digest, lists);
        }
        let elements =
            node.as_array().unwrap_or_default().iter().enumerate().map(|(index, node)| (index.to_string(), node));
        for (step, child) in elements.chain(node.members().iter().map(|member| (member.name.to_string(), &member.node)))
        {
            way.push((node, step));
            self.in_json(child, way, lists);
            way.pop();
        }
    }

    /// Adds an entry for each name near the digest that some file of the tree has.
    fn add_namings(&self, way: &[Step], digest: &WrittenDigest, lists: &mut Lists) {
        const NEAR: usize = 3;
        let mut add = |record: Pointer, path: Option<&str>, name: &str| {
            let depth = record.0.len();
            let below = |end: usize| {
                Pointer(record.0.iter().chain(way[depth..end].iter().map(|(_, step)| step)).cloned().collect())
            };
            let path = path.map(|member| record.child(member).to_string()).unwrap_or_default();
            let key = (
                DraftTable::of_texts(&[("digest", &below(way.len()).to_string())]),
                DraftTable::of_texts(&[("path", &path)]),
            );
            if (lists.len() < MOST_LISTS || lists.contains_key(&key))
                && lists.get(&key).is_none_or(|list| list.len() < MOST_ENTRIES)
            {
                let mut numbers = Vec::new();
                for (level, (holder, _)) in way.iter().enumerate().skip(depth) {
                    let sizes = holder
                        .members()
                        .iter()
                        .filter(|member| names::mentions(&member.name, &["size", "length", "bytes"]));
                    numbers.extend(
                        sizes.filter_map(|member| Some((below(level).child(&*member.name), member.node.as_u64()?))),
                    );
                }
                lists.entry(key).or_default().push(Entry { name: name.to_owned(), digest: digest.clone(), numbers });
            }
        };
        for (level, (holder, step)) in
            way.iter().enumerate().rev().take(NEAR).filter(|(_, (holder, _))| holder.is_object())
        {
            if !self.namesakes(step).is_empty() {
                add(generalised(&way[..level], End::Map).child(WILDCARD), None, step);
            }
            for member in holder.members().iter().take(MOST_ENTRIES) {
                if let Some(name) = member.node.as_str().filter(|name| !self.namesakes(name).is_empty()) {
                    add(generalised(&way[..level], End::Record), Some(&member.name), name);
                }
            }
        }
    }

    /// How many of the entries hold, and the lists that would check them.
    fn settle(&self, list: &str, shape: &DraftTable, entries: &[Entry]) -> (usize, Vec<ListGuess>) {
        let (mut held, mut size, mut stale) = (BTreeMap::<Place, usize>::new(), None, None);
        for entry in entries {
            let is_namesake = |other: &&Entry| names::name_of(&other.name) == names::name_of(&entry.name);
            for (place, file) in self.places(list, &entry.name, entries.iter().filter(is_namesake).count() == 1) {
                let Ok(actual) = self.verifier.tree.digest(self.verifier.in_tree(file).as_ref(), entry.digest.kind)
                else {
                    continue;
                };
                if actual.bytes == entry.digest.bytes {
                    size = size.or(entry.numbers.iter().find(|(_, number)| *number == actual.size));
                    // Every empty file has the same digest.
                    *held.entry(place).or_default() += usize::from(actual.size > 0);
                    break;
                }
                stale = stale.or(Some(place).filter(|place| ["", "."].contains(&place.under.as_str())));
            }
        }
        let mut ranked: Vec<(Place, usize)> = held.into_iter().filter(|(_, count)| *count > 0).collect();
        ranked.sort_by_key(|(_, count)| Reverse(*count));
        let total = ranked.iter().map(|(_, count)| count).sum();
        let mut places: Vec<Place> = Vec::new();
        for place in ranked.into_iter().map(|(place, _)| place).chain(stale.filter(|_| total == 0)) {
            let overlaps =
                |other: &Place| other.strip.starts_with(&place.strip) || place.strip.starts_with(&other.strip);
            if places.len() < MOST_PLACES && !places.iter().any(overlaps) {
                places.push(place);
            }
        }
        let size = size.map(|(pointer, _)| pointer.to_string()).unwrap_or_default();
        let proposal = |place: &Place| ListGuess {
            fields: shape.with(&DraftTable::of_texts(&[("size", &size)])).with(&place.fields()),
            is_local: *place == Place::default(),
            is_evident: shape.get("lines").is_some(),
        };
        (total, places.iter().map(proposal).collect())
    }

    /// The files that `name` may mean, likeliest first.
    fn places(&self, list: &str, name: &str, is_only_one: bool) -> Vec<(Place, &'a str)> {
        const MOST_FILES: usize = 3;
        let name = &name.replace('\\', "/");
        let beside = paths::resolve(names::folder_of(list).into(), name).filter(|_| !paths::is_absolute(name));
        let beside = beside.and_then(|path| self.files.find(std::str::from_utf8(&path).ok()?));
        let mut others: Vec<(usize, &str)> =
            self.namesakes(name).iter().map(|file| (place::shared_end(name, file), *file)).collect();
        others.retain(|(_, file)| Some(*file) != beside && *file != list);
        others.sort_by_cached_key(|(shared, file)| Reverse((*shared, names::closeness(file, list))));
        let place =
            |(_, file): (usize, &'a str)| (Place::leading(name, file, names::folder_of(list), is_only_one), file);
        let beside = beside.filter(|file| *file != list).map(|file| (Place::default(), file));
        beside.into_iter().chain(others.into_iter().take(MOST_FILES).map(place)).collect()
    }
}

/// What a way leads to.
#[derive(Clone, Copy, PartialEq)]
enum End {
    /// An object whose members are named after files.
    Map,
    /// An object that describes one file.
    Record,
}

/// The pointer along `way`, with a wildcard wherever it passes one of several things of a kind.
fn generalised(way: &[Step], end: End) -> Pointer {
    const COMPARED: usize = 8;
    let segment = |(level, (holder, step)): (usize, &Step)| {
        let own = holder.get(step);
        let is_alike = |other: &Node| match own.and_then(|own| own.members().first()) {
            Some(first) => other.get(&first.name).is_some(),
            None => level > 0 && other.as_array().is_some(),
        };
        let is_last_record = end == End::Record && level + 1 == way.len() && level > 0;
        let members = holder.members();
        let is_map =
            (members.len() > 1 || is_last_record) && members.iter().take(COMPARED).all(|other| is_alike(&other.node));
        if is_map || !holder.is_object() { WILDCARD.to_owned() } else { step.clone() }
    };
    Pointer(way.iter().enumerate().map(segment).collect())
}
