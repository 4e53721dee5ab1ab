//! The check run, with every finding as an annotation.

use serde_json::{Value, json};

use super::client::{Client, Outcome, Request};
use super::links::is_in_repository;
use crate::finding::refusal::Refusal;
use crate::finding::source::Site;
use crate::finding::{Finding, Severity};
use crate::report::escape::{self, clipped};
use crate::report::{full_text, refusal_text};
use crate::support::paths;
use crate::support::text::counted;

/// GitHub refuses a request with more.
const ANNOTATIONS_A_REQUEST: usize = 50;
const MESSAGE_BYTES: usize = 60_000;
const TITLE_BYTES: usize = 255;

fn annotation(site: &Site, severity: Severity, title: &str, message: &str) -> Value {
    let width = site.excerpt.as_ref().map_or(0, |excerpt| excerpt.marked.chars().count());
    json!({
        "path": paths::show(site.path.as_ref()),
        "start_line": site.line,
        "end_line": site.line,
        "start_column": site.column,
        "end_column": site.column + width.saturating_sub(1),
        "annotation_level": if severity == Severity::Error { "failure" } else { "warning" },
        "title": title,
        "message": clipped(message, MESSAGE_BYTES),
    })
}

pub fn of_finding(finding: &Finding) -> Value {
    annotation(&finding.site, finding.severity, finding.code.name(), &full_text(finding))
}

pub fn of_refusal(refusal: &Refusal) -> Option<Value> {
    Some(annotation(refusal.site.as_ref()?, Severity::Error, "sigpolicy could not judge", &refusal_text(refusal)))
}

pub struct CheckRun<'a> {
    pub name: &'a str,
    pub head: &'a str,
    pub passed: bool,
    pub title: String,
    pub summary: String,
    pub annotations: Vec<Value>,
    /// How many of `annotations` GitHub has.
    pub posted: usize,
}

impl CheckRun<'_> {
    fn next_output(&self) -> (Value, usize) {
        let end = self.annotations.len().min(self.posted + ANNOTATIONS_A_REQUEST);
        let placed = |annotation: &Value| {
            let mut annotation = annotation.clone();
            // A path outside the repository would get the whole request refused.
            if !annotation["path"].as_str().is_some_and(is_in_repository) {
                annotation["path"] = ".github".into();
            }
            annotation
        };
        let batch: Vec<Value> = self.annotations[self.posted..end].iter().map(placed).collect();
        // Each request may be the last that there is time for, so each says what is still missing.
        let summary = match self.annotations.len() - end {
            0 => self.summary.clone(),
            left => format!(
                "{}\nNot annotated: {}. The job's log has them all.\n",
                self.summary,
                counted(left, "more finding")
            ),
        };
        (json!({"title": clipped(&self.title, TITLE_BYTES), "summary": summary, "annotations": batch}), end)
    }

    /// Creates the run already completed, so that no later failure can leave it pending. Returns its id.
    pub async fn create(&mut self, client: &Client) -> Outcome<u64> {
        let external_id = format!("sigpolicy-{}-{}", jiff::Timestamp::now().as_nanosecond(), std::process::id());
        let (output, end) = self.next_output();
        let conclusion = if self.passed { "success" } else { "failure" };
        let body = json!({"name": self.name, "head_sha": self.head, "external_id": external_id,
            "status": "completed", "conclusion": conclusion, "output": output});
        let listing = format!(
            "{}/commits/{}/check-runs?check_name={}&filter=all&per_page=100",
            client.repository,
            self.head,
            escape::url(self.name.as_bytes())
        );
        let read_back = async || {
            let runs = client.send(Request::Get, &listing).await?.body;
            Ok(runs["check_runs"]
                .as_array()
                .and_then(|runs| runs.iter().find(|run| run["external_id"] == external_id).cloned()))
        };
        let run =
            client.send_once(Request::Post(&body), &format!("{}/check-runs", client.repository), read_back).await?;
        self.posted = end;
        run["id"].as_u64().ok_or_else(|| "GitHub's answer has no id".to_owned())
    }

    /// Each update appends, so after an unclear answer the count shows whether it landed.
    pub async fn annotate_the_rest(&mut self, client: &Client, id: u64) -> Outcome<()> {
        let route = format!("{}/check-runs/{id}", client.repository);
        while self.posted < self.annotations.len() {
            let (output, end) = self.next_output();
            let read_back = async || {
                let run = client.send(Request::Get, &route).await?.body;
                let count =
                    run["output"]["annotations_count"].as_u64().ok_or("GitHub's answer has no count of annotations")?;
                Ok((count >= end as u64).then_some(run))
            };
            client.send_once(Request::Patch(&json!({"output": output})), &route, read_back).await?;
            self.posted = end;
        }
        Ok(())
    }
}
