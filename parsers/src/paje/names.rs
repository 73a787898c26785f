//! Looks things up by the names in a trace. Every event has several, and most are a few bytes long.

use rustc_hash::FxHashMap;

pub struct ByName<T> {
    short: FxHashMap<Short, T>,
    long: FxHashMap<Box<[u8]>, T>,
}

impl<T> Default for ByName<T> {
    fn default() -> Self {
        Self {
            short: FxHashMap::default(),
            long: FxHashMap::default(),
        }
    }
}

/// A name of up to 7 bytes as one number. A leading 1 keeps names of different lengths apart.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Short(u64);

impl Short {
    #[inline]
    pub fn of(name: &[u8]) -> Option<Self> {
        (name.len() < 8).then(|| Self(name.iter().fold(1, |key, &byte| key << 8 | u64::from(byte))))
    }
}

impl<T> ByName<T> {
    #[inline(always)]
    pub fn get(&self, name: &[u8]) -> Option<&T> {
        match Short::of(name) {
            Some(name) => self.get_short(name),
            None => self.long.get(name),
        }
    }

    #[inline(always)]
    pub fn get_short(&self, name: Short) -> Option<&T> {
        self.short.get(&name)
    }

    pub fn insert(&mut self, name: &[u8], value: T) {
        match Short::of(name) {
            Some(key) => self.short.insert(key, value),
            None => self.long.insert(name.into(), value),
        };
    }

    /// Things go by their alias or their name. An alias wins, and so does the later of two definitions.
    pub fn add(&mut self, alias: &[u8], name: &[u8], value: T)
    where
        T: Copy,
    {
        if alias.is_empty() || self.get(name).is_none() {
            self.insert(name, value);
        }
        if !alias.is_empty() {
            self.insert(alias, value);
        }
    }
}
