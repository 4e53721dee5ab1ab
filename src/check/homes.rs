//! Which of a rule's lists an unlisted file belongs in.

use bstr::{BStr, BString};

use crate::artifact::Rule;
use crate::support::digest::HashKind;
use crate::support::paths;

/// `lists` are the rule's artifacts. The answer may be a list that the tree lacks. `None` where only a guess could
/// choose.
pub fn list_for(file: &BStr, rule: &Rule, lists: &[BString]) -> Option<BString> {
    let named = rule.paths.list.iter().filter_map(|pattern| pattern.as_literal()).filter(|path| rule.matches(path));
    let mut known: Vec<&BStr> = lists.iter().map(AsRef::as_ref).chain(named).collect();
    // Under a wildcard, `FILE.sha256` is about that one file.
    known.retain(|list| {
        !HashKind::ALL.iter().any(|kind| list.ends_with(format!(".{}", kind.name()).as_bytes()))
            || rule.paths.list.iter().any(|pattern| pattern.as_literal() == Some(list))
    });
    known.retain(|list| rule.may_vouch(list, file));
    known.sort();
    known.dedup();
    if let [only] = known[..]
        && rule.paths.list.iter().all(|pattern| pattern.as_literal().is_some())
    {
        return Some(only.to_owned());
    }
    let folders = || paths::upwards(paths::split(file).0);
    for folder in folders() {
        match known.iter().filter(|list| paths::split(list).0 == folder).collect::<Vec<_>>()[..] {
            [] => {}
            [only] => return Some(BString::from(*only)),
            _ => return None,
        }
    }
    // A pattern such as `plugins/*/SUMS` names a list for each folder.
    let names = rule.paths.list.iter().filter_map(|pattern| pattern.file_name());
    let mut possible: Vec<BString> =
        names.flat_map(|name| folders().map(move |folder| paths::join(folder, name))).collect();
    possible.retain(|list| rule.matches(list.as_ref()));
    possible.dedup();
    <[BString; 1]>::try_from(possible).ok().map(|[only]| only)
}
