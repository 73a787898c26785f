//! Sorts a trace's records by thread.

use std::collections::BTreeMap;

use critpath_trace::{MAX_TIME, Nanos};
use rustc_hash::FxHashMap;

use super::labels::Labels;
use super::openmp::{FUNCTION, FUNCTION_LINE};
use super::polls::Polls;
use super::records::{self, Header};
use super::thread::{Event, State, Thread};
use crate::text::draft::{Draft, Name};

/// The event types whose value enters an MPI call, or leaves it with 0: point-to-point, collective, other,
/// one-sided and I/O.
const MPI_CALLS: std::ops::RangeInclusive<u64> = 50_000_001..=50_000_005;
const BYTES_SENT: u64 = 50_100_001;
const BYTES_RECEIVED: u64 = 50_100_002;
const ROOT: u64 = 50_100_003;
const COMMUNICATOR: u64 = 50_100_004;
/// PAPI's counters, each since the thread's last reading.
const INSTRUCTIONS: u64 = 42_000_050;
const CYCLES: u64 = 42_000_059;
const COUNTERS: std::ops::Range<u64> = 42_000_000..43_000_000;
const FLUSH: u64 = 40_000_003;
const TRACING: u64 = 40_000_012;
const MODE: u64 = 40_000_018;
const BURSTS: u64 = 2;
const USER_FUNCTION: u64 = 60_000_019;
/// A sample gives a function for each depth from 0, and a line at the type that is 100 higher.
const SAMPLED: u64 = 30_000_000;
const SAMPLED_LINE: u64 = 30_000_100;
const CALLER: u64 = 70_000_001;
const CALLER_LINE: u64 = 80_000_001;

/// (application, task, thread), each counted from 0.
pub type ThreadId = (u32, u32, u32);

pub struct Communication {
    pub sender: ThreadId,
    pub sent: Nanos,
    pub receiver: ThreadId,
    pub posted: Nanos,
    pub arrived: Nanos,
    pub bytes: u64,
    pub tag: i32,
}

pub struct Scan {
    pub draft: Draft,
    pub labels: Labels,
    pub header: Option<Header>,
    pub threads: FxHashMap<ThreadId, Thread>,
    pub communications: Vec<Communication>,
    /// The tasks of each (application, communicator), counted from 0.
    pub communicators: BTreeMap<(u32, u32), Vec<u32>>,
    pub is_cut_in_time: bool,
    /// The time of the latest state or event to begin.
    pub latest: Nanos,
    /// The latest end of a state.
    pub reach: Nanos,
    pub unnamed_functions: usize,
    names: FxHashMap<(u64, u64, u64), Name>,
}

impl Scan {
    pub fn new(labels: Labels) -> Self {
        Self {
            draft: Draft::new("Paraver"),
            labels,
            header: None,
            threads: FxHashMap::default(),
            communications: Vec::new(),
            communicators: BTreeMap::new(),
            is_cut_in_time: false,
            latest: 0,
            reach: 0,
            unnamed_functions: 0,
            names: FxHashMap::default(),
        }
    }

