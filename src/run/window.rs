//! Narrows a run to a stretch of time.
//!
//! Messages are matched in the whole trace first, and then every time is clamped to the window. So a
//! message that crosses an edge keeps its partner, and a wait keeps its part inside.

use std::ops::Range;
use std::str::FromStr;

use critpath_trace::{Nanos, Rank, Role, Trace};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::{View, seconds};
use crate::graph::{Graph, RankLinks};
use crate::partition::Partition;
use crate::warning::Warning;
use crate::wording::quantity::parse_seconds;
use crate::wording::units::duration;
use crate::{Error, Result};

/// An edge of a [`Window`].
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Moment {
    /// Seconds after the start of the trace.
    Seconds(f64),
    /// When the first rank returns from `MPI_Init`.
    Init,
    /// When the last rank enters `MPI_Finalize`.
    Finalize,
}

impl FromStr for Moment {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.trim().to_ascii_lowercase().as_str() {
            "init" => Ok(Self::Init),
            "finalize" | "finalise" => Ok(Self::Finalize),
            _ => parse_seconds(text)
                .map(Self::Seconds)
                .map_err(|cause| Error::Usage(format!("{cause}, init or finalize"))),
        }
    }
}

/// The part of a run to analyse. The default is all of it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Window {
    from: Option<Moment>,
    to: Option<Moment>,
    /// The trace's own times between which it was recorded, if that was only a stretch of the run.
    recorded: Option<(Nanos, Nanos)>,
}

impl Window {
    /// A window with either edge, or both.
    pub fn new(from: Option<Moment>, to: Option<Moment>) -> Self {
        Self {
            from,
            to,
            recorded: None,
        }
    }

    pub(super) fn within(self, times: Range<Nanos>) -> Self {
        Self {
            recorded: Some((times.start, times.end)),
            ..self
        }
    }

    /// The window in the trace's own times. A moment that the trace lacks becomes the trace's edge.
    pub(super) fn times(self, landmarks: &Landmarks) -> Range<Nanos> {
        let (start, end) = landmarks.whole.unwrap_or_default();
        let time_of = |moment| match moment {
            Moment::Seconds(time) => start.saturating_add((time * 1e9).round() as Nanos),
            Moment::Init => landmarks.init.unwrap_or(start),
            Moment::Finalize => landmarks.finalize.unwrap_or(end),
        };
        let (first, last) = self.recorded.unwrap_or((start, end));
        self.from.map_or(start, time_of).max(first)..self.to.map_or(end, time_of).min(end).min(last)
    }

    fn names(self, moment: Moment) -> bool {
        self.from == Some(moment) || self.to == Some(moment)
    }

    pub(super) fn cut(
        self,
        trace: &mut Trace,
        graph: &mut Graph,
        partition: &Partition,
        warnings: &mut Vec<Warning>,
    ) -> Result<Span> {
        let landmarks = Landmarks::of(trace, partition, self);
        let (Range { start, end }, (origin, last)) =
            (self.times(&landmarks), landmarks.whole.unwrap_or_default());
        // A trace that ends at MPI_Finalize also starts with the return of MPI_Init.
        let lacks_init =
            self.names(Moment::Init) && landmarks.init.is_none() && !trace.info.ends_at_finalize;
        let lacks_finalize =
            self.names(Moment::Finalize) && landmarks.finalize.is_none() && self.recorded.is_none();
        for (lacks, function) in [(lacks_init, "MPI_Init"), (lacks_finalize, "MPI_Finalize")] {
            if lacks {
                warnings.push(Warning::WindowLacks { function });
            }
        }
        if self != Self::default() && start >= end {
            let [start, end, length] =
                [start, end, last].map(|time| duration(seconds(time - origin)));
            return Err(Error::Usage(format!(
                "the window from {start} to {end} is empty; the trace lasts {length}"
            )));
        }
        let span = Span {
            origin,
            start,
            end,
            cuts_start: start > origin,
            cuts_end: end < last,
            is_of_a_stretch: self.recorded.is_some(),
        };
        // In a job that was killed, a team thread may have gone on for longer than any rank.
        let overhangs = |rank: &Rank| {
            let mut lanes = rank.lanes.iter();
            lanes.any(|lane| lane.start < start || rank.lane_end(lane) > end)
        };
        if span.cuts_start || span.cuts_end || trace.ranks.iter().any(overhangs) {
            trace
                .ranks
                .par_iter_mut()
                .zip(&mut graph.ranks)
                .for_each(|(rank, links)| span.clamp(rank, links));
            graph.lay_slabs_out(trace);
        }
        Ok(span)
    }
}

