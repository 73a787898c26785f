//! The critical path as a list of stretches in time order.

use critpath_trace::{Nanos, Rank, Sample};
use rustc_hash::FxHashMap;

use crate::Run;
use crate::measure::walk::walk;
use crate::run::View;
use crate::run::places::{Activity, Place, for_each_work};
use crate::run::stacks::{outwards, time_in_call, time_of};

pub struct Segment<'a> {
    pub rank: &'a Rank,
    /// The call that serves, or that ends the work.
    pub call: usize,
    pub start: Nanos,
    pub end: Nanos,
    pub activity: Activity,
}

impl Segment<'_> {
    pub fn kind(&self) -> &'static str {
        if self.activity.is_work() {
            "work"
        } else {
            "service"
        }
    }
}

/// Visits the work before a call, a region at a time, with its start. Work of no length is left out.
pub fn for_each_piece(
    rank: &Rank,
    call: usize,
    mut visit: impl FnMut(Nanos, crate::run::places::Work),
) {
    let lane = &rank.lanes[rank.lane_of(call)];
    let mut start = rank.burst_start(lane, call);
    for_each_work(rank, View::Lanes, lane, call..call + 1, |work| {
        if work.duration > 0 {
            visit(start, work);
        }
        start += work.duration;
    });
}

/// The segments add up to the length of the run.
pub fn segments(run: &Run) -> Vec<Segment<'_>> {
    let mut segments = Vec::new();
    for ((rank, links), legs) in run.linked_ranks().zip(walk(run, View::Lanes)) {
        for leg in legs {
            let (bursts, mut now) = (leg.bursts(rank, links), leg.times(rank, links).start);
            let lane = &rank.lanes[rank.lane_of(bursts.start)];
            for call in bursts {
                let end = rank.burst_start(lane, call);
                if now < end {
                    let activity = Activity::service(rank, rank.site(call - 1));
                    segments.push(Segment {
                        rank,
                        call: call - 1,
                        start: now,
                        end,
                        activity,
                    });
                }
                for_each_piece(rank, call, |start, work| {
                    let (end, activity) = (start + work.duration, Activity::work(work.place(rank)));
                    segments.push(Segment {
                        rank,
                        call,
                        start,
                        end,
                        activity,
                    });
                });
                now = rank.entry(call);
            }
        }
    }
    segments.sort_unstable_by_key(|segment| segment.start);
    if let Some(first) = segments
        .first()
        .filter(|first| first.start > run.span.start)
    {
        let (start, end, activity) = (
            run.span.start,
            first.start,
            Activity::work(Place::LATE_START),
        );
        segments.insert(
            0,
            Segment {
                start,
                end,
                activity,
                ..*first
            },
        );
    }
    segments
}

/// Spells each activity once, in the way that a format needs.
pub struct Labels<'a> {
    run: &'a Run,
    spell: fn(&str) -> String,
    known: FxHashMap<Activity, String>,
}

impl<'a> Labels<'a> {
    pub fn new(run: &'a Run, spell: fn(&str) -> String) -> Self {
        Self {
            run,
            spell,
            known: FxHashMap::default(),
        }
    }

    pub fn of(&mut self, activity: Activity) -> &str {
        self.known
            .entry(activity)
            .or_insert_with(|| (self.spell)(&activity.label(&self.run.trace)))
    }
}

/// A sample's functions, from the outermost.
pub fn stack(run: &Run, rank: &Rank, sample: &Sample) -> String {
    let names: Vec<_> = outwards(rank, sample.frame)
        .map(|frame| run.trace.name(frame.function))
        .collect();
    names.into_iter().rev().collect::<Vec<_>>().join(";")
}

/// A rank's samples in the order of each lane, with their times and whether they are inside MPI.
pub fn samples(rank: &Rank) -> Vec<(&Sample, Nanos, bool)> {
    let in_calls = rank
        .samples_in_calls
        .iter()
        .map(|sample| (sample, time_in_call(rank, sample), true));
    let mut all: Vec<_> = rank
        .samples
        .iter()
        .map(|sample| (sample, time_of(rank, sample), false))
        .chain(in_calls)
        .collect();
    all.sort_by_key(|(sample, ..)| sample.call);
    all
}
