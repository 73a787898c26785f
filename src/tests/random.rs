//! Seeded random runs, with the dependencies that went into them.

use std::path::Path;

use critpath_trace::{
    CallId, Channel, CollectiveForm, CollectiveKind, Frame, FrameId, Membership, Nanos,
    RankBuilder, SendMode, Side, Sighting, Trace, TraceInfo,
};
use rand::prelude::*;

use crate::graph::Bond;
use crate::partition::Partition;
use crate::{Run, Window};

/// (rank, call)
pub type At = (usize, usize);

pub struct Dependency {
    pub of: At,
    pub on: At,
    pub bond: Bond,
}

pub struct RandomRun {
    pub trace: Trace,
    pub dependencies: Vec<Dependency>,
    pub messages: u64,
}

impl RandomRun {
    pub fn run(&self) -> Run {
        self.window(Window::default())
    }

    pub fn share(&self, share: critpath_trace::Share) -> Trace {
        let mut trace = self.trace.clone();
        trace.ranks = trace.ranks[share.ranks(&vec![1; trace.ranks.len()])].to_vec();
        trace
    }

    pub fn window(&self, window: Window) -> Run {
        Run::new(
            Path::new("random"),
            self.trace.clone(),
            window,
            Partition::new(None),
        )
        .unwrap()
    }
}

struct Simulation {
    random: StdRng,
    builders: Vec<RankBuilder>,
    /// Each rank's time, and what its clock adds to that.
    now: Vec<Nanos>,
    skew: Vec<Nanos>,
    /// Coarse times make many ties.
    longest: Nanos,
    dependencies: Vec<Dependency>,
    messages: u64,
}

pub fn random_run(seed: u64) -> RandomRun {
    skewed_run(seed, 0)
}

pub fn skewed_run(seed: u64, most_skew: Nanos) -> RandomRun {
    run_of(seed, most_skew, 1..60)
}

/// Long enough for columns of several blocks.
pub fn long_run(seed: u64) -> RandomRun {
    run_of(seed, seed % 2 * 2000, 2000..3000)
}

fn run_of(seed: u64, most_skew: Nanos, steps: std::ops::Range<i32>) -> RandomRun {
    let mut random = StdRng::seed_from_u64(seed);
    let ranks = random.random_range(1..9);
    let mut simulation = Simulation {
        builders: (0..ranks as u32).map(RankBuilder::new).collect(),
        now: (0..ranks)
            .map(|_| random.random_range(0..3) * 500)
            .collect(),
        skew: (0..ranks)
            .map(|_| random.random_range(0..=most_skew))
            .collect(),
        longest: [3, 1000, 1_000_000][seed as usize % 3],
        dependencies: Vec::new(),
        messages: 0,
        random,
    };
    for rank in 0..ranks {
        simulation.builders[rank].begin_lane(simulation.now[rank] + simulation.skew[rank]);
    }
    for _ in 0..simulation.random.random_range(steps) {
        match simulation.random.random_range(0..20) {
            0..8 => simulation.blocking_message(),
            8..12 => simulation.exchange(),
            12 => simulation.local_calls(),
            _ => simulation.collective(),
        }
    }
    let ends: Vec<_> = (0..ranks)
        .map(|rank| simulation.work(rank) + simulation.skew[rank] + 1)
        .collect();
    let finished = simulation
        .builders
        .into_iter()
        .zip(ends)
        .map(|(mut builder, end)| {
            builder.end_lane(end);
            builder.finish()
        });
    let trace = Trace::assemble(TraceInfo::new("random", ranks as u32), finished.collect());
    RandomRun {
        trace,
        dependencies: simulation.dependencies,
        messages: simulation.messages,
    }
}

impl Simulation {
    fn delay(&mut self) -> Nanos {
        self.random.random_range(0..self.longest)
    }

    fn any_rank(&mut self) -> usize {
        self.random.random_range(0..self.now.len())
    }

