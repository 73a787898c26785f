//! Prefetching for passes that hop from lane to lane.
//!
//! A pass over hundreds of lanes walks more columns at once than the processor can follow by itself, and over
//! thousands more pages than it can keep the addresses of. The schedule tells which lanes come next.

use critpath_trace::{Fields, Packed};
use prefetch_index::prefetch_index;

const LINE_BYTES: usize = 64;

#[derive(Clone, Copy)]
pub enum Direction {
    Forward,
    Backward,
}

impl Direction {
    /// Asks for the item at `index`, and for those that follow it closely.
    #[inline(always)]
    pub fn fetch<T>(self, column: &[T], index: usize) {
        let ahead = LINE_BYTES / 2 / size_of::<T>();
        prefetch_index(column, index);
        prefetch_index(
            column,
            if let Self::Forward = self {
                index + ahead
            } else {
                index.wrapping_sub(ahead)
            },
        );
    }

    #[inline(always)]
    pub fn fetch_packed<T: Fields>(self, list: &Packed<T>, index: usize) {
        let (bytes, place) = list.storage(index);
        self.fetch(bytes, place);
    }

    /// The same for a list that is used up from one end.
    #[inline(always)]
    pub fn fetch_at_end<T>(self, list: &[T]) {
        self.fetch(
            list,
            if let Self::Forward = self {
                0
            } else {
                list.len().wrapping_sub(1)
            },
        );
    }
}

/// Asks for all of a value.
#[inline(always)]
pub fn fetch_whole<T>(value: &T) {
    let start: &[u8] = &[];
    let distance = std::ptr::from_ref(value)
        .addr()
        .wrapping_sub(start.as_ptr().addr());
    for offset in (0..size_of::<T>())
        .step_by(LINE_BYTES)
        .chain([size_of::<T>() - 1])
    {
        prefetch_index(start, distance.wrapping_add(offset));
    }
}
