//! Each rank's work in each phase, with the serial sections taken out.
//!
//! Phases are cut into sections at every collective of all ranks, so that the work of a root between a
//! reduction and a broadcast stands alone.

use critpath_trace::{Rank, SiteId};
use rustc_hash::FxHashMap;

use crate::run::phases::{phase_calls, phase_ends};
use crate::run::tasks::{phase_of, work_before};
use crate::run::{Run, View, farm, seconds};

/// In a lopsided section, the other ranks do on average less than this share of the busiest one's work.
const LOPSIDED: f64 = 0.05;

/// How many slices of its calls stand in for phases, in a run that has few.
const SLICES: usize = 16;

pub struct Grid {
    /// For each rank that the trace has events of, its parallel work in each phase, in seconds.
    pub work: Vec<Vec<f64>>,
    /// Where each phase ends in the program. The last ends nowhere.
    pub sites: Vec<Option<SiteId>>,
    pub serial: f64,
    /// For each of those ranks, the calls that end its phases.
    ends: Vec<Vec<u32>>,
}

/// The calls that end a rank's sections, and among them those that end its phases.
struct Cuts {
    sections: Vec<u32>,
    phases: Vec<u32>,
}

impl Cuts {
    fn at_collectives(rank: &Rank, ranks: u32) -> Self {
        let of_all = rank
            .collectives
            .iter()
            .filter(|collective| rank.forms[collective.form as usize].membership.size == ranks);
        Self {
            sections: of_all.map(|collective| collective.post.0).collect(),
            phases: phase_ends(rank, ranks),
        }
    }

    /// A round begins when the centre of a star sends, and for each other rank when it receives.
    fn at_rounds(rank: &Rank, centre: u32) -> Self {
        let mut turns = farm::turns(rank);
        let first_peer = turns.iter().find(|turn| turn.is_send).map(|turn| turn.peer);
        turns.retain(|turn| Some(turn.peer) == first_peer);
        turns.dedup_by_key(|turn| turn.is_send);
        let starts = turns
            .iter()
            .filter(|turn| turn.is_send == (rank.number == centre));
        let calls: Vec<_> = starts.map(|turn| turn.call).collect();
        Self {
            sections: calls.clone(),
            phases: calls,
        }
    }

    /// Each rank's cuts, and the index of the centre if they are at its rounds.
    fn of(run: &Run, ranks: &[&Rank]) -> (Vec<Self>, Option<usize>) {
        let fewest = |all: &[Self]| all.iter().map(|cuts| cuts.phases.len()).min().unwrap_or(0);
        let collectives: Vec<_> = ranks
            .iter()
            .map(|rank| Self::at_collectives(rank, run.ranks()))
            .collect();
        if let Some(star) = farm::star(run).filter(|star| !star.is_farm) {
            let rounds: Vec<_> = ranks
                .iter()
                .map(|rank| Self::at_rounds(rank, star.centre))
                .collect();
            if fewest(&rounds) > 2 * fewest(&collectives) {
                return (
                    rounds,
                    ranks.iter().position(|rank| rank.number == star.centre),
                );
            }
        }
        (collectives, None)
    }
}

/// The others work while the centre of a star is between its sends and its receives. The rest is serial.
fn take_centre_serial(centre: &Rank, ends: &[u32], work: &mut [f64]) -> f64 {
    let all: f64 = work.iter().sum();
    work.fill(0.0);
    for pair in farm::turns(centre)
        .windows(2)
        .filter(|pair| pair[0].is_send && !pair[1].is_send)
    {
        let calls = pair[0].call as usize + 1..pair[1].call as usize + 1;
        let lane = &centre.lanes[centre.lane_of(calls.end - 1)];
        let calls = calls.start.max(lane.calls.start)..calls.end;
        let round = phase_of(centre, ends, calls.end - 1) as usize;
        work[round] += seconds(work_before(centre, lane, calls));
    }
    (all - work.iter().sum::<f64>()).max(0.0)
}

/// A rank's busiest lane stands for it in each section.
fn section_work(rank: &Rank, ends: &[u32]) -> Vec<f64> {
    let mut work = vec![0.0_f64; ends.len() + 1];
    for lane in View::Ranks.lanes(rank) {
        for (most, calls) in work.iter_mut().zip(phase_calls(rank, lane, ends)) {
            *most = most.max(seconds(work_before(rank, lane, calls)));
        }
    }
    work
}

#[derive(Clone, Copy, Default)]
struct Section {
    sum: f64,
    most: f64,
    busiest: usize,
}