    /// Adds samples and an absence to the work since `start`. They draw nothing, so the runs do not depend on them.
    fn sample(&mut self, rank: usize, start: Nanos) {
        let (builder, end) = (&mut self.builders[rank], self.now[rank] + self.skew[rank]);
        for time in (start + 1..end)
            .step_by(200_000)
            .filter(|_| self.longest > 1000)
        {
            let stack = &[
                "main",
                "step",
                ["relax", "limit", "step"][(end % 3) as usize],
            ][..2 + (time % 2) as usize];
            let frame = stack.iter().fold(FrameId::ROOT, |caller, name| {
                let function = builder.name(name);
                builder.frame(Frame {
                    function,
                    caller,
                    ..Frame::default()
                })
            });
            builder.sample(Sighting {
                period: Some(200_000),
                ..Sighting::at(time, frame)
            });
            builder.absence(time, time % 50_000, 0);
        }
    }

    /// Works, partly in a region, and returns when the next call is entered.
    fn work(&mut self, rank: usize) -> Nanos {
        let start = self.now[rank] + self.skew[rank];
        self.now[rank] += self.delay();
        self.sample(rank, start);
        if self.random.random_bool(0.3) {
            let name =
                self.builders[rank].name(["solve", "pack"].choose(&mut self.random).unwrap());
            self.builders[rank].enter_region(name, self.now[rank] + self.skew[rank]);
            self.now[rank] += self.delay();
            self.builders[rank].leave_region(name, self.now[rank] + self.skew[rank]);
        }
        self.now[rank]
    }

    /// Adds a call that was entered at the rank's time, and returns some time after `ready`.
    fn call(&mut self, rank: usize, function: &str, ready: Nanos) -> CallId {
        let (entry, skew) = (self.now[rank], self.skew[rank]);
        self.now[rank] = entry.max(ready) + self.delay() / 2;
        let site = self.builders[rank].site_named(function);
        self.builders[rank].call(site, entry + skew, self.now[rank] + skew)
    }

    fn depend(&mut self, of: (usize, CallId), on: (usize, CallId), bond: Bond) {
        self.dependencies.push(Dependency {
            of: (of.0, of.1.index()),
            on: (on.0, on.1.index()),
            bond,
        });
    }

    fn local_calls(&mut self) {
        let rank = self.any_rank();
        for _ in 0..300 {
            self.work(rank);
            self.call(rank, "MPI_Pack", 0);
        }
    }

    fn blocking_message(&mut self) {
        let (sender, receiver, tag) = (
            self.any_rank(),
            self.any_rank(),
            self.random.random_range(0..2),
        );
        if sender == receiver {
            return;
        }
        let (sent, posted) = (self.work(sender), self.work(receiver));
        let (is_synchronous, is_held) =
            (self.random.random_bool(0.3), self.random.random_bool(0.3));
        let send = self.call(
            sender,
            "MPI_Send",
            if is_synchronous || is_held { posted } else { 0 },
        );
        let receive = self.call(receiver, "MPI_Recv", sent);
        let mode = if is_synchronous {
            SendMode::Synchronous
        } else {
            SendMode::Standard
        };
        self.builders[sender].send(send, Channel::new(0, receiver as u32, tag), 8, mode);
        self.builders[receiver].receive(receive, Channel::new(0, sender as u32, tag));
        self.depend((receiver, receive), (sender, send), Bond::Guaranteed);
        if is_synchronous || (sent < posted && posted < self.now[sender]) {
            let bond = if is_synchronous {
                Bond::Guaranteed
            } else {
                Bond::Observed
            };
            self.depend((sender, send), (receiver, receive), bond);
        }
        self.messages += 1;
    }

    /// Posts some receives and sends, and waits for the receives in any order.
    fn exchange(&mut self) {
        let mut pending = Vec::new();
        for _ in 0..self.random.random_range(1..8) {
            let (sender, receiver) = (self.any_rank(), self.any_rank());
            self.work(receiver);
            let post = self.call(receiver, "MPI_Irecv", 0);
            let receive = self.builders[receiver].post_receive(post);
            let sent = self.work(sender);
            let send = self.call(sender, "MPI_Bsend", 0);
            self.builders[sender].send(
                send,
                Channel::new(1, receiver as u32, 0),
                8,
                SendMode::Buffered,
            );
            pending.push((receiver, receive, sender, send, sent));
            self.messages += 1;
        }
        pending.shuffle(&mut self.random);
        for together in pending.chunk_by(|a, b| a.0 == b.0) {
            let receiver = together[0].0;
            self.work(receiver);
            let wait = self.call(
                receiver,
                "MPI_Waitall",
                together.iter().map(|message| message.4).max().unwrap(),
            );
            for &(_, receive, sender, send, _) in together {
                self.builders[receiver].resolve_receive(receive, Channel::new(1, sender as u32, 0));
                self.builders[receiver].complete_receive(receive, wait);
                self.depend((receiver, wait), (sender, send), Bond::Guaranteed);
            }
        }
    }

