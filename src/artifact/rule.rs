//! What a rule's format makes of the rule: its signature files, and the other files that it reads.

use std::sync::Arc;

use bstr::{BStr, BString};

use super::{ConfiguredFormat, Dependency};
use crate::finding::source::Span;
use crate::policy::{GenericPolicy, GenericRule, Mode, Settings};
use crate::support::{limits, paths};
use crate::tree::Tree;

pub type Policy = GenericPolicy<Arc<ConfiguredFormat>>;
pub type Rule = GenericRule<Arc<ConfiguredFormat>>;

impl Rule {
    /// Such an artifact is signed after the others, which it may list.
    pub fn lists_files(&self) -> bool {
        let profile = &self.format.profile;
        !profile.claims.lists.is_empty() || profile.rebuilt_by.is_some() || !profile.copies.is_empty()
    }

    pub fn has_covers(&self) -> bool {
        !self.format.profile.claims.covers.list.is_empty()
    }

    pub fn signature_file(&self, artifact: &BStr) -> Option<BString> {
        self.format.profile.template.as_ref().map(|template| template.signature_of(artifact))
    }

    /// Whether the name of a signature file ends in a part that its signer chooses.
    pub fn has_open_template(&self) -> bool {
        self.format.profile.template.as_ref().is_some_and(|template| template.is_open)
    }

    pub fn digest_file(&self, artifact: &BStr) -> Option<BString> {
        self.format.profile.digest_suffix.map(|suffix| paths::with_suffix(artifact, suffix))
    }

    /// The files that are read as the artifact's signature, digest or copy.
    pub fn companions(&self, tree: &Tree, artifact: &BStr) -> impl Iterator<Item = BString> + use<> {
        let mut files = self.signature_files(tree, artifact);
        files.extend(self.digest_file(artifact));
        files.extend(self.format.profile.copies.iter().map(|template| template.signature_of(artifact)));
        files.extend(self.siblings_of(artifact).filter(|sibling| sibling != artifact));
        files.into_iter()
    }

    /// The files that are judged together with this one, and the file itself. None for a file that stands alone.
    pub fn siblings_of(&self, path: &BStr) -> impl Iterator<Item = BString> + Clone {
        let (names, (folder, name)) = (self.format.profile.siblings, paths::split(path));
        let names = if names.iter().any(|own| name == *own) { names } else { &[] };
        names.iter().map(move |name| paths::join(folder, name))
    }

    /// Whether the file matches, or is judged together with one that would.
    pub fn selects(&self, path: &BStr) -> bool {
        self.matches(path) || self.siblings_of(path).any(|sibling| self.matches(sibling.as_ref()))
    }

    /// The one that the template names, present or not; or, if it is open, those that the tree has.
    pub fn signature_files(&self, tree: &Tree, artifact: &BStr) -> Vec<BString> {
        match self.format.profile.template.as_ref() {
            // One more than the limit is enough to refuse them.
            Some(template) if template.is_open => {
                tree.files_beginning(template.signature_of(artifact).as_ref(), limits::SIGNATURES + 1)
            }
            _ => Vec::from_iter(self.signature_file(artifact)),
        }
    }

    /// The file that the artifacts depend on, and the rule that it is judged by. It always needs its signature.
    pub fn dependency(&self) -> Option<(&BStr, Rule)> {
        let Dependency { path, format, .. } = self.format.profile.dependency.as_ref()?;
        let settings =
            Settings { mode: Mode::Enforced, layout: format.profile.default_layout, ..self.settings.clone() };
        Some((path.as_ref(), Rule { format: format.clone(), settings, ..self.clone() }))
    }

    pub fn with_format(&self, format: Arc<ConfiguredFormat>) -> Rule {
        Rule { format, ..self.clone() }
    }
}

impl Policy {
    /// Whether the rule judges this file even if it holds the rule's keys.
    pub fn judges_key_file(&self, rule: &Rule, path: &BStr) -> bool {
        self.version > 1 && rule.paths.list.iter().any(|pattern| pattern.as_literal() == Some(path))
    }

    /// The files that a rule reads by name and so does not judge, each with the place that names it.
    pub fn files_read_by(&self, rule: &Rule) -> Vec<(BString, Span)> {
        let mut files = vec![(self.path.clone(), rule.places.header)];
        if let Some((dependency, (path, its_rule))) = rule.format.profile.dependency.as_ref().zip(rule.dependency()) {
            let both = its_rule.signature_file(path).into_iter().chain([path.to_owned()]);
            files.extend(both.map(|path| (path, rule.places.of(dependency.option))));
        }
        for set in self.key_sets_of(rule) {
            files.extend(
                set.file()
                    .filter(|path| !self.judges_key_file(rule, path.as_ref()))
                    .map(|path| (path.clone(), set.source_span())),
            );
        }
        files
    }
}
