//! A validated policy that remembers where each setting was written.

mod file;
mod glob;
mod patterns;
mod places;
mod template;
mod validate;
mod validate_rule;

use bstr::{BStr, BString};
use serde::Serialize;

pub use file::{Dialect, PolicyFile};
pub use patterns::Patterns;
pub use places::Places;
pub use template::Template;

use crate::formats::{Format, FormatName};
use crate::json::Canon;
use crate::json::pointer::Pointer;
use crate::layout::Layout;
use crate::source::{Lines, Site, Span};
use crate::time::Window;

pub const FILE_NAME: &str = "sigpolicy.toml";

pub struct Policy {
    /// From the tree's root, or as given for a policy outside the tree.
    pub path: BString,
    text: Lines,
    pub key_sets: Vec<KeySet>,
    pub rules: Vec<Rule>,
}

pub struct KeySet {
    pub name: String,
    pub source: KeySource,
    pub rotations: Patterns,
    pub terms: SetTerms,
    pub places: Places,
}

/// A set's settings, with defaults filled in. The guard compares every field of this.
#[derive(Debug, Clone, PartialEq)]
pub struct SetTerms {
    pub window: Window,
    pub revoked: bool,
}

impl SetTerms {
    pub const NONE: SetTerms = SetTerms { window: Window::ALWAYS, revoked: false };
}

#[derive(PartialEq, Eq)]
pub enum KeySource {
    Inline(String),
    File(BString),
    Environment(String),
}

impl KeySet {
    pub fn file(&self) -> Option<&BString> {
        if let KeySource::File(path) = &self.source { Some(path) } else { None }
    }

    /// Where the set says which keys it has.
    pub fn source_span(&self) -> Span {
        self.places.of(match self.source {
            KeySource::Inline(_) => "public",
            KeySource::File(_) => "file",
            KeySource::Environment(_) => "env",
        })
    }
}

/// Ordered from loosest to tightest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    Unsigned,
    Soft,
    Enforced,
}

#[derive(Clone)]
pub struct Rule {
    pub name: String,
    pub paths: Patterns,
    pub exclude: Patterns,
    pub keys: Vec<String>,
    pub settings: Settings,
    pub places: Places,
}

/// How a rule judges a file, with defaults filled in. The guard compares every field of this.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Settings {
    pub format: FormatName,
    pub mode: Mode,
    /// `None` where the format decides for each file.
    pub layout: Option<Layout>,
    pub sort_keys: bool,
    pub final_newline: bool,
    pub optional: bool,
    pub dialect: Dialect,
    pub ledger_id: Option<String>,
    #[serde(serialize_with = "serialize_path")]
    pub domain: Option<BString>,
    pub signature: SignaturePlace,
    pub canon: Canon,
    /// Setting it also refuses plain signatures.
    pub namespace: Option<String>,
    pub payload: Pointer,
    pub omit: Vec<Pointer>,
    pub threshold: usize,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(untagged)]
pub enum SignaturePlace {
    /// Fixed by the format.
    BuiltIn,
    File(Template),
    Member(Pointer),
}

fn serialize_path<S: serde::Serializer>(path: &Option<BString>, serializer: S) -> Result<S::Ok, S::Error> {
    path.as_ref().map(|path| crate::paths::show(path.as_ref())).serialize(serializer)
}

impl Settings {
    pub const DEFAULT_NAMESPACE: &str = "file";

    pub fn ssh_namespace(&self) -> &str {
        self.namespace.as_deref().unwrap_or(Settings::DEFAULT_NAMESPACE)
    }

    /// The settings of a rule that names nothing but its format.
    pub fn of(format: FormatName) -> Settings {
        let mut settings = Settings {
            format,
            mode: Mode::Enforced,
            layout: None,
            sort_keys: true,
            final_newline: true,
            optional: false,
            dialect: Dialect::Contract,
            ledger_id: None,
            domain: None,
            signature: SignaturePlace::BuiltIn,
            canon: Canon::Jcs,
            namespace: None,
            payload: Pointer::default(),
            omit: Vec::new(),
            threshold: 1,
        };
        format.implementation().set_defaults(&mut settings);
        settings
    }
}

impl Rule {
    pub fn format(&self) -> &'static dyn Format {
        self.settings.format.implementation()
    }

    pub fn matches(&self, path: &BStr) -> bool {
        self.paths.matches(path) && !self.exclude.matches(path)
    }

    pub fn checks_signatures(&self) -> bool {
        self.settings.mode != Mode::Unsigned
    }

    /// The same rule with other settings.
    pub fn with(&self, change: impl FnOnce(&mut Settings)) -> Rule {
        let mut rule = self.clone();
        change(&mut rule.settings);
        rule
    }
}

impl Policy {
    pub fn site(&self, span: Span) -> Site {
        self.text.site(self.path.as_ref(), span)
    }

    pub fn key_set(&self, name: &str) -> Option<&KeySet> {
        self.key_sets.iter().find(|set| set.name == name)
    }

    pub fn rule(&self, name: &str) -> Option<&Rule> {
        self.rules.iter().find(|rule| rule.name == name)
    }

    /// The files that a rule reads by name and so does not judge, each with the place that names it.
    pub fn files_read_by(&self, rule: &Rule) -> Vec<(BString, Span)> {
        let mut files = vec![(self.path.clone(), rule.places.header)];
        if let Some((domain, domain_rule)) = rule.domain() {
            let both = domain_rule.companions(domain).chain([domain.to_owned()]);
            files.extend(both.map(|path| (path, rule.places.of("domain"))));
        }
        for set in self.key_sets_of(rule) {
            files.extend(set.file().map(|path| (path.clone(), set.source_span())));
        }
        files
    }

    pub fn key_sets_of<'p>(&'p self, rule: &'p Rule) -> impl Iterator<Item = &'p KeySet> {
        rule.keys.iter().filter_map(|name| self.key_set(name))
    }
}

impl SignaturePlace {
    pub fn template(&self) -> Option<&Template> {
        match self {
            SignaturePlace::File(template) => Some(template),
            _ => None,
        }
    }
}
