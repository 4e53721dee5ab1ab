//! `detached`: any file with a signature file beside it.

mod purpose;
mod recognition;

use std::borrow::Cow;
use std::sync::Arc;

use bstr::{BStr, BString, ByteSlice};
use serde::Serialize;

use super::{CANON, other_canons};
use crate::artifact::claims::{Claims, Protected};
use crate::artifact::mistake::{self, Mistake};
use crate::artifact::seals::{self, Found};
use crate::artifact::{
    Alternative, Artifact, Content, Context, Format, FormatKind, Sealing, Signed, Signing, Verdict, configured, signing,
};
use crate::crypto::Tool;
use crate::crypto::signature::{Container, Seal};
use crate::finding::refusal::Result;
use crate::finding::{Code, Fault};
use crate::json::Canon;
use crate::json::layout::Layout;
use crate::policy::{Declaration, FormatSpec, Options, Settings, Template};
use crate::support::encoding::Spelling;
use crate::support::message::message;
use crate::support::paths;
use crate::trust::{Denial, Key};

pub static KIND: FormatKind = FormatKind {
    spec: FormatSpec {
        name: "detached",
        about: "Any file, with its signature in a file beside it",
        options: &[&[SIGNATURE, CANON, Sealing::NAMESPACE], Claims::OPTIONS],
        configure,
    },
    recognise: recognition::recognise,
    preimage: None,
};

const SIGNATURE: Declaration = Declaration::of::<String>("signature", "the signature file, with `{path}` or `{stem}`.");

#[derive(Clone, Serialize)]
pub struct Detached {
    signature: Template,
    canon: Canon,
    #[serde(flatten)]
    sealing: Sealing,
    #[serde(flatten)]
    claims: Claims,
}

fn configure(options: &Options, settings: &mut Settings) -> Result<Arc<dyn Format>> {
    let mut format = Detached::over(options.get("canon")?.unwrap_or(Canon::Raw));
    format.signature = options.template("signature")?.unwrap_or(format.signature);
    let protected = if format.canon == Canon::Raw { Protected::Bytes } else { Protected::DOCUMENT };
    format.claims = Claims::read(options, settings, &protected)?;
    configured(Detached { sealing: Sealing::read(options)?, ..format }, settings)
}

impl Detached {
    pub fn over(canon: Canon) -> Detached {
        Detached { signature: Template::beside(".sig"), canon, sealing: Sealing::DEFAULT, claims: Claims::NONE }
    }
}

impl Format for Detached {
    fn sealing(&self) -> &Sealing {
        &self.sealing
    }

    fn claims(&self) -> &Claims {
        &self.claims
    }

    fn signs_raw_bytes(&self) -> bool {
        self.canon == Canon::Raw
    }

    fn template(&self) -> Option<&Template> {
        Some(&self.signature)
    }

    fn require_fitting(&self, seal: &Seal, content: &[u8]) -> Result<(), Fault> {
        if self.signs_raw_bytes() { purpose::require_no_preimage(seal, content) } else { Ok(()) }
    }

    fn require_meant_by(&self, key: &Key, seal: &Seal, content: &[u8]) -> Result<(), Fault> {
        if self.signs_raw_bytes() { purpose::require_meant_by(key, seal, content) } else { Ok(()) }
    }

    fn alternatives(&self) -> Vec<Alternative> {
        let choices = [&Canon::OF_JSON[..], &[Canon::Raw]].concat();
        other_canons(self.canon, &choices, |canon| Detached { canon, ..self.clone() })
    }

    fn for_loose_file(&self, path: &BStr) -> Option<Arc<dyn Format>> {
        let exists = |template: &Template| paths::to_os(template.signature_of(path).as_ref()).exists();
        let minisig = Template::beside(".minisig");
        let fits = self.signature == Template::beside(".sig") && !exists(&self.signature) && exists(&minisig);
        fits.then(|| Arc::new(Detached { signature: minisig, ..self.clone() }) as _)
    }

    fn default_layout(&self) -> Option<Layout> {
        Some(if self.canon == Canon::Raw { Layout::None } else { Layout::Pretty })
    }

    fn content(&self, settings: &Settings, _: &BStr) -> Content {
        match (self.canon, settings.layout) {
            (Canon::Raw, None | Some(Layout::None | Layout::Text)) => Content::Bytes,
            _ => Content::Document,
        }
    }

    fn signed<'a>(&self, artifact: &'a Artifact<'a>, mistakes: &[Mistake]) -> Result<Signed<'a>, Fault> {
        mistake::whole_file(artifact, self.canon, mistakes)
    }

    fn is_diagnosed(&self) -> bool {
        true
    }

