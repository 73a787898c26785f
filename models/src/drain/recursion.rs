//! The exact drain time of matrix-exponential tasks, one completion at a time (Zhang, Lipsky and Ding).

use super::level::{Level, Numbering, Sparse, Stations};
use super::{Drain, Gaps, state_count};
use crate::Moments;

const MOST_STATES: f64 = 500_000.0;
const MOST_CELLS: f64 = 4e7;
/// In multiplications and additions: a few seconds.
const MOST_OPERATIONS: f64 = 3e9;
const MOST_LISTED_GAPS: f64 = 5e6;
/// The state counts as steady once a completion moves it by less than this.
const STEADY: f64 = 1e-13;

/// What is known just after a completion.
struct Progress {
    chances: Vec<f64>,
    /// For each state, its chance times how much later than on average it is reached. Carrying this
    /// instead of the raw time keeps the variance from being a difference of two huge numbers.
    lateness: Vec<f64>,
}

impl Progress {
    /// The progress after the next completion, and what that adds to the mean and to the variance.
    fn advance(&self, level: &Level, start: Option<&Sparse>) -> (Self, Moments) {
        let mut dwell = self.chances.clone();
        level.dwell(&mut dwell);
        let mut weighted: Vec<f64> = self
            .lateness
            .iter()
            .zip(&dwell)
            .map(|(late, time)| late + time)
            .collect();
        level.dwell(&mut weighted);
        let gap: f64 = dwell.iter().sum();
        let added = Moments {
            mean: gap,
            variance: 2.0 * weighted.iter().sum::<f64>() - gap * gap,
        };
        let [mut chances, mut lateness] = [dwell, weighted].map(|vector| {
            let finished = level.finish.after(&vector);
            start
                .map(|start| start.after(&finished))
                .unwrap_or(finished)
        });
        // These sums are 1 and the gap; taking them as computed stops rounding from piling up.
        let (total, shift) = (chances.iter().sum::<f64>(), lateness.iter().sum::<f64>());
        for (chance, late) in chances.iter_mut().zip(&mut lateness) {
            *chance /= total;
            *late -= shift * *chance;
        }
        (Self { chances, lateness }, added)
    }

    fn is_close_to(&self, other: &Self, gap: f64) -> bool {
        let distance =
            |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| (a - b).abs()).sum::<f64>();
        let time_scale = gap + self.lateness.iter().map(|late| late.abs()).sum::<f64>();
        distance(&self.chances, &other.chances) < STEADY
            && distance(&self.lateness, &other.lateness) < 10.0 * STEADY * time_scale
    }
}

/// How many completions with a full queue fit the budget, or `None` if the problem is too large to try.
fn affordable_steps(stations: &Stations, tasks: u64, busy: u64) -> Option<u64> {
    let phases = stations.len() as u64;
    let count = |phases: u64| state_count(busy, phases).ok().map(|states| states as f64);
    let (states, in_all_levels) = (count(phases)?, count(phases + 1)?);
    let band = if stations.only_forwards() {
        0.0
    } else {
        count(phases - 1)?
    };
    let entries = stations.entries_per_state(busy);
    let building = in_all_levels * (entries * (2.0 * phases as f64 + 20.0) + band * band / 6.0);
    let step = states * (6.0 * entries + 4.0 * band + 20.0) + 300.0;
    let steps = ((MOST_OPERATIONS - building) / step).min(MOST_LISTED_GAPS);
    // The state is seldom steady before each processor has run ten tasks.
    let likely = ((tasks - busy) as f64).min(10.0 * busy as f64);
    let fits = states <= MOST_STATES && states * (2.0 * entries + 3.0 * band) <= MOST_CELLS;
    (fits && busy as f64 <= MOST_STATES && steps >= likely).then_some(steps as u64)
}

/// The drain of `tasks` with `busy` ≤ `tasks` at once, or `None` if it would take too much time or memory.
pub fn solve(stations: &Stations, tasks: u64, busy: u64) -> Option<Drain> {
    let mut steps_left = affordable_steps(stations, tasks, busy)?;
    let full = busy as usize;
    let numbering = Numbering::new(stations.len(), full);
    let chances = (1..=full).fold(vec![1.0], |chances, running| {
        numbering.start(stations, running).after(&chances)
    });
    let mut progress = Progress {
        lateness: vec![0.0; chances.len()],
        chances,
    };
    let (mut total, mut gaps) = (
        Moments {
            mean: 0.0,
            variance: 0.0,
        },
        Vec::new(),
    );
    let mut record = |added: Moments, times: u64| {
        total.mean += added.mean * times as f64;
        total.variance += added.variance * times as f64;
        gaps.push((added.mean, times));
    };

    let (mut level, start) = (
        numbering.level(stations, full)?,
        numbering.start(stations, full),
    );
    let mut queued = tasks - busy;
    while queued > 0 {
        steps_left = steps_left.checked_sub(1)?;
        let (next, added) = progress.advance(&level, Some(&start));
        let times = if next.is_close_to(&progress, added.mean) {
            queued
        } else {
            1
        };
        record(added, times);
        (progress, queued) = (next, queued - times);
    }
    for running in (1..=full).rev() {
        if running < full {
            drop(level);
            level = numbering.level(stations, running)?;
        }
        let (next, added) = progress.advance(&level, None);
        record(added, 1);
        progress = next;
    }
    let sound = total.mean > 0.0 && total.variance >= 0.0 && total.variance.is_finite();
    sound.then(|| Drain::exact(total, Some(Gaps::Runs(gaps))))
}
