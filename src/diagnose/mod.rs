//! Why a signature fails. A guess that verifies is a proof; it explains the finding and never removes it.

mod edited;
mod elsewhere;
mod listed;
mod search;
mod setting;
mod signers;
mod trial;
mod words;

use std::cell::OnceCell;
use std::sync::Arc;

use bstr::{BStr, BString};

use crate::artifact::mistake::{self, Mistake};
use crate::artifact::verdict::Shortfall;
use crate::artifact::{Artifact, Content, Edit, Rule, RuleContext, Verdict};
use crate::check::RuleResult;
use crate::finding::source::Source;
use crate::finding::{Code, Finding, Proof};
use crate::json;
use crate::policy::DraftTable;
use crate::support::message::Message;
use crate::support::{limits, progress};
use crate::tree::Tree;
use crate::trust::TrustedKey;
use edited::{Edited, History};
use elsewhere::Neighbours;
use search::Mistakes;
use setting::Setting;
use trial::Trial;

#[derive(Clone, Copy, PartialEq)]
pub enum Depth {
    Full,
    /// Only what `fix` could undo.
    Repairs,
}

/// Explains each `bad-signature` that the budget reaches, in path order.
pub fn explain(judged: &mut [RuleResult], depth: Depth) {
    if depth == Depth::Full {
        listed::explain_mismatches(judged);
    }
    let (mut failures, mut neighbours) = (Vec::new(), Vec::new());
    for RuleResult { context, verdicts, .. } in judged {
        let is_wanted = depth == Depth::Full || context.format.profile.signs_raw_bytes;
        if is_wanted && context.rule.format.diagnosis().is_some() {
            neighbours.push(Neighbours::among(context, verdicts));
            let failed = verdicts.iter_mut().filter(|verdict| !verdict.shortfall.suspects.is_empty());
            failures.extend(failed.map(|verdict| (&*context, verdict, neighbours.len() - 1)));
        }
    }
    failures.sort_by(|a, b| a.1.path.cmp(&b.1.path));
    progress::expect(failures.len());
    let paths: Vec<BString> = failures.iter().map(|(_, verdict, _)| verdict.path.clone()).collect();
    let history = OnceCell::new();
    let mut budget = limits::DIAGNOSIS_PER_RUN;
    for (context, verdict, rule) in failures {
        let Verdict { path, findings, shortfall: Shortfall { suspects, .. }, repairs, .. } = verdict;
        let Some(finding) = findings.iter_mut().find(|finding| finding.code == Code::BadSignature) else { continue };
        let allowance = budget.min(limits::DIAGNOSIS_PER_ARTIFACT);
        let mut trial = Trial::new(suspects, &context.keyring, allowance);
        let is_read = allowance > 0 || depth == Depth::Repairs;
        let bytes = is_read.then(|| context.tree.read(path.as_ref(), limits::FILE_BYTES).ok()).flatten();
        let history = || history.get_or_init(|| History::of(context.tree, &paths));
        let explain = |artifact: &Artifact| {
            // `fix` undoes what transport did to any number of files, whatever the budget.
            let in_transport = || {
                Mistakes::in_transport().search(
                    artifact,
                    &mut Trial::new(suspects, &context.keyring, limits::DIAGNOSIS_PER_ARTIFACT),
                    1..=3,
                )
            };
            let diagnosis = match (depth == Depth::Repairs).then(in_transport).flatten() {
                Some(found) => Diagnosis::Mistaken(found, None),
                None if depth == Depth::Repairs && artifact.document.is_none() => return None,
                None => diagnose(artifact, &mut trial, history, &neighbours[rule])?,
            };
            Some(apply(diagnosis, finding, context.tree, artifact, &trial))
        };
        match bytes.and_then(|bytes| open(path.as_ref(), &bytes, context.rule, explain)).flatten() {
            Some(repair) => repairs.extend(repair),
            None if trial.is_spent() && allowance < limits::DIAGNOSIS_PER_ARTIFACT => {
                words::not_reached(finding, path.as_ref())
            }
            None => words::unexplained(finding, History::gap(context.tree), suspects),
        }
        words::compare_key_ids(finding, suspects, &context.keyring);
        budget = budget.saturating_sub(allowance - trial.budget);
        progress::advance();
    }
}

