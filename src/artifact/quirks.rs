//! A signer's mistakes that a rule takes for the convention. They are the diagnosis's own, so the two cannot differ.

use serde::{Serialize, Serializer};

use super::mistake::{self, Mistake};
use crate::finding::refusal::Result;
use crate::json::Canon;
use crate::policy::{Declaration, DraftTable, DraftValue, Options, Settings};
use crate::support::message::{Message, message};
use crate::support::text::{closest, listed, quoted};

/// In the order of `Mistake`.
#[derive(Clone, Default)]
pub struct Quirks(pub Vec<Mistake>);

const NEVER: [&str; 5] = ["top-names-only", "dropped-empty-strings", "other-file", "other-key", "edited"];

/// The quirks that any rule may name.
fn acceptable() -> Vec<Mistake> {
    use Mistake::*;
    let mut all =
        vec![EmptyAsArray, Normalized, Unsorted, SortOrder, LocaleOrder, NaturalOrder, ShallowOrder, IntegerOrder];
    all.extend([HtmlEscapes, AsciiEscapes, SlashEscapes, DotnetEscapes, GsonEscapes, NumberSpelling]);
    all.extend([Spaced, Indented(2), Indented(4), Tabs, Base64Text, Ed25519ph]);
    all.extend(Mistake::IN_TRANSPORT.into_iter().chain(Mistake::PREHASHED));
    all
}

impl Quirks {
    pub const OPTION: Declaration =
        Declaration::of::<Vec<String>>("quirks", "causes of a bad signature that are this rule's convention.");

    /// `own` are those that the format adds.
    pub fn read(options: &Options, settings: &mut Settings, canon: Canon, own: Vec<Mistake>) -> Result<Quirks> {
        let (known, mut quirks) = ([own, acceptable()].concat(), Vec::new());
        for name in options.get::<Vec<String>>("quirks")?.unwrap_or_default() {
            let refuse = |problem: Message, help: Message| {
                options.refuse("quirks", message!("{} {}", quoted(&name), problem), help)
            };
            match known.iter().find(|known| known.quirk_name() == name) {
                None if NEVER.contains(&name.as_str()) => {
                    return refuse(
                        "leaves values unsigned, or is no way of writing bytes".into(),
                        "correct the signer instead".into(),
                    );
                }
                None => return refuse("is no quirk of this rule".into(), similar_to(&name, &known)),
                Some(quirk) if canon == Canon::Raw && !quirk.is_in_bytes() => {
                    return refuse(
                        "is a way of writing JSON, and this rule signs the file as it is stored".into(),
                        "set `canon`".into(),
                    );
                }
                Some(quirk) if !quirk.fits(&quirks) => {
                    return refuse("repeats or contradicts another quirk".into(), "keep one of them".into());
                }
                Some(quirk) => quirks.push(quirk.clone()),
            }
        }
        quirks.sort();
        let quirks = Quirks(quirks);
        settings.sort_keys &= options.has("sort_keys") || !quirks.follow_the_file();
        Ok(quirks)
    }

    /// Whether the order of the file's names is signed.
    pub fn follow_the_file(&self) -> bool {
        self.0.iter().any(|quirk| matches!(quirk, Mistake::Unsorted | Mistake::ShallowOrder))
    }

    /// These quirks with the mistakes that a signer made on top of them, if a policy may say so.
    pub fn with(&self, mistakes: &[Mistake], own: Vec<Mistake>) -> Option<Quirks> {
        let (known, all) = ([own, acceptable()].concat(), mistake::on_top_of(&self.0, mistakes));
        let is_acceptable = |(index, quirk): (usize, &Mistake)| known.contains(quirk) && quirk.fits(&all[..index]);
        all.iter().enumerate().all(is_acceptable).then_some(Quirks(all.clone()))
    }

    pub fn as_field(&self) -> DraftTable {
        DraftTable::one("quirks", DraftValue::Names(self.0.iter().map(Mistake::quirk_name).collect()))
    }
}

fn similar_to(name: &str, known: &[Mistake]) -> Message {
    let names: Vec<String> = known.iter().map(Mistake::quirk_name).collect();
    let variants: Vec<&str> =
        names.iter().map(String::as_str).filter(|known| known.split(':').next() == Some(name)).collect();
    match closest(name, names.iter().map(String::as_str)) {
        _ if !variants.is_empty() => message!("write one of {}", listed(variants)),
        Some(similar) => message!("did you mean `{}`?", similar),
        None => {
            "copy the setting from the finding's `help`; for `raw-file` and `canonical-form` that is `canon`".into()
        }
    }
}

impl Serialize for Quirks {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.iter().map(Mistake::quirk_name))
    }
}
