//! The rewrites that put files in their stored form, and the files that must be left alone.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap, HashSet};

use bstr::{BStr, BString};
use rayon::prelude::*;

use crate::artifact::{Artifact, Edit, Extent, Policy, Rule, Verdict, claims, digest_file, signatures};
use crate::check::{Checker, RuleResult, Scope};
use crate::diagnose::{self, Depth};
use crate::finding::refusal::Result;
use crate::finding::{Code, Finding};
use crate::support::message::{Message, message};
use crate::support::text::quoted;
use crate::support::{encoding, limits, paths};
use crate::tree::Tree;
use crate::trust::Trust;

/// For each artifact that needs it: the edits that belong together, or why it is left alone.
pub type Plan = BTreeMap<BString, std::result::Result<Vec<Edit>, Message>>;

/// By rule and path: whether the signature holds, and the errors that are not about form.
type Health = HashMap<(String, BString), (bool, HashSet<Code>)>;

pub fn plan(tree: &mut Tree, policy: &Policy, trust: &Trust, extent: Extent, scope: &Scope) -> Result<Plan> {
    let checker = Checker { extent, ..Checker::new(tree, policy, trust) };
    let mut judged = checker.run(scope)?;
    diagnose::explain(&mut judged, Depth::Repairs);
    let mut plan = wishes(tree, &judged);
    if plan.is_empty() {
        return Ok(plan);
    }
    let pinned = pinned_files(checker)?;
    for outcome in plan.values_mut() {
        if let Some(reason) = outcome.iter().flatten().find_map(|edit| pinned.get(&edit.path)) {
            *outcome = Err(reason.clone());
        }
    }

    let before = health(&judged);
    drop(judged);
    plan.values().flatten().flatten().for_each(|edit| tree.assume(edit.path.clone(), edit.bytes.clone()));
    let after = health(&Checker { extent, ..Checker::new(tree, policy, trust) }.run(scope)?);
    tree.forget_assumptions();
    for (place, (held, errors)) in before {
        if after.get(&place).is_none_or(|(holds, now)| (held && !holds) || !now.is_subset(&errors)) {
            plan.entry(place.1).and_modify(|outcome| {
                *outcome =
                    Err(message!("its stored form would break a signature or digest under rule {}", quoted(&place.0)))
            });
        }
    }
    Ok(plan)
}

fn health(judged: &[RuleResult]) -> Health {
    let is_harm = |finding: &&Finding| finding.is_error() && !finding.code.is_about_stored_form();
    let of = |rule: &Rule, verdict: &Verdict| {
        let errors = verdict.findings.iter().filter(is_harm).map(|finding| finding.code).collect();
        ((rule.name.clone(), verdict.path.clone()), (verdict.signature_holds(), errors))
    };
    judged.iter().flat_map(|judged| judged.verdicts.iter().map(|verdict| of(judged.context.rule, verdict))).collect()
}

fn wishes(tree: &Tree, judged: &[RuleResult]) -> Plan {
    let mut by_path: BTreeMap<&BStr, Vec<(&Rule, &Verdict)>> = BTreeMap::new();
    for judged in judged {
        judged
            .verdicts
            .iter()
            .for_each(|verdict| by_path.entry(verdict.path.as_ref()).or_default().push((judged.context.rule, verdict)));
    }
    let needs_work = |(_, verdict): &(&Rule, &Verdict)| {
        !verdict.repairs.is_empty()
            || verdict
                .findings
                .iter()
                .any(|finding| finding.code.is_about_stored_form() || finding.code.prevents_judging())
    };
    let wanted = by_path.into_par_iter().filter(|(_, verdicts)| verdicts.iter().any(needs_work));
    wanted.map(|(path, verdicts)| (path.to_owned(), edits_for(tree, path, &verdicts))).collect()
}

/// `bytes` as `rule` wants them stored.
fn in_stored_form(path: &BStr, bytes: &[u8], rule: &Rule) -> std::result::Result<Vec<u8>, Message> {
    let fixed = Artifact::parse(path, bytes, rule, |artifact| artifact.fixed().map(Cow::into_owned));
    fixed.map_err(|finding| finding.message)?.map_err(|fault| fault.message)
}

