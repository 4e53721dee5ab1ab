//! The domain's file as an artifact: signed beside it by the root keys, stored freely, and only ever growing.

use serde::Serialize;

use super::domain::Domain;
use crate::artifact::mistake::Mistake;
use crate::artifact::verdict::rewritten;
use crate::artifact::{Artifact, Format, History, Profile, RuleContext, Signed, Signing, Verdict};
use crate::finding::Fault;
use crate::finding::source::Source;
use crate::formats::detached::Detached;
use crate::json::layout::Layout;
use crate::json::{self, Canon, Node, diff};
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
    fn profile(&self) -> Profile {
        Profile {
            default_layout: Some(Layout::None),
            template: self.0.profile().template,
            history: Some(History { applies_to: |_| true, check: shrank }),
            ..Profile::default()
        }
    }

    fn signed<'a>(&self, artifact: &'a Artifact<'a>, mistakes: &[Mistake]) -> Result<Signed<'a>, Fault> {
        self.0.signed(artifact, mistakes)
    }

    fn read(&self, artifact: &Artifact) -> Result<(), Fault> {
        Domain::read(artifact.root()?).map(drop)
    }

    fn verify(&self, artifact: &Artifact, context: &RuleContext, verdict: &mut Verdict) -> Result<(), Fault> {
        self.read(artifact)?;
        self.0.verify(artifact, context, verdict)
    }

    fn sign(&self, artifact: &Artifact, signing: &mut Signing) -> Result<(), Fault> {
        self.read(artifact)?;
        self.0.sign(artifact, signing)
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
