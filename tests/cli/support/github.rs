//! GitHub on loopback: it keeps state, enforces the real limits, and fails on request.

use std::sync::{Arc, Mutex, MutexGuard};

use serde_json::{Value, json};
use tiny_http::{Header, Request, Response, Server};

pub const TOKEN: &str = "token-for-the-loopback-server";
const PREFIX: &str = "/api/v3/repos/example/site/";

pub const MOVED: &str = "/api/v3/repositories/42/";

#[derive(Clone, Copy)]
pub enum Fault {
    Status(u16),
    /// The write lands, and then the answer is 502.
    LostAnswer,
    RetryAfter(u64),
    ExhaustedForAnHour,
    Silence,
    SecondaryLimit,
    /// To a route of this server, or to another address.
    MovedTo(&'static str),
}

#[derive(Default)]
pub struct State {
    pub runs: Vec<Value>,
    pub comments: Vec<Value>,
    /// `METHOD path`, in order.
    pub requests: Vec<String>,
    pub writes: Vec<std::time::Instant>,
    /// For requests that start with the text: the fault, and how many more times.
    faults: Vec<(&'static str, Fault, usize)>,
    unanswered: Vec<Request>,
}

pub struct GitHub {
    server: Arc<Server>,
    state: Arc<Mutex<State>>,
}

type Answer = (u16, Value, Vec<String>);

fn refusal(status: u16, message: &str) -> Answer {
    (status, json!({"message": message}), Vec::new())
}

impl GitHub {
    pub fn start() -> GitHub {
        let github = GitHub { server: Arc::new(Server::http("127.0.0.1:0").unwrap()), state: Arc::default() };
        let (server, state) = (github.server.clone(), github.state.clone());
        std::thread::spawn(move || server.incoming_requests().for_each(|request| state.lock().unwrap().serve(request)));
        github
    }

    pub fn address(&self) -> String {
        format!("http://{}", self.server.server_addr())
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    pub fn fail(&self, requests: &'static str, fault: Fault, times: usize) {
        self.state().faults.push((requests, fault, times));
    }

    /// The one check run.
    #[track_caller]
    pub fn run(&self) -> Value {
        let runs = self.state().runs.clone();
        assert_eq!(runs.len(), 1);
        runs[0].clone()
    }

    pub fn annotations(&self) -> Vec<Value> {
        self.run()["annotations"].as_array().unwrap().clone()
    }

    pub fn own_comments(&self) -> Vec<String> {
        self.state()
            .comments
            .iter()
            .filter(|comment| comment["user"]["type"] == "Bot")
            .map(|comment| comment["body"].as_str().unwrap().to_owned())
            .collect()
    }
}

impl Drop for GitHub {
    fn drop(&mut self) {
        self.server.unblock();
    }
}

fn is_text(value: &Value, most_bytes: usize) -> bool {
    value.as_str().is_some_and(|text| !text.is_empty() && text.len() <= most_bytes)
}

fn is_annotation(annotation: &Value) -> bool {
    let positive = |name: &str| annotation[name].as_u64().is_some_and(|number| number > 0);
    let columns_hold = annotation["start_column"].is_null()
        || (positive("start_column") && positive("end_column") && annotation["start_line"] == annotation["end_line"]);
    annotation["path"]
        .as_str()
        .is_some_and(|path| !path.starts_with('/') && !path.starts_with("./") && !path.starts_with("../"))
        && positive("start_line")
        && positive("end_line")
        && columns_hold
        && matches!(annotation["annotation_level"].as_str(), Some("notice" | "warning" | "failure"))
        && is_text(&annotation["title"], 255)
        && is_text(&annotation["message"], 65_536)
}

/// Appends the output's annotations to the run, or refuses the request whole.
fn apply_output(run: &mut Value, output: &Value) -> Result<(), Answer> {
    let annotations = output["annotations"].as_array().cloned().unwrap_or_default();
    if !is_text(&output["title"], 255)
        || !is_text(&output["summary"], 65_535)
        || annotations.len() > 50
        || !annotations.iter().all(is_annotation)
    {
        return Err(refusal(422, "Validation Failed"));
    }
    run["annotations"].as_array_mut().unwrap().extend(annotations);
    run["output"] = json!({"title": output["title"], "summary": output["summary"],
        "annotations_count": run["annotations"].as_array().unwrap().len()});
    Ok(())
}

impl State {
    fn serve(&mut self, mut request: Request) {
        let body: Value = serde_json::from_reader(request.as_reader()).unwrap_or_default();
        let has_moved = request.url().starts_with(MOVED);
        let url = request
            .url()
            .split_once(if has_moved { MOVED } else { PREFIX })
            .map_or(request.url(), |(_, rest)| rest)
            .to_owned();
        self.writes.extend((request.method().as_str() != "GET").then(std::time::Instant::now));
        let line = format!("{} {url}", request.method());
        let authorization = request
            .headers()
            .iter()
            .find(|header| header.field.equiv("authorization"))
            .map(|header| header.value.to_string());
        let fault =
            self.faults.iter_mut().find(|(start, _, times)| line.starts_with(start) && *times > 0 && !has_moved).map(
                |(_, fault, times)| {
                    *times -= 1;
                    *fault
                },
            );
        let (status, answer, headers) = match fault {
            _ if authorization != Some(format!("Bearer {TOKEN}")) => {
                refusal(401, &format!("Bad credentials: {authorization:?}"))
            }
            Some(Fault::Silence) => return self.unanswered.push(request),
            Some(Fault::Status(403)) => refusal(403, "Resource not accessible by integration"),
            Some(Fault::Status(422)) => {
                let errors =
                    json!([{"resource": "CheckRun", "field": "annotations", "code": "invalid"}, "no such path"]);
                (422, json!({"message": "Validation Failed", "errors": errors}), Vec::new())
            }
            Some(Fault::SecondaryLimit) => refusal(403, "You have exceeded a secondary rate limit"),
            Some(Fault::MovedTo(start)) => (307, json!({}), vec![format!("location: {start}{url}")]),
            Some(Fault::Status(status)) => refusal(status, "failed"),
            Some(Fault::RetryAfter(seconds)) => (429, json!({}), vec![format!("retry-after: {seconds}")]),
            Some(Fault::ExhaustedForAnHour) => (
                403,
                json!({}),
                vec![
                    "x-ratelimit-remaining: 0".into(),
                    format!("x-ratelimit-reset: {}", jiff::Timestamp::now().as_second() + 3600),
                ],
            ),
            Some(Fault::LostAnswer) => self
                .route(request.method().as_str(), &url, body)
                .map_or_else(|refusal| refusal, |_| refusal(502, "Bad Gateway")),
            None => self.route(request.method().as_str(), &url, body).unwrap_or_else(|refusal| refusal),
        };
        self.requests.push(line);
        let response = headers.iter().fold(Response::from_string(answer.to_string()), |response, header| {
            response.with_header(header.parse::<Header>().unwrap())
        });
        let _ = request.respond(response.with_status_code(status));
    }

