//! Exponential tasks that each have their own rate.

use rand::Rng;
use rand_distr::Exp1;
use rustc_hash::FxHashMap;

use super::simulation::schedule;
use super::{Drain, Gaps, Simulation};
use crate::error::{count, each, positive};
use crate::numeric::quadrature;
use crate::{Moments, Result};

/// Limits on the running sets after one completion, and on the rates copied over all of them.
const MOST_SETS: usize = 200_000;
const MOST_STORED_RATES: usize = 4_000_000;
const MOST_COPIED_RATES: usize = 150_000_000;

/// The drain time of exponential tasks that start in the order of `rates`.
pub fn of_rates(rates: &[f64], processors: u64, simulation: Simulation) -> Result<Drain> {
    each("rates", rates, positive)?;
    count("c", processors)?;
    let busy = processors.min(rates.len() as u64);
    if busy == rates.len() as u64 && busy > 12 {
        let ln_cdf = |time: f64| {
            rates
                .iter()
                .map(|rate| (-(-rate * time).exp()).ln_1p())
                .sum()
        };
        let slowest = rates.iter().copied().fold(f64::MAX, f64::min);
        return Ok(Drain::exact(
            quadrature::moments(ln_cdf, 1.0 / slowest),
            None,
        ));
    }
    if let Some(drain) = over_running_sets(rates, busy as usize) {
        return Ok(drain);
    }
    let even_share = rates.iter().map(|rate| 1.0 / rate).sum::<f64>() / busy as f64;
    let why = format!(
        "{} tasks on {busy} processors have too many states to solve exactly",
        rates.len()
    );
    simulation.repeat(rates.len() as f64, &why, |random| {
        let (time, work) = schedule(
            rates
                .iter()
                .map(|rate| random.sample::<f64, _>(Exp1) / rate),
            busy,
        );
        (time, even_share + time - work / busy as f64)
    })
}

/// Follows the chance and the lateness of each set of running rates, as the phase-type recursion does.
/// A set is the sorted bits of its rates, so tasks with equal rates share their states.
fn over_running_sets(rates: &[f64], busy: usize) -> Option<Drain> {
    let mut first: Vec<u64> = rates[..busy].iter().map(|rate| rate.to_bits()).collect();
    first.sort_unstable();
    let mut sets = FxHashMap::from_iter([(first, (1.0, 0.0))]);
    let (mut total, mut gaps) = (
        Moments {
            mean: 0.0,
            variance: 0.0,
        },
        Vec::new(),
    );
    let (mut budget, mut after) = (MOST_COPIED_RATES, Vec::new());
    for done in 0..rates.len() {
        let mut next: FxHashMap<Vec<u64>, (f64, f64)> = FxHashMap::default();
        let (mut gap, mut weighted_sum) = (0.0, 0.0);
        for (set, (chance, lateness)) in sets {
            let total_rate: f64 = set.iter().map(|&bits| f64::from_bits(bits)).sum();
            let dwell = chance / total_rate;
            let weighted = (lateness + dwell) / total_rate;
            (gap, weighted_sum) = (gap + dwell, weighted_sum + weighted);
            for equal in set.chunk_by(|a, b| a == b) {
                budget = budget.checked_sub(set.len() + 8)?;
                after.clone_from(&set);
                after.remove(set.partition_point(|&bits| bits < equal[0]));
                if let Some(started) = rates.get(done + busy).map(|rate| rate.to_bits()) {
                    after.insert(after.partition_point(|&bits| bits < started), started);
                }
                let rate = f64::from_bits(equal[0]) * equal.len() as f64;
                if let Some(known) = next.get_mut(&after) {
                    *known = (known.0 + dwell * rate, known.1 + weighted * rate);
                } else if next.len() < MOST_SETS.min(MOST_STORED_RATES / busy) {
                    next.insert(after.clone(), (dwell * rate, weighted * rate));
                } else {
                    return None;
                }
            }
        }
        next.values_mut()
            .for_each(|(chance, lateness)| *lateness -= gap * *chance);
        total.mean += gap;
        total.variance += 2.0 * weighted_sum - gap * gap;
        gaps.push((gap, 1));
        sets = next;
    }
    Some(Drain::exact(total, Some(Gaps::Runs(gaps))))
}
