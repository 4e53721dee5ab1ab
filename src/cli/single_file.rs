//! `--as`: one file with no policy at hand, such as a download or a captured request.

use std::path::{Path, PathBuf};

use bstr::{BStr, BString};
use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};

use super::{key_arguments, workspace};
use crate::artifact::{Artifact, Extent, FormatKind, Policy, Rule};
use crate::check::Report;
use crate::finding::Code;
use crate::finding::refusal::{Refusal, Result};
use crate::formats;
use crate::policy::{Declaration, FROM_FLAGS, KeySource};
use crate::support::message::message;
use crate::support::text::{self, toml_string};
use crate::support::{limits, paths};
use crate::tree::{self, ReadError, Tree};

const STANDARD_INPUT: &str = "-";

#[derive(clap::Args)]
#[command(next_help_heading = "One file, with no policy")]
pub struct SingleFile {
    /// Read the one PATH (- for standard input) as this format, with no policy and no layout
    #[arg(long = "as", value_name = "FORMAT", value_parser = format_parser())]
    as_format: Option<&'static FormatKind>,
    /// With --as: an option of the format, as in a rule: --set canon=jcs
    #[arg(long = "set", value_name = "NAME=VALUE", requires = "as_format")]
    options: Vec<String>,
    /// With --as: the signature file, if it is not PATH.sig or PATH.minisig
    #[arg(long, value_name = "FILE", requires = "as_format")]
    signature: Option<PathBuf>,
}

fn format_parser() -> impl TypedValueParser<Value = &'static FormatKind> {
    let names = formats::ALL.iter().map(|kind| PossibleValue::new(kind.spec.name).help(kind.spec.about));
    let find = |name: String| {
        formats::ALL.iter().copied().find(|kind| kind.spec.name == name).ok_or("there is no such format")
    };
    PossibleValuesParser::new(names).try_map(find)
}

/// The value of `--set` as TOML, going by the option's type.
fn as_toml(option: &Declaration, value: &str) -> String {
    let schema = (option.schema)(&mut schemars::SchemaGenerator::default());
    match schema.get("type").and_then(|kind| kind.as_str()) {
        Some("integer") if value.parse::<u16>().is_ok() => value.to_owned(),
        Some("boolean") if value.parse::<bool>().is_ok() => value.to_owned(),
        Some("array") => format!("[{}]", value.split(',').map(toml_string).collect::<Vec<_>>().join(", ")),
        _ => toml_string(value),
    }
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
        extent: Extent,
    ) -> Result<Option<(Tree, Policy)>> {
        let Some(format) = self.as_format else { return Ok(None) };
        let needs_key = extent == Extent::Full;
        let usage = message!("run `sigpolicy check --as {} --public-key KEY FILE`", format.spec.name);
        let ([file], None) = (files, named_policy) else {
            return Err(Refusal::new("`--as` takes exactly one file, and no policy", usage));
        };
        let takes_signatures = self.policy(format, None)?.rules[0].format.profile.takes_signatures;
        if needs_key && key.is_none() && takes_signatures {
            return Err(Refusal::new("`--as` needs `--public-key`: a key that the file carries proves nothing", usage));
        }
        let mut policy = self.policy(format, key.filter(|_| takes_signatures))?;
        let path = as_given(file, &policy.rules[0]);
        let limit = Artifact::size_limit(path.as_ref(), &policy.rules[0]);
        let bytes = if path == STANDARD_INPUT {
            tree::read_to_limit(std::io::stdin().lock(), 0, limit)
        } else {
            workspace::read_from_disk(file, limit)
        };
        let mut tree = Tree::loose_files(path.clone(), bytes.map_err(|error| cannot_read(path.as_ref(), &error))?);
        let rule = &mut policy.rules[0];
        if let Some(format) = rule.format.for_loose_file(path.as_ref()) {
            rule.format = format;
        }
        match (&self.signature, rule.signature_file(path.as_ref())) {
            (Some(named), Some(expected)) => {
                let bytes = workspace::read_from_disk(named, limits::SMALL_FILE_BYTES);
                tree.assume(expected, bytes.map_err(|error| cannot_read(paths::from_os(named).as_ref(), &error))?);
            }
            (Some(_), None) => {
                return Err(Refusal::new(
                    message!("the format `{}` has no signature file", format.spec.name),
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

    /// The rule reads `--signature` under the name that it expects. Findings must have the real one.
    pub fn name_the_signature(&self, policy: &Policy, report: &mut Report) {
        let (Some(named), [artifact]) = (&self.signature, report.artifacts.as_slice()) else { return };
        let expected = policy.rules[0].signature_file(artifact.path.as_ref());
        for finding in &mut report.findings {
            if expected.as_ref() == Some(&finding.site.path) {
                finding.site.path = paths::from_os(named);
            }
        }
    }

    fn policy(&self, format: &FormatKind, key: Option<&str>) -> Result<Policy> {
        let key = key.map(|key| key_arguments::public_key_bytes(key, "--public-key")).transpose()?;
        let (keys, trust) = match key {
            // A key file need not be text, so its bytes are put in afterwards.
            Some(_) => ("[keys.public-key]\npublic = \"\"\n", "keys = [\"public-key\"]\nmode = \"enforced\""),
            None => ("", "mode = \"unsigned\""),
        };
        let name = format.spec.name;
        let mut text = format!(
            "version = 2\n{keys}[[rule]]\nname = \"{name}\"\npaths = [\"*\"]\n\
                format = \"{name}\"\nlayout = \"none\"\n{trust}\n"
        );
        let known: Vec<&str> = format.spec.declarations().map(|option| option.name).collect();
        for option in &self.options {
            let declared =
                |(name, value)| Some((format.spec.declarations().find(|option| option.name == name)?, value));
            let Some((option, value)) = option.split_once('=').and_then(declared) else {
                let help = if known.is_empty() {
                    "it has none".into()
                } else {
                    message!("write NAME=VALUE, with one of {}", text::all_of(known.iter().copied()))
                };
                return Err(Refusal::new(message!("`--set {}` sets no option of the format `{}`", option, name), help));
            };
            text.push_str(&format!("{} = {}\n", option.name, as_toml(option, value)));
        }
        let mut policy =
            formats::parse_policy(FROM_FLAGS.into(), text.into_bytes(), "".into()).map_err(|refusal| Refusal {
                site: None,
                help: message!("{} (with `--as`, write options as `--set NAME=VALUE`)", refusal.help),
                ..refusal
            })?;
        if let Some(key) = key {
            policy.key_sets[0].source = KeySource::Inline(key);
        }
        Ok(policy)
    }
}

/// The path as the user wrote it, unless that hides a folder whose name bears on the verdict.
fn as_given(file: &Path, rule: &Rule) -> BString {
    let absolute = paths::absolute(file);
    let folder_of = |path: &Path| path.parent().and_then(Path::file_name).map(|name| paths::from_os(name.as_ref()));
    let is_in = |path: &Path| {
        folder_of(path).is_some_and(|name| rule.format.profile.telling_folder.is_some_and(|telling| name == telling))
    };
    paths::from_os(if file != Path::new(STANDARD_INPUT) && is_in(&absolute) && !is_in(file) { &absolute } else { file })
}
