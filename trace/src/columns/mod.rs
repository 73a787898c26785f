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

/// Tells the compiler that the branch which calls it is rare.
#[cold]
#[inline]
fn seldom() {}

#[cfg(test)]
mod tests;
