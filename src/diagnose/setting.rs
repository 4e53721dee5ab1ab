//! The settings under which an artifact verifies as it stands.

use crate::artifact::mistake::{self, Mistake};
use crate::artifact::{Alternative, Artifact};
use crate::crypto::{Padding, Scheme};
use crate::json::layout::{Layout, StoredForm};
use crate::policy::{DraftTable, DraftValue};
use crate::support::digest::HashKind;
use crate::support::message::Message;

pub struct Setting {
    pub fields: DraftTable,
    pub words: Message,
}

impl Setting {
    fn new(fields: DraftTable, words: Option<Message>) -> Setting {
        let words = words.unwrap_or_else(|| Message::join(fields.settings().map(Message::code), " and "));
        Setting { fields, words }
    }

    pub fn has_quirks(&self) -> bool {
        matches!(self.fields.get("quirks"), Some(DraftValue::Names(quirks)) if !quirks.is_empty())
    }

    /// With the bytes that it makes due.
    pub fn of(artifact: &Artifact, alternative: Alternative) -> Option<(Setting, Vec<u8>)> {
        let Alternative { mut setting, words, format } = alternative;
        let rule = artifact.rule.with_format(format);
        let other = Artifact { rule: &rule, document: artifact.document.clone(), ..*artifact };
        let (bytes, unsafe_numbers) = other.due().ok()?;
        // Another form brings another default layout, which the file need not have.
        let default = rule.format.profile.default_layout;
        let is_in = |layout| {
            StoredForm { layout, ..artifact.stored_form() }
                .faults(&artifact.as_text(), artifact.document.as_ref())
                .is_empty()
        };
        if default != artifact.rule.format.profile.default_layout
            && default.is_some_and(|layout| layout != Layout::None && !is_in(layout))
        {
            setting = setting.with(&DraftTable::of_texts(&[("layout", artifact.stored_form().layout.name())]));
        }
        unsafe_numbers.is_empty().then(|| (Setting::new(setting, words), bytes.into_owned()))
    }

    pub fn all_for(artifact: &Artifact) -> Vec<(Setting, Vec<u8>)> {
        artifact
            .rule
            .format
            .hints()
            .alternatives()
            .into_iter()
            .filter_map(|other| Setting::of(artifact, other))
            .collect()
    }

    /// One that makes due the very bytes of a signer with these mistakes. An option is preferred to quirks.
    pub fn accepting(artifact: &Artifact, found: &[Mistake], options: Vec<(Setting, Vec<u8>)>) -> Option<Setting> {
        let signed = mistake::bytes(artifact, found)?;
        let with_quirks = artifact.rule.format.hints().accepting(found).and_then(|other| Setting::of(artifact, other));
        options.into_iter().chain(with_quirks).find(|(_, bytes)| *bytes == signed).map(|(setting, _)| setting)
    }

    pub fn of_scheme(own: Scheme, other: Scheme) -> Setting {
        let hash = other.hash.filter(|_| other.hash != own.hash).map(HashKind::name).unwrap_or_default();
        let padding = match other.padding.filter(|_| other.padding != own.padding) {
            Some(Padding::Pkcs1) => "pkcs1",
            Some(Padding::Pss) => "pss",
            None => "",
        };
        Setting::new(DraftTable::of_texts(&[("hash", &hash), ("padding", padding)]), None)
    }
}