/// What the diagnosis proves about a signature, for a policy that is yet to be written.
pub struct Lead {
    pub signer: Arc<TrustedKey>,
    /// The settings that make it verify, unless the signs are that the file was changed after signing.
    pub setting: Option<DraftTable>,
}

/// Spends from `budget`.
pub fn lead(context: &RuleContext, verdict: &Verdict, budget: &mut usize) -> Option<Lead> {
    let (tree, path) = (context.tree, verdict.path.as_ref());
    if verdict.shortfall.suspects.is_empty() || context.format.diagnosis().is_none() {
        return None;
    }
    let bytes = tree.read(path, limits::FILE_BYTES).ok()?;
    let mut trial = Trial::new(&verdict.shortfall.suspects, &context.keyring, *budget);
    let (history, neighbours) = (OnceCell::new(), Neighbours::among(context, &[]));
    let history = || history.get_or_init(|| History::of(tree, std::slice::from_ref(&verdict.path)));
    let explain = |artifact: &Artifact| {
        let diagnosis = diagnose(artifact, &mut trial, history, &neighbours)?;
        // A hook that adds a final newline makes the same difference as a signer that drops one.
        Some(history().find_signed_version(artifact, &mut trial).map_or(diagnosis, Diagnosis::Edited))
    };
    let diagnosis = open(path, &bytes, context.rule, explain);
    *budget = trial.budget;
    let is_later_change = |mistake: &Mistake| match mistake {
        Mistake::Indented(_) | Mistake::Tabs => context.format.profile.signs_raw_bytes,
        _ => mistake.is_in_line_ends(),
    };
    let setting = match diagnosis?? {
        Diagnosis::Mistaken(found, setting) if !found.iter().any(is_later_change) => setting,
        Diagnosis::OtherSetting(setting) => Some(setting),
        _ => None,
    };
    Some(Lead { signer: trial.signer?, setting: setting.map(|setting| setting.fields) })
}

/// As `Artifact::parse`, but a file that is signed raw is parsed too, if it happens to be JSON.
fn open<T>(path: &BStr, bytes: &[u8], rule: &Rule, work: impl FnOnce(&Artifact) -> T) -> Option<T> {
    let content = rule.format.profile.content(&rule.settings, path);
    let source = if bytes.len() as u64 > limits::DOCUMENT_BYTES {
        Source::opaque(path, bytes)
    } else {
        Source::new(path, bytes)
    };
    let arena = json::Arena::new();
    let document = json::parse_in(&source, &arena).ok();
    (document.is_some() || content == Content::Bytes)
        .then(|| work(&Artifact { source: &source, rule, content, document }))
}

/// What a verifying guess has proved.
enum Diagnosis {
    /// With a setting that asks for those very bytes, if there is one.
    Mistaken(Vec<Mistake>, Option<Setting>),
    Edited(Edited),
    /// A signer who follows another form to the letter may have made no mistake that has a name.
    OtherSetting(Setting),
    OtherFile(BString),
    /// With the words for where that key is.
    OtherKey(Message),
}

