//! A list that is written once. In each block of it, a field takes only the bytes that its range there needs.

use std::marker::PhantomData;
use std::ops::Range;

const BLOCK: usize = 128;
const FIELDS: usize = 4;
/// This much can be read from the start of any row, so that one check of the bounds serves all its fields.
const WINDOW: usize = 8 * FIELDS + 8;

/// A value as numbers, each of which is mostly close to its like in the neighbouring values.
pub trait Fields: Copy {
    fn to_fields(self) -> [u64; FIELDS];
    fn from_fields(fields: [u64; FIELDS]) -> Self;
}

impl Fields for u64 {
    #[inline(always)]
    fn to_fields(self) -> [u64; FIELDS] {
        [self, 0, 0, 0]
    }

    #[inline(always)]
    fn from_fields([value, ..]: [u64; FIELDS]) -> Self {
        value
    }
}

#[derive(Clone, Copy, Debug)]
struct Block {
    least: [u64; FIELDS],
    start: usize,
    /// In bytes: where each field ends within a row, and its width.
    ends: [u8; FIELDS],
    widths: [u8; FIELDS],
}

impl Block {
    #[inline(always)]
    fn offset(&self, field: usize) -> usize {
        field
            .checked_sub(1)
            .map_or(0, |before| usize::from(self.ends[before]) % (8 * FIELDS))
    }

    #[inline(always)]
    fn place_of(&self, row: usize) -> usize {
        self.start + row * usize::from(self.ends[FIELDS - 1])
    }
}

/// By the width in bytes.
const MASKS: [u64; 16] = {
    let (mut masks, mut width) = ([u64::MAX; 16], 0);
    while width < 8 {
        masks[width] = (1 << (8 * width)) - 1;
        width += 1;
    }
    masks
};

#[derive(Clone, Debug)]
pub struct Packed<T> {
    blocks: Vec<Block>,
    bytes: Vec<u8>,
    length: usize,
    item: PhantomData<T>,
}

impl<T> Default for Packed<T> {
    fn default() -> Self {
        Self {
            blocks: Vec::new(),
            bytes: Vec::new(),
            length: 0,
            item: PhantomData,
        }
    }
}

impl<T: Fields> Packed<T> {
    #[inline]
    pub fn len(&self) -> usize {
        self.length
    }

    pub fn is_empty(&self) -> bool {
        self.length == 0
    }

    /// The item at an index below the length.
    #[inline(always)]
    pub fn at(&self, index: usize) -> T {
        debug_assert!(index < self.length);
        let block = &self.blocks[index / BLOCK];
        let row = &self.bytes[block.place_of(index % BLOCK)..][..WINDOW];
        let field = |field: usize| {
            let word = row[block.offset(field)..]
                .first_chunk()
                .map_or(0, |word| u64::from_le_bytes(*word));
            block.least[field] + (word & MASKS[usize::from(block.widths[field]) % MASKS.len()])
        };
        T::from_fields([field(0), field(1), field(2), field(3)])
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> Option<T> {
        if index < self.length {
            Some(self.at(index))
        } else {
            None
        }
    }

    #[inline]
    pub fn iter(&self) -> Unpacked<'_, T> {
        self.within(0..self.length)
    }

