//! Keys in JSON: JWKs, DID documents, Runner trust lists and TUF's key objects.

use super::key_reader::{Reader, listed};
use super::public_keys::{ListedKey, PRIVATE, Result};
use super::{Algorithm, PublicKey, Scheme, Usage, jws};
use crate::json::{Node, Style};
use crate::support::encoding;
use crate::support::message::message;
use crate::support::text::quoted;
use crate::support::time::{self, Edge, Window};
use std::collections::HashSet;

pub fn read(root: &Node, reader: &Reader) -> Result<Vec<ListedKey>> {
    if reader.is_wide && is_did_document(root) {
        return of_did_document(root, reader);
    }
    let list = root.get("keys").or(root.get("trusted_keys")).unwrap_or(root);
    let entries = list.as_array().unwrap_or(std::slice::from_ref(list));
    let mut keys = Vec::new();
    for entry in entries {
        let key = of_json_entry(entry, reader)?;
        if key.is_none() {
            skip(entry, reader);
        }
        keys.extend(key);
        ["x5c", "x5u", "jku"].iter().filter_map(|name| entry.get(name)).for_each(|node| skip(node, reader));
    }
    // Another reader may take another list, or the top object itself, for the keys.
    let beside_the_list = root.members().iter().filter(|member| !std::ptr::eq(&member.node, list));
    for member in beside_the_list.filter(|_| !std::ptr::eq(root, list)) {
        if ["trusted_keys", "public_key", "x", "n"].contains(&&*member.name) {
            skip(&member.node, reader);
        }
    }
    Ok(keys)
}

pub fn is_did_document(root: &Node) -> bool {
    let is_another_kind =
        ["keys", "trusted_keys", "kty", "keyval", "public_key"].iter().any(|name| root.get(name).is_some());
    let has_methods = ["verificationMethod", "assertionMethod"].iter().any(|name| root.get(name).is_some());
    has_methods && !is_another_kind && root.get_str("id").is_some_and(|id| id.starts_with("did:"))
}

/// The keys that may make assertions. A document that has no `assertionMethod` lets all its keys do so.
fn of_did_document(root: &Node, reader: &Reader) -> Result<Vec<ListedKey>> {
    let elements = |name: &str| root.get(name).and_then(Node::as_array).unwrap_or_default();
    let did = root.get_str("id").unwrap_or_default();
    let whole = |id: &str| if id.starts_with('#') { format!("{did}{id}") } else { id.to_owned() };
    let asserting: HashSet<String> = elements("assertionMethod")
        .iter()
        .filter_map(|entry| entry.as_str().or(entry.get_str("id")))
        .map(whole)
        .collect();
    let mut keys = Vec::new();
    for method in
        elements("verificationMethod").iter().chain(elements("assertionMethod")).filter(|node| node.is_object())
    {
        let may_assert = root.get("assertionMethod").is_none()
            || method.get_str("id").is_some_and(|id| asserting.contains(&whole(id)));
        let key = match (method.get("publicKeyJwk"), method.get_str("publicKeyMultibase")) {
            (Some(jwk), _) => of_json_entry(jwk, reader)?,
            (None, Some(text)) if text.starts_with("z6Mk") => reader.of_text(text)?.pop(),
            _ => None,
        };
        let has_an_end = ["revoked", "expires"].iter().any(|name| method.present(name).is_some());
        match key.filter(|key| key.revoked || (may_assert && !has_an_end)) {
            Some(key) => keys.push(key),
            None => skip(method, reader),
        }
    }
    Ok(keys)
}

fn skip(node: &Node, reader: &Reader) {
    reader.skip(&Style::COMPACT.write(node));
}

