//! The one comment on a pull request, which later runs update in place.

use serde_json::{Value, json};

use super::client::{Client, Outcome, Request};
use crate::report::escape;

/// A pull request takes no more comments than this many pages hold.
const MOST_PAGES: usize = 50;

/// Opens the comment. Each check name has its own, so that two gates do not overwrite each other.
pub fn marker(check_name: &str) -> String {
    format!("<!-- sigpolicy:{} -->\n", escape::url(check_name.as_bytes()).replace("--", "-%2D"))
}

async fn find(client: &Client, route: &str, marker: &str) -> Outcome<Option<Value>> {
    let mut by_people = Vec::new();
    for page in 1..=MOST_PAGES {
        let reply = client.send(Request::Get, &format!("{route}?per_page=100&page={page}")).await?;
        let comments = reply.body.as_array().ok_or("GitHub's answer is no list of comments")?;
        for comment in comments
            .iter()
            .filter(|comment| comment["body"].as_str().is_some_and(|body| body.starts_with(marker.trim_end())))
        {
            // Anyone can paste the marker.
            if comment["user"]["type"] == "Bot" {
                return Ok(Some(comment.clone()));
            }
            by_people.push(comment.clone());
        }
        if !reply.has_next_page {
            break;
        }
    }
    if by_people.is_empty() {
        return Ok(None);
    }
    // A personal token comments as its owner. An app's token may not ask this, and has no such comment.
    let login = client.send(Request::Get, "/user").await.map(|reply| reply.body["login"].clone()).unwrap_or_default();
    Ok(by_people.into_iter().find(|comment| login.is_string() && comment["user"]["login"] == login))
}

/// A clean run rewrites an existing comment, and creates none.
pub async fn post(client: &Client, number: u64, marker: &str, content: &super::Content) -> Outcome<()> {
    let route = format!("{}/issues/{number}/comments", client.repository);
    let body = json!({"body": format!("{marker}{}", content.text)});
    match find(client, &route, marker).await? {
        Some(comment) => {
            let id = comment["id"].as_u64().ok_or("GitHub's answer has no id")?;
            client.send(Request::Patch(&body), &format!("{}/issues/comments/{id}", client.repository)).await.map(drop)
        }
        None if content.commands.is_empty() => Ok(()),
        None => {
            client.send_once(Request::Post(&body), &route, async || find(client, &route, marker).await).await.map(drop)
        }
    }
}