    fn route(&mut self, method: &str, url: &str, body: Value) -> Result<Answer, Answer> {
        let (path, query) = url.split_once('?').unwrap_or((url, ""));
        let parameter = |name: &str| {
            query.split('&').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('=')?.parse::<usize>().ok())
        };
        let index = |id: &str| id.parse::<usize>().unwrap() - 1;
        let ok = |value: &Value| Ok((200, value.clone(), Vec::new()));
        match (method, path.split('/').collect::<Vec<_>>().as_slice()) {
            ("POST", ["check-runs"]) => {
                let mut run = body.clone();
                (run["id"], run["annotations"]) = (json!(self.runs.len() + 1), json!([]));
                apply_output(&mut run, &body["output"])?;
                self.runs.push(run.clone());
                ok(&run)
            }
            ("PATCH", ["check-runs", id]) => {
                apply_output(&mut self.runs[index(id)], &body["output"]).and_then(|()| ok(&self.runs[index(id)]))
            }
            ("GET", ["check-runs", id]) => ok(&self.runs[index(id)]),
            ("GET", ["commits", sha, "check-runs"]) => {
                ok(&json!({"check_runs": self.runs.iter().filter(|run| run["head_sha"] == *sha).collect::<Vec<_>>()}))
            }
            ("GET", ["issues", "7", "comments"]) => {
                let (size, page) = (parameter("per_page").unwrap_or(30).min(100), parameter("page").unwrap_or(1));
                let next = (self.comments.len() > size * page)
                    .then(|| format!("link: <{PREFIX}{path}?per_page={size}&page={}>; rel=\"next\"", page + 1));
                Ok((
                    200,
                    self.comments.iter().skip(size * (page - 1)).take(size).cloned().collect(),
                    next.into_iter().collect(),
                ))
            }
            ("POST" | "PATCH", ["issues", ..]) if !is_text(&body["body"], 65_535) => {
                Err(refusal(422, "Validation Failed"))
            }
            ("POST", ["issues", "7", "comments"]) => {
                self.comments.push(json!({"id": self.comments.len() + 1, "body": body["body"],
                    "user": {"login": "github-actions[bot]", "type": "Bot"}}));
                ok(self.comments.last().unwrap())
            }
            ("PATCH", ["issues", "comments", id]) => {
                self.comments[index(id)]["body"] = body["body"].clone();
                ok(&self.comments[index(id)])
            }
            _ => Err(refusal(404, "Not Found")),
        }
    }
}