/// Tries single mistakes, then history and the neighbours, then combinations.
fn diagnose<'h>(
    artifact: &Artifact,
    trial: &mut Trial,
    history: impl FnOnce() -> &'h History,
    neighbours: &Neighbours,
) -> Option<Diagnosis> {
    let (format, due) = (&artifact.rule.format, artifact.signed_bytes().ok()?);
    trial.exclude(&due);
    let mistakes = Mistakes::possible_for(artifact);
    let mut single = mistakes.search(artifact, trial, 1..=1);
    if single.is_none() {
        if let Some(edit) = history().find_signed_version(artifact, trial) {
            return Some(Diagnosis::Edited(edit));
        }
        single = signers::search_singly(artifact, trial);
    }
    if single.is_none() {
        let own = format.profile.signature_policy.scheme;
        match trial.other_scheme(&due) {
            Some(scheme) if scheme.is_ed25519ph != own.is_ed25519ph => single = Some(vec![Mistake::Ed25519ph]),
            Some(scheme) if format.hints().takes_a_scheme() => {
                return Some(Diagnosis::OtherSetting(Setting::of_scheme(own, scheme)));
            }
            _ if let Some(place) = neighbours.signing_key(&due, trial) => return Some(Diagnosis::OtherKey(place)),
            _ if let Some(other) = neighbours.signed_file(artifact.path(), trial) => {
                return Some(Diagnosis::OtherFile(other));
            }
            _ => {}
        }
    }
    let mut settings = Setting::all_for(artifact);
    // Tried ahead of the combinations, which may spend all that is left.
    let verifying = settings.iter().filter(|_| single.is_none()).position(|(_, bytes)| trial.verifies(bytes));
    let Some(found) = single.or_else(|| mistakes.search_combinations(artifact, trial)) else {
        return Some(Diagnosis::OtherSetting(settings.swap_remove(verifying?).0));
    };
    // Ed25519ph leaves the bytes as they are, so equal bytes would not show that another option helps.
    settings.retain(|_| found != [Mistake::Ed25519ph]);
    let setting = Setting::accepting(artifact, &found, settings);
    Some(Diagnosis::Mistaken(found, setting))
}

/// Puts the diagnosis in the finding. Returns the rewrite that cures it, if there is one.
fn apply(diagnosis: Diagnosis, finding: &mut Finding, tree: &Tree, artifact: &Artifact, trial: &Trial) -> Option<Edit> {
    let prove = |finding: &mut Finding, mut causes: Vec<String>| {
        causes.sort();
        finding.proof = Some(Box::new(Proof { causes, commit: None, changed: Vec::new() }));
    };
    let path = artifact.path();
    match diagnosis {
        Diagnosis::Edited(edit) => {
            let repair = edit.line_ends.is_none().then(|| rearranged(artifact, edit.version.clone())).flatten();
            words::edited(finding, artifact, edit, trial);
            return repair.inspect(|_| words::reformatted(finding, path, None));
        }
        Diagnosis::OtherSetting(setting) => words::other_setting(finding, &setting),
        Diagnosis::OtherFile(other) => {
            words::other_file(finding, other.as_ref(), trial);
            prove(finding, vec!["other-file".to_owned()]);
        }
        Diagnosis::OtherKey(place) => {
            words::other_key(finding, &place);
            prove(finding, vec!["other-key".to_owned()]);
        }
        Diagnosis::Mistaken(found, setting) => {
            words::mistaken(finding, artifact, &found, trial, setting.as_ref());
            prove(finding, found.iter().map(Mistake::cause).collect());
            let signed = mistake::bytes(artifact, &found)?;
            if !found.iter().all(Mistake::is_in_transport) {
                return rearranged(artifact, signed).inspect(|_| words::reformatted(finding, path, setting.as_ref()));
            }
            let repair = restored(artifact, signed)?;
            finding.fixable = true;
            finding.help = words::restore_with_fix(tree, path, &found);
            return Some(repair);
        }
    }
    None
}

/// The file as it was signed, if that is the same JSON value in another arrangement.
fn rearranged(artifact: &Artifact, signed: Vec<u8>) -> Option<Edit> {
    let source = Source::new(artifact.path(), &signed);
    let is_same = json::diff::equal(&json::parse_source(&source).ok()?, artifact.document.as_ref()?);
    restored(artifact, signed.clone()).filter(|_| is_same)
}

/// The file as it was signed, where the file itself is due and its layout allows that form.
fn restored(artifact: &Artifact, bytes: Vec<u8>) -> Option<Edit> {
    let format = &artifact.rule.format;
    if !format.profile.signs_raw_bytes || !format.profile.quirks.is_empty() {
        return None;
    }
    let is_in_form = |restored: &Artifact| restored.fixed().is_ok_and(|fixed| *fixed == bytes);
    let conforms = Artifact::parse(artifact.path(), &bytes, artifact.rule, is_in_form).ok()?;
    conforms.then(|| Edit { path: artifact.path().to_owned(), bytes })
}
