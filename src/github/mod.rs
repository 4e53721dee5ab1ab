//! Posting to GitHub. Only this module knows octocrab and tokio, and nothing here changes a verdict.

mod check_run;
mod client;
mod comment;
mod event;
mod links;
mod plan;
mod positions;

use std::io::Write;
use std::time::Duration;

pub use event::Event;
pub use plan::Plan;

use crate::check::Report;
use crate::finding::refusal::Refusal;
use crate::finding::source::Site;
use crate::report::escape::clipped;
use crate::report::{annotated, commands, markdown};
use crate::tree::Tree;
use check_run::CheckRun;
use client::{Client, Outcome};
use event::variable;
use links::Links;

/// A comment and a check run's summary may have 65,535 bytes.
const TEXT_BYTES: usize = 64_900;
/// A step summary is dropped whole beyond 1 MiB.
const STEP_SUMMARY_BYTES: usize = 1_000_000;
const REASON_BYTES: usize = 600;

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
        let head = tree.repo().zip(self.event.head());
        let head = head.and_then(|(repo, head)| Tree::commit(repo, repo.resolve(&head).ok()?).ok());
        if let Some(head) =
            head.as_ref().filter(|head| head.tip() != tree.tip() && self.event.pull_request_number().is_some())
        {
            positions::move_to_head(&mut report.findings, tree, head);
        }
        // Time may run out before the last annotation.
        report.findings.sort_by_key(|finding| finding.severity);
        let links = Links::at_head(self.event);
        let is_there = |site: &Site| !head.as_ref().unwrap_or(tree).lacks(site.path.as_ref());
        let link = |site: &Site| links.as_ref().filter(|_| is_there(site))?.to(site);
        let annotations = annotated(&report.findings);
        self.post(Content {
            exit_status: report.exit_status(),
            counts: [report.errors(), report.warnings(), report.verified()],
            title: report.summary(),
            text: markdown::render(
                report,
                &link,
                TEXT_BYTES - comment::marker(self.check_name).len().min(TEXT_BYTES / 2),
            ),
            step_summary: markdown::render(report, &link, STEP_SUMMARY_BYTES),
            annotations: annotations.iter().map(|finding| check_run::of_finding(finding)).collect(),
            commands: annotations.iter().map(|finding| commands::finding(finding)).collect(),
        })
    }

    /// A run that could not judge is a failure: `neutral` would satisfy a required check.
    pub fn post_refusal(&self, refusal: &Refusal) -> Leftovers {
        let links = Links::at_head(self.event);
        let text = markdown::refusal(refusal, &|site| links.as_ref()?.to(site));
        self.post(Content {
            exit_status: 1,
            counts: [1, 0, 0],
            title: "could not judge".to_owned(),
            text: text.clone(),
            step_summary: text,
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
            (Err(why), Ok(())) if run.posted > 0 => {
                Some(("could not annotate every finding, so the rest are shown as workflow commands", why.clone()))
            }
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
                Some(number) => comment::post(&client, number, &comment::marker(self.check_name), content).await,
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
