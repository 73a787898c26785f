//! Finds a call's place among a lane's waits in constant time, with a bit for each call.

use std::ops::Range;

use critpath_trace::Packed;

use crate::graph::Wait;

#[derive(Clone, Copy, Default)]
struct Group {
    /// Whether each of 32 calls waited.
    bits: u32,
    /// The index of the first wait from the first of them on.
    first_wait: u32,
}

pub struct WaitIndex {
    first_call: usize,
    groups: Vec<Group>,
}

impl WaitIndex {
    /// `indices` are those of the waits of `calls`.
    pub fn new(calls: Range<usize>, waits: &Packed<Wait>, indices: Range<usize>) -> Self {
        let mut groups = vec![Group::default(); calls.len() / 32 + 1];
        let mut first_wait = indices.start as u32;
        for wait in waits.within(indices) {
            let offset = wait.call as usize - calls.start;
            groups[offset / 32].bits |= 1 << (offset % 32);
        }
        for group in &mut groups {
            group.first_wait = first_wait;
            first_wait += group.bits.count_ones();
        }
        let first_call = calls.start;
        Self { first_call, groups }
    }

    /// The index of the first wait of this call or a later one.
    #[inline(always)]
    pub fn first_from(&self, call: usize) -> usize {
        let offset = call.saturating_sub(self.first_call);
        let group = self.groups[offset / 32];
        let earlier = group.bits & ((1 << (offset % 32)) - 1);
        (group.first_wait + earlier.count_ones()) as usize
    }
}
