//! Queued tasks in closed form: the exact drain of a phase-type law, and the machine repairman.

use critpath_models::drain::{self, Method, Simulation};
use critpath_models::law::PhaseChoice;
use critpath_models::{Law, repairman};

use super::drain::{alone, queues};
use super::{Curve, Fit, Fitted, Skip};
use crate::predict::assumption::{Assumption, OfQueue};
use crate::predict::evidence::Evidence;
use crate::predict::measure::queued::{Dealer, Queued};
use crate::predict::statistics::{Doubts, share};

/// The exact drain is computed for every point of a curve, so its states times its tasks stay below this.
const MOST_STEPS: f64 = 2e6;
const MOST_STATES: u64 = 2000;

/// A model that gives the time of one batch, from its tasks and its workers.
struct Batches<'a, F> {
    queued: &'a Queued,
    is_weak: bool,
    batch_time: F,
}

impl<F: Fn(f64, f64) -> Option<f64> + Sync> Curve for Batches<'_, F> {
    fn time(&self, ranks: f64) -> f64 {
        let (queued, workers) = (self.queued, self.queued.workers_among(ranks));
        if ranks == 1.0 {
            return alone(queued, self.is_weak);
        }
        let growth = if self.is_weak {
            workers / queued.workers as f64
        } else {
            1.0
        };
        let batches = queued.batches.len() as f64;
        let tasks = queued.times.len() as f64 * growth / batches;
        let batch = (self.batch_time)(tasks, workers).unwrap_or(f64::NAN);
        let shrinking = if self.is_weak {
            1.0
        } else {
            queued.sharers(queued.workers) / queued.sharers(workers as usize)
        };
        queued.fixed + queued.outside.time * shrinking + batches * batch
    }

    fn doubt(&self, ranks: f64, doubts: &mut Doubts) {
        doubts.deviation(self.time(ranks) * self.queued.times.chance * std::f64::consts::SQRT_2);
    }
}

pub fn fit_exact_drain(evidence: Evidence) -> Fit {
    let (_, queued) = queues(&evidence)?;
    if matches!(queued.dealer, Dealer::InBlocks) {
        return Err(Skip::IsDealtInBlocks);
    }
    let task = queued.times.mean() + queued.master().map_or(0.0, |master| master.reply);
    let scv = queued.times.scv() * share(queued.times.mean(), task).powi(2);
    // Within the noise of its estimate, the variation is that of a law with a closed form.
    let law = match scv {
        ..1e-3 => Law::deterministic(task),
        _ if (scv - 1.0).abs() < 2.0 / (queued.times.len() as f64).sqrt() => Law::exponential(task),
        _ => Law::phase_type(task, scv, PhaseChoice::BalancedMeans),
    }?;
    let phases = law
        .phases()
        .map_or(if scv < 1e-3 { 1 } else { u64::MAX }, |phases| {
            phases.entry.len() as u64
        });
    let assumption = Assumption::Queue(OfQueue::TaskLaw(law.clone()));
    let batch_time = move |tasks: f64, workers: f64| {
        let states = drain::state_count(workers.min(tasks) as u64, phases).ok()?;
        if states > 1 && (states > MOST_STATES || states as f64 * tasks > MOST_STEPS) {
            return None;
        }
        let drain = drain::of_law(
            &law,
            tasks.round().max(1.0) as u64,
            workers as u64,
            Simulation::default(),
        )
        .ok()?;
        (drain.method == Method::Exact).then_some(drain.mean)
    };
    Ok(Fitted {
        curve: Box::new(Batches {
            queued,
            is_weak: evidence.options.weak,
            batch_time,
        }),
        parameters: vec![
            ("task_mean_s", task),
            ("task_scv", scv),
            ("phases", phases as f64),
        ],
        assumptions: vec![assumption],
        warnings: Vec::new(),
    })
}

pub fn fit_repairman(evidence: Evidence) -> Fit {
    let (_, queued) = queues(&evidence).map_err(|_| Skip::NeedsMaster)?;
    let service = queued.master().ok_or(Skip::NeedsMaster)?.service.max(1e-12);
    let think = queued.times.mean();
    let sigma = repairman::solve(service, think, 0.0, 1)?.sigma;
    let batch_time = move |tasks: f64, workers: f64| {
        Some(
            tasks
                / repairman::solve(service, think, 0.0, workers.min(tasks).max(1.0) as u64)
                    .ok()?
                    .throughput,
        )
    };
    Ok(Fitted {
        curve: Box::new(Batches {
            queued,
            is_weak: evidence.options.weak,
            batch_time,
        }),
        parameters: vec![("sigma", sigma), ("service_s", service), ("think_s", think)],
        assumptions: vec![Assumption::Queue(OfQueue::Repairman {
            service_s: service,
            think_s: think,
            sigma,
        })],
        warnings: Vec::new(),
    })
}
