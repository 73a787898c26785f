//! Programs whose runs are simulated, so that the true time on any number of ranks is known.

use std::path::Path;

use critpath_models::Law;
use critpath_trace::{
    CallId, Channel, CollectiveForm, CollectiveKind, Membership, Nanos, RankBuilder, SendMode,
    Trace, TraceInfo,
};

use crate::partition::Partition;
use crate::{Run, Window};

const LATENCY: f64 = 2e-6;

/// Ranks with their clocks, in seconds. Like an event table, the trace knows no call sites.
pub struct Machine {
    ranks: Vec<RankBuilder>,
    now: Vec<f64>,
}

fn nanos(time: f64) -> Nanos {
    (time * 1e9) as Nanos
}

impl Machine {
    pub fn new(count: usize) -> Self {
        let mut ranks: Vec<_> = (0..count as u32).map(RankBuilder::new).collect();
        ranks.iter_mut().for_each(|rank| rank.begin_lane(0));
        Self {
            ranks,
            now: vec![0.0; count],
        }
    }

    /// It sleeps, since this machine has no memory or clock rate for a prediction to allow for.
    pub fn work(&mut self, rank: usize, time: f64) {
        self.now[rank] += time;
        self.ranks[rank].absence(nanos(self.now[rank]), nanos(time), 0);
    }

    pub fn marked(&mut self, rank: usize, time: f64) {
        let name = self.ranks[rank].name("piece");
        self.ranks[rank].begin_task(name, nanos(self.now[rank]));
        self.work(rank, time);
        self.ranks[rank].end_task(nanos(self.now[rank]));
    }

    fn call(&mut self, rank: usize, function: &str, ready: f64) -> CallId {
        let (entry, site) = (self.now[rank], self.ranks[rank].site_named(function));
        self.now[rank] = entry.max(ready) + LATENCY;
        self.ranks[rank].call(site, nanos(entry), nanos(self.now[rank]))
    }

    /// A collective of all ranks, whose root is rank 0.
    pub fn collective(&mut self, function: &str) {
        self.slow_collective(function, 0.0);
    }

    fn slow_collective(&mut self, function: &str, service: f64) {
        let ((kind, _), size) = (CollectiveKind::of(function).unwrap(), self.now.len());
        let (root, last) = (self.now[0], self.now.iter().copied().fold(0.0, f64::max));
        for rank in 0..size {
            let ready = match kind {
                CollectiveKind::OneToAll => root,
                CollectiveKind::AllToOne if rank > 0 => 0.0,
                _ => last,
            };
            let (call, membership) = (
                self.call(rank, function, ready + service),
                Membership::new(0, size as u32, rank as u32),
            );
            self.ranks[rank].collective(
                call,
                CollectiveForm {
                    membership,
                    kind,
                    root: Some(0),
                    may_return_early: false,
                },
                8,
            );
        }
    }

    /// Returns when the message left.
    pub fn send(&mut self, from: usize, to: usize) -> f64 {
        let (sent, call) = (self.now[from], self.call(from, "MPI_Send", 0.0));
        self.ranks[from].send(call, Channel::new(0, to as u32, 0), 8, SendMode::Buffered);
        sent
    }

    pub fn receive(&mut self, at: usize, from: usize, sent: f64) {
        let call = self.call(at, "MPI_Recv", sent);
        self.ranks[at].receive(call, Channel::new(0, from as u32, 0));
    }

    /// Polls every 0.1 ms, and naps in between, until a message has been sent.
    fn poll_until(&mut self, rank: usize, sent: f64) {
        let (start, site) = (self.now[rank], self.ranks[rank].site_named("MPI_Iprobe"));
        let naps = ((sent - start) / 1e-4).ceil().max(0.0);
        self.now[rank] += naps * 1e-4;
        self.ranks[rank].failed_polls(
            site,
            nanos(start),
            nanos(self.now[rank]),
            naps as u64 + 1,
            100,
        );
    }

    pub fn pass(&mut self, from: usize, to: usize) {
        let sent = self.send(from, to);
        self.receive(to, from, sent);
    }

    pub fn finish(self) -> Run {
        let info = TraceInfo::new("simulated", self.now.len() as u32);
        let ranks = self.ranks.into_iter().zip(self.now).map(|(mut rank, end)| {
            rank.end_lane(nanos(end));
            rank.finish()
        });
        let trace = Trace::assemble(info, ranks.collect());
        Run::new(
            Path::new("simulated"),
            trace,
            Window::default(),
            Partition::new(None),
        )
        .unwrap()
    }
}

