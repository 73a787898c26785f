//! What the fitted model of the phases tells of itself: its parameters and its assumptions.

use super::{NOTABLE, Phases};
use crate::predict::assumption::{Assumption, OfPhases, Overhead, Work};
use crate::predict::statistics::share;

/// Assumptions tell what happens on this many times the base run's ranks.
const AHEAD: f64 = 4.0;
/// More kinds of communication would bury the other assumptions.
const MOST_EXCHANGES: usize = 4;

impl Phases<'_> {
    pub(super) fn parameters(&self) -> Vec<(&'static str, f64)> {
        let (phased, change) = (self.phased, self.change(self.base.ranks));
        vec![
            ("phases", phased.phases() as f64),
            ("serial_s", phased.serial + phased.lead()),
            (
                "serial_fraction",
                share(phased.serial + phased.lead(), self.base.traced.work),
            ),
            ("parallel_work_s", phased.parallel()),
            ("task_cv", phased.typical(|class| class.spread.variation)),
            (
                "task_skewness",
                phased.typical(|class| class.spread.variation * class.spread.skew_ratio),
            ),
            (
                "lasting_imbalance",
                phased.typical(|class| class.factors[0] - 1.0),
            ),
            (
                "quality",
                share(phased.slowest - phased.lead(), self.even(&change)).max(1.0),
            ),
            ("dependency_s", phased.chained + phased.jitter),
            ("communication_s", phased.communication),
            ("start_up_s", phased.start_up),
            ("work_growth_per_doubling", self.growth.per_doubling()),
        ]
    }

    pub(super) fn assumptions(&self) -> Vec<Assumption> {
        let slowest_task = OfPhases::SlowestTask {
            phases: self.phased.phases() as u64,
            variation: self.phased.typical(|class| class.spread.variation),
            ranks: self.base.ranks as u32,
        };
        let expected = self.trends.variation.expected();
        let variation = if self.divides() {
            OfPhases::IndependentPieces {
                is_fitted: expected.is_fitted,
            }
        } else {
            OfPhases::Variation(expected)
        };
        let work = if self.is_weak {
            Work::OfEachRank
        } else {
            Work::Total
        };
        let mut assumptions = vec![
            Assumption::Phases(slowest_task),
            Assumption::Phases(variation),
            self.growth.assumption(work),
        ];
        assumptions.extend(self.notable_parts().into_iter().map(Assumption::Phases));
        assumptions
    }

    /// What is assumed of each part that is large enough to matter.
    fn notable_parts(&self) -> Vec<OfPhases> {
        let phased = self.phased;
        let trends = &self.trends;
        let least_s = NOTABLE * self.base.elapsed;
        let mut parts = Vec::new();

        let lasting = phased.typical(|class| class.factors[0] - 1.0);
        if lasting > NOTABLE {
            parts.push(OfPhases::LastingImbalance {
                share: lasting,
                expected: trends.lasting.expected(),
            });
        }
        let overheads = [
            (Overhead::SerialWork, phased.serial, &trends.serial),
            (Overhead::FirstRankAlone, phased.lead(), &trends.lead),
            (Overhead::WaitingInTurn, phased.chained, &trends.chained),
        ];
        for (overhead, time_s, trend) in overheads {
            if time_s > least_s {
                parts.push(OfPhases::Overhead {
                    overhead,
                    time_s,
                    expected: trend.expected(),
                });
            }
        }
        let more_ranks = AHEAD * self.base.ranks;
        let all_work = self.base.traced.work;
        for piece in &self.pieces {
            if piece.work(more_ranks) > NOTABLE * all_work {
                parts.push(piece.assumption(all_work));
            }
        }
        let exchanges = self.exchanges.iter().filter(|it| it.time > least_s);
        for exchange in exchanges.take(MOST_EXCHANGES) {
            parts.push(exchange.assumption(more_ranks, |ranks| self.filling(ranks)));
        }
        parts
    }
}
