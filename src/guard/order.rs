//! Rules that ask for it keep their artifacts from going back, changing or going away.

use std::cmp::Ordering;

use bstr::{BStr, BString};
use rayon::prelude::*;

use super::base::BasePolicy;
use super::history;
use crate::artifact::claims::{Ordinal, Sequence, Stated};
use crate::artifact::{Artifact, Rule, RuleContext};
use crate::check::{Changes, Checker, Selection};
use crate::finding::source::Site;
use crate::finding::{Code, Fault, Finding};
use crate::support::message::{Message, message};
use crate::support::text::quoted;
use crate::tree::Kind;

/// What an artifact says of its place, and what it has signed.
struct Edition {
    content: Vec<Vec<u8>>,
    ordinal: Option<Ordinal>,
    site: Site,
}

pub fn setbacks(old: Checker, new: Checker, base_policy: BasePolicy) -> Vec<Finding> {
    let mut findings = Vec::new();
    for rule in old.policy.rules.iter().filter(|rule| rule.settings.append_only || has_sequence(rule)) {
        let successor = new.policy.rule(&rule.name);
        let Selection { artifacts, obstacles, .. } = Selection::of(old.tree, old.policy, rule, &[]);
        findings.extend(history::hiding(old.tree, obstacles));
        let changes = Changes { tree: new.tree, since: vec![old.tree] };
        let before = old.archive_context(rule);
        let after = RuleContext { rule, format: rule.format.clone(), ..new.bare_context(successor.unwrap_or(rule)) };
        let setback = |path: &BString| {
            let path: &BStr = path.as_ref();
            let still_asks = |asks: fn(&Rule) -> bool| {
                asks(rule)
                    && (base_policy == BasePolicy::Binding
                        || new.policy.rules.iter().any(|rule| rule.selects(path) && asks(rule)))
            };
            let (is_fixed, is_sequenced) = (still_asks(|rule| rule.settings.append_only), still_asks(has_sequence));
            if !(is_fixed || is_sequenced) || !changes.has_artifact(rule, path) {
                return None;
            }
            let sibling = rule.siblings_of(path).find(|sibling| new.tree.has_file(sibling.as_ref()));
            let new_path = sibling.as_ref().map_or(path, AsRef::as_ref);
            let finding = match (edition(&before, path), edition(&after, new_path)) {
                _ if old.tree.kind(path).is_ok_and(|kind| kind != Kind::File) => return None,
                _ if new.tree.lacks(new_path) && is_fixed => gone_from_archive().on(path),
                _ if new.tree.lacks(new_path) => gone_from_sequence().on(path),
                (Err(unread), _) if unread.code == Code::Unreadable => {
                    Finding { message: message!("in the base, {}", unread.message), ..*unread }
                }
                (Err(_), _) => return None,
                (Ok(_), Err(unread)) => *unread,
                (Ok(old), Ok(new)) if is_fixed && old.content != new.content => changed().placed(new.site),
                (Ok(old), Ok(new)) => rolled_back(&old, &new).filter(|_| is_sequenced)?.placed(new.site),
            };
            Some(finding.under(&rule.name))
        };
        findings.par_extend(artifacts.par_iter().filter_map(setback));
    }
    findings
}

fn has_sequence(rule: &Rule) -> bool {
    rule.format.profile.claims.sequence.is_some()
}

fn edition(context: &RuleContext, path: &BStr) -> Result<Edition, Box<Finding>> {
    Artifact::open(context.tree, path, context.rule, |artifact| {
        let format = &artifact.rule.format;
        let content = format.all_signed_bytes(artifact).unwrap_or_else(|_| vec![artifact.source.bytes.to_vec()]);
        let (ordinal, site) = match format.profile.claims.sequence {
            None => (None, Site::file(path)),
            Some(Sequence::SignedAt) => (context.judge(path).signed_at().map(Ordinal::Time), Site::file(path)),
            Some(Sequence::At(_)) => {
                let source = artifact.as_text();
                let stated = Stated::ordinal(artifact, &source);
                stated.map_or((None, Site::file(path)), |(ordinal, span)| (Some(ordinal), source.site(span)))
            }
        };
        Edition { content, ordinal, site }
    })
}

fn gone_from_archive() -> Fault {
    Fault { message: "the base has this artifact, and its rule is `append_only`".into(), ..changed() }
}

fn gone_from_sequence() -> Fault {
    going_back("the base has this artifact, and without it any older one could take its place")
}

fn changed() -> Fault {
    let message = "the signed content differs from the base's, and its rule is `append_only`";
    Fault::new(Code::HistoryRewritten, message, "restore it from the base, and add a new file instead")
}

fn going_back(message: impl Into<Message>) -> Fault {
    Fault::new(Code::RolledBack, message, "keep the base's version, or sign a later one")
}

/// An older signature over the same content counts too, since older content could follow it.
fn rolled_back(old: &Edition, new: &Edition) -> Option<Fault> {
    let was = old.ordinal.as_ref()?;
    // An artifact with no ordinal fails by itself, unless it may be unsigned, and then the lost signature is reported.
    let is = new.ordinal.as_ref()?;
    let [was_words, is_words] = [was, is].map(|ordinal| quoted(&ordinal.to_string()));
    Some(going_back(match is.compare(was) {
        Some(Ordering::Greater) => return None,
        Some(Ordering::Equal) if old.content == new.content => return None,
        Some(Ordering::Equal) => message!("the signed content changed, and its sequence is still {}", is_words),
        Some(Ordering::Less) => message!("the sequence went back from {} to {}", was_words, is_words),
        None => message!("the sequence {} cannot be compared with the base's {}", is_words, was_words),
    }))
}
