//! Turns one location's records into a lane.

use critpath_trace::{CollectiveKind, NameId, Nanos, RankBuilder, Role, Sighting, Waiting};
use nom::number::Endianness;

use super::contexts::Contexts;
use super::counters::{Counters, METRIC_RECORD};
use super::definitions::Definitions;
use super::encoding::{Parsed, fields};
use super::location::{Clock, LocalDefinitions};
use super::operations::Operations;
use super::records::{ENTER, LEAVE, Mpi, Record, TIME, record};
use super::regions::Regions;
use super::threads::{Construct, ThreadRecord, Threads};

/// Regions nested deeper than this count as part of the one at this depth.
const DEEPEST: usize = 512;

const TRACER_EXIT: &str = "EZTrace finalize";

/// What was odd about a rank's records.
#[derive(Default)]
pub struct Oddities {
    pub unbalanced_regions: u64,
    pub switched_off: Nanos,
    pub idle_threads: usize,
    pub other_paradigms: std::collections::BTreeSet<&'static str>,
}

/// A change of region: whether it is an entry, the region's name, and the time.
type Move = (bool, NameId, Nanos);

pub struct LaneReader<'a, 'b> {
    builder: &'b mut RankBuilder,
    operations: &'b mut Operations<'a>,
    oddities: &'b mut Oddities,
    definitions: &'b Definitions,
    local: &'b LocalDefinitions,
    counters: Counters,
    regions: Regions<'b>,
    contexts: Contexts<'b>,
    clock: Clock<'b>,
    ranks: u32,
    is_main: bool,
    has_begun: bool,
    now: Nanos,
    /// The program's open regions, and how many more lie beyond [`DEEPEST`].
    stack: Vec<NameId>,
    too_deep: usize,
    /// Another thread's lane ends with its last call, so its moves wait for the next call.
    moves: Vec<Move>,
    /// The region and entry of the open call, with its records so far.
    call: Option<(usize, Nanos)>,
    records: Vec<Mpi>,
    caller: NameId,
    /// A call that was open when another began, and when the last call returned.
    interrupted: Option<usize>,
    last_exit: Nanos,
    off_since: Option<Nanos>,
    /// When the tracer began and ended a flush in the open call.
    flushed: Option<(Nanos, Nanos)>,
    /// From the location's first sign of OpenMP on.
    threads: Option<Threads>,
}

pub struct Setting<'b> {
    pub definitions: &'b Definitions,
    pub local: &'b LocalDefinitions,
    pub ranks: u32,
    pub is_main: bool,
}

impl<'a, 'b> LaneReader<'a, 'b> {
    pub fn new(
        setting: Setting<'b>,
        builder: &'b mut RankBuilder,
        operations: &'b mut Operations<'a>,
        oddities: &'b mut Oddities,
    ) -> Self {
        let Setting {
            definitions,
            local,
            ranks,
            is_main,
        } = setting;
        operations.begin_location();
        Self {
            regions: Regions::new(definitions, local, builder),
            clock: Clock::new(definitions, local),
            builder,
            operations,
            oddities,
            definitions,
            local,
            counters: Counters::default(),
            ranks,
            is_main,
            has_begun: false,
            now: 0,
            stack: Vec::new(),
            too_deep: 0,
            moves: Vec::new(),
            call: None,
            records: Vec::new(),
            caller: NameId::EMPTY,
            contexts: Contexts::new(definitions),
            interrupted: None,
            last_exit: 0,
            off_since: None,
            flushed: None,
            threads: None,
        }
    }

