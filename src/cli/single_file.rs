//! `--as`: one file with no policy at hand, such as a download or a captured request.

use std::path::{Path, PathBuf};

use bstr::{BStr, BString};

use super::key_arguments;
use crate::finding::Code;
use crate::formats::{Artifact, FormatName};
use crate::message::message;
use crate::policy::{Policy, SignaturePlace, Template};
use crate::refusal::{Refusal, Result};
use crate::text::toml_string;
use crate::tree::{self, ReadError, Tree};
use crate::{paths, workspace};

const STANDARD_INPUT: &str = "-";

#[derive(clap::Args)]
#[command(next_help_heading = "One file, with no policy")]
pub struct SingleFile {
    /// Read the one PATH (- for standard input) as this format, with no policy and no layout
    #[arg(long = "as", value_name = "FORMAT")]
    as_format: Option<FormatName>,
    /// With --as: an option of the format, as in a rule: --set canon=jcs
    #[arg(long = "set", value_name = "NAME=VALUE", requires = "as_format")]
    options: Vec<String>,
    /// With --as: the signature file, if it is not PATH.sig or PATH.minisig
    #[arg(long, value_name = "FILE", requires = "as_format")]
    signature: Option<PathBuf>,
}

fn cannot_read(path: &BStr, error: &ReadError) -> Refusal {
    match error {
        ReadError::Missing => Refusal::new(message!("`{}` does not exist", paths::show(path)), "correct the path"),
        error => error.fault(path, Code::Unreadable).on(path).into(),
    }
}

impl SingleFile {
    /// The file as a tree, and a policy of one rule for it; `None` without `--as`.
    pub fn open(
        &self,
        files: &[PathBuf],
        named_policy: Option<&Path>,
        key: Option<&str>,
        needs_key: bool,
    ) -> Result<Option<(Tree, Policy)>> {
        let Some(format) = self.as_format else { return Ok(None) };
        let usage = message!("run `sigpolicy check --as {} --public-key KEY FILE`", format.name());
        let ([file], None) = (files, named_policy) else {
            return Err(Refusal::new("`--as` takes exactly one file, and no policy", usage));
        };
        if needs_key && key.is_none() && format != FormatName::Json {
            return Err(Refusal::new("`--as` needs `--public-key`: a key that the file carries proves nothing", usage));
        }
        let mut policy = self.policy(format, key)?;
        let path = as_given(file);
        let limit = Artifact::size_limit(path.as_ref(), &policy.rules[0]);
        let bytes = if path == STANDARD_INPUT {
            tree::read_to_limit(std::io::stdin().lock(), 0, limit)
        } else {
            workspace::read_from_disk(file, limit)
        };
        let mut tree = Tree::loose_files(path.clone(), bytes.map_err(|error| cannot_read(path.as_ref(), &error))?);
        let rule = &mut policy.rules[0];
        let exists = |suffix: &str| paths::to_os(paths::with_suffix(path.as_ref(), suffix).as_ref()).exists();
        if format == FormatName::Detached && !rule.places.has("signature") && !exists(".sig") && exists(".minisig") {
            rule.settings.signature = SignaturePlace::File(Template::beside(".minisig"));
        }
        match (&self.signature, rule.signature_file(path.as_ref())) {
            (Some(named), Some(expected)) => {
                let bytes = workspace::read_from_disk(named, crate::limits::SMALL_FILE_BYTES);
                tree.assume(expected, bytes.map_err(|error| cannot_read(paths::from_os(named).as_ref(), &error))?);
            }
            (Some(_), None) => {
                return Err(Refusal::new(
                    message!("the format `{}` has no signature file", format.name()),
                    "leave `--signature` out",
                ));
            }
            (None, Some(_)) if path == STANDARD_INPUT && needs_key => {
                return Err(Refusal::new(
                    "standard input has no signature file beside it",
                    "name it with `--signature FILE`",
                ));
            }
            (None, _) => {}
        }
        Ok(Some((tree, policy)))
    }

    fn policy(&self, format: FormatName, key: Option<&str>) -> Result<Policy> {
        let key = key
            .filter(|_| format != FormatName::Json)
            .map(|key| key_arguments::public_key_text(key, "--public-key"))
            .transpose()?;
        let (keys, trust) = match key {
            Some(key) => (
                format!("[keys.public-key]\npublic = {}\n", toml_string(&key)),
                "keys = [\"public-key\"]\nmode = \"enforced\"",
            ),
            None => (String::new(), "mode = \"unsigned\""),
        };
        let name = format.name();
        let mut text = format!(
            "version = 1\n{keys}[[rule]]\nname = \"{name}\"\npaths = [\"*\"]\n\
                format = \"{name}\"\nlayout = \"none\"\n{trust}\n"
        );
        let known = format.implementation().options();
        for option in &self.options {
            let Some((option, value)) = option.split_once('=').filter(|(option, _)| known.contains(option)) else {
                let help = if known.is_empty() {
                    "it has none".into()
                } else {
                    message!("write NAME=VALUE, with one of {}", crate::text::all_of(known.iter().copied()))
                };
                return Err(Refusal::new(message!("`--set {}` sets no option of the format `{}`", option, name), help));
            };
            let value = match option {
                "threshold" if value.parse::<u16>().is_ok() => value.to_owned(),
                "omit" => format!("[{}]", value.split(',').map(toml_string).collect::<Vec<_>>().join(", ")),
                _ => toml_string(value),
            };
            text.push_str(&format!("{option} = {value}\n"));
        }
        Policy::parse("--public-key".into(), text.into_bytes(), "".into()).map_err(|refusal| Refusal {
            site: None,
            help: message!("{} (with `--as`, write options as `--set NAME=VALUE`)", refusal.help),
            ..refusal
        })
    }
}

/// The path as the user wrote it, unless that hides the `.provenance` folder that a manifest's paths count from.
fn as_given(file: &Path) -> BString {
    let absolute = paths::absolute(file);
    let is_in = |path: &Path| path.parent().is_some_and(|folder| folder.ends_with(".provenance"));
    paths::from_os(if file != Path::new(STANDARD_INPUT) && is_in(&absolute) && !is_in(file) { &absolute } else { file })
}
