//! The statement that a change adds, and whether it is the one for that change.

use bstr::BString;
use jiff::{SignedDuration, Timestamp};

use super::binding::TrustChange;
use crate::check::{Approvers, Signatures};
use crate::finding::{Code, Finding};
use crate::support::message::{Message, message};
use crate::support::text::quoted;
use crate::support::{limits, paths, time};
use crate::trust::Record;
use crate::trust::statement::Statement;

pub struct Submission {
    pub path: BString,
    pub number: u64,
    /// The error completes "the statement ...".
    pub statement: Result<Statement, Message>,
    pub signatures: Signatures,
}

pub fn latest_expiry(now: Timestamp) -> Timestamp {
    now.saturating_add(SignedDuration::from_hours(24 * limits::APPROVAL_DAYS)).unwrap_or(now)
}

/// The error completes "the statement ...".
pub fn require_current(expires: Timestamp, now: Timestamp) -> Result<(), Message> {
    const CLOCK_SKEW: SignedDuration = SignedDuration::from_hours(24);
    match expires {
        _ if expires < now => Err(message!("had to land by {}", time::to_seconds(expires))),
        _ if expires.duration_since(latest_expiry(now)) > CLOCK_SKEW => {
            Err(message!("would last for more than {} days", limits::APPROVAL_DAYS))
        }
        _ => Ok(()),
    }
}

impl Submission {
    /// The newest statement of `record`, unless the base has it. `reference` is the ref that the change goes to.
    pub fn find(
        change: TrustChange,
        record: &Record,
        approvers: &Approvers,
        reference: Option<&str>,
    ) -> Option<Submission> {
        let (numbers, old) = (record.statements(), &change.base.tree);
        let is_new = |number: &&u64| !old.has_file(record.path_of(**number).as_ref());
        let number = *numbers.iter().rfind(is_new).or(numbers.last())?;
        let path = record.path_of(number);
        if !change.tree.differs_at(old, path.as_ref()) {
            return None;
        }
        let bytes = change.tree.read(path.as_ref(), limits::SMALL_FILE_BYTES);
        let statement = match &bytes {
            Ok(bytes) => Statement::parse(bytes).map_err(Message::from),
            Err(error) => Err(message!("cannot be read: {}", error.fault(path.as_ref(), Code::Unreadable).message)),
        };
        let statement = statement.and_then(|statement| {
            require_meant_here(&statement, approvers, reference, change.base.trust.now)?;
            require_bound_to(&statement, change, record, number).map(|()| statement)
        });
        let signatures = match (&statement, bytes) {
            (Ok(_), Ok(bytes)) => approvers.signatures(change.tree, &record.signatures_of(number), &bytes),
            _ => Signatures::default(),
        };
        Some(Submission { path, number, statement, signatures })
    }
}

fn require_meant_here(
    statement: &Statement,
    approvers: &Approvers,
    reference: Option<&str>,
    now: Timestamp,
) -> Result<(), Message> {
    if statement.name != approvers.table.name {
        return Err(message!("is for {}, and this is {}", quoted(&statement.name), quoted(&approvers.table.name)));
    }
    if let Some(own) = statement.reference.as_deref().filter(|own| Some(*own) != reference) {
        return Err(message!("is for {} alone", quoted(own)));
    }
    require_current(statement.expires, now)
}

fn require_bound_to(statement: &Statement, change: TrustChange, record: &Record, number: u64) -> Result<(), Message> {
    let mut earlier = record.files.clone();
    earlier.retain(|file| record.number_of(file.as_ref()) != Some(number));
    let unbound = |finding: Box<Finding>| message!("cannot be compared with the tree: {}", finding.message);
    if statement.number != number || number != record.next_number(&earlier) {
        return Err("does not have the next number".into());
    }
    if statement.before != change.before(&earlier).map_err(unbound)? {
        return Err("was made for another policy, other keys or other earlier statements than the base has".into());
    }
    let changed = change.changed_files();
    let is_unlisted =
        |path: &&BString| statement.files.get(*path).is_none_or(|listed| !change.is_as_listed(path.as_ref(), listed));
    if let Some(path) = changed.iter().find(is_unlisted) {
        return Err(message!("was made before the last edit of `{}`", paths::show(path.as_ref())));
    }
    if statement.after != change.after().map_err(unbound)? {
        return Err("was made for another policy or other keys than this change has".into());
    }
    Ok(())
}
