//! Requests through octocrab, with the timeouts and the care about repeats that it leaves to us.

use std::cell::{Cell, RefCell};
use std::time::Duration;

use octocrab::Octocrab;
use reqwest::header::HeaderMap;
use serde_json::Value;
use tokio::time::Instant;

use super::event::variable;

const ATTEMPTS: u32 = 3;
const REDIRECTS: usize = 3;
/// What GitHub asks for between writes, and after a secondary rate limit that names no time.
const BETWEEN_WRITES: Duration = Duration::from_secs(1);
const AFTER_A_LIMIT: Duration = Duration::from_secs(60);
/// A request may take this share of the time, so that a silent server still leaves room for the rest.
const REQUEST_SHARE: u32 = 8;

#[derive(Clone, Copy)]
pub enum Request<'a> {
    Get,
    Post(&'a Value),
    Patch(&'a Value),
}

pub struct Reply {
    pub body: Value,
    pub has_next_page: bool,
}

enum Failure {
    /// Nothing was written, and trying again will not help.
    Refused(String),
    RateLimited(Duration),
    /// Nothing was written, and the request belongs at this route.
    Moved(String),
    /// A write may or may not have landed.
    Unknown(String),
}

/// The error is one line that says why.
pub type Outcome<T> = Result<T, String>;

pub struct Client {
    octocrab: Octocrab,
    /// `/repos/OWNER/NAME`
    pub repository: String,
    api: reqwest::Url,
    /// What stands for `repository` since a redirect.
    moved_to: RefCell<Option<String>>,
    next_write: Cell<Instant>,
    deadline: Instant,
    request_time: Duration,
    /// Set once a rate limit outlasts our time; further requests would only prolong it.
    blocked: RefCell<Option<String>>,
}

fn is_loopback(url: &reqwest::Url) -> bool {
    let host = url.host_str().unwrap_or_default();
    host == "localhost"
        || host.trim_matches(['[', ']']).parse::<std::net::IpAddr>().is_ok_and(|address| address.is_loopback())
}

fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    let last = std::iter::successors(Some(error), |error| error.source()).last().unwrap_or(error);
    last.to_string().lines().next().unwrap_or_default().to_owned()
}

fn wait_for_rate_limit(headers: &HeaderMap) -> Option<Duration> {
    let number = |name: &str| headers.get(name)?.to_str().ok()?.trim().parse::<u64>().ok();
    let until_reset = || {
        number("x-ratelimit-reset")
            .map_or(60, |reset| reset.saturating_sub(jiff::Timestamp::now().as_second().unsigned_abs()) + 1)
    };
    number("retry-after")
        .or_else(|| (number("x-ratelimit-remaining") == Some(0)).then(until_reset))
        .map(Duration::from_secs)
}

/// What a 422 says is wrong with the request.
fn reasons(body: &Value) -> String {
    let reason = |error: &Value| match error.as_str() {
        Some(text) => text.to_owned(),
        None => ["resource", "field", "code", "message"]
            .iter()
            .filter_map(|name| error[name].as_str())
            .collect::<Vec<_>>()
            .join(" "),
    };
    let reasons: Vec<String> = body["errors"].as_array().into_iter().flatten().map(reason).collect();
    if reasons.is_empty() { String::new() } else { format!(": {}", reasons.join("; ")) }
}

impl Client {
    /// Must be called inside a tokio runtime.
    pub fn from_environment(token: &str, time: Duration) -> Outcome<Client> {
        if !token.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err("`GITHUB_TOKEN` has characters that no token has".to_owned());
        }
        let is_name = |part: &str| {
            !matches!(part, "" | "." | "..")
                && part.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
        };
        let repository = variable("GITHUB_REPOSITORY")
            .filter(|name| name.split_once('/').is_some_and(|(owner, name)| is_name(owner) && is_name(name)));
        let repository = format!("/repos/{}", repository.ok_or("`GITHUB_REPOSITORY` is not set to OWNER/NAME")?);
        let address = variable("GITHUB_API_URL").unwrap_or_else(|| "https://api.github.com".to_owned());
        let url = reqwest::Url::parse(&address)
            .ok()
            .filter(|url| url.scheme() == "https" || (url.scheme() == "http" && is_loopback(url)));
        let url = url.ok_or("`GITHUB_API_URL` is not an https address, and the token is not sent in the clear")?;

