//! A model's times as speedups: its points, its peak, and how far it stays efficient.

use rayon::prelude::*;

use super::contest::Entrant;
use super::evidence::Evidence;
use super::result::{CurvePoint, Limit, PredictedPoint};

/// Speedups closer than this to the highest count as equal to it.
const FLAT: f64 = 0.02;
/// A plateau spans this many points of the survey, which has two for each doubling.
const PLATEAU: usize = 6;

pub struct Scaling<'a> {
    pub entrant: &'a Entrant<'a>,
    pub evidence: Evidence<'a>,
    /// The time on one rank.
    pub baseline: f64,
}

/// Every count up to 8, and then about `steps` for each doubling, with `most` as the last.
pub fn ladder(most: u32, steps: f64) -> Vec<u32> {
    let climbing = (0..).map(|step| (8.0 * (f64::from(step) / steps).exp2()).round() as u32);
    (1..8)
        .chain(climbing)
        .take_while(|&ranks| ranks < most)
        .chain([most])
        .collect()
}

impl Scaling<'_> {
    pub fn speedup_at(&self, ranks: u32, time: f64) -> f64 {
        self.evidence.problem_size(ranks.into()) * self.baseline / time
    }

    fn speedup(&self, ranks: u32) -> f64 {
        self.entrant
            .time(ranks)
            .map_or(0.0, |time| self.speedup_at(ranks, time))
    }

    pub fn point(&self, ranks: u32) -> Option<PredictedPoint> {
        let elapsed_s = self.entrant.time(ranks)?;
        let ((low_s, high_s), speedup) = (
            self.entrant.interval(ranks, elapsed_s),
            self.speedup_at(ranks, elapsed_s),
        );
        Some(PredictedPoint {
            ranks,
            elapsed_s,
            low_s,
            high_s,
            speedup,
            efficiency: speedup / f64::from(ranks),
        })
    }

    pub fn points(&self, counts: &[u32]) -> Option<Vec<PredictedPoint>> {
        counts.par_iter().map(|&ranks| self.point(ranks)).collect()
    }

    /// The points at which the model has an answer, without their intervals.
    pub fn curve(&self, counts: &[u32]) -> Vec<CurvePoint> {
        let point = |&ranks: &u32| {
            let elapsed_s = self.entrant.time(ranks)?;
            Some(CurvePoint {
                ranks,
                elapsed_s,
                speedup: self.speedup_at(ranks, elapsed_s),
            })
        };
        counts.par_iter().filter_map(point).collect()
    }

    /// The count with the highest speedup, or the first on a plateau, and whether it is that. None if it still rises at the end.
    pub fn peak(&self, survey: &[CurvePoint]) -> Option<(u32, bool)> {
        let best =
            (0..survey.len()).min_by(|&a, &b| survey[b].speedup.total_cmp(&survey[a].speedup))?;
        let top = survey[best].speedup;
        let is_level = |speedup: f64| speedup >= (1.0 - FLAT) * top;
        let first = survey.iter().position(|point| is_level(point.speedup))?;
        // A law only creeps up on its limit, while a saturated farm reaches it and stays there.
        let stays = survey
            .get(first + PLATEAU)
            .is_some_and(|point| is_level(point.speedup));
        if self.entrant.is_structural && stays && first > 0 {
            let is_below = |ranks| !is_level(self.speedup(ranks));
            return Some((
                last_where(survey[first - 1].ranks, survey[first].ranks, is_below) + 1,
                true,
            ));
        }
        let after = survey.get(best + 1)?.ranks;
        let rises_to = |ranks: u32| self.speedup(ranks) > self.speedup(ranks - 1);
        let refined = last_where(survey[best.saturating_sub(1)].ranks, after, rises_to);
        Some((
            if self.speedup(refined) >= top {
                refined
            } else {
                survey[best].ranks
            },
            false,
        ))
    }

    pub fn limit(&self, ranks: u32) -> Option<Limit> {
        const NOTABLE: f64 = 0.05;
        let curve = &self.entrant.fitted.curve;
        let losses = curve.losses(ranks.into());
        let largest = losses.iter().max_by(|a, b| a.time_s.total_cmp(&b.time_s))?;
        let share = |ranks: u32| {
            let losses = curve.losses(ranks.into());
            let alike = losses.iter().filter(|loss| loss.cause == largest.cause);
            let lost_s: f64 = alike.map(|loss| loss.time_s).sum();
            (lost_s / curve.time(ranks.into())).min(1.0)
        };
        let half_from =
            (share(ranks) >= 0.5).then(|| last_where(1, ranks, |ranks| share(ranks) < 0.5) + 1);
        Some(Limit {
            what: largest.cause.clone(),
            ranks,
            share: share(ranks),
            half_from,
        })
        .filter(|limit| limit.share >= NOTABLE)
    }

    /// The most ranks that keep an efficiency.
    pub fn last_efficient(&self, survey: &[CurvePoint], efficiency: f64) -> Option<u32> {
        let keeps =
            |ranks: u32, speedup: f64| speedup >= (1.0 - 1e-9) * efficiency * f64::from(ranks);
        let last = survey
            .iter()
            .rposition(|point| keeps(point.ranks, point.speedup))?;
        let (low, high) = (
            survey[last].ranks,
            survey.get(last + 1).unwrap_or(&survey[last]).ranks,
        );
        Some(last_where(low, high, |ranks| {
            keeps(ranks, self.speedup(ranks))
        }))
    }
}

/// Bisects between `low`, where something holds, and `high`, where it does not.
fn last_where(mut low: u32, mut high: u32, holds: impl Fn(u32) -> bool) -> u32 {
    while low + 1 < high {
        let middle = low.midpoint(high);
        *(if holds(middle) { &mut low } else { &mut high }) = middle;
    }
    low
}
