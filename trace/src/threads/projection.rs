//! A trace as its ranks alone: a thread's time in the OpenMP runtime is work, and workers that never call MPI are gone.

use std::ops::Range;

use crate::{Absence, CallId, CallRow, Lane, Nanos, Piece, Rank, Role, Sample, Trace};

impl Trace {
    pub fn without_threads(&self) -> Self {
        Self {
            info: self.info.clone(),
            ranks: self.ranks.iter().map(Rank::without_threads).collect(),
            names: self.names.clone(),
        }
    }
}

impl Rank {
    /// The calls of a lane that its rank keeps. Beyond the main thread those run from the first MPI call to the last.
    fn own_calls(&self, lane: &Lane) -> Option<Range<usize>> {
        if lane.calls.start == 0 || self.thread_calls_in(&lane.calls).is_empty() {
            return Some(lane.calls.clone());
        }
        let mut mpi = lane
            .calls
            .clone()
            .filter(|&call| self.site_of(call).role.is_call());
        let first = mpi.next()?;
        Some(first..mpi.next_back().unwrap_or(first) + 1)
    }

    fn without_threads(&self) -> Self {
        let mut new = Self {
            number: self.number,
            frames: self.frames.clone(),
            counts: self.counts.clone(),
            unresolved_receives: self.unresolved_receives,
            sites: self.sites.clone(),
            regions: self.regions.clone(),
            channels: self.channels.clone(),
            forms: self.forms.clone(),
            logical_events: self.logical_events.clone(),
            host: self.host.clone(),
            cores: self.cores.clone(),
            doubtful_clock: self.doubtful_clock,
            ..Self::default()
        };
        // For each call, the one whose burst or self it becomes.
        let mut ids = vec![CallId::NEVER; self.calls.len()];
        for lane in &self.lanes {
            self.own_calls(lane)
                .into_iter()
                .for_each(|calls| new.add_lane(self, lane, calls, &mut ids));
        }
        let renumbered = |call: CallId| {
            ids.get(call.index())
                .copied()
                .filter(|&id| id != CallId::NEVER)
        };
        (new.sends, new.receives, new.collectives) = (
            self.sends.clone(),
            self.receives.clone(),
            self.collectives.clone(),
        );
        new.renumber_operations(|call| renumbered(call).unwrap_or(CallId::NEVER));
        new.folded.extend(
            self.folded
                .iter()
                .filter_map(|&(call, polls)| Some((renumbered(call)?, polls))),
        );
        new.tasks.extend(self.tasks.iter().filter_map(|task| {
            Some(crate::MarkedTask {
                call: renumbered(task.call)?,
                ..*task
            })
        }));
        let in_mpi = self
            .samples_in_calls
            .iter()
            .filter(|sample| self.teamwork_of(sample.call.index()).is_none());
        new.samples_in_calls.extend(in_mpi.filter_map(|sample| {
            Some(Sample {
                call: renumbered(sample.call)?,
                ..*sample
            })
        }));
        let sample = |sample: &Sample| {
            let (old, call) = (sample.call.index(), renumbered(sample.call)?);
            let ahead = (new.entry(call.index()) - self.entry(old)) as f32
                + (1.0 - sample.position) * self.burst(old) as f32;
            let length = new.burst(call.index()) as f32;
            (length > 0.0).then_some(Sample {
                call,
                position: (1.0 - ahead / length).max(0.0),
                ..*sample
            })
        };
        new.samples = self.samples.iter().filter_map(sample).collect();
        for absence in &self.absences {
            let Some(call) = renumbered(absence.call).filter(|call| new.burst(call.index()) > 0)
            else {
                continue;
            };
            let earlier = new
                .absences
                .pop_if(|last| last.call == call)
                .map_or((0, 0), |it| (it.duration, it.displaced));
            new.absences.push(Absence {
                call,
                duration: absence.duration + earlier.0,
                displaced: absence.displaced + earlier.1,
            });
        }
        new
    }

    fn add_lane(&mut self, old: &Self, lane: &Lane, calls: Range<usize>, ids: &mut [CallId]) {
        let is_whole = calls == lane.calls;
        let (first, start) = (
            self.calls.len(),
            if is_whole {
                lane.start
            } else {
                old.entry(calls.start)
            },
        );
        let mut pieces = &old.pieces[old
            .pieces
            .partition_point(|piece| piece.call.index() < calls.start)..];
        let mut cpu = 0;
        for call in calls.clone() {
            let (id, site) = (CallId(self.calls.len() as u32), old.site_of(call));
            let (is_merged, keeps_burst) = (
                matches!(site.role, Role::Threads(_)),
                is_whole || call > calls.start,
            );
            let own = pieces.split_off(
                ..pieces
                    .iter()
                    .take_while(|piece| piece.call.index() == call)
                    .count(),
            );
            let mut rest = old.exit(call) - old.burst_start(lane, call);
            for piece in own.unwrap_or_default().iter().filter(|_| keeps_burst) {
                self.add_piece(Piece { call: id, ..*piece });
                rest = rest.saturating_sub(piece.duration);
            }
            ids[call] = id;
            cpu += old.cpu.get(call).filter(|_| keeps_burst).unwrap_or(&0);
            if is_merged {
                cpu += old.exit(call) - old.entry(call);
                (old.regions.len() > 1).then(|| {
                    self.add_piece(Piece {
                        call: id,
                        region: site.region,
                        duration: rest,
                    })
                });
            } else {
                self.add_call(
                    old,
                    call,
                    old.entry(call)..old.exit(call),
                    std::mem::take(&mut cpu),
                );
            }
        }
        if !is_whole {
            let end = old.exit(calls.end - 1);
            self.add_call(old, lane.calls.end - 1, end..end, 0);
        }
        self.lanes.push(Lane {
            start,
            calls: first..self.calls.len(),
        });
    }

    fn add_call(&mut self, old: &Self, call: usize, times: Range<Nanos>, cpu: Nanos) {
        self.calls.push(CallRow {
            entry: times.start,
            exit: times.end,
            site: old.site(call),
        });
        self.cpu.extend((!old.cpu.is_empty()).then_some(cpu));
    }

    fn add_piece(&mut self, piece: Piece) {
        match self.pieces.last_mut() {
            Some(last) if (last.call, last.region) == (piece.call, piece.region) => {
                last.duration += piece.duration
            }
            _ => self.pieces.extend((piece.duration > 0).then_some(piece)),
        }
    }
}
