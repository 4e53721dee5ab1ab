//! A signature file that is a JSON object.

use super::{Container, Selector, Signature};
use crate::crypto::{malformed, unreadable, unsupported};
use crate::finding::Fault;
use crate::json::{self, Node};

const DEEPEST: usize = 3;

/// A string that could be the signature.
struct Found<'n> {
    node: &'n Node<'n>,
    /// Whether its name, or that of a member above it, speaks of a signature.
    is_named: bool,
    signature: Signature,
}

pub fn read(text: &str) -> Result<Signature, Fault> {
    let root = json::parse(text).map_err(|fault| malformed(fault.message))?;
    if let (Some(key_id), Some(sig)) = (root.get_str("key_id"), root.get_str("sig")) {
        return with_key_id(&root, key_id, sig);
    }
    if let Some(kind) = unreadable::foreign_kind(text) {
        return Err(unsupported(kind));
    }
    let mut found = Vec::new();
    collect(&root, false, 0, &mut found)?;
    // A SHA-512 digest has the length of a signature.
    if found.iter().any(|found| found.is_named) {
        found.retain(|found| found.is_named);
    }
    // With two, a good one could stand beside the bad one that the consumer reads.
    if found.len() > 1 {
        return Err(malformed("it is JSON with several strings that could be the signature"));
    }
    let Some(Found {
        node, signature: signature @ Signature { container: Container::Text { spelling, .. }, .. }, ..
    }) = found.pop()
    else {
        return Err(malformed("it is JSON, and no string in its first three levels is a plain signature"));
    };
    let place = node.span.range();
    let container =
        Container::InJson { before: text[..place.start].to_owned(), after: text[place.end..].to_owned(), spelling };
    Ok(Signature { container, ..signature })
}

fn collect<'n>(node: &'n Node<'n>, is_named: bool, depth: usize, found: &mut Vec<Found<'n>>) -> Result<(), Fault> {
    if let Some(text) = node.as_str() {
        let signature = Signature::from_text(text).ok().filter(|signature| signature.lookalike().is_none());
        found.extend(signature.map(|signature| Found { node, is_named, signature }));
    } else if depth < DEEPEST {
        for element in node.as_array().unwrap_or_default() {
            collect(element, is_named, depth + 1, found)?;
        }
        for member in node.members() {
            let name =
                member.name.to_ascii_lowercase().replace("signed", "").replace("signer", "").replace("signing", "");
            // The consumer reads this one, whatever stands beside it.
            if let Some(text) = member.node.as_str().filter(|_| ["sig", "signature"].contains(&name.as_str())) {
                Signature::from_text(text)?;
            }
            let is_something_else = ["key", "cert", "hash", "digest", "sha"].iter().any(|word| name.contains(word));
            if name.contains("sig") || !is_something_else {
                collect(&member.node, is_named || name.contains("sig"), depth + 1, found)?;
            }
        }
    }
    Ok(())
}

fn with_key_id(root: &Node, key_id: &str, sig: &str) -> Result<Signature, Fault> {
    let signature = Signature::from_text(sig)?;
    let Container::Text { spelling, .. } = signature.container else {
        return Err(malformed("its `sig` is not a plain signature"));
    };
    let container = Container::WithKeyId { key_id: key_id.to_owned(), spelling, has_more: root.members().len() > 2 };
    Ok(Signature { signer: Selector::Id(key_id.to_owned()), container, ..signature })
}
