//! `detached`: any file with a signature file beside it.

mod container;
mod purpose;
mod recognition;

pub use recognition::marks_a_signature;

use std::borrow::Cow;
use std::sync::Arc;

use bstr::BStr;
use serde::Serialize;

use super::{CANON, other_canons};
use crate::artifact::claims::{Claims, Protected};
use crate::artifact::mistake::{self, Mistake};
use crate::artifact::signatures;
use crate::artifact::{
    Alternative, Artifact, ConfiguredFormat, DiagnosisHints, Format, FormatKind, Parsing, Profile, Quirks, RuleContext,
    SignatureFilter, SignaturePolicy, Signed, Signing, Verdict, configured, copies, signing,
};
use crate::crypto::signature::{Container, Signature};
use crate::finding::refusal::Result;
use crate::finding::{Code, Fault};
use crate::json::Canon;
use crate::json::layout::Layout;
use crate::policy::{Declaration, DraftTable, FormatSpec, Options, Settings, Template};
use crate::support::command::Command;
use crate::support::message::message;
use crate::support::paths;
use crate::trust::TrustedKey;
use container::ContainerKind;

pub static KIND: FormatKind = FormatKind {
    spec: FormatSpec {
        name: "detached",
        about: "Any file, with its signature in a file beside it",
        options: &[
            &[SIGNATURE, CANON, CONTAINER, Quirks::OPTION, SignaturePolicy::NAMESPACE, SignaturePolicy::THRESHOLD],
            SignaturePolicy::SCHEME,
            &[copies::OPTION],
            Claims::OPTIONS,
        ],
        configure,
    },
    recognise: recognition::recognise,
    preimage: None,
};

const SIGNATURE: Declaration =
    Declaration::of::<String>("signature", "the signature file, with `{path}` or `{stem}`. A final `*` means several.");
const CONTAINER: Declaration =
    Declaration::of::<ContainerKind>("container", "the one kind of signature file to accept.");

#[derive(Clone, Serialize)]
pub struct Detached {
    signature: Template,
    canon: Canon,
    quirks: Quirks,
    copies: Vec<Template>,
    container: Option<ContainerKind>,
    /// Whether `container` admits a kind that the policy's version would not.
    #[serde(skip)]
    opts_into_jws: bool,
    #[serde(flatten)]
    signature_policy: SignaturePolicy,
    #[serde(flatten)]
    claims: Claims,
}

fn configure(options: &Options, settings: &mut Settings) -> Result<Arc<ConfiguredFormat>> {
    let mut format = Detached::over(options.get("canon")?.unwrap_or(Canon::Raw));
    format.signature = options.template("signature")?.unwrap_or(format.signature);
    format.copies = copies::read(options)?;
    format.container = options.get("container")?;
    format.quirks = Quirks::read(options, settings, format.canon, Vec::new())?;
    let protected = if format.canon == Canon::Raw { Protected::Bytes } else { Protected::DOCUMENT };
    format.claims = Claims::read(options, settings, &protected)?;
    format.signature_policy = SignaturePolicy::read(options)?.with_quirks(&format.quirks);
    format.opts_into_jws = format.container == Some(ContainerKind::Jws) && !format.signature_policy.takes_detached_jws;
    format.signature_policy.takes_detached_jws |= format.opts_into_jws;
    configured(format, settings)
}

impl Detached {
    fn signs_raw_bytes(&self) -> bool {
        self.canon == Canon::Raw
    }

    /// How approval statements are signed.
    pub fn for_approvals(threshold: usize) -> Detached {
        let mut signature = Template::beside(".sig.");
        signature.is_open = true;
        let signature_policy = SignaturePolicy { threshold, is_for_approvals: true, ..SignaturePolicy::DEFAULT };
        Detached { signature, signature_policy, ..Detached::over(Canon::Raw) }
    }

    pub fn over(canon: Canon) -> Detached {
        Detached {
            signature: Template::beside(".sig"),
            canon,
            quirks: Quirks::default(),
            copies: Vec::new(),
            container: None,
            opts_into_jws: false,
            signature_policy: SignaturePolicy::DEFAULT,
            claims: Claims::default(),
        }
    }
}

impl Format for Detached {
    fn profile(&self) -> Profile {
        Profile {
            parsing: if self.signs_raw_bytes() { Parsing::ForLayout } else { Parsing::Document },
            default_layout: Some(if self.signs_raw_bytes() { Layout::None } else { Layout::Pretty }),
            signs_raw_bytes: self.signs_raw_bytes(),
            signature_policy: self.signature_policy.clone(),
            quirks: self.quirks.0.clone(),
            claims: self.claims.clone(),
            copies: self.copies.clone(),
            template: Some(self.signature.clone()),
            tightening_options: if self.opts_into_jws { &[] } else { &["container"] },
            ..Profile::default()
        }
    }

    fn diagnosis(&self) -> Option<&dyn DiagnosisHints> {
        Some(self)
    }

    fn signature_filter(&self) -> Option<&dyn SignatureFilter> {
        Some(self)
    }

    fn for_loose_file(&self, path: &BStr) -> Option<Arc<ConfiguredFormat>> {
        let exists = |template: &Template| paths::to_os(template.signature_of(path).as_ref()).exists();
        let minisig = Template::beside(".minisig");
        let fits = self.signature == Template::beside(".sig") && !exists(&self.signature) && exists(&minisig);
        fits.then(|| ConfiguredFormat::new(Detached { signature: minisig, ..self.clone() }))
    }

