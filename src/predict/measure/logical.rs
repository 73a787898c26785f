//! The parallelism of a discrete-event simulation's model, whatever protocol ran it.
//!
//! An event follows the one that caused it, and the one before it in virtual time on its process.

use critpath_trace::{LogicalEvent, Nanos};
use rustc_hash::FxHashMap;
use serde::Serialize;

use crate::predict::caveat::Flaw;
use crate::predict::statistics::share;
use crate::run::{Run, seconds};

#[derive(Clone, Debug, Serialize)]
pub struct Simulation {
    pub events: usize,
    pub processes: usize,
    pub work_s: f64,
    pub critical_path_s: f64,
    pub average_parallelism: f64,
}

impl Simulation {
    pub fn of(run: &Run) -> Result<Option<Self>, Flaw> {
        Self::of_events(
            run.trace
                .ranks
                .iter()
                .flat_map(|rank| &rank.logical_events)
                .collect(),
        )
    }

    fn of_events(mut events: Vec<&LogicalEvent>) -> Result<Option<Self>, Flaw> {
        events.sort_by(|a, b| {
            a.process
                .cmp(&b.process)
                .then(a.virtual_time.total_cmp(&b.virtual_time))
        });
        let index_of: FxHashMap<u64, usize> = events
            .iter()
            .enumerate()
            .map(|(i, event)| (event.id, i))
            .collect();
        let needs = |index: usize| {
            let before = index
                .checked_sub(1)
                .filter(|&before| events[before].process == events[index].process);
            before.into_iter().chain(
                events[index]
                    .cause
                    .and_then(|cause| index_of.get(&cause).copied()),
            )
        };
        let (mut ends, mut pending) = (vec![None::<Nanos>; events.len()], Vec::new());
        for first in 0..events.len() {
            pending.push(first);
            while let Some(&index) = pending.last() {
                if pending.len() > events.len() {
                    return Err(Flaw::CausalCycle);
                } else if let Some(open) = needs(index).find(|&need| ends[need].is_none()) {
                    pending.push(open);
                } else {
                    let start = needs(index)
                        .filter_map(|need| ends[need])
                        .max()
                        .unwrap_or(0);
                    ends[index] = Some(start.saturating_add(events[index].service));
                    pending.pop();
                }
            }
        }
        let work_s = events.iter().map(|event| seconds(event.service)).sum();
        Ok(ends.into_iter().flatten().max().map(|length| Self {
            events: events.len(),
            processes: events.chunk_by(|a, b| a.process == b.process).count(),
            work_s,
            critical_path_s: seconds(length),
            average_parallelism: share(work_s, seconds(length)).max(1.0),
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn event(
        id: u64,
        process: u32,
        virtual_time: f64,
        service: Nanos,
        cause: Option<u64>,
    ) -> LogicalEvent {
        LogicalEvent {
            id,
            process,
            virtual_time,
            service,
            cause,
        }
    }

    #[test]
    fn an_event_waits_for_its_cause_and_for_its_process() {
        // Event 3 starts at 5, after its cause on the other process, and event 4 follows it.
        let events = [
            event(4, 0, 3.0, 1, None),
            event(3, 0, 2.0, 2, Some(2)),
            event(1, 0, 1.0, 4, None),
            event(2, 1, 2.0, 5, None),
        ];
        let simulation = Simulation::of_events(events.iter().collect())
            .unwrap()
            .unwrap();
        assert_eq!(
            (simulation.processes, simulation.critical_path_s),
            (2, 8e-9)
        );
        assert!((simulation.average_parallelism - 1.5).abs() < 1e-9);
    }

    #[test]
    fn causes_in_a_cycle_are_refused() {
        let events = [event(1, 0, 1.0, 1, Some(2)), event(2, 1, 1.0, 1, Some(1))];
        let refusal = Simulation::of_events(events.iter().collect()).unwrap_err();
        assert_eq!(refusal, Flaw::CausalCycle);
    }
}
