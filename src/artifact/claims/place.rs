//! For `init`: the `strip` and `under` that lead from a listed name to a file of the tree.

use std::collections::HashSet;

use crate::policy::DraftTable;
use crate::support::paths;

#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub strip: String,
    pub under: String,
}

/// How many segments at their ends a listed name and a path share.
pub fn shared_end(name: &str, file: &str) -> usize {
    let is_same = |(own, other): &(&str, &str)| {
        own == other || percent_encoding::percent_decode_str(own).decode_utf8_lossy() == *other
    };
    name.rsplit('/').zip(file.rsplit('/')).take_while(is_same).count()
}

/// Whether a listed name shares its end with a file that has one of these names.
pub fn ends_in_one_of(name: &str, file_names: &HashSet<&str>) -> bool {
    let end = paths::name_of(name);
    file_names.contains(end) || file_names.contains(&*percent_encoding::percent_decode_str(end).decode_utf8_lossy())
}

impl Place {
    /// `is_only_one` says that the list has no other entry with this file's name, as older releases might be.
    pub fn leading(name: &str, file: &str, list_folder: &str, is_only_one: bool) -> Place {
        let shared = shared_end(name, file).max(1);
        let start = |path: &str| path.rmatch_indices('/').nth(shared - 1).map_or(0, |(slash, _)| slash + 1);
        let strip = Some(&name[..start(name)]).filter(|strip| *strip != "./").unwrap_or_default();
        let under = match file[..start(file)].trim_end_matches('/') {
            folder if folder == list_folder => "",
            "" => ".",
            folder => folder,
        };
        let file_name = paths::name_of(file);
        let may_vary = is_only_one || has_a_version(file_name);
        let mut segments: Vec<&str> = strip.split('/').collect();
        // The first three of a URL are its scheme and its host.
        for segment in segments.iter_mut().skip(if strip.contains("://") { 3 } else { 1 }) {
            let is_its_name = *segment == file_name && file_name.contains('.');
            if is_its_name || (may_vary && is_of_one_release(segment, file_name)) {
                *segment = "*";
            }
        }
        Place { strip: segments.join("/"), under: under.to_owned() }
    }

    pub fn fields(&self) -> DraftTable {
        DraftTable::of_texts(&[("strip", &self.strip), ("under", &self.under)])
    }
}

fn has_a_version(text: &str) -> bool {
    text.as_bytes().windows(3).any(|part| matches!(part, [b'0'..=b'9', b'.', b'0'..=b'9']))
}

/// Whether a segment of a URL is a tag or a commit, so that the next release will have another.
fn is_of_one_release(segment: &str, file_name: &str) -> bool {
    let is_a_commit = segment.len() == 40 && segment.bytes().all(|digit| digit.is_ascii_hexdigit());
    let is_in_the_name =
        segment.contains(|digit: char| digit.is_ascii_digit()) && file_name.contains(segment.trim_start_matches('v'));
    has_a_version(segment) || is_a_commit || is_in_the_name
}
