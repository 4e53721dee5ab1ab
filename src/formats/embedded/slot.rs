//! Where a new signature goes among those that a document has, without displacing another signer's.

use super::{Embedded, read_signature, slots};
use crate::artifact::owner::{Owner, Owners};
use crate::artifact::signing::{Existing, Minisign, is_vacant};
use crate::artifact::{Artifact, Signing};
use crate::crypto::Tool;
use crate::crypto::signature::{Container, writer};
use crate::finding::{Code, Fault};
use crate::json::pointer::{Match, Pointer, Step, WILDCARD};
use crate::json::{Canon, Node, Value};
use crate::support::encoding::Spelling;
use crate::support::message::message;
use crate::trust::TrustedKey;

const ID_FIELDS: [&str; 3] = ["keyid", "kid", "key_id"];
const LONGEST_ID: usize = 1024;

/// The id that a slot goes by: a field beside it, or its member name.
pub fn id_of<'n>(slot: &Match<'n, '_>, pattern: &Pointer) -> Option<&'n str> {
    let name = |step: Option<&Step<'n>>| if let Some(Step::Name(name)) = step { Some(*name) } else { None };
    let id = match pattern.0.last()? == WILDCARD {
        true => name(slot.wildcards.last()),
        false => ID_FIELDS.iter().find_map(|field| slot.parent?.get_str(field)).or(name(slot.wildcards.first())),
    };
    id.filter(|id| id.len() <= LONGEST_ID)
}

/// The place for the signer's signature.
pub struct Slot {
    pub pointer: Pointer,
    existing: Existing,
    /// For a plain signature.
    spelling: Spelling,
}

impl Slot {
    /// The text of a new signature, in the kind that is there or else the one that the rule and the key call for.
    pub(super) fn signed(
        &self,
        format: &Embedded,
        signing: &Signing,
        key: &TrustedKey,
        content: &[u8],
    ) -> Result<String, Fault> {
        let existing = self.existing.container();
        let needs_ssh = format.signature_policy.namespace.is_some() || key.terms.namespaces.is_some();
        let plain = Container::Text { spelling: self.spelling, wrapped: false };
        let container = match existing {
            _ if let Some(forced) = signing.forced_container(existing)? => forced,
            _ if needs_ssh => signing.ssh_container(),
            Some(Container::Ssh { .. }) => signing.ssh_container(),
            Some(Container::Jws { .. }) => signing.jws_container(existing),
            Some(Container::Minisign { .. }) => {
                signing.minisign_container(Minisign::Tauri, signing.path, key, existing)?
            }
            None if key.tool == Tool::Ssh && !key.public.is_plain_ed25519() => signing.ssh_container(),
            _ => plain.clone(),
        };
        let mut signature = signing.sign_in_place_of(&self.existing, content, container)?;
        // A field holds minisign's lines only in base64.
        match &mut signature.container {
            Container::Minisign { prehashed: true, is_tauri, .. } => *is_tauri = true,
            Container::Minisign { is_tauri: true, .. } => {}
            container if container.signs_content_itself() => *container = plain,
            _ => {}
        }
        signing.require_same_kind(&self.existing, &signature.container)?;
        let written = match self.existing.bytes.as_slice() {
            [] => signature.to_file(),
            model => writer::file_like(&[signature], model),
        };
        let text = String::from_utf8_lossy(&written);
        Ok(if text.starts_with("-----") { text.into_owned() } else { text.trim_end().to_owned() })
    }
}