fn signed_bytes(path: &BStr, bytes: &[u8], rule: &Rule) -> Option<Option<Vec<u8>>> {
    Artifact::parse(path, bytes, rule, |artifact| artifact.signed_bytes().ok().map(Cow::into_owned)).ok()
}

fn edits_for(tree: &Tree, path: &BStr, verdicts: &[(&Rule, &Verdict)]) -> std::result::Result<Vec<Edit>, Message> {
    let mut findings = verdicts.iter().flat_map(|(_, verdict)| &verdict.findings);
    if let Some(finding) = findings.find(|finding| finding.code.prevents_judging()) {
        return Err(finding.message.clone());
    }
    let old = tree.read(path, limits::FILE_BYTES).map_err(|error| error.fault(path, Code::Unreadable).message)?;
    let repairs = verdicts.iter().flat_map(|(_, verdict)| verdict.repairs.clone());
    let (own_repairs, mut edits): (Vec<Edit>, Vec<Edit>) = repairs.partition(|edit| edit.path == path);
    // The bytes that a diagnosis has proved were signed.
    let restored = own_repairs.into_iter().next().map(|edit| edit.bytes);
    let mut new = restored.clone().unwrap_or_else(|| old.clone());
    for (rule, _) in verdicts {
        new = in_stored_form(path, &new, rule)?;
    }
    for (rule, _) in verdicts {
        let (name, profile) = (quoted(&rule.name), &rule.format.profile);
        let may_sign_the_order = !profile.quirks.is_empty() && !profile.signs_raw_bytes;
        if may_sign_the_order && signed_bytes(path, &old, rule) != signed_bytes(path, &new, rule) {
            return Err(message!("rule {} signs the order of its names, and `sort_keys` would change it", name));
        }
        if in_stored_form(path, &new, rule)? != new || restored.as_ref().is_some_and(|restored| *restored != new) {
            return Err(message!("rule {} and another rule want it stored differently", name));
        }
    }
    if new == old {
        return if edits.is_empty() {
            Err("it is not text, so its encoding cannot be changed safely".into())
        } else {
            Ok(edits)
        };
    }
    let digest_file = verdicts.iter().find_map(|(rule, _)| rule.digest_file(path));
    let refreshed = digest_file.and_then(|file| digest_file::refreshed(tree, file.as_ref(), &new));
    // A digest that was stale stays stale: it may be the only sign that the content changed.
    edits.extend(refreshed.filter(|(declared, _)| *declared == Some(encoding::sha256(&old))).map(|(_, edit)| edit));
    edits.insert(0, Edit { path: path.to_owned(), bytes: new });
    Ok(edits)
}

/// The files whose present bytes something vouches for, in or out of scope, each with the reason.
fn pinned_files(checker: Checker) -> Result<HashMap<BString, Message>> {
    let mut pinned = HashMap::new();
    for (rule, selection) in checker.select(&Scope::default())? {
        let context = checker.context(rule, &selection.artifacts).0;
        let pins = |path: &BString| {
            let files = Artifact::open(checker.tree, path.as_ref(), rule, |artifact| {
                let itself = signatures::may_cover_stored_bytes(artifact, &context).then(|| path.clone());
                [Vec::from_iter(itself), claims::pinned(artifact, checker.tree)].concat()
            })
            .unwrap_or_default();
            let reason = |file: &BString| match file == path {
                true => "its signature covers these very bytes; `sigpolicy sign` stores and signs it anew".into(),
                false => message!(
                    "`{}` lists the digest of `{}` as it is",
                    paths::show(path.as_ref()),
                    paths::show(file.as_ref())
                ),
            };
            files.iter().map(|file| (file.clone(), reason(file))).collect::<Vec<_>>()
        };
        pinned.extend(selection.artifacts.par_iter().flat_map_iter(pins).collect::<Vec<_>>());
    }
    Ok(pinned)
}
