//! For `init`: a file with a signature beside it.

use super::container::ContainerKind;
use crate::artifact::recognition::expiry_in;
use crate::artifact::recognition::{Evidence, Recognition, Sample, signatures_in};
use crate::crypto::PublicKey;
use crate::crypto::signature::Container;
use crate::crypto::signature::{Selector, Signature};
use crate::json::{Canon, Node};
use crate::policy::DraftTable;
use crate::support::compression::Compression;
use crate::support::message::{Message, message};
use crate::support::text::quoted;
use bstr::ByteSlice;

/// More files than this under one stem are a series, and not one file's signatures.
const MOST_NEIGHBOURS: usize = 64;

/// The signature files that one template names.
struct Pairing {
    template: String,
    files: Vec<String>,
    signatures: Vec<Signature>,
}

pub fn recognise(sample: &Sample) -> Option<Recognition> {
    let name_start = sample.path.rfind('/').map_or(0, |slash| slash + 1);
    let stem = sample.path.rfind('.').filter(|dot| *dot > name_start).map(|dot| &sample.path[..dot]);
    let is_signature = || sample.signature_files.find(sample.path).is_some();
    let mut pairings = pairings_for(sample, "{path}", sample.path);
    let is_by_stem = pairings.is_empty();
    if let Some(stem) = stem.filter(|_| is_by_stem && !is_signature()) {
        pairings = pairings_for(sample, "{stem}", stem);
    }
    let first = pairings.first()?;

    let mut found = Recognition { evidence: Evidence::SignatureBeside, ..Recognition::default() };
    for pairing in &pairings {
        found.guesses.extend(guesses(pairing, sample.document));
        found.signature_files.extend(pairing.files.iter().cloned());
    }
    match &first.signatures[0].signer {
        Selector::Public(id) => found.carried_keys.extend(PublicKey::named_by(id)),
        Selector::Id(id) => found.signer_id = Some(id.clone()),
        _ => {}
    }
    let kind = ContainerKind::of(&first.signatures[0].container);
    if pairings
        .iter()
        .flat_map(|pairing| &pairing.signatures)
        .all(|signature| ContainerKind::of(&signature.container) == kind)
    {
        found.tightening = DraftTable::of_texts(&[("container", &kind.name())]);
    }
    found.has_several_signatures = first.signatures.len() > 1;
    found.needs_proof = is_by_stem && stem.is_some_and(|stem| has_namesake(sample, stem));
    // A signature in the file says more than one that may be a neighbour's.
    if found.needs_proof {
        (found.evidence, found.is_a_long_shot) = (Evidence::Signature, true);
    }
    if sample.document.is_none() {
        found.claims = expiry_in(sample.bytes, sample);
    }
    let is_of_the_content = is_by_stem && Compression::split(sample.path.as_bytes()).1 != Compression::None;
    found.doubt = match is_of_the_content {
        true => {
            Some("its signature is named for the decompressed file, and sigpolicy verifies only what is stored".into())
        }
        false => doubt_about(&first.signatures[0], sample),
    };
    found.needs_proof |= found.doubt.is_some();
    Some(found)
}

/// Why a signature that nothing verifies may never have been meant for the file's own bytes.
fn doubt_about(signature: &Signature, sample: &Sample) -> Option<Message> {
    match &signature.container {
        Container::InJson { .. } => {
            Some("its signature file is JSON, and no key that was found verifies it over this file".into())
        }
        Container::Minisign { trusted_comment, .. } => {
            let named = trusted_comment.split_str("\t").find_map(|part| part.strip_prefix(b"file:"))?.to_str_lossy();
            let named = named.rsplit(['/', '\\']).next().unwrap_or_default();
            (named != sample.name()).then(|| {
                message!("no key that was found verifies its signature, which says that it is of {}", quoted(named))
            })
        }
        _ => None,
    }
}

/// Whether a signature under the stem could as well be another file's.
fn has_namesake(sample: &Sample, stem: &str) -> bool {
    let start = format!("{stem}.");
    let is_namesake = |path: &String| {
        path != sample.path && !path[start.len()..].contains(['.', '/']) && sample.signature_files.find(path).is_none()
    };
    sample.files.find(stem).is_some() || sample.files.beginning(&start).iter().take(MOST_NEIGHBOURS).any(is_namesake)
}

/// `base` is what `placeholder` stands for.
fn pairings_for(sample: &Sample, placeholder: &str, base: &str) -> Vec<Pairing> {
    let mut pairings: Vec<Pairing> = Vec::new();
    for folder in std::iter::once(&"").chain(sample.signature_folders) {
        let start = format!("{folder}{base}.");
        for file in sample.signature_files.beginning(&start).iter().take(MOST_NEIGHBOURS) {
            let Some(suffix) = suffix_of(sample, file, start.len()) else { continue };
            let signatures = signatures_in(&(sample.read)(file).unwrap_or_default());
            let template = format!("{folder}{placeholder}.{suffix}");
            match pairings.iter_mut().find(|pairing| pairing.template == template) {
                _ if signatures.is_empty() => {}
                Some(pairing) => {
                    pairing.files.push(file.clone());
                    pairing.signatures.extend(signatures);
                }
                None => pairings.push(Pairing { template, files: vec![file.clone()], signatures }),
            }
        }
    }
    pairings.sort_by_key(|pairing| pairing.template != "{path}.sig");
    pairings
}

/// The end of a template for `file`, if from `start` on its name is that of a signature and of no other file's.
fn suffix_of(sample: &Sample, file: &str, start: usize) -> Option<String> {
    const SPELLINGS: [&str; 6] = ["b64", "base64", "hex", "bin", "txt", "json"];
    let rest = Some(&file[start..]).filter(|rest| !rest.contains(['/', '{', '}', '*']))?;
    let (first, after) = rest.split_once('.').unwrap_or((rest, ""));
    let is_anothers = sample.files.find(&file[..start + first.len()]).is_some();
    match (marks_a_signature(first), marks_a_signature(after)) {
        (true, _) if after.is_empty() => Some(rest.to_owned()),
        (_, true) => (!is_anothers).then(|| rest.to_owned()),
        (true, _) if SPELLINGS.contains(&after) => Some(rest.to_owned()),
        (true, _) => Some(format!("{first}.*")),
        (false, _) => None,
    }
}

fn guesses(pairing: &Pairing, document: Option<&Node>) -> Vec<DraftTable> {
    let template = if pairing.template == "{path}.sig" { "" } else { &pairing.template };
    let namespace = pairing.signatures[0].namespace().filter(|namespace| *namespace != "file").unwrap_or_default();
    let with =
        |canon: &str| DraftTable::of_texts(&[("signature", template), ("canon", canon), ("namespace", namespace)]);
    let mut guesses = vec![with("")];
    if document.is_some() {
        guesses.extend(Canon::OF_JSON.map(|canon| with(canon.name())));
        guesses.push(with(Canon::Jcs.name()).with(&crate::formats::as_json_stringify()));
    }
    guesses
}

/// Whether a part of a file's name, after a dot, marks a signature.
pub fn marks_a_signature(extension: &str) -> bool {
    const MARKS: &str = "sig sign signature sigs minisig sshsig asc gpg pgp ed25519 ecdsa rsa jws sig64 p7s sigstore";
    MARKS.split(' ').any(|mark| extension.eq_ignore_ascii_case(mark))
}
