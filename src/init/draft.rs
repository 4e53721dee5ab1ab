//! The text of a proposed policy, and what to tell its owner about it.

use std::collections::{BTreeSet, HashSet};
use std::fmt::Write;

use super::guess::{Candidate, Guess};
use super::survey::{self, KeyOrigin, Survey};
use super::{Group, folder_of};
use crate::formats;
use crate::report::escape::printable;
use crate::support::message::{Message, message};
use crate::support::text::{counted, toml_string};
use crate::trust::Trust;

const HEADER: &str = "# Which files must be signed, in what form, and by whom.\n\
    # `sigpolicy schema` describes every field.\nversion = 2\n";
fn starter_text() -> String {
    let others: Vec<&str> =
        formats::ALL.iter().map(|kind| kind.spec.name).filter(|name| *name != formats::STARTER.spec.name).collect();
    format!(
        r#"{HEADER}
# Make a key with `sigpolicy keygen --out FILE`, put the public key that it
# prints here, and uncomment both lines.
# [keys.release]
# public = "..."

# Each of these files needs a signature beside it, in FILE.sig. The other formats are
# {}.
[[rule]]
name = "releases"
paths = ["releases/*.json"]
format = "{}"
keys = ["release"]
"#,
        others.join(", "),
        formats::STARTER.spec.name
    )
}

/// Stands in a rule for which no key was found.
const MISSING_SET: &str = "trusted";

#[derive(Default)]
pub struct Draft {
    pub text: String,
    /// One line each.
    pub rules: Vec<Message>,
    pub trusted: Vec<Message>,
    pub notes: Vec<Message>,
    /// Patterns of the files that are signed as raw bytes.
    pub raw_patterns: Vec<String>,
    /// Whether `check` would refuse the policy until its owner has edited it.
    pub needs_editing: bool,
}

fn list<'a>(items: impl IntoIterator<Item = &'a String>) -> String {
    let items: Vec<String> = items.into_iter().map(|item| toml_string(item)).collect();
    if items.iter().map(String::len).sum::<usize>() > 70 && items.len() > 1 {
        format!("[\n  {},\n]", items.join(",\n  "))
    } else {
        format!("[{}]", items.join(", "))
    }
}

fn literal(path: &str) -> String {
    format!("{}{}", if path.starts_with('!') { "./" } else { "" }, globset::escape(path))
}

fn key_table(origin: &KeyOrigin) -> String {
    let source = match &origin.carried {
        Some(key) => format!("public = \"{}\"", key.id().base64()),
        None => format!("file = {}", toml_string(&origin.path)),
    };
    let rotations: Vec<String> = origin.rotations.iter().map(|path| literal(path)).collect();
    let rotations = if rotations.is_empty() { String::new() } else { format!("rotations = {}\n", list(&rotations)) };
    format!("[keys.{}]\n{source}\n{rotations}", origin.name)
}

/// A policy that trusts every key found, with one rule for each guess.
pub(super) fn trial_policy(keys: &[KeyOrigin], guesses: &[&Guess]) -> String {
    let trust = if keys.is_empty() {
        "mode = \"unsigned\"".to_owned()
    } else {
        format!("keys = {}", list(keys.iter().map(|key| &key.name)))
    };
    let rule = |(index, guess): (usize, &&Guess)| {
        format!(
            "[[rule]]\nname = \"{index}\"\npaths = [\"*\"]\nformat = \"{}\"\nlayout = \"none\"\n{trust}\n{}",
            guess.format, guess.options
        )
    };
    [HEADER.to_owned()]
        .into_iter()
        .chain(keys.iter().map(key_table))
        .chain(guesses.iter().enumerate().map(rule))
        .collect()
}

/// A wildcard for each folder whose files of that kind are all members, so that new ones are covered too; else the
/// paths themselves.
fn patterns(survey: &Survey, group: &Group) -> BTreeSet<String> {
    let own_files = group.members.iter().flat_map(|member| std::iter::once(&member.path).chain(&member.dependency));
    let members: HashSet<&str> = own_files.map(String::as_str).collect();
    let mut whole: std::collections::HashMap<(&str, &str), bool> = Default::default();
    let pattern = |member: &&Candidate| -> String {
        let path = survey.files.get(&member.path).map_or("", String::as_str);
        let folder = &path[..folder_of(member).len()];
        let extension = path[folder.len()..].rfind('.').map_or("", |dot| &path[folder.len() + dot..]);
        let start = format!("{folder}/");
        let is_whole = *whole.entry((folder, extension)).or_insert_with(|| {
            let inside = survey.files.range(start.clone()..).take_while(|file| file.starts_with(&start));
            inside
                .filter(|file| !file[start.len()..].contains('/') && file.ends_with(extension))
                .all(|file| members.contains(file.as_str()))
        });
        let takes_wildcard = is_whole && !folder.is_empty() && !extension.is_empty() && !member.seen.stands_alone;
        if takes_wildcard { format!("{}/*{}", literal(folder), globset::escape(extension)) } else { literal(path) }
    };
    group.members.iter().map(pattern).collect()
}

