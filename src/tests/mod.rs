//! What must hold on any trace, checked on seeded random ones.

mod hybrid;
mod plain;
pub(crate) mod random;

use std::path::Path;
use std::sync::Mutex;
use std::sync::mpsc::{Receiver, Sender, channel};

use critpath_trace::Share;
use petgraph::Direction::{Incoming, Outgoing};
use petgraph::visit::{
    EdgeRef, IntoEdges, IntoEdgesDirected, IntoNodeIdentifiers, NodeCount, NodeIndexable, Reversed,
};

use self::plain::{Plain, longest_paths};
use self::random::{RandomRun, long_run, random_run, skewed_run};
use crate::graph::{Bond, WaitKind};
use crate::partition::{Partition, Transport};
use crate::run::{View, seconds};
use crate::warning::Warning;
use crate::{Analysis, Moment, Run, Scenario, Target, Window};

const SEEDS: std::ops::Range<u64> = 0..150;

#[track_caller]
fn assert_close(got: f64, want: f64, seed: u64) {
    assert!(
        (got - want).abs() <= 1e-6 * want.abs() + 1e-13,
        "seed {seed}: {got} is not {want}"
    );
}

fn assert_consistent(analysis: &Analysis, seed: u64) {
    let (path, elapsed) = (&analysis.critical_path, analysis.elapsed_s);
    assert_eq!(path.length_s, elapsed, "seed {seed}");
    assert_close(path.by_rank_s.iter().sum(), elapsed, seed);
    assert_close(
        path.by_site.iter().map(|site| site.time_s).sum(),
        elapsed,
        seed,
    );
    assert_close(analysis.shape.iter().sum(), 1.0, seed);
    let mean_level = analysis
        .shape
        .iter()
        .enumerate()
        .map(|(level, share)| level as f64 * share)
        .sum();
    assert_close(mean_level, analysis.average_parallelism, seed);
    assert_close(
        analysis.causes.iter().map(|cause| cause.cost_s).sum(),
        analysis.waits_s.total(),
        seed,
    );
    assert!(
        (1.0..=analysis.lanes as f64).contains(&analysis.ideal.average_parallelism),
        "seed {seed}"
    );
    assert!(analysis.ideal.length_s <= elapsed, "seed {seed}");
}

#[test]
fn the_sweep_equals_a_plain_longest_path() {
    for seed in SEEDS {
        let random = random_run(seed);
        let (analysis, plain) = (
            random.run().analyze(),
            Plain::new(&random, false, |_, work| work),
        );
        assert_consistent(&analysis, seed);
        assert_eq!(analysis.elapsed_s, seconds(plain.length()), "seed {seed}");
        assert_eq!(
            analysis.ideal.length_s,
            seconds(Plain::new(&random, true, |_, work| work).length()),
            "seed {seed}"
        );
        assert_close(analysis.waits_s.total(), seconds(plain.waiting), seed);
        assert_eq!(
            (analysis.messages, analysis.clock_repairs),
            (random.messages, 0),
            "seed {seed}"
        );
        assert_eq!(of_the_trace(&analysis), [""; 0], "seed {seed}");
    }
}

#[test]
fn the_random_runs_hold_every_rule_for_collectives() {
    let runs: Vec<_> = SEEDS.take(40).map(|seed| random_run(seed).run()).collect();
    let waits = || {
        runs.iter()
            .flat_map(|run| &run.graph.ranks)
            .flat_map(|links| &links.waits)
    };
    for rule in [
        (WaitKind::HeldInCollective, Bond::Observed),
        (WaitKind::AtNxN, Bond::Observed),
        (WaitKind::AtNxN, Bond::Kept),
    ] {
        assert!(
            waits().any(|wait| (wait.kind, wait.bond) == rule),
            "{rule:?}"
        );
    }
}

#[test]
fn the_random_runs_are_cut_into_slabs() {
    let runs = SEEDS.map(|seed| random_run(seed).run());
    assert!(runs.filter(|run| run.graph.slabs.len() > 1).count() > 30);
}

#[test]
fn slabs_change_neither_causes_nor_findings() {
    for seed in SEEDS {
        let mut run = skewed_run(seed, seed % 2 * 2000).run();
        let in_slabs = run.analyze();
        run.graph = run.graph.without_barriers(&run.trace, &run.partition);
        run.phase_ends.fill(Default::default());
        let whole = run.analyze();
        let causes = |analysis: &Analysis| serde_json::to_string(&analysis.causes).unwrap();
        assert_eq!(causes(&in_slabs), causes(&whole), "seed {seed}");
        let gains =
            |analysis: &Analysis| Vec::from_iter(analysis.findings.iter().map(|it| it.gain_s));
        assert_eq!(gains(&in_slabs), gains(&whole), "seed {seed}");
    }
}

