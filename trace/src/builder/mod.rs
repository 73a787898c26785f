//! Builds a [`Rank`] from a reader's events, and keeps its invariants whatever the input holds.

mod operations;
mod polls;
mod stacks;
mod table;

pub use operations::{CollectiveId, ReceiveId, SendId};
pub use stacks::Sighting;

use self::operations::Operations;
use self::polls::PollRun;
use self::stacks::{Frames, Untied};
use self::table::Table;
use crate::{
    CallId, CallRow, Channel, CollectiveForm, Count, DoubtfulClock, Lane, LaneKind, LogicalEvent,
    MAX_TIME, MarkedTask, NameId, Nanos, Piece, Rank, Region, RegionId, Role, Site, SiteId, Stint,
    ThreadCall,
};

/// Takes one lane after another, and each lane's events in time order.
///
/// A time that runs backwards is moved up to the one before it. The ids that a builder hands out
/// belong to it alone.
pub struct RankBuilder {
    rank: Rank,
    names: Table<String>,
    sites: Table<Site>,
    regions: Table<Region>,
    frames: Frames,
    channels: Table<Channel>,
    forms: Table<CollectiveForm>,
    /// The open lane's start and first call.
    lane: Option<(Nanos, usize)>,
    now: Nanos,
    /// The open lane's work up to `now`.
    work: Nanos,
    region: RegionId,
    /// Each with the lane's work when it began.
    open_tasks: Vec<MarkedTask>,
    operations: Operations,
    polls: PollRun,
    untied: Untied,
}

impl RankBuilder {
    pub fn new(number: u32) -> Self {
        let mut builder = Self {
            rank: Rank {
                number,
                ..Rank::default()
            },
            names: Table::default(),
            sites: Table::default(),
            regions: Table::default(),
            frames: Frames::default(),
            channels: Table::default(),
            forms: Table::default(),
            lane: None,
            now: 0,
            work: 0,
            region: RegionId::ROOT,
            open_tasks: Vec::new(),
            operations: Operations::default(),
            polls: PollRun::default(),
            untied: Untied::default(),
        };
        let name = builder.name("");
        builder.regions.push_unlisted(Region {
            name,
            parent: RegionId::ROOT,
        });
        builder
    }

    pub fn set_host(&mut self, host: &str, cores: Vec<u32>) {
        (self.rank.host, self.rank.cores) = (host.to_owned(), cores);
    }

    pub fn set_doubtful_clock(&mut self, clock: Option<DoubtfulClock>) {
        self.rank.doubtful_clock = clock;
    }

    pub fn name(&mut self, name: &str) -> NameId {
        NameId(self.names.intern_borrowed(name))
    }

    /// The site of `function` when called from `caller` (or [`NameId::EMPTY`]) in the current region.
    /// This is a hash look-up: a reader in a hurry keeps the last answer for each function and region.
    pub fn site(&mut self, function: NameId, role: Role, caller: NameId) -> SiteId {
        SiteId(self.sites.intern(Site {
            function,
            role,
            caller,
            region: self.region,
        }))
    }

    /// The site of a function whose caller is unknown.
    pub fn site_named(&mut self, function: &str) -> SiteId {
        let name = self.name(function);
        self.site(name, Role::of(function), NameId::EMPTY)
    }

    /// Starts a lane, the main thread first, and ends any open one. Without this, a lane starts at its
    /// first event.
    pub fn begin_lane(&mut self, start: Nanos) {
        self.end_lane(0);
        self.now = start.min(MAX_TIME);
        self.lane = Some((self.now, self.rank.calls.len()));
    }

    /// Ends the open lane, if any, at `end` or at its last event, and closes its regions and tasks.
    pub fn end_lane(&mut self, end: Nanos) {
        let Some((start, first_call)) = self.lane else {
            return;
        };
        while !self.open_tasks.is_empty() {
            self.end_task(end);
        }
        let function = self.name("end of the run");
        let site = self.site(function, Role::End, NameId::EMPTY);
        self.call(site, end, end);
        self.tie_to_calls(start, first_call..self.rank.calls.len());
        self.rank.lanes.push(Lane {
            kind: LaneKind::Main,
            start,
            calls: first_call..self.rank.calls.len(),
        });
        (self.lane, self.region, self.work) = (None, RegionId::ROOT, 0);
    }

    /// Adds a call, or a [`Role::Pause`]. For a poll that found nothing, use [`Self::failed_polls`].
    #[inline(always)]
    pub fn call(&mut self, site: SiteId, entry: Nanos, exit: Nanos) -> CallId {
        if self.polls.is_open() {
            return self.call_after_polls(site, entry, exit);
        }
        self.push_call(site, entry, exit)
    }

    /// Adds a stay in the OpenMP runtime, whose `site` is its caller.
    pub fn teamwork(&mut self, stint: Stint<NameId>) -> CallId {
        let Stint {
            kind,
            site,
            region,
            key,
            folded,
            entry,
            exit,
        } = stint;
        let function = self.name(kind.name());
        let site = self.site(function, Role::Threads(kind), site);
        let call = self.call(site, entry, exit);
        self.rank.thread_calls.push(ThreadCall {
            call,
            region,
            key,
            folded,
            gives: None,
            needs: None,
            as_work: 0,
            next_mpi_site: site,
        });
        call
    }

