//! Why a command could not do its work at all: exit status 1, and no report.

use crate::source::Site;

pub type Result<T> = std::result::Result<T, Refusal>;

#[derive(Debug, Clone)]
pub struct Refusal {
    pub message: String,
    pub help: String,
    pub site: Option<Box<Site>>,
}

impl Refusal {
    pub fn new(message: impl Into<String>, help: impl Into<String>) -> Self {
        Self { message: message.into(), help: help.into(), site: None }
    }

    pub fn at(mut self, site: Site) -> Self {
        self.site = Some(Box::new(site));
        self
    }
}
