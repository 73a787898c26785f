//! Numbers for texts that only need telling apart.

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

const FREE: u32 = 0;

/// Numbers texts from 1, in the order in which they appear. Every row may bring a new id or
/// request, so the texts lie in one string, and the hash table holds only their numbers.
pub struct Labels {
    texts: String,
    /// Where the text with each number ends, and the next begins.
    ends: Vec<usize>,
    /// Its length is a power of two, and at most three quarters are taken.
    slots: Vec<u32>,
}

impl Default for Labels {
    fn default() -> Self {
        Self {
            texts: String::new(),
            ends: vec![0],
            slots: vec![FREE; 16],
        }
    }
}

impl Labels {
    /// The highest number.
    pub fn count(&self) -> u32 {
        self.ends.len() as u32 - 1
    }

    pub fn number(&mut self, text: &str) -> u32 {
        // A spreadsheet or a data frame turns 7 into 7.0.
        let text = text.strip_suffix(".0").unwrap_or(text);
        if 4 * self.ends.len() > 3 * self.slots.len() {
            self.grow();
        }
        let slot = self.slot_of(text);
        if self.slots[slot] == FREE {
            self.texts.push_str(text);
            self.ends.push(self.texts.len());
            self.slots[slot] = self.count();
        }
        self.slots[slot]
    }

    fn text(&self, number: u32) -> &str {
        &self.texts[self.ends[number as usize - 1]..self.ends[number as usize]]
    }

    /// The slot that has this text's number, or else is free for it.
    fn slot_of(&self, text: &str) -> usize {
        let mask = self.slots.len() - 1;
        let mut slot = FxBuildHasher.hash_one(text) as usize & mask;
        let mut step = 0;
        while self.slots[slot] != FREE && self.text(self.slots[slot]) != text {
            // Steps that grow by one reach every slot, and get out of a crowd soon.
            step += 1;
            slot = (slot + step) & mask;
        }
        slot
    }

    fn grow(&mut self) {
        self.slots = vec![FREE; 2 * self.slots.len()];
        for number in 1..=self.count() {
            let slot = self.slot_of(self.text(number));
            self.slots[slot] = number;
        }
    }

    /// For each number, its place when the texts are sorted, with numbers by their value.
    pub fn sorted_places(&self) -> Vec<u32> {
        let mut numbers: Vec<_> = (1..=self.count()).collect();
        numbers.sort_unstable_by_key(|&number| (self.text(number).len(), self.text(number)));
        let mut places = vec![0; self.ends.len()];
        for (place, number) in (1..).zip(numbers) {
            places[number as usize] = place;
        }
        places
    }
}
