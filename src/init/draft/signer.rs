//! `signer`, where each folder of a rule is signed by the key file that is named after it.

use std::collections::HashSet;

use crate::artifact::Verdict;
use crate::artifact::verdict::Presence;
use crate::check::RuleResult;
use crate::init::plan::Plan;
use crate::init::search::verifier::GuessVerifier;
use crate::policy::{DraftTable, SignerTemplate};

/// Says whether it did.
pub fn add(verifier: &GuessVerifier, plan: &mut Plan, judged: &RuleResult) -> bool {
    let profile = &judged.context.format.profile;
    let mut pairs = Vec::new();
    for verdict in &judged.verdicts {
        pairs.extend(verdict.signers.iter().map(|signer| (&verdict.path, signer.file.as_ref())));
    }
    let key_files: HashSet<_> = pairs.iter().map(|(_, file)| file).collect();
    if key_files.len() < 2 || key_files.contains(&None) || profile.relates_artifacts || profile.dependency.is_some() {
        return false;
    }
    let fits = |text: &String| {
        let Some(template) = SignerTemplate::parse(text, verifier.folder) else { return false };
        let lists_only_its_own = |verdict: &Verdict| {
            let own = template.key_file_for(verdict.path.as_ref());
            let mut present = verdict.referents.iter().flatten().filter(|file| file.presence == Presence::Compared);
            present.all(|file| template.key_file_for(file.path.as_ref()) == own)
        };
        pairs.iter().all(|(path, file)| template.key_file_for(path.as_ref()).as_ref() == *file)
            && judged.verdicts.iter().all(lists_only_its_own)
    };
    let artifact = verifier.relative(pairs[0].0.as_ref()).unwrap_or_default();
    let key_file = pairs[0].1.and_then(|file| verifier.relative(file.as_ref())).unwrap_or_default();
    let Some(template) = templates(artifact, key_file).into_iter().find(fits) else { return false };
    plan.guess = plan.guess.with(&DraftTable::of_texts(&[("signer", &template)]));
    true
}

/// The key file's path, with a placeholder wherever it repeats one of the artifact's folders.
fn templates(artifact: &str, key_file: &str) -> Vec<String> {
    let folders: Vec<&str> = artifact.split('/').collect();
    let (mut templates, mut with_all) = (Vec::new(), key_file.split('/').map(str::to_owned).collect::<Vec<_>>());
    for (index, folder) in folders[..folders.len() - 1].iter().enumerate() {
        let placeholder = format!("{{{}}}", index + 1);
        for (start, _) in key_file.match_indices(folder) {
            templates.push(format!("{}{placeholder}{}", &key_file[..start], &key_file[start + folder.len()..]));
        }
        with_all.iter_mut().filter(|segment| segment == folder).for_each(|segment| segment.clone_from(&placeholder));
    }
    templates.push(with_all.join("/"));
    templates
}
