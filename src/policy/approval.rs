//! The table `[approval]`.

use super::file::ApprovalTable;
use super::validate::{Validator, did_you_mean};
use super::{KeySet, KeySource, Places};
use crate::finding::refusal::Result;
use crate::support::limits;
use crate::support::message::message;
use crate::support::text::quoted;

/// It lies beside the policy.
pub const FOLDER_NAME: &str = "sigpolicy.approvals";

pub struct Approval {
    pub name: String,
    pub keys: Vec<String>,
    pub threshold: usize,
    pub places: Places,
}

impl Validator<'_> {
    pub(super) fn approval(&self, table: ApprovalTable, places: Places, key_sets: &[KeySet]) -> Result<Approval> {
        if table.name.trim().is_empty() {
            return self.refuse(
                places.of("name"),
                "`[approval]` has no `name`",
                "give it the repository's, as in `example/site`",
            );
        }
        if table.keys.is_empty() {
            return self.refuse(
                places.of("keys"),
                "`[approval]` names no keys",
                "list the approvers' key sets in `keys`",
            );
        }
        let threshold = table.threshold.unwrap_or(1);
        if !(1..=limits::SIGNATURES).contains(&threshold) {
            let message = message!("`threshold` must be from 1 to {}", limits::SIGNATURES);
            return self.refuse(places.of("threshold"), message, "write how many approvers must sign");
        }
        for (index, name) in table.keys.iter().enumerate() {
            let span = places.of_element("keys", index);
            let Some(set) = key_sets.iter().find(|set| set.name == *name) else {
                let known: Vec<&str> = key_sets.iter().map(|set| set.name.as_str()).collect();
                return self.refuse(
                    span,
                    message!("there is no key set {}", quoted(name)),
                    did_you_mean(name, &known, "add it, or choose from"),
                );
            };
            let field = match set.source {
                KeySource::Environment(_) => "env",
                _ if !set.rotations.list.is_empty() => "rotations",
                _ => continue,
            };
            let message = message!(
                "the set {} has `{}`, through which an approver could change with no approval",
                quoted(name),
                field
            );
            return self.refuse(span, message, "give the approvers a set of their own, in the policy or in a key file");
        }
        Ok(Approval { name: table.name, keys: table.keys, threshold, places })
    }
}

/// Whether a policy that may not load has the table.
pub fn is_written_in(text: &str) -> bool {
    match toml::de::DeTable::parse(text) {
        Ok(root) => root.get_ref().get("approval").is_some(),
        Err(_) => text.lines().any(|line| line.trim_start_matches([' ', '\t', '[', '"', '\'']).starts_with("approval")),
    }
}
