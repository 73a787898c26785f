//! Shared machines: their owners' jobs pre-empt the ranks, and each phase waits for the unluckiest.

use critpath_models::Moments;
use critpath_models::workstation::{self, Completion, Machine, Variant};
use serde::Serialize;

use super::{Curve, Fit, Fitted, Skip, base, fit_structure};
use crate::predict::assumption::Assumption;
use crate::predict::caveat::OfFit;
use crate::predict::evidence::Evidence;
use crate::predict::statistics::{Doubts, mean, share, sorted, stride};

/// Less time off the core than this is the system's own, and more is a program that sleeps.
const MEASURABLE_LOADS: std::ops::Range<f64> = 0.02..0.95;
/// Machines beyond this many are represented by an even selection of them.
const MOST_MACHINES: usize = 64;

/// The machines' owners, given or measured.
struct Owners {
    loads: Vec<f64>,
    job: f64,
    cv: f64,
    /// The share of the base run's work for which it had its core.
    on_core: f64,
    is_measured: bool,
}

impl Owners {
    fn of(evidence: &Evidence) -> Result<Self, Skip> {
        let options = evidence.options;
        let seen = base(evidence)?
            .traced
            .off_core
            .as_ref()
            .filter(|seen| MEASURABLE_LOADS.contains(&mean(&seen.loads)));
        let is_measured = options.owner_loads.is_empty();
        let loads = if is_measured {
            &seen.ok_or(Skip::NeedsOwnerLoad)?.loads
        } else {
            &options.owner_loads
        };
        let cv = options.owner_cv.unwrap_or(1.0);
        let measured_job = seen.map(|seen| (2.0 * seen.job / (1.0 + cv * cv)).max(1e-6));
        Ok(Self {
            loads: loads.iter().map(|load| load.min(0.99)).collect(),
            job: options.owner_job_s.or(measured_job).unwrap_or(0.1),
            cv,
            on_core: 1.0 - seen.map_or(0.0, |seen| mean(&seen.loads)),
            is_measured,
        })
    }

    fn machines(&self, loads: impl IntoIterator<Item = f64>) -> Option<Vec<Machine>> {
        loads
            .into_iter()
            .map(|load| Machine::new(load / self.job, 1.0 / self.job, self.cv).ok())
            .collect()
    }

    /// The mean and the variance of a phase in which each machine does its `work`.
    ///
    /// The library starts every machine idle, but an owner may have come while its rank waited for the last
    /// phase to end. Owners come during a head start just as often, so one is given and then taken off again.
    fn phase(&self, work: &[f64], machines: &[Machine]) -> Option<(f64, f64)> {
        let after = |head_start: f64| {
            let work: Vec<_> = work.iter().map(|work| work + head_start).collect();
            let Moments { mean, variance, .. } =
                Completion::new(&work, machines, Variant::Corrected)
                    .ok()?
                    .moments();
            Some((mean - head_start, variance))
        };
        let free = 1.0
            - mean(
                &machines
                    .iter()
                    .map(Machine::utilisation)
                    .collect::<Vec<_>>(),
            );
        let settling = self.job * (1.0 + self.cv * self.cv) / (2.0 * free * free);
        let waiting = 1.0 - 1.0 / machines.len() as f64;
        after(-self.job * waiting * (-after(0.0)?.0 / settling).exp_m1())
    }
}

struct Shared<'a> {
    owners: Owners,
    dedicated: Box<dyn Curve + 'a>,
    /// How often the ranks wait for each other. A farm's workers never do.
    phases: f64,
    is_farm: bool,
    /// Brings the dedicated curve, which comes from wall times, to machines without owners.
    unloading: f64,
}

impl<'a> Shared<'a> {
    fn new(evidence: Evidence<'a>) -> Result<(Self, Vec<Assumption>), Skip> {
        let (owners, base, dedicated) = (
            Owners::of(&evidence)?,
            base(&evidence)?,
            fit_structure(evidence)?,
        );
        let phased = &base.traced.phased;
        let phases = share(
            1.0,
            phased
                .typical(|class| class.concentration * share(class.work, phased.parallel()))
                .max(1e-9),
        );
        let is_farm = base
            .traced
            .queued
            .as_ref()
            .is_some_and(|queued| queued.master().is_some());
        let mut model = Self {
            unloading: owners.on_core,
            owners,
            dedicated: dedicated.curve,
            phases: phases.max(1.0),
            is_farm,
        };
        if let Some(seen) = base
            .traced
            .off_core
            .as_ref()
            .filter(|_| model.owners.on_core < 1.0 && base.ranks > 1.0)
        {
            // The wall times hold the wait for the unluckiest rank already, which must not count twice.
            for _ in 0..4 {
                model.unloading *=
                    share(base.elapsed, model.completion(&seen.loads, base.ranks).0).min(2.0);
            }
        }
        Ok((model, dedicated.assumptions))
    }

    /// The mean and the variance of the run's time. The loads repeat for as many ranks as there are.
    fn completion(&self, loads: &[f64], ranks: f64) -> (f64, f64) {
        let (count, alone) = (ranks as usize, self.dedicated.time(ranks) * self.unloading);
        let used = sorted(loads.iter().copied().take(count).collect());
        let used: Vec<_> = used
            .iter()
            .rev()
            .copied()
            .step_by(stride(used.len(), MOST_MACHINES))
            .collect();
        let moments = || {
            if self.is_farm {
                let time = self.owners.machines([mean(&used)])?[0]
                    .guest_time(alone)
                    .ok()?;
                return Some((time.mean, time.variance / ranks));
            }
            let machines = self
                .owners
                .machines((0..count).map(|rank| used[rank * used.len() / count]))?;
            let (mean, variance) = self
                .owners
                .phase(&vec![alone / self.phases; count], &machines)?;
            Some((mean * self.phases, variance * self.phases))
        };
        moments().unwrap_or((f64::NAN, 0.0))
    }
}

