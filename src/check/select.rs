//! Which files a rule judges, and what is missing or in the way.

use std::collections::HashSet;

use bstr::{BStr, BString, ByteSlice};

use super::Scope;
use crate::artifact::{Policy, Rule};
use crate::finding::{Code, Fault, Finding};
use crate::policy::Patterns;

use crate::support::message::{Message, message};
use crate::support::paths;
use crate::support::text::quoted;
use crate::tree::{Kind, ReadError, Tree, Visitor};

#[derive(Default)]
pub struct Selection {
    /// Sorted.
    pub artifacts: Vec<BString>,
    /// Links, submodules and unreadable folders where artifacts could be.
    pub obstacles: Vec<Finding>,
    /// Each with the artifact that is gone.
    pub orphans: Vec<(BString, Finding)>,
    /// Files that match, and are read as an artifact's signature or digest.
    pub companions: Vec<BString>,
    /// Those that only a leading wildcard reaches, and that are passed by.
    pub submodules: Vec<BString>,
    /// The artifacts that lead to a named file.
    pub named_lists: HashSet<BString>,
    /// Sorted. Those of the artifacts that need no verdict.
    pub judged_already: Vec<BString>,
}

struct Walk<'a> {
    tree: &'a Tree,
    rule: &'a Rule,
    seeks_artifacts: bool,
    selection: Selection,
}

impl Walk<'_> {
    fn has(&self, path: &BStr) -> bool {
        if self.seeks_artifacts { self.rule.selects(path) } else { self.rule.matches(path) }
    }

    /// Whether another file is the artifact that this one belongs to.
    fn yields_to_a_sibling(&self, path: &BStr) -> bool {
        let is_a_file = |file: &BString| matches!(self.tree.kind(file.as_ref()), Ok(Kind::File | Kind::Symlink));
        let present: Vec<BString> = self.rule.siblings_of(path).filter(is_a_file).collect();
        let names = self.rule.format.profile.siblings;
        match present.as_slice() {
            _ if !self.seeks_artifacts => false,
            // Below a signed file, one with no signature beside it is only among the files that are listed.
            [only] if only == path && paths::split(path).1 != names[0] => {
                let above = paths::upwards(paths::split(path).0).skip(1);
                let mut tops = above.flat_map(|folder| names.iter().map(move |name| paths::join(folder, name)));
                tops.any(|top| is_a_file(&top) && self.rule.selects(top.as_ref()))
            }
            _ => present.iter().skip(1).any(|later| later == path),
        }
    }

    fn reaches(&self, folder: &BStr) -> bool {
        self.rule.paths.reaches_into(folder) && !self.rule.exclude.matches_all_under(folder)
    }

    /// A pattern that starts with a wildcard reaches every submodule, and means none of them.
    fn could_hide_artifacts(&self, path: &BStr, kind: Kind) -> bool {
        match kind {
            Kind::Symlink => self.rule.paths.reaches_into(path) && !self.tree.leads_to_a_file(path),
            Kind::Submodule => self.rule.paths.reaches_by_name_into(path),
            _ => false,
        }
    }

    fn orphan(&self, signature: &BStr) -> Option<(BString, Finding)> {
        let artifact = self
            .rule
            .format
            .profile
            .template
            .as_ref()
            .filter(|_| self.seeks_artifacts)?
            .artifact_of(signature)
            .filter(|path| self.rule.matches(path.as_ref()))?;
        let state = match self.tree.kind(artifact.as_ref()) {
            Ok(Kind::Folder) | Err(ReadError::Missing) => "is gone",
            Err(ReadError::Ignored) => "is ignored by git",
            _ => return None,
        };
        let message = message!("this is the signature of `{}`, which {}", paths::show(artifact.as_ref()), state);
        Some((
            artifact,
            Fault::new(Code::OrphanSignature, message, "restore or add the artifact, or remove its signature too")
                .on(signature),
        ))
    }
}

impl Visitor for Walk<'_> {
    fn enters(&self, folder: &BStr) -> bool {
        let mirrored =
            || self.rule.format.profile.template.as_ref().filter(|_| self.seeks_artifacts)?.artifact_folder_of(folder);
        self.reaches(folder) || mirrored().is_some_and(|artifacts| self.reaches(artifacts.as_ref()))
    }

    fn found(&mut self, path: &BStr, kind: Kind) {
        let is_excluded = || self.rule.exclude.matches(path) || self.rule.exclude.matches_all_under(path);
        if let Some(orphan) = self.orphan(path) {
            self.selection.orphans.push(orphan);
        } else if self.has(path) && !(kind == Kind::Submodule && is_excluded()) {
            if !self.yields_to_a_sibling(path) {
                self.selection.artifacts.push(path.to_owned());
            }
        } else if self.could_hide_artifacts(path, kind) && !is_excluded() {
            let fault = kind.in_a_files_place().fault(path, Code::Unreadable);
            self.selection.obstacles.push(fault.note("artifacts behind it would not be checked").on(path));
        } else if kind == Kind::Submodule && self.reaches(path) && !is_excluded() {
            self.selection.submodules.push(path.to_owned());
        }
    }

    fn failed(&mut self, folder: &BStr, error: &ReadError) {
        let folder = if folder.is_empty() { BStr::new(".") } else { folder };
        self.selection.obstacles.push(error.fault(folder, Code::Unreadable).on(folder));
    }
}

fn extension_of(path: &BString) -> Option<&BStr> {
    paths::split(path.as_ref()).1.rsplit_once_str(".").map(|(_, extension)| extension.into())
}

