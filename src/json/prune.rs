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

/// Where a value lies.
#[derive(Clone, Copy, PartialEq)]
pub enum Nesting {
    OutsideArrays,
    InAnArray,
}

impl Pruning {
    pub const NONE: Pruning = Pruning { nulls_and_empty_objects: Reach::Nowhere, empty_strings: Reach::Nowhere };

    pub fn apply<'a>(self, node: &Node<'a>) -> Node<'a> {
        self.changed(node, Nesting::OutsideArrays).unwrap_or_else(|| node.clone())
    }

    /// A pruned copy of a top-level member, unless it is dropped.
    pub fn member<'a>(self, member: &Member<'a>) -> Option<Member<'a>> {
        let node = self.apply(&member.node);
        (!self.drops(&node, Nesting::OutsideArrays)).then(|| member.with(node))
    }

    /// `None` where nothing is dropped, as in most values, which then need no copy.
    fn changed<'a>(self, node: &Node<'a>, nesting: Nesting) -> Option<Node<'a>> {
        match &node.value {
            Value::Array(elements) => {
                let mut pruned: Option<Vec<Node>> = None;
                for (index, element) in elements.iter().enumerate() {
                    if let Some(changed) = self.changed(element, Nesting::InAnArray) {
                        pruned.get_or_insert_with(|| elements.to_vec())[index] = changed;
                    }
                }
                Some(node.with(Value::Array(pruned?.into())))
            }
            Value::Object(members) => {
                let mut kept: Option<Vec<Member>> = None;
                for (index, member) in members.iter().enumerate() {
                    let changed = self.changed(&member.node, nesting);
                    let is_dropped = self.drops(changed.as_ref().unwrap_or(&member.node), nesting);
                    if changed.is_some() || is_dropped || kept.is_some() {
                        let own =
                            (!is_dropped).then(|| changed.map_or_else(|| member.clone(), |node| member.with(node)));
                        kept.get_or_insert_with(|| members[..index].to_vec()).extend(own);
                    }
                }
                Some(node.with(Value::Object(kept?.into())))
            }
            _ => None,
        }
    }

    fn drops(self, pruned: &Node, nesting: Nesting) -> bool {
        let reach = match &pruned.value {
            Value::Null => self.nulls_and_empty_objects,
            Value::Object(members) if members.is_empty() => self.nulls_and_empty_objects,
            Value::String(text) if text.is_empty() => self.empty_strings,
            _ => Reach::Nowhere,
        };
        reach == Reach::Everywhere || (reach == Reach::OutsideArrays && nesting == Nesting::OutsideArrays)
    }
}
