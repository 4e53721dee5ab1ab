//! `rotate`

use std::path::{Path, PathBuf};

use jiff::Timestamp;

use super::key_arguments::{self, PrivateKeyArguments};
use super::output;
use super::workspace::Workspace;
use crate::crypto::PublicKey;
use crate::crypto::envelope::Envelope;
use crate::finding::refusal::{Refusal, Result};
use crate::json::Style;
use crate::rewrite::atomic::{self, Access};
use crate::support::message::{Message, message};
use crate::support::paths;
use crate::support::text::toml_string;
use crate::tree::IgnoredFiles;
use crate::trust::Trust;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    old: PrivateKeyArguments,
    /// The successor's public key, or a file that holds it
    #[arg(long, value_name = "PUBLIC", allow_hyphen_values = true)]
    new: String,
    /// Where to write the envelope
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
}

pub fn run(arguments: &Arguments, policy: Option<&Path>) -> Result<u8> {
    let new = key_arguments::one_public_key(&arguments.new, "--new")?.public;
    let old = arguments.old.load()?;
    if old.public().id() == new.id() {
        return Err(Refusal::new("the new key is the old key", "make a successor with `sigpolicy keygen`"));
    }
    let advice = advice(&arguments.out, policy, &old.public(), &new)?;
    let envelope = Style::PRETTY.write(&Envelope::sign(&old, &new, Timestamp::now()).to_json()) + "\n";
    atomic::create(&arguments.out, envelope.as_bytes(), Access::Shared)?;
    output::line(message!(
        "wrote {}: trust passes to key {} ({})",
        arguments.out.display(),
        new.hex(),
        new.id().base64()
    ))?;
    advice.into_iter().try_for_each(output::line)?;
    output::line(
        "the old key stays trusted; to retire it, sign again with the new key and `--replace`, list that key directly, and then revoke or remove the old one",
    )
    .map(|()| 0)
}

/// What the policy needs. An envelope can be made without one, so a policy that does not load only makes this general.
fn advice(out: &Path, policy: Option<&Path>, old: &PublicKey, new: &PublicKey) -> Result<Vec<Message>> {
    let add = |place: Message, pattern: String| {
        vec![message!("add it to {}:", place), message!("  rotations = [{}]", toml_string(&pattern))]
    };
    let load = || -> Result<_> {
        let workspace = Workspace::discover(policy)?;
        let tree = workspace.on_disk(IgnoredFiles::LeftOut)?;
        let policy = workspace.policy(&tree)?;
        Ok((Trust::load(&policy, &tree, Timestamp::now())?, policy, workspace.tree_path(out)?))
    };
    let general = || add("the old key's [keys.NAME] table in the policy".into(), paths::from_os(out).to_string());
    let Ok((trust, policy, path)) = load() else { return Ok(general()) };
    if let Some(earlier) =
        trust.envelopes.iter().find(|listing| listing.envelope.old == *old.id() && listing.envelope.new != *new.id())
    {
        let message = message!(
            "`{}` already gives the old key a successor, and a second one would void both",
            paths::show(earlier.path.as_ref())
        );
        return Err(Refusal::new(message, "rotate from that successor instead"));
    }
    let Some(set) = trust
        .keys
        .iter()
        .find(|key| key.public.id() == old.id() && key.is_usable())
        .and_then(|key| policy.key_set(&key.set))
    else {
        return Ok([
            vec!["the old key is not a usable key of the policy, so the envelope confers nothing until it is".into()],
            general(),
        ]
        .concat());
    };
    if set.rotations.matches(path.as_ref()) {
        return Ok(vec![message!("`rotations` of [keys.{}] covers it already: commit it", set.name)]);
    }
    let folder = paths::split(policy.path.as_ref()).0;
    let relative = path.strip_prefix(paths::join(folder, "").as_slice()).unwrap_or(&path);
    Ok(add(
        message!("[keys.{}] in {}", set.name, paths::show(policy.path.as_ref())),
        globset::escape(&paths::show(relative.into())),
    ))
}
