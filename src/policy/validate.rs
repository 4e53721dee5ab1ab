//! From the text of `sigpolicy.toml` to a `Policy`, or a refusal with its line and a suggestion.

use bstr::{BStr, BString};
use jiff::Timestamp;
use serde::Deserialize;
use toml::Spanned;
use toml::de::{DeValue, ValueDeserializer};

use super::file::{KeySetTable, Moment, PolicyFile};
use super::patterns::Pattern;
use super::{FormatSpec, GenericPolicy, GenericRule, KeySet, KeySource, Options, Patterns, Places, SetTerms};
use crate::crypto::public_keys::KeyPart;
use crate::finding::refusal::{Refusal, Result};
use crate::finding::source::{Lines, Source, Span};
use crate::json::pointer::Pointer;
use crate::support::message::{Message, message};
use crate::support::text::{self, closest, quoted};
use crate::support::time::{self, Edge, Window};
use crate::support::{paths, secret};

impl<F> GenericPolicy<F> {
    /// `folder` is where the policy's paths count from.
    pub fn parse(path: BString, bytes: Vec<u8>, folder: &BStr, formats: &[&FormatSpec<F>]) -> Result<Self> {
        let validator = Validator { source: Source::new(path.as_ref(), &bytes), folder };
        validator.policy(path.clone(), formats)
    }

    /// A refusal at a place in the policy. A line that may hold a key is not shown, in case it is a private one.
    pub fn refuse(&self, span: Span, message: Message, help: impl Into<Message>) -> Refusal {
        refusal(&Source::new(self.path.as_ref(), self.text.as_str().as_bytes()), span, message, help.into())
    }
}

fn key_like_words(text: &str) -> impl Iterator<Item = &str> + Clone {
    text.split(|character: char| !character.is_ascii_alphanumeric() && !"+/=_-".contains(character))
        .filter(|word| word.len() >= 40 && word.contains(|character: char| character.is_ascii_digit()))
}

fn refusal(source: &Source, span: Span, message: Message, help: Message) -> Refusal {
    let mut site = source.site(span);
    let line = source.text.lines().nth(site.line - 1).unwrap_or_default();
    let is_key_line = line.trim_start().starts_with("public") || key_like_words(line).next().is_some();
    site.excerpt = site.excerpt.filter(|_| !is_key_line);
    let keys = key_like_words(line).filter(|word| secret::is_key_shaped(word));
    let hide = |text: Message| keys.clone().fold(text, |text, key| text.hiding(key, "(a key, not shown)"));
    Refusal::new(hide(message), hide(help)).at(site)
}

/// The policy without what formats read for themselves.
fn without_options<'i>(mut root: Spanned<DeValue<'i>>, options: &[&str]) -> Spanned<DeValue<'i>> {
    if let DeValue::Table(root) = root.get_mut()
        && let Some(DeValue::Array(rules)) = root.get_mut("rule").map(Spanned::get_mut)
    {
        for rule in rules.iter_mut() {
            if let DeValue::Table(rule) = rule.get_mut() {
                for option in options {
                    rule.remove(*option);
                }
            }
        }
    }
    root
}

pub(super) fn did_you_mean(word: &str, known: &[&str], otherwise: &'static str) -> Message {
    match closest(word, known.iter().copied()) {
        Some(similar) => message!("did you mean `{}`?", similar),
        None => message!("{} {}", Message::from(otherwise), text::all_of(known.iter().copied())),
    }
}

pub(super) struct Validator<'a> {
    pub source: Source<'a>,
    pub folder: &'a BStr,
}