#[test]
fn every_edge_is_found_from_both_its_ends() {
    for seed in SEEDS.take(20) {
        let run = random_run(seed).run();
        let graph = &run.graph();
        let [outgoing, incoming] = [Outgoing, Incoming].map(|direction| {
            let vertices = graph.node_identifiers();
            let edges = vertices.flat_map(|vertex| graph.edges_directed(vertex, direction));
            let mut edges = Vec::from_iter(edges.map(|it| (it.id(), it.weight().nanoseconds())));
            edges.sort_unstable();
            edges
        });
        assert_eq!(outgoing, incoming, "seed {seed}");
    }
}

#[test]
fn petgraph_finds_the_same_length_on_the_view() {
    for seed in SEEDS.take(40) {
        let run = random_run(seed).run();
        let view = run.graph();
        let mut lengths = vec![0; view.node_count()];
        // Components come last first, and an acyclic graph has one vertex in each.
        for component in petgraph::algo::tarjan_scc(&view).into_iter().rev() {
            assert_eq!(component.len(), 1, "seed {seed}");
            for edge in view.edges(component[0]) {
                let length = lengths[view.to_index(edge.source())] + edge.weight().nanoseconds();
                lengths[view.to_index(edge.target())] =
                    length.max(lengths[view.to_index(edge.target())]);
            }
        }
        assert_eq!(
            lengths.into_iter().max(),
            Some(run.elapsed()),
            "seed {seed}"
        );
    }
}

#[test]
fn a_replay_equals_a_plain_longest_path_with_the_new_weights() {
    for seed in SEEDS {
        let random = random_run(seed);
        let run = random.run();
        assert_eq!(
            run.what_if(&Scenario::default()).unwrap().predicted_s,
            run.elapsed_s(),
            "seed {seed}"
        );
        let slowed = run
            .what_if(&Scenario::default().faster(Target::Rank(0), 0.25))
            .unwrap();
        let plain = Plain::new(
            &random,
            false,
            |rank, work| if rank == 0 { 4 * work } else { work },
        );
        assert_eq!(slowed.predicted_s, seconds(plain.length()), "seed {seed}");
        assert_eq!(
            slowed.critical_path.length_s, slowed.predicted_s,
            "seed {seed}"
        );
    }
}

#[test]
fn the_fitted_network_replays_to_the_measured_time() {
    for seed in SEEDS {
        let run = random_run(seed).run();
        let fitted = run
            .what_if(&Scenario::default().latency_s(1.0))
            .unwrap()
            .network
            .unwrap();
        let same = run
            .what_if(&Scenario::default().latency_s(fitted.latency_s))
            .unwrap();
        assert_eq!(same.predicted_s, run.elapsed_s(), "seed {seed}");
    }
}

#[test]
fn slack_is_the_run_less_the_longest_path_through_a_burst() {
    for seed in SEEDS {
        let random = random_run(seed);
        let (run, plain) = (random.run(), Plain::new(&random, false, |_, work| work));
        let (before, after) = (
            longest_paths(&plain.graph),
            longest_paths(Reversed(&plain.graph)),
        );
        let mut visited = 0;
        for slab in &run.graph.slabs {
            run.graph
                .sweep_back(&run.trace, &run.partition, slab, |burst| {
                    let vertex = plain.entries[burst.rank][burst.call].index();
                    let longest = before[vertex] + after[vertex];
                    assert_eq!(burst.slack, run.elapsed() - longest, "seed {seed}");
                    visited += 1;
                });
        }
        assert_eq!(visited, plain.entries.concat().len());
    }
}

#[test]
fn two_windows_add_up_to_the_run() {
    for seed in SEEDS {
        let random = random_run(seed);
        let whole = random.run().analyze();
        let middle = Some(Moment::Seconds(whole.elapsed_s / 2.0));
        let halves = [Window::new(None, middle), Window::new(middle, None)]
            .map(|half| random.window(half).analyze());
        halves.iter().for_each(|half| assert_consistent(half, seed));
        assert_close(halves[0].work_s + halves[1].work_s, whole.work_s, seed);
        assert_close(
            halves[0].waits_s.total() + halves[1].waits_s.total(),
            whole.waits_s.total(),
            seed,
        );
    }
}

