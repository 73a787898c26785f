//! Compares the clocks of hosts, inside `MPI_Init` and `MPI_Finalize`, each time after a
//! rendezvous. Where that fails, the analysis aligns the clocks.

use critpath_interface::Session;
use critpath_trace::native::Record;

use super::exchange::{Connect, Exchange};
use super::rendezvous::Rendezvous;
use crate::mpi::query;
use crate::system::clock::Clock;

const ROUND_TRIPS: usize = 24;

/// A rank's part in the comparisons. One rank, its *owner*, compares each clock.
pub struct Comparison {
    session: Session,
    clock: Clock,
    rank: u32,
    /// That of rank 0's clock first.
    owners: Vec<u32>,
    exchange: Box<dyn Exchange>,
}

/// What the first owner's clock showed at a tick of this one.
struct Answer {
    tick: u64,
    reference: i64,
    error: u64,
}

impl Comparison {
    /// Each rank came to the `rendezvous` with its clock's identity before it entered `MPI_Init`.
    /// That function returns only when all have entered, so nobody needs to wait for the others.
    pub fn begin(
        rendezvous: &Rendezvous,
        clock: Clock,
        owner: u32,
        connect: Connect,
    ) -> Option<Self> {
        let ranks = query::world_size();
        let is_needed_and_safe = |clocks: &[Vec<u32>]| {
            let mut present = clocks.concat();
            present.sort_unstable();
            Some(clocks.len() > 1 && present.into_iter().eq(0..ranks))
        };
        let goes_ahead = if rendezvous.has_answered(0) {
            rendezvous.verdict(0, is_needed_and_safe, || ())
        } else {
            rendezvous.propose(false)
        };
        if !goes_ahead {
            return None;
        }
        let exchange = connect();
        let mut owners = exchange.gather(owner);
        let first = owners[0];
        owners.sort_unstable_by_key(|&owner| (owner != first, owner));
        owners.dedup();
        Some(Self {
            session: rendezvous.session().clone(),
            clock,
            rank: query::world_rank(),
            owners,
            exchange,
        })
    }

    /// Ends in a barrier, so that the owners do not start late.
    pub fn at_start(&self) -> Option<Record> {
        let offset = self.compare();
        self.exchange.barrier();
        offset
    }

    pub fn at_end(self) -> Option<Record> {
        if !self.owners.contains(&self.rank) {
            return None;
        }
        let rendezvous = Rendezvous::answer(&self.session, "end".into(), self.rank, 0)?;
        let are_all_here =
            |answers: &[Vec<u32>]| (answers.concat().len() == self.owners.len()).then_some(true);
        let idle = || self.exchange.make_progress();
        let goes_ahead = rendezvous.verdict(self.owners[0], are_all_here, idle);
        goes_ahead.then(|| self.compare())?
    }

    /// Each owner asks the first for the time, and keeps the answer that came back soonest.
    fn compare(&self) -> Option<Record> {
        let (&first, others) = self.owners.split_first()?;
        if self.rank == first {
            for &owner in others.iter().flat_map(|owner| [owner; ROUND_TRIPS]) {
                self.exchange.receive(owner);
                self.exchange.send(owner, self.clock.nanos());
            }
        }
        if !others.contains(&self.rank) {
            return None;
        }
        let answers = (0..ROUND_TRIPS).map(|_| self.ask(first));
        let best = answers.min_by_key(|answer| answer.error)?;
        Some(Record::ClockOffset {
            tick: best.tick,
            reference: best.reference,
            error: best.error,
        })
    }

    fn ask(&self, first: u32) -> Answer {
        let start = self.clock.nanos();
        let before = self.clock.now();
        self.exchange.send(first, 0);
        let reference = self.exchange.receive(first);
        Answer {
            tick: before.midpoint(self.clock.now()),
            reference,
            error: self.clock.nanos().abs_diff(start) / 2,
        }
    }
}