    fn collective(&mut self) {
        // The world, the even ranks backwards, or an intercommunicator between the odd and the even.
        let (communicator, ranks) = (self.random.random_range(0..3), self.now.len());
        let members: Vec<usize> = if communicator == 1 {
            (0..ranks).step_by(2).rev().collect()
        } else {
            (0..ranks).collect()
        };
        let is_inter = communicator == 2 && ranks > 1;
        let functions = [
            "MPI_Barrier",
            "MPI_Allreduce",
            "MPI_Alltoallv",
            "MPI_Bcast",
            "MPI_Reduce",
            "MPI_Scan",
        ];
        let function = functions[self.random.random_range(0..if is_inter { 3 } else { 6 })];
        let (is_sparse, is_blocking) = (function == "MPI_Alltoallv", self.random.random_bool(0.7));
        let (kind, _) = CollectiveKind::of(function).unwrap();
        let root = *members.choose(&mut self.random).unwrap();
        let needs = |position: usize, other: usize| match kind {
            CollectiveKind::OneToAll => members[other] == root,
            CollectiveKind::AllToOne => members[position] == root && other != position,
            CollectiveKind::Scan => other < position,
            _ => !is_inter || members[position] % 2 != members[other] % 2,
        };
        let starts: Vec<_> = members.iter().map(|&rank| self.now[rank]).collect();
        let entries: Vec<_> = members.iter().map(|&rank| self.work(rank)).collect();
        let is_immediate = |member: usize| starts[member] == entries[member];
        let post = |&rank: &usize| (!is_blocking).then(|| self.call(rank, "MPI_Start", 0));
        let posts: Vec<_> = members.iter().map(post).collect();
        let mut stays = Vec::new();
        for (position, &rank) in members.iter().enumerate() {
            let needed: Vec<_> = (0..members.len())
                .filter(|&other| needs(position, other))
                .collect();
            let last_needed = needed
                .iter()
                .map(|&other| entries[other])
                .max()
                .unwrap_or(0);
            let holder = *[0, *entries.choose(&mut self.random).unwrap()]
                .choose(&mut self.random)
                .unwrap();
            let entry = if is_blocking {
                entries[position]
            } else {
                self.work(rank)
            };
            let call = self.call(
                rank,
                function,
                if is_sparse {
                    holder
                } else {
                    holder.max(last_needed)
                },
            );
            let exit = self.now[rank];
            let (needed, ready) = if exit < last_needed {
                (Vec::new(), entry)
            } else {
                (needed, entry.max(last_needed))
            };
            let latest_during = (0..members.len())
                .filter(|&other| ready < entries[other])
                .filter(|&other| {
                    entries[other] < exit || entries[other] == exit && !is_immediate(other)
                })
                .max_by_key(|&other| {
                    (
                        entries[other],
                        is_immediate(other),
                        std::cmp::Reverse(members[other]),
                    )
                });
            let post = posts[position].unwrap_or(call);
            stays.push(((rank, post), (rank, call), needed, latest_during));
            let side = if is_inter {
                [Side::First, Side::Second][rank % 2]
            } else {
                Side::Only
            };
            let membership = Membership {
                side,
                ..Membership::new(communicator, members.len() as u32, position as u32)
            };
            let form = CollectiveForm {
                membership,
                kind,
                root: Some(root as u32),
                may_return_early: is_sparse,
            };
            let posted = self.builders[rank].post_collective(post, form, 8);
            self.builders[rank].complete_collective(posted, call);
        }
        let bond = if is_sparse {
            Bond::Kept
        } else {
            Bond::Guaranteed
        };
        for (_, completion, needed, latest_during) in &stays {
            needed
                .iter()
                .for_each(|&other| self.depend(*completion, stays[other].0, bond));
            latest_during
                .inspect(|&other| self.depend(*completion, stays[other].0, Bond::Observed));
        }
    }
}