impl Selection {
    /// `also_own` are further files that the rule reads for itself.
    pub fn of(tree: &Tree, policy: &Policy, rule: &Rule, also_own: &[BString]) -> Selection {
        if let Some(file) = tree.single_file() {
            return Selection { artifacts: vec![file.to_owned()], ..Selection::default() };
        }
        let mut walk = Walk { tree, rule, seeks_artifacts: true, selection: Selection::default() };
        tree.walk(&mut walk);
        let mut selection = walk.selection;
        let named = policy.files_read_by(rule).into_iter().map(|(path, _)| path);
        let own: HashSet<BString> = named.chain(also_own.iter().cloned()).collect();
        for set in policy.key_sets_of(rule) {
            selection.artifacts.retain(|path| !set.rotations.matches(path.as_ref()));
            selection
                .artifacts
                .retain(|path| !set.files.matches(path.as_ref()) || policy.judges_key_file(rule, path.as_ref()));
        }
        selection.artifacts.retain(|path| !own.contains(path) && !policy.keeps_approval_at(path.as_ref()));
        selection.drop_companions(tree, rule);
        selection.artifacts.sort();
        selection
    }

    /// Every file that `patterns` match, and what could hide one.
    pub fn matching(tree: &Tree, rule: &Rule, patterns: &Patterns) -> Selection {
        let rule = &Rule { paths: patterns.clone(), exclude: Patterns::default(), ..rule.clone() };
        let mut walk = Walk { tree, rule, seeks_artifacts: false, selection: Selection::default() };
        tree.walk(&mut walk);
        walk.selection
    }

    /// Only an artifact has companions: `a.sig.sig` beside `a` is read by nothing, so it is judged like any other file.
    fn drop_companions(&mut self, tree: &Tree, rule: &Rule) {
        let is_open = rule.has_open_template();
        let companions = |path: &BString| {
            rule.companions(tree, path.as_ref()).filter(|companion| companion != path).collect::<Vec<_>>()
        };
        let possible: HashSet<BString> = self.artifacts.iter().flat_map(companions).collect();
        if !self.artifacts.iter().any(|path| possible.contains(path)) {
            return;
        }
        let certain = self.artifacts.iter().filter(|path| is_open && !possible.contains(*path));
        let extensions: HashSet<BString> = certain.filter_map(|path| extension_of(path).map(BString::from)).collect();
        // Whoever adds a file chooses what `*` stands for, and could so have it pass for one of the artifacts.
        let is_disguised = |artifact: &BString, companion: &BString| {
            let with_plain_name =
                paths::with_suffix(rule.signature_file(artifact.as_ref()).unwrap_or_default().as_ref(), "~");
            !rule.matches(with_plain_name.as_ref())
                || extension_of(companion).is_some_and(|own| extensions.contains(own))
        };
        self.artifacts.sort_by_cached_key(|path| (possible.contains(path), path.len()));
        let mut actual: HashSet<BString> = HashSet::new();
        self.artifacts.retain(|path| {
            let is_artifact = !actual.contains(path);
            if is_artifact {
                actual.extend(
                    companions(path).into_iter().filter(|companion| !is_open || !is_disguised(path, companion)),
                );
            } else {
                self.companions.push(path.clone());
            }
            is_artifact
        });
    }

    /// `no-artifacts`, for each path without wildcards that does not exist, or else for a rule that matches nothing.
    pub fn absences(&self, tree: &Tree, policy: &Policy, rule: &Rule, scope: &Scope) -> Vec<Finding> {
        if rule.settings.optional {
            return Vec::new();
        }
        let otherwise = "or set `optional = true` if the rule may match nothing";
        let absent = rule.paths.list.iter().filter_map(|pattern| {
            let path = pattern.as_literal().filter(|path| scope.holds(path))?;
            let fault = match tree.kind(path) {
                Ok(Kind::Folder) => Fault::new(
                    Code::NoArtifacts,
                    message!("`{}` is a folder, and patterns match files", pattern.written),
                    message!("write `{}/**`", pattern.written),
                ),
                Err(error @ ReadError::Missing)
                    if rule.has_covers() && rule.format.profile.claims.can_be_refreshed() =>
                {
                    Fault {
                        help: message!(
                            "restore the list, or create it with {}",
                            super::coverage::refresh_command(tree, rule, path)
                        ),
                        ..error.fault(path, Code::NoArtifacts)
                    }
                }
                Err(error) if error.is_absent() => error.fault(path, Code::NoArtifacts),
                _ => return None,
            };
            let (message, help) = (
                message!("rule {}: {}", quoted(&rule.name), fault.message),
                message!("{}, {}", fault.help, Message::from(otherwise)),
            );
            Some(Fault { message, help, ..fault }.placed(policy.site(pattern.span)))
        });
        let mut findings: Vec<Finding> = absent.collect();
        let is_empty = self.artifacts.is_empty() && self.obstacles.is_empty();
        if findings.is_empty() && is_empty && rule.paths.leading_folders().any(|folder| scope.holds(folder)) {
            let fault = Fault::new(
                Code::NoArtifacts,
                message!("rule {} matches no file", quoted(&rule.name)),
                message!("correct `paths`, {}", Message::from(otherwise)),
            );
            let note = "`*` stops at `/`, case counts, and files that git ignores or has not been given are left out";
            findings.push(fault.note(note).placed(policy.site(rule.places.of("paths"))));
        }
        findings
    }
}
