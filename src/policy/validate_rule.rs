//! From one `[[rule]]` table to a `Rule`, with its format's defaults filled in.

use super::file::{ModeName, RuleTable};
use super::validate::{Validator, did_you_mean};
use super::{FormatSpec, GenericRule, KeySet, Mode, Options, Places, Settings};
use super::{KeySource, SignerTemplate};
use crate::finding::refusal::Result;
use crate::support::message::message;
use crate::support::text::{closest, listed, quoted};

impl Validator<'_> {
    pub(super) fn rule<F>(
        &self,
        table: RuleTable,
        options: &Options,
        key_sets: &[KeySet],
        formats: &[&FormatSpec<F>],
    ) -> Result<GenericRule<F>> {
        let places = options.places.clone();
        if table.paths.is_empty() {
            return self.refuse(places.of("paths"), "`paths` is empty", "list at least one pattern");
        }
        let spec = self.format(&table.format, &places, formats)?;
        let mut settings = common_settings(&table);
        let format = (spec.configure)(options, &mut settings)?;
        let known: Vec<&str> = key_sets.iter().map(|set| set.name.as_str()).collect();
        if let Some((index, name)) = table.keys.iter().enumerate().find(|(_, name)| !known.contains(&name.as_str())) {
            let help = match closest(name, known.iter().copied()) {
                _ if self.source.text.contains(&format!("# [keys.{name}]")) => {
                    message!("`[keys.{}]` is commented out: confirm the key with its owner, then uncomment it", name)
                }
                Some(similar) => message!("did you mean `{}`?", similar),
                None if known.is_empty() => message!("add a `[keys.{}]` table with `public`, `file` or `env`", name),
                None => message!("add a `[keys.{}]` table, or name one of {}", name, listed(known.iter().copied())),
            };
            return self.refuse(
                places.of_element("keys", index),
                message!("there is no key set {}", quoted(name)),
                help,
            );
        }
        if table.keys.is_empty() && settings.mode != Mode::Unsigned {
            let help = "list key sets in `keys`, or set `mode = \"unsigned\"` to check form and digests only";
            return self.refuse(places.of("keys"), message!("rule {} names no keys", quoted(&table.name)), help);
        }
        settings.signer = table.signer.map(|text| self.signer(&text, &places, &table.keys, key_sets)).transpose()?;
        let paths = self.patterns(&table.paths, &places, "paths")?;
        let exclude = self.patterns(&table.exclude, &places, "exclude")?;
        Ok(GenericRule {
            name: table.name,
            paths,
            exclude,
            keys: table.keys,
            settings,
            format_name: spec.name,
            format,
            places,
        })
    }

    fn signer(&self, text: &str, places: &Places, keys: &[String], key_sets: &[KeySet]) -> Result<SignerTemplate> {
        let span = places.of("signer");
        self.require_relative(text, span)?;
        let mut own_sets = key_sets.iter().filter(|set| keys.contains(&set.name));
        if !own_sets.any(|set| matches!(set.source, KeySource::File(_) | KeySource::Files)) {
            return self.refuse(
                span,
                "`signer` names a key file, and none of the rule's sets has one",
                "give a set `files`",
            );
        }
        let help = "write `{N}` for the Nth part of an artifact's path, counted from 1, as in `keys/{2}.asc`";
        SignerTemplate::parse(text, self.folder).map_or_else(
            || self.refuse(span, message!("{} names no key file for each artifact", quoted(text)), help),
            Ok,
        )
    }

    /// The format of that name, if the rule has no option of another.
    fn format<'f, F>(&self, name: &str, places: &Places, formats: &[&'f FormatSpec<F>]) -> Result<&'f FormatSpec<F>> {
        let Some(spec) = formats.iter().find(|spec| spec.name == name) else {
            let known: Vec<&str> = formats.iter().map(|spec| spec.name).collect();
            let help = did_you_mean(name, &known, "choose from");
            return self.refuse(places.of("format"), message!("unknown value {}", quoted(name)), help);
        };
        let mut all = formats.iter().flat_map(|other| other.declarations()).map(|option| option.name);
        let Some(option) = all.find(|option| places.has(option) && !spec.has_option(option)) else { return Ok(spec) };
        let owners = formats.iter().filter(|owner| owner.has_option(option)).map(|owner| owner.name);
        let message = message!("`{}` is not an option of the format `{}`", option, name);
        self.refuse(places.of_name(option), message, message!("remove it; it belongs to {}", listed(owners)))
    }
}

fn common_settings(table: &RuleTable) -> Settings {
    Settings {
        mode: match table.mode {
            None | Some(ModeName::Enforced | ModeName::SignedEnforced) => Mode::Enforced,
            Some(ModeName::Soft | ModeName::SignedSoft) => Mode::Soft,
            Some(ModeName::Unsigned) => Mode::Unsigned,
        },
        layout: table.layout,
        sort_keys: table.sort_keys.unwrap_or(true),
        final_newline: table.final_newline.unwrap_or(true),
        optional: table.optional,
        append_only: table.append_only,
        keep_expired: table.keep_expired,
        signer: None,
    }
}
