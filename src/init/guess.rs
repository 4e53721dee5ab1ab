//! The ways in which a file might be signed, most likely first. Verifying decides between them.

use super::survey::keys_in;
use crate::formats::FormatName;
use crate::json::pointer::{Match, Pointer, Step, WILDCARD};
use crate::json::{Canon, Node};
use crate::message::{Message, message};
use crate::text::toml_string;
use crate::trust::signature::Seal;
use crate::trust::{PublicKey, Selector};

const SIGNATURE_SUFFIXES: [&str; 6] = [".sig", ".minisig", ".signature", ".sig.b64", ".ed25519", ".sshsig"];
/// Signatures sit near the top of a document.
const DEEPEST_SIGNATURE: usize = 3;

/// A format, and its options as lines of TOML.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Guess {
    pub format: FormatName,
    pub options: String,
}

pub struct Candidate {
    pub path: String,
    pub signature_file: Option<String>,
    pub guesses: Vec<Guess>,
    /// Whether it has a signature at all.
    pub is_signed: bool,
    /// Whether it deserves a rule even if nothing verifies it.
    pub is_certain: bool,
    pub carried_keys: Vec<PublicKey>,
    /// Why no rule could check it.
    pub obstacle: Option<Message>,
    domain_id: Option<String>,
    pub domain_file: Option<String>,
}

impl Candidate {
    /// Gives a receipt the domain file of its domain.
    pub fn choose_domain(&mut self, domains: &[(&String, String)]) {
        let Some(id) = &self.domain_id else { return };
        match domains.iter().find(|(_, other)| other == id) {
            Some((path, _)) => {
                self.guesses = vec![guess(FormatName::Per, &[("domain", path)])];
                self.domain_file = Some((*path).clone());
            }
            None => self.obstacle = Some("it is an execution receipt, and there is no domain file for it".into()),
        }
    }
}

fn guess(format: FormatName, options: &[(&str, &str)]) -> Guess {
    let lines = options.iter().filter(|(_, value)| !value.is_empty()).map(|(name, value)| match *name {
        "omit" => format!("omit = [{}]\n", toml_string(value)),
        _ => format!("{name} = {}\n", toml_string(value)),
    });
    Guess { format, options: lines.collect() }
}

/// `read_sibling` gives the content of another file, if there is one at that path.
pub fn candidate(
    path: &str,
    document: Option<&Node>,
    read_sibling: impl Fn(&str) -> Option<Vec<u8>>,
) -> Option<Candidate> {
    let mut candidate = Candidate {
        path: path.to_owned(),
        signature_file: None,
        guesses: Vec::new(),
        is_signed: true,
        is_certain: true,
        carried_keys: Vec::new(),
        obstacle: None,
        domain_id: None,
        domain_file: None,
    };
    let is_manifest = document.is_some_and(|document| {
        ["artifacts", "workflow_run", "front_page"].iter().all(|name| document.get(name).is_some())
    });
    let beside = SIGNATURE_SUFFIXES.iter().map(|suffix| (format!("{path}{suffix}"), format!("{{path}}{suffix}")));
    let by_stem = path.strip_suffix(".json").map(|stem| (format!("{stem}.sig"), "{stem}.sig".to_owned()));
    let found = beside
        .chain(by_stem)
        .find_map(|(sibling, template)| Some((Seal::from_file(&read_sibling(&sibling)?), sibling, template)));
    match found {
        _ if is_manifest => {
            candidate.guesses.push(guess(FormatName::Provenance, &[]));
            candidate.is_signed = found.is_some();
        }
        Some((Err(fault), sibling, _)) => candidate.obstacle = Some(message!("in `{}`, {}", sibling, fault.message)),
        Some((Ok(seal), sibling, template)) => {
            candidate.signature_file = Some(sibling);
            let template = if template == "{path}.sig" { "" } else { &template };
            let namespace = seal.namespace().filter(|namespace| *namespace != "file").unwrap_or_default();
            let canons =
                std::iter::once("").chain(Canon::OF_JSON.map(Canon::name).into_iter().filter(|_| document.is_some()));
            candidate.guesses.extend(canons.map(|canon| {
                guess(FormatName::Detached, &[("signature", template), ("canon", canon), ("namespace", namespace)])
            }));
            if let Selector::Public(bytes) = &seal.signer {
                candidate.carried_keys.extend(PublicKey::from_bytes(bytes));
            }
        }
        None => by_content(&mut candidate, document?)?,
    }
    // A receipt carries its executor's key, while a rule needs the domain's.
    candidate.carried_keys.extend(document.filter(|_| candidate.domain_id.is_none()).map(keys_in).unwrap_or_default());
    Some(candidate)
}

fn by_content(candidate: &mut Candidate, document: &Node) -> Option<()> {
    let has = |name: &str| document.present(name).is_some();
    let spec = document.get("jobspec").unwrap_or(document);
    let mut named = |format: FormatName, is_signed: bool| {
        candidate.guesses.push(guess(format, &[]));
        candidate.is_signed = is_signed;
    };
    if document.get_str("schema").is_some_and(|schema| {
        matches!(schema, "veribiota.checks.v1" | "veribiota.certificate.v1" | "veribiota.model.v1")
    }) {
        named(FormatName::Veribiota, has("signature"));
    } else if has("payloadType") && has("payload") {
        named(FormatName::Dsse, has("signatures"));
    } else if has("preimage") || (has("payload_hash") && has("event_hash") && candidate.path.ends_with(".jsonl")) {
        named(FormatName::Cortex, has("attestation") || has("signature"));
    } else if let Some(payload) = document.get("payload").filter(|payload| payload.get("per_artifact_id").is_some()) {
        named(FormatName::Per, true);
        candidate.domain_id = Some(payload.get_str("domain_id").unwrap_or_default().to_owned());
    } else if candidate.path.ends_with(".jsonl") {
        return None;
    } else {
        let jobspecs = [guess(FormatName::Jobspec, &[]), guess(FormatName::Jobspec, &[("dialect", "runner")])];
        let has_own_key = spec.get_str("public_key").is_some() && spec.get_str("signature").is_some();
        let is_jobspec = spec.get("benchmark").is_some() && (has_own_key || spec.get("constraints").is_some());
        let places = signature_places(document);
        candidate.is_certain =
            is_jobspec || places.iter().any(|place| matches!(place.0[0].as_str(), "signature" | "signatures"));
        candidate.is_signed = !places.is_empty();
        candidate.guesses.extend(jobspecs.iter().filter(|_| is_jobspec).cloned());
        candidate.guesses.extend(places.iter().flat_map(|place| embedded(document, place)));
        candidate.guesses.extend(jobspecs.into_iter().filter(|_| has_own_key && !is_jobspec && candidate.is_signed));
    }
    (!candidate.guesses.is_empty()).then_some(())
}

/// Pointers, with wildcards for lists of signatures, to the strings that are named and shaped like one.
fn signature_places(document: &Node) -> Vec<Pointer> {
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
            if !is_named || node.as_str().is_none_or(|text| text.len() > 200 || Seal::from_text(text).is_err()) {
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

fn embedded(document: &Node, place: &Pointer) -> Vec<Guess> {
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
            guesses.push(guess(
                FormatName::Embedded,
                &[("payload", &payload), ("signature", &signature), ("omit", &omit), ("canon", canon)],
            ));
        }
    }
    guesses
}