    fn judge(&self, artifact: &Artifact, context: &Context, verdict: &mut Verdict) -> Result<(), Fault> {
        if context.form_only {
            return Ok(());
        }
        let content = verdict.due_bytes(artifact)?;
        if !artifact.rule.checks_signatures() {
            return Ok(());
        }
        let Some(seal) = seals::from_file(artifact, context, verdict)? else { return Ok(()) };
        seals::judge(artifact, context, verdict, &content, vec![Found { span: None, seal: Ok(seal) }])?;
        if artifact.rule.format.signs_raw_bytes() {
            for finding in verdict.findings.iter_mut().filter(|finding| finding.code.is_about_stored_form()) {
                finding.fixable = false;
                finding.help = "the signature covers these very bytes, so `fix` would break it: \
                    run `sigpolicy sign`, or set `layout = \"none\"`"
                    .into();
            }
        }
        Ok(())
    }

    fn pinned(&self, artifact: &Artifact, context: &Context) -> Vec<BString> {
        // Without keys to try, any signature may be a good one.
        let untried = context.form_only || !artifact.rule.checks_signatures();
        let holds = |seal: Seal| {
            untried || !matches!(seals::signer(&seal, artifact.source.bytes, context), Err(Denial::BadSignature))
        };
        let is_pinned = artifact.rule.format.signs_raw_bytes() && seals::existing(artifact, context).is_some_and(holds);
        is_pinned.then(|| artifact.path().to_owned()).into_iter().collect()
    }

    fn sign(&self, artifact: &Artifact, signing: &mut Signing) -> Result<(), Fault> {
        let path = artifact.rule.signature_file(artifact.path()).unwrap_or_default();
        let key = signing.context.keyring.require_usable(&signing.selector(), Some(self.sealing.ssh_namespace()))?;
        let existing = signing.existing_container(path.as_ref())?;
        let stored = artifact.fixed()?;
        let content = match self.canon {
            Canon::Raw => Cow::Borrowed(stored.as_ref()),
            _ => signing::due_bytes(artifact, artifact.root()?)?.into(),
        };
        let container = container_for(artifact, path.as_ref(), key, existing.clone(), &content, signing.now)?;
        if let Some(name) = purpose::foreign_preimage(&content) {
            let message =
                message!("the file begins like the preimage of {}, so its signature could be passed off as one", name);
            return Err(Fault::new(
                Code::InvalidArtifact,
                message,
                "find out where the file came from; if it is sound, list it in a signed manifest",
            ));
        }
        signing.write_seal(path.as_ref(), existing.as_ref(), &Seal::create(signing.key, &content, container))?;
        if stored != artifact.source.bytes {
            signing.write(artifact.path(), stored.into_owned());
        }
        Ok(())
    }
}

/// The kind of signature file that this artifact's consumer reads: the kind that is there, or else what the policy
/// suggests.
fn container_for(
    artifact: &Artifact,
    path: &BStr,
    key: &Key,
    existing: Option<Container>,
    content: &[u8],
    now: jiff::Timestamp,
) -> Result<Container, Fault> {
    let sealing = artifact.rule.format.sealing();
    let ssh = Container::Ssh { namespace: sealing.ssh_namespace().to_owned(), hash: ssh_key::HashAlg::Sha512 };
    let minisign = |prehashed: bool, known_id: Option<[u8; 8]>| {
        let own_id = if let Tool::Minisign { key_id } = key.tool { Some(key_id) } else { None };
        let no_id = || {
            Fault::new(
                Code::UntrustedKey,
                message!("a minisign signature needs a key id, and the policy gives {} none", key),
                "list the key in minisign's spelling",
            )
        };
        let name = paths::split(artifact.path()).1.to_str_lossy().replace(char::is_control, " ");
        let trusted_comment =
            format!("timestamp:{}\tfile:{name}{}", now.as_second(), if prehashed { "\thashed" } else { "" });
        Ok(Container::Minisign {
            prehashed,
            key_id: own_id.or(known_id).ok_or_else(no_id)?,
            trusted_comment: trusted_comment.into_bytes(),
            comment_signature: Vec::new(),
        })
    };
    let has_namespace = sealing.namespace.is_some();
    let must_prehash = |container: &Container| {
        let applies = key.terms.is_for_minisign && artifact.rule.format.signs_raw_bytes();
        applies && purpose::minisign_preimage(content, container).is_some()
    };
    let plain = Container::Text { spelling: Spelling::Base64, wrapped: false };
    match existing {
        _ if key.terms.namespaces.is_some() => Ok(ssh),
        Some(Container::Ssh { .. }) => Ok(ssh),
        Some(ref old @ Container::Minisign { prehashed, key_id, .. }) => {
            minisign(prehashed || must_prehash(old), Some(key_id))
        }
        Some(_) if has_namespace => Ok(ssh),
        _ if must_prehash(&plain) => minisign(true, None),
        Some(Container::WithKeyId { spelling, .. }) => {
            Ok(Container::WithKeyId { key_id: key.id.clone(), spelling, has_more: false })
        }
        Some(plain) => Ok(plain),
        None if path.ends_with(b".minisig") || matches!(key.tool, Tool::Minisign { .. }) => minisign(true, None),
        None if key.tool == Tool::Ssh || has_namespace => Ok(ssh),
        None => Ok(plain),
    }
}
