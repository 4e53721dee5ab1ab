//! Posting to GitHub. Only this module knows octocrab and tokio, and nothing here changes a verdict.

mod check_run;
mod client;
mod comment;
mod event;
mod positions;

use std::io::Write;
use std::time::Duration;

pub use event::Event;

use crate::refusal::Refusal;
use crate::report::escape::clipped;
use crate::report::{Report, commands, markdown};
use crate::tree::Tree;
use check_run::CheckRun;
use client::{Client, Outcome};
use event::variable;

/// A comment and a check run's summary may have 65,535 bytes.
const TEXT_BYTES: usize = 65_000;
/// A step summary is dropped whole beyond 1 MiB.
const STEP_SUMMARY_BYTES: usize = 1_000_000;
const REASON_BYTES: usize = 300;

pub struct Poster<'a> {
    pub event: &'a Event,
    pub check_name: &'a str,
    pub comment: bool,
    pub time: Duration,
}

/// What could not be posted, for the log.
#[derive(Default)]
pub struct Leftovers {
    /// Workflow commands for what the check run lacks.
    pub commands: String,
    /// One line each.
    pub problems: Vec<String>,
}

/// A verdict in the shapes that GitHub takes.
struct Content {
    exit_status: u8,
    /// Errors, warnings and verified artifacts.
    counts: [usize; 3],
    title: String,
    text: String,
    step_summary: String,
    annotations: Vec<serde_json::Value>,
    commands: Vec<String>,
}

impl Poster<'_> {
    pub fn post_report(&self, report: &mut Report, tree: &Tree) -> Leftovers {
        let head = tree.repo().zip(self.event.head()).and_then(|(repo, head)| {
            Tree::commit(repo, repo.resolve(&head).ok().filter(|head| Some(*head) != tree.tip())?).ok()
        });
        if let Some(head) = head.filter(|_| self.event.pull_request_number().is_some()) {
            positions::move_to_head(&mut report.findings, tree, &head);
        }
        self.post(Content {
            exit_status: report.exit_status(),
            counts: [report.errors(), report.warnings(), report.verified()],
            title: report.summary(),
            text: markdown::render(report, TEXT_BYTES - comment::marker(self.check_name).len().min(TEXT_BYTES / 2)),
            step_summary: markdown::render(report, STEP_SUMMARY_BYTES),
            annotations: report.findings.iter().map(check_run::of_finding).collect(),
            commands: report.findings.iter().map(commands::finding).collect(),
        })
    }

    /// A run that could not judge is a failure: `neutral` would satisfy a required check.
    pub fn post_refusal(&self, refusal: &Refusal) -> Leftovers {
        self.post(Content {
            exit_status: 1,
            counts: [1, 0, 0],
            title: "could not judge".to_owned(),
            text: markdown::refusal(refusal),
            step_summary: markdown::refusal(refusal),
            annotations: check_run::of_refusal(refusal).into_iter().collect(),
            commands: vec![commands::refusal(refusal)],
        })
    }

    fn post(&self, mut content: Content) -> Leftovers {
        let [errors, warnings, verified] = content.counts;
        let outputs =
            format!("errors={errors}\nwarnings={warnings}\nverified={verified}\nexit-code={}\n", content.exit_status);
        let files = [("GITHUB_OUTPUT", &outputs), ("GITHUB_STEP_SUMMARY", &content.step_summary)];
        let mut problems: Vec<String> = files.into_iter().filter_map(|(name, text)| append(name, text).err()).collect();

        let head = self.event.head().unwrap_or_default();
        let annotations = std::mem::take(&mut content.annotations);
        let mut run = CheckRun {
            name: self.check_name,
            head: &head,
            passed: content.exit_status == 0,
            title: content.title.clone(),
            summary: content.text.clone(),
            annotations,
            posted: 0,
        };
        let token = variable("GITHUB_TOKEN").map(|token| token.trim().to_owned()).filter(|token| !token.is_empty());
        let (checked, commented) =
            self.use_api(token.as_deref(), &content, &mut run).unwrap_or_else(|why| (Err(why), Ok(())));
        let failure = match (&checked, commented) {
            (Ok(()), Ok(())) => None,
            (Ok(()), Err(why)) => Some(("could not post the comment", why)),
            (Err(why), Ok(())) => {
                Some(("could not post the check run, so findings are shown as workflow commands", why.clone()))
            }
            (Err(why), Err(_)) => Some((
                "could not post the check run or the comment, so findings are shown as workflow commands",
                why.clone(),
            )),
        };
        // A server or a proxy may echo the token in its answer.
        let hide = |why: String| token.iter().fold(why, |why, token| why.replace(token, "***"));
        problems.extend(failure.map(|(what, why)| format!("{what}: {}", clipped(&hide(why), REASON_BYTES))));
        Leftovers {
            commands: if checked.is_ok() { String::new() } else { content.commands[run.posted..].concat() },
            problems,
        }
    }

    /// The outcomes of the check run and of the comment. Neither costs the other.
    fn use_api(
        &self,
        token: Option<&str>,
        content: &Content,
        run: &mut CheckRun,
    ) -> Outcome<(Outcome<()>, Outcome<()>)> {
        let token = token.ok_or("`GITHUB_TOKEN` is not set")?;
        if run.head.is_empty() {
            return Err("neither `GITHUB_SHA` nor the event names a commit".to_owned());
        }
        let runtime =
            tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(|error| error.to_string())?;
        let outcomes = runtime.block_on(async {
            let client = Client::from_environment(token, self.time)?;
            let created = run.create(&client).await;
            let commented = match self.event.pull_request_number().filter(|_| self.comment) {
                Some(number) => {
                    comment::post(
                        &client,
                        number,
                        &comment::marker(self.check_name),
                        &content.text,
                        content.commands.is_empty(),
                    )
                    .await
                }
                None => Ok(()),
            };
            let checked = match created {
                Ok(id) => run.annotate_the_rest(&client, id).await,
                Err(why) => Err(why),
            };
            Ok((checked, commented))
        });
        // A name lookup that hangs must not hold up the exit.
        runtime.shutdown_background();
        outcomes
    }
}

/// Appends to the file that the runner names in a variable, if it names one.
fn append(name: &str, text: &str) -> Outcome<()> {
    let Some(path) = variable(name) else { return Ok(()) };
    let file = std::fs::OpenOptions::new().append(true).create(true).open(path);
    file.and_then(|mut file| file.write_all(text.as_bytes()))
        .map_err(|error| format!("could not write `{name}`: {error}"))
}
