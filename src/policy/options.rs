//! How a format declares its options, and reads them from a rule.

use bstr::BString;
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::{DeValue, ValueDeserializer};

use super::validate::Validator;
use super::{Patterns, Places, Settings, Template};
use crate::finding::refusal::Result;
use crate::json::pointer::Pointer;
use crate::support::message::{Message, message};
use crate::support::text::quoted;
use crate::tree;

/// What the policy needs to know of a format.
pub struct FormatSpec<F> {
    pub name: &'static str,
    pub about: &'static str,
    pub options: &'static [&'static [Declaration]],
    /// Reads the options, and fills in the format's defaults for the common settings.
    pub configure: fn(&Options, &mut Settings) -> Result<F>,
}

impl<F> FormatSpec<F> {
    pub fn declarations(&self) -> impl Iterator<Item = &'static Declaration> + Clone + use<F> {
        self.options.iter().copied().flatten()
    }

    pub fn has_option(&self, name: &str) -> bool {
        self.declarations().any(|option| option.name == name)
    }
}

pub struct Declaration {
    pub name: &'static str,
    /// For the JSON Schema.
    pub about: &'static str,
    pub schema: fn(&mut SchemaGenerator) -> Schema,
}

impl Declaration {
    pub const fn of<T: JsonSchema>(name: &'static str, about: &'static str) -> Declaration {
        Declaration { name, about, schema: SchemaGenerator::subschema_for::<T> }
    }
}

/// One table of the policy as written.
pub struct Options<'a> {
    pub(super) validator: &'a Validator<'a>,
    pub(super) table: Option<&'a Spanned<DeValue<'a>>>,
    pub places: &'a Places,
    /// The version of the policy format.
    pub version: u8,
}

impl Options<'_> {
    pub fn has(&self, name: &str) -> bool {
        self.places.has(name)
    }

    pub fn get<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        let Some(value) = self.table.and_then(|table| table.get_ref().get(name)) else { return Ok(None) };
        T::deserialize(ValueDeserializer::from(value.clone()))
            .map(Some)
            .or_else(|error| self.validator.explain(&error, &[]))
    }

    /// A refusal at the option's value, or at the table if it is not written.
    pub fn refuse<T>(&self, name: &str, message: impl Into<Message>, help: impl Into<Message>) -> Result<T> {
        self.validator.refuse(self.places.of(name), message, help)
    }

    /// A file of the tree.
    pub fn path(&self, name: &str) -> Result<Option<BString>> {
        self.get::<String>(name)?.map(|text| self.validator.path(&text, self.places.of(name))).transpose()
    }

    pub fn pointer(&self, name: &str) -> Result<Option<Pointer>> {
        self.get::<String>(name)?.map(|text| self.validator.pointer(&text, self.places.of(name))).transpose()
    }

    /// Sorted, and each once.
    pub fn pointers(&self, name: &str) -> Result<Vec<Pointer>> {
        let mut pointers = Vec::new();
        for (index, text) in self.get::<Vec<String>>(name)?.iter().flatten().enumerate() {
            pointers.push(self.validator.pointer(text, self.places.of_element(name, index))?);
        }
        pointers.sort();
        pointers.dedup();
        Ok(pointers)
    }

    pub fn patterns(&self, name: &str, texts: &[String]) -> Result<Patterns> {
        self.validator.patterns(texts, self.places, name)
    }

    /// Several lists of patterns of this option as one.
    pub fn joined<'p>(&self, name: &str, lists: impl Iterator<Item = &'p Patterns>) -> Result<Patterns> {
        Patterns::new(lists.flat_map(|patterns| patterns.list.iter().cloned()).collect()).or_else(|error| {
            self.refuse(name, message!("these patterns cannot be used: {}", error), "write fewer or simpler ones")
        })
    }

    /// Reads each table of an array of tables.
    pub fn tables<T: DeserializeOwned, R>(
        &self,
        name: &str,
        read: impl Fn(T, &Options) -> Result<R>,
    ) -> Result<Vec<R>> {
        let written = self.table.and_then(|table| table.get_ref().get(name));
        if written.is_some_and(|value| value.get_ref().as_array().is_none()) {
            let help = message!("write `[[rule.{}]]`, with two brackets", name);
            return self.refuse(name, message!("`{}` must be a list of tables", name), help);
        }
        let mut all = Vec::new();
        for (index, parsed) in self.get::<Vec<T>>(name)?.into_iter().flatten().enumerate() {
            let table = written.and_then(|tables| tables.get_ref().get(index));
            all.push(read(parsed, &Options { table, places: &Places::of_table(table), ..*self })?);
        }
        Ok(all)
    }

    pub fn template(&self, name: &str) -> Result<Option<Template>> {
        self.get::<String>(name)?.map(|text| self.read_template(name, &text)).transpose()
    }

    pub fn templates(&self, name: &str) -> Result<Vec<Template>> {
        self.get::<Vec<String>>(name)?.iter().flatten().map(|text| self.read_template(name, text)).collect()
    }

    fn read_template(&self, name: &str, text: &str) -> Result<Template> {
        self.validator.require_relative(text, self.places.of(name))?;
        if text.split('/').any(|name| tree::is_git_folder_name(name.into())) {
            let message = message!("{} would put signatures in a git folder", quoted(text));
            return self.refuse(name, message, "keep them in the tree, as in `{path}.sig`");
        }
        let message = message!(
            "{} names no {} for each artifact",
            quoted(text),
            if name == "copies" { "copy" } else { "signature file" }
        );
        let refuse = || self.refuse(name, message, "use `{path}` or `{stem}` once, as in `{path}.sig`");
        Template::parse(text, self.validator.folder).map_or_else(refuse, Ok)
    }
}
