//! Which functions ran on the critical path.
//!
//! Samples are scaled so that they add up to the work during which a thread was on its processor. So the functions
//! and the time off the processor make up the path's work, whatever the rate at which samples really came.

mod bypass;
pub mod callers;
mod frames;
pub mod tree;

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::Range;

use critpath_parsers::native::{DEEPEST_STACK, UNKNOWN_CALLERS};
use critpath_trace::{Absence, NameId, Nanos, Rank, Sample};
use serde::{Deserialize, Serialize};

use self::frames::FrameTimes;
use self::tree::{Growing, StackTree, Times};
use super::tally::summed;
use super::totals::{Totals, total};
use crate::run::places::Place;
use crate::run::stacks::{FunctionSource, of_calls, owners, shown};
use crate::run::{Run, View, seconds};
use crate::warning::Warning;

/// A few samples do not stand for much more time than they took.
const MOST_STRETCH: f64 = 2.0;
/// With fewer samples on the path, results name sites. With fewer than the second, a warning gives the error.
const USABLE_SAMPLES: u64 = 20;
const TRUSTED_SAMPLES: u64 = 100;

#[derive(Clone, Debug, Serialize)]
pub struct FunctionOnPath {
    pub function: String,
    pub self_s: f64,
    /// With what it calls.
    pub total_s: f64,
    /// Its `self_s` beyond that of an average rank.
    pub imbalance_s: f64,
    /// The line with most of its time, or else its module.
    pub place: Option<String>,
    #[serde(skip)]
    pub name: NameId,
}

impl FunctionOnPath {
    /// Such as "solve (solve.c:88)".
    pub fn label(&self) -> String {
        let place = self
            .place
            .as_ref()
            .filter(|place| !self.function.contains(place.as_str()));
        place.map_or(self.function.clone(), |place| {
            format!("{} ({place})", self.function)
        })
    }
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Functions {
    /// The largest `self_s` first.
    pub by_function: Vec<FunctionOnPath>,
    pub off_cpu_s: f64,
    /// Those in the path's work.
    pub samples: u64,
    #[serde(skip)]
    pub tree: StackTree,
    /// The time asleep by place, on the path and on all ranks.
    #[serde(skip)]
    pub sleep: [Vec<(Place, Nanos)>; 2],
    /// The time on the path by the function to blame and the place where its work ends.
    #[serde(skip)]
    pub by_place: Vec<((u32, Place), Nanos)>,
    #[serde(skip)]
    pub warnings: Vec<Warning>,
    #[serde(skip)]
    positions: BTreeMap<NameId, usize>,
}

/// What a rank or a partition adds.
#[derive(Default, Serialize, Deserialize)]
struct Part {
    samples: u64,
    weight: Nanos,
    absence: Nanos,
    sleep: [Vec<(Place, Nanos)>; 2],
    by_place: Vec<((u32, Place), Nanos)>,
}

impl Part {
    fn of(rank: &Rank, view: View, bursts: &[Range<usize>]) -> Self {
        let place = |call: usize| Place::of_work(rank, view, call);
        let samples = || {
            bursts
                .iter()
                .flat_map(|calls| of_calls(&rank.samples, calls))
        };
        let absences = || {
            bursts
                .iter()
                .flat_map(|calls| of_calls(&rank.absences, calls))
        };
        if rank.samples.is_empty() && rank.absences.is_empty() {
            return Self::default();
        }
        let owners = owners(rank);
        let row = |it: &Sample| {
            (
                (owners[it.frame.index()].0, place(it.call.index())),
                it.weight as Nanos,
            )
        };
        let by_place = summed(samples().map(row));
        let sleep = |it: &Absence| {
            (
                place(it.call.index()),
                it.duration - it.displaced.min(it.duration),
            )
        };
        Self {
            samples: samples().count() as u64,
            weight: total(by_place.iter().map(|row| row.1)),
            absence: total(absences().map(|it| it.duration.min(rank.burst(it.call.index())))),
            sleep: [
                summed(absences().map(sleep)),
                summed(shown(rank, view, &rank.absences).map(sleep)),
            ],
            by_place,
        }
    }

