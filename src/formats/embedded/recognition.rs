//! For `init`: a document with something like a signature in it.

use crate::artifact::recognition::{Recognition, Sample};
use crate::crypto::PublicKey;
use crate::crypto::signature::{Selector, Signature};
use crate::formats::as_json_stringify;
use crate::json::pointer::{Pointer, WILDCARD};
use crate::json::{Canon, Node};
use crate::policy::DraftTable;
use crate::support::encoding;

const DEEPEST_SIGNATURE: usize = 6;
const MOST_PLACES: usize = 4;
/// Of the payloads, and of the members that may be left out.
const MOST_CHOICES: usize = 5;
const PAYLOADS: [&str; 8] = ["signed", "payload", "data", "manifest", "body", "content", "document", "message"];
const SIGNATURE_LENGTHS: std::ops::RangeInclusive<usize> = 86..=8192;

/// Where a document has signatures.
struct Place {
    /// With wildcards for a list of signatures.
    pointer: Pointer,
    signatures: Vec<Signature>,
}

/// What is signed: the value at `payload`, without `omit`.
#[derive(PartialEq)]
struct Choice {
    payload: Pointer,
    omit: Vec<Pointer>,
}

pub fn recognise(sample: &Sample) -> Option<Recognition> {
    let document = sample.document.filter(|_| !sample.path.ends_with(".jsonl"))?;
    let mut places = Vec::new();
    find_places(document, &mut Vec::new(), &mut places);
    places.sort_by_key(|place| place.pointer.0.len());
    places.truncate(MOST_PLACES);
    let first = places.first()?;

    let mut found = Recognition {
        // A payload in a string may be wrapped in any way before it is signed.
        needs_proof: !matches!(first.pointer.0[0].as_str(), "signature" | "signatures")
            || document.get_str("payload").is_some(),
        has_several_signatures: first.signatures.len() > 1,
        role: tuf_role(sample.path, document),
        ..Recognition::default()
    };
    if found.role.is_some() {
        // A numbered version is superseded by the next one, and clients then ignore its end.
        let is_numbered = sample.name().split('.').next().is_some_and(|version| version.parse::<u64>().is_ok());
        let expires = if is_numbered { "" } else { "/signed/expires" };
        found.claims = DraftTable::of_texts(&[("expires", expires), ("sequence", "/signed/version")]);
    }
    if let Selector::Public(id) = &first.signatures[0].signer {
        found.carried_keys.extend(PublicKey::named_by(id));
    }

    let mut other_forms = text_payloads(document, first, Likeliness::Unnamed);
    for place in &places {
        for choice in choices(document, &place.pointer) {
            let (usual, with) = (usual_canon(place, &choice), |canon: Canon| options(place, &choice, canon));
            found.guesses.push(with(usual));
            other_forms.extend(Canon::OF_JSON.into_iter().filter(|canon| *canon != usual).map(with));
            other_forms.push(with(Canon::Jcs).with(&as_json_stringify()));
        }
    }
    found.guesses.splice(1..1, text_payloads(document, first, Likeliness::Named));
    found.guesses.extend(other_forms);
    Some(found)
}

fn tuf_role(path: &str, document: &Node) -> Option<String> {
    let signed = document.get("signed").filter(|signed| signed.get("expires").and(signed.get("version")).is_some())?;
    let kind = signed.get_str("_type")?.to_ascii_lowercase();
    let stem = path.rsplit('/').next()?.trim_end_matches(".json");
    let without_version = stem.split_once('.').filter(|(version, _)| version.parse::<u64>().is_ok());
    // Delegated roles all have the type `targets`, and go by their file's name.
    Some(if kind == "targets" { without_version.map_or(stem, |(_, name)| name).to_owned() } else { kind })
}

fn names_a_signature(name: &str) -> bool {
    let has_sig = name.as_bytes().windows(3).any(|part| part.eq_ignore_ascii_case(b"sig"));
    has_sig || ["proof", "jws", "ed25519", "seal"].iter().any(|word| name.eq_ignore_ascii_case(word))
}

/// `way` leads to `node`, with a wildcard for each element of an array.
fn find_places<'n>(node: &'n Node, way: &mut Vec<&'n str>, places: &mut Vec<Place>) {
    if let Some(text) = node.as_str().filter(|text| SIGNATURE_LENGTHS.contains(&text.len())) {
        let Some(named) = way.iter().position(|name| names_a_signature(name)) else { return };
        let Some(signature) = Signature::from_text(text).ok().filter(|signature| signature.lookalike().is_none())
        else {
            return;
        };
        let pointer = with_any_signer(way, named);
        match places.iter().position(|place| place.pointer == pointer) {
            Some(index) if places[index].signatures.len() < 2 => places[index].signatures.push(signature),
            None if places.len() < 4 * MOST_PLACES => places.push(Place { pointer, signatures: vec![signature] }),
            _ => {}
        }
        return;
    }
    if way.len() == DEEPEST_SIGNATURE {
        return;
    }
    // Signatures in an array's records are each over something else, unless the array is one of signatures.
    let is_of_signatures = way.last().is_some_and(|name| names_a_signature(name));
    let elements = node.as_array().unwrap_or_default().iter().take(if is_of_signatures { usize::MAX } else { 1 });
    let members = node.members().iter().filter(|member| member.name.len() <= 200);
    let children = elements.map(|node| (WILDCARD, node)).chain(members.map(|member| (&*member.name, &member.node)));
    for (name, child) in children {
        way.push(name);
        find_places(child, way, places);
        way.pop();
    }
}

