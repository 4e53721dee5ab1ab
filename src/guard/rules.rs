//! Changes to rules. Only what is listed here as safe is safe, so a new setting is guarded by default.

use serde_json::Value;

use super::weakened;
use crate::finding::Finding;
use crate::message::{Message, message};
use crate::policy::{Policy, Rule, Settings};
use crate::source::Site;
use crate::text::quoted;

/// Whether a change of this setting is known to tighten the rule.
fn is_tighter(field: &str, old: &Settings, new: &Settings) -> bool {
    match field {
        "mode" => new.mode > old.mode,
        "threshold" => new.threshold > old.threshold,
        "namespace" => old.namespace.is_none() && new.ssh_namespace() == old.ssh_namespace(),
        "optional" => !new.optional,
        _ => false,
    }
}

/// Whether the two give the same verdict on any file, given the same keys.
pub fn judge_alike(old: &Rule, new: &Rule) -> bool {
    old.settings == Settings { optional: old.settings.optional, ..new.settings.clone() }
}

pub fn loosenings(base: &Policy, policy: &Policy) -> Vec<Finding> {
    let mut findings = Vec::new();
    for old in &base.rules {
        let rule = quoted(&old.name);
        let Some(new) = policy.rule(&old.name) else {
            findings.push(
                weakened(message!("rule {} was removed or renamed", rule), Site::file(policy.path.as_ref()))
                    .under(&old.name),
            );
            continue;
        };
        let dropped = old
            .paths
            .not_in(&new.paths)
            .map(|pattern| (message!("no longer covers {}", quoted(&pattern.written)), new.places.of("paths")));
        let excluded = new
            .exclude
            .not_in(&old.exclude)
            .map(|pattern| (message!("now excludes {}", quoted(&pattern.written)), pattern.span));
        let changed = changed_settings(&old.settings, &new.settings)
            .into_iter()
            .map(|(field, words)| (words, new.places.of(&field)));
        for (words, span) in dropped.chain(excluded).chain(changed) {
            findings.push(weakened(message!("rule {} {}", rule, words), policy.site(span)).under(&old.name));
        }
    }
    findings
}

/// Each setting that differs and is not known to be tighter, with the words for the change.
fn changed_settings(old: &Settings, new: &Settings) -> Vec<(String, Message)> {
    let (Ok(Value::Object(before)), Ok(after)) = (serde_json::to_value(old), serde_json::to_value(new)) else {
        return vec![("name".into(), "has settings that cannot be compared".into())];
    };
    let show = |value: &Value| if value.is_null() { "the default".into() } else { quoted(&value.to_string()) };
    let loosened = before.iter().filter(|(field, value)| after[field] != **value && !is_tighter(field, old, new));
    // Another format brings other defaults, which are no changes of their own.
    let reported = loosened.filter(|(field, _)| old.format == new.format || *field == "format");
    reported
        .map(|(field, value)| {
            (field.clone(), message!("changes `{}` from {} to {}", field, show(value), show(&after[field])))
        })
        .collect()
}
