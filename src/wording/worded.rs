//! Typed results that are also offered as sentences.

use std::fmt::Display;
use std::ops::Deref;
use std::sync::OnceLock;

use serde::{Serialize, Serializer};

/// A list of values that `report` words. It serialises as their sentences.
#[derive(Clone, Debug)]
pub struct Worded<T> {
    items: Vec<T>,
    /// The library lends sentences out, so they are kept once they have been asked for.
    sentences: OnceLock<Vec<String>>,
}

impl<T> Worded<T> {
    pub fn push(&mut self, item: T) {
        self.extend([item]);
    }

    pub fn retain(&mut self, keeps: impl FnMut(&T) -> bool) {
        self.sentences.take();
        self.items.retain(keeps);
    }
}

impl<T: Serialize> Worded<T> {
    /// For a list whose items serialise as more than a sentence.
    pub fn serialize_items<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.items.serialize(serializer)
    }
}

impl<T: Display> Worded<T> {
    pub fn sentences(&self) -> &[String] {
        self.sentences
            .get_or_init(|| self.items.iter().map(T::to_string).collect())
    }
}

impl<T> Default for Worded<T> {
    fn default() -> Self {
        Vec::new().into()
    }
}

impl<T> From<Vec<T>> for Worded<T> {
    fn from(items: Vec<T>) -> Self {
        Self {
            items,
            sentences: OnceLock::new(),
        }
    }
}

impl<T> FromIterator<T> for Worded<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Vec::from_iter(items).into()
    }
}

impl<T> Extend<T> for Worded<T> {
    fn extend<I: IntoIterator<Item = T>>(&mut self, items: I) {
        self.sentences.take();
        self.items.extend(items);
    }
}

impl<T> Deref for Worded<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.items
    }
}

impl<T: Display> Serialize for Worded<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.sentences().serialize(serializer)
    }
}
