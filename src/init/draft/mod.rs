//! The text of a proposed policy.

pub mod attributes;
mod covers;
pub mod rehearsal;
mod signer;
pub mod summary;

use crate::formats;
use crate::init::group::KeyEvidence;
use crate::init::plan::Plan;
use crate::init::plan::patterns::literal;
use crate::init::plan::sets::{Set, Sets};
use crate::init::survey::keys::Origin;
use crate::policy::{DraftTable, DraftValue};
use crate::report::escape::printable;
use crate::support::text::toml_string;

const HEADER: &str = "# Which files must be signed, in what form, and by whom.\n\
    # `sigpolicy schema` describes every field.\nversion = 2\n";

pub fn starter() -> String {
    let others: Vec<&str> =
        formats::ALL.iter().map(|kind| kind.spec.name).filter(|name| *name != formats::STARTER.spec.name).collect();
    format!(
        r#"{HEADER}
# Make a key with `sigpolicy keygen --out FILE`, put the public key that it
# prints here, and uncomment both lines.
# [keys.release]
# public = "..."

# Each of these files needs a signature beside it, in FILE.sig. The other formats are
# {}.
[[rule]]
name = "releases"
paths = ["releases/*.json"]
format = "{}"
keys = ["release"]
"#,
        others.join(", "),
        formats::STARTER.spec.name
    )
}

/// Stands in a rule for which no key was found.
pub const MISSING_SET: &str = "trusted";

pub fn list_table(fields: &DraftTable) -> String {
    format!("\n[[rule.lists]]\n{fields}")
}

fn commented(lines: &str) -> String {
    lines.lines().map(|line| if line.is_empty() { "\n".to_owned() } else { format!("# {line}\n") }).collect()
}

pub fn policy(sets: &Sets, plans: &[Plan]) -> String {
    let mut text = HEADER.to_owned();
    text.extend(sets.all.iter().map(key_set));
    if plans.iter().any(|plan| plan.group.key_evidence == KeyEvidence::Keyless) {
        text += "\n# No public key was found for some files. Put the signer's here, and uncomment both lines.\n";
        text += &format!("# [keys.{MISSING_SET}]\n# public = \"...\"\n");
    }
    text.extend(plans.iter().zip(&sets.of_plans).map(|(plan, sets)| rule(plan, sets)));
    text
}

fn key_set(set: &Set) -> String {
    let is_bare = set.name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    let name = if is_bare { set.name.clone() } else { toml_string(&set.name) };
    let (table, path) = (format!("[keys.{name}]\n{}", set.fields), printable(&set.sources[0].path));
    let table = if set.is_unconfirmed || !set.is_needed { commented(&table) } else { table };
    match &set.sources[0].origin {
        _ if set.is_unconfirmed => format!(
            "\n# This key was found only inside {path}, and a forger would carry one too.\n\
                # Confirm it with its owner, then uncomment it.\n{table}"
        ),
        Origin::Constant { line, .. } => format!("\n# Copied from {path}, line {line}.\n{table}"),
        _ => format!("\n{table}"),
    }
}

fn exclude<'p>(paths: impl IntoIterator<Item = &'p String>) -> DraftTable {
    DraftTable::one("exclude", DraftValue::Paths(paths.into_iter().map(|path| literal(path)).collect()))
}

/// The settings that would set the rule's failing files aside, in place of its own `exclude`.
pub fn setting_aside(plan: &Plan) -> DraftTable {
    let fields = exclude(plan.excluded.union(&plan.failing));
    let leaves_none = plan.members.iter().all(|member| plan.failing.contains(*member));
    if leaves_none { fields.with(&DraftTable::one("optional", DraftValue::Boolean(true))) } else { fields }
}

fn rule_fields(plan: &Plan, sets: &[String]) -> DraftTable {
    let paths = DraftTable::one("paths", DraftValue::Paths(plan.patterns.iter().cloned().collect()));
    let excluded = if plan.excluded.is_empty() { DraftTable::default() } else { exclude(&plan.excluded) };
    let keys = match plan.group.key_evidence {
        KeyEvidence::Unsigned => DraftTable::of_texts(&[("mode", "unsigned")]),
        KeyEvidence::Keyless => DraftTable::one("keys", DraftValue::Names(vec![MISSING_SET.to_owned()])),
        _ => DraftTable::one("keys", DraftValue::Paths(sets.to_vec())),
    };
    let (name, format) =
        (DraftTable::of_texts(&[("name", &plan.name)]), DraftTable::of_texts(&[("format", plan.guess.format)]));
    name.with(&paths).with(&excluded).with(&format).with(&keys).with(&plan.guess.options)
}

fn rule(plan: &Plan, sets: &[String]) -> String {
    let remark = match plan.group.key_evidence {
        KeyEvidence::Proven => "",
        KeyEvidence::Unsigned if plan.group.members.is_empty() => {
            "# A signed list vouches for these, and they for others.\n"
        }
        KeyEvidence::Unsigned => "# None of these is signed yet. To require signatures, replace `mode` by `keys`.\n",
        KeyEvidence::Guessed => "# None of these verifies: `sigpolicy check` says why. The keys are a guess.\n",
        KeyEvidence::Unconfirmed | KeyEvidence::Keyless if plan.is_inactive => "# Uncomment this rule with its keys.\n",
        KeyEvidence::Unconfirmed | KeyEvidence::Keyless => "",
    };
    let mut text = format!("[[rule]]\n{}", rule_fields(plan, sets));
    if !plan.offers.is_empty() {
        text += "# If the consumer checks this too:\n";
        text += &commented(&plan.offers.to_string());
    }
    if !plan.failing.is_empty() {
        text += "# To set aside what fails today:\n";
        text += &commented(&setting_aside(plan).to_string());
    }
    text.extend(plan.lists.iter().map(list_table));
    for fields in &plan.doubtful_lists {
        text += "\n# This looks like a list of digests, but it does not fit the files as they are.";
        text += &commented(&list_table(fields));
    }
    format!("\n{remark}{}", if plan.is_inactive { commented(&text) } else { text })
}