#[test]
fn wrong_clocks_are_repaired_and_the_work_is_kept() {
    let mut repairs = 0;
    for seed in SEEDS {
        let random = skewed_run(seed, 2000);
        let (run, true_work) = (
            random.run(),
            random
                .trace
                .ranks
                .iter()
                .flat_map(|rank| crate::measure::tally::work_of(rank, View::Ranks)),
        );
        let (analysis, ranks) = (run.analyze(), &run.trace.ranks);
        assert_consistent(&analysis, seed);
        assert_eq!(
            analysis.work_s,
            seconds(true_work.map(|row| row.time).sum()),
            "seed {seed}"
        );
        for dependency in random
            .dependencies
            .iter()
            .filter(|dependency| dependency.bond == Bond::Guaranteed)
        {
            let (of, on) = (dependency.of, dependency.on);
            assert!(
                ranks[on.0].entry(on.1) <= ranks[of.0].exit(of.1),
                "seed {seed}"
            );
        }
        repairs += analysis.clock_repairs;
    }
    assert!(repairs > 100);
}

/// Joins partitions that run on threads.
struct Channels {
    index: usize,
    to: Vec<Sender<Vec<u8>>>,
    from: Mutex<Vec<Receiver<Vec<u8>>>>,
}

impl Transport for Channels {
    fn index(&self) -> usize {
        self.index
    }

    fn count(&self) -> usize {
        self.to.len()
    }

    fn all_to_all(&self, outgoing: Vec<Vec<u8>>) -> Vec<Vec<u8>> {
        self.to
            .iter()
            .zip(outgoing)
            .for_each(|(to, bytes)| to.send(bytes).unwrap());
        self.from
            .lock()
            .unwrap()
            .iter()
            .map(|from| from.recv().unwrap())
            .collect()
    }
}

fn analysed_in_parts(random: &RandomRun, count: usize) -> Vec<String> {
    let mut senders = vec![Vec::new(); count];
    let mut connect = |_| {
        let receivers = senders.iter_mut().map(|senders| {
            let (sender, receiver) = channel();
            senders.push(sender);
            receiver
        });
        Mutex::new(receivers.collect())
    };
    let receivers: Vec<_> = (0..count).map(&mut connect).collect();
    std::thread::scope(|scope| {
        let start = |(index, (to, from))| {
            let trace = random.share(Share { index, count });
            let partition = Partition::new(Some(std::sync::Arc::new(Channels { index, to, from })));
            let analyse = || {
                Run::new(Path::new("random"), trace, Window::default(), partition)
                    .unwrap()
                    .analyze()
            };
            scope.spawn(|| serde_json::to_string(&analyse()).unwrap())
        };
        let threads: Vec<_> = senders
            .into_iter()
            .zip(receivers)
            .enumerate()
            .map(start)
            .collect();
        threads
            .into_iter()
            .map(|thread| thread.join().unwrap())
            .collect()
    })
}

#[test]
fn any_number_of_partitions_gives_the_same_result() {
    for seed in SEEDS.take(60) {
        let random = skewed_run(seed, seed % 2 * 2000);
        let (whole, count) = (
            serde_json::to_string(&random.run().analyze()).unwrap(),
            [1, 2, 3, 7][seed as usize / 2 % 4],
        );
        assert_eq!(
            analysed_in_parts(&random, count),
            vec![whole; count],
            "seed {seed}"
        );
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_bound_on_memory_changes_no_result_on_any_number_of_threads_and_partitions() {
    let results = |random: &RandomRun| {
        let run = random.run();
        let faster = run
            .what_if(&Scenario::default().faster(Target::Rank(0), 2.0))
            .unwrap();
        [
            serde_json::to_string(&run.analyze()).unwrap(),
            serde_json::to_string(&faster).unwrap(),
        ]
    };
    for seed in 0..6 {
        let random = long_run(seed);
        let (free, count) = (results(&random), 1 + seed as usize % 3);
        // This leaves no room for columns in memory.
        crate::memory::set_bound(1 << 24);
        assert!(crate::memory::goes_to_scratch_file(&vec![1; 1 << 12]));
        let threads = rayon::ThreadPoolBuilder::new()
            .num_threads(count)
            .build()
            .unwrap();
        let (bounded, in_parts) = (
            threads.install(|| results(&random)),
            analysed_in_parts(&random, count + 1),
        );
        crate::memory::set_bound(0);
        assert_eq!(bounded, free, "seed {seed}");
        assert_eq!(in_parts, vec![free[0].clone(); count + 1], "seed {seed}");
    }
}

/// The warnings, but for that of few samples.
fn of_the_trace(analysis: &Analysis) -> Vec<String> {
    let is_of_samples = |warning: &&Warning| {
        matches!(
            warning,
            Warning::FewSamples { .. } | Warning::TooFewSamples { .. }
        )
    };
    let others = analysis.warnings.iter().filter(|it| !is_of_samples(it));
    others.map(Warning::to_string).collect()
}
