//! Feeds one rank's lanes to a builder.

use std::ops::Range;

use critpath_trace::native::{
    Damage, FIRST_LANE, LaneDecoder, LaneEvent, Mark, OPENMP_SITE, PROGRAM_END, Polls,
    RequestNumber, SiteNames, State, Ticks,
};
use critpath_trace::{
    CallId, CollectiveKind, DoubtfulClock, MAX_TIME, NameId, Nanos, Rank, RankBuilder, Role,
    SiteId, Stint, Stretch, Teamwork,
};
use rustc_hash::FxHashMap;

use super::clock::Clock;
use super::definitions::{Definitions, logical_events};
use super::endings::{Ending, OwnTime, Stop};
use super::file::RankFile;
use super::open_regions::OpenRegions;
use super::requests::{Pending, Requests};
use super::samples::SampleReader;
use super::shapes::{Action, Change, Shape};
use crate::ReadError;

pub struct RankReader<'a> {
    file: &'a RankFile,
    definitions: &'a Definitions,
    site_names: &'a SiteNames,
    clock: Clock,
    builder: RankBuilder,
    /// Each site's function, role and caller.
    sites: Vec<(NameId, Role, NameId)>,
    /// The names of the parallel regions that start at sites.
    parallel_regions: FxHashMap<u32, NameId>,
    /// The requests of the lanes already read, and what calls did to the requests of other lanes.
    requests: FxHashMap<u32, Requests>,
    across_lanes: Vec<(u32, u64, Change, CallId)>,
    has_finalized: bool,
    /// When a program without MPI ended, on whichever thread.
    program_end: Option<Nanos>,
    /// When the main lane starts and ends.
    main_times: Range<Nanos>,
    /// The most that the recorder has held any one lane up.
    most_own_time: Nanos,
    lane: Lane,
}

#[derive(Default)]
struct Lane {
    requests: Requests,
    /// The main lane starts with its stream. Another starts at its first call, and its marks wait for its next.
    is_main: bool,
    has_begun: bool,
    marks: Vec<(Mark, u64, Nanos)>,
    start: Nanos,
    last_exit: Nanos,
    last_site: Option<u32>,
    next_pause: usize,
    /// In ticks.
    own_time: u64,
    /// The time asleep and displaced in the burst before the next call.
    absence: Option<(Nanos, Nanos)>,
    /// The region and the team that a worker last joined.
    team: Option<(Option<u32>, u32)>,
    open_regions: OpenRegions,
}

impl<'a> RankReader<'a> {
    pub fn new(
        file: &'a RankFile,
        definitions: &'a Definitions,
        site_names: &'a SiteNames,
        (clock, doubt): (Clock, Option<DoubtfulClock>),
    ) -> Self {
        let mut builder = RankBuilder::new(file.header.rank);
        builder.set_host(&definitions.host, definitions.cores.clone());
        builder.set_doubtful_clock(doubt);
        // No call takes fewer bytes than this.
        builder.reserve(file.header.length as usize / 3);
        let (requests, across_lanes, lane) = Default::default();
        let sites = Vec::new();
        let mut reader = Self {
            file,
            definitions,
            site_names,
            clock,
            builder,
            sites,
            parallel_regions: FxHashMap::default(),
            requests,
            across_lanes,
            has_finalized: false,
            program_end: None,
            main_times: 0..0,
            most_own_time: 0,
            lane,
        };
        for (number, site) in (0..).zip(&definitions.sites) {
            let caller = reader.builder.name(reader.caller(number));
            let (role, caller) = if site.function == PROGRAM_END {
                // The clock is read once more at the end.
                let last = definitions.clock.calibrations.last();
                let has_ended = file.header.state == State::Finished;
                reader.program_end = last.filter(|_| has_ended).map(|it| clock.time(it.0));
                (Role::Pause, NameId::EMPTY)
            } else {
                (Role::of(&site.function), caller)
            };
            reader
                .sites
                .push((reader.builder.name(&site.function), role, caller));
        }
        reader
    }

