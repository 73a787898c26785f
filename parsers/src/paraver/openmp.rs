//! OpenMP as Extrae writes it. States say when a thread does not run, and events why.

use std::ops::Range;

use critpath_trace::{Nanos, Role, Teamwork};

use super::thread::{RUNNING, Thread};
use crate::text::draft::{DraftCall, Lane, Name, ThreadDetail};

const PARALLEL: u64 = 60_000_001;
const BARRIER: u64 = 60_000_005;
const LOCKS: [u64; 2] = [60_000_006, 60_000_007];
const ORDERED: u64 = 60_000_010;
pub const FUNCTION: u64 = 60_000_018;
pub const FUNCTION_LINE: u64 = 60_000_118;
const TASK_WAITS: [u64; 3] = [60_000_022, 60_000_025, 60_000_026];
const TASK_CREATION: u64 = 60_000_024;
const LOCK_ADDRESS: u64 = 60_000_032;
const LOCKING: u64 = 3;
const UNLOCKING: u64 = 5;

const IDLE: u64 = 0;
const SYNCHRONISATION: u64 = 5;
const FORK_OR_JOIN: u64 = 7;

#[derive(Default)]
pub struct Events {
    /// Why a thread stops running at a time, and the locks that it names.
    reasons: Vec<(Nanos, Teamwork)>,
    locks: Vec<(Nanos, u32)>,
    /// When a region opens or closes.
    edges: Vec<(Nanos, bool)>,
    pub functions: Vec<(Nanos, Name)>,
    /// It is a POSIX thread or a GPU's stream, or starts those.
    is_of_other_kind: bool,
}

impl Events {
    pub fn has_regions(&self) -> bool {
        !self.edges.is_empty()
    }

    pub fn add(&mut self, time: Nanos, kind: u64, value: u64) {
        let mut because = |reason| self.reasons.push((time, reason));
        match (kind, value) {
            (PARALLEL, _) => self.edges.push((time, value != 0)),
            (LOCK_ADDRESS, 1..) => self.locks.push((time, (value >> 2) as u32)),
            (_, LOCKING) if LOCKS.contains(&kind) || kind == ORDERED => because(Teamwork::Lock),
            (_, UNLOCKING) if LOCKS.contains(&kind) || kind == ORDERED => {
                because(Teamwork::Release)
            }
            (BARRIER, 1..) => because(Teamwork::Barrier),
            (TASK_CREATION, 1..) => because(Teamwork::Spawn),
            (_, 1..) if TASK_WAITS.contains(&kind) => because(Teamwork::Tasks),
            (61_000_000..65_000_000, _) => self.is_of_other_kind = true,
            _ => {}
        }
    }

    fn at<T: Copy>(list: &[(Nanos, T)], time: Nanos) -> Option<T> {
        list[list.partition_point(|it| it.0 < time)..]
            .first()
            .filter(|it| it.0 == time)
            .map(|it| it.1)
    }
}

/// A task's outermost parallel regions, in order.
#[derive(Default)]
pub struct Regions(Vec<(Range<Nanos>, Name)>);

pub fn is_worker(thread: &Thread) -> bool {
    let has_only_openmp = !thread.openmp.is_of_other_kind && !thread.calls_mpi();
    (has_only_openmp || !thread.openmp.functions.is_empty())
        && thread.states.iter().any(|state| state.state == RUNNING)
}

