//! `status`: what a policy guards, with which keys and until when, and what it leaves unguarded.

pub mod human;
pub mod json;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use bstr::BString;
use jiff::Timestamp;

use crate::artifact::verdict::Presence;
use crate::artifact::{Extent, Policy, Status};
use crate::check::{Approvers, Checker, RuleResult, Scope};
use crate::crypto::KeyId;
use crate::finding::refusal::Result;
use crate::formats;
use crate::guard::policies;
use crate::init::Unguarded;
use crate::policy::Mode;
use crate::support::message::{Message, message};
use crate::support::{limits, paths};
use crate::tree::Tree;
use crate::trust::statement::Statement;
use crate::trust::{Record, Trust, TrustedKey};

pub struct Account {
    pub tree: String,
    pub policy: BString,
    pub now: Timestamp,
    pub rules: Vec<RuleAccount>,
    pub keys: Vec<KeyAccount>,
    /// Each artifact that ends, soonest first.
    pub expiries: Vec<(Timestamp, BString)>,
    /// With its paths in the tree.
    pub unguarded: Unguarded,
    pub other_policies: Vec<BString>,
    pub approval: Option<ApprovalAccount>,
    pub notes: Vec<Message>,
}

pub struct RuleAccount {
    pub name: String,
    pub format: &'static str,
    pub mode: Mode,
    pub artifacts: usize,
    pub verified: usize,
    pub errors: usize,
    /// The files of the tree that its artifacts list.
    pub listed: usize,
    /// Each with the number of artifacts that it signed, the most first.
    pub signers: Vec<(Arc<TrustedKey>, usize)>,
    /// Its `exclude`, as it is written.
    pub excludes: Vec<String>,
    /// The protections that its format offers, and that it does without.
    pub lacks: Vec<&'static str>,
}

pub struct KeyAccount {
    pub key: Arc<TrustedKey>,
    pub signed: usize,
    /// Those that trust it.
    pub rules: Vec<String>,
    pub is_approver: bool,
}

pub struct ApprovalAccount {
    /// `None` if the policy has statements, and no `[approval]` any more.
    pub threshold: Option<usize>,
    pub statements: Vec<StatementAccount>,
}

pub struct StatementAccount {
    pub path: BString,
    /// `None` if it cannot be read.
    pub statement: Option<Statement>,
    pub signers: Vec<Arc<TrustedKey>>,
    /// The signature files that no present approver's key verifies.
    pub unverified: Vec<BString>,
}

impl Account {
    pub fn of(tree: &Tree, policy: &Policy, now: Timestamp) -> Result<Account> {
        let mut notes = Vec::new();
        let (trust, extent) = match Trust::load(policy, tree, now) {
            Ok(trust) => (trust, Extent::Full),
            Err(refusal) => {
                notes.push(message!(
                    "the keys cannot be loaded, so no signature and no list was checked: {}",
                    refusal.message
                ));
                (Trust::default(), Extent::FormOnly)
            }
        };
        let results = Checker { extent, ..Checker::new(tree, policy, &trust) }.run(&Scope::of(Vec::new()))?;
        let mut unguarded = Unguarded::of(tree, policy, &results);
        let mut other_policies: Vec<BString> = match policy.folder.is_empty() {
            true => unguarded.policies.drain(..).map(BString::from).collect(),
            false => policies::in_tree(tree).unwrap_or_default().into_iter().collect(),
        };
        other_policies.retain(|path| *path != policy.path);
        notes.append(&mut unguarded.notes);
        let in_tree = unguarded
            .signed_files
            .iter_mut()
            .map(|(file, _)| file)
            .chain(unguarded.digests.iter_mut().map(|digest| &mut digest.file));
        in_tree.for_each(|file| *file = paths::show(paths::join(policy.folder.as_ref(), &*file).as_ref()));
        let verdicts = results.iter().flat_map(RuleResult::all_verdicts);
        let mut expiries: Vec<_> =
            verdicts.filter_map(|verdict| Some((verdict.end()?, verdict.path.clone()))).collect();
        expiries.sort();
        expiries.dedup();
        Ok(Account {
            tree: tree.describe(),
            policy: policy.path.clone(),
            now,
            rules: results.iter().map(RuleAccount::of).collect(),
            keys: keys(policy, &trust, &results),
            expiries,
            unguarded,
            other_policies,
            approval: approval(tree, policy, &trust),
            notes,
        })
    }
}

