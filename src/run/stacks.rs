//! What a run knows of the functions that ran in its work.

use std::ops::Range;

use critpath_trace::{Absence, CallId, Frame, FrameId, NameId, Nanos, Origin, Rank, Sample, Trace};

use super::View;
use crate::partition::Partition;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FunctionSource {
    None,
    /// Each region is also the frame with its number.
    Regions,
    Samples,
}

impl FunctionSource {
    pub(super) fn prepare(trace: &mut Trace, partition: &Partition) -> Self {
        /// With fewer samples, a tracer's regions say more.
        const ENOUGH_SAMPLES: u64 = 100;
        let samples = trace
            .ranks
            .iter()
            .map(|rank| (rank.samples.len() + rank.samples_in_calls.len()) as u64);
        let samples = partition.sum(samples.sum());
        let has_regions = trace.info.regions_are_functions
            && trace.ranks.iter().any(|rank| rank.regions.len() > 1);
        match (partition.reduce(has_regions, |a, b| a || b), samples) {
            (false, 0) => return Self::None,
            (false, _) | (_, ENOUGH_SAMPLES..) => return Self::Samples,
            _ => {}
        }
        for rank in &mut trace.ranks {
            let frame = |region: &critpath_trace::Region| Frame {
                function: region.name,
                caller: FrameId(region.parent.0),
                ..Frame::default()
            };
            (rank.samples, rank.samples_in_calls) = Default::default();
            rank.frames = rank.regions.iter().map(frame).collect();
        }
        Self::Regions
    }
}

/// Something that belongs to a call, in a list that is in the order of calls.
pub trait OfCall {
    fn call(&self) -> CallId;
}

impl OfCall for Sample {
    fn call(&self) -> CallId {
        self.call
    }
}

impl OfCall for Absence {
    fn call(&self) -> CallId {
        self.call
    }
}

#[inline]
pub fn of_calls<'a, T: OfCall>(all: &'a [T], calls: &Range<usize>) -> &'a [T] {
    let rest = &all[all.partition_point(|item| item.call().index() < calls.start)..];
    &rest[..rest
        .iter()
        .take_while(|item| item.call().index() < calls.end)
        .count()]
}

/// Those of a rank's samples or absences that lie on the lanes of a view.
pub fn shown<'a, T: OfCall>(
    rank: &'a Rank,
    view: View,
    all: &'a [T],
) -> impl Iterator<Item = &'a T> {
    all.iter()
        .filter(move |it| view.shows_call(rank, it.call().index()))
}

/// The part of the burst before `call` for which the thread was off its processor.
#[inline]
pub fn absence(rank: &Rank, call: usize) -> Nanos {
    of_calls(&rank.absences, &(call..call + 1))
        .first()
        .map_or(0, |absence| absence.duration)
}

/// When a sample of work was taken.
pub fn time_of(rank: &Rank, sample: &Sample) -> Nanos {
    let (call, length) = (sample.call.index(), rank.burst(sample.call.index()));
    rank.entry(call) - length + ((f64::from(sample.position) * length as f64) as Nanos).min(length)
}

pub fn time_in_call(rank: &Rank, sample: &Sample) -> Nanos {
    let (entry, exit) = (
        rank.entry(sample.call.index()),
        rank.exit(sample.call.index()),
    );
    exit.min(entry + (f64::from(sample.position) * (exit - entry) as f64) as Nanos)
}

/// A frame and its callers, the innermost first.
pub fn outwards(rank: &Rank, frame: FrameId) -> impl Iterator<Item = &Frame> {
    let ids = std::iter::successors(Some(frame), |id| Some(rank.frames[id.index()].caller));
    ids.take_while(|&id| id != FrameId::ROOT)
        .map(|id| &rank.frames[id.index()])
}

/// A value for each frame, from the frame and its caller's value.
pub fn inherit<T: Copy>(rank: &Rank, root: T, value: impl Fn(&Frame, T) -> T) -> Vec<T> {
    let mut values = vec![root];
    rank.frames
        .iter()
        .skip(1)
        .for_each(|frame| values.push(value(frame, values[frame.caller.index()])));
    values
}

/// For each frame, the function that is to blame for its time: the innermost that is the program's own.
pub fn owners(rank: &Rank) -> Vec<NameId> {
    let owners = inherit(
        rank,
        (NameId::EMPTY, false),
        |frame, (caller, is_own)| match frame.origin {
            Origin::Program => (frame.function, true),
            _ => (if is_own { caller } else { frame.function }, is_own),
        },
    );
    owners.into_iter().map(|(function, _)| function).collect()
}

/// Keeps what lies within `window`. The rank's times are still whole.
pub(super) fn clamp(rank: &mut Rank, window: &Range<Nanos>) {
    let inside = |time: Nanos| time.clamp(window.start, window.end);
    let burst = |call: CallId| {
        rank.entry(call.index()) - rank.burst(call.index())..rank.entry(call.index())
    };
    let clamped = |sample: &Sample, time: Nanos, whole: Range<Nanos>| {
        let (start, end) = (inside(whole.start), inside(whole.end));
        let position = time.saturating_sub(start) as f32 / (end - start).max(1) as f32;
        window.contains(&time).then_some(Sample {
            position,
            ..*sample
        })
    };
    let samples = rank
        .samples
        .iter()
        .filter_map(|it| clamped(it, time_of(rank, it), burst(it.call)));
    let samples: Vec<_> = samples.collect();
    let in_calls = rank.samples_in_calls.iter().filter_map(|sample| {
        clamped(
            sample,
            time_in_call(rank, sample),
            rank.entry(sample.call.index())..rank.exit(sample.call.index()),
        )
    });
    // Only its samples tell where in a burst the thread was on its processor.
    let absence = |absence: &Absence| {
        let (Range { start, end }, calls) = (
            burst(absence.call),
            absence.call.index()..absence.call.index() + 1,
        );
        let weight = |samples| {
            of_calls::<Sample>(samples, &calls)
                .iter()
                .map(|it| f64::from(it.weight))
                .sum::<f64>()
        };
        let (kept, whole) = (inside(end) - inside(start), weight(&rank.samples));
        let share = if whole > 0.0 {
            weight(&samples) / whole
        } else {
            kept as f64 / (end - start) as f64
        };
        let present =
            ((end - start).saturating_sub(absence.duration) as f64 * share).round() as Nanos;
        let duration = kept.saturating_sub(present).min(absence.duration);
        (duration > 0).then_some(Absence {
            duration,
            displaced: absence.displaced.min(duration),
            ..*absence
        })
    };
    (rank.absences, rank.samples_in_calls) = (
        rank.absences.iter().filter_map(absence).collect(),
        in_calls.collect(),
    );
    rank.samples = samples;
}
