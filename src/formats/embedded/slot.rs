//! Where a new signature goes among those that a document has, without displacing another signer's.

use super::{is_empty, read_seal, signature_pointer, slots};
use crate::encoding::Spelling;
use crate::finding::{Code, Fault};
use crate::formats::{Artifact, Context, seals};
use crate::json::pointer::{Pointer, WILDCARD};
use crate::json::{Canon, Node, Value};
use crate::trust::signature::Container;
use crate::trust::{Key, Selector};

const ID_FIELDS: [&str; 3] = ["keyid", "kid", "key_id"];

#[derive(PartialEq)]
enum Owner {
    Signer,
    /// Another key of the rule, or a signature that holds.
    Other,
    /// It has an id that the policy does not know.
    Unknown,
    Anonymous,
}

/// The id that a slot goes by: a field beside it, or its member name.
fn id_of<'n>(document: &'n Node, slot: &'n Pointer, pattern: &Pointer) -> Option<&'n str> {
    let (name, parent) = slot.0.split_last()?;
    let parent = Pointer(parent.to_vec()).get(document)?;
    if pattern.0.last().is_some_and(|last| last == WILDCARD) {
        return parent.is_object().then_some(name);
    }
    let beside = ID_FIELDS.iter().find_map(|field| parent.get_str(field));
    let container = pattern.before_wildcard();
    beside.or_else(|| container.get(document)?.is_object().then(|| slot.0[container.0.len()].as_str()))
}

/// The pointer and the spelling for the signer's signature. May add an entry to `document`.
pub fn choose<'a>(
    artifact: &Artifact<'a>,
    context: &Context,
    key: &Key,
    content: &[u8],
    document: &mut Node<'a>,
) -> Result<(Pointer, Spelling), Fault> {
    let (pattern, root, slots) = (signature_pointer(artifact.settings()), artifact.root()?, slots(artifact)?);
    let wildcards = pattern.0.iter().filter(|segment| *segment == WILDCARD).count();
    let in_use = slots.iter().find_map(|(_, node)| match read_seal(node).ok()?.container {
        Container::Text { spelling, .. } => Some(spelling),
        _ => None,
    });
    let spelling = in_use.unwrap_or(match wildcards {
        _ if artifact.settings().canon == Canon::Olpc => Spelling::Hex,
        0 | 1 => Spelling::Base64,
        _ => Spelling::Base64Unpadded,
    });
    if wildcards == 0 {
        return Ok((pattern.into_owned(), spelling));
    }

    let owner = |(slot, node): &(Pointer, &Node)| match (
        read_seal(node).ok().and_then(|seal| seals::signer(&seal, content, context).ok()),
        id_of(root, slot, &pattern),
    ) {
        (Some(signer), _) if signer.public == key.public => Owner::Signer,
        (Some(_), _) => Owner::Other,
        (None, Some(id)) if id == context.keyring.unique_id(key) || id == key.public.hex() => Owner::Signer,
        (None, Some(id)) if !context.keyring.select(&Selector::Id(id.to_owned())).is_empty() => Owner::Other,
        (None, Some(_)) => Owner::Unknown,
        (None, None) => Owner::Anonymous,
    };
    let owners: Vec<Owner> = slots.iter().map(owner).collect();
    let unclaimed: Vec<usize> = (0..slots.len()).filter(|index| owners[*index] != Owner::Other).collect();
    let empty: Vec<usize> = unclaimed.iter().copied().filter(|index| is_empty(slots[*index].1)).collect();
    let is_sole_signer = slots.len() == 1 && context.keyring.select(&Selector::Any).len() == 1;
    let chosen = match (owners.iter().position(|owner| *owner == Owner::Signer), empty.as_slice(), unclaimed.as_slice())
    {
        (Some(own), ..) => Some(own),
        (None, [only], _) => Some(*only),
        (None, _, [only]) if is_sole_signer => Some(*only),
        _ => None,
    };
    if let Some(index) = chosen {
        return Ok((slots[index].0.clone(), spelling));
    }
    let added = (wildcards == 1 && !owners.contains(&Owner::Unknown))
        .then(|| add_entry(document, &pattern, context.keyring.unique_id(key)))
        .flatten();
    added.map(|pointer| (pointer, spelling)).ok_or_else(|| {
        let message = format!("cannot tell where under `{pattern}` the signature of {key} goes");
        Fault::new(
            Code::InvalidArtifact,
            message,
            "give this key's entry, and no other, an empty signature (\"\"), \
            or give the key that entry's id as its `kid`",
        )
    })
}

fn add_entry(document: &mut Node, pattern: &Pointer, id: String) -> Option<Pointer> {
    let container = pattern.before_wildcard();
    let below = &pattern.0[container.0.len() + 1..];
    if container.get(document).is_none_or(Node::is_null) {
        container.set(document, if below.is_empty() { Node::object([]) } else { Value::Array(Vec::new()).into() });
    }
    let segment = match &mut container.get_mut(document)?.value {
        Value::Array(entries) => {
            let field = ID_FIELDS
                .into_iter()
                .find(|field| entries.iter().any(|entry| entry.get(field).is_some()))
                .unwrap_or(ID_FIELDS[0]);
            entries.push(Node::object([(field, Node::string(id))]));
            (entries.len() - 1).to_string()
        }
        Value::Object(_) => id,
        _ => return None,
    };
    Some(Pointer([container.child(segment).0.as_slice(), below].concat()))
}
