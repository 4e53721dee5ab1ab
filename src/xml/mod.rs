//! XML as a stream of elements, in bounded memory. No entity of a DTD is expanded, and nothing is fetched.

use std::io::{BufRead, Take};

use quick_xml::events::{BytesRef, BytesStart, Event};
use quick_xml::name::ResolveResult;
use quick_xml::{NsReader, XmlVersion};

use crate::finding::source::Span;
use crate::finding::{Code, Fault};
use crate::support::limits;
use crate::support::message::{Message, message};
use crate::support::text::quoted;

/// No value that is read is longer, and descriptions need not be kept.
const TEXT_BYTES: usize = 64 * 1024;

pub struct Element {
    /// As written, with any prefix.
    pub name: String,
    attributes: Vec<Attribute>,
    /// Its own text, or the start of a long one.
    pub text: String,
    /// The start tag.
    pub span: Span,
}

struct Attribute {
    name: String,
    namespace: Option<String>,
    value: String,
}

impl Element {
    pub fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes.iter().find(|attribute| attribute.name == name).map(|attribute| attribute.value.as_str())
    }

    /// The values of the attributes with that name in a namespace, under whatever prefix.
    pub fn attributes_in(&self, namespace: &str, name: &str) -> Vec<&str> {
        self.named_in(namespace, name).map(|own| own.value.as_str()).collect()
    }

    /// The first of those attributes as it is written, with its prefix.
    pub fn name_of_attribute_in(&self, namespace: &str, name: &str) -> Option<&str> {
        self.named_in(namespace, name).next().map(|own| own.name.as_str())
    }

    fn named_in<'e>(&'e self, namespace: &str, name: &str) -> impl Iterator<Item = &'e Attribute> {
        let in_namespace = self.attributes.iter().filter(move |own| own.namespace.as_deref() == Some(namespace));
        in_namespace.filter(move |own| own.name.split_once(':').is_some_and(|(_, local)| local == name))
    }

    pub fn prefix_declared_for(&self, namespace: &str) -> Option<&str> {
        self.attributes.iter().filter(|own| own.value == namespace).find_map(|own| own.name.strip_prefix("xmlns:"))
    }
}

fn malformed(why: impl Into<Message>) -> Fault {
    Fault::new(Code::InvalidArtifact, message!("this is not well-formed XML: {}", why.into()), "write the file again")
}

fn too_large(what: &'static str) -> Fault {
    Fault::new(Code::TooLarge, message!("this XML has {}", Message::from(what)), "find out where the file came from")
}

/// Calls `closed` as each element ends, with all the elements that are open. That element is the last of them.
pub fn read(input: impl BufRead, mut closed: impl FnMut(&[Element]) -> Result<(), Fault>) -> Result<(), Fault> {
    let mut reader = NsReader::from_reader(input.take(0));
    reader.config_mut().expand_empty_elements = true;
    let (mut buffer, mut open, mut has_root) = (Vec::new(), Vec::<Element>::new(), false);
    loop {
        buffer.clear();
        reader.get_mut().set_limit(limits::INDEX_PIECE_BYTES);
        let start = reader.buffer_position() as usize;
        let event = reader.read_event_into(&mut buffer);
        let span = Span::new(start, reader.buffer_position() as usize);
        if reader.get_mut().limit() == 0 {
            return Err(too_large("a tag or a text that is longer than the limit").at(Span::point(start)));
        }
        let outcome = match event.map_err(|error| malformed(quoted(&error.to_string())).at(span))? {
            Event::Start(_) if open.is_empty() && has_root => Err(malformed("it has a second root")),
            Event::Start(_) if open.len() == limits::NESTING => {
                Err(too_large("elements that nest deeper than the limit"))
            }
            Event::Start(tag) => element(&reader, &tag, span).map(|element| open.push(element)),
            Event::End(_) => closed(&open).map(|()| has_root |= open.pop().is_some()),
            Event::Text(text) => add_text(&mut open, &text.xml10_content()),
            Event::CData(text) => add_text(&mut open, &text.xml10_content()),
            Event::GeneralRef(reference) => resolve(&reference).and_then(|text| add_text(&mut open, &text)),
            // Declarations could give an element attributes that we would not see.
            Event::DocType(text) if text.xml10_content().contains('[') => {
                Err(Fault::new(Code::InvalidArtifact, "this XML declares entities or defaults", "remove its `DOCTYPE`"))
            }
            Event::Eof if open.is_empty() && has_root => return Ok(()),
            Event::Eof => Err(malformed("it is cut short")),
            _ => Ok(()),
        };
        outcome.map_err(|fault| fault.or_at(span))?;
    }
}