    /// `fields` is room for the record's numbers.
    pub fn line(&mut self, line: &[u8], fields: &mut Vec<u64>) -> Result<(), String> {
        let Some(header) = &self.header else {
            return records::header(line).map(|header| self.header = Some(header));
        };
        if let [b'#', comment @ ..] = line {
            self.is_cut_in_time |= memchr::memmem::find(comment, b":CUTTER:").is_some();
            return Ok(());
        }
        // Intercommunicators, and the global operations of old traces, which the events repeat.
        if matches!(line, [b'i' | b'I' | b'4', b':', ..]) {
            return Ok(());
        }
        records::fields(&line[1..], fields)
            .ok_or("a record must be numbers with colons between them")?;
        let unit = header.unit;
        let time = |time: u64| time.saturating_mul(unit).min(MAX_TIME);
        let task = |application: u64, task: u64| {
            let tasks = header
                .applications
                .get((application as usize).wrapping_sub(1))
                .map_or(0, Vec::len);
            let unknown =
                || format!("task {task} of application {application} is not in the header");
            (1..=tasks as u64)
                .contains(&task)
                .then(|| (application as u32 - 1, task as u32 - 1))
                .ok_or_else(unknown)
        };
        let thread = |object: &[u64]| {
            let number = u32::try_from(object[3].wrapping_sub(1))
                .map_err(|_| "threads are numbered from 1")?;
            task(object[1], object[2]).map(|(application, task)| (application, task, number))
        };
        match (line[0], fields.as_slice()) {
            (b'1', &[.., begin, end, state]) if fields.len() == 7 => {
                let state = State {
                    begin: time(begin),
                    end: time(end),
                    state,
                };
                (self.latest, self.reach) =
                    (self.latest.max(state.begin), self.reach.max(state.end));
                self.threads
                    .entry(thread(fields)?)
                    .or_default()
                    .states
                    .push(state);
            }
            (b'2', &[_, _, _, _, at, ref pairs @ ..]) if pairs.len() % 2 == 0 => {
                let (thread, at) = (thread(fields)?, time(at));
                self.events(thread, at, pairs);
            }
            (b'3', &[_, _, _, _, sent, _, _, _, _, _, posted, arrived, bytes, tag]) => {
                let (sender, receiver) = (thread(fields)?, thread(&fields[6..])?);
                let (sent, posted, arrived) = (time(sent), time(posted), time(arrived.max(posted)));
                let bytes = if bytes > i64::MAX as u64 { 0 } else { bytes };
                self.communications.push(Communication {
                    sender,
                    sent,
                    receiver,
                    posted,
                    arrived,
                    bytes,
                    tag: tag as i32,
                });
            }
            (b'c' | b'C', &[application, key, _, ref tasks @ ..]) => {
                let members = tasks
                    .iter()
                    .map(|&number| task(application, number).ok().map(|(_, task)| task));
                // A cutter that drops tasks leaves their communicators.
                let members = members.flatten().collect();
                self.communicators
                    .insert(((application as u32).wrapping_sub(1), key as u32), members);
            }
            (b'1' | b'2' | b'3' | b'c' | b'C', _) => {
                return Err(format!(
                    "a record of this type cannot have {} fields",
                    fields.len() + 1
                ));
            }
            _ => return Err("a record must begin with 1, 2, 3 or c".into()),
        }
        Ok(())
    }

