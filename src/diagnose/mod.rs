//! Why a signature fails. A guess that verifies is a proof; it explains the finding and never removes it.

mod edited;
mod search;
mod trial;
mod words;

use std::cell::OnceCell;

use bstr::{BStr, BString};

use crate::check::Judged;
use crate::finding::{Code, Finding, Proof};
use crate::formats::mistake::{self, Mistake};
use crate::formats::{Artifact, Content, Context, Edit, Verdict};
use crate::json::{self, Canon};
use crate::message::{Message, message};
use crate::policy::{Dialect, Rule};
use crate::source::Source;
use crate::{limits, paths, progress};
use edited::History;
use search::Mistakes;
use trial::Trial;

#[derive(Clone, Copy, PartialEq)]
pub enum Depth {
    Full,
    /// Only what `fix` could undo.
    Repairs,
}

/// Explains each `bad-signature` that the budget reaches, in path order.
pub fn explain(judged: &mut [Judged], depth: Depth) {
    let mut failures: Vec<(&Context, &mut Verdict)> = Vec::new();
    for Judged { context, verdicts, .. } in judged {
        let is_wanted = depth == Depth::Full || context.rule.settings.canon == Canon::Raw;
        if is_wanted && context.rule.format().is_diagnosed() {
            failures.extend(
                verdicts.iter_mut().filter(|verdict| !verdict.suspects.is_empty()).map(|verdict| (&*context, verdict)),
            );
        }
    }
    failures.sort_by(|a, b| a.1.path.cmp(&b.1.path));
    progress::expect(failures.len());
    let paths: Vec<BString> = failures.iter().map(|(_, verdict)| verdict.path.clone()).collect();
    let history = OnceCell::new();
    let mut budget = limits::DIAGNOSIS_PER_RUN;
    for (context, verdict) in failures {
        let Verdict { path, findings, suspects, repairs, .. } = verdict;
        let Some(finding) = findings.iter_mut().find(|finding| finding.code == Code::BadSignature) else { continue };
        let allowance = if depth == Depth::Full {
            budget.min(limits::DIAGNOSIS_PER_ARTIFACT)
        } else {
            limits::DIAGNOSIS_PER_ARTIFACT
        };
        let mut trial = Trial::new(suspects, &context.keyring, allowance);
        let bytes = (allowance > 0).then(|| context.tree.read(path.as_ref(), limits::FILE_BYTES).ok()).flatten();
        if let Some(bytes) = bytes {
            let history = || history.get_or_init(|| History::of(context.tree, &paths));
            open(path.as_ref(), &bytes, context.rule, |artifact| match depth {
                Depth::Full => repairs.extend(diagnose(artifact, &mut trial, history, finding)),
                Depth::Repairs => repairs.extend(
                    Mistakes::in_transport()
                        .search(artifact, &mut trial, 1..=3)
                        .and_then(|found| repair(artifact, &found)),
                ),
            });
        }
        if finding.note.is_none() && depth == Depth::Full {
            let was_cut_short = trial.is_spent() && allowance < limits::DIAGNOSIS_PER_ARTIFACT;
            words::unexplained(finding, was_cut_short.then_some(path.as_ref()));
        }
        budget = budget.saturating_sub(allowance - trial.budget);
        progress::advance();
    }
}

/// As `Artifact::parse`, but a file that is signed raw is parsed too, if it happens to be JSON.
fn open<T>(path: &BStr, bytes: &[u8], rule: &Rule, work: impl FnOnce(&Artifact) -> T) -> Option<T> {
    let content = rule.format().content(&rule.settings, path);
    let source = if bytes.len() as u64 > limits::DOCUMENT_BYTES {
        Source::opaque(path, bytes)
    } else {
        Source::new(path, bytes)
    };
    let document = json::parse_source(&source).ok();
    (document.is_some() || content == Content::Bytes)
        .then(|| work(&Artifact { source: &source, rule, content, document }))
}

