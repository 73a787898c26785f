//! One thread's records, and the lane that they make.

use critpath_trace::{Count, Nanos};

use super::openmp::{self, Regions};
use super::polls::{self, Polls};
use crate::text::draft::{Draft, DraftCall, Lane, Name, Region, Sample};

pub const RUNNING: u64 = 1;
const NOT_CREATED: u64 = 2;

#[derive(Clone, Copy)]
pub struct State {
    pub begin: Nanos,
    pub end: Nanos,
    pub state: u64,
}

/// What one event record says. Records at one time may add to each other.
#[derive(Clone, Copy, Default)]
pub struct Event {
    pub time: Nanos,
    pub leaves: bool,
    pub enters: Option<Name>,
    pub details: Details,
    pub caller: Name,
}

/// What an entry says about a collective.
#[derive(Clone, Copy, Default)]
pub struct Details {
    pub communicator: Option<u32>,
    pub is_root: bool,
    /// Sent and received.
    pub bytes: [Option<u64>; 2],
}

#[derive(Default)]
pub struct Thread {
    pub states: Vec<State>,
    pub events: Vec<Event>,
    /// A user function that is entered, or none where one is left.
    pub functions: Vec<(Nanos, Option<Name>)>,
    pub samples: Vec<Sample>,
    /// When counters were read, with the instructions and cycles if those were among them.
    pub readings: Vec<(Nanos, Option<(u64, u64)>)>,
    pub polls: Vec<(Nanos, Polls)>,
    /// The time of the tracer's flushes, and the start of the last.
    pub flushes: (Nanos, Nanos),
    pub has_messages: bool,
    pub openmp: openmp::Events,
}

/// A lane, with the details of its collective calls.
pub struct Timeline {
    pub lane: Lane,
    pub details: Vec<Details>,
    pub ends_in_call: bool,
}

impl Thread {
    pub fn calls_mpi(&self) -> bool {
        self.has_messages || self.events.iter().any(|event| event.enters.is_some())
    }

    /// `limit` is the end of the trace. `state_name` names the time that is neither running nor in a call.
    pub fn into_timeline(
        mut self,
        draft: &mut Draft,
        is_main: bool,
        limit: Nanos,
        parallel: Option<&Regions>,
        mut state_name: impl FnMut(&mut Draft, Option<u64>) -> Name,
    ) -> Result<Option<Timeline>, String> {
        self.events.sort_by_key(|event| event.time);
        self.functions.sort_by_key(|change| change.0);
        self.states
            .retain(|state| state.state != NOT_CREATED && state.begin <= limit.min(state.end));
        self.states.sort_by_key(|state| (state.begin, state.end));
        let regions = self.regions(draft)?;
        let (mut calls, ends_in_call) = self.calls(draft, limit);
        if polls::widen(&mut calls, &mut self.polls) > limit / 100 {
            draft.leaves_out("Extrae does not say when some failed tests or probes took place, so waiting in them counts as work");
        }
        if self.flushes.0 > limit / 100 {
            draft.leaves_out("Extrae spent over 1% of the run writing out its buffer, which an untraced run is spared; give it a larger one");
        }
        let in_calls = calls.iter().map(|(call, _)| (call.entry, call.exit));
        let in_states = self
            .states
            .iter()
            .map(|state| (state.begin, state.end.min(limit)));
        let everything = is_main || calls.is_empty() || parallel.is_some();
        let spans = in_calls.chain(in_states.filter(|_| everything));
        let whole = (self.states.is_empty() && is_main && self.calls_mpi()).then_some((0, limit));
        let Some((start, end)) = spans
            .chain(whole)
            .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
        else {
            return Ok(None);
        };

        let mut timeline = Timeline {
            lane: Lane {
                start,
                end,
                ..Lane::default()
            },
            details: Vec::new(),
            ends_in_call,
        };
        let (mut now, mut states) = (start, self.states.iter().peekable());
        let mut paused_in = Vec::new();
        let last = DraftCall::pause(Name::default(), end, end);
        for (index, (mut call, details)) in calls
            .iter()
            .copied()
            .chain([(last, Details::default())])
            .enumerate()
        {
            while now < call.entry && !self.states.is_empty() {
                while states.next_if(|state| state.end <= now).is_some() {}
                let (until, state) = match states.peek() {
                    Some(state) if state.begin <= now => (state.end, Some(state.state)),
                    next => (next.map_or(Nanos::MAX, |state| state.begin), None),
                };
                let until = until.min(call.entry);
                if state != Some(RUNNING) {
                    timeline.lane.calls.push(DraftCall::pause(
                        state_name(draft, state),
                        now,
                        until,
                    ));
                    paused_in.push(state);
                }
                now = until;
            }
            if index < calls.len() {
                let entered = regions
                    .partition_point(|change| change.0 <= call.entry && change.0 < call.exit);
                call.region = entered
                    .checked_sub(1)
                    .map_or(Region::default(), |change| regions[change].1);
                timeline.lane.calls.push(call);
                timeline
                    .details
                    .extend(draft.traits(call.function).collective.map(|_| details));
                now = call.exit;
            }
        }
        parallel.inspect(|regions| {
            regions.convert(&mut timeline.lane, paused_in, &mut self.openmp, is_main)
        });
        timeline.lane.counts = self.counts();
        (timeline.lane.regions, timeline.lane.samples) = (regions, self.samples);
        Ok(Some(timeline))
    }

