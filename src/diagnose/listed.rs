//! Why a listed file does not have its digest. Bytes that do have it are the proof.

use bstr::BString;

use super::edited::History;
use super::words;
use crate::artifact::mistake::Mistake;
use crate::check::RuleResult;
use crate::finding::{Finding, Proof};
use crate::support::message::message;
use crate::support::{limits, paths};

const LINE_ENDS: [Option<Mistake>; 4] =
    [None, Some(Mistake::WithCrlf), Some(Mistake::WithLf), Some(Mistake::WithFinalCrlf)];
const NEWLINES: [Option<Mistake>; 3] = [None, Some(Mistake::WithNewline), Some(Mistake::WithoutNewline)];
const MARKS: [Option<Mistake>; 3] = [None, Some(Mistake::WithBom), Some(Mistake::WithoutBom)];

/// Explains each `digest-mismatch` of a listed file that the budget reaches.
pub fn explain_mismatches(judged: &mut [RuleResult]) {
    let mut budget = limits::DIAGNOSIS_HASHED_BYTES;
    for RuleResult { context, verdicts, .. } in judged {
        let findings = verdicts.iter_mut().flat_map(|verdict| &mut verdict.findings);
        let stale =
            |finding: &Finding| finding.listed.as_ref().and_then(|file| Some((file.path.clone(), file.due.clone()?)));
        let mismatches: Vec<_> = findings.filter_map(|finding| Some((stale(finding)?, finding))).collect();
        if mismatches.is_empty() {
            continue;
        }
        let paths: Vec<BString> = mismatches.iter().map(|((path, _), _)| path.clone()).collect();
        let history = History::of(context.tree, &paths);
        for ((path, due), finding) in mismatches {
            let limit = limits::DOCUMENT_BYTES.min(budget as u64);
            let Ok(bytes) = context.tree.read(path.as_ref(), limit) else { continue };
            let mut holds = |bytes: &[u8]| {
                budget = budget.saturating_sub(bytes.len());
                budget > 0 && due.kind.of(bytes) == due.bytes
            };
            let (name, word) = (paths::show(path.as_ref()), paths::shell_word(path.as_ref()));
            if let Some(found) = in_transport(&bytes, &mut holds) {
                finding.note = Some(words::listed_in_transport(&found));
                let git_may_convert = context.tree.repo().is_some() && !context.tree.keeps_line_ends(path.as_ref());
                if git_may_convert && found.iter().any(Mistake::is_in_line_ends) {
                    finding.help = message!(
                        "if git converts its line ends, add the line `{}` to `.gitattributes` and stage the file again; otherwise {}",
                        paths::no_conversion_line(path.as_ref()),
                        finding.help
                    );
                }
                let mut causes: Vec<String> = found.iter().map(Mistake::cause).collect();
                causes.sort();
                finding.proof = Some(Box::new(Proof { causes, commit: None, changed: Vec::new() }));
            } else if let Some(commit) = history.find_version(path.as_ref(), limit, &mut holds) {
                finding.note = Some(message!("the listed digest is that of `{}` in commit {}", name, commit.short()));
                finding.help =
                    message!("{}; `git restore --source {} {}` restores it", finding.help, commit.short(), word);
                let (causes, commit) = (vec!["edited".to_owned()], Some(commit.to_string()));
                finding.proof = Some(Box::new(Proof { causes, commit, changed: Vec::new() }));
            }
        }
    }
}

/// The fewest changes of line ends, final newline and byte-order mark that give bytes which hold.
fn in_transport(bytes: &[u8], holds: &mut impl FnMut(&[u8]) -> bool) -> Option<Vec<Mistake>> {
    if bytes.contains(&0) {
        return None;
    }
    let mut sets: Vec<Vec<Mistake>> = Vec::new();
    for newline in &NEWLINES {
        for ends in &LINE_ENDS {
            sets.extend(MARKS.iter().map(|mark| [newline, ends, mark].into_iter().flatten().cloned().collect()));
        }
    }
    sets.sort_by_key(Vec::len);
    let altered = |set: &[Mistake]| set.iter().fold(bytes.to_vec(), |bytes, mistake| mistake.alter_bytes(bytes));
    sets.into_iter().skip(1).find(|set| holds(&altered(set)))
}