/// A role's keys in TUF root or delegating metadata, each under its key id.
pub fn of_role(root: &Node, role: &str, reader: &Reader) -> Result<Vec<ListedKey>> {
    let signed = root.get("signed").unwrap_or(root);
    let holder = signed.get("delegations").unwrap_or(signed);
    let delegated =
        |roles: &'_ Node<'_>| roles.as_array()?.iter().position(|entry| entry.get_str("name") == Some(role));
    let entry =
        holder.get("roles").and_then(|roles| roles.get(role).or_else(|| roles.as_array()?.get(delegated(roles)?)));
    let ids = entry.and_then(|entry| entry.get("keyids")?.as_array());
    let mut keys = Vec::new();
    for id in ids.ok_or_else(|| message!("has no TUF role {}", quoted(role)))? {
        let id = id.as_str().unwrap_or_default();
        let object = holder.get("keys").and_then(|keys| keys.get(id));
        let object = object.ok_or_else(|| message!("has no key with the id {}, which the role names", quoted(id)))?;
        match of_tuf_key(object, reader)? {
            Some(key) => keys.push(ListedKey { kid: Some(id.to_owned()), ..key }),
            None => skip(object, reader),
        }
    }
    Ok(keys)
}

/// The key is held to its `scheme`.
fn of_tuf_key(object: &Node, reader: &Reader) -> Result<Option<ListedKey>> {
    let value = |name: &str| object.get("keyval").and_then(|value| value.get_str(name)).filter(|text| !text.is_empty());
    if value("private").is_some() {
        return Err(PRIVATE.into());
    }
    let scheme = object.get_str("scheme").or(object.get_str("keytype")).unwrap_or_default();
    let (family, bits) = scheme.rsplit_once("-sha").unwrap_or((scheme, ""));
    let alg = match (scheme, family) {
        ("ed25519", _) => "EdDSA".to_owned(),
        ("ecdsa-sha2-nistp256", _) => "ES256".to_owned(),
        ("ecdsa-sha2-nistp384", _) => "ES384".to_owned(),
        (_, "rsassa-pss") => format!("PS{bits}"),
        (_, "rsa-pkcs1v15") => format!("RS{bits}"),
        _ => String::new(),
    };
    let Some((named, public)) = jws::algorithm_named(&alg).zip(value("public")) else {
        reader.pass_over(message!("a TUF key of the scheme {}, which is not supported", quoted(scheme)));
        return Ok(None);
    };
    if public.trim_start().starts_with(['{', '[']) {
        return Err("has a TUF key whose `public` is JSON, and no key".into());
    }
    reader.of_text(public.trim())?.pop().map(|key| held_to(key, named)).transpose()
}

fn held_to(key: ListedKey, (algorithm, scheme): (Algorithm, Scheme)) -> Result<ListedKey> {
    if key.public.id().algorithm != algorithm {
        return Err(message!(
            "has an {} key that is declared as {}",
            key.public.id().algorithm.name(),
            algorithm.name()
        ));
    }
    if !matches!(key.public.usage, Usage::General(_)) {
        return Err("has an OpenPGP or FIDO key that is declared as a plain one".into());
    }
    Ok(ListedKey { public: key.public.clone().used_as(Usage::General(scheme)), ..key })
}

/// An EC or RSA JWK; `None` for one that cannot be used.
fn of_other_jwk(entry: &Node, reader: &Reader) -> Result<Option<ListedKey>> {
    let number = |name: &str| entry.get_str(name).and_then(encoding::decode_base64).unwrap_or_default();
    let point = || [vec![4], number("x"), number("y")].concat();
    let public = match (entry.get_str("kty").unwrap_or_default(), entry.get_str("crv")) {
        ("EC", Some("P-256")) => PublicKey::ecdsa(Algorithm::P256, &point()),
        ("EC", Some("P-384")) => PublicKey::ecdsa(Algorithm::P384, &point()),
        ("EC", Some("secp256k1")) => PublicKey::ecdsa(Algorithm::Secp256k1, &point()),
        ("RSA", _) => PublicKey::rsa(&number("n"), &number("e")),
        (kind, curve) => Err(message!("a JWK of the type {}, which is not supported", quoted(curve.unwrap_or(kind)))),
    };
    let Some(key) = reader.usable(public.map(ListedKey::of)) else { return Ok(None) };
    match entry.get_str("alg").map(|alg| (alg, jws::algorithm_named(alg))) {
        Some((_, Some(named))) => held_to(key, named).map(Some),
        Some((alg, None)) if entry.get_str("status").is_none_or(|status| !status.eq_ignore_ascii_case("revoked")) => {
            reader.pass_over(message!("a JWK for {}, which is no supported signature", quoted(alg)));
            Ok(None)
        }
        _ => Ok(Some(key)),
    }
}