    fn sum(parts: Vec<Self>) -> Self {
        Self {
            samples: total(parts.iter().map(|part| part.samples)),
            weight: total(parts.iter().map(|part| part.weight)),
            absence: total(parts.iter().map(|part| part.absence)),
            sleep: [0, 1].map(|which| {
                summed(
                    parts
                        .iter()
                        .flat_map(|part| part.sleep[which].iter().copied()),
                )
            }),
            by_place: summed(parts.iter().flat_map(|part| part.by_place.iter().copied())),
        }
    }
}

fn stretch(time: Nanos, weight: Nanos) -> f64 {
    (time as f64 / weight.max(1) as f64).min(MOST_STRETCH)
}

/// Where the regions are the functions, each is the frame with its number.
fn by_region(rank: &Rank, on_path: &[Nanos], everywhere: &[Nanos]) -> FrameTimes {
    let mut times = FrameTimes::new(rank);
    for (frame, (&on_path, &everywhere)) in on_path.iter().zip(everywhere).enumerate() {
        times[frame] = Times {
            on_path,
            everywhere,
        };
    }
    times
}

fn by_frame(
    totals: &Totals,
    rank: &Rank,
    bursts: &[Range<usize>],
    path_stretch: f64,
) -> FrameTimes {
    let mut times = FrameTimes::new(rank);
    let samples = || shown(rank, totals.view, &rank.samples);
    let present = totals.ranks[rank.number as usize]
        .work
        .saturating_sub(total(
            shown(rank, totals.view, &rank.absences).map(|it| it.duration),
        ));
    let own_stretch = stretch(
        present,
        total(samples().map(|sample| sample.weight as Nanos)),
    );
    let scaled = |sample: &Sample, stretch: f64| (f64::from(sample.weight) * stretch) as Nanos;
    for sample in bursts
        .iter()
        .flat_map(|calls| of_calls(&rank.samples, calls))
    {
        times[sample.frame.index()] += Times {
            on_path: scaled(sample, path_stretch),
            everywhere: 0,
        };
    }
    for sample in samples() {
        times[sample.frame.index()] += Times {
            on_path: 0,
            everywhere: scaled(sample, own_stretch),
        };
    }
    times
}

impl Functions {
    /// `bursts` are those on the path for each of this partition's ranks, and `work` is the path's.
    /// `work_by_region` gives that on a rank, by its number.
    pub fn new<'a>(
        run: &Run,
        totals: &Totals,
        bursts: impl Fn(usize) -> Vec<Range<usize>> + Sync,
        work_by_region: impl Fn(usize) -> &'a [Nanos],
        work: Nanos,
    ) -> Self {
        use rayon::prelude::*;
        let (ranks, partition) = (&run.trace.ranks, &run.partition);
        let of_rank = |(index, rank): (usize, &Rank)| {
            let has_any = !rank.samples.is_empty() || !rank.absences.is_empty();
            Part::of(
                rank,
                totals.view,
                &if has_any { bursts(index) } else { Vec::new() },
            )
        };
        let own = Part::sum(ranks.par_iter().enumerate().map(of_rank).collect());
        let Part {
            samples,
            weight,
            absence,
            sleep,
            by_place,
        } = Part::sum(partition.gather(own));
        let mut found = Self {
            off_cpu_s: seconds(absence),
            samples,
            sleep,
            by_place,
            ..Self::default()
        };
        if run.functions == FunctionSource::None {
            return found;
        }
        let (mut tree, mut lines, present) =
            (Growing::default(), Vec::new(), work.saturating_sub(absence));
        for (index, rank) in ranks.iter().enumerate() {
            let number = rank.number as usize;
            let times = match run.functions {
                FunctionSource::Regions => by_region(
                    rank,
                    work_by_region(number),
                    &totals.ranks[number].work_by_region,
                ),
                _ => by_frame(totals, rank, &bursts(index), stretch(present, weight)),
            };
            lines.extend(times.by_line(rank));
            tree.add_rank(rank, &times);
        }
        found.tree = tree.of_all(partition);

        let mut lines = summed(partition.concatenate(summed(lines)));
        lines.sort_by_key(|&((function, _), time)| (function, time));
        let places: BTreeMap<u32, u32> = lines.into_iter().map(|(key, _)| key).collect();
        let (mut rows, count) = (found.tree.by_function(), totals.workers());
        rows.retain(|(name, _, all)| all.on_path > 0 && run.trace.name(*name) != UNKNOWN_CALLERS);
        rows.sort_by_key(|(_, own, all)| Reverse((own.on_path, all.on_path)));
        let row = |(name, own, all): (NameId, Times, Times)| FunctionOnPath {
            function: run.trace.name(name).to_owned(),
            self_s: seconds(own.on_path),
            total_s: seconds(all.on_path),
            imbalance_s: (seconds(own.on_path) - seconds(own.everywhere) / count).max(0.0),
            place: places
                .get(&name.0)
                .map(|&place| run.trace.name(NameId(place)).to_owned()),
            name,
        };
        found.by_function = rows.into_iter().map(row).collect();
        found.positions = found
            .by_function
            .iter()
            .map(|row| row.name)
            .zip(0..)
            .collect();
        if run.functions == FunctionSource::Samples {
            found.warnings = found
                .doubts(run, present)
                .chain(bypass::warning(run))
                .collect();
        }
        found
    }

    /// Whether there are enough samples to speak of functions in place of sites.
    pub fn are_sampled(&self) -> bool {
        self.samples >= USABLE_SAMPLES
    }

    pub fn get(&self, name: NameId) -> Option<&FunctionOnPath> {
        self.positions
            .get(&name)
            .map(|&position| &self.by_function[position])
    }

    fn doubts(&self, run: &Run, present: Nanos) -> impl Iterator<Item = Warning> + use<> {
        let matters = |time: Nanos| time > run.elapsed() / 10;
        let few = match self.samples {
            _ if !matters(present) => None,
            samples @ ..USABLE_SAMPLES => Some(Warning::TooFewSamples { samples }),
            samples @ ..TRUSTED_SAMPLES => Some(Warning::FewSamples {
                samples,
                error: (samples as f64).sqrt().recip(),
            }),
            _ => None,
        };
        let too_deep = self.tree.too_deep.on_path;
        let deep = matters(too_deep).then(|| Warning::DeepStacks {
            share: too_deep as f64 / run.elapsed() as f64,
            frames: DEEPEST_STACK.into(),
        });
        let is_cut = |node: &tree::Node| {
            node.caller == 0 && run.trace.name(node.function()) == UNKNOWN_CALLERS
        };
        let cut = self
            .tree
            .nodes()
            .find(is_cut)
            .map(|node| node.total.on_path.saturating_sub(too_deep))
            .filter(|&time| matters(time));
        let cut = cut.map(|time| Warning::CutStacks {
            share: time as f64 / run.elapsed() as f64,
        });
        few.into_iter().chain(deep).chain(cut)
    }
}