fn element<R>(reader: &NsReader<Take<R>>, tag: &BytesStart, span: Span) -> Result<Element, Fault> {
    let mut attributes = Vec::new();
    for attribute in tag.attributes() {
        if attributes.len() == limits::XML_ATTRIBUTES || tag.len() > TEXT_BYTES {
            return Err(too_large("an element with more attributes than the limit"));
        }
        let attribute = attribute.map_err(|error| malformed(quoted(&error.to_string())))?;
        let value = attribute
            .normalized_value(XmlVersion::Implicit1_0)
            .map_err(|error| malformed(quoted(&error.to_string())))?;
        let namespace = match reader.resolver().resolve_attribute(attribute.key).0 {
            ResolveResult::Bound(namespace) => Some(namespace.0.to_owned()),
            _ => None,
        };
        attributes.push(Attribute { name: attribute.key.0.to_owned(), namespace, value: value.into_owned() });
    }
    Ok(Element { name: tag.name().0.to_owned(), attributes, text: String::new(), span })
}

fn resolve(reference: &BytesRef) -> Result<String, Fault> {
    let name = reference.xml10_content();
    let character = reference.resolve_char_ref().ok().flatten().map(String::from);
    let text = character.or_else(|| quick_xml::escape::resolve_predefined_entity(&name).map(str::to_owned));
    text.ok_or_else(|| malformed(message!("the entity {} is not one of XML's own", quoted(&name))))
}

fn add_text(open: &mut [Element], text: &str) -> Result<(), Fault> {
    match open.last_mut() {
        Some(element) => {
            element.text.push_str(&text[..text.floor_char_boundary(TEXT_BYTES.saturating_sub(element.text.len()))])
        }
        None if text.trim().is_empty() => {}
        None => return Err(malformed("it has text outside its root")),
    }
    Ok(())
}

/// The text of the root's one child with that name.
pub fn text_of_child(bytes: &[u8], name: &str) -> Result<Option<(String, Span)>, Fault> {
    let mut found = None;
    read(bytes, |open| match open {
        [_, child] if child.name == name && found.replace((child.text.trim().to_owned(), child.span)).is_some() => {
            Err(Fault::new(Code::InvalidArtifact, message!("there is a second `<{}>`", name), "keep one")
                .at(child.span))
        }
        _ => Ok(()),
    })?;
    Ok(found)
}

/// A well-formed start tag with an attribute set to `value`, which needs no escaping. All else stays as it is written.
pub fn with_attribute(tag: &str, name: &str, value: &str) -> String {
    let mut read = 0;
    while let Some(opening) = tag[read..].find(['"', '\'']).map(|offset| read + offset) {
        let Some(closing) = tag[opening + 1..].find(&tag[opening..=opening]).map(|offset| opening + 1 + offset) else {
            break;
        };
        if tag[read..opening].trim_end().trim_end_matches('=').split_whitespace().next_back() == Some(name) {
            return format!("{}{value}{}", &tag[..=opening], &tag[closing..]);
        }
        read = closing + 1;
    }
    let end = tag.trim_end_matches('>').trim_end_matches('/').trim_end().len();
    format!("{} {name}=\"{value}\"{}", &tag[..end], &tag[end..])
}
