//! `init`

use std::path::Path;

use super::output;
use super::workspace::Workspace;
use crate::finding::refusal::{Refusal, Result};
use crate::init;
use crate::rewrite::atomic::{self, Access};
use crate::support::message::{Message, message};
use crate::support::{paths, progress};
use crate::tree::IgnoredFiles;

pub fn run(policy: Option<&Path>) -> Result<u8> {
    let workspace = Workspace::discover(policy)?;
    let tree = workspace.on_disk(IgnoredFiles::LeftOut)?;
    let path = workspace.place_for_policy()?;
    let (name, target) =
        (paths::show(path.as_ref()), tree.disk_root().unwrap_or(Path::new("")).join(paths::to_os(path.as_ref())));
    if target.symlink_metadata().is_ok() {
        return Err(Refusal::new(
            message!("`{}` exists already", name),
            "edit it, or remove it first; `init` never overwrites",
        ));
    }
    let folder = paths::split(path.as_ref()).0;
    let proposal = progress::during(|| init::propose(&tree, folder))?;
    atomic::create(&target, proposal.text.as_bytes(), Access::Shared)?;

    output::line(message!("wrote {}", name))?;
    init::summed_up(proposal.rules).iter().try_for_each(|rule| output::line(message!("  {}", rule)))?;
    let attributes = proposal.attributes.iter().map(|line| message!("{}", line));
    let edit = proposal.needs_editing.then(|| message!("edit {}: until then, `check` refuses it", name));
    let hook = workspace.repo().map(|_| "sigpolicy install-hook".into());
    let commit = workspace
        .repo()
        .map(|_| message!("commit {} and its key files, and run `sigpolicy check --github` on pull requests", name));
    let sections: [(&str, Vec<Message>); 7] = [
        ("It trusts these keys. They were only found here, so confirm each with its owner:", proposal.trusted),
        ("These fail today, and `check` will report why:", proposal.failures),
        ("These look signed, and no rule checks them:", proposal.unchecked),
        ("Signed content holds the digests of these files, and no list checks them:", proposal.unlisted),
        ("Note:", proposal.notes),
        (
            "Signatures and digests depend on exact bytes. Keep git from converting them, in .gitattributes:",
            attributes.collect(),
        ),
        (
            "Next:",
            edit.into_iter()
                .chain(["sigpolicy check".into(), "sigpolicy status".into()])
                .chain(hook)
                .chain(commit)
                .collect(),
        ),
    ];
    for (title, lines) in sections.into_iter().filter(|(_, lines)| !lines.is_empty()) {
        output::bytes(format!("\n{title}\n"))?;
        init::summed_up(lines).iter().try_for_each(|line| output::line(message!("  {}", line)))?;
    }
    Ok(0)
}
