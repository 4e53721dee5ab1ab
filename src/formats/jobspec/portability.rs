//! Where the Go Runner would compute other bytes than the written contract.

use super::{Dialect, UNSIGNED, is_zero, stripped};
use crate::finding::source::Span;
use crate::finding::{Code, Fault};
use crate::json::prune::Nesting;
use crate::json::{Member, Node, Order, Style, Value, number};
use crate::support::message::{Message, message};

type Culprit = (Span, &'static str);

/// The `not-portable` warning, at the first value responsible.
pub fn warning(spec: &Node, contract_bytes: &[u8]) -> Option<Fault> {
    let signed = spec.members().iter().filter(|member| !UNSIGNED.contains(&member.name.as_ref()));
    let zero_rate = spec
        .get("constraints")
        .and_then(|constraints| constraints.get("min_success_rate"))
        .filter(|rate| is_zero(rate));
    // Folding without an early exit lets the compiler test many bytes at a time.
    let is_odd = |byte: &u8| matches!(byte, b'<' | b'>' | b'&' | 0x80..);
    let has_odd_text = contract_bytes.iter().fold(false, |found, byte| found | is_odd(byte));
    let search = Search { dropped: zero_rate.map(|rate| rate.span), has_odd_text };
    let (span, reason) = search.members(signed, Nesting::OutsideArrays)?;
    let (value, canon) = stripped(spec, Dialect::Runner, &[]);
    (canon.style().write(&value).as_bytes() != contract_bytes).then(|| {
        let message = message!(
            "the signature follows the contract, but the Go Runner would refuse it: it {}",
            Message::from(reason)
        );
        let help =
            "avoid this value; or, if the Runner is the only consumer, set `dialect = \"runner\"` and sign again";
        Fault::new(Code::NotPortable, message, help).at(span).warning()
    })
}

struct Search {
    /// A zero `min_success_rate`, which both sides drop.
    dropped: Option<Span>,
    /// Whether any signed text is beyond ASCII or has a character that Go escapes.
    has_odd_text: bool,
}

const ESCAPES: &str = "escapes `<`, `>`, `&`, U+2028 and U+2029";

/// Whether the contract drops a member with this value.
fn vanishes(node: &Node) -> bool {
    node.is_null() || (node.is_object() && node.members().iter().all(|member| vanishes(&member.node)))
}

impl Search {
    fn needs_go_escapes(&self, text: &str) -> bool {
        self.has_odd_text && text.contains(Style::go_escapes)
    }

    fn value(&self, node: &Node, nesting: Nesting) -> Option<Culprit> {
        match &node.value {
            Value::String(text) if self.needs_go_escapes(text) => Some((node.span, ESCAPES)),
            Value::Number(text) if number::is_negative_zero(text) && self.dropped != Some(node.span) => {
                Some((node.span, "keeps the sign of `-0`"))
            }
            Value::Array(elements) => elements.iter().find_map(|element| self.value(element, Nesting::InAnArray)),
            Value::Object(members) => self.members(members.iter(), nesting),
            _ => None,
        }
    }

    fn members<'m>(&self, members: impl Iterator<Item = &'m Member<'m>> + Clone, nesting: Nesting) -> Option<Culprit> {
        let in_array = nesting == Nesting::InAnArray;
        let in_values = members.clone().find_map(|member| match &member.node {
            node if vanishes(node) => in_array.then_some((node.span, "keeps nulls and empty objects inside arrays")),
            node if !in_array && node.as_str() == Some("") => Some((node.span, "drops empty strings")),
            _ if self.needs_go_escapes(&member.name) => Some((member.name_span, ESCAPES)),
            node => self.value(node, nesting),
        });
        if !self.has_odd_text {
            return in_values;
        }
        let mut beyond_ascii: Vec<&Member> =
            members.filter(|member| !member.name.is_ascii() && !vanishes(&member.node)).collect();
        beyond_ascii.sort_by(|a, b| a.name.cmp(&b.name));
        let misordered =
            beyond_ascii.windows(2).filter(|pair| Order::Utf16.compare(&pair[0].name, &pair[1].name).is_gt());
        let in_order = misordered
            .map(|pair| (pair[0].name_span.min(pair[1].name_span), "sorts names by code point, not by UTF-16 unit"));
        in_values.into_iter().chain(in_order).min()
    }
}
