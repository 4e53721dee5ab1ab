//! Settings that are yet to be written into a policy, in their order. They become TOML in one place.

use std::fmt;

use crate::support::text::toml_string;

#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DraftTable(Vec<(&'static str, DraftValue)>);

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum DraftValue {
    Text(String),
    /// Text of several lines that needs no escapes.
    Block(String),
    Integer(u64),
    Boolean(bool),
    /// Always on one line.
    Names(Vec<String>),
    /// One to a line, if they are long.
    Paths(Vec<String>),
}

impl DraftTable {
    /// Those of the settings that have a value.
    pub fn of_texts(settings: &[(&'static str, &str)]) -> DraftTable {
        let given = settings.iter().filter(|(_, text)| !text.is_empty());
        DraftTable(given.map(|(name, text)| (*name, DraftValue::Text((*text).to_owned()))).collect())
    }

    pub fn one(name: &'static str, value: DraftValue) -> DraftTable {
        DraftTable(vec![(name, value)])
    }

    /// With `others` at the end, in place of any of the same name.
    pub fn with(&self, others: &DraftTable) -> DraftTable {
        let kept = self.0.iter().filter(|(name, _)| others.get(name).is_none());
        DraftTable(kept.chain(&others.0).cloned().collect())
    }

    pub fn without(&self, names: &[&str]) -> DraftTable {
        DraftTable(self.0.iter().filter(|(name, _)| !names.contains(name)).cloned().collect())
    }

    pub fn get(&self, name: &str) -> Option<&DraftValue> {
        self.0.iter().find(|(own, _)| *own == name).map(|(_, value)| value)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Each setting as TOML, without a final newline.
    pub fn settings(&self) -> impl Iterator<Item = String> {
        self.0.iter().map(|(name, value)| format!("{name} = {value}"))
    }
}

impl DraftValue {
    pub fn takes_several_lines(&self) -> bool {
        const WIDEST_LIST: usize = 70;
        match self {
            DraftValue::Paths(paths) => {
                paths.len() > 1 && paths.iter().map(|path| toml_string(path).len()).sum::<usize>() > WIDEST_LIST
            }
            other => matches!(other, DraftValue::Block(_)),
        }
    }
}

impl fmt::Display for DraftTable {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.settings().try_for_each(|setting| writeln!(formatter, "{setting}"))
    }
}

impl fmt::Display for DraftValue {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            DraftValue::Text(text) => formatter.write_str(&toml_string(text)),
            DraftValue::Block(text) => write!(formatter, "'''\n{text}'''"),
            DraftValue::Integer(number) => number.fmt(formatter),
            DraftValue::Boolean(flag) => flag.fmt(formatter),
            DraftValue::Names(items) | DraftValue::Paths(items) => {
                let items: Vec<String> = items.iter().map(|item| toml_string(item)).collect();
                if self.takes_several_lines() {
                    write!(formatter, "[\n  {},\n]", items.join(",\n  "))
                } else {
                    write!(formatter, "[{}]", items.join(", "))
                }
            }
        }
    }
}