impl Validator<'_> {
    pub(super) fn refuse<T>(&self, span: Span, message: impl Into<Message>, help: impl Into<Message>) -> Result<T> {
        Err(refusal(&self.source, span, message.into(), help.into()))
    }

    fn policy<F>(&self, path: BString, formats: &[&FormatSpec<F>]) -> Result<GenericPolicy<F>> {
        let text = self.source.text.as_ref();
        if !self.source.complete {
            return self.refuse(Span::point(text.len()), "the policy is not UTF-8 text", "save it as UTF-8");
        }
        let root = toml::de::DeTable::parse(text).or_else(|error| self.explain(&error, &[]))?;
        let root = toml::Spanned::new(root.span(), DeValue::Table(root.into_inner()));
        // A later version may have fields that this one would call unknown.
        if let Some(version) = root.get_ref().get("version")
            && version.get_ref().as_integer().is_none_or(|number| !["1", "2"].contains(&number.as_str()))
        {
            let help = "write `version = 2`, or update sigpolicy if the policy was written for a later release";
            return self.refuse(
                version.span().into(),
                "this sigpolicy reads only versions 1 and 2 of the policy format",
                help,
            );
        }
        let options: Vec<&str> =
            formats.iter().flat_map(|format| format.declarations()).map(|option| option.name).collect();
        let common = ValueDeserializer::from(without_options(root.clone(), &options));
        let PolicyFile { version, keys, rule, approval } =
            PolicyFile::deserialize(common).or_else(|error| self.explain(&error, &options))?;
        let section = |name: &str| root.get_ref().get(name).map(|section| section.get_ref());
        let mut key_sets = Vec::new();
        for (name, table) in keys {
            let places = Places::of_table(section("keys").and_then(|sets| sets.get(name.as_str())));
            key_sets.push(self.key_set(name, table, places)?);
        }
        let mut rules: Vec<GenericRule<F>> = Vec::new();
        for (index, table) in rule.into_iter().enumerate() {
            let written = section("rule").and_then(|rules| rules.get(index));
            let places = Places::of_table(written);
            if table.name.is_empty() || rules.iter().any(|rule| rule.name == table.name) {
                let problem = if table.name.is_empty() {
                    "a rule's name is empty".into()
                } else {
                    message!("two rules are named {}", quoted(&table.name))
                };
                return self.refuse(places.of("name"), problem, "give each rule a name of its own");
            }
            rules.push(self.rule(
                table,
                &Options { validator: self, table: written, places: &places, version },
                &key_sets,
                formats,
            )?);
        }
        // With approvers, it still decides on the other policies of the tree.
        if rules.is_empty() && approval.is_none() {
            let help = "add a `[[rule]]` with `name`, `paths`, `format` and `keys`";
            return self.refuse(Span::point(0), "the policy has no rule, so it would check nothing", help);
        }
        let places = Places::of_table(root.get_ref().get("approval"));
        let approval = approval.map(|table| self.approval(table, places, &key_sets)).transpose()?;
        Ok(GenericPolicy {
            path,
            folder: self.folder.to_owned(),
            text: Lines::of(text.to_owned()),
            version,
            key_sets,
            rules,
            approval,
        })
    }

    /// Turns the TOML reader's complaint into one with a next step. `options` are the further fields of a rule.
    pub(super) fn explain<T>(&self, error: &toml::de::Error, options: &[&str]) -> Result<T> {
        let span = error.span().map_or(Span::point(0), Span::from);
        let message = error.message().trim();
        let names: Vec<&str> = message.split('`').skip(1).step_by(2).collect();
        let line = self.source.text.lines().nth(self.source.site(span).line - 1).unwrap_or_default();
        match names.as_slice() {
            [word, known @ ..] if message.starts_with("unknown field") => {
                let mut known = known.to_vec();
                for option in options.iter().filter(|_| names.contains(&"paths")) {
                    known.extend((!known.contains(option)).then_some(option));
                }
                self.refuse(
                    span,
                    message!("unknown field {}", quoted(word)),
                    did_you_mean(word, &known, "the fields here are"),
                )
            }
            [word, known @ ..] if message.starts_with("unknown variant") => {
                self.refuse(span, message!("unknown value {}", quoted(word)), did_you_mean(word, known, "choose from"))
            }
            ["version"] if message.starts_with("missing field") => self.refuse(
                span,
                "the policy has no `version`",
                "start it with `version = 2`; `version = 1` trusts Ed25519 keys alone",
            ),
            [name] if message.starts_with("missing field") => self.refuse(
                span,
                message!("this rule has no `{}`", name),
                "every rule needs `name`, `paths` and `format`",
            ),
            _ => {
                let help = match message {
                    _ if line.trim() == "[rule]" => "write `[[rule]]`, with two brackets",
                    _ if message.contains("expected a sequence") => "write a list, in brackets: [\"like this\"]",
                    _ if line.contains('\\') => "write paths with `/`, also on Windows",
                    _ => "correct this line; `sigpolicy schema` describes every field",
                };
                self.refuse(span, message!("the policy is not valid: {}", message), help)
            }
        }
    }

    fn key_set(&self, name: String, table: KeySetTable, places: Places) -> Result<KeySet> {
        let source = match (table.public, table.file, &table.files, table.env) {
            (Some(key), None, None, None) => KeySource::Inline(key.into_bytes()),
            (None, None, Some(_), None) => KeySource::Files,
            (None, Some(file), None, None) => KeySource::File(self.path(&file, places.of("file"))?),
            (None, None, None, Some(variable)) => KeySource::Environment(variable),
            _ => {
                let message =
                    message!("key set {} needs exactly one of `public`, `file`, `files` and `env`", quoted(&name));
                return self.refuse(places.header, message, "give it one; keys from two places are two sets");
            }
        };
        let files = self.patterns(&table.files.unwrap_or_default(), &places, "files")?;
        let part = match (table.pointer, table.role, &source) {
            (None, None, _) => None,
            (Some(text), None, KeySource::File(_)) => Some(KeyPart::At(self.pointer(&text, places.of("pointer"))?)),
            (None, Some(role), KeySource::File(_)) => Some(KeyPart::Role(role)),
            _ => {
                return self.refuse(
                    places.header,
                    "`pointer` and `role` each need `file`, and exclude each other",
                    "keep one of them, with `file`",
                );
            }
        };
        let window = Window::new(
            self.moment(table.not_before, Edge::Start, places.of("not_before"))?,
            self.moment(table.not_after, Edge::End, places.of("not_after"))?,
        );
        if window.start > window.end {
            return self.refuse(
                places.of("not_after"),
                "`not_after` is earlier than `not_before`",
                "correct one of the two",
            );
        }
        let rotations = self.patterns(&table.rotations, &places, "rotations")?;
        Ok(KeySet { name, source, files, part, rotations, terms: SetTerms { window, revoked: table.revoked }, places })
    }

    fn moment(&self, moment: Option<Moment>, edge: Edge, span: Span) -> Result<Option<Timestamp>> {
        match moment.map(|moment| time::parse(&moment.text()?, edge)) {
            Some(None) => {
                self.refuse(span, "this is not a date or a time", "write it as `2027-01-31` or `2027-01-31T12:00:00Z`")
            }
            parsed => Ok(parsed.flatten()),
        }
    }

    pub(super) fn require_relative(&self, text: &str, span: Span) -> Result<()> {
        match text {
            "" => self.refuse(span, "a path is empty", "write a path from the policy's folder"),
            _ if text.contains('\\') => self.refuse(
                span,
                message!("`{}` has a backslash", text),
                message!("write `{}`, also on Windows", text.replace('\\', "/")),
            ),
            _ if text.contains(char::is_control) => self.refuse(
                span,
                "a path has a control character, as a backslash before `n`, `r` or `t` makes",
                "write paths with `/`, also on Windows",
            ),
            _ if paths::is_absolute(text) => {
                self.refuse(span, message!("`{}` is an absolute path", text), "write the path from the policy's folder")
            }
            _ => Ok(()),
        }
    }

    pub(super) fn pointer(&self, text: &str, span: Span) -> Result<Pointer> {
        let help = "start it with `/`, as in `/signature`; write `~` as `~0` and a `/` within a name as `~1`";
        Pointer::parse(text)
            .map_or_else(|| self.refuse(span, message!("{} is not a JSON pointer", quoted(text)), help), Ok)
    }

    pub(super) fn path(&self, text: &str, span: Span) -> Result<BString> {
        self.require_relative(text, span)?;
        let outside = || self.refuse(span, message!("`{}` leaves the tree", text), "keep the file in the repository");
        paths::resolve(self.folder, text).map_or_else(outside, Ok)
    }

    pub(super) fn patterns(&self, texts: &[String], places: &Places, field: &str) -> Result<Patterns> {
        let mut list = Vec::new();
        for (index, text) in texts.iter().enumerate() {
            let span = places.of_element(field, index);
            self.require_relative(text, span)?;
            if let Some(negated) = text.strip_prefix('!') {
                return self.refuse(
                    span,
                    "patterns cannot be negated with `!`",
                    message!("list `{}` under `exclude`; write a literal `!` as `./!`", negated),
                );
            }
            list.push(
                Pattern::new(text, span, self.folder).or_else(|(message, help)| self.refuse(span, message, help))?,
            );
        }
        Patterns::new(list).or_else(|error| {
            self.refuse(
                places.of(field),
                message!("these patterns cannot be used: {}", error),
                "write fewer or simpler ones",
            )
        })
    }
}
