//! What a call needs before it can return, and the wait that this causes.

use std::cmp::Reverse;

use critpath_trace::{CallId, CallRow, Fields, Nanos, Packed, Packer, Rank};

use super::{CallRef, Entry, WaitKind};

/// How firmly a need holds, the firmest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Bond {
    /// Guaranteed, and every lane needs every other here. See [`super::slab`].
    Barrier,
    /// MPI guarantees it, so a return before it proves a clock wrong.
    Guaranteed,
    /// MPI forces it unless the member moves no data, and the member did not return early.
    Kept,
    /// A receive was posted during its send, or a member entered during a collective. Another network could do
    /// without it.
    Observed,
    /// A rendezvous send found its receive posted. Only a replay can make this one matter.
    Latent,
}

impl Bond {
    pub fn is_guaranteed(self) -> bool {
        self <= Self::Guaranteed
    }

    pub fn is_forced(self) -> bool {
        self <= Self::Kept
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Need {
    pub call: u32,
    pub junction: u32,
    pub kind: WaitKind,
    pub bond: Bond,
    /// The bytes that move, as a float with 10 bits of mantissa, which keeps a need at 12 bytes.
    size: u16,
}

impl Need {
    pub fn bytes(&self) -> f64 {
        unpack_size(self.size)
    }
}

pub(super) fn unpack_size(size: u16) -> f64 {
    let (exponent, mantissa) = (size >> 10, u64::from(size & 1023));
    (if exponent == 0 {
        mantissa
    } else {
        (mantissa | 1024) << (exponent - 1)
    }) as f64
}

/// See [`Need::bytes`]. The order of sizes is kept.
#[inline]
pub(super) fn pack_size(bytes: u64) -> u16 {
    let dropped = (bytes >> 11).checked_ilog2().map_or(0, |log| log + 1);
    ((u64::from(dropped) << 10) + (bytes >> dropped)) as u16
}

#[derive(Clone, Copy, Debug)]
pub struct Wait {
    /// The call waits from its entry until this time.
    pub ready: Nanos,
    /// The call whose entry it waits for.
    pub late: CallRef,
    pub call: u32,
    pub kind: WaitKind,
    pub bond: Bond,
}

impl Wait {
    /// `rank` is the one that waits.
    #[inline(always)]
    pub fn length(self, rank: &Rank) -> Nanos {
        self.ready - rank.entry(self.call as usize)
    }
}

impl Fields for Wait {
    #[inline(always)]
    fn to_fields(self) -> [u64; 4] {
        let Self {
            ready,
            late,
            call,
            kind,
            bond,
        } = self;
        [
            call.into(),
            ready,
            late.call.into(),
            u64::from(late.rank) << 8 | (kind as u64) << 3 | bond as u64,
        ]
    }

    #[inline(always)]
    fn from_fields([call, ready, late_call, rest]: [u64; 4]) -> Self {
        Self {
            ready,
            late: CallRef {
                rank: (rest >> 8) as u32,
                call: late_call as u32,
            },
            call: call as u32,
            kind: WaitKind::numbered(rest as u8 >> 3),
            bond: match rest % 8 {
                0 => Bond::Barrier,
                1 => Bond::Guaranteed,
                2 => Bond::Kept,
                3 => Bond::Observed,
                _ => Bond::Latent,
            },
        }
    }
}

/// An entry that a call needs.
#[derive(Clone, Copy)]
pub(super) struct Needed {
    pub entry: Entry,
    pub junction: u32,
    pub kind: WaitKind,
    pub bond: Bond,
    /// See [`pack_size`].
    pub size: u16,
}

/// Collects one rank's needs, and puts them in the order of their calls.
pub(super) struct Needs<'a> {
    rank: &'a Rank,
    /// The first `settled` are in order, and no more come for their calls.
    needs: Vec<Need>,
    settled: usize,
    waits: Packer<Wait>,
    unsettled_waits: Vec<Wait>,
    pub clocks_are_wrong: bool,
}

impl<'a> Needs<'a> {
    pub fn new(rank: &'a Rank) -> Self {
        let usual = rank.receives.len() + rank.collectives.len();
        Self {
            rank,
            needs: Vec::with_capacity(usual + usual / 8),
            settled: 0,
            waits: Packer::default(),
            unsettled_waits: Vec::new(),
            clocks_are_wrong: false,
        }
    }

    #[inline(always)]
    pub fn add(&mut self, call: CallId, needed: Needed) {
        let CallRow { entry, exit, .. } = self.rank.calls.get(call.index());
        if needed.entry.time > exit {
            if !needed.bond.is_guaranteed() {
                return;
            }
            self.clocks_are_wrong = true;
        }
        self.needs.push(Need {
            call: call.0,
            junction: needed.junction,
            kind: needed.kind,
            bond: needed.bond,
            size: needed.size,
        });
        // Whether a call waited is as good as random, so this must not be a branch.
        let kept = self.unsettled_waits.len() + usize::from(needed.entry.time > entry);
        self.unsettled_waits.push(Wait {
            ready: needed.entry.time.min(exit),
            late: needed.entry.of,
            call: call.0,
            kind: needed.kind,
            bond: needed.bond,
        });
        self.unsettled_waits.truncate(kept);
    }

    pub fn unsettled(&self) -> usize {
        self.needs.len() - self.settled
    }

    /// Says that the calls before `limit` have all their needs. Each keeps only its longest wait.
    pub fn settle_before(&mut self, limit: usize) {
        let unsettled = &mut self.needs[self.settled..];
        unsettled.sort_by_key(|need| need.call);
        self.settled += unsettled.partition_point(|need| (need.call as usize) < limit);

        let waits = &mut self.unsettled_waits;
        waits.sort_by_key(|wait| wait.call);
        let count = waits.partition_point(|wait| (wait.call as usize) < limit);
        for of_call in waits[..count].chunk_by(|a, b| a.call == b.call) {
            let order = |wait: &&Wait| (Reverse(wait.ready), wait.kind, wait.late, wait.bond);
            let longest = of_call.iter().min_by_key(order).unwrap_or(&of_call[0]);
            self.waits.push(*longest);
        }
        waits.drain(..count);
    }

    pub fn finish(mut self) -> (Vec<Need>, Packed<Wait>) {
        self.settle_before(usize::MAX);
        (self.needs, self.waits.finish())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_keep_three_digits() {
        for bytes in [0, 1, 1023, 1024, 2047, 2048, 4096, 1_000_000, (1 << 48) - 1] {
            let (kind, bond) = (WaitKind::LateSender, Bond::Guaranteed);
            let kept = Need {
                call: 0,
                junction: 0,
                kind,
                bond,
                size: pack_size(bytes),
            }
            .bytes();
            assert!(
                kept <= bytes as f64 && kept >= 0.999 * bytes as f64,
                "{bytes} became {kept}"
            );
        }
    }
}