impl Curve for Shared<'_> {
    fn time(&self, ranks: f64) -> f64 {
        self.completion(&self.owners.loads, ranks).0
    }

    fn doubt(&self, ranks: f64, doubts: &mut Doubts) {
        let (time, variance) = self.completion(&self.owners.loads, ranks);
        doubts.deviation((variance * if self.owners.is_measured { 2.0 } else { 1.0 }).sqrt());
        let alone = self.dedicated.time(ranks);
        let mut own = Doubts::about(alone);
        self.dedicated.doubt(ranks, &mut own);
        doubts.between(
            own.interval().0 * share(time, alone),
            own.interval().1 * share(time, alone),
        );
    }
}

pub fn fit(evidence: Evidence) -> Fit {
    let (model, mut assumptions) = Shared::new(evidence)?;
    let Owners {
        ref loads,
        job,
        cv,
        is_measured,
        on_core,
    } = model.owners;
    let owners = Assumption::Owners {
        load: mean(loads),
        job_s: job,
        is_measured,
    };
    assumptions.insert(0, owners);
    let is_guess = evidence.options.owner_job_s.is_none() && on_core == 1.0;
    let guess = OfFit::GuessedOwnerJob { job_s: job };
    let parameters = vec![
        ("owner_load", mean(loads)),
        ("owner_job_s", job),
        ("owner_cv", cv),
    ];
    Ok(Fitted {
        curve: Box::new(model),
        parameters,
        assumptions,
        warnings: Vec::from_iter(is_guess.then_some(guess)),
    })
}

/// How best to use the machines whose loads are known, if the work can be divided freely.
#[derive(Clone, Debug, Serialize)]
pub struct SharedMachines {
    pub owner_loads: Vec<f64>,
    /// Each machine's share of the work that gives all the same mean time.
    pub balanced_shares: Vec<f64>,
    /// The time with such shares on the 1, 2, … least busy machines.
    pub balanced_s: Vec<f64>,
    pub best_machines: usize,
}

impl SharedMachines {
    pub fn of(evidence: Evidence, most_ranks: u32) -> Option<Self> {
        let (model, _) = Shared::new(evidence).ok()?;
        let loads = &model.owners.loads;
        let count = if loads.len() == 1 {
            most_ranks as usize
        } else {
            loads.len()
        };
        let owner_loads: Vec<_> = loads
            .iter()
            .copied()
            .cycle()
            .take(count.min(MOST_MACHINES))
            .collect();
        let shares = |machines: &[Machine], work| {
            workstation::partition(work, machines)
                .ok()
                .map(|partition| partition.work)
        };
        let idlest_first = model.owners.machines(sorted(owner_loads.clone()))?;
        let time_on = |count: usize| {
            let work =
                model.dedicated.time(count as f64) * model.unloading * count as f64 / model.phases;
            let machines = &idlest_first[..count];
            Some(model.owners.phase(&shares(machines, work)?, machines)?.0 * model.phases)
        };
        let balanced_s: Vec<_> = (1..=owner_loads.len())
            .map(time_on)
            .collect::<Option<_>>()?;
        let rate = |index: usize| evidence.problem_size(index as f64 + 1.0) / balanced_s[index];
        let best = (0..balanced_s.len()).min_by(|&a, &b| rate(b).total_cmp(&rate(a)))?;
        let balanced_shares = shares(&model.owners.machines(owner_loads.iter().copied())?, 1.0)?;
        Some(Self {
            owner_loads,
            balanced_shares,
            balanced_s,
            best_machines: best + 1,
        })
    }
}

#[cfg(test)]
mod tests {
    use critpath_models::Law;

    use super::*;

    /// The mean length of a phase, with an M/M/1 owner on each machine throughout.
    fn simulated(machines: usize, work: f64, load: f64) -> f64 {
        let law = Law::exponential(1.0).unwrap();
        let mut draws = law.draws(5);
        // When each owner's next job arrives, and until when its machine is taken.
        let mut owners = vec![(0.0_f64, 0.0_f64); machines];
        let mut finish = |(next, taken): &mut (f64, f64), mut time: f64| {
            let mut left = work;
            while time.max(*taken) + left > *next {
                left -= (*next - time.max(*taken)).max(0.0);
                time = time.max(*next);
                *taken = taken.max(*next) + draws.next().unwrap();
                *next += draws.next().unwrap() / load;
            }
            time.max(*taken) + left
        };
        let phase = |start: f64, _| {
            owners
                .iter_mut()
                .map(|owner| finish(owner, start))
                .fold(0.0, f64::max)
        };
        (0..20_000).fold(0.0, phase) / 20_000.0
    }

    #[test]
    fn phases_under_owners_take_as_long_as_simulated_ones() {
        for (count, work, load) in [
            (1, 1.0, 0.4),
            (2, 7.5, 0.4),
            (2, 0.5, 0.4),
            (8, 7.5, 0.3),
            (8, 0.2, 0.2),
        ] {
            let owners = Owners {
                loads: vec![load],
                job: 1.0,
                cv: 1.0,
                on_core: 1.0,
                is_measured: false,
            };
            let (found, _) = owners
                .phase(
                    &vec![work; count],
                    &owners.machines(vec![load; count]).unwrap(),
                )
                .unwrap();
            let error = found / simulated(count, work, load) - 1.0;
            assert!(
                error.abs() < 0.07,
                "{count} machines with work {work}: {error}"
            );
        }
    }
}
