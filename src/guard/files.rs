//! Files that a rule judged in the base, and would now pass over.

use std::collections::HashSet;

use bstr::BString;

use super::base::Base;
use super::weakened;
use crate::artifact::Rule;
use crate::check::{Checker, Selection};
use crate::finding::Finding;
use crate::finding::source::Site;
use crate::policy::Patterns;
use crate::support::message::{Message, message};
use crate::support::paths;
use crate::support::text::quoted;
use crate::tree::Kind;

pub fn newly_passed_over(base: &Base, new: Checker) -> Vec<Finding> {
    let mut findings = Vec::new();
    for (old, rule) in base.paired_with(new.policy) {
        let passed_over = by_the_policy(base, old, new, rule).into_iter().chain(by_the_tree(base, old, new, rule));
        for (words, site) in passed_over {
            findings.push(
                weakened(message!("rule {} would now pass over {}", quoted(&rule.name), words), site).under(&rule.name),
            );
        }
    }
    findings
}

/// Key files, envelopes and the like, whether or not such a file is present.
fn by_the_policy(base: &Base, old: &Rule, new: Checker, rule: &Rule) -> Vec<(Message, Site)> {
    let read_before: HashSet<BString> = base.policy.files_read_by(old).into_iter().map(|(path, _)| path).collect();
    let mut unjudged: Vec<&Patterns> =
        base.policy.key_sets_of(old).flat_map(|set| [&set.rotations, &set.files]).collect();
    unjudged.push(&old.exclude);
    let mut found = Vec::new();
    for (path, span) in new.policy.files_read_by(rule) {
        let was_judged = old.paths.matches(path.as_ref()) && !unjudged.iter().any(|list| list.matches(path.as_ref()));
        if was_judged && !read_before.contains(&path) {
            found
                .push((message!("`{}`, which it reads for itself", paths::show(path.as_ref())), new.policy.site(span)));
        }
    }
    let named = old.paths.list.iter().filter_map(|pattern| pattern.as_literal());
    for path in named.filter(|path| base.policy.judges_key_file(old, path) && !new.policy.judges_key_file(rule, path)) {
        if let Some(set) = new.policy.key_sets_of(rule).find(|set| set.files.matches(path)) {
            found.push((
                message!("`{}`, which it reads for itself", paths::show(path)),
                new.policy.site(set.source_span()),
            ));
        }
    }
    for set in new.policy.key_sets_of(rule) {
        let (before, none) = (base.policy.key_sets_of(old).find(|before| before.name == set.name), Patterns::default());
        let envelopes = set
            .rotations
            .not_in(before.map_or(&none, |before| &before.rotations))
            .map(|pattern| (pattern, "envelopes"));
        let key_files =
            set.files.not_in(before.map_or(&none, |before| &before.files)).map(|pattern| (pattern, "key files"));
        for (pattern, kind) in
            envelopes.chain(key_files).filter(|(pattern, _)| old.paths.may_overlap(pattern, &unjudged))
        {
            found.push((
                message!("files that match {}, as {}", quoted(&pattern.written), kind),
                new.policy.site(pattern.span),
            ));
        }
    }
    found
}

/// What the tree itself can hide from an unchanged rule.
fn by_the_tree(base: &Base, old: &Rule, new: Checker, rule: &Rule) -> Vec<(Message, Site)> {
    let Selection { companions, submodules, .. } = Selection::of(new.tree, new.policy, rule, &[]);
    let mut found = Vec::new();
    if !companions.is_empty() {
        let judged = Selection::of(&base.tree, &base.policy, old, &[]).artifacts;
        for path in companions.iter().filter(|path| judged.binary_search(path).is_ok()) {
            found.push(("this file, as another's signature or digest".into(), Site::file(path.as_ref())));
        }
    }
    for path in submodules.iter().filter(|path| old.paths.reaches_into(path.as_ref())) {
        if !base.tree.kind(path.as_ref()).is_ok_and(|kind| kind == Kind::Submodule) {
            found.push(("all that it matches in this new submodule".into(), Site::file(path.as_ref())));
        }
    }
    found
}