    fn signed<'a>(&self, artifact: &'a Artifact<'a>, mistakes: &[Mistake]) -> Result<Signed<'a>, Fault> {
        mistake::whole_file(artifact, self.canon, mistakes)
    }

    fn verify(&self, artifact: &Artifact, context: &RuleContext, verdict: &mut Verdict) -> Result<(), Fault> {
        let content = verdict.due_bytes(artifact)?;
        if !artifact.rule.checks_signatures() {
            return Ok(());
        }
        let found = signatures::located_in_files(artifact, context, verdict)?;
        if found.is_empty() {
            return Ok(());
        }
        signatures::judge(artifact, context, verdict, &content, found)?;
        if artifact.rule.format.profile.signs_raw_bytes {
            for finding in verdict.findings.iter_mut().filter(|finding| finding.code.is_about_stored_form()) {
                finding.fixable = false;
                finding.help = message!(
                    "the signature covers these very bytes, so `fix` would break it: store and sign it anew with {}, or set `layout = \"none\"`",
                    Command::sign(artifact.path())
                );
            }
        }
        Ok(())
    }

    fn sign(&self, artifact: &Artifact, signing: &mut Signing) -> Result<(), Fault> {
        let key = signing.key_for(Some(self.signature_policy.ssh_namespace()))?;
        let path = self.signature_path(signing, key)?;
        let existing = signing.existing_in_file(path.as_ref())?;
        let stored = artifact.fixed()?;
        let content = match self.canon {
            Canon::Raw if self.quirks.0.is_empty() => Cow::Borrowed(stored.as_ref()),
            Canon::Raw => self.quirks.0.iter().fold(stored.to_vec(), |bytes, quirk| quirk.alter_bytes(bytes)).into(),
            _ => signing::due_bytes(artifact, artifact.root()?)?.into(),
        };
        let container = self.container_for(signing, path.as_ref(), key, existing.container(), &content)?;
        if let Some(name) = purpose::foreign_preimage(&content) {
            let message =
                message!("the file begins like the preimage of {}, so its signature could be passed off as one", name);
            return Err(Fault::new(
                Code::InvalidArtifact,
                message,
                "find out where the file came from; if it is sound, list it in a signed manifest",
            ));
        }
        let signature = signing.sign_in_place_of(&existing, &content, container)?;
        if matches!(signature.container, Container::InJson { .. }) {
            signing.notes.push(message!(
                "the other members of `{}` are left as they were, and may need an edit",
                paths::show(path.as_ref())
            ));
        }
        signing.write_signature(path.as_ref(), &existing, &content, signature)?;
        if stored != artifact.source.bytes {
            signing.write(artifact.path(), stored.into_owned());
        }
        Ok(())
    }
}

impl DiagnosisHints for Detached {
    fn alternatives(&self) -> Vec<Alternative> {
        let choices = [&Canon::OF_JSON[..], &[Canon::Raw]].concat();
        let choices: Vec<Canon> = choices
            .into_iter()
            .filter(|canon| *canon != Canon::Raw || self.quirks.0.iter().all(Mistake::is_in_bytes))
            .collect();
        other_canons(self.canon, &choices, |canon| Detached { canon, ..self.clone() })
    }

    fn takes_a_scheme(&self) -> bool {
        true
    }

    fn accepting(&self, mistakes: &[Mistake]) -> Option<Alternative> {
        let form = |mistake: &Mistake| match mistake {
            Mistake::RawFile => Some(Canon::Raw),
            Mistake::CanonicalForm(canon) => Some(*canon),
            _ => None,
        };
        let (canon, mut rest) = (mistakes.iter().find_map(form), mistakes.to_vec());
        rest.retain(|mistake| form(mistake).is_none());
        let mut quirks = self.quirks.with(&rest, Vec::new())?;
        quirks.0.retain(|quirk| canon != Some(Canon::Raw) || quirk.is_in_bytes());
        let setting = DraftTable::of_texts(&[("canon", canon.map_or("", Canon::name))]).with(&quirks.as_field());
        Some(Alternative::new(setting, Detached { canon: canon.unwrap_or(self.canon), quirks, ..self.clone() }))
    }
}

impl SignatureFilter for Detached {
    fn require_container(&self, container: &Container) -> Result<(), Fault> {
        if let (Some(ContainerKind::Openpgp), Container::OpenPgp(signature)) = (self.container, container) {
            return signature.require_regular();
        }
        let found = ContainerKind::of(container);
        let Some(due) = self.container.filter(|due| *due != found) else { return Ok(()) };
        let message = message!(
            "this signature is of the kind `{}`, and the rule's consumer reads `{}`",
            found.name(),
            due.name()
        );
        Err(Fault::new(
            Code::MalformedSignature,
            message,
            "change the rule's `container`, or sign again with `--replace`",
        ))
    }

    fn require_fitting(&self, signature: &Signature, content: &[u8]) -> Result<(), Fault> {
        if self.signs_raw_bytes() { purpose::require_no_preimage(signature, content) } else { Ok(()) }
    }

    fn require_meant_by(&self, key: &TrustedKey, signature: &Signature, content: &[u8]) -> Result<(), Fault> {
        if self.signs_raw_bytes() { purpose::require_meant_by(key, signature, content) } else { Ok(()) }
    }
}
