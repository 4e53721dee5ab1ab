//! Changes to rules. Only what is listed here as safe is safe, so a new setting is guarded by default.

use serde_json::{Map, Value};

use super::weakened;
use crate::artifact::{Policy, Rule};
use crate::finding::source::{Site, Span};
use crate::finding::{Finding, Topic};
use crate::policy::{Mode, Pattern};
use crate::support::message::{Message, message};
use crate::support::text::quoted;

/// Whether a change of this setting or option is known to tighten the rule.
fn is_tighter(field: &str, old: &Rule, new: &Rule, values: [&Value; 2]) -> bool {
    match field {
        "mode" => new.settings.mode > old.settings.mode,
        "optional" => !new.settings.optional,
        "append_only" => new.settings.append_only,
        "keep_expired" => !new.settings.keep_expired,
        "signer" => old.settings.signer.is_none(),
        option => new.format.profile.is_tighter(option, values[0], values[1]),
    }
}

/// Every setting and option by name; `None` if they cannot be compared.
fn values(rule: &Rule) -> Option<Map<String, Value>> {
    let (Value::Object(mut all), Value::Object(options)) =
        (serde_json::to_value(&rule.settings).ok()?, rule.format.option_values()?)
    else {
        return None;
    };
    all.extend(options);
    all.insert("format".to_owned(), rule.format_name.into());
    Some(all)
}

/// Whether the two give the same verdict on any file, given the same keys.
pub fn judge_alike(old: &Rule, new: &Rule) -> bool {
    let new = new.with(|settings| settings.optional = old.settings.optional);
    values(old).is_some_and(|before| Some(before) == values(&new))
}

pub fn loosenings(base: &Policy, policy: &Policy) -> Vec<Finding> {
    let mut findings = Vec::new();
    for old in &base.rules {
        let rule = quoted(&old.name);
        let Some(new) = policy.rule(&old.name) else {
            let finding = weakened(message!("rule {} was removed or renamed", rule), Site::file(policy.path.as_ref()));
            findings.push(finding.under(&old.name).about(Topic::Setting("name", String::new())));
            continue;
        };
        let mut note = |kind: &'static str, which: &str, words: Message, span: Span| {
            let finding = weakened(message!("rule {} {}", rule, words), policy.site(span));
            findings.push(finding.under(&old.name).about(Topic::Setting(kind, which.to_owned())));
        };
        for Pattern { written, .. } in old.paths.not_in(&new.paths) {
            note("paths", "", message!("no longer covers {}", quoted(written)), new.places.of("paths"));
        }
        if let Some((words, span)) = widened(old, new) {
            note("paths", "", words, span);
        }
        for Pattern { written, span, .. } in new.exclude.not_in(&old.exclude) {
            note("exclude", "", message!("now excludes {}", quoted(written)), *span);
        }
        for (field, words) in changed_settings(old, new) {
            note("settings", &field, words, new.places.of(&field));
        }
    }
    findings
}

/// More artifacts are mostly stricter. They are not where one that no usable key signed can vouch for a file.
fn widened(old: &Rule, new: &Rule) -> Option<(Message, Span)> {
    let danger = match new.settings.mode {
        _ if new.settings.keep_expired => "which an expired key may have signed",
        Mode::Unsigned | Mode::Soft if old.has_covers() => "which need no signature to satisfy its `covers`",
        Mode::Unsigned | Mode::Soft if !new.keys.is_empty() && new.format.profile.takes_signatures => {
            "which anyone may write, and `sign` would then sign"
        }
        _ => return None,
    };
    let added = new.paths.not_in(&old.paths).next().map(|pattern| pattern.span);
    let span = added.or(old.exclude.not_in(&new.exclude).next().map(|_| new.places.of("exclude")))?;
    Some((message!("now takes in more files, {}", Message::from(danger)), span))
}

/// Each setting that differs and is not known to be tighter, with the words for the change.
fn changed_settings(old: &Rule, new: &Rule) -> Vec<(String, Message)> {
    let (Some(before), Some(after)) = (values(old), values(new)) else {
        return vec![("name".to_owned(), "has settings that cannot be compared".into())];
    };
    let show = |value: &Value| if value.is_null() { "the default".into() } else { quoted(&value.to_string()) };
    let mut changed = Vec::new();
    for field in before.keys().chain(after.keys().filter(|field| !before.contains_key(*field))) {
        let [was, is] = [&before, &after].map(|values| values.get(field).unwrap_or(&Value::Null));
        // Another format brings other defaults, which are no changes of their own.
        let counts = old.format_name == new.format_name || field == "format";
        if counts && was != is && !is_tighter(field, old, new, [was, is]) {
            let words = match was.get(0).is_some_and(Value::is_object) {
                true if is.as_array().map(Vec::len) > was.as_array().map(Vec::len) && old.has_covers() => {
                    message!("has `covers`, and now has further `{}` that can vouch for a file", field)
                }
                true => message!("changes or drops one of its `{}`", field),
                false => message!("changes `{}` from {} to {}", field, show(was), show(is)),
            };
            changed.push((field.clone(), words));
        }
    }
    changed
}
