//! The edits that bring lists up to date, worked out in full before any is written.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bstr::{BStr, BString};
use jiff::Timestamp;

use crate::artifact::claims::{Draft, Sequence};
use crate::artifact::{Policy, Rule};
use crate::check::{Scope, Selection, coverage, homes};
use crate::finding::refusal::{Refusal, Result};
use crate::finding::{Code, Finding};
use crate::support::message::{Message, message};
use crate::support::paths;
use crate::support::text::quoted;
use crate::tree::Tree;

/// A list of lists changes after them, which takes a round for each level.
const MOST_ROUNDS: usize = 8;

pub struct Planner<'a> {
    pub policy: &'a Policy,
    pub scope: &'a Scope,
    pub expiry: Option<Timestamp>,
    pub now: Timestamp,
}

#[derive(Default)]
pub struct Plan {
    /// Each list in scope.
    pub lists: BTreeMap<BString, Refreshed>,
    has_an_expiry: bool,
}

#[derive(Default)]
pub struct Refreshed {
    /// `None` if it is up to date.
    pub bytes: Option<Vec<u8>>,
    pub is_new: bool,
    pub notes: Vec<Message>,
}

fn refusal(list: &BStr, finding: Finding) -> Refusal {
    let message = message!("cannot refresh `{}`, so nothing was written: {}", paths::show(list), finding.message);
    Refusal { message, ..finding.into() }
}

/// The indexes of a package format are written by its own tools.
fn can_be_refreshed(rule: &Rule) -> bool {
    let profile = &rule.format.profile;
    let has_a_value = profile.claims.expires.is_some() || matches!(profile.claims.sequence, Some(Sequence::At(_)));
    profile.rebuilt_by.is_none() && (has_a_value || !profile.claims.lists.is_empty())
}

