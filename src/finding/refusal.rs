//! Why a command could not do its work at all: exit status 1, and no report.

use super::source::Site;
use crate::support::message::Message;

pub type Result<T, E = Refusal> = std::result::Result<T, E>;

#[derive(Debug, Clone)]
pub struct Refusal {
    pub message: Message,
    pub help: Message,
    pub site: Option<Box<Site>>,
}

impl Refusal {
    pub fn new(message: impl Into<Message>, help: impl Into<Message>) -> Self {
        Self { message: message.into(), help: help.into(), site: None }
    }

    pub fn at(mut self, site: Site) -> Self {
        self.site = Some(Box::new(site));
        self
    }
}
