//! Builds the ranks of a draft.

use critpath_trace::{
    CallId, Channel, Frame, FrameId, MarkedTask, NameId, Nanos, RankBuilder, Role, Share, Sighting,
    SiteId, Stint, Trace,
};
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::contents::Contents;
use super::{At, Draft, End, Lane, Message, Name, Region, ThreadDetail, streams};

/// An index into the draft's list of its kind.
#[derive(Clone, Copy)]
enum Operation {
    Probe(u32),
    Send(u32),
    Receive(u32),
    Collective(u32),
}

impl Draft {
    pub fn finish(self, share: Share) -> Trace {
        let ranks = self.build_ranks(&self, share);
        self.assemble(ranks)
    }

    /// For a draft whose calls, messages and collectives lie elsewhere.
    pub fn finish_with(self, contents: impl Contents, share: Share) -> Trace {
        let ranks = self.build_ranks(&contents, share);
        drop(contents);
        self.assemble(ranks)
    }

    fn assemble(mut self, ranks: Vec<critpath_trace::Rank>) -> Trace {
        self.info.ranks = self.ranks.len() as u32;
        Trace::assemble(self.info, ranks)
    }

    fn build_ranks(&self, contents: &impl Contents, share: Share) -> Vec<critpath_trace::Rank> {
        let (order, streams) = streams::assign(contents);
        let mut operations = vec![Vec::new(); self.ranks.len()];
        let mut add =
            |at: Option<At>, operation| at.map(|at| operations[at.rank as usize].push(operation));
        for (index, (at, _)) in (0..).zip(&self.probes) {
            add(Some(*at), Operation::Probe(index));
        }
        for index in order {
            let Message { send, receive, .. } = contents.message(index as usize);
            add(send.map(|end| end.post), Operation::Send(index));
            add(receive.map(|end| end.post), Operation::Receive(index));
        }
        for (index, collective) in (0..).zip(contents.collectives()) {
            add(Some(collective.end.post), Operation::Collective(index));
        }
        let size = |(number, rank): (usize, &super::Rank)| {
            let lanes = 0..rank.lanes.len();
            lanes
                .map(|lane| contents.calls(number, lane).len() as u64)
                .sum()
        };
        let sizes: Vec<_> = self.ranks.iter().enumerate().map(size).collect();
        let own = share.ranks(&sizes);
        let build =
            |(rank, operations)| Builder::new(self, contents, rank).build(operations, &streams);
        let operations = operations.par_drain(own.clone());
        own.into_par_iter().zip(operations).map(build).collect()
    }
}

struct Builder<'a, C> {
    draft: &'a Draft,
    contents: &'a C,
    number: usize,
    rank: RankBuilder,
    region: Region,
    sites: FxHashMap<(Name, Name, Region, Role), SiteId>,
    folded: Vec<(CallId, u64)>,
}

impl<'a, C: Contents> Builder<'a, C> {
    fn new(draft: &'a Draft, contents: &'a C, number: usize) -> Self {
        let (rank, region) = (RankBuilder::new(number as u32), Region::default());
        Self {
            draft,
            contents,
            number,
            rank,
            region,
            sites: FxHashMap::default(),
            folded: Vec::new(),
        }
    }

    fn end_of(&self, operation: Operation) -> Option<End> {
        match operation {
            Operation::Probe(index) => Some(End::blocking(self.draft.probes[index as usize].0)),
            Operation::Send(index) => self.contents.message(index as usize).send,
            Operation::Receive(index) => self.contents.message(index as usize).receive,
            Operation::Collective(index) => Some(self.contents.collective(index as usize).end),
        }
    }

    fn add_calls(&mut self, operations: Vec<Operation>, streams: &[u32]) {
        let lanes = 0..self.draft.ranks[self.number].lanes.len();
        let unused = |lane| vec![false; self.contents.calls(self.number, lane).len()];
        let mut is_used: Vec<_> = lanes.map(unused).collect();
        for end in operations.iter().filter_map(|&it| self.end_of(it)) {
            for at in [Some(end.post), end.completed_at()].into_iter().flatten() {
                is_used[at.lane as usize][at.call as usize] = true;
            }
        }
        let lanes = is_used.into_iter().enumerate();
        let ids: Vec<_> = lanes
            .map(|(lane, used)| self.add_lane(lane, &used))
            .collect();
        let id = |at: At| ids[at.lane as usize][at.call as usize];
        for operation in operations {
            if let Some(end) = self.end_of(operation) {
                let completion = end.completed_at().map_or(CallId::NEVER, id);
                self.add_operation(operation, id(end.post), completion, streams);
            }
        }
    }