    fn caller(&self, site: u32) -> &'a str {
        let site = &self.definitions.sites[site as usize];
        site.address
            .and_then(|address| self.site_names.names.get(&address))
            .unwrap_or(&site.place)
    }

    pub fn read(mut self) -> Result<(Rank, Ending), ReadError> {
        let mut stops = Vec::new();
        for stream in self.file.lanes() {
            stops.push(self.read_lane(stream)?);
        }
        for (lane, number, change, call) in self.across_lanes {
            let Some(requests) = self.requests.get_mut(&lane) else {
                continue;
            };
            requests.change(number, change, call, &mut self.builder, self.definitions);
        }
        self.builder.set_logical_events(logical_events(self.file)?);
        let header = self.file.header;
        if header.state == State::Finished && !self.has_finalized {
            return Err(self
                .file
                .damaged(header.length, "the calls end before MPI_Finalize"));
        }
        let elapsed = stops.first().map_or(0, |stop| stop.elapsed);
        let time = |tick| match tick {
            u64::MAX => MAX_TIME,
            tick => self.clock.time(tick),
        };
        let [start, end] = self.definitions.edges.map(|edge| edge.map(time));
        // A stretch that was cut off has no edge there, and ends with its main lane.
        let end = end.or((header.state == State::StretchEnded).then_some(self.main_times.end));
        // What became of the job after the stretch does not matter.
        let stop =
            (!self.has_finalized && end.is_none()).then(|| Stop::of_rank(stops, header.state));
        let mut rank = self.builder.finish();
        rank.stretch = start.or(end).map(|_| Stretch {
            times: start.unwrap_or(0)..end.unwrap_or(MAX_TIME),
            skipped: self.definitions.skipped.clone(),
        });
        let recorded_from = self.main_times.start.max(start.unwrap_or(0));
        let own_time = OwnTime {
            taken: self.most_own_time,
            of: self.main_times.end.saturating_sub(recorded_from),
        };
        let ending = Ending::new(header.rank, stop, self.definitions, elapsed, own_time);
        Ok((rank, ending))
    }

    fn read_lane(&mut self, stream: u32) -> Result<Stop, ReadError> {
        self.lane = Lane {
            is_main: stream == FIRST_LANE,
            ..Lane::default()
        };
        let mut decoder = LaneDecoder::new(self.sites.len(), self.definitions.has_cpu_times);
        let (file, mut shapes) = (self.file, Vec::<Shape>::new());
        file.read_stream(stream, |cursor| {
            match decoder.next(cursor)? {
                LaneEvent::Call {
                    slot,
                    new_shape,
                    timing,
                } => {
                    if let Some((site, words)) = new_shape {
                        shapes.resize_with(shapes.len().max(slot + 1), Shape::default);
                        shapes[slot].replace(site, words, self.definitions, file.header.rank)?;
                    }
                    self.call(&mut shapes[slot], timing);
                }
                LaneEvent::Start { tick } if self.lane.is_main => self.begin(self.clock.time(tick)),
                LaneEvent::FailedPolls(polls) => self.failed_polls(polls)?,
                LaneEvent::Mark { mark, name, tick } => {
                    self.mark(mark, name, self.clock.time(tick))
                }
                LaneEvent::Absence { asleep, displaced } => {
                    let sum = self.lane.absence.get_or_insert_default();
                    *sum = (
                        sum.0.saturating_add(self.clock.duration(asleep)),
                        sum.1.saturating_add(self.clock.duration(displaced)),
                    );
                }
                LaneEvent::OwnTime { ticks } => {
                    self.lane.own_time = self.lane.own_time.saturating_add(ticks);
                }
                LaneEvent::Start { .. } | LaneEvent::Unknown => {}
            }
            Ok(())
        })?;

        // What the header shows may also have been written as a record an instant before the end.
        let (progress, mut end) = (file.progress(stream), decoder.now());
        if progress.polls.count > 0
            && progress.polls.entry >= end
            && self.failed_polls(progress.polls).is_ok()
        {
            end = end.max(progress.polls.exit);
        }
        let site = progress
            .site
            .checked_sub(1)
            .filter(|&site| site < self.sites.len() as u64 && progress.entry >= end);
        let mut end = if site.is_some() {
            self.clock.time(progress.entry)
        } else {
            self.lane.last_exit
        };
        let is_in_openmp =
            site.is_some_and(|site| self.definitions.sites[site as usize].function == OPENMP_SITE);
        if let Some((region, key)) = self.lane.team.filter(|_| is_in_openmp) {
            let absent = self
                .lane
                .absence
                .map_or(0, |(asleep, displaced)| asleep.saturating_add(displaced));
            let call = self.teamwork(0, (Teamwork::Arrive, region, key, 0), end, end);
            self.add_cpu_time(
                call,
                end.saturating_sub(self.lane.last_exit)
                    .saturating_sub(absent),
            );
            self.lane.open_regions = OpenRegions::default();
        }
        if self.lane.has_begun {
            let period = self.definitions.sample_period;
            let samples = SampleReader {
                file,
                names: self.site_names,
                clock: self.clock,
                period,
            };
            let last_sample = samples.read(stream, &mut self.builder)?;
            if self.lane.is_main
                && site.is_none()
                && !self.has_finalized
                && file.header.state == State::Recording
            {
                end = end.max(last_sample);
            }
            let is_working = site.is_none();
            if is_working || is_in_openmp {
                end = self.end_with_process(end, is_working, last_sample);
            }
            end = end.max(
                self.definitions.edges[1]
                    .filter(|_| self.lane.is_main)
                    .map_or(0, |tick| self.clock.time(tick)),
            );
            self.work_until(end, 0);
            self.builder.end_lane(end);
        }
        if self.lane.is_main {
            self.main_times = self.lane.start..end;
        }
        let own_time = self.clock.duration(self.lane.own_time);
        self.most_own_time = self.most_own_time.max(own_time);
        self.requests
            .insert(stream - FIRST_LANE, std::mem::take(&mut self.lane.requests));
        let call = site.map(|site| site as u32).or(self.lane.last_site);
        let call = call.map(|site| {
            (
                self.definitions.sites[site as usize].function.clone(),
                self.caller(site).to_owned(),
            )
        });
        Ok(Stop::new(
            call,
            site.is_some() && (self.lane.is_main || !is_in_openmp),
            end.saturating_sub(self.lane.start),
        ))
    }

    /// Takes a lane whose events stop at `known` to the end of its process, and returns that time.
    fn end_with_process(&mut self, known: Nanos, is_working: bool, last_sample: Nanos) -> Nanos {
        let is_in_region = !self.lane.open_regions.is_empty();
        let was_killed = self.file.header.state == State::Recording;
        let end = match self.program_end {
            _ if self.definitions.edges[1].is_some() => return known,
            Some(end) if is_in_region || self.lane.is_main => end.max(known),
            None if is_in_region && was_killed && is_working => last_sample.max(known),
            None if is_in_region && was_killed => known,
            _ => return known,
        };
        self.leave_regions(if is_working { end } else { known }, end);
        end
    }

    /// The thread works until `entry`, and then waits for its teams until `exit`.
    fn leave_regions(&mut self, mut entry: Nanos, exit: Nanos) {
        while let Some(open) = self.lane.open_regions.pop() {
            let absence = self.lane.absence.unwrap_or_default();
            let burst = entry.saturating_sub(self.lane.last_exit);
            let cpu = self.work_until(
                entry,
                burst.saturating_sub(absence.0).saturating_sub(absence.1),
            );
            let teamwork = (open.ending, open.region, open.key, 0);
            let call = self.teamwork(open.site, teamwork, entry, exit);
            self.add_cpu_time(call, cpu);
            self.lane.last_exit = exit;
            entry = exit;
        }
    }

    /// Returns whether the end is a call of this lane. It is so only on the main thread.
    #[cold]
    fn end_program(&mut self, entry: Nanos) -> bool {
        self.has_finalized = true;
        if self.lane.is_main {
            self.program_end = Some(entry);
            self.leave_regions(entry, entry);
        }
        self.lane.is_main
    }

    #[cold]
    fn begin(&mut self, start: Nanos) {
        if !std::mem::replace(&mut self.lane.has_begun, true) {
            self.builder.begin_lane(start);
            (self.lane.start, self.lane.last_exit) = (start, start);
        }
    }

    /// Brings the lane up to a call at `entry`, and returns how much of `cpu` belongs to the burst before it.
    #[inline]
    fn work_until(&mut self, entry: Nanos, cpu: Nanos) -> Nanos {
        if !self.lane.is_main || !self.lane.has_begun {
            self.begin(entry);
            std::mem::take(&mut self.lane.marks)
                .into_iter()
                .for_each(|(mark, name, time)| self.apply_mark(mark, name, time));
        }
        if self.lane.next_pause < self.definitions.pauses.len() {
            self.pause_until(entry);
        }
        if let Some((asleep, displaced)) = self.lane.absence.take() {
            self.builder.absence(entry, asleep, displaced);
        }
        cpu.min(entry.saturating_sub(self.lane.last_exit))
    }

    /// Takes the time with recording off out of the work before `time`.
    fn pause_until(&mut self, time: Nanos) {
        while let Some(&(off, on)) = self.definitions.pauses.get(self.lane.next_pause) {
            let (off, on) = (
                if off == 0 {
                    self.lane.start
                } else {
                    self.clock.time(off)
                },
                on.map_or(Nanos::MAX, |on| self.clock.time(on)),
            );
            if off >= time {
                return;
            }
            if on.min(time) > self.lane.last_exit {
                let name = self.builder.name("recording off");
                let site = self.builder.site(name, Role::Pause, NameId::EMPTY);
                let call = self.builder.call(site, off, on.min(time));
                // The thread's CPU time is not read at a switch, so the burst counts as busy.
                self.add_cpu_time(call, off.saturating_sub(self.lane.last_exit));
                self.lane.last_exit = on.min(time);
            }
            if on > time {
                return;
            }
            self.lane.next_pause += 1;
        }
    }

    #[inline]
    fn add_cpu_time(&mut self, call: CallId, cpu: Nanos) {
        if self.definitions.has_cpu_times {
            self.builder.add_cpu_time(call, cpu);
        }
    }

    fn site(&mut self, site: u32, is_unlinked: bool) -> SiteId {
        let (function, role, caller) = self.sites[site as usize];
        self.builder.site(
            function,
            if is_unlinked { Role::Unlinked } else { role },
            caller,
        )
    }

    #[inline]
    fn call(&mut self, shape: &mut Shape, timing: Ticks) {
        let (entry, exit) = (self.clock.time(timing.entry), self.clock.time(timing.exit));
        let ends_program = self.sites[shape.site as usize].1 == Role::Pause
            && self.definitions.sites[shape.site as usize].function == PROGRAM_END;
        if ends_program && !self.end_program(entry) {
            return;
        }
        let cpu = self.work_until(entry, timing.cpu);
        if let Some(teamwork) = shape.teamwork {
            self.lane.open_regions.follow(shape.site, teamwork);
            let call = self.teamwork(shape.site, teamwork, entry, exit);
            self.lane.last_exit = exit;
            return self.add_cpu_time(call, cpu);
        }
        let region = self.builder.current_region();
        let site = match shape.last_seen {
            Some((seen, site)) if seen == region => site,
            _ => {
                shape
                    .last_seen
                    .insert((region, self.site(shape.site, shape.is_unlinked)))
                    .1
            }
        };
        let call = self.builder.call(site, entry, exit);
        self.add_cpu_time(call, cpu);
        (self.lane.last_exit, self.lane.last_site) = (exit, Some(shape.site));
        for &step in &shape.steps {
            self.step(step, call);
        }
    }

    fn parallel_region(&mut self, site: u32) -> NameId {
        let caller = self.caller(site);
        *self
            .parallel_regions
            .entry(site)
            .or_insert_with(|| self.builder.name(&format!("parallel region {caller}")))
    }

    fn teamwork(
        &mut self,
        site: u32,
        (kind, start, key, folded): (Teamwork, Option<u32>, u32, u32),
        entry: Nanos,
        exit: Nanos,
    ) -> CallId {
        let region = start.map_or(NameId::EMPTY, |site| self.parallel_region(site));
        // The work that ends a region must not share its name with the serial work before it.
        let site = match kind {
            Teamwork::Arrive | Teamwork::Idle => region,
            Teamwork::Join => self.parallel_region(site),
            _ => self.sites[site as usize].2,
        };
        self.lane.team = if kind == Teamwork::Idle {
            Some((start, key))
        } else {
            self.lane.team
        };
        self.builder.teamwork(Stint {
            kind,
            site,
            region,
            key,
            folded,
            entry,
            exit,
        })
    }

    #[inline]
    fn step(&mut self, step: Action, call: CallId) {
        let (builder, requests) = (&mut self.builder, &mut self.lane.requests);
        match step {
            Action::Send {
                channel,
                bytes,
                mode,
                pending: false,
            } => builder.send(call, channel, bytes, mode),
            Action::Send {
                channel,
                bytes,
                mode,
                ..
            } => requests.post(Pending::Send(builder.post_send(call, channel, bytes, mode))),
            Action::Receive {
                channel,
                pending: false,
            } => builder.receive(call, channel),
            Action::Receive { channel, .. } => {
                let receive = builder.post_receive(call);
                builder.resolve_receive(receive, channel);
                requests.post(Pending::Receive(receive));
            }
            Action::WildcardReceive { communicator } => requests.post(Pending::WildcardReceive(
                builder.post_receive(call),
                communicator,
            )),
            Action::Probe { channel } => builder.probe(call, channel),
            Action::Collective {
                form,
                bytes,
                pending: false,
            } => builder.collective(call, form, bytes),
            Action::Collective { form, bytes, .. } => requests.post(Pending::Collective(
                builder.post_collective(call, form, bytes),
            )),
            Action::Request {
                first: RequestNumber::Ago(ago),
                change,
            } => {
                requests.change(
                    requests.next_number().wrapping_sub(ago),
                    change,
                    call,
                    builder,
                    self.definitions,
                );
            }
            Action::Request {
                first: RequestNumber::OtherLane { lane, number },
                change,
            } => {
                self.across_lanes.push((lane, number, change, call));
            }
            Action::UnknownPending => requests.post(Pending::Nothing),
            Action::UnlinkedPending => requests.post(Pending::Unlinked),
            Action::Finalize => {
                builder.lifecycle(call, CollectiveKind::Finalize, self.file.header.ranks);
                self.has_finalized = true;
            }
        }
    }

    fn failed_polls(&mut self, polls: Polls) -> Result<(), Damage> {
        let number = u32::try_from(polls.site)
            .ok()
            .filter(|&site| (site as usize) < self.sites.len());
        let number = number.ok_or("a poll has an undefined site")?;
        let (entry, exit) = (self.clock.time(polls.entry), self.clock.time(polls.exit));
        let (span, inside) = (
            exit.saturating_sub(entry),
            self.clock.duration(polls.inside),
        );
        let cpu = self.work_until(entry, polls.cpu_before);
        let site = self.site(number, false);
        let call = self
            .builder
            .failed_polls(site, entry, exit, polls.count.min(1 << 48), inside);
        let between = span.saturating_sub(inside);
        self.add_cpu_time(
            call,
            cpu + if inside > between {
                0
            } else {
                polls.cpu_between.min(between)
            },
        );
        (self.lane.last_exit, self.lane.last_site) = (exit, Some(number));
        Ok(())
    }

    fn mark(&mut self, mark: Mark, name: u64, time: Nanos) {
        if self.lane.is_main && self.lane.has_begun {
            self.apply_mark(mark, name, time);
        } else {
            self.lane.marks.push((mark, name, time));
        }
    }

    fn apply_mark(&mut self, mark: Mark, name: u64, time: Nanos) {
        self.pause_until(time);
        let name = match mark {
            Mark::BeginControlRegion | Mark::EndControlRegion => {
                self.definitions.control_names.get(&name)
            }
            _ => self.definitions.names.get(name as usize),
        };
        match (mark, name.map(|name| self.builder.name(name))) {
            (Mark::EndTask, _) => _ = self.builder.end_task(time),
            (Mark::BeginTask, Some(name)) => self.builder.begin_task(name, time),
            (Mark::BeginRegion | Mark::BeginControlRegion, Some(name)) => {
                self.builder.enter_region(name, time)
            }
            (Mark::EndRegion | Mark::EndControlRegion, Some(name)) => {
                _ = self.builder.leave_region(name, time);
            }
            (_, None) => {}
        }
    }
}