impl RuleAccount {
    fn of(result: &RuleResult) -> RuleAccount {
        let rule = result.context.rule;
        let referents = result.verdicts.iter().flat_map(|verdict| verdict.referents.iter().flatten());
        let listed: HashSet<&BString> =
            referents.filter(|file| file.presence == Presence::Compared).map(|file| &file.path).collect();
        let mut signers = BTreeMap::new();
        for signer in result.verdicts.iter().flat_map(|verdict| &verdict.signers) {
            signers.entry((signer.owner(), &signer.name.fingerprint)).or_insert_with(|| (signer.key().clone(), 0)).1 +=
                1;
        }
        let mut signers: Vec<_> = signers.into_values().collect();
        signers.sort_by_key(|(_, count)| std::cmp::Reverse(*count));

        let (claims, offers) =
            (&rule.format.profile.claims, |option: &str| formats::has_option(rule.format_name, option));
        let lacks = [
            ("covers", (offers("covers") || offers("lists")) && !rule.has_covers()),
            ("sequence", offers("sequence") && claims.sequence.is_none() && !rule.settings.append_only),
            ("expires", offers("expires") && claims.expires.is_none()),
        ];
        RuleAccount {
            name: rule.name.clone(),
            format: rule.format_name,
            mode: rule.settings.mode,
            artifacts: result.verdicts.len(),
            verified: result.verdicts.iter().filter(|verdict| verdict.status() == Status::Verified).count(),
            errors: result.all_findings().filter(|finding| finding.is_error()).count(),
            listed: listed.len(),
            signers,
            excludes: rule.exclude.list.iter().map(|pattern| pattern.written.clone()).collect(),
            lacks: lacks.into_iter().filter(|(_, is_lacking)| *is_lacking).map(|(name, _)| name).collect(),
        }
    }
}

/// In the policy's order. The primary key of a certificate that only certifies is left to its subkeys.
fn keys(policy: &Policy, trust: &Trust, results: &[RuleResult]) -> Vec<KeyAccount> {
    let mut signed: HashMap<(&str, &KeyId), usize> = HashMap::new();
    for signer in results.iter().flat_map(RuleResult::all_verdicts).flat_map(|verdict| &verdict.signers) {
        *signed.entry((&signer.set, signer.public.id())).or_default() += 1;
    }
    let may_sign = |key: &TrustedKey| key.public.as_openpgp().is_none_or(|part| part.may_sign);
    let signing_families: HashSet<KeyId> =
        trust.keys.iter().filter(|key| may_sign(key)).map(|key| key.family).collect();
    let mut accounts = Vec::new();
    for key in trust.keys.iter().filter(|key| may_sign(key) || !signing_families.contains(&key.family)) {
        accounts.push(KeyAccount {
            key: key.clone(),
            signed: signed.get(&(key.set.as_str(), key.public.id())).copied().unwrap_or_default(),
            rules: policy
                .rules
                .iter()
                .filter(|rule| rule.keys.contains(&key.set))
                .map(|rule| rule.name.clone())
                .collect(),
            is_approver: policy.approval.as_ref().is_some_and(|table| table.keys.contains(&key.set)),
        });
    }
    accounts
}

fn approval(tree: &Tree, policy: &Policy, trust: &Trust) -> Option<ApprovalAccount> {
    let (record, approvers) = (Record::of(tree, policy.approvals_folder().as_ref()), Approvers::of(policy, trust));
    let mut statements = Vec::new();
    for number in record.statements() {
        let (path, files) = (record.path_of(number), record.signatures_of(number));
        let bytes = tree.read(path.as_ref(), limits::SMALL_FILE_BYTES).unwrap_or_default();
        let (signers, unverified) = match approvers.as_ref().map(|approvers| approvers.signatures(tree, &files, &bytes))
        {
            Some(found) => (found.signers, found.rejected.into_iter().map(|(file, _)| file).collect()),
            None => (Vec::new(), files),
        };
        let signers = signers.iter().map(|signer| signer.key().clone()).collect();
        statements.push(StatementAccount { path, statement: Statement::parse(&bytes).ok(), signers, unverified });
    }
    let threshold = approvers.map(|approvers| approvers.table.threshold);
    (threshold.is_some() || !statements.is_empty()).then_some(ApprovalAccount { threshold, statements })
}

/// `None` for a key that never ends.
fn end_of(key: &TrustedKey) -> Option<Timestamp> {
    Some(key.terms.window.end).filter(|end| *end != Timestamp::MAX)
}
