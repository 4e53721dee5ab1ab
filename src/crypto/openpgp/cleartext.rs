//! A file that is one clearsigned message. A reader takes all of it for signed, so nothing else may stand in it.

use bstr::ByteSlice;

use crate::finding::source::Span;
use crate::finding::{Code, Fault};

pub const FIRST_LINE: &str = "-----BEGIN PGP SIGNED MESSAGE-----";
const SIGNATURE_LINE: &[u8] = b"-----BEGIN PGP SIGNATURE-----";
const LAST_LINE: &[u8] = b"-----END PGP SIGNATURE-----";
const SIGNATURE_HEADERS: [&str; 4] = ["Version: ", "Comment: ", "Charset: ", "MessageID: "];

pub struct Cleartext<'a> {
    /// Those that the headers announce.
    pub hashes: Vec<&'a str>,
    /// Lines without trailing blanks, joined by CRLF.
    pub signed: Vec<u8>,
    /// Where each line starts, in `signed` and in the file.
    pub line_starts: Vec<(usize, usize)>,
    pub signature: &'a [u8],
    pub signature_span: Span,
    /// The lines of the text as the file has them.
    escaped: &'a [u8],
}

impl Cleartext<'_> {
    /// The text with its own line ends and blanks.
    pub fn text(&self) -> Vec<u8> {
        let lines = self.escaped.lines_with_terminator();
        lines.flat_map(|line| line.strip_prefix(b"- ").unwrap_or(line)).copied().collect()
    }
}

/// The names in a `Hash` header.
fn hashes_in(line: &[u8]) -> Option<Vec<&str>> {
    const KNOWN: [&str; 9] =
        ["MD5", "SHA1", "RIPEMD160", "SHA224", "SHA256", "SHA384", "SHA512", "SHA3-256", "SHA3-512"];
    let names = line.strip_prefix(b"Hash: ")?.to_str().ok()?.split(',');
    names.map(|name| Some(name.trim()).filter(|name| KNOWN.contains(name))).collect()
}

fn is_armour_header(line: &[u8]) -> bool {
    let has_control = line.iter().any(|byte| byte.is_ascii_control() && *byte != b'\t');
    SIGNATURE_HEADERS.iter().any(|header| line.starts_with(header.as_bytes())) && !has_control
}

fn is_base64(line: &[u8]) -> bool {
    line.trim_ascii().iter().all(|byte| byte.is_ascii_alphanumeric() || b"+/=".contains(byte))
}

pub fn parse(bytes: &[u8]) -> Result<Cleartext<'_>, Fault> {
    let mut lines = bytes.split_inclusive(|byte| *byte == b'\n').scan(0, |next, line| {
        let start = std::mem::replace(next, *next + line.len());
        Some((start, line.trim_end_with(|last| matches!(last, ' ' | '\t' | '\r' | '\n'))))
    });
    let unsigned = |(start, line): (usize, &[u8]), message: &'static str| {
        Fault::new(Code::InvalidArtifact, message, "restore the file, or leave only its text and sign that again")
            .at(Span::new(start, start + line.len()))
    };
    let cut_short = || unsigned((bytes.len(), b""), "the signed message is cut short");
    let first = lines.find(|(_, line)| !line.is_empty()).unwrap_or((0, b""));
    if first.1 != FIRST_LINE.as_bytes() {
        return Err(unsigned(first, "the file does not begin as a PGP signed message, so this is not signed"));
    }
    let mut hashes = Vec::new();
    for header in lines.by_ref().take_while(|(_, line)| !line.is_empty()) {
        let unknown =
            || unsigned(header, "this header is not signed, and only `Hash` with a known name may stand here");
        hashes.extend(hashes_in(header.1).ok_or_else(unknown)?);
    }
    let (mut signed, mut line_starts, mut text_start) = (Vec::new(), Vec::new(), None);
    let signature_start = loop {
        let (start, line) = lines.next().ok_or_else(cut_short)?;
        text_start.get_or_insert(start);
        let (start, line) = match line {
            SIGNATURE_LINE => break start,
            [b'-'] if bytes.get(start + 1) == Some(&b' ') => (start + 1, &line[1..]),
            [b'-', b' ', rest @ ..] => (start + 2, rest),
            [b'-', ..] => return Err(unsigned((start, line), "a line that begins with a dash must be escaped")),
            _ => (start, line),
        };
        signed.extend(if line_starts.is_empty() { &b""[..] } else { b"\r\n" });
        line_starts.push((signed.len(), start));
        signed.extend(line);
    };
    let mut lines = lines.skip_while(|(_, line)| is_armour_header(line));
    let last = lines.find(|(_, line)| !is_base64(line)).ok_or_else(cut_short)?;
    if let Some(stray) =
        Some(last).filter(|(_, line)| *line != LAST_LINE).or_else(|| lines.find(|(_, line)| !line.is_empty()))
    {
        return Err(unsigned(stray, "this lies outside the signed message, so it is not signed"));
    }
    let signature_span = Span::new(signature_start, signature_start + SIGNATURE_LINE.len());
    let escaped = &bytes[text_start.unwrap_or(signature_start)..signature_start];
    Ok(Cleartext { hashes, signed, line_starts, signature: &bytes[signature_start..], signature_span, escaped })
}