/// May add an entry to `document`.
pub(super) fn choose<'a>(
    format: &Embedded,
    artifact: &Artifact<'a>,
    signing: &Signing,
    key: &TrustedKey,
    content: &[u8],
    document: &mut Node<'a>,
) -> Result<Slot, Fault> {
    let (pattern, root, slots) = (&format.signature, artifact.root()?, slots(artifact, &format.signature)?);
    let wildcards = pattern.0.iter().filter(|segment| *segment == WILDCARD).count();
    let in_use = slots.iter().find_map(|slot| match read_signature(slot.node).ok()?.container {
        Container::Text { spelling, .. } => Some(spelling),
        _ => None,
    });
    let spelling = in_use.unwrap_or(match wildcards {
        _ if format.canon == Canon::Olpc => Spelling::Hex,
        0 | 1 => Spelling::Base64,
        _ => Spelling::Base64Unpadded,
    });
    if wildcards == 0 && format.signature_policy.threshold > 1 {
        let help = "give the rule's `signature` a `*`, as in `/signatures/*/sig`, so that each signer has a place";
        return Err(Fault::new(
            Code::InvalidArtifact,
            "the rule needs several signatures, and has one place for them",
            help,
        ));
    }
    if wildcards == 0 {
        return Ok(Slot {
            pointer: pattern.clone(),
            existing: signing.existing_in_field(pattern.get(root))?,
            spelling,
        });
    }

    let mut owners = Owners::new(artifact, signing, key, content);
    let mut owned: Vec<(Owner, &Match)> = Vec::new();
    for slot in &slots {
        owned.push((owners.of(read_signature(slot.node).ok().as_ref(), id_of(slot, pattern))?, slot));
    }
    let unclaimed: Vec<&Match> =
        owned.iter().filter(|(owner, _)| *owner != Owner::Other).map(|(_, slot)| *slot).collect();
    let vacant: Vec<&Match> = unclaimed.iter().copied().filter(|slot| is_vacant(slot.node)).collect();
    let own = owned.iter().find(|(owner, _)| *owner == Owner::Signer).map(|(_, slot)| *slot);
    let chosen = match (own, vacant.as_slice(), unclaimed.as_slice()) {
        (Some(own), ..) => Some(own),
        (None, [only], _) => Some(*only),
        (None, _, [only]) if signing.terms.replace && slots.len() == 1 => Some(*only),
        _ => None,
    };
    if let Some(slot) = chosen {
        let existing = signing.existing_in_field(Some(slot.node))?;
        return Ok(Slot { pointer: pattern.filled(&slot.wildcards), existing, spelling });
    }
    // An id that the policy does not know may be this signer's, by which the consumer will look the signature up.
    let is_clear = wildcards == 1 && owned.iter().all(|(owner, _)| *owner != Owner::Unknown);
    let id = owners.free_id(slots.iter().filter_map(|slot| id_of(slot, pattern)));
    let added = id.filter(|_| is_clear).and_then(|id| add_entry(document, pattern, id));
    added.map(|pointer| Slot { pointer, existing: Existing::default(), spelling }).ok_or_else(|| {
        let message = message!("cannot tell where under `{}` the signature of {} goes", pattern, key);
        Fault::new(
            Code::InvalidArtifact,
            message,
            "give this key an entry with an empty signature (\"\"), and no other key, \
            or give the key that entry's id as its `kid`",
        )
    })
}

fn add_entry(document: &mut Node, pattern: &Pointer, id: String) -> Option<Pointer> {
    let container = pattern.before_wildcard();
    let below = &pattern.0[container.0.len() + 1..];
    if container.get(document).is_none_or(Node::is_null) {
        container
            .set(document, if below.is_empty() { Node::object([]) } else { Value::Array(Vec::new().into()).into() });
    }
    let segment = match &mut container.get_mut(document)?.value {
        Value::Array(entries) => {
            let field = ID_FIELDS
                .into_iter()
                .find(|field| entries.iter().any(|entry| entry.get(field).is_some()))
                .unwrap_or(ID_FIELDS[0]);
            entries.to_mut().push(Node::object([(field, Node::string(id))]));
            (entries.len() - 1).to_string()
        }
        Value::Object(_) => id,
        _ => return None,
    };
    Some(Pointer([container.child(segment).0.as_slice(), below].concat()))
}
