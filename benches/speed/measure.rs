//! Timing commands and functions against each other.

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

pub type Contender<'a> = (&'a str, Box<dyn Fn() + 'a>);

pub fn command(folder: &Path, words: &[&str]) -> Command {
    let program = if words[0] == "sigpolicy" { env!("CARGO_BIN_EXE_sigpolicy") } else { words[0] };
    let mut command = Command::new(program);
    command.args(&words[1..]).current_dir(folder).stdout(Stdio::null());
    command.env("GIT_CONFIG_GLOBAL", "/dev/null").env("GIT_CONFIG_NOSYSTEM", "1");
    command
}

/// A run that ends otherwise than expected did other work than it is timed for.
pub fn run(folder: &Path, words: &[&str], status: i32) {
    let ended = command(folder, words).status().unwrap_or_else(|error| panic!("cannot start `{}`: {error}", words[0]));
    assert_eq!(ended.code(), Some(status), "{words:?}");
}

pub fn contender<'a>(name: &'a str, folder: &'a Path, words: &[&'a str], status: i32) -> Contender<'a> {
    let words = words.to_vec();
    (name, Box::new(move || run(folder, &words, status)))
}

/// Prints each contender's median time, and its ratio to the first's. They take turns, so that noise falls on all.
pub fn compare(title: &str, rounds: usize, contenders: &[Contender]) {
    let mut times = vec![Vec::new(); contenders.len()];
    for _ in 0..rounds {
        for ((_, work), times) in contenders.iter().zip(&mut times) {
            let start = Instant::now();
            work();
            times.push(start.elapsed().as_secs_f64());
        }
    }
    times.iter_mut().for_each(|times| times.sort_by(f64::total_cmp));
    println!("\n{title} (median of {rounds})");
    for ((name, _), own) in contenders.iter().zip(&times) {
        println!("  {name:<44} {:>8.3} s {:>7.2}x", own[rounds / 2], own[rounds / 2] / times[0][rounds / 2]);
    }
}

/// Prints the most memory that `sigpolicy` holds with these arguments, as GNU time reports it.
pub fn peak_memory(folder: &Path, arguments: &[&str]) {
    let words = [&["/usr/bin/time", "-f", "%M", env!("CARGO_BIN_EXE_sigpolicy")], arguments].concat();
    let output = command(folder, &words).stderr(Stdio::piped()).output().expect("GNU time is installed");
    let kibibytes: f64 =
        String::from_utf8_lossy(&output.stderr).lines().last().and_then(|line| line.parse().ok()).expect("a size");
    println!("  {:<44} {:>8.0} MB", format!("peak memory of `{}`", arguments.join(" ")), kibibytes * 1024.0 / 1e6);
}
