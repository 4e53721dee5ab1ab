//! For `init`: the `strip` and `under` that lead from a listed name to a file of the tree.

use crate::policy::DraftTable;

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

impl Place {
    /// `None` if the `strip` would fit this one file alone, so that the next release would fail.
    pub fn leading(name: &str, file: &str, list_folder: &str) -> Option<Place> {
        let shared = shared_end(name, file).max(1);
        let start = |path: &str| path.rmatch_indices('/').nth(shared - 1).map_or(0, |(slash, _)| slash + 1);
        let strip = Some(&name[..start(name)]).filter(|strip| *strip != "./").unwrap_or_default();
        let under = match file[..start(file)].trim_end_matches('/') {
            folder if folder == list_folder => "",
            "" => ".",
            folder => folder,
        };
        (!holds_the_name(strip, file)).then(|| Place { strip: strip.to_owned(), under: under.to_owned() })
    }

    pub fn fields(&self) -> DraftTable {
        DraftTable::of_texts(&[("strip", &self.strip), ("under", &self.under)])
    }
}

/// A project is often named as its one file is, so a name without its extension counts only if it has a version.
fn holds_the_name(strip: &str, file: &str) -> bool {
    let name = file.rsplit('/').next().unwrap_or_default();
    let stem = name.rsplit_once('.').map_or(name, |(stem, _)| stem).trim_end_matches(".tar");
    let has_a_version = stem.contains(|digit: char| digit.is_ascii_digit()) && stem.contains('.');
    strip.split('/').any(|segment| (segment == name && name.contains('.')) || (has_a_version && segment == stem))
}
