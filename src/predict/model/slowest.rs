//! The expected slowest task in the phases of one class, on any number of ranks.

use std::sync::OnceLock;

use critpath_models::Law;
use rand::prelude::*;

use crate::predict::measure::class::Class;
use crate::predict::spread::{Longest, Spread};
use crate::predict::statistics::{mean, mean_of_larger, share, variance};

const RESAMPLES: usize = 48;

/// How the tasks on some number of ranks differ from the measured ones.
#[derive(Clone, Copy)]
pub struct Change {
    pub ranks: f64,
    pub is_weak: bool,
    /// Whether tasks divide into independent pieces. Otherwise their law keeps its shape.
    pub divides: bool,
    /// Factors on the relative random variation of tasks that do not divide, on the lasting imbalance and
    /// on the first rank's lead.
    pub variation: f64,
    pub lasting: f64,
    pub lead: f64,
}

/// Some ranks, with their lasting share of the work over the mean share.
#[derive(Clone, Copy)]
struct Group {
    ranks: f64,
    factor: f64,
}

pub struct Slowest<'a> {
    pub class: &'a Class,
    law: OnceLock<Option<Law>>,
    resamples: OnceLock<Vec<(Spread, f64)>>,
}

impl<'a> Slowest<'a> {
    pub fn new(class: &'a Class) -> Self {
        Self {
            class,
            law: OnceLock::new(),
            resamples: OnceLock::new(),
        }
    }

    fn workers(&self, change: &Change) -> f64 {
        (change.ranks - f64::from(self.class.has_idle_rank)).max(1.0)
    }

    /// The sum over the phases of the mean task.
    pub fn even_time(&self, change: &Change) -> f64 {
        self.class.work
            / if change.is_weak {
                self.class.workers as f64
            } else {
                self.workers(change)
            }
    }

    /// The sum over the phases of the longest task.
    pub fn time(&self, change: &Change) -> f64 {
        self.slowest_group(change).1.0
    }

    /// The standard deviation of that sum in another run, around its estimate from this one.
    pub fn deviation(&self, change: &Change) -> f64 {
        let (spread, (group, (time, next_run))) = (&self.class.spread, self.slowest_group(change));
        let resamples = self.resamples.get_or_init(|| {
            let mut random = StdRng::seed_from_u64(0);
            (0..RESAMPLES)
                .map(|_| spread.resampled(&mut random))
                .collect()
        });
        let estimates: Vec<_> = resamples
            .iter()
            .map(|(other, _)| self.time_of(group, other, change, 0.0).0)
            .collect();
        let sampling = variance(&estimates) * resamples[0].1.powi(2);
        let assumed = if change.divides {
            let [high, low] = [1.0, -1.0].map(|sign| {
                self.time_of(group, spread, change, sign * spread.assumed_skew)
                    .0
            });
            (high - low) / 2.0
        } else {
            // Beyond the sample's reach, the tail is that of a fitted law.
            let seen = Change {
                ranks: change.ranks.min(spread.reach()),
                ..*change
            };
            (time - self.time(&seen) * self.even_time(change) / self.even_time(&seen)) / 3.0
        };
        (next_run + sampling + assumed * assumed).sqrt()
    }

    pub fn skewness(&self) -> f64 {
        self.class.spread.skewness_of_estimates()
    }

    fn longest(&self, spread: &Spread, count: f64, change: &Change, skew_shift: f64) -> Longest {
        if change.divides {
            return spread.longest_divided(
                count,
                self.workers(change) / self.class.workers as f64,
                skew_shift,
            );
        }
        let fit = || {
            self.class
                .spread
                .fits()
                .map(|mut fits| fits.ranked.swap_remove(0).law)
        };
        let law = if count > spread.reach() {
            self.law.get_or_init(fit).as_ref()
        } else {
            None
        };
        let (longest, variance) = spread.longest_whole(count, law);
        (
            spread.mean + (longest - spread.mean) * change.variation,
            variance * change.variation.powi(2),
        )
    }

    /// The slowest task comes from some group of the busiest ranks. This finds the group that takes longest.
    fn slowest_group(&self, change: &Change) -> (Group, Longest) {
        let (class, workers) = (self.class, self.workers(change));
        let is_even = class.factors[0] == class.factors[class.workers - 1];
        let tops = (0..usize::BITS)
            .map(|power| 1 << power)
            .take_while(|&top| !is_even && top < class.workers);
        // A group keeps its share of the ranks, but a rank that stands out alone stays alone.
        let group = |top: usize| Group {
            ranks: (workers * top as f64 / class.workers as f64).min(if top == 1 {
                1.0
            } else {
                workers
            }),
            factor: (1.0 + (mean(&class.factors[..top]) - 1.0) * change.lasting).min(workers),
        };
        let timed = |group| (group, self.time_of(group, &class.spread, change, 0.0));
        let groups = tops
            .map(group)
            .filter(|group| group.ranks >= 1.0)
            .map(timed);
        groups.fold(
            timed(Group {
                ranks: workers,
                factor: 1.0,
            }),
            |a, b| if b.1.0 > a.1.0 { b } else { a },
        )
    }

    /// The mean and the variance of the sum over the phases of a group's longest task.
    fn time_of(&self, group: Group, spread: &Spread, change: &Change, skew_shift: f64) -> Longest {
        let unit = group.factor * share(self.even_time(change), self.class.spread.mean);
        let longest = |count: f64| {
            let (mean, variance) = self.longest(spread, count, change, skew_shift);
            (mean * unit, variance * unit * unit)
        };
        let lead = self.class.lead * change.lead;
        let (time, variance) = if lead > 0.0 && group.ranks > 1.0 {
            let (own, others) = (longest(1.0), longest(group.ranks - 1.0));
            let part = self.class.lead_phases;
            let without_lead = if part < 1.0 {
                longest(group.ranks).0
            } else {
                0.0
            };
            let with_lead = mean_of_larger((own.0 + lead / part, own.1), others);
            (
                part * with_lead + (1.0 - part) * without_lead,
                own.1.max(others.1),
            )
        } else {
            let (time, variance) = longest(group.ranks);
            (time + lead, variance)
        };
        (time, variance * self.class.concentration)
    }
}
