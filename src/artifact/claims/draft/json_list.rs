//! Adding and dropping the entries of a list in JSON.

use bstr::{BString, ByteSlice};

use super::values::FirstValue;
use super::{beyond_reach, cannot_drop, needs_more, unnameable};
use crate::artifact::claims::list::{ListShape, Pointers};
use crate::artifact::claims::{List, Locator, Reference};
use crate::artifact::{Artifact, signing};
use crate::finding::source::{Source, Span};
use crate::finding::{Code, Fault};
use crate::json::pointer::Pointer;
use crate::json::{self, Member, Node, Style, Value};
use crate::support::digest::HashKind;
use crate::support::message::message;
use crate::support::paths;
use crate::support::text::listed;
use crate::tree::Tree;

pub fn empty(lists: &[List], values: Vec<FirstValue>) -> String {
    let mut root = Node::object([]);
    for FirstValue { locator, text, is_number } in values {
        if let Locator::Pointer(pointer) = locator {
            pointer.set(&mut root, if is_number { Value::Number(text.into()).into() } else { Node::string(text) });
        }
    }
    for list in lists {
        if let ListShape::Json(pointers) = &list.shape {
            let entries =
                if pointers.path.is_some() { Value::Array(Vec::new().into()).into() } else { Node::object([]) };
            pointers.digest.before_wildcard().set(&mut root, entries);
        }
    }
    Style::PRETTY.write(&root) + "\n"
}

/// The file's own value. That of a payload would have to be put back in its wrapping.
fn document<'s>(artifact: &Artifact, source: &'s Source) -> Result<Node<'s>, Fault> {
    match artifact.rule.format.payloads(artifact)? {
        None => json::parse_source(source),
        Some(_) => Err(beyond_reach("entries cannot be added to or taken from JSON inside a signed message")),
    }
}

fn written(artifact: &Artifact, source: &Source, root: &Node) -> Result<String, Fault> {
    let form = artifact.stored_form();
    let style = form.style().unwrap_or_else(|| signing::style_like(&source.text));
    Ok(form.ended(style.write_document(root)?))
}

fn holds(outer: &Node, inner: Span) -> bool {
    outer.span.range().contains(&inner.range().start)
}

fn children<'n, 'a>(container: &'n Node<'a>) -> Vec<&'n Node<'a>> {
    let members = container.members().iter().map(|member| &member.node);
    container.as_array().unwrap_or_default().iter().chain(members).collect()
}

/// Where an entry has the fields that sigpolicy can fill in.
struct Fields {
    digest: Pointer,
    path: Option<Pointer>,
    size: Option<Pointer>,
}

impl Fields {
    /// `None` unless all the entries lie side by side, each with all its fields.
    fn of(pointers: &Pointers) -> Option<Fields> {
        let entry = pointers.digest.before_wildcard().child(json::pointer::WILDCARD);
        let inside =
            |pointer: &Pointer| pointer.below(&entry).filter(|rest| pointer.has_wildcard() && !rest.has_wildcard());
        let optional =
            |pointer: &Option<Pointer>| pointer.as_ref().map_or(Some(None), |pointer| inside(pointer).map(Some));
        Some(Fields {
            digest: inside(&pointers.digest)?,
            path: optional(&pointers.path)?,
            size: optional(&pointers.size)?,
        })
    }

    /// The further fields that every entry has, and that a consumer may so rely on.
    fn unknown(&self, entries: &[&Node]) -> Vec<String> {
        let known: Vec<&Pointer> = self.path.iter().chain(&self.size).chain([&self.digest]).collect();
        let (mut unknown, mut ahead) = (Vec::new(), vec![Pointer::default()]);
        while let Some(place) = ahead.pop() {
            let members = entries.first().and_then(|first| place.get(first)).map(Node::members).unwrap_or_default();
            for field in members.iter().map(|member| place.child(member.name.to_string())) {
                if known.iter().any(|known| field.covers(known)) {
                    ahead.push(field);
                } else if entries.iter().all(|entry| field.get(entry).is_some()) {
                    unknown.push(field.0.join("/"));
                }
            }
        }
        unknown
    }

