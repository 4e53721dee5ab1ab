//! `detached`: any file with a signature file beside it.

use std::borrow::Cow;

use bstr::{BStr, BString, ByteSlice};

use super::mistake::{self, Mistake};
use super::seals::{self, Found};
use super::{Artifact, Content, Context, Format, Signed, Signing, Verdict, purpose, signing};
use crate::encoding::Spelling;
use crate::finding::{Code, Fault};
use crate::json::Canon;
use crate::layout::Layout;
use crate::message::message;
use crate::paths;
use crate::policy::{Settings, SignaturePlace, Template};
use crate::trust::signature::{Container, Seal};
use crate::trust::{Key, Tool};

pub struct Detached;

impl Format for Detached {
    fn options(&self) -> &'static [&'static str] {
        &["signature", "canon", "namespace"]
    }

    fn set_defaults(&self, settings: &mut Settings) {
        settings.signature = SignaturePlace::File(Template::beside(".sig"));
        settings.canon = Canon::Raw;
    }

    fn default_layout(&self, settings: &Settings) -> Option<Layout> {
        Some(if settings.canon == Canon::Raw { Layout::None } else { Layout::Pretty })
    }

    fn content(&self, settings: &Settings, _: &BStr) -> Content {
        match (settings.canon, settings.layout) {
            (Canon::Raw, None | Some(Layout::None | Layout::Text)) => Content::Bytes,
            _ => Content::Document,
        }
    }

    fn signed<'a>(&self, artifact: &'a Artifact<'a>, mistakes: &[Mistake]) -> Result<Signed<'a>, Fault> {
        mistake::whole_file(artifact, mistakes)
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
        if artifact.settings().canon == Canon::Raw {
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
            untried
                || !matches!(
                    seals::signer(&seal, artifact.source.bytes, context),
                    Err(crate::trust::Denial::BadSignature)
                )
        };
        let is_pinned =
            artifact.settings().canon == Canon::Raw && seals::existing(artifact, context).is_some_and(holds);
        is_pinned.then(|| artifact.path().to_owned()).into_iter().collect()
    }

    fn sign(&self, artifact: &Artifact, signing: &mut Signing) -> Result<(), Fault> {
        let path = artifact.rule.signature_file(artifact.path()).unwrap_or_default();
        let key =
            signing.context.keyring.require_usable(&signing.selector(), Some(artifact.settings().ssh_namespace()))?;
        let existing = signing.existing_container(path.as_ref())?;
        let stored = artifact.fixed()?;
        let content = match artifact.settings().canon {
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
    let ssh =
        Container::Ssh { namespace: artifact.settings().ssh_namespace().to_owned(), hash: ssh_key::HashAlg::Sha512 };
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
            comment_signature: [0; 64],
        })
    };
    let has_namespace = artifact.settings().namespace.is_some();
    let must_prehash = |container: &Container| {
        let applies = key.terms.is_for_minisign && artifact.settings().canon == Canon::Raw;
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
