//! Text in source code that may spell a public key. Nothing here is believed until it has verified a signature.

use std::ops::Range;

use bstr::ByteSlice;

/// Unpadded base64 of 32 bytes, the shortest spelling of a key.
const SHORTEST: usize = 43;
const LONGEST: usize = 1024 * 1024;
/// A lock file has thousands of digests, and no key.
const MOST_IN_A_FILE: usize = 400;
const CONTEXT: usize = 100;
const QUOTES: [char; 3] = ['"', '\'', '`'];

pub struct Constant {
    /// As a policy's `public` would have it.
    pub text: String,
    pub offset: usize,
    pub name: String,
}

pub fn find(source: &[u8]) -> Vec<Constant> {
    let mut found: Vec<(usize, String)> = Vec::new();
    let mut from = 0;
    while let Some(run) = next_run(source, from).filter(|_| found.len() < MOST_IN_A_FILE) {
        found.push((run.start, spelled(source, run.clone())));
        let (whole, end) = concatenated(source, run.clone());
        found.extend((end > run.end).then_some((run.start, whole)));
        from = run.end;
    }
    if !found.is_empty() {
        found.extend(
            source.find_iter("-----BEGIN ").take(MOST_IN_A_FILE).filter_map(|at| Some((at, armoured(source, at)?))),
        );
    }
    for word in source.find_iter("ey").chain(source.find_iter("EY")).take(MOST_IN_A_FILE) {
        found.extend(byte_array_after(source, word).filter(|array| !found.contains(array)));
    }
    found.into_iter().map(|(offset, text)| Constant { text, offset, name: name_before(source, offset) }).collect()
}

fn is_digit(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'/' | b'-' | b'_')
}

fn run_at(source: &[u8], start: usize) -> Range<usize> {
    let digits = source[start..].iter().take_while(|byte| is_digit(**byte)).count();
    let padding = source[start + digits..].iter().take(2).take_while(|byte| **byte == b'=').count();
    start..start + digits + padding
}

/// The next run of hex or base64 that is long enough, or is the first half of 64 hex digits.
fn next_run(source: &[u8], mut from: usize) -> Option<Range<usize>> {
    const HALF: usize = 32;
    loop {
        // Looking back from the far end passes over most text without reading it.
        match source.get(from..from + HALF)?.iter().rposition(|byte| !is_digit(*byte)) {
            Some(gap) => from += gap + 1,
            None => {
                let run = run_at(source, from);
                if (SHORTEST..LONGEST).contains(&run.len()) || next_literal(source, run.end).is_some() {
                    return Some(run);
                }
                from = run.end;
            }
        }
    }
}

/// With the word before it, if that is an SSH key's type.
fn spelled(source: &[u8], run: Range<usize>) -> String {
    let text = source[run.clone()].to_str_lossy();
    let before = source[..run.start].strip_suffix(b" ").filter(|_| text.starts_with("AAAA")).unwrap_or_default();
    let kind = before.rsplit(|byte| !is_digit(*byte)).next().unwrap_or_default();
    match kind.starts_with(b"ssh-") || kind.starts_with(b"ecdsa-") {
        true => format!("{} {text}", kind.to_str_lossy()),
        false => text.strip_prefix("0x").filter(|hex| hex.len() % 2 == 0 && hex.len() > 44).unwrap_or(&text).to_owned(),
    }
}

/// Where the content of a string starts that is joined to the one that ends at `end`.
fn next_literal(source: &[u8], end: usize) -> Option<usize> {
    let quote = *source.get(end).filter(|byte| QUOTES.contains(&char::from(**byte)))?;
    let joint = source[end + 1..].iter().take_while(|byte| b" \t\r\n+.\\".contains(byte)).count();
    (source.get(end + 1 + joint) == Some(&quote)).then_some(end + joint + 2)
}

/// The run with those that are joined to it, and where they end.
fn concatenated(source: &[u8], mut run: Range<usize>) -> (String, usize) {
    const MOST_PIECES: usize = 64;
    let mut text = source[run.clone()].to_vec();
    for _ in 0..MOST_PIECES {
        let Some(start) = next_literal(source, run.end) else { break };
        run = run_at(source, start);
        text.extend(&source[run.clone()]);
    }
    (text.to_str_lossy().into_owned(), run.end)
}

