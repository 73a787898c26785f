//! A rank's calls, in 8 bytes each.
//!
//! A word holds a call's site, its length, and its entry as an offset from that of the first call in its block. A
//! call that does not fit is kept whole in a second list. It is slow or far from the last, so there are few such.

use std::ops::Range;

use super::{seldom, warm};
use crate::{Nanos, SiteId};

const BLOCK: usize = 32;
const SITE_BITS: u32 = 13;
const LENGTH_BITS: u32 = 22;
const OFFSET_BITS: u32 = 28;
/// The rest of such a word is an index into the second list.
const IS_WHOLE: u64 = 1 << 63;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CallRow {
    pub entry: Nanos,
    pub exit: Nanos,
    pub site: SiteId,
}

#[derive(Clone, Debug, Default)]
pub struct CallTable {
    words: Vec<u64>,
    /// One for each block.
    origins: Vec<Nanos>,
    whole: Vec<CallRow>,
}

#[inline(always)]
fn word_of(CallRow { entry, exit, site }: CallRow, origin: Nanos) -> Option<u64> {
    let (offset, length, site) = (
        entry.wrapping_sub(origin),
        exit.wrapping_sub(entry),
        u64::from(site.0),
    );
    let fits = offset >> OFFSET_BITS | length >> LENGTH_BITS | site >> SITE_BITS == 0;
    fits.then_some((offset << SITE_BITS | site) << LENGTH_BITS | length)
}

impl CallTable {
    #[inline]
    pub fn len(&self) -> usize {
        self.words.len()
    }

    pub fn is_empty(&self) -> bool {
        self.words.is_empty()
    }

    #[inline(always)]
    pub fn get(&self, call: usize) -> CallRow {
        // Never missing. Without a check that could panic, a caller that wants only the site loads no origin.
        let origin = self.origins.get(call / BLOCK).copied().unwrap_or(0);
        self.row_of(self.words[call], origin)
    }

    #[inline(always)]
    fn row_of(&self, word: u64, origin: Nanos) -> CallRow {
        if word & IS_WHOLE != 0 {
            seldom();
            return self.whole[(word ^ IS_WHOLE) as usize];
        }
        let entry = origin.wrapping_add(word >> (SITE_BITS + LENGTH_BITS));
        CallRow {
            entry,
            exit: entry.wrapping_add(word % (1 << LENGTH_BITS)),
            site: SiteId((word >> LENGTH_BITS) as u32 % (1 << SITE_BITS)),
        }
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = CallRow> {
        (0..self.len()).map(|call| self.get(call))
    }

    /// Visits some calls in order, with their numbers. That is faster than to get each.
    #[inline(always)]
    pub fn for_each(&self, calls: Range<usize>, mut visit: impl FnMut(usize, CallRow)) {
        let mut first = calls.start;
        while first < calls.end {
            let end = (first + 1).next_multiple_of(BLOCK).min(calls.end);
            let origin = self.origins[first / BLOCK];
            for (call, &word) in (first..).zip(&self.words[first..end]) {
                visit(call, self.row_of(word, origin));
            }
            first = end;
        }
    }

    #[inline(always)]
    pub fn push(&mut self, row: CallRow) {
        if self.len().is_multiple_of(BLOCK) {
            self.origins.push(row.entry);
        }
        let word =
            word_of(row, self.origins[self.len() / BLOCK]).unwrap_or_else(|| self.keep_whole(row));
        self.words.push(word);
    }

    #[cold]
    fn keep_whole(&mut self, row: CallRow) -> u64 {
        self.whole.push(row);
        (self.whole.len() - 1) as u64 | IS_WHOLE
    }

    /// For a few calls. To move many, collect a new table.
    pub fn change(&mut self, call: usize, change: impl FnOnce(&mut CallRow)) {
        let (word, mut row) = (self.words[call], self.get(call));
        change(&mut row);
        if word & IS_WHOLE == 0 {
            self.words[call] =
                word_of(row, self.origins[call / BLOCK]).unwrap_or_else(|| self.keep_whole(row));
        } else {
            self.whole[(word ^ IS_WHOLE) as usize] = row;
        }
    }

    pub fn truncate(&mut self, length: usize) {
        for word in self.words.drain(length.min(self.len())..).rev() {
            if word == (self.whole.len() as u64).wrapping_sub(1) ^ IS_WHOLE {
                self.whole.pop();
            }
        }
        self.origins.truncate(length.div_ceil(BLOCK));
    }

    /// A refusal only means that the table grows as it fills.
    pub fn reserve(&mut self, calls: usize) {
        let _ = self.words.try_reserve(calls);
    }

    /// Brings some calls into the cache.
    pub fn warm(&self, calls: Range<usize>) {
        warm(&self.origins[calls.start / BLOCK..calls.end.div_ceil(BLOCK)]);
        warm(&self.words[calls]);
    }

    pub fn shrink_to_fit(&mut self) {
        self.words.shrink_to_fit();
        self.origins.shrink_to_fit();
        self.whole.shrink_to_fit();
    }
}

impl FromIterator<CallRow> for CallTable {
    fn from_iter<I: IntoIterator<Item = CallRow>>(rows: I) -> Self {
        let (rows, mut table) = (rows.into_iter(), Self::default());
        table.reserve(rows.size_hint().0);
        rows.for_each(|row| table.push(row));
        table.shrink_to_fit();
        table
    }
}