/// Tries single mistakes, then history, then combinations. Returns the rewrite that cures it, if there is one.
fn diagnose<'h>(
    artifact: &Artifact,
    trial: &mut Trial,
    history: impl FnOnce() -> &'h History,
    finding: &mut Finding,
) -> Option<Edit> {
    trial.exclude(&artifact.signed_bytes().ok()?);
    let mistakes = Mistakes::possible_for(artifact);
    let mut found = mistakes.search(artifact, trial, 1..=1);
    if found.is_none()
        && let Some(edit) = history().find_signed_version(artifact, trial)
    {
        words::edited(finding, artifact, edit, trial);
        return None;
    }
    let settings = other_settings(artifact);
    // Tried ahead of the combinations, which may spend all that is left.
    let verifying = settings.iter().filter(|_| found.is_none()).find(|(_, bytes)| trial.verifies(bytes));
    found = found.or_else(|| mistakes.search_combinations(artifact, trial));
    let Some(found) = found else {
        // A signer who follows another form to the letter may have made no mistake that has a name.
        words::other_setting(finding, &verifying?.0);
        return None;
    };
    let signed = mistake::bytes(artifact, &found)?;
    let setting = settings.into_iter().find(|(_, bytes)| *bytes == signed).map(|(setting, _)| setting);
    let repair = repair(artifact, &found);
    words::mistaken(finding, artifact, &found, trial, setting);
    if repair.is_some() {
        finding.fixable = true;
        finding.help = words::restore_with_fix(paths::shell_word(artifact.path()), &found);
    }
    let mut causes: Vec<String> = found.iter().map(Mistake::cause).collect();
    causes.sort();
    finding.proof = Some(Box::new(Proof { causes, commit: None, changed: Vec::new() }));
    repair
}

/// The bytes that would be due under each other `canon`, `dialect` or `omit`, with the words for that setting.
fn other_settings(artifact: &Artifact) -> Vec<(Message, Vec<u8>)> {
    let (rule, options) = (artifact.rule, artifact.rule.format().options());
    let mut rules: Vec<(Message, Rule)> = Vec::new();
    if options.contains(&"canon") {
        let raw = rule.settings.signature.template().map(|_| Canon::Raw);
        rules.extend(
            Canon::OF_JSON
                .into_iter()
                .chain(raw)
                .map(|canon| (message!("`canon = \"{}\"`", canon.name()), rule.with(|own| own.canon = canon))),
        );
    }
    if options.contains(&"dialect") {
        let dialects = [("contract", Dialect::Contract), ("runner", Dialect::Runner)];
        rules.extend(
            dialects
                .map(|(name, dialect)| (message!("`dialect = \"{}\"`", name), rule.with(|own| own.dialect = dialect))),
        );
    }
    for pointer in &rule.settings.omit {
        rules.push((
            message!("`{}` taken out of `omit`", pointer),
            rule.with(|own| own.omit.retain(|other| other != pointer)),
        ));
    }
    rules.retain(|(_, other)| other.settings != rule.settings);
    let due = |rule: &Rule| {
        Some(Artifact { rule, document: artifact.document.clone(), ..*artifact }.signed_bytes().ok()?.into_owned())
    };
    rules.into_iter().filter_map(|(setting, rule)| Some((setting, due(&rule)?))).collect()
}

/// The file as it was signed, where only transport changed it and its layout allows that form.
fn repair(artifact: &Artifact, found: &[Mistake]) -> Option<Edit> {
    if artifact.settings().canon != Canon::Raw || !found.iter().all(Mistake::is_in_transport) {
        return None;
    }
    let bytes = mistake::bytes(artifact, found)?;
    let conforms = Artifact::parse(artifact.path(), &bytes, artifact.rule, |restored| {
        restored.fixed().is_ok_and(|fixed| *fixed == bytes)
    })
    .ok()?;
    conforms.then(|| Edit { path: artifact.path().to_owned(), bytes })
}
