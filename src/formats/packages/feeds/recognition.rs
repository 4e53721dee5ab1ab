//! For `init`: a feed, and where the tree has the files that it offers.

use std::collections::{BTreeMap, HashSet};

use bstr::ByteSlice;

use super::{SPARKLE_NAMESPACE, platforms_of, read_appcast, read_platform};
use crate::artifact::chain::SignedReference;
use crate::artifact::claims::place::{self, Place};
use crate::artifact::recognition::{Evidence, Recognition, Sample};
use crate::policy::DraftTable;
use crate::support::paths;

/// The newest entries come first, and are enough to settle the settings.
const MOST_ENTRIES: usize = 16;

pub fn of_appcast(sample: &Sample) -> Option<Recognition> {
    let may_be_one = sample.bytes.trim_ascii_start().first().is_some_and(|first| [b'<', 0xEF].contains(first));
    if !may_be_one || !sample.bytes.contains_str(SPARKLE_NAMESPACE) {
        return None;
    }
    of_feed(sample, read_appcast(sample.bytes.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(sample.bytes)).ok()?)
}

pub fn of_tauri_feed(sample: &Sample) -> Option<Recognition> {
    let root = sample.document.filter(|root| root.get("platforms").or(root.get("url")).is_some())?;
    let references = platforms_of(root).ok()?.into_iter().map(|(_, platform)| read_platform(platform).ok());
    of_feed(sample, references.collect::<Option<_>>()?)
}

fn of_feed(sample: &Sample, references: Vec<SignedReference>) -> Option<Recognition> {
    let signatures: Vec<_> =
        references.iter().filter_map(|entry| entry.signature.clone()?.ok()).take(MOST_ENTRIES).collect();
    signatures.first()?;
    let folder = sample.path.rsplit_once('/').map_or("", |(folder, _)| folder);
    let mut places: BTreeMap<Place, usize> = BTreeMap::new();
    for entry in references.iter().take(MOST_ENTRIES) {
        let namesakes =
            sample.files.0.iter().map(|file| (place::shared_end(&entry.name, file), file.starts_with(folder), file));
        let Some((1.., _, file)) = namesakes.max() else { continue };
        let is_only_one = references.iter().filter(|other| place::shared_end(&other.name, file) > 0).count() == 1;
        *places.entry(Place::leading(&entry.name, file, folder, is_only_one)).or_default() += 1;
    }
    let Some((place, _)) = places.into_iter().max_by_key(|(_, count)| *count) else {
        let obstacle = "this update feed offers no file of the tree, so there is nothing to verify";

        return Some(Recognition { obstacle: Some(obstacle.into()), ..Recognition::by_shape() });
    };
    let has_own_signature = !sample.signature_files.beginning(&format!("{}.", sample.path)).is_empty();
    // Old releases leave the tree long before they leave the feed.
    let file_names: HashSet<&str> = sample.files.0.iter().map(|file| paths::name_of(file)).collect();
    let may_be_absent = references.iter().any(|entry| !place::ends_in_one_of(&entry.name, &file_names));
    let guess = place.fields().with(&DraftTable::of_texts(&[("absent", if may_be_absent { "skip" } else { "" })]));
    let evidence = if has_own_signature { Evidence::Shape } else { Evidence::Repository };
    Some(Recognition { evidence, guesses: vec![guess], signatures, stands_alone: true, ..Recognition::default() })
}
