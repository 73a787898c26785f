//! Shared workstations: a guest task that its machine's owner pre-empts (Gong, Sun and Watson, 2002).

use crate::error::{each, non_negative, positive, same_length, within};
use crate::numeric::quadrature;
use crate::numeric::special::incomplete_gamma;
use crate::queue::utilisation_below_one;
use crate::{Error, Moments, Result};

/// [`best_count`] integrates once for each count, over every kind of machine in it.
const MOST_COUNTS: usize = 4096;
const MOST_KINDS_IN_ALL_COUNTS: usize = 50_000;

/// A machine whose owner's jobs form an M/G/1 queue with priority.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Machine {
    arrival_rate: f64,
    service_rate: f64,
    cv: f64,
    speed: f64,
}

/// Which conditional variance shapes the law of the delay.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Variant {
    /// The one that gives a single machine its exact variance.
    #[default]
    Corrected,
    /// The one in the paper, which leaves out a term.
    Printed,
}

/// The time that one machine takes for its guest.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct GuestTime {
    pub mean: f64,
    pub variance: f64,
    /// The chance of at least one interruption.
    pub interrupted: f64,
    /// The delay given an interruption. `None` if there can be none.
    pub delay: Option<Moments>,
    /// The variance of that delay under [`Variant::Printed`].
    pub printed_delay_variance: Option<f64>,
}

impl Machine {
    /// `cv` is the standard deviation of the owner's job times over their mean.
    pub fn new(arrival_rate: f64, service_rate: f64, cv: f64) -> Result<Self> {
        let rho =
            non_negative("arrival_rate", arrival_rate)? / positive("service_rate", service_rate)?;
        utilisation_below_one(rho, service_rate)?;
        Ok(Self {
            arrival_rate,
            service_rate,
            cv: within("cv", cv, 0.0, 1e6)?,
            speed: 1.0,
        })
    }

    /// The same machine, doing `speed` units of the guest's work in one unit of free time.
    pub fn with_speed(self, speed: f64) -> Result<Self> {
        Ok(Self {
            speed: within("speeds", positive("speeds", speed)?, 1e-15, 1e15)?,
            ..self
        })
    }

    /// The share of the time that the owner uses.
    pub fn utilisation(&self) -> f64 {
        self.arrival_rate / self.service_rate
    }

    /// The time for `work`, started while the owner is idle.
    pub fn guest_time(&self, work: f64) -> Result<GuestTime> {
        let alone = non_negative("work", work)? / self.speed;
        let (rho, free) = (self.utilisation(), 1.0 - self.utilisation());
        let variance = rho * (1.0 + self.cv * self.cv) * alone / (self.service_rate * free.powi(3));
        let interrupted = -(-self.arrival_rate * alone).exp_m1();
        let printed = (interrupted > 0.0 && variance > 0.0).then(|| variance / interrupted);
        let delay = printed.map(|printed| {
            let mean = rho * alone / free / interrupted;
            Moments {
                mean,
                variance: (printed - (1.0 - interrupted) * mean * mean).max(0.0),
            }
        });
        Ok(GuestTime {
            mean: alone / free,
            variance,
            interrupted,
            delay,
            printed_delay_variance: printed,
        })
    }
}

/// The gamma approximation for a group of equal machines with equal work.
#[derive(Clone, Debug)]
struct Delay {
    machines: f64,
    alone: f64,
    interruptions: f64,
    shape: f64,
    scale: f64,
}

impl Delay {
    fn ln_cdf(&self, delay: f64) -> f64 {
        let (lower, upper) = incomplete_gamma(self.shape, delay / self.scale);
        let interrupted = -(-self.interruptions).exp_m1();
        let later = interrupted * upper;
        let by_then = || (-self.interruptions).exp() + interrupted * lower;
        self.machines
            * if later < 0.5 {
                (-later).ln_1p()
            } else {
                by_then().ln()
            }
    }
}

/// The law of the time at which the last of several independent machines finishes.
#[derive(Clone, Debug)]
pub struct Completion {
    earliest: f64,
    delays: Vec<Delay>,
}

