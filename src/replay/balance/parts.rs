//! The part of each burst that a selection holds.

use critpath_trace::{Durations, Lane, Nanos, Rank};

use crate::replay::mix::Mix;
use crate::replay::target::Selection;
use crate::replay::workload::scaled;
use crate::run::phases::phase_calls;
use crate::run::places::{Place, Work, for_each_work};
use crate::run::stacks::of_calls;

/// Tells how much of each of a rank's bursts is selected.
pub struct Parts<'a, F> {
    rank: &'a Rank,
    selects: F,
    /// By site, for the many ranks whose bursts each lie in one region.
    whole_bursts: Option<Vec<bool>>,
    of_functions: Option<Mix<'a>>,
    sleep_at: Option<Place>,
}

pub fn parts<'a>(
    rank: &'a Rank,
    selection: &'a Selection,
) -> Parts<'a, impl Fn(&Work) -> bool + 'a> {
    let selects = selection.on(rank);
    let sites = Work::at_each_site(rank);
    let is_simple =
        rank.pieces.is_empty() || matches!(selection, Selection::Everything | Selection::Rank(_));
    let shares = selection
        .frames(rank)
        .map(|frames| frames.into_iter().map(f64::from).collect::<Vec<_>>());
    let of_functions = shares.map(|shares| Mix::new(rank, &shares));
    Parts {
        rank,
        of_functions,
        sleep_at: if let Selection::Sleep(place) = selection {
            Some(*place)
        } else {
            None
        },
        whole_bursts: is_simple.then(|| sites.map(|work| selects(&work)).collect()),
        selects,
    }
}

impl<F: Fn(&Work) -> bool> Parts<'_, F> {
    /// The selected part of the burst before `call`, which now lasts `current`.
    #[inline(always)]
    pub fn of(&self, lane: &Lane, call: usize, current: Nanos) -> Nanos {
        if let Some(place) = self.sleep_at {
            return self.sleep(place, call).min(current);
        }
        match (&self.of_functions, &self.whole_bursts) {
            (Some(mix), _) => scaled(current, mix.mean(call)).min(current),
            (_, Some(by_site)) => current * Nanos::from(by_site[self.rank.site(call).index()]),
            _ => self.of_pieces(lane, call, current),
        }
    }

    fn sleep(&self, place: Place, call: usize) -> Nanos {
        let is_here = |_: &_| {
            Place::of(
                self.rank,
                self.rank.site(call),
                self.rank.site_of(call).region,
            ) == place
        };
        let absence = of_calls(&self.rank.absences, &(call..call + 1))
            .first()
            .filter(is_here);
        absence.map_or(0, |absence| {
            absence.duration.saturating_sub(absence.displaced)
        })
    }

    fn of_pieces(&self, lane: &Lane, call: usize, current: Nanos) -> Nanos {
        let (mut selected, mut whole) = (0, 0);
        for_each_work(self.rank, lane, call..call + 1, |work| {
            selected += work.duration * Nanos::from((self.selects)(&work));
            whole += work.duration;
        });
        scaled(current, selected as f64 / whole.max(1) as f64).min(current)
    }

    /// The selected work in each phase, and the longest selected part of a burst.
    pub fn by_phase(&self, bursts: &Durations, ends: &[u32]) -> (Vec<Nanos>, Nanos) {
        let (mut work, mut longest) = (vec![0 as Nanos; ends.len() + 1], 0);
        for lane in &self.rank.lanes {
            for (sum, calls) in work.iter_mut().zip(phase_calls(self.rank, lane, ends)) {
                for part in calls.map(|call| self.of(lane, call, bursts.get(call))) {
                    (*sum, longest) = (sum.saturating_add(part), longest.max(part));
                }
            }
        }
        (work, longest)
    }
}

/// The selected part of the burst before each call, as measured.
pub fn selected_bursts(rank: &Rank, selection: &Selection) -> Durations {
    let parts = parts(rank, selection);
    let calls = rank
        .lanes
        .iter()
        .flat_map(|lane| lane.calls.clone().map(move |call| (lane, call)));
    calls
        .map(|(lane, call)| parts.of(lane, call, rank.entry(call) - rank.burst_start(lane, call)))
        .collect()
}