/// The PEM or OpenPGP block that starts at `start`, without the quotes, escapes and comment marks around its lines.
fn armoured(source: &[u8], start: usize) -> Option<String> {
    let rest = &source[start..source.len().min(start + LONGEST)];
    let label = &rest[11..11 + rest.get(11..60)?.find("-----")?];
    let last_line = [b"-----END ", label, b"-----"].concat();
    let block = rest[..rest.find(&last_line)? + last_line.len()].to_str().ok()?;
    // The block starts inside a string, if it is in one, so every other piece is between two strings.
    let pieces: Vec<&str> = block.split(QUOTES).step_by(2).collect();
    let unescaped = pieces.join("\n").replace("\\r", "").replace("\\n", "\n");
    let mut text = String::new();
    for line in unescaped.lines().map(|line| line.trim().trim_end_matches('\\')) {
        let line = ["// ", "/// ", "# ", "* ", "> "].iter().find_map(|mark| line.strip_prefix(mark)).unwrap_or(line);
        if !line.is_empty() && !line.contains(':') {
            text.extend([line.trim(), "\n"]);
        }
    }
    Some(text)
}

/// As hex, the bytes that are listed soon after `word`, if that is the end of "key".
fn byte_array_after(source: &[u8], word: usize) -> Option<(usize, String)> {
    source[..word].last().filter(|letter| letter.eq_ignore_ascii_case(&b'k'))?;
    let near = &source[word..source.len().min(word + CONTEXT)];
    let openings = near.iter().enumerate().filter(|(_, byte)| b"[{(".contains(byte));
    openings.map(|(at, _)| word + at + 1).find_map(|start| Some((start, hex::encode(byte_array(&source[start..])?))))
}

fn byte_array(source: &[u8]) -> Option<Vec<u8>> {
    const LONGEST_LIST: usize = 16 * 1024;
    const NOISE: [&str; 4] = ["(byte)", ".toByte()", "u8", "_"];
    source.trim_ascii_start().first().filter(|first| first.is_ascii_digit() || b"-(/#".contains(first))?;
    let mut bytes = Vec::new();
    for line in source[..source.len().min(LONGEST_LIST)].lines() {
        let code = line.to_str().ok()?.split(['/', '#']).next()?;
        let code = NOISE.iter().fold(code.to_owned(), |code, noise| code.replace(noise, ""));
        let list = code.split([']', '}', ')']).next()?;
        for item in list.split(',').map(str::trim).filter(|item| !item.is_empty()) {
            bytes.push(match item.strip_prefix("0x").or(item.strip_prefix("0X")) {
                Some(digits) => u8::from_str_radix(digits, 16).ok()?,
                None => item.parse().or_else(|_| item.parse().map(i8::cast_unsigned)).ok()?,
            });
        }
        if list.len() < code.len() {
            break;
        }
    }
    (bytes.len() >= 32).then_some(bytes)
}

/// The identifiers before a literal, from the last comma on, without words such as `public` and `private`.
fn name_before(source: &[u8], offset: usize) -> String {
    const MODIFIERS: [&str; 6] = ["pub", "public", "private", "fileprivate", "crate", "static"];
    let before = source[offset.saturating_sub(CONTEXT)..offset].to_str_lossy();
    let has_a_word = |part: &&str| part.as_bytes().windows(2).any(|pair| pair.iter().all(u8::is_ascii_alphabetic));
    let part = before.rsplit('\n').take(2).flat_map(|line| line.rsplit(',')).find(has_a_word).unwrap_or_default();
    let is_in_a_word = |character: char| character.is_alphanumeric() || character == '_';
    let words: Vec<&str> = part.split(|character| !is_in_a_word(character)).filter(|word| !word.is_empty()).collect();
    let is_modifier = |(index, word): &(usize, &&str)| MODIFIERS.contains(word) && index + 1 < words.len();
    words.iter().enumerate().filter(|word| !is_modifier(word)).map(|(_, word)| *word).collect::<Vec<_>>().join(" ")
}