/// One part of a step.
#[derive(Clone, Copy)]
pub enum Part {
    /// The ranks share this many pieces.
    Shared(usize),
    Marked(usize),
    /// Each rank does this many pieces.
    Each(usize),
    /// Rank 0, the last rank or every rank works for so many seconds.
    Serial(f64),
    Repeated(f64),
    /// The last rank does this share of a rank's mean work again, out of so many pieces.
    Lasting(f64, usize),
    /// Rank 0 sends to each other rank, which does its share of the pieces and answers.
    Round(usize),
    Neighbours,
    /// Each rank in turn does its share of so many seconds.
    Chain(f64),
    /// Every rank but the first does its share of the pieces.
    Delegated(usize),
    /// A barrier that takes so many seconds for each rank.
    Costly(f64),
    Call(&'static str),
}

pub fn phased(step: &[Part], steps: usize, law: &Law, ranks: usize, seed: u64) -> Run {
    let (mut machine, mut draws) = (Machine::new(ranks), law.draws(seed));
    let mut sum = |pieces: usize| draws.by_ref().take(pieces).sum::<f64>();
    for part in step.iter().cycle().take(steps * step.len()) {
        match *part {
            Part::Shared(pieces) => {
                (0..ranks).for_each(|rank| machine.work(rank, sum(pieces / ranks)))
            }
            Part::Marked(pieces) => {
                (0..pieces).for_each(|piece| machine.marked(piece * ranks / pieces, sum(1)))
            }
            Part::Each(pieces) => (0..ranks).for_each(|rank| machine.work(rank, sum(pieces))),
            Part::Serial(time) => machine.work(0, time),
            Part::Repeated(time) => (0..ranks).for_each(|rank| machine.work(rank, time)),
            Part::Lasting(more, pieces) => machine.work(ranks - 1, more * sum(pieces / ranks)),
            Part::Round(pieces) => {
                (1..ranks).for_each(|worker| machine.pass(0, worker));
                (1..ranks).for_each(|worker| machine.work(worker, sum(pieces / (ranks - 1))));
                (1..ranks).for_each(|worker| machine.pass(worker, 0));
            }
            Part::Neighbours => {
                let pairs = (0..ranks)
                    .flat_map(|rank| [(rank, (rank + 1) % ranks), ((rank + 1) % ranks, rank)]);
                let sent: Vec<_> = pairs
                    .map(|(from, to)| (from, to, machine.send(from, to)))
                    .collect();
                sent.into_iter()
                    .for_each(|(from, to, time)| machine.receive(to, from, time));
            }
            Part::Chain(time) => (0..ranks).for_each(|rank| {
                machine.work(rank, time / ranks as f64);
                (rank + 1..ranks)
                    .take(1)
                    .for_each(|next| machine.pass(rank, next));
            }),
            Part::Delegated(pieces) => {
                (1..ranks).for_each(|rank| machine.work(rank, sum(pieces / (ranks - 1))))
            }
            Part::Costly(time) => machine.slow_collective("MPI_Barrier", time * ranks as f64),
            Part::Call(function) => machine.collective(function),
        }
    }
    machine.finish()
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Farm {
    pub tasks: usize,
    pub batches: usize,
    pub workers_ask: bool,
    pub master_polls: bool,
    /// The master's work on each result, before each task, and after it.
    pub costs: [f64; 3],
    pub prelude: f64,
    /// No barrier follows a batch.
    pub runs_on: bool,
    /// The work that all ranks share after each batch.
    pub shared_work: f64,
    /// What each receive takes the master, however late it is posted.
    pub receive_cost: f64,
}

impl Farm {
    pub fn run(&self, law: &Law, ranks: usize, seed: u64) -> Run {
        let (mut machine, mut draws) = (Machine::new(ranks), law.draws(seed));
        for _ in 0..self.batches.max(1) {
            machine.work(0, self.prelude);
            let ask = |worker| {
                (
                    if self.workers_ask {
                        machine.send(worker, 0)
                    } else {
                        0.0
                    },
                    worker,
                    true,
                )
            };
            let (mut asking, mut left): (Vec<_>, _) = ((1..ranks).map(ask).collect(), self.tasks);
            while let Some(next) =
                (0..asking.len()).min_by(|&a, &b| asking[a].0.total_cmp(&asking[b].0))
            {
                let (sent, worker, is_first) = asking.remove(next);
                if self.workers_ask || !is_first {
                    if self.master_polls {
                        machine.poll_until(0, sent);
                    }
                    machine.receive(0, worker, sent.max(machine.now[0]) + self.receive_cost);
                }
                let has_task = f64::from(left > 0);
                machine.work(
                    0,
                    f64::from(!is_first) * self.costs[0] + has_task * self.costs[1],
                );
                machine.pass(0, worker);
                machine.work(0, has_task * self.costs[2]);
                if left > 0 {
                    left -= 1;
                    machine.work(worker, draws.next().unwrap());
                    asking.push((machine.send(worker, 0), worker, false));
                }
            }
            if !self.runs_on {
                machine.collective("MPI_Barrier");
            }
            if self.shared_work > 0.0 {
                (0..ranks).for_each(|rank| machine.work(rank, self.shared_work / ranks as f64));
                machine.collective("MPI_Allreduce");
            }
        }
        machine.finish()
    }
}
