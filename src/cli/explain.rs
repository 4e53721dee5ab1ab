//! `explain`

use super::output;
use crate::finding::manual;
use crate::finding::refusal::{Refusal, Result};
use crate::support::message::message;
use crate::support::text::{closest, quoted};

#[derive(clap::Args)]
pub struct Arguments {
    /// A finding's code, such as bad-signature, or a cause, such as with-crlf [default: list them]
    code: Option<String>,
}

pub fn run(arguments: &Arguments) -> Result<u8> {
    let names = || manual::entries().map(|(name, _)| name);
    let Some(code) = &arguments.code else {
        return output::bytes(names().map(|name| format!("{name}\n")).collect::<String>()).map(|()| 0);
    };
    // A cause may come with its pointer, as in `included:/id`.
    let name = code.split(':').next().unwrap_or(code);
    let text = manual::entry(name).ok_or_else(|| {
        let help = closest(name, names())
            .map_or("`sigpolicy explain` lists them".into(), |similar| message!("did you mean `{}`?", similar));
        Refusal::new(message!("there is no code or cause {}", quoted(code)), help)
    })?;
    output::bytes(format!("{name}\n\n{text}\n")).map(|()| 0)
}
