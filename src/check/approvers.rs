//! A policy's approvers: whose signatures a statement has, and whether enough of them can still sign.

use std::collections::HashSet;
use std::sync::Arc;

use bstr::BString;

use super::Checker;
use crate::artifact::signing::advice;
use crate::artifact::{Extent, Policy, Rule, RuleContext, Tally, Verdict, signatures};
use crate::crypto::{KeyId, Tool};
use crate::finding::{Code, Fault, Finding, Severity};
use crate::formats;
use crate::policy::Approval;
use crate::support::command::Means;
use crate::support::message::message;
use crate::support::text::{counted, quoted};
use crate::support::{limits, time};
use crate::tree::Tree;
use crate::trust::{Trust, TrustedKey, Validity, VerifiedSigner, statement};

pub struct Approvers<'a> {
    pub table: &'a Approval,
    policy: &'a Policy,
    trust: &'a Trust,
    rule: Rule,
}

/// What a statement's signature files come to.
#[derive(Default)]
pub struct Signatures {
    /// Each approver once.
    pub signers: Vec<VerifiedSigner>,
    /// The files that are no approver's signature of it, each with the reason.
    pub rejected: Vec<(BString, Fault)>,
}

impl<'a> Approvers<'a> {
    pub fn of(policy: &'a Policy, trust: &'a Trust) -> Option<Approvers<'a>> {
        let table = policy.approval.as_ref()?;
        Some(Approvers { table, policy, trust, rule: formats::approval_rule(table) })
    }

    pub fn context<'c>(&'c self, tree: &'c Tree) -> RuleContext<'c> {
        Checker::new(tree, self.policy, self.trust).bare_context(&self.rule)
    }

    pub fn signatures(&self, tree: &Tree, files: &[BString], statement: &[u8]) -> Signatures {
        let (context, mut tally, mut rejected) = (self.context(tree), Tally::new(self.table.threshold), Vec::new());
        for (index, file) in files.iter().enumerate() {
            let read = signatures::require_few_enough(index + 1, Default::default()).and_then(|()| {
                tree.read(file.as_ref(), limits::SMALL_FILE_BYTES)
                    .map_err(|error| error.fault(file.as_ref(), Code::Unreadable))
            });
            match read.and_then(|bytes| signatures::signers_in_file(&bytes, statement, &context)) {
                Ok(signers) => signers.into_iter().for_each(|signer| _ = tally.count(signer)),
                Err(fault) => rejected.push((file.clone(), fault)),
            }
        }
        Signatures { signers: tally.into_signers(), rejected }
    }

    /// As a statement at `path` stands, for choosing the key that signs next.
    pub fn verdict(&self, path: &BString, signers: &[VerifiedSigner]) -> Verdict {
        let mut verdict = Verdict::new(path.as_ref(), Extent::Full);
        verdict.shortfall.signers = signers.to_vec();
        verdict
    }

    /// How an approver who is not among `signers` signs.
    pub fn means(&self, tree: &Tree, signers: &[VerifiedSigner]) -> Means {
        let context = self.context(tree);
        let verdict = self.verdict(&BString::default(), signers);
        let next = advice::candidates(&context, &verdict).into_iter().next();
        match next.and_then(|key| context.keyring.listing_of(key.id()).map(|listed| listed.tool)) {
            Some(Tool::Ssh) => Means::KeyFile,
            _ => advice::likeliest_means(&context, &verdict),
        }
    }

    /// Those that are not revoked, and that could sign a statement while they are valid.
    pub fn keys(&self) -> impl Iterator<Item = &Arc<TrustedKey>> {
        self.trust.keys_of(&self.rule).filter(|key| {
            key.validity != Validity::Revoked
                && key.signs_in(Some(statement::SSH_NAMESPACE))
                && key.public.as_openpgp().is_none_or(|part| part.may_sign)
        })
    }

    /// The error for a policy under which no further change could be approved now.
    pub fn shortage(&self) -> Option<Finding> {
        let usable: HashSet<KeyId> = self.keys().filter(|key| key.is_usable()).map(|key| key.family).collect();
        let message = message!(
            "`[approval]` needs {}, and has {} who can sign now",
            counted(self.table.threshold, "approver"),
            usable.len()
        );
        let fault = Fault::new(Code::TooFewApprovers, message, "add an approver's key, or lower the `threshold`");
        (usable.len() < self.table.threshold).then(|| fault.placed(self.policy.site(self.table.places.of("threshold"))))
    }

    /// What every check says about them.
    pub fn findings(&self) -> Vec<Finding> {
        let listed: HashSet<KeyId> = self.keys().map(|key| key.family).collect();
        let mut findings = Vec::from_iter(self.shortage());
        // The mere passing of time must not stop the changes that need no approval.
        if listed.len() >= self.table.threshold {
            findings.iter_mut().for_each(|finding| finding.severity = Severity::Warning);
        }
        for key in self.keys() {
            let Some(set) = self.policy.key_set(&key.set) else { continue };
            let faults = self.ending(key).into_iter().chain(self.sharing(key));
            findings.extend(faults.map(|fault| fault.warning().placed(self.policy.site(set.places.header))));
        }
        findings
    }

    fn ending(&self, key: &TrustedKey) -> Option<Fault> {
        let outlasts =
            |other: &Arc<TrustedKey>| other.family == key.family && other.terms.window.end > key.terms.window.end;
        if !key.ends_soon(self.trust.now) || self.keys().any(outlasts) {
            return None;
        }
        let message =
            message!("{}, an approver's, expires at {}", key.what_ends(), time::to_seconds(key.terms.window.end));
        Some(Fault::new(Code::KeyExpiring, message, "extend or replace it, and have that approved before then"))
    }

    /// Only an SSH signature says what it was made for.
    fn sharing(&self, key: &TrustedKey) -> Option<Fault> {
        let trusts_it = |rule: &&Rule| self.trust.keys_of(rule).any(|other| other.public.id() == key.public.id());
        let rule = self.policy.rules.iter().find(trusts_it).filter(|_| key.tool != Tool::Ssh)?;
        let message = message!("{} is an approver's, and rule {} trusts it too", key, quoted(&rule.name));
        let help = "give the approver a key of their own, since whoever can have a file signed with this one could have a statement signed";
        Some(Fault::new(Code::SharedApproverKey, message, help))
    }
}
