//! A curve through the measured times that goes on from the largest run by a blend of simple forms.
//!
//! `validate/calibrate.py` derives the constants from published scaling series, and must follow any change here.

use super::{Cause, Curve, Fit, Fitted, Loss, Skip};
use crate::predict::assumption::{Assumption, OfLaw};
use crate::predict::evidence::Evidence;
use crate::predict::statistics::Doubts;

/// Amdahl's law through the last two counts, the same over a longer reach, and a power law.
const WEIGHTS: [f64; 3] = [0.8, 0.1, 0.1];
/// Under weak scaling, each doubling adds this much of the latest rise, and this much of the time.
const WEAK_GROWTH: [f64; 2] = [0.8, 0.02];
/// See [`reach`]. For the lower and the upper end, under strong and under weak scaling.
const REACH: [[[f64; 2]; 2]; 2] = [[[0.163, 0.652], [0.391, 0.407]], [[0.04, 0.6], [0.16, 0.4]]];

type Point = (f64, f64);

/// Adds how far real runs stray from a curve `doublings` beyond the runs that it was fitted to. That grows with the
/// `loss` against ideal scaling which the curve foresees, as a logarithm. `share` of the time is exposed to it.
pub fn reach(doubts: &mut Doubts, is_weak: bool, doublings: f64, loss: f64, share: f64) {
    if doublings > 0.0 {
        let factor = |[fixed, by_loss]: [f64; 2]| {
            (share * (fixed + by_loss * loss.max(0.0) / doublings) * doublings.sqrt()).exp()
        };
        let [below, above] = REACH[usize::from(is_weak)].map(factor);
        doubts.factors(1.0 / below, above);
    }
}

struct Blend {
    points: Vec<Point>,
    is_weak: bool,
}

/// The share of the later time that more ranks would divide.
fn dividing((few, slow): Point, (many, fast): Point) -> f64 {
    ((slow / fast - 1.0) / (many / few - 1.0)).clamp(0.0, 1.0)
}

/// The share of the later time that each doubling added.
fn rise((few, earlier): Point, (many, later): Point) -> f64 {
    (1.0 - earlier / later).max(0.0) / (many / few).log2()
}

impl Blend {
    /// The last three, or two of which the first stands twice.
    fn latest(&self) -> [Point; 3] {
        [3, 2, 1].map(|back| self.points[self.points.len().saturating_sub(back)])
    }

    fn weak_rise(&self) -> f64 {
        let [first, before, last] = self.latest();
        WEAK_GROWTH[0] * rise(before, last).min(rise(first, last)) + WEAK_GROWTH[1]
    }

    fn beyond(&self, ranks: f64) -> f64 {
        let [first, before, last] = self.latest();
        let part = last.0 / ranks;
        if self.is_weak {
            return last.1 * (1.0 - self.weak_rise() * part.log2());
        }
        let amdahl = |earlier| 1.0 - dividing(earlier, last) * (1.0 - part);
        let exponent = (before.1 / last.1).log(last.0 / before.0).clamp(0.0, 1.0);
        let forms = [amdahl(before), amdahl(first), part.powf(exponent)];
        last.1
            * forms
                .iter()
                .zip(WEIGHTS)
                .map(|(form, weight)| form.powf(weight))
                .product::<f64>()
    }
}

impl Curve for Blend {
    fn time(&self, ranks: f64) -> f64 {
        let after = self.points.partition_point(|point| point.0 < ranks);
        let Some(&(many, fast)) = self.points.get(after) else {
            return self.beyond(ranks);
        };
        match after.checked_sub(1).map(|before| self.points[before]) {
            Some((few, slow)) => slow * (fast / slow).powf((ranks / few).log(many / few)),
            None if self.is_weak => fast,
            None => {
                let (next, time) = self.points[1];
                fast + dividing((many, fast), (next, time)) * time * (next / ranks - next / many)
            }
        }
    }

    fn doubt(&self, _ranks: f64, _doubts: &mut Doubts) {}

    fn losses(&self, ranks: f64) -> Vec<Loss> {
        let (first, time) = self.points[0];
        let ideal = if self.is_weak {
            time
        } else {
            time * first / ranks
        };
        vec![Loss::new(Cause::Unknown, self.time(ranks) - ideal)]
    }
}

pub fn fit(evidence: Evidence) -> Fit {
    let points: Vec<Point> = evidence
        .medians()
        .into_iter()
        .map(|(ranks, time)| (ranks.into(), time))
        .collect();
    if points.len() < 2 {
        return Err(Skip::TooFewCounts {
            needed: 2,
            have: points.len(),
        });
    }
    let blend = Blend {
        points,
        is_weak: evidence.grows(),
    };
    let [_, before, last] = blend.latest();
    let ranks = evidence.largest();
    let (parameter, trend) = if blend.is_weak {
        let share = blend.weak_rise();
        (("rise_per_doubling", share), OfLaw::Rising { share, ranks })
    } else {
        let share = dividing(before, last);
        (("dividing_share", share), OfLaw::Dividing { share, ranks })
    };
    let assumptions = vec![
        Assumption::Law(trend),
        Assumption::Law(OfLaw::PublishedInterval),
    ];
    Ok(Fitted {
        curve: Box::new(blend),
        parameters: vec![parameter],
        assumptions,
        warnings: Vec::new(),
    })
}
