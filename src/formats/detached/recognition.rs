//! For `init`: a file with a signature beside it.

use crate::artifact::recognition::{Evidence, Recognition, Sample, written};
use crate::crypto::PublicKey;
use crate::crypto::signature::{Seal, Selector};
use crate::json::Canon;
use crate::support::message::message;

const SUFFIXES: [&str; 8] = [".sig", ".minisig", ".signature", ".sig.b64", ".ed25519", ".sshsig", ".asc", ".gpg"];

pub fn recognise(sample: &Sample) -> Option<Recognition> {
    let path = sample.path;
    let beside = SUFFIXES.iter().map(|suffix| (format!("{path}{suffix}"), format!("{{path}}{suffix}")));
    let by_stem = path.strip_suffix(".json").map(|stem| (format!("{stem}.sig"), "{stem}.sig".to_owned()));
    let read =
        |(sibling, template): (String, String)| Some((Seal::from_file(&(sample.read)(&sibling)?), sibling, template));
    let (seal, sibling, template) = beside.chain(by_stem).find_map(read)?;
    let mut found = Recognition { evidence: Evidence::SignatureBeside, ..Recognition::default() };
    let seal = match seal {
        Ok(seal) => seal,
        Err(fault) => {
            return Some(Recognition { obstacle: Some(message!("in `{}`, {}", sibling, fault.message)), ..found });
        }
    };
    let template = if template == "{path}.sig" { "" } else { &template };
    let namespace = seal.namespace().filter(|namespace| *namespace != "file").unwrap_or_default();
    let canons = Canon::OF_JSON.map(Canon::name).into_iter().filter(|_| sample.document.is_some());
    for canon in std::iter::once("").chain(canons) {
        found.guesses.push(written(&[("signature", template), ("canon", canon), ("namespace", namespace)]));
    }
    if let Selector::Public(id) = &seal.signer {
        found.carried_keys.extend(PublicKey::named_by(id));
    }
    Some(Recognition { signature_file: Some(sibling), ..found })
}
