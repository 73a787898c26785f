//! Sizes a pool of workers for tasks that arrive at random, by the M/M/m and M/D/m queues.

use critpath_models::queue;
use serde::Serialize;

use super::evidence::Evidence;
use super::statistics::share;

/// Unless told otherwise, a task may wait for this share of its own time, on average.
const TOLERABLE_WAIT: f64 = 0.1;
const MOST_WORKERS: f64 = 1e5;

#[derive(Clone, Debug, Serialize)]
pub struct Pool {
    /// Tasks a second: as given, or as the run handed them out.
    pub arrival_rate: f64,
    pub service_s: f64,
    pub max_wait_s: f64,
    /// The fewest workers that keep the mean wait within `max_wait_s`.
    pub workers: u64,
    pub utilisation: f64,
    /// Their mean wait with exponential times, with equal times, and between those as the measured times vary.
    pub mmm_wait_s: f64,
    pub mdm_wait_s: f64,
    pub wait_s: f64,
    /// Whether tasks come faster than one master can hand them out, so that no pool keeps up.
    pub overloads_master: bool,
}

impl Pool {
    pub fn of(evidence: &Evidence) -> Option<Self> {
        let base = evidence.base()?;
        let queued = base.traced.queued.as_ref()?;
        let measured_rate = queued
            .master()
            .map(|_| share(queued.times.len() as f64, base.elapsed - queued.fixed));
        let arrival_rate = evidence.options.arrival_rate.or(measured_rate)?;
        let service_s = queued.times.mean();
        let scv = queued.times.scv();
        let max_wait_s = evidence
            .options
            .max_wait_s
            .unwrap_or(TOLERABLE_WAIT * service_s);
        let offered = Some(arrival_rate * service_s).filter(|&offered| offered < MOST_WORKERS)?;
        let with = |workers: u64| {
            let random = queue::mmm(arrival_rate, 1.0 / service_s, workers).ok()?;
            let mdm_wait_s = queue::mdm_exact(arrival_rate, 1.0 / service_s, workers)
                .ok()?
                .wait;
            Some(Self {
                arrival_rate,
                service_s,
                max_wait_s,
                workers,
                utilisation: random.utilisation,
                mmm_wait_s: random.wait,
                mdm_wait_s,
                wait_s: (mdm_wait_s + scv * (random.wait - mdm_wait_s)).max(0.0),
                overloads_master: queued
                    .master()
                    .is_some_and(|master| master.service * arrival_rate >= 1.0),
            })
        };
        let sizes: Vec<_> =
            (offered as u64 + 1..offered as u64 + 100 + 20 * offered.sqrt() as u64).collect();
        let too_few = sizes
            .partition_point(|&workers| with(workers).is_none_or(|pool| pool.wait_s > max_wait_s));
        with(*sizes.get(too_few)?)
    }
}
