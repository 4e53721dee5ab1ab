//! Text from a repository stays text: it moves no cursor, and forms no command, markup or mention.

use std::fmt::Write;

use crate::support::text::is_unsafe;

/// On one line, with what cannot be seen spelled out.
pub fn visible(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for character in text.chars() {
        if is_unsafe(character) { out.extend(character.escape_default()) } else { out.push(character) }
    }
    out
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

/// Our own words, with nothing in them taken for Markdown.
pub fn markdown_words(words: &str) -> String {
    let mut out = String::with_capacity(words.len());
    for character in words.chars() {
        if "\\&<>|*_[]~$#@".contains(character) {
            out.push('\\');
        }
        out.push(character);
    }
    out
}

/// More backticks than `text` has in a row, and at least `fewest`.
fn fence(text: &str, fewest: usize) -> String {
    let longest = text.split(|character| character != '`').map(str::len).max().unwrap_or(0);
    "`".repeat(fewest.max(longest + 1))
}

/// A code span. GitHub makes no markup, link, mention or emoji of what is in one.
pub fn code_span(text: &str) -> String {
    let text = visible(if text.is_empty() { "\"\"" } else { text });
    // GitHub's renderer takes more than 80 backticks for no fence at all, so a long run is broken up.
    let text = text.replace(&"`".repeat(16), &format!("{}\\u{{60}}", "`".repeat(15)));
    let needs_room = text.starts_with(['`', ' ']) || text.ends_with(['`', ' ']);
    let (fence, room) = (fence(&text, 1), if needs_room && !text.trim().is_empty() { " " } else { "" });
    format!("{fence}{room}{text}{room}{fence}")
}

pub fn code_block(language: &str, lines: &[String]) -> String {
    let text: String = lines.iter().map(|line| visible(line) + "\n").collect();
    let fence = fence(&text, 3);
    format!("{fence}{language}\n{text}{fence}\n")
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
