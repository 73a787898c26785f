//! One block of the lattice as a logical process under Time Warp (Jefferson, 1985).
//!
//! A block runs ahead on the shadow copies of its neighbours' edges. When word of an earlier flip comes, it
//! undoes what it did since, and sends anti-messages after the flips that it had announced. No message can be
//! older than the global virtual time, so the history before that is let go.

use std::collections::{BTreeSet, VecDeque};
use std::time::Instant;

use critpath_instrument::{Event, roll_back};
use mpi::collective::SystemOperation;
use mpi::topology::SimpleCommunicator;
use mpi::traits::*;

use crate::model::{Attempt, Model, Spins, Tally, flip};

const FLIP: i32 = 0;
const ANTI_MESSAGE: i32 = 1;

pub struct Block<'a> {
    model: Model,
    world: &'a SimpleCommunicator,
    number: u64,
    /// Its own spins, and the shadows of those next to them.
    spins: Spins,
    /// Each own site's next attempt, and the neighbours' flips that are still to be copied.
    pending: BTreeSet<Attempt>,
    /// What has been executed and may yet be undone, with whether it flipped its spin.
    history: VecDeque<(Attempt, bool)>,
    /// Messages sent, less those received.
    in_flight: i64,
    tally: Tally,
    pub undone: i64,
}

impl<'a> Block<'a> {
    pub fn new(model: Model, world: &'a SimpleCommunicator) -> Self {
        let number = world.rank() as u64;
        let own = model.sites_of(number);
        let seen = own
            .clone()
            .chain(own.clone().flat_map(|site| model.neighbours(site)));
        Self {
            model,
            world,
            number,
            spins: seen.map(|site| (site, model.first_spin(site))).collect(),
            pending: own.map(|site| model.first_attempt(site)).collect(),
            history: VecDeque::new(),
            in_flight: 0,
            tally: Tally::default(),
            undone: 0,
        }
    }

    /// Runs to the end, with at most `round` attempts between two agreements on the global virtual time.
    pub fn simulate(&mut self, round: u64) -> Tally {
        let mut global_time = 0.0;
        while global_time < self.model.end_time {
            // A block that runs further ahead than a round can carry the others would mostly be undone.
            let limit = self
                .model
                .end_time
                .min(global_time + round as f64 / self.model.n.pow(2) as f64);
            let mut attempts = 0;
            while attempts < round {
                self.take_messages();
                let Some(&next) = self.pending.first().filter(|next| next.time() < limit) else {
                    break;
                };
                attempts += u64::from(self.owns(next));
                self.execute(next);
            }
            global_time = self.global_virtual_time();
            let settled = self
                .history
                .partition_point(|(attempt, _)| attempt.time() < global_time);
            self.history.drain(..settled);
        }
        self.tally
            .with_spins(&self.spins, self.model.sites_of(self.number))
    }

    fn owns(&self, attempt: Attempt) -> bool {
        self.model.block_of(attempt.site) == self.number
    }

    /// A flip is an event on its own block, and causes one on each block that shadows its site.
    fn event_id(&self, attempt: Attempt, block: u64) -> u64 {
        self.model.id(attempt) * self.world.size() as u64 + block
    }

    fn execute(&mut self, attempt: Attempt) {
        let (start, is_own) = (Instant::now(), self.owns(attempt));
        let flips = !is_own || self.model.flips(attempt, &self.spins);
        let event = Event::new(
            self.event_id(attempt, self.number),
            self.number as u32,
            attempt.time(),
            start.elapsed(),
        );
        self.pending.remove(&attempt);
        self.history.push_back((attempt, flips));
        if is_own {
            event.record();
            self.pending.insert(self.model.after(attempt));
        } else {
            event
                .caused_by(self.event_id(attempt, self.model.block_of(attempt.site)))
                .record();
        }
        self.apply(attempt, flips, FLIP);
    }

    /// Undoes `first` and everything after it.
    fn roll_back_to(&mut self, first: Attempt) {
        while let Some(&(attempt, flipped)) =
            self.history.back().filter(|(attempt, _)| *attempt >= first)
        {
            self.history.pop_back();
            roll_back(self.event_id(attempt, self.number));
            if self.owns(attempt) {
                self.pending.remove(&self.model.after(attempt));
                self.undone += 1;
            }
            self.pending.insert(attempt);
            self.apply(attempt, flipped, ANTI_MESSAGE);
        }
    }

    /// A flip is its own inverse, so doing and undoing differ only in the message and the counts.
    fn apply(&mut self, attempt: Attempt, flips: bool, tag: i32) {
        let count = i64::from(self.owns(attempt)) * if tag == FLIP { 1 } else { -1 };
        self.tally.attempts += count;
        if !flips {
            return;
        }
        self.tally.flips += count;
        flip(&mut self.spins, attempt.site);
        let shadowing = BTreeSet::from(
            self.model
                .neighbours(attempt.site)
                .map(|site| self.model.block_of(site)),
        );
        for block in shadowing
            .into_iter()
            .filter(|&block| count != 0 && block != self.number)
        {
            let message = [attempt.time_bits, attempt.site, attempt.number];
            self.world
                .process_at_rank(block as i32)
                .buffered_send_with_tag(&message[..], tag);
            self.in_flight += 1;
        }
    }

    /// MPI keeps the order of a sender's messages, so an anti-message finds its flip here.
    fn take_messages(&mut self) {
        while let Some((message, status)) = self.world.any_process().immediate_matched_probe() {
            let mut words = [0_u64; 3];
            message.matched_receive_into(&mut words[..]);
            self.in_flight -= 1;
            let attempt = Attempt {
                time_bits: words[0],
                site: words[1],
                number: words[2],
            };
            self.roll_back_to(attempt);
            if status.tag() == FLIP {
                self.pending.insert(attempt);
            } else {
                self.pending.remove(&attempt);
            }
        }
    }

    /// The earliest pending time of any block, once no message is under way.
    fn global_virtual_time(&mut self) -> f64 {
        let (mut in_flight, mut earliest) = (1_i64, 0.0);
        while in_flight != 0 {
            self.take_messages();
            self.world
                .all_reduce_into(&self.in_flight, &mut in_flight, SystemOperation::sum());
        }
        let own = self
            .pending
            .first()
            .map_or(f64::MAX, |attempt| attempt.time());
        self.world
            .all_reduce_into(&own, &mut earliest, SystemOperation::min());
        earliest
    }
}