/// Under `signatures`, members are named after their signers, in Matrix at two levels.
fn with_any_signer(way: &[&str], named: usize) -> Pointer {
    let mut pointer = Pointer(way.iter().map(|name| (*name).to_owned()).collect());
    if way[named] == "signatures" && named + 1 < way.len() {
        let has_two_levels = way.get(named + 2).is_some_and(|name| name.contains(':'));
        pointer.0[named + 1..=named + 1 + usize::from(has_two_levels)].fill(WILDCARD.to_owned());
    }
    pointer
}

/// Whether a member may describe the signature, and so have been added after signing.
fn is_about_signing(name: &str) -> bool {
    const WORDS: [&str; 9] = ["sig", "key", "kid", "alg", "hash", "digest", "checksum", "fingerprint", "$schema"];
    let name = name.to_ascii_lowercase();
    WORDS.iter().any(|word| name.contains(word)) && !name.contains("keyword")
}

#[derive(PartialEq)]
enum Likeliness {
    /// The string's name is one that payloads have, or it holds a JSON object.
    Named,
    Unnamed,
}

/// The options for each string at the top that may be what is signed.
fn text_payloads(document: &Node, place: &Place, likeliness: Likeliness) -> Vec<DraftTable> {
    const SHORTEST: usize = 16;
    let mut guesses = Vec::new();
    for member in document.members().iter().filter(|member| *member.name != place.pointer.0[0]) {
        let Some(text) = member.node.as_str().filter(|text| text.len() >= SHORTEST) else { continue };
        let name = member.name.to_ascii_lowercase();
        let is_named =
            PAYLOADS.iter().any(|word| name.starts_with(word)) || text.starts_with('{') || text.starts_with("eyJ");
        if is_named != (likeliness == Likeliness::Named)
            || (!is_named && is_about_signing(&name))
            || guesses.len() >= MOST_CHOICES
        {
            continue;
        }
        let choice = Choice { payload: Pointer::default().child(&*member.name), omit: Vec::new() };
        let as_text = options(place, &choice, Canon::Raw);
        guesses.extend(encoding::decode_base64(text).map(|_| as_text.with(&super::text_payload::as_base64())));
        guesses.push(as_text);
    }
    guesses
}

/// Likeliest first.
fn choices(document: &Node, signature: &Pointer) -> Vec<Choice> {
    let way = signature.before_wildcard().0;
    let (mut likely, mut unlikely) = (Vec::new(), Vec::new());
    for depth in 0..way.len() {
        let at = Pointer(way[..depth].to_vec());
        let Some(holder) = at.get(document) else { break };
        let neighbours = || holder.members().iter().filter(|member| member.name != way[depth]);
        let is_payload = |name: &str| PAYLOADS.contains(&name);
        let values = neighbours().filter(|member| member.node.is_object() || member.node.as_array().is_some());
        for (index, member) in values.enumerate() {
            let choice = Choice { payload: at.child(&*member.name), omit: Vec::new() };
            match is_payload(&member.name) {
                true => likely.push(choice),
                false if index < MOST_CHOICES && holder.members().len() <= 2 * MOST_CHOICES => unlikely.push(choice),
                false => {}
            }
        }
        let block: Vec<Pointer> = (depth + 1 < way.len()).then(|| at.child(&way[depth])).into_iter().collect();
        let extras: Vec<Pointer> = neighbours()
            .filter(|member| is_about_signing(&member.name))
            .take(MOST_CHOICES)
            .map(|member| at.child(&*member.name))
            .collect();
        if depth == 0 {
            likely.push(Choice { payload: Pointer::default(), omit: Vec::new() });
        } else {
            unlikely.push(Choice { payload: at.clone(), omit: Vec::new() });
        }
        for omit in omissions(&block, &extras) {
            likely.push(Choice { payload: Pointer::default(), omit: omit.clone() });
            unlikely.extend((depth > 0).then(|| Choice { payload: at.clone(), omit }));
        }
    }
    let mut all: Vec<Choice> = Vec::new();
    for choice in likely.into_iter().chain(unlikely) {
        if !all.contains(&choice) {
            all.push(choice);
        }
    }
    all
}

/// The signature's `block` alone, and with all of the `extras`, each one, and all but each.
fn omissions(block: &[Pointer], extras: &[Pointer]) -> Vec<Vec<Pointer>> {
    let mut sets = vec![block.to_vec(), [block, extras].concat()];
    for index in 0..extras.len() {
        sets.push([block, &extras[index..=index]].concat());
        sets.push([block, &extras[..index], &extras[index + 1..]].concat());
    }
    sets.retain(|set| !set.is_empty());
    sets
}

/// TUF and Matrix would often verify as `jcs` too, until a value tells the forms apart.
fn usual_canon(place: &Place, choice: &Choice) -> Canon {
    match (choice.payload.to_string().as_str(), place.pointer.to_string().as_str()) {
        ("/signed", _) => Canon::Olpc,
        (_, "/signatures/*/*") => Canon::Sorted,
        _ => Canon::Jcs,
    }
}

fn options(place: &Place, choice: &Choice, canon: Canon) -> DraftTable {
    let signature = Some(place.pointer.to_string()).filter(|place| place != "/signature").unwrap_or_default();
    let mut fields = DraftTable::of_texts(&[("payload", &choice.payload.to_string()), ("signature", &signature)]);
    if !choice.omit.is_empty() {
        fields = fields.with(&super::omit_field(&choice.omit));
    }
    let canon = if canon == Canon::Jcs { "" } else { canon.name() };
    fields.with(&DraftTable::of_texts(&[
        ("canon", canon),
        ("namespace", place.signatures[0].namespace().unwrap_or_default()),
    ]))
}
