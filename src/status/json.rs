//! `status --format json`. This is the promised shape, in version 1.

use bstr::BString;
use serde_json::{Value, json};

use super::{Account, KeyAccount, RuleAccount, StatementAccount, end_of};
use crate::report;
use crate::support::message::Message;
use crate::support::{paths, time};
use crate::trust::{TrustedKey, Validity};

pub fn render(account: &Account) -> String {
    let expiries =
        account.expiries.iter().map(|(end, path)| json!({"path": shown(path), "expires": time::to_seconds(*end)}));
    let signed_files =
        account.unguarded.signed_files.iter().map(|(path, reason)| json!({"path": path, "reason": reason.plain()}));
    let digests = account
        .unguarded
        .digests
        .iter()
        .map(|digest| json!({"path": digest.file, "signed_in": shown(&digest.artifact)}));
    let approval = account.approval.as_ref().map(|approval| {
        json!({"threshold": approval.threshold, "statements": Value::from_iter(approval.statements.iter().map(statement))})
    });
    report::json::to_text(&json!({
        "version": 1,
        "tree": account.tree,
        "policy": shown(&account.policy),
        "rules": Value::from_iter(account.rules.iter().map(rule)),
        "keys": Value::from_iter(account.keys.iter().map(key)),
        "expiries": Value::from_iter(expiries),
        "unguarded": {
            "signed_files": Value::from_iter(signed_files),
            "digests": Value::from_iter(digests),
            "policies": Value::from_iter(account.other_policies.iter().map(shown)),
        },
        "approval": approval,
        "notes": Value::from_iter(account.notes.iter().map(Message::plain)),
    }))
}

fn shown(path: &BString) -> String {
    paths::show(path.as_ref())
}

fn named(key: &TrustedKey) -> Value {
    json!({"name": key.owner(), "fingerprint": key.name.fingerprint})
}

fn rule(rule: &RuleAccount) -> Value {
    let signers = rule
        .signers
        .iter()
        .map(|(key, count)| json!({"name": key.owner(), "fingerprint": key.name.fingerprint, "signed": count}));
    json!({
        "name": rule.name,
        "format": rule.format,
        "mode": rule.mode,
        "artifacts": rule.artifacts,
        "verified": rule.verified,
        "errors": rule.errors,
        "listed": rule.listed,
        "signers": Value::from_iter(signers),
        "excludes": rule.excludes,
        "lacks": rule.lacks,
    })
}

fn key(account: &KeyAccount) -> Value {
    let key = &account.key;
    let state = match key.validity {
        Validity::Usable => "valid",
        Validity::Expired => "expired",
        Validity::NotYetValid => "not-yet-valid",
        Validity::Revoked => "revoked",
    };
    json!({
        "name": key.owner(),
        "fingerprint": key.name.fingerprint,
        "subkey": key.as_subkey().map(|subkey| subkey.fingerprint().hex()),
        "algorithm": key.public.id().algorithm.name(),
        "set": key.set,
        "file": key.file.as_ref().map(shown),
        "state": state,
        "ends": end_of(key).map(time::to_seconds),
        "signed": account.signed,
        "rules": account.rules,
        "approver": account.is_approver,
    })
}

fn statement(account: &StatementAccount) -> Value {
    let statement = account.statement.as_ref();
    json!({
        "path": shown(&account.path),
        "ref": statement.and_then(|statement| statement.reference.as_ref()),
        "files": statement.map(|statement| Value::from_iter(statement.files.keys().map(shown))),
        "signers": Value::from_iter(account.signers.iter().map(|key| named(key))),
        "unverified": Value::from_iter(account.unverified.iter().map(shown)),
    })
}
