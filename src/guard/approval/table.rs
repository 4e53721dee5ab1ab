//! Changes to the table `[approval]` that give keys more power.

use std::collections::HashSet;

use crate::check::{Approvers, Checker};
use crate::finding::source::Site;
use crate::finding::{Finding, Topic};
use crate::guard::base::Base;
use crate::guard::weakened;
use crate::support::message::{Message, message};

pub fn loosenings(base: &Base, new: Checker) -> Vec<Finding> {
    let of_table =
        |message: Message, site: Site| weakened(message, site).about(Topic::Setting("approval", String::new()));
    let (before, now) = match (base.approvers(), Approvers::of(new.policy, new.trust)) {
        (None, None) => return Vec::new(),
        (Some(_), None) => {
            return vec![of_table("`[approval]` was removed".into(), Site::file(new.policy.path.as_ref()))];
        }
        (None, Some(now)) => {
            let message = "`[approval]` is new, and lets its keys approve any change of trust".into();
            return vec![of_table(message, new.policy.site(now.table.places.header))];
        }
        (Some(before), Some(now)) => (before, now),
    };
    let (mut findings, site) = (Vec::new(), |field| new.policy.site(now.table.places.of(field)));
    if now.table.threshold < before.table.threshold {
        let message =
            message!("`[approval]` lowers its `threshold` from {} to {}", before.table.threshold, now.table.threshold);
        findings.push(of_table(message, site("threshold")));
    }
    if now.table.name != before.table.name {
        findings.push(of_table(
            "`[approval]` has another `name`, and so takes that repository's statements".into(),
            site("name"),
        ));
    }
    let known: HashSet<_> = before.keys().map(|key| key.public.id()).collect();
    for key in now.keys().filter(|key| !known.contains(key.public.id())) {
        findings.push(
            weakened(message!("{} is now an approver's", key), site("keys"))
                .about(Topic::Key(format!("approver {}", key.public.hex()))),
        );
    }
    findings
}
