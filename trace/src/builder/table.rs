//! Gives each distinct value a small number.

use std::hash::Hash;

use rustc_hash::FxHashMap;

pub(super) struct Table<T> {
    pub items: Vec<T>,
    numbers: FxHashMap<T, u32>,
    /// The last two answers. A loop mostly alternates between a send's value and a receive's.
    recent: [u32; 2],
}

impl<T> Default for Table<T> {
    fn default() -> Self {
        Self {
            items: Vec::new(),
            numbers: FxHashMap::default(),
            recent: [0; 2],
        }
    }
}

impl<T: Clone + Eq + Hash> Table<T> {
    #[inline]
    pub fn intern(&mut self, item: T) -> u32 {
        if let Some(&number) = self
            .recent
            .iter()
            .find(|&&n| self.items.get(n as usize) == Some(&item))
        {
            return number;
        }
        let number = *self.numbers.entry(item).or_insert_with_key(|item| {
            self.items.push(item.clone());
            self.items.len() as u32 - 1
        });
        self.recent = [number, self.recent[0]];
        number
    }

    /// Adds an item that is not in the hash table.
    pub fn push_unlisted(&mut self, item: T) {
        self.items.push(item);
        self.recent = [u32::MAX; 2];
    }
}

impl Table<String> {
    pub fn intern_borrowed(&mut self, name: &str) -> u32 {
        self.numbers
            .get(name)
            .copied()
            .unwrap_or_else(|| self.intern(name.to_owned()))
    }
}
