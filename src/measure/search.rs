//! Searching for something that is probably close by.

/// `slice::partition_point`, in time that grows with the answer's distance from the end.
#[inline]
pub fn partition_point_near_end<T>(items: &[T], is_before: impl Fn(&T) -> bool) -> usize {
    let (mut end, mut step) = (items.len(), 1);
    while end >= step && !is_before(&items[end - step]) {
        end -= step;
        step += step.div_ceil(2) * usize::from(items.len() - end >= 4);
    }
    let start = (end + 1).saturating_sub(step);
    start + items[start.min(end)..end].partition_point(is_before)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_a_plain_search() {
        for length in 0..70 {
            let items: Vec<usize> = (0..length).collect();
            for answer in 0..=length {
                assert_eq!(partition_point_near_end(&items, |&item| item < answer), answer);
            }
        }
    }
}
