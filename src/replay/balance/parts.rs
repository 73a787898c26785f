//! The part of each burst that a selection holds.

use critpath_trace::{Durations, Lane, Nanos, Rank};
use rayon::prelude::*;

use crate::replay::mix::Mix;
use crate::replay::target::{Selection, Selector};
use crate::replay::workload::scaled;
use crate::run::places::{Place, Work, for_each_work};
use crate::run::stacks::of_calls;
use crate::run::{Run, View};

/// Tells how much of each of a rank's bursts is selected.
pub struct Parts<'a> {
    rank: &'a Rank,
    view: View,
    rule: Rule<'a>,
}

enum Rule<'a> {
    All,
    /// Whether each site is selected, for the many ranks whose bursts each lie in one region.
    BySite(Vec<bool>),
    ByPiece(Selector<'a>),
    ByFunction(Mix<'a>),
    SleepAt(Place),
}

impl<'a> Parts<'a> {
    /// In the view of the ranks.
    pub fn of_each_rank(run: &'a Run, selection: &'a Selection) -> Vec<Self> {
        let ranks = run.trace.ranks.par_iter();
        ranks
            .map(|rank| Self::new(rank, View::Ranks, selection))
            .collect()
    }

    fn new(rank: &'a Rank, view: View, selection: &'a Selection) -> Self {
        let rule = if let Selection::Everything = selection {
            Rule::All
        } else if let &Selection::Sleep(place) = selection {
            Rule::SleepAt(place)
        } else if let Some(frames) = selection.frames(rank) {
            let shares: Vec<f64> = frames.into_iter().map(f64::from).collect();
            Rule::ByFunction(Mix::new(rank, &shares))
        } else if rank.pieces.is_empty() && !view.hides_threads_of(rank) {
            let selector = selection.on(rank);
            let sites = Work::at_each_site(rank);
            Rule::BySite(sites.map(|work| selector.holds(&work)).collect())
        } else {
            Rule::ByPiece(selection.on(rank))
        };
        Self { rank, view, rule }
    }

    /// The selected part of the work at `call`, which now lasts `current`.
    #[inline(always)]
    pub fn of(&self, lane: &Lane, call: usize, current: Nanos) -> Nanos {
        match &self.rule {
            Rule::All => current,
            Rule::BySite(sites) => current * Nanos::from(sites[self.rank.site(call).index()]),
            _ => self.of_mixed_burst(lane, call, current).min(current),
        }
    }

    #[inline(never)]
    fn of_mixed_burst(&self, lane: &Lane, call: usize, current: Nanos) -> Nanos {
        match &self.rule {
            Rule::All | Rule::BySite(_) => self.of(lane, call, current),
            Rule::ByFunction(mix) => scaled(current, mix.mean(call)),
            Rule::SleepAt(place) => self.sleep(*place, call),
            Rule::ByPiece(selector) => {
                let mut selected = 0;
                let mut whole = 0;
                for_each_work(self.rank, self.view, lane, call..call + 1, |work| {
                    selected += work.duration * Nanos::from(selector.holds(&work));
                    whole += work.duration;
                });
                scaled(current, selected as f64 / whole.max(1) as f64)
            }
        }
    }

    fn sleep(&self, place: Place, call: usize) -> Nanos {
        match of_calls(&self.rank.absences, &(call..call + 1)) {
            [absence, ..] if Place::of_work(self.rank, self.view, call) == place => {
                absence.duration.saturating_sub(absence.displaced)
            }
            _ => 0,
        }
    }
}

/// The selected part of the work at each call, as measured.
pub fn selected_bursts(rank: &Rank, view: View, selection: &Selection) -> Durations {
    let parts = Parts::new(rank, view, selection);
    let mut selected = Durations::zeros(rank.calls.len());
    for lane in view.lanes(rank) {
        for call in lane.calls.clone() {
            selected.set(call, parts.of(lane, call, view.work_at(rank, lane, call)));
        }
    }
    selected
}
