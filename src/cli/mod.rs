//! The command line: arguments, and one file for each command.

mod approve;
mod canon;
mod check;
mod conversions;
mod diff;
mod explain;
mod fix;
mod init;
mod install_hook;
mod key_arguments;
mod keygen;
mod output;
mod public_key;
mod reader;
mod refresh;
mod rotate;
mod run;
mod sign;
mod signer_arguments;
mod single_file;
mod status;
mod unstaged;
mod workspace;

use jiff::Timestamp;
use std::ffi::OsString;
use std::path::PathBuf;

use clap::{CommandFactory, Parser, Subcommand};

use crate::finding::refusal::{Refusal, Result};
use crate::formats;
use crate::policy::schema;
use crate::report::{self, human};
use crate::support::message::message;
use crate::support::time;
use crate::support::{paths, secret};
use workspace::Route;

const EXIT_STATUSES: &str = "\
Exit status:
  0  every signed file passed
  1  a file, the policy, the repository or the command could not be understood
  2  a signature does not hold
  3  a digest does not match
  4  a file is not laid out as the policy requires
  5  something required is absent
  6  trust or history was weakened";

/// Checks the signatures and the canonical form of signed files in a git repository
#[derive(Parser)]
#[command(name = "sigpolicy", bin_name = "sigpolicy", version, after_help = EXIT_STATUSES)]
struct Arguments {
    /// Run as if started in DIR
    #[arg(short = 'C', global = true, value_name = "DIR", help_heading = "Global options")]
    folder: Option<PathBuf>,
    /// The policy [default: the nearest sigpolicy.toml]
    #[arg(long, global = true, value_name = "FILE", help_heading = "Global options")]
    policy: Option<PathBuf>,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Check the signed files of the working tree, the index or a commit
    #[command(after_help = EXIT_STATUSES)]
    Check(check::Arguments),
    /// Show what is guarded, by which keys and until when, and what is not
    Status(status::Arguments),
    /// Print the exact bytes that a file's signature must cover
    Canon(canon::Arguments),
    /// Lay files out as the policy requires, without changing any value
    Fix(fix::Arguments),
    /// Create lists of digests and keep them up to date, with no key
    Refresh(refresh::Arguments),
    /// Lay files out, bring the digests that they list up to date, and sign them
    Sign(sign::Arguments),
    /// Sign the approval of a change to the policy or its keys
    Approve(approve::Arguments),
    /// Create a private key, and print its public key
    Keygen(keygen::Arguments),
    /// Print the public half of a key
    PublicKey(public_key::Arguments),
    /// Have a trusted key name its successor, in a signed file
    Rotate(rotate::Arguments),
    /// Write a policy for the signed files and keys that are already here
    Init,
    /// Install a git hook that runs the check
    InstallHook(install_hook::Arguments),
    /// Explain an error's code, such as bad-signature, and what to do about it
    Explain(explain::Arguments),
    /// Print a shell's completions
    Completions { shell: clap_complete::Shell },
    /// Print the JSON Schema of sigpolicy.toml, for editors
    Schema,
}

pub fn run(words: Vec<OsString>) -> u8 {
    let outcome = match Arguments::try_parse_from(&words) {
        Ok(arguments) => dispatch(arguments),
        Err(error) if error.use_stderr() => Ok(usage_error(&error, &words)),
        Err(help) => output::styled(&help.render().ansi().to_string()).map(|()| 0),
    };
    outcome.unwrap_or_else(|refusal| {
        output::styled_error(&human::refusal(&refusal));
        1
    })
}

fn parse_time(text: &str) -> std::result::Result<Timestamp, &'static str> {
    let time = time::parse(text, time::Edge::Start).or_else(|| time::after(Timestamp::now(), text));
    time.ok_or("write it as 2027-01-31 or 2027-01-31T12:00:00Z, or as +12h, +7d or +2w")
}

/// Clap's own status is 2, which here means a bad signature.
fn usage_error(error: &clap::Error, words: &[OsString]) -> u8 {
    let keys = words.iter().filter_map(|word| word.to_str()).filter(|word| secret::is_given_for_a_name(word));
    let text = keys.fold(error.render().to_string(), |text, key| text.replace(key, "(a key, not shown)"));
    text.lines().for_each(|line| output::remark(message!("{}", line)));
    1
}

fn dispatch(arguments: Arguments) -> Result<u8> {
    let folder = arguments.folder.filter(|folder| !folder.as_os_str().is_empty());
    let route = Route { start: paths::current_as_entered(), folder: folder.as_deref() };
    if let Some(folder) = &folder {
        let refusal = |error: std::io::Error| {
            Refusal::new(
                message!("cannot change to `{}`: {}", folder.display(), error),
                "give `-C` a folder that exists",
            )
        };
        std::env::set_current_dir(folder).map_err(refusal)?;
    }
    let policy = arguments.policy.as_deref();
    match arguments.command {
        Command::Check(arguments) => check::run(&arguments, policy, &route),
        Command::Status(arguments) => status::run(&arguments, policy),
        Command::Canon(arguments) => canon::run(&arguments, policy),
        Command::Fix(arguments) => fix::run(&arguments, policy),
        Command::Refresh(arguments) => refresh::run(&arguments, policy),
        Command::PublicKey(arguments) => public_key::run(&arguments),
        Command::Sign(arguments) => sign::run(&arguments, policy),
        Command::Approve(arguments) => approve::run(&arguments, policy),
        Command::Keygen(arguments) => keygen::run(&arguments),
        Command::Rotate(arguments) => rotate::run(&arguments, policy),
        Command::Init => init::run(policy),
        Command::InstallHook(arguments) => install_hook::run(&arguments, policy),
        Command::Explain(arguments) => explain::run(&arguments),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "sigpolicy", &mut script);
            output::bytes(script).map(|()| 0)
        }
        Command::Schema => output::bytes(report::json::to_text(&schema::of(&formats::specs()))).map(|()| 0),
    }
}
