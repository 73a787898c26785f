//! Columns that take less room than their values would. All are exact for any value, and read in constant time.

mod calls;
mod durations;
mod packed;

pub use self::calls::{CallRow, CallTable};
pub use self::durations::Durations;
pub use self::packed::{Fields, Packed, Packer, Unpacked};

/// The first index in a range for which `is_before` fails, if it holds for all before that one.
#[inline]
pub fn first_failing(
    mut range: std::ops::Range<usize>,
    is_before: impl Fn(usize) -> bool,
) -> usize {
    while range.start < range.end {
        let middle = range.start.midpoint(range.end);
        range = if is_before(middle) {
            middle + 1..range.end
        } else {
            range.start..middle
        };
    }
    range.start
}

/// Brings some items into the cache. The reads do not wait for each other.
#[inline]
pub fn warm<T: Copy>(items: &[T]) {
    const LINE_BYTES: usize = 64;
    let one_in_each_line = items.iter().step_by(LINE_BYTES / size_of::<T>());
    for &item in one_in_each_line.chain(items.last()) {
        std::hint::black_box(item);
    }
}

/// Tells the compiler that the branch which calls it is rare.
#[cold]
#[inline]
fn seldom() {}

#[cfg(test)]
mod tests;