    /// Says that a call may have waited for something that the trace does not show.
    pub fn unlink(&mut self, call: CallId) {
        let site = Site {
            role: Role::Unlinked,
            ..self.sites.items[self.rank.site(call.index()).index()]
        };
        self.rank.calls.change(call.index(), |row| {
            row.site = SiteId(self.sites.intern(site))
        });
    }

    #[inline(always)]
    fn push_call(&mut self, site: SiteId, entry: Nanos, exit: Nanos) -> CallId {
        self.work_until(entry);
        let (call, entry) = (self.next_call(), self.now);
        self.now = exit.clamp(entry, MAX_TIME);
        self.rank.calls.push(CallRow {
            entry,
            exit: self.now,
            site,
        });
        call
    }

    #[inline]
    fn next_call(&self) -> CallId {
        CallId(self.rank.calls.len() as u32)
    }

    #[inline]
    fn work_until(&mut self, time: Nanos) -> Nanos {
        if self.lane.is_none() {
            self.begin_lane(time);
        }
        let duration = time.min(MAX_TIME).saturating_sub(self.now);
        self.now += duration;
        self.work += duration;
        duration
    }

    /// Adds to the CPU time of the burst before `call`.
    pub fn add_cpu_time(&mut self, call: CallId, cpu: Nanos) {
        if self.rank.cpu.len() <= call.index() {
            self.rank.cpu.resize(call.index() + 1, 0);
        }
        let total = &mut self.rank.cpu[call.index()];
        *total = total.saturating_add(cpu).min(MAX_TIME);
    }

    pub fn count(&mut self, count: Count) {
        match self
            .rank
            .counts
            .last_mut()
            .filter(|last| last.end == count.start)
        {
            Some(last) => {
                last.end = count.end;
                last.instructions = last.instructions.saturating_add(count.instructions);
                last.cycles = last.cycles.saturating_add(count.cycles);
            }
            None => self.rank.counts.push(count),
        }
    }

    #[inline]
    pub fn current_region(&self) -> RegionId {
        self.region
    }

    pub fn enter_region(&mut self, name: NameId, time: Nanos) {
        self.end_piece(time);
        self.region = RegionId(self.regions.intern(Region {
            name,
            parent: self.region,
        }));
    }

    /// Leaves the innermost open region called `name`, and any left open inside it.
    /// Returns false, and changes nothing, if there is none.
    pub fn leave_region(&mut self, name: NameId, time: Nanos) -> bool {
        let mut open = self.region;
        while open != RegionId::ROOT {
            let region = self.regions.items[open.index()];
            if region.name == name {
                self.end_piece(time);
                self.region = region.parent;
                return true;
            }
            open = region.parent;
        }
        false
    }

    /// Leaves the innermost open region. Returns false if there is none.
    pub fn leave_innermost_region(&mut self, time: Nanos) -> bool {
        self.leave_region(self.regions.items[self.region.index()].name, time)
    }

    fn end_piece(&mut self, time: Nanos) {
        let duration = self.work_until(time);
        let (call, region) = (self.next_call(), self.region);
        match self.rank.pieces.last_mut() {
            _ if duration == 0 => {}
            Some(last) if last.call == call && last.region == region => last.duration += duration,
            _ => self.rank.pieces.push(Piece {
                call,
                region,
                duration,
            }),
        }
    }

    pub fn begin_task(&mut self, name: NameId, time: Nanos) {
        self.close_polls();
        self.end_piece(time);
        self.open_tasks.push(MarkedTask {
            name,
            call: self.next_call(),
            work: self.work,
        });
    }

    /// Ends the task begun last. Returns false if none is open.
    pub fn end_task(&mut self, time: Nanos) -> bool {
        let Some(task) = self.open_tasks.pop() else {
            return false;
        };
        self.close_polls();
        self.end_piece(time);
        self.rank.tasks.push(MarkedTask {
            work: self.work - task.work,
            ..task
        });
        true
    }

    pub fn set_logical_events(&mut self, events: Vec<LogicalEvent>) {
        self.rank.logical_events = events;
    }

    /// Makes room for about this many more calls. Untouched room costs no memory.
    pub fn reserve(&mut self, calls: usize) {
        self.rank.calls.reserve(calls);
    }

    pub fn finish(mut self) -> Rank {
        self.end_lane(0);
        self.finish_operations();
        let mut rank = self.rank;
        if !rank.cpu.is_empty() {
            rank.cpu.resize(rank.calls.len(), 0);
        }
        rank.calls.shrink_to_fit();
        let mut rank = Rank {
            names: self.names.items,
            sites: self.sites.items,
            regions: self.regions.items,
            frames: self.frames.items,
            channels: self.channels.items,
            forms: self.forms.items,
            ..rank
        };
        rank.link_threads();
        rank.classify_lanes();
        rank
    }
}
