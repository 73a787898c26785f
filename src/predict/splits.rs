//! Predictions for runs that differ in their threads, and how best to split cores into ranks and threads.

use std::collections::{BTreeMap, BTreeSet};

use super::Options;
use super::measure::Measurement;
use super::model::threads::ByThreads;
use super::result::{PredictedPoint, Split};
use super::statistics::Doubts;

/// A rank's threads share a node.
const MOST_THREADS: u32 = 64;
const MORE_CORES: u32 = 4;

fn threads_of(run: &Measurement) -> Option<u32> {
    run.threads.as_ref().map(|scaling| scaling.threads)
}

/// Whether the runs are of one rank, and the question can only be about its threads.
pub fn is_about_threads(runs: &[Measurement], options: &Options) -> bool {
    let differ = runs
        .iter()
        .any(|run| threads_of(run) != threads_of(&runs[0]));
    let asks = options.ranks.is_empty()
        && options.cores.is_none()
        && (differ || !options.threads.is_empty());
    runs.iter().all(|run| {
        run.ranks == 1
            && run
                .threads
                .as_ref()
                .is_some_and(|scaling| asks || !scaling.calls_mpi)
    })
}

/// The number of threads that was run on the most counts of ranks. Only its runs show how ranks scale.
pub fn usual_threads(runs: &[Measurement]) -> Option<u32> {
    let mut ranks = BTreeMap::<u32, BTreeSet<u32>>::new();
    runs.iter().for_each(|run| {
        threads_of(run)
            .into_iter()
            .for_each(|threads| _ = ranks.entry(threads).or_default().insert(run.ranks))
    });
    ranks
        .into_iter()
        .max_by_key(|(_, ranks)| (ranks.len(), ranks.last().copied()))
        .map(|(threads, _)| threads)
}

/// The pairs of ranks and threads to predict.
pub fn wanted(runs: &[Measurement], options: &Options, ranks: &[u32]) -> Vec<(u32, u32)> {
    let differ = runs
        .iter()
        .filter_map(threads_of)
        .collect::<BTreeSet<_>>()
        .len()
        > 1;
    let most = runs
        .iter()
        .map(|run| run.ranks.saturating_mul(threads_of(run).unwrap_or(1)))
        .max();
    let by_default = most
        .filter(|_| differ && options.threads.is_empty() && !options.weak)
        .map(|most| most.saturating_mul(MORE_CORES));
    match options.cores.or(by_default) {
        Some(cores) => {
            let is_wanted = |threads: &u32| {
                if options.threads.is_empty() {
                    *threads <= MOST_THREADS
                } else {
                    options.threads.contains(threads)
                }
            };
            (1..=cores)
                .filter(|threads| cores % threads == 0)
                .filter(is_wanted)
                .map(|threads| (cores / threads, threads))
                .collect()
        }
        None => ranks
            .iter()
            .flat_map(|&ranks| options.threads.iter().map(move |&threads| (ranks, threads)))
            .collect(),
    }
}

/// `point` has `usual` threads. More ranks divide what other threads would change, as they divide all work.
pub fn split(
    point: PredictedPoint,
    threads: u32,
    usual: u32,
    (model, from): &(ByThreads, u32),
    is_weak: bool,
) -> Split {
    let scale = if is_weak {
        1.0
    } else {
        f64::from(*from) / f64::from(point.ranks)
    };
    let [new, old] = [threads, usual].map(|threads| scale * model.regions(threads.into()));
    let elapsed_s = (point.elapsed_s - old).max(0.0) + new;
    let mut doubts = Doubts::about(elapsed_s);
    doubts.factors(
        point.low_s / point.elapsed_s,
        point.high_s / point.elapsed_s,
    );
    if threads != usual {
        model.doubt_of(threads.into(), new / elapsed_s, &mut doubts);
    }
    let (low_s, high_s) = doubts.interval();
    Split {
        ranks: point.ranks,
        threads,
        elapsed_s,
        low_s,
        high_s,
    }
}
