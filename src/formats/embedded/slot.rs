//! Where a new signature goes among those that a document has, without displacing another signer's.

use super::{Embedded, read_signature, slots};
use crate::artifact::owner::{Owner, Owners};
use crate::artifact::signing::is_vacant;
use crate::artifact::{Artifact, Signing};
use crate::crypto::signature::Container;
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

/// The pointer and the spelling for the signer's signature. May add an entry to `document`.
pub(super) fn choose<'a>(
    format: &Embedded,
    artifact: &Artifact<'a>,
    signing: &Signing,
    key: &TrustedKey,
    content: &[u8],
    document: &mut Node<'a>,
) -> Result<(Pointer, Spelling), Fault> {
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
        signing.require_replaceable(pattern.get(root))?;
        return Ok((pattern.clone(), spelling));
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
        (None, _, [only]) if signing.replace && slots.len() == 1 => Some(*only),
        _ => None,
    };
    if let Some(slot) = chosen {
        signing.require_replaceable(Some(slot.node))?;
        return Ok((pattern.filled(&slot.wildcards), spelling));
    }
    // An id that the policy does not know may be this signer's, by which the consumer will look the signature up.
    let is_clear = wildcards == 1 && owned.iter().all(|(owner, _)| *owner != Owner::Unknown);
    let id = owners.free_id(slots.iter().filter_map(|slot| id_of(slot, pattern)));
    let added = id.filter(|_| is_clear).and_then(|id| add_entry(document, pattern, id));
    added.map(|pointer| (pointer, spelling)).ok_or_else(|| {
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
