//! The strictest stored form that all of a rule's files have already.

use rayon::prelude::*;

use crate::artifact::{Artifact, Rule};
use crate::init::search::verifier::GuessVerifier;
use crate::json::layout::Layout;
use crate::policy::{DraftTable, DraftValue};

/// The settings that differ from the default.
pub fn strictest(verifier: &GuessVerifier, rule: &Rule, members: &[&str]) -> DraftTable {
    let default = rule.format.profile.default_layout;
    // Where the order of names is signed, it is not the layout's to choose.
    let may_sort = rule.settings.sort_keys;
    let arranged =
        [Layout::Pretty, Layout::Compact].map(Some).into_iter().flat_map(|layout| [(layout, true), (layout, false)]);
    let choices = [(default, true)].into_iter().chain(arranged).chain([(Some(Layout::Text), true)]);
    let fits = |(layout, sort_keys, final_newline): &(Option<Layout>, bool, bool)| {
        let rule =
            rule.with(|own| (own.layout, own.sort_keys, own.final_newline) = (*layout, *sort_keys, *final_newline));
        let conforms =
            |artifact: &Artifact| artifact.stored_form().faults(artifact.source, artifact.document.as_ref()).is_empty();
        let is_free = *layout == Some(Layout::None);
        is_free || members.par_iter().all(|member| verifier.open(&rule, member, conforms).unwrap_or(false))
    };
    // Where the format decides for each file, these would also change which payloads are accepted.
    let choices = choices
        .filter(|(layout, sort_keys)| default.is_some() || (*sort_keys && matches!(layout, None | Some(Layout::Text))));
    let choices = choices.map(|(layout, sort_keys)| (layout, sort_keys && may_sort));
    let found =
        choices.flat_map(|(layout, sort_keys)| [(layout, sort_keys, true), (layout, sort_keys, false)]).find(fits);
    let (layout, sort_keys, final_newline) = found.unwrap_or((Some(Layout::None), true, true));
    let layout = layout.filter(|_| layout != default).map_or("", Layout::name);
    let mut fields = DraftTable::of_texts(&[("layout", layout)]);
    for (name, is_off) in [("sort_keys", may_sort && !sort_keys), ("final_newline", !final_newline)] {
        if is_off {
            fields = fields.with(&DraftTable::one(name, DraftValue::Boolean(false)));
        }
    }
    fields
}
