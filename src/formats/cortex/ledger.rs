//! A ledger: one event a line, chained by hashes and by signatures.

use std::borrow::Cow;
use std::ops::Range;

use rayon::prelude::*;

use super::chain::{Chain, Step};
use super::preimage::Lineage;
use super::row::{self, Row};
use crate::artifact::verdict::missing_signature;
use crate::artifact::{Artifact, RuleContext, Signing, Verdict, batches};
use crate::finding::{Code, Fault, Finding, Severity};
use crate::json::shape::Fields;
use crate::json::{self, Node, Order, Style};
use crate::support::message::message;
use crate::support::text::{counted, quoted};
use crate::support::time;

fn parse_rows(text: &str, lines: Vec<Range<usize>>, ledger_id: &str) -> Result<Vec<Row>, Fault> {
    let rows: Vec<Result<Row, Fault>> = lines.into_par_iter().map(|line| Row::parse(text, line, ledger_id)).collect();
    rows.into_iter().collect()
}

pub fn read(artifact: &Artifact, ledger_id: &str) -> Result<(), Fault> {
    let text = &artifact.source.text;
    batches::of_lines(text).try_for_each(|batch| parse_rows(text, batch, ledger_id).map(drop))
}

/// Takes the chain through the rows of `text`, and returns one fault for each bad row.
fn follow(artifact: &Artifact, ledger_id: &str, text: &str, chain: &mut Chain) -> Result<Vec<Fault>, Fault> {
    let mut faults = Vec::new();
    for batch in batches::of_lines(text) {
        let steps: Vec<Step> = parse_rows(text, batch, ledger_id)?.into_iter().map(|row| chain.step(row)).collect();
        for outcome in steps.into_par_iter().with_max_len(16).map(|step| step.finish(artifact)).collect::<Vec<_>>() {
            match outcome {
                Err(fault) => faults.push(*fault),
                Ok(Some(proof)) => chain.note(proof),
                Ok(None) => {}
            }
        }
    }
    Ok(faults)
}

pub fn verify(artifact: &Artifact, ledger_id: &str, context: &RuleContext, verdict: &mut Verdict) -> Result<(), Fault> {
    let mut chain = Chain::new(artifact, context);
    let faults = follow(artifact, ledger_id, &artifact.source.text, &mut chain)?;
    let is_clean = faults.is_empty();
    verdict.brought_in = std::mem::take(&mut chain.successors);
    faults.into_iter().for_each(|fault| verdict.add(artifact, fault));
    if !artifact.rule.checks_signatures() {
        return Ok(());
    }
    if chain.last_hash.is_none() {
        return Err(Fault {
            help: "restore its rows, or remove the file".into(),
            ..missing_signature(artifact, "the ledger has no rows")
        });
    }
    match chain.signers().map_err(|fault| fault.within(artifact.source)) {
        Ok(signers) if is_clean && !signers.is_empty() => verdict.verified_by(signers),
        Ok(signers) => verdict.signers = signers,
        Err(objection) => {
            // A row gets one finding. A wrong hash takes precedence over a lapsed key, and that over a bad signature.
            let same_row =
                |finding: &Finding| finding.site.line == objection.site.line && !finding.code.is_about_stored_form();
            verdict.findings.retain(|finding| !(same_row(finding) && finding.code == Code::BadSignature));
            if !verdict.findings.iter().any(same_row) {
                verdict.findings.push(objection);
            }
        }
    }
    Ok(())
}