impl Grid {
    pub fn of(run: &Run) -> Self {
        use rayon::prelude::*;
        let ranks: Vec<_> = run
            .trace
            .ranks
            .iter()
            .filter(|rank| !rank.lanes.is_empty())
            .collect();
        let (mut cuts, centre) = Cuts::of(run, &ranks);
        let count = cuts
            .iter()
            .map(|cuts| cuts.sections.len())
            .min()
            .unwrap_or(0);
        cuts.iter_mut()
            .for_each(|cuts| cuts.sections.truncate(count));
        let mut work: Vec<_> = ranks
            .par_iter()
            .zip(&cuts)
            .map(|(rank, cuts)| section_work(rank, &cuts.sections))
            .collect();
        let site_of = |&call: &u32| Some(ranks[0].site(call as usize));
        let sites: Vec<_> = cuts[0].sections.iter().map(site_of).chain([None]).collect();
        let serial = match centre {
            Some(centre) => {
                take_centre_serial(ranks[centre], &cuts[centre].sections, &mut work[centre])
            }
            None => take_serial(&mut work, &sites),
        };

        let mut phase_ends = cuts[0].phases.iter().peekable();
        let ends_phase = cuts[0]
            .sections
            .iter()
            .map(|call| phase_ends.next_if_eq(&call).is_some());
        let ends_phase: Vec<_> = ends_phase.chain([true]).collect();
        for column in &mut work {
            let (mut ends, mut sum) = (ends_phase.iter(), 0.0);
            column.retain_mut(|work| {
                *work += sum;
                let is_end = ends.next() == Some(&true);
                sum = if is_end { 0.0 } else { *work };
                is_end
            });
        }
        let sites = sites
            .into_iter()
            .zip(&ends_phase)
            .filter(|(_, ends)| **ends)
            .map(|(site, _)| site)
            .collect();
        Self {
            work,
            sites,
            serial,
            ends: cuts.into_iter().map(|cuts| cuts.phases).collect(),
        }
    }

    /// One phase of each rank, cut into slices of equally many calls. None if some rank made too few.
    pub fn slices(&self, run: &Run, phase: usize) -> Option<Vec<Vec<f64>>> {
        let ranks = run.trace.ranks.iter().filter(|rank| !rank.lanes.is_empty());
        let slice = |(rank, ends): (&Rank, &Vec<u32>)| {
            let lane = &rank.lanes[0];
            let calls = phase_calls(rank, lane, ends)
                .nth(phase)
                .filter(|calls| calls.len() >= SLICES)?;
            let limit = |slice: usize| calls.start + calls.len() * slice / SLICES;
            Some(
                (0..SLICES)
                    .map(|slice| seconds(work_before(rank, lane, limit(slice)..limit(slice + 1))))
                    .collect(),
            )
        };
        ranks.zip(&self.ends).map(slice).collect()
    }
}

/// Takes out and adds up the work that one rank does while the others have none.
///
/// Random times make a section lopsided now and then. So it counts as serial only if that is the rule
/// between the same two calls, or if it nearly always falls to the same rank.
fn take_serial(work: &mut [Vec<f64>], sites: &[Option<SiteId>]) -> f64 {
    let others = work.len() as f64 - 1.0;
    let mut sections = vec![Section::default(); sites.len()];
    for (rank, column) in work.iter().enumerate() {
        for (section, &work) in sections.iter_mut().zip(column) {
            section.sum += work;
            if work > section.most {
                (section.most, section.busiest) = (work, rank);
            }
        }
    }
    let usual = |section: &Section| (section.sum - section.most) / others;
    let kind = |index: usize| {
        (
            index.checked_sub(1).map(|before| sites[before]),
            sites[index],
        )
    };
    // The only worker of a coordinator does work that more workers would share.
    let totals: Vec<f64> = work.iter().map(|column| column.iter().sum()).collect();
    let lone_worker =
        matches!(totals[..], [first, second] if first < LOPSIDED * second).then_some(1);
    let lopsided = || {
        let all = sections.iter().enumerate();
        all.filter(|(_, section)| {
            usual(section) < LOPSIDED * section.most && Some(section.busiest) != lone_worker
        })
    };
    let (mut all, mut led) = (
        FxHashMap::<_, [usize; 2]>::default(),
        FxHashMap::<_, usize>::default(),
    );
    (0..sections.len()).for_each(|index| all.entry(kind(index)).or_default()[0] += 1);
    for (index, section) in lopsided() {
        all.entry(kind(index)).or_default()[1] += 1;
        *led.entry((kind(index), section.busiest)).or_default() += 1;
    }
    let mut serial = 0.0;
    for (index, section) in lopsided() {
        let ([count, uneven], own) = (all[&kind(index)], led[&(kind(index), section.busiest)]);
        let is_plain = usual(section) < LOPSIDED / 10.0 * section.most
            || (section.busiest == 0 && others > 1.0);
        let is_habit = 4 * own >= 3 * uneven && (own >= 8 || is_plain);
        if is_habit || (count >= 4 && 5 * uneven >= 4 * count) {
            serial += section.most - usual(section);
            work[section.busiest][index] = usual(section);
        }
    }
    serial
}