    /// In the order and with the types that `model` has.
    fn entry(&self, model: Option<&Node>, name: &str, digest: String, size: u64) -> Node<'static> {
        let in_model = |pointer: &Pointer| pointer.get(model?);
        let mut fields = Vec::from_iter(self.path.iter().map(|path| (path, Node::string(name.to_owned()))));
        fields.push((&self.digest, Node::string(digest)));
        if let Some(pointer) = &self.size {
            let is_text = in_model(pointer).is_some_and(|size| size.as_str().is_some());
            fields.push((pointer, if is_text { Node::string(size.to_string()) } else { Node::integer(size) }));
        }
        fields.sort_by_key(|(pointer, _)| in_model(pointer).map(|node| node.span));
        let mut entry = Node::object([]);
        for (pointer, value) in fields {
            pointer.set(&mut entry, value);
        }
        entry
    }
}

pub fn adding(
    artifact: &Artifact,
    pointers: &Pointers,
    list: &List,
    entries: &[Reference],
    files: &[BString],
    tree: &Tree,
) -> Result<String, Fault> {
    let source = artifact.as_text();
    let mut root = document(artifact, &source)?;
    let no_place = || needs_more(files[0].as_ref(), "a place or a name of its own".into());
    let (fields, place) = (Fields::of(pointers).ok_or_else(no_place)?, pointers.digest.before_wildcard());
    let container = place.get(&root).ok_or_else(no_place)?;
    let present = children(container);
    let unknown = fields.unknown(&present);
    if !unknown.is_empty() {
        return Err(needs_more(files[0].as_ref(), message!("{}", listed(unknown.iter().map(String::as_str)))));
    }

    let last = entries.last();
    let model = last.and_then(|last| present.iter().copied().find(|entry| holds(entry, last.digest_span)));
    let model_name = match &fields.path {
        Some(path) => model.and_then(|model| path.get(model)?.as_str()),
        None => container
            .members()
            .iter()
            .find(|member| Some(member.node.span) == model.map(|model| model.span))
            .map(|member| &*member.name),
    };
    let example = model_name.zip(last.map(|last| last.path.as_bstr()));
    let kind = last.map_or_else(|| HashKind::named_in(&fields.digest.to_string()), |last| last.digest.kind);
    let mut added = Vec::new();
    for file in files.iter().map(AsRef::as_ref) {
        let name =
            list.placement.name_for(file, paths::split(artifact.path()).0, example).ok_or_else(|| unnameable(file))?;
        let actual = tree.digest(file, kind).map_err(|error| error.fault(file, Code::Unreadable))?;
        let digest = last.map_or_else(|| hex::encode(&actual.bytes), |last| last.digest.spell(&actual.bytes));
        added.push((fields.entry(model, &name, digest, actual.size), name));
    }

    match (place.get_mut(&mut root).map(|container| &mut container.value), &fields.path) {
        (Some(Value::Array(elements)), Some(_)) => elements.to_mut().extend(added.into_iter().map(|(entry, _)| entry)),
        (Some(Value::Object(members)), None) => {
            let as_members =
                added.into_iter().map(|(node, name)| Member { name: name.into(), name_span: Span::default(), node });
            members.to_mut().extend(as_members);
        }
        _ => return Err(no_place()),
    }
    written(artifact, &source, &root)
}

pub fn dropping(artifact: &Artifact, pointers: &Pointers, gone: &[&Reference]) -> Result<String, Fault> {
    let source = artifact.as_text();
    let mut root = document(artifact, &source)?;
    let last_wildcard = pointers.digest.wildcards().last().ok_or_else(|| cannot_drop(gone[0]))?;
    let entry = Pointer(pointers.digest.0[..=last_wildcard].to_vec());
    if pointers.path.iter().chain(&pointers.size).any(|pointer| !pointer.0.starts_with(&entry.0)) {
        return Err(cannot_drop(gone[0]));
    }
    let mut starts: Vec<usize> = gone.iter().map(|entry| entry.digest_span.range().start).collect();
    starts.sort();
    let is_gone = |node: &Node| {
        let range = node.span.range();
        starts.get(starts.partition_point(|start| *start < range.start)).is_some_and(|start| range.contains(start))
    };
    let containers = Pointer(entry.0[..last_wildcard].to_vec());
    let places: Vec<Pointer> =
        containers.select(&root, usize::MAX).iter().map(|found| containers.filled(&found.wildcards)).collect();
    for place in places {
        match place.get_mut(&mut root).map(|container| &mut container.value) {
            Some(Value::Array(elements)) => elements.to_mut().retain(|element| !is_gone(element)),
            Some(Value::Object(members)) => members.to_mut().retain(|member| !is_gone(&member.node)),
            _ => {}
        }
    }
    written(artifact, &source, &root)
}