    /// Parses what follows a record's type, and returns the rest.
    #[inline(always)]
    pub fn add_next<'i>(&mut self, kind: u8, input: &'i [u8], order: Endianness) -> Parsed<'i, ()> {
        // Most records are of these kinds. With the kind known, each compiles to a few instructions.
        match kind {
            TIME => self.parse_and_add(TIME, input, order),
            ENTER => self.parse_and_add(ENTER, input, order),
            LEAVE => self.parse_and_add(LEAVE, input, order),
            METRIC_RECORD => self.add_metrics(input, order),
            _ => self.parse_and_add(kind, input, order),
        }
    }

    #[inline(always)]
    fn parse_and_add<'i>(
        &mut self,
        kind: u8,
        input: &'i [u8],
        order: Endianness,
    ) -> Parsed<'i, ()> {
        let (rest, record) = record(kind, input, order)?;
        self.add(record);
        Ok((rest, ()))
    }

    #[inline(always)]
    fn add(&mut self, record: Record) {
        match record {
            Record::Time(ticks) => {
                self.now = self.clock.nanos(ticks);
                if !self.has_begun && self.is_main {
                    self.begin();
                }
            }
            Record::Enter(id) => {
                let region = self.regions.index(id, self.builder);
                self.enter(region, NameId::EMPTY);
            }
            Record::Leave(id) => {
                let region = self.regions.index(id, self.builder);
                self.leave(region);
            }
            Record::EnterContext(id) | Record::LeaveContext(id) | Record::Sample(id) => {
                self.add_context(record, id)
            }
            // Other models of parallelism have windows too.
            Record::Mpi(Mpi::WindowCollective { .. }) if self.call.is_none() => {}
            Record::Mpi(record) => {
                self.records.push(record);
                if self.call.is_none() {
                    self.take_stray_record();
                }
            }
            Record::Thread(record) => self.thread_record(record),
            Record::Flush(until) => self.flush(until),
            Record::Measurement { is_on: false } => {
                self.off_since = self.off_since.or(Some(self.now))
            }
            Record::Measurement { is_on: true } => self.switch_on(),
            Record::Other => {}
        }
    }

    /// Metrics are written just before the entry or exit that they were read at.
    #[inline(never)]
    fn add_metrics<'i>(&mut self, input: &'i [u8], order: Endianness) -> Parsed<'i, ()> {
        let (rest, fields) = fields(input, order)?;
        let (_, count) =
            self.counters
                .read(fields, order, self.now, (self.definitions, self.local))?;
        let is_work = self.has_begun
            && self.call.is_none()
            && self
                .threads
                .as_ref()
                .is_none_or(|threads| threads.member.open().is_none());
        count
            .filter(|_| is_work)
            .into_iter()
            .for_each(|count| self.builder.count(count));
        Ok((rest, ()))
    }

    #[inline(always)]
    fn enter(&mut self, region: usize, caller: NameId) {
        if (self.threads.is_some() || self.regions.all[region].construct.is_some())
            && self.enter_for_threads(region)
        {
            return;
        }
        if self.regions.all[region].role.is_none() {
            return self.enter_region(region);
        }
        if let Some((outer, _)) = self.call {
            self.end_call();
            self.interrupted = Some(outer);
        }
        (self.call, self.caller) = (Some((region, self.now)), caller);
    }

    #[inline(always)]
    fn leave(&mut self, region: usize) {
        if self.call.is_some_and(|(open, _)| open == region) {
            self.end_call()
        } else {
            self.leave_other(region)
        }
    }

    /// Applies an event to this thread's place in OpenMP, and adds the stints that it ends.
    fn follow_threads(&mut self, event: impl FnOnce(&mut Threads, Nanos)) {
        let threads = self
            .threads
            .get_or_insert_with(|| Threads::new(self.builder.name("a parallel region")));
        event(threads, self.now);
        for stint in if threads.awaits_region() {
            Vec::new()
        } else {
            std::mem::take(&mut threads.member.done)
        } {
            if !self.has_begun {
                self.begin_at(stint.entry);
            }
            self.moves
                .drain(..)
                .for_each(|change| Self::apply(self.builder, change));
            self.builder.teamwork(stint);
        }
    }

    #[inline(never)]
    fn thread_record(&mut self, record: ThreadRecord) {
        let record = match record {
            ThreadRecord::TeamBegin(team) => {
                ThreadRecord::TeamBegin(self.local.communicators.global(team))
            }
            record => record,
        };
        if self.call.is_none() {
            self.follow_threads(|threads, now| threads.record(record, now));
        }
    }

    /// Returns whether the region is a wait, and so none of the program's own.
    #[inline(never)]
    fn enter_for_threads(&mut self, region: usize) -> bool {
        let (construct, name) = (
            self.regions.all[region].construct,
            self.regions.all[region].name,
        );
        if self.call.is_none() {
            self.follow_threads(|threads, now| threads.enter(construct, name, now));
        }
        matches!(construct, Some(Construct::Wait(_)))
    }

    #[inline(never)]
    fn add_context(&mut self, record: Record, id: u64) {
        let Some(context) = self.contexts.get(
            self.local.contexts.global(id),
            &mut self.regions,
            self.builder,
        ) else {
            return self.operations.undefined += 1;
        };
        match record {
            Record::EnterContext(_) => {
                // The caller adds nothing where it is just the open region.
                let adds_nothing = self.stack.last() == Some(&context.caller);
                self.enter(
                    context.region,
                    if adds_nothing {
                        NameId::EMPTY
                    } else {
                        context.caller
                    },
                );
            }
            Record::LeaveContext(_) => self.leave(context.region),
            _ if self.has_begun => self.builder.sample(Sighting::at(self.now, context.frame)),
            _ => {}
        }
    }

    #[cold]
    fn begin(&mut self) {
        self.begin_at(self.call.map_or(self.now, |(_, entry)| entry));
    }

    fn begin_at(&mut self, start: Nanos) {
        self.has_begun = true;
        self.builder.begin_lane(start);
        self.stack
            .iter()
            .for_each(|&name| self.builder.enter_region(name, start));
    }

    fn apply(builder: &mut RankBuilder, (is_entry, name, time): Move) {
        if is_entry {
            builder.enter_region(name, time)
        } else {
            _ = builder.leave_region(name, time)
        }
    }

    fn change_region(&mut self, mut change: Move) {
        // The time since a wait began is no work.
        change.2 = self
            .threads
            .as_ref()
            .and_then(|threads| threads.member.open())
            .map_or(change.2, |open| open.entry);
        if self.is_main {
            Self::apply(self.builder, change);
        } else if self.has_begun {
            self.moves.push(change);
        }
    }

    /// Regions inside a call, such as its file operations, are part of the call.
    fn enter_region(&mut self, region: usize) {
        // EZTrace's own last region overlaps the program's.
        if self.regions.all[region].text == TRACER_EXIT {
        } else if self.call.is_some() || self.stack.len() == DEEPEST {
            self.too_deep += 1;
        } else {
            self.stack.push(self.regions.all[region].name);
            self.change_region((true, self.regions.all[region].name, self.now));
        }
    }

    fn leave_other(&mut self, region: usize) {
        let (name, construct) = (
            self.regions.all[region].name,
            self.regions.all[region].construct,
        );
        if let Some(construct) = construct.filter(|_| self.call.is_none()) {
            // What follows its region is not part of a task, so the region ends first.
            (!matches!(construct, Construct::Wait(_))).then(|| self.leave_region(region, name));
            self.follow_threads(|threads, now| threads.leave(construct, now));
        } else if !matches!(construct, Some(Construct::Wait(_))) {
            self.leave_region(region, name);
        }
    }

    fn leave_region(&mut self, region: usize, name: NameId) {
        if self.call.is_none() && self.interrupted.take_if(|outer| *outer == region).is_some() {
            self.call = Some((region, self.last_exit));
            self.end_call();
        } else if self.too_deep > 0 && self.regions.all[region].role.is_none() {
            self.too_deep -= 1;
        } else if let Some(depth) = self.stack.iter().rposition(|&open| open == name) {
            let left_open = self.stack.len() - 1 - depth
                + usize::from(self.call.is_some() || self.interrupted.take().is_some());
            self.oddities.unbalanced_regions += left_open as u64;
            self.end_call();
            self.stack.truncate(depth);
            self.change_region((false, name, self.now));
        } else if self.regions.all[region].text != TRACER_EXIT {
            self.oddities.unbalanced_regions += 1;
        }
    }

    #[cold]
    fn take_stray_record(&mut self) {
        self.call = Some(
            self.interrupted
                .take()
                .map_or((Regions::UNNAMED_CALL, self.now), |outer| {
                    (outer, self.last_exit)
                }),
        );
        if self
            .call
            .is_some_and(|(region, _)| region == Regions::UNNAMED_CALL)
        {
            self.end_call();
        }
    }

    #[inline(always)]
    fn end_call(&mut self) {
        match self.call.zip(self.flushed) {
            None => self.end_plain_call(),
            Some((call, flush)) => {
                self.flushed = None;
                self.end_call_beside_flush(call, flush)
            }
        }
    }

    #[inline(always)]
    fn end_plain_call(&mut self) {
        let Some((region, entry)) = self.call else {
            return;
        };
        if !self.has_begun {
            self.begin();
        }
        if !self.moves.is_empty() {
            self.moves
                .drain(..)
                .for_each(|change| Self::apply(self.builder, change));
        }
        (self.call, self.last_exit) = (None, self.now);
        if self.stack.len() < DEEPEST {
            self.too_deep = 0;
        }
        let (region, is_bare, exit) = (
            &mut self.regions.all[region],
            self.records.is_empty(),
            self.now,
        );
        let role = region.role.unwrap_or(Role::Other);
        let site = match self.caller {
            NameId::EMPTY => region.site(role, self.builder),
            caller => self.builder.site(region.name, role, caller),
        };
        let call = if is_bare && role == Role::Poll {
            self.builder
                .failed_polls(site, entry, exit, 1, exit.saturating_sub(entry))
        } else {
            self.builder.call(site, entry, exit)
        };
        if let Some(ledger) = &mut self.operations.ledger {
            ledger.times = (entry, exit);
            if is_bare && matches!(role, Role::Wait | Role::Poll) && !region.text.contains("probe")
            {
                ledger.blind_call(call, role, &region.text);
            } else if is_bare && Waiting::of(&region.text) == Waiting::Later {
                ledger.post_unrecorded(call);
            }
        }
        match role {
            Role::Init => self
                .builder
                .lifecycle(call, CollectiveKind::Init, self.ranks),
            Role::Finalize => self
                .builder
                .lifecycle(call, CollectiveKind::Finalize, self.ranks),
            _ => {
                for &record in &self.records {
                    self.operations
                        .add(self.builder, self.local, record, call, region.mode);
                }
            }
        }
        self.records.clear();
    }

    #[cold]
    fn flush(&mut self, until: u64) {
        let until = self.clock.nanos(until);
        match self.call {
            None => self.pause(crate::FLUSH, self.now, until),
            Some(_) => self.flushed = Some((self.now, until)),
        }
    }

    /// The flush goes before the call or after it, whichever end it is nearer.
    #[cold]
    fn end_call_beside_flush(
        &mut self,
        (region, entry): (usize, Nanos),
        (start, end): (Nanos, Nanos),
    ) {
        let exit = self.now.max(entry);
        let (start, end) = (start.clamp(entry, exit), end.clamp(entry, exit));
        let length = end.saturating_sub(start);
        if start - entry <= exit - end {
            self.pause(crate::FLUSH, entry, entry + length);
            self.call = Some((region, entry + length));
            self.end_plain_call();
        } else {
            self.now = exit - length;
            self.end_plain_call();
            self.pause(crate::FLUSH, exit - length, exit);
            (self.now, self.last_exit) = (exit, exit);
        }
    }

    fn pause(&mut self, reason: &str, from: Nanos, until: Nanos) {
        if self.has_begun && (self.is_main || self.moves.is_empty()) {
            let name = self.builder.name(reason);
            let site = self.builder.site(name, Role::Pause, NameId::EMPTY);
            self.builder.call(site, from, until);
        }
    }

    #[cold]
    fn switch_on(&mut self) {
        let Some(since) = self.off_since.take() else {
            return;
        };
        let now = std::mem::replace(&mut self.now, since);
        self.end_call();
        self.now = now;
        self.oddities.switched_off = self
            .oddities
            .switched_off
            .saturating_add(now.saturating_sub(since.max(self.last_exit)));
        self.pause("measurement off", since, now);
    }

    pub fn finish(mut self) {
        self.oddities.unbalanced_regions +=
            (self.stack.len() + usize::from(self.call.is_some())) as u64;
        self.end_call();
        if self.threads.is_some() {
            self.follow_threads(|threads, now| threads.enter(None, NameId::EMPTY, now));
            self.follow_threads(|threads, _| threads.member.finish());
        }
        self.oddities.other_paradigms.extend(
            self.regions
                .all
                .iter()
                .filter_map(|region| region.other_paradigm),
        );
        self.oddities.idle_threads += usize::from(!self.is_main && !self.has_begun);
        self.builder
            .end_lane(if self.is_main { self.now } else { 0 });
    }
}
