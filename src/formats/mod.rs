//! The formats. Each says which options it takes, which bytes are signed, how to judge and sign them, and how `init`
//! knows one. Nothing outside this folder names a format.

mod clearsigned;
mod compact_jws;
mod cortex;
mod detached;
mod dsse;
mod embedded;
mod jobspec;
mod packages;
mod per;
mod plain_json;
mod provenance;
mod signify;
mod veribiota;

use std::sync::Arc;

use bstr::{BStr, BString};

pub use detached::marks_a_signature;
#[cfg(fuzzing)]
pub use packages::fuzz as fuzz_packages;

use crate::artifact::Rule;
use crate::artifact::mistake::Mistake;
use crate::artifact::{Alternative, ConfiguredFormat, Format, FormatKind, Policy, Quirks};
use crate::finding::refusal::Result;
use crate::json::Canon;
use crate::json::layout::Layout;
use crate::policy::{Approval, Mode, Patterns, Settings};
use crate::policy::{Declaration, DraftTable, FormatSpec};
use crate::support::message::message;

pub static ALL: &[&FormatKind] = &[
    &provenance::KIND,
    &veribiota::KIND,
    &jobspec::KIND,
    &per::KIND,
    &cortex::KIND,
    &detached::KIND,
    &embedded::KIND,
    &dsse::KIND,
    &compact_jws::KIND,
    &clearsigned::KIND,
    &signify::KIND,
    &packages::apt::KIND,
    &packages::rpm::KIND,
    &packages::helm::KIND,
    &packages::feeds::SPARKLE,
    &packages::feeds::TAURI,
    &plain_json::KIND,
];

/// The format for a team that has signed nothing yet.
pub static STARTER: &FormatKind = &detached::KIND;

/// On top of `jcs`. So many signers write this that `init` tries it without a diagnosis.
fn as_json_stringify() -> DraftTable {
    Quirks(vec![Mistake::Unsorted]).as_field()
}

const CANON: Declaration = Declaration::of::<Canon>("canon", "the form in which a document is signed.");

pub fn has_option(format: &str, option: &str) -> bool {
    ALL.iter().any(|kind| kind.spec.name == format && kind.spec.has_option(option))
}

pub fn specs() -> Vec<&'static FormatSpec<Arc<ConfiguredFormat>>> {
    ALL.iter().map(|kind| &kind.spec).collect()
}

/// `folder` is where the policy's paths count from.
pub fn parse_policy(path: BString, bytes: Vec<u8>, folder: &BStr) -> Result<Policy> {
    let policy = Policy::parse(path, bytes, folder, &specs())?;
    for rule in policy.rules.iter().filter(|rule| rule.settings.signer.is_some()) {
        let profile = &rule.format.profile;
        if profile.relates_artifacts || profile.dependency.is_some() || !profile.takes_signatures {
            let message = message!(
                "the format `{}` does not judge each file by its own signature, so it takes no `signer`",
                rule.format_name
            );
            return Err(policy.refuse(rule.places.of_name("signer"), message, "give each signer a rule of their own"));
        }
    }
    Ok(policy)
}

/// The table `[approval]`, as a rule under which its statements are signed and verified.
pub fn approval_rule(approval: &Approval) -> Rule {
    let settings = Settings {
        mode: Mode::Enforced,
        layout: Some(Layout::None),
        sort_keys: true,
        final_newline: true,
        optional: true,
        append_only: false,
        keep_expired: false,
        signer: None,
    };
    Rule {
        name: "[approval]".to_owned(),
        paths: Patterns::default(),
        exclude: Patterns::default(),
        keys: approval.keys.clone(),
        settings,
        format_name: detached::KIND.spec.name,
        format: ConfiguredFormat::new(detached::Detached::for_approvals(approval.threshold)),
        places: approval.places.clone(),
    }
}

/// One alternative for each other `canon` among `choices`.
fn other_canons<F: Format + 'static>(own: Canon, choices: &[Canon], with: impl Fn(Canon) -> F) -> Vec<Alternative> {
    let alternative = |canon: &Canon| Alternative::new(DraftTable::of_texts(&[("canon", canon.name())]), with(*canon));
    choices.iter().filter(|canon| **canon != own).map(alternative).collect()
}
