//! Where the fields of one TOML table were written.

use toml::Spanned;
use toml::de::DeValue;

use crate::finding::source::Span;

#[derive(Debug, Clone, Default)]
pub struct Places {
    pub header: Span,
    fields: Vec<Field>,
}

#[derive(Debug, Clone)]
struct Field {
    name: String,
    name_span: Span,
    value: Span,
    elements: Vec<Span>,
}

impl Places {
    pub(super) fn of_table(table: Option<&Spanned<DeValue>>) -> Places {
        let Some(table) = table else { return Places::default() };
        let fields = table.get_ref().as_table().into_iter().flatten().map(|(name, value)| Field {
            name: name.get_ref().to_string(),
            name_span: name.span().into(),
            value: value.span().into(),
            elements: value.get_ref().as_array().into_iter().flatten().map(|element| element.span().into()).collect(),
        });
        Places { header: table.span().into(), fields: fields.collect() }
    }

    fn field(&self, name: &str) -> Option<&Field> {
        self.fields.iter().find(|field| field.name == name)
    }

    pub fn has(&self, name: &str) -> bool {
        self.field(name).is_some()
    }

    /// The field's value, or the table's header if it is not written.
    pub fn of(&self, name: &str) -> Span {
        self.field(name).map_or(self.header, |field| field.value)
    }

    pub fn of_name(&self, name: &str) -> Span {
        self.field(name).map_or(self.header, |field| field.name_span)
    }

    pub fn of_element(&self, name: &str, index: usize) -> Span {
        self.field(name).and_then(|field| field.elements.get(index).copied()).unwrap_or_else(|| self.of(name))
    }
}
