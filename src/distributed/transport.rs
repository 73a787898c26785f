//! Moves bytes between the processes of `critpath analyze --distributed`.
//!
//! All functions are called from one thread, and by every process in the same order.

use std::ffi::c_int;

use critpath_interface::{Handle, Mpi, SUCCESS, StatusBytes, ask};

use crate::memory::held_in_place;
use crate::partition::Transport;

/// A slot starts with the length of its message and of the sender's longest.
const HEADER_BYTES: usize = 16;

/// What one process sends in one collective at most. MPI counts in 32 bits, and this bounds the copies too.
const ROUND_BYTES: usize = 1 << 26;

pub struct MpiTransport {
    mpi: Mpi,
    index: usize,
    count: usize,
}

impl MpiTransport {
    pub fn start(mpi: Mpi) -> Option<Self> {
        let mut provided: c_int = 0;
        // SAFETY: the arguments of the program may be left out.
        let code = unsafe {
            mpi.functions.Init_thread(
                0_usize,
                0_usize,
                mpi.constants.thread_funneled,
                &raw mut provided,
            )
        };
        (code == SUCCESS).then(|| {
            let world = mpi.handles.world;
            let place: [c_int; 2] = [ask!(mpi, Comm_rank(world)), ask!(mpi, Comm_size(world))];
            Self {
                mpi,
                index: place[0] as usize,
                count: place[1] as usize,
            }
        })
    }

    /// Waits without holding the core: MPICH's own wait spins, which is ruinous where processes share cores.
    fn finish(&self, mut request: Handle) {
        const SPINS: u64 = 64;
        let mut is_done: c_int = 0;
        for attempt in 0.. {
            let _: StatusBytes = ask!(self.mpi, Test(&mut request, &mut is_done));
            if is_done != 0 {
                return;
            } else if attempt >= SPINS {
                std::thread::yield_now();
            }
        }
    }
}

impl Drop for MpiTransport {
    fn drop(&mut self) {
        // SAFETY: MPI has started, and no request is open.
        unsafe { self.mpi.functions.Finalize() };
    }
}

impl Transport for MpiTransport {
    fn index(&self) -> usize {
        self.index
    }

    fn count(&self) -> usize {
        self.count
    }

    fn all_to_all(&self, outgoing: Vec<Vec<u8>>) -> Vec<Vec<u8>> {
        assert_eq!(outgoing.len(), self.count);
        let mut incoming = vec![Vec::new(); self.count];
        let deliver = |from: usize, part: &[u8]| incoming[from].extend_from_slice(part);
        exchange(self, outgoing.iter().map(Vec::as_slice).collect(), deliver);
        incoming
    }
}

/// Most exchanges of a sweep are tiny, so they ride with the lengths in one collective.
fn exchange(
    transport: &MpiTransport,
    mut outgoing: Vec<&[u8]>,
    mut deliver: impl FnMut(usize, &[u8]),
) {
    let (processes, mpi) = (outgoing.len(), &transport.mpi);
    let (world, byte) = (mpi.handles.world, mpi.handles.byte);
    let inline = (1024 / processes).clamp(16, 224);
    let longest = outgoing
        .iter()
        .map(|message| message.len())
        .max()
        .unwrap_or(0);
    let mut slots = vec![0u8; processes * (HEADER_BYTES + inline)];
    for (slot, message) in slots.chunks_mut(HEADER_BYTES + inline).zip(&mut outgoing) {
        slot[..8].copy_from_slice(&message.len().to_le_bytes());
        slot[8..HEADER_BYTES].copy_from_slice(&longest.to_le_bytes());
        let head = take(message, inline);
        slot[HEADER_BYTES..][..head.len()].copy_from_slice(head);
    }
    let mut received = vec![0u8; slots.len()];
    let each = HEADER_BYTES + inline;
    held_in_place(|| {
        transport.finish(ask!(
            mpi,
            Ialltoall(&slots[..], each, byte, &mut received[..], each, byte, world)
        ))
    });

    let (mut awaited, mut longest) = (Vec::with_capacity(processes), 0);
    for (from, slot) in received.chunks(HEADER_BYTES + inline).enumerate() {
        let [length, senders_longest] =
            [0, 8].map(|at| usize::from_le_bytes(std::array::from_fn(|byte| slot[at + byte])));
        deliver(from, &slot[HEADER_BYTES..][..length.min(inline)]);
        awaited.push(length.saturating_sub(inline));
        longest = longest.max(senders_longest.saturating_sub(inline));
    }
    let most = (ROUND_BYTES / processes).max(1);
    for _ in 0..longest.div_ceil(most) {
        let parts: Vec<_> = outgoing
            .iter_mut()
            .map(|message| take(message, most))
            .collect();
        let (mut sent, sent_layout) = (parts.concat(), layout(parts.iter().map(|part| part.len())));
        // Neither buffer may be unallocated: the address of an empty vector is Open MPI's MPI_IN_PLACE.
        sent.reserve_exact(usize::from(sent.is_empty()));
        let (counts, offsets) = layout(awaited.iter().map(|&left| left.min(most)));
        let mut arrived = vec![0u8; counts.iter().sum::<c_int>() as usize + 1];
        let (source, target) = (&sent[..], &mut arrived[..]);
        let (lengths, starts) = (&sent_layout.0[..], &sent_layout.1[..]);
        held_in_place(|| {
            transport.finish(ask!(
                mpi,
                Ialltoallv(
                    source,
                    lengths,
                    starts,
                    byte,
                    target,
                    &counts[..],
                    &offsets[..],
                    byte,
                    world
                )
            ))
        });
        let mut arrived = arrived.as_slice();
        for (from, left) in awaited.iter_mut().enumerate() {
            let part = take(&mut arrived, most.min(*left));
            *left -= part.len();
            deliver(from, part);
        }
    }
}

fn take<'a>(bytes: &mut &'a [u8], most: usize) -> &'a [u8] {
    bytes.split_off(..most.min(bytes.len())).unwrap_or_default()
}

/// The counts and offsets of parts that lie end to end.
fn layout(lengths: impl Iterator<Item = usize>) -> (Vec<c_int>, Vec<c_int>) {
    let place = |end: &mut c_int, length: usize| {
        *end += length as c_int;
        Some((length as c_int, *end - length as c_int))
    };
    lengths.scan(0, place).unzip()
}