/// The times of a trace that a window can refer to.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Landmarks {
    /// The first and last times, unless there are no lanes.
    pub whole: Option<(Nanos, Nanos)>,
    init: Option<Nanos>,
    finalize: Option<Nanos>,
}

impl Landmarks {
    /// Looks only for the calls that `window` names.
    pub fn of(trace: &Trace, partition: &Partition, window: Window) -> Self {
        let of_rank = |rank: &Rank| {
            let find = |role, moment| {
                window
                    .names(moment)
                    .then(|| (0..rank.calls.len()).find(|&call| rank.site_of(call).role == role))?
            };
            let lanes = View::Ranks
                .lanes(rank)
                .map(|lane| (lane.start, rank.lane_end(lane)));
            let calls = rank.mpi_calls_of_team();
            let times = lanes.chain(calls.map(|call| (rank.entry(call), rank.exit(call))));
            Self {
                whole: times.reduce(spanning),
                init: find(Role::Init, Moment::Init).map(|call| rank.exit(call)),
                finalize: find(Role::Finalize, Moment::Finalize).map(|call| rank.entry(call)),
            }
        };
        partition.reduce(
            trace
                .ranks
                .iter()
                .map(of_rank)
                .fold(Self::default(), Self::with),
            Self::with,
        )
    }

    pub fn with(self, other: Self) -> Self {
        Self {
            whole: self.whole.into_iter().chain(other.whole).reduce(spanning),
            init: self.init.into_iter().chain(other.init).min(),
            finalize: self.finalize.max(other.finalize),
        }
    }
}

fn spanning(
    (start, end): (Nanos, Nanos),
    (other_start, other_end): (Nanos, Nanos),
) -> (Nanos, Nanos) {
    (start.min(other_start), end.max(other_end))
}

/// A window in a trace's own times.
#[derive(Clone, Copy, Debug, Default)]
pub struct Span {
    /// The start of the whole trace, from which times are shown.
    pub origin: Nanos,
    pub start: Nanos,
    pub end: Nanos,
    pub is_of_a_stretch: bool,
    cuts_start: bool,
    cuts_end: bool,
}

impl Span {
    /// Whether a call lies at least partly inside.
    #[inline(always)]
    pub fn holds(&self, rank: &Rank, call: usize) -> bool {
        !(self.cuts_start && rank.exit(call) <= self.start
            || self.cuts_end && rank.entry(call) >= self.end)
    }

    fn clamp(&self, rank: &mut Rank, links: &mut RankLinks) {
        let inside = |time: Nanos| time.clamp(self.start, self.end);
        let burst_start =
            |rank: &Rank, call: usize| rank.burst_start(&rank.lanes[rank.lane_of(call)], call);
        super::stacks::clamp(rank, &(self.start..self.end));
        let mut pieces = std::mem::take(&mut rank.pieces);
        for burst in pieces.chunk_by_mut(|a, b| a.call == b.call) {
            let mut time = burst_start(rank, burst[0].call.index());
            for piece in burst {
                let start = time;
                time += piece.duration;
                piece.duration = inside(time) - inside(start);
            }
        }
        pieces.retain(|piece| piece.duration > 0);
        rank.pieces = pieces;
        for call in 0..rank.cpu.len() {
            let (start, end) = (burst_start(rank, call), rank.entry(call));
            let kept = u128::from(rank.cpu[call]) * u128::from(inside(end) - inside(start));
            rank.cpu[call] = (kept / u128::from((end - start).max(1))) as Nanos;
        }
        let mut tasks = std::mem::take(&mut rank.tasks);
        tasks.retain(|task| {
            rank.entry(task.call.index()) > self.start
                && burst_start(rank, task.call.index()) < self.end
        });
        rank.tasks = tasks;

        rank.move_times(inside);
        links.waits.retain(|wait| {
            wait.ready = inside(wait.ready);
            wait.ready > rank.entry(wait.call as usize)
        });
    }
}
