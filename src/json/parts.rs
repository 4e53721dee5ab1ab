//! A value's text and items, each two words long. A document is mostly these, so their size is its size in memory.

use std::ops::Deref;

/// As `Cow<str>`.
#[derive(Debug, Clone)]
pub enum Text<'a> {
    Borrowed(&'a str),
    #[expect(clippy::box_collection, reason = "the box keeps it at two words")]
    Owned(Box<String>),
}

/// As `Cow<[T]>`. A copy of a parsed value shares the items, until they are changed.
#[derive(Debug, Clone)]
pub enum Items<'a, T> {
    Shared(&'a [T]),
    #[expect(clippy::box_collection, reason = "the box keeps it at two words")]
    Owned(Box<Vec<T>>),
}

pub trait Share<'a> {
    /// A copy that costs nothing, whatever the value's size.
    fn shared(&'a self) -> Self;
}

impl Deref for Text<'_> {
    type Target = str;

    fn deref(&self) -> &str {
        match self {
            Text::Borrowed(text) => text,
            Text::Owned(text) => text,
        }
    }
}

impl AsRef<str> for Text<'_> {
    fn as_ref(&self) -> &str {
        self
    }
}

impl<Other: AsRef<str> + ?Sized> PartialEq<Other> for Text<'_> {
    fn eq(&self, other: &Other) -> bool {
        **self == *other.as_ref()
    }
}

impl<'a> From<&'a str> for Text<'a> {
    fn from(text: &'a str) -> Self {
        Text::Borrowed(text)
    }
}

impl From<String> for Text<'_> {
    fn from(text: String) -> Self {
        Text::Owned(Box::new(text))
    }
}

impl<'a, T: Share<'a>> Items<'a, T> {
    /// Copies one level only: what lies below stays shared.
    pub fn to_mut(&mut self) -> &mut Vec<T> {
        match self {
            Items::Owned(items) => items,
            Items::Shared(items) => {
                *self = items.iter().map(T::shared).collect();
                self.to_mut()
            }
        }
    }
}

impl<T> Deref for Items<'_, T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        match self {
            Items::Shared(items) => items,
            Items::Owned(items) => items,
        }
    }
}

impl<T> From<Vec<T>> for Items<'_, T> {
    fn from(items: Vec<T>) -> Self {
        Items::Owned(Box::new(items))
    }
}

impl<T> FromIterator<T> for Items<'_, T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Vec::from_iter(items).into()
    }
}