        // This fails only if a provider is installed already.
        #[allow(deprecated, reason = "it lacks post-quantum key exchange, but aws-lc makes every build far longer")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let http =
            reqwest::Client::builder().redirect(reqwest::redirect::Policy::none()).retry(reqwest::retry::never());
        let unusable = |error: &(dyn std::error::Error + 'static)| {
            format!("the HTTP client cannot be set up: {}", root_cause(error))
        };
        let http = http.build().map_err(|error| unusable(&error))?;
        let builder = Octocrab::builder().personal_token(token).base_uri(url.as_str().trim_end_matches('/'));
        let octocrab =
            builder.and_then(|builder| builder.build_with_reqwest(http)).map_err(|error| unusable(&error))?;
        Ok(Client {
            octocrab,
            repository,
            api: url,
            moved_to: RefCell::new(None),
            next_write: Cell::new(Instant::now()),
            deadline: Instant::now() + time,
            request_time: time / REQUEST_SHARE,
            blocked: RefCell::new(None),
        })
    }

    /// Sends a request that is safe to repeat.
    pub async fn send(&self, request: Request<'_>, route: &str) -> Outcome<Reply> {
        self.attempt(request, route, async || Ok(None)).await
    }

    /// Sends a write that must land once. After an unclear answer, `read_back` says whether it did, and gives the
    /// result.
    pub async fn send_once(
        &self,
        request: Request<'_>,
        route: &str,
        read_back: impl AsyncFn() -> Outcome<Option<Value>>,
    ) -> Outcome<Value> {
        Ok(self.attempt(request, route, read_back).await?.body)
    }

    async fn attempt(
        &self,
        request: Request<'_>,
        route: &str,
        read_back: impl AsyncFn() -> Outcome<Option<Value>>,
    ) -> Outcome<Reply> {
        let mut reason = String::new();
        for attempt in 1..=ATTEMPTS {
            if let Some(blocked) = self.blocked.borrow().clone() {
                return Err(blocked);
            }
            let started = match request {
                Request::Get => Instant::now(),
                _ => self.next_write.get().max(Instant::now()),
            };
            match self.follow(request, route).await {
                Ok(reply) => return Ok(reply),
                Err(Failure::Refused(why)) => return Err(why),
                Err(Failure::Moved(_)) => return Err("GitHub keeps redirecting the request".to_owned()),
                Err(Failure::RateLimited(wait)) => {
                    reason = format!("GitHub's rate limit asks for a wait of {} s", wait.as_secs());
                    if attempt == ATTEMPTS
                        || wait.saturating_add(self.request_time)
                            > self.deadline.saturating_duration_since(Instant::now())
                    {
                        self.blocked.replace(Some(reason.clone()));
                    } else {
                        tokio::time::sleep(wait).await;
                    }
                }
                Err(Failure::Unknown(why)) => {
                    reason = why;
                    let timed_out = started.elapsed() >= self.request_time;
                    tokio::time::sleep_until(self.deadline.min(Instant::now() + self.request_time / 40 * attempt))
                        .await;
                    if let Some(body) = Box::pin(read_back()).await.map_err(|_| reason.clone())? {
                        return Ok(Reply { body, has_next_page: false });
                    }
                    // A request that timed out may still be at work, and a repeat could land beside it.
                    if timed_out {
                        break;
                    }
                }
            }
        }
        Err(reason)
    }

    /// Follows a repository that was renamed or moved.
    async fn follow(&self, request: Request<'_>, route: &str) -> Result<Reply, Failure> {
        let within = route.strip_prefix(&self.repository);
        let moved = self.moved_to.borrow().clone().zip(within).map(|(start, rest)| start + rest);
        let mut outcome = self.paced(request, moved.as_deref().unwrap_or(route)).await;
        for _ in 0..REDIRECTS {
            let Err(Failure::Moved(route)) = outcome else { break };
            self.moved_to.replace(within.and_then(|rest| route.strip_suffix(rest)).map(str::to_owned));
            outcome = self.paced(request, &route).await;
        }
        outcome
    }

    async fn paced(&self, request: Request<'_>, route: &str) -> Result<Reply, Failure> {
        let is_write = !matches!(request, Request::Get);
        let start = if is_write { self.next_write.get().max(Instant::now()) } else { Instant::now() };
        // A write that the deadline cuts off may or may not land, and the summary would then be wrong.
        if start + self.request_time.min(BETWEEN_WRITES) / 2 >= self.deadline {
            return Err(Failure::Refused("the time for posting ran out".to_owned()));
        }
        tokio::time::sleep_until(start).await;
        let outcome = self.exchange(request, route).await;
        if is_write {
            self.next_write.set(Instant::now() + BETWEEN_WRITES);
        }
        outcome
    }

    /// The route that a redirect names, unless it would take the token to another server.
    fn redirection(&self, headers: &HeaderMap) -> Option<String> {
        let target = self.api.join(headers.get("location")?.to_str().ok()?).ok()?;
        let route = target.as_str().strip_prefix(self.api.as_str().trim_end_matches('/'))?;
        route.starts_with('/').then(|| route.to_owned())
    }

    async fn exchange(&self, request: Request<'_>, route: &str) -> Result<Reply, Failure> {
        let exchange = async {
            let response = match request {
                Request::Get => self.octocrab._get(route).await?,
                Request::Post(body) => self.octocrab._post(route, Some(body)).await?,
                Request::Patch(body) => self.octocrab._patch(route, Some(body)).await?,
            };
            Ok::<_, octocrab::Error>((
                response.status().as_u16(),
                response.headers().clone(),
                self.octocrab.body_to_string(response).await?,
            ))
        };
        let (status, headers, text) =
            match tokio::time::timeout_at(self.deadline.min(Instant::now() + self.request_time), exchange).await {
                Ok(Ok(answer)) => answer,
                Ok(Err(error)) => {
                    return Err(Failure::Unknown(format!("GitHub cannot be reached: {}", root_cause(&error))));
                }
                Err(_) => return Err(Failure::Unknown("GitHub did not answer in time".to_owned())),
            };
        let body: Value = serde_json::from_str(&text).unwrap_or_default();
        let answer =
            format!("GitHub answered {status} {}", body["message"].as_str().unwrap_or_default()).trim_end().to_owned();
        let has_next_page =
            headers.get("link").and_then(|link| link.to_str().ok()).is_some_and(|link| link.contains("rel=\"next\""));
        match (status, wait_for_rate_limit(&headers)) {
            (200..=299, _) if body.is_null() => Err(Failure::Unknown(format!("{answer}, but not with JSON"))),
            (200..=299, _) => Ok(Reply { body, has_next_page }),
            (403 | 429, Some(wait)) => Err(Failure::RateLimited(wait)),
            (429, None) => Err(Failure::RateLimited(AFTER_A_LIMIT)),
            (403, None) if ["rate limit", "abuse"].iter().any(|words| answer.to_lowercase().contains(words)) => {
                Err(Failure::RateLimited(AFTER_A_LIMIT))
            }
            (301 | 307 | 308, _) => Err(self.redirection(&headers).map_or_else(
                || Failure::Refused(format!("{answer}, which leads away from `GITHUB_API_URL`")),
                Failure::Moved,
            )),
            (422, _) => Err(Failure::Refused(answer + &reasons(&body))),
            (403, None) => Err(Failure::Refused(format!(
                "{answer}; the token of a fork is read-only, and others need `checks: write` and `pull-requests: write`"
            ))),
            (500.., _) => Err(Failure::Unknown(answer)),
            _ => Err(Failure::Refused(answer)),
        }
    }
}
