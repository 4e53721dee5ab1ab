//! The standard streams. A reader that has gone away is no error, and changes no exit status.

use std::io::{self, ErrorKind, Write};

use anstream::{AutoStream, ColorChoice};

use crate::finding::refusal::{Refusal, Result};
use crate::report::escape::printable;
use crate::support::message::{Message, message};

fn is_closed_pipe(error: &io::Error) -> bool {
    // ERROR_NO_DATA and ERROR_PIPE_NOT_CONNECTED.
    const WINDOWS_CODES: [Option<i32>; 2] = [Some(232), Some(233)];
    error.kind() == ErrorKind::BrokenPipe || (cfg!(windows) && WINDOWS_CODES.contains(&error.raw_os_error()))
}

fn finish(written: io::Result<()>) -> Result<()> {
    match written {
        Err(error) if !is_closed_pipe(&error) => {
            Err(Refusal::new(message!("cannot write the output: {}", error), "free some space, or send it elsewhere"))
        }
        _ => Ok(()),
    }
}

/// Exactly these bytes, on standard output.
pub fn bytes(bytes: impl AsRef<[u8]>) -> Result<()> {
    let mut out = io::stdout().lock();
    finish(out.write_all(bytes.as_ref()).and_then(|()| out.flush()))
}

/// Text with colour codes, which stay only on a terminal and without `NO_COLOR`.
pub fn styled(text: &str) -> Result<()> {
    match AutoStream::choice(&io::stdout()) {
        // Stripping in one piece makes one write, where the stream would make one for each line.
        ColorChoice::Never => bytes(anstream::adapter::strip_str(text).to_string()),
        _ => finish(anstream::stdout().lock().write_all(text.as_bytes())),
    }
}

/// One line on standard output. It may hold text from the repository.
pub fn line(text: impl Into<Message>) -> Result<()> {
    bytes(printable(&text.into().plain()) + "\n")
}

/// Text with colour codes, on standard error. There is nowhere to report a failure of this.
pub fn styled_error(text: &str) {
    let _ = anstream::stderr().lock().write_all(text.as_bytes());
}

/// One line on standard error. It may hold text from the repository.
pub fn remark(text: impl Into<Message>) {
    styled_error(&(printable(&text.into().plain()) + "\n"));
}
