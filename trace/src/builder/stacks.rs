//! Ties samples and absences to their calls, once a lane's polls are folded and its calls final.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::RankBuilder;
use crate::{Absence, CallId, CallRow, Frame, FrameId, Nanos, Role, Sample, first_failing};

/// A sample, by its time.
#[derive(Clone, Copy)]
pub struct Sighting {
    pub time: Nanos,
    pub frame: FrameId,
    /// The time between samples, where the trace states it, and how many of those this one stands for.
    pub period: Option<Nanos>,
    pub periods: u32,
    /// False where that is not known.
    pub is_in_call: bool,
}

impl Sighting {
    /// From a trace that says no more.
    pub fn at(time: Nanos, frame: FrameId) -> Self {
        Self {
            time,
            frame,
            period: None,
            periods: 1,
            is_in_call: false,
        }
    }
}

/// Gives each distinct frame a number.
///
/// A new stack brings a chain of new frames, each right after its caller. Those are found by their
/// place, so the hash table grows with the stacks and not with their depth.
pub(super) struct Frames {
    pub items: Vec<Frame>,
    /// The frames that do not stand right after their callers.
    branches: FxHashMap<Frame, FrameId>,
}

impl Default for Frames {
    fn default() -> Self {
        Self {
            items: vec![Frame::default()],
            branches: FxHashMap::default(),
        }
    }
}

impl Frames {
    fn intern(&mut self, frame: Frame) -> FrameId {
        let fresh = FrameId(self.items.len() as u32);
        let after_caller = FrameId(frame.caller.0 + 1);
        let id = match self.items.get(after_caller.index()) {
            Some(&other) if other != frame => *self.branches.entry(frame).or_insert(fresh),
            _ => after_caller,
        };
        if id == fresh {
            self.items.push(frame);
        }
        id
    }
}

/// What the open lane has yet to tie to its calls.
#[derive(Default)]
pub(super) struct Untied {
    sightings: Vec<Sighting>,
    /// Each after a time in its burst.
    absences: Vec<(Nanos, Absence)>,
}

impl RankBuilder {
    pub fn frame(&mut self, frame: Frame) -> FrameId {
        self.frames.intern(frame)
    }

    /// Adds to the open lane, in any order. A sample outside the lane is dropped.
    pub fn sample(&mut self, sighting: Sighting) {
        self.untied.sightings.push(sighting);
    }

    /// Says that the thread was off its processor in the burst that ends at `entry`, or soon after it.
    pub fn absence(&mut self, entry: Nanos, asleep: Nanos, displaced: Nanos) {
        let absence = Absence {
            call: CallId::NEVER,
            duration: asleep.saturating_add(displaced),
            displaced,
        };
        self.untied.absences.push((entry, absence));
    }

    pub(super) fn tie_to_calls(&mut self, start: Nanos, calls: Range<usize>) {
        let (
            Untied {
                mut sightings,
                absences,
            },
            rank,
        ) = (std::mem::take(&mut self.untied), &mut self.rank);
        let burst_start = |call: usize| {
            if call == calls.start {
                start
            } else {
                rank.calls.get(call - 1).exit
            }
        };
        let call_at = |time: Nanos| {
            let call = first_failing(calls.clone(), |call| rank.calls.get(call).exit < time);
            (call < calls.end && time >= start).then_some(call)
        };
        sightings.sort_by_key(|sighting| sighting.time);
        let mut gaps: Vec<_> = sightings
            .windows(2)
            .map(|pair| pair[1].time - pair[0].time)
            .collect();
        let middle = gaps.len() / 2;
        let usual_gap = if gaps.is_empty() {
            0
        } else {
            *gaps.select_nth_unstable(middle).1
        };
        for Sighting {
            time,
            frame,
            period,
            periods,
            is_in_call,
        } in sightings
        {
            let Some(call) = call_at(time) else { continue };
            let CallRow { entry, exit, site } = rank.calls.get(call);
            let role = self.sites.items[site.index()].role;
            // Folding moves a thread's calls about, and its sampler knows better whether it worked.
            let is_work = !is_in_call
                && (time <= entry || period.is_some() && matches!(role, Role::Threads(_)));
            let (from, to, samples) = match role {
                _ if is_work => (burst_start(call), entry, &mut rank.samples),
                Role::Pause | Role::Threads(_) | Role::End => continue,
                _ => (entry, exit, &mut rank.samples_in_calls),
            };
            // A sample that makes up for missed ones must not bring the time of the last call into this burst.
            let since = time.saturating_sub(from);
            let period = period.unwrap_or(usual_gap);
            let weight = period.saturating_mul(periods.into()).min(since.max(period)) as f32;
            let position = (since as f32 / (to - from).max(1) as f32).min(1.0);
            samples.push(Sample {
                call: CallId(call as u32),
                frame,
                position,
                weight,
            });
        }
        for (time, mut absence) in absences {
            let Some(call) = call_at(time).filter(|&call| time <= rank.entry(call)) else {
                continue;
            };
            absence.call = CallId(call as u32);
            if let Some(earlier) = rank.absences.pop_if(|last| last.call == absence.call) {
                absence.duration = absence.duration.saturating_add(earlier.duration);
                absence.displaced = absence.displaced.saturating_add(earlier.displaced);
            }
            let duration = absence.duration.min(rank.entry(call) - burst_start(call));
            rank.absences.push(Absence {
                duration,
                displaced: absence.displaced.min(duration),
                ..absence
            });
        }
    }
}
