//! The domain's file as an artifact: signed beside it by the root keys, stored freely, and only ever growing.

use bstr::BStr;
use serde::Serialize;

use super::domain::Domain;
use crate::artifact::mistake::Mistake;
use crate::artifact::verdict::rewritten;
use crate::artifact::{Artifact, Format, HistoryCheck, RuleContext, Signed, Signing, Verdict};
use crate::finding::Fault;
use crate::finding::source::Source;
use crate::formats::detached::Detached;
use crate::json::layout::Layout;
use crate::json::{self, Canon, Node, diff};
use crate::policy::Template;
use crate::support::message::message;

const HISTORY: [&str; 3] = ["dams", "snapshots", "log"];

#[derive(Serialize)]
pub struct DomainFile(Detached);

impl DomainFile {
    pub fn new() -> DomainFile {
        DomainFile(Detached::over(Canon::Sorted))
    }
}

impl Format for DomainFile {
    fn signed<'a>(&self, artifact: &'a Artifact<'a>, mistakes: &[Mistake]) -> Result<Signed<'a>, Fault> {
        self.0.signed(artifact, mistakes)
    }

    fn judge(&self, artifact: &Artifact, context: &RuleContext, verdict: &mut Verdict) -> Result<(), Fault> {
        self.0.judge(artifact, context, verdict)
    }

    fn sign(&self, artifact: &Artifact, signing: &mut Signing) -> Result<(), Fault> {
        Domain::read(artifact.root()?)?;
        self.0.sign(artifact, signing)
    }

    fn default_layout(&self) -> Option<Layout> {
        Some(Layout::None)
    }

    fn template(&self) -> Option<&Template> {
        self.0.template()
    }

    fn history(&self, _: &BStr) -> Option<HistoryCheck> {
        Some(shrank)
    }
}

fn shrank(old: &Source, new: &Source) -> Option<Fault> {
    let before = json::parse_source(old).ok()?;
    let Ok(after) = json::parse_source(new) else {
        return Some(rewritten("the domain file no longer holds the base's history"));
    };
    HISTORY.into_iter().find_map(|name| {
        let entries = after.get(name).and_then(Node::as_array).unwrap_or_default();
        let index = before
            .get(name)?
            .as_array()?
            .iter()
            .enumerate()
            .position(|(index, old)| entries.get(index).is_none_or(|new| !diff::equal(old, new)))?;
        let span = entries.get(index).or(after.get(name)).map(|node| node.span);
        Some(Fault {
            span,
            ..rewritten(message!("entry {} of `{}` in the base was changed or removed", index + 1, name))
        })
    })
}