    /// A reading belongs to the state that it ends or lies in.
    fn counts(&mut self) -> Vec<Count> {
        self.readings.sort_by_key(|reading| reading.0);
        let mut before = 0;
        let count = |&(end, counted): &(Nanos, Option<(u64, u64)>)| {
            let (before, (instructions, cycles)) = (std::mem::replace(&mut before, end), counted?);
            let state =
                self.states[..self.states.partition_point(|state| state.begin < end)].last()?;
            let start = before.max(state.begin);
            (state.state == RUNNING && end <= state.end).then_some(Count {
                start,
                end,
                instructions,
                cycles,
            })
        };
        self.readings.iter().filter_map(count).collect()
    }

    fn regions(&self, draft: &mut Draft) -> Result<Vec<(Nanos, Region)>, String> {
        let mut region = Region::default();
        let change = |&(time, function): &(Nanos, Option<Name>)| {
            region =
                function.map_or(Ok(draft.parent(region)), |name| draft.region(region, name))?;
            Ok((time, region))
        };
        self.functions.iter().map(change).collect()
    }

    /// The calls in order, and whether the trace ends inside the last.
    fn calls(&self, draft: &Draft, limit: Nanos) -> (Vec<(DraftCall, Details)>, bool) {
        let (mut calls, mut is_open) = (Vec::<(DraftCall, Details)>::new(), false);
        for event in self.events.iter().take_while(|event| event.time <= limit) {
            if let Some((call, _)) = calls
                .last_mut()
                .filter(|_| is_open && (event.leaves || event.enters.is_some()))
            {
                (call.exit, is_open) = (event.time, false);
            }
            if let Some(function) = event.enters {
                let role = draft.traits(function).role;
                calls.push((
                    DraftCall {
                        role,
                        ..DraftCall::pause(function, event.time, limit)
                    },
                    Details::default(),
                ));
                is_open = true;
            }
            // Some versions of Extrae give a collective's details when it is left.
            if let Some((call, details)) = calls
                .last_mut()
                .filter(|(call, _)| is_open || call.exit == event.time)
            {
                call.caller = if call.caller == Name::default() {
                    event.caller
                } else {
                    call.caller
                };
                details.communicator = details.communicator.or(event.details.communicator);
                details.is_root |= event.details.is_root;
                details.bytes =
                    [0, 1].map(|side| details.bytes[side].max(event.details.bytes[side]));
            }
        }
        (calls, is_open)
    }
}
