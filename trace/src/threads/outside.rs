//! A rank with threads as other ranks see it: it works until it is in MPI.
//!
//! From outside, the main thread's stays in OpenMP are work. The exception is a stay during which
//! another thread of the team is in MPI, as in an `omp single`: that call stands in for the rank.

use std::ops::Range;

use crate::{CallId, Lane, LaneKind, Nanos, Rank};

/// A stretch of a team thread's MPI call during which the main thread stayed in OpenMP.
#[derive(Clone, Debug)]
pub struct StandIn {
    /// The main thread's call.
    pub stay: CallId,
    pub call: CallId,
    pub times: Range<Nanos>,
}

impl Rank {
    pub(crate) fn classify_lanes(&mut self) {
        for index in 1..self.lanes.len() {
            let lane = &self.lanes[index];
            let has_stays = !self.thread_calls_in(&lane.calls).is_empty();
            let calls_mpi = || self.mpi_calls(lane).next().is_some();
            let only_serves_a_team = self.is_worker(lane) || (has_stays && !calls_mpi());
            self.lanes[index].kind = match only_serves_a_team {
                true => LaneKind::TeamThread,
                false => LaneKind::MpiThread,
            };
        }
    }

    fn mpi_calls(&self, lane: &Lane) -> impl Iterator<Item = usize> {
        let calls = lane.calls.clone();
        calls.filter(|&call| self.site_of(call).role.is_call())
    }

    /// The MPI calls of the team threads, lane after lane.
    pub fn mpi_calls_of_team(&self) -> impl Iterator<Item = usize> {
        let lanes = self.lanes.iter();
        let team = lanes.filter(|lane| lane.kind == LaneKind::TeamThread);
        team.flat_map(|lane| self.mpi_calls(lane))
    }

    /// Finds the stand-ins, and what each stay is as work. They hold until a time is changed.
    pub fn see_from_outside(&mut self) {
        if self.thread_calls.is_empty() {
            return;
        }
        let mut of_team: Vec<usize> = self.mpi_calls_of_team().collect();
        of_team.sort_by_key(|&call| self.entry(call));
        self.stand_ins = self.find_stand_ins(&of_team);
        let mut stays = std::mem::take(&mut self.thread_calls);
        let mut next_of_lane = 0;
        let mut later_stay = None;
        for stay in stays.iter_mut().rev() {
            let call = stay.call.index();
            // Every lane ends with a call that is no stay.
            if later_stay != Some(call + 1) {
                next_of_lane = call + 1;
            }
            later_stay = Some(call);
            let entry = self.entry(call);
            let next_of_team = of_team.get(of_team.partition_point(|&it| self.entry(it) < entry));
            let next = next_of_team.filter(|&&it| self.entry(it) < self.entry(next_of_lane));
            stay.next_mpi_site = self.site(next.copied().unwrap_or(next_of_lane));
            let stood_in = self.stand_ins_of(call).iter();
            let stood_in: Nanos = stood_in.map(|it| it.times.end - it.times.start).sum();
            stay.as_work = self.exit(call) - entry - stood_in;
        }
        self.thread_calls = stays;
    }

    /// `calls` and the result are in the order of time. Where several threads are in MPI at once,
    /// the first to enter counts.
    fn find_stand_ins(&self, calls: &[usize]) -> Vec<StandIn> {
        let stays = self.thread_calls_in(&self.lanes[0].calls);
        let mut stand_ins = Vec::new();
        let mut covered_until = 0;
        for &call in calls {
            let from = self.entry(call).max(covered_until);
            let until = self.exit(call);
            covered_until = until.max(covered_until);
            let first = stays.partition_point(|stay| self.exit(stay.call.index()) <= from);
            for stay in &stays[first..] {
                let row = self.calls.get(stay.call.index());
                if row.entry >= until {
                    break;
                }
                let times = row.entry.max(from)..row.exit.min(until);
                if !times.is_empty() {
                    stand_ins.push(StandIn {
                        stay: stay.call,
                        call: CallId(call as u32),
                        times,
                    });
                }
            }
        }
        stand_ins
    }

    /// Those during one call of the main thread.
    pub fn stand_ins_of(&self, stay: usize) -> &[StandIn] {
        let first_from = |call| self.stand_ins.partition_point(|it| it.stay.index() < call);
        &self.stand_ins[first_from(stay)..first_from(stay + 1)]
    }
}
