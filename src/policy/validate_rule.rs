//! From one `[[rule]]` table to a `Rule`, with its format's defaults filled in.

use super::file::{ModeName, RuleTable};
use super::validate::Validator;
use super::{KeySet, Mode, Places, Rule, Settings, SignaturePlace, Template};
use crate::formats::FormatName;
use crate::json::Canon;
use crate::json::pointer::Pointer;
use crate::limits;
use crate::message::message;
use crate::refusal::Result;
use crate::source::Span;
use crate::text::{closest, listed, quoted};

impl Validator<'_> {
    pub(super) fn rule(&self, table: RuleTable, places: Places, key_sets: &[KeySet]) -> Result<Rule> {
        if table.paths.is_empty() {
            return self.refuse(places.of("paths"), "`paths` is empty", "list at least one pattern");
        }
        let settings = self.settings(&table, &places)?;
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
        let paths = self.patterns(&table.paths, &places, "paths")?;
        let exclude = self.patterns(&table.exclude, &places, "exclude")?;
        Ok(Rule { name: table.name, paths, exclude, keys: table.keys, settings, places })
    }

    fn settings(&self, table: &RuleTable, places: &Places) -> Result<Settings> {
        self.require_own_options(table.format, places)?;
        let defaults = Settings::of(table.format);
        let mut settings = Settings {
            format: table.format,
            mode: match table.mode {
                None => defaults.mode,
                Some(ModeName::Enforced | ModeName::SignedEnforced) => Mode::Enforced,
                Some(ModeName::Soft | ModeName::SignedSoft) => Mode::Soft,
                Some(ModeName::Unsigned) => Mode::Unsigned,
            },
            layout: table.layout,
            sort_keys: table.sort_keys.unwrap_or(defaults.sort_keys),
            final_newline: table.final_newline.unwrap_or(defaults.final_newline),
            optional: table.optional,
            dialect: table.dialect.unwrap_or(defaults.dialect),
            ledger_id: table.ledger_id.clone(),
            domain: table.domain.as_ref().map(|domain| self.path(domain, places.of("domain"))).transpose()?,
            signature: match (&table.signature, defaults.signature) {
                (None, default) => default,
                (Some(text), SignaturePlace::Member(_)) => {
                    SignaturePlace::Member(self.pointer(text, places.of("signature"))?)
                }
                (Some(text), _) => SignaturePlace::File(self.template(text, places.of("signature"))?),
            },
            canon: table.canon.unwrap_or(defaults.canon),
            namespace: table.namespace.clone(),
            payload: self.pointer(table.payload.as_deref().unwrap_or_default(), places.of("payload"))?,
            omit: Vec::new(),
            threshold: table.threshold.unwrap_or(defaults.threshold),
        };
        for (index, text) in table.omit.iter().flatten().enumerate() {
            settings.omit.push(self.pointer(text, places.of_element("omit", index))?);
        }
        settings.omit.sort();
        settings.omit.dedup();
        settings.layout = settings.layout.or(table.format.implementation().default_layout(&settings));
        self.require_coherent(&settings, places)?;
        Ok(settings)
    }

    fn require_own_options(&self, format: FormatName, places: &Places) -> Result<()> {
        let options = |format: FormatName| format.implementation().options();
        let mut all = FormatName::ALL.iter().flat_map(|format| options(*format));
        let Some(option) = all.find(|option| places.has(option) && !options(format).contains(option)) else {
            return Ok(());
        };
        let owners = FormatName::ALL.iter().filter(|owner| options(**owner).contains(option)).map(|owner| owner.name());
        let message = message!("`{}` is not an option of the format `{}`", option, format.name());
        self.refuse(places.of_name(option), message, message!("remove it; it belongs to {}", listed(owners)))
    }

    fn require_coherent(&self, settings: &Settings, places: &Places) -> Result<()> {
        if !(1..=limits::SIGNATURES).contains(&settings.threshold) {
            return self.refuse(
                places.of("threshold"),
                message!("`threshold` must be from 1 to {}", limits::SIGNATURES),
                "write how many distinct keys must sign",
            );
        }
        if settings.format == FormatName::Json && settings.mode != Mode::Unsigned {
            return self.refuse(
                places.of("mode"),
                "the format `json` has no signature, so this `mode` would check none",
                "remove `mode`, or choose a signed format such as `detached` or `embedded`",
            );
        }
        if settings.ssh_namespace().is_empty() {
            return self.refuse(
                places.of("namespace"),
                "`namespace` is empty",
                "write what the signer gives to `ssh-keygen -n`",
            );
        }
        if settings.format == FormatName::Per && settings.domain.is_none() && settings.mode != Mode::Unsigned {
            return self.refuse(
                places.header,
                "a `per` rule needs `domain`",
                "name the domain's state: `domain = \"per/domain.json\"`",
            );
        }
        let SignaturePlace::Member(signature) = &settings.signature else { return Ok(()) };
        if settings.canon == Canon::Raw {
            return self.refuse(
                places.of("canon"),
                "a file that holds its signature cannot be signed `raw`",
                "choose a canonical form, or the format `detached`",
            );
        }
        if settings.payload.has_wildcard() {
            return self.refuse(places.of("payload"), "`payload` must name one value", "write it without `*`");
        }
        let left_out = settings
            .omit
            .iter()
            .map(|pointer| ("omit", pointer.clone()))
            .chain([("signature", signature.before_wildcard())]);
        match left_out.into_iter().find(|(_, pointer)| pointer.covers(&settings.payload)) {
            Some((field, _)) => self.refuse(
                places.of(field),
                message!("`{}` leaves out the whole payload, so nothing would be signed", field),
                "point it at a member inside or beside the payload",
            ),
            None => Ok(()),
        }
    }

    fn pointer(&self, text: &str, span: Span) -> Result<Pointer> {
        let help = "start it with `/`, as in `/signature`; write `~` as `~0` and a `/` within a name as `~1`";
        Pointer::parse(text)
            .map_or_else(|| self.refuse(span, message!("{} is not a JSON pointer", quoted(text)), help), Ok)
    }

    fn template(&self, text: &str, span: Span) -> Result<Template> {
        self.require_relative(text, span)?;
        if text.split('/').any(|name| crate::tree::is_git_folder_name(name.into())) {
            let message = message!("{} would put signatures in a git folder", quoted(text));
            return self.refuse(span, message, "keep them in the tree, as in `{path}.sig`");
        }
        let help = "use `{path}` or `{stem}` once, as in `{path}.sig`";
        Template::parse(text, self.folder).map_or_else(
            || self.refuse(span, message!("{} names no signature file for each artifact", quoted(text)), help),
            Ok,
        )
    }
}
