//! A new expiry or place in the sequence, spelled as the old one is.

use std::cmp::Ordering;

use jiff::{SignedDuration, Timestamp};

use super::encoded;
use crate::artifact::Artifact;
use crate::artifact::claims::{Claims, Locator, Ordinal, Sequence, Stated};
use crate::finding::source::Span;
use crate::finding::{Code, Fault};
use crate::support::message::{Message, message};
use crate::support::{text, time};
use crate::tree::Tree;

/// What a new list begins with.
pub struct FirstValue<'c> {
    pub locator: &'c Locator,
    pub text: String,
    pub is_number: bool,
}

pub fn first(claims: &Claims, expiry: Option<Timestamp>) -> Result<Vec<FirstValue<'_>>, Fault> {
    let mut values = Vec::new();
    if let Some(Sequence::At(locator)) = &claims.sequence {
        values.push(FirstValue { locator, text: "1".to_owned(), is_number: true });
    }
    if let Some(locator) = &claims.expires {
        let unknown =
            || Fault::new(Code::InvalidArtifact, "its rule asks for an expiry", "give one, as in `--expires +30d`");
        values.push(FirstValue { locator, text: time::to_seconds(expiry.ok_or_else(unknown)?), is_number: false });
    }
    Ok(values)
}

fn is_integer(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

fn spelled_like(old: &str, moment: Timestamp) -> String {
    match old {
        _ if is_integer(old) => moment.as_second().to_string(),
        _ if old.len() == "YYYY-MM-DD".len() => moment.strftime("%Y-%m-%d").to_string(),
        _ if time::parse_as_in_mail(old).is_some() => {
            let zone = ["GMT", "+0000"].into_iter().find(|zone| old.ends_with(zone)).unwrap_or("UTC");
            format!("{} {zone}", moment.strftime("%a, %d %b %Y %H:%M:%S"))
        }
        _ => time::to_seconds(moment),
    }
}

/// The text with `new` in place of the value at `span`, inside any quotes.
fn replaced(whole: &str, span: Span, new: &str, what: &'static str, notes: &mut Vec<Message>) -> Option<String> {
    let old = &whole[span.range()];
    let quote = if old.starts_with('"') { "\"" } else { "" };
    if old.trim_matches('"') == new {
        return None;
    }
    notes.push(message!("{}: {} -> {}", what, old.trim_matches('"'), new));
    Some(text::with_replacements(whole, [(span.range(), format!("{quote}{new}{quote}").as_str())].into_iter()))
}

pub fn renewed(artifact: &Artifact, expiry: Timestamp, notes: &mut Vec<Message>) -> Result<Option<String>, Fault> {
    let source = artifact.as_text();
    let stated = Stated::read(artifact, &source)?;
    let Some((_, span)) = stated.expiry else { return Ok(None) };
    if stated.is_enclosed {
        return Err(encoded());
    }
    let new = spelled_like(source.text[span.range()].trim_matches('"'), expiry);
    Ok(replaced(&source.text, span, &new, "expiry", notes))
}

fn signed_content(artifact: &Artifact) -> Vec<Vec<u8>> {
    artifact.rule.format.all_signed_bytes(artifact).unwrap_or_else(|_| vec![artifact.source.bytes.to_vec()])
}

/// A value that is past that of `earlier` already stays, so it is raised once for each commit.
pub fn raised(
    artifact: &Artifact,
    earlier: &Tree,
    now: Timestamp,
    notes: &mut Vec<Message>,
) -> Result<Option<String>, Fault> {
    let source = artifact.as_text();
    let stated = Stated::read(artifact, &source)?;
    let Some((ordinal, span)) = stated.ordinal else { return Ok(None) };
    let committed = Artifact::open(earlier, artifact.path(), artifact.rule, |old| {
        Stated::ordinal(old, &old.as_text()).filter(|_| signed_content(old) != signed_content(artifact))
    });
    let Ok(Some((before, _))) = committed else { return Ok(None) };
    if ordinal.compare(&before) == Some(Ordering::Greater) {
        return Ok(None);
    }
    let next = match &before {
        _ if stated.is_enclosed || ordinal.compare(&before).is_none() => None,
        Ordinal::Version(digits) => {
            digits.parse::<u64>().ok().and_then(|number| number.checked_add(1)).map(|next| next.to_string())
        }
        Ordinal::Time(then) => {
            let old = source.text[span.range()].trim_matches('"');
            let later = then.checked_add(SignedDuration::from_secs(1)).map_or(now, |later| later.max(now));
            Some(spelled_like(old, later)).filter(|new| *new != spelled_like(old, *then))
        }
    };
    if next.is_none() {
        notes.push(message!("its sequence must come after {}; only you can choose the next", before));
    }
    Ok(next.and_then(|next| replaced(&source.text, span, &next, "sequence", notes)))
}