    fn build(mut self, operations: Vec<Operation>, streams: &[u32]) -> critpath_trace::Rank {
        let own = &self.draft.ranks[self.number];
        self.rank.set_host(&own.host, own.cores.clone());
        self.add_calls(operations, streams);
        let tasks = own
            .lanes
            .iter()
            .map(|lane| lane.tasks.iter().map(|task| self.name(task.0)).collect());
        let task_names: Vec<Vec<_>> = tasks.collect();
        let last_callers: Vec<_> = own
            .lanes
            .iter()
            .map(|lane| self.name(lane.last_burst.0))
            .collect();
        let mut rank = self.rank.finish();
        rank.folded.extend(self.folded);
        rank.folded.sort_unstable();
        for (index, lane) in own.lanes.iter().enumerate() {
            mark_tasks(&mut rank, index, lane, &task_names[index]);
            describe_last_burst(&mut rank, index, last_callers[index], lane.last_burst.1);
        }
        rank
    }

    fn name(&mut self, name: Name) -> NameId {
        self.rank.name(self.draft.text(name))
    }

    /// Returns the id of each call.
    fn add_lane(&mut self, number: usize, is_used: &[bool]) -> Vec<CallId> {
        let lane = &self.draft.ranks[self.number].lanes[number];
        let calls = self.contents.calls(self.number, number);
        let mut changes = self.contents.region_changes(self.number, number).peekable();
        let mut ids = Vec::with_capacity(calls.len());
        self.rank.begin_lane(lane.start);
        self.rank.reserve(calls.len() + 1);
        self.region = Region::default();
        let mut details = lane.thread_details.iter().copied();
        for (index, (call, extra)) in calls.enumerate() {
            while let Some((time, region)) = changes.next_if(|change| change.0 < call.entry) {
                self.move_to(region, time);
            }
            if call.role.is_call() || extra.is_some() {
                self.move_to(call.region, call.entry);
            }
            let extra = extra.unwrap_or_default();
            let id = if let Role::Threads(kind) = call.role {
                let ThreadDetail {
                    region,
                    key,
                    folded,
                } = details.next().unwrap_or_default();
                let (site, region) = (self.name(call.caller), self.name(region));
                self.rank.teamwork(Stint {
                    kind,
                    site,
                    region,
                    key,
                    folded,
                    entry: call.entry,
                    exit: call.exit,
                })
            } else if call.role == Role::Poll && !is_used[index] && extra.count.is_none() {
                let site = self.site(call.function, call.caller, call.role);
                self.rank.failed_polls(
                    site,
                    call.entry,
                    call.exit,
                    1,
                    call.exit.saturating_sub(call.entry),
                )
            } else {
                let site = self.site(call.function, call.caller, call.role);
                self.rank.call(site, call.entry, call.exit)
            };
            self.folded.extend(
                extra
                    .count
                    .filter(|&count| count > 1)
                    .map(|count| (id, count - 1)),
            );
            extra
                .cpu
                .into_iter()
                .for_each(|cpu| self.rank.add_cpu_time(id, cpu));
            ids.push(id);
        }
        changes.for_each(|(time, region)| self.move_to(region, time.min(lane.end)));
        for (time, stack) in &lane.samples {
            let frame = stack
                .iter()
                .fold(FrameId::ROOT, |caller, &(function, line)| {
                    let (function, place) = (self.name(function), self.name(line));
                    self.rank.frame(Frame {
                        function,
                        place,
                        caller,
                        ..Frame::default()
                    })
                });
            self.rank.sample(Sighting::at(*time, frame));
        }
        lane.counts.iter().for_each(|&count| self.rank.count(count));
        self.rank.end_lane(lane.end);
        ids
    }

    fn site(&mut self, function: Name, caller: Name, role: Role) -> SiteId {
        let key = (function, caller, self.region, role);
        self.sites.get(&key).copied().unwrap_or_else(|| {
            let (function, caller) = (self.name(function), self.name(caller));
            let site = self.rank.site(function, role, caller);
            self.sites.insert(key, site);
            site
        })
    }

