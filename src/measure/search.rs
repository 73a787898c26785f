//! Searching for something that is probably close by.

use std::ops::Range;

use critpath_trace::first_failing;

/// [`first_failing`], in time that grows with the answer's distance from the end.
#[inline(always)]
pub fn first_failing_near_end(range: Range<usize>, is_before: impl Fn(usize) -> bool) -> usize {
    let (mut end, mut step) = (range.end, 1);
    while end >= range.start + step && !is_before(end - step) {
        end -= step;
        step += step.div_ceil(2) * usize::from(range.end - end >= 4);
    }
    first_failing(
        (end + 1).saturating_sub(step).clamp(range.start, end)..end,
        is_before,
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_a_plain_search() {
        for (start, length) in (0..70).flat_map(|length| [(0, length), (5, length)]) {
            for answer in start..=start + length {
                assert_eq!(
                    first_failing_near_end(start..start + length, |index| index < answer),
                    answer
                );
            }
        }
    }
}