impl Completion {
    /// Gives `work[i]` to `machines[i]`.
    pub fn new(work: &[f64], machines: &[Machine], variant: Variant) -> Result<Self> {
        each("work", work, non_negative)?;
        same_length("work", work.len(), "there are machines", machines.len())?;
        let shares: Vec<_> = work.iter().zip(machines).collect();
        let (mut earliest, mut delays) = (0.0_f64, Vec::new());
        for group in shares.chunk_by(|a, b| a == b) {
            let (&work, machine) = group[0];
            let (alone, time) = (work / machine.speed, machine.guest_time(work)?);
            earliest = earliest.max(alone);
            if let Some((delay, printed)) = time.delay.zip(time.printed_delay_variance) {
                let variance = if variant == Variant::Printed {
                    printed
                } else {
                    delay.variance
                };
                let shape = (delay.mean / variance * delay.mean).min(1e30);
                let (machines, interruptions) = (group.len() as f64, machine.arrival_rate * alone);
                delays.push(Delay {
                    machines,
                    alone,
                    interruptions,
                    shape,
                    scale: delay.mean / shape,
                });
            }
        }
        Ok(Self { earliest, delays })
    }

    fn ln_cdf(&self, beyond_earliest: f64) -> f64 {
        self.delays
            .iter()
            .map(|delay| delay.ln_cdf(beyond_earliest + (self.earliest - delay.alone)))
            .sum()
    }

    /// The chance that all machines have finished by `time`.
    pub fn cdf(&self, time: f64) -> Result<f64> {
        Ok(if non_negative("t", time)? < self.earliest {
            0.0
        } else {
            self.ln_cdf(time - self.earliest).exp()
        })
    }

    /// The time by which all have finished with the given chance.
    pub fn quantile(&self, probability: f64) -> Result<f64> {
        let wanted = crate::law::open_probability(probability)?.ln();
        Ok(self.earliest
            + crate::numeric::first_where(0.0, 1e300, |late| self.ln_cdf(late) >= wanted))
    }

    pub fn moments(&self) -> Moments {
        if self.ln_cdf(0.0) == 0.0 {
            return Moments {
                mean: self.earliest,
                variance: 0.0,
            };
        }
        let reach = self
            .delays
            .iter()
            .map(|delay| delay.scale * delay.shape.max(1.0))
            .fold(0.0, f64::max);
        let late = quadrature::moments(|late| self.ln_cdf(late), reach);
        Moments {
            mean: self.earliest + late.mean,
            ..late
        }
    }
}

/// A division of work that gives every machine the same mean time.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Partition {
    pub work: Vec<f64>,
    pub machine_mean: f64,
}

/// Divides the work in proportion to each machine's speed and free time.
pub fn partition(total_work: f64, machines: &[Machine]) -> Result<Partition> {
    within("machines", machines.len() as f64, 1.0, 1e9)?;
    let capacities = machines
        .iter()
        .map(|machine| machine.speed * (1.0 - machine.utilisation()));
    let machine_mean = non_negative("total_work", total_work)? / capacities.clone().sum::<f64>();
    Ok(Partition {
        work: capacities.map(|capacity| machine_mean * capacity).collect(),
        machine_mean,
    })
}

/// The completion time on the 1, 2, … least busy machines.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct BestCount {
    /// The smallest number of machines with the least mean.
    pub count: usize,
    /// The indices of the machines, in the order in which they join.
    pub order: Vec<usize>,
    pub times: Vec<Moments>,
}

/// Tries every number of machines, since one more can slow the job down.
pub fn best_count(total_work: f64, machines: &[Machine], variant: Variant) -> Result<BestCount> {
    within("machines", machines.len() as f64, 1.0, MOST_COUNTS as f64)?;
    let mut order: Vec<usize> = (0..machines.len()).collect();
    order.sort_by(|&a, &b| {
        machines[a]
            .utilisation()
            .total_cmp(&machines[b].utilisation())
    });
    let sorted: Vec<Machine> = order.iter().map(|&index| machines[index]).collect();
    let kinds: usize = (1..=sorted.len())
        .map(|count| sorted[..count].chunk_by(|a, b| a == b).count())
        .sum();
    if kinds > MOST_KINDS_IN_ALL_COUNTS {
        let problem =
            "are too many to try every count: give up to 315 different ones, or 4096 equal ones";
        return Err(Error::new("machines", problem));
    }
    let time_on =
        |some| Ok(Completion::new(&partition(total_work, some)?.work, some, variant)?.moments());
    let times = (1..=sorted.len())
        .map(|count| time_on(&sorted[..count]))
        .collect::<Result<Vec<_>>>()?;
    let best = (0..times.len())
        .min_by(|&a, &b| times[a].mean.total_cmp(&times[b].mean))
        .unwrap_or(0);
    Ok(BestCount {
        count: best + 1,
        order,
        times,
    })
}
