//! Why a signature fails. A guess that verifies is a proof; it explains the finding and never removes it.

mod edited;
mod listed;
mod search;
mod trial;
mod words;

use std::cell::OnceCell;

use bstr::{BStr, BString};

use crate::artifact::mistake::{self, Mistake};
use crate::artifact::{Alternative, Artifact, Content, Context, Edit, Rule, Verdict};
use crate::check::Judged;
use crate::finding::source::Source;
use crate::finding::{Code, Finding, Proof};
use crate::json;
use crate::support::message::Message;
use crate::support::{limits, paths, progress};
use edited::{Edited, History};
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
    if depth == Depth::Full {
        listed::explain_mismatches(judged);
    }
    let mut failures: Vec<(&Context, &mut Verdict)> = Vec::new();
    for Judged { context, verdicts, .. } in judged {
        let is_wanted = depth == Depth::Full || context.format.signs_raw_bytes();
        if is_wanted && context.rule.format.is_diagnosed() {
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
        let mut is_explained = false;
        if let Some(bytes) = bytes {
            let history = || history.get_or_init(|| History::of(context.tree, &paths));
            open(path.as_ref(), &bytes, context.rule, |artifact| match depth {
                Depth::Full => {
                    if let Some(diagnosis) = diagnose(artifact, &mut trial, history) {
                        is_explained = true;
                        repairs.extend(apply(diagnosis, finding, artifact, &trial));
                    }
                }
                Depth::Repairs => repairs.extend(
                    Mistakes::in_transport()
                        .search(artifact, &mut trial, 1..=3)
                        .and_then(|found| repair(artifact, &found)),
                ),
            });
        }
        if !is_explained && depth == Depth::Full {
            let was_cut_short = trial.is_spent() && allowance < limits::DIAGNOSIS_PER_ARTIFACT;
            words::unexplained(finding, was_cut_short.then_some(path.as_ref()));
        }
        budget = budget.saturating_sub(allowance - trial.budget);
        progress::advance();
    }
}

/// As `Artifact::parse`, but a file that is signed raw is parsed too, if it happens to be JSON.
fn open<T>(path: &BStr, bytes: &[u8], rule: &Rule, work: impl FnOnce(&Artifact) -> T) -> Option<T> {
    let content = rule.format.content(&rule.settings, path);
    let source = if bytes.len() as u64 > limits::DOCUMENT_BYTES {
        Source::opaque(path, bytes)
    } else {
        Source::new(path, bytes)
    };
    let document = json::parse_source(&source).ok();
    (document.is_some() || content == Content::Bytes)
        .then(|| work(&Artifact { source: &source, rule, content, document }))
}

/// What a verifying guess has proved.
enum Diagnosis {
    /// With the words for a setting that asks for those very bytes, if there is one.
    Mistaken(Vec<Mistake>, Option<Message>),
    Edited(Edited),
    /// A signer who follows another form to the letter may have made no mistake that has a name.
    OtherSetting(Message),
}

/// Tries single mistakes, then history, then combinations.
fn diagnose<'h>(artifact: &Artifact, trial: &mut Trial, history: impl FnOnce() -> &'h History) -> Option<Diagnosis> {
    trial.exclude(&artifact.signed_bytes().ok()?);
    let mistakes = Mistakes::possible_for(artifact);
    let single = mistakes.search(artifact, trial, 1..=1);
    if single.is_none()
        && let Some(edit) = history().find_signed_version(artifact, trial)
    {
        return Some(Diagnosis::Edited(edit));
    }
    let settings = other_settings(artifact);
    // Tried ahead of the combinations, which may spend all that is left.
    let verifying = settings.iter().filter(|_| single.is_none()).find(|(_, bytes)| trial.verifies(bytes));
    let Some(found) = single.or_else(|| mistakes.search_combinations(artifact, trial)) else {
        return Some(Diagnosis::OtherSetting(verifying?.0.clone()));
    };
    let signed = mistake::bytes(artifact, &found)?;
    let setting = settings.into_iter().find(|(_, bytes)| *bytes == signed).map(|(setting, _)| setting);
    Some(Diagnosis::Mistaken(found, setting))
}

/// Puts the diagnosis in the finding. Returns the rewrite that cures it, if there is one.
fn apply(diagnosis: Diagnosis, finding: &mut Finding, artifact: &Artifact, trial: &Trial) -> Option<Edit> {
    match diagnosis {
        Diagnosis::Edited(edit) => words::edited(finding, artifact, edit, trial),
        Diagnosis::OtherSetting(setting) => words::other_setting(finding, &setting),
        Diagnosis::Mistaken(found, setting) => {
            words::mistaken(finding, artifact, &found, trial, setting);
            let mut causes: Vec<String> = found.iter().map(Mistake::cause).collect();
            causes.sort();
            finding.proof = Some(Box::new(Proof { causes, commit: None, changed: Vec::new() }));
            let repair = repair(artifact, &found)?;
            finding.fixable = true;
            finding.help = words::restore_with_fix(paths::shell_word(artifact.path()), &found);
            return Some(repair);
        }
    }
    None
}

/// The bytes that would be due under each of the format's alternatives, with the words for it.
fn other_settings(artifact: &Artifact) -> Vec<(Message, Vec<u8>)> {
    let due = |Alternative { words, format }| {
        let rule = artifact.rule.with_format(format);
        let other = Artifact { rule: &rule, document: artifact.document.clone(), ..*artifact };
        Some((words, other.signed_bytes().ok()?.into_owned()))
    };
    artifact.rule.format.alternatives().into_iter().filter_map(due).collect()
}

/// The file as it was signed, where only transport changed it and its layout allows that form.
fn repair(artifact: &Artifact, found: &[Mistake]) -> Option<Edit> {
    if !artifact.rule.format.signs_raw_bytes() || !found.iter().all(Mistake::is_in_transport) {
        return None;
    }
    let bytes = mistake::bytes(artifact, found)?;
    let conforms = Artifact::parse(artifact.path(), &bytes, artifact.rule, |restored| {
        restored.fixed().is_ok_and(|fixed| *fixed == bytes)
    })
    .ok()?;
    conforms.then(|| Edit { path: artifact.path().to_owned(), bytes })
}
