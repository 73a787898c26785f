//! Drain times by seeded simulation, and by replaying measured tasks.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rand::SeedableRng;
use rand::rngs::SmallRng;

use super::{Drain, Method};
use crate::error::{count, each, non_negative, shown, within};
use crate::numeric::moments_of;
use crate::numeric::special::t_95;
use crate::{Error, Law, Result};

/// In simulated tasks, over all runs: what is spent by default, and what is never exceeded.
const USUAL_EFFORT: f64 = 4e6;
const MOST_EFFORT: f64 = 2e8;
const FEWEST_USUAL_RUNS: f64 = 20.0;
const MOST_USUAL_RUNS: f64 = 200_000.0;

/// How to simulate, where there is no exact answer. By default the seed is 1, and the runs are as many as
/// take a fraction of a second.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Simulation {
    seed: u64,
    runs: Option<u64>,
}

impl Default for Simulation {
    fn default() -> Self {
        Self {
            seed: 1,
            runs: None,
        }
    }
}

impl Simulation {
    pub fn with_seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    pub fn with_runs(self, runs: u64) -> Self {
        Self {
            runs: Some(runs),
            ..self
        }
    }

    /// Repeats a run that costs `effort` and returns a drain time and an estimate of the mean drain time.
    pub(super) fn repeat(
        self,
        effort: f64,
        why: &str,
        mut run: impl FnMut(&mut SmallRng) -> (f64, f64),
    ) -> Result<Drain> {
        let affordable = (MOST_EFFORT / effort).min(1e7).floor();
        if affordable < FEWEST_USUAL_RUNS {
            let (needed, limit) = (
                shown(effort.round()),
                shown(MOST_EFFORT / FEWEST_USUAL_RUNS),
            );
            let problem = format!(
                "is too large: {why}, and a simulated run may take {limit} steps, not {needed}"
            );
            return Err(Error::new("k", problem));
        }
        let runs = match self.runs {
            Some(runs) => within("runs", runs as f64, 2.0, affordable)?,
            None => (USUAL_EFFORT / effort)
                .clamp(FEWEST_USUAL_RUNS, MOST_USUAL_RUNS)
                .floor(),
        };
        let mut random = SmallRng::seed_from_u64(self.seed);
        let (times, estimates): (Vec<f64>, Vec<f64>) =
            (0..runs as u64).map(|_| run(&mut random)).unzip();
        let estimate = moments_of(&estimates);
        let half_width = t_95(times.len() - 1) * (estimate.variance / (runs - 1.0)).sqrt();
        Ok(Drain {
            mean: estimate.mean,
            variance: moments_of(&times).variance * runs / (runs - 1.0),
            method: Method::Simulated {
                runs: runs as u64,
                seed: self.seed,
                half_width,
            },
            warnings: vec![format!("{why}, so it was simulated")],
            gaps: None,
        })
    }
}

/// Gives each task to the first free processor. Returns the drain time and the total work.
pub(super) fn schedule(times: impl Iterator<Item = f64>, processors: u64) -> (f64, f64) {
    // Floats of 0 or more sort as their bits do.
    let mut free_at = BinaryHeap::new();
    let (mut last, mut work) = (0.0_f64, 0.0);
    for time in times {
        let mut end = time.abs();
        if (free_at.len() as u64) < processors {
            free_at.push(Reverse(end.to_bits()));
        } else if let Some(mut first) = free_at.peek_mut() {
            end += f64::from_bits(first.0);
            first.0 = end.to_bits();
        }
        (last, work) = (last.max(end), work + time);
    }
    (last, work)
}

/// The drain time of these very tasks, started in this order.
pub fn replay(times: &[f64], processors: u64) -> Result<f64> {
    each("times", times, non_negative)?;
    count("c", processors)?;
    Ok(schedule(times.iter().copied(), processors).0)
}

pub(super) fn of_law(
    law: &Law,
    tasks: u64,
    busy: u64,
    simulation: Simulation,
    why: &str,
) -> Result<Drain> {
    // In a long queue, the tasks far from its end only add their work, shared evenly.
    let least = tasks.min(busy.saturating_mul(100).max(40_000));
    // Nearly equal tasks end in rounds, so only whole rounds are left out.
    let simulated = least + (tasks - least) % busy;
    let (processors, skipped) = (busy as f64, (tasks - simulated) as f64);
    let even_share = tasks as f64 * law.mean() / processors;
    let mut drain = simulation.repeat(simulated as f64 * law.draw_cost(), why, |random| {
        let (time, work) = schedule((0..simulated).map(|_| law.draw(random)), busy);
        // The mean work is known, so only the idle time at the end is left to chance.
        (time, even_share + time - work / processors)
    })?;
    let longest = law.max_of(simulated)?.mean;
    if law.variance().is_infinite() {
        drain.variance = f64::INFINITY;
        drain.warnings.push(
            "the tasks have no finite variance, so the simulated mean tends to be too low and its interval too narrow"
                .to_owned(),
        );
    } else {
        drain.variance += skipped * law.variance() / (processors * processors);
    }
    if skipped > 0.0 && longest > simulated as f64 * law.mean() / processors / 2.0 {
        drain.warnings.push(format!(
            "only the last {simulated} tasks were simulated, and with so long a tail an earlier one may end last: \
             the mean is too low"
        ));
    }
    // No schedule ends before its longest task, which a simulation of a heavy tail seldom meets in full.
    drain.mean = drain.mean.max(law.max_of(tasks)?.mean);
    Ok(drain)
}
