//! `sigpolicy.toml` as written. The doc comments here become the JSON Schema's descriptions.

use std::borrow::Cow;
use std::collections::BTreeMap;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::Deserialize;

use crate::json::layout::Layout;

/// Which files must be signed, in what form, and by whom.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(title = "sigpolicy.toml")]
pub struct PolicyFile {
    /// The version of the policy format.
    #[schemars(range(min = 1, max = 2))]
    pub version: u8,
    /// Named sets of trusted public keys.
    #[serde(default)]
    pub keys: BTreeMap<String, KeySetTable>,
    /// A file is judged by every rule that matches it.
    #[serde(default)]
    pub rule: Vec<RuleTable>,
    pub approval: Option<ApprovalTable>,
}

/// Who must sign each change of the policy or of a key file.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ApprovalTable {
    /// Names the repository, so that its approvals count in no other.
    #[serde(default)]
    pub name: String,
    /// The key sets of the approvers.
    #[serde(default)]
    pub keys: Vec<String>,
    /// How many approvers must sign. The default is 1.
    #[schemars(range(min = 1, max = 256))]
    pub threshold: Option<usize>,
}

/// A set of keys, from exactly one of `public`, `file`, `files` and `env`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct KeySetTable {
    /// The public key itself.
    pub public: Option<String>,
    /// A file in the tree that holds one or more public keys.
    pub file: Option<String>,
    /// Patterns of files in the tree, each of which holds public keys.
    pub files: Option<Vec<String>>,
    /// With `file`: a JSON pointer to the keys, in which `*` stands for every member or element.
    pub pointer: Option<String>,
    /// With `file`: the TUF role whose keys to take.
    pub role: Option<String>,
    /// An environment variable that holds one or more public keys.
    pub env: Option<String>,
    /// The keys are not valid before this date or time.
    pub not_before: Option<Moment>,
    /// The keys are not valid after this time. A bare date includes that whole day.
    pub not_after: Option<Moment>,
    /// Revokes these keys, in every set.
    #[serde(default)]
    pub revoked: bool,
    /// Patterns of envelopes that hand trust to a successor.
    #[serde(default)]
    pub rotations: Vec<String>,
}

/// What one group of files must satisfy. Its format adds options of its own.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RuleTable {
    /// Names the rule in reports, and pairs it with the base's rule in the guard.
    pub name: String,
    /// Glob patterns, relative to the policy's folder.
    pub paths: Vec<String>,
    /// Glob patterns of files that the rule leaves out.
    #[serde(default)]
    pub exclude: Vec<String>,
    /// Which bytes are signed, and where the signature is.
    pub format: String,
    /// The key sets that may sign.
    #[serde(default)]
    pub keys: Vec<String>,
    /// The one key file that may sign each artifact, in which `{N}` is the Nth part of the artifact's path.
    pub signer: Option<String>,
    /// Whether a signature is required.
    pub mode: Option<ModeName>,
    /// How the files must be stored. The default depends on the format.
    pub layout: Option<Layout>,
    /// With `false`, the layouts `pretty` and `compact` keep the file's order.
    pub sort_keys: Option<bool>,
    /// With `false`, the file must not end in a newline.
    pub final_newline: Option<bool>,
    /// With `true`, the rule may match nothing.
    #[serde(default)]
    pub optional: bool,
    /// With `true`, the guard lets no artifact change or go away.
    #[serde(default)]
    pub append_only: bool,
    /// With `true`, an expired key still counts for artifacts that have not changed.
    #[serde(default)]
    pub keep_expired: bool,
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum ModeName {
    /// A signature is required.
    Enforced,
    /// No signature is a warning; a wrong one is an error.
    Soft,
    /// Form and digests only.
    Unsigned,
    /// The same as `enforced`.
    SignedEnforced,
    /// The same as `soft`.
    SignedSoft,
}

/// A TOML date or date-time, or the same as a string.
#[derive(Deserialize)]
#[serde(transparent)]
pub struct Moment(toml::Value);

impl Moment {
    pub fn text(&self) -> Option<String> {
        match &self.0 {
            toml::Value::Datetime(moment) => Some(moment.to_string()),
            toml::Value::String(text) => Some(text.clone()),
            _ => None,
        }
    }
}

impl JsonSchema for Moment {
    fn schema_name() -> Cow<'static, str> {
        "Moment".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"type": "string", "pattern": "^[0-9]{4}-[0-9]{2}-[0-9]{2}"})
    }
}
