//! The work of all ranks by what ran: by function where samples tell, and else by site.

use std::collections::BTreeMap;

use critpath_trace::{Nanos, Role};

use super::totals::{Totals, total};
use crate::run::places::{Whereabouts, for_each_work};
use crate::run::stacks::{FunctionSource, owners, shown};
use crate::run::{Run, View, seconds};

/// With fewer samples, sites say more.
const ENOUGH_SAMPLES: u64 = 100;

#[derive(Clone, Debug)]
pub struct Piece {
    pub whereabouts: Whereabouts,
    pub work: f64,
    /// The relative deviation that sampling gives it.
    pub chance: f64,
}

/// The heaviest first.
pub fn pieces(run: &Run, totals: &Totals) -> Vec<Piece> {
    let mut sums = BTreeMap::<Whereabouts, (f64, f64)>::new();
    let samples = total(
        run.trace
            .ranks
            .iter()
            .map(|rank| shown(rank, View::Ranks, &rank.samples).count() as u64),
    );
    let present = |(rank, totals): (&critpath_trace::Rank, &super::totals::RankTotals)| {
        totals.work.saturating_sub(total(
            shown(rank, View::Ranks, &rank.absences).map(|absence| absence.duration),
        ))
    };
    let on_cpu = total(run.trace.ranks.iter().zip(&totals.ranks).map(present));
    if run.functions == FunctionSource::Samples
        && samples >= ENOUGH_SAMPLES
        && 2 * on_cpu > totals.sum(|rank| rank.work)
    {
        let mut by_name = BTreeMap::<_, (f64, f64)>::new();
        for rank in &run.trace.ranks {
            let owners = owners(rank);
            for sample in shown(rank, View::Ranks, &rank.samples) {
                let sum = by_name.entry(owners[sample.frame.index()]).or_default();
                *sum = (sum.0 + f64::from(sample.weight), sum.1 + 1.0);
            }
        }
        let scale = seconds(on_cpu) / by_name.values().map(|sum| sum.0).sum::<f64>().max(1.0);
        sums.extend(by_name.into_iter().map(|(name, sum)| {
            (
                Whereabouts::In(run.trace.name(name).to_owned()),
                (sum.0 * scale, sum.1),
            )
        }));
    } else {
        let work = totals
            .ranks
            .iter()
            .flat_map(|rank| &rank.activities)
            .filter(|(activity, _)| activity.is_work());
        let work: Vec<(_, Nanos)> = super::tally::summed(work.copied());
        sums.extend(
            work.into_iter()
                .map(|(it, time)| (it.place.whereabouts(run), (seconds(time), f64::INFINITY))),
        );
        // Setting up scales in a way of its own, and a site without a caller would mix it with the main loop.
        let mut setup = 0.0;
        for rank in &run.trace.ranks {
            let Some(lane) = rank.lanes.first() else {
                continue;
            };
            let first = lane
                .calls
                .clone()
                .find(|&call| !matches!(rank.site_of(call).role, Role::Init | Role::Threads(_)));
            for_each_work(
                rank,
                View::Ranks,
                lane,
                0..first.map_or(0, |call| call + 1),
                |work| {
                    let place = work.place(rank);
                    if let Some(sum) = sums
                        .get_mut(&place.whereabouts(run))
                        .filter(|_| place.name().is_none())
                    {
                        sum.0 -= seconds(work.duration);
                        setup += seconds(work.duration);
                    }
                },
            );
        }
        sums.insert(Whereabouts::BeforeFirstCall, (setup, f64::INFINITY));
    }
    let piece = |(whereabouts, (work, samples)): (_, (_, f64))| Piece {
        whereabouts,
        work,
        chance: samples.sqrt().recip(),
    };
    let mut pieces: Vec<_> = sums.into_iter().map(piece).collect();
    pieces.sort_by(|a, b| b.work.total_cmp(&a.work));
    pieces
}
