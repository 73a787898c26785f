//! What a run would take with some work spread evenly over the ranks, phase by phase.

mod loads;
mod parts;
mod spread;

use critpath_trace::Nanos;

pub use self::loads::Loads;
use self::loads::{LoadSums, PhaseLoads};
use self::parts::Parts;
pub use self::parts::selected_bursts;
use self::spread::{Shift, even_out};
use super::rules::CallRules;
use super::target::Selection;
use super::workload::Workload;
use super::{Replay, slab_length, sum_over_slabs};
use crate::graph::Slab;
use crate::measure::totals::{Totals, total};
use crate::run::{Run, View};

/// Each site that is balanced alone costs a pass over the trace.
const MOST_SITES: usize = 24;
/// A site with less than this part of a rank's work is balanced together with the other such.
const LEAST_PART_OF_A_SITE: u64 = 1000;

/// A burst stands out if it is this many times as long as the longest of a usual rank.
pub const STANDS_OUT: f64 = 1.5;

/// Balancing that gains this share of the imbalance leaves nothing for another way to gain.
const ENOUGH: f64 = 0.95;

/// A way to balance: each selection is evened out by itself.
#[derive(Clone)]
pub struct Way {
    selections: Vec<Selection>,
    shift: Shift,
}

/// The best way that was tried.
pub struct Balanced {
    pub elapsed: Nanos,
    pub way: Way,
}

pub struct Balancer<'a> {
    run: &'a Run,
    /// What is changed besides, if anything.
    base: Option<&'a Replay>,
    /// The length of the run with only that.
    unbalanced: Nanos,
}

impl<'a> Balancer<'a> {
    pub fn new(run: &'a Run) -> Self {
        Self {
            run,
            base: None,
            unbalanced: run.elapsed(),
        }
    }

    pub fn after(run: &'a Run, base: &'a Replay) -> Self {
        Self {
            run,
            base: Some(base),
            unbalanced: base.elapsed(run),
        }
    }

    /// How a selection is spread, before any balancing.
    pub fn loads(&self, selection: &Selection) -> Loads {
        let run = self.run;
        let parts = Parts::of_each_rank(run, selection);
        let add = |sums: &mut LoadSums, slab: &Slab| {
            sums.add(&PhaseLoads::new(
                run,
                slab,
                &self.unbalanced_in(slab),
                &parts,
            ));
        };
        Loads::new(run, run.fold_slabs(|| LoadSums::new(run), add))
    }

    /// Gives every rank the mean of a selection in each phase.
    pub fn evened(&self, selection: &Selection, loads: &Loads) -> Balanced {
        let way = |shift| Way {
            selections: vec![selection.clone()],
            shift,
        };
        let first = self.try_way(way(Shift::InProportion));
        let stands_out = loads.longest() as f64 > STANDS_OUT * loads.usual_longest() as f64;
        let gain = self.unbalanced.saturating_sub(first.elapsed);
        if !stands_out || gain as f64 >= ENOUGH * loads.imbalance() {
            return first;
        }
        first.or_faster(self.try_way(way(Shift::FromLongest)))
    }

    /// Tries all work site by site too, where it has been `evened` as one.
    ///
    /// Equal totals leave a serial section serial. Equal sites put work in a row that ranks do side
    /// by side, if they end it with different calls.
    pub fn or_site_by_site(&self, evened: Balanced, totals: &Totals) -> Balanced {
        let selections = by_site(self.run, totals);
        if selections.len() < 2 {
            return evened;
        }
        let shift = Shift::InProportion;
        evened.or_faster(self.try_way(Way { selections, shift }))
    }

    fn unbalanced_in(&self, slab: &Slab) -> Workload {
        match self.base {
            Some(base) => base.workload.within(self.run, slab),
            None => Workload::measured_in(self.run, View::Ranks, slab),
        }
    }

    fn try_way(&self, way: Way) -> Balanced {
        let run = self.run;
        let measured_rules = CallRules::default();
        let rules = self.base.map_or(&measured_rules, |base| &base.rules);
        let parts = way.parts(run);
        let elapsed = sum_over_slabs(run, |slab| {
            let mut workload = self.unbalanced_in(slab);
            way.apply_in(run, slab, &parts, &mut workload);
            slab_length(run, slab, &workload, rules)
        });
        drop(parts);
        Balanced { elapsed, way }
    }
}

impl Way {
    /// Balances the workload of the whole run.
    pub fn apply(&self, run: &Run, workload: &mut Workload) {
        let parts = self.parts(run);
        for slab in &run.graph.slabs {
            self.apply_in(run, slab, &parts, workload);
        }
    }

    /// For each selection, its parts on each rank.
    fn parts<'a>(&'a self, run: &'a Run) -> Vec<Vec<Parts<'a>>> {
        let selections = self.selections.iter();
        selections.map(|it| Parts::of_each_rank(run, it)).collect()
    }

    fn apply_in(&self, run: &Run, slab: &Slab, parts: &[Vec<Parts>], workload: &mut Workload) {
        let before = (parts.len() > 1).then(|| workload.within(run, slab));
        for parts in parts {
            let loads = PhaseLoads::new(run, slab, before.as_ref().unwrap_or(workload), parts);
            even_out(
                run,
                slab,
                workload,
                before.as_ref(),
                parts,
                &loads,
                self.shift,
            );
        }
    }
}

impl Balanced {
    fn or_faster(self, other: Self) -> Self {
        if other.elapsed <= self.elapsed {
            other
        } else {
            self
        }
    }
}

/// The heaviest sites each alone, and the rest together.
fn by_site(run: &Run, totals: &Totals) -> Vec<Selection> {
    let mut work = totals.activities();
    work.retain(|(activity, _)| activity.is_work());
    work.sort_by_key(|&(_, time)| std::cmp::Reverse(time));
    let of_a_rank = total(work.iter().map(|&(_, time)| time)) / u64::from(run.ranks());
    let is_heavy = |time: Nanos| time >= of_a_rank / LEAST_PART_OF_A_SITE;
    let heavy = work.partition_point(|&(_, time)| is_heavy(time));
    let (heavy, rest) = work.split_at(heavy.min(MOST_SITES));
    let groups = heavy.chunks(1).chain((!rest.is_empty()).then_some(rest));
    groups
        .map(|group| Selection::places(group.iter().map(|(it, _)| it.place).collect()))
        .collect()
}