impl Draft {
    pub(super) fn starter(mut notes: Vec<Message>) -> Draft {
        notes.push("no signed files were found, so the policy is a starter to edit".into());
        Draft { text: starter_text(), notes, needs_editing: true, ..Draft::default() }
    }

    pub(super) fn of(survey: &Survey, groups: &[Group], trust: &Trust) -> Draft {
        if groups.is_empty() {
            return Draft::starter(survey.notes.clone());
        }
        let mut draft = Draft { notes: survey.notes.clone(), ..Draft::default() };
        let (mut rules, mut names, mut used) = (String::new(), Vec::new(), BTreeSet::new());
        for group in groups {
            let name = survey::name_from(
                Some(folder_of(group.members[0]))
                    .and_then(|folder| folder.split('/').next())
                    .filter(|top| !top.is_empty())
                    .unwrap_or(&group.members[0].path),
                |name| names.iter().any(|other| other == name),
            );
            let (text, sets) = draft.rule(survey, group, &name);
            rules.push_str(&text);
            used.extend(sets);
            names.push(name);
        }
        draft.text = HEADER.to_owned();
        survey
            .keys
            .iter()
            .filter(|origin| used.contains(&origin.name))
            .for_each(|origin| draft.key_set(origin, trust, groups));
        if used.contains(MISSING_SET) && survey.keys.iter().all(|origin| origin.name != MISSING_SET) {
            let _ = write!(
                draft.text,
                "\n# No public key was found. Put the signer's here, \
                    and uncomment both lines.\n# [keys.{MISSING_SET}]\n# public = \"...\"\n"
            );
            draft.notes.push(message!("no public key was found for some files: fill in [keys.{}]", MISSING_SET));
            draft.needs_editing = true;
        }
        draft.text.push_str(&rules);
        draft
    }

    /// The rule's text and the sets that it names.
    fn rule(&mut self, survey: &Survey, group: &Group, name: &str) -> (String, BTreeSet<String>) {
        let (total, format) = (group.members.len(), group.guess.format);
        let is_unsigned = group.sets.is_empty() && group.members.iter().all(|member| member.seen.is_unsigned);
        let mut sets = group.sets.clone();
        if sets.is_empty() && !is_unsigned {
            let is_likely = |origin: &&KeyOrigin| {
                origin.is_surely_a_key
                    || (origin.carried.is_some() && group.members.iter().any(|member| member.path == origin.path))
            };
            sets.extend(survey.keys.iter().filter(is_likely).map(|origin| origin.name.clone()));
            sets.extend(sets.is_empty().then(|| MISSING_SET.to_owned()));
        }
        let (comment, trust) = match is_unsigned {
            true => (
                "# None of these is signed yet. To require signatures, replace `mode` by `keys`.\n",
                "mode = \"unsigned\"".to_owned(),
            ),
            false if group.verified == 0 => (
                "# None of these verifies: `sigpolicy check` says why. The keys are a guess.\n",
                format!("keys = {}", list(&sets)),
            ),
            false => ("", format!("keys = {}", list(&sets))),
        };
        let patterns = patterns(survey, group);
        self.rules.push(message!(
            "rule `{}`: {} as {}, {} verified",
            name,
            counted(total, "file"),
            format,
            group.verified
        ));
        if group.signs_raw_bytes {
            self.raw_patterns.extend(patterns.iter().cloned());
        }
        let (paths, options, stored_form) = (list(&patterns), &group.guess.options, &group.stored_form);
        (
            format!(
                "\n{comment}[[rule]]\nname = \"{name}\"\npaths = {paths}\n\
                    format = \"{format}\"\n{trust}\n{options}{stored_form}"
            ),
            sets,
        )
    }

    fn key_set(&mut self, origin: &KeyOrigin, trust: &Trust, groups: &[Group]) {
        let (name, path) = (&origin.name, &origin.path);
        if origin.carried.is_some() {
            let table: String = key_table(origin).lines().map(|line| format!("# {line}\n")).collect();
            let _ = write!(
                self.text,
                "\n# This key was found only inside {}, and a forger would carry one too.\n\
                    # Confirm it with its owner, then uncomment it.\n{table}",
                printable(path)
            );
            self.notes.push(message!(
                "the key `{}` was found only inside `{}`, \
                so it is commented out: confirm it with its owner, then uncomment it",
                name,
                path
            ));
            self.needs_editing = true;
            return;
        }
        let _ = write!(self.text, "\n{}", key_table(origin));
        // Until a key has verified something, it could be a secret seed that merely reads as a public key.
        let is_proven = groups.iter().any(|group| group.sets.contains(name));
        for key in trust.keys.iter().filter(|key| key.set == *name) {
            let value = if is_proven { key.public.id().base64() } else { "which verified nothing".to_owned() };
            self.trusted.push(message!("{} from {}, {}", key, path, value));
        }
    }
}