impl Regions {
    /// In a trace without their events, regions are where the other threads are not idle.
    pub fn of<'a>(
        main: &Thread,
        others: impl Iterator<Item = &'a Thread>,
        unnamed: Name,
        limit: Nanos,
    ) -> Self {
        let (mut edges, events) = (main.openmp.edges.clone(), &main.openmp);
        // MPI's barriers have the same state.
        let in_mpi: rustc_hash::FxHashSet<_> = main
            .events
            .iter()
            .filter(|it| it.enters.is_some())
            .map(|it| it.time)
            .collect();
        let synchronises = main.states.iter().any(|state| {
            [SYNCHRONISATION, FORK_OR_JOIN].contains(&state.state) && !in_mpi.contains(&state.begin)
        });
        if edges.is_empty() && synchronises && !events.is_of_other_kind {
            let states = others
                .filter(|thread| is_worker(thread))
                .flat_map(|thread| &thread.states);
            let busy = states.filter(|state| [RUNNING, SYNCHRONISATION].contains(&state.state));
            edges.extend(busy.flat_map(|state| [(state.begin, true), (state.end, false)]));
            edges.sort_by_key(|&(time, opens)| (time, !opens));
        }
        edges.sort_by_key(|edge| edge.0);
        let (mut regions, mut depth) = (Vec::<(Range<Nanos>, Name)>::new(), 0_u64);
        for (time, opens) in edges {
            regions.extend((opens && depth == 0).then_some((time..limit.max(time), unnamed)));
            depth = if opens {
                depth + 1
            } else {
                depth.saturating_sub(1)
            };
            if let Some((times, name)) = regions
                .last_mut()
                .filter(|last| depth == 0 && last.0.end >= time)
            {
                let function = events.functions
                    [events.functions.partition_point(|it| it.0 < times.start)..]
                    .first();
                (times.end, *name) = (
                    time,
                    function
                        .filter(|it| it.0 <= time)
                        .map_or(unnamed, |it| it.1),
                );
            }
        }
        Self(regions)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    fn at(&self, time: Nanos) -> Option<&(Range<Nanos>, Name)> {
        self.0[..self.0.partition_point(|region| region.0.start <= time)]
            .last()
            .filter(|region| time <= region.0.end)
    }

    /// Turns the pauses of a lane that are OpenMP's into its calls. `states` has that of each pause.
    pub fn convert(
        &self,
        lane: &mut Lane,
        states: Vec<Option<u64>>,
        events: &mut Events,
        is_main: bool,
    ) {
        events.reasons.sort_by_key(|reason| reason.0);
        events.locks.sort_by_key(|lock| lock.0);
        let (mut states, mut calls) = (states.into_iter(), Vec::new());
        let instant = |kind, time| DraftCall {
            role: Role::Threads(kind),
            ..DraftCall::pause(Name::default(), time, time)
        };
        calls.extend((!is_main).then(|| instant(Teamwork::Idle, lane.start)));
        for call in std::mem::take(&mut lane.calls) {
            let (state, reason) = (
                (call.role == Role::Pause).then(|| states.next()).flatten(),
                Events::at(&events.reasons, call.entry),
            );
            let kind = match state {
                Some(None | Some(IDLE)) if !is_main => Teamwork::Idle,
                Some(Some(SYNCHRONISATION)) => reason.unwrap_or(Teamwork::Barrier),
                Some(Some(FORK_OR_JOIN | IDLE)) => reason.unwrap_or(Teamwork::Other),
                _ => {
                    calls.push(call);
                    continue;
                }
            };
            match calls.last_mut().filter(|last| {
                kind == Teamwork::Idle
                    && (last.role, last.exit) == (Role::Threads(kind), call.entry)
            }) {
                Some(idle) => idle.exit = call.exit,
                None => {
                    calls.extend(
                        (kind == Teamwork::Idle).then(|| instant(Teamwork::Arrive, call.entry)),
                    );
                    calls.push(DraftCall {
                        role: Role::Threads(kind),
                        ..call
                    });
                }
            }
        }
        if is_main {
            self.add_edges(&mut calls, instant);
        } else if let Some(idle) = calls.pop_if(|last| {
            last.role == Role::Threads(Teamwork::Idle)
                && last.exit >= lane.end
                && last.entry > lane.start
        }) {
            lane.end = idle.entry;
        } else {
            calls.push(instant(Teamwork::Arrive, lane.end));
        }
        let (mut region, mut held) = (Name::default(), 0);
        for call in &mut calls {
            let Role::Threads(kind) = call.role else {
                continue;
            };
            let time = if kind == Teamwork::Idle {
                call.exit
            } else {
                call.entry
            };
            let around = self
                .at(time)
                .filter(|it| time < it.0.end || kind.ends_region())
                .map(|it| it.1);
            region = if is_main || kind == Teamwork::Idle {
                around.unwrap_or_default()
            } else {
                region
            };
            call.caller = if kind == Teamwork::Fork {
                Name::default()
            } else {
                region
            };
            // Extrae names a lock once it is held.
            held = Events::at(&events.locks, call.exit)
                .filter(|_| kind == Teamwork::Lock)
                .unwrap_or(held);
            let key = if matches!(kind, Teamwork::Lock | Teamwork::Release) {
                held
            } else {
                0
            };
            lane.thread_details.push(ThreadDetail {
                region,
                key,
                folded: 0,
            });
        }
        lane.calls = calls;
    }

    /// The stay at each edge of a region is its fork or join. Where there is none, one of no length is added.
    fn add_edges(
        &self,
        calls: &mut Vec<DraftCall>,
        instant: impl Fn(Teamwork, Nanos) -> DraftCall,
    ) {
        let mut added = Vec::new();
        for (Range { start, end }, _) in &self.0 {
            let is_plain = |call: &&mut DraftCall| {
                matches!(
                    call.role,
                    Role::Threads(Teamwork::Other | Teamwork::Barrier)
                )
            };
            let first = calls.partition_point(|call| call.entry < *start);
            match calls
                .get_mut(first)
                .filter(is_plain)
                .filter(|call| call.entry == *start && call.exit < *end)
            {
                Some(call) => call.role = Role::Threads(Teamwork::Fork),
                None => added.push(instant(Teamwork::Fork, *start)),
            }
            let last = calls.partition_point(|call| call.exit < *end);
            match calls
                .get_mut(last)
                .filter(is_plain)
                .filter(|call| call.entry < *end)
            {
                Some(call) => call.role = Role::Threads(Teamwork::Join),
                None => added.push(instant(Teamwork::Join, *end)),
            }
        }
        calls.extend(added);
        calls.sort_by_key(|call| (call.entry, call.exit));
    }
}
