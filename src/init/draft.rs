//! The text of a proposed policy.

use super::group::KeyEvidence;
use super::lists;
use super::patterns::literal;
use super::plan::Plan;
use super::sets::{Set, Sets};
use crate::formats;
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

pub fn list<'a>(items: impl IntoIterator<Item = &'a String>) -> String {
    let items: Vec<String> = items.into_iter().map(|item| toml_string(item)).collect();
    if items.iter().map(String::len).sum::<usize>() > 70 && items.len() > 1 {
        format!("[\n  {},\n]", items.join(",\n  "))
    } else {
        format!("[{}]", items.join(", "))
    }
}

pub fn commented(lines: &str) -> String {
    lines.lines().map(|line| if line.is_empty() { "\n".to_owned() } else { format!("# {line}\n") }).collect()
}

pub fn policy(sets: &Sets, plans: &[Plan]) -> String {
    let mut text = HEADER.to_owned();
    text.extend(sets.all.iter().map(Set::to_toml));
    if plans.iter().any(|plan| plan.group.key_evidence == KeyEvidence::Keyless) {
        text += "\n# No public key was found for some files. Put the signer's here, and uncomment both lines.\n";
        text += &format!("# [keys.{MISSING_SET}]\n# public = \"...\"\n");
    }
    text.extend(plans.iter().zip(&sets.of_plans).map(|(plan, sets)| rule(plan, sets)));
    text
}

/// The lines that would set the rule's failing files aside, in place of its own `exclude`.
pub fn setting_aside(plan: &Plan) -> String {
    let paths: Vec<String> = plan.excluded.union(&plan.failing).map(|path| literal(path)).collect();
    let leaves_none = plan.members.iter().all(|member| plan.failing.contains(*member));
    format!("exclude = {}\n{}", list(&paths), if leaves_none { "optional = true\n" } else { "" })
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
    let mut text = format!("[[rule]]\nname = \"{}\"\npaths = {}\n", plan.name, list(&plan.patterns));
    if !plan.excluded.is_empty() {
        text += &format!("exclude = {}\n", list(&plan.excluded.iter().map(|path| literal(path)).collect::<Vec<_>>()));
    }
    text += &format!("format = \"{}\"\n", plan.guess.format);
    text += &match plan.group.key_evidence {
        KeyEvidence::Unsigned => "mode = \"unsigned\"\n".to_owned(),
        KeyEvidence::Keyless => format!("keys = [\"{MISSING_SET}\"]\n"),
        _ => format!("keys = {}\n", list(sets)),
    };
    text += &plan.guess.options;
    if !plan.offers.is_empty() {
        text += "# If the consumer checks this too:\n";
        text += &commented(&plan.offers);
    }
    if !plan.failing.is_empty() {
        text += "# To set aside what fails today:\n";
        text += &commented(&setting_aside(plan));
    }
    text.extend(plan.lists.iter().map(|fields| lists::table(fields)));
    for fields in &plan.doubtful_lists {
        text += "\n# This looks like a list of digests, but it does not fit the files as they are.";
        text += &commented(&lists::table(fields));
    }
    format!("\n{remark}{}", if plan.is_inactive { commented(&text) } else { text })
}
