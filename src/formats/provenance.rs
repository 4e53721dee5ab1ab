//! `provenance`: a manifest of files and their digests, signed in a file beside it.

use std::collections::HashSet;

use bstr::{BStr, BString};
use rayon::prelude::*;
use serde::Serialize;

use crate::artifact::claims::{Claims, List, Reference};
use crate::artifact::mistake::{self, Mistake};
use crate::artifact::recognition::{Evidence, Recognition, Sample};
use crate::artifact::signatures::{self, LocatedSignature};
use crate::artifact::{
    Artifact, DiagnosisHints, Edit, Format, FormatKind, NoHints, Profile, RuleContext, Signed, Signing, Verdict,
    configured, signing,
};
use crate::crypto::Algorithm;
use crate::crypto::signature::{Container, Signature};
use crate::finding::{Code, Fault};
use crate::json::pointer::Pointer;
use crate::json::shape::{Fields, invalid};
use crate::json::{Canon, Node};
use crate::policy::{FormatSpec, Template};
use crate::support::command::{Action, Command};
use crate::support::digest::{HashKind, WrittenDigest};
use crate::support::encoding::{Sha256Digest, Spelling};
use crate::support::message::message;
use crate::support::paths;
use crate::support::text::quoted;
use crate::tree::Tree;

const OWN_FOLDER: &str = ".provenance";

pub static KIND: FormatKind = FormatKind {
    spec: FormatSpec {
        name: "provenance",
        about: "A Provenance manifest, and the files that it lists",
        options: &[],
        configure: |_, settings| configured(Provenance { signature: Template::beside(".sig") }, settings),
    },
    recognise,
    preimage: None,
};

#[derive(Serialize)]
struct Provenance {
    signature: Template,
}

fn recognise(sample: &Sample) -> Option<Recognition> {
    let is_manifest = ["artifacts", "workflow_run", "front_page"]
        .iter()
        .all(|name| sample.document.is_some_and(|root| root.get(name).is_some()));
    let signature = || sample.files.find(&format!("{}.sig", sample.path));
    is_manifest.then(|| Recognition {
        signature_files: signature().map(str::to_owned).into_iter().collect(),
        evidence: Evidence::Decisive,
        stands_alone: true,
        is_unsigned: signature().is_none(),
        ..Recognition::by_shape()
    })
}

/// One entry of `artifacts`.
struct Listed<'n, 'a> {
    fields: Fields<'n, 'a>,
    path: BString,
}

impl Listed<'_, '_> {
    fn declared(&self) -> Result<Sha256Digest, Fault> {
        self.fields.read("sha256", "64 hex digits", |node| Spelling::Hex.decode_array(node.as_str()?))
    }

    /// With `declared` as its digest.
    fn entry(&self, declared: Sha256Digest) -> Reference {
        let span = |name: &str| self.fields.node.get(name).unwrap_or(self.fields.node).span;
        Reference {
            path: self.path.clone(),
            is_in_reach: true,
            may_be_absent: false,
            name_span: span("path"),
            digest: WrittenDigest::hex(HashKind::Sha256, &declared),
            digest_span: span("sha256"),
            size: None,
            checksums: Vec::new(),
        }
    }

    fn actual(&self, tree: &Tree) -> Result<Vec<u8>, Fault> {
        Ok(self.entry(Sha256Digest::default()).actual(tree)?.map(|actual| actual.bytes.into()).unwrap_or_default())
    }
}

/// The folder that listed paths count from.
fn base_folder(manifest: &BStr) -> &BStr {
    let folder = paths::split(manifest).0;
    match paths::split(folder) {
        (parent, name) if name == OWN_FOLDER => parent,
        _ => folder,
    }
}

fn listed_files<'n, 'a>(artifact: &'n Artifact<'a>) -> Result<Vec<Listed<'n, 'a>>, Fault> {
    let manifest = Fields::of(artifact.root()?, "the manifest")?;
    manifest.require_all(&["version", "repo", "commit", "workflow_run", "front_page"])?;
    let mut ids = HashSet::new();
    let read = |entry: &'n Node<'a>| {
        let fields = Fields::of(entry, "an entry of `artifacts`")?;
        let in_entry = |fault: Fault| fault.or_at(entry.span);
        let (id, path) = (fields.string("id").map_err(in_entry)?, fields.string("path").map_err(in_entry)?);
        if !ids.insert(id) {
            return Err(fields.blame("id", invalid(message!("two entries of `artifacts` have the id {}", quoted(id)))));
        }
        let stays_inside = !paths::is_absolute(path) && !path.split(['/', '\\']).any(|segment| segment == "..");
        match paths::resolve("".into(), path).filter(|relative| stays_inside && !relative.is_empty()) {
            Some(relative) => Ok(Listed { fields, path: paths::join(base_folder(artifact.path()), relative) }),
            None => {
                let message = message!("the path {} does not name a file under the manifest's folder", quoted(path));
                Err(fields
                    .blame("path", Fault::new(Code::InvalidArtifact, message, "write a relative path without `..`")))
            }
        }
    };
    manifest.array("artifacts")?.iter().map(read).collect()
}

