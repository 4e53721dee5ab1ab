//! The address of a line at the head commit.

use super::Event;
use super::event::variable;
use crate::finding::source::Site;
use crate::report::escape;
use crate::support::paths;

/// GitHub shows these rendered, with no line to go to, unless asked for the source.
const RENDERED: [&str; 9] = [".md", ".markdown", ".rst", ".adoc", ".csv", ".tsv", ".ipynb", ".svg", ".geojson"];

pub struct Links {
    /// Up to and including the commit.
    start: String,
}

impl Links {
    pub fn at_head(event: &Event) -> Option<Links> {
        let server = variable("GITHUB_SERVER_URL").unwrap_or_else(|| "https://github.com".to_owned());
        let server = reqwest::Url::parse(&server).ok().filter(|url| matches!(url.scheme(), "https" | "http"))?;
        let repository = escape::url(variable("GITHUB_REPOSITORY")?.as_bytes());
        Some(Links { start: format!("{}/{repository}/blob/{}", server.as_str().trim_end_matches('/'), event.head()?) })
    }

    pub fn to(&self, site: &Site) -> Option<String> {
        let path = escape::url(&site.path);
        let query = if RENDERED.iter().any(|ending| path.to_lowercase().ends_with(ending)) { "?plain=1" } else { "" };
        is_in_repository(&paths::show(site.path.as_ref()))
            .then(|| format!("{}/{path}{query}#L{}", self.start, site.line))
    }
}

/// False for the path of an organisation's policy.
pub fn is_in_repository(path: &str) -> bool {
    !paths::is_absolute(path) && !path.split('/').any(|segment| matches!(segment, "." | ".."))
}