    #[inline]
    pub fn within(&self, indices: Range<usize>) -> Unpacked<'_, T> {
        Unpacked {
            list: self,
            indices,
        }
    }

    #[inline]
    pub fn partition_point(&self, is_before: impl Fn(T) -> bool) -> usize {
        super::first_failing(0..self.length, |index| is_before(self.at(index)))
    }

    /// Drops the items for which `keeps`, which may change them, is false.
    pub fn retain(&mut self, mut keeps: impl FnMut(&mut T) -> bool) {
        *self = self
            .iter()
            .filter_map(|mut item| keeps(&mut item).then_some(item))
            .collect();
    }

    /// Brings some items into the cache.
    pub fn warm(&self, indices: Range<usize>) {
        if !indices.is_empty() {
            super::warm(&self.bytes[self.place_of(indices.start)..self.place_of(indices.end - 1)]);
        }
    }

    /// Where an item lies among the bytes.
    pub(super) fn place_of(&self, index: usize) -> usize {
        self.blocks[index / BLOCK].place_of(index % BLOCK)
    }

    fn add_block(&mut self, items: &[T]) {
        let (mut least, mut most) = ([u64::MAX; FIELDS], [0; FIELDS]);
        for fields in items.iter().map(|item| item.to_fields()) {
            for field in 0..FIELDS {
                (least[field], most[field]) = (
                    least[field].min(fields[field]),
                    most[field].max(fields[field]),
                );
            }
        }
        let widths =
            std::array::from_fn(|field| 8 - (most[field] - least[field]).leading_zeros() as u8 / 8);
        let ends = std::array::from_fn(|field| widths[..=field].iter().sum());
        let block = Block {
            least,
            start: self.blocks.last().map_or(0, |last| last.place_of(BLOCK)),
            ends,
            widths,
        };
        self.bytes.resize(block.place_of(items.len()) + WINDOW, 0);
        for (index, fields) in items.iter().map(|item| item.to_fields()).enumerate() {
            let row = &mut self.bytes[block.place_of(index)..][..WINDOW];
            // Each word's unused bytes are overwritten by the next.
            for field in 0..FIELDS {
                row[block.offset(field)..][..8]
                    .copy_from_slice(&(fields[field] - least[field]).to_le_bytes());
            }
        }
        self.blocks.push(block);
        self.length += items.len();
    }

    fn shrunk(mut self) -> Self {
        self.blocks.shrink_to_fit();
        self.bytes.shrink_to_fit();
        self
    }
}

/// Makes a [`Packed`], item by item.
pub struct Packer<T> {
    packed: Packed<T>,
    open_block: Vec<T>,
}

impl<T> Default for Packer<T> {
    fn default() -> Self {
        Self {
            packed: Packed::default(),
            open_block: Vec::new(),
        }
    }
}

impl<T: Fields> Packer<T> {
    #[inline(always)]
    pub fn push(&mut self, item: T) {
        self.open_block.push(item);
        if self.open_block.len() == BLOCK {
            self.packed.add_block(&self.open_block);
            self.open_block.clear();
        }
    }

    pub fn finish(mut self) -> Packed<T> {
        if !self.open_block.is_empty() {
            self.packed.add_block(&self.open_block);
        }
        self.packed.shrunk()
    }
}

impl<T: Fields> From<Vec<T>> for Packed<T> {
    fn from(items: Vec<T>) -> Self {
        let mut packed = Self::default();
        items
            .chunks(BLOCK)
            .for_each(|block| packed.add_block(block));
        packed.shrunk()
    }
}

impl<T: Fields> FromIterator<T> for Packed<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let mut packer = Packer::default();
        items.into_iter().for_each(|item| packer.push(item));
        packer.finish()
    }
}

/// Some consecutive items of a [`Packed`].
#[derive(Clone)]
pub struct Unpacked<'a, T> {
    list: &'a Packed<T>,
    indices: Range<usize>,
}

impl<T: Fields> Iterator for Unpacked<'_, T> {
    type Item = T;

    #[inline(always)]
    fn next(&mut self) -> Option<T> {
        Some(self.list.at(self.indices.next()?))
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        self.indices.size_hint()
    }
}

impl<T: Fields> DoubleEndedIterator for Unpacked<'_, T> {
    #[inline(always)]
    fn next_back(&mut self) -> Option<T> {
        Some(self.list.at(self.indices.next_back()?))
    }
}

impl<T: Fields> ExactSizeIterator for Unpacked<'_, T> {}

impl<'a, T: Fields> IntoIterator for &'a Packed<T> {
    type Item = T;
    type IntoIter = Unpacked<'a, T>;

    #[inline]
    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}
