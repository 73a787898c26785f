//! What a call needs before it can return, and the wait that this causes.

use std::cmp::Reverse;
use std::collections::binary_heap::{BinaryHeap, PeekMut};

use critpath_trace::{CallId, CallRow, Fields, Nanos, Packed, Rank};

use super::{CallRef, Entry, WaitKind};

/// How firmly a need holds, the firmest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Bond {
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
            u64::from(late.rank) << 8 | (kind as u64) << 2 | bond as u64,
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
            kind: WaitKind::numbered(rest as u8 >> 2),
            bond: [Bond::Guaranteed, Bond::Kept, Bond::Observed, Bond::Latent][rest as usize % 4],
        }
    }
}

/// Unit tests merge many short lists.
const MOST_UNPACKED: usize = if cfg!(test) { 8 } else { 1 << 15 };

/// Collects one rank's needs, in any order.
pub(super) struct Needs<'a> {
    rank: &'a Rank,
    pub needs: Vec<Need>,
    /// The latest, and the earlier ones in sorted lists.
    waits: Vec<Wait>,
    sorted_waits: Vec<Packed<Wait>>,
    pub clocks_are_wrong: bool,
}

impl<'a> Needs<'a> {
    pub fn new(rank: &'a Rank) -> Self {
        let most = rank.sends.len() + rank.receives.len() + rank.collectives.len();
        Self {
            rank,
            needs: Vec::with_capacity(most),
            waits: Vec::with_capacity(most.min(MOST_UNPACKED)),
            sorted_waits: Vec::new(),
            clocks_are_wrong: false,
        }
    }

    #[inline]
    pub fn add(
        &mut self,
        call: CallId,
        needed: Entry,
        junction: u32,
        kind: WaitKind,
        bond: Bond,
        size: u16,
    ) {
        let CallRow { entry, exit, .. } = self.rank.calls.get(call.index());
        if needed.time > exit {
            if bond != Bond::Guaranteed {
                return;
            }
            self.clocks_are_wrong = true;
        }
        self.needs.push(Need {
            call: call.0,
            junction,
            kind,
            bond,
            size,
        });
        if needed.time > entry {
            self.waits.push(Wait {
                ready: needed.time.min(exit),
                late: needed.of,
                call: call.0,
                kind,
                bond,
            });
            if self.waits.len() == MOST_UNPACKED {
                self.pack_waits();
            }
        }
    }

    fn pack_waits(&mut self) {
        self.waits.sort_by_key(|wait| wait.call);
        self.sorted_waits.push(self.waits.drain(..).collect());
    }

    /// The waits in order, with only the longest of each call.
    pub fn take_waits(&mut self) -> Packed<Wait> {
        self.pack_waits();
        let lists = std::mem::take(&mut self.sorted_waits);
        let head = |list: usize, index| {
            lists[list]
                .get(index)
                .map(|wait| Reverse((wait.call, list, index)))
        };
        let mut heads: BinaryHeap<_> = (0..lists.len()).filter_map(|list| head(list, 0)).collect();
        let in_order = std::iter::from_fn(|| {
            let mut first = heads.peek_mut()?;
            let Reverse((_, list, index)) = *first;
            match head(list, index + 1) {
                Some(next) => *first = next,
                None => _ = PeekMut::pop(first),
            }
            Some(lists[list].at(index))
        });
        let mut in_order = in_order.peekable();
        let longest = std::iter::from_fn(|| {
            let mut kept = in_order.next()?;
            while let Some(next) = in_order.next_if(|next| next.call == kept.call) {
                if (next.ready, kept.kind, kept.late, kept.bond)
                    > (kept.ready, next.kind, next.late, next.bond)
                {
                    kept = next;
                }
            }
            Some(kept)
        });
        longest.collect()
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
