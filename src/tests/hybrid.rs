//! Seeded random runs of ranks with teams of threads, in which any thread may make the MPI call.

use critpath_trace::{
    CollectiveForm, CollectiveKind, Membership, NameId, Nanos, RankBuilder, Stint, Teamwork, Trace,
    TraceInfo,
};
use rand::prelude::*;

use super::random::RandomRun;
use super::{SEEDS, analysed_in_parts, assert_close};
use crate::{Analysis, Scenario};

const BARRIER_SERVICE: Nanos = 50;
const LONGEST_WORK: Nanos = 100_000;

/// In each step all threads work and meet, one calls `MPI_Barrier`, and they meet again.
struct Program {
    /// By step, rank and thread.
    work: Vec<Vec<Vec<Nanos>>>,
}

impl Program {
    fn random(seed: u64) -> Self {
        let random = &mut StdRng::seed_from_u64(seed);
        let steps = random.random_range(1..8);
        let ranks = random.random_range(2..5);
        let threads = random.random_range(2..4);
        let mut team =
            || Vec::from_iter((0..threads).map(|_| random.random_range(1..LONGEST_WORK)));
        let step = |_| (0..ranks).map(|_| team()).collect();
        Self {
            work: (0..steps).map(step).collect(),
        }
    }

    /// `caller` gives the thread that makes the MPI call in a step.
    fn run(&self, caller: impl Fn(usize) -> usize) -> RandomRun {
        let ranks = self.work[0].len() as u32;
        let of_rank = |rank: u32| {
            let mut builder = RankBuilder::new(rank);
            for thread in 0..self.work[0][0].len() {
                self.add_thread(&mut builder, rank, thread, &caller);
            }
            builder.finish()
        };
        let info = TraceInfo::new("random", ranks);
        RandomRun {
            trace: Trace::assemble(info, (0..ranks).map(of_rank).collect()),
            dependencies: Vec::new(),
            messages: 0,
        }
    }

    fn add_thread(
        &self,
        builder: &mut RankBuilder,
        rank: u32,
        thread: usize,
        caller: &impl Fn(usize) -> usize,
    ) {
        let region = builder.name("parallel region main");
        let stay = |kind, entry, exit| Stint::<NameId> {
            kind,
            site: region,
            region,
            key: 1,
            folded: 0,
            entry,
            exit,
        };
        let (start, end) = match thread {
            0 => (Teamwork::Fork, Teamwork::Join),
            _ => (Teamwork::Idle, Teamwork::Arrive),
        };
        builder.begin_lane(0);
        builder.teamwork(stay(start, 0, 1));
        let mut now = 1;
        for (step, work) in self.work.iter().enumerate() {
            let team = &work[rank as usize];
            let met = now + team.iter().max().unwrap() + 1;
            let left_mpi = now + work.iter().flatten().max().unwrap() + 2 + BARRIER_SERVICE;
            builder.teamwork(stay(Teamwork::Barrier, now + team[thread], met));
            let mut arrival = met + 1;
            if thread == caller(step) % team.len() {
                let site = builder.site_named("MPI_Barrier");
                let call = builder.call(site, arrival, left_mpi);
                let form = CollectiveForm {
                    membership: Membership::new(0, work.len() as u32, rank),
                    kind: CollectiveKind::Barrier,
                    root: None,
                    may_return_early: false,
                };
                builder.collective(call, form, 0);
                arrival = left_mpi;
            }
            now = left_mpi + 1;
            builder.teamwork(stay(Teamwork::Barrier, arrival, now));
        }
        builder.teamwork(stay(end, now + 1, now + 2));
        builder.end_lane(now + 2);
    }

    /// The sum over the steps of the slowest thread's work, on each rank.
    fn work_of_ranks(&self) -> Vec<Nanos> {
        let of_rank = |rank: usize| {
            let teams = self.work.iter().map(|step| &step[rank]);
            teams.map(|team| team.iter().max().unwrap()).sum()
        };
        (0..self.work[0].len()).map(of_rank).collect()
    }
}

fn figures_of_ranks(analysis: &Analysis) -> Vec<f64> {
    let efficiency = analysis.efficiency();
    let mut figures = vec![
        analysis.elapsed_s(),
        analysis.work_s(),
        analysis.average_parallelism(),
        analysis.ideal_average_parallelism(),
        efficiency.load_balance(),
        efficiency.serialisation(),
        analysis.thread_efficiency().unwrap().mpi(),
    ];
    figures.extend(&analysis.shape);
    figures.extend(analysis.profile.iter().map(|it| it.efficiency.parallel));
    figures
}

#[test]
fn the_figures_of_the_ranks_are_the_same_whichever_thread_calls_mpi() {
    for seed in SEEDS.take(60) {
        let program = Program::random(seed);
        let by_main = program.run(|_| 0).run().analyze();
        let work = program.work_of_ranks();
        let mean = work.iter().sum::<Nanos>() as f64 / work.len() as f64;
        let balance = mean / *work.iter().max().unwrap() as f64;
        assert!(
            (by_main.efficiency().load_balance() - balance).abs() < 1e-3,
            "seed {seed}"
        );
        for other in [program.run(|_| 1), program.run(|step| step)] {
            let figures = figures_of_ranks(&other.run().analyze());
            assert_eq!(figures.len(), figures_of_ranks(&by_main).len());
            for (got, want) in figures.into_iter().zip(figures_of_ranks(&by_main)) {
                assert_close(got, want, seed);
            }
        }
    }
}

#[test]
fn balancing_gives_every_thread_the_mean_whichever_thread_calls_mpi() {
    for seed in SEEDS.take(60) {
        let program = Program::random(seed);
        let all_work: Nanos = program.work.iter().flatten().flatten().sum();
        let threads = program.work[0].iter().flatten().count();
        let mean_s = all_work as f64 / threads as f64 / 1e9;
        for run in [
            program.run(|_| 0),
            program.run(|_| 1),
            program.run(|step| step),
        ] {
            let run = run.run();
            let same = run.what_if(&Scenario::default()).unwrap();
            assert_eq!(same.predicted_s(), run.elapsed_s(), "seed {seed}");
            let balanced = run.what_if(&Scenario::default().balanced(None)).unwrap();
            let ratio = balanced.predicted_s() / mean_s;
            assert!((1.0..1.02).contains(&ratio), "seed {seed}: {ratio}");
        }
    }
}

#[test]
fn teams_give_the_same_result_in_any_number_of_partitions() {
    for seed in SEEDS.take(20) {
        let random = Program::random(seed).run(|step| step);
        let whole = serde_json::to_string(&random.run().analyze()).unwrap();
        assert_eq!(analysed_in_parts(&random, 2), vec![whole; 2], "seed {seed}");
    }
}