/// `None` for a key that is passed over.
fn of_json_entry(entry: &Node, reader: &Reader) -> Result<Option<ListedKey>> {
    if ["d", "k", "private_key"].iter().any(|name| entry.present(name).is_some()) {
        return Err(PRIVATE.into());
    }
    let text = |name: &str| {
        entry
            .present(name)
            .map(|node| node.as_str().ok_or_else(|| message!("has a `{}` that is not a string", name)))
            .transpose()
    };
    let mut key = match (text("kty")?, text("crv")?) {
        (Some("OKP"), Some("Ed25519")) => {
            listed(&text("x")?.and_then(encoding::decode_base64).ok_or("has a JWK whose `x` is not base64url")?)?
        }
        (Some(_), _)
            if reader.is_wide
                && let Some(key) = of_other_jwk(entry, reader)? =>
        {
            key
        }
        (Some(_), _) => return Ok(None),
        (None, _) if reader.is_wide && entry.get("keyval").is_some() => match of_tuf_key(entry, reader)? {
            Some(key) => key,
            None => return Ok(None),
        },
        (None, _) => {
            let written = text("public_key")?.filter(|key| !key.trim_start().starts_with(['{', '[']));
            let written = written.ok_or("has an entry with neither `kty` nor `public_key`")?;
            match reader.of_bytes(written.as_bytes())?.as_slice() {
                [] => return Err(reader.lack_of_keys()),
                [key] => key.clone(),
                _ => return Err("has several keys in one `public_key`".into()),
            }
        }
    };
    key.kid = text("kid")?.filter(|kid| !kid.is_empty()).map(str::to_owned);
    key.revoked |= match text("status")?.map(str::to_ascii_lowercase).as_deref() {
        None | Some("active") => false,
        Some("revoked") => true,
        Some(other) => return Err(message!("has the status {}, where `active` or `revoked` belongs", quoted(other))),
    };
    for (name, edge) in
        [("not_before", Edge::Start), ("valid_from", Edge::Start), ("not_after", Edge::End), ("valid_until", Edge::End)]
    {
        let Some(written) = text(name)?.filter(|written| !written.is_empty()) else { continue };
        let moment = Some(
            time::parse(written, edge)
                .ok_or_else(|| message!("has a `{}` that is not a date or an RFC 3339 time", name))?,
        );
        key.window = key.window.intersect(match edge {
            Edge::Start => Window::new(moment, None),
            Edge::End => Window::new(None, moment),
        });
    }
    let is_okp = text("kty")? == Some("OKP");
    let other_alg = entry.get_str("alg").filter(|alg| is_okp && !["eddsa", "ed25519"].contains(&&*alg.to_lowercase()));
    // Passing over a revoked key would drop its revocation.
    if let Some(alg) = other_alg.filter(|_| !key.revoked) {
        reader.pass_over(message!("an Ed25519 JWK whose `alg` is {}", quoted(alg)));
        return Ok(None);
    }
    Ok((key.revoked || may_verify(entry)).then_some(key))
}

/// RFC 7517, sections 4.2 and 4.3.
fn may_verify(jwk: &Node) -> bool {
    let lists_verify = |operations: &Node| {
        operations.as_array().unwrap_or_default().iter().any(|operation| operation.as_str() == Some("verify"))
    };
    jwk.present("use").is_none_or(|purpose| purpose.as_str() == Some("sig"))
        && jwk.present("key_ops").is_none_or(lists_verify)
}