/// Signs the unsigned rows at the end. Signed rows are never rewritten.
pub fn sign(artifact: &Artifact, ledger_id: &str, signing: &mut Signing) -> Result<(), Fault> {
    let text = artifact.source.text.as_ref();
    let lines: Vec<Range<usize>> = json::lines(text).collect();
    let is_signed =
        |line: &Range<usize>| json::parse_part(text, line.clone()).is_ok_and(|row| row.present("signature").is_some());
    let unsigned = &lines[lines.iter().rposition(is_signed).map_or(0, |last| last + 1)..];
    let kept = &text[..unsigned.first().map_or(text.len(), |first| first.start)];

    let mut chain = Chain::new(artifact, signing.context);
    // An unsigned row further up can no longer be signed, since the rows after it do not chain to it.
    if let Some(fault) = follow(artifact, ledger_id, kept, &mut chain)?
        .into_iter()
        .find(|fault| fault.severity == Severity::Error && fault.code != Code::MissingSignature)
    {
        return Err(fault.note("`sign` only adds signatures after the last signed row, and only to a sound ledger"));
    }
    let mut ledger = kept.to_owned();
    for (signed, line) in unsigned.iter().enumerate() {
        let is_active = chain.active.as_ref().is_none_or(|active| active.key.as_ref() == Some(&signing.key));
        if signed > 0 && !is_active {
            signing.notes.push(message!(
                "{} after the rotation must be signed with the new key",
                counted(unsigned.len() - signed, "row")
            ));
            ledger.push_str(&text[line.start..]);
            break;
        }
        let mut node = json::parse_part(text, line.clone())?;
        sign_row(artifact, ledger_id, signing, &mut chain, &mut node).map_err(|fault| fault.or_at(node.span))?;
        ledger.push_str(&Style { order: Order::AsStored, ..Style::COMPACT }.write(&node));
        ledger.push('\n');
    }
    let fix = |ledger: &Artifact| ledger.fixed().ok().map(Cow::into_owned);
    let stored = Artifact::parse(artifact.path(), ledger.as_bytes(), artifact.rule, fix).ok().flatten();
    signing.write(artifact.path(), stored.unwrap_or_else(|| ledger.into_bytes()));
    Ok(())
}

fn sign_row(
    artifact: &Artifact,
    ledger_id: &str,
    signing: &mut Signing,
    chain: &mut Chain,
    node: &mut Node,
) -> Result<(), Fault> {
    let key_id = match &chain.active {
        None => super::key_id(signing.ed25519_key()?),
        Some(active) if active.key.as_ref() == Some(&signing.key) => {
            // A successor named in the ledger need not be in the policy, but if it is, it must be valid.
            let keyring = &signing.context.keyring;
            match keyring.listing_of(signing.key.id()) {
                Some(key) if !key.is_usable() => return Err(keyring.lapse(key)),
                _ => {}
            }
            active.id.clone()
        }
        Some(active) => {
            let message = message!("the ledger's active key is {}, not this one", quoted(&active.id));
            return Err(Fault::new(Code::UntrustedKey, message, "sign with the active key"));
        }
    };
    let payload_hash = row::payload_hash(Fields::of(node, "a ledger row")?.required("payload")?);
    let event_hash = row::event_hash(chain.last_hash.as_deref(), &payload_hash);
    let row = message!("row {}", quoted(node.get_str("id").unwrap_or_default()));
    let previous_hash = chain.last_hash.as_deref().unwrap_or("none");
    for (name, due) in
        [("payload_hash", &*payload_hash), ("prev_event_hash", previous_hash), ("event_hash", &event_hash)]
    {
        signing.note_digest(message!("{} of {}", name, row), node.get_str(name), due);
    }
    node.set("payload_hash", Node::string(payload_hash));
    node.set("prev_event_hash", chain.last_hash.clone().map_or(json::Value::Null.into(), Node::string));
    node.set("event_hash", Node::string(event_hash));
    let lineage = Lineage::PreviousHash(chain.lineage.as_deref().unwrap_or_default());
    let signature =
        signing.sign_plain(&Row::read(node, ledger_id)?.head.finish(&lineage, signing.terms.now, &key_id))?;
    let signature = [
        ("schema_version", Node::integer(1)),
        ("key_id", Node::string(key_id)),
        ("signed_at", Node::string(time::to_microseconds(signing.terms.now))),
        ("bytes", Node::string(row::SIGNATURE_SPELLING.encode(signature))),
    ];
    node.set("signature", Node::object(signature));
    chain.step(Row::read(node, ledger_id)?).without_verifying().finish(artifact).map(drop).map_err(|fault| *fault)
}
