//! Text from a repository stays text: it moves no cursor, and forms no command, markup or mention.

use std::fmt::Write;

/// Controls, and the characters that reorder or hide text.
fn is_unsafe(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{061C}' | '\u{200B}' | '\u{200E}' | '\u{200F}' | '\u{2028}'..='\u{202E}')
        || matches!(character, '\u{2060}'..='\u{2069}' | '\u{FEFF}')
}

/// Safe within one line of a terminal or of an Actions log.
pub fn printable(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            _ if is_unsafe(character) => out.extend(character.escape_default()),
            // The runner acts on `##[name]` anywhere in a line, and on `::name::` at its start.
            '[' if out.ends_with("##") => out.push_str("\\["),
            ':' if out.ends_with(':') && out.trim_start() == ":" => out.push_str("\\:"),
            _ => out.push(character),
        }
    }
    out
}

/// Serialized JSON with the same value, in which no string can act on a terminal or an Actions log.
pub fn in_json(json: &str) -> String {
    if json.bytes().all(|byte| byte < 0x7F && byte != b'#') {
        return json.to_owned();
    }
    let mut out = String::with_capacity(json.len());
    for character in json.chars() {
        if (character != '\n' && is_unsafe(character)) || (character == '[' && out.ends_with("##")) {
            let _ = write!(out, "\\u{:04x}", u32::from(character));
        } else {
            out.push(character);
        }
    }
    out
}

/// Safe within a Markdown paragraph or table cell.
pub fn markdown(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for character in printable(text).chars() {
        match character {
            '&' | '<' | '>' | '|' | '`' | '*' | '_' | '[' | ']' | '\\' | '~' | '$' => {
                let _ = write!(out, "&#{};", u32::from(character));
            }
            // GitHub finds mentions, references and links after it has decoded entities, so these are broken up.
            '@' | '#' => out.extend([character, '\u{200B}']),
            '/' if out.ends_with(':') => out.push_str("\u{200B}/"),
            '.' if out.get(out.len().saturating_sub(3)..).is_some_and(|last| last.eq_ignore_ascii_case("www")) => {
                out.push_str("\u{200B}.")
            }
            _ => out.push(character),
        }
    }
    out
}

/// At most `bytes` of `text`, with dots where it is cut.
pub fn clipped(text: &str, bytes: usize) -> String {
    if text.len() <= bytes { text.to_owned() } else { format!("{}...", &text[..text.floor_char_boundary(bytes - 3)]) }
}

/// Percent-encodes all but unreserved characters and `/`.
pub fn url(bytes: &[u8]) -> String {
    let encode = |byte: &u8| {
        if byte.is_ascii_alphanumeric() || b"/-._~".contains(byte) {
            char::from(*byte).to_string()
        } else {
            format!("%{byte:02X}")
        }
    };
    bytes.iter().map(encode).collect()
}
