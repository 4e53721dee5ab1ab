//! Dropping empty members, as some signers do before they encode.

use super::{Member, Node, Value};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reach {
    OutsideArrays,
    Nowhere,
    Everywhere,
}

/// Which members are dropped, innermost first. Arrays and their elements always stay.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Pruning {
    pub nulls_and_empty_objects: Reach,
    pub empty_strings: Reach,
}

impl Pruning {
    pub const NONE: Pruning = Pruning { nulls_and_empty_objects: Reach::Nowhere, empty_strings: Reach::Nowhere };

    pub fn apply<'a>(self, node: &Node<'a>) -> Node<'a> {
        self.value(node, false)
    }

    /// A pruned copy of a top-level member, unless it is dropped.
    pub fn member<'a>(self, member: &Member<'a>) -> Option<Member<'a>> {
        self.kept(member, false)
    }

    fn value<'a>(self, node: &Node<'a>, in_array: bool) -> Node<'a> {
        match &node.value {
            Value::Array(elements) => {
                node.with(Value::Array(elements.iter().map(|element| self.value(element, true)).collect()))
            }
            Value::Object(members) => {
                let mut kept = Vec::with_capacity(members.len());
                kept.extend(members.iter().filter_map(|member| self.kept(member, in_array)));
                node.with(Value::Object(kept))
            }
            _ => node.clone(),
        }
    }

    fn kept<'a>(self, member: &Member<'a>, in_array: bool) -> Option<Member<'a>> {
        let node = self.value(&member.node, in_array);
        let reach = match &node.value {
            Value::Null => self.nulls_and_empty_objects,
            Value::Object(members) if members.is_empty() => self.nulls_and_empty_objects,
            Value::String(text) if text.is_empty() => self.empty_strings,
            _ => Reach::Nowhere,
        };
        let dropped = reach == Reach::Everywhere || (reach == Reach::OutsideArrays && !in_array);
        (!dropped).then(|| member.with(node))
    }
}
