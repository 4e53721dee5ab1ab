//! JSON pointers (RFC 6901), in which a segment `*` stands for every member or element.

use std::fmt;

use serde::{Serialize, Serializer};

use super::{Node, Value};

pub const WILDCARD: &str = "*";

#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Pointer(pub Vec<String>);

/// What a wildcard stood for. It borrows, since a name may be long and lie above many values.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Step<'n> {
    Name(&'n str),
    Index(usize),
}

pub struct Match<'n, 'a> {
    pub wildcards: Vec<Step<'n>>,
    pub node: &'n Node<'a>,
    /// `None` for the root.
    pub parent: Option<&'n Node<'a>>,
}

impl Pointer {
    /// This pointer with its wildcards filled in.
    pub fn filled(&self, wildcards: &[Step]) -> Pointer {
        let mut steps = wildcards.iter();
        let fill = |segment: &String| match (segment == WILDCARD).then(|| steps.next()).flatten() {
            Some(Step::Name(name)) => (*name).to_owned(),
            Some(Step::Index(index)) => index.to_string(),
            None => segment.clone(),
        };
        Pointer(self.0.iter().map(fill).collect())
    }

    pub fn parse(text: &str) -> Option<Pointer> {
        if text.is_empty() {
            return Some(Pointer::default());
        }
        let escapes_hold = text.split('~').skip(1).all(|rest| rest.starts_with(['0', '1']));
        let segments = text.strip_prefix('/').filter(|_| escapes_hold)?.split('/');
        Some(Pointer(segments.map(|segment| segment.replace("~1", "/").replace("~0", "~")).collect()))
    }

    pub fn child(&self, segment: impl Into<String>) -> Pointer {
        Pointer(self.0.iter().cloned().chain([segment.into()]).collect())
    }

    pub fn has_wildcard(&self) -> bool {
        self.0.iter().any(|segment| segment == WILDCARD)
    }

    /// The positions of its wildcards.
    pub fn wildcards(&self) -> impl Iterator<Item = usize> {
        (0..self.0.len()).filter(|position| self.0[*position] == WILDCARD)
    }

    /// Whether this pointer could name, or hold, something that `other` names.
    pub fn may_cover(&self, other: &Pointer) -> bool {
        let may_meet = |(own, other): (&String, &String)| own == other || own == WILDCARD || other == WILDCARD;
        self.0.len() <= other.0.len() && self.0.iter().zip(&other.0).all(may_meet)
    }

    pub fn before_wildcard(&self) -> Pointer {
        Pointer(self.0.iter().take_while(|segment| *segment != WILDCARD).cloned().collect())
    }

    /// Whether this pointer names `other` or something that holds it.
    pub fn covers(&self, other: &Pointer) -> bool {
        self.0.len() <= other.0.len() && self.0.iter().zip(&other.0).all(|(own, other)| own == WILDCARD || own == other)
    }

    /// The rest of this pointer below `parent`, if it lies there.
    pub fn below(&self, parent: &Pointer) -> Option<Pointer> {
        let (head, rest) = self.0.split_at_checked(parent.0.len())?;
        Pointer(head.to_vec()).covers(parent).then(|| Pointer(rest.to_vec()))
    }

    /// The one value named, taking `*` as a plain name.
    pub fn get<'n, 'a>(&self, root: &'n Node<'a>) -> Option<&'n Node<'a>> {
        self.0.iter().try_fold(root, |node, segment| step(node, segment))
    }

    pub fn get_mut<'n, 'a>(&self, root: &'n mut Node<'a>) -> Option<&'n mut Node<'a>> {
        self.0.iter().try_fold(root, |node, segment| step_mut(node, segment))
    }

    /// Every value named, up to `most`, each with the way to it.
    pub fn select<'n, 'a>(&self, root: &'n Node<'a>, most: usize) -> Vec<Match<'n, 'a>> {
        let mut found = Vec::new();
        select((None, root), &self.0, &mut Vec::new(), most, &mut found);
        found
    }

    /// Sets the value, adding the objects that lead to it. False if something else is in the way.
    pub fn set<'a>(&self, root: &mut Node<'a>, value: Node<'a>) -> bool {
        let mut node = root;
        for segment in &self.0 {
            if node.is_object() && node.get(segment).is_none() {
                node.set(segment, Node::object([]));
            }
            let Some(next) = step_mut(node, segment) else { return false };
            node = next;
        }
        node.value = value.value;
        true
    }
}

fn index(segment: &str) -> Option<usize> {
    segment.parse().ok().filter(|index: &usize| index.to_string() == segment)
}

fn step<'n, 'a>(node: &'n Node<'a>, segment: &str) -> Option<&'n Node<'a>> {
    match node.as_array() {
        Some(elements) => elements.get(index(segment)?),
        None => node.get(segment),
    }
}

fn step_mut<'n, 'a>(node: &'n mut Node<'a>, segment: &str) -> Option<&'n mut Node<'a>> {
    if node.is_object() {
        return node.get_mut(segment);
    }
    let Value::Array(elements) = &mut node.value else { return None };
    elements.to_mut().get_mut(index(segment)?)
}

fn select<'n, 'a>(
    (parent, node): (Option<&'n Node<'a>>, &'n Node<'a>),
    segments: &[String],
    taken: &mut Vec<Step<'n>>,
    most: usize,
    found: &mut Vec<Match<'n, 'a>>,
) {
    let Some((first, rest)) = segments.split_first() else {
        return found.push(Match { wildcards: taken.clone(), node, parent });
    };
    if first != WILDCARD {
        return step(node, first).map_or((), |next| select((Some(node), next), rest, taken, most, found));
    }
    let elements =
        node.as_array().unwrap_or_default().iter().enumerate().map(|(index, node)| (Step::Index(index), node));
    let members = node.members().iter().map(|member| (Step::Name(&member.name), &member.node));
    for (step, child) in elements.chain(members) {
        if found.len() >= most {
            return;
        }
        taken.push(step);
        select((Some(node), child), rest, taken, most, found);
        taken.pop();
    }
}

/// Takes out the values that `omitted` names. Indexes count in the original.
pub fn remove(node: &mut Node, omitted: &[&[String]]) {
    if omitted.is_empty() {
        return;
    }
    let stays = |name: &str, child: &mut Node| {
        let below: Vec<&[String]> = omitted
            .iter()
            .filter_map(|segments| segments.split_first())
            .filter(|(first, _)| *first == WILDCARD || *first == name)
            .map(|(_, rest)| rest)
            .collect();
        let is_named = below.iter().any(|rest| rest.is_empty());
        remove(child, if is_named { &[] } else { &below });
        !is_named
    };
    match &mut node.value {
        Value::Array(elements) => {
            let mut indexes = (0usize..).map(|index| index.to_string());
            elements.to_mut().retain_mut(|element| stays(&indexes.next().unwrap_or_default(), element));
        }
        Value::Object(members) => members.to_mut().retain_mut(|member| stays(&member.name, &mut member.node)),
        _ => {}
    }
}

impl fmt::Display for Pointer {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|segment| write!(formatter, "/{}", segment.replace('~', "~0").replace('/', "~1")))
    }
}

impl Serialize for Pointer {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