    fn move_to(&mut self, region: Region, time: Nanos) {
        let nested = |region: Region| self.draft.regions[region.0 as usize];
        let (mut from, mut to, mut entered) = (self.region, region, Vec::new());
        while from != to {
            if nested(from).depth > nested(to).depth {
                self.rank.leave_innermost_region(time);
                from = nested(from).parent;
            } else {
                entered.push(nested(to).name);
                to = nested(to).parent;
            }
        }
        for name in entered.into_iter().rev() {
            let name = self.name(name);
            self.rank.enter_region(name, time);
        }
        self.region = region;
    }

    fn add_operation(
        &mut self,
        operation: Operation,
        post: CallId,
        completion: CallId,
        streams: &[u32],
    ) {
        let contents = self.contents;
        let rank = &mut self.rank;
        let own = self.number as u32;
        let channel = |index: usize, is_sender: bool| {
            let message = contents.message(index);
            let other = if is_sender {
                message.receive
            } else {
                message.send
            };
            let peer = other
                .map(|end| end.post.rank)
                .or(message.peer)
                .unwrap_or(own);
            Channel {
                communicator: message.communicator.into(),
                peer,
                tag: message.tag,
                stream: streams[index],
            }
        };
        match operation {
            Operation::Probe(index) => {
                rank.probe(post, channel(self.draft.probes[index as usize].1, false))
            }
            Operation::Send(index) => {
                let message = contents.message(index as usize);
                let send = rank.post_send(
                    post,
                    channel(index as usize, true),
                    message.bytes,
                    message.mode,
                );
                rank.complete_send(send, completion);
            }
            Operation::Receive(index) => {
                let receive = rank.post_receive(post);
                rank.resolve_receive(receive, channel(index as usize, false));
                rank.complete_receive(receive, completion);
            }
            Operation::Collective(index) => {
                let collective = contents.collective(index as usize);
                let posted = rank.post_collective(post, collective.form, collective.bytes);
                rank.complete_collective(posted, completion);
            }
        }
    }
}

/// Tasks may overlap in any way, so they are measured on the finished lane.
fn mark_tasks(rank: &mut critpath_trace::Rank, index: usize, lane: &Lane, names: &[NameId]) {
    let built = rank.lanes[index].clone();
    let bursts = built.calls.clone().filter(|_| !names.is_empty());
    let work_before = bursts.scan(0, |work, call| {
        Some(std::mem::replace(
            work,
            *work + rank.entry(call) - rank.burst_start(&built, call),
        ))
    });
    let work_before: Vec<Nanos> = work_before.collect();
    let burst_at = |time| {
        critpath_trace::first_failing(built.calls.start..built.calls.end - 1, |call| {
            rank.entry(call) <= time
        }) - built.calls.start
    };
    let work_at = |time: Nanos| {
        let (burst, call) = (burst_at(time), built.calls.start + burst_at(time));
        work_before[burst]
            + time
                .min(rank.entry(call))
                .saturating_sub(rank.burst_start(&built, call))
    };
    let task = |(&(_, start, end), &name): (&(Name, Nanos, Nanos), _)| {
        let call = CallId((built.calls.start + burst_at(start)) as u32);
        MarkedTask {
            name,
            call,
            work: work_at(end).saturating_sub(work_at(start)),
        }
    };
    let tasks: Vec<_> = lane.tasks.iter().zip(names).map(task).collect();
    rank.tasks.extend(tasks);
}

fn describe_last_burst(
    rank: &mut critpath_trace::Rank,
    lane: usize,
    caller: NameId,
    cpu: Option<Nanos>,
) {
    let last = rank.lanes[lane].calls.end - 1;
    if let Some(cpu) = cpu {
        rank.cpu.resize(rank.calls.len(), 0);
        rank.cpu[last] = cpu.min(critpath_trace::MAX_TIME);
    }
    if caller != NameId::EMPTY {
        rank.sites.push(critpath_trace::Site {
            caller,
            ..*rank.site_of(last)
        });
        rank.calls
            .change(last, |row| row.site = SiteId(rank.sites.len() as u32 - 1));
    }
}
