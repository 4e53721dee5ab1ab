//! For `init`: a document with something like a signature in it.

use crate::artifact::recognition::{Recognition, Sample, written};
use crate::crypto::signature::Seal;
use crate::json::pointer::{Match, Pointer, Step, WILDCARD};
use crate::json::{Canon, Node};
use crate::support::text::toml_string;

/// Signatures sit near the top of a document.
const DEEPEST_SIGNATURE: usize = 3;

pub fn recognise(sample: &Sample) -> Option<Recognition> {
    let document = sample.document.filter(|_| !sample.path.ends_with(".jsonl"))?;
    let places = signature_places(document);
    (!places.is_empty()).then(|| Recognition {
        guesses: places.iter().flat_map(|place| guesses(document, place)).collect(),
        needs_proof: !places.iter().any(|place| matches!(place.0[0].as_str(), "signature" | "signatures")),
        ..Recognition::default()
    })
}

/// Pointers, with wildcards for lists of signatures, to the strings that are named and shaped like one.
pub fn signature_places(document: &Node) -> Vec<Pointer> {
    let mut places: Vec<Pointer> = Vec::new();
    for depth in 1..=DEEPEST_SIGNATURE {
        let anywhere = Pointer(vec![WILDCARD.to_owned(); depth]);
        let is_short = |step: &Step| !matches!(step, Step::Name(name) if name.len() > 200);
        for Match { wildcards, node, .. } in anywhere.select(document, 10_000) {
            if !wildcards.iter().all(is_short) {
                continue;
            }
            let mut pointer = anywhere.filled(&wildcards);
            let is_named =
                pointer.0.iter().any(|segment| segment.to_ascii_lowercase().contains("sig")) || pointer.0[0] == "proof";
            if !is_named || node.as_str().is_none_or(|text| text.len() > 4096 || Seal::from_text(text).is_err()) {
                continue;
            }
            if pointer.0[0] == "signatures" {
                let named_by_signer = if depth == 3 && !pointer.0[2].contains(':') { 1..2 } else { 1..depth };
                pointer.0[named_by_signer].fill(WILDCARD.to_owned());
            }
            if !places.contains(&pointer) && places.len() < 4 {
                places.push(pointer);
            }
        }
    }
    places
}

fn guesses(document: &Node, place: &Pointer) -> Vec<String> {
    let is_other_member = |name: &&str| document.get(name).is_some() && place.0[0] != *name;
    let member = |name: &str| Pointer::default().child(name).to_string();
    let payloads =
        ["signed", "payload", "data"].into_iter().filter(is_other_member).map(|name| (member(name), String::new()));
    let block = (place.before_wildcard().0.len() > 1).then(|| member(&place.0[0]));
    let omissions = ["unsigned", "public_key", "publicKey", "key_id", "keyId", "kid"]
        .into_iter()
        .filter(is_other_member)
        .map(member);
    let whole = std::iter::once(String::new()).chain(block).chain(omissions).map(|omit| (String::new(), omit));
    let signature = Some(place.to_string()).filter(|place| place != "/signature").unwrap_or_default();
    let mut guesses = Vec::new();
    for (payload, omit) in payloads.chain(whole) {
        // TUF and Matrix would often verify as `jcs` too, until a value tells the forms apart.
        let usual = match signature.as_str() {
            _ if payload == "/signed" => Canon::Olpc,
            "/signatures/*/*" => Canon::Sorted,
            _ => Canon::Jcs,
        };
        for canon in std::iter::once(usual).chain(Canon::OF_JSON.into_iter().filter(|canon| *canon != usual)) {
            let canon = if canon == Canon::Jcs { "" } else { canon.name() };
            let omit = if omit.is_empty() { String::new() } else { format!("omit = [{}]\n", toml_string(&omit)) };
            guesses.push(
                written(&[("payload", &payload), ("signature", &signature)]) + &omit + &written(&[("canon", canon)]),
            );
        }
    }
    guesses
}
