//! An OpenSSH public key line, or a line of `allowed_signers`, read as `ssh-keygen -Y verify` reads it.

use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::KeyName;
use super::key_reader::{Reader, listed};
use super::public_keys::{ListedKey, Result};
use super::{Tool, ssh};
use crate::support::message::message;
use crate::support::text::quoted;
use crate::support::time;

const OPTIONS: [&str; 4] = ["cert-authority", "namespaces", "valid-after", "valid-before"];

fn is_key_type(word: &str) -> bool {
    ["ssh-ed25519", "ssh-rsa", "ssh-dss", "ecdsa-sha2-", "sk-ssh-", "sk-ecdsa-"]
        .iter()
        .any(|start| word.starts_with(start) && word.len() < 48)
}

pub fn has_key(line: &str) -> bool {
    let words: Vec<&str> = line.split_whitespace().collect();
    key_position(&words).is_some()
}

pub fn without_comment(line: &str) -> String {
    let words = words_of(line);
    words[..key_position(&words).map_or(words.len(), |at| at + 2)].join(" ")
}

fn words_of(line: &str) -> Vec<&str> {
    let mut words = split_outside_quotes(line, &[' ', '\t']);
    words.retain(|word| !word.is_empty());
    words
}

fn key_position(words: &[&str]) -> Option<usize> {
    words.windows(2).position(|pair| is_key_type(pair[0]) && pair[1].starts_with("AAAA"))
}

fn split_outside_quotes<'t>(text: &'t str, separators: &[char]) -> Vec<&'t str> {
    let (mut is_quoted, mut previous) = (false, ' ');
    let splits = |character: char| {
        is_quoted ^= character == '"' && previous != '\\';
        previous = character;
        !is_quoted && separators.contains(&character)
    };
    text.split(splits).collect()
}

/// `None` for a line that lets no supported key sign.
pub fn parse(line: &str, reader: &Reader) -> Result<Option<ListedKey>> {
    let words = words_of(line);
    let at = key_position(&words).ok_or("has a line that is not an OpenSSH public key")?;
    if words[at].contains("-cert-") || (!reader.is_wide && words[at] != "ssh-ed25519") {
        return Ok(None);
    }
    let parsed = ssh_key::PublicKey::from_openssh(&words[at..at + 2].join(" "));
    let parsed = parsed.map_err(|_| message!("has a damaged {} key", quoted(words[at])))?;
    let key = match parsed.key_data().ed25519() {
        Some(key) => Some(listed(&key.0)?),
        None => reader.usable(ssh::public_key(parsed.key_data()).map(ListedKey::of)),
    };
    let principals =
        words[..at].first().filter(|first| !starts_with_an_option(first)).map(|first| first.trim_matches('"'));
    let name = KeyName { owner: principals.map(str::to_owned), fingerprint: Some(ssh::fingerprint(parsed.key_data())) };
    let Some(key) = key.map(|key| ListedKey { tool: Tool::Ssh, name, ..key }) else { return Ok(None) };
    let names_nobody =
        |principals: &str| principals.trim_matches('"').split(',').all(|name| name.is_empty() || name.starts_with('!'));
    match words[..at] {
        [] => Ok(Some(key)),
        // ssh-keygen would take these for a principal, and trust the key for more than its writer meant.
        [options] if starts_with_an_option(options) => with_options(key, options),
        [principals] | [principals, _] if names_nobody(principals) => Ok(None),
        [_] => Ok(Some(key)),
        [_, options] => with_options(key, options),
        _ => Err("has a line with more than principals and options before its key; join options with commas".into()),
    }
}

fn starts_with_an_option(word: &str) -> bool {
    let name = word.split(['=', ',']).next().unwrap_or(word);
    word == "@revoked" || OPTIONS.iter().any(|option| name.eq_ignore_ascii_case(option))
}

fn with_options(mut key: ListedKey, options: &str) -> Result<Option<ListedKey>> {
    let mut seen: Vec<String> = Vec::new();
    for option in split_outside_quotes(options, &[',']) {
        let (name, written) = option.split_once('=').unwrap_or((option, ""));
        let name = name.to_ascii_lowercase();
        let value = || {
            let inside = written.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
            let inside = inside.filter(|inside| !inside.replace("\\\"", "").contains('"'));
            inside
                .map(|inside| inside.replace("\\\"", "\""))
                .ok_or(message!("has a `{}` that is not in double quotes", name))
        };
        match name.as_str() {
            _ if seen.contains(&name) => {
                return Err(message!("has a line with `{}` twice, which ssh-keygen refuses", name));
            }
            "cert-authority" => return Ok(None),
            "namespaces" => key.namespaces = Some(value()?),
            "valid-after" => key.window.start = moment(&value()?)?,
            "valid-before" => key.window.end = moment(&value()?)?,
            _ => return Err(message!("has the unknown `allowed_signers` option {}", quoted(&name))),
        }
        seen.push(name);
    }
    if key.window.end <= key.window.start {
        return Err("has a `valid-before` that is not later than its `valid-after`".into());
    }
    Ok(Some(key))
}

/// Local time, unless it ends in `Z` or `UTC`.
fn moment(text: &str) -> Result<Timestamp> {
    let upper = text.to_ascii_uppercase();
    let in_utc = upper.strip_suffix('Z').or(upper.strip_suffix("UTC"));
    let digits = in_utc.unwrap_or(&upper);
    let civil = jiff::civil::DateTime::strptime("%Y%m%d%H%M%S", format!("{digits:0<14}")).ok();
    let place = |civil| match in_utc {
        Some(_) => time::in_utc(civil),
        None => TimeZone::system().to_timestamp(civil).ok().or_else(|| time::in_utc(civil)),
    };
    let moment = civil.filter(|_| matches!(digits.len(), 8 | 12 | 14)).and_then(place);
    let moment = moment.filter(|moment| *moment > Timestamp::UNIX_EPOCH);
    moment.ok_or_else(|| message!("has the time {}, where YYYYMMDD[HHMM[SS]][Z] after 1970 belongs", quoted(text)))
}