impl Planner<'_> {
    /// Afterwards `tree` has the edits.
    pub fn plan(&self, tree: &mut Tree) -> Result<Plan> {
        let (mut plan, earlier) = (Plan::default(), tree.head_trees());
        for _ in 0..MOST_ROUNDS {
            let mut has_changed = false;
            for rule in self.policy.rules.iter().filter(|rule| can_be_refreshed(rule)) {
                for (list, unlisted) in self.lists_in_scope(tree, rule, &plan)? {
                    let is_new = tree.lacks(list.as_ref());
                    let draft = self.draft(tree, rule, list.as_ref(), &unlisted, &earlier);
                    let Draft { bytes, notes, .. } = draft.map_err(|finding| refusal(list.as_ref(), *finding))?;
                    plan.has_an_expiry |= rule.format.profile.claims.expires.is_some();
                    let refreshed = plan.lists.entry(list.clone()).or_default();
                    refreshed.is_new |= is_new;
                    let said: BTreeSet<Message> = refreshed.notes.iter().cloned().collect();
                    refreshed.notes.extend(notes.into_iter().filter(|note| !said.contains(note)));
                    if tree.read(list.as_ref(), u64::MAX).ok().as_ref() != Some(&bytes) {
                        (has_changed, refreshed.bytes) = (true, Some(bytes.clone()));
                        tree.assume(list, bytes);
                    }
                }
            }
            if !has_changed {
                return self.require_some_effect(tree, &plan).map(|()| plan);
            }
        }
        Err(Refusal::new(
            "refreshing one list keeps changing another, so nothing was written",
            "look for two lists that name each other",
        ))
    }

    /// Each with the unlisted files that belong in it.
    fn lists_in_scope(&self, tree: &Tree, rule: &Rule, plan: &Plan) -> Result<BTreeMap<BString, Vec<BString>>> {
        let Selection { artifacts: mut lists, obstacles, .. } = Selection::of(tree, self.policy, rule, &[]);
        // A walk does not find files that are yet to be written.
        let created = || plan.lists.iter().filter(|(_, list)| list.is_new).map(|(path, _)| path);
        lists.extend(created().filter(|path| rule.matches(path.as_ref())).cloned());
        let named: Vec<BString> =
            self.scope.named().iter().filter(|path| is_a_list(tree, rule, path.as_ref())).cloned().collect();

        let mut in_scope: BTreeMap<BString, Vec<BString>> = BTreeMap::new();
        for list in &lists {
            let lists_a_named_file = || {
                coverage::listed_by(tree, rule, list.as_ref()).files.iter().any(|file| self.scope.holds(file.as_ref()))
            };
            if self.scope.selects(tree, rule, list.as_ref()) || lists_a_named_file() {
                in_scope.entry(list.clone()).or_default();
            }
        }
        let (unlisted, mut hindrances): (Vec<Finding>, Vec<Finding>) =
            coverage::unlisted(tree, self.policy, rule, &lists, &[])
                .into_iter()
                .partition(|finding| finding.code == Code::UnlistedFile);
        hindrances.extend(obstacles);
        if let Some(finding) = hindrances.into_iter().find(|finding| self.scope.touches(finding.site.path.as_ref())) {
            return Err(finding.into());
        }
        let mut unlisted: Vec<BString> = unlisted.into_iter().map(|finding| finding.site.path).collect();
        for path in
            created().filter(|path| rule.format.profile.claims.covers.matches(path.as_ref()) && !lists.contains(path))
        {
            let is_listed =
                lists.iter().any(|list| coverage::listed_by(tree, rule, list.as_ref()).files.contains(path));
            unlisted.extend((!is_listed).then(|| path.clone()));
        }

        let mut homeless = None;
        for file in unlisted {
            let home =
                self.only_one_named(&named, file.as_ref()).or_else(|| homes::list_for(file.as_ref(), rule, &lists));
            let home = home.or_else(|| homes::list_for(file.as_ref(), rule, &named));
            match home {
                Some(list) if rule.companions(tree, list.as_ref()).any(|companion| companion == file) => {}
                Some(list)
                    if self.scope.holds(file.as_ref())
                        || self.scope.holds(list.as_ref())
                        || in_scope.contains_key(&list) =>
                {
                    in_scope.entry(list).or_default().push(file);
                }
                None if self.scope.holds(file.as_ref()) => homeless = homeless.or(Some(file)),
                _ => {}
            }
        }
        match homeless {
            None => Ok(in_scope),
            Some(file) => Err(Refusal::new(
                message!(
                    "nothing says which list of rule {} `{}` belongs in, so nothing was written",
                    quoted(&rule.name),
                    paths::show(file.as_ref())
                ),
                "name the list, which need not exist yet, and then the file: `sigpolicy refresh LIST FILE`",
            )),
        }
    }

    /// A file that is named beside one list goes there, wherever the two lie.
    fn only_one_named(&self, named: &[BString], file: &BStr) -> Option<BString> {
        (named.len() == 1 && self.scope.holds(file)).then(|| named[0].clone())
    }

    fn draft<'d>(
        &self,
        tree: &'d Tree,
        rule: &'d Rule,
        list: &'d BStr,
        unlisted: &[BString],
        earlier: &[Arc<Tree>],
    ) -> Result<Draft<'d>, Box<Finding>> {
        let mut draft = match tree.kind_on_record(list).is_err_and(|error| error.is_absent()) && tree.lacks(list) {
            true => Draft::create(tree, rule, list, self.expiry)?,
            false => Draft::open(tree, rule, list)?,
        };
        draft.add(unlisted)?;
        draft.drop_gone()?;
        draft.update_digests()?;
        if let Some(expiry) = self.expiry {
            draft.renew(expiry)?;
        }
        draft.raise_sequence(earlier, self.now)?;
        Ok(draft)
    }

    /// A mistyped path must not pass for a list that is up to date.
    fn require_some_effect(&self, tree: &Tree, plan: &Plan) -> Result<()> {
        let mut reached: Vec<BString> = plan.lists.keys().cloned().collect();
        for rule in self.policy.rules.iter().filter(|_| !self.scope.is_everything()) {
            for list in plan.lists.keys().filter(|list| rule.matches(list.as_ref())) {
                reached.extend(coverage::listed_by(tree, rule, list.as_ref()).files);
                reached.extend(rule.companions(tree, list.as_ref()));
                // A named file may be one whose entry has just been dropped.
                tree.head_trees()
                    .iter()
                    .for_each(|head| reached.extend(coverage::listed_by(head, rule, list.as_ref()).files));
            }
        }
        let help = "`refresh` keeps the checksum files and JSON lists of a rule's `[[rule.lists]]`, and creates one for the files under its `covers`";
        let is_idle = |named: &&BString| !reached.iter().any(|path| paths::is_within(path.as_ref(), named.as_ref()));
        match self.scope.named().iter().find(is_idle) {
            Some(named) => {
                Err(Refusal::new(message!("there is no list to refresh for `{}`", paths::show(named.as_ref())), help))
            }
            None if plan.lists.is_empty() => Err(Refusal::new("there is no list to refresh", help)),
            None if self.expiry.is_some() && !plan.has_an_expiry => Err(Refusal::new(
                "no rule of these lists has `expires`, so nothing was written",
                "set it in the rule, or leave `--expires` out",
            )),
            None => Ok(()),
        }
    }
}

fn is_a_list(tree: &Tree, rule: &Rule, path: &BStr) -> bool {
    rule.matches(path) && (tree.has_file(path) || tree.lacks(path))
}
