//! The account as one screen.

use std::collections::BTreeMap;

use jiff::Timestamp;

use super::{Account, ApprovalAccount, KeyAccount, RuleAccount, StatementAccount, end_of};
use crate::init;
use crate::policy::Mode;
use crate::support::message::{Message, message};
use crate::support::text::{self, counted, listed, quoted};
use crate::support::{paths, time};
use crate::trust::{Validity, names_of};

/// For the lists that grow with the tree. Rules and keys are always shown whole.
const MOST_LINES: usize = 10;

/// Lines that may hold text from the repository.
pub fn render(account: &Account) -> Vec<Message> {
    let Account { now, .. } = *account;
    let expiries =
        account.expiries.iter().map(|(end, path)| message!("`{}` {}", paths::show(path.as_ref()), ending(*end, now)));
    let sections: [(&str, Vec<Message>); 6] = [
        ("Rules", account.rules.iter().flat_map(rule).collect()),
        ("Keys", account.keys.iter().flat_map(|key| self::key(key, now)).collect()),
        ("Artifacts that expire", first_few(expiries.collect())),
        ("Not guarded", unguarded(account)),
        ("Approvals", approval(account.approval.as_ref())),
        ("Notes", account.notes.clone()),
    ];
    let mut lines = vec![message!("{}, under `{}`", account.tree, paths::show(account.policy.as_ref()))];
    for (title, section) in sections.into_iter().filter(|(_, section)| !section.is_empty()) {
        lines.extend(["".into(), title.into()]);
        lines.extend(section.iter().map(|line| message!("  {}", line)));
    }
    lines
}

fn first_few(mut lines: Vec<Message>) -> Vec<Message> {
    if lines.len() > MOST_LINES {
        let more = lines.drain(MOST_LINES - 1..).count();
        lines.push(message!("and {} more, which `--format json` lists", more));
    }
    lines
}

fn ending(end: Timestamp, now: Timestamp) -> Message {
    match now.duration_until(end).as_hours() / 24 {
        _ if end < now => message!("expired at {}", time::to_seconds(end)),
        0 => message!("ends at {}, within a day", time::to_seconds(end)),
        days @ ..=90 => message!("ends at {}, in {}", time::to_seconds(end), counted(days as usize, "day")),
        _ => message!("ends at {}", time::to_seconds(end)),
    }
}

fn rule(rule: &RuleAccount) -> Vec<Message> {
    let mut counts = vec![counted(rule.artifacts, "artifact"), format!("{} verified", rule.verified)];
    counts.extend((rule.listed > 0).then(|| counted(rule.listed, "listed file")));
    let mut lines = vec![message!("{} ({}): {}", quoted(&rule.name), rule.format, counts.join(", "))];
    if rule.errors > 0 {
        lines.push(message!("  it has {}, which `sigpolicy check` explains", counted(rule.errors, "error")));
    }
    match rule.mode {
        Mode::Unsigned => lines.push("  it checks no signature".into()),
        Mode::Soft => lines.push("  it lets a missing signature pass".into()),
        Mode::Enforced => {}
    }
    if !rule.signers.is_empty() {
        let signers = rule.signers.iter().map(|(key, count)| message!("{} ({})", quoted(key.owner()), count));
        lines.push(message!("  signed by {}", text::first_of(signers, rule.signers.len())));
    }
    if !rule.lacks.is_empty() {
        lines.push(message!("  it lacks {}", text::all_of(rule.lacks.iter().copied())));
    }
    lines
}

fn key(account: &KeyAccount, now: Timestamp) -> [Message; 2] {
    let key = &account.key;
    let subkey = key.as_subkey().map(|subkey| message!(", subkey `{}`", subkey.fingerprint().hex()));
    let source = match key.file.as_ref().map(|file| paths::show(file.as_ref())) {
        Some(file) if file != key.owner() => message!("from `{}`", file),
        _ => message!("in the set {}", quoted(&key.set)),
    };
    let mut facts: Vec<Message> = Vec::new();
    facts.extend(account.is_approver.then(|| "is an approver's".into()));
    match (account.signed, account.rules.is_empty()) {
        (_, true) if account.is_approver => {}
        (_, true) => facts.push("is trusted by no rule".into()),
        (0, _) => facts.push("signed nothing that verifies".into()),
        (count, _) => facts.push(message!("signed {}", counted(count, "artifact"))),
    }
    facts.push(match (key.validity, end_of(key)) {
        (Validity::Revoked, _) => "is revoked".into(),
        (Validity::NotYetValid, _) => message!("is not valid before {}", time::to_seconds(key.terms.window.start)),
        (_, Some(end)) => ending(end, now),
        (_, None) => "has no end".into(),
    });
    [
        message!("{}{}, {}", key.name_in_words(), subkey.unwrap_or("".into()), source),
        message!("  it {}", Message::join(facts, ", and ")),
    ]
}

fn unguarded(account: &Account) -> Vec<Message> {
    let mut by_reason: BTreeMap<&Message, Vec<&str>> = BTreeMap::new();
    for (file, reason) in &account.unguarded.signed_files {
        by_reason.entry(reason).or_default().push(file);
    }
    let signed = by_reason.into_iter().map(|(reason, files)| message!("{}: {}", listed(files), reason));
    let digests = init::in_words(&account.unguarded.digests)
        .into_iter()
        .map(|line| message!("no list checks the signed digest of {}", line));
    let policies = account
        .other_policies
        .iter()
        .map(|path| message!("`{}` is another policy, which `check --all` judges", paths::show(path.as_ref())));
    let excluding = account.rules.iter().filter(|rule| !rule.excludes.is_empty());
    let excluded = excluding.map(|rule| {
        message!("rule {} excludes {}", quoted(&rule.name), listed(rule.excludes.iter().map(String::as_str)))
    });
    let lines =
        [first_few(signed.collect()), excluded.collect(), first_few(digests.collect()), first_few(policies.collect())]
            .concat();
    if lines.is_empty() {
        vec!["no other file looks signed, and no other file's digest is in signed content".into()]
    } else {
        lines
    }
}

fn approval(account: Option<&ApprovalAccount>) -> Vec<Message> {
    let rule = match account.and_then(|account| account.threshold) {
        Some(threshold) => message!("each change of trust needs {}", counted(threshold, "approver")),
        None => "the policy has no `[approval]`, so a flag or a label can accept a change of trust".into(),
    };
    let statements = account.into_iter().flat_map(|account| account.statements.iter().rev()).map(statement);
    [vec![rule], first_few(statements.collect())].concat()
}

fn statement(account: &StatementAccount) -> Message {
    let path = paths::show(account.path.as_ref());
    let Some(statement) = &account.statement else { return message!("`{}` is no statement that can be read", path) };
    let mut signers =
        Vec::from_iter((!account.signers.is_empty()).then(|| names_of(account.signers.iter().map(AsRef::as_ref))));
    if !account.unverified.is_empty() {
        signers.push(message!(
            "{} that no present approver's key verifies",
            counted(account.unverified.len(), "signature")
        ));
    }
    let files: Vec<String> = statement.files.keys().map(|file| paths::show(file.as_ref())).collect();
    let subject = listed(files.iter().chain(&statement.reference).map(String::as_str));
    message!(
        "`{}`, for {}: {}",
        path,
        subject,
        if signers.is_empty() { "no signature".into() } else { Message::join(signers, ", and ") }
    )
}