    fn events(&mut self, id: ThreadId, time: Nanos, pairs: &[u64]) {
        self.latest = self.latest.max(time);
        let (mut event, mut caller, mut events) = (
            Event {
                time,
                ..Event::default()
            },
            (0, 0),
            Vec::new(),
        );
        let (mut depths, mut reading) = (Vec::new(), None);
        for (kind, value) in pairs.chunks_exact(2).map(|pair| (pair[0], pair[1])) {
            match kind {
                _ if MPI_CALLS.contains(&kind) => {
                    // A call that takes no time is entered and left in one record.
                    if event.enters.is_some() {
                        events.push(std::mem::replace(&mut event, Event { time, ..Event::default() }));
                    }
                    event.leaves |= value == 0;
                    event.enters = (value != 0).then(|| self.name((kind, value, 0)));
                }
                BYTES_SENT | BYTES_RECEIVED => {
                    event.details.bytes[usize::from(kind == BYTES_RECEIVED)] = Some(value)
                }
                ROOT => event.details.is_root = value != 0,
                COMMUNICATOR => event.details.communicator = Some(value as u32).filter(|&key| key != 0),
                SAMPLED..SAMPLED_LINE if value != 0 => depths.push((kind, value)),
                _ if COUNTERS.contains(&kind) => {
                    let counted = reading.get_or_insert([None; 2]);
                    let known = [INSTRUCTIONS, CYCLES].iter().position(|&known| known == kind);
                    known.into_iter().for_each(|index| counted[index] = Some(value));
                }
                CALLER => caller.0 = value,
// OpenSHMEM and GASPI.
52_000_000 | 69_100_000 => self.draft.leaves_out("the program also communicates by other means than MPI, which are not followed"),
                CALLER_LINE => caller.1 = value,
                USER_FUNCTION => {
                    let function = (value != 0).then(|| self.name((kind, value, 0)));
                    self.threads.entry(id).or_default().functions.push((time, function));
                }
                FUNCTION if value != 0 => {
                    let line =
                        pairs.chunks_exact(2).find(|pair| pair[0] == FUNCTION_LINE).map_or(0, |pair| pair[1]);
                    let name = self.name((kind, value, line));
                    self.threads.entry(id).or_default().openmp.functions.push((time, name));
                }
                60_000_000..65_000_000 => self.threads.entry(id).or_default().openmp.add(time, kind, value),
                MODE if value == BURSTS => self.draft.leaves_out(
                    "the trace was recorded in burst mode, which keeps only long stretches of work; the MPI calls and waits \
                     between them cannot be found, so only the work and the load balance hold",
                ),
                TRACING if value == 0 => self.draft.leaves_out("tracing was switched off for part of the run, which counts as neither work nor a call"),
                FLUSH => {
                    let (total, since) = &mut self.threads.entry(id).or_default().flushes;
                    *total = total.saturating_add(if value == 0 && *since > 0 { time.saturating_sub(*since) } else { 0 });
                    *since = if value == 0 { 0 } else { time };
                }
                _ => {
                    if let Some(polls) = Polls::of(kind, value, &self.labels) {
                        self.threads.entry(id).or_default().polls.push((time, polls));
                    }
                }
            }
        }
        if !depths.is_empty() {
            self.add_sample(id, time, depths, pairs);
        }
        if caller != (0, 0) {
            event.caller = self.name((CALLER, caller.0, caller.1));
        }
        let thread = self.threads.entry(id).or_default();
        let details = event.details;
        let has_details =
            details.communicator.is_some() || details.is_root || details.bytes != [None; 2];
        thread.events.extend(events);
        thread
            .readings
            .extend(reading.map(|[instructions, cycles]| (time, instructions.zip(cycles))));
        if event.leaves || event.enters.is_some() || has_details || event.caller != Name::default()
        {
            thread.events.push(event);
        }
    }

    fn add_sample(
        &mut self,
        id: ThreadId,
        time: Nanos,
        mut depths: Vec<(u64, u64)>,
        pairs: &[u64],
    ) {
        depths.sort_unstable();
        let frame = |&(kind, value): &(u64, u64)| {
            let line = pairs
                .chunks_exact(2)
                .find(|pair| pair[0] == kind - SAMPLED + SAMPLED_LINE);
            (
                self.name((SAMPLED, value, 0)),
                self.name((SAMPLED_LINE, line.map_or(0, |pair| pair[1]), 0)),
            )
        };
        let stack = depths.iter().rev().map(frame).collect();
        self.threads
            .entry(id)
            .or_default()
            .samples
            .push((time, stack));
    }

    /// The name of (type, value, line).
    fn name(&mut self, key: (u64, u64, u64)) -> Name {
        if let Some(&name) = self.names.get(&key) {
            return name;
        }
        let (labels, (kind, value, line)) = (&self.labels, key);
        let text = match (
            kind,
            labels.symbol(kind, value),
            labels.line(CALLER_LINE, line),
        ) {
            (CALLER, Some(function), Some(line)) => format!("{function} ({line})"),
            (CALLER, function, line) => function.map(str::to_owned).or(line).unwrap_or_default(),
            (FUNCTION, function, _) => {
                let line = labels
                    .line(FUNCTION_LINE, line)
                    .map(|line| format!(" ({line})"))
                    .unwrap_or_default();
                format!(
                    "parallel region {}{line}",
                    function.map_or_else(|| value.to_string(), str::to_owned)
                )
            }
            (SAMPLED, function, _) => function.unwrap_or("[unresolved]").to_owned(),
            (SAMPLED_LINE, ..) => labels.line(kind, value).unwrap_or_default(),
            (USER_FUNCTION, function, _) => {
                function.map_or_else(|| format!("function {value}"), str::to_owned)
            }
            _ => labels.function(kind, value).unwrap_or_else(|| {
                self.unnamed_functions += 1;
                format!("MPI call {value}")
            }),
        };
        *self.names.entry(key).or_insert(self.draft.name(&text))
    }
}