/// An entry whose digest is yet to be filled in counts too, so that `sign` finds the manifest by its files.
fn references(artifact: &Artifact) -> Vec<Reference> {
    listed_files(artifact)
        .unwrap_or_default()
        .iter()
        .map(|file| file.entry(file.declared().unwrap_or_default()))
        .collect()
}

/// The container in the spelling that Provenance's own verifier reads, if it has one.
fn for_consumer(container: &Container) -> Option<Container> {
    match container {
        Container::Raw | Container::Text { .. } => Some(Container::Text { spelling: Spelling::Base64, wrapped: false }),
        Container::WithKeyId { key_id, has_more, .. } => {
            Some(Container::WithKeyId { key_id: key_id.clone(), spelling: Spelling::Base64, has_more: *has_more })
        }
        _ => None,
    }
}

impl Format for Provenance {
    fn profile(&self) -> Profile {
        Profile {
            template: Some(self.signature.clone()),
            telling_folder: Some(OWN_FOLDER),
            claims: Claims { lists: vec![List::native(references)], ..Claims::default() },
            ..Profile::default()
        }
    }

    fn diagnosis(&self) -> Option<&dyn DiagnosisHints> {
        Some(&NoHints)
    }

    fn signed<'a>(&self, artifact: &'a Artifact<'a>, mistakes: &[Mistake]) -> Result<Signed<'a>, Fault> {
        mistake::whole_file(artifact, Canon::Sorted, mistakes)
    }

    fn read(&self, artifact: &Artifact) -> Result<(), Fault> {
        listed_files(artifact)?.iter().try_for_each(|file| file.declared().map(drop))
    }

    fn verify(&self, artifact: &Artifact, context: &RuleContext, verdict: &mut Verdict) -> Result<(), Fault> {
        self.read(artifact)?;
        if !artifact.rule.checks_signatures() {
            return Ok(());
        }
        let Some(signature) = signatures::from_files(artifact, context, verdict)?.pop() else { return Ok(()) };
        let signature = Signature { algorithm: Some(Algorithm::Ed25519), ..signature };
        let path = artifact.rule.signature_file(artifact.path()).unwrap_or_default();
        let Some(container) = for_consumer(&signature.container).filter(|_| signature.may_be_ed25519()) else {
            let message = "Provenance reads a plain Ed25519 signature, and not this kind";
            verdict.findings.push(
                Fault::new(
                    Code::MalformedSignature,
                    message,
                    "use the format `detached` with `canon = \"sorted\"` if the consumer reads this kind",
                )
                .on(path.as_ref()),
            );
            return Ok(());
        };
        signatures::judge(
            artifact,
            context,
            verdict,
            &artifact.signed_bytes()?,
            vec![LocatedSignature { span: None, signature: Ok(signature.clone()) }],
        )?;
        if container != signature.container {
            let message = "the signature is good, but Provenance reads it only as standard base64 on one line";
            if matches!(container, Container::WithKeyId { has_more: true, .. }) {
                verdict.findings.push(Fault::new(Code::NotCanonical, message, "write `sig` so").on(path.as_ref()));
                return Ok(());
            }
            let help = message!("run {}", Command::on(Action::Fix, artifact.path()));
            verdict.findings.push(Fault::new(Code::NotCanonical, message, help).fixable().on(path.as_ref()));
            verdict.repairs.push(Edit { path, bytes: Signature { container, ..signature }.to_file() });
        }
        Ok(())
    }

    fn sign(&self, artifact: &Artifact, signing: &mut Signing) -> Result<(), Fault> {
        let key = signing.ed25519_key()?;
        let mut manifest = artifact.root()?.clone();
        let listed = listed_files(artifact)?;
        let digests: Vec<Result<Vec<u8>, Fault>> =
            listed.par_iter().map(|file| file.actual(signing.context.tree)).collect();
        for (index, (file, actual)) in listed.iter().zip(digests).enumerate() {
            let actual = actual?;
            if !file.declared().is_ok_and(|declared| declared == *actual) {
                signing.require_leave_to_refresh(file.path.as_ref())?;
                let before = file.declared().map_or("none".to_owned(), hex::encode);
                signing.notes.push(message!(
                    "digest of {}: {} -> {}",
                    paths::show(file.path.as_ref()),
                    before,
                    hex::encode(&actual)
                ));
                Pointer(vec!["artifacts".into(), index.to_string(), "sha256".into()])
                    .set(&mut manifest, Node::string(hex::encode(actual)));
            }
        }
        let path = artifact.rule.signature_file(artifact.path()).unwrap_or_default();
        let existing = signing.existing_in_file(path.as_ref())?;
        let container = match existing.container() {
            Some(Container::WithKeyId { .. }) => {
                Container::WithKeyId { key_id: key.id.clone(), spelling: Spelling::Base64, has_more: false }
            }
            _ => Container::Text { spelling: Spelling::Base64, wrapped: false },
        };
        signing.require_same_kind(&existing, &container)?;
        let signature = Signature { container, ..signing.sign_bare(&signing::due_bytes(artifact, &manifest)?)? };
        signing.store(artifact, &manifest)?;
        signing.write(path.as_ref(), signature.to_file());
        Ok(())
    }
}
