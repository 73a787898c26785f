//! Compares the clocks of hosts. This is the recorder's only communication. It happens inside `MPI_Init` and
//! `MPI_Finalize`, each time after a roll call. Where it does not, the analysis aligns the clocks.

use std::ffi::c_int;

use critpath_interface::{Handle, Session, StatusBytes, ask};
use critpath_trace::native::Record;

use crate::clock::Clock;
use crate::query::{self, mpi};
use crate::roll_call::RollCall;

const ROUND_TRIPS: usize = 24;
const WORD_BYTES: c_int = 8;

/// A rank's part in the comparisons. One rank, its *owner*, compares each clock.
pub struct Comparison {
    session: Session,
    clock: Clock,
    rank: u32,
    /// That of rank 0's clock first.
    owners: Vec<u32>,
    communicator: Handle,
}

impl Comparison {
    /// Each rank answered `call` with its clock's identity before it entered `MPI_Init`. That function returns
    /// only when all have entered, so nobody needs to wait for an answer.
    pub fn begin(call: &RollCall, session: &Session, clock: Clock, owner: u32) -> Option<Self> {
        let (world, functions) = (query::world(), &mpi().functions);
        let (rank, ranks) = (query::rank(world) as u32, query::size(world) as u32);
        let is_needed_and_safe = |clocks: &[Vec<u32>]| {
            let mut present = clocks.concat();
            present.sort_unstable();
            Some(clocks.len() > 1 && present.into_iter().eq(0..ranks))
        };
        let goes_ahead = if call.has_answered(0) {
            call.verdict(0, is_needed_and_safe, || ())
        } else {
            call.propose(false)
        };
        if !goes_ahead {
            return None;
        }
        let (mut owners, byte) = (vec![0_u32; ranks as usize], mpi().handles.byte);
        // SAFETY: there is room for a number from each rank.
        unsafe { functions.Allgather(&owner, 4, byte, &mut owners[..], 4, byte, world) };
        let first = owners[0];
        owners.sort_unstable_by_key(|&owner| (owner != first, owner));
        owners.dedup();
        Some(Self {
            session: session.clone(),
            clock,
            rank,
            owners,
            communicator: ask!(mpi(), Comm_dup(world)),
        })
    }

    /// Ends in a barrier, so that the owners do not start late.
    pub fn at_start(&self) -> Option<Record> {
        let offset = self.compare();
        // SAFETY: the communicator is live until `at_end`.
        unsafe { mpi().functions.Barrier(self.communicator) };
        offset
    }

    pub fn at_end(mut self) -> Option<Record> {
        let call = self
            .owners
            .contains(&self.rank)
            .then(|| RollCall::answer(&self.session, "end".into(), self.rank, 0));
        let are_all_here =
            |answers: &[Vec<u32>]| (answers.concat().len() == self.owners.len()).then_some(true);
        // Another rank may need this one's MPI to move a message on.
        let make_progress = || {
            let _: StatusBytes = ask!(mpi(), Iprobe(0, 0, self.communicator, &mut 0_i32));
        };
        let call = call
            .flatten()
            .filter(|call| call.verdict(self.owners[0], are_all_here, make_progress));
        let offset = call.and_then(|_| self.compare());
        // SAFETY: the communicator is ours.
        unsafe { mpi().functions.Comm_free(&raw mut self.communicator) };
        offset
    }

    /// Each owner asks the first for the time, and keeps the answer that came back soonest.
    fn compare(&self) -> Option<Record> {
        let (clock, (&first, others)) = (self.clock, self.owners.split_first()?);
        if self.rank == first {
            for &owner in others.iter().flat_map(|owner| [owner; ROUND_TRIPS]) {
                self.receive(owner);
                self.send(owner, clock.nanos());
            }
        }
        let round_trip = |_| {
            let (start, before) = (clock.nanos(), clock.now());
            self.send(first, 0);
            let reference = self.receive(first);
            let tick = before.midpoint(clock.now());
            (clock.nanos().abs_diff(start) / 2, tick, reference)
        };
        let (error, tick, reference) = others
            .contains(&self.rank)
            .then(|| (0..ROUND_TRIPS).map(round_trip).min())??;
        Some(Record::ClockOffset {
            tick,
            reference,
            error,
        })
    }

    fn send(&self, peer: u32, value: i64) {
        // SAFETY: the buffer is one word.
        unsafe {
            mpi().functions.Send(
                &value,
                WORD_BYTES,
                mpi().handles.byte,
                peer as c_int,
                0,
                self.communicator,
            )
        };
    }

    fn receive(&self, peer: u32) -> i64 {
        let (mut value, byte) = (0_i64, mpi().handles.byte);
        let _: StatusBytes = ask!(
            mpi(),
            Recv(
                &mut value,
                WORD_BYTES,
                byte,
                peer as c_int,
                0,
                self.communicator
            )
        );
        value
    }
}
