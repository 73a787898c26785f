//! Deals a run's own tasks out again, in their order, to another number of workers.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use crate::predict::measure::master::{Master, Visit};
use crate::predict::measure::queued::{Dealer, Queued};
use crate::predict::statistics::{share, stride};

/// Of a longer queue only the end is replayed: the tasks before it just keep everyone busy.
const LONGEST_QUEUE: usize = 20_000;
const TASKS_FOR_EACH_WORKER: usize = 30;
/// Of many batches, an even selection with about this many tasks is replayed.
const MOST_TASKS: usize = 100_000;
const FEWEST_BATCHES: usize = 8;
/// Under weak scaling, more workers than this change only how busy the master is.
const MOST_WEAK_WORKERS: usize = 4096;

/// The workers, with factors on the measured times of the tasks and of the master.
#[derive(Clone, Copy)]
pub struct Deal {
    pub workers: usize,
    pub is_weak: bool,
    pub tasks: f64,
    pub master: f64,
}

/// The time to drain all batches, one after another.
pub fn drain_time(queued: &Queued, deal: Deal) -> f64 {
    let (tasks, batches) = (queued.times.len(), queued.batches.len());
    let step = stride(tasks, MOST_TASKS).min(stride(batches, FEWEST_BATCHES)) | 1;
    let chosen = || queued.batches.iter().step_by(step);
    let weight = share(
        queued.times.total(),
        chosen().map(|batch| queued.times.sum(batch.clone())).sum(),
    )
    .max(1.0);
    weight
        * chosen()
            .map(|batch| batch_time(queued, batch, deal))
            .sum::<f64>()
}

/// The master's time for one batch with this many workers.
pub fn master_time(master: &Master, tasks: f64, workers: f64) -> f64 {
    let (used, ends) = (
        workers.min(tasks),
        [master.opening.cost(), master.closing.cost()],
    );
    (tasks - used) * master.service
        + used * (ends[0] + ends[1])
        + (workers - used) * ends[0].min(ends[1])
}

fn batch_time(queued: &Queued, batch: &Range<usize>, deal: Deal) -> f64 {
    let measured = &queued.times.each[batch.clone()];
    let count_for = |workers: usize| match deal.is_weak && measured.len() > 1 {
        true => (measured.len() * workers).div_ceil(queued.workers),
        false => measured.len(),
    };
    let workers = deal.workers.min(if deal.is_weak {
        MOST_WEAK_WORKERS
    } else {
        measured.len()
    });
    let count = count_for(workers);
    let time = |task: usize| measured[task % measured.len()] * deal.tasks;
    let work_before = |task: usize| {
        let laps = (task / measured.len()) as f64 * queued.times.sum(batch.clone());
        (laps
            + queued
                .times
                .sum(batch.start..batch.start + task % measured.len()))
            * deal.tasks
    };
    let master = match &queued.dealer {
        Dealer::InBlocks => {
            let block = |worker| {
                work_before(count * (worker + 1) / workers) - work_before(count * worker / workers)
            };
            return (0..workers).map(block).fold(0.0, f64::max);
        }
        Dealer::OnDemand => None,
        Dealer::Master(master) => Some(master),
    };
    let replayed =
        (TASKS_FOR_EACH_WORKER * workers).clamp(LONGEST_QUEUE, MOST_TASKS.max(2 * workers));
    let skipped = count.saturating_sub(replayed);
    let skipped_work = work_before(skipped);
    // The visits are in the order of the tasks, and lack only those that open a batch.
    let visit = |master: &Master, task: usize| {
        master.visits
            [(batch.start + task % measured.len()) * master.visits.len() / queued.times.len()]
    };
    let tasks = (skipped..count).map(|task| {
        (
            time(task),
            master.map_or(Visit::default(), |master| visit(master, task)),
        )
    });
    let ends = master.map_or([Visit::default(); 2], |master| {
        [master.opening, master.closing]
    });
    let length = hand_out(tasks, workers, ends, deal.master);
    let Some(master) = master else {
        return length + skipped_work / workers as f64;
    };
    let served = skipped as f64 * deal.master;
    let steady =
        ((skipped_work + served * master.reply) / workers as f64).max(served * master.service);
    (length + steady)
        .max(master_time(master, count_for(deal.workers) as f64, deal.workers as f64) * deal.master)
}

/// The master serves its workers in the order in which they ask.
fn hand_out(
    tasks: impl Iterator<Item = (f64, Visit)>,
    workers: usize,
    [opening, closing]: [Visit; 2],
    pace: f64,
) -> f64 {
    // Times are not negative, so their bits are in their order.
    let (mut asking, mut free_at) = (BinaryHeap::<Reverse<u64>>::with_capacity(workers), 0.0_f64);
    let next = |asking: &mut BinaryHeap<Reverse<u64>>| {
        asking.pop().map(|Reverse(bits)| f64::from_bits(bits))
    };
    for (index, (time, visit)) in tasks.enumerate() {
        let (asked, visit) = if index < workers {
            (None, opening)
        } else {
            (next(&mut asking), visit)
        };
        let sent = free_at.max(asked.unwrap_or(0.0)) + visit.reply * pace;
        free_at = sent + visit.after * pace;
        asking.push(Reverse((sent + time).to_bits()));
    }
    while let Some(asked) = next(&mut asking) {
        free_at = free_at.max(asked) + closing.cost() * pace;
    }
    free_at
}

#[cfg(test)]
mod tests {
    use critpath_models::{Law, drain};

    use super::*;
    use crate::predict::statistics::Series;

    #[test]
    fn without_a_master_it_is_the_plain_drain_however_long_the_queue() {
        for count in [5, 500, 3 * LONGEST_QUEUE] {
            let times = Series::new(
                Law::exponential(1.0)
                    .unwrap()
                    .draws(3)
                    .take(count)
                    .collect(),
            );
            let (batches, dealer) = (std::iter::once(0..count).collect(), Dealer::OnDemand);
            let queued = Queued {
                times,
                batches,
                workers: 4,
                dealer,
                fixed: 0.0,
                outside: Default::default(),
            };
            let found = drain_time(
                &queued,
                Deal {
                    workers: 32,
                    is_weak: false,
                    tasks: 1.0,
                    master: 1.0,
                },
            );
            assert!(
                (found / drain::replay(&queued.times.each, 32).unwrap() - 1.0).abs() < 1e-3,
                "{count} tasks"
            );
        }
    }
}
